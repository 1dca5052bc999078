"""Heteroclinic cycles: loops of boundary saddles, beside each of which an orbit stays longer every time round.

Beside a saddle each absent species' logarithm changes at its invasion rate, until the first one arrives. Going round
the loop so multiplies the stays by a fixed factor: for May and Leonard's cycle, the product of the saddles' ratios of
eigenvalues. The loop attracts if that is above 1, and no other species gains. The connections between the saddles are
only observed, from the order in which the trajectory visits them.
"""

import math

import numpy as np

from sweep.kernels.attractors.attractor import HETEROCLINIC, VERIFIED, Attractor
from sweep.kernels.attractors.cell import NONE, UNSTABLE, Equilibria
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import Trajectory, coordinate, note, read_state, steps_taken
from sweep.kernels.steppers.batch import log_density, value_of
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Floats, Ints, Struct

# Saddles are watched for once a species has come back from a trough that is this many e-folds deep.
_DEEP_TROUGH = 10.0
# The check for a saddle is made after every so many steps. A stay beside one takes more.
_CHECK_INTERVAL = 3
# A trajectory visits a saddle if every species is within this relative distance of it.
_AT_SADDLE = 0.03
# The ratios of the stays converge within this many rounds of the loop.
_ROUNDS = 100
# Each round must be longer than the last by this share, which is more than the invasion rates' errors.
_LEAST_LENGTHENING = 1e-6
_LONGEST_LOOP = 64

_LOOP = rule(
    "heteroclinic cycle",
    "It came back to {0:equilibrium} round a loop of {1:.0f} saddles, with deeper troughs. "
    "Their invasion rates make each round {2:.4g} times as long as the last. The limit is 1.",
)


class HeteroclinicDetector(Struct):
    watching: bool = False
    next_check: float = 0.0  # This is a step count.
    visits: int = 0
    visited: Ints  # This is a ring of the saddles' slots.
    trough_depths: Floats  # For each slot, this is the sum of the troughs' e-folds on leaving it last.

    # These describe the loop that was tried last.
    length: int = 0
    invasion: Floats  # These are the mean growth rates of the species that are not in the loop, and NaN for the rest.


def blank_heteroclinic_detector(species: int, slots: int) -> HeteroclinicDetector:
    return HeteroclinicDetector(
        visited=np.zeros(_LONGEST_LOOP, np.int64), trough_depths=np.zeros(slots), invasion=np.zeros(species)
    )


@compiled
def forget_visits(detector: HeteroclinicDetector) -> None:
    detector.watching = False
    detector.next_check = 0.0
    detector.visits = 0


@compiled
def decide_whether_to_watch(detector: HeteroclinicDetector, trajectory: Trajectory) -> None:
    """From the window that has just closed."""
    window, batch = trajectory.window, trajectory.batch
    detector.watching = False
    if len(batch.species) <= 2 or batch.places > 1 or batch.threshold or batch.eventful:
        return
    if trajectory.on_other_level_set or len(trajectory.cell.equilibria.points) == 0:
        return
    for i in range(len(batch.species)):
        species = batch.species[i]
        if not (species.signed or window.negligible[i]):
            deep = log_density(species, window.low[i]) < log_density(species, window.peak[i]) - _DEEP_TROUGH
            detector.watching |= deep and coordinate(trajectory, i) > window.low[i]


@compiled
def finds_attracting_loop(detector: HeteroclinicDetector, trajectory: Trajectory) -> bool:
    """Check for a saddle. On a second visit to one, with deeper troughs than before, the loop between is tried."""
    equilibria, ring = trajectory.cell.equilibria, len(detector.visited)
    detector.next_check = steps_taken(trajectory) + _CHECK_INTERVAL
    slot = _saddle_at_hand(trajectory)
    if slot == NONE or (detector.visits > 0 and detector.visited[(detector.visits - 1) % ring] == slot):
        return False
    detector.visited[detector.visits % ring] = slot
    detector.visits += 1

    depths, total = scratch(len(detector.invasion)), 0.0
    _read_depths(trajectory, depths)
    _pass_saddle(equilibria.invasion[slot], depths)
    for i in range(len(depths)):
        if depths[i] < math.inf:
            total += depths[i]
    total_before, detector.trough_depths[slot] = detector.trough_depths[slot], total
    if not total > total_before:
        return False
    for length in range(2, min(detector.visits, ring)):
        if detector.visited[(detector.visits - 1 - length) % ring] == slot:
            detector.length = length
            factor = _lengthening(detector, equilibria, depths)
            if not factor > 1 + _LEAST_LENGTHENING:
                return False
            note(trajectory, _LOOP, slot, length, factor)
            return True
    return False


@compiled
def _saddle_at_hand(trajectory: Trajectory) -> int:
    equilibria, species = trajectory.cell.equilibria, trajectory.batch.species
    values, peaks = scratch(len(species)), scratch(len(species))
    for i in range(len(species)):
        values[i] = value_of(species[i], coordinate(trajectory, i))
        peaks[i] = value_of(species[i], trajectory.window.peak[i])
    for slot in range(len(equilibria.points)):
        point, there = equilibria.points[slot], equilibria.stability[slot] == UNSTABLE
        for i in range(len(species)):
            if there and not species[i].counter:
                size = point[i] if point[i] != 0 else peaks[i]
                there = abs(values[i] - point[i]) <= _AT_SADDLE * abs(size)
        if there:
            return slot
    return NONE


@compiled
def _read_depths(trajectory: Trajectory, depths: Floats) -> None:
    """Each species' e-folds below its peak, which are infinite if it has never been present."""
    for i in range(len(depths)):
        species = trajectory.batch.species[i]
        peak = log_density(species, trajectory.window.peak[i])
        depth = max(peak - log_density(species, coordinate(trajectory, i)), 0.0)
        depths[i] = depth if peak > -math.inf else math.inf


@compiled
def _pass_saddle(rates: Floats, depths: Floats) -> tuple[float, int]:
    """Move the depths on, at these invasion rates, to the end of a stay. Returns its length, and who ends it."""
    stay, invader = math.inf, NONE
    for i in range(len(depths)):
        if rates[i] > 0 and depths[i] / rates[i] < stay:
            stay, invader = depths[i] / rates[i], i
    for i in range(len(depths)):
        depths[i] = 0.0 if math.isnan(rates[i]) or i == invader else depths[i] - rates[i] * stay
    return stay, invader


@compiled
def _saddle_of_loop(detector: HeteroclinicDetector, k: int) -> int:
    """The loop's slots in order, ending with the one at hand."""
    return detector.visited[(detector.visits - detector.length + k % detector.length) % len(detector.visited)]


@compiled
def _lengthening(detector: HeteroclinicDetector, equilibria: Equilibria, depths: Floats) -> float:
    """The factor by which the rounds lengthen in the long run.

    It is 0 if some stay does not end with the arrival of a species of the next saddle, or if another species gains.
    """
    change = detector.invasion
    factor = factor_before = 1.0
    for _ in range(_ROUNDS):
        # The depths are scaled so that the last round lasted 1. This round's duration is then its factor.
        for i in range(len(depths)):
            depths[i] /= factor
            change[i] = 0.0
        factor_before, factor = factor, 0.0
        for k in range(detector.length):
            rates = equilibria.invasion[_saddle_of_loop(detector, k)]
            stay, invader = _pass_saddle(rates, depths)
            if invader == NONE or not equilibria.points[_saddle_of_loop(detector, k + 1), invader] > 0:
                return 0.0
            factor += stay
            for i in range(len(depths)):
                change[i] += stay * rates[i]
    for i in range(len(depths)):
        change[i] /= factor
        if change[i] >= 0 and depths[i] < math.inf:
            return 0.0
    return min(factor_before, factor)


@compiled
def describe_loop(detector: HeteroclinicDetector, trajectory: Trajectory, found: Attractor) -> None:
    """Every species of the loop returns for ever, and so persists. Its means have no limit."""
    found.kind, found.evidence = HETEROCLINIC, VERIFIED
    found.slot = found.row = NONE
    found.family = False
    found.period = math.nan
    found.lyapunov = found.return_rate = math.nan
    read_state(trajectory, found.point)
    for j in range(len(found.mean)):
        found.mean[j] = math.nan
    for i in range(len(found.low)):
        species, runs_to = trajectory.batch.species[i], 0.0
        low, high = math.inf, -math.inf
        for k in range(detector.length):
            value = trajectory.cell.equilibria.points[_saddle_of_loop(detector, k), i]
            low, high = min(low, value), max(high, value)
            if math.isinf(value):
                runs_to += value
        found.invasion[i] = detector.invasion[i]
        found.persists[i] = math.isnan(detector.invasion[i])
        if species.counter:  # A counter has a limit if it runs at some saddle, and at none the other way.
            low = high = runs_to if runs_to != 0 else math.nan
            found.mean[i] = low
        elif found.persists[i]:
            high = max(high, value_of(species, trajectory.window.high[i]))
        else:
            found.mean[i] = 0.0
        found.low[i], found.high[i] = low, high
        found.log_low[i] = -math.inf if low == 0 else math.log(low)
