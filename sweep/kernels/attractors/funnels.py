"""In the plane, one member's spiral settles the fate of every member that lands between its turns.

Orbits cannot cross. So if each turn of a spiral encloses the same equilibrium and no other, then by the
Poincare-Bendixson theorem all that lies between its first turn and its limit has that limit too.
"""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.catalogue import CYCLE
from sweep.kernels.attractors.records import FOLLOWING, UNUSED, Attractor, Funnel, Member, Search
from sweep.kernels.attractors.returns import earlier, earlier_time
from sweep.kernels.steppers.advance import GOING
from sweep.kernels.steppers.batch import coordinate_of, value_of
from sweep.native.dialect import compiled


@compiled
def follow_spiral(search: Search, member: Member) -> int:
    """Take note of a return. Returns the attractor in whose funnel it lies, if there is one."""
    own, returns, status = member.spiral, member.returns, GOING
    if search.planar:
        now = earlier(member, 0)[1 - returns.row]
        if returns.count > 1:
            centre = _enclosed(search, member)
            if centre != own.centre:
                own.centre, own.row, own.level = centre, returns.row, returns.level
                own.low = own.high = earlier(member, 1)[1 - returns.row]
            own.low, own.high = min(own.low, now), max(own.high, now)
        for number in range(member.known):
            funnel = member.catalogue[number].funnel
            if _on_section(funnel, returns.row, returns.level) and funnel.low < now < funnel.high:
                status = number
    return status


@compiled
def add_spiral(member: Member, reached: Attractor) -> None:
    """The member has reached an attractor, so its last turns are part of that one's funnel."""
    own, funnel = member.spiral, reached.funnel
    round_it = reached.kind == CYCLE and reached.lag == 1
    if own.centre < 0 or not (round_it or reached.listed == own.centre):
        return
    if funnel.centre < 0:
        funnel.centre, funnel.row, funnel.level = own.centre, own.row, own.level
        funnel.low, funnel.high = own.low, own.high
    if funnel.centre == own.centre and _on_section(funnel, own.row, own.level):
        funnel.low, funnel.high = min(funnel.low, own.low), max(funnel.high, own.high)
        if abs(reached.point[own.row] - own.level) < tol.CONVERGED:
            limit = reached.point[1 - own.row]
            funnel.low, funnel.high = min(funnel.low, limit), max(funnel.high, limit)


@compiled
def _on_section(funnel: Funnel, row: int, level: float) -> bool:
    return funnel.centre >= 0 and funnel.row == row and funnel.level == level


@compiled
def _enclosed(search: Search, member: Member) -> int:
    """The only equilibrium within the range of the last turn, or -1."""
    species, turn, centre = search.integrator.batch.species, member.returns, -1
    left, right = value_of(species[0], turn.turn_low[0]), value_of(species[0], turn.turn_high[0])
    bottom, top = value_of(species[1], turn.turn_low[1]), value_of(species[1], turn.turn_high[1])
    for slot in range(search.cells.stability.shape[1]):
        point = search.cells.equilibria[member.cell, slot]
        if left <= point[0] <= right and bottom <= point[1] <= top:
            if centre >= 0 or search.cells.stability[member.cell, slot] == UNUSED:
                return -1
            centre = slot
    return centre


@compiled
def skip_turns(search: Search, member: Member) -> bool:
    """Move a slow spiral on within its funnel: inward, or outward to a known cycle. Returns whether it did.

    The step is the secant's on the return map, which falls short of a pair of close cycles from either side.
    """
    own, batch, lane, other = member.spiral, search.integrator.batch, member.lane, 1 - member.returns.row
    if own.centre < 0 or member.returns.count < 3 or member.phase != FOLLOWING:
        return False
    centre = coordinate_of(batch.species[other], search.cells.equilibria[member.cell, own.centre, other])
    now, before = earlier(member, 0)[other], earlier(member, 1)[other]
    drift, room = now - before, centre - now
    ratio = drift / (before - earlier(member, 2)[other])
    for number in range(member.known if drift * room < 0 else 0):
        cycle = member.catalogue[number]
        if (
            cycle.kind == CYCLE
            and cycle.funnel.centre == own.centre
            and (cycle.row, cycle.level) == (own.row, own.level)
        ):
            room = math.copysign(min(2 * abs(now - centre), abs(cycle.point[other] - now)), cycle.point[other] - now)
    turns = min(tol.LEAP * room / drift, ratio / (1 - ratio) if ratio < 1 else math.inf)
    if not (turns > tol.LEAST_LEAP and abs(drift) > tol.NOISE * search.tolerance * member.window.unit[other]):
        return False
    batch.y[other, lane] = now + turns * drift
    batch.y[own.row, lane], batch.t[lane] = own.level, earlier_time(member, 0)
    member.returns.points[0, other], member.returns.times[0] = now + turns * drift, earlier_time(member, 0)
    member.returns.count = 1
    return True
