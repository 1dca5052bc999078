"""The coordinates in which curves of equilibria and of connections hold a state, for kernels and for arrays.

A density's coordinate is its logarithm. A signed state's is the asinh of its ratio to a *width*, within which the
coordinate is nearly linear. A width of 0 marks a density.
"""

import math

import numpy as np

from sweep.native.dialect import compiled


@compiled
def coordinate_of(value: float, width: float) -> float:
    return math.asinh(value / width) if width else math.log(value)


@compiled
def value_at(coordinate: float, width: float) -> float:
    return width * math.sinh(coordinate) if width else math.exp(coordinate)


def coordinates_of(values: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """With 0 for a density that is absent."""
    with np.errstate(all="ignore"):
        return np.where(widths > 0, np.arcsinh(values / widths), np.log(np.where(values > 0, values, 1)))


def values_at(coordinates: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return np.where(widths > 0, widths * np.sinh(coordinates), np.exp(coordinates))
