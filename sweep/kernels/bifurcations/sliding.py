"""Where the rates jump, a state can rest on the threshold: a pseudo-equilibrium of Filippov's sliding motion.

It is in no list of equilibria, but it may be the attractor that an unstable equilibrium meets at a border collision.
See di Bernardo and others, Piecewise-smooth Dynamical Systems (2008), section 5.2.
"""

from collections.abc import Sequence

import numpy as np

from sweep.kernels.bifurcations.normal_forms import Derivatives, eigenvalues
from sweep.kernels.bifurcations.other_roots import NEUTRAL
from sweep.kernels.bifurcations.parameter_plane import Array
from sweep.kernels.equilibria import formulas
from sweep.model.calculus import jacobian, steady
from sweep.model.cancellation import without_cancellation
from sweep.model.expression import Expr, number
from sweep.structure.rounding import magnitudes
from sweep.structure.switches import held

LEAST_JUMP = 1e-7  # of a rate's terms. At a kink the other side's rates are zero too, to a point's accuracy.


def rests_on_threshold(
    derivatives: Derivatives, tests: Sequence[Expr], mode: int, states: Array, parameters: Array
) -> Array:
    """Whether a stable pseudo-equilibrium meets each equilibrium. `tests` and `mode` are those of `Borders`."""
    system, side = derivatives.system, (mode & 1) - 0.5
    rates, n = without_cancellation(steady(system.rates)), system.size
    own, other = (held(rates, tests, number(mode >> 1), number(sign)) for sign in (side, -side))
    graphs = [entry for row in jacobian(own, formulas.states(system)) for entry in row]
    slopes = derivatives.evaluate(graphs, states, parameters).reshape(-1, n + 1, n)
    slopes, normal = slopes[:, :n], slopes[:, n:]
    push, terms = (derivatives.evaluate(x, states, parameters) for x in (other[:n], magnitudes(other[:n])))
    approach = normal @ push[..., None]
    pushed_back = (abs(push) > LEAST_JUMP * terms).any(1) & (side * approach[:, 0, 0] > 0)
    # Sliding adds just so much of the other side's rates that the state stays on the threshold.
    roots = eigenvalues(slopes - push[..., None] @ normal @ slopes / approach)
    zero = NEUTRAL * np.maximum(abs(roots).max(1), abs(slopes.diagonal(axis1=1, axis2=2)).max(1))
    return np.asarray(pushed_back & (roots.real.max(1) <= zero))
