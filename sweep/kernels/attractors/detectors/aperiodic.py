"""Whether returns to the Poincare section that do not close lie on chaos or on a torus.

The test follows a *block* of returns in two halves, beside a perturbed trajectory (see `lyapunov`). It finds chaos if
the two trajectories part steadily in both halves, and a torus if they do not and the returns recur. Either way the
halves must have the same means. Otherwise a block twice as long follows. This is a heuristic, and a chaotic transient
that outlasts the block passes it.
"""

import math

import numpy as np

from sweep.kernels.attractors.attractor import CHAOTIC, QUASIPERIODIC, Attractor, blend, copy_values, is_aperiodic
from sweep.kernels.attractors.catalogue import Catalogue, look_up
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.measurement import describe_as_observed, describe_own_averages
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import (
    LEAST_MOTION,
    Trajectory,
    current_time,
    distance,
    distance_to_returns,
    note,
    read_state,
    return_point,
    return_time,
    steps_taken,
)
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Struct

# What `plan_perturbed_trajectory` asks for: nothing; to stop it; to start it again; or to time it only from now on.
CARRY_ON, PAUSE, RESUME, RESET_CLOCK = range(4)

# The test begins after this many returns to one section, or after the second number to any.
_OPEN_RETURNS, _OPEN_RETURNS_IN_ALL = 200, 2000
# These are the returns in half a block. The first is enough to recognise a known attractor.
_HALF_FOR_KNOWN = 125
_HALF_FOR_CHAOS = 500
# Weak chaos and long periods look like a torus at first, so a torus needs more.
_HALF_FOR_TORUS = 2000
_HALF_FOR_EXACT_EXPONENT = 2000
# Where the cell has another attractor, chaos may be only a long transient on the way to it.
_HALF_FOR_LONG_TRANSIENT = 8000
# A half that would use up the member's steps may end early, but not before this many returns.
_SHORTEST_HALF = 125
# From this many returns in a half, means come from quadrature and not from one sample in each step.
_HALF_WITH_QUADRATURE = 2000

# Chaos parts the two trajectories by this many e-folds in each half. Shear along a cycle or a torus gives only the
# logarithm of the time.
_CHAOTIC_SEPARATION = 8.0
# The lesser half's separation must be this share of the greater's, or the chaos may be ending.
_EVEN_SEPARATION = 0.3
# A trajectory looks regular if the separation stays below this many e-folds.
_REGULAR_SEPARATION = 4.0
# On a torus the two do not converge by this many e-folds either, as they would on a cycle.
_CONVERGENCE = 8.0
# Chaos is plain after this many e-folds, and the perturbed trajectory can pause.
_PLAIN_SEPARATION = 16.0
# The exponent is measured again at the end of a block, for this many times as long as chaos first took to be plain.
# Four gives an error of about 10 %.
_FINAL_MEASUREMENT_FACTOR = 4

# A return this close to the block's first suggests a long period, if it is so many times closer than any before.
_RECURRENCE, _RECURRENCE_GAIN = 1e-5, 100.0
# A torus's returns come back within this share of their spread.
_TORUS_RECURRENCE = 0.02
# A slow approach to a cycle keeps its spread too, but never comes back to within this share of the way it has drifted.
_DRIFT_RECURRENCE = 0.1
# Returns that come back closer than this are periodic.
_PERIODIC_GAP = 1e-7
# The spread of a torus's returns differs by less than this share between the halves.
_STEADY_SPREAD = 0.01
# A torus's returns lie along a curve that is at least this share of their spread long, and not in tight clusters.
_LEAST_CURVE = 0.05
# A species' means in the two halves may differ by this share.
_STATIONARY_MEAN = 0.15
# The means of a signed state that stands still may differ by this share of its size, which is the steps' error.
_MEAN_ERROR = 3e-6
# A section that is crossed in fewer than one of so many oscillations is in a poor place.
_OSCILLATIONS_PER_RETURN = 8

_BLOCK = rule("aperiodicity", "Its returns have not closed, so two runs of up to {0:.0f} returns are compared.")
_CHAOS = rule(
    "chaos",
    "A perturbed trajectory parted from it by {0:.3g} and {1:.3g} e-folds in the two runs, whose means agree. "
    f"The limit is {_CHAOTIC_SEPARATION:g}. The Lyapunov exponent is {{2:.3g}}.",
)
_TORUS = rule(
    "torus",
    "A perturbed trajectory parted from it by at most {0:.2g} e-folds in each run. "
    "Its returns kept a spread of {1:.3g}, and came back within {2:.2g} but did not close.",
)
_INCONCLUSIVE = rule(
    "aperiodicity", "The runs decide nothing. A perturbed trajectory parted from it by {0:.3g} and {1:.3g} e-folds."
)


class Separation(Struct):
    """How far the perturbed trajectory has parted from the original, in e-folds, between two times."""

    growth: float = 0.0
    since: float = 0.0
    until: float = 0.0


class AperiodicDetector(Struct):
    long_transient_check: bool = False
    long_lag: int = 0  # The orbit may close after so many returns; or it is 0.

    # These describe the block.
    half_length: int = 0
    reference: Floats  # This is the block's first return, with its number and its time.
    reference_count: int = 0
    reference_time: float = 0.0
    closest_recurrence: float = 0.0

    # These describe the half that is running.
    second_half: bool = False
    returns: int = 0
    oscillations: float = 0.0  # The section's species has had so many, whether or not they crossed it.
    start_time: float = 0.0
    last_step: float = 0.0
    spread: float = 0.0  # These are the greatest and least distances of its returns from the reference.
    nearest: float = 0.0
    drift: float = 0.0  # This is the sum of the returns' movements.

    # These describe the first half, once it is over.
    first_half: Attractor
    first_growth: float = 0.0
    first_spread: float = 0.0
    first_drift: float = 0.0

    # The perturbed trajectory paused after so many oscillations, and so many returns.
    oscillations_to_pause: float = 0.0
    returns_to_pause: int = 0
    final_measurement_end: int = 0  # Once it has resumed, it runs up to this return; before that, this is 0.
    untimed_growth: float = 0.0


def blank_aperiodic_detector(first_half: Attractor) -> AperiodicDetector:
    return AperiodicDetector(first_half=first_half, reference=np.zeros(len(first_half.point)))


@compiled
def has_stayed_open(trajectory: Trajectory) -> bool:
    return trajectory.returns.count > _OPEN_RETURNS or trajectory.returns.total > _OPEN_RETURNS_IN_ALL


@compiled
def has_lost_reference(detector: AperiodicDetector, trajectory: Trajectory) -> bool:
    """Whether the returns were forgotten after the block began, as they are when the section changes."""
    return trajectory.returns.count <= detector.reference_count


@compiled
def first_half_length(detector: AperiodicDetector, trajectory: Trajectory, catalogue: Catalogue) -> int:
    for number in range(catalogue.count):
        if is_aperiodic(catalogue.attractors[number]):
            return _HALF_FOR_KNOWN
    return _half_for_new_attractor(detector, trajectory, True)


@compiled
def next_half_length(detector: AperiodicDetector) -> int:
    return max(2 * detector.half_length, _HALF_FOR_CHAOS)


@compiled
def _half_for_new_attractor(detector: AperiodicDetector, trajectory: Trajectory, chaotic: bool) -> int:
    if not chaotic:
        return _HALF_FOR_TORUS
    if detector.long_transient_check:
        return _HALF_FOR_LONG_TRANSIENT
    return _HALF_FOR_EXACT_EXPONENT if trajectory.settings.exact_exponent else _HALF_FOR_CHAOS


@compiled
def samples_means(detector: AperiodicDetector) -> bool:
    return detector.half_length < _HALF_WITH_QUADRATURE


@compiled
def looks_regular(detector: AperiodicDetector, separation: Separation) -> bool:
    return detector.second_half and separation.growth < _REGULAR_SEPARATION


@compiled
def begin_block(detector: AperiodicDetector, trajectory: Trajectory, half_length: int) -> None:
    """The averages and the separation must be measured afresh from here."""
    detector.half_length = half_length
    copy_values(detector.reference, return_point(trajectory.returns, 0))
    detector.reference_count = trajectory.returns.count
    detector.reference_time = return_time(trajectory.returns, 0)
    detector.closest_recurrence = math.inf
    detector.final_measurement_end = 0
    detector.untimed_growth = 0.0
    detector.second_half = False
    _begin_half(detector, trajectory)
    note(trajectory, _BLOCK, half_length)


@compiled
def begin_second_half(detector: AperiodicDetector, trajectory: Trajectory, separation: Separation) -> None:
    """The averages must be measured afresh from here."""
    describe_own_averages(trajectory, detector.first_half)
    detector.first_growth = separation.growth
    detector.first_spread, detector.first_drift = detector.spread, detector.drift
    detector.second_half = True
    _begin_half(detector, trajectory)


@compiled
def _begin_half(detector: AperiodicDetector, trajectory: Trajectory) -> None:
    detector.returns = 0
    detector.spread = detector.drift = 0.0
    detector.nearest = math.inf
    detector.start_time = current_time(trajectory)
    # Both halves must fit in the steps that are left, with some to spare.
    steps, max_steps = steps_taken(trajectory), trajectory.settings.max_steps
    share_of_rest = 0.9 if detector.second_half else 0.45
    detector.last_step = steps + min(0.3 * max_steps, share_of_rest * (max_steps - steps))


@compiled
def add_to_block(detector: AperiodicDetector, trajectory: Trajectory, drift: float) -> None:
    """Take in the latest return, which missed closing by `drift` for each return in the attempt."""
    returns, averages = trajectory.returns, trajectory.averages
    gap = distance(trajectory.window, return_point(returns, 0), detector.reference)
    detector.returns += 1
    detector.spread = max(detector.spread, gap)
    detector.nearest = min(detector.nearest, gap)
    detector.drift += drift
    lag = returns.count - detector.reference_count
    if gap < min(_RECURRENCE, detector.closest_recurrence / _RECURRENCE_GAIN) and 2 * lag < len(returns.times):
        detector.long_lag, detector.closest_recurrence = lag, gap
    # The averages include the perturbed trajectory's steps, so the count is scaled to the original's time.
    turning_points = averages.turns[max(returns.row, 0) % len(trajectory.window.unit), trajectory.lane]
    own_share = (return_time(returns, 0) - detector.start_time) / averages.duration[trajectory.lane]
    detector.oscillations = turning_points / 2 * own_share


@compiled
def is_section_often_missed(detector: AperiodicDetector) -> bool:
    return detector.oscillations > _OSCILLATIONS_PER_RETURN * (detector.returns + _OSCILLATIONS_PER_RETURN)


@compiled
def _is_half_long_enough(detector: AperiodicDetector, trajectory: Trajectory, separation: Separation) -> bool:
    if detector.returns >= detector.half_length:
        return True
    if steps_taken(trajectory) > detector.last_step and detector.returns >= _SHORTEST_HALF:
        return True
    # On chaos, small oscillations that miss the section count too, once a quarter of the returns have come.
    chaotic = separation.growth > _CHAOTIC_SEPARATION and trajectory.returns.row != NONE
    return chaotic and 4 * detector.returns >= detector.half_length and detector.oscillations >= detector.half_length


@compiled
def is_half_over(detector: AperiodicDetector, trajectory: Trajectory, separation: Separation) -> bool:
    return detector.returns >= detector.final_measurement_end and _is_half_long_enough(detector, trajectory, separation)


@compiled
def plan_perturbed_trajectory(
    detector: AperiodicDetector, trajectory: Trajectory, separation: Separation, running: bool
) -> int:
    """It pauses once chaos is plain. It resumes near the block's end, to show that chaos lasted and to measure it."""
    if trajectory.settings.exact_exponent:
        return CARRY_ON
    progress = max(float(detector.returns), detector.oscillations)
    if running and not detector.second_half and separation.growth > _PLAIN_SEPARATION:
        detector.oscillations_to_pause, detector.returns_to_pause = progress, detector.returns
        return PAUSE
    if detector.second_half and not running:
        due = progress + _FINAL_MEASUREMENT_FACTOR * detector.oscillations_to_pause >= detector.half_length
        if due or _is_half_long_enough(detector, trajectory, separation):
            detector.final_measurement_end = detector.returns + _FINAL_MEASUREMENT_FACTOR * detector.returns_to_pause
            return RESUME
    # A new perturbation first slips along the orbit, and the first one stopped at a peak. Both would add to the
    # exponent, so the beginning of the final measurement is left out.
    timed_returns = int((_FINAL_MEASUREMENT_FACTOR - 0.5) * detector.returns_to_pause)
    if detector.final_measurement_end and detector.final_measurement_end - detector.returns == timed_returns:
        detector.untimed_growth = separation.growth
        return RESET_CLOCK
    return CARRY_ON


@compiled
def judge_block(
    detector: AperiodicDetector, trajectory: Trajectory, separation: Separation, catalogue: Catalogue, found: Attractor
) -> bool:
    """Whether the block shows chaos or a torus. If so, `found` describes it."""
    first, second = detector.first_growth, separation.growth - detector.first_growth
    if detector.final_measurement_end:  # The final measurement overruns if the section is seldom crossed.
        overrun = (detector.returns - detector.final_measurement_end) / max(detector.returns_to_pause, 1)
        second /= _FINAL_MEASUREMENT_FACTOR + overrun
    chaotic = min(first, second) > max(_CHAOTIC_SEPARATION, _EVEN_SEPARATION * max(first, second))
    shown = chaotic or _looks_like_torus(detector, trajectory, first, second)
    if shown and _describe(detector, trajectory, separation, chaotic, found):
        long_enough = detector.half_length >= _half_for_new_attractor(detector, trajectory, chaotic)
        if long_enough or look_up(catalogue, found, trajectory) != NONE:
            if chaotic:
                note(trajectory, _CHAOS, first, second, found.lyapunov)
                return True
            if found.spacing * found.lag > _LEAST_CURVE * detector.spread:
                note(trajectory, _TORUS, max(first, second), detector.spread, detector.nearest)
                return True
    note(trajectory, _INCONCLUSIVE, first, second)
    return False


@compiled
def _looks_like_torus(detector: AperiodicDetector, trajectory: Trajectory, first: float, second: float) -> bool:
    """`first` and `second` are the e-folds of separation in the two halves."""
    spread, drift = detector.spread, min(detector.drift, detector.first_drift)
    recurs = _PERIODIC_GAP < detector.nearest < min(_TORUS_RECURRENCE * spread, _DRIFT_RECURRENCE * drift)
    steady = abs(spread - detector.first_spread) < _STEADY_SPREAD * spread and spread > LEAST_MOTION
    # A forcing with no common period leaves a torus even where neighbours converge.
    converging = not second > -_CONVERGENCE and trajectory.cell.commensurate
    return recurs and steady and max(first, second) < _REGULAR_SEPARATION and not converging


@compiled
def _describe(
    detector: AperiodicDetector, trajectory: Trajectory, separation: Separation, chaotic: bool, found: Attractor
) -> bool:
    """Returns False if the halves disagree, or if a species that seems absent is not falling."""
    describe_own_averages(trajectory, found)
    if not _has_same_means(trajectory, detector.first_half, found):
        return False
    if not describe_as_observed(trajectory, found, detector.reference, detector.reference_time):
        return False
    blend(found, detector.first_half, 0.5)
    found.kind = CHAOTIC if chaotic else QUASIPERIODIC
    found.period = math.nan
    found.lyapunov = (separation.growth - detector.untimed_growth) / (separation.until - separation.since)
    found.return_rate = -found.lyapunov if chaotic else math.nan
    found.on_other_level_set = trajectory.on_other_level_set
    read_state(trajectory, found.point)

    # The sample is from the first half, and its spacing is how near the second half's returns come to it.
    returns = trajectory.returns
    found.row, found.level = returns.row, returns.level
    found.lag = min(detector.returns, min(returns.count, len(returns.times)) // 2)
    found.spacing = 0.0
    for k in range(len(found.sample)):
        copy_values(found.sample[k], return_point(returns, found.lag + k * found.lag // len(found.sample)))
        found.spacing += distance_to_returns(trajectory, found.sample[k], found.lag) / len(found.sample)
    return True


@compiled
def _has_same_means(trajectory: Trajectory, first: Attractor, second: Attractor) -> bool:
    """A species whose mean holds up has an average growth rate of zero, and so persists."""
    for i in range(len(first.low)):
        allowed = _STATIONARY_MEAN * first.mean[i]
        if trajectory.batch.species[i].signed:
            allowed = _STATIONARY_MEAN * (first.high[i] - first.low[i]) + _MEAN_ERROR * trajectory.window.unit[i]
        if first.persists[i] != second.persists[i] or abs(first.mean[i] - second.mean[i]) > allowed:
            return False
    return True
