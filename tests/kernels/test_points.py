"""Any rows of parameters and starts are solved rightly, on the grid, between its values and outside its ranges."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweep.errors import InputError
from sweep.flags import BifurcationKind, Regime
from sweep.job.job import Job
from sweep.kernels.job_structure import problem_of
from sweep.kernels.solver import Solver
from sweep.structure.problem import Options, Problem
from sweep.structure.ranges import Ranges, Starts

IVLEV = {"x": "x*(1 - x/K) - y*(1 - exp(-x))", "y": "y*(0.5*(1 - exp(-x)) - 0.2 - h)"}
HOLLING = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.3 - h)"}
SIS = {"S": "b*(S + I) - S*I + I - d*S", "I": "S*I - I - d*I"}
MEAN = "(x*y + 2*y*x)"
GAME = {"x": f"x*(y - {MEAN} + c*(x + y - 1))", "y": f"y*(2*x - {MEAN} + c*(x + y - 1))"}
SPREAD = {"x": {"low": 0.1, "high": 3}, "y": {"low": 0.1, "high": 3}}
AT_ONE = {"compute": ["trajectories"], "times": [1]}


def model(equations, **parameters):
    return {"equations": equations, "parameters": parameters}


def across_zero(num):
    return {"start": -0.1, "stop": 0.1, "num": num}


@pytest.mark.parametrize("num", [2, 20, 21])
def test_curves_of_a_grid_that_crosses_zero_with_or_without_that_value(num):
    job = Job(model(IVLEV, K=3, h=0), grid={"h": across_zero(num)}, initial=SPREAD, ensemble={"members": 8})
    found = Solver(job).bifurcations()
    (hopf,) = np.flatnonzero(found["bifurcation_kind"] == BifurcationKind.HOPF)
    # At a Hopf point the prey rests at the peak of its nullcline, x (1 - x/3) / (1 - exp(-x)).
    x = -np.log(0.6 - 2 * found["bifurcation_at"][hopf, 0])
    assert (1 - 2 * x / 3) * (1 - np.exp(-x)) == pytest.approx(x * (1 - x / 3) * np.exp(-x), abs=1e-9)


def test_curves_on_two_axes_whose_lattice_has_a_zero_that_the_grid_lacks():
    grid = {"h": across_zero(4), "K": [2.5, 3.5]}
    found = Solver(Job(model(IVLEV, K=3, h=0), grid=grid, initial=SPREAD, ensemble={"members": 8})).bifurcations()
    h, capacity = found["bifurcation_at"][found["bifurcation_kind"] == BifurcationKind.HOPF].T
    x = -np.log(0.6 - 2 * h)
    assert len(x) > 2
    assert_allclose((1 - 2 * x / capacity) * (1 - np.exp(-x)), x * (1 - x / capacity) * np.exp(-x), atol=1e-9)


def test_a_problem_needs_no_job():
    system = Job(model(HOLLING, K=3, h=0), initial=SPREAD).model.system
    starts = np.array([[1.0, 2.0]])
    problem = Problem(system, Ranges([[1, 4], [-0.1, 0.1]]), Starts.fixed(starts), Options(1e-8, probe=True))
    rows = np.array([[1, -0.1], [2.5, 0], [4, 0.1], [4.1, 0.1], [2, np.nan]])
    assert problem.holds(rows, starts[None]).tolist() == [True, True, True, False, False]
    assert problem.confinement.holds(rows).tolist() == [True, True, True, False, False]
    assert problem.holds(rows[:3], np.array([[[1, 20]], [[1e9, 1]], [[1, -1]]])).tolist() == [True, False, False]


def test_a_proof_of_confinement_is_not_used_beyond_its_box():
    """With a above 1 these mutualists escape from large starts, although their one stable equilibrium remains."""
    mutualists = model({"x": "x*(-1 - x + a*y/(1 + b*y))", "y": "y*(-1 - y + a*x/(1 + b*x))"}, a=1, b=1)
    starts = {name: {"low": 0.01, "high": 6} for name in "xy"}
    job = Job(mutualists, grid={"a": [-1, -0.5], "b": [0, 1]}, initial=starts)
    rows = np.array([[-0.7, 0], [2, 0]])
    assert problem_of(job).confinement.holds(rows).tolist() == [True, False]
    assert Solver(job).solve_points(rows, job.starts)["regime"].tolist() == [Regime.EXTINCTION, Regime.DIVERGED]


def test_an_exponent_that_the_job_fixes_at_a_whole_number_may_have_any_value():
    """Until t = 1 the delayed value is the start, so x falls in a straight line."""
    job = Job(model({"x": "-0.1*x(t - 2)^n"}, n=2), initial={"x": 2}, output=AT_ONE)
    exponents = np.array([2, 2.5, 0.5, 3])
    found = Solver(job).solve_points(exponents[:, None], [[2]])
    assert_allclose(found["trajectory"].ravel(), 2 - 0.1 * 2**exponents, rtol=1e-9)


@pytest.mark.parametrize("births", [[0.1, 0.9], [0.1, 0.2]], ids=["between", "outside"])
def test_a_total_that_only_one_row_conserves(births):
    solver = Solver(Job(model(SIS, b=1, d=0.5), grid={"b": births}, initial={"S": 3, "I": 1}))
    found = solver.solve_points([[0.5, 0.5]], [[3, 1]])
    assert found["regime"].tolist() == [Regime.STABLE_COEXISTENCE]
    assert_allclose(found["attractor_mean"][0, 0], [1.5, 2.5])
    assert np.isclose(found["equilibria"][0], [1.5, 2.5]).all(axis=1).any()


@pytest.mark.parametrize("own", [[0.25, 0.75], [0.25, 0.5]], ids=["on the simplex", "off it"])
def test_a_total_is_held_only_for_starts_at_its_level(own):
    """The simplex repels. A start on it stays there, and one below it dies out."""
    job = Job(model(GAME, c=3), initial=dict(zip("xy", own, strict=True)))
    found = Solver(job).solve_points([[3]] * 3, [[[0.1, 0.9]], [[0.1, 0.5]], [[0.7, 0.3]]])
    assert_allclose(found["attractor_mean"][:, 0], [[1 / 3, 2 / 3], [0, 0], [1 / 3, 2 / 3]], atol=1e-9)


def test_a_ratio_that_is_singular_only_between_the_values_of_the_grid():
    """At w = 1 both species fall by 2000 e-folds in equal shares, and z grows at their ratio of one half."""
    equations = {"x": "-2000*x", "y": "-2000*y", "z": "z*x/(3*x - y + (w - 1)^2)"}
    job = Job(model(equations, w=0), grid={"w": [0, 3]}, initial={"x": 1, "y": 1, "z": 1}, output=AT_ONE)
    assert problem_of(job).holds(np.array([[0.5], [1]]), job.starts[None]).tolist() == [True, False]
    assert Solver(job).solve_points([[1]], job.starts)["trajectory"][0, 0, 0, 2] == pytest.approx(np.exp(0.5))


def test_a_state_that_was_inferred_to_be_a_density_may_be_negative_elsewhere():
    job = Job(model({"x": "c - x"}, c=1) | {"signed": "auto"}, grid={"c": [1, 2]}, initial={"x": 1}, output=AT_ONE)
    assert job.model.system.signed == (False,)
    found = Solver(job).solve_points([[1], [-3], [1]], [[[1]], [[1]], [[-5]]])
    assert_allclose(found["trajectory"].ravel(), [1, -3 + 4 / np.e, 1 - 6 / np.e], rtol=1e-7)


def test_a_link_that_is_empty_throughout_the_job_may_be_filled():
    web = {
        "indices": {"i": 2, "j": 2},
        "equations": {"x[i]": "x[i]*(1 - sum(j, a[i, j]*x[j]))"},
        "parameters": {"a[i, j]": [[1, 0], [0, 1]]},
    }
    job = Job(web, initial={"x": 0.1})
    found = Solver(job).solve_points([[1, 0, 0, 1], [1, 0.5, 0, 1]], job.starts)
    assert_allclose(found["attractor_mean"][:, 0], [[1, 1], [0.5, 1]])


def test_more_members_than_the_job_has_and_far_larger_starts():
    solver = Solver(Job(model({"x": "x*(x - a)*(1 - x)"}, a=0.25), initial={"x": 0.5}))
    starts = np.linspace(0, 1, 4001)[1::2, None]
    assert solver.solve_points([[0.25]], starts)["persistence"].tolist() == [0.75]
    decay = Solver(Job(model({"x": "a - x"}, a=1), initial={"x": 1})).solve_points([[1]], [[1e40]])
    assert decay["attractor_mean"][0, 0] == pytest.approx([1], rel=1e-12)


def test_a_guess_finds_an_equilibrium_that_the_search_misses():
    narrow = model({"x": "x*(2*exp(-(1000*(x - c))^2) - 1)"}, c=7.3)
    solver = Solver(Job(narrow, initial={"x": 1}, output={"compute": ["equilibria"]}))
    root = 7.3 + np.sqrt(np.log(2)) / 1000
    assert np.isclose(solver.solve_points([[7.3]], [[1]], [[7.3008]])["equilibria"], root, rtol=1e-12, atol=0).any()


@pytest.mark.parametrize(
    ("parameters", "starts", "error", "words"),
    [
        ([1], [[1]], ValueError, "parameters must have the shape"),
        ([[1, 2]], [[1]], ValueError, "parameters must have the shape"),
        ([[1]], [1], ValueError, "starts must have the shape"),
        ([[1]] * 3, [[[1]]] * 2, ValueError, "starts must have the shape"),
        ([[1]], np.empty((0, 1)), ValueError, "some member"),
        ([[-1]], [[1]], InputError, "the delay of x is negative"),
        ([[1]], [[-1]], InputError, "a density cannot start"),
    ],
)
def test_rows_without_meaning_are_refused(parameters, starts, error, words):
    solver = Solver(Job(model({"x": "x*(1 - x(t - tau))"}, tau=1), initial={"x": 1}))
    with pytest.raises(error, match=words):
        solver.solve_points(parameters, starts)


JOBS = {
    "cycles": {"model": model(HOLLING, K=3, h=0), "grid": {"K": [1, 2, 4], "h": across_zero(4)}, "initial": SPREAD},
    "searched": {
        "model": model(IVLEV, K=3, h=0),
        "grid": {"K": [2, 4], "h": across_zero(5)},
        "initial": {"x": {"low": 0.1, "high": "K"}, "y": 1},
        "ensemble": {"members": 40},
    },
    "totals": {"model": model(SIS, b=1, d=0.5), "grid": {"b": [0.3, 0.5], "S": [1, 2, 3]}, "initial": {"I": 1}},
    "delays": {
        "model": model({"x": "r*x*(1 - x(t - tau)^n)"}, r=1, tau=1, n=2),
        "grid": {"r": [0.3, 1], "tau": [0.5, 1, 1.2]},
        "initial": {"x": 0.5},
        "output": {"times": [1, 5]},
    },
    "noise": {
        "model": model({"x": "r*x*(1 - x)"}, r=1, s=1) | {"noise": {"x": "s*x"}},
        "grid": {"r": [0.5, 1], "s": [0.3, 0.6, 1]},
        "initial": {"x": 0.5},
        "risk": {"horizon": 2, "paths": 40, "threshold": 0.1},
    },
}


@pytest.mark.parametrize("name", JOBS)
def test_rows_give_the_same_bits_in_any_order_or_company(name):
    job = Job(**JOBS[name])
    solver, whole = Solver(job), [slice(None)] * len(job.axes)
    parameters, starts, count = job.cell_parameters(whole), job.cell_starts(whole), np.prod(job.shape)
    on_grid = {name: x.reshape(count, *x.shape[len(job.axes) :]) for name, x in solver.solve(whole).items()}
    # The last two rows lie between the grid's values and outside its ranges.
    parameters = np.vstack([parameters, parameters.mean(axis=0), 1.1 * parameters.max(axis=0)])
    starts = np.concatenate([starts, starts[:2]])
    alone = [solver.solve_points(parameters[[k]], starts[k], numbers=k) for k in (count, count + 1)]
    expected = {name: np.concatenate([x, *(own[name] for own in alone)]) for name, x in on_grid.items()}
    for seed in range(4):
        random = np.random.default_rng(seed)
        rows = random.integers(len(parameters), size=random.integers(1, 3 * count))
        rows = random.permutation(np.append(rows, count + seed % 2))
        found = solver.solve_points(parameters[rows], starts[rows], numbers=rows)
        for variable, values in expected.items():
            assert_array_equal(found[variable], values[rows], err_msg=f"{variable}, with seed {seed}", strict=True)
