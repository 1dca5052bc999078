"""Find f where a species' rate has the form x f, without a subtraction that cancels as x becomes small."""

from collections.abc import Sequence

from sweep.model.cancellation import without_cancellation
from sweep.model.expression import ONE, ZERO, Expr, apply, state, substitute, walk, where

# Functions that are zero at zero, and keep their relative accuracy near it.
THROUGH_ZERO = "expm1", "log1p", "sin", "tanh", "atan", "sqrt", "abs"


def per_capita_rate(rate: Expr, species: int, signed: Sequence[bool] = ()) -> Expr | None:
    """rate / x, or None unless the rate's form shows that it vanishes with x."""
    x, any_sign = state(species), {i for i, may_be_negative in enumerate(signed) if may_be_negative}
    (rate,) = without_cancellation([rate])
    quotients: dict[Expr, Expr | None] = {}
    for node in walk([rate]):
        quotients[node] = ONE if node is x else ZERO if node is ZERO else _quotient(node, x, quotients, any_sign)
    return quotients[rate]


def _quotient(node: Expr, x: Expr, known: dict[Expr, Expr | None], signed: set[int]) -> Expr | None:
    if not node.args or node.op == "delayed":
        return None
    a, b = node.args[-2:] if len(node.args) > 1 else node.args * 2
    p, q = known[a], known[b]
    match node.op:
        case "add" | "sub" | "max":
            return p and q and apply(node.op, p, q)
        case "neg":
            return p and -p
        case "mul":
            return p * b if p else q and a * q
        case "div":
            return p and p / b
        case "pow" if not (b.op == "number" and b.value < 0):
            return p and p * a ** (b - 1)
        case "min" if (p and q) or ((p or q) and _is_ceiling(b if p else a, a if p else b, x, signed)):
            return where(a - b, q or b / x, p or a / x)
        case "where" if p or q:
            (at_zero,) = substitute(node.args[:1], {x: ZERO})
            if (p and q) or (at_zero.op == "number" and (p if at_zero.value > 0 else q)):
                return where(node.args[0], p or a / x, q or b / x)
    return node / x if p and node.op in THROUGH_ZERO else None


def _is_ceiling(bound: Expr, term: Expr, x: Expr, signed: set[int]) -> bool:
    """Whether min(term, bound) vanishes with x. A bound such as K - y may turn negative, and so reverse the flow.

    A quota, even a seasonal one, is taken to be above zero.
    """
    nodes = walk(substitute([bound], {x: ZERO}))
    subtracted = set(walk(node for node in nodes if node.op in ("sub", "neg", "log")))
    states = [node for node in nodes if node.op in ("state", "delayed")]
    return term is not ZERO and not any(node in subtracted or node.value in signed for node in states)
