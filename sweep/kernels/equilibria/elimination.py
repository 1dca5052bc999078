"""The equilibria of one or two species as the roots of polynomials in one variable, by Sylvester's resultant."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from sweep.model.expression import ONE, ZERO, Expr, state
from sweep.model.polynomials import Polynomial, add, constant, degree, multiply, power_of, subtract, variable
from sweep.model.rational import HIGHEST_DEGREE, Unsuitable, bounded_product

LARGEST_RESULTANT = 8  # rows of the Sylvester matrix


@dataclass(frozen=True)
class Elimination:
    """Polynomials in one variable whose roots hold every equilibrium of one or two species.

    A row holds coefficients by rising power. Row 0 is for the first species alone, row 1 for the second alone, and
    row 2 is the resultant, in the species that was kept. Each numerator follows as `span` rows, which are the
    coefficients of the rising powers of the other species.
    """

    rows: list[list[Expr]]
    kept: int = 0
    span: int = 0
    most_roots: int = 0


def eliminate_species(numerators: Sequence[Polynomial], signed: Sequence[bool]) -> Elimination:
    """From the numerators of the rates. Raises `Unsuitable` if the resultant is too large."""
    species = [state(i) for i in range(len(signed))]
    densities = [x for x, is_signed in zip(species, signed, strict=True) if not is_signed]
    if len(species) == 1:
        row = _row(_without_shared(numerators[0], densities), species[0])
        return Elimination([row], most_roots=len(row))
    alone = []
    for i in range(2):
        own, other = (_coefficient_of(numerators[j], species[1 - i], 0) for j in (i, 1 - i))
        alone.append(_row(_without_shared(own or other, densities), species[i]))
    pair = [_without_shared(numerator, densities) for numerator in numerators]
    dropped = min((1, 0), key=lambda i: sum(degree(p, species[i]) for p in pair) or HIGHEST_DEGREE)
    kept = 1 - dropped
    degrees = [degree(p, species[dropped]) for p in pair]
    span = 1 + max(degrees)
    first, second = ([_coefficient_of(p, species[dropped], k) for k in range(span)] for p in pair)
    resultant = _resultant(first[: degrees[0] + 1], second[: degrees[1] + 1])
    rows = [*alone, *(_row(p, species[kept]) for p in (resultant, *first, *second))]
    interior = (len(rows[2]) - 1) * (1 if min(degrees) else span - 1)
    width = max(map(len, rows))
    padded = [row + [ZERO] * (width - len(row)) for row in rows]
    return Elimination(padded, kept, span, len(rows[0]) + len(rows[1]) - 1 + interior)


def _resultant(first: list[Polynomial], second: list[Polynomial]) -> Polynomial:
    """The determinant of Sylvester's matrix, by minors, which needs no division."""
    if len(first) == len(second) == 1:  # two constants, which must both vanish
        return add(bounded_product(first[0], first[0]), bounded_product(second[0], second[0]))
    if len(first) == 1 or len(second) == 1:  # the determinant would be a power of this
        return min(first, second, key=len)[0]
    size = len(first) + len(second) - 2
    if size > LARGEST_RESULTANT:
        raise Unsuitable
    matrix = [dict(enumerate(p, shift)) for p in (first, second) for shift in range(size + 1 - len(p))]

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Polynomial:
        total = constant(ZERO if columns else ONE)
        for place, column in enumerate(columns):
            if entry := matrix[size - len(columns)].get(column):
                term = bounded_product(entry, minor(columns[:place] + columns[place + 1 :]))
                total = subtract(total, term) if place % 2 else add(total, term)
        return total

    return minor(tuple(range(size)))


def _without_shared(polynomial: Polynomial, densities: Sequence[Expr]) -> Polynomial:
    """Divided by the powers of the densities that all its terms share."""
    for x in densities:
        if shared := min((power_of(monomial, x) for monomial in polynomial), default=0):
            polynomial = multiply(polynomial, variable(x, -shared))
    return polynomial


def _coefficient_of(polynomial: Polynomial, x: Expr, power: int) -> Polynomial:
    """What multiplies this power of x, as a polynomial in the other species."""
    return {monomial - {(x, power)}: c for monomial, c in polynomial.items() if power_of(monomial, x) == power}


def _row(polynomial: Polynomial, x: Expr) -> list[Expr]:
    """The coefficients of a polynomial in x alone, by rising power."""
    by_power = {power_of(monomial, x): c for monomial, c in polynomial.items()}
    return [by_power.get(k, ZERO) for k in range(degree(polynomial, x) + 1)]
