"""Models as people write them: with every class of a closed population, and with tallies that only grow."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

SIR = {
    "S": "mu*(S + I + R) - beta*S*I/(S + I + R) - mu*S",
    "I": "beta*S*I/(S + I + R) - (gamma + mu)*I",
    "R": "gamma*I - mu*R",
}
NPZ = {"N": "0.1*P + 0.2*Z - N*P", "P": "N*P - 0.1*P - P*Z", "Z": "P*Z - 0.2*Z"}


@pytest.mark.parametrize("people", [1e-3, 1000, 6e7])
def test_a_written_out_epidemic_has_its_threshold(solve, people):
    beta, gamma = np.linspace(0.1, 2, 12), np.linspace(0.1, 1, 12)
    starts = {"S": 0.99 * people, "I": 0.01 * people, "R": 0}
    found = solve(SIR, parameters={"mu": 0.02}, grid={"beta": beta, "gamma": gamma}, initial=starts)
    share = (gamma + 0.02) / beta[:, None]
    assert found.regime == np.where(share > 1, "partial", "stable_coexistence").tolist()
    assert found.attractor_mean[..., 0, 0] == approx(people * np.minimum(share, 1))
    assert (found["attractor_evidence"][..., 0] == 1).all()
    assert (found.return_rate[..., 0] > 0).all()


def test_hosts_and_vectors_each_keep_their_total(solve):
    equations = {"S": "0.1*I - b*S*V", "I": "b*S*V - 0.1*I", "U": "V - U*I", "V": "U*I - V"}
    found = solve(equations, grid={"b": [0.01, 0.1]}, initial={"S": 0.9, "I": 0.1, "U": 5, "V": 0})
    assert found.regime == ["partial", "stable_coexistence"]
    assert found.attractor_mean[1, 0] == approx([1 / 3, 2 / 3, 3, 2])


def test_a_total_may_have_parameters_for_weights(solve):
    equations = {"N": "q*(0.2*P - N*P)", "P": "N*P - 0.2*P"}
    found = solve(equations, grid={"q": [0.5, 2]}, initial={"N": 1, "P": 1})
    assert found.attractor_mean[:, 0, 1] == approx([1.3 / 0.5, 2.8 / 2])
    assert found.return_rate[:, 0] == approx([1.3, 2.8])


def test_members_with_other_totals_share_the_first_ones_attractor(solve):
    found = solve(NPZ, initial={"N": [1, 2, 4], "P": 0.5, "Z": 0.5})
    assert (found.regime, found.outcome.tolist()) == ("stable_coexistence", [0, 0, 0])
    assert found.attractor_mean[0] == approx([0.95, 0.2, 0.85])
    assert found.attractor_max[0] == approx([2.45, 0.2, 2.35], rel=1e-6)


def test_a_total_too_small_for_the_grazer_is_another_attractor(solve):
    found = solve(NPZ, initial={"N": [1, 0.1, 0.12], "P": [0.5, 0.1, 0.1], "Z": [0.5, 0.01, 0.01]})
    assert found.regime == "multistable"
    assert found.survival == approx([1, 1, 1 / 3])
    assert found.outcome.tolist() == [1, 0, 0]


@pytest.mark.parametrize(("people", "spread"), [(1, 0), (5e6, 0), (1, 0.3), (100, 0.01)])
def test_a_closed_seasonal_epidemic_has_an_annual_and_a_biennial_cycle(solve, people, spread):
    """The shares are from scipy at a tolerance of 1e-10."""
    equations = {name: rate.replace("beta", "1250*(1 + amp*cos(2*pi*t))") for name, rate in SIR.items()}
    susceptible = np.array([0.06, 0.05, 0.07, 0.04, 0.08, 0.055, 0.065, 0.045])
    starts = np.array([susceptible, np.full(8, 0.001), 0.999 - susceptible]) * people * (1 + spread * np.arange(8))
    initial, parameters = dict(zip("SIR", starts.tolist(), strict=True)), {"gamma": 73, "mu": 0.02}
    found = solve(equations, parameters=parameters, grid={"amp": [0.05, 0.06, 0.07]}, initial=initial)
    assert found.regime == ["multistable"] * 3
    assert found.period[:, :2].tolist() == [[1, 2], [2, 1], [2, 1]]
    assert found.basin_fraction[:, :2].tolist() == [[5 / 8, 3 / 8]] * 3


def replicator(payoffs):
    names = "xyzw"[: len(payoffs)]
    fitness = ["(" + " + ".join(f"({a})*{x}" for a, x in zip(row, names, strict=True)) + ")" for row in payoffs]
    mean = " + ".join(f"{x}*{f}" for x, f in zip(names, fitness, strict=True))
    return {x: f"{x}*({f} - ({mean}))" for x, f in zip(names, fitness, strict=True)}


@pytest.mark.parametrize(
    ("payoffs", "start", "end"),
    [
        ([["-c", 1.1, -1], [-1, "-c", 1.1], [1.1, -1, "-c"]], [0.5, 0.3, 0.2], [1 / 3] * 3),
        ([["-5 - c", -3.9, -6], [-6, "-5 - c", -3.9], [-3.9, -6, "-5 - c"]], [0.1, 0.7, 0.2], [1 / 3] * 3),
        ([["-4 - c", "-1 - c"], ["-3 - c", "-3 - c"]], [0.1, 0.9], [2 / 3, 1 / 3]),
        ([["-c", 0, 0, 0], [0, "-c", 0, 0], [0, 0, "-2*c", 0], [-1] * 4], [0.25] * 4, [0.4, 0.4, 0.2, 0]),
    ],
)
def test_shares_stay_on_a_simplex_that_repels(solve, payoffs, start, end):
    equations = replicator(payoffs)
    initial = dict(zip(equations, start, strict=True))
    found = solve(equations, grid={"c": [0.2, 0.3, 0.4, 0.5]}, initial=initial, output={"times": [2000]})
    assert found.attractor_mean[:, 0] == approx(np.tile(end, (4, 1)))
    assert found.trajectory[:, 0, 0] == approx(np.tile(end, (4, 1)), abs=1e-7)
    assert np.isnan(found.basin_fraction[:, 1]).all()


def test_a_count_of_cases_spoils_no_cell(solve):
    equations = {"S": "40 - b*S*I/1e6 - 4e-5*S", "E": "b*S*I/1e6 - 0.20004*E", "I": "0.2*E - 0.20004*I", "C": "0.2*E"}
    b = np.array([0.1, 0.3, 0.5, 1])
    found = solve(equations, grid={"b": b}, initial={"S": 999990, "E": 0, "I": 10, "C": 0})
    susceptible = 1e6 * np.minimum(0.20004**2 / (0.2 * b), 1)
    assert found.regime == ["partial"] + ["stable_coexistence"] * 3
    assert found.attractor_mean[:, 0, 0] == approx(susceptible)
    assert found.attractor_mean[:, 0, 3] == approx([9.9917, np.inf, np.inf, np.inf], rel=1e-4)
    assert found.observable_mean[:, 0, 0] == approx((40 - 4e-5 * susceptible) * 0.2 / 0.20004, abs=1e-6)


def test_a_catch_is_counted_on_a_cycle_and_is_no_survivor(solve):
    equations = {"x": "x*(1 - h - x/8 - y/(1 + x))", "y": "y*(0.5*x/(1 + x) - 0.25)", "catch": "h*x"}
    found = solve(equations, grid={"h": [0.2, 1.5]}, initial={"x": 1, "y": 1, "catch": 0})
    assert found.regime == ["oscillating_coexistence", "extinction"]
    assert found.attractor_evidence[0][0] == "verified"
    assert found.attractor_mean[0, 0, 2] == np.inf
    assert found.observable_mean[:, 0, 0] == approx([0.2 * found.attractor_mean[0, 0, 0], 0])


@pytest.mark.parametrize("growth", ["1 + 0.5*sin(t) - x", "2*(1 - x(t - 1))", "1 - x(t - 1)"])
def test_a_counter_has_its_rate_with_seasons_and_delays(solve, growth):
    found = solve({"x": f"x*({growth})", "C": "3*x"}, initial={"x": 0.5, "C": 0})
    assert found.persistence == 1
    assert (found.attractor_mean[0, 1], found.observable_mean[0, 0]) == approx((np.inf, 3), rel=1e-6)


def test_a_debt_falls_without_bound(solve):
    model = {"equations": {"x": "x*(1 - x)", "money": "x - 3"}, "signed": ["money"]}
    found = solve(model, initial={"x": 0.5, "money": 0})
    assert (found.regime, found.attractor_mean[0, 1], found.observable_mean[0, 0]) == (
        "stable_coexistence",
        -np.inf,
        -2,
    )


def test_a_counter_that_stops_has_its_last_value(solve):
    found = solve({"S": "-2*S*I", "I": "2*S*I - I", "R": "I"}, initial={"S": 0.99, "I": 0.01, "R": 0})
    assert found.attractor_mean[0, 2] == approx(1 - brentq(lambda s: s - 0.99 * np.exp(2 * (s - 1)), 0, 0.5))
    assert found.observable_mean[0, 0] == 0


@pytest.mark.parametrize("people", [[1], [1, 2]])
def test_cases_are_counted_to_the_end_of_a_slow_seasonal_decline(solve, people):
    """It is shown that the disease dies out while it still has 3 % of its cases to come."""
    cases = "b*(1 + 0.3*cos(2*pi*t))*S*I/(S + I + R)"
    model = {"S": f"0.1*R - {cases}", "I": f"{cases} - 10*I", "R": "10*I - 0.1*R", "C": cases}
    found = solve(model, grid={"b": [9.98]}, initial={"S": people, "I": 1e-3, "R": 0, "C": 0})

    def rates(t, u):
        new = 9.98 * (1 + 0.3 * np.cos(2 * np.pi * t)) * u[0] * u[1] / u[:3].sum()
        return 0.1 * u[2] - new, new - 10 * u[1], 10 * u[1] - 0.1 * u[2], new

    truth = [solve_ivp(rates, (0, 400), [s, 1e-3, 0, 0], "LSODA", rtol=1e-7, atol=1e-12).y[3, -1] for s in people]
    assert [found.attractor_min[0, 0, 3], found.attractor_max[0, 0, 3]] == approx([truth[0], truth[-1]], rel=1e-3)


def test_a_counter_stops_beside_a_cycle_or_is_not_known(solve):
    """The cycle's mean is 1.5478295. The total is from DOP853 at a tolerance of 1e-8, to t = 15,000."""
    model = {"x": "x*(1 - x/4 - y/(1 + x))", "y": "y*(0.5*x/(1 + x) - 0.25)", "w": "w*(x - m - w)", "C": "w"}
    found = solve(model, grid={"m": [1.54783, 1.5488294665]}, initial={"x": 1, "y": 1, "w": 0.1, "C": 0})
    assert found.regime == ["partial"] * 2
    assert found.attractor_mean[:, 0, 3] == approx([np.nan, 4.34027], rel=1e-5, nan_ok=True)


def test_a_counter_in_space_is_summed_up_over_all_places(solve):
    """So few are infected that each case has 0.5 + 0.25 + ... = 1 more, wherever they move."""
    model = {"equations": {"S": "1 - S - 0.5*S*I", "I": "0.5*S*I - I", "C": "0.5*S*I"}, "diffusion": {"S": 1, "I": 1}}
    found = solve(model, space={"length": 10, "cells": 16}, initial={"S": 1, "I": "2e-6*position", "C": 0})
    profile = found.final_profile[0, 2]
    assert [found.attractor_mean[0, 2], profile.mean()] == approx([1e-5, 1e-5], rel=1e-4)
    assert [found.attractor_min[0, 2], found.attractor_max[0, 2]] == [profile[0], profile[-1]]


@pytest.mark.parametrize(("rate", "total"), [("sqrt(w)", 200), ("w > 1e-9", 100 * np.log(1e9))])
def test_a_counter_may_run_long_after_its_species_is_rare(solve, rate, total):
    found = solve({"x": "x*(1 + 0.5*sin(t) - x)", "w": "-0.01*w", "C": rate}, initial={"x": 1, "w": 1, "C": 0})
    assert found.attractor_mean[0, 2] == approx(total, rel=1e-6)


@pytest.mark.parametrize(
    ("others", "total"), [({"x": "x*(1 - x/3) + exp(-t)"}, 1.9), ({"x": "x*(1 - x/3)", "y": "2 + sin(t) - y"}, 2.9)]
)
def test_a_counter_stops_when_its_terms_cancel(solve, others, total):
    found = solve(others | {"C": "x*(1 - x/3)"}, initial=dict.fromkeys(others, 0.1) | {"C": 0})
    assert found.attractor_mean[0, -1] == approx(total, rel=1e-6)
    assert found.observable_mean[0, 0] == 0


@pytest.mark.parametrize("growth", ["x*(1 - x)", "1 - x + exp(-t)"])
def test_a_kick_adds_nothing_to_a_counter_in_space(solve, growth):
    """All that grows is counted, from a quarter of the line to the whole."""
    model = {"equations": {"x": growth, "C": growth}, "diffusion": {"x": 1}}
    found = solve(model, space={"length": 8, "cells": 16}, initial={"x": "position < 2", "C": 0})
    assert found.attractor_mean[0, 1] == approx(0.75, rel=1e-6)


def test_a_counter_keeps_its_last_value_when_its_equilibrium_is_found_twice(solve):
    cases = "0.14*S*W + 0.1*S*I"
    model = {"S": f"0.01 - ({cases}) - 0.01*S", "I": f"{cases} - 0.26*I", "W": "0.1*(I - W)", "C": cases}
    start = {"S": 0.9, "I": 0.02, "W": 0.01, "C": 0}

    def rates(_, state):
        s, i, w, _ = state
        new = 0.14 * s * w + 0.1 * s * i
        return [0.01 - new - 0.01 * s, new - 0.26 * i, 0.1 * (i - w), new]

    truth = solve_ivp(rates, (0, 1e4), list(start.values()), "LSODA", rtol=1e-11, atol=1e-14).y[3, -1]
    found = solve(model, initial=start, ensemble={"probe": True})
    assert found.attractor_mean[0, 3] == approx(truth, rel=1e-5)
