import functools
import itertools
import json
import os
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep import InputError
from sweep.maps.stored_results import Results
from sweep.store.older_formats import tile_arrays


def test_another_job_is_refused_with_what_differs(noise):
    noise(parameters={"r": 1}).create().fill([0])
    with pytest.raises(InputError) as refusal:
        noise(parameters={"r": 2}, ensemble={"members": 5})
    assert "parameters.r: 1.0 in the store, 2.0 in this job" in str(refusal.value)
    assert "ensemble.members: 3 in the store, 5 in this job" in str(refusal.value)
    assert "--overwrite" in str(refusal.value)


def test_the_order_of_axes_species_and_events_matters(noise, tmp_path):
    noise(grid={"K": [1, 2], "d": [1, 2]}).create()
    with pytest.raises(InputError, match="axes in another order"):
        noise(grid={"d": [1, 2], "K": [1, 2]})
    tables = {"path": tmp_path / "species.zarr", "grid": {}, "initial": {"x": 1, "y": 1}, "ensemble": None}
    noise(model={"equations": {"x": "x", "y": "-y"}}, **tables).create()
    with pytest.raises(InputError, match="species in another order"):
        noise(model={"equations": {"y": "-y", "x": "x"}}, **tables)
    events = {"stock": {"every": 1, "set": {"x": "x + 1"}}, "cull": {"every": 1, "set": {"x": "x/2"}}}
    model = {"equations": {"x": "-x", "y": "-y"}, "events": events}
    noise(model=model, overwrite=True, **tables).create()
    with pytest.raises(InputError, match="events in another order: stock, cull"):
        noise(model=model | {"events": dict(reversed(events.items()))}, **tables)


def test_a_name_and_a_cluster_do_not_make_another_job(noise):
    noise().create().fill([0])
    assert noise(name="other", cluster={"kind": "pbs", "cores": 4, "memory": "1 GB"}).create().store.intact(0)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["folder", "file", "zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_nothing_but_a_sweep_store_is_ever_replaced(noise, tmp_path, kind, overwrite):
    path = tmp_path / "map.zarr"
    if kind == "zarr":
        xr.Dataset({"regime": ("x", [1, 2])}).to_zarr(path)
    elif kind == "folder":
        path.mkdir()
        (path / "thesis.tex").write_text("years of work")
    else:
        path.write_text("years of work")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match="not a sweep store"):
        noise(overwrite=overwrite)
    with pytest.raises(InputError, match=r"not a sweep store|not one that sweep wrote"):
        sweep.open(path)
    assert sorted(tmp_path.rglob("*")) == before


def test_overwriting_removes_the_old_results_and_keeps_the_users_files(noise):
    old = noise(output={"times": [0, 1]}).create().fill()
    (old.path / "notes.txt").write_text("mine")
    new = noise(grid={"r": [1, 2]}, overwrite=True).create()
    assert not new.store.marked()
    assert not {"trajectory", "time", "K"} & set(os.listdir(old.path))
    assert (old.path / "notes.txt").read_text() == "mine"
    assert xr.open_zarr(old.path).regime.values.tolist() == [0, 0]


class Killed(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("overwrite", [False, True])
def test_creation_can_be_killed_at_every_step(noise, tmp_path, monkeypatch, overwrite):
    noise, grid = functools.partial(noise, variables=["regime", "survival"]), {"K": [1, 2, 3]}
    expected = sweep.open(noise(grid=grid).create().fill().path).load()
    for step in itertools.count():
        path = tmp_path / f"{step}.zarr"
        if overwrite:
            noise(path, grid={"d": [1, 2]}).create().fill()
        made, steps = noise(path, grid=grid, overwrite=overwrite), itertools.count()

        def mortal(action, step=step, steps=steps):
            def act(*arguments):
                if next(steps) == step:
                    raise Killed
                action(*arguments)

            return act

        for name in ("write", "remove"):
            monkeypatch.setattr(made.store.folder, name, mortal(getattr(made.store.folder, name)))
        try:
            made.create()
            break
        except Killed:
            if step or not overwrite:
                with pytest.raises(InputError, match=r"not fully created|holds no store"):
                    sweep.open(path)
        xr.testing.assert_identical(
            sweep.open(noise(path, grid=grid, overwrite=overwrite).create().fill().path), expected
        )
    assert step > 15


def test_a_damaged_description_does_not_let_another_job_in(noise):
    made = noise().create().fill([0])
    (made.path / "sweep-ledger/zarr.json").write_text("")
    with pytest.raises(InputError, match="another job's results"):
        noise(parameters={"r": 2})
    assert noise().create().store.intact(0)


def test_a_store_of_a_newer_format_is_refused(noise):
    manifest = noise().create().path / "sweep-ledger/zarr.json"
    document = json.loads(manifest.read_text())
    document["attributes"]["format_version"] += 1
    manifest.write_text(json.dumps(document))
    for attempt in (noise, lambda: sweep.open(manifest.parents[1])):
        with pytest.raises(InputError, match="Upgrade sweep"):
            attempt()


@pytest.mark.filterwarnings("ignore:the Dataset has lost some attractor slots")  # the fixture has only two
def test_a_newer_variable_gives_way_to_an_axis(noise):
    model = {"equations": {"x": "invasion_rate - x", "return_rate": "x - return_rate"}}
    model |= {
        "parameters": {"invasion_rate": 1},
        "observables": {"twice": "2*x"},
        "initial": {"x": 1, "return_rate": 1},
    }
    made = noise(model=model, grid={"invasion_rate": [1, 2], "return_rate": [3, 4, 5]}, ensemble=None).create()
    made.store.write(0, {name.rstrip("_"): values for name, values in made.truth.items()})
    for ds in sweep.open(made.path), xr.open_zarr(made.path):
        assert ds.return_rate.values.tolist() == [3, 4, 5]
        assert (Results(ds).newer("return_rate") == made.truth["return_rate_"]).all()
        assert ds.invasion_rate_.dims == ("invasion_rate", "return_rate", "attractor", "species")


def test_an_older_format_takes_what_fits_and_flags_what_does_not(noise):
    layout = noise(grid={"K": [1, 2]}, variables=["equilibria", "equilibrium_overflow", "period"]).store.layout
    old = replace(layout, attributes=layout.attributes | {"format_version": 1})
    found = np.full((2, 4, 2), np.nan)  # the store has three slots
    found[0, :3], found[1] = 1, 2
    fitted = tile_arrays(old, {"equilibria": found, "equilibrium_overflow": np.zeros(2), "return_rate": np.ones(2)})
    assert fitted.keys() == {"equilibria", "equilibrium_overflow", "period"} and np.isnan(fitted["period"]).all()
    np.testing.assert_array_equal(fitted["equilibria"], found[:, :3])
    assert fitted["equilibrium_overflow"].tolist() == [0, 1]
    fewer = tile_arrays(old, {"equilibria": found[:, :1]})["equilibria"]
    np.testing.assert_array_equal(fewer[..., 0], [[1, np.nan, np.nan], [2, np.nan, np.nan]])


def test_a_counters_rate_follows_the_observables_except_in_format_1(noise, tmp_path):
    model = {"equations": {"x": "1 - x", "C": "x"}, "observables": {"twice": "2*x"}, "initial": {"x": 1, "C": 0}}
    counted = functools.partial(noise, model=model, grid={}, ensemble=None)
    assert sweep.open(counted(tmp_path / "new.zarr").create().path).observable.values.tolist() == ["twice", "C_rate"]

    made = counted()
    layout = made.store.layout
    changes = {"sizes": layout.sizes | {"observable": 1}, "attributes": layout.attributes | {"format_version": 1}}
    made.store.layout = replace(layout, **changes)
    made.create()
    with pytest.warns(sweep.InputWarning, match="store format 1"):
        old = sweep.open(counted().create().fill().path)
    assert old.observable.values.tolist() == ["twice"]
    np.testing.assert_array_equal(old.observable_mean, made.truth["observable_mean"][:, :1])
