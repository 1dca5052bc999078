"""What the page shows, without a browser."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep.explorer.close_ups import CloseUp
from sweep.explorer.fresh_sweeps import FreshSweep, zoomed_job
from sweep.explorer.pictures import Picture
from sweep.explorer.views import View, first_map, plain_axes, supported_maps
from sweep.job.load import load_job
from sweep.job.starter import job_text
from sweep.maps.figures.named_maps import MAPS
from sweep.maps.stored_results import Results
from sweep.store.snapshot import Snapshot

LOGISTIC = {
    "equations": {"x": "x*(r - h - x/K)"},
    "parameters": {"r": 1, "h": 0, "K": 2},
    "observables": {"yield": "h*x"},
}
H, K = {"start": 0, "stop": 0.9, "num": 8}, {"start": 1, "stop": 100, "num": 6, "scale": "log"}
JOBS = {
    "one axis": {"grid": {"h": H}},
    "log axis": {"grid": {"h": H, "K": K}},
    "negative log axis": {"grid": {"h": {"start": -10, "stop": -0.1, "num": 5, "scale": "log"}, "K": K}},
    "three axes": {"grid": {"h": H, "K": K, "r": [1, 2, 3]}},
    "joint axis": {"grid": {"h": H, "draw": {"table": {"r": [1, 2, 3]}}, "K": K}},
    "risk": {
        "model": LOGISTIC | {"noise": {"x": "0.1*x"}},
        "grid": {"h": H, "K": K},
        "risk": {"horizon": 1, "paths": 8, "threshold": 0.01},
    },
}


@pytest.fixture(scope="module", params=JOBS)
def results(request, tmp_path_factory):
    job = {"model": LOGISTIC, "initial": {"x": 1}} | JOBS[request.param]
    store = tmp_path_factory.mktemp("store") / "map.zarr"
    sweep.run(job, store, progress=False)
    return Results(sweep.open(store, chunks=None))


def view_of(results, name, subject="", box=None):
    at = {axis: float(results[axis][-1]) for axis in results.axes}
    return View(name, subject, tuple(plain_axes(results)[: MAPS[name].axes[1]]), at, (48, 40), box or {})


@pytest.mark.slow
def test_every_map_on_offer_is_drawn_or_says_what_it_lacks(results):
    names, refused = supported_maps(results), set()
    assert first_map(results)[0] in names
    for name in names:
        try:
            picture = Picture(view_of(results, name).panel(results), (48, 40), 2, [])
        except sweep.InputError:
            refused.add(name)
        else:
            assert picture.image.shape == (80, 96)
            assert "<script" not in picture.legend()
    assert refused <= {"hydra"}  # the model names no mortality


@pytest.mark.slow
def test_a_zoom_gives_the_closed_form_in_finer_cells(results):
    box = {axis: tuple(results[axis][1:3]) for axis in plain_axes(results)[:2]}
    view = view_of(results, "mean", "x", box)
    fresh = FreshSweep(results, view, lambda: None)
    fresh._thread.join()
    assert fresh.activity.startswith("Swept afresh at 48")
    picture = Picture(view.panel(fresh.results), view.pixels, 1, list(box.values()))
    whole = Picture(view_of(results, "mean", "x").panel(results), view.pixels, 1, [])
    assert picture.sides[0].ends == pytest.approx([whole.position(0, end) for end in box["h"]])  # it bounds the zoom
    for share in 0.1, 0.5, 0.77:
        point = tuple(np.interp(share, (0, 1), side.ends) for side in picture.sides)
        cell = {x: picture.panel.results[x][k] for x, k in picture.cell(view.axes, point).items()}
        assert cell["h"] == pytest.approx(picture.value(0, point[0]), abs=np.ptp(box["h"]) / 40)
        exact = cell.get("K", 2) * ((3 if "r" in results.ds else 1) - cell["h"])
        assert float(picture.reading(view.axes, point).split(": ")[1]) == pytest.approx(exact, rel=1e-5)
    fresh.discard()


def test_a_zoom_keeps_rows_and_paths_only_for_maps_of_them(results):
    box = {axis: tuple(results[axis][[0, -1]]) for axis in plain_axes(results)[:2]}
    sides = (7, 5)[: len(box)]
    job = zoomed_job(results, view_of(results, "regime", box=box), sides)
    assert (job.risk, np.prod(job.shape)) == (None, np.prod(sides))
    assert job.axes[0].values[[0, -1]] == pytest.approx(results["h"][[0, -1]])
    if results.pooled:
        assert zoomed_job(results, view_of(results, "chance", box=box), sides).shape == (7, 3, 5)
    if results.has("risk"):
        assert zoomed_job(results, view_of(results, "risk", box=box), sides).risk.paths == 8


def test_a_start_in_the_portrait_reaches_the_equilibrium(results):
    cell = results.select(view_of(results, "regime").at, 0)
    close_up = CloseUp(cell, (100, 200), 1)
    exact = cell["attractor_mean"][0, 0]
    said = close_up.follow((0.9 * exact, 0))
    assert float(said.split("x = ")[2].split()[0]) == pytest.approx(exact, rel=1e-3)
    close_up.adopt(close_up.full_portrait())
    assert "your starts" in close_up.legend()
    with pytest.raises(sweep.InputError, match="below zero"):
        close_up.follow((-1, 0))


def test_only_the_chunks_in_view_are_read(small_job, tmp_path, monkeypatch):
    sweep.run(small_job, tmp_path / "map.zarr", progress=False)
    results = Results(sweep.open(tmp_path / "map.zarr", chunks=None))
    read, chunk = set(), Snapshot.chunk
    monkeypatch.setattr(Snapshot, "chunk", lambda self, array, index=(): read.add(index) or chunk(self, array, index))
    box = {"h1": tuple(results["h1"][[10, 13]]), "h2": tuple(results["h2"][[18, 21]])}
    Picture(view_of(results, "regime", box=box).panel(results), (48, 40), 1, [])
    assert read == {(1, 2)}


@pytest.mark.parametrize("path", sorted((Path(__file__).parents[2] / "jobs").glob("*.toml")), ids=lambda x: x.stem)
def test_a_saved_job_is_the_same_job(path):
    job = load_job(path)
    assert load_job(tomllib.loads(job_text(job.table()))) == job
