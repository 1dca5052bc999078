"""Small displacements of a state, for probes, kicks and perturbed trajectories."""

import math

from sweep.kernels.attractors.trajectory import Trajectory
from sweep.native.dialect import compiled


@compiled
def irregular(k: int) -> float:
    """Fixed numbers of either sign, 0.5 to 1 in size, with no pattern for a model's symmetry to match."""
    u = (k + 1) * (k + 2) * 0.08531414213562327  # With this factor the first few differ well in size.
    u -= math.floor(u)
    return u if u >= 0.5 else u - 1


@compiled
def displace(trajectory: Trajectory, size: float) -> None:
    """Move every species that matters upward, by about this relative distance."""
    batch, window, lane = trajectory.batch, trajectory.window, trajectory.lane
    n = len(batch.species)
    for row in range(len(batch.y)):
        i = row % n
        species, y = batch.species[i], batch.y[row, lane]
        if not (window.negligible[i] or species.switch):
            shape = abs(irregular(i)) + (0.5 * irregular(n + row) if trajectory.uneven else 0.0)
            unit = window.unit[i] if species.logarithmic or species.signed else max(y, 0.0)
            batch.y[row, lane] = y + size * shape * unit
