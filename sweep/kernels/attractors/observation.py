"""Points and cycles that cannot be verified, as with delays and in space.

The member must come to rest, or close its orbit, by itself. Then it is kicked: an attractor takes it back, a family
leaves it where it was put, and in space a disturbance that rounding had erased may grow into something else.
"""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.basins import nearest_listed
from sweep.kernels.attractors.catalogue import (
    CYCLE,
    EQUILIBRIUM,
    NEUTRAL_CYCLE,
    OBSERVED,
    PATTERN,
    copy_attractor,
    describe_averages,
    look_up,
    observe_at_rest,
    record,
)
from sweep.kernels.attractors.records import ALONE, FOLLOWING, TIMING, UNSTABLE, Attractor, Member, Search
from sweep.kernels.attractors.returns import distance, earlier, earlier_time, nearest_lately, set_section, swing
from sweep.kernels.attractors.windows import first_window, is_deep, nudge, read_state
from sweep.kernels.averages import begin_averages
from sweep.kernels.steppers.advance import GOING, UNRESOLVED
from sweep.kernels.steppers.batch import is_lost, log_density, value_of
from sweep.kernels.steppers.history import begin_history
from sweep.native.dialect import compiled
from sweep.native.memory import Floats
from sweep.structure.species import LEAST_LOG


@compiled
def observe_rest(search: Search, member: Member) -> int:
    window, found, batch, lane = member.window, member.candidate, search.integrator.batch, member.lane
    if window.calm < 2 or member.refuted or window.closing or window.sinking:
        return GOING
    if search.ordinary and search.cells.commensurate[member.cell] and not member.next_proposal:
        return GOING  # verification has not had its turn
    if member.kicked:
        return end_kick(search, member, True)
    slot, gap = nearest_listed(search, member, window.low, window.high)
    n, present = len(window.unit), False
    unstable = gap < tol.NEAR and search.cells.stability[member.cell, slot] == UNSTABLE
    read_state(search, lane, found.point)
    found.kind, found.period, found.row = EQUILIBRIUM, math.nan, -1
    for i in range(n):
        species, low, high, total = batch.species[i], math.inf, -math.inf, 0.0
        found.persists[i] = species.counter or not window.faded[i]
        present |= not window.faded[i]
        unstable &= species.counter or not (window.faded[i] and batch.died[i, lane] >= 0)  # the dead cannot invade
        for row in range(i, len(batch.y), n):
            value = value_of(species, found.point[row]) if found.persists[i] else 0.0
            low, high, total = min(low, value), max(high, value), total + value
        found.low[i], found.high[i], found.mean[i] = low, high, total / batch.places
        found.log_low[i] = math.log(low) if low > 0 else -math.inf
        found.kind = PATTERN if high - low > tol.SAME_SIZE * window.unit[i] and not species.counter else found.kind
    if unstable and (member.varied or batch.places == 1):
        return _kick(search, member, False) if member.varied else GOING
    observe_at_rest(search, member, batch.places)
    mark_observed(search, member, found, window.first, window.opened)
    if not present or search.ordinary or look_up(search, member) >= 0:
        return record(search, member, True)
    return _kick(search, member, True)


@compiled
def observe_closing(search: Search, member: Member, lag: int, gap: float) -> int:
    """When the returns have closed twice in a row, time one more period."""
    returns, batch, found, lane = member.returns, search.integrator.batch, member.candidate, member.lane
    size, forcing, now = swing(member, lag), search.cells.period[member.cell], earlier(member, 0)
    if size < tol.CALM or not search.cells.commensurate[member.cell]:
        return GOING
    if not search.ordinary or member.next_proposal:
        batch.tolerance[lane] = search.tight if gap < tol.NEARLY_CLOSED * search.tolerance else search.tolerance
    closed = gap < tol.NOISE * search.tight and (forcing > 0 or gap < tol.CLOSED_SHARE * size)
    if gap < tol.JITTER * size and tol.JITTER_TURNS * lag < min(returns.count, len(returns.times)):
        closed |= distance(member, now, earlier(member, tol.JITTER_TURNS * lag)) < 2 * gap
    period = earlier_time(member, 0) - earlier_time(member, lag)
    punctual = abs(period / lag - returns.period) < tol.PUNCTUAL * returns.period
    returns.closed, returns.period = returns.closed + 1 if closed and punctual else 0, period / lag
    if member.refuted or returns.closed < (tol.PATIENCE if search.ordinary else 2):
        return UNRESOLVED if returns.closed > tol.PATIENCE**2 else GOING
    if member.kicked:
        return end_kick(search, member, True)
    found.lag = lag
    for shorter in range(lag // 2, 0, -1):  # before a period doubling, alternate returns close first
        late = abs((earlier_time(member, 0) - earlier_time(member, shorter)) * lag / shorter - period)
        repeated = distance(member, now, earlier(member, shorter)) < tol.SAME_SIZE * min(size, 1.0)
        found.lag = shorter if lag % shorter == 0 and late < tol.PUNCTUAL * period and repeated else found.lag
    found.period = found.lag * (forcing if forcing > 0 else period / lag)
    found.kind, found.row, found.level, found.swing = CYCLE, returns.row, returns.level, size
    for row in range(len(now)):
        found.point[row] = now[row]
    read_state(search, lane, member.block.reference)
    member.phase, member.until, member.twin.holding = TIMING, batch.t[lane] + found.period, ALONE
    if returns.row >= len(batch.y):  # the section's event ends it, just before this
        member.until += tol.PUNCTUAL * found.period
    begin_observing(search, member)
    return GOING


@compiled
def end_timing(search: Search, member: Member) -> int:
    found, forcing = member.candidate, search.cells.period[member.cell]
    member.phase = FOLLOWING
    member.returns.turn = math.floor(member.until / forcing + 1.5) if forcing > 0 else 0.0
    set_section(member, member.returns.row, member.returns.level)
    describe_observed(search, member, found)
    sound = mark_observed(search, member, found, member.block.reference, member.until - found.period)
    for i in range(len(found.persists)):  # the returns closed only because it was left out
        sound &= search.integrator.batch.species[i].counter or not (found.persists[i] and member.window.faded[i])
    if not sound:
        return GOING
    found.lyapunov = math.nan if forcing > 0 else 0.0
    return record(search, member, True) if look_up(search, member) >= 0 else _kick(search, member, True)


@compiled
def begin_observing(search: Search, member: Member) -> None:
    averages, batch = search.watch.averages, search.integrator.batch
    begin_averages(averages, member.lane, member.phase != TIMING and member.block.half < tol.THOROUGH)
    for i in range(len(batch.species) if search.ordinary else 0):
        dead = batch.species[i].logarithmic and is_lost(batch.species[i], batch.y[i, member.lane])
        averages.growth_lanes |= int(dead) << member.lane


@compiled
def describe_observed(search: Search, member: Member, found: Attractor) -> None:
    averages, window = search.watch.averages, member.window
    for i in range(len(found.persists)):
        deep = is_deep(search.integrator.batch.species[i], averages.most[i, member.lane], window.peak[i])
        found.persists[i] = not (deep and window.faded[i])
    describe_averages(search, averages, member.lane, found)


@compiled
def mark_observed(search: Search, member: Member, found: Attractor, before: Floats, since: float) -> bool:
    """Take invasion rates from the member's own decline since an earlier state. False if a species that seems absent
    is not falling, or one that seems present was all along too rare to act: it is only in a long trough.
    """
    batch, averages, lane, sound = search.integrator.batch, search.watch.averages, member.lane, True
    found.evidence, found.listed, found.family = OBSERVED, -1, False
    found.lyapunov = found.return_rate = math.nan
    for i in range(len(found.persists)):
        species, y = batch.species[i], batch.y[i, lane]
        found.invasion[i] = math.nan
        if found.persists[i]:
            sound &= not (species.logarithmic and found.high[i] < math.exp(LEAST_LOG))
        elif not (is_lost(species, y) or species.counter):
            fall = log_density(species, before[i]) - log_density(species, y)
            found.invasion[i], sound = -fall / (batch.t[lane] - since), sound and fall > tol.CALM
        elif species.logarithmic and averages.growth_lanes >> lane & 1:
            found.invasion[i] = averages.growth[i, lane] / averages.duration[lane]
    return sound


@compiled
def _kick(search: Search, member: Member, suspected: bool) -> int:
    batch, lane = search.integrator.batch, member.lane
    copy_attractor(member.suspect, member.candidate)
    member.kicked = suspected
    nudge(search, member, tol.KICK * min(member.suspect.swing, 1.0) if member.suspect.kind == CYCLE else tol.KICK)
    if search.cells.period[member.cell] == 0 and member.suspect.kind != CYCLE:
        # At rest the steps have grown so long that t has no digits left for short ones.
        batch.t[lane], batch.pace[lane] = search.cells.settled[member.cell], 0.0
        begin_history(batch.history, lane, batch.y)
    first_window(search, member)
    set_section(member, member.returns.row, member.returns.level)
    return GOING


@compiled
def judge_kick(search: Search, member: Member, at_return: bool) -> int:
    """Has the member come back to the suspect, or left it?"""
    suspect, window, away = member.suspect, member.window, math.nan
    if suspect.kind != CYCLE and not at_return:
        away = 0.0
        for row in range(len(window.low)):
            i = row % len(window.unit)
            if not window.faded[i]:
                fall = suspect.point[row] - window.low[row] if suspect.persists[i] else 0.0  # the dying go on falling
                away = max(away, max(window.high[row] - suspect.point[row], fall) / window.unit[i])
    elif suspect.kind == CYCLE and at_return and member.returns.count > suspect.lag:
        away = nearest_lately(member, suspect.point, suspect.lag) / min(suspect.swing, 1.0)
    elif suspect.kind == CYCLE and window.calm:
        away = math.inf
    if away > tol.LEFT and member.varied:
        member.kicked = False
        return GOING
    # An orbit that settled by itself attracts, be its basin narrower than the kick.
    return end_kick(search, member, False) if away < tol.CAME_BACK or away > tol.LEFT else GOING


@compiled
def end_kick(search: Search, member: Member, family: bool) -> int:
    found = member.candidate
    copy_attractor(found, member.suspect)
    if family and (found.kind != CYCLE or found.lag <= 2):  # in a window of chaos, cycles lie close together
        found.kind = NEUTRAL_CYCLE if found.kind == CYCLE else found.kind
        found.family, found.lyapunov, found.return_rate = True, 0.0, 0.0
    return record(search, member, True)
