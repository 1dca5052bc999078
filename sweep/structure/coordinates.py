"""A system as the steppers see it.

A density whose rate is x f is integrated as y = log x, which keeps it positive and relatively accurate however rare
it gets. Its events must multiply it too.
Every other state is integrated as it is. "Deep" coordinates also take the logarithm of any density that only
other densities feed, such as the exposed class of an epidemic. That costs more and cannot start from zero, so it is
kept for the cells that need it.

Whatever depends on the parameters alone is worked out once for a cell, and takes the parameters' place as a "constant".
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sweep.model.calculus import steady
from sweep.model.cancellation import without_cancellation
from sweep.model.expression import (
    PLACE,
    TIME,
    ZERO,
    Expr,
    apply,
    by_parameter,
    evaluate,
    parameter,
    parameter_columns,
    rebuild,
    rewrite,
    state,
    substitute,
    walk,
    where,
)
from sweep.model.system import Event, System
from sweep.structure.per_capita import per_capita_rate
from sweep.structure.ratios import Ratios
from sweep.structure.rounding import magnitudes
from sweep.structure.sliding import thresholds, with_sliding
from sweep.structure.species import ALIVE, LEAST_LOG
from sweep.structure.stage_classes import convertible

# Of its terms: a counter's rate below this is zero, to the accuracy of an attractor that was followed.
_CANCELLED = 1e-8


class Coordinates:
    """In these graphs `state(i)` is coordinate i and `parameter(j)` is constant j.

    Two operations give a species' value from its coordinate: "from_log" and "from_linear". `spelled_out` removes them.
    """

    def __init__(self, system: System, spatial: bool, samples: np.ndarray, deep: bool = False) -> None:
        """`samples` is (cell, parameter), with the ranges' extremes and zeros: a zero can make a ratio singular."""
        self.system, self.spatial = system, spatial
        # Diffusion is linear in the densities, and carries a species to where it was absent.
        # So does stocking.
        shifted = {i for event in system.events for i, value in event.sets.items() if not per_capita_rate(value, i)}
        shifted |= set(system.counters)
        growth = [
            None if spatial or signed or i in shifted else per_capita_rate(rate, i, system.signed)
            for i, (rate, signed) in enumerate(zip(system.rates, system.signed, strict=True))
        ]
        plain = without_cancellation(system.rates)
        linear = [not (spatial or signed or f) for f, signed in zip(growth, system.signed, strict=True)]
        linear = [own and i not in shifted for i, own in enumerate(linear)]
        self.convertible = convertible(plain, list(map(bool, growth)), linear, partial(self._origin, samples))
        for i in range(system.size):
            growth[i] = plain[i] / state(i) if deep and self.convertible[i] else growth[i]
        self.logarithmic = tuple(f is not None for f in growth)
        self.linear_density = tuple(f is None and not signed for f, signed in zip(growth, system.signed, strict=True))
        self.values = [self._value(state(i)) for i in range(system.size)]

        self._constants: dict[Expr, Expr] = {}
        # The absolute part of each species' error weight comes in as one more parameter.
        floors = [parameter(system.parameter_count + i) for i in range(system.size)]
        self.error_floors = list(map(self._constant, floors))
        rates = [f or rate for f, rate in zip(growth, plain, strict=True)]
        origin = self._origin(samples, self.logarithmic, 0.0) | dict.fromkeys(floors, 1e-100)
        self.ratios = Ratios(rates, origin)
        tallied = map(_unless_cancelled, steady([plain[i] for i in system.counters]))
        observables = [*without_cancellation(system.observables), *tallied]
        self.smooth = not (thresholds(plain) or system.events)
        if not spatial:
            mixed = with_sliding([*rates, *observables], self.logarithmic, floors, thresholds(plain))
            rates, observables = mixed[: system.size], mixed[system.size :]
        if self.ratios.present:  # in the mixtures too
            self.ratios = Ratios(rates, origin)
        sampled = _poles(_quotients([f or rate for f, rate in zip(growth, plain, strict=True)]), origin)
        self._regular = [node for node, singular in sampled.items() if not singular.any()]
        self.rates = self._hoist(rewrite(rates, self.ratios.keeping(self._in_coordinates)))
        self.key = f"{system.fingerprint} {spatial} {[rate.digest for rate in self.rates]}"
        self.observables = self._hoist(observables)  # here `state(i)` is the species' value
        self.events = [self._with_factors(event).rewritten(self._hoist) for event in system.events]  # and here
        self.conditions = self._hoist(rewrite([x.when for x in system.events if x.when], self._in_coordinates))
        self.resting_observables = self._hoist(_with_pulses(system, observables))
        self.diffusion = {i: self._hoist([d])[0] for i, d in enumerate(system.diffusion) if spatial and d.varies}
        self.lags = self._hoist(system.lags)
        self.constants, self.constant_graphs = list(self._constants.values()), list(self._constants)
        exponents = {node.args[1] for node in walk(self.rates) if node.op == "pow"}
        self.exponents = [graph for graph, constant in self._constants.items() if constant in exponents]
        self.finite_time_extinction = any(self.linear_density) or any(
            f and (_may_be_unbounded(f, i) or any(i in event.sets for event in system.events))
            for i, f in enumerate(growth)
        )

    def holds(self, parameters: np.ndarray) -> np.ndarray:
        """False for a cell in which some ratio is singular, as the densities vanish, that was so in no sample."""
        holds = np.ones(len(parameters), bool)
        for singular in _poles(self._regular, self._origin(parameters, self.logarithmic, 0.0)).values():
            holds &= ~singular
        return holds

    def constant_values(self, parameters: np.ndarray, error_floors: np.ndarray) -> list[np.ndarray]:
        """A column for each constant, from (cell, parameter)."""
        given = by_parameter([*parameters.T, *error_floors])
        return evaluate(self.constant_graphs, given)

    def guarded(self, species: int, start: Expr, rate: Expr, first_rate: Expr) -> Expr:
        """The rate in a step that began at `start` with `first_rate`: a density at zero moves only upward."""
        if self.linear_density[species]:
            rate = where(start, rate, where(first_rate, rate, 0))
        return rate if self.system.signed[species] else where(start - ALIVE, rate, 0)

    def _with_factors(self, event: Event) -> Event:
        """For a species with a logarithm, the event's factor takes the place of the new value."""
        factors = {i: per_capita_rate(value, i) for i, value in event.sets.items() if self.logarithmic[i]}
        return replace(event, sets={i: factors.get(i) or value for i, value in event.sets.items()})

    def _origin(self, samples: np.ndarray, vanishing: Sequence[bool], size: float) -> dict[Expr, np.ndarray | float]:
        origin: dict[Expr, np.ndarray | float] = parameter_columns(samples)
        for k, node in enumerate([*map(state, range(self.system.size)), *self.system.lags]):
            origin[node] = size if vanishing[node.value] else 0.7317 + 0.0193 * k  # or any ordinary value
        return origin | {TIME: 0.3719, PLACE: 0.0}

    def _value(self, coordinate: Expr) -> Expr:
        if self.system.signed[coordinate.value]:
            return coordinate
        return apply("from_log" if self.logarithmic[coordinate.value] else "from_linear", coordinate)

    def _in_coordinates(self, node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("state", "delayed"):
            return self._value(node)
        if node.op == "pow" and args[0].op == "from_log" and args[1].op != "number" and not args[1].varies:
            return apply("from_log", args[1] * args[0].args[0])
        if node.op == "div" and not args[1].varies and args[0].varies:
            return args[0] * (1 / args[1])
        return rebuild(node, args)

    def _constant(self, node: Expr) -> Expr:
        if node.varies or node.op == "number":
            return node
        return self._constants.setdefault(node, parameter(len(self._constants)))

    def _hoist(self, roots: Sequence[Expr]) -> list[Expr]:
        def rule(node: Expr, args: list[Expr]) -> Expr:
            if not node.varies:
                return node
            pairs = zip(node.args, args, strict=True)
            return rebuild(node, [new if old.varies else self._constant(old) for old, new in pairs])

        pairs = zip(roots, rewrite(roots, rule), strict=True)
        return [new if old.varies else self._constant(old) for old, new in pairs]


def spelled_out(roots: Sequence[Expr]) -> list[Expr]:
    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "from_log":
            return where(args[0] - ALIVE, apply("exp", apply("max", args[0], LEAST_LOG)), 0)
        if node.op == "from_linear":
            return where(args[0] - ALIVE, args[0], 0)
        return rebuild(node, args)

    return rewrite(roots, rule)


def _quotients(rates: Sequence[Expr]) -> list[Expr]:
    """The divisions, powers and logarithms that could be singular at some state."""
    return [node for node in walk(rates) if node.op in ("div", "pow", "log") and _critical_operand(node).varies]


def _critical_operand(quotient: Expr) -> Expr:
    return quotient.args[1] if quotient.op == "div" else quotient.args[0]


def _poles(quotients: Sequence[Expr], origin: Mapping[Expr, np.ndarray | float]) -> dict[Expr, np.ndarray]:
    """For each quotient, the cells in which it has no value because its critical operand is zero."""
    values = evaluate([*quotients, *map(_critical_operand, quotients)], origin)
    own, operands = values[: len(quotients)], values[len(quotients) :]
    return {node: (x == 0) & ~np.isfinite(value) for node, value, x in zip(quotients, own, operands, strict=True)}


def _unless_cancelled(rate: Expr) -> Expr:
    return where(_CANCELLED * magnitudes([rate])[0] - apply("abs", rate), 0, rate)


def _with_pulses(system: System, observables: Sequence[Expr]) -> list[Expr]:
    """The observables and the counters' rates at a state of rest, with what repeated events add in unit time."""
    rates, first = list(observables), len(system.observables)
    for event in system.events:
        tallies = {first + j: event.sets[i] - state(i) for j, i in enumerate(system.counters) if i in event.sets}
        for j, amount in (event.adds | tallies).items():
            amount = substitute([amount], {state(i): ZERO for i in system.counters})[0]
            rates[j] += amount * len(event.times) / event.every if event.every else ZERO
    return rates


def _may_be_unbounded(growth: Expr, species: int) -> bool:
    """Whether a per-capita rate might run to minus infinity as the species itself becomes rare."""
    for node in walk([growth]):
        fractional = node.op == "pow" and not (node.args[1].op == "number" and node.args[1].value >= 0)
        singular = node.args[1] if node.op == "div" else node.args[0] if fractional or node.op == "log" else None
        if singular and per_capita_rate(singular, species):
            return True
    return False
