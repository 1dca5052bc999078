"""The loop: step every lane, test them all at once, and attend to the few in which something has happened."""

import math

from sweep.kernels.attractors.at_returns import end_timing, judge_return
from sweep.kernels.attractors.at_reviews import review
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.counters import is_due, plan_reading, time_to_stop
from sweep.kernels.attractors.detectors.cycle import is_timing_over
from sweep.kernels.attractors.detectors.heteroclinic import describe_loop, finds_attracting_loop
from sweep.kernels.attractors.lyapunov import (
    ALONE,
    ORIGINAL,
    PERTURBED,
    end_original_segment,
    end_perturbed_segment,
    replace_perturbed,
)
from sweep.kernels.attractors.member import (
    AWAITING_COUNTERS,
    TESTING_APERIODICITY,
    TIMING_CYCLE,
    Member,
    admit_candidate,
    admit_equilibrium,
    admit_suspect,
    attractor_of,
    is_decided,
)
from sweep.kernels.attractors.member_batches import MemberBatch, Work, fill_lane, finish_and_refill
from sweep.kernels.attractors.sections import take_return
from sweep.kernels.attractors.shortcuts.traps import trapped_lanes, trapping_equilibrium
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import (
    Trajectory,
    coordinate,
    current_time,
    has_event_section,
    note,
    steps_taken,
)
from sweep.kernels.attractors.verification import Newton
from sweep.kernels.averages import Averages, add_jump, add_step
from sweep.kernels.steppers.advance import (
    DEEPER,
    DIVERGED,
    FAILED,
    GOING,
    ON_TIME,
    PILED_UP,
    RETRY,
    UNRESOLVED,
    Integrator,
    advance,
    looks_stiff,
    resolve_trouble,
)
from sweep.kernels.steppers.batch import Batch
from sweep.native.dialect import bits, compiled, interrupted, larger, load, lowest_bit, smaller, store
from sweep.native.memory import Floats, Floats2, Ints, Struct

# The profile counts steps of all the lanes together, and then single steps by their purpose. Those of a perturbed
# trajectory are also its member's or its probe's.
PROFILE = "rounds", "members", "probes", "perturbed", "verification"
_ROUNDS, _MEMBERS, _PROBES, _PERTURBED, _VERIFICATION = range(len(PROFILE))

_OUT_OF_STEPS = rule("given up", "It reached solver.max_steps, which is {0:.0f}.")
_DIVERGED = rule("divergence", "It passed the level of divergence, or its steps shrank to nothing as a density soared.")
_FAILED = rule("failure", "Its rates were not finite, or its steps shrank to nothing with no death or divergence.")
_PILED_UP = rule("failure", "Its events came ever faster, without end.")
_BEYOND_STEPPER = rule("given up", "The stepper could not go on, for want of digits or of room for the past.")
_KICK_WENT_WRONG = rule(
    "perturbation test", "That came of the kick. It had settled by itself, so its attractor stands."
)


class Monitor(Struct):
    """What is tested after every step. The lane is the last index."""

    low: Floats2  # These two are the trajectories' `recent_low` and `recent_high`.
    high: Floats2
    levels: Floats2  # A section's row has its level, and the other rows have NaN.
    due_steps: Floats  # A lane is attended to at this step count or at this time, whichever is sooner.
    due_time: Floats
    averages: Averages
    profile: Floats


class Search(Struct):
    integrator: Integrator
    monitor: Monitor
    lanes: list[MemberBatch]
    newton: Newton
    work: Work
    stop: Ints


@compiled
def search_attractors(search: Search) -> None:
    batch, monitor, work = search.integrator.batch, search.monitor, search.work
    batch.active = 0
    for lane in range(len(search.lanes)):
        fill_lane(work, search.lanes[lane])
        _plan_attention(search, search.lanes[lane].member)
    while batch.active and not interrupted(search.stop):
        in_trouble = advance(search.integrator)
        monitor.profile[_ROUNDS] += 1
        if monitor.averages.lanes:
            add_step(monitor.averages, batch)
        crossed = _take_in_states(monitor, batch, batch.y)
        if batch.jumped & batch.active:  # A section is crossed on the way to an event, and never by its jump.
            crossed = _take_in_states(monitor, batch, batch.before) | _take_in_events(search)
        due = bits((load(batch.steps) >= load(monitor.due_steps)) | (load(batch.t) >= load(monitor.due_time)))
        trapped = trapped_lanes(work.traps, batch.values)

        waiting = (in_trouble | due | trapped | crossed | batch.deaths) & batch.active
        while waiting:
            lane = lowest_bit(waiting)
            bit, member = 1 << lane, search.lanes[lane].member
            waiting &= ~bit
            if trapped & bit:
                outcome = admit_equilibrium(member, trapping_equilibrium(work.traps, member.trajectory))
            elif in_trouble & bit:
                outcome = _attend_to_trouble(member, search.integrator)
            else:
                outcome = _attend(member, search, (crossed & bit) != 0)
            if outcome != GOING and member.counters.wanted:
                outcome = _await_counters(member, outcome)
            if outcome != GOING:
                _add_to_profile(monitor.profile, member)
                finish_and_refill(work, search.lanes[lane], outcome)
            _plan_attention(search, member)
        batch.deaths = 0


@compiled
def _attend(member: Member, search: Search, crossed: bool) -> int:
    """Do what is due in one lane, according to its member's phase. Returns the member's outcome, or GOING."""
    trajectory, pair = member.trajectory, member.pair
    t, steps = current_time(trajectory), steps_taken(trajectory)
    if _is_out_of_steps(trajectory):
        return UNRESOLVED
    if pair.holding == PERTURBED:
        if t >= pair.meeting_time * ON_TIME:
            end_perturbed_segment(pair, trajectory)
        return GOING
    if member.phase == AWAITING_COUNTERS:
        return member.counters.outcome if is_due(member.counters, trajectory) else GOING
    if member.phase == TIMING_CYCLE:
        return end_timing(member) if is_timing_over(member.cycle, trajectory, crossed) else GOING

    if take_return(trajectory, crossed):
        outcome = judge_return(member, search.newton)
        if outcome != GOING:
            return outcome
    check_for_saddle = member.heteroclinic.watching and steps >= member.heteroclinic.next_check
    if check_for_saddle and finds_attracting_loop(member.heteroclinic, trajectory):
        describe_loop(member.heteroclinic, trajectory, member.candidate)
        outcome = admit_candidate(member, True)
        if outcome != GOING:
            return outcome
    if member.phase == TIMING_CYCLE:
        return GOING
    if steps >= trajectory.window.review_steps or t >= trajectory.window.review_time:
        return review(member, search.newton, looks_stiff(search.integrator, trajectory.lane))
    if pair.holding == ORIGINAL and steps >= pair.swap_steps and trajectory.batch.stalled[trajectory.lane] == 0:
        end_original_segment(pair, trajectory)
    return GOING


@compiled
def _attend_to_trouble(member: Member, integrator: Integrator) -> int:
    """A step went wrong. That is not the member's fate if it befell the perturbed trajectory, or came of a kick."""
    trajectory = member.trajectory
    outcome = resolve_trouble(integrator, trajectory.lane)
    if outcome == GOING:
        return UNRESOLVED if _is_out_of_steps(trajectory) else GOING
    if outcome not in (RETRY, DEEPER) and member.pair.holding == PERTURBED:
        replace_perturbed(member.pair, trajectory)
        return GOING
    if outcome == DIVERGED:
        note(trajectory, _DIVERGED)
    elif outcome in (FAILED, PILED_UP):
        note(trajectory, _FAILED if outcome == FAILED else _PILED_UP)
    else:
        note(trajectory, _BEYOND_STEPPER)
    if member.perturbation.running and not trajectory.uneven:
        note(trajectory, _KICK_WENT_WRONG)
        return admit_suspect(member, False)
    return outcome


@compiled
def _is_out_of_steps(trajectory: Trajectory) -> bool:
    if steps_taken(trajectory) < trajectory.settings.max_steps:
        return False
    note(trajectory, _OUT_OF_STEPS, trajectory.settings.max_steps)
    return True


@compiled
def _await_counters(member: Member, outcome: int) -> int:
    """The member's outcome, with its counters read; or GOING, if its fate is known before they have stopped."""
    trajectory, reading = member.trajectory, member.counters
    if outcome in (RETRY, DEEPER):
        return outcome
    if member.phase != AWAITING_COUNTERS:
        wait = time_to_stop(trajectory, attractor_of(member, outcome)) if is_decided(outcome) else math.inf
        if plan_reading(reading, trajectory, outcome, wait):
            member.phase = AWAITING_COUNTERS
            member.pair.holding = ALONE
            member.perturbation.running = False
            return GOING
    for row in range(len(reading.values)):
        if not is_due(reading, trajectory):
            reading.values[row] = math.nan
        elif member.perturbation.running:  # A kick is no part of the member's history.
            reading.values[row] = member.perturbation.suspect.point[row]
        else:
            reading.values[row] = coordinate(trajectory, row)
    return reading.outcome


@compiled
def _plan_attention(search: Search, member: Member) -> None:
    """Tell the monitor what to look for next in this member's lane."""
    monitor, trajectory, pair = search.monitor, member.trajectory, member.pair
    batch, lane = trajectory.batch, trajectory.lane
    bit, section_row = 1 << lane, NONE
    deadline = due_time = due_steps = math.inf
    if pair.holding == PERTURBED:
        deadline = pair.meeting_time
    elif member.phase == TIMING_CYCLE:
        deadline = member.cycle.timing_end
    elif member.phase == AWAITING_COUNTERS:
        deadline = member.counters.due
    else:
        section_row = trajectory.returns.row
        due_time, due_steps = trajectory.window.review_time, trajectory.window.review_steps
        if trajectory.cell.forcing_period > 0 and batch.active & bit:
            deadline = trajectory.returns.next_period * trajectory.cell.forcing_period
        if pair.holding == ORIGINAL:
            due_steps = min(due_steps, pair.swap_steps)
        if member.heteroclinic.watching:
            due_steps = min(due_steps, member.heteroclinic.next_check)
    batch.deadline[lane] = deadline
    monitor.due_time[lane] = min(due_time, deadline * ON_TIME)
    monitor.due_steps[lane] = min(due_steps, trajectory.settings.max_steps)
    for row in range(len(monitor.levels)):
        monitor.levels[row, lane] = trajectory.returns.level if row == section_row else math.nan

    traps, averages = search.work.traps, monitor.averages
    traps.armed &= ~bit
    if not (trajectory.on_other_level_set or member.perturbation.running or pair.holding == PERTURBED):
        traps.armed |= bit
    averages.lanes &= ~bit
    if member.phase in (TIMING_CYCLE, TESTING_APERIODICITY):
        averages.lanes |= bit & batch.active
    averages.growth_lanes &= averages.lanes


@compiled
def _take_in_states(monitor: Monitor, batch: Batch, states: Floats2) -> int:
    """Widen the recent ranges. Returns the lanes that crossed their sections' levels on the way to these states."""
    crossed = 0
    for row in range(len(states)):
        y, level = load(states[row]), load(monitor.levels[row])
        store(monitor.low[row], smaller(y, load(monitor.low[row])))
        store(monitor.high[row], larger(y, load(monitor.high[row])))
        crossed |= bits((load(batch.polynomial[row, 0]) < level) & (y >= level))
    return crossed


@compiled
def _take_in_events(search: Search) -> int:
    """Returns the lanes that have just had the event which is their section."""
    batch, averages, returned = search.integrator.batch, search.monitor.averages, 0
    lanes = batch.jumped & (batch.active if batch.conditions else averages.lanes)
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        add_jump(averages, batch, lane)
        member = search.lanes[lane].member
        trajectory, triggers = member.trajectory, batch.triggers[lane]
        if member.pair.holding != PERTURBED:
            trajectory.window.triggers |= triggers
            if has_event_section(trajectory) and (triggers >> (trajectory.returns.row - len(batch.y))) & 1:
                trajectory.returns.lingering = batch.lingering[lane]
                returned |= 1 << lane
    return returned


@compiled
def _add_to_profile(profile: Floats, member: Member) -> None:
    profile[_PROBES if member.is_probe else _MEMBERS] += steps_taken(member.trajectory)
    profile[_PERTURBED] += member.pair.perturbed_steps
    profile[_VERIFICATION] += member.proposals.steps
