"""Handing a lane its work. A *member batch* is a run of one cell's members, each of which learns from those before it.

Most cells are a single batch, which also has the probes. In a large ensemble that batch leads, and the others each
start from its results, in any lane of any thread. Their results are then added up in order, so none depends on who did
what.
"""

from sweep.kernels.attractors.attractor import CHAOTIC, copy_attractor, copy_values
from sweep.kernels.attractors.batch_results import (
    BatchResults,
    add_results,
    copy_results,
    count_member,
    forget_attractors,
    forget_members,
)
from sweep.kernels.attractors.catalogue import enter
from sweep.kernels.attractors.cell import STABLE, CellTables, load_cell
from sweep.kernels.attractors.level_sets import (
    COMPARE,
    Comparison,
    begin_comparison,
    has_other_totals,
    impose_totals,
    pool_if_alike,
    read_totals,
)
from sweep.kernels.attractors.member import Member, admit_equilibrium, attractor_of, begin_member, is_decided
from sweep.kernels.attractors.output import Output, write_cell, write_member, write_trace
from sweep.kernels.attractors.probes import place_probe
from sweep.kernels.attractors.shortcuts.confinement import CONFINED, is_covered_by_probes
from sweep.kernels.attractors.shortcuts.funnels import add_spiral
from sweep.kernels.attractors.shortcuts.traps import Traps, load_traps
from sweep.kernels.attractors.trace import add_entry, rule
from sweep.kernels.attractors.trajectory import note, steps_taken
from sweep.kernels.steppers.advance import DEEPER, FAILED, PILED_UP, RETRY, UNRESOLVED
from sweep.kernels.steppers.batch import load_constants
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Floats, Struct

# A launch does the cells' leading batches, or their other batches, or the adding up.
LEAD, FOLLOW, GATHER = range(3)
# A batch is at one of these stages.
MEMBERS, PROBES = range(2)

_LONG_CHECK = rule(
    "long transients",
    "The cell has chaos and another attractor, so it is being done again with a longer test of chaos.",
)
_PROBE_ENDS = rule("verdict", "The probe has reached this {0:kind}.")


class Schedule(Struct):
    """One thread's share of a launch."""

    purpose: int
    first_cell: int
    end_cell: int
    taken: int = 0  # This counts batches. Threads start one apart, and each takes every `stride`-th.
    stride: int = 1
    leading_members: int
    following_batches: int
    following_members: int  # Each following batch has so many.
    kept: list[BatchResults]  # These are by cell and batch, if there are following batches.


class Work(Struct):
    schedule: Schedule
    cells: CellTables
    probed: bool
    traps: Traps
    output: Output


class MemberBatch(Struct):
    """One lane's."""

    cell: int = 0
    index: int = 0  # The leading batch has index 0.
    stage: int = MEMBERS
    number: int = 0  # This is the number of the start in hand. Probes come after the members, two for each slot.
    end: int = 0  # The stage ends at this number.
    start: Floats
    member: Member
    comparison: Comparison
    results: BatchResults


@compiled
def fill_lane(work: Work, own: MemberBatch) -> None:
    """Begin the next batch that has a start to follow, or leave the lane idle."""
    while _take_batch(work, own):
        if _begin_next_start(work, own):
            return
        _end_batch(work, own)
    trajectory = own.member.trajectory
    trajectory.batch.active &= ~(1 << trajectory.lane)


@compiled
def finish_and_refill(work: Work, own: MemberBatch, outcome: int) -> None:
    """Count the lane's member, and give the lane its next start."""
    member = own.member
    own.results.steps += steps_taken(member.trajectory) + member.proposals.steps
    if outcome in (RETRY, DEEPER):
        own.results.restart = outcome
    elif outcome == COMPARE:
        write_member(work.output, own.cell, own.number, member, outcome)
        begin_comparison(own.comparison, member.trajectory, member.candidate, own.start)
        _begin_start(own)
        return
    else:
        _finish_start(work, own, outcome)
        own.number += 1
        if _begin_next_start(work, own):
            return
    _end_batch(work, own)
    fill_lane(work, own)


@compiled
def _take_batch(work: Work, own: MemberBatch) -> bool:
    schedule = work.schedule
    batches = schedule.following_batches if schedule.purpose == FOLLOW else 1
    while schedule.first_cell + schedule.taken // batches < schedule.end_cell:
        own.cell = schedule.first_cell + schedule.taken // batches
        own.index = 1 + schedule.taken % batches if schedule.purpose == FOLLOW else 0
        schedule.taken += schedule.stride
        if work.output.regime[own.cell] != RETRY or (schedule.purpose != LEAD and _kept(schedule, own.cell, 0).restart):
            continue
        if schedule.purpose == GATHER:
            _gather(work, own)
            continue
        trajectory = own.member.trajectory
        load_cell(trajectory.cell, work.cells, own.cell)
        load_constants(trajectory.batch, trajectory.lane, trajectory.cell.constants)
        load_traps(work.traps, trajectory.lane, work.cells, own.cell)
        if schedule.purpose == FOLLOW:
            copy_results(own.results, _kept(schedule, own.cell, 0))
        else:
            own.results.restart = 0
            own.results.long_transient_check = False
        own.results.steps = 0.0
        own.comparison.running = False
        _begin_batch(work, own)
        return True
    return False


@compiled
def _kept(schedule: Schedule, cell: int, index: int) -> BatchResults:
    return schedule.kept[(cell - schedule.first_cell) * (1 + schedule.following_batches) + index]


@compiled
def _members_of_batch(work: Work, index: int) -> tuple[int, int]:
    schedule = work.schedule
    end = schedule.leading_members + index * schedule.following_members
    return end - schedule.following_members if index else 0, min(end, work.output.outcome.shape[1])


@compiled
def _first_stage(work: Work, own: MemberBatch) -> int:
    """In a confined cell the probes go first, since they may decide the members."""
    return PROBES if own.index == 0 and work.cells.confined[own.cell] else MEMBERS


@compiled
def _begin_batch(work: Work, own: MemberBatch) -> None:
    if own.index == 0:
        forget_attractors(own.results)
    forget_members(own.results)
    _begin_stage(work, own, _first_stage(work, own))


@compiled
def _begin_stage(work: Work, own: MemberBatch, stage: int) -> None:
    own.stage = stage
    own.member.is_probe = stage == PROBES
    if stage == MEMBERS:
        own.number, own.end = _members_of_batch(work, own.index)
    else:
        own.number = work.output.outcome.shape[1]
        own.end = own.number + (2 * work.cells.probes.shape[1] if work.probed else 0)


@compiled
def _begin_next_stage(work: Work, own: MemberBatch) -> bool:
    """Returns False if the batch is over."""
    if own.index > 0:
        return False
    results, was_first = own.results, own.stage == _first_stage(work, own)
    if own.stage == PROBES and work.probed:
        _admit_stable_equilibria(own.member)
        results.decided_by_probes = was_first and results.catalogue.count == 1 and not results.undecided_probe
    if was_first:
        _begin_stage(work, own, PROBES if own.stage == MEMBERS else MEMBERS)
        return True
    chaos = False
    for number in range(results.catalogue.count):
        chaos |= results.catalogue.attractors[number].kind == CHAOTIC
    if chaos and results.catalogue.count > 1 and not results.long_transient_check:
        results.long_transient_check = True
        _begin_batch(work, own)
        return True
    return False


@compiled
def _admit_stable_equilibria(member: Member) -> None:
    """With probes, each counts as an attractor, whether or not some start has reached it."""
    stability = member.trajectory.cell.equilibria.stability
    member.trajectory.on_other_level_set = False
    for slot in range(len(stability)):
        if stability[slot] == STABLE:
            admit_equilibrium(member, slot)


@compiled
def _begin_next_start(work: Work, own: MemberBatch) -> bool:
    """Returns False if the batch has no start left that must be followed."""
    while not _choose_start(work, own):
        if not _begin_next_stage(work, own):
            return False
    own.member.trajectory.trace.count = 0
    _begin_start(own)
    return True


@compiled
def _choose_start(work: Work, own: MemberBatch) -> bool:
    """Go on to the stage's next start that must be followed, and count on the way those that need not be."""
    trajectory, cells = own.member.trajectory, work.cells
    starts, equilibria = cells.starts[min(own.cell, len(cells.starts) - 1)], trajectory.cell.equilibria
    while own.number < own.end:
        if own.stage == PROBES:
            slot, side = (own.number - len(starts)) // 2, (own.number - len(starts)) % 2
            if side < cells.probes[own.cell, slot]:
                confined = cells.confined[own.cell] > 0
                place_probe(trajectory.batch, equilibria.points[slot], side, confined, starts[0], own.start)
                return True
        elif own.results.decided_by_probes and is_covered_by_probes(starts[own.number], equilibria):
            trajectory.trace.count = 0
            add_entry(trajectory.trace, CONFINED, 0, 0, 0, 0, 0)
            _count(work, own, 0)
        else:
            copy_values(own.start, starts[own.number])
            return True
        own.number += 1
    return False


@compiled
def _begin_start(own: MemberBatch) -> None:
    """Probes, and members that are being compared, are held at the first member's totals."""
    member, trajectory, results = own.member, own.member.trajectory, own.results
    begin_member(member, own.start)
    if own.number == 0:
        read_totals(trajectory, results.totals)
    if own.comparison.running or own.stage == PROBES:
        impose_totals(trajectory, results.totals)
    trajectory.on_other_level_set = has_other_totals(trajectory, results.totals)
    member.counters.wanted = trajectory.settings.has_counters and own.stage == MEMBERS and not own.comparison.running
    member.aperiodic.long_transient_check = results.long_transient_check
    if results.long_transient_check:
        note(trajectory, _LONG_CHECK)


@compiled
def _finish_start(work: Work, own: MemberBatch, outcome: int) -> None:
    member, trajectory, catalogue = own.member, own.member.trajectory, own.results.catalogue
    if outcome >= 0:
        add_spiral(catalogue.funnels[outcome], catalogue.attractors[outcome], member.spiral)
    if own.stage == PROBES:
        own.results.undecided_probe |= outcome in (UNRESOLVED, FAILED, PILED_UP)
        if is_decided(outcome):
            note(trajectory, _PROBE_ENDS, attractor_of(member, outcome).kind)
        write_trace(work.output, own.cell, own.number, trajectory.trace)
    elif own.comparison.running:
        own.comparison.running = False
        if not pool_if_alike(own.comparison, trajectory, catalogue, outcome):
            copy_attractor(member.candidate, own.comparison.own)
            outcome = enter(catalogue, member.candidate, trajectory, False)
        _count(work, own, outcome)
    else:
        write_member(work.output, own.cell, own.number, member, outcome)
        _count(work, own, outcome)


@compiled
def _count(work: Work, own: MemberBatch, outcome: int) -> None:
    member = own.member
    work.output.outcome[own.cell, own.number] = outcome
    write_trace(work.output, own.cell, own.number, member.trajectory.trace)
    if is_decided(outcome):
        count_member(own.results, attractor_of(member, outcome), outcome, member.counters, member.trajectory.batch)


@compiled
def _end_batch(work: Work, own: MemberBatch) -> None:
    """A cell that has following batches is finished when they are gathered, unless it must start again at once."""
    if work.schedule.following_batches:
        copy_results(_kept(work.schedule, own.cell, own.index), own.results)
    if not work.schedule.following_batches or (own.index == 0 and own.results.restart):
        _finish_cell(work, own)


@compiled
def _gather(work: Work, own: MemberBatch) -> None:
    """Add the following batches' results to the leader's, and renumber their members' outcomes."""
    results, outcomes = own.results, work.output.outcome[own.cell]
    copy_results(results, _kept(work.schedule, own.cell, 0))
    inherited, numbers = results.catalogue.count, scratch(len(results.catalogue.attractors))
    for index in range(1, 1 + work.schedule.following_batches):
        add_results(results, _kept(work.schedule, own.cell, index), inherited, own.member.trajectory, numbers)
        first, end = _members_of_batch(work, index)
        for k in range(first, end):
            if outcomes[k] >= 0 and not results.restart:
                outcomes[k] = int(numbers[outcomes[k]])
    _finish_cell(work, own)


@compiled
def _finish_cell(work: Work, own: MemberBatch) -> None:
    work.output.solver_steps[own.cell] += int(own.results.steps)
    if own.results.restart:
        work.output.regime[own.cell] = own.results.restart
    else:
        write_cell(work.output, own.cell, own.results, own.member.trajectory.batch, work.probed)
