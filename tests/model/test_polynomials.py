import pytest
from numpy.polynomial import polynomial as reference

from sweep import Model
from sweep.model.expression import evaluate, number, parameter, state
from sweep.model.polynomials import add, coefficients, constant, degree, multiply, power_of, subtract, variable
from sweep.model.rational import Unsuitable, numerators

X, Y, A = state(0), state(1), 3.0


def rates(first, second="y"):
    return Model({"x": first, "y": second}, {"a": A}).system.rates


def in_numbers(polynomial):
    """The coefficients, by the powers of x and y."""
    values = evaluate(list(polynomial.values()), {parameter(0): A})
    return {(power_of(key, X), power_of(key, Y)): c for key, c in zip(polynomial, values, strict=True)}


def in_x(row):
    result = constant(number(row[0]))
    for power, c in enumerate(row[1:], 1):
        result = add(result, multiply(constant(number(c)), variable(X, power)))
    return result


@pytest.mark.parametrize(
    ("ours", "numpys"), [(add, reference.polyadd), (subtract, reference.polysub), (multiply, reference.polymul)]
)
def test_arithmetic_is_that_of_numpy(ours, numpys):
    a, b = [1, -2, 0, 4], [5, 2, 7, 4]
    result, expected = ours(in_x(a), in_x(b)), numpys(a, b)
    found = in_numbers(result)
    assert [found.get((power, 0), 0) for power in range(len(expected))] == list(expected)
    assert degree(result, X) == len(expected) - 1


@pytest.mark.parametrize(
    ("first", "second", "rows"),
    [
        ("(x + a)^2", "-x*x", {(9, 0), (6, 0), (1, -1)}),
        ("a*x*y/(1 + x)", "-y*x/(2*(1 + x))", {(0, 0), (3, -0.5)}),
        ("x*y/x", "a*y + 1", {(0, 1), (1, 3)}),
        ("a*exp(x)", "y - exp(x)", {(0, 0), (3, -1), (0, 1)}),
        ("if(a > 1, x, 2*y)", "x + y", {(0, 0), (1, 1), (0, 1)}),
    ],
)
def test_like_terms_of_different_rates_share_a_row(first, second, rows):
    table = coefficients(rates(first, second))
    assert sorted(tuple(evaluate(row, {parameter(0): A})) for row in table) == sorted(rows)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("x*(1 - x) - x*y/(a + x)", {(1, 0): 3, (2, 0): -2, (3, 0): -1, (1, 1): -1}),
        ("x/(1 + y) - a/(y + 1)^2", {(1, 0): 1, (1, 1): 1, (0, 0): -3}),
        ("x^-2 - y/2", {(0, 0): 1, (2, 1): -0.5}),
        ("1/(1 + 1/x)", {(1, 0): 1}),
    ],
)
def test_a_numerator_is_over_the_least_common_denominator(rate, expected):
    assert in_numbers(numerators(rates(rate))[0]) == expected


@pytest.mark.parametrize("rate", ["exp(x)", "x^a", "x^0.5", "x*t", "x^20*x^5", "(1 + x + y)^15"])
def test_what_is_not_rational_or_is_too_large_has_no_numerator(rate):
    with pytest.raises(Unsuitable):
        numerators(rates(rate))
