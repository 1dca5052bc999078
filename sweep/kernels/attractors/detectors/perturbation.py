"""The perturbation test, for points and cycles that cannot be verified, as with delays and in space.

A trajectory that has come to rest or closed by itself is given a small *kick*. An attractor takes it back, a family
leaves it where it was put, and in space a disturbance that rounding had erased may grow into something else.

The test can reject a suspect only in space. Anywhere else the trajectory came to the suspect by itself, with every
disturbance free to grow, so if it leaves after the kick that shows only a narrow basin.
"""

import math

from sweep.kernels.attractors.attractor import CYCLE, NEUTRAL_CYCLE, Attractor, copy_attractor
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import Trajectory, distance_to_returns, note
from sweep.native.dialect import compiled
from sweep.native.memory import Struct

# What the test finds: nothing yet; that the suspect attracts; or that it does not, and the search goes on.
PENDING, CONFIRMED, REJECTED = range(3)

# A kick has this relative size; on a cycle, this share of the amplitude.
KICK = 1e-3
# A trajectory has come back within the first distance, and has left beyond the second. If it settles between them, the
# suspect is one of a family.
_CAME_BACK = 0.02 * KICK
_LEFT = 100 * KICK
# In a window of chaos, cycles of more returns than this lie close together without being a family.
_LONGEST_FAMILY_LAG = 2

_KICKED = rule("perturbation test", "It is kicked by {0:.2g}, to see whether it comes back to this {1:kind}.")
_RETURNED = rule("perturbation test", f"It came back to within {{0:.2g}}. The limit is {_CAME_BACK:g}.")
_NARROW = rule(
    "perturbation test",
    "It went {0:.2g} away. It had settled by itself, so that attractor's basin is narrower than the kick.",
)
_GREW = rule("perturbation test", "The disturbance grew to {0:.2g} along the line, so that was no attractor.")


class PerturbationTest(Struct):
    running: bool = False
    suspect: Attractor  # The trajectory was kicked away from this.


@compiled
def begin_perturbation_test(test: PerturbationTest, trajectory: Trajectory, suspect: Attractor) -> float:
    """Returns the size of the kick that the trajectory must now be given."""
    copy_attractor(test.suspect, suspect)
    test.running = True
    size = KICK * min(suspect.amplitude, 1.0) if suspect.kind == CYCLE else KICK
    note(trajectory, _KICKED, size, suspect.kind)
    return size


@compiled
def judge_perturbation(test: PerturbationTest, trajectory: Trajectory, at_return: bool) -> int:
    """PENDING, CONFIRMED or REJECTED, at a return or at the end of a window."""
    away = _distance_from_suspect(test.suspect, trajectory, at_return)
    if away < _CAME_BACK:
        note(trajectory, _RETURNED, away)
        return CONFIRMED
    if not away > _LEFT:
        return PENDING
    if trajectory.uneven:
        test.running = False
        note(trajectory, _GREW, away)
        return REJECTED
    note(trajectory, _NARROW, away)
    return CONFIRMED


@compiled
def _distance_from_suspect(suspect: Attractor, trajectory: Trajectory, at_return: bool) -> float:
    """NaN if this is no moment to tell. A cycle is judged at returns, and a point at the ends of windows."""
    window = trajectory.window
    if suspect.kind == CYCLE:
        if at_return and trajectory.returns.count > suspect.lag:
            return distance_to_returns(trajectory, suspect.point, suspect.lag) / min(suspect.amplitude, 1.0)
        return math.inf if window.stationary_windows else math.nan
    if at_return:
        return math.nan
    away = 0.0
    for row in range(len(window.low)):
        i = row % len(window.unit)
        if not window.negligible[i]:
            fall = suspect.point[row] - window.low[row] if suspect.persists[i] else 0.0  # The dying go on falling.
            away = max(away, max(window.high[row] - suspect.point[row], fall) / window.unit[i])
    return away


@compiled
def describe_suspect(test: PerturbationTest, settled_beside: bool, found: Attractor) -> None:
    """If the trajectory has `settled_beside` the suspect, neither back nor far away, that is one of a family."""
    copy_attractor(found, test.suspect)
    if settled_beside and (found.kind != CYCLE or found.lag <= _LONGEST_FAMILY_LAG):
        found.family = True
        found.lyapunov = found.return_rate = 0.0
        if found.kind == CYCLE:
            found.kind = NEUTRAL_CYCLE
