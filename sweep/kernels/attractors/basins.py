"""Whether a member is in the basin of an attractor that is already known. `traps` and `funnels` tell too."""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.catalogue import CYCLE, EQUILIBRIUM, VERIFIED, reach_listed
from sweep.kernels.attractors.records import MARGINAL, STABLE, UNUSED, Attractor, Member, Search
from sweep.kernels.attractors.returns import distance, earlier, earlier_time
from sweep.kernels.attractors.windows import read_state
from sweep.kernels.steppers.advance import GOING
from sweep.kernels.steppers.batch import conditions_at, coordinate_of, is_lost, value_of
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Floats


@compiled
def approached_point(search: Search, member: Member) -> int:
    """It has stayed near a listed equilibrium that is not unstable, and has come nearer in each of the last windows."""
    window, stability = member.window, search.cells.stability[member.cell]
    slot, least = nearest_listed(search, member, window.low, window.high)
    attracting = attracts(search, member, slot, least)
    nearer = least <= window.deviation or (window.calm > 0 and stability[max(slot, 0)] == STABLE)
    window.closing, window.deviation = window.closing + 1 if attracting and nearer else 0, least
    # An event's level may lie in the last of the way.
    if window.closing >= tol.CLOSING_WINDOWS and (least < tol.CALM or not search.triggered):
        return reach_listed(search, member, slot)
    for number in range(0 if member.aside or not window.calm else member.known):
        point = member.catalogue[number]
        unlisted = point.kind == EQUILIBRIUM and point.evidence == VERIFIED and point.listed < 0
        near = unlisted and deviation(search, member, point.mean, window.low, window.high) < tol.NEAR_ZERO
        if near and _lacks_the_same(search, member, point):
            return number
    return GOING


@compiled
def nearest_listed(search: Search, member: Member, low: Floats, high: Floats) -> tuple[int, float]:
    best, least = -1, math.inf
    for slot in range(0 if member.aside else search.cells.stability.shape[1]):
        if search.cells.stability[member.cell, slot] != UNUSED:
            gap = deviation(search, member, search.cells.equilibria[member.cell, slot], low, high)
            if gap < least:
                best, least = slot, gap
    return best, least


@compiled
def deviation(search: Search, member: Member, point: Floats, low: Floats, high: Floats) -> float:
    """How far a range of coordinates strays from a point's values."""
    batch, window, largest = search.integrator.batch, member.window, 0.0
    n = len(window.unit)
    for row in range(len(low)):
        species, value, size = batch.species[row % n], point[row % n], _size(search, member, row % n, point[row % n])
        if species.counter:  # if it stops, its last value is a result
            gap = 0.0 if math.isinf(value) else (high[row] - low[row]) / window.unit[row % n] * tol.NEAR / tol.TALLIED
        elif value == 0 and batch.threshold and not species.signed:  # as is the time of a death
            gap = 0.0 if is_lost(species, high[row]) else math.inf
        else:
            gap = max(value_of(species, high[row]) - value, value - value_of(species, low[row])) / size
        largest = max(largest, gap)
        if largest >= 1:
            break
    return largest


@compiled
def _size(search: Search, member: Member, i: int, value: float) -> float:
    species = search.integrator.batch.species[i]
    if species.signed:
        return member.window.unit[i]
    return value or max(value_of(species, member.window.peak[i]) * tol.NEAR_ZERO / tol.NEAR, 1e-300)


@compiled
def attracts(search: Search, member: Member, slot: int, radius: float) -> bool:
    """Whether a listed equilibrium is near, not unstable, and well clear of any other that the orbit might go to."""
    if not (radius < tol.NEAR and search.cells.stability[member.cell, slot] in (STABLE, MARGINAL)):
        return False
    points, species = search.cells.equilibria[member.cell], search.integrator.batch.species
    if search.triggered and is_short_of_level(search, member, points[slot]):
        return False
    for other in range(len(points)):
        gap = 0.0
        for i in range(len(species)):
            apart = abs(points[other, i] - points[slot, i]) / _size(search, member, i, points[slot, i])
            gap = gap if species[i].counter else max(apart, gap)  # NaN for an empty slot
        if other != slot and gap < tol.CLEARANCE * radius:
            return False
    return True


@compiled
def is_short_of_level(search: Search, member: Member, values: Floats) -> bool:
    """Whether an event's condition has yet to become true on the way to these values. A NaN is the member's own."""
    batch, y = search.integrator.batch, scratch(len(values))
    read_state(search, member.lane, y)
    holding = conditions_at(batch, member.lane, y)
    for i in range(len(y)):
        species = batch.species[i]
        if not (math.isnan(values[i]) or species.counter or is_lost(species, y[i])):
            value = values[i] if species.signed else max(values[i], species.error_floor)  # it never gets to zero
            y[i] = coordinate_of(species, value)
    return conditions_at(batch, member.lane, y) & ~holding != 0


@compiled
def awaits_event(search: Search, member: Member) -> bool:
    """Whether the species that are fading will set off an event, however rare they must be for that."""
    values = scratch(len(member.window.faded))
    for i in range(len(values)):
        values[i] = 0.0 if member.window.faded[i] else math.nan
    return is_short_of_level(search, member, values)


@compiled
def _lacks_the_same(search: Search, member: Member, attractor: Attractor) -> bool:
    """Whether the member has all the attractor's species, and has lost the others for good."""
    batch, alike = search.integrator.batch, not attractor.aside
    for i in range(len(attractor.persists)):
        if attractor.persists[i]:
            alike &= batch.species[i].counter or not (member.window.faded[i] or member.window.lost[i])
        elif not batch.species[i].counter:
            excluded = attractor.invasion[i] < 0 or batch.died[i, member.lane] >= 0
            alike &= excluded and member.window.faded[i] > 0
    return alike


@compiled
def approached_cycle(search: Search, member: Member) -> int:
    """Its returns are near a known cycle's, a period apart, and close in at least half as fast as its exponent says."""
    returns = member.returns
    for number in range(0 if member.aside else member.known):
        cycle = member.catalogue[number]
        if (
            cycle.kind == CYCLE
            and cycle.row == returns.row
            and cycle.level == returns.level
            and returns.count > cycle.lag
        ):
            gap, near = distance(member, earlier(member, 0), cycle.point), tol.NEAR * min(cycle.swing, 1.0)
            if gap < near:
                before = distance(member, earlier(member, cycle.lag), cycle.point)
                pace = max(math.exp(-0.5 * cycle.return_rate * cycle.period), 0.5) if cycle.return_rate > 0 else 1.0
                late = abs((earlier_time(member, 0) - earlier_time(member, cycle.lag)) / cycle.period - 1)
                closing = gap - tol.NOISE * search.tolerance < pace * before and before < tol.CLEARANCE**2 * near
                if closing and late < tol.ON_SCHEDULE and _lacks_the_same(search, member, cycle):
                    return number
    return GOING
