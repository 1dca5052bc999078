"""How a model depends on time in each cell: its period, the moments that steps must not jump, and when it settles."""

from dataclasses import dataclass
from functools import partial, reduce
from itertools import filterfalse
from typing import Any

import numpy as np

from sweep.model.calculus import directional_derivative
from sweep.model.expression import (
    ONE,
    PLACE,
    TIME,
    ZERO,
    Expr,
    apply,
    by_parameter,
    evaluate,
    parameter_columns,
    rebuild,
    rewrite,
    state,
    substitute,
    walk,
)
from sweep.model.system import Event, System, branches

_TURNS = {"sin": 2 * np.pi, "cos": 2 * np.pi, "floor": 1.0}
_MOST_PERIODS = 400  # of the slowest term in a common period; enough for days in a year
_MOST_TURNS = 2.0**20  # periods: beyond them a phase is lost to rounding
_SOON = 1e-50
_STEPS_IN_A_PERIOD = 4  # at least, for the fastest term
_BROAD_POWER = 16  # a higher power of a wave is a pulse, whose width goes as one over the exponent's root


@dataclass(frozen=True)
class Forcing:
    """Each array has the cell first."""

    period: np.ndarray  # 0 if the equations end up independent of time
    commensurate: np.ndarray  # if not, `period` is that of the slowest term
    settled: np.ndarray  # from this time on the equations repeat or stay as they are; infinite if they never do
    longest_step: np.ndarray
    landmarks: np.ndarray  # (cell, landmark): where a term such as t - 50 changes sign

    def repeats_with(self, other: "Forcing") -> np.ndarray:
        """The cells in which a mean over the other's period, once that has settled, is a true mean of this too."""
        turns = other.period / np.where(self.period > 0, self.period, np.inf)
        whole = (np.abs(turns - turns.round()) <= 1e-9 * turns) & ((turns > 0) | (self.period == 0))
        return np.asarray(whole & self.commensurate & (self.settled <= other.settled))


def find_forcing(system: System, parameters: np.ndarray, scale: np.ndarray) -> Forcing:
    cells = len(parameters)
    zeros = np.zeros(cells)
    if not system.forced:
        return Forcing(zeros, np.ones(cells, bool), zeros, zeros + np.inf, np.empty((cells, 0)))
    given = parameter_columns(parameters)

    def table(graphs: list[Expr]) -> np.ndarray:
        return np.array([zeros + column for column in evaluate(graphs, given)]).reshape(-1, cells).T

    turns, roots = _linear_terms(system)
    periods = np.abs(table(list(turns.values())))
    periods[~np.isfinite(periods)] = 0
    landmarks = np.nan_to_num(table(roots), posinf=0).clip(0)
    period, commensurate = _common_period(periods)
    longest = np.where(periods > 0, periods, np.inf).min(axis=1, initial=np.inf) / _STEPS_IN_A_PERIOD
    powers = [x.args for x in walk(system.motion) if x.op == "pow" and not x.args[1].varies]
    highest = table([n for base, n in powers if follows_the_clock(base)]).max(axis=1, initial=_BROAD_POWER)
    longest /= np.sqrt(highest / _BROAD_POWER)
    sizes = np.resize([0.013, 0.37, 1.1, 9.7], (max(system.places, 4), 1))
    given[PLACE] = np.arange(len(sizes))[:, None] % system.places
    states = {state(i): sizes * size * (1 + 0.1 * i) for i, size in enumerate(scale)}
    given |= states | {lag: 0.9 * states[state(lag.value)] for lag in system.lags}
    settled, ignored, graphs = zeros, np.zeros(cells, bool), _watched(system)
    if TIME in walk(graphs):
        settled = _settling(rewrite(graphs, _smoothed), given, period, commensurate, landmarks.max(axis=1, initial=0))
        late = np.maximum(np.nan_to_num(settled, posinf=0), _MOST_TURNS * period)
        ignored = ~_seasonal(graphs, given | {TIME: late}, turns) & np.isfinite(settled)
    if not system.events:
        return Forcing(np.where(ignored, 0, period), commensurate, settled, longest, landmarks)
    pulses = [event for event in system.events if event.every]
    intervals = [np.where(_is_idle(x, given), 0, table([x.every or ZERO])[:, 0]) for x in pulses]
    period, commensurate = _common_period(np.column_stack([np.where(ignored[:, None], 0, periods), *intervals]))
    # Never from 0, at which an event may be due that is over at any later period's start.
    settled = np.maximum(settled, table([events_settle(system)])[:, 0] + _SOON)
    return Forcing(period, commensurate, settled, longest, landmarks)


def events_settle(system: System) -> Expr:
    """A time from which the timed events only repeat."""
    times = [time - (event.every or ZERO) for event in system.events for time in event.times]
    return 1.01 * reduce(partial(apply, "max"), times, ZERO)


def _watched(system: System) -> list[Expr]:
    """The graphs whose changes in time matter. A level that moves matters even where no sample state is near it."""
    tests = [part.args[0] for event in system.events if event.when for part in branches(event.when)]
    return [*(x for x in system.motion if x.varies or x in system.rates), *filterfalse(follows_the_clock, tests)]


def _smoothed(node: Expr, args: list[Expr]) -> Expr:
    """A wave for a periodic series, whose steep pieces would make the rounding of a late time look like a change."""
    if node.op != "lookup" or not node.value.period:
        return rebuild(node, args)
    line = node.value
    return line.least + (line.most - line.least) * 0.5 * (1 + apply("sin", args[0] * (2 * np.pi / line.period)))


def _is_idle(event: Event, given: dict[Expr, np.ndarray]) -> np.ndarray:
    """The cells in which it does nothing, as a harvest of a share of 0. Samples can show that of a smooth formula."""
    changes = [*(value - state(i) for i, value in event.sets.items()), *event.adds.values()]
    if any(x.varies and x.op in ("time", "where", "min", "max", "abs", "floor", "lookup") for x in walk(changes)):
        return np.array(False)
    return np.asarray(~np.any(np.broadcast_arrays(given[state(0)], *evaluate(changes, given))[1:], axis=(0, 1)))


def slowest_term(system: System, parameters: np.ndarray) -> Expr:
    """The period of the term that is slowest in this one cell, up to its sign."""
    periods = [*_linear_terms(system)[0].values(), *(event.every for event in system.events if event.every)]
    values = evaluate(periods, by_parameter(parameters[0]))
    return periods[int(np.nan_to_num(np.abs(values), posinf=0).argmax())]


def _linear_terms(system: System) -> tuple[dict[Expr, Expr], list[Expr]]:
    """The periods of the periodic functions of a t + b, and the roots of such terms elsewhere."""
    nodes = walk(system.motion)
    slopes = dict(zip(nodes, directional_derivative(nodes, {TIME: ONE}), strict=True))
    linear = {TIME}
    for node in nodes:
        made_of_lines = all(arg in linear or not arg.varies for arg in node.args)
        if node.op in ("add", "sub", "neg", "mul", "div") and node.varies and made_of_lines and not slopes[node].varies:
            linear.add(node)
    turns: dict[Expr, Expr] = {}
    roots: list[Expr] = []
    for node in nodes:
        for arg in node.args if node not in linear else ():
            turn = node.value.period if node.op == "lookup" else _TURNS.get(node.op)
            steady = slopes[arg] is not ZERO and not slopes[arg].varies
            if turn and steady and all(x.op != "floor" for x in walk([arg])):  # the phase may depend on the state
                turns[node] = turn / slopes[arg]
            elif arg in linear and node.op == "lookup":
                ends = node.value.first, node.value.last
                roots += [(end - substitute([arg], {TIME: ZERO})[0]) / slopes[arg] for end in ends]
            elif arg in linear and arg is not TIME:
                roots.append(-substitute([arg], {TIME: ZERO})[0] / slopes[arg])
    return turns, list(dict.fromkeys(roots))


def _common_period(periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    slowest = periods.max(axis=1, initial=0)
    multiple = np.zeros(len(periods))
    ratios = slowest[:, None] / np.where(periods > 0, periods, np.inf)
    for k in range(1, _MOST_PERIODS + 1):
        whole = np.all(np.abs(k * ratios - np.round(k * ratios)) <= 1e-12 * k * ratios, axis=1)
        multiple[(multiple == 0) & whole] = k
        if multiple.all():
            break
    return slowest * np.maximum(multiple, 1), multiple > 0


def _settling(
    graphs: list[Expr],
    given: dict[Expr, np.ndarray],
    period: np.ndarray,
    commensurate: np.ndarray,
    last_landmark: np.ndarray,
) -> np.ndarray:
    """When the rates at a few states stop changing from one period to a much later one."""

    def rates(t: np.ndarray) -> np.ndarray:
        values = evaluate(graphs, given | {TIME: t})
        return np.array([np.broadcast_to(value, (len(given[state(0)]), len(t))) for value in values])

    def differ(a: np.ndarray, b: np.ndarray, tolerance: np.ndarray | float) -> np.ndarray:
        return (np.abs(a - b) > tolerance * (np.abs(a) + np.abs(b) + swing)).any(axis=(0, 1))

    periodic = period > 0
    settled, changing = 1.01 * last_landmark, np.zeros(len(period), bool)
    with np.errstate(all="ignore"):
        # A seasonal rate passes through zero, where its rounding is large beside itself.
        swing = np.nan_to_num(np.ptp([rates(period * (1024 + k * 0.618034 % 1)) for k in range(8)], axis=0), posinf=0)
        for k in range(-30, 51):
            count = min(2.0**k, _MOST_TURNS)
            early = np.where(periodic, period * (np.floor(count) + k * 0.618034 % 1), 2.0**k * 1.037)
            late = np.where(periodic, early + period * np.ceil(count), 2.3 * early)
            tolerance = np.where(periodic, 1e-9 + 1e-12 * count, 1e-9)
            changing = differ(rates(early), rates(late), tolerance) & commensurate
            settled = np.where(changing, np.maximum(settled, late), settled)
    return np.where(changing, np.inf, settled)


def _seasonal(graphs: list[Expr], given: dict[Expr, np.ndarray], turns: dict[Expr, Expr]) -> np.ndarray:
    """Whether a periodic term reaches the rates, not being switched off or multiplied by zero.

    Sampling the rates over a period would miss a short pulse.
    """
    nodes = walk(graphs)
    values = dict(zip(nodes, evaluate(nodes, given), strict=True))
    varies: dict[Expr, Any] = {}
    for node in nodes:
        varies[node] = reduce(np.logical_or, (varies[arg] for arg in node.args), np.False_)
        if node in turns:
            varies[node] = np.isfinite(evaluate([turns[node]], given)[0])
        elif node.op == "where":
            test, then, otherwise = node.args
            if follows_the_clock(test) or not test.varies:
                varies[node] = varies[test] | np.where(values[test] > 0, varies[then], varies[otherwise])
        elif node.op in ("mul", "div"):
            for factor in node.args[: 1 + (node.op == "mul")]:
                if follows_the_clock(factor) or not factor.varies:
                    varies[node] = varies[node] & (varies[factor] | (values[factor] != 0))
    shape = len(given[state(0)]), len(given[TIME])
    return np.any([np.broadcast_to(varies[rate], shape) for rate in graphs], axis=(0, 1))


def follows_the_clock(graph: Expr) -> bool:
    """Whether it depends on time, and on no species."""
    families = {node.op for node in walk([graph])}
    return "time" in families and not families & {"state", "delayed"}
