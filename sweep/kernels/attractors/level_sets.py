"""Members whose conserved totals differ from the first member's, and so lie on another level set.

Each level set has attractors of its own, so such a member is followed twice: to its own attractor, and from there at
the first member's totals. If the two attractors are alike, they count as one.
"""

from sweep.kernels.attractors.attractor import Attractor, blend, copy_attractor
from sweep.kernels.attractors.catalogue import Catalogue, is_same_branch
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import Trajectory, coordinate, has_died, note
from sweep.kernels.steppers.batch import is_lost, value_of
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Struct

# This outcome says that the member has reached its own attractor, and must now be compared.
COMPARE = -13

# Totals are the same if they differ by less than this share. Shares typed to six digits miss their sum by less.
_SAME_TOTAL = 2e-5
# A species that has only faded may do better at the other totals, so it starts again with this share of its scale.
_REINTRODUCED = 1e-30

_COMPARED = rule("level set", "Its totals are not the first member's. From here it is followed again with those.")
_ALIKE = rule("level set", "The attractors at the two sets of totals are alike, and count as one.")
_UNLIKE = rule("level set", "The attractors at the two sets of totals differ, so it keeps its own.")


class Comparison(Struct):
    running: bool = False
    own: Attractor  # The member reached this at its own totals.


@compiled
def read_totals(trajectory: Trajectory, totals: Floats) -> None:
    for k in range(len(totals)):
        totals[k] = trajectory.batch.totals[k, trajectory.lane]


@compiled
def impose_totals(trajectory: Trajectory, totals: Floats) -> None:
    for k in range(len(totals)):
        trajectory.batch.totals[k, trajectory.lane] = totals[k]


@compiled
def has_other_totals(trajectory: Trajectory, totals: Floats) -> bool:
    differs = False
    for k in range(len(totals)):
        own = trajectory.batch.totals[k, trajectory.lane]
        differs |= abs(own - totals[k]) > _SAME_TOTAL * abs(own)
    return differs


@compiled
def begin_comparison(comparison: Comparison, trajectory: Trajectory, reached: Attractor, start: Floats) -> None:
    """Fills in the start from which the member is to be followed again."""
    note(trajectory, _COMPARED)
    comparison.running = True
    copy_attractor(comparison.own, reached)
    for i in range(len(start)):
        species, y = trajectory.batch.species[i], coordinate(trajectory, i)
        if species.signed:
            start[i] = y
        elif is_lost(species, y) and has_died(trajectory, i):
            start[i] = 0.0
        else:
            start[i] = max(value_of(species, y), _REINTRODUCED * species.scale)


@compiled
def pool_if_alike(comparison: Comparison, trajectory: Trajectory, catalogue: Catalogue, outcome: int) -> bool:
    """Whether the member's own attractor counts as the one that it has reached at the first member's totals."""
    if outcome < 0 or not is_same_branch(catalogue.attractors[outcome], comparison.own):
        note(trajectory, _UNLIKE)
        return False
    note(trajectory, _ALIKE)
    known = catalogue.attractors[outcome]
    blend(known, comparison.own, 1 / (catalogue.members[outcome] + 1) if known.family else 0.0)
    catalogue.pooled[outcome] = 1
    return True
