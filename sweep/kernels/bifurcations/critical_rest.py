"""The equations of every curve of equilibria: the present species are at rest, and the characteristic function
vanishes at 0 or at i omega. So delays and diffusion need nothing of their own, and a neutral saddle never qualifies.
A total's level takes the place of its pivot's rate.

A point is [a coordinate for each species, log omega, first axis, second axis], with the coordinates of
`state_coordinates`. Where a density or omega falls to zero the curve therefore runs off to infinity while its
parameters converge, and that is how its ends are found.
"""

import math

from sweep.kernels.bifurcations.continuation import Query
from sweep.kernels.bifurcations.state_coordinates import value_at
from sweep.kernels.equilibria.characteristic import Characteristic, determinant
from sweep.kernels.equilibria.level_set import choose_pivots, excess, total_fixing
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Function, Struct


class CriticalRest(Struct):
    query: Query  # its condition: the present species, whether it is Hopf's, the determinant's species, the mode
    terms: Characteristic
    planes: Function  # sets those of `terms.level`, if it has any
    widths: Floats  # of the linear part of a signed state's coordinate; 0 for a density
    first_wave: float  # the squared wavenumber of mode 1
    state: Floats


@compiled
def rest_defects(task: CriticalRest) -> None:
    query, terms = task.query, task.terms
    set_state(task)
    terms.evaluate(task.state, query.parameters, terms.slopes)
    omega = math.exp(query.point[len(task.state)]) if query.condition[1] else 0.0
    root = determinant(terms, query.condition[2], complex(0.0, omega), task.first_wave * query.condition[3] ** 2)
    # Divided by omega, the second condition stays regular up to a Bogdanov-Takens point.
    query.defects[set_defects(task, terms.rates, root.real)] = root.imag / omega


@compiled
def set_state(task: CriticalRest) -> None:
    query, state, level = task.query, task.state, task.terms.level
    for i in range(len(state)):
        state[i] = value_at(query.point[i], task.widths[i]) if query.condition[0] >> i & 1 else 0.0
    if len(level.planes):
        task.planes(state, query.parameters, level.planes)
    if query.central:
        choose_pivots(level, state)


@compiled
def set_defects(task: CriticalRest, rates: Floats, condition: float) -> int:
    """One for each present species, and then the condition. Returns their number."""
    out, state, level, row = task.query.defects, task.state, task.terms.level, 0
    for i in range(len(state)):
        if task.query.condition[0] >> i & 1:
            out[row] = rates[i] if task.widths[i] else rates[i] / state[i]
            if total_fixing(level, i) >= 0:
                out[row] = excess(level, total_fixing(level, i), state).real
            row += 1
        elif rates[i] != 0.0:
            condition = math.nan
    out[row] = condition
    return row + 1
