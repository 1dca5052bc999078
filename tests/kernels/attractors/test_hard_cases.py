"""Inputs that break ordinary sweep scripts. Decimal values come from scipy at a tolerance of 1e-11 or tighter."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from sweep.flags import Outcome

GAUSE = {"r": 1, "m": 1, "s": 1, "e": 0.5, "d": 0.1}
SET_S = {"a": 5, "b": 1, "d1": 0.1, "d2": 0.02, "h2": -0.2}
QUOTA = {"a": 1.8, "b": 3.2, "c": 1.2, "k": 3.6}
LOTKA_VOLTERRA = {"x": "x*(1 - y)", "y": "y*(x - 1)"}
WIDE = {"low": 0.05, "high": 4}


@pytest.mark.parametrize(("capacity", "period", "least"), [(20, 209.737666, -55.342179), (100, 1015.15727, -328.3666)])
def test_a_deep_cycle_is_coexistence(solve, capacity, period, least):
    found = solve("gause_holling2", parameters=GAUSE | {"K": capacity}, initial={"x": 1, "y": 1})
    assert found.regime == "oscillating_coexistence"
    assert found.period[0] == approx(period, rel=1e-7)
    assert found.attractor_log10_min[0, 0] == approx(least, rel=2e-7)


def test_a_threshold_kills_the_prey_and_then_the_predator_for_good(solve):
    def rates(t, z):
        x, y = np.exp(z)
        return [1 - x / 20 - y / (1 + x), 0.5 * x / (1 + x) - 0.1]

    def dies(t, z):
        return z[0] - np.log(1e-6)

    dies.terminal = True
    exact = solve_ivp(rates, (0, 500), [0, 0], "DOP853", events=dies, rtol=1e-12, atol=1e-12)
    deaths = exact.t[-1], exact.t[-1] + (exact.y[1, -1] - np.log(1e-6)) / 0.1
    found = solve(
        "gause_holling2",
        parameters=GAUSE | {"K": 20},
        initial={"x": 1, "y": 1},
        solver={"extinction_threshold": 1e-6},
        output={"times": [deaths[0] + 1, 1000]},
    )
    assert found.regime == "extinction"
    assert found.extinction_time[0] == approx(deaths, rel=1e-7)
    assert (found.trajectory[0] > 0).tolist() == [[False, True], [False, False]]


def test_a_species_absent_from_the_start_stays_absent(solve):
    starts = {"x": [0, 1, 0], "y": [1, 0, 0]}
    found = solve("gause_holling2", parameters=GAUSE | {"K": 1}, initial=starts, output={"times": [0, 1, 500]})
    assert (found.trajectory[[0, 2], :, 0] == 0).all()
    assert (found.trajectory[1:, :, 1] == 0).all()
    assert found.survival.tolist() == [1 / 3, 0]
    assert found.attractor_mean[found.outcome].tolist() == [[0, 0], [approx(1), 0], [0, 0]]


def test_slow_decay_and_slow_spirals_are_told_from_their_neighbours(solve):
    found = solve("harvested_holling2", parameters=SET_S, grid={"h1": [-4.5715, -4.5713, -2.77, -2.76]})
    assert found.regime == ["partial", "stable_coexistence", "stable_coexistence", "oscillating_coexistence"]
    assert found.period[3, 0] == approx(2 * np.pi / 0.61915939, rel=1e-2)
    assert found.solver_steps.max() < 60_000


def test_cells_exactly_on_a_bifurcation_are_decided(solve):
    gause = solve("gause_holling2", parameters=GAUSE | {"d": 0.25}, grid={"K": [1, 3]})
    assert gause.regime == ["partial", "stable_coexistence"]
    assert solve("harvested_holling2", parameters=SET_S | {"h1": -5}).regime == "extinction"
    assert solve({"x": "x*(1 - x) - h*x"}, parameters={"h": 1}, initial={"x": WIDE}).regime == "extinction"


def test_a_quota_takes_the_prey_to_zero_in_finite_time(solve):
    times = np.linspace(0, 3, 301)
    starts = {"u": 0.05, "v": 1}
    found = solve("constant_harvest", parameters=QUOTA | {"h0": 0.066}, initial=starts, output={"times": times})
    assert found.regime == "extinction"
    assert found.extinction_time[0, 0] == approx(1.0085531, abs=1e-7)
    assert np.isnan(found.extinction_time[0, 1])
    assert np.sign(found.trajectory[0, :, 0]).tolist() == (times < 1.0085531).tolist()


def test_neutral_cycles_are_one_attractor(solve):
    found = solve(LOTKA_VOLTERRA, initial={"x": WIDE, "y": WIDE})
    assert found.regime == "oscillating_coexistence"
    assert found.attractor_kind == ["neutral_cycle", "none", "none", "none"]
    assert found.attractor_mean[0] == approx([1, 1], abs=1e-7)
    with_centre = solve(LOTKA_VOLTERRA, initial={"x": [1, 1.001], "y": 1})
    assert with_centre.attractor_kind == ["neutral_cycle", "none", "none", "none"]
    assert with_centre.period[0] == approx(2 * np.pi)


def test_a_continuum_of_equilibria_is_one_attractor(solve):
    epidemic = {"S": "-2*S*I", "I": "2*S*I - I", "R": "I"}
    found = solve(epidemic, initial={"S": [0.99, 0.8], "I": [0.01, 0.2], "R": 0})
    spared = [brentq(lambda s, s0=s0: s - s0 * np.exp(-2 * (1 - s)), 0, 0.5) for s0 in (0.8, 0.99)]
    assert found.regime == "partial"
    assert [found.attractor_min[0, 0], found.attractor_max[0, 0]] == approx(spared, rel=1e-6)


def test_blow_up_spoils_and_slows_no_other_cell(solve):
    p = np.linspace(-1, 1, 41)
    found = solve({"x": "p*x^2"}, grid={"p": p}, initial={"x": 1})
    assert found.regime == ["extinction"] * 20 + ["stable_coexistence"] + ["diverged"] * 20
    alone = solve({"x": "p*x^2"}, grid={"p": p[:21]}, initial={"x": 1})
    assert found.solver_steps[:21].tolist() == alone.solver_steps.tolist()
    assert found.solver_steps.max() < 1000


@pytest.mark.parametrize("rate", ["x", "1", "x*log(2 + x)"])
def test_unbounded_growth_diverges(solve, rate):
    assert solve({"x": rate}, initial={"x": 1}).regime == "diverged"


def test_a_singular_cell_fails_alone(solve):
    found = solve({"x": "x*(1 - x/K)"}, grid={"K": [0, 1, 2]}, initial={"x": 0.5})
    assert found.regime == ["failed", "stable_coexistence", "stable_coexistence"]
    assert found.attractor_mean[1:, 0, 0] == approx([1, 2])
    assert np.isnan(found.persistence[0])


def test_a_seasonal_cycle_is_not_an_equilibrium(solve):
    found = solve(
        {"x": "x*(1 + a*sin(2*pi*t) - x)"}, grid={"a": [0, 0.5]}, initial={"x": WIDE}, output={"compute": ["lyapunov"]}
    )
    assert found.regime == ["stable_coexistence", "oscillating_coexistence"]
    assert found.period[1, 0] == approx(1)
    assert found.attractor_mean[:, 0, 0] == approx([1, 1], abs=1e-7)
    assert found.lyapunov[1, 0] == approx(-1, abs=1e-3)


def test_a_late_change_is_waited_for(solve):
    step = solve({"x": "x*(1 - x - 2*heav(t - 5000))"}, initial={"x": 1})
    assert step.regime == "extinction"
    pulse = solve({"x": "x*((1 - x)*(x - 0.3) - 3*exp(-(t - 800)^2))"}, initial={"x": 1})
    assert pulse.regime == "extinction"
    assert solve({"x": "x*(2 + sin(log(1 + t)) - x)"}, initial={"x": 1}).regime == "unresolved"


@pytest.mark.parametrize("time", [1e-6, 1, 1e6])
@pytest.mark.parametrize("density", [1e-6, 1, 1e6])
def test_units_change_nothing(solve, time, density):
    equations = {"u": "w*u*(5 + h - u/c - v/(c + u))", "v": "w*v*(u/(c + u) - 0.3 - 0.02*v/c)"}
    starts = {"low": 0.01 * density, "high": 5 * density}
    found = solve(
        equations,
        parameters={"w": 1 / time, "c": density},
        grid={"h": [-5.5, -5, -4.5715, -4.5713, -2.77, -2.76, -1]},
        initial={"u": starts, "v": starts},
    )
    assert (
        found.regime == ["extinction"] * 2 + ["partial"] + ["stable_coexistence"] * 2 + ["oscillating_coexistence"] * 2
    )
    assert found.period[-1, 0] == approx(10.107961 * time, rel=1e-6)
    assert found.attractor_min[-1, 0, 0] == approx(0.018812996 * density, rel=1e-6)


def test_what_is_not_decided_within_its_budget_is_unresolved(solve):
    for budget in {"t_max": 1}, {"max_steps": 20}:
        found = solve("harvested_holling2", parameters=SET_S | {"h1": -2.76}, solver=budget)
        assert found.regime == "unresolved"
        assert (found.outcome == Outcome.UNRESOLVED).all()
        assert np.isnan(found.persistence)


def test_a_start_on_an_unstable_equilibrium_is_not_called_stable(solve):
    found = solve({"x": "x*(1 - x)*(x - 0.5)"}, grid={"x": [0.499, 0.5, 0.501]})
    assert found.regime == ["extinction", "unresolved", "stable_coexistence"]


def test_a_small_inflow_is_persistence(solve):
    found = solve({"x": "m - x"}, grid={"m": [0, 1e-20, 1]}, initial={"x": 1})
    assert found.regime == ["extinction", "stable_coexistence", "stable_coexistence"]


def test_more_attractors_than_slots_are_reported(solve):
    found = solve({"x": "sin(x)"}, signed=True, initial={"x": [3, 3.5, 9, 9.5, 10, 15]}, output={"attractor_slots": 2})
    assert found.attractor_overflow == 1
    assert found.attractor_mean[:, 0] == approx([3 * np.pi, np.pi])
    assert found.outcome.tolist() == [1, 1, 0, 0, 0, Outcome.UNLISTED]
    assert found.persistence == 1
