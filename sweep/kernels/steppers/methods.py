"""Which steppers a model gets, in the order in which they are tried, and the memory that each works in."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sweep.kernels.steppers.advance import Integrator
from sweep.kernels.steppers.batch import Batch
from sweep.kernels.steppers.dormand_prince import DormandPrince, dormand_prince_step
from sweep.kernels.steppers.embedded import Stage, Stages
from sweep.kernels.steppers.event_formulas import blank_events, event_formulas
from sweep.kernels.steppers.events import jump, step_to_event
from sweep.kernels.steppers.history import TERMS, History
from sweep.kernels.steppers.rosenbrock import Rosenbrock, rosenbrock_step
from sweep.kernels.steppers.stages import LARGEST_WHOLE_POWER, SETTINGS, StageGraphs, record_rows
from sweep.kernels.steppers.tableaux import DORMAND_PRINCE, RODAS, Tableau
from sweep.kernels.steppers.taylor import Taylor, taylor_step
from sweep.kernels.steppers.taylor_series import Expansion
from sweep.model.calculus import directional_derivative
from sweep.model.expression import ONE, PLACE, TIME, state, substitute, walk, where
from sweep.native.cpu import WIDTH
from sweep.native.emit import Formula
from sweep.native.libraries import Library, entry, generated
from sweep.native.memory import Function, Struct, aligned
from sweep.structure.coordinates import Coordinates, spelled_out
from sweep.structure.knots import time_to_knot
from sweep.structure.problem import Cells, Problem
from sweep.structure.species import ALIVE, Species

_MOST_OPERATIONS = 400_000  # in a Taylor step; past this its graph takes too long to build, and a lower order is used
_LEAST_ORDER = 5
_PULSE_RESOLUTION = 32


@dataclass(frozen=True)
class Method:
    problem: Problem
    last: bool

    kernel: ClassVar[Any]
    tightening: ClassVar[float]  # of the tolerance, to converge on a cycle: the higher the order, the less that costs

    def compile(self) -> None:
        observing_formulas(self.problem.coordinates)
        if self.problem.system.events:
            event_formulas(self.problem.coordinates)

    @property
    def kernels(self) -> list[Any]:
        return [self.kernel, *([step_to_event, jump] if self.problem.system.events else [])]

    def integrator(self, ceiling: float, restarts: bool = True) -> Integrator:
        """Fresh memory for one thread."""
        raise NotImplementedError

    def constants(self, cells: Cells) -> np.ndarray:
        return cells.constants

    def _batch(
        self, species: list[Species], constants: np.ndarray, terms: int, switches: int = 0, slots: int = 0
    ) -> Batch:
        problem, system = self.problem, self.problem.system
        n, rows, series = system.size, system.size * problem.places, isinstance(self, TaylorMethod)
        # One block, in the order in which the generated Taylor step reads and writes it.
        lengths = 1, 1, 1, rows, 1, 1, 1, (rows + switches) * terms, n + len(problem.coordinates.observables)
        parts = np.split(aligned(sum(lengths), WIDTH), np.cumsum(lengths)[:-1])
        limit, tolerance, t, y, pace, began, h, polynomial, values = parts
        history = History(
            delays=constants[problem.columns["delays"]],
            lagged=np.array([lag.value for lag in system.lags], np.int64),
            ring=np.zeros(WIDTH, np.int64),
            count=np.zeros(2 * WIDTH, np.int64),
            cursor=np.zeros((2 * WIDTH, len(system.lags)), np.int64),
            began=np.empty((2 * WIDTH, slots)),
            terms=np.empty((2 * WIDTH, slots, n, TERMS)),
        )
        observing = observing_formulas(problem.coordinates)
        return Batch(
            species=species,
            places=problem.places,
            mortal=any(one.floor > -math.inf for one in species),
            threshold=problem.threshold > 0,
            observe=observing["from_coordinates"],
            uneven=system.uneven,
            history=history,
            constants=constants,
            limit=limit[0],
            tolerance=tolerance[0],
            t=t[0],
            y=y,
            pace=pace[0],
            began=began[0],
            h=h[0],
            polynomial=polynomial.reshape(-1, terms, WIDTH),
            values=values,
            weights=constants[problem.columns["weights"]].reshape(-1, n, WIDTH),
            totals=aligned(problem.totals.count, WIDTH),
            deadline=aligned(WIDTH),
            stops=constants[problem.columns["stops"]],
            landmarks=constants[problem.columns["landmarks"]],
            longest=constants[problem.columns["longest"].start],
            timed=system.forced or bool(system.lags),
            knotted=bool(observing.facts["knots"]),
            to_knot=observing["to_knot"] if observing.facts["knots"] else Function(),
            steps=aligned(WIDTH),
            stalled=aligned(WIDTH),
            died=aligned(n, WIDTH),
            eventful=bool(system.events),
            conditions=sum(1 << k for k, event in enumerate(system.events) if event.when),
            resets=system.resets,
            read=event_formulas(problem.coordinates)[f"readings_{series}"] if system.events else Function(),
            point=aligned(2 + n, WIDTH),
            readings=aligned(len(system.events), WIDTH),
            before=aligned(rows, WIDTH) if system.events else y,
            triggers=np.zeros(WIDTH, np.int64),
            lingering=np.zeros(WIDTH, np.int64),
            factors=aligned(n, WIDTH),
            amounts=aligned(len(system.observables), WIDTH),
        )

    def _joined(self, batch: Batch, stepper: Struct) -> Integrator:
        series = isinstance(stepper, Taylor)
        parts: dict[str, Any] = {"step": entry(self.kernel), "stepper": stepper}
        if batch.eventful:
            events = blank_events(self.problem.coordinates, batch, series, **parts)
            parts = {"step": entry(step_to_event), "jump": entry(jump), "stepper": events}
        return Integrator(batch=batch, **parts, series=series, deep=self.problem.deep, last=self.last)


class TaylorMethod(Method):
    kernel = staticmethod(taylor_step)
    tightening = 1e-4

    @cached_property
    def _library(self) -> Library:
        # Work for a given accuracy is least near order -log(tolerance) / 2; few values, so that few are compiled.
        wanted = 12 if self.problem.tolerance >= 1e-11 else 18

        def generate() -> tuple[dict[str, Formula], dict[str, int]]:
            expansion = Expansion(self.problem.coordinates)
            affordable = (k for k in range(wanted, 0, -1) if expansion.operations(k) <= _MOST_OPERATIONS)
            order = max(next(affordable, 0), _LEAST_ORDER)
            formulas = {"step": expansion.formula(order)}
            if expansion.may_be_flat:
                formulas["defect"] = expansion.defect(order)
            return formulas, {"order": order, "switches": expansion.switches, "checked": expansion.may_be_flat}

        return generated(f"taylor {self.problem.coordinates.key} {wanted}", generate)

    def compile(self) -> None:
        super().compile()
        self._library  # noqa: B018

    def integrator(self, ceiling: float, restarts: bool = True) -> Integrator:
        library, facts = self._library, self._library.facts
        constants = aligned(self.problem.columns["longest"].stop, WIDTH)
        batch = self._batch(self.problem.species(ceiling, restarts), constants, facts["order"] + 1, facts["switches"])
        defect = library["defect"] if facts["checked"] else Function()
        return self._joined(batch, Taylor(batch=batch, series=library["step"], checked=facts["checked"], defect=defect))


@dataclass(frozen=True)
class StagedMethod(Method):
    tableau: ClassVar[Tableau]

    def compile(self) -> None:
        super().compile()
        self._library  # noqa: B018

    def constants(self, cells: Cells) -> np.ndarray:
        """These steppers do not locate switches, so they must land on a seasonal pulse to see it."""
        constants = cells.constants.copy()
        if any(node.op in ("where", "floor", "min", "max") for node in walk(self.problem.system.motion)):
            constants[:, self.problem.columns["longest"]] /= _PULSE_RESOLUTION
        return constants

    @cached_property
    def _library(self) -> Library:
        problem = self.problem

        def generate() -> tuple[dict[str, Formula], dict[str, int]]:
            # Both forms of the powers at once, so that no value of an exponent has to wait for a compiler.
            formulas: dict[str, Formula] = {}
            for whole in {False, bool(problem.coordinates.exponents)}:
                graphs = StageGraphs(problem.coordinates, problem.columns, self.tableau, whole)
                formulas |= {f"{name}_{whole}": formula for name, formula in graphs.formulas().items()}
            return formulas, {}

        # The settings lie after the columns, whose number depends on the totals that this job conserves.
        return generated(f"{self.kernel.__name__} {problem.coordinates.key} {problem.columns}", generate)

    def _formula(self, name: str) -> Function:
        exponents = self.problem.fixed_exponents
        whole = bool(exponents) and all(x in range(LARGEST_WHOLE_POWER + 1) for x in exponents)
        return self._library[f"{name}_{whole}"]

    def _stages(self, species: list[Species], slots: int = 0) -> tuple[Stages, dict[str, range]]:
        n, places = self.problem.system.size, self.problem.places
        rows = record_rows(n, len(self.problem.system.lags), self.tableau)
        constants = aligned(self.problem.columns["longest"].stop + len(SETTINGS) + n, WIDTH)
        records = aligned(places + 2, max(part.stop for part in rows.values()), WIDTH)
        records[2:-1, rows["neighbours"][0]] += 1
        records[1:-2, rows["neighbours"][0]] += 1
        records[:, rows["place"][0]] = np.arange(-1, places + 1).clip(0, places - 1)[:, None]
        in_space = ("trial", "back") if places > 1 else ()
        stages = Stages(
            batch=self._batch(species, constants, len(self.tableau.dense) + 1, slots=slots),
            stages=[
                Stage(
                    node=node,
                    row=rows["k"][number * n],
                    formula=self._formula(f"stage_{number}"),
                    **{name: self._formula(f"{name}_{number}") for name in in_space},
                )
                for number, node in enumerate(self.tableau.nodes)
            ],
            response=self.tableau.response,
            records=records,
            error_floors=constants[-n:],
            trial_row=rows["trial"][0],
            worst_row=rows["worst"][0],
            slope_row=rows["slope"][0],
            slope=self._formula("slope"),
            error=self._formula("error"),
            polynomial=self._formula("polynomial"),
            end=self._formula("end"),
            **dict(zip(SETTINGS, constants[-n - len(SETTINGS) : -n], strict=True)),
        )
        return stages, rows


class RosenbrockMethod(StagedMethod):
    kernel = staticmethod(rosenbrock_step)
    tableau = RODAS
    tightening = 0.03

    def integrator(self, ceiling: float, restarts: bool = True) -> Integrator:
        stages, rows = self._stages(self.problem.species(ceiling, restarts))
        stepper = Rosenbrock(stages=stages, pivot=self._formula("pivot"), inverse_row=rows["inverse"][0])
        return self._joined(stages.batch, stepper)


@dataclass(frozen=True)
class DelayMethod(StagedMethod):
    slots: int  # steps that the history holds

    kernel = staticmethod(dormand_prince_step)
    tableau = DORMAND_PRINCE
    tightening = 1e-2

    def integrator(self, ceiling: float, restarts: bool = True) -> Integrator:
        stages, rows = self._stages(self.problem.species(ceiling, restarts), self.slots)
        lags, end = (stages.records[1, rows[name].start : rows[name].stop] for name in ("lags", "trial"))
        stepper = DormandPrince(stages=stages, lags=lags, end=end, earlier_end=aligned(*end.shape))
        return self._joined(stages.batch, stepper)


def methods_for(problem: Problem) -> list[Method]:
    if problem.system.lags:
        return [DelayMethod(problem, slots == 1 << 15, slots) for slots in (1 << 9, 1 << 12, 1 << 15)]
    implicit = RosenbrockMethod(problem, last=True)
    return [implicit] if problem.places > 1 else [TaylorMethod(problem, last=False), implicit]


def observing_formulas(coordinates: Coordinates) -> Library:
    def generate() -> tuple[dict[str, Formula], dict[str, int]]:
        values = spelled_out(coordinates.values)
        states = [state(i) for i in range(len(values))]
        observed = substitute(coordinates.observables, dict(zip(states, values, strict=True)))
        point, waits = [TIME, *states, PLACE], time_to_knot([*coordinates.rates, *observed, *coordinates.conditions])
        formulas = {
            "from_coordinates": Formula(point, coordinates.constants, values + observed, lanes=True),
            "from_values": Formula(point, coordinates.constants, coordinates.resting_observables),
        }
        if waits:
            formulas["to_knot"] = Formula([TIME], coordinates.constants, [waits], lanes=True)
        return formulas, {"knots": int(waits is not None)}

    return generated(f"observe {coordinates.key}", generate)


def diagonal_formula(coordinates: Coordinates) -> Function:
    """Each rate's slope by its own coordinate; for a dead species the rate itself, which is its invasion rate."""

    def generate() -> tuple[dict[str, Formula], dict[str, int]]:
        states, rates = [state(i) for i in range(len(coordinates.rates))], spelled_out(coordinates.rates)
        pairs = zip(states, rates, strict=True)
        slopes = [where(y - ALIVE, directional_derivative([rate], {y: ONE})[0], rate) for y, rate in pairs]
        return {"diagonal": Formula([TIME, *states], coordinates.constants, slopes, lanes=True)}, {}

    return generated(f"diagonal {coordinates.key}", generate)["diagonal"]
