"""Whether a trajectory's returns to its Poincare section are closing on a cycle. These tests are made at each return.

There are three ways to a cycle. The trajectory approaches one that is known; or it suggests one, which Newton's method
then verifies; or, where that cannot be done, it closes by itself and one more period is timed.
"""

import math

import numpy as np

from sweep.kernels.attractors.attractor import CYCLE, Attractor, copy_values
from sweep.kernels.attractors.catalogue import Catalogue
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.detectors.equilibrium import has_species_of
from sweep.kernels.attractors.measurement import describe_as_observed, describe_own_averages
from sweep.kernels.attractors.shortcuts.creep import is_creeping
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import (
    LEAST_MOTION,
    Trajectory,
    amplitude,
    current_time,
    distance,
    has_event_section,
    note,
    read_state,
    return_point,
    return_time,
)
from sweep.kernels.steppers.advance import ON_TIME
from sweep.kernels.tolerances import CLOSED_SHARE, SAME_TIME, TURN_ERROR
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Struct

# What `judge_closure` finds: the orbit is still open, has closed, or has long been closed on what is no attractor.
OPEN, CLOSED, STUCK = range(3)

# Periods of up to this many returns are always tried. The test for aperiodicity finds longer ones.
_LONGEST_LAG = 32

# A return within this share of a cycle's amplitude from it is taken to be in its basin.
NEAR_CYCLE = 3e-3
# A period earlier it must have been within this many times that distance, or it may only be passing by.
_NEAR_CYCLE_BEFORE = 25.0
# So near a cycle, the trajectory's own period differs from the cycle's by less than this share.
_ON_SCHEDULE = 0.02

# A gap above this share of the amplitude is too wide for Newton's method.
_WIDEST_PROPOSED_GAP = 0.1
# From this share of the amplitude away from the limit, Newton's method takes only a step or two.
_EASY_DISTANCE = 1e-3
# Two drifts lie along one line if their cosine is above this, and then their ratio shows how far the limit is.
_ALIGNED = 0.99
# After this many periods any gap is closed sooner by Newton's method than by following.
_SLOW_PERIODS = 40
# A cycle of several returns is proposed only after this many of its periods, which is about what verifying costs.
_PERIODS_BEFORE_LONG_CYCLE = 16
# Chaos can close once by chance, so while it is suspected the gap of the period before must be below this too.
_NO_CHANCE_GAP = 1e-5

# Steps become tight once the gap is below this many times their error.
_NEARLY_CLOSED = 3000.0
# A gap below this share of the amplitude, which is no larger over so many periods, is noise.
_JITTER, _JITTER_PERIODS = 1e-5, 16
# A return repeats an earlier one, and so shows a shorter period, if it is within this share of the amplitude.
_REPEATED_RETURN = 1e-4
# Where the section is an event, the timed period ends at that, which may come this share of it early or late.
_EVENT_MARGIN = 1e-3
# The orbit must close this many times in a row. Where Newton's method has failed, it must close more often.
_CLOSURES, _CLOSURES_IF_UNSOLVED = 2, 12
# An orbit that has closed this many times on a cycle that was shown to be no attractor is given up.
_MOST_CLOSURES = 144

_APPROACH = rule(
    "approach",
    "Its return was {0:.2g} from a known cycle of period {2:.6g}, after {1:.2g} a period before, and on time. "
    f"The limit is {NEAR_CYCLE:g} of the amplitude.",
)
_SUGGESTED = rule(
    "proposal",
    "It missed closing by {1:.2g} after {0:.0f} return(s). "
    f"The limit is {_WIDEST_PROPOSED_GAP:g} of the amplitude, which counts as {{2:.2g}}.",
)
_CLOSED = rule(
    "closure",
    "It closed repeatedly, last to {0:.2g}. The limit is {1:.2g}, or a gap that is noise, since it is no wider over "
    f"{_JITTER_PERIODS} periods. One more period of {{2:.6g}} is measured.",
)
_REOPENED = rule("closure", "In that period a species that was left out proved to matter, so the orbit had not closed.")
_STUCK = rule("given up", "It closed {0:.0f} times in a row on a cycle that was shown not to attract.")


class CycleDetector(Struct):
    # The orbit comes nearest to closing after `lag` returns, and then misses by `gap`.
    lag: int = 1
    gap: float = math.inf

    closures: int = 0  # So many returns in a row have closed.
    return_interval: float = 0.0  # This is the mean time between the returns of the latest period.

    # These describe the cycle that is suggested or being timed.
    point: Floats
    period: float = 0.0
    amplitude: float = 0.0
    creeping: bool = False

    # The timed period begins in this state, and ends at this time.
    timing_start: Floats
    timing_end: float = 0.0


def blank_cycle_detector(rows: int, point_size: int) -> CycleDetector:
    return CycleDetector(point=np.zeros(point_size), timing_start=np.zeros(rows))


@compiled
def approached_cycle(trajectory: Trajectory, catalogue: Catalogue) -> int:
    """The number of the known cycle that the trajectory has reached, or NONE.

    Its returns are near the cycle's and a period apart, and close in at least half as fast as the exponent says.
    """
    returns, window = trajectory.returns, trajectory.window
    if trajectory.on_other_level_set:
        return NONE
    for number in range(catalogue.count):
        cycle = catalogue.attractors[number]
        same_section = cycle.row == returns.row and cycle.level == returns.level
        if not (cycle.kind == CYCLE and same_section and returns.count > cycle.lag):
            continue
        gap, near = distance(window, return_point(returns, 0), cycle.point), NEAR_CYCLE * min(cycle.amplitude, 1.0)
        if not gap < near:
            continue
        gap_before = distance(window, return_point(returns, cycle.lag), cycle.point)
        kept = max(math.exp(-0.5 * cycle.return_rate * cycle.period), 0.5) if cycle.return_rate > 0 else 1.0
        closing = gap - TURN_ERROR * trajectory.settings.tolerance < kept * gap_before
        lateness = abs((return_time(returns, 0) - return_time(returns, cycle.lag)) / cycle.period - 1)
        approaching = closing and gap_before < _NEAR_CYCLE_BEFORE * near and lateness < _ON_SCHEDULE
        if approaching and has_species_of(trajectory, cycle):
            note(trajectory, _APPROACH, gap, gap_before, cycle.period)
            return number
    return NONE


@compiled
def measure_gap(detector: CycleDetector, trajectory: Trajectory, tolerance: float, long_lag: int) -> None:
    """Find the lag. The shortest that closes to the steps' `tolerance` wins, and a longer one must close better.

    A `long_lag` other than 0 is tried too.
    """
    returns = trajectory.returns
    best, least = 1, math.inf
    for attempt in range(1, _LONGEST_LAG + 2):
        lag = attempt if attempt <= _LONGEST_LAG else long_lag
        if not 0 < lag < returns.count:
            break
        gap = distance(trajectory.window, return_point(returns, 0), return_point(returns, lag))
        closed = gap < TURN_ERROR * tolerance
        if closed or gap * lag < least * best:
            best, least = lag, gap
        if closed:
            break
    detector.lag, detector.gap = best, least


@compiled
def suggests_cycle(detector: CycleDetector, trajectory: Trajectory, under_test: bool, looks_regular: bool) -> bool:
    """Whether the returns nearly close, or would take long to. If so, the detector holds a guess at the cycle.

    Chaos comes near many an unstable cycle, so a trajectory `under_test` for aperiodicity suggests few, unless that
    test says that it `looks_regular`.
    """
    returns, forcing = trajectory.returns, trajectory.cell.forcing_period
    lag, gap = detector.lag, detector.gap
    size = 1.0 if forcing > 0 else min(amplitude(returns, lag), 1.0)
    if not (gap < _WIDEST_PROPOSED_GAP * size and size > LEAST_MOTION and returns.count > 2 * lag):
        return False
    gap_before = distance(trajectory.window, return_point(returns, lag), return_point(returns, 2 * lag))
    ratio = _drift_ratio(trajectory, lag)
    aligned = abs(ratio) > _ALIGNED * gap / gap_before
    creeping = aligned and is_creeping(trajectory.settings, ratio)
    # The rest of the way is the sum of a geometric series.
    easy = abs(ratio) < 1 and gap * (abs(ratio) if aligned else 1.0) < _EASY_DISTANCE * size * (1 - ratio)
    worthwhile = creeping or easy or returns.count > _SLOW_PERIODS * lag
    if (lag > 1 and returns.total <= _PERIODS_BEFORE_LONG_CYCLE * lag) or (under_test and not looks_regular):
        worthwhile = False
    closed = gap < TURN_ERROR * trajectory.settings.tolerance and (not under_test or gap_before < _NO_CHANCE_GAP)
    if not (worthwhile or closed):
        return False

    # Aitken's extrapolation goes most of the way, but it might pass an event's level.
    leap = ratio / (1 - ratio) if aligned and easy and not trajectory.settings.has_triggers else 0.0
    now, before = return_point(returns, 0), return_point(returns, lag)
    for i in range(len(now)):
        detector.point[i] = now[i] + (0.0 if trajectory.window.negligible[i] else leap * (now[i] - before[i]))
    detector.period = lag * forcing if forcing > 0 else return_time(returns, 0) - return_time(returns, lag)
    detector.amplitude, detector.creeping = size, creeping
    note(trajectory, _SUGGESTED, lag, gap, size)
    return True


@compiled
def _drift_ratio(trajectory: Trajectory, lag: int) -> float:
    """The last period's drift along that of the period before, as a share of it."""
    window, returns = trajectory.window, trajectory.returns
    now, before = return_point(returns, 0), return_point(returns, lag)
    first = return_point(returns, 2 * lag)
    along = square = 0.0
    for i in range(len(now)):
        if not window.negligible[i]:
            last_drift = (now[i] - before[i]) / window.unit[i]
            drift_before = (before[i] - first[i]) / window.unit[i]
            along += last_drift * drift_before
            square += drift_before * drift_before
    return along / square


@compiled
def can_close(detector: CycleDetector, trajectory: Trajectory) -> bool:
    """Whether it oscillates at all, under a forcing that allows a cycle."""
    return trajectory.cell.commensurate and not amplitude(trajectory.returns, detector.lag) < LEAST_MOTION


@compiled
def tolerance_for_closing(detector: CycleDetector, trajectory: Trajectory) -> float:
    settings = trajectory.settings
    return settings.tight_tolerance if detector.gap < _NEARLY_CLOSED * settings.tolerance else settings.tolerance


@compiled
def has_just_closed(detector: CycleDetector) -> bool:
    return detector.closures == _CLOSURES


@compiled
def judge_closure(detector: CycleDetector, trajectory: Trajectory, refuted: bool) -> int:
    """OPEN, CLOSED or STUCK. A trajectory is `refuted` if its last proposal proved to be no attractor."""
    returns, settings = trajectory.returns, trajectory.settings
    lag, gap = detector.lag, detector.gap
    size = amplitude(returns, lag)
    closed = gap < TURN_ERROR * settings.tight_tolerance
    closed &= trajectory.cell.forcing_period > 0 or gap < CLOSED_SHARE * size
    if gap < _JITTER * size and _JITTER_PERIODS * lag < min(returns.count, len(returns.times)):
        long_ago = return_point(returns, _JITTER_PERIODS * lag)
        closed |= distance(trajectory.window, return_point(returns, 0), long_ago) < 2 * gap

    # Returns can look alike and yet differ, in their past or in a very rare species. Their timing shows that.
    interval = (return_time(returns, 0) - return_time(returns, lag)) / lag
    punctual = abs(interval - detector.return_interval) < SAME_TIME * detector.return_interval
    detector.closures = detector.closures + 1 if closed and punctual else 0
    detector.return_interval = interval
    if not refuted and detector.closures >= (_CLOSURES_IF_UNSOLVED if settings.ordinary else _CLOSURES):
        return CLOSED
    if detector.closures > _MOST_CLOSURES:
        note(trajectory, _STUCK, detector.closures)
        return STUCK
    return OPEN


@compiled
def begin_timing(detector: CycleDetector, trajectory: Trajectory) -> None:
    """Plan one more period of an orbit that has closed, over which it is to be measured."""
    forcing = trajectory.cell.forcing_period
    detector.amplitude = amplitude(trajectory.returns, detector.lag)
    detector.lag = _least_lag(trajectory, detector.lag, detector.amplitude)
    detector.period = detector.lag * (forcing if forcing > 0 else detector.return_interval)
    copy_values(detector.point, return_point(trajectory.returns, 0))
    read_state(trajectory, detector.timing_start)
    detector.timing_end = current_time(trajectory) + detector.period
    if has_event_section(trajectory):
        detector.timing_end += _EVENT_MARGIN * detector.period
    note(trajectory, _CLOSED, detector.gap, TURN_ERROR * trajectory.settings.tight_tolerance, detector.period)


@compiled
def _least_lag(trajectory: Trajectory, lag: int, size: float) -> int:
    """Just before a period doubling, alternate returns close first, so a divisor of the lag may be the true one."""
    returns = trajectory.returns
    period = return_time(returns, 0) - return_time(returns, lag)
    for shorter in range(1, lag // 2 + 1):
        lateness = abs((return_time(returns, 0) - return_time(returns, shorter)) * lag / shorter - period)
        gap = distance(trajectory.window, return_point(returns, 0), return_point(returns, shorter))
        if lag % shorter == 0 and lateness < SAME_TIME * period and gap < _REPEATED_RETURN * min(size, 1.0):
            return shorter
    return lag


@compiled
def is_timing_over(detector: CycleDetector, trajectory: Trajectory, met_event: bool) -> bool:
    """`met_event` says that the last step ended at the section's event."""
    t = current_time(trajectory)
    if met_event and t > detector.timing_end - 2 * _EVENT_MARGIN * detector.period:
        detector.timing_end = t
    return t >= detector.timing_end * ON_TIME


@compiled
def describe_timed_cycle(detector: CycleDetector, trajectory: Trajectory, found: Attractor) -> bool:
    """Returns False if the period that was timed shows that the orbit had not really closed."""
    found.kind = CYCLE
    found.period, found.lag = detector.period, detector.lag
    found.row, found.level = trajectory.returns.row, trajectory.returns.level
    found.amplitude = detector.amplitude
    copy_values(found.point, detector.point)
    describe_own_averages(trajectory, found)
    closed = describe_as_observed(trajectory, found, detector.timing_start, detector.timing_end - detector.period)
    for i in range(len(found.persists)):
        if found.persists[i] and trajectory.window.negligible[i] and not trajectory.batch.species[i].counter:
            closed = False  # The returns closed only because this species was left out of their distances.
    found.lyapunov = math.nan if trajectory.cell.forcing_period > 0 else 0.0
    if not closed:
        note(trajectory, _REOPENED)
    return closed
