"""Graphs rewritten so that they keep their digits at low density."""

from collections.abc import Sequence

from sweep.model.expression import ONE, Expr, apply, rebuild, rewrite


def without_cancellation(graphs: Sequence[Expr]) -> list[Expr]:
    """The graphs with 1 - exp(x), exp(x) - 1, 1 - cos(x) and log(1 + x) in forms that stay accurate as x nears 0.

    As it is written, Ivlev's 1 - exp(-x) is exactly 0 below x = 1e-16, which would lose a term of the invasion rate.
    """
    return rewrite(graphs, _accurate_form)


def _accurate_form(node: Expr, args: list[Expr]) -> Expr:
    if node.op == "sub" and args[0] is ONE and args[1].op == "exp":
        return -apply("expm1", args[1].args[0])
    if node.op == "sub" and args[1] is ONE and args[0].op == "exp":
        return apply("expm1", args[0].args[0])
    if node.op == "sub" and args[0] is ONE and args[1].op == "cos":
        return 2 * apply("sin", 0.5 * args[1].args[0]) ** 2
    if node.op == "log" and args[0].op == "add" and ONE in args[0].args:
        left, right = args[0].args
        return apply("log1p", right if left is ONE else left)
    return rebuild(node, args)
