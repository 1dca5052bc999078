"""A cell's members are shared among lanes and threads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.special import lambertw

from sweep.job.job import Job
from sweep.kernels.attractors import workspace
from sweep.kernels.solver import Solver

UNIT = {"low": 0.01, "high": 1}


def solver(equations, members, **tables):
    model = {"equations": equations, "parameters": dict.fromkeys(tables.get("grid", {}), 1)}
    model["signed"] = tables.pop("signed", False)
    return Solver(Job(model, ensemble={"members": members, "probe": tables.pop("probe", True)}, **tables))


def test_each_of_two_equal_competitors_wins_where_it_starts_ahead():
    equations = {"x": "x*(1 - x - a*y)", "y": "y*(1 - y - a*x)"}
    sweeper = solver(equations, 3001, grid={"a": [1.5, 2, 3]}, initial={"x": UNIT, "y": UNIT})
    found, ahead = sweeper.solve([slice(None)]), np.greater(*sweeper.job.starts.T)
    for cell in range(3):
        assert_array_equal(found["attractor_persists"][cell, found["outcome"][cell], 0], ahead)
        assert found["survival"][cell] == approx([ahead.mean(), 1 - ahead.mean()])
        assert found["basin_fraction"][cell, :2] == approx(sorted([ahead.mean(), 1 - ahead.mean()])[::-1])


def test_small_basins_that_only_later_batches_find_are_each_counted_once():
    """Cycles at radii 1 and 3, with one between them that repels, and a fourth state with two resting places."""
    pull = "(1 - x^2 - y^2)*(4 - x^2 - y^2)*(9 - x^2 - y^2)/20"
    equations = {"x": f"x*{pull} - y", "y": f"y*{pull} + x", "z": "z - z^3"}
    starts = {"x": {"low": 0.1, "high": 2.03}, "y": 0, "z": {"low": -1, "high": 0.005}}
    sweeper = solver(equations, 1000, initial=starts, signed=True, probe=False)
    found, (x, _, z) = sweeper.solve([]), sweeper.job.starts.T
    assert not (z[:32] > 0).any() and (z > 0).sum() > 3
    assert_allclose(found["attractor_max"][found["outcome"], 0], np.where(x > 2, 3, 1), rtol=1e-6)
    assert_allclose(found["attractor_mean"][found["outcome"], 2], np.sign(z), rtol=1e-6)
    assert np.isfinite(found["period"]).sum() == len(set(zip(x > 2, z > 0, strict=True)))


def test_a_family_and_its_counter_are_averaged_over_every_member():
    equations = {"S": "-2*S*I", "I": "2*S*I - I", "C": "2*S*I"}
    sweeper = solver(equations, 500, initial={"S": {"low": 0.6, "high": 1}, "I": {"low": 0.01, "high": 0.1}, "C": 0})
    found, (s, i, _) = sweeper.solve([]), sweeper.job.starts.T
    spared = -lambertw(-2 * s * np.exp(-2 * (s + i))).real / 2
    for name, summary in ("min", np.min), ("mean", np.mean), ("max", np.max):
        assert_allclose(found[f"attractor_{name}"][0, ::2], [summary(spared), summary(s - spared)], rtol=1e-5)


@pytest.mark.parametrize("speed", [1, 1e6])
def test_results_depend_on_no_thread_region_or_wave(monkeypatch, speed):
    """The faster cells go on to the implicit stepper."""
    equations = {"x": "x*(1 - x/K) - x*y/(1 + x^2)", "y": "y*(x/(1 + x^2) - 0.4)", "z": f"{speed}*(x + 1 - z)"}
    tables = {"grid": {"K": [0.3, 1, 2.2, 3, 6]}, "initial": {"x": {"low": 0.1, "high": 5}, "y": UNIT, "z": 1}}
    whole = solver(equations, 150, **tables).solve([slice(None)])
    monkeypatch.setattr(workspace, "_KEPT_ATTRACTORS", 200)
    other = solver(equations, 150, **tables)
    other.cores = 3
    for name, values in other.solve([slice(1, 5)]).items():
        assert_array_equal(values, whole[name][1:], name)
    assert (whole["outcome"] >= 0).all()
