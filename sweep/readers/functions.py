"""The operators and functions of the model language, each built from the operations of expression graphs."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from sweep.model.expression import ONE, ZERO, Expr, Operand, apply, number, where


def _choose(condition: Expr, then: Operand, otherwise: Operand) -> Expr:
    """Any value but zero is true. A comparison's own test is reused, so that a switch is seen as one."""
    if condition.op == "where" and condition.args[1:] == (ONE, ZERO):
        return where(condition.args[0], then, otherwise)
    if condition.op == "where" and condition.args[1:] == (ZERO, ONE):
        return where(condition.args[0], otherwise, then)
    return where(apply("abs", condition), then, otherwise)


def _asin(x: Expr) -> Expr:
    return 2 * apply("atan", x / (1 + apply("sqrt", (1 - x) * (1 + x))))


def _acos(x: Expr) -> Expr:
    return 2 * apply("atan", apply("sqrt", (1 - x) / (1 + x)))


def _atan2(y: Expr, x: Expr) -> Expr:
    slope = apply("atan", y / x)
    upright = where(y, math.pi / 2, where(-y, -math.pi / 2, 0))
    return where(x, slope, where(-x, slope + where(-y, -math.pi, math.pi), upright))


OPERATORS: dict[str, Callable[..., Expr]] = {
    "+": partial(apply, "add"),
    "-": partial(apply, "sub"),
    "*": partial(apply, "mul"),
    "/": partial(apply, "div"),
    "^": partial(apply, "pow"),
    "negate": partial(apply, "neg"),
    ">": lambda a, b: where(a - b, 1, 0),
    "<": lambda a, b: where(b - a, 1, 0),
    ">=": lambda a, b: where(b - a, 0, 1),
    "<=": lambda a, b: where(a - b, 0, 1),
    "!=": lambda a, b: _choose(a - b, 1, 0),
    "==": lambda a, b: _choose(a - b, 0, 1),
    "and": lambda a, b: _choose(a, _choose(b, 1, 0), 0),
    "or": lambda a, b: _choose(a, 1, _choose(b, 1, 0)),
    "not": lambda a: _choose(a, 0, 1),
}


class Function(NamedTuple):
    build: Callable[..., Expr]
    arity: int = 1
    variadic: bool = False  # takes more arguments too


_DIRECT = "exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tanh", "atan", "abs", "floor"

FUNCTIONS: dict[str, Function] = {
    **{name: Function(partial(apply, name)) for name in _DIRECT},
    "ln": Function(partial(apply, "log")),
    "log10": Function(lambda x: apply("log", x) / math.log(10)),
    "log2": Function(lambda x: apply("log", x) / math.log(2)),
    "pow": Function(partial(apply, "pow"), 2),
    "tan": Function(lambda x: apply("sin", x) / apply("cos", x)),
    "asin": Function(_asin),
    "acos": Function(_acos),
    "atan2": Function(_atan2, 2),
    "sinh": Function(lambda x: (apply("expm1", x) - apply("expm1", -x)) / 2),
    "cosh": Function(lambda x: (apply("exp", x) + apply("exp", -x)) / 2),
    "sign": Function(lambda x: where(x, 1, where(-x, -1, 0))),
    "ceil": Function(lambda x: -apply("floor", -x)),
    "mod": Function(lambda a, b: a - b * apply("floor", a / b), 2),
    "min": Function(lambda *terms: reduce(partial(apply, "min"), terms), 2, variadic=True),
    "max": Function(lambda *terms: reduce(partial(apply, "max"), terms), 2, variadic=True),
    **dict.fromkeys(("heav", "heaviside", "step"), Function(lambda x: where(-x, 0, 1))),
    **dict.fromkeys(("if", "where"), Function(_choose, 3)),
}

CONSTANTS: dict[str, Expr] = dict.fromkeys(("pi", "π"), number(math.pi))
