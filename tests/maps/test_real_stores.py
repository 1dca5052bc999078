"""Maps and reports of stores that the engine made, held against closed forms and published values."""

import re
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import sweep
from sweep.execution.figure_process import Draughtsman
from sweep.maps import cell_measures, hydra_effect, save
from sweep.maps.cell_measures import Stability
from sweep.maps.figures.inspection import _integrated, inspect_cell
from sweep.maps.figures.named_maps import MAPS, panels
from sweep.maps.stored_results import Results

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return lambda **job: sweep.run(job, out=tmp_path_factory.mktemp("maps") / "s.zarr").compute()


@pytest.fixture(scope="module")
def harvest(run):
    grid = {"h1": [-31, -29.9, -22, -13, -9, -5], "h2": [-6, -1]}
    return run(model="harvested_holling2", grid=grid, output={"times": [0, 0.5, 1]})


def drawn(ds, name, **at):
    ax = Figure().subplots()
    sweep.plot(ds, name, ax=ax, at=at)
    return ax


def labels(ax):
    return {text.get_text() for text in ax.get_legend().get_texts()}


def lines(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label() == label]


NEED_MORE = {"turing", "space_time", "profile", "extinction_time", "chance", "sensitivity", "scatter"}
NEED_MORE |= {name for name, each in MAPS.items() if each.needs == ("risk",)}  # drawn in test_risk_jobs.py


@pytest.mark.parametrize("name", sorted(MAPS.keys() - NEED_MORE))
def test_every_map_draws_with_every_number_of_axes(harvest, name):
    for at in [{}, {"h2": -6}, {"h1": -9, "h2": -6}][: 3 - MAPS[name].axes[0]]:
        ax = drawn(harvest, name, **at)
        assert ax.has_data() and ax.get_title().startswith(MAPS[name].title)


def test_a_default_figure_shows_attractors_where_nearly_all_life_is_multistable(run, harvest):
    quota = run(model="constant_harvest", grid={"h0": [0.02, 0.05, 2], "c": [1.3, 1.6, 3]})
    assert [panels(Results(ds), None, None)[0].map for ds in (quota, harvest)] == [MAPS["attractors"], MAPS["regime"]]


def test_a_map_from_one_start_says_so(run, harvest):
    alone = run(model="harvested_holling2", grid={"h1": [-9, -5], "h2": [-6, -1]}, initial={"u": 1, "v": 1})
    for name in "regime", "attractors":
        assert labels(drawn(alone, name)) - labels(drawn(harvest, name)) == {"(from a single start)"}


def test_a_store_of_curves_alone_draws_them(run):
    model = {"equations": {"x": "x*(r*(1 + sin(t)) - h - x)"}, "parameters": {"r": 1, "h": 0}}
    grid = {"r": [0.5, 1, 2], "h": [0.1, 1.2, 3]}
    ds = run(model=model, grid=grid, initial={"x": 1}, output={"compute": ["bifurcations"]})
    (curve,) = (line.get_xydata() for line in drawn(ds, None).lines)
    assert np.nanmax(np.abs(curve[:, 0] - curve[:, 1])) < 1e-6  # it invades where r > h


def test_the_classes_of_the_known_cells(harvest):
    classes = cell_measures.stability(Results(harvest))
    assert classes[:2, 0].tolist() == [Stability.NO_COEXISTENCE, Stability.PARTIAL]
    assert classes[2:, 0].tolist() == [
        Stability.STABLE_FOCUS,
        Stability.UNSTABLE,
        *[Stability.STABLE_AMONG_UNSTABLE] * 2,
    ]
    assert classes[5, 1] == Stability.SEVERAL_STABLE
    expected = {"extinction", "equilibrium without v", "cycle", "equilibrium, or cycle", "2 equilibria"}
    assert expected < labels(drawn(harvest, "attractors"))
    np.testing.assert_allclose(
        cell_measures.period(Results(harvest))[2:5, 0], [np.nan, 0.73580857, 0.91352318], rtol=1e-6
    )
    # The origin's eigenvalues are a + h1 and h2 - d1.
    assert cell_measures.equilibrium_return_rate(Results(harvest))[0, 0] == pytest.approx(1)


def test_a_bifurcation_diagram_changes_style_at_its_points(run):
    ds = run(model="harvested_holling2", parameters={"h2": -6}, grid={"h1": np.linspace(-25, -1, 49)})
    ax = drawn(ds, "bifurcation:u")
    spans = sorted((piece[0, 0], piece[-1, 0]) for piece in lines(ax, "stable equilibrium"))
    np.testing.assert_allclose(spans, [(-25, -15.803772), (-10.585057, -1)], rtol=1e-6)
    ends = [piece[-1, 0] for piece in lines(ax, "unstable equilibrium")]
    np.testing.assert_allclose(sorted(ends), [-4.6145598, -4.6145598, -1, -1], rtol=1e-6)
    assert {"range of the cycle", "fold", "Hopf, supercritical"} < labels(ax)


@pytest.mark.parametrize("species", ["u", "v"])
def test_branches_are_whole_on_a_coarse_grid(run, species):
    ds = run(model="harvested_holling2", parameters={"h2": -6}, grid={"h1": np.linspace(-33, 0, 34)})
    ax = drawn(ds, f"bifurcation:{species}")
    (band,) = (path.vertices[:, 0] for area in ax.collections for path in area.get_paths())
    np.testing.assert_allclose([band.min(), band.max()], [-15.803772, -8.258023], rtol=1e-6)  # Hopf to homoclinic
    spans = sorted((piece[0, 0], piece[-1, 0]) for piece in lines(ax, "stable equilibrium"))
    np.testing.assert_allclose(spans[1], (-29.74477, -15.803772), rtol=1e-6)
    assert [text.get_text() for text in sweep.plot(ds).legends[0].get_texts()].count("fold") == 1
    pyplot.close()


def test_a_closed_epidemic_shows_where_it_rests(run):
    equations = {"S": "0.05*R - b*S*I", "I": "b*S*I - 0.5*I", "R": "0.5*I - 0.05*R"}
    model = {"equations": equations, "parameters": {"b": 1}, "initial": {"S": 0.99, "I": 0.01, "R": 0}}
    ds = run(model=model, grid={"b": [0.1, 0.3, 0.7, 1, 1.5, 2]})
    b, susceptible = np.concatenate(lines(drawn(ds, "bifurcation:S"), "stable equilibrium")).T
    assert set(b.round(9)) == {*ds.b.values, 0.5}  # with the threshold
    np.testing.assert_allclose(susceptible, np.minimum(1, 0.5 / b), rtol=1e-9)
    for b in 0.3, 1:
        assert not re.search(r"-0\b(?!\.)|e-1\d", inspect_cell(ds, {"b": b}).partition("Equilibria")[2])
        path = _integrated(Results(ds).select({"b": b}, 0)).trajectory[0, :, 0]
        assert path.time[-1] < 1e5 and path[-1] == pytest.approx(min(1, 0.5 / b), rel=1e-2)


def test_a_lone_species_with_a_delay_is_drawn_against_its_past(run):
    model = {"equations": {"x": "x*(1 - x(t - tau))"}, "parameters": {"tau": 2}, "initial": {"x": 0.5}}
    ds = run(model=model, grid={"tau": [0, 2]}, output={"times": np.linspace(0, 4, 41)})
    ax = drawn(ds, "phase", tau=2)
    past, present = lines(ax, "member 0")[0].T
    first = 0.5 * np.exp(np.linspace(0, 2, 21) / 2)  # while the past is the constant start
    np.testing.assert_allclose([past[:21], present[:21], past[20:]], [0.5 + 0 * first, first, first], rtol=1e-6)
    np.testing.assert_allclose(lines(ax, "x nullcline")[0][:, 0], 1)
    assert lines(ax, "unstable equilibrium")[0].tolist() == [[1, 1], [0, 0]]
    assert drawn(ds, "phase", tau=0).get_ylabel() == "rate of change of x"


def faint_and_bold(ax):
    curves = [[line.get_xydata() for line in ax.lines if bool(line.get_alpha()) == faint] for faint in (True, False)]
    return [points[np.isfinite(points).all(1)] for points in map(np.concatenate, curves)]


def test_competitors_show_who_wins_and_which_curves_matter(run):
    """The origin is stable while both are negative."""
    equations = {"x": "x*(p - x - 0.5*y)", "y": "y*(q - y - 0.5*x)"}
    model = {"equations": equations, "parameters": {"p": 1, "q": 1}, "initial": {"x": 1, "y": 1}}
    ds = run(model=model, grid={"p": np.linspace(-1, 2.1, 12), "q": np.linspace(-1.1, 2, 12)})
    figure = sweep.plot(ds)
    pyplot.close()
    assert {"equilibrium without x", "equilibrium without y"} < {
        text.get_text() for text in figure.legends[0].get_texts()
    }
    faint, bold = faint_and_bold(figure.axes[0])
    assert (abs(faint).min(1) < 1e-8).all() and faint.max(1).min() > -0.1 and faint.max(0).min() > 1.9
    assert bold[abs(bold).min(1) < 1e-8].max() < 0.1


def test_a_branch_never_ends_on_its_competitors_point(run):
    """In a chemostat, x alone is S + x = 1.638 and y alone is S + y = 1.638. They change places at D = 6/7."""
    growth = {"f": "S/(0.1 + S)", "g": "2*S/(0.8 + S)"}
    equations = {"S": "D*(1.638 - S) - f*x - g*y", "x": "x*(f - D)", "y": "y*(g - D)"}
    model = {"equations": equations, "definitions": growth, "parameters": {"D": 1}, "initial": dict.fromkeys("Sxy", 1)}
    ds = run(model=model, grid={"D": [0.6, 0.72, 0.83, 0.94, 1.05, 1.16]})
    for species in "xy":
        for piece in lines(drawn(ds, f"bifurcation:{species}"), "unstable equilibrium"):
            D, density = piece[piece[:, 1] > 0].T
            np.testing.assert_allclose(density, 1.638 - (0.1 * D / (1 - D) if species == "x" else 0.8 * D / (2 - D)))
            assert species == "x" or (piece[:, 1] > 0).all() or not piece[:, 1].any()


def test_hopf_curves_of_an_unstable_origin_are_faint(run):
    model = {"equations": {"N": "P*N(t - tau)*exp(-N(t - tau)) - 0.175*N"}, "parameters": {"P": 1, "tau": 1}}
    grid = {"P": np.linspace(0.1, 12, 6), "tau": np.linspace(1, 14, 6)}
    ds = run(model=model, grid=grid, initial={"N": 1}, output={"compute": ["bifurcations"]})
    faint, bold = faint_and_bold(drawn(ds, "stability"))
    P, tau = bold[bold[:, 0] > 0.176].T
    slope = 0.175 * (1 - np.log(P / 0.175))  # Hayes's boundary for Nicholson's blowflies
    np.testing.assert_allclose(tau, np.arccos(0.175 / slope) / np.sqrt(slope**2 - 0.175**2), rtol=1e-6)
    assert len(faint) and len(P)


def test_a_later_crossing_of_delayed_roots_is_faint_on_a_map_and_on_a_slice(run):
    """One axis has the name of the variable that says so."""
    delay = "bifurcation_of_attractor"
    model = {"equations": {"x": f"p*x(t - {delay})*exp(-x(t - {delay})) - 0.175*x"}, "parameters": {"p": 6, delay: 3}}
    ds = run(model=model, grid={"p": np.linspace(6, 10, 5), delay: np.linspace(3, 20, 6)}, initial={"x": 2})
    faint, bold = faint_and_bold(drawn(ds, "regime"))
    assert bold[:, 1].max() < 5 and faint[:, 1].min() > 16
    assert [curve.of_attractor.all() for curve in sweep.maps.curves(ds)] == [True, False]
    marks = [line for line in drawn(ds.sel(p=10), "bifurcation").lines if line.get_marker() == "o"]
    assert [bool(mark.get_alpha()) for mark in marks] == [False, True]
    np.testing.assert_allclose([mark.get_xdata()[0] for mark in marks], [3.78479, 16.2657], rtol=1e-5)


def test_a_store_that_does_not_say_which_curves_matter_is_judged_from_its_equations(run):
    model = {"equations": {"x": "x*(a - x - y/2)", "y": "y*(b - y - x/2)"}, "parameters": {"a": 1, "b": 1}}
    ds = run(model=model, grid={"a": np.linspace(-1, 2, 5), "b": np.linspace(-1, 2, 5)}, initial={"x": 1, "y": 1})
    faint, _ = faint_and_bold(drawn(ds.drop_vars("bifurcation_of_attractor"), "regime"))
    assert (abs(faint).min(1) < 1e-8).all() and faint.max(1).min() > -0.1 and faint.max(0).min() > 1.9


def test_basins_of_two_equilibria_are_told_apart(run):
    parameters = {"a1": 8, "a2": 2, "alpha11": 1, "alpha12": 1, "alpha21": 24, "alpha22": 1, "k": 1}
    grid = {"N1": np.linspace(0.5, 5, 9), "N2": np.linspace(5, 30, 8)}
    ax = drawn(run(model="generalist_predator", parameters=parameters, grid=grid), None)
    assert labels(ax) == {"equilibrium at (1, 14)", "equilibrium at (3, 20)", "stable equilibrium", "saddle"}


def test_nullclines_are_where_the_rates_vanish(harvest):
    ax = drawn(harvest, "phase", h1=-9, h2=-6)
    u, v = np.concatenate(lines(ax, "u nullcline")).T
    np.testing.assert_allclose(v, (1 + u) * (21 - u), atol=0.05)
    u, v = np.concatenate(lines(ax, "v nullcline")).T
    np.testing.assert_allclose(v, (30 * u / (1 + u) - 6.1) / 0.2, atol=0.2)


def test_a_pole_is_not_a_nullcline(run):
    model = {"equations": {"x": "(x - 1)/(x - 2.01)", "y": "1 - y"}, "initial": {"x": 3, "y": 2}}
    ax = drawn(run(model=model, output={"compute": ["trajectories"], "times": [0, 0.1]}), "phase")
    np.testing.assert_allclose(np.concatenate(lines(ax, "x nullcline"))[:, 0], 1, atol=1e-3)


@pytest.mark.parametrize(
    ("output", "title"),
    [({"compute": ["equilibria"]}, "Stability of coexistence"), ({"compute": ["trajectories"], "times": [1]}, "State")],
)
def test_stores_without_attractors(run, tmp_path, output, title):
    ds = run(model="harvested_holling2", grid={"h1": [-22, -13], "h2": [-6, -1]}, output=output)
    assert drawn(ds, None).get_title().splitlines()[0] == title
    assert save(ds, tmp_path / "a.png", at={"h2": -6}).exists()
    assert "Cell: h1 = -13, h2 = -6" in inspect_cell(ds, {"h1": -13, "h2": -6}, tmp_path / "b.png")


def test_the_report_of_a_bistable_cell(harvest, tmp_path):
    report = inspect_cell(harvest, {"h1": -9.2, "h2": -6}, tmp_path / "cell.png")
    assert report.startswith("Cell: h1 = -9, h2 = -6 (the nearest on the grid)")
    assert "Regime: multistable" in report and "u = 13.447127" in report and "Equilibria: 5" in report
    assert float(re.search(r"period (\S+)", report)[1]) == pytest.approx(0.91352318, rel=1e-6)
    assert (tmp_path / "cell.png").stat().st_size > 10_000
    with pytest.raises(sweep.InputError, match="needs a value of h2"):
        inspect_cell(harvest, {"h1": -9})


def test_inspection_shows_every_attractor_and_repeats_the_stored_samples(harvest):
    cell = Results(harvest).select({"h1": -9, "h2": -6}, 0)
    late = _integrated(cell).trajectory.values[:, -2000:, 0].max(-1)
    for peak in cell["attractor_max"][:2, 0]:
        assert np.abs(late / peak - 1).min() < 0.01
    again = _integrated(Results(harvest).select({"h1": -9, "h2": -6, "member": 3, "time": 1}, 0))
    np.testing.assert_allclose(again.trajectory[0, -1], cell["trajectory"][3, -1], rtol=1e-6)


def test_a_collapse_is_reported_with_its_time(run, tmp_path):
    ds = run(model="constant_harvest", parameters={"h0": 0.066}, grid={"u": [0.05, 1.1]}, initial={"v": 1})
    assert "at time 1.008553" in inspect_cell(ds, {"u": 0.05}, tmp_path / "cell.png")
    assert drawn(ds, "extinction_time").lines[0].get_ydata()[0] == pytest.approx(1.0085531, rel=1e-6)


def test_a_turing_pattern_and_its_hydra_effect(run, tmp_path):
    initial = {"R": "equilibrium*(1 + 0.01*cos(3*pi*position/length))", "C": "equilibrium"}
    job = {"model": "diffusive_holling", "space": {"length": 30, "cells": 100}, "initial": initial}
    ds = run(**job, grid={"m": [0.15, 0.179, 0.18, 0.181, 0.35]})
    assert hydra_effect(ds, of="equilibria")[2] == pytest.approx(2.3529412, rel=1e-4)
    assert hydra_effect(ds.isel(m=[0, 2]))[0] == pytest.approx((1.6290483 - 1.5914961) / 0.03, rel=1e-4)
    assert {"Turing mode 3", "stable focus"} < labels(drawn(ds, "turing"))
    report = inspect_cell(ds, {"m": 0.18}, tmp_path / "cell.png")
    assert "stationary pattern" in report and "mode 3, with growth rate 0.0410989" in report


def test_missing_samples_and_nonhyperbolic_states_are_called_what_they_are(run):
    model = {"equations": {"x": "p*x^2"}, "parameters": {"p": 0}, "initial": {"x": 1}}
    ds = run(model=model, grid={"p": [-1, -0.5, 1]}, output={"times": [2]})
    assert labels(drawn(ds, "state")) == {"unbounded growth"}
    np.testing.assert_allclose(drawn(ds, "state").lines[0].get_ydata(), [1 / 3, 1 / 2, np.nan], rtol=1e-7)
    assert labels(drawn(ds, "bifurcation")) == {"nonhyperbolic equilibrium"}


SAMPLED = {"compute": ["trajectories"], "times": [0, 0.5, 1]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        {"grid": {"h1": [-31, -22, -13, -5], "h2": [-6, -1]}},
        {"grid": {"h1": [-22, -13, -5], "h2": [-6, -1], "d1": [0.1, 0.2, 0.3]}},
        {"grid": {"h1": [-22, -13, -9, -5], "h2": [-6]}},
        {"grid": {"u": [1, 5, 20], "v": [1, 50]}},
        {"grid": {"h1": [-13]}},
        {"grid": {"h1": [-13]}, "output": SAMPLED},
        {"grid": {"h1": [-13, -5], "h2": [-6, -1]}, "output": SAMPLED},
        {"grid": {"h1": [-13, -5], "h2": [-6, -1]}, "output": {"compute": ["equilibria"]}},
    ],
)
def test_a_runs_own_figure_is_the_one_that_save_gives(job, tmp_path):
    with closing(Draughtsman()) as draughtsman:
        ds = sweep.run({"model": "harvested_holling2", **job}, out=tmp_path / "s.zarr")
        draughtsman.begin(str(tmp_path / "s.zarr"), tmp_path / "own.png")
        assert draughtsman.finish() is None
    assert (tmp_path / "own.png").read_bytes() == save(ds, tmp_path / "usual.png").read_bytes()


def test_the_command_leaves_the_libraries_for_drawing_to_the_figures_process(small_job, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "sweep", "run", small_job, "--out", tmp_path / "s.zarr"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "sweep.maps.unexplained_edges" in imported
    assert not imported & {"xarray", "pandas", "matplotlib", "dask.array"}
    assert (tmp_path / "s.png").exists()
