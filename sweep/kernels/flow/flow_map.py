"""The batched flow map. A lane that finishes one request takes the next, so every lane is busy until the last few."""

import math
from dataclasses import dataclass

import numpy as np

from sweep.kernels.averages import Averages, add_jump, add_step, begin_averages, blank_averages
from sweep.kernels.steppers.advance import ON_TIME, Integrator, advance
from sweep.kernels.steppers.methods import Method
from sweep.kernels.tolerances import DIVERGENCE
from sweep.model.expression import ONE, ZERO, Expr, by_parameter, evaluate, parameter, parameter_columns
from sweep.model.system import System
from sweep.native.cpu import WIDTH
from sweep.native.dialect import bits, compiled, interrupted, load, lowest_bit
from sweep.native.emit import Formula
from sweep.native.libraries import generated, launch
from sweep.native.memory import Floats, Floats2, Function, Ints, Struct
from sweep.structure.forcing import Forcing, events_settle, find_forcing, slowest_term
from sweep.structure.problem import Problem

# Differences of the map lose five digits, so its steps have this tolerance.
_TOLERANCE = 1e-12
# A request that takes more steps than this fails.
_MOST_STEPS = 20_000
# The places in `Requests.sizes`
_COUNT, _PARAMETER_ROWS, _WITH_EXTREMES = range(3)


class Requests(Struct):
    """Arrays with room to spare, of which `sizes` says how much is in use."""

    sizes: Ints
    parameters: Floats2
    settings: Floats2  # These are worked out from each row of parameters.
    rows: Ints  # This is each request's row of parameters.
    starts: Floats2
    times: Floats2
    ends: Floats2
    least: Floats2
    most: Floats2


class FlowTask(Struct):
    requests: Requests
    integrator: Integrator
    averages: Averages
    # From the error floors and the parameters, this formula gives the constants and the totals' weights, then the
    # totals' levels, the time at which events settle, and the period of the forcing's slowest term.
    settings: Function
    floors: Floats
    # These two are in periods of that term, and the first is 0 if there is no forcing.
    period: float
    longest_step: float
    settled: float
    in_lane: Ints
    rounds: Floats  # This counts the steps that all lanes have taken together.
    stop: Ints


@dataclass(frozen=True)
class Flown:
    """Coordinates by request, which are NaN where one failed. The next call overwrites them."""

    ends: np.ndarray
    least: np.ndarray
    most: np.ndarray


def steady_forcing(problem: Problem, parameters: np.ndarray) -> Forcing | None:
    """That of some cells; or None unless its terms share a period, in the same proportions in all of them."""
    forcing = find_forcing(problem.system, parameters, problem.scale)
    if not (forcing.commensurate.all() and np.isfinite(forcing.settled).all()):
        return None
    if forcing.period.any():
        given = parameter_columns(parameters)
        (term,) = evaluate([slowest_term(problem.system, parameters)], given)
        return forcing if np.ptp(np.log(forcing.period / abs(term))) < 1e-9 else None
    return None if problem.system.forced else forcing


class FlowMap:
    """For an ordinary model. One thread may use it at a time."""

    def __init__(
        self, method: Method, planes: list[list[Expr]], typical: np.ndarray, forcing: Forcing, stop: np.ndarray
    ) -> None:
        """`planes` are those of the conserved totals. The first cell of `forcing` has the `typical` parameters."""
        problem, system = method.problem, method.problem.system
        n, count = system.size, system.parameter_count
        self.forced, self.eventful = bool(forcing.period[0]), bool(system.events)
        planes = planes + [[ZERO] * (n + 1)] * (problem.totals.count - len(planes))
        term = slowest_term(system, typical[None]) if self.forced else ONE
        weights, levels = [w for row in planes for w in row[:n]], [row[n] for row in planes]
        graphs = [*problem.coordinates.constant_graphs, *weights, *levels, events_settle(system), term]
        formula = Formula([parameter(count + i) for i in range(n)], [parameter(j) for j in range(count)], graphs)
        key = f"settings {System(tuple(graphs), count, ()).fingerprint} {n}"
        unit = abs(evaluate([term], by_parameter(typical))[0])
        integrator = method.integrator(DIVERGENCE * max(problem.scale.max(), 1.0), restarts=False)
        self.species, self._rounds, self._stop = integrator.batch.species, np.zeros(1), stop
        self._parts = {
            "integrator": integrator,
            "averages": blank_averages(integrator.batch, Function(), 1, shared=False),
            "settings": generated(key, lambda: ({"all": formula}, {}))["all"],
            "floors": problem.error_floors,
            "period": forcing.period[0] / unit,
            "longest_step": forcing.longest_step[0] / unit,
            "settled": forcing.settled.max(),
            "in_lane": np.zeros(WIDTH, np.int64),
            "rounds": self._rounds,
            "stop": stop,
        }
        self._widths = n, count, len(graphs)
        self._make_room(1, 1)

    @property
    def rounds(self) -> float:
        return float(self._rounds[0])

    def __call__(
        self, parameters: np.ndarray, rows: np.ndarray, starts: np.ndarray, times: np.ndarray, extremes: bool = False
    ) -> Flown:
        """Each request has a row of `parameters`, a start in the integrator's coordinates, and two `times`.

        The requests may have any shape, to which `rows` and `times` are broadcast. With forcing, times are in its
        periods. Raises InterruptedError once stop[0] is set.
        """
        shape, count = starts.shape, math.prod(starts.shape[:-1])
        if count > len(self._task.requests.rows) or len(parameters) > len(self._task.requests.parameters):
            self._make_room(2 * count, max(len(parameters), len(self._task.requests.parameters)))
        own = self._task.requests
        own.sizes[:] = count, len(parameters), extremes
        own.parameters[: len(parameters)] = parameters
        own.rows[:count].reshape(shape[:-1])[...] = rows
        own.starts[:count].reshape(shape)[...] = starts
        own.times[:count].reshape(*shape[:-1], 2)[...] = times
        launch(follow_requests, self._task)
        if self._stop[0]:
            raise InterruptedError
        return Flown(own.ends[:count].reshape(shape), own.least[:count].reshape(shape), own.most[:count].reshape(shape))

    def _make_room(self, requests: int, rows: int) -> None:
        species, parameters, settings = self._widths
        starts, ends, least, most = np.zeros((4, requests, species))
        room = Requests(
            sizes=np.zeros(3, np.int64),
            parameters=np.zeros((rows, parameters)),
            settings=np.zeros((rows, settings)),
            rows=np.zeros(requests, np.int64),
            starts=starts,
            times=np.zeros((requests, 2)),
            ends=ends,
            least=least,
            most=most,
        )
        self._task = FlowTask(requests=room, **self._parts)  # type: ignore[arg-type]


@compiled
def follow_requests(task: FlowTask) -> None:
    batch, requests, averages = task.integrator.batch, task.requests, task.averages
    for row in range(requests.sizes[_PARAMETER_ROWS]):
        task.settings(task.floors, requests.parameters[row], requests.settings[row])
    taken = min(requests.sizes[_COUNT], WIDTH)
    batch.active = (1 << taken) - 1
    for lane in range(taken):
        _begin_request(task, lane, lane)
    while batch.active and not interrupted(task.stop):
        failed = advance(task.integrator) | bits(load(batch.steps) > _MOST_STEPS)
        task.rounds[0] += 1
        if batch.threshold:  # An orbit on which a species dies is no cycle.
            failed |= batch.deaths
        if requests.sizes[_WITH_EXTREMES]:
            averages.lanes = batch.active
            add_step(averages, batch)
            for lane in range(WIDTH):
                if (batch.jumped >> lane) & 1:
                    add_jump(averages, batch, lane)
        finished = (failed | bits(load(batch.t) >= load(batch.deadline) * ON_TIME)) & batch.active
        while finished:
            lane = lowest_bit(finished)
            finished &= finished - 1
            _end_request(task, lane, (failed >> lane) & 1 > 0)
            if taken < requests.sizes[_COUNT]:
                _begin_request(task, lane, taken)
                taken += 1
            else:
                batch.active &= ~(1 << lane)


@compiled
def _begin_request(task: FlowTask, lane: int, number: int) -> None:
    batch, requests = task.integrator.batch, task.requests
    settings = requests.settings[requests.rows[number]]
    constants, term = len(settings) - 2 - len(batch.totals), abs(settings[len(settings) - 1])
    task.in_lane[lane] = number
    for j in range(constants):
        batch.constants[j, lane] = settings[j]
    for k in range(len(batch.totals)):
        batch.totals[k, lane] = settings[constants + k]
    for i in range(len(batch.y)):
        batch.y[i, lane] = requests.starts[number, i]
    # Time is counted from the first whole period after every passing change in the rates.
    origin, unit = max(task.settled, settings[len(settings) - 2]), 1.0
    if task.period > 0:
        unit = task.period * term
        origin = math.ceil(origin / unit) * unit
    batch.t[lane] = origin + unit * requests.times[number, 0]
    batch.deadline[lane] = origin + unit * requests.times[number, 1]
    batch.longest[lane] = task.longest_step * term
    batch.tolerance[lane] = _TOLERANCE
    batch.pace[lane] = batch.steps[lane] = batch.stalled[lane] = 0.0
    if requests.sizes[_WITH_EXTREMES]:
        begin_averages(task.averages, lane, False)


@compiled
def _end_request(task: FlowTask, lane: int, failed: bool) -> None:
    requests, number = task.requests, task.in_lane[lane]
    for i in range(len(task.floors)):
        requests.ends[number, i] = math.nan if failed else task.integrator.batch.y[i, lane]
        if requests.sizes[_WITH_EXTREMES]:
            requests.least[number, i] = math.nan if failed else task.averages.least[i, lane]
            requests.most[number, i] = math.nan if failed else task.averages.most[i, lane]
