"""One member: its start, and what its fate adds to its cell's census."""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.catalogue import (
    COMPARE,
    attractor_of,
    blend,
    copy_attractor,
    enter,
    is_decided,
    is_probe,
    is_same_branch,
)
from sweep.kernels.attractors.funnels import add_spiral
from sweep.kernels.attractors.records import ALONE, FOLLOWING, UNSTABLE, Member, Search
from sweep.kernels.attractors.returns import begin_turn, set_section
from sweep.kernels.attractors.tallies import add_tally
from sweep.kernels.attractors.windows import first_window, irregular
from sweep.kernels.steppers.advance import FAILED, PILED_UP, UNRESOLVED
from sweep.kernels.steppers.batch import begin, is_lost, value_of
from sweep.native.dialect import compiled


@compiled
def choose_start(search: Search, member: Member) -> bool:
    """That of the next member or probe, up to `last`, that must be followed. False if there is none."""
    cells, members = search.cells, search.results.outcome.shape[1]
    while member.number < member.last:
        slot, side = (member.number - members) // 2, (member.number - members) % 2
        if slot < 0:
            for row in range(len(member.start)):
                member.start[row] = cells.starts[min(member.cell, len(cells.starts) - 1), member.number, row]
            if not (member.foregone and _is_in_the_open(search, member)):
                return True
            _count(search, member, 0)
        elif side < cells.probes[member.cell, slot]:
            _place_probe(search, member, slot, side)
            return True
        member.number += 1
    return False


@compiled
def _is_in_the_open(search: Search, member: Member) -> bool:
    """Off the axes, and further from any unstable equilibrium than the probes began."""
    cells, x, y = search.cells, member.start[0], member.start[1]
    for slot in range(cells.stability.shape[1]):
        point = cells.equilibria[member.cell, slot]
        near = abs(x - point[0]) < tol.OPEN * point[0] and abs(y - point[1]) < tol.OPEN * point[1]
        if near and cells.stability[member.cell, slot] == UNSTABLE:
            return False
    return x > 0 and y > 0


@compiled
def _place_probe(search: Search, member: Member, slot: int, side: int) -> None:
    """Opposite displacements fall on opposite sides of a saddle. An absent species invades."""
    batch, point = search.integrator.batch, search.cells.equilibria[member.cell, slot]
    n, by = len(point), tol.BESIDE
    if search.cells.confined[member.cell] and point[0] * point[1] == 0:
        by = tol.INVADER
    for row in range(len(member.start)):
        species = batch.species[row % n]
        value = 0.0 if species.counter else point[row % n]
        shape = irregular(row % n) * (1 - 2 * side) + (0.5 * irregular(n + row) if batch.places > 1 else 0.0)
        size = max(abs(value), species.scale) if species.signed else value
        member.start[row] = value + by * (size * shape if size else species.scale)
        if species.switch:  # an equilibrium is listed with any value of it
            member.start[row] = search.cells.starts[min(member.cell, len(search.cells.starts) - 1), 0, row]


@compiled
def begin_member(search: Search, member: Member) -> None:
    batch, window, returns, n = search.integrator.batch, member.window, member.returns, len(member.window.unit)
    begin(batch, member.lane, member.start, search.tolerance)
    member.phase, member.next_proposal, member.refuted = FOLLOWING, 0.0, False
    member.twin.holding, member.twin.stretch = ALONE, tol.LONGEST_STRETCH
    member.varied = batch.uneven
    member.aside = member.kicked = member.visits.watching = False
    for k in range(len(member.totals)):
        total = batch.totals[k, member.lane]
        member.totals[k] = member.totals[k] if member.number else total
        if member.comparing or is_probe(search, member):
            batch.totals[k, member.lane] = total = member.totals[k]
        member.aside |= abs(total - member.totals[k]) > tol.SAME_TOTAL * abs(total)
    for row in range(n, len(member.start)):
        member.varied |= member.start[row] != member.start[row - n]
    for i in range(n):
        window.peak[i], window.faded[i], window.lost[i] = -math.inf, batch.species[i].counter, 0
    begin_turn(member)
    first_window(search, member)
    returns.total, returns.turn, returns.last_steps, returns.period = 0, 1.0, 0.0, 0.0
    member.visits.count, member.visits.next_steps = 0, 0.0
    set_section(member, -1, 0.0)  # most members are decided before a section is worth its cost
    for number in range(member.known):
        known = member.catalogue[number]
        if known.funnel.centre >= 0:
            set_section(member, known.funnel.row, known.funnel.level)
        elif known.row >= 0:
            set_section(member, known.row, known.level)


@compiled
def finish_member(search: Search, member: Member, outcome: int) -> bool:
    """False if it is to be followed again, from a new `start`."""
    batch, counts = search.integrator.batch, not is_probe(search, member)
    if outcome >= 0:
        add_spiral(member, member.catalogue[outcome])
    if member.comparing:
        outcome = _compared(search, member, outcome)
    elif counts:
        _write_end(search, member, outcome)
    if outcome == COMPARE:
        copy_attractor(member.own, member.candidate)
        for i in range(len(member.start)):  # a species that has only faded may do better at the other totals
            species, y = batch.species[i], batch.y[i, member.lane]
            dead = is_lost(species, y) and batch.died[i, member.lane] >= 0
            member.start[i] = (
                y if species.signed else 0.0 if dead else max(value_of(species, y), tol.SEED * species.scale)
            )
        member.comparing = True
        return False
    if counts:
        _count(search, member, outcome)
    member.doubtful |= not counts and outcome in (UNRESOLVED, FAILED, PILED_UP)
    member.number, member.comparing = member.number + 1, False
    return True


@compiled
def _compared(search: Search, member: Member, outcome: int) -> int:
    """The member's own attractor is the one that it leads to at the first member's totals, if the two are alike."""
    if outcome >= 0 and is_same_branch(member.catalogue[outcome], member.own):
        entry = member.catalogue[outcome]
        blend(entry, member.own, 1 / (entry.members + 1) if entry.family else 0.0)
        entry.pooled = True
        return outcome
    copy_attractor(member.candidate, member.own)
    return enter(search, member)


@compiled
def _write_end(search: Search, member: Member, outcome: int) -> None:
    """What belongs to the member and not to its attractor: its times of death and its profile."""
    results, batch, n = search.results, search.integrator.batch, len(member.window.unit)
    decided, reached = is_decided(outcome), attractor_of(member, outcome)
    for i in range(n if len(results.extinction_time) else 0):
        persists = decided and reached.persists[i]
        results.extinction_time[member.cell, member.number, i] = math.nan if persists else batch.died[i, member.lane]
    for row in range(len(batch.y) if len(results.final_profile) else 0):
        # A pattern and its mirror image are one attractor, so the profile is the member's own.
        species, value = batch.species[row % n], value_of(batch.species[row % n], batch.y[row, member.lane])
        if decided and species.counter:
            value = reached.mean[row % n] if math.isinf(reached.mean[row % n]) else member.tally[row]
        elif decided and (reached.listed >= 0 or not reached.persists[row % n]):
            value = reached.mean[row % n]
        elif decided and math.isnan(reached.period):
            value = value_of(species, member.candidate.point[row])
        results.final_profile[member.cell, member.number, row] = value


@compiled
def _count(search: Search, member: Member, outcome: int) -> None:
    species, everyone = search.integrator.batch.species, 1
    search.results.outcome[member.cell, member.number] = outcome
    reached = attractor_of(member, outcome)
    reached.members += 1
    for i in range(len(species)):
        member.survival[i] += reached.persists[i]
        everyone &= reached.persists[i]
        if species[i].counter and not math.isinf(reached.low[i]):
            add_tally(member, reached, i)
    member.persistence += everyone
