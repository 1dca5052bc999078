"""The arithmetic of a step with stages, as graphs over the memory of one place.

Space is cut into equal cells, with second-order central differences and mirrored ends; an ordinary model has one
place. A Rosenbrock method's matrix is then block tridiagonal, and each stage sweeps forward and back along it.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from sweep.kernels.steppers.tableaux import Tableau
from sweep.kernels.steppers.tails import as_exponential, climb, tailed
from sweep.model.calculus import directional_derivative, jacobian
from sweep.model.expression import (
    PLACE,
    TIME,
    ZERO,
    Expr,
    apply,
    rebuild,
    rewrite,
    state,
    substitute,
    symbol,
    total,
    walk,
    where,
)
from sweep.native.emit import Formula
from sweep.structure.coordinates import Coordinates, spelled_out
from sweep.structure.per_capita import per_capita_rate
from sweep.structure.species import ALIVE

# The fields of `Stages` whose rows follow a batch's constants. A last one for each species is its error floor.
SETTINGS = "t", "h", "per_time", "tolerance", "accepted"
_T, _H, _PER_TIME, _TOLERANCE, _ACCEPTED = map(symbol, SETTINGS)
_POWER_BITS = 8, 4, 2, 1
LARGEST_WHOLE_POWER = sum(_POWER_BITS)
_DEEPEST_TAIL = 1e8  # e-folds. Deeper ones, as of exp(-1/x) ahead of a front, would take many steps to no purpose.


def record_rows(n: int, lags: int, tableau: Tableau) -> dict[str, range]:
    """Where each quantity lies among a place's rows. The stages are increments of y."""
    lengths = {
        "start": n,
        "lags": lags,
        "trial": n,
        "worst": 1,
        "neighbours": 1,
        "place": 1,
        "k": len(tableau.nodes) * n,
        "slope": n,
    }
    lengths |= {"inverse": n * n, "drift": n} if tableau.gamma else {}
    ends = accumulate(lengths.values())
    return {name: range(end - length, end) for (name, length), end in zip(lengths.items(), ends, strict=True)}


class StageGraphs:
    """Every formula reads the records of three neighbouring places, then the constants and settings."""

    def __init__(
        self, coordinates: Coordinates, columns: dict[str, slice], tableau: Tableau, whole_powers: bool
    ) -> None:
        self.coordinates, self.tableau, self.n = coordinates, tableau, len(coordinates.rates)
        self.rows = record_rows(self.n, len(coordinates.lags), tableau)
        self.length = max(rows.stop for rows in self.rows.values())
        known = len(coordinates.constants)
        self.constants = [*coordinates.constants, *(symbol("column", j) for j in range(known, columns["longest"].stop))]
        self.exchange, self.delays = self.constants[columns["exchange"]], self.constants[columns["delays"]]
        self.floors = [symbol("error_floor", i) for i in range(self.n)]
        self.start, self.slope = self._own("start"), self._own("slope")
        rates = spelled_out(coordinates.rates)
        if whole_powers:
            rates = rewrite(rates, _by_multiplication)
        self.unguarded = rates
        self.rates = [coordinates.guarded(i, self.start[i], rate, rate) for i, rate in enumerate(rates)]

    def formulas(self) -> dict[str, Formula]:
        """Each is named for what it gives, and writes from the first row of that on."""
        outputs = {"slope": self._slope(), "error": self._error(), "polynomial": self._polynomial(), "end": self._end()}
        for stage in range(len(self.tableau.nodes)):
            outputs[f"stage_{stage}"] = (
                self._implicit_stage(stage) if self.tableau.gamma else self._explicit_stage(stage)
            )
            if self.coordinates.spatial:
                outputs[f"trial_{stage}"], outputs[f"back_{stage}"] = self._trial(stage), self._back(stage)
        if self.tableau.gamma:
            outputs["pivot"] = self._pivot()
        window = [symbol("row", j) for j in range(3 * self.length)]
        settings = [*self.constants, *map(symbol, SETTINGS), *self.floors]
        return {name: Formula(window, settings, out, lanes=True) for name, out in outputs.items()}

    def _own(self, name: str, shift: int = 0) -> list[Expr]:
        return [symbol("row", (1 + shift) * self.length + j) for j in self.rows[name]]

    def _k(self, stage: int, shift: int = 0) -> list[Expr]:
        return self._own("k", shift)[stage * self.n : (stage + 1) * self.n]

    def _combined(self, weights: np.ndarray) -> list[Expr]:
        return [total(self._k(j)[i] * float(weight) for j, weight in enumerate(weights)) for i in range(self.n)]

    def _trial(self, stage: int) -> list[Expr]:
        return [y + change for y, change in zip(self.start, self._combined(self.tableau.a[stage]), strict=True)]

    def _at(self, graphs: Sequence[Expr], t: Expr, y: Sequence[Expr]) -> list[Expr]:
        given = {TIME: t, PLACE: self._own("place")[0]} | {state(i): value for i, value in enumerate(y)}
        for lag, recalled, delay in zip(self.coordinates.lags, self._own("lags"), self.delays, strict=True):
            given[lag] = where(delay, recalled, y[lag.value])
        return substitute(graphs, given)

    def _with_diffusion(self, t: Expr, name: str) -> list[Expr]:
        y, rates = self._own(name), self._at(self.rates, t, self._own(name))
        for i, (left, right) in enumerate(zip(self._exchange(-1), self._exchange(1), strict=True)):
            before, after = self._own(name, -1)[i] - y[i], self._own(name, 1)[i] - y[i]
            rates[i] += left * (before + after) if left is right else left * before + right * after
        return rates

    def _exchange(self, side: int) -> list[Expr]:
        """With the place on that side. Two half cells in a row conduct as the harmonic mean of their coefficients."""
        exchange = list(self.exchange)
        for i, coefficient in self.coordinates.diffusion.items():
            a, b = (substitute([coefficient], {PLACE: self._own("place", shift)[0]})[0] for shift in (0, side))
            beside = apply("abs", self._own("place", side)[0] - self._own("place")[0])  # 0 at an end
            exchange[i] *= beside * where(a + b, 2 * a * b / (a + b), 0)
        return exchange

    def _slope(self) -> list[Expr]:
        """For an implicit method, the Jacobian and the derivative by time follow."""
        if not self.tableau.gamma:
            return self._with_diffusion(_T, "start")
        rows = jacobian(self.rates, [*map(state, range(self.n)), TIME])
        slopes = self._at([slope for row in rows for slope in row[:-1]] + [row[-1] for row in rows], _T, self.start)
        # An infinite one, as of a root at zero, is left out.
        return self._with_diffusion(_T, "start") + [where(1e300 - apply("abs", x), x, 0) for x in slopes]

    def _explicit_stage(self, stage: int) -> list[Expr]:
        t = _T + _H * float(self.tableau.nodes[stage])
        return [_H * rate for rate in (self._at(self.rates, t, self._trial(stage)) if stage else self.slope)]

    def _pivot(self) -> list[Expr]:
        """The diagonal block of 1 / (gamma h) - J, once the place before has been eliminated."""
        n, (neighbours,) = self.n, self._own("neighbours")
        block = [-slope for slope in self._own("inverse")]
        for i in range(n):
            block[i * n + i] += _PER_TIME * (1 / self.tableau.gamma)
        before = self._exchange(-1)
        for i, (exchange, after) in enumerate(zip(before, self._exchange(1), strict=True)):
            block[i * n + i] += neighbours * exchange if exchange is after else exchange + after
            for j, other in enumerate(before):
                block[i * n + j] -= exchange * other * self._own("inverse", -1)[i * n + j]
        return block

    def _solved(self, right: Sequence[Expr]) -> list[Expr]:
        inverse = self._own("inverse")
        return [total(inverse[i * self.n + j] * x for j, x in enumerate(right)) for i in range(self.n)]

    def _implicit_stage(self, stage: int) -> list[Expr]:
        t = _T + _H * float(self.tableau.nodes[stage])
        right = self._with_diffusion(t, "trial") if self.exchange else self._at(self.rates, t, self._trial(stage))
        coupled = self._combined(self.tableau.coupling[stage])
        right = [rate + _PER_TIME * x for rate, x in zip(right if stage else self.slope, coupled, strict=True)]
        if self.coordinates.system.forced:
            right = [
                x + _H * float(self.tableau.drift[stage]) * d for x, d in zip(right, self._own("drift"), strict=True)
            ]
        for i, exchange in enumerate(self._exchange(-1)):
            right[i] += exchange * self._k(stage, -1)[i]
        return self._solved(right)

    def _back(self, stage: int) -> list[Expr]:
        inflow = self._solved([exchange * k for exchange, k in zip(self._exchange(1), self._k(stage, 1), strict=True)])
        return [k + x for k, x in zip(self._k(stage), inflow, strict=True)]

    def _error(self) -> list[Expr]:
        """The step's end, as `trial`; then the worst error over the tolerance up to this place, or NaN."""
        (worst,), changes, ends = self._own("worst", -1), self._combined(self.tableau.solution), []
        system = self.coordinates.system
        # Where the rates read the clock, its rounding blurs them, and no step can do better than that.
        blur = 1e-15 * _T * _PER_TIME if system.forced or system.lags else ZERO
        for i, error in enumerate(self._combined(self.tableau.error)):
            ends.append(self.start[i] + changes[i])
            size = apply("max", apply("abs", self.start[i]), apply("abs", ends[i]))
            size = 1 + 1e-4 * size if self.coordinates.logarithmic[i] else size + self.floors[i]
            ratio = apply("abs", error) / (_TOLERANCE * size + blur * apply("abs", changes[i]))
            worst = apply("max", worst, ratio) + (ratio - ratio)
        for share in self._climbs(changes):  # the power is that of an error, so that the next try is about right
            worst = where(share**5 - worst, share**5, worst)
        return [*ends, worst]

    def _climbs(self, changes: Sequence[Expr]) -> list[Expr]:
        """Along the tangent at the step's start, which does not come down again beyond a bell."""
        tails = tailed(walk(rewrite(self.coordinates.rates, as_exponential)))
        operands = spelled_out([x.args[0] for x in tails])
        rises = directional_derivative(operands, {state(i): change for i, change in enumerate(changes)} | {TIME: _H})
        shares = [
            where(_DEEPEST_TAIL - apply("abs", s), climb(x.op, s, rise), 0)
            for x, s, rise in zip(tails, operands, rises, strict=True)
        ]
        return self._at(shares, _T, self.start)

    def _polynomial(self) -> list[Expr]:
        """A rejected step leaves its start and its slope."""
        terms = [self._combined(weights) for weights in self.tableau.dense]
        out = []
        for i, y in enumerate(self.start):
            higher = [term[i] * _PER_TIME ** (power + 1) for power, term in enumerate(terms)]
            out += [y, where(_ACCEPTED, higher[0], self.slope[i]), *(where(_ACCEPTED, c, 0) for c in higher[1:])]
        return out

    def _end(self) -> list[Expr]:
        ends = self._own("trial")
        for i, signed in enumerate(self.coordinates.system.signed):
            if self.coordinates.spatial and not signed:
                least = ZERO
                if not per_capita_rate(self.coordinates.system.rates[i], i):  # a quota takes what seeps in at once
                    (at_zero,) = self._at([self.unguarded[i]], _T, [*ends[:i], ZERO, *ends[i + 1 :]])
                    least = where(-at_zero, _TOLERANCE * self.floors[i], 0)
                ends[i] = where(ends[i] - ALIVE, where(ends[i] - least, ends[i], 0), ends[i])
        return [where(_ACCEPTED, end, y) for end, y in zip(ends, self.start, strict=True)]


def _by_multiplication(node: Expr, args: list[Expr]) -> Expr:
    """A power whose exponent is a parameter, known to be a small whole number: a tenth of the work of exp and log."""
    if node.op != "pow" or args[1].op == "number" or args[1].varies:
        return rebuild(node, args)
    product, left = None, args[1]
    for bit in _POWER_BITS:
        taken = left - (bit - 0.5)
        factor, left = where(taken, args[0], 1), where(taken, left - bit, left)
        product = product * product * factor if product else factor
    assert product
    return product
