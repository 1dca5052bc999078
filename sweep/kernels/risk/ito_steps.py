"""One step of an Ito equation, by Heun's method, with Milstein's and Talay's terms where the noise varies.

That is of weak order 2 for noises that commute (Kloeden and Platen, 1992, section 14.2), and otherwise of order 1.

The coordinate of a density is its logarithm if drift and noise are both in proportion to it. The step's length follows
from the state at its start and is never rejected, since a rejection would favour small increments.
"""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from sweep.kernels.risk.clock import clocked_limits
from sweep.kernels.risk.path_rows import NEVER, PathRows
from sweep.kernels.risk.random_numbers import Stream
from sweep.model.calculus import directional_derivative, jacobian
from sweep.model.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    evaluate,
    rebuild,
    rewrite,
    state,
    substitute,
    symbol,
    total,
    walk,
    where,
)
from sweep.model.model import CheckedModel
from sweep.structure.per_capita import per_capita_rate
from sweep.structure.stage_classes import always_in_season

SHARE = 0.1  # of the quickest time scale. The variance of a linear model is then good to about 0.25 %.
_RISE, _MOVE = 0.5, 0.3  # the most in a step: e-folds of growth; and otherwise, a share of the species' size


def logarithmic_species(model: CheckedModel, samples: np.ndarray) -> list[bool]:
    """`samples` is (cell, parameter), since an exponent may lie on either side of 1."""
    effects = [[source.effects.get(i, ZERO) for source in model.noise.sources] for i in range(model.system.size)]
    return [
        not signed and all(_per_capita(x, i, model.system.signed, samples) for x in (rate, *effects[i]))
        for i, (rate, signed) in enumerate(zip(model.system.rates, model.system.signed, strict=True))
    ]


def _per_capita(term: Expr, i: int, signed: Sequence[bool], samples: np.ndarray) -> Expr | None:
    """None also if it grows like a power as the species vanishes, as sqrt(x)/x does: that can reach zero."""
    if (share := per_capita_rate(term, i, signed)) is None:
        return None
    alone = always_in_season([share], {x for x in walk([share]) if x.varies and not x.args} - {state(i)})
    # Only exponents have their own values. Any other parameter may be zero or tiny, and so hide a term.
    exponents = set(walk(x.args[1] for x in walk(alone) if x.op == "pow"))
    parameters = [x for x in walk(alone) if x.op == "parameter"]
    given = {x: samples[:, x.value] if x in exponents else 0.7 + 0.01 * x.value for x in parameters}
    (values,) = evaluate(alone, given | {state(i): np.array([[0], [1e-200], [1e-100]])})
    at_zero, deeper, deep = np.broadcast_to(np.abs(values), (3, len(samples)))
    if (deeper > 1e3 * (1 + deep)).any():
        return None
    return share if np.isfinite(at_zero).all() else substitute([share], {state(i): apply("max", state(i), 1e-300)})[0]


def _finite(x: Expr) -> Expr:
    return where(NEVER - x, x, 0)


def _squares(terms: list[Expr]) -> Expr:
    return total(x * x for x in terms)


class _Equations:
    """In coordinates. A coloured noise is a row of its own, and part of the drift."""

    def __init__(self, rows: PathRows, samples: np.ndarray) -> None:
        self.per_capita = partial(_per_capita, signed=rows.model.system.signed, samples=samples)
        self.rows, system, sources = rows, rows.model.system, rows.model.noise.sources
        self.white = [x for x in sources if not x.correlation_time]
        self.coloured = dict(zip(rows.own, (x for x in sources if x.correlation_time), strict=True))
        self.drift, self.noise = list[Expr](), list[list[Expr]]()
        for i, rate in enumerate(system.rates):
            terms = [rate + total(x.effects.get(i, ZERO) * row for row, x in self.coloured.items())]
            terms += [x.effects.get(i, ZERO) for x in self.white]
            drift, *noise = (self.per_capita(x, i) or ZERO for x in terms) if rows.logarithmic[i] else terms
            self.drift.append(drift - 0.5 * _squares(noise) if rows.logarithmic[i] else drift)
            self.noise.append(noise)

    def pace(self) -> Expr:
        """The square of the quickest rate. Products of slopes that go there and back are the same in any units."""
        rows, n = self.rows, len(self.drift)
        slopes = jacobian(self.drift, rows.values)
        slopes = [[row[j] * (state(j) if rows.logarithmic[j] else ONE) for j in range(n)] for row in slopes]
        paces = [(SHARE / rows.seasonal_step) ** 2]
        paces += [(0.5 / (x.correlation_time or ONE)) ** 2 for x in self.coloured.values()]
        for i, (drift, noise, x) in enumerate(zip(self.drift, self.noise, rows.values, strict=True)):
            terms = [apply("abs", slopes[i][j] * slopes[j][i]) for j in range(n)]
            if rows.logarithmic[i]:
                terms.append(
                    apply("abs", total(slope * rate for slope, rate in zip(slopes[i], self.drift, strict=True)))
                )
                terms += (apply("max", drift, 0) * (SHARE / _RISE)) ** 2, _squares(noise) ** 2
                paces.append(where(rows.coordinates[i] + NEVER, _finite(total(terms)), 0))
            elif i not in rows.model.system.counters or rows.model.noise.reads(i):
                size = apply("abs", x) + rows.scale[i]
                near = size - 0.9 * rows.scale[i] if _fades(self, i) else size
                relative = _squares([self.per_capita(g, i) or g / near for g in noise])
                paces += _finite(total(terms)), _finite((drift / size * (SHARE / _MOVE)) ** 2 + (4 * relative) ** 2)
        return total(paces)

    def _along(self, graphs: list[Expr], direction: list[Expr], time: Expr = ZERO) -> list[Expr]:
        """Derivatives along a direction in coordinates."""
        moves = zip(self.rows.values, direction, self.rows.logarithmic, strict=True)
        return directional_derivative(graphs, {x: x * step if log else step for x, step, log in moves} | {TIME: time})

    def refinements(self, moves: list[Expr], h: Expr, increments: list[Expr]) -> list[Expr]:
        """For each species, what its noise's change in the course of Euler's step adds to that step."""
        terms, held = [ZERO] * len(moves), [symbol("direction", i) for i in range(len(moves))]
        effects = [list(column) for column in zip(*self.noise, strict=True)]
        pushes = [total(g * dw for g, dw in zip(noise, increments, strict=True)) for noise in self.noise]
        for own in effects:
            direction = [ZERO if g is ZERO else x for g, x in zip(own, held, strict=True)]
            bends = self._along(self._along(pushes, direction), direction)
            bends = substitute(bends, dict(zip(held, own, strict=True)))
            parts = zip(terms, bends, self._along(own, own), strict=True)
            terms = [term + h * (0.25 * bend - 0.5 * slope) for term, bend, slope in parts]
        changes = self._along(pushes, moves, h)
        return [term + 0.5 * change for term, change in zip(terms, changes, strict=True)]


def ito_step(rows: PathRows, samples: np.ndarray) -> list[Expr]:
    equations, stream, system = _Equations(rows, samples), Stream(rows.words), rows.model.system
    limits = [(SHARE * rows.step_scale) / apply("sqrt", equations.pace()), rows.step_scale * rows.horizon / 49]
    limits += clocked_limits(rows, [*system.rates, *rows.model.noise.graphs, *system.observables])
    now = apply("min", rows.next_mark, TIME + reduce(partial(apply, "min"), limits))
    h, changes = now - TIME, {TIME: now}
    root = apply("sqrt", h)
    increments = [root * rows.early(stream.normal()) for _ in equations.white]
    for row, source in equations.coloured.items():  # a path's first step has no length, and draws its start
        kept = where(now, apply("exp", -h / (source.correlation_time or ONE)), 0)
        changes[row] = kept * row + apply("sqrt", 1 - kept * kept) * stream.normal()

    starts = [u if log else x for u, x, log in zip(rows.coordinates, rows.values, rows.logarithmic, strict=True)]
    guesses = [_guess(equations, i, start, h, increments, stream) for i, start in enumerate(starts)]
    ahead = dict(zip(rows.values, (_value(rows, i, guess) for i, guess in enumerate(guesses)), strict=True))
    later, sizes = substitute(equations.drift, changes | ahead), ZERO
    moves = [where(start + NEVER, guess - start, 0) for start, guess in zip(starts, guesses, strict=True)]
    held = [symbol("increment", k) for k in range(len(increments))]  # which depend on the state through h
    refinements = substitute(equations.refinements(moves, h, held), dict(zip(held, increments, strict=True)))
    ends = []
    for i, guess in enumerate(guesses):
        end = guess + 0.5 * h * (later[i] - equations.drift[i])
        if _fades(equations, i):
            end = where(guess, apply("max", end, 0.5 * guess), 0)
        elif refinements[i] is not ZERO:
            end += where(NEVER - apply("abs", refinements[i]), refinements[i], 0)
        ends.append(where(-NEVER - guess, guess, end) if rows.logarithmic[i] else end)
    for i, (start, end, level) in enumerate(zip(starts, _with_totals_kept(rows, ends), rows.levels, strict=True)):
        changes |= {rows.coordinates[i]: end} if rows.logarithmic[i] else {}
        changes[state(i)] = _value(rows, i, end)
        sizes += apply("abs", changes[state(i)])
        touched = _touched(equations, i, 2 * (start - level) * (end - level), h, stream)
        changes[level] = where(level + 2 * NEVER, where(end - level, where(touched, NEVER, level), NEVER), level)
    changes[rows.sound] = NEVER - sizes
    after = rows.at(system.observables, now, [changes[x] for x in rows.values])
    for row, first, last in zip(rows.integrals, system.observables, after, strict=True):
        changes[row] = row + 0.5 * h * (first + last)
    return rows.step(changes, stream, [NEVER - changes[level] for level in rows.levels])


def _with_totals_kept(rows: PathRows, ends: list[Expr]) -> list[Expr]:
    """Each species is moved in proportion to its size, since errors in a conserved total would add up."""
    for weights in rows.weights:
        values = [_value(rows, i, end) for i, end in enumerate(ends)]
        missing = total(w * (x - value) for w, x, value in zip(weights, rows.values, values, strict=True))
        share = missing / total([1e-300, *(w * w * apply("abs", x) for w, x in zip(weights, values, strict=True))])
        factors = [apply("max", w * share, -0.5) for w in weights]
        ends = [
            end + (apply("log1p", factor) if log else factor * apply("abs", value))
            for end, factor, value, log in zip(ends, factors, values, rows.logarithmic, strict=True)
        ]
    return ends


def _value(rows: PathRows, i: int, coordinate: Expr) -> Expr:
    if rows.logarithmic[i]:
        return apply("exp", coordinate)
    return coordinate if rows.model.system.signed[i] else apply("max", coordinate, 0)


def _fades(equations: _Equations, i: int) -> bool:
    """Whether a density has noise that vanishes with it, and yet no logarithm."""
    rows, noise = equations.rows, equations.noise[i]
    plain = rows.logarithmic[i] or rows.model.system.signed[i] or _squares(noise) is ZERO

    def absent(node: Expr, args: list[Expr]) -> Expr:  # an exponent that is a parameter is taken to be above zero
        vanishes = node is state(i) or (node.op == "pow" and args[0] is ZERO and args[1].op != "number")
        return ZERO if vanishes else rebuild(node, args)

    return not plain and _squares(rewrite(noise, absent)) is ZERO


def _guess(equations: _Equations, i: int, start: Expr, h: Expr, increments: list[Expr], stream: Stream) -> Expr:
    """Euler's step. Noise does not bring back a density that is zero."""
    rows, noise, mean = equations.rows, equations.noise[i], start + where(h, h * equations.drift[i], 0)
    push = total(g * increment for g, increment in zip(noise, increments, strict=True))
    if rows.logarithmic[i]:
        return where(start + NEVER, mean + where(mean + NEVER, push, 0), start)
    if not _fades(equations, i):
        return mean + (push if rows.model.system.signed[i] else where(start, push, 0))
    if all(shares := [equations.per_capita(g, i) for g in noise]):  # then its own law is lognormal
        rates = [share or ZERO for share in shares]
        exponent = total(g * dw for g, dw in zip(rates, increments, strict=True)) - 0.5 * h * _squares(rates)
        return where(mean, mean + apply("min", 0.5 * (start + mean), 1.1 * mean) * apply("expm1", exponent), 0)
    # Andersen's (2008) law with this mean and variance, which is never negative. Its two forms are joined at a ratio of
    # 1, so that a square-root noise reaches zero just where Feller's condition lets it.
    ahead = substitute(noise, {state(i): apply("max", mean, 0)})
    both = [0.5 * (g + later) for g, later in zip(noise, ahead, strict=True)]
    normal = total(g * dw for g, dw in zip(both, increments, strict=True)) / apply("sqrt", h * _squares(both) + 1e-300)
    ratio = 0.5 * h * (_squares(noise) + _squares(ahead)) / mean / mean
    inverse = ratio / (2 - ratio + apply("sqrt", 4 - 2 * ratio))
    quadratic = (1 + apply("sqrt", inverse) * normal) ** 2 / (1 + inverse)
    spread = 0.5 * (1 + ratio)
    exponential = spread * apply("max", stream.exponential() - apply("log", spread), 0)
    return where(-mean + 1e-150, 0, mean * where(ratio - 1, exponential, quadratic))


def _touched(equations: _Equations, i: int, clearance: Expr, h: Expr, stream: Stream) -> Expr:
    """Above zero if a Brownian bridge between the step's ends reached the level, as exp(-clearance/variance) do."""
    rows, noise = equations.rows, equations.noise[i]
    if _squares(noise) is ZERO:
        return ZERO
    there = noise if rows.logarithmic[i] else substitute(noise, {state(i): rows.levels[i]})
    variance = h * total(
        g * g if g is other else apply("abs", g * other) for g, other in zip(noise, there, strict=True)
    )
    part = clearance / (32 * variance)
    growth = 1 + part * (1 + part * (0.5 + part * (1 / 6)))  # whose 32nd power gives the chance to 1e-5, and is cheap
    for _ in range(5):
        growth = growth * growth
    return 1 - (1 - stream.uniform()) * growth
