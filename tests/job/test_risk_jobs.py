"""Reading what is random in a model, and a job's risk; and such a job from end to end."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binomtest

import sweep
from sweep.execution.check_report import forecast
from sweep.execution.plan import make_plan
from sweep.job.load import load_job
from sweep.maps import risks
from sweep.maps.figures.inspection import inspect_cell
from sweep.model.expression import ZERO, evaluate, parameter, state
from sweep.readers.load import load_model
from sweep.store.export import export

NOISY = {
    "equations": {"x": "x*(1 - x) - h*x"},
    "noise": {"x": "0.5*x"},
    "parameters": {"h": 0},
    "observables": {"yield": "h*x"},
    "initial": {"x": 1},
}
BIRTH = {"rate": "b*N", "change": {"N": 2}}
COUNTED = {"processes": {"birth": BIRTH, "death": {"rate": "N + 1", "change": {"N": -1}}}, "parameters": {"b": 3}}
COUNTED |= {"initial": {"N": 4}}
RISK = {"horizon": 20, "paths": 300, "threshold": 0.02}


def test_equations_follow_from_processes_and_from_changes_to_them():
    for changes, rate in ([], 19), (["model.processes.birth.rate=b"], 1):
        model = load_job({"model": COUNTED}, changes).model
        assert evaluate(model.system.rates, {state(0): 4, parameter(0): 3}) == [rate]
        assert sweep.Model(**model.table()) == model


def test_xppauts_wiener_is_a_noise(tmp_path):
    (tmp_path / "m.ode").write_text("wiener w,V\npar s=0.4\ngrowth=1+s*W\nx'=growth*x\ny'=-y+w+2*v\ninit x=1\n")
    model = load_model(tmp_path / "m.ode")
    given = {state(0): 3, state(1): 1, parameter(0): 0.4}
    effects = [evaluate([source.effects.get(i, ZERO) for i in range(2)], given) for source in model.noise.sources]
    np.testing.assert_allclose([evaluate(model.system.rates, given), *effects], [[3, -1], [1.2, 1], [0, 2]])
    assert model.system.signed == (False, True)


def test_noise_may_be_indexed_and_tied():
    model = {
        "indices": {"i": 2},
        "equations": {"x[i]": "x[i]*(1 - x[i])"},
        "noise": {"x[i]": "s[i]*x[i]", "weather": {"x[i]": "c*x[i]"}},
        "parameters": {"s": [0.1, 0.2], "c": 1},
        "initial": {"x": 1},
    }
    job = sweep.Job(model, parameters={"c": "3*s2"}, risk=RISK)
    given = {state(0): 1, state(1): 10} | {parameter(j): x for j, x in enumerate(job.parameters.values())}
    np.testing.assert_allclose(evaluate(job.model.noise.graphs, given), [0.1, 2, 0.6, 6])


@pytest.mark.parametrize(
    ("model", "tables", "message"),
    [
        (NOISY | {"noise": {}}, {}, "nothing in the model is random"),
        (NOISY | {"noise": {"y": "1"}}, {}, "noise.*y"),
        (NOISY | {"noise": {"w": {"correlation_time": 1}}}, {}, "acts on no species"),
        (NOISY | {"noise": {"w": {"x": 1, "correlation_time": "x"}}}, {}, "depends on a species"),
        (NOISY | {"wiener": ["w"], "equations": {"x": "w^2 - h*x"}}, {}, "not linear"),
        (NOISY | {"wiener": ["w"], "events": {"e": {"every": 1, "set": {"x": "x + w"}}}}, {}, "events.e: white noise"),
        (NOISY | {"wiener": ["w"], "noise": {"x": "w*x"}}, {}, "noise.x: white noise"),
        (
            {"indices": {"i": 2}, "equations": {"x[i]": "-x[i]"}, "noise": {"w[i]": {"x[i]": 1}}},
            {"initial": {"x": 1}},
            "is one noise",
        ),
        (NOISY | {"noise": {"w": {"x": 1, "correlation_time": "h"}}}, {"grid": {"h": [0, 1]}}, "is 0 at h = 0"),
        (NOISY | {"equations": {"x": "x*(1 - x(t - 1))"}}, {}, "with delays"),
        (NOISY | {"diffusion": {"x": 1}}, {"space": {"length": 1, "cells": 8}}, "in space"),
        (NOISY | {"events": {"e": {"when": "t > 1", "set": {"x": 1}}}}, {}, "cannot use t"),
        (NOISY, {"risk": {"paths": 5}}, "horizon"),
        (NOISY, {"risk": RISK | {"threshold": -1}}, "cannot be negative"),
        (NOISY, {"output": {"times": [30]}}, "past risk.horizon"),
        (NOISY, {"risk": None, "output": {"compute": ["risk"]}}, r"needs a \[risk\] table"),
        (NOISY | {"parameters": {"h": 0, "path": 1}}, {"grid": {"path": [1, 2]}}, "uses this name"),
        (COUNTED | {"equations": {"N": "N"}}, {}, "both"),
        (COUNTED | {"noise": {"N": "1"}}, {}, "random already"),
        (COUNTED | {"processes": {"birth": BIRTH | {"change": {"N": 0.5}}}}, {}, "whole number"),
        (COUNTED | {"processes": {"birth": BIRTH | {"rate": "c*N"}}}, {}, "processes.birth.rate"),
        (COUNTED, {"initial": {"N": 2.5}}, "count individuals"),
    ],
)
def test_refusals(model, tables, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.Job(model, **{"risk": RISK} | tables)


def test_misplaced_white_noise_is_zero_without_random_paths():
    model = NOISY | {"wiener": ["w"], "noise": {"x": "w*x"}, "events": {"e": {"every": 1, "set": {"x": "2*x + w"}}}}
    (event,) = sweep.Job(model).model.system.events
    assert evaluate([event.sets[0]], {state(0): 3}) == [6]


def test_a_noise_table_may_have_any_name_without_random_paths():
    model = {"indices": {"i": 2}, "equations": {"x[i]": "-x[i]"}, "noise": {"w[i]": {"x[i]": 1}}}
    rates = sweep.Job(model, initial={"x": 1}).model.system.rates
    assert evaluate(rates, {state(0): 2, state(1): 3}) == [-2, -3]


def test_one_threshold_is_not_for_counters_or_switches():
    model = {"equations": {"x": "x*(1 - x) - fishing*x", "fishing": "0", "catch": "fishing*x"}, "signed": ["fishing"]}
    model |= {"events": {"open": {"when": "x > 0.9", "set": {"fishing": 1}}}, "noise": {"x": "0.1*x"}}
    assert sweep.Job(model, initial={"x": 0.5, "fishing": 0, "catch": 0}, risk=RISK).risk.threshold == {"x": 0.02}


def test_the_solvers_threshold_is_not_taken_for_that_of_the_paths():
    with pytest.warns(sweep.InputWarning, match=r"threshold = 0.01 under \[risk\]"):
        sweep.Job(NOISY, solver={"extinction_threshold": 0.01}, risk={"horizon": 1})


def test_intervals_are_wilsons():
    for lost in 0, 7, 50:
        expected = binomtest(lost, 50).proportion_ci(method="wilson")
        np.testing.assert_allclose(risks.interval(np.array(lost / 50), 50), expected, atol=1e-6)


@pytest.mark.parametrize("joint", [False, True])
def test_a_risk_job_resumes_draws_exports_and_gives_its_yield(tmp_path, joint):
    grid = {"h": np.linspace(0, 1, 70)} | (
        {"draw": {"num": 2, "sample": {"x": {"low": 0.5, "high": 1}}}} if joint else {}
    )
    job = {"model": NOISY, "grid": grid, "risk": RISK}
    ds = sweep.run(job, out=tmp_path / "a.zarr", workers=1, progress=False).load()
    (tmp_path / "a.zarr/sweep-ledger/finished/0").unlink()
    xr.testing.assert_equal(sweep.run(tmp_path / "a.zarr", workers=2, progress=False), ds)
    np.testing.assert_array_equal(ds.risk_by_time.isel(risk_time=-1), ds.extinction_risk)
    risk, catch = (x.mean("draw") if joint else x for x in (ds.collapse_risk, ds.path_observable_mean))
    assert sweep.maps.best_safe_yield(ds, risk=0.05).value == pytest.approx(catch.where(risk <= 0.05).max().item())
    for name in None, "risk:x,final_mean,risk_yield:0.2,risk_by_time":
        assert sweep.maps.save(ds, tmp_path / "a.png", name).exists()
    at = {"h": 1} | ({"draw": 0} if joint else {})
    assert "Risk of losing any species by time 20, in 300 paths" in inspect_cell(ds, at, tmp_path / "b.png")
    assert export(ds, tmp_path / "a.nc") and export(ds, tmp_path / "a.csv")


def test_check_tries_half_the_step_and_warns_of_large_populations(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.execution.risk_check._MOST_PATHS", 2000)
    assert "halving the step changes a risk" in forecast(make_plan({"model": NOISY, "risk": RISK}, tmp_path / "a"), 1)
    job = {"model": COUNTED, "initial": {"N": 1000}, "risk": RISK | {"max_steps": 10_000}}
    assert "too large to follow" in forecast(make_plan(job, tmp_path / "b"), 1)
