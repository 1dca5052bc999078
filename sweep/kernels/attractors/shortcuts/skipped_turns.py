"""Skipped turns: in the plane, a slow spiral is moved on along its Poincare section, inward or out to a known cycle.

The move is a secant step on the return map. This is a heuristic: the step falls short of a cycle where the map is
convex, as it is beside a fold of cycles, but it can pass a pair of cycles that the last returns give no sign of.
"""

import math

from sweep.kernels.attractors.attractor import CYCLE
from sweep.kernels.attractors.catalogue import Catalogue, Funnel
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import Trajectory, note, return_point
from sweep.kernels.steppers.batch import coordinate_of, value_of
from sweep.kernels.tolerances import TURN_ERROR
from sweep.native.dialect import compiled

# One move covers at most this share of the way to the centre, or to the known cycle.
_LONGEST_MOVE = 0.3

_SKIPPED = rule("skipped turns", "Its spiral was moved on by {0:.3g} turns, from {1:.6g} to {2:.6g} on the section.")


@compiled
def point_after_skipping(spiral: Funnel, trajectory: Trajectory, catalogue: Catalogue) -> float:
    """The coordinate along the section to which the spiral may be moved; NaN if that would not save a turn."""
    returns = trajectory.returns
    if spiral.centre == NONE or returns.count < 3:
        return math.nan
    other = 1 - returns.row
    species = trajectory.batch.species[other]
    centre = coordinate_of(species, trajectory.cell.equilibria.points[spiral.centre, other])
    now, before = return_point(returns, 0)[other], return_point(returns, 1)[other]
    drift, room = now - before, centre - now
    if drift * room < 0:  # The spiral winds outward, and has room only if a known cycle bounds it.
        for number in range(catalogue.count):
            cycle = catalogue.attractors[number]
            same_section = cycle.row == spiral.row and cycle.level == spiral.level
            if cycle.kind == CYCLE and same_section and catalogue.funnels[number].centre == spiral.centre:
                to_cycle = cycle.point[other] - now
                room = math.copysign(min(2 * abs(now - centre), abs(to_cycle)), to_cycle)
    ratio = drift / (before - return_point(returns, 2)[other])
    turns = min(_LONGEST_MOVE * room / drift, ratio / (1 - ratio) if ratio < 1 else math.inf)
    if not (turns > 1 and abs(drift) > TURN_ERROR * trajectory.settings.tolerance * trajectory.window.unit[other]):
        return math.nan
    note(trajectory, _SKIPPED, turns, value_of(species, now), value_of(species, now + turns * drift))
    return now + turns * drift
