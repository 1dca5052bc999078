"""One lane's trajectory as the detectors see it: its present state, its latest window and its returns.

A *window* is the stretch of steps since the last review. A *return* is a passage through the Poincare section.
`windows` and `sections` keep these records, and the functions here only read them.
"""

import math

import numpy as np

from sweep.kernels.attractors.cell import NONE, Cell
from sweep.kernels.attractors.trace import Trace, add_entry
from sweep.kernels.averages import Averages
from sweep.kernels.steppers.batch import Batch, conditions_at, coordinate_of, is_lost
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Floats, Floats2, Function, Ints, Struct

# A trajectory that moves less than this is taken to stand still. It is a few times the error of the loosest steps.
LEAST_MOTION = 3e-6


class Settings(Struct):
    """What holds for every trajectory of a job."""

    tolerance: float
    tight_tolerance: float  # Steps have this tolerance while a cycle is being closed.
    t_max: float = math.inf
    max_steps: float
    exact_exponent: bool = False  # The Lyapunov exponent itself is wanted, and not only its sign.
    observables: Function = Function()

    ordinary: bool = True  # Without delays or space a point is the whole state, so orbits can be verified.
    has_counters: bool = False
    has_triggers: bool = False  # Some event waits for a condition.
    has_ratios: bool = False  # The rates hold ratios of densities that may vanish.

    # Each of these shortcuts is on if it is switched on and suits the model.
    funnels: bool = False
    skipped_turns: bool = False
    creep: bool = False


class Window(Struct):
    start_time: float = 0.0
    start_steps: float = 0.0
    origin_steps: float = 0.0  # The first window began at this step count: at the start, or after a kick.
    review_steps: float = 0.0  # The next review comes at this step count or at this time, whichever is sooner.
    review_time: float = 0.0
    triggers: int = 0  # Each event that its condition has set off has a bit.

    # These are coordinates, by row.
    start_state: Floats
    low: Floats
    high: Floats

    # These are by species.
    peak: Floats  # This is the highest coordinate since the member's start.
    unit: Floats  # Distances are measured in this unit.
    negligible: Ints  # It affects nothing: it is absent, or far down and falling, or a counter.
    underflowed: Ints  # It has been in its error floor, so if it comes back, it does so at the wrong time.

    # These describe the window that was closed last.
    still_sinking: bool = False  # Some negligible species is only far enough down to be tried as absent.
    motion: float = 0.0  # This is the largest relative range among the species that matter.
    stationary_windows: int = 0  # So many in a row have had no motion to speak of.
    previous_high: Floats
    previous_decline: Floats


class Returns(Struct):
    """The Poincare section is one row's rises through a level, whole periods of the forcing, or a triggered event."""

    row: int = NONE  # A triggered event has the number of rows plus its own number.
    level: float = 0.0
    lingering: int = 0  # Each event whose condition still holds just after the section's event has a bit.
    next_period: float = 0.0  # This is the number of the forcing's next whole period.
    count: int = 0  # So many returns have come since the section was chosen or the orbit disturbed.
    total: int = 0  # So many have come since the member's start.
    last_steps: float = 0.0
    turn_low: Floats  # These two are each species' range since the return before.
    turn_high: Floats

    # These form a ring, whose length is a power of two.
    points: Floats2  # A point is the state, followed with delays by some of its past.
    times: Floats
    amplitudes: Floats


class Trajectory(Struct):
    settings: Settings
    cell: Cell
    batch: Batch
    lane: int
    uneven: bool = False  # Its start or its rates vary in space.
    on_other_level_set: bool = False  # Its conserved totals differ from the first member's.
    window: Window
    returns: Returns
    trace: Trace

    # All lanes share these, and the lane is their last index.
    averages: Averages
    recent_low: Floats2  # These two are each row's range since the last return or review.
    recent_high: Floats2


def blank_window(species: int, rows: int) -> Window:
    return Window(
        start_state=np.zeros(rows),
        low=np.zeros(rows),
        high=np.zeros(rows),
        peak=np.zeros(species),
        unit=np.ones(species),
        negligible=np.zeros(species, np.int64),
        underflowed=np.zeros(species, np.int64),
        previous_high=np.zeros(species),
        previous_decline=np.zeros(species),
    )


def blank_returns(species: int, point_size: int, ring: int) -> Returns:
    return Returns(
        turn_low=np.zeros(species),
        turn_high=np.zeros(species),
        points=np.zeros((ring, point_size)),
        times=np.zeros(ring),
        amplitudes=np.zeros(ring),
    )


@compiled
def note(trajectory: Trajectory, rule: int, first: float = 0.0, second: float = 0.0, third: float = 0.0) -> None:
    """Write in the trace that a rule acts now, on these numbers."""
    add_entry(trajectory.trace, rule, current_time(trajectory), steps_taken(trajectory), first, second, third)


@compiled
def current_time(trajectory: Trajectory) -> float:
    return trajectory.batch.t[trajectory.lane]


@compiled
def steps_taken(trajectory: Trajectory) -> float:
    return trajectory.batch.steps[trajectory.lane]


@compiled
def coordinate(trajectory: Trajectory, row: int) -> float:
    return trajectory.batch.y[row, trajectory.lane]


@compiled
def has_died(trajectory: Trajectory, i: int) -> bool:
    return trajectory.batch.died[i, trajectory.lane] >= 0


@compiled
def read_state(trajectory: Trajectory, out: Floats) -> None:
    for row in range(len(trajectory.batch.y)):
        out[row] = coordinate(trajectory, row)


@compiled
def distance(window: Window, a: Floats, b: Floats) -> float:
    """The largest relative difference between two points, among the species that matter."""
    n, largest = len(window.unit), 0.0
    for i in range(n):
        if not window.negligible[i]:
            for row in range(i, len(a), n):
                largest = max(largest, abs(a[row] - b[row]) / window.unit[i])
    return largest


@compiled
def ring_index(returns: Returns, lag: int) -> int:
    """Where the ring has the return that came `lag` before the latest."""
    return (returns.count - 1 - lag) & (len(returns.times) - 1)


@compiled
def return_point(returns: Returns, lag: int) -> Floats:
    return returns.points[ring_index(returns, lag)]


@compiled
def return_time(returns: Returns, lag: int) -> float:
    return returns.times[ring_index(returns, lag)]


@compiled
def amplitude(returns: Returns, turns: int) -> float:
    """The largest relative range of any species, in any of the last turns."""
    largest = 0.0
    for lag in range(turns):
        largest = max(largest, returns.amplitudes[ring_index(returns, lag)])
    return largest


@compiled
def distance_to_returns(trajectory: Trajectory, point: Floats, count: int) -> float:
    """From a point to the nearest of the last `count` returns."""
    least = math.inf
    for lag in range(min(count, trajectory.returns.count)):
        least = min(least, distance(trajectory.window, point, return_point(trajectory.returns, lag)))
    return least


@compiled
def has_event_section(trajectory: Trajectory) -> bool:
    return trajectory.returns.row >= len(trajectory.batch.y)


@compiled
def meets_event_before(trajectory: Trajectory, values: Floats) -> bool:
    """Whether an event's condition would become true on the way to these values. A NaN stands for the present one."""
    batch, y = trajectory.batch, scratch(len(values))
    read_state(trajectory, y)
    holding_now = conditions_at(batch, trajectory.lane, y)
    for i in range(len(y)):
        species = batch.species[i]
        if not (math.isnan(values[i]) or species.counter or is_lost(species, y[i])):
            # A fading density never gets to zero itself.
            value = values[i] if species.signed else max(values[i], species.error_floor)
            y[i] = coordinate_of(species, value)
    return (conditions_at(batch, trajectory.lane, y) & ~holding_now) != 0


@compiled
def awaits_event(trajectory: Trajectory) -> bool:
    """Whether the species that are fading will set off an event, however rare they must be for that."""
    if not trajectory.settings.has_triggers:
        return False
    negligible = trajectory.window.negligible
    values = scratch(len(negligible))
    for i in range(len(values)):
        values[i] = 0.0 if negligible[i] else math.nan
    return meets_event_before(trajectory, values)
