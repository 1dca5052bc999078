"""Kernels that exercise the dialect."""

import enum
import math

from sweep.kernels.steppers import polynomial
from sweep.native.dialect import Lanes, Mask, bits, compiled, interrupted, load, lowest_bit, scratch, select, store
from sweep.native.memory import Codes, Floats, Floats2, Function, Ints, Struct

LEVEL = 7


class Counter(Struct):
    count: int = 0
    seen: bool = False
    weight: float


class Task(Struct):
    formula: Function
    rows: Floats2
    out: Floats2
    numbers: Floats
    codes: Codes
    stop: Ints
    counters: list[Counter]


@compiled
def weighted(counter: Counter, values: Floats) -> float:
    counter.count += 1
    counter.seen = True
    return counter.weight * math.sqrt(values[1]) / values[0]


@compiled
def exercise(task: Task) -> None:
    task.formula(task.rows, task.rows[1], task.out)
    x = load(task.rows[0])
    x *= 2
    chosen = (x > 3) & ~(abs(-x) >= 7.0)
    store(task.out[1], select(chosen, 1 / x - x, 0.0))
    pair = scratch(2, 2)
    for i in range(len(task.counters)):
        pair[i, 0], pair[i, 1] = 2 * i, 9.0
        task.numbers[i] = weighted(task.counters[i], pair[i])
    task.codes[0], task.codes[1] = lowest_bit(bits(chosen)), task.rows.shape[0]
    task.codes[2] = task.counters[1].count + task.counters[1].seen + interrupted(task.stop)


class Numbers(Struct):
    given: Floats
    bounds: Ints
    out: Floats


@compiled
def use_builtins(task: Numbers) -> None:
    a, b, out = task.given[0], task.given[1], task.out
    start, stop, step = task.bounds[0], task.bounds[1], task.bounds[2]
    out[0], out[1], out[2], out[3] = min(a, b), max(a, b), max(start, b, 1), min(start, stop) >> 1
    out[4], out[5], out[6], out[7] = 0, 0, 0, a**2
    last = -99
    for last in range(start, stop, step):
        out[4] = 3 * out[4] + last
    for i in range(start, stop):
        for j in range(i):
            out[5] += j + 1
    out[6] = last


@compiled
def use_arithmetic(task: Numbers) -> None:
    a, b, i, j, k, out = task.given[0], task.given[1], task.bounds[0], task.bounds[1], task.bounds[2], task.out
    out[0], out[1], out[2], out[3], out[4] = i // j, i % j, i / j, i << k ^ j, ~i >> k | j & 6
    out[5], out[6], out[7], out[8] = a or b, a and j, not a, a != b
    out[9], out[10], out[11], out[12] = i < j <= a, j in (i, 2), (i, a) < (j, b), (i, a) != (j, 4)
    out[13], out[14] = int(i > j) + (a > b), (i > j) | (a > b)
    out[15], out[16] = math.isnan(a) + 2 * math.isinf(a) + 4 * math.isfinite(a), math.copysign(abs(i), b or 1.0)
    if math.isfinite(a + b):
        z = -complex(a, b) * (2 - 1j) + i
        out[17], out[18], out[19], out[20] = z.real, z.imag, abs(z), z == 0
        out[21], out[22], out[23] = int(a), math.floor(a) + 10 * math.ceil(b), math.expm1(a) * abs(b) ** 0.5


@compiled
def _first_above(values: Floats, level: float) -> tuple[int, float]:
    i = 0
    while True:
        if i == len(values):
            return -1, 0
        if values[i] > level:
            return i, values[i]
        i += 1


@compiled
def use_control(task: Numbers) -> None:
    a, out, total = task.given[0], task.out, 0
    out[0], out[1] = _first_above(task.given, a if task.bounds[2] else task.bounds[1])
    out[2], out[3] = _first_above(level=0, values=task.given)
    for i in range(5):
        if i == task.bounds[1]:
            continue
        for j in range(i, -1, -1):
            total += j  # whole at first, and a float once the outer loop has come round
            if j == task.bounds[2] or not (total < 9 and j != 3):
                break
        seen = i
        total = total / 2
    out[4], out[5], out[6] = total, seen, j
    for k in range(2):
        total = task.given  # no longer a number
        out[7 + k] = total[k]
    out[9] = out[10] = k = 7 if a > 0 else 0.5
    out[11], out[9] = out[9] + 1, out[11]
    out[12] *= k


class Colour(enum.IntEnum):
    RED = 3


class Tagged(Counter):
    tag: int


class Calls(Struct):
    tagged: Tagged
    row: Floats
    out: Floats


@compiled
def _sorted_pair(a: float, b: float = 2.5) -> tuple[float, float, bool]:
    if a > b:
        return b, a, True
    return a, b, False


@compiled
def _above(x: Lanes, level: float) -> Mask:
    return x > level


@compiled
def _tail(rows: Floats2) -> Floats:
    return rows[len(rows) - 1]


@compiled
def use_calls(task: Calls) -> None:
    out, rows = task.out, scratch(2, 2)
    rows[0, 0], rows[1, 0], rows[1, 1] = 1, 2, 9
    out[0] = weighted(task.tagged, _tail(rows))
    out[1], out[2], out[3] = _sorted_pair(task.tagged.tag)
    out[4], out[5] = task.tagged.count, task.tagged.tag in (Colour.RED.value, LEVEL)
    out[6] = lowest_bit(bits(_above(load(task.row) ** 2, 3)))
    out[7] = polynomial.value_at(rows, 0, 3)


class Reach(Struct):
    way: int
    index: int
    rows: Floats2
    counters: list[Counter]
    out: Floats


class Outer(Struct):
    kernel: Function
    inner: Reach


@compiled
def element(rows: Floats2, i: int, j: int) -> float:
    return rows[i, j]


@compiled
def reach(task: Reach) -> None:
    i = task.index
    if task.way == 0:
        task.out[0] = element(task.rows, 0, i)
    elif task.way == 1:
        task.rows[i][0] = 1.0
    elif task.way == 2:
        task.out[0] = task.counters[i].weight
    elif task.way == 3:
        scratch(i)[1] = 1.0
    elif task.way == 4:
        store(scratch(i), 0.0)
    else:
        task.out[0] = bits(load(scratch(i)) > 0.0)


@compiled
def reach_by_address(task: Outer) -> None:
    task.kernel(task.inner)
    task.inner.out[1] = 1.0
