"""Cycles that repel, canards and loops beside degenerate saddles, on any window and grid."""

import functools

import numpy as np
import pytest
from numpy import linspace
from numpy.testing import assert_allclose

import sweep
from sweep.flags import BifurcationKind as Kind
from sweep.kernels.solver import Solver


def solver(equations, grid, starts, signed=False):
    initial = {name: {"low": a, "high": b, "scale": "linear" if signed else "log"} for name, (a, b) in starts.items()}
    model = {"equations": equations, "parameters": {name: values[0] for name, values in grid.items()}, "signed": signed}
    return Solver(sweep.Job(model, grid=grid, initial=initial))


class Diagram:
    def __init__(self, *arguments, **options):
        self.found = solver(*arguments, **options).bifurcations()
        assert not self.found["bifurcation_incomplete"]

    def __call__(self, kind, name="at"):
        (rows,) = np.nonzero(self.found["bifurcation_kind"] == kind)
        return self.found[f"bifurcation_{name}"][rows[self.found["bifurcation_at"][rows, 0].argsort()]]

    def crossings(self, kind, axis, value):
        at = self(kind)
        return at[np.isclose(at[:, axis], value, rtol=1e-12, atol=0), 1 - axis]


@pytest.mark.parametrize(
    ("b0", "folds"), [(linspace(0.2, 0.6, 3), [0.2213011, 0.3399917]), (linspace(0.25, 0.4, 16), [0.3399917])]
)
def test_a_two_year_cycles_folds_are_found_on_any_grid(b0, folds):
    """The values are from shooting with heyoka."""
    feeding = "12.56*x/(b0*(1 + 0.2*cos(2*pi*t)) + x)"
    equations = {"x": f"6.28*x*(1 - x) - {feeding}*y", "y": f"{feeding}*y - 6.28*y"}
    found = Diagram(equations, {"b0": b0}, {"x": (0.01, 1), "y": (0.01, 1)})
    assert_allclose(found(Kind.CYCLE_FOLD)[:, 0], folds, atol=1e-7)
    assert_allclose(found(Kind.CYCLE_FOLD, "period"), 2)
    assert_allclose(found(Kind.NEIMARK_SACKER), [[0.3356230]], atol=1e-7)


@pytest.mark.parametrize("bystander", [{}, {"q": "1 - q"}, {"q": "q*(1 - q)"}])
def test_a_canard_has_its_fold(bystander):
    """Bazykin's model. The value is from AUTO-07p."""
    equations = {"x": "x - x*y/(1 + a*x) - 0.01*x^2", "y": "-y + x*y/(1 + a*x) - 0.002*y^2"} | bystander
    starts = {"x": (0.1, 100), "y": (0.1, 30)} | dict.fromkeys(bystander, (0.5, 2))
    assert_allclose(
        Diagram(equations, {"a": linspace(0.9, 0.95, 11)}, starts)(Kind.CYCLE_FOLD), [[0.933533]], atol=1e-6
    )


def test_a_repelling_cycle_ends_in_its_loop():
    """An epidemic with saturated treatment. The value is from shooting both manifolds with scipy."""
    cases = "0.01*S*I/(1 + 0.001*I)"
    equations = {"S": f"16 - 0.1*S - {cases}", "I": f"{cases} - 0.42*I - a*I/(2 + I)"}
    found = Diagram(equations, {"a": linspace(3, 5, 9)}, {"S": (20, 160), "I": (0.1, 50)})
    assert_allclose(found(Kind.HOMOCLINIC), [[3.732484]], atol=1e-6)
    assert found(Kind.HOMOCLINIC, "of_attractor").tolist() == [0]


@pytest.mark.parametrize("rate", ["q*(1 - q)", "0.7*(1 - q)", "0.01*(1 - q)", "30*q*(1 - q)"])
def test_a_steady_species_hides_no_connection(rate):
    """The value is from bisection with scipy on the fate of the prey-only saddle's unstable manifold."""
    equations = {"x": "x*(x - 0.2)*(1 - x) - x*y/(1 + x)", "y": "y*(x/(1 + x) - m*(0.8 + 0.2*q))", "q": rate}
    found = Diagram(equations, {"m": linspace(0.3, 0.42, 13)}, {"x": (0.1, 1), "y": (0.005, 0.5), "q": (0.5, 2)})
    assert_allclose(found(Kind.HETEROCLINIC), [[0.373400]], atol=1e-6)
    assert found(Kind.HETEROCLINIC, "of_attractor").tolist() == [1]


def group_defence(b, capacities, deaths):
    feeding = f"x/(x^2 + ({b})*x + 1)"
    equations = {"x": f"x*(1 - x/K) - {feeding}*y", "y": f"y*({feeding} - d)"}
    return Diagram(equations, {"K": capacities, "d": deaths}, {"x": (0.05, 4), "y": (0.02, 2)})


@pytest.mark.parametrize("deaths", [linspace(0.1, 0.7, 28), linspace(0.1, 0.7, 4)])
def test_group_defence_has_one_curve_of_loops_from_its_bogdanov_takens_point(deaths):
    """The values are from shooting both manifolds in logarithms with scipy."""
    found = group_defence(-0.5, [0.5, 4, 4.68836, 6], deaths)
    assert len(set(found(Kind.HOMOCLINIC, "curve"))) == 1
    assert_allclose([found.crossings(Kind.HOMOCLINIC, 0, K) for K in (4, 4.68836)], [[0.268283], [0.227475]], atol=1e-6)
    assert abs(found(Kind.HOMOCLINIC) - [2, 2 / 3]).max(axis=1).min() < 1e-7
    assert abs(found(Kind.CYCLE_FOLD) - found(Kind.BAUTIN)).max(axis=1).min() == 0


def test_a_curve_of_loops_is_followed_until_it_merges_with_the_transcritical_curve():
    found = group_defence(-0.3, linspace(3, 7, 17), linspace(0.12, 0.4, 15))
    assert len(set(found(Kind.HOMOCLINIC, "curve"))) == 1
    assert_allclose(found.crossings(Kind.HOMOCLINIC, 0, 4), [0.254213], atol=1e-6)
    K, d = found(Kind.HOMOCLINIC)[-1]
    assert 0 < d - K / (K**2 - 0.3 * K + 1) < 1e-5


@pytest.mark.parametrize("k", [1, 20])
def test_repelling_cycles_have_the_normal_forms_multipliers(k):
    """With r' = k r (m + 2 r^2 - r^4), the cycles have r^2 = 1 +- sqrt(1 + m). The largest multiplier is 1e54."""
    growth = f"{k}*(m + 2*(x^2 + y^2) - (x^2 + y^2)^2)"
    engine = solver(
        {"x": f"x*{growth} - y", "y": f"y*{growth} + x"},
        {"m": linspace(-1.5, 0.5, 9)},
        dict.fromkeys("xy", (-1, 1)),
        True,
    )
    found = engine.bifurcations()
    assert_allclose(found["bifurcation_at"][found["bifurcation_kind"] == Kind.CYCLE_FOLD], [[-1]], atol=1e-7)
    (branch,) = engine.cycle_branches()
    (inner,) = np.nonzero(np.isin(branch.values, [-0.75, -0.5, -0.25]) & (branch.multiplier > 1))
    square = 1 - np.sqrt(1 + branch.values[inner])
    assert len(inner) == 3
    assert_allclose(branch.high[inner, 0] ** 2, square, rtol=1e-7)
    assert_allclose(np.log(branch.multiplier[inner]), 8 * np.pi * k * square * (1 - square), rtol=1e-6)


def test_classes_that_feed_each_other_invade_a_cycle_as_their_closed_form_says():
    """Both classes gain x - m, so they invade where m is the cycle's mean of x, which is 2, plus their own root."""
    circle = "(1 - (x - 2)^2 - y^2)"
    equations = {"x": f"(x - 2)*{circle} - y", "y": f"y*{circle} + x - 2"}
    equations |= {"J": "(x - m - 1 - J)*J + 4*A", "A": "(x - m - 1 - A)*A + J"}
    model = {"equations": equations, "parameters": {"m": 3}, "signed": ["x", "y"]}
    job = sweep.Job(model, grid={"m": linspace(2.1, 4.1, 5)}, initial={"x": 2.5, "y": 0, "J": 0.1, "A": 0.1})
    found = Solver(job).bifurcations()
    assert_allclose(found["bifurcation_at"][found["bifurcation_kind"] == Kind.CYCLE_TRANSCRITICAL], [[3]], rtol=1e-7)


@functools.cache
def food_chain(scale):
    equations = {
        "x": "x*(1 - x) - 5*x*y/(1 + 3*x)",
        "y": "y*(5*x/(1 + 3*x) - 0.1*z/(1 + 2*y) - d1)",
        "z": "z*(0.1*y/(1 + 2*y) - d2)",
    }
    grid = {"d1": linspace(0.2, 0.6, 9), "d2": linspace(0.004, 0.016, 9)}
    starts = {"x": (0.1, 1, scale), "y": (0.05, 0.5, "log"), "z": (0.5, 12, "log")}
    initial = {name: dict(zip(("low", "high", "scale"), start, strict=True)) for name, start in starts.items()}
    model = {"equations": equations, "parameters": {"d1": 0.2, "d2": 0.004}}
    return Solver(sweep.Job(model, grid=grid, initial=initial)).bifurcations()


def assert_crosses_the_middle_line(found, kind, values):
    d1, d2 = found["bifurcation_at"][found["bifurcation_kind"] == kind].T
    assert_allclose(abs(d1[np.isclose(d2, 0.01, rtol=1e-12), None] - values).min(axis=0), 0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_food_chain_has_three_doublings(scale):
    """The values are from Newton's method on heyoka's variational equations.

    The logarithmic starts also land in very narrow periodic windows, whose curves are cut short and reported.
    """
    found = food_chain(scale)
    assert not found["bifurcation_incomplete"] or (scale == "log" and len(found["bifurcation_cut_short"]))
    assert_crosses_the_middle_line(found, Kind.PERIOD_DOUBLING, [0.465654, 0.455325, 0.452631])


@pytest.mark.slow
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="This fold is not found yet.")
def test_a_food_chain_has_its_fold_of_cycles():
    """The value is from AUTO-07p."""
    assert_crosses_the_middle_line(food_chain("linear"), Kind.CYCLE_FOLD, [0.245244])


@pytest.mark.parametrize("bycatch", [0.9, 1.2, 1.4, 1.7])
def test_a_cycle_that_is_born_barely_stable_raises_no_alarm(bycatch):
    """At a low effort the Hopf point is supercritical, and the first cycle's multiplier is within 1e-5 of 1."""
    ties = {"h1": "-effort", "h2": f"-{bycatch}*effort"}
    job = sweep.Job("harvested_holling2", parameters=ties, grid={"effort": linspace(0, 32, 9)})
    found = Solver(job).bifurcations()
    assert not found["bifurcation_incomplete"]
    assert Kind.HOMOCLINIC in found["bifurcation_kind"]
    assert Kind.CYCLE_FOLD not in found["bifurcation_kind"]
