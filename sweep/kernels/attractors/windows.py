"""Keeping a trajectory's window: how much it moves, which species are negligible, and when it is next reviewed."""

import math

from sweep.kernels.attractors.trajectory import (
    LEAST_MOTION,
    Trajectory,
    coordinate,
    current_time,
    has_died,
    steps_taken,
)
from sweep.kernels.steppers.batch import is_lost, log_density
from sweep.kernels.steppers.history import longest_delay
from sweep.kernels.tolerances import NEGLIGIBLE_DEPTH
from sweep.native.dialect import compiled
from sweep.structure.species import Species

# A window has at least this many steps. Most members are in a trap before their first review.
_LEAST_STEPS = 48
# A window has this share of all the steps before it, so reviews cost a fixed share of the work.
_STEP_GROWTH = 0.35
# Steps at rest grow without bound, so a window also ends when it has multiplied the time by this.
_TIME_GROWTH = 16.0
# A window lasts at least this share of the time so far, because collapsing steps cover no ground and yet are no rest.
_LEAST_DURATION = 0.02

# A large logarithm has fewer digits after the point, so its unit of distance is this share of it.
_LOGARITHM_UNIT = 1e-3
# A linear coordinate's unit is at least this many error floors, so that its errors are not taken for motion.
_LEAST_UNIT = 100.0
# Motion that grows by this factor from one window to the next is a slow drift, however small it is.
_DRIFT_GROWTH = 1.2
# Motion of this size is rounding, whether it grows or not.
_ROUNDING_MOTION = 1e-11

# A species counts as falling if it loses this many e-folds in a window.
_LEAST_FALL = 3e-3
# A decline that keeps less than this share of its pace from one window to the next may be levelling off.
_LEAST_PACE_KEPT = 0.7
# A falling species this many e-folds below its peak no longer acts on the others.
_INERT_DEPTH = 30.0
# A rate that is not of the form x f may hide a small inflow, so its species must fall further to be called inert.
_INERT_DEPTH_OF_CLASS = 60.0


@compiled
def is_inert(species: Species, value: float, peak: float) -> bool:
    """Whether a species at this coordinate is so far below its peak that it has no effect."""
    if species.signed or species.counter:
        return False
    if species.logarithmic:
        return value < peak - _INERT_DEPTH
    return value < peak * math.exp(-_INERT_DEPTH_OF_CLASS)


@compiled
def forget_peaks(trajectory: Trajectory) -> None:
    window = trajectory.window
    for i in range(len(window.peak)):
        window.peak[i] = -math.inf
        window.negligible[i] = trajectory.batch.species[i].counter
        window.underflowed[i] = 0


@compiled
def open_first_window(trajectory: Trajectory) -> None:
    window = trajectory.window
    window.origin_steps = steps_taken(trajectory)
    window.review_steps = window.origin_steps + _LEAST_STEPS
    window.review_time = trajectory.settings.t_max
    window.motion = math.inf
    window.stationary_windows = 0
    for i in range(len(window.previous_high)):
        window.previous_high[i] = math.inf
        window.previous_decline[i] = 0.0
    open_window(trajectory)


@compiled
def open_window(trajectory: Trajectory) -> None:
    window, lane = trajectory.window, trajectory.lane
    window.start_time = current_time(trajectory)
    window.start_steps = steps_taken(trajectory)
    window.triggers = 0
    for row in range(len(window.start_state)):
        y = coordinate(trajectory, row)
        window.start_state[row] = y
        window.low[row] = window.high[row] = y
        trajectory.recent_low[row, lane] = trajectory.recent_high[row, lane] = y


@compiled
def is_long_enough(trajectory: Trajectory) -> bool:
    """Whether the window covers enough time to be judged. It must hold two periods of the forcing, and two delays."""
    t, delay = current_time(trajectory), longest_delay(trajectory.batch.history, trajectory.lane)
    shortest = 2 * max(trajectory.cell.forcing_period, delay)
    return t - trajectory.window.start_time > max(shortest, _LEAST_DURATION * t)


@compiled
def plan_review(trajectory: Trajectory, approaching_equilibrium: bool) -> None:
    window, t, steps = trajectory.window, current_time(trajectory), steps_taken(trajectory)
    growth = _STEP_GROWTH
    if approaching_equilibrium:  # A verdict is near, so the windows that confirm it are short.
        growth = _STEP_GROWTH / 2
    elif window.stationary_windows and not window.still_sinking:  # Windows that double show up any drift.
        growth = 1.0
    window.review_steps = steps + max(_LEAST_STEPS, growth * (steps - window.origin_steps))
    window.review_time = min(_TIME_GROWTH * t if t > 0 else math.inf, trajectory.settings.t_max)


@compiled
def take_in_recent_range(trajectory: Trajectory) -> None:
    """Add it to the window and to the turn, and bring the units and peaks up to date."""
    window, returns, batch = trajectory.window, trajectory.returns, trajectory.batch
    n, lane = len(batch.species), trajectory.lane
    for i in range(n):
        species = batch.species[i]
        bottom, top = math.inf, -math.inf
        size = 0.0
        for row in range(i, len(window.low), n):
            y = coordinate(trajectory, row)
            low, high = trajectory.recent_low[row, lane], trajectory.recent_high[row, lane]
            trajectory.recent_low[row, lane] = trajectory.recent_high[row, lane] = y
            window.low[row], window.high[row] = min(window.low[row], low), max(window.high[row], high)
            bottom, top = min(bottom, low), max(top, high)
            if species.signed:
                size = max(size, max(-window.low[row], window.high[row]))
            elif batch.eventful and window.low[row] <= 0 and not species.logarithmic:
                size = max(size, window.high[row])  # Events empty it at times, and then it has no size of its own.
            else:
                size = max(size, abs(y))
        if species.logarithmic:
            window.unit[i] = max(1.0, _LOGARITHM_UNIT * size)
        else:
            window.unit[i] = max(size, _LEAST_UNIT * species.error_floor)
        window.peak[i] = max(window.peak[i], top)
        returns.turn_low[i] = min(returns.turn_low[i], bottom)
        returns.turn_high[i] = max(returns.turn_high[i], top)


@compiled
def close_window(trajectory: Trajectory) -> None:
    """Find which species are negligible, and how far the others moved."""
    take_in_recent_range(trajectory)
    window, motion = trajectory.window, 0.0
    n = len(window.unit)
    window.still_sinking = False
    for i in range(n):
        _mark_if_negligible(trajectory, i)
        if not window.negligible[i]:
            for row in range(i, len(window.low), n):
                motion = max(motion, (window.high[row] - window.low[row]) / window.unit[i])
    if motion < min(LEAST_MOTION, _DRIFT_GROWTH * window.motion + _ROUNDING_MOTION) and not window.triggers:
        window.stationary_windows += 1
    else:
        window.stationary_windows = 0
    window.motion = motion


@compiled
def _mark_if_negligible(trajectory: Trajectory, i: int) -> None:
    window, batch = trajectory.window, trajectory.batch
    species, y = batch.species[i], coordinate(trajectory, i)
    high = -math.inf
    for row in range(i, len(window.high), len(window.unit)):
        high = max(high, window.high[row])
    previous_high, window.previous_high[i] = window.previous_high[i], high

    lost = is_lost(species, high)
    window.negligible[i] = species.counter or lost
    if lost and batch.places == 1 and not (is_lost(species, window.peak[i]) or has_died(trajectory, i)):
        window.underflowed[i] = 1
    if window.negligible[i] or batch.threshold or species.signed:
        return

    # A species that has fallen since the window began is judged by where it is now.
    lately = y if high == window.start_state[i] and batch.places == 1 else high
    if log_density(species, window.peak[i]) - log_density(species, lately) > NEGLIGIBLE_DEPTH:
        fall = log_density(species, window.start_state[i]) - log_density(species, y)
        # The decline is measured as a power of time. That is constant for the slowest decline there is, which is
        # at a bifurcation, and it grows for any other.
        decline = fall / math.log(current_time(trajectory) / window.start_time)
        falling = high < previous_high < math.inf and fall > _LEAST_FALL
        window.negligible[i] = falling and decline >= _LEAST_PACE_KEPT * window.previous_decline[i]
        window.previous_decline[i] = decline
        if window.negligible[i] and not is_inert(species, lately, window.peak[i]):
            window.still_sinking = True
