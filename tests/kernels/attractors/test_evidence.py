"""Multipliers, return rates and invasion rates, against closed forms, AUTO-07p and variational equations in scipy."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12}
CYCLE = {"x": "x*(1 - x/4 - y/(1 + x))", "y": "y*(0.5*x/(1 + x) - 0.25)"}
CIRCLE = {"x": "a*x*(1 - x^2 - y^2) - y", "y": "a*y*(1 - x^2 - y^2) + x"}


def test_the_multiplier_of_the_harvested_cycle_is_autos(solve):
    parameters = {"a": 30, "b": 30, "d1": 0.1, "d2": 0.2, "h1": -9, "h2": -6}
    found = solve("harvested_holling2", parameters=parameters)
    slot = found.attractor_kind.index("cycle")
    assert found.attractor_evidence[:3] == ["verified", "verified", "none"]
    assert found.period[slot] == approx(0.91352318, abs=1e-8)
    assert np.exp(-found.return_rate[slot] * found.period[slot]) == approx(0.21912413, abs=1e-8)


@pytest.mark.parametrize("strength", [1e-5, 0.01, 1, 30, 1e5])
def test_a_planar_cycle_has_its_rate_however_weak_or_stiff(solve, strength):
    found = solve(CIRCLE, signed=True, parameters={"a": strength}, initial={"x": [0.3, 2], "y": 0.1})
    assert found.attractor_evidence[:2] == ["verified", "none"]
    assert (found.period[0], found.return_rate[0]) == approx((2 * np.pi, 2 * strength), rel=1e-5)


@pytest.mark.parametrize("slowest", [0.01, 0.5, 8, 25])
def test_the_slowest_of_several_directions_sets_the_rate(solve, slowest):
    equations = CIRCLE | {"z": f"x - {slowest}*z"}
    found = solve(equations, signed=True, parameters={"a": 20}, initial={"x": 0.3, "y": 0.1, "z": 0})
    assert found.return_rate[0] == approx(slowest, rel=1e-4)


def test_a_forced_cycles_multipliers_are_those_of_the_variational_equations(solve):
    infected = "500*(1 + 0.01*cos(2*pi*t))*S*I"
    found = solve({"S": f"0.02*(1 - S) - {infected}", "I": f"{infected} - 28.1*I"}, initial={"S": 0.056, "I": 7e-4})

    def rates(t, u):
        (s, i), b = np.exp(u[:2]), 500 * (1 + 0.01 * np.cos(2 * np.pi * t))
        slopes = np.array([[-0.02 / s, -b * i], [b * s, 0]])
        return 0.02 / s - 0.02 - b * i, b * s - 28.1, *(slopes @ u[2:].reshape(2, 2)).ravel()

    point = np.log([0.056, 7e-4])
    for _ in range(6):
        end = solve_ivp(rates, (0, 1), [*point, 1, 0, 0, 1], **TIGHT).y[:, -1]
        point += np.linalg.solve(np.eye(2) - end[2:].reshape(2, 2), end[:2] - point)
    assert found.period[0] == 1
    assert np.exp(-found.return_rate[0]) == approx(abs(np.linalg.eigvals(end[2:].reshape(2, 2))).max(), abs=1e-6)


def test_a_season_of_many_generations_has_its_rate(solve):
    equations = {"x": "x*(1 + 0.5*sin(2*pi*t/365) - x)", "y": "y*(0.3*x - y)"}
    found = solve(equations, initial={"x": 1, "y": 1})
    assert (found.period[0], found.return_rate[0]) == approx((365, 0.3), rel=1e-4)


@pytest.mark.parametrize("start", [0, 1])
def test_an_absent_species_has_its_mean_growth_on_a_cycle(solve, start):
    mean = solve(CYCLE, initial={"x": 1, "y": 1}).attractor_mean[0, 0]
    found = solve(CYCLE | {"w": "w*(x - 1.6 - w)"}, initial={"x": 1, "y": 1, "w": start})
    assert found.attractor_evidence[0] == "verified"
    assert found.invasion_rate[0] == approx([np.nan, np.nan, mean - 1.6], abs=1e-8, nan_ok=True)
    assert found.return_rate[0] == approx(1.6 - mean, abs=1e-8)


def test_a_species_that_never_started_may_have_a_positive_invasion_rate(solve):
    equations = {"x": "x*(1 - x - y)", "y": "y*(x - 0.4)"}
    found = solve(equations, initial={"x": [0.5, 0.5], "y": [0, 0.1]})
    assert found.regime == "multistable"
    assert found.invasion_rate[found.outcome[0], 1] == approx(0.6)
    assert found.return_rate[found.outcome] == approx([1, 0.2], rel=1e-6)


def test_classes_invade_together_at_a_point(solve):
    equations = {"S": "0.02*(1 - S) - 0.6*S*I", "E": "0.6*S*I - 2*E", "I": "2*E - I", "R": "I - 0.02*R"}
    found = solve(equations, initial={"S": 0.9, "E": 0, "I": 0.1, "R": 0}, output={"compute": ["attractors"]})
    together = np.linalg.eigvals([[-2, 0.6], [2, -1]]).max()
    assert found.invasion_rate[0] == approx([np.nan, together, together, -0.02], nan_ok=True)


def test_classes_invade_together_through_the_seasons(solve):
    infected = "40*(1 + 0.8*cos(2*pi*t))*S*I"
    equations = {"S": f"0.02*(1 - S) - {infected}", "E": f"{infected} - 30*E", "I": "30*E - 42*I"}
    found = solve(equations, initial={"S": 0.9, "E": 0, "I": 0.1})

    def rates(t, u):
        return (np.array([[-30, 40 * (1 + 0.8 * np.cos(2 * np.pi * t))], [30, -42]]) @ u.reshape(2, 2)).ravel()

    growth = np.log(np.linalg.eigvals(solve_ivp(rates, (0, 1), [1, 0, 0, 1], **TIGHT).y[:, -1].reshape(2, 2)).max())
    assert (found.attractor_kind[0], found.attractor_evidence[0]) == ("equilibrium", "verified")
    assert found.invasion_rate[0, 1:] == approx([growth, growth], abs=1e-6)


def test_an_invasion_rate_allows_for_a_delay(solve):
    found = solve({"x": "0.5*x(t - 3)*exp(-x(t - 3)) - x"}, initial={"x": 1})
    assert found.invasion_rate[0, 0] == approx(brentq(lambda r: 0.5 * np.exp(-3 * r) - 1 - r, -1, 0))


def test_what_has_no_check_is_observed(solve):
    lorenz = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
    chaos = solve(lorenz, signed=True, initial=dict.fromkeys(lorenz, 1))
    family = solve({"x": "x*(1 - y)", "y": "y*(x - 1)"}, initial={"x": 2, "y": 1})
    delayed = solve({"x": "2*x*(1 - x(t - 1))"}, initial={"x": 0.5})
    assert [found.attractor_evidence[0] for found in (chaos, family, delayed)] == ["observed"] * 3
    rates = [found.return_rate[0] for found in (chaos, family, delayed)]
    assert rates == approx([-0.906, 0, np.nan], abs=0.04, nan_ok=True)


def test_narrow_bands_of_chaos_are_not_the_cycle_that_they_surround(solve):
    """Its returns miss the period of 429.85 by 0.4 % at most, and never repeat, at any tolerance."""
    eaten, hunted = "5*x/(1 + 56/15*x)", "0.1*y/(1 + 2*y)"
    chain = {"x": f"x*(1 - x) - {eaten}*y", "y": f"{eaten}*y - {hunted}*z - 0.4*y", "z": f"z*({hunted} - 0.0112)"}
    assert solve(chain, initial={"x": 0.76, "y": 0.16, "z": 9.9}).attractor_kind[0] == "chaotic"


@pytest.mark.parametrize("seed", range(3))
def test_a_cell_does_not_depend_on_its_neighbours(solve, seed):
    capacities = np.sort(np.random.default_rng(seed).uniform(2, 8, 24))
    model = {"x": "x*(1 - x/K - y/(1 + x))", "y": CYCLE["y"], "w": "w*(x - 1.5 - w)"}
    tables = {"initial": {name: {"low": 0.1, "high": 2} for name in model}, "ensemble": {"members": 3}}
    whole, part = (solve(model, grid={"K": values}, **tables) for values in (capacities, capacities[::5]))
    for name in "attractor_mean", "return_rate", "invasion_rate", "period", "solver_steps":
        np.testing.assert_array_equal(whole[name][::5], part[name])


def test_a_lane_remembers_nothing_of_its_last_cell(solve):
    released = {"equations": {"x": "-x"}, "events": {"release": {"every": 20, "set": {"x": "x + 1"}}}}
    found = solve(released, grid={"x": 1 + 1e-9 * np.arange(20)}, solver={"extinction_threshold": 1e-3})
    assert np.ptp(found.solver_steps) == 0
