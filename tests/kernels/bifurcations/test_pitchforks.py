"""A pitchfork is one point on one axis and one curve on two, and is never passed off as a fold."""

import numpy as np
import pytest
from numpy import linspace
from numpy.testing import assert_allclose

from sweep import Model
from sweep.flags import BifurcationKind as Kind
from tests.kernels.bifurcations.test_bifurcations import diagram
from tests.kernels.bifurcations.test_written_out import curves, kinds

AXES = {"a": linspace(0.3, 4, 6), "b": linspace(0.6, 1.4, 5)}
# The rates, and the value of a at each b.
AT_ZERO = {
    "cubic": ({"x": "(a - b)*x - x^3"}, lambda b: b),
    "quadratic": ({"x": "(a - b)*x - x^2"}, lambda b: b),
    "Lorenz": ({"x": "10*(y - x)", "y": "x*(a - z) - b*y", "z": "x*y - 8/3*z"}, lambda b: b),
    "beside a state that is not zero": ({"x": "x*(z - b)", "z": "a - z - x^2"}, lambda b: b),
}
AMONG_PRESENT = {
    "no symmetry": ({"x": "(x - 4 - a/3)*(a - b^2 - (x - 4 - a/3)^2)", "y": "x - y"}, lambda b: b**2),
    "toggle switch": ({"x": "a/(1 + y^2) - b*x", "y": "a/(1 + x^2) - b*y"}, lambda b: 2 * b),
    "in other units": ({"x": "1e5*(a/(1 + (y/1e6)^2) - b*x)", "y": "1e11*a/(1 + x^2) - 1e5*b*y"}, lambda b: 2 * b),
    "with a delay": ({"x": "a/(1 + y(t - 0.1)^2) - b*x", "y": "a/(1 + x(t - 0.1)^2) - b*y"}, lambda b: 2 * b),
    "two competitors": ({x: f"{x}*(1 - {x} - a*{y}) + b/10" for x, y in ("xy", "yx")}, lambda b: 1 + 0.4 * b),
}


def points_and_curve(rates, kind, signed):
    model = Model(rates, {"a": 1, "b": 1}, signed=signed)
    line, plane = diagram(model, {}, {"a": AXES["a"]}), diagram(model, {}, AXES)
    assert len(line(kind).at) == len(set(plane(kind).curve)) == 1
    assert np.isin(AXES["b"], plane(kind).at[:, 1]).all()
    return line, plane, np.concatenate([[[line(kind).at.item(), 1]], plane(kind).at]).T


@pytest.mark.parametrize("case", [*AT_ZERO, *AMONG_PRESENT])
def test_it_is_listed_once(case):
    (rates, critical), kind = (AT_ZERO | AMONG_PRESENT)[case], Kind.TRANSCRITICAL if case in AT_ZERO else Kind.PITCHFORK
    line, plane, (a, b) = points_and_curve(rates, kind, signed=case in AT_ZERO)
    assert_allclose(a, critical(b), atol=1e-9)
    assert {other for other in Kind if len(line(other).at) or len(plane(other).at)} == {kind}


def test_two_eigenvalues_vanish_together_among_three_competitors():
    rates = {x: f"{x}*(1 - {x} - a*({y} + {z})) + b/50" for x, y, z in ("xyz", "yzx", "zxy")}
    _, plane, (a, b) = points_and_curve(rates, Kind.PITCHFORK, signed=False)
    x = 1 / (2 + a)  # where a difference between them neither grows nor decays
    assert_allclose(x * (1 - x - 2 * a * x) + b / 50, 0, atol=1e-10)
    assert len(set(plane(Kind.FOLD).curve)) == 3


def test_two_patches_with_an_allee_effect():
    rates = {x: f"{x}*(1 - {x})*({x} - a) + d*({y} - {x})" for x, y in ("xy", "yx")}
    model, dispersal = Model(rates, {"a": 0.3, "d": 1}), linspace(0.001, 0.2, 11)
    line = diagram(model, {}, {"d": dispersal})
    assert_allclose(line(Kind.PITCHFORK).at, [[0.105]], rtol=1e-10)
    first, second = line(Kind.FOLD).state
    assert_allclose(first, second[::-1], rtol=1e-8)
    plane = diagram(model, {}, {"d": dispersal, "a": linspace(0.1, 0.9, 9)})
    d, a = plane(Kind.PITCHFORK).at.T
    assert_allclose(2 * d, a * (1 - a), rtol=1e-9)
    assert [len(set(plane(kind).curve)) for kind in (Kind.PITCHFORK, Kind.FOLD)] == [1, 2]


def test_a_closed_curve():
    model = Model({"x": "(x - 2)*(1 - a^2 - b^2 - (x - 2)^2)"}, {"a": 0, "b": 0})
    at = diagram(model, {}, dict.fromkeys("ab", linspace(-2, 2, 8)))(Kind.PITCHFORK).at
    assert_allclose(np.hypot(*at.T), 1, rtol=1e-9)
    assert abs(np.diff(np.unwrap(np.arctan2(*at.T))).sum()) == pytest.approx(2 * np.pi)


def test_on_a_level_set():
    """With a total of 1, s = 1 - x - y. The symmetry breaks where s = 1/(2 a x), and s (b + a x^2) = x."""
    rates = {x: f"s*(b + a*{x}^2) - {x}" for x in "xy"} | {"s": "x + y - s*(2*b + a*x^2 + a*y^2)"}
    points = curves(rates, {"a": [2, 12]}, {"x": 0.2, "y": 0.3, "s": 0.5}, {"b": 0.1})[Kind.PITCHFORK]
    x = np.sqrt(0.1 / points.at.item())
    assert_allclose(points.state, [[x, x, 1 - 2 * x]], rtol=1e-9)
    assert 2 * points.at.item() * x * (1 - 2 * x) == pytest.approx(1, rel=1e-9)


def test_an_imperfect_pitchfork_is_a_fold():
    points = curves({"x": "1e-6 + a*(x - 2) - (x - 2)^3"}, {"a": [-1, 1]}, {"x": 1})
    assert kinds(points) == {Kind.FOLD}
    assert_allclose(points[Kind.FOLD].at, [[3 * 5e-7 ** (2 / 3)]], rtol=1e-8)
