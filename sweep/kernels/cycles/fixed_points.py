"""Newton's method on the return map.

With M its Jacobian and r the drift of one period, a step solves ((1 + s) I - M) step = r. That is an implicit Euler
step of 1/s periods along the drift, and Newton's step at s = 0. Keeping s above any growth rate, and the step within a
share of the orbit's size, makes the iterates go where a slowly drifting orbit itself would (pseudo-transient
continuation; Kelley and Keyes, 1998).
"""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.cycles.orbit import ATTRACTING, REPELLING, SHRUNK, UNSOLVED, Orbit
from sweep.kernels.cycles.shooting import displaced, is_absent_throughout, is_free, offset, shoot
from sweep.kernels.linear_algebra import eigenvalues, lu_factor, lu_solve
from sweep.kernels.steppers.batch import conditions_at, is_lost, log_density
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Floats, Floats2, Ints
from sweep.structure.species import LEAST_LOG


@compiled
def converge(orbit: Orbit, stop: Ints) -> int:
    """ATTRACTING means only that the orbit has closed, with no reason yet to doubt it."""
    n = len(orbit.point)
    drift, step, expected, before = scratch(n), scratch(n), tol.EXPECTED_GAP * orbit.gap, math.inf
    jumps = -1
    for _ in range(tol.MOST_SHOTS):
        orbit.tolerance = min(max(tol.SHOT_ERROR * expected, orbit.tight), orbit.loose)
        orbit.measuring = True
        orbit.averages.lanes = int(orbit.tolerance == orbit.tight and not tol.LAST_STEPS < before < math.inf)
        if not shoot(orbit, stop, orbit.point, orbit.began, orbit.period, orbit.row, False):
            if orbit.turns or not _shorten_rest(orbit):
                return UNSOLVED
            continue
        if 0 <= orbit.row < n and orbit.point[orbit.row] != orbit.level:  # that shot only went to the new section
            for i in range(n):
                orbit.point[i] = orbit.level if i == orbit.row else orbit.ends[0, i]
            continue
        holding = conditions_at(orbit.integrator.batch, 0, orbit.ends[0])
        if holding != orbit.holding or (orbit.turns and 0 <= jumps != orbit.jumps):  # it has leapt an event's level
            return UNSOLVED
        jumps = orbit.jumps
        may_shrink = orbit.gap < tol.GAP_TO_REFINE and orbit.difference > tol.LEAST_DIFFERENCE * orbit.tight
        if orbit.bend > tol.BENT and may_shrink:
            orbit.difference /= 32
            continue
        if not orbit.bend < 1:  # the neighbours are not on either side of it: both may have gone to another attractor
            return UNSOLVED
        punctual, orbit.period = abs(orbit.duration - orbit.period) < tol.SAME_TIME * orbit.period, orbit.duration
        gap, settled = _read_drift(orbit, drift)
        if orbit.row >= 0 and orbit.swing < orbit.smallest:
            return SHRUNK
        orbit.multiplier, turning = leading_multiplier(orbit.matrix)
        orbit.creeping &= not turning
        length = _choose_step(orbit, drift, gap, step)
        closed = gap < tol.TURN_ERROR * orbit.tight or length < tol.CONVERGED or 0.5 * before < length < tol.STALLED
        closed &= orbit.row < 0 or gap < tol.CLOSED_SHARE * orbit.swing  # a small spiral has a small gap too
        if closed and settled and punctual and orbit.averages.lanes:
            return ATTRACTING
        if not (orbit.creeping or orbit.multiplier < 1 + tol.PLAINLY_REPELLING):
            return REPELLING
        if not length < math.inf:
            return UNSOLVED
        _take_step(orbit, step)
        orbit.moved, expected, before = orbit.moved + length, gap * min(length, 1.0), length
    return UNSOLVED


@compiled
def shorten_period(orbit: Orbit, stop: Ints) -> int:
    """Before a period doubling alternate returns close first, so a closed orbit may go round a stable one twice."""
    turns, period, moved, creeping, n = orbit.turns, orbit.period, orbit.moved, orbit.creeping, len(orbit.point)
    point, solved = scratch(n), True
    for i in range(n):
        point[i] = orbit.point[i]
    for fewer in range(1, turns + 1):
        orbit.turns, orbit.period, orbit.gap, orbit.creeping = fewer, period * fewer / turns, 0.0, False
        for i in range(n):
            orbit.point[i] = point[i]
        if turns % fewer or (fewer == turns and solved):
            continue
        gap = 0.0 if shoot(orbit, stop, point, orbit.began, orbit.period, orbit.row, False) else math.inf
        for i in range(n):
            gap = max(gap, abs(offset(orbit, i, orbit.ends[0, i], point[i]))) if is_free(orbit, i, point[i]) else gap
        if gap < tol.SHORTER_PERIOD_GAP:
            solved = converge(orbit, stop) == ATTRACTING and (orbit.multiplier < 1 + margin(orbit) or fewer == turns)
            if solved:
                break
    orbit.moved, orbit.creeping = moved, creeping
    return ATTRACTING if solved else UNSOLVED


@compiled
def margin(orbit: Orbit) -> float:
    """The error of a multiplier near 1."""
    return max(tol.NEUTRAL, orbit.tight / max(orbit.difference, tol.DIFFERENCE / 32))


@compiled
def leading_multiplier(matrix: Floats2) -> tuple[float, bool]:
    """The largest size of an eigenvalue, and whether that one is negative or complex."""
    n = len(matrix)
    copy, real, imag, largest, turning = scratch(n, n), scratch(n), scratch(n), 0.0, False
    for i in range(n):
        for j in range(n):
            copy[i, j] = matrix[i, j]
    if not eigenvalues(copy, n, real, imag):
        return math.nan, True
    for i in range(n):
        size = math.sqrt(real[i] * real[i] + imag[i] * imag[i])
        if size > largest:
            largest, turning = size, real[i] < 0 or abs(imag[i]) > tol.COMPLEX
    return largest, turning


@compiled
def remove(orbit: Orbit, i: int) -> None:
    """Try the orbit without a species. One with a logarithm stays as a trace, since its ratio to another may matter."""
    logarithmic = orbit.integrator.batch.species[i].logarithmic
    orbit.faded[i], orbit.point[i] = 1, orbit.point[i] + LEAST_LOG if logarithmic else 0.0


@compiled
def _shorten_rest(orbit: Orbit) -> bool:
    """A point's neighbours cannot keep up with its own long steps. Returns whether that was why the shot failed."""
    batch, reached = orbit.integrator.batch, orbit.period
    for lane in range(len(batch.t)):
        if batch.active >> lane & 1:
            reached = min(reached, batch.t[lane] - orbit.began)
    orbit.period = 0.5 * reached
    return batch.steps[0] > tol.RESTING_STEPS and reached > 0


@compiled
def _read_drift(orbit: Orbit, drift: Floats) -> tuple[float, bool]:
    """The gap; and whether the species that are not unknowns, which simply go on from their ends, have settled."""
    averages, gap, settled = orbit.averages, 0.0, True
    orbit.swing = 0.0
    for i in range(len(drift)):
        species, start, end = orbit.integrator.batch.species[i], orbit.point[i], orbit.ends[0, i]
        drift[i] = 0.0
        if is_free(orbit, i, start) and is_free(orbit, i, end):
            drift[i] = 0.0 if i == orbit.row else offset(orbit, i, end, start)
            gap = max(gap, abs(drift[i]))
            orbit.swing = max(orbit.swing, offset(orbit, i, averages.most[i, 0], averages.least[i, 0]))
        elif species.logarithmic and not is_lost(species, start):
            rate = (end - start) / orbit.period
            settled &= abs(rate - orbit.invasion[i]) < tol.SETTLED_RATE * (abs(rate) + 1 / orbit.period)
            orbit.point[i], orbit.invasion[i] = end, rate
        elif not species.counter:
            settled &= start == end if species.switch else is_lost(species, start) == is_lost(species, end)
            if is_lost(species, start) and is_lost(species, end) and not is_lost(species, averages.most[i, 0]):
                orbit.swing = max(orbit.swing, tol.WIDEST_SWING)  # it is emptied in each turn
            orbit.point[i], orbit.faded[i] = end, orbit.faded[i] and is_lost(species, averages.most[i, 0])
            orbit.faded[i] |= is_lost(species, end) and not is_lost(species, start)  # until it is seen to return
    return gap, settled


@compiled
def _choose_step(orbit: Orbit, drift: Floats, gap: float, step: Floats) -> float:
    n = len(drift)
    system, pivots = scratch(n, n), scratch(n)
    shift = 0.0 if orbit.multiplier < 1 - margin(orbit) else 2 * max(orbit.multiplier - 1, margin(orbit))
    error = tol.NEUTRAL_DRIFT_ERROR if abs(orbit.multiplier - 1) < margin(orbit) else tol.TURN_ERROR
    if gap < error * orbit.tolerance:
        shift = 1.0  # the drift is mere error, which a long step would magnify
    while shift < math.inf:
        for i in range(n):
            step[i] = drift[i]
            for j in range(n):
                system[i, j] = (1 + shift) * (i == j) - orbit.matrix[i, j]
        if not lu_factor(system, pivots):
            break
        lu_solve(system, pivots, step)
        length = excess = 0.0
        for i in range(n):
            if i != orbit.row and is_free(orbit, i, orbit.point[i]):
                length, excess = max(length, abs(step[i])), max(excess, abs(step[i]) / _room(orbit, i, drift[i]))
        if excess <= 1:
            return length
        shift = max(1.5 * shift, 0.25 * abs(1 - orbit.multiplier), margin(orbit))
    return math.nan


@compiled
def _room(orbit: Orbit, i: int, drift: float) -> float:
    """How far a step may move a species. One that only drifts, or is rare, sets no scale of its own."""
    species, most = orbit.integrator.batch.species[i], orbit.averages.most[i, 0]
    swing = offset(orbit, i, most, orbit.averages.least[i, 0])
    room = tol.TRUST * (min(swing, tol.WIDEST_SWING) if orbit.row >= 0 and swing > 2 * abs(drift) else tol.WIDEST_SWING)
    return room if species.signed else max(room, 0.5 * (orbit.peak[i] - log_density(species, most)) - 1)


@compiled
def _take_step(orbit: Orbit, step: Floats) -> None:
    for i in range(len(step)):
        species, least, most = orbit.integrator.batch.species[i], orbit.averages.least[i, 0], orbit.averages.most[i, 0]
        if i == orbit.row:
            middle = 0.5 * (least + most)
            if orbit.creeping and orbit.turns == 1 and abs(orbit.level - middle) > tol.OFF_CENTRE * (most - least):
                orbit.level = middle
        elif is_free(orbit, i, orbit.point[i]) and not is_absent_throughout(orbit, i):
            orbit.point[i] = displaced(orbit, i, orbit.point[i], step[i])
            if (
                step[i] < -math.log(2.0)
                and not species.signed
                and log_density(species, most) < orbit.peak[i] - tol.NEGLIGIBLE_DEPTH
            ):
                remove(orbit, i)
