"""Confinement: in some planar cells the probes settle every start's fate, and members need not be followed.

By the Poincare-Bendixson theorem a bounded orbit ends at an equilibrium or a loop, and a loop goes round an inner
equilibrium. If there is only one, and it is no saddle, then the probes from it and from the axes sweep all that lies
between them, and no other loop can cross their paths. So if the probes and the stable equilibria all give one
attractor, every other start goes there too. `structure.confinement` proves that orbits are bounded. The rest is as sure
as the probes' own verdicts.
"""

import numpy as np

from sweep.flags import EquilibriumKind
from sweep.kernels import Arrays
from sweep.kernels.attractors.cell import UNSTABLE, Equilibria
from sweep.kernels.attractors.trace import rule
from sweep.kernels.equilibria.listing import COMPLETE
from sweep.native.dialect import compiled
from sweep.native.memory import Floats

# A start this far from an unstable equilibrium is well outside its probes' first turn.
_CLEAR_OF_PROBES = 0.1

CONFINED = rule(
    "confinement",
    "It was not followed. Orbits are proved bounded, and the probes and the stable equilibria all give one attractor.",
)


def has_simple_portrait(found: Arrays, inner: np.ndarray) -> np.ndarray:
    """The cells whose equilibria allow the argument. `inner` marks the slots in which no species is absent."""
    kinds = found["equilibrium_kind"]
    inner = inner & (kinds != EquilibriumKind.NONE)
    awkward = (kinds == EquilibriumKind.NONHYPERBOLIC) | (inner & (kinds == EquilibriumKind.SADDLE))
    listed = (found["equilibrium_search"] == COMPLETE) & (found["equilibrium_overflow"] == 0)
    return listed & (inner.sum(axis=1) <= 1) & ~awkward.any(axis=1)


@compiled
def is_covered_by_probes(start: Floats, equilibria: Equilibria) -> bool:
    """Whether a start is off the axes, and further from every unstable equilibrium than the probes began."""
    x, y = start[0], start[1]
    for slot in range(len(equilibria.points)):
        point = equilibria.points[slot]
        near = abs(x - point[0]) < _CLEAR_OF_PROBES * point[0] and abs(y - point[1]) < _CLEAR_OF_PROBES * point[1]
        if near and equilibria.stability[slot] == UNSTABLE:
            return False
    return x > 0 and y > 0
