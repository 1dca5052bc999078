"""The largest Lyapunov exponent, from a perturbed trajectory that is drawn back in as it strays (Benettin, 1980).

The lane runs the original and the perturbed trajectory in turn, over the same segment of time. That needs no Jacobian,
so it holds across kinks and jumps in the rates, and for delays.
"""

import math

import numpy as np

from sweep.kernels.attractors.detectors.aperiodic import Separation
from sweep.kernels.attractors.displacements import displace
from sweep.kernels.attractors.trajectory import Trajectory, current_time, read_state, steps_taken
from sweep.kernels.steppers.history import copy_to_perturbed, rescale_perturbed_past
from sweep.kernels.steppers.polynomial import value_at
from sweep.native.cpu import WIDTH
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Struct

# The lane holds the only trajectory; or the original one of a pair; or the perturbed one.
ALONE, ORIGINAL, PERTURBED = range(3)

# The perturbation is far above the error of a step, and far below the size of an attractor.
_PERTURBATION = 1e-5
# A segment is shortened if the separation changes by more than this factor in it.
_USEFUL_CHANGE = 100.0
# A perturbed trajectory that has gone this far is no neighbour any more, and is started afresh.
_LOST = 0.3
_LONGEST_SEGMENT = 32.0  # This is in steps.
# A step that is shorter than this share of the segment lies right beside an event.
_STEP_BESIDE_EVENT = 1e-3
# Where events change the state by less than this, a perturbed trajectory would start beyond their level.
LEAST_PERTURBABLE_AMPLITUDE = 1e-3


class TrajectoryPair(Struct):
    holding: int = ALONE
    separation: Separation
    segment_steps: float = 0.0
    swap_steps: float = 0.0  # The original's segment ends at this step count.
    perturbed_steps: float = 0.0  # These are counted for the profile.

    # These describe whichever of the two the lane does not hold.
    parked: Floats
    parked_time: float = 0.0
    parked_pace: float = 0.0

    # While the perturbed one runs, these keep the original's times of death and its recent range.
    died: Floats
    recent_low: Floats
    recent_high: Floats

    # The perturbed one runs up to this time, at which the original had this state.
    meeting_time: float = 0.0
    meeting_state: Floats


def blank_pair(species: int, rows: int) -> TrajectoryPair:
    return TrajectoryPair(
        separation=Separation(),
        parked=np.zeros(rows),
        died=np.zeros(species),
        recent_low=np.zeros(rows),
        recent_high=np.zeros(rows),
        meeting_state=np.zeros(rows),
    )


@compiled
def forget_pair(pair: TrajectoryPair) -> None:
    pair.holding = ALONE
    pair.segment_steps = _LONGEST_SEGMENT
    pair.perturbed_steps = 0.0


@compiled
def begin_perturbed(pair: TrajectoryPair, trajectory: Trajectory) -> None:
    """Park a displaced copy of the trajectory. The lane goes on with the original."""
    read_state(trajectory, pair.parked)
    pair.parked_time = pair.separation.until = current_time(trajectory)
    pair.parked_pace = trajectory.batch.pace[trajectory.lane]
    _save_records(pair, trajectory)
    copy_to_perturbed(trajectory.batch.history, trajectory.lane)
    displace(trajectory, _PERTURBATION)
    _return_to_original(pair, trajectory)


@compiled
def end_original_segment(pair: TrajectoryPair, trajectory: Trajectory) -> None:
    """Hand the lane to the perturbed trajectory, unless this is a poor moment for the two to meet."""
    batch, lane, t = trajectory.batch, trajectory.lane, current_time(trajectory)
    if not t > pair.parked_time:
        return
    if trajectory.settings.has_triggers:
        # At the time of a triggered event one of the two has yet to have it. So they meet in mid-step, far from any.
        if not batch.h[lane] > _STEP_BESIDE_EVENT * (t - pair.parked_time):
            return
        pair.meeting_time = t - 0.5 * batch.h[lane]
        for row in range(len(pair.meeting_state)):
            pair.meeting_state[row] = value_at(batch.polynomial[row], lane, pair.meeting_time - batch.began[lane])
    else:
        pair.meeting_time = t
        read_state(trajectory, pair.meeting_state)
    _save_records(pair, trajectory)
    # The perturbed one sets out with the pace that the original did, and so takes the same steps.
    batch.pace[lane], pair.parked_pace = pair.parked_pace, batch.pace[lane]
    _exchange(pair, trajectory, PERTURBED)


@compiled
def end_perturbed_segment(pair: TrajectoryPair, trajectory: Trajectory) -> None:
    """Measure the separation, draw the perturbed trajectory back in, and hand the lane to the original."""
    window, batch, lane = trajectory.window, trajectory.batch, trajectory.lane
    n, squares = len(window.unit), 0.0
    pair.perturbed_steps += steps_taken(trajectory) - (pair.swap_steps - pair.segment_steps)
    for row in range(len(batch.y)):
        if not window.negligible[row % n]:
            squares += ((batch.y[row, lane] - pair.meeting_state[row]) / window.unit[row % n]) ** 2 / batch.places
    distance = math.sqrt(squares + _rescale_past(pair, trajectory, 1.0))
    useful = 1 / _USEFUL_CHANGE < distance / _PERTURBATION < _USEFUL_CHANGE
    pair.segment_steps = min(pair.segment_steps * (1.2 if useful else 0.5), _LONGEST_SEGMENT) + 0.1
    if not 0 < distance < _LOST:
        replace_perturbed(pair, trajectory)
        return
    factor = _PERTURBATION / distance
    pair.separation.growth -= math.log(factor)
    pair.separation.until = pair.meeting_time
    _rescale_past(pair, trajectory, factor)
    for row in range(len(batch.y)):
        departure = 0.0 if window.negligible[row % n] else batch.y[row, lane] - pair.meeting_state[row]
        batch.y[row, lane] = pair.meeting_state[row] + factor * departure
    _return_to_original(pair, trajectory)


@compiled
def replace_perturbed(pair: TrajectoryPair, trajectory: Trajectory) -> None:
    """It has merged with the original, left it altogether or failed. Its last segment is left out of the time."""
    pair.separation.since += pair.parked_time - pair.separation.until
    _return_to_original(pair, trajectory)
    begin_perturbed(pair, trajectory)


@compiled
def _rescale_past(pair: TrajectoryPair, trajectory: Trajectory, factor: float) -> float:
    """With delays, scale the perturbed past's departure too. Returns the square of its relative size before that."""
    history, window, squares = trajectory.batch.history, trajectory.window, 0.0
    for lag in range(len(history.lagged)):
        i, repeated = history.lagged[lag], False
        for other in range(lag):
            repeated |= history.lagged[other] == i
        if not repeated:
            own_factor = 0.0 if window.negligible[i] else factor
            size = rescale_perturbed_past(history, trajectory.lane, lag, pair.parked_time, own_factor) / window.unit[i]
            squares += 0.0 if window.negligible[i] else size * size
    return squares


@compiled
def _save_records(pair: TrajectoryPair, trajectory: Trajectory) -> None:
    for i in range(len(pair.died)):
        pair.died[i] = trajectory.batch.died[i, trajectory.lane]
    for row in range(len(pair.recent_low)):
        pair.recent_low[row] = trajectory.recent_low[row, trajectory.lane]
        pair.recent_high[row] = trajectory.recent_high[row, trajectory.lane]


@compiled
def _return_to_original(pair: TrajectoryPair, trajectory: Trajectory) -> None:
    batch, lane = trajectory.batch, trajectory.lane
    for i in range(len(pair.died)):
        batch.died[i, lane] = pair.died[i]
    for row in range(len(pair.recent_low)):
        trajectory.recent_low[row, lane] = pair.recent_low[row]
        trajectory.recent_high[row, lane] = pair.recent_high[row]
    batch.pace[lane] = pair.parked_pace
    _exchange(pair, trajectory, ORIGINAL)


@compiled
def _exchange(pair: TrajectoryPair, trajectory: Trajectory, holding: int) -> None:
    batch, lane = trajectory.batch, trajectory.lane
    for row in range(len(pair.parked)):
        batch.y[row, lane], pair.parked[row] = pair.parked[row], batch.y[row, lane]
    batch.t[lane], pair.parked_time = pair.parked_time, batch.t[lane]
    batch.stalled[lane] = 0.0
    batch.history.ring[lane] = lane + WIDTH if holding == PERTURBED else lane
    pair.holding = holding
    pair.swap_steps = steps_taken(trajectory) + pair.segment_steps
