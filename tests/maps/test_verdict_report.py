"""`sweep inspect --why` names the rule that decided a member, with numbers that theory confirms."""

import re

import numpy as np
import pytest
from pytest import approx

import sweep
from sweep.errors import InputError
from sweep.kernels.attractors.trace import rule
from sweep.maps.figures.inspection import inspect_cell

HOPF = {"x": "x*(a - x^2 - y^2) - 2*y", "y": "y*(a - x^2 - y^2) + 2*x"}


@pytest.fixture
def why(tmp_path):
    def explain(equations, at=None, signed=False, **tables):
        model = {"equations": equations, "parameters": dict.fromkeys(tables.get("grid", {}), 1), "signed": signed}
        tables.setdefault("output", {"compute": ["attractors"]})
        ds = sweep.run(sweep.Job(model, **tables), tmp_path / "a.zarr", progress=False)
        report = inspect_cell(ds, at or {}, why=True).partition("How the starts were decided:\n")[2]
        assert "fresh search" not in report
        return report

    return explain


def numbers(pattern, report):
    return [float(x) for x in re.search(pattern.replace("#", r"([-+.\de]+\d|\d)"), report).groups()]


def test_a_verified_cycle_has_the_normal_forms_period_and_multiplier(why):
    report = why(HOPF, {"a": 0.2}, signed=True, grid={"a": [-1, 0.2]}, initial={"x": 1, "y": 0})
    assert report.startswith("Member 0, from x = 1, y = 0: attractor 0, cycle\n")
    period, multiplier = numbers("Newton: Verified a cycle of period #, with multiplier #", report)
    assert (period, multiplier) == approx((np.pi, np.exp(-0.4 * np.pi)), rel=1e-3)


def test_an_approach_is_noted_at_the_time_and_distance_of_the_closed_form(why):
    """The counter rules out a trap. The distance is that at the window's start, so it is no less than the present."""
    report = why({"x": "1 - x", "catch": "x"}, initial={"x": 2, "catch": 0})
    t, distance = numbers(r"t = #, step \d+, approach: It stayed within # of the equilibrium \(x = 1", report)
    assert np.exp(-t) <= distance < 3e-3


@pytest.mark.parametrize(
    ("equations", "tables", "words"),
    [
        (
            {"x": "x*(1 - x)"},
            {},
            "trap: It entered a region that is proved to lie in the basin of the equilibrium (x = 1)",
        ),
        ({"x": "x^2"}, {}, "t = 2, step"),
        (
            {"x": "x*(1 + sin(t) - x)"},
            {"solver": {"max_steps": 5}},
            "given up: It reached solver.max_steps, which is 5.",
        ),
        ({"x": "x*(1 + sin(t) - x)"}, {"solver": {"t_max": 2}}, "given up: It reached solver.t_max, which is 2."),
        ({"x": "x*(2 + sin(t^2) - x)"}, {}, "given up: The forcing never settles"),
        ({"x": "x*(x - 0.5)*(1 - x)"}, {}, "given up: It was stationary for 12 windows"),
        ({"x": "2*x*(1 - x(t - 1))"}, {}, "perturbation test: It came back to within"),
        ({"x": "x*log(x - 1)"}, {}, "failure: Its rates were not finite"),
    ],
)
def test_each_way_to_end_is_named(why, equations, tables, words):
    report = why(equations, initial={"x": 0.5}, **tables)
    assert words in report
    assert re.search(r"^  t = ", report, re.MULTILINE)


def test_lorenzs_chaos_has_its_published_exponent(why):
    equations = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
    report = why(equations, signed=True, initial={"x": 1, "y": 1, "z": 1}, output={"compute": ["lyapunov"]})
    assert numbers("chaos: .* The Lyapunov exponent is #", report) == approx([0.9056], rel=0.03)


def test_any_member_of_a_large_ensemble_in_any_row_can_be_asked_for(why):
    equations, unit = {"x": "x*(1 - x - a*y)", "y": "y*(1 - y - a*x)"}, {"low": 0.01, "high": 1}
    tables = {"grid": {"a": [0.5, 2]}, "initial": {"x": unit, "y": unit}, "ensemble": {"members": 200}}
    report = why(equations, {"a": 2, "member": 150}, **tables)
    x, y = numbers("Member 150, from x = #, y = #:", report)
    assert f"basin of the equilibrium (x = {int(x > y)}, y = {int(y > x)})" in report.splitlines()[1]
    assert report.count("Member") == 1
    assert "Probe beside the equilibrium (x = 0.3333, y = 0.3333)" in report


def test_a_store_without_attractors_is_refused(why):
    with pytest.raises(InputError, match=r'--why needs attractors.*"attractors" in output\.compute'):
        why({"x": "1 - x"}, initial={"x": 2}, output={"compute": ["equilibria"]})


def test_a_store_that_disagrees_is_not_explained_in_silence(small_job, cli):
    ds = sweep.run(small_job, "small.zarr", progress=False).load()
    assert ", confinement: It was not followed." in cli("inspect", "small.zarr", "h1=-14", "h2=-6", "--why").stdout
    ds["outcome"][:] = -3
    assert "whose verdicts differ from the store's" in inspect_cell(ds, {"h1": -14, "h2": -6}, why=True)


@pytest.mark.parametrize("sentence", ["It left {0:equilibrum}.", "It fell by {3:.2g}.", "It fell by {}."])
def test_a_sentence_that_cannot_be_filled_in_is_refused_at_once(sentence):
    with pytest.raises(ValueError, match="cannot fill in"):
        rule("trial", sentence)
