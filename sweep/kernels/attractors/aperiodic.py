"""Returns that do not close: chaos if neighbours part steadily, a torus if they do not and the returns recur."""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.catalogue import CHAOTIC, QUASIPERIODIC, blend, is_aperiodic, look_up, record
from sweep.kernels.attractors.observation import begin_observing, describe_observed, mark_observed
from sweep.kernels.attractors.records import ALONE, ORIGINAL, WANDERING, Member, Search
from sweep.kernels.attractors.returns import distance, earlier, earlier_time, nearest_lately, set_section
from sweep.kernels.attractors.twin import begin_twin
from sweep.kernels.attractors.windows import read_state
from sweep.kernels.steppers.advance import GOING
from sweep.kernels.steppers.batch import coordinate_of
from sweep.native.dialect import compiled


@compiled
def wander(search: Search, member: Member, drift: float) -> int:
    """Take note of a return, which missed closing by `drift` for each return in the attempt."""
    block, returns = member.block, member.returns
    if member.phase != WANDERING or returns.count <= block.reference_count:  # or the section has changed
        if not member.kicked and (returns.count > tol.WANDERING_RETURNS or returns.total > tol.THOROUGH):
            half = _enough(search, member, True)
            for number in range(member.known):
                half = tol.BRIEF if is_aperiodic(member.catalogue[number]) else half
            member.phase = WANDERING
            begin_twin(search, member)
            _begin_block(search, member, half)
        return GOING
    gap, lag = distance(member, earlier(member, 0), block.reference), returns.count - block.reference_count
    block.spread, block.nearest, block.drift = max(block.spread, gap), min(block.nearest, gap), block.drift + drift
    block.returns += 1
    if gap < min(tol.EXACT, block.closest / tol.NOISE) and 2 * lag < len(returns.times):
        returns.long_lag, block.closest = lag, gap
    costly = search.integrator.batch.steps[member.lane] > block.half_steps and block.returns >= tol.BRIEF
    # Small oscillations that miss the section count too, unless a torus is suspected.
    averages = search.watch.averages
    swings = averages.turns[max(returns.row, 0) % len(member.window.unit), member.lane] / 2
    swings *= (earlier_time(member, 0) - block.half_time) / averages.duration[member.lane]  # less the twin's
    if swings > tol.SELDOM * (block.returns + tol.SELDOM) and _centre_section(search, member):
        return GOING
    parting = member.twin.growth > tol.PARTING and returns.row >= 0 and 4 * block.returns >= block.half
    progress = max(block.returns, swings * parting)
    if not search.thorough:
        _spare_twin(search, member, max(progress, swings), progress >= block.half or costly)
    if (progress < block.half and not costly) or block.returns < block.twin_ends:
        return GOING
    if block.second:
        return _judge_block(search, member)
    describe_observed(search, member, block.earlier)
    block.second, block.earlier_growth = True, member.twin.growth
    block.earlier_spread, block.earlier_drift = block.spread, block.drift
    _begin_half(search, member)
    return GOING


@compiled
def _centre_section(search: Search, member: Member) -> bool:
    """One that was chosen in a transient may only graze the attractor. Move it to the mean, unless it is there."""
    averages, returns, lane = search.watch.averages, member.returns, member.lane
    row, batch = returns.row, search.integrator.batch
    if not 0 <= row < len(batch.y) or batch.places > 1:
        return False
    level = coordinate_of(batch.species[row], averages.integrals[row, lane] / averages.duration[lane])
    if not abs(level - returns.level) > tol.OFF_CENTRE * (averages.most[row, lane] - averages.least[row, lane]):
        return False
    set_section(member, row, level)
    return True


@compiled
def _spare_twin(search: Search, member: Member, progress: float, ending: bool) -> None:
    """Once chaos is plain the twin rests. It returns at the end, to show that chaos lasted and to measure it."""
    block, twin = member.block, member.twin
    if not block.second and twin.holding == ORIGINAL and twin.growth > 2 * tol.PARTING:
        twin.holding, block.first_turns, block.first_returns = ALONE, progress, block.returns
    elif block.second and twin.holding == ALONE and (ending or progress + tol.ENCORE * block.first_turns >= block.half):
        block.twin_ends = block.returns + tol.ENCORE * block.first_returns
        begin_twin(search, member)
    elif block.twin_ends and block.twin_ends - block.returns == int((tol.ENCORE - 0.5) * block.first_returns):
        # A new twin first slips along the orbit, and the first one stopped at a peak: both would add to the exponent.
        block.unmeasured, twin.started = twin.growth, twin.reached


@compiled
def _enough(search: Search, member: Member, chaotic: bool) -> int:
    """The returns in each half of a block that shows a new attractor."""
    return tol.WARY if member.wary and chaotic else tol.THOROUGH if search.thorough or not chaotic else tol.USUAL


@compiled
def _begin_block(search: Search, member: Member, half: int) -> None:
    block, now, twin = member.block, earlier(member, 0), member.twin
    block.half, block.second, block.closest = half, False, math.inf
    block.twin_ends, block.unmeasured = 0, 0.0
    block.reference_count, block.reference_time = member.returns.count, earlier_time(member, 0)
    for row in range(len(now)):
        block.reference[row] = now[row]
    twin.growth, twin.started = 0.0, twin.reached
    _begin_half(search, member)


@compiled
def _begin_half(search: Search, member: Member) -> None:
    """A half ends early if it would use up the member's steps."""
    block, steps = member.block, search.integrator.batch.steps[member.lane]
    block.returns, block.spread, block.drift, block.nearest = 0, 0.0, 0.0, math.inf
    block.half_time = search.integrator.batch.t[member.lane]
    block.half_steps = steps + min(0.3 * search.max_steps, (0.9 if block.second else 0.45) * (search.max_steps - steps))
    begin_observing(search, member)


@compiled
def _judge_block(search: Search, member: Member) -> int:
    block, found, twin = member.block, member.candidate, member.twin
    describe_observed(search, member, found)
    first, second = block.earlier_growth, twin.growth - block.earlier_growth
    if block.twin_ends:  # the last stint overruns if the section is seldom crossed
        second /= tol.ENCORE + (block.returns - block.twin_ends) / max(block.first_returns, 1)
    chaotic = min(first, second) > max(tol.PARTING, tol.EVEN_PARTING * max(first, second))
    # A slow approach to a cycle also keeps its spread, but it never comes back to where it was.
    near = min(tol.RECURRENT * block.spread, tol.ROUGHLY_CLOSE * min(block.drift, block.earlier_drift))
    steady = abs(block.spread - block.earlier_spread) < tol.STEADY_SPREAD * block.spread and block.spread > tol.CALM
    # Forcing with no common period leaves a torus even where neighbours converge.
    parallel = max(first, second) < 0.5 * tol.PARTING and (
        second > -tol.PARTING or not search.cells.commensurate[member.cell]
    )
    torus = tol.EXACT / tol.NOISE < block.nearest < near and steady and parallel
    if (chaotic or torus) and _stationary(search, member):
        blend(found, block.earlier, 0.5)
        found.kind, found.period = CHAOTIC if chaotic else QUASIPERIODIC, math.nan
        found.lyapunov = (twin.growth - block.unmeasured) / (twin.reached - twin.started)
        found.return_rate = -found.lyapunov if chaotic else math.nan
        read_state(search, member.lane, found.point)
        _take_sample(member)
        # Weak chaos and long periods look like a torus at first. But a torus spreads its returns along a curve.
        enough = block.half >= _enough(search, member, chaotic) or look_up(search, member) >= 0
        if enough and (chaotic or found.spacing * found.lag > tol.UNCLUSTERED * block.spread):
            return record(search, member, True)
    _begin_block(search, member, max(2 * block.half, tol.USUAL))
    return GOING


@compiled
def _take_sample(member: Member) -> None:
    """Returns of the block's first half, and how near those of the second come to them."""
    found, kept = member.candidate, min(member.returns.count, len(member.returns.times))
    found.row, found.level, found.aside = member.returns.row, member.returns.level, member.aside
    found.lag, found.spacing = min(member.block.returns, kept // 2), 0.0
    for k in range(len(found.sample)):
        point = earlier(member, found.lag + k * found.lag // len(found.sample))
        for row in range(len(point)):
            found.sample[k, row] = point[row]
        found.spacing += nearest_lately(member, point, found.lag) / len(found.sample)


@compiled
def _stationary(search: Search, member: Member) -> bool:
    """A species persists if its mean holds up, so that its average growth rate is zero; else it must be falling."""
    a, b = member.block.earlier, member.candidate
    for i in range(len(a.low)):
        signed = search.integrator.batch.species[i].signed
        allowed = (
            tol.STATIONARY * (a.high[i] - a.low[i]) + tol.CALM * member.window.unit[i]
            if signed
            else tol.STATIONARY * a.mean[i]
        )
        if a.persists[i] != b.persists[i] or abs(a.mean[i] - b.mean[i]) > allowed:
            return False
    return mark_observed(search, member, b, member.block.reference, member.block.reference_time)
