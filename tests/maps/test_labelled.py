import numpy as np
import pytest
from matplotlib.figure import Figure

import sweep
from sweep.maps import curves, table, words


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    """The predator needs prey above d/(0.5 - d), and cycles begin where K is 1 more than twice that."""
    job = {"model": "gause_holling2", "grid": {"K": [0.1, 1, 3], "d": [0.1, 0.2]}, "ensemble": {"members": 2}}
    job["parameters"] = {"r": 1, "m": 1, "s": 1, "e": 0.5}
    return sweep.run(job, out=tmp_path_factory.mktemp("labelled") / "a.zarr", progress=False)


def test_flags_become_words(ds):
    assert words(ds.regime).sel(d=0.1).values.tolist() == ["partial", "stable_coexistence", "oscillating_coexistence"]
    assert words(ds.outcome.isel(K=0, d=0, member=0)) == "0"
    with pytest.raises(sweep.InputError, match="no flag words"):
        words(ds.period)


def test_each_curve_has_its_axes(ds):
    (hopf,), (invasion,) = curves(ds, "hopf"), curves(ds, "transcritical")
    np.testing.assert_allclose(hopf.K, 1 + 2 * hopf.d / (0.5 - hopf.d), rtol=1e-8)
    np.testing.assert_allclose(invasion.state.sel(species="x"), invasion.K, rtol=1e-8)
    assert sorted(curve.kind for curve in curves(ds)) == ["hopf", "transcritical"]
    assert curves(ds, "homoclinic") == []
    assert curves(ds.transpose(), "hopf")[0].identical(hopf)
    with pytest.raises(sweep.InputError, match="hopf"):
        curves(ds, "Hopf")


def drawn(ds, name):
    ax = Figure().add_subplot()
    sweep.plot(ds, name, ax=ax)
    return ax


def test_a_slice_that_has_lost_its_place_gets_no_curves_and_no_reruns(ds):
    lost = ds.sel(d=0.2, drop=True)
    ax = drawn(lost, "regime")
    assert not ax.lines and "d was dropped" in ax.get_legend().get_texts()[-1].get_text()
    with pytest.raises(sweep.InputError, match="Select without drop"):
        drawn(lost, "phase")


def test_shuffled_cells_are_drawn_in_order_and_cut_slots_are_warned_of(ds):
    shuffled, whole = (drawn(x.sel(d=0.1), "mean:x").lines[0].get_xydata() for x in (ds.isel(K=[1, 0, 2]), ds))
    np.testing.assert_array_equal(shuffled, whole)
    with pytest.warns(sweep.InputWarning, match="attractor slots"):
        drawn(ds.isel(attractor=slice(2)), "mean:x")


def test_tables_are_tidy(ds):
    assert len(table(ds.where(ds.K > 2), "attractor")) == 2
    assert table(ds)[["K", "d", "regime"]].values.tolist()[2] == [1, 0.1, "stable_coexistence"]
    rows = table(ds, "attractor", "species")
    assert len(rows) == 12
    assert rows.query("K == 1 and d == 0.1 and species == 'x'").attractor_mean.item() == pytest.approx(0.25)
    assert table(ds.sel(K=3, d=0.1)).regime.tolist() == ["oscillating_coexistence"]
    assert table(ds.sel(K=0.1, d=0.1), "equilibrium").equilibrium_kind.tolist() == ["stable_node", "saddle"]
    with pytest.raises(sweep.InputError, match="attractor"):
        table(ds, "attractors")


def test_labels_in_any_script_and_short_log_axes_are_drawn_cleanly(tmp_path):
    model = {
        "equations": {"x": "x*(1 - x/K)"},
        "parameters": {"K": 1},
        "initial": {"x": 1},
        "meanings": {"K": "\U00013000"},
    }
    grid = {"K": {"start": 1, "stop": 4, "num": 3, "scale": "log"}}
    ds = sweep.run({"model": model, "grid": grid}, out=tmp_path / "a.zarr", progress=False)
    with pytest.warns(sweep.InputWarning, match="in no font") as caught:
        sweep.maps.save(ds, tmp_path / "a.png", "mean")
    assert len(caught) == 1
    ax = Figure().add_subplot()
    sweep.plot(ds.assign_attrs(job=ds.job.replace(r"\ud80c\udc00", "K")), "mean", ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels(which="both") if text.get_text()] == ["1", "2", "4"]
