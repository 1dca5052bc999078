import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from sweep.kernels.steppers import tableaux


def sampled(solve, equations, initial, times, **tables):
    return solve(equations, initial=initial, output={"compute": ["trajectories"], "times": times}, **tables)


def test_a_stiff_model_takes_few_steps(solve):
    equations = {"x": "r*x*(1 - x - y/(2 + x))", "y": "y*(x/(2 + x) - 0.2)"}
    found = solve(equations, grid={"r": [1, 1e5]}, initial={"x": 0.9, "y": 0.1}, output={"times": [20]})
    assert found.trajectory[1, 0, 0] == approx([0.71259157, 0.77962246], abs=2e-8)
    assert found.regime == ["stable_coexistence"] * 2
    assert found.solver_steps.max() < 3000


@pytest.mark.slow
def test_a_community_too_large_to_write_out_has_its_trajectory_and_its_equilibrium(solve):
    n, random = 26, np.random.default_rng(0)
    a, h = random.normal(0, 0.2, (n, n)).round(3), random.uniform(0.1, 1, (n, n)).round(3)
    effects = ["".join(f" + {a[i, j]}*x{j}/(1 + {h[i, j]}*x{j})" for j in range(n)) for i in range(n)]
    equations = {f"x{i}": f"x{i}*(1 - x{i}{effects[i]})" for i in range(n)}
    output = {"compute": ["trajectories", "equilibria"], "times": [5]}
    found = solve(equations, initial=dict.fromkeys(equations, 0.5), output=output)
    truth = solve_ivp(
        lambda t, x: x * (1 - x + (a * x / (1 + h * x)).sum(1)),
        (0, 5000),
        [0.5] * n,
        "DOP853",
        [5, 5000],
        rtol=1e-11,
        atol=1e-14,
    ).y.T
    assert found.trajectory[0, 0] == approx(truth[0], rel=1e-7)
    assert found.solver_steps < 30
    (stable,) = found.equilibria[found.eigenvalue_real[:, 0] < 0]
    assert stable == approx(truth[1], abs=1e-7)


def test_a_density_whose_rate_is_just_a_signed_state(solve):
    equations = {"x": "-x", "y": "x", "z": "1 + y - z"}
    found = sampled(solve, equations, {"x": -1, "y": 2, "z": 2}, [3], signed=["x"])
    assert found.trajectory[0, 0] == approx([-math.exp(-3), 1 + math.exp(-3), 2 + 3 * math.exp(-3)], rel=1e-7)


def test_a_kink_is_located(solve):
    equations = {"x": "x*(1 - x/6) - min(x, 1)*y", "y": "y*(0.5*min(x, 1) - 0.4)"}
    found = sampled(solve, equations, {"x": 3, "y": 0.5}, [50])
    assert found.trajectory[0, 0] == approx([0.17572383, 2.0703924], rel=1e-7)
    assert found.solver_steps < 300


def test_a_short_season_is_not_stepped_over(solve):
    for season in "mod(t, 1) < 0.001", f"cos(2*pi*(t - 0.5)) > {math.cos(0.001 * math.pi)!r}":
        found = sampled(solve, {"x": f"-x*if({season}, 10, 0)"}, {"x": 1}, [99.9])
        assert found.trajectory[0, 0, 0] == approx(math.exp(-1), rel=1e-6)


@pytest.mark.parametrize(
    ("growth", "start", "integral"),
    [
        ("y^4", 0, 1 / 5),
        ("t*t*t*t", 0, 1 / 5),
        ("1/(1 + exp(-200*(y - 0.7)))", 0.01, 0.31),
        ("tanh(100*(y - 0.7))", 0.01, 0.31 - 0.69),
        ("exp(-((y - 0.5)/0.02)^2)", 0.01, 0.02 * math.sqrt(math.pi)),
        ("0.5^40/(0.5^40 + y^40)", 0.001, 0.5 * (math.pi / 40) / math.sin(math.pi / 40) - 0.001),
        ("sqrt((y - 0.7)^2 + 1e-20)", 0, (0.7**2 + 0.3**2) / 2),
    ],
)
def test_a_function_that_starts_flat_is_not_stepped_over(solve, growth, start, integral):
    """Logistic growth at that rate, while y rises by 1."""
    found = sampled(solve, {"x": f"x*(1 - x)*({growth})", "y": "1"}, {"x": 0.5, "y": start}, [1])
    assert found.trajectory[0, 0, 0] == approx(1 / (1 + math.exp(-integral)), rel=2e-7)
    assert found.solver_steps < 80


@pytest.mark.parametrize("tolerance", [1e-6, 1e-8, 1e-10])
def test_a_hidden_kink_costs_few_tolerances_wherever_it_lies(solve, tolerance):
    kinks = np.linspace(0.05, 0.95, 200)
    equations = {"x": "x*(1 - x)*sqrt((y - c)^2 + 1e-20)", "y": "1"}
    found = sampled(solve, equations, {"x": 0.5, "y": 0}, [1], grid={"c": list(kinks)}, solver={"tolerance": tolerance})
    truth = 1 / (1 + np.exp(-(kinks**2 + (1 - kinks) ** 2) / 2))
    assert found.trajectory[:, 0, 0, 0] == approx(truth, rel=10 * tolerance)


@pytest.mark.parametrize("stepper", ["series", "delay", "space"])
@pytest.mark.parametrize(
    ("growth", "integral"),
    [
        ("exp(-((y - 0.86)/0.001)^2)", 0.001 * math.sqrt(math.pi) / 1.3),
        ("sin(pi*(t + 0.2))^1000", math.comb(1000, 500) / 2**1000),
    ],
)
def test_no_stepper_passes_over_a_narrow_bell(solve, stepper, growth, integral):
    """y first moves away from 0.86, then turns and passes it at a speed of 1.3."""
    model, tables = {"equations": {"x": f"x*{growth}", "y": "2*t - 0.5"}}, {}
    if stepper == "delay":
        model["equations"]["y"] += " + 1e-20*x(t - 30)"
    elif stepper == "space":
        model["diffusion"], tables["space"] = {"x": 1}, {"length": 1, "cells": 4}
    found = sampled(solve, model, {"x": 1, "y": 0.5}, [1], **tables)
    assert math.log(found.trajectory.flat[0]) == approx(integral, rel=1e-4)


def test_a_density_is_held_at_zero_until_its_rate_turns_positive(solve):
    found = sampled(solve, {"x": "-sin(t)"}, {"x": 0.5}, [1, 2, 3, 4, 6])
    assert found.trajectory[0, :, 0] == approx([math.cos(1) - 0.5, 0, 0, 1 + math.cos(4), 1 + math.cos(6)], abs=1e-8)
    assert np.isnan(found.extinction_time).all()


def test_a_root_takes_a_density_to_zero_in_finite_time(solve):
    found = sampled(solve, {"x": "-sqrt(x)"}, {"x": 1}, [1, 3])
    assert found.trajectory[0, :, 0] == approx([0.25, 0], abs=1e-8)
    assert found.extinction_time[0, 0] == approx(2, abs=1e-6)


def test_samples_end_where_a_trajectory_diverges(solve):
    found = sampled(solve, {"x": "p*x^2"}, {"x": 1}, [0, 0.5, 2], grid={"p": [-1, 1]})
    np.testing.assert_allclose(found.trajectory[:, 0, :, 0], [[1, 2 / 3, 1 / 3], [1, 2, np.nan]], rtol=1e-8)
    assert found.trajectory_status.ravel().tolist() == [1, 2]


@pytest.mark.parametrize("delay", [0, 1e-9, 0.003, 0.1, 1, 2.5])
def test_a_linear_delay_matches_the_method_of_steps(solve, delay):
    times = np.linspace(0, 5, 11)
    found = sampled(solve, {"x": "-x(t - tau)"}, {"x": 1}, times, parameters={"tau": delay}, signed=True)
    terms = [[(-1) ** k * max(t - (k - 1) * delay, 0) ** k / math.factorial(k) for k in range(60)] for t in times]
    assert found.trajectory[0, :, 0] == approx(np.sum(terms, axis=1), abs=3e-8)
    assert found.solver_steps < 300


def test_a_long_delay_gets_a_longer_history(solve):
    found = sampled(
        solve, {"x": "40*y", "y": "-40*x", "z": "x(t - 30) - z"}, {"x": 0, "y": 1, "z": 0}, [60], signed=True
    )
    assert found.trajectory[0, 0, 2] == approx((math.sin(1200) - 40 * math.cos(1200)) / 1601, abs=1e-6)


def test_a_model_may_conserve_a_total_in_one_job_and_not_in_the_next(solve):
    """Until the delay has passed, the inflow to y is that of the start."""
    equations = {"x": "-x(t - 1)/2", "y": "x(t - 1)/2 - m*y"}
    for m, expected in (0, 1.5), (1, 0.5 + 0.5 / math.e):
        found = sampled(solve, equations, {"x": 1, "y": 1}, [1], parameters={"m": m})
        assert found.trajectory[0, 0] == approx([0.5, expected], rel=1e-7)


def test_diffusion_conserves_and_a_mode_decays_at_its_discrete_rate(solve):
    model = {"equations": {"x": "0*x"}, "diffusion": {"x": "2"}}
    found = sampled(solve, model, {"x": "2 + cos(pi*position/5)"}, [1], space={"length": 5, "cells": 50})
    rate = 2 * (2 * math.sin(math.pi / 100) / 0.1) ** 2
    assert found.trajectory[0, 0, 0] == approx(
        2 + math.exp(-rate) * np.cos(np.pi * (np.arange(50) + 0.5) / 50), abs=1e-7
    )


def test_the_tableaux_are_consistent():
    pair = tableaux.DORMAND_PRINCE
    assert pair.a.sum(axis=1) == approx(pair.nodes)
    for power in range(4):
        assert pair.dense @ pair.nodes**power == approx(np.eye(4)[power] / (power + 1), abs=1e-14)
        assert pair.error @ pair.nodes**power == approx(0, abs=1e-15)

    # On y' = z y with a unit step, Rodas5P has order 5 and damps an infinitely stiff mode.
    def growth(z):
        stages = np.eye(8) * (1 / tableaux.RODAS.gamma - z) - z * tableaux.RODAS.a - tableaux.RODAS.coupling
        return 1 + tableaux.RODAS.solution @ np.linalg.solve(stages, np.full(8, z))

    circle = 0.3 * np.exp(2j * np.pi * np.arange(32) / 32)  # Cauchy's formula gives the Taylor coefficients
    coefficients = np.fft.fft([growth(z) for z in circle])[:6] / 32 / 0.3 ** np.arange(6)
    assert coefficients == approx([1 / math.factorial(k) for k in range(6)], abs=1e-10)
    assert growth(-1e12) == approx(0, abs=1e-10)


def lotka_volterra(rng, names):
    return {
        x: f"{x}*({rng.uniform(0.2, 1):.3f} - {x}"
        + "".join(f" + {rng.normal(-0.2, 0.3):.3f}*{y}" for y in names if y != x)
        + ")"
        for x in names
    }


def food_web(rng, names):
    rates = {x: f"{x}*(1 - {x})" if i < 2 else f"-{rng.uniform(0.05, 0.3):.3f}*{x}" for i, x in enumerate(names)}
    for i, eater in enumerate(names[2:], 2):
        for prey in rng.choice(names[:i], 2, replace=False):
            power = rng.choice([1, 2, 1.3])
            eaten = f"{rng.uniform(0.5, 2):.3f}*{eater}*{prey}**{power}/({rng.uniform(0.2, 1):.3f} + {prey}**{power})"
            rates[prey], rates[eater] = f"{rates[prey]} - {eaten}", f"{rates[eater]} + 0.5*{eaten}"
    return rates


def random_expressions(rng, names):
    forms = "({} + {})", "({} - {})", "{}*{}", "{}/(1 + ({})**2)", "sin({} + t)", "cos({})", "tanh({})", "atan({})"
    forms += "exp(-({})**2)", "log(2 + ({})**2)", "sqrt(1 + ({})**2)", "abs({})", "min({}, {})", "max({}, {})"
    forms += "(1 + ({})**2)**tanh({})", "expm1(-({})**2)", "log1p(({})**2)"

    def grow(depth):
        leaf = rng.choice([*names, f"{rng.uniform(0.2, 2):.3f}"])
        return rng.choice(forms).format(grow(depth - 1), grow(depth - 1)) if depth else leaf

    return {
        x: f"{x}*(tanh({grow(3)}) + 0.5 - {x})" if i % 2 else f"1.1 + sin({grow(3)}) - {x}" for i, x in enumerate(names)
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("family", [lotka_volterra, food_web, random_expressions])
def test_random_models_agree_with_scipy(solve, family, seed):
    rng = np.random.default_rng(seed)
    names = [f"x{i}" for i in range(rng.integers(3, 4 if family is random_expressions else 7))]
    equations, start, times = family(rng, names), rng.uniform(0.1, 1, len(names)), np.linspace(0, 20, 9)
    program = compile(",".join(equations.values()), "<test's own equations>", "eval")

    def rates(t, z):
        return np.array(eval(program, vars(math) | dict(zip(names, np.exp(z), strict=True), t=t))) / np.exp(z)

    exact = np.exp(solve_ivp(rates, (0, 20), np.log(start), "DOP853", times, rtol=1e-12, atol=1e-12).y.T)
    found = sampled(solve, equations, dict(zip(names, start, strict=True)), times, solver={"tolerance": 1e-10})
    np.testing.assert_allclose(found.trajectory[0], exact, rtol=1e-7)
