import json
import pickle
import sys
import types

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.execution import progress, threads
from sweep.execution.cost_estimate import stored_bytes
from sweep.execution.plan import make_plan
from sweep.flags import Regime
from sweep.kernels.solver import Solver
from sweep.store.folder import LocalFolder
from sweep.store.tiling import Tiling


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_dict_with_a_numpy_axis_gives_a_lazy_dataset_that_agrees_with_theory():
    h1 = np.array([-32.0, -31.0, -29.5, -20.0])
    dataset = sweep.run({"model": "harvested_holling2", "grid": {"h1": h1}, "parameters": {"h2": -25}})
    assert dataset.regime.chunks is not None
    # The prey alone settles at 30 + h1, and the predator invades where 30 u / (1 + u) > 25.1.
    assert dataset.survival.sel(species="u").values.tolist() == [0, 0, 1, 1]
    assert dataset.survival.sel(species="v").values.tolist() == [0, 0, 0, 1]
    xr.testing.assert_identical(dataset, xr.open_zarr("results/harvested_holling2.zarr"))


def test_a_store_alone_is_enough_to_run_it_again(undisturbed, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(undisturbed.path.parent))
    sweep.run(f"~/{undisturbed.path.name}", "again.zarr")
    undisturbed.assert_same_bytes("again.zarr")
    sweep.run(json.loads(xr.open_zarr(undisturbed.path).attrs["job"]), "third.zarr")
    undisturbed.assert_same_bytes("third.zarr")


def test_a_remedy_names_arguments_and_not_options(small_job, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(sweep.InputError, match=r"even with overwrite=True\. Choose another place with out=\."):
        sweep.run(small_job, tmp_path)


def test_run_is_a_function_to_its_users():
    assert pickle.loads(pickle.dumps(sweep.run)) is sweep.run
    assert all(getattr(sweep, name) is not None for name in sweep.__all__)


@pytest.mark.parametrize(
    "options", [{"workers": 0}, {"workers": 1.5}, {"client": 3}, {"out": ""}, {"out": "nowhere://x"}]
)
def test_bad_arguments(small_job, options, tmp_path):
    with pytest.raises(sweep.InputError):
        sweep.run(small_job, **options)
    assert not list(tmp_path.iterdir())


def test_a_passing_fault_is_retried_and_a_lasting_one_raises(small_job, undisturbed, monkeypatch):
    solve, met = Solver.solve, set()

    def flaky(self, region, stop=None):
        corner = region[0].start, region[1].start
        if corner not in met or corner == (0, 0):
            met.add(corner)
            raise MemoryError("a fault")
        return solve(self, region, stop)

    with monkeypatch.context() as patch:
        patch.setattr(Solver, "solve", flaky)
        with pytest.raises(sweep.IncompleteError, match=r"(?s)Tile 0 .*a fault.*960 of 1,024"):
            sweep.run(small_job, "map.zarr")
    assert (sweep.open("map.zarr").regime == Regime.PENDING).sum() == 64
    sweep.run(small_job, "map.zarr")
    undisturbed.assert_same_bytes("map.zarr")


def test_dask_is_given_a_bounded_window(small_job, undisturbed, monkeypatch):
    get, sizes = threads.dask.threaded.get, []

    def counting(graph, keys, **options):
        sizes.append(len(graph))
        return get(graph, keys, **options)

    monkeypatch.setattr(threads, "WINDOW", 3)
    monkeypatch.setattr(threads.dask.threaded, "get", counting)
    sweep.run(small_job, "map.zarr", workers=2)
    assert sizes == [6, 6, 5]
    undisturbed.assert_same_bytes("map.zarr")


def test_the_disk_estimate_is_close_and_decides_what_fits(small_job, monkeypatch):
    plan = make_plan(small_job, "map.zarr", ["grid.h1.num=192", "grid.h2.num=192"])
    layout = plan.store.layout
    estimate = stored_bytes(layout, layout.tiling.count, plan.sample.compression)
    assert estimate < 0.7 * stored_bytes(layout, layout.tiling.count, 1)
    monkeypatch.setattr(LocalFolder, "free_bytes", lambda self: estimate * 0.7)
    with pytest.raises(sweep.InputError, match=r"needs about .* MB, and the disk"):
        sweep.run(plan.job, "map.zarr")
    monkeypatch.setattr(LocalFolder, "free_bytes", lambda self: estimate * 1.3)
    sweep.run(plan.job, "map.zarr")
    assert 0.5 < plan.store.folder.used_bytes() / estimate < 1.5


def test_a_job_with_nothing_in_its_cells_is_timed_in_full():
    model = {"equations": {"x": "x*(r + sin(t) - x)"}, "parameters": {"r": 1}, "initial": {"x": 1}}
    plan = make_plan({"model": model, "grid": {"r": [-1, 1]}, "output": {"compute": ["bifurcations"]}})
    assert not plan.store.layout.tiled and not plan.sample.cut_short


def test_progress_in_a_notebook(small_job, monkeypatch):
    shown = []
    handle = types.SimpleNamespace(update=lambda bundle, raw: shown.append(bundle["text/html"]))
    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=lambda *_, **__: handle))
    monkeypatch.setattr(progress._Notebook, "interval", 0)
    sweep.run(make_plan(small_job, None, ["name=R&D"]).job)
    assert shown[0].startswith('<progress value="0" max="1024">')
    assert shown[-1] == '<progress value="1024" max="1024"></progress> R&amp;D: 100 % of 1,024 cells, finished'
    shown.clear()
    sweep.run(small_job, progress=False)
    assert not shown


def test_time_left_counts_only_this_runs_cells(monkeypatch):
    clock = iter([0, 100, 110])
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: next(clock)))
    meter = progress.Progress("job", 1000)
    meter.done = 500
    meter.restart_clock()
    meter.done = 600
    assert meter.text() == "60 % of 1,000 cells, 40 s left"


def span(start, stop, num):
    return {"start": start, "stop": stop, "num": num}


KINDS_OF_JOB = {
    "samples": {"model": "constant_harvest", "grid": {"h0": span(0, 0.1, 260)}, "output": {"times": [0, 1, 30]}},
    "delays": {"model": "delayed_leslie_gower", "grid": {"tau1": span(0, 1, 16), "tau2": span(0, 1, 16)}},
    "space": {
        "model": "diffusive_holling",
        "grid": {"DC": span(1, 60, 192)},
        "space": {"length": 10, "cells": 16},
        "initial": {"R": {"perturb": 0.01}, "C": {"perturb": 0.01}},
    },
}


@pytest.mark.parametrize("job", KINDS_OF_JOB.values(), ids=KINDS_OF_JOB)
def test_no_tile_depends_on_those_that_its_thread_computed_before(job, monkeypatch):
    forwards = sweep.run(job, "forwards.zarr", workers=1).load()
    monkeypatch.setattr(Tiling, "scattered", lambda self, order=Tiling.scattered: reversed(list(order(self))))
    backwards = sweep.run(job, "backwards.zarr", workers=2).load()
    assert [x for x in forwards.data_vars if forwards[x].values.tobytes() != backwards[x].values.tobytes()] == []
