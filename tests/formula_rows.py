"""Evaluate a compiled one-lane formula over arrays, from Python."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweep.native.dialect import compiled
from sweep.native.libraries import launch
from sweep.native.memory import Floats2, Function, Struct


class Rows(Struct):
    formula: Function
    first: Floats2
    second: Floats2
    out: Floats2


@compiled
def apply_to_rows(rows: Rows) -> None:
    for i in range(len(rows.out)):
        rows.formula(rows.first[i], rows.second[i], rows.out[i])


def evaluate_rows(formula: Function, first: ArrayLike, second: ArrayLike, outputs: int) -> NDArray[np.float64]:
    """One row of results for each row of the two inputs."""
    first, second = (np.ascontiguousarray(x, dtype=np.float64) for x in (first, second))
    if len(first) != len(second):
        raise ValueError("the inputs must have the same number of rows")
    out = np.empty((len(first), outputs))
    launch(apply_to_rows, Rows(formula=formula, first=first, second=second, out=out))
    return out
