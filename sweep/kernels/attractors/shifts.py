"""Handing a lane its work. A shift is a run of one cell's members, each of which learns from those before it.

Most cells are a single shift. In a large ensemble the first shift leads, and the others each start from its census, in
any lane of any thread. Their censuses are then added up in order, so no result depends on who did what.
"""

import math

from sweep.kernels.attractors.catalogue import (
    CHAOTIC,
    UNLISTED,
    blend,
    copy_attractor,
    enter,
    is_probe,
    look_up,
    reach_listed,
)
from sweep.kernels.attractors.members import begin_member, choose_start, finish_member
from sweep.kernels.attractors.records import (
    FOLLOW,
    GATHER,
    LEAD,
    MEMBERS,
    PROBES,
    STABLE,
    Attractor,
    Census,
    Member,
    Search,
)
from sweep.kernels.attractors.regimes import finish_cell
from sweep.kernels.attractors.tallies import pool_counter
from sweep.kernels.steppers.advance import DEEPER, GOING, RETRY
from sweep.kernels.steppers.batch import load_constants
from sweep.native.dialect import compiled, scratch


@compiled
def go_on(search: Search, member: Member, outcome: int) -> None:
    """Finish the lane's member, if it has one, and start the next; or leave the lane idle."""
    batch, working = search.integrator.batch, outcome != GOING
    if working:
        steps = batch.steps[member.lane]
        member.steps += steps
        search.watch.profile[PROBES if is_probe(search, member) else MEMBERS] += steps
    if outcome in (DEEPER, RETRY):
        member.restart, member.last = outcome, 0
    repeating = working and not member.restart and not finish_member(search, member, outcome)
    while not (repeating or (working and choose_start(search, member))):
        if working and _next_round(search, member):
            continue
        if working:
            _end_shift(search, member)
        working = _take_shift(search, member)
        if not working:
            batch.active &= ~(1 << member.lane)
            return
    begin_member(search, member)


@compiled
def _take_shift(search: Search, member: Member) -> bool:
    rota, cells, watch, lane = search.rota, search.cells, search.watch, member.lane
    shifts = rota.followers if rota.stage == FOLLOW else 1
    while rota.first_cell + rota.taken // shifts < rota.end_cell:
        cell, member.shift = rota.first_cell + rota.taken // shifts, rota.taken % shifts + (rota.stage == FOLLOW)
        rota.taken += rota.stride
        if search.results.regime[cell] != RETRY or (rota.stage != LEAD and _kept(search, cell, 0).restart):
            continue
        member.cell, member.comparing, member.wary, member.restart, member.steps = cell, False, False, 0, 0.0
        if rota.stage == GATHER:
            _gather(search, member)
            continue
        load_constants(search.integrator.batch, lane, cells.constants[cell])
        for trap in range(cells.trap_slots.shape[1]):
            for i in range(len(member.survival)):
                watch.centres[trap, i, lane] = cells.equilibria[cell, max(cells.trap_slots[cell, trap], 0), i]
                for j in range(i + 1):
                    watch.forms[trap, i, j, lane] = cells.trap_forms[cell, trap, i, j]
        if rota.stage == FOLLOW:
            _copy_census(member, _kept(search, cell, 0))
        _begin_shift(search, member)
        return True
    return False


@compiled
def _kept(search: Search, cell: int, shift: int) -> Census:
    return search.rota.kept[(cell - search.rota.first_cell) * (1 + search.rota.followers) + shift]


@compiled
def _members_of(search: Search, shift: int) -> tuple[int, int]:
    end = search.rota.leaders + shift * search.rota.shift_size
    return end - search.rota.shift_size if shift else 0, min(end, search.results.outcome.shape[1])


@compiled
def _begin_shift(search: Search, member: Member) -> None:
    if not member.shift:
        member.known, member.overflow, member.doubtful, member.foregone = 0, False, False, False
    for number in range(member.known):
        member.catalogue[number].members = 0
    for i in range(len(member.survival)):
        member.survival[i] = 0.0
    member.persistence, member.rounds = 0.0, 0
    _begin_round(search, member)


@compiled
def _begin_round(search: Search, member: Member) -> None:
    """A leading shift has a round of members and one of probes. In a confined cell the probes go first."""
    member.number, member.last = _members_of(search, member.shift)
    if not member.shift and member.rounds != search.cells.confined[member.cell]:
        member.number = search.results.outcome.shape[1]
        member.last = member.number + 2 * search.cells.probes.shape[1] * search.probe


@compiled
def _next_round(search: Search, member: Member) -> bool:
    if member.shift or member.restart:
        return False
    member.rounds, member.aside, chaos = member.rounds + 1, False, False
    if member.rounds + search.cells.confined[member.cell] == 2:  # that was the probes
        for slot in range(search.cells.stability.shape[1] if search.probe else 0):
            if search.cells.stability[member.cell, slot] == STABLE:
                reach_listed(search, member, slot)
        member.foregone = member.rounds == 1 and member.known == 1 and not member.doubtful
    if member.rounds == 1:
        _begin_round(search, member)
        return True
    for number in range(member.known):
        chaos |= member.catalogue[number].kind == CHAOTIC
    if member.wary or not (chaos and member.known > 1):
        return False
    member.wary = True
    _begin_shift(search, member)
    return True


@compiled
def _end_shift(search: Search, member: Member) -> None:
    if search.rota.stage == LEAD:
        search.results.solver_steps[member.cell] += int(member.steps)
    if search.rota.followers:
        _copy_census(_kept(search, member.cell, member.shift), member)
        _kept(search, member.cell, member.shift).steps = member.steps
    if search.rota.stage == LEAD and member.restart:
        search.results.regime[member.cell] = member.restart
    elif not search.rota.followers:
        finish_cell(search, member)


@compiled
def _copy_census(into: Census, census: Census) -> None:
    into.known, into.overflow, into.doubtful = census.known, census.overflow, census.doubtful
    into.wary, into.foregone, into.restart = census.wary, census.foregone, census.restart
    into.persistence = census.persistence
    for i in range(len(census.survival)):
        into.survival[i] = census.survival[i]
    for k in range(len(census.totals)):
        into.totals[k] = census.totals[k]
    for number in range(census.known):
        entry, other = into.catalogue[number], census.catalogue[number]
        copy_attractor(entry, other)
        entry.members, entry.pooled = other.members, other.pooled
        own, funnel = entry.funnel, other.funnel
        own.centre, own.row, own.level = funnel.centre, funnel.row, funnel.level
        own.low, own.high = funnel.low, funnel.high


@compiled
def _gather(search: Search, member: Member) -> None:
    """Add the following shifts' censuses to the leader's, and renumber their outcomes."""
    _copy_census(member, _kept(search, member.cell, 0))
    inherited, numbers, outcome = member.known, scratch(len(member.catalogue)), search.results.outcome[member.cell]
    for shift in range(1, 1 + search.rota.followers):
        census = _kept(search, member.cell, shift)
        search.results.solver_steps[member.cell] += int(census.steps)
        member.restart, member.persistence = member.restart or census.restart, member.persistence + census.persistence
        member.overflow |= census.overflow
        for i in range(len(member.survival)):
            member.survival[i] += census.survival[i]
        for number in range(census.known):
            copy_attractor(member.candidate, census.catalogue[number])
            member.candidate.level = math.nan  # its returns are not at hand
            place = number if number < inherited else look_up(search, member)
            numbers[number] = place = place if place >= 0 else enter(search, member)
            if place != UNLISTED:
                _add_members(search, member.catalogue[place], census.catalogue[number])
        first, last = _members_of(search, shift)
        for k in range(first, first if member.restart else last):
            outcome[k] = int(numbers[outcome[k]]) if outcome[k] >= 0 else outcome[k]
    if member.restart:
        search.results.regime[member.cell] = member.restart
    else:
        finish_cell(search, member)


@compiled
def _add_members(search: Search, entry: Attractor, other: Attractor) -> None:
    entry.members += other.members
    entry.family, entry.pooled = entry.family or other.family, entry.pooled or other.pooled
    share, averaged = other.members / max(entry.members, 1), entry.family or entry.aside
    if averaged or entry.pooled:
        blend(entry, other, share * averaged)
    for i in range(len(entry.low)):
        if search.integrator.batch.species[i].counter:
            pool_counter(entry, i, other.low[i], other.mean[i], other.high[i], share * (not averaged))
