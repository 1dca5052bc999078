import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import sweep
from sweep import InputError, InputWarning, Job
from sweep.job.draws import Draws
from sweep.job.load import load_job
from sweep.kernels.job_structure import totals_of
from sweep.maps.figures.inspection import inspect_cell
from sweep.store.export import export

LOGISTIC = {
    "equations": {"x": "r*x*(1 - x/K) - h*x"},
    "parameters": {"r": 1, "K": 10, "h": 0},
    "observables": {"yield": "h*x"},
    "initial": {"x": "K/2"},
}
UNIT = {"low": 0, "high": 1}


def drawn(sample, **keys):
    job = Job(LOGISTIC, grid={"draw": {"num": 4096, "sample": sample, **keys}})
    return {name: column[:] for name, column in job.axes[0].joint.items()}


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("sobol", [0.2950420657871291, 0.9161326718749478, 0.011222780798561871]),
        ("latin_hypercube", [0.6892952716557375, 0.16588945231569596, 0.9039510906936812]),
        ("saltelli", [0.2950420657871291, 0.40308241604361683, 0.026013494818471372]),
    ],
)
def test_a_seed_fixes_the_draws_for_good(method, expected):
    """Stores resume on these numbers, so they must never change."""
    values = drawn({"r": UNIT, "h": UNIT}, method=method, seed=7, num=1024)
    assert [values["h"][0], values["r"][1], values["r"][1000]] == expected
    assert drawn({"h": UNIT, "r": UNIT}, method=method, seed=7, num=1024)["h"].tolist() == values["h"].tolist()
    assert drawn({"h": UNIT, "r": UNIT}, method=method, seed=8)["h"][0] != expected[0]


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
@pytest.mark.parametrize(
    ("entry", "law"),
    [
        ({"low": 2, "high": 5}, stats.uniform(2, 3)),
        ({"low": 0.01, "high": 5, "scale": "log"}, stats.loguniform(0.01, 5)),
        ({"mean": 30, "sd": 2}, stats.norm(30, 2)),
        ({"mean": 1, "sd": 2, "low": 0, "high": 4}, stats.truncnorm(-0.5, 1.5, 1, 2)),
        ({"mean": 3, "sd": 3, "scale": "log"}, stats.lognorm(np.sqrt(np.log(2)), scale=3 / np.sqrt(2))),
    ],
)
def test_each_stratum_of_a_distribution_gets_one_draw(method, entry, law):
    strata = np.floor(4096 * law.cdf(drawn({"r": entry}, method=method)["r"]))
    assert sorted(strata) == list(range(4096))


@pytest.mark.parametrize("num", [1, 2, 7, 300, 70_001])
def test_a_latin_hypercube_of_any_size_is_one_and_any_slice_of_it_is_the_same(num):
    columns = [Draws(UNIT, "latin_hypercube", num, 3, place, 12) for place in range(12)]
    values = np.array([column[:] for column in columns])
    assert (np.sort(np.floor(num * values)) == np.arange(num)).all()
    assert columns[1][num // 3 : num // 2].tolist() == values[1, num // 3 : num // 2].tolist()
    if num > 100:
        correlations = np.corrcoef([*values, np.arange(num)])[np.triu_indices(13, 1)] * np.sqrt(num)
        assert stats.kstest(correlations, "norm").pvalue > 0.001


@pytest.mark.parametrize("rows", [5, 4000])
def test_a_store_of_a_table_runs_again_without_its_file(tmp_path, rows):
    table = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (rows, 3)).round(5), columns=["r", "K", "x"])
    table.assign(site="north", depth=3).to_csv(tmp_path / "sites.csv", sep=";", decimal=",", index=False)
    (tmp_path / "model.toml").write_text('equations.x = "r*x*(1 - x/K) - h*x"\nparameters = { r = 1, K = 10, h = 0 }')
    text = 'model = "model.toml"\ngrid.h = [0, 0.5]\ngrid.site.table = "sites.csv"\noutput.times = [0]'
    (tmp_path / "job.toml").write_text(text)
    store = tmp_path / "sites.zarr"
    with pytest.warns(InputWarning, match="is named 'depth', so"):
        job = load_job(tmp_path / "job.toml")
    assert job == pickle.loads(pickle.dumps(job)) == Job(**json.loads(json.dumps(job.table())))
    ds = sweep.run(job, store, progress=False).load()
    assert len(ds.attrs["job"]) < 2000
    assert ds.attractor_mean[:, :, 0, 0].values == pytest.approx((ds.K * (1 - ds.h / ds.r)).values.T)
    assert ds.trajectory[0, :, 0, 0, 0].values == pytest.approx(table.x)
    assert xr.open_zarr(store).coords["K"].values.tolist() == table.K.tolist()

    (tmp_path / "sites.csv").unlink()
    (store / "sweep-ledger" / "finished" / "0").unlink()
    xr.testing.assert_identical(sweep.run(store, progress=False).load(), ds)
    changed = job.table() | {"grid": {"h": [0, 0.5], "site": {"table": table.assign(r=table.r[::-1].values)}}}
    with pytest.raises(InputError, match=r"different job:\n  grid.site.table.r"):
        sweep.run(changed, store, progress=False)

    export(ds, tmp_path / "sites.nc")
    assert xr.load_dataset(tmp_path / "sites.nc").coords["r"].values.tolist() == table.r.tolist()
    exported = pd.read_csv(export(ds.isel(h=1), tmp_path / "out.csv")[0])
    assert exported[["site", "r", "K", "x"]].values.tolist() == table.reset_index().values.tolist()
    report = inspect_cell(ds, {"h": 0.5, "site": rows - 1}, tmp_path / "cell.png" if rows > 5 else None)
    assert f"site = {rows - 1}\n" in report
    assert "Row: K = {K:g}, r = {r:g}, x = {x:g}".format(**table.iloc[-1]) in report


def test_set_takes_a_parameter_out_of_its_joint_axis():
    job = Job(LOGISTIC, grid={"draw": {"num": 8, "sample": {"r": UNIT, "h": UNIT}}, "site": {"K": [2, 1, 2]}})
    changed = load_job(job, ["r=3", "K=[4, 5]", "grid.draw.sample.h.high=0.5"])
    assert [list(axis.columns) for axis in changed.axes] == [["h"], ["K"]]
    r, capacity, h = changed.cell_parameters([slice(None)] * 2).T
    assert (set(r), set(capacity)) == ({3}, {4, 5})
    assert 0.4 < h.max() < 0.5


def test_the_one_row_of_a_table_that_conserves_a_total_is_found():
    model = {"equations": {"S": "b*(S + I) - S*I - d*S", "I": "S*I - d*I"}, "parameters": {"b": 1, "d": 2}}
    births, deaths = np.random.default_rng(0).uniform(0.1, 0.9, (2, 3000))
    births[1234] = deaths[1234]
    job = Job(model, grid={"row": {"b": births, "d": deaths}}, initial={"S": 1, "I": 1})
    assert np.flatnonzero(totals_of(job).weights(job.cell_parameters([slice(None)])).any(axis=(1, 2))).tolist() == [
        1234
    ]


def test_normal_draws_that_cross_zero_get_a_warning():
    with pytest.warns(InputWarning, match="sample.r: some draws cross zero"):
        drawn({"r": {"mean": 1, "sd": 0.5}})


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"K": {"table": {"r": [1]}}}, "a name of its own"),
        ({"time": {"table": {"r": [1]}}}, "keeps the name 'time'"),
        ({"row": {"table": {"rr": [1]}}}, "Did you mean 'r'"),
        ({"row": {"table": {"r": [1], "K": [1, 2]}}}, "differ in length"),
        ({"row": {"table": {"x": [1, -1]}}}, "cannot start at the negative value -1"),
        ({"row": {"table": {"K": [1, -1]}}}, r"negative \(-0.5\) at K = -1"),
        ({"row": {"table": "nowhere.csv"}}, "grid.row.table: .*no such file"),
        ({"row": {"table": {}}}, "is empty"),
        ({"row": {"table": 3}}, "must be a table"),
        ({"r": [1], "row": {"table": {"r": [1]}}}, "the axis r moves r too"),
        ({"row": {"sample": {"r": UNIT}}}, "num is missing"),
        ({"row": {"num": 8, "sample": {"r": {"mean": 1}}}}, "sd is missing"),
        ({"row": {"num": 8, "sample": {"r": UNIT | {"scale": "log"}}}}, "cannot reach 0"),
        ({"row": {"num": 8, "sample": {"r": {"mean": 1, "sd": 1, "low": 9}}}}, "next to nothing"),
        ({"row": {"num": 9, "method": "saltelli", "sample": {"r": UNIT, "h": UNIT}}}, "num = 16"),
        ({"row": {"num": 2**20, "method": "saltelli", "sample": {"r": UNIT, "h": UNIT}}}, "4,194,304 rows"),
    ],
)
def test_refusals(grid, message):
    with pytest.raises(InputError, match=message):
        Job(LOGISTIC, grid=grid)


def test_bifurcations_are_left_out_or_refused_by_name():
    grid = {"h": [0, 1], "site": {"r": [1, 2]}}
    assert Job(LOGISTIC, grid=grid).compute == {"attractors", "equilibria"}
    with pytest.raises(InputError, match="the joint axis site"):
        Job(LOGISTIC, grid=grid, output={"compute": ["bifurcations"]})
