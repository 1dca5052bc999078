"""Funnels: in the plane, one member's spiral settles the fate of every member that lands between its turns.

Orbits cannot cross. So if each turn of a spiral encloses the same equilibrium and no other, then by the
Poincare-Bendixson theorem all that lies between its first turn and its limit has that limit too. A funnel is therefore
as sure as the list of equilibria, and as the verdict of the member that drew it.
"""

from sweep.kernels.attractors.attractor import CYCLE, Attractor
from sweep.kernels.attractors.catalogue import Catalogue, Funnel, copy_funnel
from sweep.kernels.attractors.cell import NONE, UNUSED
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import Trajectory, note, return_point
from sweep.kernels.steppers.batch import value_of
from sweep.native.dialect import compiled

# An attractor's point lies on a funnel's section if it is this near to the level.
_ON_SECTION = 1e-8

_FUNNEL = rule(
    "funnel", "Its return, at {0:.6g}, lay between the turns of an earlier spiral, which runs from {1:.6g} to {2:.6g}."
)


@compiled
def extend_spiral(spiral: Funnel, trajectory: Trajectory) -> None:
    """Take the latest return into the trajectory's own spiral, which begins again if it changes its centre."""
    returns = trajectory.returns
    if returns.count < 2:
        return
    other, centre = 1 - returns.row, _enclosed_equilibrium(trajectory)
    if centre != spiral.centre:
        spiral.centre = centre
        spiral.row, spiral.level = returns.row, returns.level
        spiral.low = spiral.high = return_point(returns, 1)[other]
    _cover(spiral, return_point(returns, 0)[other])


@compiled
def entered_funnel(trajectory: Trajectory, catalogue: Catalogue) -> int:
    """The number of the attractor in whose funnel the latest return lies, or NONE."""
    returns = trajectory.returns
    other = 1 - returns.row
    now, species = return_point(returns, 0)[other], trajectory.batch.species[other]
    for number in range(catalogue.count - 1, -1, -1):
        funnel = catalogue.funnels[number]
        if _is_on_section(funnel, returns.row, returns.level) and funnel.low < now < funnel.high:
            low, high = value_of(species, funnel.low), value_of(species, funnel.high)
            note(trajectory, _FUNNEL, value_of(species, now), low, high)
            return number
    return NONE


@compiled
def add_spiral(funnel: Funnel, reached: Attractor, spiral: Funnel) -> None:
    """A member has reached an attractor, so its last turns are part of that one's funnel."""
    simple_cycle = reached.kind == CYCLE and reached.lag == 1
    if spiral.centre == NONE or not (simple_cycle or reached.slot == spiral.centre):
        return
    if funnel.centre == NONE:
        copy_funnel(funnel, spiral)
    if funnel.centre == spiral.centre and _is_on_section(funnel, spiral.row, spiral.level):
        _cover(funnel, spiral.low)
        _cover(funnel, spiral.high)
        if abs(reached.point[spiral.row] - spiral.level) < _ON_SECTION:
            _cover(funnel, reached.point[1 - spiral.row])


@compiled
def _cover(funnel: Funnel, value: float) -> None:
    funnel.low, funnel.high = min(funnel.low, value), max(funnel.high, value)


@compiled
def _is_on_section(funnel: Funnel, row: int, level: float) -> bool:
    return funnel.centre != NONE and funnel.row == row and funnel.level == level


@compiled
def _enclosed_equilibrium(trajectory: Trajectory) -> int:
    """The slot of the only equilibrium within the range of the last turn, or NONE."""
    species, equilibria = trajectory.batch.species, trajectory.cell.equilibria
    low, high = trajectory.returns.turn_low, trajectory.returns.turn_high
    left, right = value_of(species[0], low[0]), value_of(species[0], high[0])
    bottom, top = value_of(species[1], low[1]), value_of(species[1], high[1])
    centre = NONE
    for slot in range(len(equilibria.points)):
        point = equilibria.points[slot]
        if left <= point[0] <= right and bottom <= point[1] <= top:
            if centre != NONE or equilibria.stability[slot] == UNUSED:
                return NONE
            centre = slot
    return centre
