"""Maps that give each cell a number."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize, TwoSlopeNorm

from sweep.errors import InputError
from sweep.flags import AttractorKind, Outcome
from sweep.maps import cell_measures, management, phrases
from sweep.maps.chances import Fields, other_axes
from sweep.maps.figures import legends
from sweep.maps.figures.legends import described, plain
from sweep.maps.figures.missing_values import cell_gaps, pooled_gaps, sample_gaps, with_reason
from sweep.maps.figures.painting import Gaps, Legend, hatch, natural_norm, note, paint_values
from sweep.maps.stored_results import Results, greatest
from sweep.messages import shown
from sweep.readers.tables import as_number

_SUPERSTABLE = "superstable: infinitely fast return", legends.GREEN


def _about_zero(values: np.ndarray, scheme: str = "RdYlBu_r") -> dict[str, Any]:
    """By default blue below zero and red above. Each side has its own scale, which extreme cells do not set."""
    values = values[np.isfinite(values)]
    colours, sides = colormaps[scheme], (-values[values < 0], values[values > 0])
    below, above = (np.quantile(side, 0.98) if side.size else 0 for side in sides)
    widest = max(below, above) or 1
    blue, red = (side.max(initial=0) > 1e-6 * widest for side in sides)
    if blue == red:  # a side that holds little more than rounding must stay pale
        return {"norm": TwoSlopeNorm(0, -max(below, 1e-3 * widest), max(above, 1e-3 * widest)), "cmap": colours}
    half = ListedColormap(colours(np.linspace(0, 0.5, 128) + 0.5 * red))
    ends = (-below, sides[1].max(initial=0)) if blue else (-sides[0].max(initial=0), above)
    return {"norm": Normalize(*ends), "cmap": half}


def persistence(ax: Axes, results: Results, species: str) -> Legend:
    values = results["survival"][..., results.place_of(species)] if species else results["persistence"]
    label = f"share of starts that keep {species or 'every species'}"
    legend = paint_values(ax, results, values, label, cell_gaps(results, "not known"), norm=Normalize(0, 1))
    return legend + hatch(ax, results, results.heteroclinic, plain(legends.HETEROCLINIC[0], 30, 3), "xxx", legends.ROSE)


def least_density(ax: Axes, results: Results, species: str) -> Legend:
    place = results.place_of(species) if species else None
    subject = species or "any species"
    if results.signed[~results.counters].any() if place is None else results.signed[place]:
        variable, label = "attractor_min", f"least value of {subject}"
    else:
        variable, label = "attractor_log10_min", f"log₁₀ of the least density of {subject}"
    values = cell_measures.least_value(results, variable, place)
    norm = natural_norm(values)
    if variable == "attractor_log10_min":  # one deep cycle would leave a single colour for all the rest
        norm.vmin = max(norm.vmin, norm.vmax - 20)  # type: ignore[operator, type-var]
    gaps = cell_gaps(results, f"{species} dies out" if species else "no coexistence")
    return paint_values(
        ax, results, values, label, with_reason(gaps, values == np.inf, legends.UNBOUNDED_COUNTER), norm=norm
    )


def mean(ax: Axes, results: Results, name: str) -> Legend:
    values = cell_measures.long_run_mean(results, name)
    gaps = with_reason(
        cell_gaps(results, "not known"), np.isinf(values) & (name in results.species), legends.UNBOUNDED_COUNTER
    )
    return paint_values(ax, results, values, described(results, name, "mean {}"), gaps)


def period(ax: Axes, results: Results, _: str) -> Legend:
    values = cell_measures.period(results)
    # A period grows without bound towards a homoclinic loop, so the last few cells must not set the scale.
    finite = np.sort(values[np.isfinite(values)])
    norm = natural_norm(finite[: len(finite) - len(finite) // 200], log=True)
    return paint_values(ax, results, values, "period", cell_gaps(results, "no cycle"), norm=norm)


def amplitude(ax: Axes, results: Results, species: str) -> Legend:
    values = cell_measures.amplitude(results, results.place_of(species))
    gaps = with_reason(cell_gaps(results, "equilibria only"), np.isinf(values), legends.UNBOUNDED_COUNTER)
    return paint_values(ax, results, values, f"range of {species}, trough to peak", gaps)


def lyapunov(ax: Axes, results: Results, _: str) -> Legend:
    exponents = results["lyapunov"]
    # On a torus the exponent is zero, and the error of its estimate must not be drawn as chaos.
    exponents = np.where(results["attractor_kind"] == AttractorKind.QUASIPERIODIC, 0 * exponents, exponents)
    values = greatest(exponents, results.attractors)
    gaps = cell_gaps(results, "exponent not computed", colour=legends.GREY)
    return paint_values(ax, results, values, "largest Lyapunov exponent", gaps, **_about_zero(values))


def return_rate(ax: Axes, results: Results, source: str) -> Legend:
    """Of the attractors; or of the equilibria, if those are asked for or are all that the store has rates for."""
    if source not in ("", "attractors", "equilibria"):
        raise InputError(f"there is no return rate of {shown(source)}. Write return_rate:attractors or :equilibria.")
    source = source or (
        "equilibria" if results.has("equilibria") and not results.holds("return_rate") else "attractors"
    )
    results.require(f"the map return_rate:{source}", source)
    if source == "equilibria":
        values, gaps = (
            cell_measures.equilibrium_return_rate(results),
            cell_gaps(results, "no stable equilibrium", source),
        )
        return paint_values(ax, results, values, "rate of return to equilibrium", gaps)
    values = cell_measures.return_rate(results)
    gaps = with_reason(cell_gaps(results, "not known", colour=legends.GREY), values == np.inf, _SUPERSTABLE)
    colours = _about_zero(values, "RdYlBu") if (values < 0).any() else {}  # chaos is red, as on the map of exponents
    legend = paint_values(ax, results, values, "rate of return to the attractor", gaps, **colours)
    return legend + _of_several(results.attractors, "the slowest of those with most species")


def invasion_rate(ax: Axes, results: Results, species: str) -> Legend:
    place = results.place_of(species)
    if results.counters[place]:
        raise InputError(
            f"{shown(species)} is a counter, and cannot invade. Choose a species that some equation reads."
        )
    values, lacking = cell_measures.invasion_rate(results, place), cell_measures.lacking(results, place)
    gaps = cell_gaps(results, "not known", colour=legends.GREY)
    gaps = with_reason(gaps, ~lacking.any(-1) & ~results.heteroclinic, ("the species persists", legends.PALE_GREY))
    gaps = with_reason(gaps, values == -np.inf, ("infinitely fast decline", legends.PURPLE))
    gaps = with_reason(gaps, values == np.inf, ("infinitely fast growth", legends.GREEN))
    legend = paint_values(ax, results, values, f"growth rate of {species} when rare", gaps, **_about_zero(values))
    return legend + _of_several(lacking, "the greatest rate")


def _of_several(slots: np.ndarray, rule: str) -> Legend:
    return [note(f"of several attractors, {rule}")] if (slots.sum(-1) > 1).any() else []


def extinction_time(ax: Axes, results: Results, species: str) -> Legend:
    if "extinction_time" not in results.ds:
        raise InputError(
            "this store has no extinction times, since no species can reach zero in a finite time. "
            "Run the job with solver.extinction_threshold."
        )
    times = results["extinction_time"][..., results.member, :]
    values = times[..., results.place_of(species)] if species else np.fmin.reduce(times, -1)
    if results.has("attractors"):
        outcome = results["outcome"][..., results.member]
        codes = np.where(outcome == Outcome.UNLISTED, 0, np.minimum(outcome, 0))
        gaps: Gaps = codes, {0: ("no extinction in finite time", legends.PALE_GREY), **legends.OUTCOMES}
    else:
        gaps = sample_gaps(results, "no extinction by the last sample")
    label = f"time until {species or 'the first species'} dies out"
    return paint_values(ax, results, values, label, gaps, norm=natural_norm(values, log=True))


def state(ax: Axes, results: Results, species: str) -> Legend:
    """A sample of the trajectories: the last, unless a time was picked."""
    moment = results.nearest("time", results.picks["time"]) if "time" in results.picks else -1
    values = results.part(
        "trajectory", {"time": moment, "member": results.member, "species": results.place_of(species)}
    )
    label = f"{species} at time {results['time'][moment]:g}"
    if values.ndim > len(results.axes):
        values, label = values.mean(-1), f"spatial mean of {label}"
    return paint_values(ax, results, values, label, sample_gaps(results, "not a finite number"))


def hydra(ax: Axes, results: Results, subject: str) -> Legend:
    parameter, _, species = subject.partition(":")
    slope = management.hydra_slope(results, parameter, species or None, None)
    species, source = slope.attrs["species"], "attractors" if results.has("attractors") else "equilibria"
    gaps = cell_gaps(results, f"{species} absent, or no slope", source, legends.GREY)
    label = f"slope of mean {species} against its mortality ({parameter})"
    legend = paint_values(ax, results, slope.values, label, gaps, **_about_zero(slope.values))
    return legend + hatch(ax, results, slope.values > 0, "hydra effect", "...", legends.BLACK)


def yield_and_share(subject: str, word: str, usual: float) -> tuple[str, float]:
    """After a map's colon come an observable, a chance or a risk, or both."""
    observable, _, written = subject.partition(":") if subject[:1] not in "0123456789." else ("", "", subject)
    return observable or "yield", as_number(f"the yield's {word}", written or usual)


def long_run_yield(ax: Axes, results: Results, subject: str) -> Legend:
    observable, chance = yield_and_share(subject, "chance", management.USUAL_CHANCE)
    yields, pooled = management.pooled_yields(results, observable, chance), bool(results.pooled)
    averaged = " and ".join(["rows"] * pooled + ["starts"] * (results.ds.sizes["member"] > 1))
    gaps = pooled_gaps(yields["pending"] > 0) if pooled else cell_gaps(results, "not known")
    results, yields["expected"] = other_axes(results), np.where(yields["pending"] > 0, np.nan, yields["expected"])
    label = f"long-run {observable}" + f", averaged over {averaged}" * bool(averaged)
    legend = paint_values(ax, results, yields["expected"], label, gaps)
    if not results.axes:
        return legend
    risk = f"safe in under {100 * chance:g} % of rows" if pooled else "a species can be lost"
    return legend + mark_best_yield(ax, results, yields, observable, risk, pooled)


def mark_best_yield(
    ax: Axes, results: Results, yields: Fields, observable: str, unsafe: str, by_chance: bool
) -> Legend:
    """With the cells that are not safe, and the nearest of them."""
    flat = len(results.axes) == 1
    legend = hatch(ax, results, yields["collapse"], unsafe, "////", "#BBBBBB")
    doubtful = ~yields["safe"] & ~yields["collapse"] & np.isfinite(yields["expected"])
    legend += hatch(ax, results, doubtful, "not known to be safe", "xxx", legends.ROSE)
    best = management.best_of(results, yields)
    if undecided := best["undecided"]:
        legend.append(note(f"{undecided:,} undecided cell{'s' * (undecided > 1)} left out"))
    value, at, collapse = best["value"], best["at"], best["collapse_at"]
    if np.isnan(value):
        return [*legend, note(f"no cell is {'safe enough' if by_chance else 'sure to keep every species'}")]
    style: dict[str, Any] = {"markeredgecolor": "black", "markerfacecolor": "white", "clip_on": False}
    style |= {"in_layout": False, "scalex": False, "scaley": False}
    caption = f"best safe {observable}: {value:.4g} at {phrases.place(dict(zip(results.axes, at, strict=True)))}"
    legend += ax.plot(
        *([at[0], value] if flat else at), "*", markersize=12, label=plain(caption, 80), zorder=7, **style
    )
    if np.isnan(collapse).any():
        return [*legend, note("no cell is known to be unsafe" if by_chance else "no cell is known to lose a species")]
    ends = np.array([[at[0], value], [collapse[0], value]] if flat else [at, collapse])
    ax.plot(*ends.T, color=legends.VERMILION, linewidth=1.5, scalex=False, scaley=False, zorder=5)
    where = phrases.place(dict(zip(results.axes, collapse, strict=True)))
    nearest, distance = "unsafe cell" if by_chance else "collapse", best["distance"]
    caption = f"nearest {nearest}: {where}, {float(f'{100 * distance:.2g}'):g} % of the range away"
    return legend + list(ax.plot(*ends[1], "X", markersize=8, label=plain(caption, 80), zorder=6, **style))
