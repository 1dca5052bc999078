"""Branches of equilibria that cross among the present species, as where a symmetry breaks.

A fold's equations are singular there. If m eigenvalues vanish, elimination leaves m of the rates without a pivot, and
those are also stationary in the parameter. Asking for that, in place of their being zero, gives regular equations:
Moore (1980), Numer. Funct. Anal. Optim. 2, 441. It needs no knowledge of the symmetry. But a solution need not be an
equilibrium, so that is checked afterwards.
"""

import math
from functools import cached_property

import numpy as np

from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations.critical_rest import CriticalRest, rest_defects
from sweep.kernels.bifurcations.normal_forms import Derivatives
from sweep.kernels.bifurcations.parameter_plane import Array, Condition, Window
from sweep.kernels.equilibria.level_set import total_fixing
from sweep.model.calculus import steady
from sweep.model.cancellation import without_cancellation
from sweep.model.expression import Expr
from sweep.native.dialect import compiled
from sweep.native.libraries import entry
from sweep.native.memory import Floats, Floats2, Ints, Ints2, Struct
from sweep.structure.rounding import magnitudes

DIFFERENCE = 1e-5  # of a parameter. On a symmetric branch the error that it leaves cancels.
SHIFT = 1e-8  # of the eigenvalues while pivots are chosen, so that rounding does not choose among vanishing ones
FIRST = 1e30  # the weight of a total's row, which must never be left without a pivot
AT_REST, SINGULAR, BENT = 1e-9, 1e-7, 1e-5  # of a rate's terms: its value, slope and curvature, if they are not zero


class Crossing(Struct):
    rest: CriticalRest  # the mode in its condition is the number of vanishing eigenvalues
    swept: Ints
    floors: Floats  # for each axis, the least size that its parameter is taken to have
    species: Ints  # those present
    units: Floats  # of each species: its change for a unit of its coordinate
    matrix: Floats2  # the Jacobian in those units, and then the derivative by a parameter
    order: Ints2  # of the pivots' rows, and of their columns


@compiled
def crossing_defects(task: Crossing) -> None:
    query, matrix, out = task.rest.query, task.matrix, task.rest.query.defects
    index, size, central = task.swept[query.across], 0, query.central
    for i in range(len(task.species)):
        if query.condition[0] >> i & 1:
            task.species[size] = i
            size += 1
    rest_defects(task.rest)
    rank, centre = size - query.condition[3], query.parameters[index]
    step, query.central = DIFFERENCE * (abs(centre) + task.floors[query.across]), False
    for side in range(2):
        query.parameters[index] = centre + (2 * side - 1) * step
        rest_defects(task.rest)
        for i in range(size):
            matrix[i, len(matrix)] = out[i] - side * matrix[i, len(matrix)]
    query.parameters[index] = centre
    rest_defects(task.rest)
    if central:
        _set_jacobian(task, size, SHIFT)
        _eliminate(task, size, rank + 1, True)
    _set_jacobian(task, size, 0.0)
    _eliminate(task, size, rank, False)
    for k in range(rank, size):
        out[task.order[0, k]] = matrix[task.order[0, k], size] / step
    out[size] = matrix[task.order[0, rank], task.order[1, rank]] + 0.0 * out[size]  # which keeps a NaN


@compiled
def _set_jacobian(task: Crossing, size: int, shift: float) -> None:
    rest, terms, matrix, n, largest = task.rest, task.rest.terms, task.matrix, len(task.species), 0.0
    for i in range(n):
        task.units[i] = math.sqrt(rest.widths[i] ** 2 + rest.state[i] ** 2) if rest.widths[i] else rest.state[i]
    for row in range(size):
        i = task.species[row]
        total = total_fixing(terms.level, i)
        weight = FIRST if total >= 0 else 1 / task.units[i]
        for column in range(size):
            j = task.species[column]
            slope = terms.slopes[j, i]
            for lag in range(len(terms.lagged)):
                if terms.lagged[lag] == j:
                    slope += terms.slopes[n + lag, i]
            largest = max(largest, abs(slope) * task.units[j] / task.units[i])
            matrix[row, column] = (terms.level.planes[total, j] if total >= 0 else slope) * task.units[j] * weight
        # A density's defect is already per capita.
        matrix[row, size] = matrix[row, len(matrix)] * (weight if total >= 0 or rest.widths[i] else 1.0)
    for row in range(size):
        matrix[row, row] += shift * largest


@compiled
def _eliminate(task: Crossing, size: int, count: int, choose: bool) -> None:
    """With complete pivoting; or with the last pivots chosen, which keeps the result smooth."""
    matrix, rows, columns = task.matrix, task.order[0], task.order[1]
    for k in range(size if choose else 0):
        rows[k] = columns[k] = k
    for k in range(count):
        for i in range(k, size if choose else k):
            for j in range(k, size):
                if abs(matrix[rows[i], columns[j]]) > abs(matrix[rows[k], columns[k]]):
                    rows[k], rows[i], columns[k], columns[j] = rows[i], rows[k], columns[j], columns[k]
        for i in range(k + 1, size):
            factor = matrix[rows[i], columns[k]] / matrix[rows[k], columns[k]]
            for j in range(size + 1):
                matrix[rows[i], j] -= factor * matrix[rows[k], j]


class Crossings:
    """Teaches the window to follow them, and judges the solutions."""

    def __init__(self, window: Window, derivatives: Derivatives) -> None:
        self.window, self.derivatives, n = window, derivatives, window.system.size
        self._rates = without_cancellation(steady(window.system.rates))
        task = Crossing(
            rest=window.equations(window.query),
            swept=np.array([axis.parameter for axis in window.axes], np.int64),
            floors=np.array([0.0 if axis.logarithmic else 1e-3 * np.ptp(axis.ends) for axis in window.axes]),
            species=np.zeros(n, np.int64),
            units=np.zeros(n),
            matrix=np.zeros((n + 1, n + 2)),
            order=np.zeros((2, n), np.int64),
        )
        window.add_equations(Kind.PITCHFORK, entry(crossing_defects), task)

    @cached_property
    def _sizes(self) -> list[Expr]:
        return magnitudes(self._rates)

    def _relative_rates(self, states: Array, parameters: Array) -> tuple[Array, Array]:
        """And the sizes of the terms, by which they are divided."""
        sizes = self.derivatives.evaluate(self._sizes, abs(states) + self.window.widths, parameters) + 1e-300
        return self.derivatives.evaluate(self._rates, states, parameters) / sizes, sizes

    def at_rest(self, condition: Condition, points: Array) -> Array:
        rates, _ = self._relative_rates(self.window.states(condition, points), self.window.parameters(points))
        return np.asarray((abs(rates) < AT_REST).all(1))

    def is_pitchfork(self, condition: Condition, point: Array) -> bool:
        """Not if signed states leave zero there, which is called transcritical, or if just two branches cross."""
        window, present = self.window, (condition.present >> np.arange(len(point) - 3) & 1).astype(bool)
        states, parameters = window.states(condition, point[None]), window.parameters(point[None])
        (_, sizes), units = self._relative_rates(states, parameters), np.hypot(states[0], window.widths)
        slopes = self.derivatives.jacobian(states, parameters)[0] * units / sizes.T
        totals = window.planes(parameters)[0][:, window.finder.counters.others] * units
        matrix = np.concatenate([slopes[present], totals / (abs(totals).sum(1, keepdims=True) + 1e-300)])[:, present]
        if not np.isfinite(matrix).all():
            return False
        zero = window.signed & (abs(point[:-3]) < 1e-6)
        values, right = np.linalg.svd(matrix)[1:]
        if (values < SINGULAR).sum() != condition.mode or np.linalg.matrix_rank(slopes[zero], SINGULAR) < zero.sum():
            return False
        if condition.mode > 1:
            return True
        # The rates' curvature along the null vector is within the Jacobian's range only if the branch turns there.
        steps = np.zeros((3, len(units)))
        steps[:, present] = 1e-4 * np.outer([-1, 0, 1], right[-1]) * units[present]
        rates = self.derivatives.evaluate(self._rates, states + steps, parameters.repeat(3, 0)) / sizes
        curvature = np.concatenate([np.diff(rates, 2, axis=0)[0, present] / 1e-8, np.zeros(len(totals))])
        return bool(np.linalg.norm(curvature @ np.linalg.svd(matrix)[0][:, len(values) - 1 :]) < BENT)
