"""The equations of a curve on which an orbit runs from one saddle to another, or back to the same.

A point is [the first saddle's coordinates, the second's, nothing, first axis, second axis], as in `critical_rest`.
Each saddle has one unstable direction. A shot along the first one's passes the second at u along its unstable direction
and s across it. The product u s^(unstable rate / stable rate) hardly changes as it goes by, so it is smooth in the
parameters, and it is zero exactly at a connection.
"""

import math

from sweep.kernels.bifurcations.critical_rest import CriticalRest
from sweep.kernels.bifurcations.flow import Flow, set_parameters
from sweep.kernels.bifurcations.state_coordinates import coordinate_of, value_at
from sweep.kernels.equilibria.level_set import choose_pivots, excess, restrict, total_fixing
from sweep.kernels.linear_algebra import eigenvalues, lu_factor, lu_solve
from sweep.kernels.steppers.advance import advance
from sweep.kernels.steppers.batch import begin, value_of
from sweep.native.dialect import compiled, interrupted, scratch
from sweep.native.memory import Floats, Floats2, Ints, Struct

# The places in a condition. FACE has the orbit's species. LEADER, counted from 1, is one that grows as the orbit sets
# out; or that falls, if it is negative.
PRESENT, _, FACE, LEADER = range(4)
_DEPARTURE = 1e-6  # the first saddle's distance from the start, which is off its manifold by the square of this
_PASSING, _ARRIVED = 0.3, 1e-5  # of the orbit's greatest distance from the second saddle


class Saddle(Struct):
    state: Floats
    sizes: Floats  # the units of distances from it
    right: Floats  # eigenvectors of its unstable direction, in those units
    left: Floats
    ratio: float = 0.0  # of the unstable rate to the least stable one


class Connection(Struct):
    rest: CriticalRest
    flow: Flow
    others: Ints  # the species that are not counters
    scale: Floats
    source: Saddle
    target: Saddle
    split: float = 0.0  # at the last central point, and that one's axes
    here: float = 0.0
    there: float = 0.0


@compiled
def connection_defects(task: Connection) -> None:
    query, n, count = task.rest.query, len(task.others), 0
    looped = query.condition[PRESENT] >> n == 0
    query.defects[0] = math.nan
    for end in range(1 if looped else 2):
        saddle, present = task.target if end else task.source, query.condition[PRESENT] >> (end * n)
        if not _solve_saddle(task, saddle, end * n):
            query.defects[0] = math.nan
            return
        for i in range(n):
            if present >> i & 1:
                coordinate = coordinate_of(saddle.state[i], task.rest.widths[i])
                query.defects[count] = coordinate - query.point[end * n + i]
                count += 1
    # The saddles are solved for afresh, so only the axes affect the shot.
    here, there = query.point[2 * n + 1], query.point[2 * n + 2]
    moved = query.central or here != task.here or there != task.there
    split = _fly(task, task.source if looped else task.target) if moved else task.split
    if query.central:
        task.split, task.here, task.there = split, here, there
    query.defects[count] = split
    query.defects[0] = query.defects[0] if math.isfinite(split) else math.nan


@compiled
def _fill(task: Connection, matrix: Floats2, species: int, shift: float, transposed: bool) -> None:
    """The Jacobian less a shift, among the species with these bits. A total's weights take its pivot's row."""
    terms = task.rest.terms
    for i in range(len(matrix)):
        total = total_fixing(terms.level, i)
        for j in range(len(matrix)):
            entry = terms.level.planes[total, j] if total >= 0 else terms.slopes[j, i] - shift * (i == j)
            entry = entry if species >> i & species >> j & 1 else -1e30 * (i == j)
            matrix[j if transposed else i, i if transposed else j] = entry


@compiled
def _solve_saddle(task: Connection, saddle: Saddle, first: int) -> bool:
    rest, query, x, n = task.rest, task.rest.query, saddle.state, len(task.others)
    terms, present, face = rest.terms, query.condition[PRESENT] >> first, query.condition[FACE]
    matrix, pivots, step, imag, change = scratch(n, n), scratch(n), scratch(n), scratch(n), math.inf
    for i in range(n):
        x[i] = value_at(query.point[first + i], rest.widths[i]) if present >> i & 1 else 0.0
        saddle.sizes[i] = abs(x[i]) + rest.widths[i] or task.scale[i]
    if len(terms.level.planes):
        rest.planes(x, query.parameters, terms.level.planes)
    choose_pivots(terms.level, x)
    for _ in range(8):
        terms.evaluate(x, query.parameters, terms.slopes)
        if change < 1e-12:
            break
        _fill(task, matrix, present, 0.0, False)
        for i in range(n):
            total = total_fixing(terms.level, i)
            step[i] = (excess(terms.level, total, x).real if total >= 0 else terms.rates[i]) * (present >> i & 1)
        if not lu_factor(matrix, pivots):
            return False
        lu_solve(matrix, pivots, step)
        change = 0.0
        for i in range(n):
            x[i], change = x[i] - step[i], change + abs(step[i]) / saddle.sizes[i]
    _fill(task, matrix, face, 0.0, False)
    size = restrict(terms.level, matrix, n)
    if not (change < 1e-9 and size > 1 and eigenvalues(matrix, size, step, imag) and step[0] > 0 > step[1]):
        return False
    saddle.ratio = -step[0] / step[1]
    return _find_direction(task, saddle, step[0], False) and _find_direction(task, saddle, step[0], True)


@compiled
def _find_direction(task: Connection, saddle: Saddle, rate: float, left: bool) -> bool:
    """By inverse iteration. The right eigenvector has length 1, and the left one's product with it is 1."""
    n, vector, level = len(task.others), saddle.left if left else saddle.right, task.rest.terms.level
    matrix, pivots = scratch(n, n), scratch(n)
    _fill(task, matrix, task.rest.query.condition[FACE], rate * (1 + 1e-9), left)
    if not lu_factor(matrix, pivots):
        return False
    for i in range(n):
        vector[i] = (1 + 0.37 * i) * (1 / saddle.sizes[i] if left else saddle.sizes[i])
    for _ in range(3):
        for i in range(n):
            vector[i] = vector[i] * 1e-9 * rate if total_fixing(level, i) < 0 else 0.0
        lu_solve(matrix, pivots, vector)
    norm, leader = 0.0, task.rest.query.condition[LEADER]
    for i in range(n):
        vector[i] = vector[i] * saddle.sizes[i] * (total_fixing(level, i) < 0) if left else vector[i] / saddle.sizes[i]
        norm += vector[i] * (saddle.right[i] if left else vector[i])
    norm = norm if left else math.copysign(math.sqrt(norm), leader * vector[abs(leader) - 1])
    for i in range(n):
        vector[i] /= norm
    return True


@compiled
def _fly(task: Connection, target: Saddle) -> float:
    flow, source, orbit, n = task.flow, task.source, task.flow.verification.orbit, len(task.others)
    batch, away = orbit.integrator.batch, scratch(n)
    set_parameters(flow, task.rest.query.parameters)
    for i in range(len(orbit.point)):
        orbit.point[i] = 0.0
    for i in range(n):
        inside = task.rest.query.condition[FACE] >> i & 1
        orbit.point[task.others[i]] = (source.state[i] + _DEPARTURE * source.right[i] * source.sizes[i]) * inside
    batch.active = 0
    begin(batch, 0, orbit.point, orbit.tolerance)
    batch.t[0], batch.deadline[0] = orbit.began, math.inf
    farthest, before, split, nearing = 0.0, 0.0, math.nan, False
    while batch.steps[0] < orbit.most_steps and not interrupted(flow.verification.stop):
        flow.steps_left[0] -= 1
        if advance(orbit.integrator):
            break
        along = across = 0.0
        for i in range(n):
            value = value_of(batch.species[task.others[i]], batch.y[task.others[i], 0])
            away[i] = (value - target.state[i]) / target.sizes[i]
            along += away[i] * target.left[i]
        for i in range(n):
            across += (away[i] - along * target.right[i]) ** 2
        distance = math.sqrt(along * along + across)  # as if the directions were at right angles
        farthest = max(farthest, distance)
        if nearing and before < min(distance, _PASSING * farthest):
            return split
        nearing, before = distance < before, distance
        split = along * math.exp(0.5 * target.ratio * math.log(across / (farthest * farthest)))
        if distance < _ARRIVED * farthest:
            return split
    return math.nan
