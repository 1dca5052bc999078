"""Solving for a saddle with one unstable direction, and for that direction, at several rows of parameters."""

import math

from sweep.kernels.equilibria.characteristic import Characteristic
from sweep.kernels.equilibria.level_set import choose_pivots, excess, restrict, total_fixing
from sweep.kernels.linear_algebra import eigenvalues, lu_factor, lu_solve
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Floats, Floats2, Floats3, Floats4, Function, Struct

# The parts of a result
STATE, RIGHT, LEFT = range(3)


class Saddles(Struct):
    """States have no counters."""

    terms: Characteristic
    planes: Function  # This sets those of `terms.level`, if it has any.
    widths: Floats  # A signed state has this size even at zero. A density's width is 0.
    scale: Floats
    face: Floats  # This marks the species of the orbit, among which the saddles' directions are sought.
    parameters: Floats2
    guesses: Floats2  # A density that is 0 here stays absent.
    # The dimensions are guess, row of parameters, part and species. The left eigenvector times the right one is 1.
    found: Floats4
    rates: Floats3  # These are the unstable rate and the slowest stable one; or NaN if there is no such saddle.


@compiled
def solve_saddles(task: Saddles) -> None:
    for end in range(len(task.guesses)):
        for row in range(len(task.parameters)):
            found, rates = task.found[end, row], task.rates[end, row]
            solved = _solve_state(task, task.guesses[end], task.parameters[row], found[STATE])
            if not (solved and _find_rates(task, rates) and _find_directions(task, rates[0], found)):
                rates[0] = rates[1] = math.nan


@compiled
def _fill(task: Saddles, matrix: Floats2, species: Floats, shift: float, transposed: bool) -> None:
    """The Jacobian less a shift, among the species that are marked. A total's weights take its pivot's row."""
    terms = task.terms
    for i in range(len(matrix)):
        total = total_fixing(terms.level, i)
        for j in range(len(matrix)):
            entry = terms.level.planes[total, j] if total >= 0 else terms.slopes[j, i] - shift * (i == j)
            if not (species[i] and species[j]):
                entry = -1e30 if i == j else 0.0
            matrix[j if transposed else i, i if transposed else j] = entry


@compiled
def _solve_state(task: Saddles, guess: Floats, parameters: Floats, x: Floats) -> bool:
    terms, n = task.terms, len(x)
    matrix, pivots = scratch(n, n), scratch(n)
    step, present = scratch(n), scratch(n)
    for i in range(n):
        x[i] = guess[i]
        present[i] = 1.0 if guess[i] != 0 or task.widths[i] > 0 else 0.0
    if len(terms.level.planes):
        task.planes(x, parameters, terms.level.planes)
    choose_pivots(terms.level, x)
    change = math.inf
    for _ in range(12):
        terms.evaluate(x, parameters, terms.slopes)
        if change < 1e-12:
            break
        _fill(task, matrix, present, 0.0, False)
        for i in range(n):
            total = total_fixing(terms.level, i)
            step[i] = (excess(terms.level, total, x).real if total >= 0 else terms.rates[i]) * present[i]
        if not lu_factor(matrix, pivots):
            return False
        lu_solve(matrix, pivots, step)
        change = 0.0
        for i in range(n):
            x[i] -= step[i]
            change += abs(step[i]) / _size(task, i, guess[i])
    for i in range(n):
        if present[i] and task.widths[i] == 0 and not x[i] > 0:
            return False
    return change < 1e-8


@compiled
def _size(task: Saddles, i: int, value: float) -> float:
    size = abs(value) + task.widths[i]
    return size if size > 0 else task.scale[i]


@compiled
def _find_rates(task: Saddles, rates: Floats) -> bool:
    n = len(task.scale)
    matrix = scratch(n, n)
    real, imag = scratch(n), scratch(n)
    _fill(task, matrix, task.face, 0.0, False)
    size = restrict(task.terms.level, matrix, n)
    if not (size > 1 and eigenvalues(matrix, size, real, imag)):
        return False
    rates[0], rates[1] = real[0], real[1]
    return real[0] > 0 > real[1]


@compiled
def _find_directions(task: Saddles, rate: float, found: Floats2) -> bool:
    """By inverse iteration."""
    n, level = len(task.scale), task.terms.level
    matrix, pivots = scratch(n, n), scratch(n)
    for part in range(RIGHT, LEFT + 1):
        vector = found[part]
        _fill(task, matrix, task.face, rate * (1 + 1e-9), part == LEFT)
        if not lu_factor(matrix, pivots):
            return False
        for i in range(n):
            size = _size(task, i, found[STATE, i])
            vector[i] = (1 + 0.37 * i) * (1 / size if part == LEFT else size)
        for _ in range(3):
            for i in range(n):
                vector[i] = vector[i] * 1e-9 * rate if total_fixing(level, i) < 0 else 0.0
            lu_solve(matrix, pivots, vector)
    product = 0.0
    for i in range(n):
        if total_fixing(level, i) >= 0:
            found[LEFT, i] = 0.0
        product += found[LEFT, i] * found[RIGHT, i]
    for i in range(n):
        found[LEFT, i] /= product
    return True
