"""The equations of a branch of cycles, and of a curve on which cycles bifurcate.

A point is [a coordinate for each species, log period, first axis, second axis]. The orbit from it closes, on a section
that is wherever one species rises through the middle of its range; or after whole periods of the forcing. The last
equation holds an axis at a value, for a branch, or puts a multiplier on the unit circle.
"""

import math

from sweep.flags import BifurcationKind
from sweep.kernels import tolerances as tol
from sweep.kernels.bifurcations.continuation import Query
from sweep.kernels.bifurcations.flow import Flow, set_parameters
from sweep.kernels.cycles.orbit import INVADING, SHOOTING, UNSOLVED
from sweep.kernels.cycles.shooting import offset
from sweep.kernels.linear_algebra import eigenvalues
from sweep.kernels.steppers.batch import coordinate_of, value_of
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Floats, Floats2, Struct
from sweep.structure.species import DEAD

# Besides the kinds of bifurcation: a branch; filling in all the findings; and moving a point along to its section.
BRANCH, DESCRIBING, PHASING = -1, -2, -3
FOLD, INVASION = int(BifurcationKind.CYCLE_FOLD), int(BifurcationKind.CYCLE_TRANSCRITICAL)
# The places in a condition. WHICH is the axis that a branch holds, or the species that invades.
PRESENT, AUTONOMOUS, KIND, ROW, TURNS, WHICH = range(6)
SQUEEZE = 3.0  # e-folds beyond which a density's coordinate is the logarithm of its logarithm, as troughs deepen fast
SMALLEST = 2e-3  # swing, at which a cycle has all but reached its Hopf point
_MOST_TURNS, _LEAST_DIFFERENCE = 32, 1e-8


class CriticalCycle(Struct):
    query: Query
    flow: Flow
    line: Floats  # the position at which a branch holds its axis
    longest: Floats  # period
    # Findings
    period: Floats
    low: Floats
    high: Floats
    monodromy: Floats2
    tests: Floats  # of a fold, a doubling, a torus and each species' invasion, in the order of their kinds


@compiled
def cycle_defects(task: CriticalCycle) -> None:
    query, orbit, n = task.query, task.flow.verification.orbit, len(task.low)
    point, out, species = query.point, query.defects, orbit.integrator.batch.species
    kind, row, forcing = query.condition[KIND], query.condition[ROW], set_parameters(task.flow, query.parameters)
    for i in range(n):
        orbit.point[i] = DEAD if species[i].logarithmic else 0.0
        if query.condition[PRESENT] >> i & 1 and species[i].signed:
            orbit.point[i] = species[i].scale * math.sinh(point[i])
        elif query.condition[PRESENT] >> i & 1:
            logarithm = math.log(species[i].scale) + SQUEEZE * math.sinh(point[i] / SQUEEZE)
            orbit.point[i] = logarithm if species[i].logarithmic else math.exp(logarithm)
    # In the plane Liouville's formula gives the multiplier, at any size and with all its digits.
    rest = query.condition[PRESENT] & (query.condition[PRESENT] - 1)
    lone = orbit.smooth and row >= 0 and rest & (rest - 1) == 0 and not len(orbit.integrator.batch.totals)
    orbit.averages.growth_lanes = int(lone and kind != BRANCH)
    out[0], orbit.difference = math.nan, 0.0 if lone or kind in (BRANCH, PHASING, INVASION) else tol.DIFFERENCE
    orbit.period = forcing * query.condition[TURNS] if forcing > 0 else math.exp(point[n])
    if orbit.period > task.longest[0]:
        return
    if kind == PHASING:
        out[0] = 0.0 if _find_section(task) else math.nan
        return
    # The crossing that closes it is the last of any within a period, and the one before is at least a turn earlier.
    orbit.row, orbit.level, orbit.turns = row, orbit.point[max(row, 0)], 1
    orbit.blind = 1 - 0.4 / query.condition[TURNS]
    while _shoot(task, SHOOTING) and orbit.bend > tol.BENT and orbit.difference > _LEAST_DIFFERENCE:
        orbit.difference /= 32
    if orbit.verdict == UNSOLVED or not orbit.bend < 1:
        return
    count, swing, orbit.period = 0, 0.0, orbit.duration
    for i in range(n):
        least, most = orbit.averages.least[i, 0], orbit.averages.most[i, 0]
        task.low[i], task.high[i] = value_of(species[i], least), value_of(species[i], most)
        if query.condition[PRESENT] >> i & 1:
            out[count] = offset(orbit, i, orbit.ends[0, i], orbit.point[i])
            swing = max(swing, offset(orbit, i, most, least))
            if i == row:
                out[count] = (value_of(species[i], orbit.level) - task.low[i]) / (task.high[i] - task.low[i]) - 0.5
            count += 1
    out[count], task.period[0] = math.log(orbit.duration) - point[n], orbit.duration
    count += row >= 0
    if kind == BRANCH:
        out[count] = point[n + 1 + query.condition[WHICH]] - task.line[0]
    else:
        _test(task, kind)
        out[count] = task.tests[max(kind - FOLD, 0) + (query.condition[WHICH] if kind == INVASION else 0)]
    if row >= 0 and swing < SMALLEST:
        out[0] = math.nan


@compiled
def _shoot(task: CriticalCycle, purpose: int) -> bool:
    flow, orbit = task.flow, task.flow.verification.orbit
    orbit.purpose, orbit.measuring, orbit.averages.lanes, orbit.steps = purpose, purpose == SHOOTING, 1, 0.0
    flow.shoot(flow.verification)
    flow.steps_left[0] -= orbit.steps
    return orbit.verdict != UNSOLVED


@compiled
def _test(task: CriticalCycle, kind: int) -> None:
    orbit, n, tests = task.flow.verification.orbit, len(task.low), task.tests
    real, imag, fold, doubling, torus = scratch(n), scratch(n), 1.0 + 0.0j, 1.0 + 0.0j, math.inf
    contraction, lone = 0.0, orbit.averages.growth_lanes > 0
    for i in range(n if lone else 0):
        contraction += orbit.averages.growth[i, 0] if task.query.condition[PRESENT] >> i & 1 else 0.0
    orbit.matrix[0, 0] += math.exp(min(contraction, 700.0)) if lone else 0.0
    for i in range(n):
        orbit.invasion[i] = math.nan
        for j in range(n):
            task.monodromy[i, j] = orbit.matrix[i, j]
    found = eigenvalues(orbit.matrix, n, real, imag)
    for i in range(n):
        fold, doubling = fold * complex(1 - real[i], -imag[i]), doubling * complex(1 + real[i], imag[i])
        excess = math.sqrt(real[i] * real[i] + imag[i] * imag[i]) - 1
        torus = excess if imag[i] > tol.COMPLEX and abs(excess) < abs(torus) else torus
    tests[0], tests[1] = fold.real if found else math.nan, doubling.real if found else math.nan
    tests[0] = -contraction if lone else tests[0]
    tests[2] = torus if torus < math.inf else math.nan
    if kind in (INVASION, DESCRIBING):
        _shoot(task, INVADING)
    for i in range(n):
        tests[3 + i] = orbit.invasion[i] * orbit.period


@compiled
def _find_section(task: CriticalCycle) -> bool:
    """Choose the liveliest species, count its rises in a period, and go to the one that follows the longest wait.

    That point is left in `low`, in the integrator's coordinates.
    """
    orbit, condition, n = task.flow.verification.orbit, task.query.condition, len(task.low)
    species, period, row, most = orbit.integrator.batch.species, orbit.period, -1, 0.0
    orbit.row, orbit.blind = -1, 0.0
    if not _shoot(task, SHOOTING):
        return False
    for i in range(n):
        low, high = value_of(species[i], orbit.averages.least[i, 0]), value_of(species[i], orbit.averages.most[i, 0])
        swing = (high - low) / (species[i].scale if species[i].signed else high)
        if condition[PRESENT] >> i & 1 and swing > most:
            row, most, orbit.level = i, swing, coordinate_of(species[i], 0.5 * (low + high))
    orbit.row, orbit.turns, elapsed, longest = row, 1, 0.0, 0.0
    for turn in range(_MOST_TURNS if row >= 0 else 0):
        if not _shoot(task, SHOOTING):
            return False
        elapsed += orbit.duration if turn else 0.0
        for i in range(n):
            orbit.point[i] = orbit.level if i == row else orbit.ends[0, i]
            if turn and orbit.duration > longest:
                task.low[i] = orbit.point[i]
        longest = max(longest, orbit.duration if turn else 0.0)
        if elapsed > period - 0.3 * longest / max(turn, 1):
            condition[ROW], condition[TURNS], task.period[0] = row, turn, elapsed
            return True
    return False
