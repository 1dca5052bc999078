"""Edges of a map that no curve explains, on maps whose edges are known by construction."""

import numpy as np
import pytest

import sweep
from sweep.execution.driver import execute
from sweep.execution.plan import make_plan
from sweep.flags import AttractorKind, BifurcationKind, Regime
from sweep.kernels.solver import Solver
from sweep.maps import unexplained_edges as module
from sweep.maps.stored_results import Results

pytestmark = pytest.mark.filterwarnings("error")


def edges(ds, at=(), curve=0, of_attractor=None):
    axes = Results(ds).axes
    at = np.reshape(at, (-1, len(axes)))
    curves = {
        "bifurcation_kind": ("point", np.full(len(at), BifurcationKind.FOLD)),
        "bifurcation_at": (("point", "axis"), at),
        "bifurcation_curve": ("point", np.full(len(at), curve)),
    }
    if of_attractor is not None:
        curves["bifurcation_of_attractor"] = "point", of_attractor
    ds = ds.assign_coords(axis=axes).assign(curves)
    grid = {axis: {"values": ds[axis].values, "scale": ds[axis].scale} for axis in axes}
    job = sweep.Job(**Results(ds).job | {"grid": grid})
    return module.unexplained_edges(job, lambda name, region: ds[name].values[region])


def test_a_period_cannot_double_while_only_two_species_move(tmp_path):
    """Bazykin's cycle slows down by a factor of two between the first cells, beside a state that takes no part."""
    equations = {"x": "x - x*y/(1 + a*x) - 0.01*x^2", "y": "-y + x*y/(1 + a*x) - 0.0046538*y^2", "q": "1 - q"}
    model = {"equations": equations, "parameters": {"a": 0.02}}
    job = sweep.Job(model, grid={"a": np.linspace(0.02, 0.2, 6)}, initial={"x": 5, "y": 2, "q": 2})
    ds = sweep.run(job, tmp_path / "a.zarr", progress=False)
    assert np.abs(np.diff(np.log2(ds.period.values[:, 0])) - 1).min() < 0.15
    assert module.unexplained_edges(job, lambda name, region: ds[name].values[region]).stretches == []


@pytest.mark.parametrize("block_bytes", [32 << 20, 3000])
def test_the_rim_of_a_disc_needs_its_circle(pending, settle, monkeypatch, block_bytes):
    monkeypatch.setattr(module, "_BLOCK_BYTES", block_bytes)
    p, q = np.linspace(-2, 2, 41), np.geomspace(0.1, 10, 30)
    inside = np.hypot(p[:, None], np.log(q)) < 1.23
    ds = settle(pending({"p": p, "q": q}), (1, inside, 1, 0))
    (rim,) = edges(ds).stretches
    assert rim.pairs == np.diff(inside, axis=0).sum() + np.diff(inside, axis=1).sum()
    assert rim.ranges["p"] == pytest.approx((-1.3, 1.3))
    turn = np.linspace(0, 2 * np.pi, 61)
    circle = np.column_stack([1.23 * np.cos(turn), np.exp(1.23 * np.sin(turn))])
    assert edges(ds, circle).pairs == edges(ds.isel(p=slice(4, 26)), circle).pairs == 0
    mirrored = ds.isel(q=slice(None, None, -1)).assign_coords(q=("q", -q[::-1], {"scale": "log"}))
    assert edges(mirrored).pairs == rim.pairs and edges(mirrored, circle * [1, -1]).pairs == 0
    assert edges(ds, circle * [1.5, 1]).pairs > rim.pairs / 2
    (lower,) = edges(ds, circle[:31]).stretches
    assert lower.pairs == rim.pairs / 2 and lower.ranges["q"][1] < 1.1
    assert edges(ds, circle, of_attractor=np.arange(61) < 31).stretches == [lower]


def test_the_order_of_slots_and_undecided_cells_make_no_edge(pending, settle):
    ds = settle(
        pending({"p": np.arange(6)}),
        (1, [1, 0, 1, 1, 1, 1], 0.5, 0),
        ([2] * 4 + [np.nan] * 2, [0, 1] + [0] * 4, 0.5, 0),
    )
    assert [stretch.ranges for stretch in edges(ds).stretches] == [{"p": (3, 4)}]
    assert edges(ds, [3.4], -1).pairs == 0 and edges(ds, [2.5, 4.5], -1).pairs == 1
    ds.regime[4] = Regime.UNRESOLVED
    assert edges(ds).pairs == 0


@pytest.mark.parametrize(
    ("periods", "pairs", "aperiodic"),
    [
        ([5, 5.1, 10.4, 10.5, 10.6, 43, 44], 2, 0),
        ([5, 5.1, 5.3, 5.7, 6.5, 9, 14], 0, 0),
        ([1, 2, 4, 8, 16, 32, 64], 0, 0),
        ([5, 10, 10, 10, 20, np.nan, np.nan], 1, 2),
    ],
)
def test_a_period_that_doubles_is_an_edge_unless_chaos_is_near(pending, settle, periods, pairs, aperiodic):
    delayed = {"equations": {"x": "x*(1 - x(t - 1) - y - p)", "y": "y*(x - q*s)"}}  # a planar cycle cannot double
    ds = settle(pending({"p": np.arange(7)}, delayed), (1, 1, 1, 0))
    ds.period[:, 0] = periods
    ds.attractor_kind[:, 0] = np.where(np.isnan(periods), AttractorKind.CHAOTIC, AttractorKind.CYCLE)
    assert (edges(ds).pairs, edges(ds).aperiodic) == (pairs, aperiodic)


def summary(out, **job):
    return execute(make_plan(job, out, overwrite=False, visible=False), visible=False).summary()


def test_a_run_says_where_its_start_changes_basin_and_where_curves_were_cut_short(tmp_path, monkeypatch):
    """The Allee threshold a passes the one start at 0.45, and nothing bifurcates."""
    found = Solver.bifurcations
    monkeypatch.setattr(Solver, "bifurcations", lambda *a: found(*a) | {"bifurcation_cut_short": np.array([[0.25]])})
    model = {"equations": {"x": "x*(x - a)*(1 - x)"}, "parameters": {"a": 0.1}, "initial": {"x": 0.45}}
    for _ in "computed", "kept":
        text = summary(tmp_path / "s.zarr", model=model, grid={"a": [0.2, 0.3, 0.4, 0.5, 0.6]})
        assert "in 1 pair of neighbouring cells" in text and "\n  a = 0.4 to 0.5 (1)" in text
        assert "cut short, so parts may be missing beyond:\n  a = 0.25\n" in text
    assert sweep.open(tmp_path / "s.zarr").attrs["bifurcation_cut_short"] == '[{"a": 0.25}]'


def test_a_run_with_delays_says_what_is_not_followed(tmp_path):
    model = {"equations": {"x": "x*(1 - x(t - tau))"}, "parameters": {"tau": 2}, "initial": {"x": 0.5}}
    text = summary(tmp_path / "s.zarr", model=model, grid={"tau": [1, 2]})
    assert text.endswith("\nBifurcations of cycles are not followed with delays.")
