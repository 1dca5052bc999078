"""Evidence, rates, heteroclinic cycles and counters, on Datasets that are filled in here."""

import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.colors import to_rgb

import sweep
from sweep.flags import AttractorKind, EquilibriumKind, Evidence, Regime
from sweep.maps import best_safe_yield, cell_measures, hydra_effect, long_run_yield, plot
from sweep.maps.cell_measures import Stability
from sweep.maps.figures import legends
from sweep.maps.figures.inspection import inspect_cell
from sweep.maps.figures.named_maps import MAPS
from sweep.maps.stored_equations import Equations
from sweep.maps.stored_results import SEARCH, Results

pytestmark = pytest.mark.filterwarnings("error")
nan, inf = np.nan, np.inf
HETEROCLINIC = legends.HETEROCLINIC[0]


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def labels(figure):
    return {text.get_text().replace("\n", " ") for legend in figure.legends for text in legend.get_texts()}


def heights(ds, name):
    return plot(ds, name).axes[0].lines[0].get_ydata()


@pytest.fixture
def judged(pending, settle):
    """Along p: coexistence; that or the loss of y; two ways to lose y; and two ways to coexist."""
    ds = settle(
        pending({"p": [1, 2, 3, 4]}), (1, [1, 1, 0, 1], [1, 0.5, 0.5, 0.5], 1), ([nan, 2, 2, 2], [0, 0, 0, 2], 0.5, 1)
    )
    ds.return_rate.values[:, :2] = [[inf, nan], [3, 0.1], [2, -0.5], [1, nan]]
    ds.invasion_rate.values[:, :2, 1] = [[nan, nan], [nan, -inf], [-2, 0.25], [nan, nan]]
    ds.attractor_evidence.values[:, :2] = [[1, 0], [1, 1], [1, 2], [2, 2]]
    return ds


def test_the_return_rate_is_the_slowest_of_the_attractors_with_most_species(judged):
    np.testing.assert_array_equal(heights(judged, "return_rate"), [nan, 3, -0.5, nan])
    assert labels(plot(judged, "return_rate")) == {
        "superstable: infinitely fast return",
        "not known",
        "(of several attractors, the slowest of those with most species)",
    }


def test_the_invasion_rate_is_the_greatest_where_the_species_is_absent(judged):
    np.testing.assert_array_equal(heights(judged, "invasion_rate:y"), [nan, nan, 0.25, nan])
    assert labels(plot(judged, "invasion_rate:y")) == {
        "the species persists",
        "infinitely fast decline",
        "(of several attractors, the greatest rate)",
    }


def test_invasion_is_red_and_exclusion_blue(pending, settle):
    ds = settle(pending({"p": [1, 2], "q": [1, 2]}), (1, 0, 1, 0))
    ds.invasion_rate.values[..., 0, 1] = [[-inf, -4], [0, 0.5]]
    blue, pale, red = plot(ds, "invasion_rate:y").axes[0].images[-1].to_rgba(np.array([-4, 0, 0.5]))
    assert blue[2] > 2 * blue[0] and red[0] > 2 * red[2] and pale == pytest.approx((1, 1, 0.75, 1), abs=0.02)


def test_the_evidence_map_tells_verified_from_observed(judged):
    pixels = plot(judged, "evidence").axes[0].images[0].get_array()[0, :, :3] / 255
    expected = legends.SKY, legends.SKY, legends.SAND, legends.ORANGE
    np.testing.assert_allclose(pixels, [to_rgb(colour) for colour in expected])


def test_a_report_gives_the_evidence_and_both_rates(judged):
    first, second = inspect_cell(judged, {"p": 3}).split("Attractor ")[1:]
    assert "return rate 2\n  invasion rate of y -2\n  verified" in first
    assert "return rate -0.5\n  invasion rate of y 0.25 (it would grow if introduced)\n  observed" in second
    assert "return rate inf (superstable)" in inspect_cell(judged, {"p": 1})


def test_an_older_store_says_how_to_get_what_it_lacks(judged):
    old = judged.drop_vars(["attractor_evidence", "return_rate", "invasion_rate"]).assign_attrs(format_version=1)
    for name in "evidence", "invasion_rate", "return_rate:attractors":
        with pytest.raises(sweep.InputError, match=r"earlier version.*Run the job again, with --overwrite"):
            plot(old, name)
    assert plot(old, "return_rate").axes[0].get_ylabel() == plot(judged, "return_rate:equilibria").axes[0].get_ylabel()
    assert "return rate" not in inspect_cell(old, {"p": 3})


@pytest.fixture
def looping(pending, settle):
    """The yield rises along p, and the last two cells hold heteroclinic cycles."""
    ds = settle(pending({"p": [1, 2, 3, 4]}), (1, 1, 1, [1, 2, nan, nan]))
    ds.regime[2:], ds.attractor_kind[2:, 0] = Regime.APERIODIC_COEXISTENCE, AttractorKind.HETEROCLINIC
    ds.attractor_min[2:, 0], ds.attractor_log10_min[2:, 0], ds.attractor_mean[2:, 0] = 0, -inf, nan
    return ds


def test_a_heteroclinic_cycle_never_passes_for_coexistence(looping):
    assert labels(plot(looping, "regime")) == {"stable coexistence", HETEROCLINIC}
    for name in "persistence", "least_density", "mean:x", "yield", "return_rate":
        assert HETEROCLINIC in labels(plot(looping, name)), name
    assert "heteroclinic cycle" in labels(plot(looping, "attractors")) & labels(plot(looping, "basins"))
    assert "range of the heteroclinic cycle" in labels(plot(looping, "bifurcation:x"))
    assert long_run_yield(looping).safe.values.tolist() == [True, True, False, False]
    best = best_safe_yield(looping)
    assert (best.value, best.margin[0], best.undecided) == (2, 1, 0)
    report = inspect_cell(looping, {"p": 3})
    assert "a real population would lose species" in report and "x from 0 to 1\n" in report and "nan" not in report


@pytest.fixture(params=[0, 1], ids=["counter absent", "counter persists"])
def fished(pending, request):
    """A logistic stock x, fished out from p = 1 on, and before it the cumulative catch, which is called yield."""
    model = {"equations": {"yield": "p*x", "x": "x*(1 - x - p)"}, "initial": {"yield": 0, "x": 1}}
    p = np.array([0.2, 0.4, 0.6, 1.5])
    ds = pending({"p": p}, model | {"parameters": {"p": 0}, "observables": {}, "mortality": {"p": "x"}})
    stock = np.maximum(1 - p, 0)
    ds.regime[:] = np.where(stock, Regime.STABLE_COEXISTENCE, Regime.EXTINCTION)
    ds.outcome[:], ds.basin_fraction[:, 0], ds.attractor_kind[:, 0] = 0, 1, AttractorKind.EQUILIBRIUM
    ds.attractor_evidence[:, 0], ds.observable_mean[:, 0, 0] = Evidence.VERIFIED, p * stock
    ds.attractor_persists[:, 0, 0], ds.attractor_persists[:, 0, 1] = request.param, stock > 0
    for name in "attractor_min", "attractor_mean", "attractor_max":
        ds[name][:, 0, 0], ds[name][:, 0, 1] = np.where(stock, inf, 1.5 * np.log(3)), stock
    ds.equilibrium_search[:], ds.equilibrium_kind[:, 0] = SEARCH["complete"], EquilibriumKind.STABLE_NODE
    ds.equilibria[:, 0, 0], ds.equilibria[:, 0, 1] = np.where(stock, inf, nan), stock
    ds.eigenvalue_real[:, 0, 0], ds.eigenvalue_imag[:, 0, 0] = -abs(1 - p), 0
    return ds


def test_a_counter_is_neither_kept_nor_lost(fished):
    assert cell_measures.stability(Results(fished)).tolist() == [Stability.STABLE_NODE] * 3 + [Stability.NO_COEXISTENCE]
    assert labels(plot(fished, "attractors")) == {"equilibrium", "extinction", "(from a single start)"}
    np.testing.assert_allclose(hydra_effect(fished)[[0, 1, 3]], [-1, -1, nan])
    np.testing.assert_allclose(heights(fished, "bifurcation:x")[:3], [0.8, 0.6, 0.4])
    np.testing.assert_allclose(heights(fished, "bifurcation:yield"), [1.5 * np.log(3)])
    assert legends.UNBOUNDED_COUNTER[0] in labels(plot(fished, "mean:yield"))


def test_a_counters_rate_is_the_yield_only_when_named(fished):
    with pytest.raises(sweep.InputError, match="yield_rate"):
        long_run_yield(fished)
    best = best_safe_yield(fished, "yield_rate")
    assert (float(best.value), float(best["at"][0])) == pytest.approx((0.24, 0.4))


def test_every_map_and_report_copes_with_a_counter(fished):
    need_more = {"turing", "curves", "space_time", "profile", "extinction_time", "state", "series", "paths"}
    for name in {name for name, each in MAPS.items() if not each.pooling} - need_more:
        assert plot(fished, name, at={"p": 0.4} if MAPS[name].axes[1] == 0 else None).axes[0].has_data(), name
    x, rate = plot(fished, "phase", at={"p": 0.4}).axes[0].lines[1].get_xydata().T
    np.testing.assert_allclose(rate, x * (0.6 - x), atol=1e-15)
    growing, stopped = (inspect_cell(fished, {"p": p}) for p in (0.4, 1.5))
    assert "  x = 0.6\n  yield is a counter, and grows without bound\n  mean yield_rate 0.24" in growing
    assert growing.endswith("stable node at x = 0.6\n    eigenvalues -0.6")
    assert "yield = 1.6479184, x = 0" in stopped and "Equilibria: 1" in stopped


def test_leaving_a_held_total_is_no_instability(pending):
    """Off the simplex this replicator's sum runs away. On it, at x = 1, only the critical root p is left."""
    mean = "(x*(-1) + y*(p - 1))"
    model = {"equations": {"x": f"x*(-1 - {mean})", "y": f"y*(p - 1 - {mean})"}, "initial": {"x": 0.5, "y": 0.5}}
    results = Results(pending({"p": [-0.5, 0.5]}, model | {"parameters": {"p": 0}, "mortality": {}}))
    assert not Equations(results, {"p": np.zeros(1)}).unstable_anyway(np.array([[1.0, 0.0]]), np.ones(1))[0]


def test_more_steps_are_advised_only_where_they_ran_out(pending, settle):
    ds = settle(pending({"p": [1, 2]}), (1, 1, 1, 0))
    ds.regime[:], ds.solver_steps[:] = Regime.UNRESOLVED, [999_999, 1_000_000]
    assert ["max_steps" in inspect_cell(ds, {"p": p}) for p in (1, 2)] == [False, True]
