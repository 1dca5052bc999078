"""Which states provably stay at zero or above, by interval arithmetic on the faces of the positive orthant."""

import math
from collections.abc import Sequence

import numpy as np

from sweep.model.expression import LENGTH, POSITION, TIME, Expr, by_parameter, state, walk
from sweep.model.intervals import Interval, bounds
from sweep.model.system import System


def may_be_negative(system: System, parameters: Sequence[Interval], at_start: Sequence[bool]) -> list[bool]:
    """A state cannot become negative if its rate is never negative where it is zero and the others keep their signs,
    and no event sets it below zero.

    A state for which that cannot be shown counts as signed, which never alters a trajectory.
    """
    signed = [negative or i in system.switches for i, negative in enumerate(at_start)]  # to be off is not to die
    # Each graph is bounded on all the faces at once. Column i is the face without species i, and the last has them all.
    faces = np.arange(system.size + 1)
    tests = [(i, rate, i) for i, rate in enumerate(system.rates)]
    tests += [(i, value, system.size) for event in system.events for i, value in event.sets.items()]
    box: dict[Expr, Interval] = by_parameter(parameters)
    box |= dict.fromkeys((TIME, POSITION, LENGTH), (0.0, math.inf))
    while tests := [(i, graph, face) for i, graph, face in tests if not signed[i]]:
        graphs, least = [graph for _, graph, _ in tests], [-math.inf if own else 0.0 for own in signed]
        box |= {node: (least[node.value], math.inf) for node in walk(graphs) if node.op == "delayed"}
        for i in range(system.size):
            box[state(i)] = np.where(faces == i, 0.0, least[i]), np.where(faces == i, 0.0, math.inf)
        found = bounds(graphs, box)
        falling = {i for i, graph, face in tests if np.broadcast_to(found[graph][0], faces.shape)[face] < 0}
        if not falling:
            break
        signed = [own or i in falling for i, own in enumerate(signed)]
    return signed
