"""Stores as each format first wrote them. Every later version must still read them and resume them.

Each is the store of `sweep run` on the job in its own `job` attribute, zipped.
"""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.special import lambertw

import sweep
from sweep.execution.status import read_status
from sweep.maps.figures.inspection import inspect_cell
from sweep.store.export import export
from sweep.store.folder import folder_at
from sweep.store.store import Store


@pytest.fixture(params=[1, 2, 3])
def version(request):
    return request.param


@pytest.fixture
def store(tmp_path, version):
    shutil.unpack_archive(Path(__file__).with_name(f"format_{version}.zip"), tmp_path / "old.zarr")
    return tmp_path / "old.zarr"


def assert_agrees_with_theory(dataset):
    """The job is gause_holling2 with r = m = s = 1, e = 0.5 and d = 0.1, along K.

    The predator needs prey above d s / (e m - d) = 0.25, and the equilibrium loses stability at K = s + 2 * 0.25.
    """
    words = np.array(dataset.regime.flag_meanings.split())[dataset.regime.values]
    capacity = dataset.K.values
    expected = np.select(
        [capacity < 0.25, capacity < 1.5], ["partial", "stable_coexistence"], "oscillating_coexistence"
    )
    np.testing.assert_array_equal(words, expected)
    np.testing.assert_allclose(dataset.equilibria.sel(species="x")[capacity > 0.25, 0], 0.25, rtol=1e-12)
    np.testing.assert_allclose(np.sort(dataset.bifurcation_at.sel(axis="K")), [0.25, 1.5], rtol=1e-8)


def test_it_opens_with_and_without_sweep(store, version):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(store).load()
    assert plain.attrs["format_version"] == version
    assert_agrees_with_theory(plain)
    xr.testing.assert_equal(sweep.open(store), plain)


def test_its_marks_still_vouch_for_its_chunks(store):
    opened = Store.existing(folder_at(store))
    assert [bool(opened.intact(part)) for part in opened.parts()] == [True, True, True]
    assert read_status(opened.folder).state == "finished"


@pytest.mark.filterwarnings("ignore:.*was begun by sweep")
def test_it_resumes(store):
    kept = (store / "period/c/1/0").stat().st_ino
    (store / "regime/c/0").unlink()
    assert_agrees_with_theory(sweep.run(store, progress=False))
    assert (store / "period/c/1/0").stat().st_ino == kept


@pytest.mark.filterwarnings("ignore:.*was begun by sweep")
def test_its_bifurcations_resume_in_its_own_layout_and_draw_and_export(store, version, tmp_path):
    before = set(sweep.open(store))
    (store / "sweep-ledger/finished/bifurcations").unlink()
    dataset = sweep.run(store, progress=False)
    assert_agrees_with_theory(dataset)
    assert (set(dataset), dataset.format_version) == (before, version)
    assert sweep.maps.save(dataset, tmp_path / "a.png", "regime,bifurcation").exists()
    export(dataset, tmp_path / "a.csv")
    header = (tmp_path / "a.bifurcations.csv").read_text().splitlines()[0]
    assert ("bifurcation_of_attractor" in header) == ("of_attractor" in sweep.maps.curves(dataset)[0]) == (version > 2)


@pytest.fixture
def epidemic(tmp_path):
    """S, I and the counter R, with no observables, along an axis that has since become a variable's name."""
    shutil.unpack_archive(Path(__file__).with_name("format_1_counter.zip"), tmp_path / "old.zarr")
    return tmp_path / "old.zarr"


def assert_has_the_final_size(dataset):
    rate = dataset.invasion_rate.values
    spared = -lambertw(-0.99 * rate * np.exp(-rate)).real / rate
    np.testing.assert_allclose(dataset.attractor_mean.sel(species="S")[:, 0], spared, rtol=1e-3)


def test_format_1_draws_and_exports(epidemic, tmp_path):
    dataset = sweep.open(epidemic)
    assert sweep.maps.save(dataset, tmp_path / "a.png", "regime,bifurcation,return_rate").exists()
    assert "equilibrium without I" in inspect_cell(dataset, {"invasion_rate": 4})
    with pytest.raises(sweep.InputError, match="has no invasion_rate"):
        sweep.plot(dataset, "invasion_rate")
    with xr.open_dataset(*export(dataset, tmp_path / "a.nc")) as exported:
        assert_has_the_final_size(exported)


def test_format_1_resumes_in_its_own_layout(epidemic):
    before, kept = sweep.open(epidemic).load(), (epidemic / "period/c/1/0").stat().st_ino
    (epidemic / "sweep-ledger/finished/0").unlink()
    with pytest.warns(sweep.InputWarning, match="store format 1; its finished tiles are kept"):
        after = sweep.run(epidemic, progress=False)
    assert_has_the_final_size(after)
    assert (epidemic / "period/c/1/0").stat().st_ino == kept
    assert (after.sizes, set(after), after.format_version) == (before.sizes, set(before), 1)
    assert xr.open_zarr(epidemic).attractor_kind.flag_meanings.endswith(" heteroclinic")


def test_a_forced_store_of_format_1_resumes_from_a_job_that_now_gives_curves(tmp_path):
    """x' = x (r + sin t - x), whose mean is r wherever that is positive."""
    shutil.unpack_archive(Path(__file__).with_name("format_1_forced.zip"), tmp_path / "old.zarr")
    job = json.loads(sweep.open(tmp_path / "old.zarr").attrs["job"])
    del job["output"]
    (tmp_path / "old.zarr/sweep-ledger/finished/1").unlink()
    with pytest.warns(sweep.InputWarning, match="store format 1"):
        after = sweep.run(job, out=tmp_path / "old.zarr", progress=False)
    np.testing.assert_allclose(after.attractor_mean[:, 0, 0], after.r.clip(min=0), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["delay_map", "turing_pattern", "pulse_harvest", "harvest_risk", "food_web"])
def test_format_2_with_delays_space_events_noise_or_indices_draws_exports_and_resumes(name, tmp_path):
    """Each is the job of that name in jobs/, on a small grid."""
    shutil.unpack_archive(Path(__file__).with_name("format_2_kinds.zip"), tmp_path)
    store = tmp_path / f"{name}.zarr"
    before = sweep.open(store).load()
    xr.testing.assert_equal(before, xr.open_zarr(store))
    assert sweep.maps.save(before, tmp_path / "a.png").exists()
    with xr.open_dataset(*export(before, tmp_path / "a.nc")) as exported:
        np.testing.assert_array_equal(exported.regime, before.regime)
    (store / "sweep-ledger/finished/0").unlink()
    assert read_status(folder_at(store)).cells_done < before.regime.size
    np.testing.assert_array_equal(sweep.run(store, progress=False).regime, before.regime)
