"""Putting one value or one category for each cell on axes, for a grid of no, one or two axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from sweep.maps.figures.legends import BLACK, DIVERGED, FAILED, LINES, UNRESOLVED, Key, axis_label, plain
from sweep.maps.stored_results import Results

Legend = list[Artist]
Gaps = tuple[np.ndarray, Mapping[int, Key]]  # for each cell, the code of why it may have no value; and their keys
_ROUNDING = 1e-7  # of the values. A smaller range must not be drawn as structure.


def cell_edges(centres: np.ndarray, log: bool = False) -> np.ndarray:
    """Halfway between the centres on the axis' own scale, and as far again beyond the ends."""
    if log:
        return np.sign(centres[0]) * np.exp(cell_edges(np.log(np.abs(centres))))
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = centres[:-1] + np.diff(centres) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def frame(ax: Axes, results: Results) -> list[np.ndarray]:
    """Set up the horizontal and then the vertical for the grid's axes. Returns their cells' edges."""
    edges = []
    for side, axis in zip("xy", results.axes, strict=False):
        edges.append(cell_edges(results.in_order(axis), results.is_log(axis)))
        if not results.is_log(axis):
            tidy_ticks(ax, side)
            if len(results[axis]) <= 6 and np.abs(np.diff(results[axis])).min() > np.ptp(edges[-1]) / 8:
                ax.set(**{f"{side}ticks": results[axis]})  # round numbers between so few would be values never run
        else:
            sizes = np.abs(edges[-1])
            scale = {"value": "log"} if edges[-1][0] > 0 else {"value": "symlog", "linthresh": sizes.min()}
            getattr(ax, f"set_{side}scale")(**scale)
            if sizes.max() < 100 * sizes.min():  # matplotlib would write 3×10⁰ as often as it can, or below 0 nothing
                _plain_log_ticks(getattr(ax, f"{side}axis"), results[axis])
        ax.set(**{f"{side}lim": (edges[-1].min(), edges[-1].max()), f"{side}label": axis_label(results, axis)})
    return edges


def _plain_log_ticks(side: Any, values: np.ndarray) -> None:
    low, high = np.abs(values).min(), np.abs(values).max()
    locator = LogLocator(subs=(1, 2, 5), numticks=9) if high > 4 * low else MaxNLocator(4)
    ticks = values if len(values) <= 6 else np.sign(values[0]) * np.asarray(locator.tick_values(low, high))
    side.set_major_locator(FixedLocator(ticks.tolist()))
    side.set_major_formatter(StrMethodFormatter("{x:.4g}"))
    side.set_minor_formatter(NullFormatter())


def tidy_ticks(ax: Axes, side: Any = "both") -> None:
    """Few and short enough that they cannot run into each other."""
    ax.locator_params(side, nbins=6)
    ax.ticklabel_format(axis=side, scilimits=(-3, 5))


def fill(ax: Axes, x: np.ndarray, y: np.ndarray, cells: np.ndarray, **style: Any) -> Any:
    """Colour cells[i, j] between the edges. An image is far quicker than a mesh, but needs even linear axes."""
    rows = np.swapaxes(cells, 0, 1)
    limits = {"xlim": (x.min(), x.max()), "ylim": (y.min(), y.max())}
    even = all(np.allclose(np.diff(edges), edges[1] - edges[0], rtol=1e-6, atol=0) for edges in (x, y))
    if even and ax.get_xscale() == ax.get_yscale() == "linear":
        extent = x[0], x[-1], y[0], y[-1]
        artist: Any = ax.imshow(rows, origin="lower", extent=extent, aspect="auto", interpolation="none", **style)
    else:
        artist = ax.pcolormesh(x, y, rows, rasterized=True, zorder=0, **style)
    ax.set(**limits)
    return artist


def swatch(key: Key) -> Artist:
    return Patch(facecolor=key[1], edgecolor="#444444", linewidth=0.4, label=plain(key[0], 30, 3))


class Note(Line2D):
    """An entry of a legend that is only words."""


def note(text: str) -> Artist:
    return Note([], [], linestyle="none", label=f"({text})")


def paint_categories(ax: Axes, results: Results, codes: np.ndarray, keys: Mapping[int, Key]) -> Legend:
    """Codes that have no key stay clear. The legend lists those that occur, in the order of the keys."""
    edges = frame(ax, results)
    for side in "xy"[len(edges) :]:
        ax.set(**{f"{side}ticks": []})
        edges.append(np.array([0.0, 1.0]))
    codes = np.asarray(codes).reshape(len(edges[0]) - 1, len(edges[1]) - 1)
    pixels = np.zeros((*codes.shape, 4), np.uint8)
    legend = []
    for code, key in keys.items():
        if (cells := codes == code).any():
            pixels[cells] = np.round(255 * to_rgba_array(key[1]))
            legend.append(swatch(key))
    fill(ax, edges[0], edges[1], pixels)
    return legend


def paint_values(
    ax: Axes,
    results: Results,
    values: np.ndarray,
    label: str,
    gaps: Gaps,
    *,
    norm: Normalize | None = None,
    cmap: Any = "viridis",
) -> Legend:
    """A map with a colour bar, a line, or one number. `gaps` are the categories to show where there is no value."""
    values = np.where(np.isfinite(values), values, np.nan)
    missing = np.isnan(values)
    reasons = np.where(missing, gaps[0], -99)
    norm = norm or natural_norm(values)
    if len(results.axes) == 1:
        return _paint_line(ax, results, values, label, (reasons, gaps[1]), norm)
    legend = paint_categories(ax, results, reasons, gaps[1]) if missing.any() or not results.axes else []
    if missing.all():  # there is no colour bar to say what is shown
        ax.text(1.03, 0.5, plain(label), transform=ax.transAxes, rotation=90, ha="left", va="center")
        return legend
    if results.axes:
        x, y = frame(ax, results)
        colour_bar(ax, fill(ax, x, y, values, norm=norm, cmap=cmap), label)
    else:
        ax.text(0.5, 0.5, f"{plain(label)}\n{float(values):.6g}", ha="center", va="center")
    return legend


def _paint_line(
    ax: Axes,
    results: Results,
    values: np.ndarray,
    label: str,
    gaps: Gaps,
    norm: Normalize,
) -> Legend:
    (edges,) = frame(ax, results)
    legend = shade_gaps(ax, edges, gaps)
    line(ax, results[results.axes[0]], values, color=LINES[0])
    if isinstance(norm, LogNorm):
        ax.set_yscale("log")
    else:
        tidy_ticks(ax, "y")
        known = values[np.isfinite(values)]
        if norm.vmin is not None and norm.vmax is not None and norm.vmin < 0 <= norm.vmax:
            ax.axhline(0, color=BLACK, linewidth=0.5)
        elif (norm.vmin, norm.vmax) == (0, 1):
            ax.set_ylim(-0.05, 1.05)
        elif known.size and np.ptp(known) <= _ROUNDING * np.abs(known).max():
            ax.set_ylim(norm.vmin, norm.vmax)
    ax.set_ylabel(plain(label, 26, 3))
    return legend


def line(ax: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> Any:
    """A line on which values that have no neighbours, and all of a few, show as dots."""
    known = np.pad(np.isfinite(y), 1)
    dotted = known[1:-1] & ((len(x) <= 30) | ~(known[:-2] | known[2:]))
    marks = {"marker": "o", "markersize": 3, "markevery": dotted.tolist()} if dotted.any() else {}
    return ax.plot(x, y, **marks, **style)[0]


def runs(cells: np.ndarray) -> np.ndarray:
    """The start and the stop of each run of true entries."""
    return np.flatnonzero(np.diff(np.pad(cells, 1))).reshape(-1, 2)


def shade(ax: Axes, edges: np.ndarray, cells: np.ndarray, **style: Any) -> None:
    """Bands over the chosen cells of one axis."""
    for start, stop in runs(cells):
        ax.axvspan(edges[start], edges[stop], **{"linewidth": 0, "zorder": 0, **style})


def hatch(ax: Axes, results: Results, cells: np.ndarray, label: str, pattern: str, colour: str) -> Legend:
    """Hatch some cells, exactly to their edges."""
    if not cells.any() or not results.axes:
        return []
    edges = [cell_edges(results[axis], results.is_log(axis)) for axis in results.axes]
    style: dict[str, Any] = {"facecolor": "none", "edgecolor": colour, "hatch": pattern, "linewidth": 0}
    if len(edges) == 1:
        shade(ax, edges[0], cells, **style)
    else:
        # With every cell sampled at both of its edges, a contour can only run along an edge.
        x, y = (np.repeat(side, 2)[1:-1] for side in edges)
        corners = np.repeat(np.repeat(cells, 2, 0), 2, 1).T.astype(float)
        ax.contourf(x, y, corners, [0.5, 2], colors="none", hatches=[pattern]).set(edgecolor=colour, linewidth=0)
    return [Patch(label=label, **style)]


def contours(
    ax: Axes, results: Results, shares: np.ndarray, levels: Mapping[float, Any], word: str, colour: str = BLACK
) -> Legend:
    """Lines of equal share over two axes, each with its dashes."""
    legend: Legend = []
    for level, dashes in levels.items() if len(results.axes) == 2 and min(results.shape) > 1 else ():
        if (shares < level).any() and (shares > level).any():
            axes = (results[axis] for axis in results.axes)
            lines = ax.contour(*axes, shares.T, [level], colors=colour, linewidths=1, linestyles=dashes)
            lines.set_path_effects([withStroke(linewidth=2.2, foreground="white")])
            legend.append(
                Line2D([], [], color=colour, linewidth=1, linestyle=dashes, label=f"{100 * level:g} % {word}")
            )
    return legend


def shade_gaps(ax: Axes, edges: np.ndarray, gaps: Gaps) -> Legend:
    """In the colours that a map gives them. Dark ones would hide the lines, so they make a bar along the foot."""
    legend = []
    for code, key in gaps[1].items():
        if (cells := gaps[0] == code).any():
            shade(ax, edges, cells, facecolor=key[1], ymax=0.04 if key in (UNRESOLVED, FAILED, DIVERGED) else 1)
            legend.append(swatch(key))
    return legend


def natural_norm(values: np.ndarray, log: bool = False) -> Normalize:
    """The values' own range; with `log`, on a log scale if they span more than two decades."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 2.0)
    if log and 0 < 100 * low < high:
        return LogNorm(max(low, high * 1e-8), high)
    if high - low <= _ROUNDING * max(abs(low), abs(high)):
        low, high = low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
    return Normalize(low, high)


def colour_bar(ax: Axes, mappable: ScalarMappable, label: str) -> Colorbar:
    """As a child of the axes, it moves with them and counts in any layout."""
    values: Any = mappable.get_array()  # with NaN masked
    norm = mappable.norm
    extend = ("neither", "min", "max", "both")[int(values.min() < norm.vmin) + 2 * int(values.max() > norm.vmax)]
    bar = ax.figure.colorbar(mappable, cax=ax.inset_axes((1.04, 0, 0.045, 1)), extend=extend)
    if isinstance(norm, TwoSlopeNorm):  # each half has its own scale, so each needs its own ticks
        sides: Any = (norm.vmin, 0), (0, norm.vmax)
        ticks = np.concatenate([MaxNLocator(3, steps=[1, 2, 5]).tick_values(*side) for side in sides])
        bar.set_ticks(np.unique(ticks[(norm.vmin <= ticks) & (ticks <= norm.vmax)]).tolist())
        bar.formatter = StrMethodFormatter("{x:g}")
    bar.set_label(plain(label))
    return bar
