"""Where a counter stops. That is the member's own result, and its attractor pools those of its members."""

import math

from sweep.kernels.attractors.attractor import HETEROCLINIC, Attractor
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import Trajectory, coordinate, current_time, note, steps_taken
from sweep.kernels.steppers.advance import ON_TIME
from sweep.kernels.steppers.batch import is_lost, log_density
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Struct

# Species that persist are followed for this many e-folds of their approach, which a counter may measure.
_APPROACH_FOLLOWED = 12.0
# That wait is at most this many times the time that it took to come near.
_LONGEST_APPROACH = 4.0
# A dying species is followed to this many e-folds below its peak, since a counter may go as its root, or count the
# time for which it is above some level.
_DECLINE_FOLLOWED = 30.0

_AWAITED = rule("counters", "It is followed on to time {0:.6g}, for its counters to stop. That cannot change its fate.")


class CounterReading(Struct):
    wanted: bool = False
    outcome: int = 0  # This is the member's, while its counters are awaited.
    due: float = 0.0  # They will have stopped by this time.
    values: Floats  # These are by row, and NaN if the member could not be followed for so long.


@compiled
def time_to_stop(trajectory: Trajectory, reached: Attractor) -> float:
    """Newton's method can show that a species will die out while there is still plenty of it to be counted."""
    if reached.slot != NONE:  # The equilibrium detector has waited for the counters already.
        return 0.0
    if reached.kind == HETEROCLINIC:  # A counter may stand at each saddle, and gain on every way between them.
        return math.inf
    some_counter_stops, wait = False, 0.0
    if reached.return_rate > 0:
        wait = min(_APPROACH_FOLLOWED / reached.return_rate, _LONGEST_APPROACH * current_time(trajectory))
    for i in range(len(reached.low)):
        species, y = trajectory.batch.species[i], coordinate(trajectory, i)
        some_counter_stops |= species.counter and not math.isinf(reached.low[i])
        if not (reached.persists[i] or species.counter or is_lost(species, y)):
            left = _DECLINE_FOLLOWED + log_density(species, y) - log_density(species, trajectory.window.peak[i])
            if reached.invasion[i] < 0:
                wait = max(wait, -left / reached.invasion[i])
            elif not trajectory.window.negligible[i]:
                wait = math.inf
    return wait if some_counter_stops else 0.0


@compiled
def plan_reading(reading: CounterReading, trajectory: Trajectory, outcome: int, wait: float) -> bool:
    """Returns whether the member must be followed on, and can be within its limits."""
    t, settings = current_time(trajectory), trajectory.settings
    reading.outcome, reading.due = outcome, t + wait
    if not (t < reading.due < settings.t_max and steps_taken(trajectory) * reading.due < settings.max_steps * t):
        return False
    note(trajectory, _AWAITED, reading.due)
    return True


@compiled
def is_due(reading: CounterReading, trajectory: Trajectory) -> bool:
    return current_time(trajectory) >= reading.due * ON_TIME


@compiled
def pool_reading(reading: CounterReading, into: Attractor, i: int, share: float) -> None:
    """Add a member's last values of one counter, over all places, to those of its attractor."""
    n, total = len(into.low), 0.0
    low, high = math.inf, -math.inf
    for row in range(i, len(reading.values), n):
        low, high = min(low, reading.values[row]), max(high, reading.values[row])
        total += reading.values[row]
    pool_counter(into, i, low, total / (len(reading.values) // n), high, share)


@compiled
def pool_counter(into: Attractor, i: int, low: float, mean: float, high: float, share: float) -> None:
    if not math.isfinite(mean):
        return
    if math.isnan(into.mean[i]):
        into.low[i], into.high[i] = low, high
        into.mean[i] = mean
    into.low[i], into.high[i] = min(into.low[i], low), max(into.high[i], high)
    into.mean[i] += share * (mean - into.mean[i])
    into.log_low[i] = math.log(into.low[i])
