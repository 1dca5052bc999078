"""Choosing a trajectory's Poincare section, and keeping its returns to it."""

import math

from sweep.kernels.attractors.catalogue import Catalogue
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.trajectory import (
    LEAST_MOTION,
    Returns,
    Trajectory,
    coordinate,
    current_time,
    has_event_section,
    ring_index,
    steps_taken,
)
from sweep.kernels.attractors.windows import take_in_recent_range
from sweep.kernels.steppers.advance import ON_TIME
from sweep.kernels.steppers.batch import coordinate_of, is_lost, log_density
from sweep.kernels.steppers.history import recall
from sweep.kernels.steppers.polynomial import rise_through, value_at
from sweep.kernels.tolerances import NEGLIGIBLE_DEPTH
from sweep.native.dialect import compiled, lowest_bit

# A change of section loses the returns so far, so a section serves until another row is this many times as active.
_SECTION_PREFERENCE = 100.0
# A section is moved if it lies this share of the range from the mean, where it may only graze the attractor.
_OFF_CENTRE = 0.4


@compiled
def take_return(trajectory: Trajectory, crossed: bool) -> bool:
    """Record the return in the last step, if there was one. `crossed` says that its level or its event was met."""
    batch, returns, lane = trajectory.batch, trajectory.returns, trajectory.lane
    t, period = current_time(trajectory), trajectory.cell.forcing_period
    offset = math.nan
    if period > 0 and t >= returns.next_period * period * ON_TIME:
        returns.next_period = math.floor(t / period + 0.5) + 1.0
        offset = batch.h[lane]
    elif crossed and has_event_section(trajectory):
        offset = batch.h[lane]
    elif crossed:
        end = batch.before[returns.row, lane]
        offset = rise_through(batch.polynomial[returns.row], lane, returns.level, batch.h[lane], end)
    if not (offset >= 0 and t >= trajectory.cell.settled):
        return False
    _add_return(trajectory, offset)
    return True


@compiled
def _add_return(trajectory: Trajectory, offset: float) -> None:
    """The return is at this time from the beginning of the last step."""
    batch, returns, lane = trajectory.batch, trajectory.returns, trajectory.lane
    take_in_recent_range(trajectory)
    returns.count += 1
    returns.total += 1
    returns.last_steps = steps_taken(trajectory)
    index = ring_index(returns, 0)
    returns.times[index] = batch.began[lane] + offset
    returns.amplitudes[index] = _close_turn(trajectory)
    for row in range(len(batch.y)):
        if offset >= batch.h[lane]:
            returns.points[index, row] = coordinate(trajectory, row)
        else:
            returns.points[index, row] = value_at(batch.polynomial[row], lane, offset)
    _add_past(trajectory, index)


@compiled
def _close_turn(trajectory: Trajectory) -> float:
    """The turn's amplitude. A negligible species that has come back up counts again from here on."""
    window, returns, largest = trajectory.window, trajectory.returns, 0.0
    for i in range(len(window.unit)):
        species, high = trajectory.batch.species[i], returns.turn_high[i]
        if window.negligible[i] and not species.counter and not is_lost(species, high):
            window.negligible[i] = log_density(species, high) < log_density(species, window.peak[i]) - NEGLIGIBLE_DEPTH
        if not window.negligible[i]:
            size = window.unit[i] if species.logarithmic or species.signed else high
            largest = max(largest, (high - returns.turn_low[i]) / size)
    return largest


@compiled
def begin_turn(returns: Returns) -> None:
    for i in range(len(returns.turn_low)):
        returns.turn_low[i], returns.turn_high[i] = math.inf, -math.inf


@compiled
def _add_past(trajectory: Trajectory, index: int) -> None:
    """With delays the state is a function, so a return also holds each delayed species over its longest delay."""
    history, lane = trajectory.batch.history, trajectory.lane
    point, n = trajectory.returns.points[index], len(trajectory.window.unit)
    for lag in range(len(history.lagged)):
        delay, longest = history.delays[lag, lane], True
        for other in range(len(history.lagged)):
            longest &= history.lagged[other] != history.lagged[lag] or history.delays[other, lane] <= delay
        if longest:
            ring, moments = history.ring[lane], len(point) // n
            for k in range(1, moments):
                time = trajectory.returns.times[index] - delay * k / (moments - 0.9)
                point[k * n + history.lagged[lag]] = recall(history, ring, lag, time, history.count[ring])


@compiled
def inherited_section(catalogue: Catalogue) -> tuple[int, float]:
    """The row and level with which a member starts: those of the latest attractor or funnel that has any.

    Otherwise it starts with none, since most members are decided before a section is worth its cost.
    """
    row, level = NONE, 0.0
    for number in range(catalogue.count):
        known, funnel = catalogue.attractors[number], catalogue.funnels[number]
        if funnel.centre != NONE:
            row, level = funnel.row, funnel.level
        elif known.row != NONE:
            row, level = known.row, known.level
    return row, level


@compiled
def best_section(trajectory: Trajectory, catalogue: Catalogue) -> tuple[int, float]:
    """The row and level to use after the window that has just closed. They are the present ones if those serve."""
    returns, window = trajectory.returns, trajectory.window
    if trajectory.cell.forcing_period > 0:  # The forcing's periods are the section.
        return returns.row, returns.level
    rows = len(window.low)
    crossed = returns.count > 0 and 2 * returns.last_steps > window.start_steps
    within_a_turn = crossed and returns.last_steps < window.start_steps

    if window.triggers:  # An event is a better section than any level, which the orbit may only jump across.
        if has_event_section(trajectory) and (within_a_turn or (window.triggers >> (returns.row - rows)) & 1 > 0):
            return returns.row, returns.level
        return rows + lowest_bit(window.triggers), 0.0

    row, most = NONE, LEAST_MOTION
    for other in range(rows):
        activity = _activity(trajectory, other)
        if activity > 2 * most:
            row, most = other, activity
    if row == NONE or within_a_turn:
        return returns.row, returns.level
    if crossed and not has_event_section(trajectory) and _is_active(trajectory, returns.row, most):
        return returns.row, returns.level
    return _shared_section(trajectory, catalogue, row, most)


@compiled
def _shared_section(trajectory: Trajectory, catalogue: Catalogue, row: int, most: float) -> tuple[int, float]:
    """The middle of the most active row's range, unless the orbit passes a section that other members would use too.

    Those are the section of a known attractor, and that through the cell's focus.
    """
    window, equilibria = trajectory.window, trajectory.cell.equilibria
    level = 0.5 * (window.low[row] + window.high[row])
    if equilibria.focus != NONE:
        i = row % len(window.unit)
        centre = coordinate_of(trajectory.batch.species[i], equilibria.points[equilibria.focus, i])
        if window.low[row] < centre < window.high[row]:
            level = centre
    for number in range(catalogue.count):
        known = catalogue.attractors[number]
        usable = 0 <= known.row < len(window.low) and _is_active(trajectory, known.row, most)
        if usable and window.low[known.row] < known.level < window.high[known.row]:
            row, level = known.row, known.level
    return row, level


@compiled
def _is_active(trajectory: Trajectory, row: int, most: float) -> bool:
    return _SECTION_PREFERENCE * _activity(trajectory, row) > most


@compiled
def _activity(trajectory: Trajectory, row: int) -> float:
    """How far a row went to and fro in the window. One far below its peak counts for less, as it may be drifting."""
    window = trajectory.window
    i = row % len(window.unit)
    if window.negligible[i]:
        return 0.0
    species, high = trajectory.batch.species[i], window.high[row]
    retraced = high - window.low[row] - abs(coordinate(trajectory, row) - window.start_state[row])
    if species.logarithmic:
        return min(retraced / window.unit[i], 1.0) * math.exp(0.5 * (high - window.peak[i]))
    if species.signed:
        return retraced / window.unit[i]
    return retraced / math.sqrt(high * window.peak[i] + 1e-300)


@compiled
def central_level(trajectory: Trajectory) -> float:
    """The mean of the section's row while averages have been taken, if the level is far from it; otherwise NaN."""
    averages, batch, lane = trajectory.averages, trajectory.batch, trajectory.lane
    row = trajectory.returns.row
    if not 0 <= row < len(batch.y) or batch.places > 1:
        return math.nan
    level = coordinate_of(batch.species[row], averages.integrals[row, lane] / averages.duration[lane])
    extent = averages.most[row, lane] - averages.least[row, lane]
    return level if abs(level - trajectory.returns.level) > _OFF_CENTRE * extent else math.nan
