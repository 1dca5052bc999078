"""The lane forms of the elementary functions, against numpy in extended precision where the platform has it."""

import itertools

import numpy as np
import pytest

from sweep.model.expression import OPERATIONS, apply, parameter, state
from sweep.native.cpu import WIDTH
from sweep.native.emit import Formula
from sweep.native.libraries import generated
from tests.formula_rows import evaluate_rows

X, Y = state(0), parameter(0)
UNARY = ["expm1", "log", "log1p", "sin", "cos", "tanh", "atan"]
COUNT = 40_000
SIZES = [0, 5e-324, 1e-310, 2.0**-1022, 1e-200, 1e-17, 0.5, 1 - 2**-53, 1, 1 + 2**-52, 2, 2.5, 3, 709.7, 710, 1075]
SIZES += [2.0**52 + 1, 2.0**53, 1e22, 1e300, np.finfo(float).max, np.inf, np.nan]
SPECIAL = np.array([*SIZES, *(-size for size in SIZES)])


def on_lanes(op, x, y=0.0):
    def formulas():
        outputs = {name: apply(name, X) for name in UNARY} | {"pow": X**Y, "fixed_pow": X**1.2}
        outputs["rough_root"] = apply("rough_root", X, -7)
        return {name: Formula([X], [Y], [out], lanes=True) for name, out in outputs.items()}, {}

    rows = (np.resize(values, (len(x) // WIDTH + 1, WIDTH)) for values in (x, y))
    return evaluate_rows(generated("elementary", formulas)[op], *rows, WIDTH).ravel()[: len(x)]


def worst_ulp(found, op, *arguments):
    with np.errstate(all="ignore"):
        exact = OPERATIONS[op](*(np.asarray(x, np.longdouble) for x in arguments))
        rounded = exact.astype(float)
        ordinary = np.isfinite(rounded) & (np.abs(rounded) < np.finfo(float).max)
        np.testing.assert_array_equal(found[~np.isfinite(rounded)], rounded[~np.isfinite(rounded)])
        return (np.abs(found - exact) / np.spacing(np.abs(rounded)))[ordinary].max()


def signed_powers(random, least, most):
    return random.choice([-1, 1], COUNT) * 10 ** random.uniform(least, most, COUNT)


@pytest.mark.parametrize("op", UNARY)
def test_functions_of_one_argument_are_within_four_ulp(op):
    random = np.random.default_rng(1)
    near_one = signed_powers(random, -17, 0) + random.choice([-1, 1], COUNT)
    quarter_turns = np.round(signed_powers(random, 0, 9)) * (np.pi / 2)
    spans = [random.uniform(-size, size, COUNT) for size in (1, 4, 50, 750, 1.6e9)]
    x = np.concatenate([SPECIAL, signed_powers(random, -323, 308), near_one, quarter_turns, *spans])
    if op in ("sin", "cos"):
        x = x[~(np.isfinite(x) & (np.abs(x) > 1.6e9))]
    assert worst_ulp(on_lanes(op, x), op, x) < 4


@pytest.mark.parametrize("op", ["sin", "cos"])
def test_huge_angles_err_by_a_few_of_their_own_ulp(op):
    random = np.random.default_rng(2)
    x = np.concatenate([signed_powers(random, 9, 18), signed_powers(random, 18, 308)])
    found = on_lanes(op, x)
    assert (np.abs(found) <= 1).all()
    assert (np.abs(found - OPERATIONS[op](x)) <= 4 * np.spacing(np.abs(x))).all()


def test_powers_are_within_four_ulp_up_to_overflow_and_underflow():
    random = np.random.default_rng(3)
    wide, close = np.abs(signed_powers(random, -323, 308)), 1 + signed_powers(random, -15, -1)
    x = np.concatenate([wide, close, random.uniform(0.5, 2, COUNT)])
    extreme = random.uniform(-760, 720, len(x)) / np.log(x)
    for base, exponent in (x, extreme), (-x, np.round(extreme)), (x, random.uniform(-4, 4, len(x))):
        assert worst_ulp(on_lanes("pow", base, exponent), "pow", base, exponent) < 4
    x = np.concatenate([x, SPECIAL])
    assert worst_ulp(on_lanes("fixed_pow", x), "pow", x, 1.2) < 4


def test_special_powers_are_those_of_libm():
    x, y = np.array(list(itertools.product(SPECIAL, repeat=2))).T
    found = on_lanes("pow", x, y)
    assert worst_ulp(found, "pow", x, y) < 4
    assert (found[(y == 0) | (x == 1)] == 1).all()
    assert (found[(x == 0) & (y > 0)] == 0).all()


def test_exact_values_are_exact():
    cases = [(op, 0, 0) for op in UNARY if op not in ("log", "cos")]
    for op, x, expected in [*cases, ("log", 1, 0), ("cos", 0, 1), ("tanh", np.inf, 1), ("expm1", -np.inf, -1)]:
        assert on_lanes(op, [x]) == expected, op


def test_a_rough_root_is_within_eight_per_cent():
    x = np.logspace(-300, 300, 5000)
    np.testing.assert_allclose(on_lanes("rough_root", x), x ** (-1 / 7), rtol=0.08)
