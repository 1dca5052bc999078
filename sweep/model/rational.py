"""Rates as ratios of polynomials in the species.

This is all the algebra that the complete methods for equilibria need. It takes milliseconds and gives up on anything
large, so that choosing a method needs no computer algebra system.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from sweep.model.expression import ONE, Expr, walk
from sweep.model.polynomials import CONSTANT, Monomial, Polynomial, add, constant, multiply, subtract, variable

MOST_TERMS = 120
HIGHEST_DEGREE = 24

_Factor = tuple[tuple[Monomial, Expr], ...]  # a polynomial's terms in a fixed order, so that equal factors are equal


class Unsuitable(Exception):
    """The rates are not rational, or are too large to expand."""


class _Fraction(NamedTuple):
    numerator: Polynomial
    denominator: Counter[_Factor]  # It stays factored, so that the terms of a sum share their factors.


def numerators(rates: Sequence[Expr]) -> list[Polynomial]:
    """The numerator of each rate, once its terms have a common denominator. Raises `Unsuitable`."""
    fractions: dict[Expr, _Fraction] = {}
    for node in walk(rates):
        fractions[node] = _as_fraction(node, fractions)
    return [fractions[rate].numerator for rate in rates]


def bounded_product(a: Polynomial, b: Polynomial) -> Polynomial:
    """The product. Raises `Unsuitable` if it has too many terms or too high a power."""
    if a and b and max(len(a), len(b)) > MOST_TERMS:  # The product would have at least as many.
        raise Unsuitable
    product = multiply(a, b)
    if len(product) > MOST_TERMS or any(power > HIGHEST_DEGREE for monomial in product for _, power in monomial):
        raise Unsuitable
    return product


def _as_fraction(node: Expr, known: dict[Expr, _Fraction]) -> _Fraction:
    if not node.varies:
        return _Fraction(constant(node), Counter())
    operands = [known[arg] for arg in node.args]
    match node.op:
        case "state":
            return _Fraction(variable(node), Counter())
        case "neg":
            return _Fraction(subtract({}, operands[0].numerator), operands[0].denominator)
        case "add" | "sub":
            common = operands[0].denominator | operands[1].denominator
            a, b = (_times_factors(x.numerator, common - x.denominator) for x in operands)
            return _Fraction(add(a, b) if node.op == "add" else subtract(a, b), common)
        case "mul":
            return _product(*operands)
        case "div":
            return _quotient(operands[0], node.args[1], known)
        case "pow" if _exponent(node) > 0:
            return reduce(_product, [operands[0]] * _exponent(node))
        case "pow":
            return _over_power(_Fraction(constant(ONE), Counter()), node.args[0], -_exponent(node), known)
    raise Unsuitable


def _product(a: _Fraction, b: _Fraction) -> _Fraction:
    return _Fraction(bounded_product(a.numerator, b.numerator), a.denominator + b.denominator)


def _quotient(dividend: _Fraction, divisor: Expr, known: dict[Expr, _Fraction]) -> _Fraction:
    """A divisor that is written as a product or a power keeps its factors apart."""
    if divisor.varies and divisor.op == "mul":
        return _quotient(_quotient(dividend, divisor.args[0], known), divisor.args[1], known)
    if divisor.varies and divisor.op == "pow" and _exponent(divisor) > 0:
        return _over_power(dividend, divisor.args[0], _exponent(divisor), known)
    top, bottom = known[divisor]
    numerator = _times_factors(dividend.numerator, bottom - dividend.denominator)
    denominator = dividend.denominator - bottom
    if top.keys() == {CONSTANT}:
        return _Fraction({monomial: c / top[CONSTANT] for monomial, c in numerator.items()}, denominator)
    factor = tuple(sorted(top.items(), key=lambda term: _lexicographic(term[0])))
    return _Fraction(numerator, denominator + Counter([factor]))


def _over_power(dividend: _Fraction, base: Expr, exponent: int, known: dict[Expr, _Fraction]) -> _Fraction:
    for _ in range(exponent):
        dividend = _quotient(dividend, base, known)
    return dividend


def _times_factors(polynomial: Polynomial, factors: Counter[_Factor]) -> Polynomial:
    return reduce(bounded_product, map(dict, factors.elements()), polynomial)


def _lexicographic(monomial: Monomial) -> list[tuple[int, int]]:
    """A key that sorts monomials by the power of the first species, then by that of the second, and so on."""
    return sorted(((-species.value, power) for species, power in monomial), reverse=True)


def _exponent(power: Expr) -> int:
    exponent = power.args[1]
    if exponent.op != "number" or not exponent.value.is_integer() or abs(exponent.value) > HIGHEST_DEGREE:
        raise Unsuitable
    return int(exponent.value)
