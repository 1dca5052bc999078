"""Bifurcations of cycles, against AUTO-07p, closed forms and shooting with scipy."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy import linspace
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import sweep
from sweep.flags import BifurcationKind as Kind
from sweep.kernels.solver import Solver
from sweep.maps.unexplained_edges import unexplained_edges
from sweep.store.snapshot import Snapshot

JOBS = Path(__file__).parents[3] / "jobs"
TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}


def shipped(name, grid, **parameters):
    tables = tomllib.loads((JOBS / f"{name}.toml").read_text())
    fixed = tables.get("parameters", {}) | parameters
    return tables | {"grid": grid, "parameters": fixed, "output": {"compute": ["attractors", "bifurcations"]}}


def solver(**tables):
    engine = Solver(sweep.Job(**tables))
    engine.compile()
    return engine


def points(**tables):
    """A function from a kind and a variable's name to its values, in the order of the first axis."""
    found = solver(**tables).bifurcations()

    def select(kind, name="at"):
        (rows,) = np.nonzero(found["bifurcation_kind"] == kind)
        return found[f"bifurcation_{name}"][rows[found["bifurcation_at"][rows, 0].argsort()]]

    return select


HOMOCLINIC = {-3: [-4.25917226], -6: [-8.25802282], -8: [-9.17949683, -8.65169502]}


@pytest.mark.parametrize("h2", HOMOCLINIC)
def test_homoclinic_points(h2):
    found = points(**shipped("harvest_map", {"h1": linspace(-33, 0, 12)}, h2=h2))
    assert_allclose(found(Kind.HOMOCLINIC)[:, 0], HOMOCLINIC[h2], rtol=0, atol=1e-6)
    assert np.isinf(found(Kind.HOMOCLINIC, "period")).all()


def test_the_homoclinic_curve_bends_back_to_the_bogdanov_takens_point():
    found = points(**shipped("harvest_map", {"h1": linspace(-33, 0, 12), "h2": linspace(-30, 0, 31)}))
    curve = found(Kind.HOMOCLINIC)
    assert len(set(found(Kind.HOMOCLINIC, "curve"))) == 1
    for h2, h1 in HOMOCLINIC.items():
        assert_allclose(curve[curve[:, 1] == h2, 0], h1, rtol=0, atol=1e-6)
    assert abs(curve - found(Kind.BOGDANOV_TAKENS)).max(1).min() < 0.05


@pytest.mark.parametrize(("h2", "h1"), [(-1.4, -9.21753646), (-1.5, -9.71248064)])
def test_folds_of_cycles(h2, h1):
    along = points(**shipped("harvest_bautin", {"h1": linspace(-22, 0, 9)}, h2=h2))
    assert_allclose(along(Kind.CYCLE_FOLD), [[h1]], rtol=0, atol=1e-6)
    found = points(**shipped("harvest_bautin", {"h1": linspace(-22, 0, 9), "h2": [-4, h2, 0]}))
    curve = found(Kind.CYCLE_FOLD)
    assert_allclose(curve[curve[:, 1] == h2, 0], [h1], rtol=0, atol=1e-6)
    assert abs(curve - found(Kind.BAUTIN)).max(1).min() < 0.01


@pytest.mark.parametrize(
    ("job", "h1", "h2", "period", "multiplier"),
    [("harvest_map", -9, -6, 0.91352318, 0.21912413), ("harvest_bautin", -8.8, -1.3, 5.38317348, 1.24947913)],
)
def test_a_branch_has_its_cycles_stable_or_not(job, h1, h2, period, multiplier):
    branches = solver(**shipped(job, {"h1": [-22, h1, 0]}, h2=h2)).cycle_branches()
    there = np.concatenate([np.column_stack([one.period, one.multiplier])[one.values == h1] for one in branches])
    assert_allclose(there[abs(there[:, 0] - period).argmin()], [period, multiplier], rtol=0, atol=1e-6)


def test_the_food_chains_period_doublings():
    found = points(**shipped("food_chain", {"b1": linspace(2, 2.45, 10)}))
    assert_allclose(found(Kind.PERIOD_DOUBLING)[:2, 0], [2.29088322, 2.37800243], rtol=0, atol=1e-6)
    assert found(Kind.PERIOD_DOUBLING, "period")[0] == pytest.approx(60.767224, abs=1e-6)
    found = points(**shipped("food_chain", {"b1": linspace(2, 2.55, 10)}, d2=0.011))
    assert found(Kind.PERIOD_DOUBLING)[0, 0] == pytest.approx(2.52150108, abs=1e-6)


def test_the_top_predator_invades_a_cycle():
    found = points(**shipped("food_chain", {"d2": linspace(0.011, 0.016, 6)}, b1=2))
    assert_allclose(found(Kind.CYCLE_TRANSCRITICAL), [[0.0117484136]], rtol=1e-6)
    assert found(Kind.CYCLE_TRANSCRITICAL, "state")[0, 2] == 0


SEASONAL = {  # Rinaldi, Muratori and Kuznetsov (1993), with the half-saturation constant forced
    "equations": {"x": "2*pi*(x*(1 - x) - 2*f*y)", "y": "2*pi*y*(2*f - 1)"},
    "definitions": {"f": "x/(b*(1 + e*sin(2*pi*t)) + x)"},
    "parameters": {"b": 0.5, "e": 0.1},
    "initial": {"x": 0.4, "y": 0.25},
}


def yearly_multipliers(b, e, start):
    """The Jacobian of the map is by complex steps, so it has all the integrator's digits."""

    def rates(t, u):
        f = u[0] / (b * (1 + e * np.sin(2 * np.pi * t)) + u[0])
        return [2 * np.pi * (u[0] * (1 - u[0]) - 2 * f * u[1]), 2 * np.pi * u[1] * (2 * f - 1)]

    def year(u):
        return solve_ivp(rates, (0, 1), u, **TIGHT).y[:, -1]

    fixed = fsolve(lambda u: year(u) - u, start, xtol=1e-11)
    return np.linalg.eigvals([year(fixed + 1e-20j * row).imag / 1e-20 for row in np.eye(2)])


@pytest.mark.parametrize(("kind", "e"), [(Kind.NEIMARK_SACKER, 0.1), (Kind.PERIOD_DOUBLING, 0.7)])
def test_a_seasonal_cycle_gives_way(kind, e):
    found = points(model=SEASONAL, parameters={"e": e}, grid={"b": linspace(0.32, 0.7, 12)})
    (b,), state = found(kind)[-1], found(kind, "state")[-1]
    assert found(kind, "period")[-1] == pytest.approx(1)
    exact = brentq(lambda b: abs(yearly_multipliers(b, e, state)).max() - 1, b - 2e-3, b + 2e-3, xtol=1e-10)
    assert b == pytest.approx(exact, abs=1e-7)
    critical = max(yearly_multipliers(b, e, state), key=abs)
    assert abs(critical + 1) < 1e-5 if kind == Kind.PERIOD_DOUBLING else abs(critical.imag) > 0.1


@pytest.mark.parametrize(
    "rates",
    [
        {"I": "I*(b*(1 + a*sin(t)) - 2 - I)"},
        {"S": "0.1*(1 - S) - b*(1 + a*sin(t))*S*I", "I": "b*(1 + a*sin(t))*S*I - 2*I"},
        {"S": "1 + a*sin(t) - S - b*S*I", "I": "b*S*I - 2*I"},
    ],
)
def test_a_seasonal_disease_invades_where_its_mean_growth_is_zero(rates):
    model = {"equations": rates, "parameters": {"a": 0.2, "b": 3}, "initial": dict.fromkeys(rates, 0.3)}
    grid = {"b": linspace(1.1, 3.1, 5)}
    assert_allclose(points(model=model, grid=grid)(Kind.CYCLE_TRANSCRITICAL), [[2]], rtol=1e-7)
    curve = points(model=model, grid=grid | {"a": [0.1, 0.3]})(Kind.CYCLE_TRANSCRITICAL)
    assert_allclose(curve[:, 0], 2, rtol=1e-7)
    assert [curve[:, 1].min(), curve[:, 1].max()] == [0.1, 0.3]


@cache
def collapse(a):
    """The death rate at which the orbit that leaves the prey's capacity arrives at its Allee threshold."""

    def height(m, x, duration):
        def rates(t, u):
            return [u[0] * ((u[0] - a) * (1 - u[0]) - u[1]), u[1] * (u[0] - m)]

        def peak(t, u):
            return u[0] - m

        peak.terminal = True
        start = [x + 1e-8 * x / (x * (1 + a - 2 * x) - (x - m)), 1e-8]  # along the saddle's eigenvector
        return solve_ivp(rates, (0, duration), start, events=peak, **TIGHT | {"atol": 1e-20}).y[1, -1]

    return brentq(
        lambda m: height(m, 1, 1e3) - height(m, a, -1e3), (1 + a) / 2 - 0.15 * (1 - a) ** 2, (1 + a) / 2, xtol=1e-10
    )


@pytest.mark.parametrize("thresholds", [None, [0.1, 0.2, 0.4]], ids=["point", "curve"])
def test_a_prey_with_an_allee_effect_collapses(thresholds):
    model = {
        "equations": {"x": "x*((x - a)*(1 - x) - y)", "y": "y*(x - m)"},
        "parameters": {"a": 0.2, "m": 0.7},
        "initial": {"x": 0.7, "y": 0.1},
    }
    found = points(model=model, grid={"m": linspace(0.3, 0.9, 7)} | ({"a": thresholds} if thresholds else {}))
    at = found(Kind.HETEROCLINIC)
    for a in thresholds or [0.2]:
        assert_allclose(at[at[:, 1] == a, 0] if thresholds else at[:, 0], [collapse(a)], rtol=0, atol=1e-6)


def test_a_homoclinic_loop_in_a_closed_population():
    """Whether or not the user has eliminated a class."""
    rates = {"S": "g*R - b*S*I^2", "I": "b*S*I^2 - I", "R": "I - g*R"}
    whole = {"equations": rates, "parameters": {"b": 40, "g": 0.2}, "initial": {"S": 0.5, "I": 0.1, "R": 0.4}}
    reduced = whole | {
        "equations": {name: rates[name] for name in "IR"},
        "definitions": {"S": "1 - I - R"},
        "initial": {"I": 0.1, "R": 0.4},
    }
    found, plain = (points(model=model, grid={"b": linspace(10, 80, 8)})(Kind.HOMOCLINIC) for model in (whole, reduced))
    assert len(plain) == 1
    assert_allclose(found, plain, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "side"), [("harvest_map", 512), ("harvest_bautin", 256), ("quota_map", 96)])
def test_every_edge_of_a_map_has_its_curve(name, side, tmp_path):
    tables = tomllib.loads((JOBS / f"{name}.toml").read_text())
    tables["grid"] = {axis: values | {"num": side} for axis, values in tables["grid"].items()}
    sweep.run(job := sweep.Job(**tables), out=tmp_path / "map.zarr")
    assert unexplained_edges(job, Snapshot(tmp_path / "map.zarr").read).stretches == []


def test_the_folds_of_two_yearly_cycles_on_two_axes():
    equations = {"x": "r*(1 + 0.8*sin(2*pi*t))*x*(1 - x) - q*x^2/(0.01 + x^2)"}
    grid = {"q": linspace(0.05, 0.8, 12), "r": linspace(1, 3, 3)}
    starts = {"x": [0.005, 1]}
    found = points(model={"equations": equations, "parameters": {"q": 0, "r": 1}}, grid=grid, initial=starts)
    at, states = found(Kind.CYCLE_FOLD), found(Kind.CYCLE_FOLD, "state")
    rows = np.flatnonzero(at[:, 1] == 2)
    assert len(rows) == 2
    for q, (start,) in zip(at[rows, 0], states[rows], strict=True):

        def rates(t, y, q=q):
            growth, x = 2 * (1 + 0.8 * np.sin(2 * np.pi * t)), y[0]
            slope = growth * (1 - 2 * x) - 0.02 * q * x / (0.01 + x**2) ** 2
            return growth * x * (1 - x) - q * x**2 / (0.01 + x**2), slope

        # It closes, and the logarithm of its multiplier is 0.
        assert_allclose(solve_ivp(rates, (0, 1), [start, 0], **TIGHT).y[:, -1], [start, 0], atol=1e-6)
