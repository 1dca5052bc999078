"""Equilibria that meet a kink or a jump, against closed forms."""

import numpy as np
import pytest
from numpy import linspace
from numpy.testing import assert_allclose

from sweep import Model
from sweep.flags import BifurcationKind as Kind
from tests.kernels.bifurcations.test_bifurcations import diagram
from tests.kernels.bifurcations.test_written_out import curves


def collisions(rates, axes, fixed=None, signed=False):
    model = Model(rates, dict.fromkeys(axes, 1) | (fixed or {}), signed=signed)
    return diagram(model, {}, axes)(Kind.BORDER_COLLISION)


@pytest.mark.parametrize(
    "catch", ["min(e*x, h)", "-max(-h, -e*x)", "if(x < h/e, e*x, h)", "(e*x + h - abs(e*x - h))/2"]
)
def test_a_quota_with_a_limit_on_effort(catch):
    """The stock 1 - e meets the kink at h = e (1 - e). It vanishes there if e > 1/2, and otherwise stays stable."""
    rates, quotas = {"x": f"x*(1 - x) - ({catch})"}, {"h": linspace(0.01, 0.4, 7)}
    point = collisions(rates, quotas, {"e": 0.8})
    assert_allclose([point.at, point.state], [[[0.16]], [[0.2]]], rtol=1e-10)
    assert not len(collisions(rates, quotas, {"e": 0.3}).at)
    curve = collisions(rates, quotas | {"e": linspace(0.1, 0.9, 9)})
    h, e = curve.at.T
    assert_allclose(h, e * (1 - e), rtol=1e-10)
    assert_allclose([e.min(), e.max()], [0.5, 0.9], atol=1e-3)
    assert len(set(curve.curve)) == 1


def test_each_side_of_a_jump_has_its_own_curve():
    found = collisions({"x": "x*(1 - x) - if(x > T, e*x, 0)"}, {"T": linspace(0.05, 1.3, 6), "e": [0.1, 0.5, 0.9]})
    threshold, effort = found.at.T
    harvested = threshold < 0.95
    assert_allclose(threshold, 1 - effort * harvested, rtol=1e-10)
    assert len(set(found.curve[harvested])) == len(set(found.curve[~harvested])) == 1


@pytest.mark.parametrize("eaten", ["0.5*min(x, 1)", "min(0.5*x, 0.5)"])
def test_hollings_first_type_with_its_ceiling(eaten):
    rates = {"x": "x*(1 - x/K) - min(x, 1)*y", "y": f"y*({eaten} - d)"}
    found = collisions(rates, {"d": linspace(0.1, 0.8, 4), "K": linspace(0.5, 6, 12)})
    capacity = found.at[:, 1]
    assert_allclose(found.at[:, 0], 0.5, rtol=1e-10)
    assert_allclose(found.state[:, 1], 1 - 1 / capacity, atol=1e-10)
    assert_allclose([capacity.min(), capacity.max()], [1, 6], atol=1e-3)
    assert len(set(found.curve)) == 1


def test_a_focus_changes_stability_up_to_the_hopf_curve():
    rates = {"x": "x*(1 - x/4) - x*y/(1 + x) - 2*max(x - T, 0)", "y": "y*(x/(1 + x) - d)"}
    threshold, death = collisions(rates, {"T": [0.1, 2], "d": [0.2, 0.7]}).at.T
    assert_allclose(threshold, death / (1 - death), rtol=1e-10)
    assert_allclose([death.min(), death.max()], [0.2, 0.6], atol=1e-5)


def test_with_a_delay():
    threshold, r = collisions({"x": "r*x*(1 - x(t - 1)) - 3*x*max(x - T, 0)"}, {"T": [0.5, 1.4], "r": [1, 2.5]}).at.T
    assert_allclose(threshold, 1, rtol=1e-10)
    assert_allclose([r.min(), r.max()], [np.pi / 2, 2.5], atol=1e-5)


def test_a_signed_state_at_zero():
    found = collisions({"x": "a - b^2 - abs(x)"}, {"a": [-1, 2], "b": [-1, 1]}, signed=True)
    assert_allclose(found.at[:, 0], found.at[:, 1] ** 2, atol=1e-10)
    assert len(set(found.curve)) == 1


def test_limited_treatment_in_a_closed_population():
    rates = {"S": "0.1*R - b*S*I", "I": "b*S*I - 0.2*I - min(I, 0.01)", "R": "0.2*I + min(I, 0.01) - 0.1*R"}
    found = curves(rates, {"b": [1, 2]}, {"S": 0.9, "I": 0.1, "R": 0})[Kind.BORDER_COLLISION]
    assert_allclose([*found.at.ravel(), *found.state.ravel()], [1.2 / 0.87, 0.87, 0.01, 0.12], rtol=1e-10)


@pytest.mark.parametrize(
    ("rate", "h", "states"),
    [
        ("x*(1 - x) - h", [0, 0.1], [[0]]),
        ("x*(1 - x) + h", [-0.1, 0.1], [[0]]),
        ("x*(1 - x) + h", [0, 0.1], []),
        ("x*(x - 0.3)*(1 - x) - h", [0, 0.1], []),
        ("x*(x - 0.3)*(1 - x) + h", [0, 0.1], [[0]]),
        ("x*(1 - x) - h*x", [0, 0.1], []),
    ],
)
def test_the_least_quota_or_inflow_changes_what_attracts(rate, h, states):
    found = collisions({"x": rate}, {"h": h})
    assert found.state.tolist() == found.at.tolist() == states
