"""The rules that are tried at each review, which ends a window, in their order."""

import math

from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.detectors import equilibrium
from sweep.kernels.attractors.detectors.heteroclinic import decide_whether_to_watch
from sweep.kernels.attractors.detectors.perturbation import KICK
from sweep.kernels.attractors.measurement import describe_rest
from sweep.kernels.attractors.member import (
    Member,
    admit_candidate,
    admit_equilibrium,
    admit_orbit,
    admit_suspect,
    continue_perturbation_test,
    is_candidate_known,
    kick,
    kick_from_candidate,
    may_propose,
    set_section,
)
from sweep.kernels.attractors.sections import best_section
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import (
    Trajectory,
    awaits_event,
    coordinate,
    current_time,
    note,
    steps_taken,
)
from sweep.kernels.attractors.verification import Newton, can_verify, verify_point
from sweep.kernels.attractors.windows import close_window, is_long_enough, open_window, plan_review
from sweep.kernels.steppers.advance import BOTTOMLESS, GOING, RETRY, UNRESOLVED
from sweep.native.dialect import compiled

# A stiff member is allowed this many Taylor steps before its cell starts again with the implicit stepper.
_STIFF_STEPS_ALLOWED = 700
# With the implicit stepper, one turn of a cycle costs as much as this many Taylor steps.
_COST_OF_IMPLICIT_TURN = 5000
# Under forcing that never settles a member can only diverge or fail, and it is given this many steps to do so.
_UNSETTLED_STEPS = 1e4
# A logarithm is coming back from its trough once it has regained this share of the depth.
_RECOVERY = 0.02

_SECTION = rule("section", "From here on its returns are {0:section}.")
_REST = rule("rest", "It moved by only {1:.2g} in the last of {0:.0f} stationary windows.")
_LEAVES_UNSTABLE = rule("rest", "It rests on {0:equilibrium}, which is unstable, and is kicked off it.")
_UNSETTLED = rule("given up", "The forcing never settles or repeats, and it neither diverged nor failed.")
_OUT_OF_TIME = rule("given up", "It reached solver.t_max, which is {0:g}.")
_BOTTOMLESS = rule("given up", "The logarithm of {0:species} came back from {1:.3g}, where it has no digits left.")


@compiled
def review(member: Member, newton: Newton, stiff: bool) -> int:
    """`stiff` says that stability, and not accuracy, set the last step."""
    trajectory, window = member.trajectory, member.trajectory.window
    member.stiff_reviews = member.stiff_reviews + 1 if stiff else 0
    if member.stiff_reviews >= 2 and _would_be_faster_implicitly(trajectory):
        return RETRY
    if trajectory.cell.settled == math.inf and steps_taken(trajectory) > _UNSETTLED_STEPS:
        note(trajectory, _UNSETTLED)
        return UNRESOLVED
    if is_long_enough(trajectory):
        close_window(trajectory)
        if window.start_time >= trajectory.cell.settled and not awaits_event(trajectory):
            outcome = _judge_window(member, newton)
            just_kicked = window.origin_steps == steps_taken(trajectory)
            if outcome != GOING or just_kicked:
                return outcome
        row, level = best_section(trajectory, member.catalogue)
        if row != trajectory.returns.row or level != trajectory.returns.level:
            set_section(member, row, level)
            note(trajectory, _SECTION, row)
        decide_whether_to_watch(member.heteroclinic, trajectory)
        open_window(trajectory)
    plan_review(trajectory, member.equilibrium.approaching_windows > 0)
    if current_time(trajectory) >= trajectory.settings.t_max:
        note(trajectory, _OUT_OF_TIME, trajectory.settings.t_max)
        return UNRESOLVED
    return GOING


@compiled
def _judge_window(member: Member, newton: Newton) -> int:
    """Is it in the basin of a known point? Does it suggest a new one? Has it come to rest by itself?"""
    trajectory = member.trajectory
    outcome = continue_perturbation_test(member, False) if member.perturbation.running else _approach_point(member)
    if outcome == GOING:
        outcome = _propose_point(member, newton)
    if outcome == GOING:
        outcome = _observe_rest(member)
    if outcome == GOING and (equilibrium.is_stuck(trajectory) or _has_lost_its_digits(trajectory)):
        outcome = UNRESOLVED
    return outcome


@compiled
def _approach_point(member: Member) -> int:
    slot = equilibrium.approached_equilibrium(member.equilibrium, member.trajectory)
    if slot != NONE:
        return admit_equilibrium(member, slot)
    number = equilibrium.approached_unlisted_point(member.trajectory, member.catalogue)
    return GOING if number == NONE else number


@compiled
def _propose_point(member: Member, newton: Newton) -> int:
    trajectory, orbit = member.trajectory, newton.task.orbit
    if not (may_propose(member) and equilibrium.suggests_point(member.equilibrium, trajectory)):
        return GOING
    verify_point(newton, member.proposals, trajectory)
    near = equilibrium.NEAR_POINT_WITH_TRIGGERS if trajectory.settings.has_triggers else equilibrium.NEAR_POINT
    return admit_orbit(member, orbit, near)


@compiled
def _observe_rest(member: Member) -> int:
    trajectory, window = member.trajectory, member.trajectory.window
    awaits_newton = can_verify(trajectory) and member.proposals.next_due == 0
    if awaits_newton or member.proposals.refuted or not equilibrium.is_at_rest(member.equilibrium, trajectory):
        return GOING
    if member.perturbation.running:
        return admit_suspect(member, True)

    # A trajectory that is uniform in space stays so, and an instability that only makes patterns does not move it.
    slot = equilibrium.unstable_equilibrium_at_hand(trajectory)
    if slot != NONE and trajectory.uneven:
        note(trajectory, _LEAVES_UNSTABLE, slot)
        kick(member, KICK, True)
        return GOING
    if slot != NONE and trajectory.batch.places == 1:
        return GOING

    note(trajectory, _REST, window.stationary_windows, window.motion)
    describe_rest(trajectory, member.candidate)
    anything_to_kick = False
    for i in range(len(window.negligible)):
        anything_to_kick |= not window.negligible[i]
    if trajectory.settings.ordinary or not anything_to_kick or is_candidate_known(member):
        return admit_candidate(member, True)
    kick_from_candidate(member)
    return GOING


@compiled
def _would_be_faster_implicitly(trajectory: Trajectory) -> bool:
    """Whether a stiff trajectory hardly moves, or takes more steps for a turn than the implicit stepper would cost."""
    window, steps = trajectory.window, steps_taken(trajectory)
    crawling = window.motion * _COST_OF_IMPLICIT_TURN < window.start_steps
    long_turn = steps > trajectory.returns.last_steps + _COST_OF_IMPLICIT_TURN
    return steps > _STIFF_STEPS_ALLOWED and (crawling or long_turn)


@compiled
def _has_lost_its_digits(trajectory: Trajectory) -> bool:
    for i in range(len(trajectory.batch.species)):
        low = trajectory.window.low[i]
        deep = trajectory.batch.species[i].logarithmic and low < BOTTOMLESS
        if deep and coordinate(trajectory, i) > (1 - _RECOVERY) * low:
            note(trajectory, _BOTTOMLESS, i, low)
            return True
    return False
