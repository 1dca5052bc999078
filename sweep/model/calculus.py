"""Derivatives of expression graphs."""

from collections.abc import Callable, Mapping, Sequence

from sweep.model.expression import ONE, ZERO, Expr, apply, lookup, rebuild, rewrite, state, walk, where

_CONSTANT = "delayed", "floor", "frozen", "lookup_slope"  # whatever their operands do

# For each smooth function f of one operand a: the rate of change of f(a), given the rate da of a.
DERIVATIVES: dict[str, Callable[[Expr, Expr, Expr], Expr]] = {
    "exp": lambda f, a, da: f * da,
    "expm1": lambda f, a, da: apply("exp", a) * da,
    "log": lambda f, a, da: da / a,
    "log1p": lambda f, a, da: da / (1 + a),
    "sqrt": lambda f, a, da: da / (2 * f),
    "sin": lambda f, a, da: apply("cos", a) * da,
    "cos": lambda f, a, da: -apply("sin", a) * da,
    "tanh": lambda f, a, da: (1 - f * f) * da,
    "atan": lambda f, a, da: da / (1 + a * a),
    "lookup": lambda f, a, da: lookup("lookup_slope", f.value, a) * da,
}


def steady(graphs: Sequence[Expr]) -> list[Expr]:
    """The graphs for a state that does not change, so that a delayed value is the present one."""
    return rewrite(graphs, lambda node, args: state(node.value) if node.op == "delayed" else rebuild(node, args))


def directional_derivative(roots: Sequence[Expr], direction: Mapping[Expr, Expr]) -> list[Expr]:
    """Differentiate each root as the nodes in `direction` change at the given rates.

    A delayed value is a variable of its own. At a kink the result is the derivative of the branch in force.
    """
    slope: dict[Expr, Expr] = {}
    for current in walk(roots):
        slopes = [slope[arg] for arg in current.args]
        if current in direction:
            slope[current] = direction[current]
        elif current.op in _CONSTANT or all(s is ZERO for s in slopes):
            slope[current] = ZERO
        else:
            slope[current] = _chain_rule(current, slopes)
    return [slope[root] for root in roots]


def jacobian(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[list[Expr]]:
    """Row i, column j is the derivative of roots[i] by variables[j].

    Each node gets only the derivatives that it has, so the work goes with the size of the result.
    """
    given, gradient = set(variables), dict[Expr, dict[Expr, Expr]]()
    for current in walk(roots):
        parts = [gradient[arg] for arg in current.args]
        if current in given or current.op in _CONSTANT or not any(parts):
            gradient[current] = {current: ONE} if current in given else {}
            continue
        # A sum passes on what only its first term has, and in a long sum that is nearly all.
        if current.op == "add":
            parts.sort(key=len, reverse=True)
        own, changing = (dict(parts[0]), parts[1:]) if current.op in ("add", "sub") else ({}, parts)
        for x in {x for part in changing for x in part}:
            slopes = [part.get(x, ZERO) for part in parts]
            own[x] = ZERO if all(s is ZERO for s in slopes) else _chain_rule(current, slopes)
        gradient[current] = own
    return [[gradient[root].get(x, ZERO) for x in variables] for root in roots]


def _chain_rule(f: Expr, slopes: list[Expr]) -> Expr:
    a, b, da, db = f.args[0], f.args[-1], slopes[0], slopes[-1]
    if f.op in DERIVATIVES:
        return DERIVATIVES[f.op](f, a, da)
    match f.op:
        case "add" | "sub" | "neg":
            return apply(f.op, *slopes)
        case "mul":
            return da * b + a * db
        case "div":
            return (da - f * db) / b
        case "pow":
            # At a base of zero, a**b * log(a) tends to zero.
            return b * a ** (b - 1) * da + where(a, f * apply("log", a), 0) * db
        case "abs":
            return where(-a, -da, da)
        case "min":
            return where(a - b, db, da)
        case "max":
            return where(b - a, db, da)
        case "where":
            return where(a, slopes[1], db)
    raise ValueError(f"no derivative of {f.op}")
