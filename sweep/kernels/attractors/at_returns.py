"""The rules that are tried at each return to the Poincare section, in their order."""

import math

from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.detectors import aperiodic, cycle
from sweep.kernels.attractors.detectors.equilibrium import attracts_from, nearest_equilibrium
from sweep.kernels.attractors.lyapunov import ALONE, LEAST_PERTURBABLE_AMPLITUDE, begin_perturbed
from sweep.kernels.attractors.member import (
    FOLLOWING,
    TESTING_APERIODICITY,
    TIMING_CYCLE,
    Member,
    admit_candidate,
    admit_equilibrium,
    admit_orbit,
    admit_suspect,
    begin_measuring,
    continue_perturbation_test,
    forget_returns,
    is_candidate_known,
    kick_from_candidate,
    may_propose,
    set_section,
)
from sweep.kernels.attractors.sections import begin_turn, central_level
from sweep.kernels.attractors.shortcuts.funnels import entered_funnel, extend_spiral
from sweep.kernels.attractors.shortcuts.skipped_turns import point_after_skipping
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import amplitude, awaits_event, note, return_time
from sweep.kernels.attractors.verification import Newton, verify_cycle, verify_shrunken
from sweep.kernels.cycles.orbit import SHRUNK
from sweep.kernels.steppers.advance import GOING, UNRESOLVED
from sweep.native.dialect import compiled

_CREPT_TO_POINT = rule("creep", "Implicit steps along the drift of its returns end within {1:.2g} of {0:equilibrium}.")
_TIMED = rule("closure", "It is on a cycle of period {0:.6g} that has been found before.")


@compiled
def judge_return(member: Member, newton: Newton) -> int:
    """Is it in the basin of a known attractor? Does it suggest a new one? What does it show by itself?"""
    trajectory, settings = member.trajectory, member.trajectory.settings
    if settings.funnels or settings.skipped_turns:
        extend_spiral(member.spiral, trajectory)
    begin_turn(trajectory.returns)
    if settings.funnels:
        number = entered_funnel(trajectory, member.catalogue)
        if number != NONE:
            return number
    if trajectory.returns.count < 2 or awaits_event(trajectory):
        return GOING

    if member.perturbation.running:
        outcome = continue_perturbation_test(member, True)
        if outcome != GOING:
            return outcome
    else:
        number = cycle.approached_cycle(trajectory, member.catalogue)
        if number != NONE:
            return number
    if settings.skipped_turns and member.phase == FOLLOWING and _skip_turns(member):
        return GOING

    # Beside an unstable cycle there may be one of twice its period, which only tight steps can tell from it.
    tolerance = settings.tight_tolerance if member.proposals.refuted or not settings.ordinary else settings.tolerance
    cycle.measure_gap(member.cycle, trajectory, tolerance, member.aperiodic.long_lag)
    outcome = _propose_cycle(member, newton)
    if outcome == GOING:
        outcome = _observe_closure(member)
    if outcome == GOING and member.phase != TIMING_CYCLE:
        outcome = _test_aperiodicity(member)
    return outcome


@compiled
def _skip_turns(member: Member) -> bool:
    """Returns whether the trajectory was moved. Its new place is then its only return."""
    trajectory = member.trajectory
    point = point_after_skipping(member.spiral, trajectory, member.catalogue)
    if math.isnan(point):
        return False
    batch, returns, lane = trajectory.batch, trajectory.returns, trajectory.lane
    other, time = 1 - returns.row, return_time(returns, 0)
    batch.y[returns.row, lane] = returns.level
    batch.y[other, lane] = returns.points[0, other] = point
    batch.t[lane] = returns.times[0] = time
    returns.count = 1
    return True


@compiled
def _propose_cycle(member: Member, newton: Newton) -> int:
    trajectory, orbit = member.trajectory, newton.task.orbit
    under_test = member.phase == TESTING_APERIODICITY
    regular = aperiodic.looks_regular(member.aperiodic, member.pair.separation)
    if not (may_propose(member) and cycle.suggests_cycle(member.cycle, trajectory, under_test, regular)):
        return GOING
    verify_cycle(newton, member.proposals, trajectory, member.cycle)
    while orbit.verdict == SHRUNK:
        slot, distance = nearest_equilibrium(trajectory, orbit.point, orbit.point)
        # The orbit is still shrinking, so it is given credit for half of its distance.
        if orbit.creeping and attracts_from(trajectory, slot, distance / 2):
            note(trajectory, _CREPT_TO_POINT, slot, distance)
            return admit_equilibrium(member, slot)
        verify_shrunken(newton, member.proposals, trajectory)
    return admit_orbit(member, orbit, cycle.NEAR_CYCLE * member.cycle.amplitude)


@compiled
def _observe_closure(member: Member) -> int:
    trajectory = member.trajectory
    if not cycle.can_close(member.cycle, trajectory):
        return GOING
    if not trajectory.settings.ordinary or member.proposals.next_due > 0:  # Newton's method cannot or did not close it.
        trajectory.batch.tolerance[trajectory.lane] = cycle.tolerance_for_closing(member.cycle, trajectory)
    finding = cycle.judge_closure(member.cycle, trajectory, member.proposals.refuted)
    if finding == cycle.STUCK:
        return UNRESOLVED
    if finding == cycle.CLOSED:
        if member.perturbation.running:
            return admit_suspect(member, True)
        member.phase = TIMING_CYCLE
        member.pair.holding = ALONE
        cycle.begin_timing(member.cycle, trajectory)
        begin_measuring(trajectory, False)
    return GOING


@compiled
def end_timing(member: Member) -> int:
    """The period that was being measured is over. A cycle that is new must still pass the perturbation test."""
    trajectory, forcing = member.trajectory, member.trajectory.cell.forcing_period
    member.phase = FOLLOWING
    if forcing > 0:
        trajectory.returns.next_period = math.floor(member.cycle.timing_end / forcing + 1.5)
    forget_returns(member)
    if not cycle.describe_timed_cycle(member.cycle, trajectory, member.candidate):
        return GOING
    if is_candidate_known(member):
        note(trajectory, _TIMED, member.candidate.period)
        return admit_candidate(member, True)
    kick_from_candidate(member)
    return GOING


@compiled
def _test_aperiodicity(member: Member) -> int:
    trajectory, detector, separation = member.trajectory, member.aperiodic, member.pair.separation
    if member.phase == FOLLOWING or aperiodic.has_lost_reference(detector, trajectory):
        if _may_begin_aperiodicity_test(member):
            member.phase = TESTING_APERIODICITY
            begin_perturbed(member.pair, trajectory)
            _begin_block(member, aperiodic.first_half_length(detector, trajectory, member.catalogue))
        return GOING

    aperiodic.add_to_block(detector, trajectory, member.cycle.gap / member.cycle.lag)
    if aperiodic.is_section_often_missed(detector):
        level = central_level(trajectory)
        if not math.isnan(level):
            set_section(member, trajectory.returns.row, level)
            return GOING
    plan = aperiodic.plan_perturbed_trajectory(detector, trajectory, separation, member.pair.holding != ALONE)
    if plan == aperiodic.PAUSE:
        member.pair.holding = ALONE
    elif plan == aperiodic.RESUME:
        begin_perturbed(member.pair, trajectory)
    elif plan == aperiodic.RESET_CLOCK:
        separation.since = separation.until

    if not aperiodic.is_half_over(detector, trajectory, separation):
        return GOING
    if not detector.second_half:
        aperiodic.begin_second_half(detector, trajectory, separation)
        begin_measuring(trajectory, aperiodic.samples_means(detector))
        return GOING
    if aperiodic.judge_block(detector, trajectory, separation, member.catalogue, member.candidate):
        return admit_candidate(member, True)
    _begin_block(member, aperiodic.next_half_length(detector))
    return GOING


@compiled
def _may_begin_aperiodicity_test(member: Member) -> bool:
    trajectory = member.trajectory
    if member.perturbation.running or not aperiodic.has_stayed_open(trajectory):
        return False
    slight = trajectory.settings.has_triggers and amplitude(trajectory.returns, 1) < LEAST_PERTURBABLE_AMPLITUDE
    return not (slight and member.phase == FOLLOWING)


@compiled
def _begin_block(member: Member, half_length: int) -> None:
    separation = member.pair.separation
    separation.growth, separation.since = 0.0, separation.until
    aperiodic.begin_block(member.aperiodic, member.trajectory, half_length)
    begin_measuring(member.trajectory, aperiodic.samples_means(member.aperiodic))
