"""Curves on level sets, beside counters, from resting states, and along lines of centres."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy import linspace
from numpy.testing import assert_allclose

from sweep.flags import BifurcationKind as Kind
from sweep.job.job import Job
from sweep.kernels.solver import Solver
from tests import written_out_models as models


def curves(model, grid, initial, fixed=None, compute=("bifurcations",), signed=False, complete=True):
    """The points of each kind."""
    if "equations" not in model:
        model = {"equations": model, "parameters": dict.fromkeys(grid, 1) | (fixed or {}), "signed": signed}
    found = Solver(Job(model, grid=grid, initial=initial, output={"compute": list(compute)})).bifurcations()
    assert not (complete and found["bifurcation_incomplete"])
    names, kinds = ("at", "state", "l1", "frequency"), found["bifurcation_kind"]
    return {kind: SimpleNamespace(**{x: found[f"bifurcation_{x}"][kinds == kind] for x in names}) for kind in Kind}


def kinds(points):
    return {kind for kind, found in points.items() if len(found.at)}


@pytest.mark.parametrize("total", [1000, 1e-6, 8e9])
def test_the_threshold_of_an_epidemic_with_every_class_written_out(total):
    grid = {"beta": linspace(0.1, 2, 12), "gamma": linspace(0.1, 1, 12)}
    points = curves(models.SIR, grid, {"S": 0.99 * total, "I": 0.01 * total, "R": 0}, {"mu": 0.02})
    assert kinds(points) == {Kind.TRANSCRITICAL}
    (beta, gamma), states = points[Kind.TRANSCRITICAL].at.T, points[Kind.TRANSCRITICAL].state
    assert_allclose(beta, gamma + 0.02, rtol=1e-10)
    assert np.isin(grid["gamma"], gamma).all()
    assert_allclose(states, [[total, 0, 0]] * len(states), rtol=1e-12)


def test_the_threshold_with_two_totals():
    points = curves(models.MALARIA, {"b": np.geomspace(1e-6, 1e-4, 4)}, {"S": 99, "I": 1, "U": 5e4, "V": 0})
    assert_allclose(points[Kind.TRANSCRITICAL].at, [[1e-5]], rtol=1e-9)


def test_closed_plankton_has_the_curves_of_the_model_without_its_nutrient():
    grid = {"g": linspace(0.05, 0.95, 7), "c": linspace(0.1, 1, 7)}
    points = curves(models.PLANKTON, grid, {"N": 1, "P": 1, "Z": 0.5})
    g, c = points[Kind.TRANSCRITICAL].at.T
    assert len(g) > 7
    assert_allclose(g / (1 - g), 2 + 0.5 / c - 1 / 9, rtol=1e-9)
    hopf = points[Kind.HOPF]
    (g, c), (n, p, z) = hopf.at.T, hopf.state.T
    assert np.isin(grid["c"], c).all()
    assert_allclose(n + p + z / c, 2 + 0.5 / c, rtol=1e-11)
    assert_allclose(z / c / (1 + p) ** 2, 1 / (1 + n) ** 2, rtol=1e-9)  # the trace vanishes
    reduced = {x: models.PLANKTON[x].replace("N", "(2 + 0.5/c - P - Z/c)") for x in "PZ"}
    for edge in 0.1, 1:
        known = curves(reduced, {"g": grid["g"]}, {"P": 1, "Z": 0.5}, {"c": edge}, complete=False)[Kind.HOPF]
        (row,) = np.flatnonzero(c == edge)
        (twin,) = np.flatnonzero(abs(known.at[:, 0] - g[row]) < 1e-9)
        assert_allclose(hopf.frequency[row], known.frequency[twin], rtol=1e-9)
        # l1 goes with the inverse square of the eigenvector's length, to which the nutrient adds.
        ratio = z[row] / (1 + p[row]) ** 2 / (1j * hopf.frequency[row])
        longer = 1 + abs(1 + ratio / edge) ** 2 / (1 + abs(ratio) ** 2)
        assert_allclose(hopf.l1[row] * longer, known.l1[twin], rtol=1e-8)


def test_a_fold_and_a_critical_delay_on_a_level_set():
    points = curves({"S": "I - b*S*I^2", "I": "b*S*I^2 - I"}, {"b": [0.1, 3]}, {"S": 1.5, "I": 0.5})
    assert_allclose([*points[Kind.FOLD].at[0], *points[Kind.FOLD].state[0]], 1, rtol=1e-9)
    points = curves({"S": "I(t - d) - S*I", "I": "S*I - I(t - d)"}, {"d": [0.1, 2]}, {"S": 1.5, "I": 0.5})
    assert_allclose(points[Kind.HOPF].at, [[np.pi / 2]], rtol=1e-10)


def test_the_threshold_beside_a_counter():
    points = curves(models.COUNTED, {"beta": [0.1, 1]}, {"S": 999990, "E": 0, "I": 10, "C": 0})
    assert_allclose(points[Kind.TRANSCRITICAL].at, [[models.COUNTED_THRESHOLD]], rtol=1e-10)
    assert_allclose(points[Kind.TRANSCRITICAL].state, [[1e6, 0, 0, np.nan]])
    points = curves({"catch": "h*x", "x": "x*(1 - x) - h"}, {"h": [0.1, 1]}, {"catch": 0, "x": 1})
    assert_allclose(points[Kind.FOLD].state, [[np.inf, 0.5]])


@pytest.mark.parametrize(("virus", "lysis"), [(1, 1), (1e9, 4)])
def test_a_competitor_invades_hosts_and_their_virus(virus, lysis):
    points = curves(grid={"supply": linspace(0.5, 1, 11)}, **models.phage(virus, lysis))[Kind.TRANSCRITICAL]
    hosts, m = models.phage_hosts(lysis), 0.0206
    recycled = 0.98 * lysis * (1 + 3.14e-4) * 0.875 * m / (m + lysis)
    assert_allclose(points.at[:, 0], [1 / 6.5 + 24 * m * hosts, 1 / 3 + 24 * hosts * (1.875 * m - recycled)], 1e-9)


def test_a_state_at_which_members_rest_seeds_a_curve():
    rates, initial = models.NEEDLE | {"w": "w*(x/p - 2 - w)"}, dict.fromkeys("xyzw", 3.001)
    assert not kinds(curves(rates, {"p": [1, 2.1]}, initial))
    points = curves(rates, {"p": [1, 2.1]}, initial, compute=("attractors", "bifurcations"))
    assert_allclose(points[Kind.TRANSCRITICAL].at, [[1.5]], rtol=1e-10)


def may_leonard(time=1, unit=1, extra=""):
    rates = {x: f"{time}*{x}*(1 - {x} - a*{y} - b*{z}{extra})" for x, y, z in ("xyz", "yzx", "zxy")}
    return {x: rate.replace("z", f"(z/{unit})") + f"*{unit if x == 'z' else 1}" for x, rate in rates.items()}


WIDE = {"a": linspace(0.1, 1.9, 6), "b": linspace(0.15, 1.95, 6)}
CENTRES = {
    "May and Leonard": (may_leonard(), WIDE, lambda a, b: a + b - 2),
    "in other units": (may_leonard(1e5, 1e-4), WIDE, lambda a, b: a + b - 2),
    "on a narrow axis": (
        may_leonard(),
        {"a": 0.999 + linspace(-1e-5, 2e-5, 3), "b": [1, 1.01]},
        lambda a, b: a + b - 2,
    ),
    "zero-sum game": (models.replicator(), {"a": linspace(0.3, 3, 9), "c": [-0.4, 0.3]}, lambda a, c: a - 1 + 2 * c),
    "no crowding": ({"x": "x*(1 - a*x - y)", "y": "y*(x - b)"}, {"a": [-0.1, 0.13], "b": [0.5, 3]}, lambda a, b: a),
    "Lotka-Volterra": (
        {"x": "x*(1 - a*x - y)", "y": "y*(x - 1 + b*y)"},
        {"a": linspace(0.01, 0.9, 20), "b": linspace(0.02, 0.8, 20)},
        lambda a, b: a - b,
    ),
}


@pytest.mark.parametrize("case", CENTRES)
def test_a_line_of_centres_has_no_sign_and_no_bautin_point(case):
    rates, grid, line = CENTRES[case]
    points = curves(rates, grid, dict(zip(rates, [0.5, 0.3, 0.2], strict=False)), complete=False)
    assert len(points[Kind.HOPF].at) > 10
    assert_allclose(line(*points[Kind.HOPF].at.T), 0, atol=1e-9)
    assert (points[Kind.HOPF].l1 == 0).all()
    assert Kind.BAUTIN not in kinds(points)


@pytest.mark.parametrize("size", [1, 1e-11])
def test_a_small_coefficient_keeps_its_sign_and_its_bautin_point(size):
    """A reversible centre, whose terms in l1 cancel, with a weak cubic damping."""
    rates = {"x": "a*x - y + x*y + s*b*x*(x^2 + y^2)", "y": "x + x^2 + s*b*y*(x^2 + y^2)"}
    points = curves(
        rates, {"a": [-0.1, 0.2], "b": [-1, 0.7]}, {"x": 0.1, "y": 0.1}, {"s": size}, signed=True, complete=False
    )
    hopf = points[Kind.HOPF]
    own = (abs(hopf.state).max(1) < 1e-9) & (abs(hopf.at[:, 1]) > 0.01)
    assert own.sum() > 10
    assert_allclose(hopf.l1[own], 2 * size * hopf.at[own, 1], rtol=1e-2)
    assert (abs(points[Kind.BAUTIN].at).max(1) < 1e-3).sum() == 1


@pytest.mark.slow
@pytest.mark.parametrize("outsiders", [0, 4])
def test_every_stable_branch_of_many_species_has_its_curves(outsiders):
    """Each x enters at its own p. In every community, y is stable when absent, and from its fold on when present."""
    entries = np.append(linspace(0.06, 0.94, 7), 1.5 + np.arange(outsiders))
    rates = {f"x{i}": f"x{i}*(p - {entry} - x{i} - x{i}/(1 + x{i} + y))" for i, entry in enumerate(entries)}
    rates["y"] = "y*(q - 1 - (y - 1)^2)"
    points = curves(rates, {"p": [0, 1], "q": [0.5, 1.5]}, dict.fromkeys(rates, 0.5), complete=False)
    fold, invasion = points[Kind.FOLD], points[Kind.TRANSCRITICAL]
    assert_allclose([fold.at[:, 1], fold.state[:, -1]], 1, rtol=1e-7)
    assert set((fold.state[:, :-1] > 0).sum(1)) == set(range(8))
    residents = (invasion.state[:, :-1] > 0).sum(1)
    assert_allclose(invasion.at[:, 0], entries[residents], rtol=1e-9)
    assert len(set(zip(residents, invasion.state[:, -1] > 0, strict=True))) == 14
