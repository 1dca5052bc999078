"""Polynomials whose coefficients are graphs of the parameters: their arithmetic, and graphs multiplied out into them.

A variable is any node that varies, and its power may be negative. Terms keep the order in which they arose, so the
graph of each coefficient, and with it the rounding, is the same in every process.
"""

from collections.abc import Sequence

from sweep.model.expression import ONE, ZERO, Expr, apply, walk, where

Monomial = frozenset[tuple[Expr, int]]  # variables with their powers, none of which is 0
Polynomial = dict[Monomial, Expr]  # the coefficient of each monomial

CONSTANT: Monomial = frozenset()
_MOST_PAIRS = 2000  # of terms in a product. A larger product is not multiplied out.


def constant(value: Expr) -> Polynomial:
    return {} if value is ZERO else {CONSTANT: value}


def variable(node: Expr, power: int = 1) -> Polynomial:
    return {frozenset([(node, power)]): ONE}


def power_of(monomial: Monomial, node: Expr) -> int:
    return dict(monomial).get(node, 0)


def degree(polynomial: Polynomial, node: Expr) -> int:
    """The highest power of one variable."""
    return max((power_of(monomial, node) for monomial in polynomial), default=0)


def add(a: Polynomial, b: Polynomial) -> Polynomial:
    return _term_by_term("add", a, b)


def subtract(a: Polynomial, b: Polynomial) -> Polynomial:
    return _term_by_term("sub", a, b)


def _term_by_term(op: str, a: Polynomial, b: Polynomial) -> Polynomial:
    result = dict(a)
    for monomial, coefficient in b.items():
        result[monomial] = apply(op, result.get(monomial, ZERO), coefficient)
    return {monomial: coefficient for monomial, coefficient in result.items() if coefficient is not ZERO}


def multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    """The product. A term whose coefficient cancels to zero keeps its place in the order."""
    result: Polynomial = {}
    for left, c in a.items():
        for right, d in b.items():
            powers = dict(left)
            for node, power in right:
                powers[node] = powers.get(node, 0) + power
            monomial = frozenset((node, power) for node, power in powers.items() if power)
            result[monomial] = result.get(monomial, ZERO) + c * d
    return result


def coefficients(graphs: Sequence[Expr]) -> list[list[Expr]]:
    """The graphs multiplied out, with a row for each monomial and a column for each graph. The constants come first.

    Unlike `rational.numerators`, this never gives up and forms no common denominator: what cannot be multiplied out
    is a variable of its own. The exponents of powers that vary must be whole numbers.
    """
    expanded: dict[Expr, Polynomial] = {}
    for node in walk(graphs):
        expanded[node] = _multiplied_out(node, [expanded[arg] for arg in node.args])
    monomials = dict.fromkeys([CONSTANT, *(monomial for graph in graphs for monomial in expanded[graph])])
    return [[expanded[graph].get(monomial, ZERO) for graph in graphs] for monomial in monomials]


def _multiplied_out(node: Expr, operands: list[Polynomial]) -> Polynomial:
    if not node.varies:
        return constant(node)
    match node.op:
        case "neg":
            return subtract({}, operands[0])
        case "add" | "sub":
            return _term_by_term(node.op, *operands)
        case "where" if not node.args[0].varies:
            test, (_, then, otherwise) = node.args[0], operands
            return {key: where(test, then.get(key, ZERO), otherwise.get(key, ZERO)) for key in then | otherwise}
        case "mul":
            factors = operands
        case "div":
            factors = [operands[0], _reciprocal(node.args[1], operands[1])]
        case "pow":
            power = int(node.args[1].value)
            factors = [operands[0] if power > 0 else _reciprocal(node.args[0], operands[0])] * abs(power)
        case _:
            return variable(node)
    product = factors[0]
    for factor in factors[1:]:
        if len(product) * len(factor) > _MOST_PAIRS:
            return variable(node)
        product = multiply(product, factor)
    return product


def _reciprocal(node: Expr, expanded: Polynomial) -> Polynomial:
    if len(expanded) == 1:
        return {frozenset((x, -power) for x, power in monomial): 1 / c for monomial, c in expanded.items()}
    if node.op == "mul":  # Each factor is inverted alone, so that c*(1 + x) and 1 + x share their variable.
        return multiply(*(_reciprocal(arg, {} if arg.varies else constant(arg)) for arg in node.args))
    return variable(node, -1)
