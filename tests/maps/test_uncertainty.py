import numpy as np
import pytest

import sweep
from sweep import InputError, Job
from sweep.maps import best_safe_yield, coexistence_chance, save, sobol_indices, stored_results
from sweep.maps.figures.legends import LINES

LOGISTIC = {
    "equations": {"x": "r*x*(1 - x/K) - h*x"},
    "parameters": {"r": 1, "K": 10, "h": 0},
    "observables": {"yield": "h*x"},
    "initial": {"x": "K/2"},
}


@pytest.fixture(scope="module")
def harvest(tmp_path_factory):
    """With r uniform from 1 to 5, the stock persists with the chance (5 - h)/4."""
    draw = {"num": 256, "sample": {"r": {"low": 1, "high": 5}}}
    job = Job(LOGISTIC, grid={"h": np.linspace(0, 6, 49), "draw": draw, "K": [4, 10]})
    return sweep.run(job, tmp_path_factory.mktemp("harvest") / "store.zarr", progress=False)


@pytest.fixture(scope="module")
def ishigami(tmp_path_factory):
    model = {
        "equations": {"x": "sin(x1) + a*sin(x2)^2 + b*x3^4*sin(x1) - x"},
        "parameters": {"x1": 0, "x2": 0, "x3": 0, "a": 7, "b": 0.1},
        "initial": {"x": 0},
        "signed": True,
    }
    sample = {name: {"low": "-pi", "high": "pi"} for name in ("x1", "x2", "x3")}
    job = Job(model, grid={"draw": {"method": "saltelli", "num": 4096, "sample": sample}, "b": [0.05, 0.1]})
    return sweep.run(job, tmp_path_factory.mktemp("ishigami") / "store.zarr", progress=False).load()


def test_the_chance_of_persistence(harvest, monkeypatch):
    monkeypatch.setattr(stored_results, "_BLOCK", 2000)
    found = coexistence_chance(harvest)
    assert set(found.coords) == {"h", "K"}
    assert pytest.approx(np.tile(((5 - harvest.h.values) / 4).clip(0, 1), (2, 1))) == found.chance.values.T
    assert not found.undecided.any()
    given = coexistence_chance(harvest.isel(h=[32]).where((harvest.r > 3).compute(), drop=True))
    assert given.chance.values == pytest.approx(0.5)  # r > 4, given r > 3


@pytest.mark.parametrize(("chance", "harvest_rate"), [(1, 1), (0.95, 1.125), (0.9375, 1.25), (0.1, 1.375)])
def test_the_best_yield_that_is_safe_with_a_chance(harvest, chance, harvest_rate):
    def mean_yield(h):
        return 10 * h * (5 - h - h * np.log(5 / h)) / 4

    assert mean_yield(1.375) > max(mean_yield(1.25), mean_yield(1.5))
    best = best_safe_yield(harvest, chance=chance)
    assert best["at"].values.tolist() == [harvest_rate, 10]
    assert float(best.value) == pytest.approx(mean_yield(harvest_rate), rel=1e-3)
    assert best.margin[0] > 0


def test_undecided_rows_never_count_as_safe(tmp_path):
    job = Job(LOGISTIC, grid={"row": {"K": [1, 2, 3, -1]}}, initial={"x": 1})  # the last grows without bound
    ds = sweep.run(job, tmp_path / "store.zarr", progress=False)
    assert [float(x) for x in coexistence_chance(ds).values()] == [0.75, 0.25]
    assert np.isnan(best_safe_yield(ds).value)
    assert best_safe_yield(ds).undecided == 1
    save(ds, tmp_path / "scatter.png")


def test_the_sobol_indices_of_the_ishigami_function(ishigami):
    found = sobol_indices(ishigami, "x")
    for b in ishigami.b.values:
        first, second, shared = (1 + b * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 8 * b**2 * np.pi**8 / 225
        for name, parts in ("first_order", [first, second, 0]), ("total_order", [first + shared, second, shared]):
            exact, cell = np.array(parts) / (first + second + shared), found.sel(b=b, parameter=["x1", "x2", "x3"])
            low, high = cell[f"{name}_low"].values, cell[f"{name}_high"].values
            assert cell[name].values == pytest.approx(exact, abs=0.01)
            assert ((low < exact) & (exact < high) & (high - low < 0.15)).all()


def test_indices_of_any_outcome(ishigami):
    cell = ishigami.sel(b=0.1)
    assert sobol_indices(cell, cell.x1 + 2 * cell.x3).first_order.values == pytest.approx([0.2, 0, 0.8], abs=0.005)
    assert sobol_indices(cell).total_order.isnull().all()
    assert sobol_indices(cell, cell.x1 > 3.14).total_order.isnull().all()  # too rare to judge
    unknown = sobol_indices(cell, cell.x1.where(cell.draw != 4))
    assert unknown.unknown == 1
    assert unknown.total_order.isnull().all()
    at_rest = sobol_indices(cell.drop_vars("attractor_kind"), "x")
    assert at_rest.first_order.values == pytest.approx([0.3139, 0.4424, 0], abs=0.01)


def test_figures_show_the_measures(harvest, ishigami, tmp_path):
    figure = sweep.plot(harvest, "chance", at={"K": 10})
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(((5 - harvest.h.values) / 4).clip(0, 1))
    figure = sweep.plot(harvest, "yield:0.9375")
    assert any("at h = 1.25, K = 10" in text.get_text() for text in figure.legends[0].texts)
    heights = [bar.get_height() for bar in sweep.plot(ishigami, "sensitivity:x", at={"b": 0.1}).axes[0].patches]
    assert heights == pytest.approx([0.314, 0.442, 0, 0.558, 0.442, 0.244], abs=0.01)
    panels = sweep.plot(ishigami, "sensitivity:x").axes[0].lines[:3]
    assert [(line.get_label(), line.get_color()) for line in panels] == list(
        zip(["x1", "x2", "x3"], LINES, strict=False)
    )
    save(harvest, tmp_path / "default.png")


def test_refusals(harvest, ishigami):
    for call, message in [
        (lambda: sobol_indices(harvest), 'method = "saltelli"'),
        (lambda: sobol_indices(ishigami.isel(draw=slice(100))), "every row of draw"),
        (lambda: sobol_indices(ishigami, ishigami.x1), "one number for each cell"),
        (lambda: coexistence_chance(harvest.isel(draw=0)), "none is free"),
        (lambda: best_safe_yield(harvest, chance=95), "such as 0.95"),
        (lambda: sweep.plot(harvest, "bifurcation", at={"h": 1, "K": 4}), "joint axis draw"),
        (lambda: sweep.maps.hydra_effect(harvest, "draw", "x"), "joint axis draw"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
