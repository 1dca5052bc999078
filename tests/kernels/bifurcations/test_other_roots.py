"""Whether an attractor takes part in a bifurcation of equilibria, and the points at which two bifurcations meet."""

import json

import numpy as np
import pytest
from numpy import linspace
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq, fsolve

import sweep
from sweep import Model
from sweep.flags import BifurcationKind as Kind
from sweep.kernels.solver import Solver
from tests.kernels.bifurcations.test_bifurcations import diagram

LORENZ_84 = {
    "x": "-y^2 - z^2 - 0.25*x + 0.25*F - 0.987*u^2",
    "y": "x*y - x*z - y + 0.25",
    "z": "x*y + x*z - z",
    "u": "-1.04*u + 0.987*u*x + T",
}


def plane(equations, axes, signed=False, **options):
    model = Model(equations=equations, parameters=dict.fromkeys(axes, 1.0), signed=signed)
    return diagram(model, {}, {name: linspace(*ends, 7) for name, ends in axes.items()}, **options)


def assert_attractor_where(points, margin):
    """`margin` is positive where one takes part. Both sorts must occur, with a point just where they meet."""
    clear = abs(margin) > 1e-6
    assert_array_equal(points.of_attractor[clear], margin[clear] > 0)
    assert margin.min() < -1e-3 and margin.max() > 1e-3 and abs(margin).min() < 1e-6


def test_only_the_first_crossing_of_the_blowflies_roots_is_of_an_attractor():
    hopf = plane({"x": "p*x(t-tau)*exp(-x(t-tau)) - 0.175*x"}, {"p": (6, 10), "tau": (3, 20)})(Kind.HOPF)
    slope = np.log(hopf.at[:, 0] / 0.175) - 1
    crossing = (hopf.at[:, 1] * 0.175 * np.sqrt(slope**2 - 1) - np.arccos(-1 / slope)) / (2 * np.pi)
    assert_allclose(crossing, crossing.round(), atol=1e-7)
    assert set(crossing.round()) == {0, 1}
    assert_array_equal(hopf.of_attractor, crossing.round() == 0)


def test_an_invasion_of_the_empty_habitat_matters_while_the_rival_cannot_invade():
    points = plane({"x": "x*(a - x - y/2)", "y": "y*(b - y - x/2)"}, {"a": (-1, 1.3), "b": (-0.8, 1.1)})
    invasions = points(Kind.TRANSCRITICAL)
    empty = (invasions.state == 0).all(1)
    assert invasions.of_attractor[~empty].all()
    invasions.of_attractor = invasions.of_attractor[empty]
    assert_attractor_where(invasions, -invasions.at[empty].sum(1))


def test_two_like_invaders_do_not_hide_each_other():
    points = plane({"x": "x*(a - 0.3 - x - y/2)", "y": "y*(a - 0.3 - y - x/2)"}, {"a": (0, 1)})
    assert points(Kind.TRANSCRITICAL).of_attractor.tolist() == [1, 1]


def test_a_conserved_total_is_no_way_to_grow():
    """The replicator's total grows off the simplex wherever the mean payoff is negative, as it is here."""
    mean = "(x*(a - 1 - x) + y*(-1 - y))"
    model = {"equations": {"x": f"x*(a - 1 - x - {mean})", "y": f"y*(-1 - y - {mean})"}, "parameters": {"a": 0}}
    job = sweep.Job(model=model, grid={"a": [-2, 2]}, initial={"x": 0.5, "y": 0.5})
    found = Solver(job).bifurcations()
    assert_allclose(found["bifurcation_at"][:, 0], [-1, 1])
    assert found["bifurcation_of_attractor"].all()


def test_a_hopf_curve_ceases_to_matter_where_a_pattern_grows():
    equations = {"u": "a - (b + 1)*u + u^2*v", "v": "b*u - u^2*v"}
    model = Model(equations=equations, parameters={"a": 1, "b": 1}, diffusion={"u": 1, "v": 4})
    points = diagram(model, {}, {"a": linspace(0.5, 3, 7), "b": linspace(1, 11, 7)}, length=10)
    hopf = points(Kind.HOPF)
    (a, b), waves = hopf.at.T, (np.pi * np.arange(1, 50)[:, None] / 10) ** 2
    determinants = (b - 1 - waves) * (-(a**2) - 4 * waves) + a**2 * b
    assert_attractor_where(hopf, determinants.min(0))
    assert len(points(Kind.TURING).at) and points(Kind.TURING).of_attractor.all()


def test_a_fold_curve_changes_at_its_bogdanov_takens_point():
    points = plane({"x": "y", "y": "a + b*x + x^2 - x*y"}, {"a": (-0.3, 0.4), "b": (-1, 0.9)}, signed=True)
    assert_attractor_where(points(Kind.FOLD), points(Kind.FOLD).state[:, 0])  # the other root is -x
    assert points(Kind.BOGDANOV_TAKENS).of_attractor.tolist() == [1]


@pytest.mark.parametrize("harvest", ["min(q*x, h)", "if(x > 2*q + 0.3, h, 0)"], ids=["kink", "jump"])
def test_border_collisions_matter_unless_another_species_invades(harvest):
    """At the jump the equilibrium is unstable, and the attractor that it meets rests on the threshold."""
    equations = {"x": f"x*(x - 0.2)*(1 - x) - {harvest}", "y": "y*(g - y)"}
    model = Model(equations=equations, parameters={"q": 0.155, "h": 0.1, "g": 1})
    collisions = diagram(model, {}, {"h": linspace(0.09, 0.11, 5)})(Kind.BORDER_COLLISION)
    assert len(collisions.at) == 2
    assert_array_equal(collisions.of_attractor, collisions.state[:, 1] > 0)


def test_a_threshold_that_repels_holds_no_attractor():
    """Below the threshold the state falls away from it, and above it an unstable equilibrium appears."""
    points = plane({"x": "if(x > 1, x - a, -1)"}, {"a": (0.5, 2)}, signed=True)
    assert points(Kind.BORDER_COLLISION).of_attractor.tolist() == [0]


@pytest.mark.parametrize(
    "rate",
    ["a - (x - 1)^2", "(x - 1)*(a - (x - 1)^2)", "(x - 1)*(a + 1 - x)"],
    ids=["fold", "pitchfork", "exchange"],
)
@pytest.mark.parametrize("bystander", [-1, 1])
def test_a_zero_hopf_point_is_listed_once(rate, bystander):
    growth = "(b + a/3 + sin(x - 1)/2 - y^2 - z^2)"
    equations = {"x": rate, "y": f"{growth}*y - 2*z", "z": f"2*y + {growth}*z", "w": f"{bystander}*w"}
    point = plane(equations, {"a": (-0.3, 0.6), "b": (-0.7, 0.9)}, signed=True)(Kind.ZERO_HOPF)
    assert_allclose(point.at, [[0, 0]], atol=1e-8)
    assert_allclose(point.frequency, [2])
    assert (point.of_attractor.tolist(), point.curve.tolist()) == ([bystander < 0], [-1])


def test_a_top_predator_that_can_just_invade_at_a_hopf_point():
    equations = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.5) - y*z", "z": "z*(y - d - z)"}
    points = plane(equations, {"K": (2, 3.9), "d": (1, 1.7)})
    # Without z, x = 1 and y = 2 (1 - 1/K), and the Hopf point is at K = 3.
    assert_allclose(points(Kind.ZERO_HOPF).at, [[3, 4 / 3]], atol=1e-8)
    assert_allclose(points(Kind.ZERO_HOPF).state, [[1, 4 / 3, 0]], atol=1e-8)


def test_a_zero_hopf_point_with_a_delay():
    points = plane({"x": "r*x*(1 - x(t-1))", "y": "y*(x - d - y)"}, {"r": (0.5, 3), "d": (0.3, 1.6)})
    assert_allclose(points(Kind.ZERO_HOPF).at, [[np.pi / 2, 1]], atol=1e-8)


def test_a_double_hopf_point_with_a_delay():
    points = plane({"x": "v", "v": "-x - 0.2*v - k*x(t-tau) - x^3"}, {"k": (0.05, 0.6), "tau": (0.5, 14)}, signed=True)

    def crossings(k):
        """The two frequencies with |1 - w^2 + 0.2 i w| = k, and the delays of their second and third crossings."""
        omega = np.sqrt(np.sort(np.roots([1, 0.04 - 2, 1 - k**2])))
        return omega, (np.arctan2(0.2 * omega, omega**2 - 1) + 2 * np.pi * np.array([1, 2])) / omega

    k = brentq(lambda k: np.diff(crossings(k)[1])[0], 0.3, 0.5, xtol=1e-14)
    omega, delays = crossings(k)
    point = points(Kind.DOUBLE_HOPF)
    assert_allclose(point.at, [[k, delays[0]]], atol=1e-8, rtol=0)
    assert_allclose(point.frequency, omega[1:], rtol=1e-8)
    assert point.of_attractor.tolist() == [1]


@pytest.mark.slow
def test_the_double_hopf_point_of_the_extended_lorenz_84_model(tmp_path):
    def defects(unknowns):
        x, y, z, u, F, T, high, low = unknowns
        rates = -(y**2) - z**2 - 0.25 * x + 0.25 * F - 0.987 * u**2, x * y - x * z - y + 0.25, x * y + x * z - z
        slopes = [
            [-0.25, -2 * y, -2 * z, -1.974 * u],
            [y - z, x - 1, -x, 0],
            [y + z, x, x - 1, 0],
            [0.987 * u, 0, 0, 0.987 * x - 1.04],
        ]
        wanted = 0, high**2 + low**2, 0, (high * low) ** 2
        return [*rates, -1.04 * u + 0.987 * u * x + T, *(np.poly(slopes)[1:] - wanted)]

    *_, F, T, high, _ = fsolve(defects, [1.15, -0.03, 0.21, -0.5, 2.53, 0.026, 1.15, 0.74], xtol=1e-12)
    job = sweep.Job(
        model={"equations": LORENZ_84, "parameters": {"F": 2.4, "T": 0.015}, "signed": True},
        grid={"F": linspace(2.4, 2.7, 7), "T": linspace(0.015, 0.04, 6)},
        initial={"x": {"low": 0, "high": 2}} | {name: {"low": -1, "high": 1} for name in "yzu"},
        output={"compute": ["equilibria", "bifurcations"]},
    )
    ds = sweep.run(job, out=tmp_path / "a.zarr", progress=False)
    (point,) = sweep.maps.curves(ds, "double_hopf")
    assert_allclose([point.F, point["T"], point.frequency], [[F], [T], [high]], atol=1e-8, rtol=0)
    for end in json.loads(ds.attrs.get("bifurcation_cut_short", "[]")):
        assert abs(end["F"] - F) > 0.003
    assert "double Hopf" in [text.get_text() for text in sweep.plot(ds).legends[0].get_texts()]
