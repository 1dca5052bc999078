"""Interval arithmetic on expression graphs: bounds on their values while their symbols range over a box.

`bounds` gives numbers, as least and greatest values. Those keep their digits and signs over ranges of many decades, and
may be infinite. `enclose` gives graphs of a midpoint and a radius, for machine code to evaluate over small boxes. A
product then takes no comparisons. Neither rounds outward, so a proof must hold with room to spare.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from sweep.model.expression import ONE, OPERATIONS, ZERO, Expr, apply, lookup, walk, where

Interval = tuple[Any, Any]  # the least and the greatest value, as numbers or as arrays that broadcast together
Ball = tuple[Expr, Expr]  # a midpoint and a radius

UNBOUNDED: Interval = -math.inf, math.inf
# The increasing functions, each with the least argument that it takes.
_INCREASING = {"log": 0.0, "sqrt": 0.0, "log1p": -1.0} | dict.fromkeys(
    ("exp", "expm1", "tanh", "atan", "floor"), -math.inf
)


def bounds(roots: Sequence[Expr], box: Mapping[Expr, Interval]) -> dict[Expr, Interval]:
    """Those of every node, wherever it has a value. A symbol that is not in the box may have any."""
    known: dict[Expr, Interval] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node in box:
                known[node] = box[node]
            elif node.op == "number":
                known[node] = node.value, node.value
            elif node.op == "lookup":
                known[node] = node.value.least, node.value.most
            elif node.op in OPERATIONS:
                low, high = _interval(node.op, [known[arg] for arg in node.args])
                known[node] = _either(low <= high, (low, high), UNBOUNDED)  # NaN says nothing
            else:
                known[node] = UNBOUNDED
    return known


def _interval(op: str, operands: Sequence[Interval]) -> Interval:
    a, b = operands[0], operands[-1]
    if op in _INCREASING:
        return OPERATIONS[op](np.maximum(a[0], _INCREASING[op])), OPERATIONS[op](a[1])
    match op:
        case "add" | "min" | "max":
            return OPERATIONS[op](a[0], b[0]), OPERATIONS[op](a[1], b[1])
        case "sub":
            return a[0] - b[1], a[1] - b[0]
        case "neg":
            return -a[1], -a[0]
        case "mul":
            return _interval_product(a, b)
        case "div":
            return _interval_quotient(a, b)
        case "pow":
            even = (b[0] == b[1]) & (np.mod(b[0], 2) == 0)
            corners = [np.power(np.abs(x), y) for x in _interval("abs", [a]) for y in b]
            return _either((a[0] >= 0) | even, _hull(corners), UNBOUNDED)
        case "abs":
            return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])
        case "sin" | "cos":
            return _either(a[0] == a[1], (OPERATIONS[op](a[0]),) * 2, (-1.0, 1.0))
        case "where":
            then = operands[1]
            return _either(a[0] > 0, then, _either(a[1] <= 0, b, _hull([*then, *b])))
    return UNBOUNDED


def _either(test: Any, then: Interval, otherwise: Interval) -> Interval:
    return np.where(test, then[0], otherwise[0]), np.where(test, then[1], otherwise[1])


def _hull(values: Sequence[Any]) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _interval_product(a: Interval, b: Interval) -> Interval:
    """An infinite end is never reached, so its product with zero is zero."""
    return _hull([np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b])


def _interval_quotient(a: Interval, b: Interval) -> Interval:
    inverse = np.where(b[1] == 0, -math.inf, np.divide(1, b[1])), np.where(b[0] == 0, math.inf, np.divide(1, b[0]))
    inverse = _either((b[0] < 0) & (b[1] > 0), UNBOUNDED, inverse)
    return _either((b[0] == 0) & (b[1] == 0), UNBOUNDED, _interval_product(a, inverse))


def enclose(roots: Sequence[Expr], box: Mapping[Expr, Ball]) -> list[Ball]:
    """NaN means that there is no bound. That includes a box in which some branch changes, so that the mean value
    theorem applies wherever there is one.
    """
    balls = dict(box)
    for node in walk(roots):
        if node not in balls:
            balls[node] = _enclose(node, [balls[arg] for arg in node.args]) if node.varies else (node, ZERO)
    return [balls[root] for root in roots]


def _size(x: Expr) -> Expr:
    return apply("abs", x)


def _between(a: Expr, b: Expr) -> Ball:
    return 0.5 * (a + b), 0.5 * _size(a - b)


def _ball_product(a: Ball, b: Ball) -> Ball:
    return a[0] * b[0], _size(a[0]) * b[1] + a[1] * (_size(b[0]) + b[1])


def _ball_reciprocal(a: Ball) -> Ball:
    inverse = where(_size(a[0]) - a[1], 1 / ((a[0] - a[1]) * (a[0] + a[1])), math.nan)
    return a[0] * inverse, a[1] * inverse


def _ball_branch(test: Ball, then: Ball, otherwise: Ball) -> Ball:
    clear = where(test[1], where(_size(test[0]) - test[1], 0, math.nan), test[1])
    return where(test[0], then[0], otherwise[0]), where(test[0], then[1], otherwise[1]) + clear


def _enclose(node: Expr, args: list[Ball]) -> Ball:
    a, b = args[0], args[-1]
    ends = a[0] - a[1], a[0] + a[1]
    match node.op:
        case "add" | "sub":
            return apply(node.op, a[0], b[0]), a[1] + b[1]
        case "neg":
            return -a[0], a[1]
        case "mul":
            return _ball_product(a, b)
        case "div":
            return _ball_product(a, _ball_reciprocal(b) if node.args[1].varies else (1 / b[0], ZERO))
        case "pow" if b[0].op == "number" and b[0].value.is_integer() and abs(b[0].value) <= 16:
            power = ONE, ZERO
            for _ in range(abs(int(b[0].value))):
                power = _ball_product(power, a)
            return power if b[0].value > 0 else _ball_reciprocal(power)
        case "pow" if not node.args[1].varies:
            return _between(*(where(-ends[0], math.nan, end ** b[0]) for end in ends))
        case "pow":
            middle, radius = _ball_product(b, _between(*(apply("log", end) for end in ends)))
            return _between(apply("exp", middle - radius), apply("exp", middle + radius))
        case "sin" | "cos":
            return apply(node.op, a[0]), a[1]
        case "floor":
            return apply("floor", a[0]), where(apply("floor", ends[1]) - apply("floor", ends[0]), math.nan, 0)
        case "lookup" | "lookup_slope":
            gap = apply("min", *(lookup(side, node.value, a[0]) for side in ("lookup_behind", "lookup_ahead")))
            slope = lookup("lookup_slope", node.value, a[0]) if node.op == "lookup" else ZERO
            return lookup(node.op, node.value, a[0]), where(gap - a[1], _size(slope) * a[1], math.nan)
        case "where":
            return _ball_branch(*args)
        case "abs":
            return _ball_branch(a, a, (-a[0], a[1]))
        case "min" | "max":
            return _ball_branch((a[0] - b[0], a[1] + b[1]), *(args if node.op == "max" else args[::-1]))
    if node.op not in _INCREASING:
        raise ValueError(f"no bounds on {node.op}")
    return _between(*(apply(node.op, end) for end in ends))
