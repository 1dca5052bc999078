"""Probes: extra starts beside unstable equilibria, which find attractors that the members would miss."""

from sweep.kernels.attractors.displacements import irregular
from sweep.kernels.steppers.batch import Batch
from sweep.native.dialect import compiled
from sweep.native.memory import Floats

# A probe starts at this relative distance from its equilibrium.
_DISTANCE = 1e-3
# From an axis of a confined cell it starts this near, so as to be within a step's error of the orbit that leaves.
_DISTANCE_FROM_AXIS = 1e-8


@compiled
def place_probe(batch: Batch, point: Floats, side: int, confined: bool, first_start: Floats, out: Floats) -> None:
    """Sides 0 and 1 are opposite, and so fall on opposite sides of a saddle. An absent species invades."""
    n = len(point)
    distance = _DISTANCE_FROM_AXIS if confined and point[0] * point[1] == 0 else _DISTANCE
    for row in range(len(out)):
        species = batch.species[row % n]
        value = 0.0 if species.counter else point[row % n]
        shape = irregular(row % n) * (1 - 2 * side) + (0.5 * irregular(n + row) if batch.places > 1 else 0.0)
        size = max(abs(value), species.scale) if species.signed else value
        out[row] = value + distance * (size * shape if size != 0 else species.scale)
        if species.switch:  # An equilibrium is listed with any value of a switch.
            out[row] = first_start[row]
