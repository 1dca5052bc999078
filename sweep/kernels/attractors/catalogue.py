"""The attractors that a cell has found so far, and whether a new one is among them.

Matching is a heuristic: it compares kinds, species, periods, means and extremes.
"""

import math

import numpy as np

from sweep.flags import Outcome
from sweep.kernels.attractors.attractor import (
    CYCLE,
    HETEROCLINIC,
    OBSERVED,
    Attractor,
    blend,
    copy_attractor,
    is_aperiodic,
)
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.trajectory import Trajectory, distance_to_returns
from sweep.native.dialect import compiled
from sweep.native.memory import Copies, Ints, Struct

UNLISTED = int(Outcome.UNLISTED)

# Two points, or two cycles, are the same if their means and extremes differ by less than this share of their range.
_SAME_POINT = 1e-3
_SAME_CYCLE = 1e-2
# A point has no range, so this share of the values themselves is allowed too.
_SAME_VALUE = 1e-4
# A signed state at zero has no size either, so it is given this share of the largest species' size.
_SIZE_AT_ZERO = 1e-3
# Noise can make an orbit close only after several periods, so two periods may be this near to any whole ratio.
_WHOLE_RATIO = 1e-3
# A period that is longer by this factor belongs to a subharmonic, which has a ratio of 1.5 or more.
_SUBHARMONIC_RATIO = 1.4

# Aperiodic attractors are finite samples, so their means may differ by this share of their range.
_SAME_APERIODIC_MEAN = 0.15
# If their extremes or their returns are unlike, their means may differ only by this share.
_SAME_MEAN_IF_UNLIKE = 0.02
# Their extremes are unlike if they differ by this share.
_UNLIKE_EXTREMES = 0.25
# The tori of a conservative model share their means. So if the returns keep apart, extremes may differ only by this.
_SAME_EXTREMES_IF_APART = 0.1


class Funnel(Struct):
    """For two species: the stretch of a Poincare section that a spiral has covered, in the other one's coordinate."""

    centre: int = NONE  # The spiral winds round the equilibrium in this slot. NONE means that there is no spiral.
    row: int = 0
    level: float = 0.0
    low: float = 0.0
    high: float = 0.0


class Catalogue(Struct):
    count: int = 0
    overflow: bool = False  # An attractor was found for which there was no room.

    # These are by the attractor's number.
    attractors: list[Attractor]
    members: Ints  # So many members have reached it.
    pooled: Ints  # Its extremes also cover those of members on other level sets.
    funnels: list[Funnel]


def blank_catalogue(pattern: Attractor, capacity: int) -> Catalogue:
    return Catalogue(
        attractors=Copies(pattern, capacity),
        members=np.zeros(capacity, np.int64),
        pooled=np.zeros(capacity, np.int64),
        funnels=Copies(Funnel(), capacity),
    )


@compiled
def copy_funnel(into: Funnel, other: Funnel) -> None:
    into.centre = other.centre
    into.row, into.level = other.row, other.level
    into.low, into.high = other.low, other.high


@compiled
def copy_catalogue(into: Catalogue, other: Catalogue) -> None:
    into.count, into.overflow = other.count, other.overflow
    for number in range(other.count):
        copy_attractor(into.attractors[number], other.attractors[number])
        into.members[number] = other.members[number]
        into.pooled[number] = other.pooled[number]
        copy_funnel(into.funnels[number], other.funnels[number])


@compiled
def number_of_listed(catalogue: Catalogue, slot: int) -> int:
    for number in range(catalogue.count):
        if catalogue.attractors[number].slot == slot:
            return number
    return NONE


@compiled
def look_up(catalogue: Catalogue, found: Attractor, trajectory: Trajectory) -> int:
    """The number of the attractor that this one is, or NONE. The trajectory is the one on which it was found."""
    for number in range(catalogue.count):
        if _is_same(catalogue.attractors[number], catalogue.pooled[number] > 0, found, trajectory):
            return number
    return NONE


@compiled
def add_new(catalogue: Catalogue, found: Attractor) -> int:
    """Its number, or UNLISTED if there is no room."""
    number = catalogue.count
    if number == len(catalogue.attractors):
        catalogue.overflow = True
        return UNLISTED
    catalogue.count += 1
    copy_attractor(catalogue.attractors[number], found)
    catalogue.members[number] = catalogue.pooled[number] = 0
    catalogue.funnels[number].centre = NONE
    return number


@compiled
def enter(catalogue: Catalogue, found: Attractor, trajectory: Trajectory, by_probe: bool) -> int:
    """Add an attractor, or merge it with the one that it is. Returns its number, or UNLISTED."""
    number = look_up(catalogue, found, trajectory)
    if number == NONE:
        return add_new(catalogue, found)
    known = catalogue.attractors[number]
    if found.family or known.family or found.on_other_level_set:
        if not (by_probe and known.family):  # A probe is no part of a family's average.
            blend(known, found, 1 / (catalogue.members[number] + 1))
        known.family |= found.family
    elif not catalogue.pooled[number] and _is_better_account(found, known):
        for i in range(len(found.low)):
            if trajectory.batch.species[i].counter and math.isnan(found.mean[i]):  # Members brought these values.
                found.low[i], found.log_low[i] = known.low[i], known.log_low[i]
                found.high[i], found.mean[i] = known.high[i], known.mean[i]
        copy_attractor(known, found)
    return number


@compiled
def _is_better_account(found: Attractor, known: Attractor) -> bool:
    """Whether it is a listed equilibrium, has firmer evidence, or closes in fewer turns."""
    return found.slot != NONE or found.evidence < known.evidence or found.period < known.period / _SUBHARMONIC_RATIO


@compiled
def _is_alike(a: Attractor, b: Attractor) -> bool:
    """Whether they could be one attractor at two totals, or two of one family."""
    for i in range(len(a.low)):
        if a.persists[i] != b.persists[i]:
            return False
    if a.family or b.family:  # A marginal equilibrium may be the family's centre.
        return (a.family or (a.slot != NONE and a.evidence == OBSERVED)) and (b.family or b.evidence == OBSERVED)
    return a.kind == b.kind or (is_aperiodic(a) and is_aperiodic(b))


@compiled
def _period_ratio(a: Attractor, b: Attractor) -> float:
    """The longer period over the shorter. It is NaN unless both have one, and so passes every test of being large."""
    return max(a.period / b.period, b.period / a.period)


@compiled
def is_same_branch(a: Attractor, b: Attractor) -> bool:
    """Whether attractors on two level sets count as one."""
    return _is_alike(a, b) and (a.family or not _period_ratio(a, b) > _SUBHARMONIC_RATIO)


@compiled
def _is_same(known: Attractor, pooled: bool, found: Attractor, trajectory: Trajectory) -> bool:
    if known.on_other_level_set or found.on_other_level_set:
        return known.on_other_level_set and found.on_other_level_set and is_same_branch(known, found)
    if not _is_alike(known, found):
        return False
    if known.family or found.family or known.kind == HETEROCLINIC:
        return True
    if known.slot != NONE and found.slot != NONE:
        return known.slot == found.slot
    ratio = _period_ratio(known, found)
    if abs(ratio - math.floor(ratio + 0.5)) > _WHOLE_RATIO:
        return False
    return _has_same_measures(known, pooled, found, trajectory)


@compiled
def _has_same_measures(known: Attractor, pooled: bool, found: Attractor, trajectory: Trajectory) -> bool:
    species, apart = trajectory.batch.species, _returns_keep_apart(known, found, trajectory)
    largest = 0.0
    for i in range(len(species)):
        if not species[i].counter:
            largest = max(largest, -known.low[i], known.high[i])
    for i in range(len(species)):
        if species[i].counter:
            continue
        extent = max(known.high[i], found.high[i]) - min(known.low[i], found.low[i])
        mean_gap = abs(known.mean[i] - found.mean[i])
        extreme_gap = 0.0 if pooled else max(abs(known.high[i] - found.high[i]), abs(known.low[i] - found.low[i]))
        size = known.high[i] if known.low[i] > 0 else max(-known.low[i], known.high[i]) + _SIZE_AT_ZERO * largest
        slack = _SAME_VALUE * size
        if is_aperiodic(known):
            alike = extreme_gap < _UNLIKE_EXTREMES * extent and not apart
            if mean_gap > (_SAME_APERIODIC_MEAN if alike else _SAME_MEAN_IF_UNLIKE) * extent + slack:
                return False
            if apart and extreme_gap > _SAME_EXTREMES_IF_APART * extent + slack:
                return False
        elif max(mean_gap, extreme_gap) > (_SAME_CYCLE if known.kind == CYCLE else _SAME_POINT) * extent + slack:
            return False
    return True


@compiled
def _returns_keep_apart(known: Attractor, found: Attractor, trajectory: Trajectory) -> bool:
    """Whether an aperiodic trajectory's returns keep well away from every one in the known attractor's sample."""
    if not (is_aperiodic(found) and found.row == known.row and found.level == known.level):
        return False
    least = math.inf
    for k in range(len(known.sample)):
        least = min(least, distance_to_returns(trajectory, known.sample[k], found.lag))
    return least > 2 * found.spacing
