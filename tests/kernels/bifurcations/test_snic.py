"""Folds at which a cycle dies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import sweep
from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations import snic
from sweep.kernels.bifurcations.cycle_diagram import CycleDiagram
from sweep.kernels.solver import Solver


@pytest.fixture(autouse=True)
def _without_following_cycles(monkeypatch):
    monkeypatch.setattr(CycleDiagram, "draw", lambda self: None)


def bifurcations(equations, axes, signed=False, initial=None):
    """A function from a kind and the end of a variable's name to its values."""
    model = {"equations": equations, "parameters": dict.fromkeys(axes, 1.0), "signed": signed}
    grid = {name: np.linspace(*ends, 7) for name, ends in axes.items()}
    found = Solver(sweep.Job(model=model, grid=grid, initial=initial or dict.fromkeys(equations, 0.5))).bifurcations()
    return lambda kind, name="at": found[f"bifurcation_{name}"][found["bifurcation_kind"] == kind]


def circle(x="x", y="y", pull="1", square="1"):
    """The rates of x and y. On the circle x^2 + y^2 = square, which `pull` makes attract, the angle's is mu - y."""
    radial = f"{pull}*({square} - {x}^2 - {y}^2)"
    return f"{x}*{radial} - {y}*(mu - {y})", f"{y}*{radial} + {x}*(mu - {y})"


def test_the_whole_fold_curve_of_a_circle():
    found = bifurcations(dict(zip("xy", circle(square="R"), strict=True)), {"mu": (0.2, 2), "R": (0.5, 2)}, True)
    mu, square = found(Kind.SNIC).T
    assert_allclose(mu**2, square, rtol=1e-9)
    assert_allclose(found(Kind.SNIC), found(Kind.FOLD))
    assert found(Kind.SNIC, "of_attractor").all() and np.isinf(found(Kind.SNIC, "period")).all()


@pytest.mark.parametrize("pull", [1, 1e5, 0.01, -1])
def test_a_circle_that_attracts_at_any_rate_or_repels(pull):
    found = bifurcations(dict(zip("xy", circle(pull=f"({pull})"), strict=True)), {"mu": (0.2, 2)}, True)
    assert_allclose([found(Kind.SNIC), found(Kind.FOLD)], [[[1]], [[1]]], rtol=1e-9)
    assert found(Kind.SNIC, "of_attractor").tolist() == [pull > 0]


def test_a_circle_among_densities_with_a_conserved_total():
    x, y = circle("(x - 2)", "(y - 2)")
    equations = {"x": f"({x})*pool", "y": f"({y})*pool", "pool": f"-({x})*pool - ({y})*pool"}
    found = bifurcations(equations, {"mu": (0.2, 2)}, initial={"x": 3, "y": 2, "pool": 5})
    assert_allclose(found(Kind.SNIC, "state"), [[2, 3, 5]], atol=1e-7)


def test_a_cycle_that_a_species_can_invade_is_no_attractor():
    x, y = circle()
    found = bifurcations({"x": x, "y": y, "z": "z*(1 - z)"}, {"mu": (0.2, 2)}, ["x", "y"])
    order = found(Kind.SNIC, "state")[:, 2].argsort()
    assert_allclose(found(Kind.SNIC, "state")[order], [[0, 1, 0], [0, 1, 1]], atol=1e-7)
    assert found(Kind.SNIC, "of_attractor")[order].tolist() == [0, 1]


def test_no_orbit_returns_past_another_equilibrium_on_the_circle():
    turning = "(mu - y)*(0.5 + y)"
    equations = {"x": f"x*(1 - x^2 - y^2) - y*{turning}", "y": f"y*(1 - x^2 - y^2) + x*{turning}"}
    found = bifurcations(equations, {"mu": (0.2, 2)}, True)
    assert len(found(Kind.FOLD)) == 1 and not len(found(Kind.SNIC))


def test_no_orbit_is_followed_in_a_plane_with_nothing_to_surround(monkeypatch):
    monkeypatch.setattr(snic, "launch", None)
    found = bifurcations({"x": "x*(1 - x) - h - x*y", "y": "y*(x - 2*y)"}, {"h": (0.05, 0.3)})
    assert len(found(Kind.FOLD)) == 2 and not len(found(Kind.SNIC))


def plankton(algae, grazers, fish, capacity):
    """Algae and their grazers, which fish eat with a sigmoid response."""
    grazing = 0.4 * grazers * algae / (algae + 0.6)
    growth = 0.5 * algae * (1 - algae / capacity) + 0.01 * (capacity - algae)
    return growth - grazing, 0.6 * grazing - 0.15 * grazers - fish * grazers**2 / (grazers**2 + 0.25)


def plankton_fold(capacity):
    """The state with few grazers, and the least predation by fish at which it exists."""

    def rest(algae):
        grazers = brentq(lambda z: plankton(algae, z, 0, capacity)[0], 0, 50, xtol=1e-14)
        return algae, grazers, plankton(algae, grazers, 0, capacity)[1] * (grazers**2 + 0.25) / grazers**2

    bounds = 0.8 * capacity, 0.99 * capacity
    return rest(minimize_scalar(lambda algae: rest(algae)[2], bounds=bounds, options={"xatol": 1e-10}).x)


def plankton_returns(capacity):
    """Whether, at the fold, a few more grazers set off one outbreak and then creep back to it from below."""
    algae, grazers, fish = plankton_fold(capacity)
    path = solve_ivp(
        lambda t, y: plankton(*np.exp(y), fish, capacity) / np.exp(y),
        (0, 1e7),
        np.log([algae, grazers * 1.02]),
        "LSODA",
        rtol=1e-11,
        atol=1e-11,
    )
    outbreaks = np.count_nonzero(np.diff(path.y[0] < np.log(algae / 2))) / 2
    return outbreaks == 1 and -0.02 < path.y[1, -1] - np.log(grazers) < 0


def test_the_ends_of_the_stretch_on_which_fish_stop_the_plankton_cycle():
    equations = {
        "A": "0.5*A*(1 - A/K) - 0.4*Z*A/(A + 0.6) + 0.01*(K - A)",
        "Z": "0.24*Z*A/(A + 0.6) - 0.15*Z - F*Z^2/(Z^2 + 0.25)",
    }
    found = bifurcations(equations, {"F": (0.005, 0.3), "K": (1, 12)})
    fish, capacity = found(Kind.SNIC).T
    assert len(set(found(Kind.SNIC, "curve"))) == 1
    assert_allclose(fish, [plankton_fold(value)[2] for value in capacity], rtol=1e-8)
    low, high = capacity.min(), capacity.max()
    beside = low - 1e-4, low + 1e-4, high - 1e-4, high + 1e-4
    assert [plankton_returns(value) for value in beside] == [False, True, True, False]
