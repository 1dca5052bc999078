"""Maps of a store's random paths: the risk of extinction, the yield that a risk allows, and the paths themselves."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize

from sweep.flags import RiskStatus
from sweep.maps import management, phrases, risks
from sweep.maps.chances import other_axes
from sweep.maps.figures import legends
from sweep.maps.figures.bifurcation_curves import draw_curves
from sweep.maps.figures.legends import described, plain
from sweep.maps.figures.painting import Legend, contours, note, paint_values, swatch, tidy_ticks
from sweep.maps.figures.value_maps import mark_best_yield, yield_and_share
from sweep.maps.reruns import random_paths
from sweep.maps.stored_results import Results
from sweep.store.cautions import USUAL_RISK

_GAPS: dict[int, legends.Key] = {
    RiskStatus.PENDING: legends.PENDING,
    RiskStatus.COMPLETE: ("not known", legends.PALE_GREY),
    RiskStatus.UNRESOLVED: legends.UNRESOLVED,
    RiskStatus.FAILED: legends.FAILED,
}
_REDS = ListedColormap(colormaps["YlOrRd"](np.linspace(0, 0.8, 256)))  # black curves would not show on the darkest
_PATHS, _SAMPLES = 6, 1001


def _count(results: Results) -> int:
    """Of the paths behind one risk."""
    return int(results.job["risk"]["paths"] * math.prod(results.ds.sizes[axis] for axis in results.pooled))


def risk(ax: Axes, results: Results, species: str) -> Legend:
    place, grid, paths = results.place_of(species) if species else None, other_axes(results), _count(results)
    found = risks.pooled(
        results, lambda part: {"risk": part["collapse_risk"] if place is None else part["extinction_risk"][..., place]}
    )
    values, label = found["risk"], f"risk of losing {species or 'a species'} by time {results.job['risk']['horizon']:g}"
    legend = paint_values(ax, grid, values, label, (found["status"], _GAPS), norm=Normalize(0, 1), cmap=_REDS)
    low, high = risks.interval(values, paths)
    if len(grid.axes) == 1:
        ax.fill_between(grid[grid.axes[0]], low, high, color=legends.LINES[0], alpha=0.25, linewidth=0)
        legend.append(swatch((f"95 % interval, from {paths:,} paths", legends.LINES[0] + "40")))
    elif np.isfinite(values).any():
        legend += contours(ax, grid, values, {USUAL_RISK: "-"}, "risk", legends.LINES[0])
        legend.append(note(f"{paths:,} paths, so within ±{np.nanmax([high - values, values - low]):.2g} at 95 %"))
    legend += _terms(results, species)
    return legend + (draw_curves(ax, results) if results.has("bifurcations") and results.axes else [])


def _terms(results: Results, species: str) -> Legend:
    """What the risk depends on besides the model, which a caption must otherwise supply."""
    levels = {name: x for name, x in results.job["risk"]["threshold"].items() if species in ("", name)}
    if not levels:
        return [note("with no threshold, nothing counts as lost")]
    at = f"{max(levels.values()):g}" if len(set(levels.values())) == 1 else phrases.place(levels)
    members = results.job["ensemble"]["members"]
    return [note(plain(f"lost at {at}" + f"; from {members:,} starts" * (members > 1), 80))]


def yield_under_risk(ax: Axes, results: Results, subject: str) -> Legend:
    observable, most = yield_and_share(subject, "risk", USUAL_RISK)
    yields, grid = management.path_yields(results, observable, most), other_axes(results)
    label = f"mean {observable} up to time {results.job['risk']['horizon']:g}"
    legend = paint_values(ax, grid, yields["expected"], label, (yields["status"], _GAPS))
    return legend + (
        mark_best_yield(ax, grid, yields, observable, f"risk over {100 * most:g} %", True) if grid.axes else []
    )


def final_mean(ax: Axes, results: Results, species: str) -> Legend:
    place = results.place_of(species)
    found = risks.pooled(results, lambda part: {"mean": part["final_mean"][..., place]})
    label = f"mean {species} at time {results.job['risk']['horizon']:g}"
    return paint_values(ax, other_axes(results), found["mean"], label, (found["status"], _GAPS))


def risk_by_time(ax: Axes, results: Results, _: str) -> Legend:
    """Of the species most at risk."""
    times, legend = results["risk_time"], list[Artist]()
    shares = results["risk_by_time"].reshape(-1, len(times), len(results.species)).mean(axis=0)
    places = [results.place_of(name) for name in results.job["risk"]["threshold"]]
    for colour, k in zip(legends.LINES, sorted(places, key=lambda k: -shares[-1, k]), strict=False):
        legend += ax.plot(times, shares[:, k], color=colour, label=plain(f"loss of {results.species[k]}"))
        ax.fill_between(times, *risks.interval(shares[:, k], _count(results)), color=colour, alpha=0.25, linewidth=0)
    ax.set(xlabel="time", ylabel="risk", xlim=(0, times[-1]), ylim=(0, None))
    tidy_ticks(ax)
    return [
        *legend,
        note("not known" if np.isnan(shares).all() else f"with 95 % intervals, from {_count(results):,} paths"),
    ]


def _fresh_paths(cell: Results) -> tuple[np.ndarray, np.ndarray]:
    times = np.linspace(0, cell.picks.get("time") or cell.job["risk"]["horizon"], _SAMPLES)
    return times, random_paths(cell, times, _PATHS)


def sample_paths(ax: Axes, results: Results, species: str) -> Legend:
    times, paths = results.shared(_fresh_paths)
    first, *others = paths[..., results.place_of(species)]
    ax.plot(times, np.transpose(others), color=legends.GREY, linewidth=0.6)
    ax.plot(times, first, color=legends.BLACK, linewidth=0.8)
    ax.set(xlabel="time", ylabel=plain(described(results, species), 26, 3))
    ax.margins(x=0)
    tidy_ticks(ax)
    legend: Legend = [note(f"{_PATHS} paths, one in black")]
    if level := results.job["risk"]["threshold"].get(species):
        legend.append(ax.axhline(level, color=legends.ROSE, linewidth=0.8, linestyle="--", label="threshold"))
    return legend
