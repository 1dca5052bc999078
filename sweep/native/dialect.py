"""What kernel code is written with, beyond numba's numbers, tuples, loops and `math`.

These are declarations, so that kernels import and type-check without numba. `lowering` gives them their meaning.
A `Lanes` value holds one double for each SIMD lane and reads like a number: it has arithmetic and `abs`, and its
comparisons give a `Mask`, which has `&`, `|` and `~`. Kernels cannot allocate on the heap or use numpy.
Kernel code that uses no lanes and calls no formula also runs as plain Python, which is how a test can call it.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np

from sweep.native.memory import Floats

Lanes: TypeAlias = Annotated[Any, "lanes"]
Mask: TypeAlias = Annotated[Any, "mask"]
F = TypeVar("F", bound=Callable[..., Any])

COMPILED: list[Callable[..., Any]] = []


def compiled(function: F) -> F:
    """Mark a function as kernel code. numba compiles it once, for the types in its annotations."""
    COMPILED.append(function)
    return function


def _kernels_only() -> Any:
    raise TypeError("this function exists only in compiled kernels")


def scratch(*shape: int) -> Floats:
    """An unset view of doubles on the stack, valid until the caller returns. Keep it small and out of loops."""
    return np.full(shape, np.nan)


def load(row: Floats) -> Lanes:
    return _kernels_only()


def store(row: Floats, value: Lanes | float) -> None:
    _kernels_only()


def broadcast(value: float) -> Lanes:
    return _kernels_only()


def select(mask: Mask, then: Lanes | float, otherwise: Lanes | float) -> Lanes:
    return _kernels_only()


def larger(a: Lanes | float, b: Lanes | float) -> Lanes:
    """The larger in each lane; b where either is NaN."""
    return _kernels_only()


def smaller(a: Lanes | float, b: Lanes | float) -> Lanes:
    """The smaller in each lane; b where either is NaN."""
    return _kernels_only()


def square_root(a: Lanes) -> Lanes:
    return _kernels_only()


def bits(mask: Mask) -> int:
    """Bit i is set where the mask holds in lane i."""
    return _kernels_only()


def lowest_bit(value: int) -> int:
    """The position of the lowest set bit."""
    return (value & -value).bit_length() - 1


def interrupted(flag: Any) -> bool:
    """Whether another thread has set flag[0]. A plain read could be hoisted out of its loop."""
    return _kernels_only()
