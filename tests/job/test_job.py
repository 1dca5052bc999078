import copy
import json
import pickle
import random
import subprocess
import sys
import warnings

import numpy as np
import pytest

from sweep import InputError, Job, Model
from sweep.errors import InputWarning
from sweep.job.load import load_job
from sweep.job.reserved import RESERVED_NAMES, RISK_NAMES
from sweep.job.starter import starter_job
from sweep.model.expression import POSITION, evaluate, symbol
from sweep.readers.builtin import builtin_names
from sweep.store.schema import GRID, VARIABLES

pytestmark = pytest.mark.filterwarnings("error")

GAUSE = "gause_holling2"
LINE = {"length": 30, "cells": 10}
QUEUE = {"kind": "slurm", "cores": 4, "memory": "8 GB"}


def test_a_job_from_python_with_numpy_axes():
    model = Model({"x": "r*x*(1 - x/K)"}, {"r": np.float32(1), "K": np.int64(5)})
    grid = {"K": np.geomspace(1, 100, 3), "r": np.arange(2, 0, -1)}
    job = Job(model, grid=grid, initial={"x": np.array([0.5, 2])}, ensemble={"seed": np.uint8(3)})
    assert [(axis.name, axis.scale) for axis in job.axes] == [("K", "log"), ("r", "linear")]
    np.testing.assert_allclose(job.cell_parameters([slice(1, 3), slice(None)]), [[1, 10], [2, 10], [1, 100], [2, 100]])
    assert job.starts.tolist() == [[0.5], [2]]
    assert not job.probe
    assert grid["K"].flags.writeable
    assert load_job(json.loads(json.dumps(job.table()))) == job == pickle.loads(pickle.dumps(job))


def test_spaced_axes_include_both_ends():
    grid = {"K": {"start": 0.1, "stop": 1000, "num": 5, "scale": "log"}, "d": {"start": 0, "stop": 1, "num": 3}}
    K, d = Job(GAUSE, grid=grid).axes
    np.testing.assert_allclose(K.values, [0.1, 1, 10, 100, 1000])
    assert d.values.tolist() == [0, 0.5, 1]


def test_no_axes_is_one_cell():
    job = Job(GAUSE, parameters={"K": 7})
    assert job.shape == ()
    assert job.cell_parameters([]).tolist() == [[1, 7, 1, 0.5, 0.25, 1]]
    assert job.cell_starts([]).shape == (1, 16, 2)


def test_an_axis_named_after_a_species_sweeps_its_start():
    job = Job(GAUSE, grid={"y": [1, 2], "K": [3, 4]}, initial={"x": [5, 6]})
    assert job.cell_starts([slice(None), slice(1)]).tolist() == [[[5, 1], [6, 1]], [[5, 2], [6, 2]]]
    assert job.compute == {"attractors", "equilibria"}


def test_ranges_are_covered_evenly_on_their_scale():
    job = Job(GAUSE, initial={"x": {"low": 2, "high": 18}, "y": {"low": 1e-8, "high": 1e8, "scale": "log"}})
    assert sorted(np.floor(job.starts[:, 0])) == list(range(2, 18))
    assert sorted(np.floor(np.log10(job.starts[:, 1]))) == list(range(-8, 8))
    assert job.probe


def test_what_is_computed_follows_the_model_and_the_grid():
    assert Job(GAUSE, grid={"K": [1, 2]}).compute == {"attractors", "equilibria", "bifurcations"}
    assert Job(GAUSE, output={"compute": ["lyapunov"], "times": [1]}).compute == {
        "lyapunov",
        "attractors",
        "trajectories",
    }
    assert Job(Model({"x": "sin(t)*x"}), initial={"x": 1}).compute == {"attractors"}


def test_profiles_in_space():
    initial = {"R": "1 + 0.5*cos(pi*position/length)", "C": {"perturb": 0.1}}
    job = Job("diffusive_holling", space=LINE, initial=initial)
    x = np.arange(1.5, 30, 3)
    np.testing.assert_allclose(job.space.positions, x)
    R, C = evaluate(job.profiles, {POSITION: x, symbol("equilibrium", 1): 2, symbol("noise", 1): -1})
    np.testing.assert_allclose(R, 1 + 0.5 * np.cos(np.pi * x / 30))
    assert pytest.approx(1.8) == C


@pytest.mark.parametrize(
    ("model", "tables", "message"),
    [
        (GAUSE, {"grid": {"K": np.ones((2, 2))}}, "2 dimensions"),
        (GAUSE, {"grid": {"K": np.array([1, np.nan])}}, r"grid.K\[1\] is NaN"),
        (GAUSE, {"grid": {"K": np.array([1j, 2])}}, "must be a number"),
        (GAUSE, {"grid": {"K": np.ma.masked_equal([1, 2], 2)}}, "masked"),
        (GAUSE, {"grid": {"K": []}}, "empty"),
        (GAUSE, {"grid": {"K": [1, 1]}}, "more than once"),
        (GAUSE, {"grid": {"x": [-1, 1]}}, "cannot start at the negative"),
        (GAUSE, {"parameters": {"K": np.arange(3)}}, r"move it under \[grid\]"),
        (GAUSE, {"parameters": {"x": 1}}, r"under \[initial\]"),
        (GAUSE, {"parameters": {"phi": 1}}, "make it a parameter"),
        (GAUSE, {"initial": {"x": [1, 2], "y": [1, 2, 3]}}, "differ in length"),
        (GAUSE, {"initial": {"x": "2*position"}}, r"no \[space\]"),
        (GAUSE, {"output": {"compute": ["trajectories"]}}, "need output.times"),
        (GAUSE, {"output": {"compute": ["bifurcations"]}}, "one or two axes"),
        (GAUSE, {"output": {"times": [5]}, "solver": {"t_max": 1}}, "past solver.t_max"),
        (GAUSE, {"solver": {"tolerance": 0}}, "from 1e-15"),
        (GAUSE, {"space": LINE}, r"no \[diffusion\]"),
        (GAUSE, {"name": "../up"}, "cannot name the store"),
        (GAUSE, {"cluster": QUEUE | {"queue": "short; ls"}}, "cannot go into a batch script"),
        (GAUSE, {"cluster": QUEUE | {"directives": ["a\nb"]}}, "single lines"),
        ("delayed_leslie_gower", {"grid": {"tau1": [-1, 1]}}, "delay of x is negative .* at tau1 = -1"),
        ("diffusive_holling", {"space": LINE, "grid": {"DC": [-1, 1]}}, "coefficient of C is negative"),
        ("diffusive_holling", {"space": LINE, "initial": {"R": "cos(position)"}}, "initial.R: the start is negative"),
        ({"equations": {"x": "-x"}}, {}, "initial.x: the species has no start"),
        ({"equations": {"x": "1"}, "parameters": {"period": 1}}, {"grid": {"period": [1, 2]}}, "keeps the name"),
    ],
)
def test_refusals(model, tables, message):
    with pytest.raises(InputError, match=message):
        Job(model, **tables)


def test_settings_that_can_have_no_effect_are_announced():
    with pytest.warns(InputWarning, match="members = 9 has no effect"):
        Job(GAUSE, initial={"x": 1, "y": 1}, ensemble={"members": 9})
    with pytest.warns(InputWarning, match="no pattern can form"):
        Job("diffusive_holling", space=LINE, initial={"R": 1, "C": 1})


def test_every_dimension_of_a_store_is_kept_from_the_axes():
    dimensions = {name for variable in VARIABLES.values() for name in variable.dimensions} - {GRID}
    assert dimensions <= RESERVED_NAMES | RISK_NAMES


def test_overrides():
    tables = {"model": GAUSE, "grid": {"K": {"start": 1, "stop": 2, "num": 9}, "d": [0.1, 0.2]}}
    before = copy.deepcopy(tables)
    changes = ["grid.K.num=3", "d=1/4", "r=[1,2]", "initial.x.high=1", "y=2", "output.compute=[equilibria]"]
    job = load_job(tables, changes)
    assert [(axis.name, axis.values.tolist()) for axis in job.axes] == [("K", [1, 1.5, 2]), ("r", [1, 2])]
    assert job.parameters["d"] == 0.25
    assert job.table()["initial"] == {"x": {"low": 0.01, "high": 1}, "y": 2}
    assert job.compute == {"equilibria"}
    assert tables == before
    assert load_job(job, ["model.signed=true"]).model.system.signed == (True, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [("K", "not KEY=VALUE"), ("k=1", "Did you mean 'K'"), ("seed=1", "Write ensemble.seed"), ("gird.K=1", "'grid'")],
)
def test_bad_overrides(text, message):
    with pytest.raises(InputError, match=f"--set .*{message}"):
        load_job({"model": GAUSE}, [text])


def test_any_value_anywhere_gives_a_job_or_a_refusal():
    warnings.simplefilter("ignore", InputWarning)
    base = Job(
        "diffusive_holling",
        grid={"m": {"start": 0.1, "stop": 1, "num": 3}, "DC": [1, 2]},
        output={"times": [0, 1]},
        space=LINE,
        cluster=QUEUE,
    ).table()
    oddities = [None, True, -1, 0, 0.5, 1e308, 10**400, np.nan, np.inf, "", "R", "auto", "1e999", b"1", 1j, object()]
    oddities += [[], [[1], 2], [None], ["R"], {}, {1: 2}, {"low": 1}, {"values": 1}, {1}, np.eye(2), np.array(2.0)]
    oddities += [np.array(["a", "b"]), np.array([1.0, 2.0]), np.array([])]
    rng, accepted = random.Random(0), 0
    for _ in range(3000):
        tables = table = copy.deepcopy(base)
        key = rng.choice([*table, "model", "model"])
        while isinstance(table[key], dict) and rng.random() < 0.8:
            table = table[key]
            key = rng.choice(list(table))
        table[key] = rng.choice(oddities)
        try:
            job = load_job(tables)
        except InputError:
            continue
        assert load_job(json.loads(json.dumps(job.table(), allow_nan=False))) == job
        accepted += 1
    assert 100 < accepted < 2000


@pytest.mark.parametrize("name", builtin_names())
def test_a_starter_is_a_small_map(tmp_path, name):
    (tmp_path / "job.toml").write_text(starter_job(name))
    job = load_job(tmp_path / "job.toml")
    assert len(job.shape) == 2
    assert np.prod(job.shape) <= 128 * 128
    assert job.model.name == name


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("my web.toml", '[equations]\nN = "α*N*(1 - N/K)"\n[parameters]\nα = 1\nK = 10\nunused = 1'),
        ("my web.ode", "N'=α*N*(1-N/K)\np α=1,K=10,unused=1\ni N=1"),
    ],
)
def test_a_starter_for_a_users_model(tmp_path, monkeypatch, file, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / file).write_text(text, encoding="utf-8")
    (tmp_path / "job.toml").write_text(starter_job(file), encoding="utf-8")
    assert [axis.name for axis in load_job("job.toml").axes] == ["α", "K"]


def test_loading_a_job_imports_no_heavy_library():
    script = f"import sys; from sweep.job.load import load_job; load_job({{'model': '{GAUSE}'}}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in modules
    assert not {"scipy", "sympy", "numba", "pydantic", "xarray", "zarr", "dask"} & set(modules)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"grid": {"price": [1, 2]}}, "no equation uses price"),
        ({"grid": {"K": (0.5, 8, 50)}}, "'start': 0.5, 'stop': 8, 'num': 50"),
        ({"initial": {"x": (0.1, 5)}}, "'low': 0.1, 'high': 5"),
    ],
)
def test_what_is_probably_not_meant_is_warned_of(tables, words):
    model = Model({"x": "x*(K - x)"}, {"K": 1, "price": 1}, observables={"yield": "price*x"}, initial={"x": 1})
    with pytest.warns(InputWarning, match=words):
        Job(model, **tables)


@pytest.mark.parametrize(("step", "words"), [(0.5, "num = 5"), (-0.1, "num = 21"), (0, "Give num"), ("x", "Give num")])
def test_a_step_is_turned_into_a_number_of_values(step, words):
    with pytest.raises(InputError, match=words):
        Job(GAUSE, grid={"K": {"start": 1, "stop": 3, "step": step}})
