import csv
import tracemalloc

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.store import export as exporting
from sweep.store.export import export

GRID = {"K": {"start": 2, "stop": 4, "num": 4}, "d": [0.25, 0.3, 0.6]}


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    job = {"model": "gause_holling2", "grid": GRID, "ensemble": {"members": 2}, "output": {"times": [0, 1, 5]}}
    return sweep.run(job, out=tmp_path_factory.mktemp("export") / "s.zarr")


def read(path):
    table = pd.read_csv(path, dtype=str)
    flags = "regime", "kind", "evidence", "persists", "overflow", "search", "status", "of_attractor"
    words = [name for name in table if name.split(".")[0].endswith(flags)]
    return table.assign(**{name: [float(text) for text in table[name]] for name in table if name not in words})


def test_netcdf_holds_everything(ds, tmp_path):
    (path,) = export(ds, tmp_path / "a é.nc")
    with xr.open_dataset(path) as back:
        xr.testing.assert_equal(back, ds.compute())
        assert back.attrs["job"] == ds.attrs["job"]
        assert back.regime.dtype == back.regime.attrs["flag_values"].dtype == np.int8
        assert sweep.maps.save(back, tmp_path / "a.png").exists()


def test_netcdf_follows_cf(ds, tmp_path):
    with h5netcdf.File(export(ds.isel(d=1), tmp_path / "a.nc")[0]) as file:
        assert file.attrs["Conventions"] == "CF-1.11" and file.attrs["history"] and file.attrs["title"]
        assert file["K"].attrs["long_name"] == sweep.Job(model="gause_holling2").model.meanings["K"]
        assert file["regime"].attrs["coordinates"] == "d"
        for name, variable in file.variables.items():
            assert variable.attrs["long_name"]
            if variable.dimensions == (name,):
                assert (np.diff(variable[:]) > 0).all() and "_FillValue" not in variable.attrs


@pytest.mark.parametrize("chunk", [1, 7, 1 << 19])
def test_netcdf_of_a_joint_axis_and_of_slices(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr("sweep.store.netcdf._CHUNK_VALUES", chunk)
    grid = {"draw": {"num": 8, "sample": {"K": {"low": 2, "high": 4}}}, "d": [0.2, 0.3]}
    ds = sweep.run({"model": "gause_holling2", "grid": grid, "output": {"compute": ["equilibria"]}}, tmp_path / "s")
    ds = ds[["equilibria", "equilibrium_search"]].isel(equilibrium=slice(3))
    for part in ds.compute(), ds.isel(draw=slice(1, None, 3), species=1).transpose("d", ...):
        with xr.open_dataset(export(part, tmp_path / "a.nc")[0]) as back:
            xr.testing.assert_equal(back, part.compute())


def test_an_export_holds_a_small_part_of_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "_BLOCK_VALUES", 2000)
    grid = {"K": {"start": 2, "stop": 4, "num": 300}, "d": {"start": 0.1, "stop": 0.6, "num": 300}}
    sweep.run({"model": "gause_holling2", "grid": grid, "output": {"compute": ["equilibria"]}}, tmp_path / "s")
    ds, shares = sweep.open(tmp_path / "s", chunks=None), []
    export(ds.isel(K=0), tmp_path / "a.nc")  # imports
    for part, name in (ds, "a.nc"), (ds[["equilibrium_search"]], "a.csv"):
        tracemalloc.start()
        export(part, tmp_path / name, shares.append)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < ds.equilibria.nbytes / 3 and shares[-1] > 0.99


@pytest.mark.parametrize("block", [1, 250, 1 << 20])
def test_csv_reads_back_exactly(ds, tmp_path, monkeypatch, block):
    monkeypatch.setattr(exporting, "_BLOCK_VALUES", block)
    ds = ds.compute()
    paths = export(ds, tmp_path / "a.csv")
    assert [path.name for path in paths] == ["a.csv", "a.trajectories.csv", "a.bifurcations.csv", "a.starts.csv"]
    cells, samples, points, starts = map(read, paths)
    assert list(zip(cells.K, cells.d, strict=True)) == [(K, d) for K in ds.K.values for d in ds.d.values]
    assert cells.regime[[0, 2, 9]].tolist() == ["stable_coexistence", "partial", "oscillating_coexistence"]
    np.testing.assert_array_equal(cells["attractor_mean.0.y"], ds.attractor_mean.values[:, :, 0, 1].ravel())
    np.testing.assert_array_equal(cells["period.0"], ds.period.values[:, :, 0].ravel())
    np.testing.assert_array_equal(samples["trajectory.x"], ds.trajectory.values[..., 0].ravel())
    assert samples.time.tolist() == [0, 1, 5] * 24 and samples.member.tolist() == [0, 0, 0, 1, 1, 1] * 12
    np.testing.assert_array_equal(points["bifurcation_at.K"], ds.bifurcation_at.values[:, 0])
    assert "hopf" in set(points.bifurcation_kind)
    assert (points.bifurcation_of_attractor == "yes").tolist() == (ds.bifurcation_of_attractor == 1).values.tolist()
    np.testing.assert_array_equal(starts["initial.y"], ds.initial.values[:, 1])


def test_one_cell_of_trajectories_is_one_long_table(tmp_path):
    model = {"equations": {"α": "-α"}, "initial": {"α": 1}}
    ds = sweep.run({"model": model, "output": {"compute": ["trajectories"], "times": [0, 1]}}, out=tmp_path / "s.zarr")
    np.testing.assert_allclose(read(export(ds, tmp_path / "a.csv")[0])["trajectory.α"], [1, np.exp(-1)], rtol=1e-7)
    with xr.open_dataset(export(ds, tmp_path / "a.nc")[0]) as back:
        assert back.species.values.tolist() == ["α"]


def test_random_paths_are_rows_and_not_columns(tmp_path):
    model = {"equations": {"x": "-x"}, "noise": {"x": "0.1*x"}, "initial": {"x": 1}}
    risk = {"horizon": 1, "paths": 50, "threshold": 0.01}
    ds = sweep.run({"model": model, "risk": risk, "output": {"times": [0, 1]}}, tmp_path / "s")
    export(ds, tmp_path / "a.csv")
    paths = read(tmp_path / "a.paths.csv")
    assert list(paths) == ["path", "time", "path_state.x"]
    np.testing.assert_array_equal(paths["path_state.x"], ds.path_state.values.ravel())


def test_a_slice_keeps_its_place_and_no_points_is_an_empty_table(ds, tmp_path):
    paths = export(ds.isel(d=0, point=slice(0, 0)), tmp_path / "a.csv")
    assert read(paths[0]).d.tolist() == [0.25] * 4 and read(paths[2]).empty
    with xr.open_dataset(export(ds.isel(point=slice(0, 0)), tmp_path / "a.nc")[0]) as back:
        assert back.sizes["point"] == 0


def test_no_text_is_a_formula(ds, tmp_path):
    hostile = ds[["regime", "survival"]].rename(survival="=1+1").assign_coords(species=['a,"b"', "c\n@d"])
    hostile["regime"].attrs = ds.regime.attrs | {"flag_meanings": " ".join(f"@SUM({i})" for i in range(10))}
    with export(hostile, tmp_path / "a.csv")[0].open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["K", "d", "regime", '\'=1+1.a,"b"', "'=1+1.c\n@d"]
    assert len(rows) == 12 and all(row[2].startswith("'@SUM") for row in rows)


def test_a_failed_export_leaves_what_was_there(ds, tmp_path):
    (tmp_path / "a.csv").write_text("earlier")
    (tmp_path / "a.starts.csv").mkdir()
    for name, message in ("a.csv", "is a folder"), ("a.xlsx", ".csv or .nc"), ("a.csv/b.nc", "cannot be written"):
        with pytest.raises(sweep.InputError, match=message):
            export(ds, tmp_path / name)
    assert (tmp_path / "a.csv").read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2
