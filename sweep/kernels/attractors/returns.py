"""The ring of returns to the section, and the choice of section."""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.records import Member, Search
from sweep.kernels.attractors.windows import fold
from sweep.kernels.steppers.batch import coordinate_of, is_lost, log_density
from sweep.kernels.steppers.history import recall
from sweep.kernels.steppers.polynomial import value_at
from sweep.native.dialect import compiled, lowest_bit
from sweep.native.memory import Floats


@compiled
def _place(member: Member, lag: int) -> int:
    return (member.returns.count - 1 - lag) & (len(member.returns.times) - 1)


@compiled
def earlier(member: Member, lag: int) -> Floats:
    return member.returns.points[_place(member, lag)]


@compiled
def earlier_time(member: Member, lag: int) -> float:
    return member.returns.times[_place(member, lag)]


@compiled
def add_return(search: Search, member: Member, s: float) -> None:
    """At time s of the last step."""
    returns, window, batch, lane = member.returns, member.window, search.integrator.batch, member.lane
    fold(search, member)
    returns.count, returns.total, returns.last_steps = returns.count + 1, returns.total + 1, batch.steps[lane]
    slot, swing = _place(member, 0), 0.0
    for i in range(len(window.unit)):
        species, high = batch.species[i], returns.turn_high[i]
        if window.faded[i] and not species.counter and not is_lost(species, high):
            window.faded[i] = log_density(species, high) < log_density(species, window.peak[i]) - tol.SUNK
        size = window.unit[i] if species.logarithmic or species.signed else high
        swing = swing if window.faded[i] else max(swing, (high - returns.turn_low[i]) / size)
    returns.times[slot], returns.swings[slot] = batch.began[lane] + s, swing
    for row in range(len(batch.y)):
        whole = s >= batch.h[lane]
        returns.points[slot, row] = batch.y[row, lane] if whole else value_at(batch.polynomial[row], lane, s)
    _add_past(search, member, slot)


@compiled
def begin_turn(member: Member) -> None:
    for i in range(len(member.returns.turn_low)):
        member.returns.turn_low[i], member.returns.turn_high[i] = math.inf, -math.inf


@compiled
def _add_past(search: Search, member: Member, slot: int) -> None:
    """Each delayed species at moments over its longest delay."""
    history, lane, n = search.integrator.batch.history, member.lane, len(member.window.unit)
    point, ring = member.returns.points[slot], history.ring[member.lane]
    for lag in range(len(history.lagged)):
        delay, longest = history.delays[lag, lane], True
        for other in range(len(history.lagged)):
            longest &= history.lagged[other] != history.lagged[lag] or history.delays[other, lane] <= delay
        for k in range(1, len(point) // n if longest else 0):
            time = member.returns.times[slot] - delay * k / (len(point) // n - 0.9)
            point[k * n + history.lagged[lag]] = recall(history, ring, lag, time, history.count[ring])


@compiled
def distance(member: Member, a: Floats, b: Floats) -> float:
    """The largest relative difference among the species that matter."""
    window, n, largest = member.window, len(member.window.unit), 0.0
    for i in range(n):
        for row in range(i, 0 if window.faded[i] else len(a), n):
            largest = max(largest, abs(a[row] - b[row]) / window.unit[i])
    return largest


@compiled
def best_lag(member: Member, noise: float) -> tuple[int, float]:
    """The number of returns after which the orbit comes nearest to closing, and the gap that is left."""
    best, least, now = 1, math.inf, earlier(member, 0)
    for tried in range(1, tol.LONGEST_LAG + 2):
        lag = tried if tried <= tol.LONGEST_LAG else member.returns.long_lag
        if not 0 < lag < member.returns.count:
            break
        gap = distance(member, now, earlier(member, lag))
        if gap < noise:
            return lag, gap
        if gap * lag < least * best:
            best, least = lag, gap
    return best, least


@compiled
def swing(member: Member, lag: int) -> float:
    """Of the liveliest species, in any of the last turns."""
    largest = 0.0
    for back in range(lag):
        largest = max(largest, member.returns.swings[_place(member, back)])
    return largest


@compiled
def nearest_lately(member: Member, point: Floats, lag: int) -> float:
    least = math.inf
    for back in range(min(lag, member.returns.count)):
        least = min(least, distance(member, point, earlier(member, back)))
    return least


@compiled
def set_section(member: Member, row: int, level: float) -> None:
    """Also forgets the returns so far."""
    returns = member.returns
    returns.row, returns.level, member.spiral.centre = row, level, -1
    returns.count = returns.closed = returns.long_lag = 0


@compiled
def choose_section(search: Search, member: Member) -> None:
    """Keep a section that is being crossed. A new one goes through the middle of a lively species' range, unless the
    orbit passes one that other members would use too: that of a known attractor, or through the cell's focus.

    A triggered event is a better section than any level, which the orbit may only jump across.
    """
    returns, window, n = member.returns, member.window, len(member.window.unit)
    row, most, event = -1, tol.CALM, returns.row - len(window.low)
    crossed = returns.count > 0 and 2 * returns.last_steps > window.opened_steps
    partial = crossed and returns.last_steps < window.opened_steps  # this window is only part of a turn
    if window.triggers and search.cells.period[member.cell] == 0:
        if not (event >= 0 and (window.triggers >> event & 1 or partial)):
            set_section(member, len(window.low) + lowest_bit(window.triggers), 0.0)
        return
    for other in range(0 if search.cells.period[member.cell] > 0 else len(window.low)):
        if _liveliness(search, member, other) > 2 * most:
            row, most = other, _liveliness(search, member, other)
    if row < 0:
        return
    if crossed and (partial or tol.LIVELIER * _liveliness(search, member, returns.row) > most):
        return
    level, focus = 0.5 * (window.low[row] + window.high[row]), search.cells.focus[member.cell]
    for number in range(-1 if focus >= 0 else 0, member.known):
        shared, height = member.catalogue[max(number, 0)].row, member.catalogue[max(number, 0)].level
        if number < 0:
            centre = search.cells.equilibria[member.cell, focus, row % n]
            shared, height = row, coordinate_of(search.integrator.batch.species[row % n], centre)
        lively = 0 <= shared < len(window.low) and tol.LIVELIER * _liveliness(search, member, shared) > most
        if lively and window.low[shared] < height < window.high[shared]:
            row, level = shared, height
    if row != returns.row or level != returns.level:
        set_section(member, row, level)


@compiled
def _liveliness(search: Search, member: Member, row: int) -> float:
    """How far it went to and fro. A species far below its peak counts for less, as it may be drifting."""
    window, i = member.window, row % len(member.window.unit)
    species, low, high = search.integrator.batch.species[i], window.low[row], window.high[row]
    extra = high - low - abs(search.integrator.batch.y[row, member.lane] - window.first[row])
    if window.faded[i]:
        return 0.0
    if species.logarithmic:
        return min(extra / window.unit[i], 1.0) * math.exp(0.5 * (high - window.peak[i]))
    return extra / window.unit[i] if species.signed else extra / math.sqrt(high * window.peak[i] + 1e-300)
