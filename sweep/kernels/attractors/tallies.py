"""Where a counter stops. That is the member's own result, and its attractor pools those of its members."""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.catalogue import HETEROCLINIC, attractor_of, is_decided, is_probe
from sweep.kernels.attractors.records import ALONE, TALLYING, Attractor, Member, Search
from sweep.kernels.steppers.advance import DEEPER, GOING, ON_TIME, RETRY
from sweep.kernels.steppers.batch import is_lost, log_density
from sweep.native.dialect import compiled


@compiled
def take_tally(search: Search, member: Member, outcome: int) -> int:
    """The member's outcome; or GOING, if its fate is known before its counters have stopped.

    It is then followed on, which cannot change its fate. If its budget is too small for that, its tally is NaN.
    """
    batch, lane = search.integrator.batch, member.lane
    if member.comparing or is_probe(search, member) or outcome in (RETRY, DEEPER):
        return outcome
    t = batch.t[lane]
    if member.phase != TALLYING:
        wait = _time_to_stop(search, member, attractor_of(member, outcome)) if is_decided(outcome) else math.inf
        member.fate, member.until = outcome, t + wait
        if t < member.until < search.t_max and batch.steps[lane] * member.until < search.max_steps * t:
            member.phase, member.twin.holding, member.kicked = TALLYING, ALONE, False
            return GOING
    for row in range(len(member.tally)):
        count = member.suspect.point[row] if member.kicked else batch.y[row, lane]  # a kick is no part of its history
        member.tally[row] = count if t >= member.until * ON_TIME else math.nan
    return member.fate


@compiled
def _time_to_stop(search: Search, member: Member, reached: Attractor) -> float:
    """Newton's method can show that a species will die out while there is still plenty of it to be counted.

    It is followed far down, since a counter may go as its root, or count the time for which it is above some level.
    """
    batch, stops, wait = search.integrator.batch, False, 0.0
    if reached.listed >= 0:  # `basins.deviation` has waited already
        return 0.0
    if reached.kind == HETEROCLINIC:  # a counter may stand at each saddle, and gain on every way between them
        return math.inf
    if reached.return_rate > 0:  # what persists may have a last stretch to go, which a counter may measure
        wait = min(tol.SUNK / reached.return_rate, tol.LAST_STRETCH * batch.t[member.lane])
    for i in range(len(batch.species)):
        species, y = batch.species[i], batch.y[i, member.lane]
        stops |= species.counter and not math.isinf(reached.low[i])
        if not (reached.persists[i] or species.counter or is_lost(species, y)):
            left = tol.FADED + log_density(species, y) - log_density(species, member.window.peak[i])
            if reached.invasion[i] < 0:
                wait = max(wait, -left / reached.invasion[i])
            elif not member.window.faded[i]:
                wait = math.inf
    return wait if stops else 0.0


@compiled
def add_tally(member: Member, reached: Attractor, i: int) -> None:
    """Of a counter that stops, over all places. The attractor already counts the member."""
    n, low, total, high = len(reached.low), math.inf, 0.0, -math.inf
    for row in range(i, len(member.tally), n):
        low, total, high = min(low, member.tally[row]), total + member.tally[row], max(high, member.tally[row])
    pool_counter(reached, i, low, total / (len(member.tally) // n), high, 1 / reached.members)


@compiled
def pool_counter(into: Attractor, i: int, low: float, mean: float, high: float, share: float) -> None:
    if not math.isfinite(mean):
        return
    if math.isnan(into.mean[i]):
        into.low[i], into.mean[i], into.high[i] = low, mean, high
    into.low[i], into.high[i] = min(into.low[i], low), max(into.high[i], high)
    into.mean[i] += share * (mean - into.mean[i])
    into.log_low[i] = math.log(into.low[i])
