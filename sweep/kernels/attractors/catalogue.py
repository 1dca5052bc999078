"""A cell's attractors: describing one, and telling it from those already found."""

import math

from sweep.flags import AttractorKind, Evidence, Outcome
from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.records import STABLE, Attractor, Member, Search
from sweep.kernels.attractors.returns import nearest_lately
from sweep.kernels.averages import Averages
from sweep.kernels.steppers.advance import GOING, UNRESOLVED
from sweep.kernels.steppers.batch import is_lost, kill, log_density, value_of
from sweep.native.dialect import compiled, scratch
from sweep.structure.species import ALIVE

_, EQUILIBRIUM, CYCLE, NEUTRAL_CYCLE, QUASIPERIODIC, CHAOTIC, PATTERN, HETEROCLINIC = map(int, AttractorKind)
_, VERIFIED, OBSERVED = map(int, Evidence)
UNLISTED = int(Outcome.UNLISTED)
COMPARE = -13  # an outcome: the candidate has other totals than the catalogue's attractors
_SEASONS = 2000  # phases of the forcing, each in another period in case its terms share none


@compiled
def is_probe(search: Search, member: Member) -> bool:
    return member.number >= search.results.outcome.shape[1]


@compiled
def is_decided(outcome: int) -> bool:
    """Whether the member has reached an attractor."""
    return outcome >= 0 or outcome in (UNLISTED, COMPARE)


@compiled
def attractor_of(member: Member, outcome: int) -> Attractor:
    return member.catalogue[outcome] if outcome >= 0 else member.candidate


@compiled
def reach_listed(search: Search, member: Member, slot: int) -> int:
    """The catalogue's number for one of the cell's equilibria."""
    for number in range(member.known):
        if member.catalogue[number].listed == slot:
            return number
    found, batch, cells = member.candidate, search.integrator.batch, search.cells
    for row in range(len(found.point)):
        i = row % len(found.low)
        value, species = cells.equilibria[member.cell, slot, i], batch.species[i]
        found.persists[i], found.invasion[i] = species.signed or value != 0, cells.invasion[member.cell, slot, i]
        found.low[i] = found.high[i] = found.mean[i] = value
        found.log_low[i] = math.log(value) if value != 0 else -math.inf
        found.point[row] = found.log_low[i] if species.logarithmic else value
    observe_at_rest(search, member, batch.places)
    found.kind, found.listed, found.family, found.period, found.row = EQUILIBRIUM, slot, False, math.nan, -1
    found.evidence = VERIFIED if cells.stability[member.cell, slot] == STABLE else OBSERVED
    found.lyapunov, found.return_rate = cells.growth[member.cell, slot], 0.0 - cells.growth[member.cell, slot]
    return record(search, member, False)


@compiled
def observe_at_rest(search: Search, member: Member, places: int) -> None:
    """The candidate's observables: at its mean, or averaged over the places of its point; and over the seasons."""
    found, n, period = member.candidate, len(member.candidate.low), search.cells.period[member.cell]
    point, observed = scratch(2 + n), scratch(len(found.mean))
    count = places * (_SEASONS if period > 0 and len(found.mean) > n else 1)
    for k in range(count):
        point[0] = search.integrator.batch.t[member.lane] + k // places * period * (1 + 1 / _SEASONS)
        point[1 + n] = k % places
        for i in range(n):
            point[1 + i] = found.mean[i] if places == 1 else found.point[k % places * n + i] * found.persists[i]
        search.observables(point, search.cells.constants[member.cell], observed)
        for j in range(len(found.mean) - n):
            found.mean[n + j] = (found.mean[n + j] if k else 0.0) + observed[j] / count
    _describe_counters(search, found, 0.0)


@compiled
def describe_averages(search: Search, averages: Averages, lane: int, found: Attractor) -> None:
    """`found.persists` comes with the species that have faded marked."""
    found.listed, found.family, j = -1, False, len(found.mean)
    for k in range(len(found.mean)):
        found.mean[k] = averages.integrals[k, lane] / averages.duration[lane]
    for i in range(len(found.low) - 1, -1, -1):
        species, least, most = search.integrator.batch.species[i], averages.least[i, lane], averages.most[i, lane]
        found.persists[i] &= species.counter or not is_lost(species, most)
        found.low[i], found.high[i] = value_of(species, least), value_of(species, most)
        found.log_low[i] = log_density(species, least)
        if not found.persists[i]:
            found.low[i], found.high[i], found.mean[i], found.log_low[i] = 0.0, 0.0, 0.0, -math.inf
        if species.counter:  # the last observables are the counters' rates
            j -= 1
            if found.mean[j] or search.integrator.batch.eventful:  # or else its terms cancel, and it gains only errors
                found.mean[j] = averages.tally[i, lane] / averages.duration[lane]
    _describe_counters(search, found, averages.duration[lane])


@compiled
def _describe_counters(search: Search, found: Attractor, duration: float) -> None:
    """One that gains in the long run is infinite. For one that does not, members bring their own values."""
    j = len(found.mean)
    for i in range(len(found.low) - 1, -1, -1):
        if search.integrator.batch.species[i].counter:
            j -= 1
            rate, reach = found.mean[j], found.high[i] - found.low[i]
            grows = abs(rate) * duration > tol.REPEATED * reach if duration and reach else abs(rate) > 0
            grows &= abs(rate) * max(duration, 1.0) > 1e-85 * search.integrator.batch.species[i].scale
            found.low[i] = found.high[i] = found.mean[i] = math.copysign(math.inf, rate) if grows else math.nan
            found.log_low[i], found.mean[j] = found.low[i], rate if grows else 0.0


@compiled
def record(search: Search, member: Member, reached: bool) -> int:
    """The candidate's number in the catalogue. If the member has `reached` it, that must agree with its past."""
    found, batch = member.candidate, search.integrator.batch
    for i in range(len(found.low)):
        species = batch.species[i]
        if found.persists[i] and not species.counter and found.high[i] < value_of(species, species.floor):
            if reached:  # a class that started empty has stopped short of the threshold
                kill(batch, member.lane, i, 0.0)
            member.next_proposal = 0.0
            return GOING
        if reached and found.persists[i] and member.window.lost[i] and not species.counter:
            return UNRESOLVED
        for j in range(len(found.low) if reached and search.ratios and species.logarithmic else 0):
            # One vanishing species that is gaining on another will change their ratio, and so perhaps their fate.
            rarer = batch.species[j].logarithmic and ALIVE < batch.y[j, member.lane] < batch.y[i, member.lane]
            if rarer and found.invasion[j] > found.invasion[i] + tol.SAME_POINT * abs(found.invasion[i]):
                return GOING
    found.aside = member.aside
    return COMPARE if member.aside else enter(search, member)


@compiled
def enter(search: Search, member: Member) -> int:
    found, number = member.candidate, look_up(search, member)
    if number < 0 and member.known == len(member.catalogue):
        member.overflow = True
        return UNLISTED
    entry = member.catalogue[member.known if number < 0 else number]
    if number < 0:
        number, member.known = member.known, member.known + 1
        entry.members, entry.pooled, entry.funnel.centre = 0, False, -1
        copy_attractor(entry, found)
    elif found.family or entry.family or found.aside:
        if not (is_probe(search, member) and entry.family):  # a probe is no part of the average
            blend(entry, found, 1 / (entry.members + 1))
        entry.family |= found.family
    elif not entry.pooled and (
        found.listed >= 0 or found.evidence < entry.evidence or found.period < entry.period / tol.SAME_BRANCH
    ):
        for i in range(len(found.low)):
            if search.integrator.batch.species[i].counter and math.isnan(found.mean[i]):  # members brought these
                found.low[i], found.high[i], found.mean[i] = entry.low[i], entry.high[i], entry.mean[i]
                found.log_low[i] = entry.log_low[i]
        copy_attractor(entry, found)  # the better account of the two
    return number


@compiled
def copy_attractor(entry: Attractor, found: Attractor) -> None:
    entry.kind, entry.evidence, entry.listed = found.kind, found.evidence, found.listed
    entry.family, entry.aside, entry.period = found.family, found.aside, found.period
    entry.lyapunov, entry.return_rate = found.lyapunov, found.return_rate
    entry.row, entry.level, entry.lag, entry.swing = found.row, found.level, found.lag, found.swing
    for i in range(len(found.low)):
        entry.persists[i], entry.invasion[i], entry.log_low[i] = found.persists[i], found.invasion[i], found.log_low[i]
        entry.low[i], entry.high[i] = found.low[i], found.high[i]
    for j in range(len(found.mean)):
        entry.mean[j] = found.mean[j]
    for row in range(len(found.point)):
        entry.point[row] = found.point[row]
        for k in range(len(found.sample) if is_aperiodic(found) else 0):
            entry.sample[k, row] = found.sample[k, row]


@compiled
def blend(into: Attractor, other: Attractor, share: float) -> None:
    for i in range(len(into.low)):
        into.low[i], into.log_low[i] = min(into.low[i], other.low[i]), min(into.log_low[i], other.log_low[i])
        into.high[i] = max(into.high[i], other.high[i])
    for j in range(len(into.mean)):
        if math.isfinite(other.mean[j]):
            into.mean[j] += share * (other.mean[j] - into.mean[j])
    if other.kind == NEUTRAL_CYCLE:  # the centre of a family of cycles belongs to it, and has no period
        into.period += share * (other.period - into.period)
        into.kind, into.period = NEUTRAL_CYCLE, other.period if math.isnan(into.period) else into.period


@compiled
def is_aperiodic(attractor: Attractor) -> bool:
    return QUASIPERIODIC <= attractor.kind <= CHAOTIC


@compiled
def look_up(search: Search, member: Member) -> int:
    """The number of the attractor that the candidate is, or -1."""
    for number in range(member.known):
        if _same(search, member, member.catalogue[number], member.candidate):
            return number
    return -1


@compiled
def alike(a: Attractor, b: Attractor) -> bool:
    """Whether they could be one attractor at two totals, or two of one family."""
    for i in range(len(a.low)):
        if a.persists[i] != b.persists[i]:
            return False
    if a.family or b.family:  # a marginal equilibrium may be the family's centre
        return (a.family or (a.listed >= 0 and a.evidence == OBSERVED)) and (b.family or b.evidence == OBSERVED)
    return a.kind == b.kind or (is_aperiodic(a) and is_aperiodic(b))


@compiled
def is_same_branch(a: Attractor, b: Attractor) -> bool:
    return alike(a, b) and (a.family or not max(a.period / b.period, b.period / a.period) > tol.SAME_BRANCH)


@compiled
def _same(search: Search, member: Member, a: Attractor, b: Attractor) -> bool:
    if a.aside or b.aside:
        return a.aside and b.aside and is_same_branch(a, b)
    if not alike(a, b) or a.family or b.family or a.kind == HETEROCLINIC:
        return alike(a, b)
    if a.listed >= 0 and b.listed >= 0:
        return a.listed == b.listed
    ratio, size, apart = max(a.period / b.period, b.period / a.period), 0.0, _apart(member, a)
    # Noise can make an orbit close only after several periods.
    if abs(ratio - math.floor(ratio + 0.5)) > tol.SAME_POINT:
        return False
    for i in range(len(a.low)):
        size = size if search.integrator.batch.species[i].counter else max(size, -a.low[i], a.high[i])
    for i in range(len(a.low)):
        extent, mean_gap = max(a.high[i], b.high[i]) - min(a.low[i], b.low[i]), abs(a.mean[i] - b.mean[i])
        edge_gap = 0.0 if a.pooled else max(abs(a.high[i] - b.high[i]), abs(a.low[i] - b.low[i]))
        # A signed state at zero has no size of its own.
        slack = tol.SAME_SIZE * (a.high[i] if a.low[i] > 0 else max(-a.low[i], a.high[i]) + tol.SAME_POINT * size)
        if is_aperiodic(a):  # the tori of a conservative model share their means
            share = tol.SAME_MEAN if edge_gap < tol.UNLIKE_EDGE * extent and not apart else tol.SAME_MEAN_IF_UNLIKE
            differs = mean_gap > share * extent + slack or (
                apart and edge_gap > tol.SAME_EDGE_IF_APART * extent + slack
            )
        else:
            differs = max(mean_gap, edge_gap) > (tol.SAME_CYCLE if a.kind == CYCLE else tol.SAME_POINT) * extent + slack
        if differs and not search.integrator.batch.species[i].counter:
            return False
    return True


@compiled
def _apart(member: Member, other: Attractor) -> bool:
    """Whether an aperiodic candidate's returns keep well away from every one in the other's sample."""
    found, least = member.candidate, math.inf
    if not (is_aperiodic(found) and found.row == other.row and found.level == other.level):
        return False
    for k in range(len(other.sample)):
        least = min(least, nearest_lately(member, other.sample[k], found.lag))
    return least > 2 * found.spacing
