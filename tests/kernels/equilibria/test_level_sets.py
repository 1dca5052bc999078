"""Models as people write them: with conserved totals, counters, and classes that invade together."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import lambertw

from sweep import Model
from sweep.flags import EquilibriumKind as Kind
from sweep.job.job import Job
from sweep.kernels.equilibria.finder import EquilibriumFinder
from sweep.kernels.equilibria.listing import CONTINUUM
from sweep.kernels.solver import Solver
from tests import written_out_models as models

ONLY = {"compute": ["equilibria"]}
STABLE = Kind.STABLE_NODE, Kind.STABLE_FOCUS


def listed(found, *cell):
    used = found["equilibrium_kind"][cell] > 0
    roots = found["eigenvalue_real"][cell] + 1j * found["eigenvalue_imag"][cell]
    return found["equilibria"][cell][used], np.isin(found["equilibrium_kind"][cell][used], STABLE).tolist(), roots[used]


@pytest.mark.parametrize(("total", "time"), [(1000, 1), (1, 365), (8e9, 1e-5)])
def test_an_epidemic_with_every_class_written_out(solve, total, time):
    beta, gamma, mu = np.linspace(0.1, 2, 12) * time, np.linspace(0.1, 1, 12) * time, 0.02 * time
    initial = {"S": 0.99 * total, "I": 0.01 * total, "R": 0}
    found = solve(models.SIR, parameters={"mu": mu}, grid={"beta": beta, "gamma": gamma}, initial=initial, output=ONLY)
    assert found.eigenvalue_real.shape == (12, 12, 18, 3)
    for (i, b), (j, g) in itertools.product(enumerate(beta), enumerate(gamma)):
        states, stable, roots = listed(found, i, j)
        s = (g + mu) / b
        endemic = [[s, (1 - s) * mu / (g + mu), (1 - s) * g / (g + mu)]] if s < 1 else []
        assert_allclose(states / total, [*endemic, [1, 0, 0]], rtol=1e-11)
        assert stable == [True, False][: len(states)]
        assert_allclose(roots[-1].real, [*sorted([b - g - mu, -mu])[::-1], np.nan], rtol=1e-11)
        if endemic:
            assert_allclose(np.poly(roots[0, :2]), [1, mu / s, mu * (b - g - mu)], rtol=1e-10)


def test_one_case_in_a_large_population(solve):
    rates, b = {"S": "I - b*S*I/(S + I)", "I": "b*S*I/(S + I) - I"}, np.array([1.01, 1.5, 3, 1e3])
    found = solve(rates, grid={"b": b}, initial={"S": 1e9 - 1, "I": 1}, output=ONLY)
    assert_allclose(found.equilibria[:, 0] / 1e9, np.column_stack([1 / b, 1 - 1 / b]), rtol=1e-12)


def test_a_slow_exchange_beside_a_fast_one(solve):
    rates = {"A": "e*(B - A)", "B": "e*(A - B) + 1e3*(C - B)", "C": "1e3*(B - C)"}
    found = solve(rates, grid={"e": np.geomspace(1e-6, 1e-3, 20)}, initial={"A": 3, "B": 0, "C": 0}, output=ONLY)
    assert_allclose(found.equilibria[:, 0], 1, rtol=1e-6)
    assert (found.equilibrium_kind[:, :2] == [Kind.STABLE_NODE, Kind.NONE]).all()


def test_an_axis_of_starts_sweeps_the_level_and_a_leak_ends_it(solve):
    rates = {"S": "I - S*I", "I": "S*I - I - leak*I"}
    found = solve(rates, grid={"leak": [0, 1], "S": [0.25, 3]}, initial={"I": [0.5, 7]}, output=ONLY)
    assert_allclose(listed(found, 0, 0)[0], [[0.75, 0]])
    assert_allclose(listed(found, 0, 1)[0], [[1, 2.5], [3.5, 0]])
    assert_allclose(listed(found, 0, 1)[2], [[-2.5, np.nan], [2.5, np.nan]])
    assert ((found.equilibrium_search == CONTINUUM) == [[False], [True]]).all()


@pytest.mark.parametrize("vectors", [5e4, 0])
def test_hosts_and_vectors_have_a_total_each(solve, vectors):
    b = np.geomspace(1e-5, 1e-1, 9)
    found = solve(models.MALARIA, grid={"b": b}, initial={"S": 99, "I": 1, "U": vectors, "V": 0}, output=ONLY)
    for cell in range(len(b)):
        states, stable, roots = listed(found, cell)
        sick = (b[cell] * vectors * 0.1 - 0.05) / (b[cell] * vectors * 1e-3 + 1e-4) if vectors else -1
        carriers = vectors * sick / (sick + 500)
        endemic = [[100 - sick, sick, vectors - carriers, carriers]] if sick > 1e-9 else []
        assert_allclose(states, [*endemic, [100, 0, vectors, 0]], rtol=1e-10)
        assert np.isnan(roots[:, 2:]).all()
        assert stable[0] or abs(sick) < 1e-9


def test_weights_that_depend_on_a_parameter(solve):
    c = np.geomspace(1e-6, 1, 7)
    found = solve(
        models.PLANKTON, parameters={"g": 0.2}, grid={"c": c}, initial={"N": 3, "P": 1, "Z": 1e-6}, output=ONLY
    )
    for cell in range(len(c)):
        states, total = listed(found, cell)[0], 4 + 1e-6 / c[cell]
        assert_allclose(states @ [1, 1, 1 / c[cell]], total, rtol=1e-14)
        assert_allclose(states[:, 1], [0.25, total - 1 / 9, 0], rtol=1e-13)


def test_a_delay_on_a_level_set(solve):
    """I' = I (2 - I) - I(t - tau) has the roots of z = -exp(-z tau) at I = 1."""
    rates = {"S": "I(t - tau) - S*I", "I": "S*I - I(t - tau)"}
    found = solve(rates, grid={"tau": [0, 1, 2]}, initial={"S": 1.5, "I": 0.5}, output=ONLY)
    assert_allclose(listed(found, 0)[2][0], [-1, np.nan, np.nan, np.nan])
    for tau in 1, 2:
        states, stable, roots = listed(found, tau)
        assert_allclose(states, [[1, 1], [2, 0]])
        assert_allclose(roots[0, ::2], [lambertw(-tau, k) / tau for k in (0, 1)], rtol=1e-10)
        assert stable == [tau == 1, False]


@pytest.mark.parametrize(("total", "start"), [(1, [0.5, 0.3, 0.2]), (1, [0.333333] * 3), (100, [50, 30, 20])])
def test_a_replicator_is_stable_on_a_simplex_that_repels(solve, total, start):
    c, initial = np.array([0.2, 0.3, 0.4, 0.5]), dict(zip("xyz", start, strict=True))
    found = solve(models.replicator(total), parameters={"a": 1.1}, grid={"c": c}, initial=initial, output=ONLY)
    for cell in range(len(c)):
        states, stable, roots = listed(found, cell)
        assert_allclose(states / total, [[1 / 3] * 3, *np.eye(3)[::-1]], rtol=1e-13)
        assert stable == [True, False, False, False]
        assert_allclose(roots[0, 0], (-c[cell] - 0.05 + 1.05j * np.sqrt(3)) / 3, rtol=1e-12)
        assert_allclose(roots[1], [1.1 + c[cell], c[cell] - 1, np.nan], rtol=1e-12)


def test_random_games_against_a_linear_solve_on_each_face(solve):
    random, n = np.random.default_rng(0), 4
    for _ in range(2):
        payoffs = random.normal(size=(n, n))
        fitness = [" + ".join(f"({payoffs[i, j]} - {i == j:d}*c)*x{j}" for j in range(n)) for i in range(n)]
        mean = " + ".join(f"x{i}*({fitness[i]})" for i in range(n))
        rates, c = {f"x{i}": f"x{i}*({fitness[i]} - ({mean}))" for i in range(n)}, np.linspace(-4, 4, 40)
        found = solve(rates, grid={"c": c}, initial=dict.fromkeys(rates, 1 / n), output=ONLY)
        for cell in range(len(c)):
            expected = []
            for face in map(np.array, list(itertools.product([False, True], repeat=n))[1:]):
                x = np.zeros(n)
                x[face] = np.linalg.solve((payoffs - c[cell] * np.eye(n))[face][:, face], np.ones(face.sum()))
                expected += [(x / x.sum()).tolist()] if (x[face] / x.sum() > 0).all() else []
            assert_allclose(sorted(listed(found, cell)[0].tolist()), sorted(expected), rtol=1e-9)


def test_two_populations_have_a_simplex_each(solve):
    rates = {"x": "x*(u - (x*u + 2*y*v))", "y": "y*(2*v - (x*u + 2*y*v))"}
    rates |= {"u": "u*(3*x - (3*u*x + v*y))", "v": "v*(y - (3*u*x + v*y))"}
    states, stable, _ = listed(solve(rates, initial=dict.fromkeys(rates, 0.5), output=ONLY))
    assert_allclose(states, [[1 / 4, 3 / 4, 2 / 3, 1 / 3], [0, 1, 0, 1], [0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 1, 0]])
    assert stable == [False, True, False, False, True]


def test_a_total_that_relaxes_keeps_its_eigenvalue(solve):
    rates = {"S": "1 - S - 2*S*x", "x": "2*S*x - x"}
    assert_allclose(listed(solve(rates, initial={"S": 0.9, "x": 0.1}, output=ONLY))[2], [[-1, -1], [1, -1]], 1e-7)


def test_a_case_counter(solve):
    beta, initial = np.array([0.1, 0.3, 0.5, 1]), {"S": 999990, "E": 0, "I": 10, "C": 0}
    found = solve(models.COUNTED, grid={"beta": beta}, initial=initial, output=ONLY)
    assert found.eigenvalue_real.shape == (4, 28, 4)
    for cell, r0 in enumerate(beta / models.COUNTED_THRESHOLD):
        states, stable, roots = listed(found, cell)
        assert_allclose(states[:, [0, 3]], [[1e6 / r0, np.inf], [1e6, np.nan]][int(r0 < 1) :], rtol=1e-12)
        assert stable == [True, False][: len(states)]
        assert (np.isnan(roots) == [False, False, False, True]).all()


def test_counters_of_either_sign_in_any_column(solve):
    rates = {"debt": "-x(t - 1)", "x": "x*(1 - x/3) - 0.3*x", "net": "x*(1 - x/3) - 0.3*x", "clock": "1"}
    found = solve(rates, signed=True, initial=dict.fromkeys(rates, 1), output=ONLY)
    states, stable, roots = listed(found)
    assert_allclose(states, [[np.nan, 0, np.nan, np.inf], [-np.inf, 2.1, np.nan, np.inf]])
    assert_allclose(roots.real, [[0.7] + [np.nan] * 5, [-0.7] + [np.nan] * 5])
    assert stable == [False, True]
    assert np.isnan(found.equilibria[2:]).all()


def test_a_counter_beside_a_total(solve):
    tables = {"parameters": {"mu": 0.02, "beta": 1, "gamma": 0.48}, "output": ONLY}
    found = solve({"C": "gamma*I"} | models.SIR, initial={"C": 5, "S": 990, "I": 10, "R": 0}, **tables)
    assert_allclose(listed(found)[0], [[np.inf, 500, 20, 480], [np.nan, 1000, 0, 0]])


@pytest.mark.parametrize(("virus", "lysis"), [(1, 1), (1e9, 1), (1e-6, 0.3), (1, 4)])
def test_classes_that_invade_together_are_found(solve, virus, lysis):
    supply = np.linspace(0.7, 1, 7)
    found = solve(grid={"supply": supply}, output=ONLY, **models.phage(virus, lysis))
    on_face = ((found.equilibria > 0) == [True, True, False, True, True]).all(axis=2)
    assert_allclose(found.equilibria[on_face][:, 1], [models.phage_hosts(lysis)] * len(supply), rtol=1e-12)


@pytest.mark.parametrize("slots", [None, 1])
def test_an_equilibrium_at_which_a_member_rests_is_listed(solve, slots):
    tables = {"parameters": {"p": 1}, "initial": dict.fromkeys(models.NEEDLE, 3.001)}
    assert len(listed(solve(models.NEEDLE, output=ONLY, **tables))[0]) == 1  # or this test needs a finer needle
    output = {"compute": ["attractors", "equilibria"]} | ({"equilibrium_slots": slots} if slots else {})
    states, stable, roots = listed(solve(models.NEEDLE, output=output, **tables))
    assert_allclose(states[0], 3, rtol=1e-13)
    assert_allclose(roots[0], -1, rtol=1e-9)
    assert stable == [True, False][:slots]


def test_a_hint_opens_a_face_that_a_walk_passes_by():
    rates = {f"x{i}": f"x{i}*(x{i} - 1)*(2 - x{i})" for i in range(12)}
    finder, hint = EquilibriumFinder(Model(rates).system, slots=3000), 2.0 * (np.arange(12) % 2)
    for hints, count in (None, 0), (hint[None, None] * 1.001, 1):
        states = finder.find(np.zeros((1, 0)), 1, hints=hints)["equilibria"][0]
        assert (abs(states - hint).max(axis=1) < 1e-12).sum() == count


def test_a_cell_on_a_level_set_depends_on_no_other():
    grid = {"g": np.linspace(0, 0.9, 5), "c": [0.1, 1]}
    model = {"equations": models.PLANKTON, "parameters": {"g": 1, "c": 1}}
    solver = Solver(Job(model, grid=grid, initial={"N": 3, "P": 1, "Z": 0.1}, output=ONLY))
    whole, one = solver.solve([slice(None)] * 2), solver.solve([slice(2, 3), slice(1, 2)])
    for name, values in one.items():
        assert_array_equal(values, whole[name][2:3, 1:])
