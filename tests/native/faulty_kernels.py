"""Kernels with one mistake each."""

from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Struct


class Task(Struct):
    out: Floats


class First(Struct):
    a: int


class Second(Struct):
    b: int


class Both(First, Second):
    """It holds the fields of `Second` first, so those of `First` have moved."""


@compiled
def unknown_field(task: Task) -> None:
    task.out[0] = task.missing


@compiled
def twice(count: int) -> int:
    return 2 * count


@compiled
def float_for_int(task: Task) -> None:
    task.out[0] = twice(task.out[1])


@compiled
def float_returned_as_int(task: Task) -> tuple[int, int]:
    return 1, task.out[0]


@compiled
def unannotated(task: Task, count) -> None:
    task.out[0] = count


@compiled
def read_first(first: First) -> int:
    return first.a


@compiled
def moved_fields(both: Both) -> int:
    return read_first(both)
