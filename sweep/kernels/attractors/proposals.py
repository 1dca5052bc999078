"""When to propose a point or a cycle, and what its verification means for the member."""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.basins import attracts, nearest_listed
from sweep.kernels.attractors.catalogue import (
    CYCLE,
    EQUILIBRIUM,
    NEUTRAL_CYCLE,
    OBSERVED,
    VERIFIED,
    describe_averages,
    observe_at_rest,
    reach_listed,
    record,
)
from sweep.kernels.attractors.records import SHOTS, WANDERING, Member, Search
from sweep.kernels.attractors.returns import distance, earlier, earlier_time, swing
from sweep.kernels.attractors.windows import read_state
from sweep.kernels.cycles.orbit import ATTRACTING, INVADED, REPELLING, SHRUNK, UNDECIDED
from sweep.kernels.steppers.advance import GOING
from sweep.kernels.steppers.batch import conditions_at, is_lost, log_density, value_of
from sweep.native.dialect import compiled, scratch, store
from sweep.native.memory import Floats


@compiled
def _may_propose(search: Search, member: Member) -> bool:
    """A member must earn what its last proposal cost, unless it has just settled by itself."""
    due = search.integrator.batch.steps[member.lane] >= member.next_proposal
    due |= member.returns.closed == 2 or (
        member.window.calm == 2 and member.returns.last_steps < member.window.opened_steps
    )
    return due and search.ordinary and search.cells.commensurate[member.cell] > 0 and not member.kicked


@compiled
def propose_point(search: Search, member: Member) -> int:
    """It has nearly stopped, and not beside a listed equilibrium that will take it."""
    window, orbit, forced = member.window, search.verification.orbit, search.cells.period[member.cell] > 0
    if not _may_propose(search, member) or window.motion > tol.ROUGHLY_CLOSE * tol.CLOSE or window.closing or forced:
        return GOING
    if window.triggers:
        return GOING
    start = scratch(len(window.unit))
    read_state(search, member.lane, start)
    orbit.period = search.integrator.batch.t[member.lane] - window.opened
    orbit.turns, orbit.row, orbit.gap, orbit.creeping = 0, -1, 0.0, False
    _verify(search, member, start, False)
    return _accept(search, member, orbit.moved < (tol.CALM if search.triggered else tol.NEAR))


@compiled
def propose_cycle(search: Search, member: Member, lag: int, gap: float) -> int:
    """Its returns nearly close after `lag` of them, or would take long to."""
    returns, orbit, forcing = member.returns, search.verification.orbit, search.cells.period[member.cell]
    size = 1.0 if forcing > 0 else min(swing(member, lag), 1.0)
    if not (gap < tol.ROUGHLY_CLOSE * size and size > tol.CALM and returns.count > 2 * lag):
        return GOING
    if not _may_propose(search, member):
        return GOING
    before = distance(member, earlier(member, lag), earlier(member, 2 * lag))
    ratio = _shrinkage(member, lag)
    steady = abs(ratio) > tol.ALIGNED * gap / before
    creeping = steady and tol.SLOW < ratio < 1 / tol.SLOW and not search.broken
    near = abs(ratio) < 1 and gap * (abs(ratio) if steady else 1.0) < tol.CLOSE * size * (1 - ratio)
    wanted = creeping or near or returns.count > tol.SLOW_RETURNS * lag
    wanted &= lag == 1 or returns.total > 2 * tol.SHOT_COST * lag
    if member.phase == WANDERING:  # chaos comes near many an unstable cycle
        wanted &= member.block.second and member.twin.growth < 0.5 * tol.PARTING
    if not (wanted or (gap < tol.NOISE * search.tolerance and (member.phase != WANDERING or before < tol.JITTER))):
        return GOING
    guess = scratch(len(orbit.point))
    leap = ratio / (1 - ratio) if steady and near and not search.triggered else 0.0  # Aitken's
    for i in range(len(guess)):
        guess[i] = earlier(member, 0)[i]
        guess[i] += 0.0 if member.window.faded[i] else leap * (guess[i] - earlier(member, lag)[i])
    for attempt in range(2):  # the second keeps a species that the first took for absent, and that then invaded
        orbit.period = lag * forcing if forcing > 0 else earlier_time(member, 0) - earlier_time(member, lag)
        orbit.turns, orbit.row, orbit.level, orbit.gap, orbit.creeping = lag, returns.row, returns.level, gap, creeping
        orbit.lingering = returns.lingering
        orbit.smallest = tol.NEAR if creeping else tol.CALM
        _verify(search, member, guess, attempt == 0)
        mistaken = False
        for i in range(len(orbit.point) if orbit.verdict == INVADED else 0):
            mistaken |= orbit.faded[i] > 0 and orbit.invasion[i] > 0 and not member.window.faded[i]
        if not mistaken:
            break
    while orbit.verdict == SHRUNK:
        status = _shrink(search, member)
        if status != GOING:
            return status
    return _accept(search, member, orbit.creeping or orbit.moved < tol.NEAR * size)


@compiled
def _shrinkage(member: Member, lag: int) -> float:
    """The last period's drift along that of the one before, as a share of it."""
    now, before, first, along, square = earlier(member, 0), earlier(member, lag), earlier(member, 2 * lag), 0.0, 0.0
    for i in range(len(now)):
        if not member.window.faded[i]:
            a, b = (now[i] - before[i]) / member.window.unit[i], (before[i] - first[i]) / member.window.unit[i]
            along, square = along + a * b, square + b * b
    return along / square


@compiled
def _verify(search: Search, member: Member, start: Floats, may_remove: bool) -> None:
    orbit, batch, window, lane = search.verification.orbit, search.integrator.batch, member.window, member.lane
    own = orbit.integrator.batch
    for j in range(search.cells.constants.shape[1]):
        store(own.constants[j], batch.constants[j, lane])
    for k in range(len(batch.totals)):
        store(own.totals[k], batch.totals[k, lane])
    for i in range(len(orbit.point)):
        species = batch.species[i]
        dead = is_lost(species, start[i]) and batch.died[i, lane] >= 0
        orbit.point[i], orbit.unit[i] = orbit.level if i == orbit.row else start[i], window.unit[i]
        orbit.faded[i] = window.faded[i] and not (dead or species.counter)
        orbit.peak[i] = log_density(species, window.peak[i]) if may_remove and not batch.threshold else -math.inf
    orbit.holding = conditions_at(batch, lane, start)
    settled, forcing = search.cells.settled[member.cell], search.cells.period[member.cell]
    orbit.began = math.ceil(settled / forcing) * forcing if forcing > 0 else settled
    orbit.most_steps = tol.SHOT_COST * (batch.steps[lane] + tol.FIRST_REVIEW) if orbit.turns else tol.RESTING_STEPS
    _solve(search, member)


@compiled
def _solve(search: Search, member: Member) -> None:
    orbit, steps = search.verification.orbit, search.integrator.batch.steps[member.lane]
    orbit.steps = 0.0
    search.verify(search.verification)
    member.steps += orbit.steps
    search.watch.profile[SHOTS] += orbit.steps
    member.next_proposal = steps + max(tol.SHOT_COST * orbit.steps, tol.WINDOW_GROWTH * steps)
    member.refuted = orbit.verdict in (REPELLING, INVADED)


@compiled
def _shrink(search: Search, member: Member) -> int:
    """The cycle has crept to almost nothing. It ends at a listed equilibrium, at a smaller cycle, or at a point."""
    orbit = search.verification.orbit
    slot, gap = nearest_listed(search, member, orbit.point, orbit.point)
    if orbit.creeping and attracts(search, member, slot, gap / 2):
        return reach_listed(search, member, slot)
    if orbit.smallest == tol.CALM:
        orbit.turns, orbit.row = 0, -1
    orbit.smallest = tol.CALM
    _solve(search, member)
    return GOING


@compiled
def _accept(search: Search, member: Member, in_basin: bool) -> int:
    """Put a verified attractor in the catalogue, even if it is not yet shown that the member goes there."""
    orbit, found = search.verification.orbit, member.candidate
    still = orbit.moved < tol.NOISE * search.tolerance + tol.CALM and (orbit.turns > 0 or member.window.calm > 0)
    neutral = orbit.multiplier > 1 - tol.NEAR
    # Where the spectrum decides nothing, only the member's own motion counts.
    if not (
        orbit.verdict == ATTRACTING or (orbit.verdict == UNDECIDED and (still or (orbit.creeping and not neutral)))
    ):
        return GOING
    if member.aside and not in_basin:
        return GOING
    found.period, found.row, found.level, found.lag = orbit.period, orbit.row, orbit.level, orbit.turns
    found.swing, exponent = orbit.swing, orbit.exponent
    for i in range(len(orbit.point)):
        found.point[i], found.persists[i] = orbit.point[i], not orbit.faded[i]
    describe_averages(search, orbit.averages, 0, found)
    for i in range(len(orbit.point)):
        found.invasion[i] = math.nan if found.persists[i] else orbit.invasion[i]
        exponent = max(exponent, found.invasion[i]) if orbit.faded[i] or found.invasion[i] < 0 else exponent
    found.family = orbit.verdict == UNDECIDED and neutral
    found.kind = NEUTRAL_CYCLE if found.family else CYCLE
    found.evidence = VERIFIED if orbit.verdict == ATTRACTING else OBSERVED
    found.return_rate = -exponent if orbit.verdict == ATTRACTING else 0.0
    found.lyapunov = 0.0 if orbit.row >= 0 else -found.return_rate
    if orbit.turns == 0 or orbit.swing < tol.CALM:
        found.kind, found.period = EQUILIBRIUM, math.nan
        for i in range(len(orbit.point)):
            value = value_of(search.integrator.batch.species[i], orbit.point[i]) * found.persists[i]
            found.low[i] = found.high[i] = found.mean[i] = found.mean[i] if orbit.turns else value
        if orbit.turns == 0:
            observe_at_rest(search, member, 1)
    number = record(search, member, in_basin)
    return number if in_basin else GOING
