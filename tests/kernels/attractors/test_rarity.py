"""Densities below the range of a double, whose ratios and recoveries still decide the outcome."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import expit


@pytest.mark.parametrize("eaten", ["x*y/(x + y)", "x/(x + y + k)*y", "x/(1 + x/y)", "x*y*(x + y)^-1"])
def test_ratio_dependence_decides_the_fate_of_the_rarest(solve, eaten):
    """Arditi and Ginzburg's model, whose origin attracts some starts from a = 1.3 on, and all from 1.6."""
    attacks = [1.2, 1.4, 1.5, 1.7, 2.0, 3.0]
    equations = {"x": f"x*(1 - x) - a*{eaten}", "y": f"0.6*{eaten} - 0.3*y"}
    starts = np.random.default_rng(1).uniform(0.01, 1, (8, 2))
    initial = dict(zip("xy", starts.T.tolist(), strict=True))
    found = solve(equations, parameters={"k": 0}, grid={"a": attacks}, initial=initial)

    def persists(a, start):
        def rates(t, u):
            return 1 - np.exp(u[0]) - a * expit(u[1] - u[0]), 0.6 * expit(u[0] - u[1]) - 0.3

        return solve_ivp(rates, (0, 1000), np.log(start), rtol=1e-9, atol=1e-9).y[0, -1] > -30

    expected = [np.mean([persists(a, start) for start in starts]) for a in attacks]
    assert found.persistence.tolist() == expected
    assert 0 < expected[2] < 1
    assert found.regime[3:] == ["extinction"] * 3


def test_a_ratio_is_followed_far_below_the_range_of_a_double(solve):
    """log(x / y) = t - 900 while both vanish, and z counts the time for which x is the commoner."""
    equations = {"x": "-x", "y": "-2*y", "z": "x/(x + y)"}
    found = solve(equations, initial={"x": np.exp(-600), "y": np.exp(200), "z": 1}, output={"times": [700, 800, 1000]})
    assert found.trajectory[0, :, 2] == approx([1, 1 + np.log(2), 201], rel=1e-7)


@pytest.mark.parametrize("exposed", [0, 1e-3])
def test_an_epidemic_returns_on_time_from_a_trough_below_the_range_of_a_double(solve, exposed):
    equations = {"S": "0.005*(1 - S) - 600*S*I", "E": "600*S*I - 100*E", "I": "100*(E - I)"}
    times, initial = np.arange(0, 301, 50), {"S": 0.99, "E": exposed, "I": 1e-3}
    found = solve(equations, initial=initial, output={"times": times, "compute": ["attractors", "trajectories"]})

    def rates(t, u):
        ratio = np.exp(u[2] - u[1])
        return 0.005 * (1 - u[0]) - 600 * u[0] * np.exp(u[2]), 600 * u[0] * ratio - 100, 100 / ratio - 100

    start = 0.99, np.log(exposed or 1e-14), np.log(1e-3)
    truth = solve_ivp(rates, (0, 300), start, "LSODA", times, rtol=1e-11, atol=1e-11, max_step=0.05).y
    assert truth[2].min() < -750
    assert found.trajectory[0, :, 0] == approx(truth[0], rel=1e-5)
    assert found.trajectory[0, :, 2] == approx(np.exp(truth[2]), rel=1e-3, abs=0)
    assert found.regime == "stable_coexistence"


def test_only_the_cells_with_a_deep_trough_start_again(solve):
    equations = {"S": "mu*(1 - S) - 600*S*I", "E": "600*S*I - 100*E", "I": "100*(E - I)"}
    initial, births = {"S": [0.99, 0.2], "E": 0, "I": 1e-3}, [0.005, 0.01, 0.5]
    found = solve(equations, grid={"mu": births}, initial=initial)
    assert found.attractor_mean[:, 0, 2] == approx(np.array(births) * (5 / 6) / 100)
    assert found.solver_steps[2] == solve(equations, parameters={"mu": 0.5}, initial=initial).solver_steps


def test_prey_in_two_patches_survives_a_deep_seasonal_crash(solve):
    """Neither patch has a rate of the form x f. Without predators the prey grows, so it cannot die out."""
    equations = {
        x: f"{x}*(1 + 0.2*sin(t) - {x}/150 - y/(1 + a + b)) + 0.01*({other} - {x})" for x, other in ("ab", "ba")
    }
    found = solve(equations | {"y": "y*(0.5*(a + b)/(1 + a + b) - 0.1)"}, initial={"a": 1, "b": 2, "y": 1})
    assert found.persistence == 1
    assert found.attractor_log10_min[0, 0] < -100


def test_a_heteroclinic_cycle_through_ratios_is_not_a_limit_cycle(solve):
    equations = {"x": "x*(1-x) - c1*x*y/(x+y)", "y": "m1*x*y/(x+y) - d1*y - c2*y*z/(y+z)", "z": "m2*y*z/(y+z) - d2*z"}
    found = solve(
        equations,
        parameters={"c1": 2.3667, "c2": 1.4444, "m1": 2.0, "d1": 0.5, "m2": 1.0, "d2": 0.4},
        initial={"x": 0.689, "y": 0.541, "z": 0.928},
    )
    assert found.regime == "unresolved"


def test_a_vector_outlasts_the_host_that_its_disease_kills(solve):
    bitten = "3*H*V/(H + I)"
    equations = {"H": f"0.5*(H + I)*(1 - H - I) - 0.3*H - {bitten}", "I": f"{bitten} - I", "V": "(1 - V)*I/(H + I) - V"}
    found = solve(equations, initial={"H": 0.4, "I": 0.01, "V": 0.01})
    assert found.attractor_mean[0] == approx([0, 0, 0.5])


def test_gompertz_growth_holds_at_any_depth(solve):
    found = solve({"x": "x*(0.01*log(1/x) - E)"}, grid={"E": [0.01, 4, 6]}, initial={"x": 0.5})
    assert found.attractor_log10_min[:, 0, 0] * np.log(10) == approx([-1, -400, -600])


@pytest.mark.slow
@pytest.mark.parametrize("risk", ["I/(S + E + I + R)", "min(I/(S + E + I + R), 1)", "(1 - exp(-1e-6*I/(S + R)))*1e6"])
def test_a_trough_is_followed_through_other_functions(solve, risk):
    equations = {
        "S": f"0.005*R - 600*S*{risk}",
        "E": f"600*S*{risk} - 100*E",
        "I": "100*(E - I)",
        "R": "100*I - 0.005*R",
    }
    found = solve(equations, initial={"S": 0.999, "E": 0, "I": 1e-3, "R": 0})
    assert found.attractor_mean[0, 0] == approx(1 / 6, rel=1e-3)


def test_a_trough_is_followed_whatever_the_other_cells_are(solve):
    infected = "600*(1 + 0.05*cos(2*pi*t))*S*I"
    equations = {"S": f"0.005*(1 - S) - {infected}", "E": f"{infected} + imports - 100*E", "I": "100*(E - I)"}
    found = solve(equations, grid={"imports": [0, 1e-6]}, initial={"S": 0.99, "E": 1e-3, "I": 1e-3})
    assert found.persistence.tolist() == [1, 1]


def test_a_class_that_empties_between_seasons_is_not_missed(solve):
    equations = {"E": "if(mod(t, 1) < 0.3, 20*A, 0) - 400*E", "A": "400*E - A - A^2"}
    found = solve(equations, initial={"E": 0, "A": 1})
    assert (found.regime, found.period[0]) == ("oscillating_coexistence", 1)


def test_a_trough_that_cannot_be_followed_is_not_an_extinction(solve):
    """With no transmission at all out of term, the exposed can have no logarithm."""
    infected = "if(mod(t, 1) < 0.8, 750, 0)*S*I"
    equations = {"S": f"0.005*(1 - S) - {infected}", "E": f"{infected} - 100*E", "I": "100*(E - I)"}
    assert solve(equations, initial={"S": 0.99, "E": 0, "I": 1e-3}).regime == "unresolved"
