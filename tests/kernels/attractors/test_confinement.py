"""Where the probes settle every start's fate, the answer must be that of following each start."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweep.kernels.attractors.shortcuts import Shortcuts

STARTS = {"x": {"low": 0.01, "high": 6}, "y": {"low": 0.01, "high": 6}}
MODELS = {
    "enrichment": ("x*(1 - x/(6*a)) - x*y/(1 + x)", "y*(x/(1 + x) - b)"),
    "the same, the other way round": ("x*(y/(1 + y) - b)", "y*(1 - y/(6*a)) - x*y/(1 + y)"),
    "competition": ("x*(1 - x - 2*a*y)", "y*(1 - y - 2*b*x)"),
    "Allee": ("x*((1 - x)*(x - 0.4*a) - y)", "y*(x - b)"),
    "group defence": ("x*(1 - x/(6*a)) - x*y/(1 + x^2)", "y*(x/(1 + x^2) - 0.5*b)"),
    "type III": ("x*(1 - x/(10*a)) - x^2*y/(1 + x^2)", "y*(x^2/(1 + x^2) - b)"),
    "Bazykin": ("x*(1 - 0.1*a*x - y/(1 + 0.5*x))", "y*(x/(1 + 0.5*x) - 1 - 0.3*b*y)"),
    "generalist": ("x*(1 - x - 2*a*y/(0.1 + x))", "0.3*b*y*(1 - y/(0.2 + x))"),
}


@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_following_every_member(solve, name):
    random = np.random.default_rng(0)
    grid = {axis: np.sort(random.uniform(0.02, 1.1, 14)) for axis in "ab"}
    model = dict(zip("xy", MODELS[name], strict=True))
    quick = solve(model, grid=grid, initial=STARTS)
    plain = solve(model, grid=grid, initial=STARTS, shortcuts=Shortcuts(confinement=False))
    for variable in "regime", "outcome", "persistence", "attractor_kind", "basin_fraction":
        assert_array_equal(quick[variable], plain[variable])
    for variable in "attractor_mean", "period":
        assert_allclose(quick[variable], plain[variable], rtol=1e-6)
    assert np.quantile(quick.solver_steps / plain.solver_steps, 0.1) < 0.5


@pytest.mark.parametrize(
    "model",
    [
        {"x": "x*(-1 - x + a*y)", "y": "y*(-1 - y + a*x)"},  # mutualists, above a saddle
        {"x": "x*(-1 + a*x/(1 + 0.1*x))", "y": "-y*(1 + y)"},
        {"x": "x*(-1 + a*y)", "y": "y*(-1 + a*x)"},
    ],
)
def test_a_lone_stable_equilibrium_does_not_take_starts_that_escape(solve, model):
    found = solve(model, grid={"a": [0, 2]}, initial=STARTS)
    assert found.regime == ["extinction", "diverged"]


def test_starts_on_an_axis_or_on_a_repeller_are_followed(solve):
    model = {"x": "x*(1 - x/4) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.5)"}
    found = solve(model, grid={"y": [0, 1, 1.5]}, initial={"x": 1}, ensemble={"probe": True})
    assert found.regime[:2] == ["multistable", "oscillating_coexistence"]
    assert found.solver_steps[2] > found.solver_steps[1]
    assert found.persistence[:2].tolist() == [0, 1]
