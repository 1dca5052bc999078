"""The line on which a constant harvest or inflow is zero, which is often the edge of the grid.

Only there is the species' absence an equilibrium. Under the least quota, one that it could just invade becomes a
collapse that attracts; and under the least inflow, a stable one gains the species. Each is a border collision.
"""

from collections.abc import Iterator

import numpy as np

from sweep.kernels.bifurcations.normal_forms import Derivatives
from sweep.kernels.bifurcations.parameter_plane import TYPICAL, Array, Window
from sweep.model.calculus import steady

_LEAST = 1e-6  # of the axis
_POINTS = 129  # at most, along the other axis


def zero_quotas(window: Window, derivatives: Derivatives) -> Iterator[tuple[Array, Array]]:
    """The parameters and the states along each piece of such a line."""
    rates, n = steady(window.system.rates), window.system.size
    lacking = window.scale[window.finder.counters.others] * (1 - np.eye(n))
    for k, axis in enumerate(window.axes):
        if axis.logarithmic or not axis.values[0] <= 0 <= axis.values[-1]:
            continue
        zero = float(axis.position(np.zeros(1))[0])
        sides = [zero + step for step in (-_LEAST, _LEAST) if 0 <= zero + step <= 1]
        typical = np.tile(TYPICAL, (1 + len(sides), 1))
        typical[:, k] = zero, *sides
        at_zero, *beside = (
            derivatives.evaluate(rates, lacking, np.tile(row, (n, 1))).diagonal() for row in window.parameters(typical)
        )
        for i in np.flatnonzero((abs(at_zero) < 1e-6 * abs(beside[0])) & ~window.signed):
            along = window.axes[1 - k].positions if len(window.axes) == 2 else np.array([0.5])
            along = along[np.unique(np.linspace(0, len(along) - 1, _POINTS).round().astype(int))]
            points = np.insert(along[:, None], k, zero, axis=1)
            yield from _pieces(window, derivatives, points, int(i), {bool(rate[i] < 0) for rate in beside})


def _pieces(
    window: Window, derivatives: Derivatives, points: Array, i: int, invaded: set[bool]
) -> Iterator[tuple[Array, Array]]:
    """Of the equilibria without species `i` that are otherwise stable, and that it invades or not as given."""
    found, parameters = window.equilibria(points), window.parameters(points)
    cell, slot = np.nonzero(found["equilibria"][..., i] == 0)
    states = found["equilibria"][cell, slot]
    invades = derivatives.jacobian(states, parameters[cell])[:, i, i] > 0
    chosen = ((found["eigenvalue_real"][cell, slot] >= 0).sum(1) == invades) & np.isin(invades, list(invaded))
    cell, states = cell[chosen], states[chosen]
    for face in np.unique(states != 0, axis=0):
        (rows,) = np.nonzero(((states != 0) == face).all(1))
        rows = rows[np.unique(cell[rows], return_index=True)[1]]
        for piece in np.split(rows, 1 + np.flatnonzero(np.diff(cell[rows]) > 1)):
            if len(piece) >= len(window.axes):
                yield parameters[cell[piece]], states[piece]
