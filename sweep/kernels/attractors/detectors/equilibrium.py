"""Whether a trajectory is coming to rest, and where. These tests are made at the end of each window.

They are heuristics: a trajectory that is near a stable point and closing in is taken to be in its basin.
"""

import math

from sweep.kernels.attractors.attractor import EQUILIBRIUM, VERIFIED, Attractor
from sweep.kernels.attractors.catalogue import Catalogue
from sweep.kernels.attractors.cell import MARGINAL, NONE, STABLE, UNSTABLE, UNUSED
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import Trajectory, has_died, meets_event_before, note
from sweep.kernels.steppers.batch import is_lost, value_of
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Struct

# A trajectory within this relative distance of a stable point is taken to be in its basin.
NEAR_POINT = 3e-3
# Even a short way to the point may cross an event's level, so with triggered events it must come this near.
NEAR_POINT_WITH_TRIGGERS = 3e-6
# A trajectory that rests within this distance of an unstable equilibrium is resting on it.
_ON_UNSTABLE = 3e-3
# A species that the equilibrium lacks is as good as near once it is below this share of its own peak.
_NEAR_ZERO = 3e-4
# A counter is as good as near once it changes by less than this in a window, since its last value is a result.
_COUNTER_STOPPED = 1e-8
# Every other equilibrium must be this many times as far from the point as the trajectory is.
_CLEARANCE = 5.0
# The trajectory must come nearer in this many windows in a row.
_APPROACHING_WINDOWS = 3
# A point that is not listed may have unknown neighbours, so a trajectory must be stationary this near to it.
_NEAR_UNLISTED_POINT = 3e-4
# A trajectory that moves less than this in a window is near enough to a point for Newton's method.
_SLOW_MOTION = 1e-4
# A trajectory is at rest after this many stationary windows in a row.
_RESTING_WINDOWS = 2
# It is given up after this many, since what it rests on has then failed every test.
_MOST_RESTING_WINDOWS = 12

_APPROACH = rule(
    "approach",
    "It stayed within {1:.2g} of {0:equilibrium}, and came nearer or stood still in each of {2:.0f} windows. "
    f"The limit is {NEAR_POINT:g}, and no other equilibrium is near.",
)
_KNOWN_POINT = rule(
    "approach",
    f"It was stationary within {{0:.2g}} of a point that was verified before. The limit is {_NEAR_UNLISTED_POINT:g}.",
)
_STUCK = rule("given up", "It was stationary for {0:.0f} windows on something that was not shown to attract.")


class EquilibriumDetector(Struct):
    distance: float = math.inf  # The last window strayed this far from the nearest listed equilibrium.
    approaching_windows: int = 0  # In so many in a row it has come nearer to one that attracts.


@compiled
def forget_approach(detector: EquilibriumDetector) -> None:
    detector.distance = math.inf
    detector.approaching_windows = 0


@compiled
def approached_equilibrium(detector: EquilibriumDetector, trajectory: Trajectory) -> int:
    """Take in the window that has just closed. Returns the slot of the listed equilibrium reached, or NONE."""
    window, stability = trajectory.window, trajectory.cell.equilibria.stability
    slot, distance = nearest_equilibrium(trajectory, window.low, window.high)
    distance_before, detector.distance = detector.distance, distance
    if not attracts_from(trajectory, slot, distance):
        detector.approaching_windows = 0
        return NONE
    # At rest on a stable point the distance is only the steps' error, which need not shrink.
    if distance <= distance_before or (window.stationary_windows > 0 and stability[slot] == STABLE):
        detector.approaching_windows += 1
    else:
        detector.approaching_windows = 0
    if detector.approaching_windows < _APPROACHING_WINDOWS:
        return NONE
    if trajectory.settings.has_triggers and not distance < NEAR_POINT_WITH_TRIGGERS:
        return NONE
    note(trajectory, _APPROACH, slot, distance, detector.approaching_windows)
    return slot


@compiled
def approached_unlisted_point(trajectory: Trajectory, catalogue: Catalogue) -> int:
    """The number of a verified point that the cell's list lacks and at which the trajectory rests, or NONE."""
    window = trajectory.window
    if trajectory.on_other_level_set or not window.stationary_windows:
        return NONE
    for number in range(catalogue.count):
        known = catalogue.attractors[number]
        if known.kind == EQUILIBRIUM and known.evidence == VERIFIED and known.slot == NONE:
            distance = _distance_from_point(trajectory, known.mean, window.low, window.high)
            if distance < _NEAR_UNLISTED_POINT and has_species_of(trajectory, known):
                note(trajectory, _KNOWN_POINT, distance)
                return number
    return NONE


@compiled
def suggests_point(detector: EquilibriumDetector, trajectory: Trajectory) -> bool:
    """Whether it has nearly stopped, and not beside a listed equilibrium that will take it."""
    window = trajectory.window
    if detector.approaching_windows or window.triggers or trajectory.cell.forcing_period > 0:
        return False
    return not window.motion > _SLOW_MOTION


@compiled
def is_at_rest(detector: EquilibriumDetector, trajectory: Trajectory) -> bool:
    """Whether it has stopped, and not beside a listed equilibrium that will take it."""
    window = trajectory.window
    if detector.approaching_windows or window.still_sinking:
        return False
    return window.stationary_windows >= _RESTING_WINDOWS


@compiled
def is_stuck(trajectory: Trajectory) -> bool:
    window = trajectory.window
    if window.stationary_windows < _MOST_RESTING_WINDOWS or window.still_sinking:
        return False
    note(trajectory, _STUCK, window.stationary_windows)
    return True


@compiled
def unstable_equilibrium_at_hand(trajectory: Trajectory) -> int:
    """The slot of a listed equilibrium that the trajectory is near, and that a disturbance would make it leave."""
    window = trajectory.window
    slot, distance = nearest_equilibrium(trajectory, window.low, window.high)
    if not (distance < _ON_UNSTABLE and trajectory.cell.equilibria.stability[slot] == UNSTABLE):
        return NONE
    for i in range(len(window.unit)):
        if window.negligible[i] and has_died(trajectory, i) and not trajectory.batch.species[i].counter:
            return NONE  # The instability may be an invasion, and the dead cannot invade.
    return slot


@compiled
def nearest_equilibrium(trajectory: Trajectory, low: Floats, high: Floats) -> tuple[int, float]:
    """The slot of the equilibrium nearest to a box of coordinates, and its distance; (NONE, inf) if there is none."""
    equilibria = trajectory.cell.equilibria
    nearest, least = NONE, math.inf
    if trajectory.on_other_level_set:  # The list is for the first member's conserved totals.
        return nearest, least
    for slot in range(len(equilibria.points)):
        if equilibria.stability[slot] != UNUSED:
            distance = _distance_from_point(trajectory, equilibria.points[slot], low, high)
            if distance < least:
                nearest, least = slot, distance
    return nearest, least


@compiled
def attracts_from(trajectory: Trajectory, slot: int, distance: float) -> bool:
    """Whether a listed equilibrium is near, not unstable, and well clear of any other that the orbit might go to."""
    equilibria, species = trajectory.cell.equilibria, trajectory.batch.species
    if not (distance < NEAR_POINT and equilibria.stability[slot] in (STABLE, MARGINAL)):
        return False
    point = equilibria.points[slot]
    if trajectory.settings.has_triggers and meets_event_before(trajectory, point):
        return False
    for other in range(len(equilibria.points)):
        gap = 0.0
        for i in range(len(species)):
            if not species[i].counter:  # The gap to an empty slot stays NaN, since `max` keeps its first argument.
                gap = max(abs(equilibria.points[other, i] - point[i]) / _size(trajectory, i, point[i]), gap)
        if other != slot and gap < _CLEARANCE * distance:
            return False
    return True


@compiled
def has_species_of(trajectory: Trajectory, attractor: Attractor) -> bool:
    """Whether the trajectory has all the attractor's species, and has lost the others for good."""
    window = trajectory.window
    if attractor.on_other_level_set:
        return False
    for i in range(len(attractor.persists)):
        if trajectory.batch.species[i].counter:
            continue
        if attractor.persists[i]:
            if window.negligible[i] or window.underflowed[i]:
                return False
        elif not (window.negligible[i] and (attractor.invasion[i] < 0 or has_died(trajectory, i))):
            return False
    return True


@compiled
def _distance_from_point(trajectory: Trajectory, point: Floats, low: Floats, high: Floats) -> float:
    """How far a box of coordinates strays from a point's values. Any distance of 1 or more is only a lower bound."""
    batch, largest = trajectory.batch, 0.0
    for row in range(len(low)):
        i = row % len(batch.species)
        species, value = batch.species[i], point[i]
        if species.counter:
            change = (high[row] - low[row]) / trajectory.window.unit[i]
            gap = 0.0 if math.isinf(value) else change * NEAR_POINT / _COUNTER_STOPPED
        elif value == 0 and batch.threshold and not species.signed:  # The time of its death is a result.
            gap = 0.0 if is_lost(species, high[row]) else math.inf
        else:
            gap = max(value_of(species, high[row]) - value, value - value_of(species, low[row]))
            gap /= _size(trajectory, i, value)
        largest = max(largest, gap)
        if largest >= 1:
            break
    return largest


@compiled
def _size(trajectory: Trajectory, i: int, value: float) -> float:
    """What a species' distance from an equilibrium's value is relative to."""
    species = trajectory.batch.species[i]
    if species.signed:
        return trajectory.window.unit[i]
    if value != 0:
        return value
    return max(value_of(species, trajectory.window.peak[i]) * _NEAR_ZERO / NEAR_POINT, 1e-300)
