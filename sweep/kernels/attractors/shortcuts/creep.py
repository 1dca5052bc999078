"""Creep: returns that drift slowly along a line, as near a Hopf curve, are not followed turn by turn.

`cycles.fixed_points` takes implicit steps of many periods along the drift, and the member is taken to end where those
do. This is a heuristic. Each step is kept to a share of the orbit's size, but one could still pass a pair of cycles.
"""

from sweep.kernels.attractors.trajectory import Settings
from sweep.native.dialect import compiled

# A drift that keeps this much of itself from one period to the next is slower than the implicit steps.
_SLOW_DRIFT = 0.95


@compiled
def is_creeping(settings: Settings, drift_ratio: float) -> bool:
    """The ratio is that of two successive periods' drifts, which lie along one line."""
    return settings.creep and _SLOW_DRIFT < drift_ratio < 1 / _SLOW_DRIFT
