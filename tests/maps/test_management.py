import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.flags import AttractorKind, Outcome, Regime
from sweep.maps import best_safe_yield, hydra_effect, long_run_yield


def span(start, stop, num):
    return {"start": start, "stop": stop, "num": num}


def test_a_probed_collapse_makes_a_cell_unsafe_and_an_undecided_one_is_never_best(pending, settle):
    ds = pending({"p": span(0, 1, 11)})
    p = ds.p.values
    settle(ds, (1, 1, 1, p), (np.where(p > 0.75, 1, np.nan), 0, 0, 0))
    ds.regime[7], ds.outcome[7, 0] = Regime.UNRESOLVED, Outcome.UNRESOLVED
    yields, best = long_run_yield(ds), best_safe_yield(ds)
    assert yields.safe.values.tolist() == [True] * 7 + [False] * 4
    assert yields.collapse.values.tolist() == [False] * 8 + [True] * 3
    np.testing.assert_array_equal(yields.expected, np.where(np.arange(11) == 7, np.nan, p))
    assert (yields.lowest[9], yields.highest[9]) == (0, p[9])
    assert (best.value, best["at"][0], best.undecided) == (p[6], p[6], 1)
    assert [best.distance, best.margin[0], best.collapse_at[0]] == pytest.approx([0.2, 0.2, 0.8])


def test_the_best_yield_is_judged_by_its_worst_attractor(pending, settle):
    ds = settle(pending({"p": [0, 1]}), (1, 1, [1, 0.75], [5, 100]), ([np.nan, 2], 2, 0.25, 4))
    assert long_run_yield(ds).expected.values.tolist() == [5, 76]
    best = best_safe_yield(ds)
    assert (best.value, best["at"][0], best.distance, best.margin[0]) == (5, 0, np.inf, np.inf)


def test_distance_counts_each_axis_range_as_one(pending, settle):
    ds = pending({"p": span(0, 100, 11), "q": span(0.01, 100, 5) | {"scale": "log"}})
    p, q = np.meshgrid(ds.p, ds.q, indexing="ij")
    best = best_safe_yield(settle(ds, (1, (p < 95) & (q < 5), 1, -np.hypot(p - 50, q - 1))))
    np.testing.assert_allclose([best["at"], best.collapse_at, best.margin], [[50, 1], [50, 10], [50, 9]])
    assert best.distance == pytest.approx(0.25)


def test_of_equal_yields_the_safest_is_best(pending, settle):
    ds = pending({"p": span(0, 10, 11)})
    best = best_safe_yield(settle(ds, (1, (ds.p > 1) & (ds.p < 9), 1, 3)))
    assert (best.value, best["at"][0], best.margin[0]) == (3, 5, 4)


def test_nothing_is_safe_in_a_pending_store(pending):
    best = best_safe_yield(pending({"p": [0, 1], "q": [1, 2, 3]}))
    assert np.isnan(best.value) and np.isnan(best["at"]).all() and best.undecided == 6


def test_slopes_are_second_order_on_uneven_reversed_and_transposed_grids(pending, settle):
    q = np.sort(np.random.default_rng(0).uniform(0, 1, 30))
    ds = settle(pending({"p": [0, 1], "q": q}), (1, 1 + q * (1 - q), 1, 0))
    for variant in ds, ds.isel(q=slice(None, None, -1)), ds.transpose("q", ...):
        slope = hydra_effect(variant, "q").sortby("q")
        np.testing.assert_allclose(slope[0, 1:-1], 1 - 2 * q[1:-1], atol=1e-9)


def test_a_jump_between_attractors_is_not_a_slope(pending, settle):
    ds = pending({"q": span(0, 1, 41)})
    q = ds.q.values
    np.testing.assert_allclose(hydra_effect(settle(ds, (1, np.where(q < 0.5, 2, 5) - q, 1, 0))), -1)


def test_the_corner_where_a_species_is_lost_is_not_a_slope(pending, settle):
    ds = pending({"p": span(0.05, 1.25, 5)})
    p = ds.p.values
    # The predator holds its prey at 0.5 until it starves, at p = 0.5.
    settle(ds, (np.minimum(0.5, 1 - p).clip(0), (0.5 - p).clip(0), 1, 0))
    np.testing.assert_allclose(hydra_effect(ds), [0, 0, -1, -1, np.nan])


def test_a_loose_tolerance_blurs_only_what_was_integrated(pending, settle):
    ds = pending({"q": span(0, 1e-3, 5)})
    ds.attrs["job"] = ds.job.replace('"tolerance": 1e-08', '"tolerance": 1e-04')
    np.testing.assert_allclose(hydra_effect(settle(ds, (1, 1 + ds.q, 1, 0))), 1)
    ds.attractor_kind[:, 0] = AttractorKind.CYCLE
    assert hydra_effect(ds).isnull().all()


def test_masked_cells_are_undecided_and_not_collapses(pending, settle):
    ds = pending({"p": span(0, 10, 11)})
    best = best_safe_yield(settle(ds, (1, ds.p < 9, 1, ds.p)).where((ds.p < 5) | (ds.p > 7)).where(ds.p != 8))
    assert (best.value, best.margin[0], best.undecided) == (4, 5, 4)


@pytest.mark.parametrize("seed", range(5))
def test_slopes_do_not_depend_on_the_order_of_slots(pending, settle, seed):
    ds = pending({"q": span(0, 1, 41)})
    q, swapped = ds.q.values, np.random.default_rng(seed).random(41) < 0.5
    low, high = 2 + 0.5 * q, 9 - q
    settle(ds, (1, np.where(swapped, high, low), 0.5, 0), (1, np.where(swapped, low, high), 0.5, 0))
    np.testing.assert_allclose(hydra_effect(ds), 0.5)


def test_neither_rounding_nor_sampling_error_is_a_hydra_effect(pending, settle):
    noise = np.random.default_rng(1).normal(size=41)
    ds = settle(pending({"q": span(0, 1, 41)}), (1, 1 + 1e-10 * noise, 1, 0))
    assert (hydra_effect(ds) == 0).all()
    settle(ds, (1, 1 + 3e-3 * noise, 1, 0)).attractor_kind[:, 0] = AttractorKind.CHAOTIC
    assert hydra_effect(ds).isnull().all()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda ds: hydra_effect(ds), "mortality"),
        (lambda ds: hydra_effect(ds, "s"), "Name the species"),
        (lambda ds: hydra_effect(ds, "s", "X"), "Did you mean 'x'"),
        (lambda ds: hydra_effect(ds, "p"), "not an axis"),
        (lambda ds: hydra_effect(ds, "s", "x", of="cycles"), "equilibria"),
        (lambda ds: long_run_yield(ds, "yeild"), "Did you mean 'yield'"),
        (lambda ds: long_run_yield(xr.Dataset()), "sweep.open"),
        (lambda ds: long_run_yield(ds.isel(member=0)), "every member"),
        (lambda ds: long_run_yield(ds.sel(observable="yield")), "every observable"),
        (lambda ds: long_run_yield(ds.rename(s="size")), "gained the dimension size"),
        (lambda ds: long_run_yield(ds.assign(regime=ds.regime + 0.5)), "averaged"),
        (lambda ds: hydra_effect(ds.isel(s=[0, 1, 0]), "s", "x"), "out of order"),
    ],
)
def test_refusals(pending, ask, message):
    with pytest.raises(sweep.InputError, match=message):
        ask(pending({"s": [1, 2]}))


def test_the_logistic_maximum_sustainable_yield(tmp_path):
    model = {
        "equations": {"x": "x*(2*(1 - x/10) - h)"},
        "parameters": {"h": 0},
        "observables": {"yield": "h*x"},
        "initial": {"x": 3},
    }
    ds = sweep.run({"model": model, "grid": {"h": [0.5, 0.9, 1, 1.1, 1.9, 2.05, 3]}}, out=tmp_path / "s.zarr")
    best = best_safe_yield(ds)
    assert [best.value, best["at"][0], best.margin[0]] == pytest.approx([2 * 10 / 4, 1, 1.05])


@pytest.mark.parametrize("of", ["attractors", "equilibria"])
def test_the_hydra_effect_matches_implicit_differentiation(tmp_path, of):
    a, b, d1, d2, h2 = 5, 1, 0.1, 0.25, np.linspace(-0.9, 0, 181)
    job = {"model": "harvested_holling2", "parameters": {"a": a, "b": b, "d1": d1, "d2": d2}, "grid": {"h2": h2}}
    ds = sweep.run(job, out=tmp_path / "s.zarr")
    slope = hydra_effect(ds, of=of).values
    single = (ds.regime == Regime.STABLE_COEXISTENCE).values
    u, v = ds.attractor_mean.values[single, 0].T
    j11 = u * (v / (1 + u) ** 2 - 1)
    determinant = -j11 * d2 * v + u * b * v / (1 + u) ** 3
    np.testing.assert_allclose(slope[single][1:-1], (v * j11 / determinant)[1:-1], rtol=0.02, atol=0.01)
    assert np.isnan(slope[ds.regime == Regime.PARTIAL]).all()
