"""Heteroclinic cycles: loops of boundary saddles, beside each of which an orbit stays longer every time round.

Beside a saddle each absent species' logarithm changes at its invasion rate, until the first one arrives. Going round
the loop so multiplies the stays by a fixed factor: for May and Leonard's cycle, the product of the saddles' ratios of
eigenvalues. The loop attracts if that is above 1, and no other species gains.
"""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.catalogue import HETEROCLINIC, VERIFIED, record
from sweep.kernels.attractors.records import UNSTABLE, Member, Search
from sweep.kernels.attractors.windows import read_state
from sweep.kernels.steppers.advance import GOING
from sweep.kernels.steppers.batch import log_density, value_of
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Floats


@compiled
def watch_for_saddles(search: Search, member: Member) -> None:
    window, batch, returning = member.window, search.integrator.batch, False
    if len(window.unit) > 2 and batch.places == 1 and search.cells.stability.shape[1] and not member.aside:
        for i in range(len(window.unit)):
            low = log_density(batch.species[i], window.low[i])
            deep = not batch.species[i].signed and low < log_density(batch.species[i], window.peak[i]) - tol.TROUGH
            returning |= deep and not window.faded[i] and batch.y[i, member.lane] > window.low[i]
    member.visits.watching = returning and not (batch.threshold or batch.eventful)


@compiled
def glance(search: Search, member: Member) -> int:
    """Note a visit to a saddle. A second visit, with deeper troughs than the first, proposes the loop between them."""
    visits, batch, n = member.visits, search.integrator.batch, len(member.window.unit)
    visits.next_steps, ring = batch.steps[member.lane] + tol.GLANCE, len(visits.slots)
    slot = _saddle_at_hand(search, member)
    if slot < 0 or (visits.count and visits.slots[(visits.count - 1) % ring] == slot):
        return GOING
    depths, troughs = scratch(n), 0.0
    for i in range(n):
        peak = log_density(batch.species[i], member.window.peak[i])
        depths[i] = max(peak - log_density(batch.species[i], batch.y[i, member.lane]), 0.0)
        depths[i] = depths[i] if peak > -math.inf else math.inf
    _stay(search, member, slot, depths)
    for i in range(n):
        troughs += depths[i] if depths[i] < math.inf else 0.0
    visits.slots[visits.count % ring], visits.count = slot, visits.count + 1
    deepening, visits.stays[slot] = troughs > visits.stays[slot], troughs
    for length in range(2, min(visits.count, ring) if deepening else 0):
        if visits.slots[(visits.count - 1 - length) % ring] == slot:
            return _describe(search, member, length) if _attracts(search, member, length, depths) else GOING
    return GOING


@compiled
def _saddle_at_hand(search: Search, member: Member) -> int:
    batch, n = search.integrator.batch, len(member.window.unit)
    values, peaks = scratch(n), scratch(n)
    for i in range(n):
        values[i] = value_of(batch.species[i], batch.y[i, member.lane])
        peaks[i] = value_of(batch.species[i], member.window.peak[i])
    for slot in range(search.cells.stability.shape[1]):
        point, there = search.cells.equilibria[member.cell, slot], search.cells.stability[member.cell, slot] == UNSTABLE
        for i in range(n):
            there = there and (
                batch.species[i].counter or abs(values[i] - point[i]) <= tol.AT_SADDLE * abs(point[i] or peaks[i])
            )
        if there:
            return slot
    return -1


@compiled
def _stay(search: Search, member: Member, slot: int, depths: Floats) -> tuple[float, int]:
    """Move the depths on to the end of a stay. Returns its length, and the species that ends it."""
    rates, stay, invader = search.cells.invasion[member.cell, slot], math.inf, -1
    for i in range(len(depths)):
        if rates[i] > 0 and depths[i] / rates[i] < stay:
            stay, invader = depths[i] / rates[i], i
    for i in range(len(depths)):
        depths[i] = 0.0 if math.isnan(rates[i]) or i == invader else depths[i] - rates[i] * stay
    return stay, invader


@compiled
def _visited(member: Member, length: int, k: int) -> int:
    """The loop's saddles in order, ending with the one at hand."""
    return member.visits.slots[(member.visits.count - length + k % length) % len(member.visits.slots)]


@compiled
def _attracts(search: Search, member: Member, length: int, depths: Floats) -> bool:
    """Each stay must end with the arrival of a species of the next saddle, and the rounds must lengthen."""
    points, change = search.cells.equilibria[member.cell], member.candidate.invasion
    duration = growth = 1.0
    for _ in range(tol.ROUNDS):
        for i in range(len(depths)):
            depths[i], change[i] = depths[i] / duration, 0.0
        growth, duration = duration, 0.0
        for k in range(length):
            stay, invader = _stay(search, member, _visited(member, length, k), depths)
            if invader < 0 or not points[_visited(member, length, k + 1), invader] > 0:
                return False
            duration += stay
            for i in range(len(depths)):  # NaN for the species of the loop
                change[i] += stay * search.cells.invasion[member.cell, _visited(member, length, k), i]
    for i in range(len(depths)):
        change[i] /= duration
        if change[i] >= 0 and depths[i] < math.inf:
            return False
    return min(growth, duration) > 1 + tol.REPEATED


@compiled
def _describe(search: Search, member: Member, length: int) -> int:
    """Every species of the loop returns for ever, and so persists. Its means have no limit."""
    found, batch = member.candidate, search.integrator.batch
    found.kind, found.evidence, found.listed, found.family, found.row = HETEROCLINIC, VERIFIED, -1, False, -1
    found.period = found.lyapunov = found.return_rate = math.nan
    read_state(search, member.lane, found.point)
    for j in range(len(found.mean)):
        found.mean[j] = math.nan
    for i in range(len(found.low)):
        found.low[i], found.high[i], runs = math.inf, -math.inf, 0.0
        for k in range(length):
            value = search.cells.equilibria[member.cell, _visited(member, length, k), i]
            found.low[i], found.high[i] = min(found.low[i], value), max(found.high[i], value)
            runs += value if math.isinf(value) else 0.0
        found.persists[i] = math.isnan(found.invasion[i])
        if batch.species[i].counter:  # it has a limit if it runs at some saddle, and at none the other way
            found.low[i] = found.high[i] = found.mean[i] = runs or math.nan
        elif found.persists[i]:
            found.high[i] = max(found.high[i], value_of(batch.species[i], member.window.high[i]))
        else:
            found.mean[i] = 0.0
        found.log_low[i] = math.log(found.low[i])
    return record(search, member, True)
