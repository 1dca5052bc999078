"""The stable and unstable manifolds of a planar cell's saddles."""

import warnings
from itertools import product

import numpy as np

from sweep.flags import EquilibriumKind
from sweep.maps.stored_equations import Equations
from sweep.maps.stored_results import Results

# Lengths are in units of the box that is shown.
_OFFSET = 1e-6  # from the saddle, where a manifold starts
_LONGEST = 6.0  # enough for a few turns towards a cycle or a focus
_FARTHEST = 3.0  # beyond the box, from where it may still come back
_MOST_STEPS = 3000


def separatrices(cell: Results, box: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The stable and the unstable ones, as (point, species) from the saddle outwards. `box` is (species, end).

    The species are the two that are not counters. Manifolds that only run along an edge of the quadrant are left out.
    """
    equations, living = Equations(cell), ~cell.counters
    size, densities = np.ptp(box, axis=1), ~cell.signed[living]
    stable, unstable = list[np.ndarray](), list[np.ndarray]()
    for saddle in cell.equilibria[cell["equilibrium_kind"] == EquilibriumKind.SADDLE][:, living]:
        slopes = equations.slopes(saddle) * size / size[:, None]
        if not np.isfinite(slopes).all() or np.linalg.det(slopes) >= 0:
            continue
        # A saddle's eigenvalues and eigenvectors are real, but NumPy 2.5 returns them with a complex type.
        rates, directions = map(np.real, np.linalg.eig(slopes))
        for k, side in product(range(2), (1, -1)):
            if (side * directions[densities & (saddle == 0), k] > 1e-12).all():
                start = saddle + side * _OFFSET * size * directions[:, k]
                path = _follow(cell, equations, start, float(rates[k]), box)
                (unstable if rates[k] > 0 else stable).append(np.vstack([saddle, path]))
    return stable, unstable


def _follow(cell: Results, equations: Equations, start: np.ndarray, rate: float, box: np.ndarray) -> np.ndarray:
    """Away from a saddle, and so back in time if its rate is negative. Steps are of length, but for near rest."""
    from scipy.integrate import LSODA

    living, size = ~cell.counters, np.ptp(box, axis=1)
    low = np.where(cell.signed[living], box[:, 0] - _FARTHEST * size, 0)

    def heading(_: float, y: np.ndarray) -> np.ndarray:
        velocity = np.array(equations.rates(*y))[living] / rate
        return np.asarray(velocity / np.hypot(np.linalg.norm(velocity / size), 1e-3))

    stepper, path = LSODA(heading, 0, start, _LONGEST, rtol=1e-8, atol=1e-14 * size), [start[None]]
    with warnings.catch_warnings(action="ignore"):  # a manifold may end at a pole, where the steps fail
        while stepper.status == "running" and len(path) < _MOST_STEPS:
            if stepper.step() or not np.isfinite(stepper.y).all():
                break
            path.append(stepper.dense_output()(np.linspace(stepper.t_old, stepper.t, 5)[1:]).T)
            if ((stepper.y < low) | (stepper.y > box[:, 1] + _FARTHEST * size)).any():
                break
    return np.maximum(np.concatenate(path), low)
