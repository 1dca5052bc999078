"""The tails of exponentials and sigmoids, which leave no mark on a step's error.

A step over the whole of a narrow bell would show at neither end, so a tail is climbed only half way at a time.
"""

from collections.abc import Sequence

from sweep.model.expression import Expr, apply, rebuild, where

E_FOLDS = {"exp": 1.0, "expm1": 1.0, "tanh": 2.0}  # of each function's tail, for a unit of its operand
_RARE = -11.5  # as a logarithm


def as_exponential(node: Expr, args: list[Expr]) -> Expr:
    """A rule that writes 2^x with exp."""
    return apply("exp", args[1] * apply("log", args[0])) if node.op == "pow" and args[1].varies else rebuild(node, args)


def tailed(nodes: Sequence[Expr]) -> list[Expr]:
    return [x for x in nodes if x.op in E_FOLDS and x.varies]


def half_way_back(logarithm: Expr) -> Expr:
    """The e-folds by which something very small may rise in one step."""
    return apply("max", 0.5 * (_RARE - logarithm), 3)


def climb(op: str, operand: Expr, change: Expr) -> Expr:
    """A change in a function's operand, as a share of that allowed in a step. Negative if it leads down the tail."""
    return change * (where(operand, -E_FOLDS[op], E_FOLDS[op]) / half_way_back(-E_FOLDS[op] * apply("abs", operand)))
