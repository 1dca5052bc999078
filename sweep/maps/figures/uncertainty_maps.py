"""Maps over the rows of a joint axis: the chance of coexistence, each row's regime, and Sobol indices."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from sweep.errors import InputError
from sweep.maps import cell_measures, chances, sensitivity
from sweep.maps.figures import legends
from sweep.maps.figures.category_maps import regime_codes
from sweep.maps.figures.legends import axis_label, plain
from sweep.maps.figures.missing_values import pooled_gaps
from sweep.maps.figures.painting import Legend, contours, frame, hatch, line, note, paint_values, swatch, tidy_ticks
from sweep.maps.stored_results import Results
from sweep.messages import shown, suggestion

_LEVELS: dict[float, Any] = {0.05: ":", 0.5: "--", 0.95: "-"}
_LOOKS = [(dashes, colour) for dashes in ("-", "--", ":", "-.") for colour in legends.LINES]
_MOST_DOTS = 10_000
_MOST_BARS = 12
_NOTICED = 0.01  # a smaller share of undecided rows would not change a cell's colour


def chance(ax: Axes, results: Results, species: str) -> Legend:
    found, grid = chances.chances(results, species or None), chances.other_axes(results)
    values = np.where((found["pending"] > 0) | (found["undecided"] == 1), np.nan, found["chance"])
    label = f"chance of keeping {species or 'every species'}"
    legend = paint_values(ax, grid, values, label, pooled_gaps(found["pending"] > 0), norm=Normalize(0, 1))
    legend += contours(ax, grid, values, _LEVELS, "chance")
    doubt = np.where(np.isnan(values), 0, found["undecided"])
    legend += hatch(ax, grid, doubt > _NOTICED, "over 1 % undecided: the chance may be higher", "xxx", legends.ROSE)
    rows = math.prod(results.shape) // math.prod(grid.shape)
    return [*legend, note(f"over {rows:,} rows of {plain(' and '.join(results.pooled))}")]


def scatter(ax: Axes, results: Results, subject: str) -> Legend:
    """Each row's regime, at its values of two of the parameters."""
    if len(results.pooled) != 1:
        raise InputError("the map scatter needs exactly one free joint axis. Fix any others at a row, with --at.")
    (axis,) = results.pooled
    columns, rows = results.joint[axis], results.shape[0]
    names = subject.split(":") if subject else columns[:2]
    for name in set(names) - set(columns):
        raise InputError(f"{axis} does not move {shown(name)}. {suggestion(name, columns)}")
    if len(names) > 2:
        raise InputError(f"the map scatter shows two parameters. Write scatter:{names[0]}:{names[1]}.")
    results = Results(results.ds.isel({axis: slice(_MOST_DOTS)}))
    names = [*names, axis][:2]
    codes, keys = (
        regime_codes(results) if results.has("attractors") else (cell_measures.stability(results), legends.STABILITIES)
    )
    size, legend = np.clip(8000 / len(codes), 2, 40), []
    for code, key in keys.items():
        if (chosen := codes == code).any():
            x, y = (results[name][chosen] for name in names)
            ax.scatter(x, y, s=size, c=key[1], edgecolors="#444444", linewidths=size / 100)
            legend.append(swatch(key))
    for side, name in zip("xy", names, strict=True):
        ax.set(**{f"{side}label": axis_label(results, name)})
        if "scale" in results.job["grid"][axis].get("sample", {}).get(name, {}):
            ax.set(**{f"{side}scale": "log"})
        else:
            tidy_ticks(ax, side)
    return legend + [note(f"the first {_MOST_DOTS:,} of {rows:,} rows")] * (rows > _MOST_DOTS)


def sobol_indices(ax: Axes, results: Results, name: str) -> Legend:
    """Bars in one cell, and each total index along one axis."""
    axis = sensitivity.saltelli_axis(results)
    if len(results.pooled) > 1:
        raise InputError(f"the map sensitivity needs every joint axis but {axis} fixed. Choose a row, with --at.")
    found = sensitivity.indices(results, sensitivity.outcomes(results, name or None), 0.95)
    grid, names = chances.other_axes(results), results.joint[axis]
    largest = np.nan_to_num(found["total_order"]).reshape(-1, len(names)).max(axis=0)
    order = np.argsort(-largest, kind="stable")[: len(legends.LINES) if grid.axes else _MOST_BARS]
    legend: Legend = []
    if grid.axes:
        frame(ax, grid)
        for k in sorted(order):  # each parameter has one look in every panel, since they share a legend
            dashes, colour = _LOOKS[k % len(_LOOKS)]
            x, (low, high) = grid[grid.axes[0]], (found[f"total_order_{end}"][:, k] for end in ("low", "high"))
            ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
            legend.append(
                line(ax, x, found["total_order"][:, k], color=colour, linestyle=dashes, label=plain(names[k]))
            )
    else:
        places = np.arange(len(order))
        for shift, key, words, colour in (
            (-0.2, "first_order", "by itself", legends.SKY),
            (0.2, "total_order", "with interactions", legends.BLUE),
        ):
            ax.bar(places + shift, found[key][order], 0.38, color=colour)
            ax.vlines(places + shift, found[f"{key}_low"][order], found[f"{key}_high"][order], "k", linewidth=1)
            legend.append(swatch((f"{words} ({key.replace('_', ' ')})", colour)))
        ax.set_xticks(places, [plain(names[k], 10) for k in order], rotation=45 * (len(order) > 6))
        ax.set_xlim(-0.6, len(order) - 0.4)
    ax.axhline(0, color="k", linewidth=0.5)
    ax.set_ylabel(
        plain(f"{'total ' * len(grid.axes)}share of variance of {f'mean {name}' if name else 'coexistence'}", 22, 3)
    )
    notes = {
        "with 95 % intervals": np.isfinite(found["total_order"]).any(),
        f"the {len(order)} largest of {len(names)}": len(order) < len(names),
        "blank: the outcome is unknown in some rows": found["unknown"].any(),
        "blank: the outcome hardly varies": (np.isnan(found["total_order"][..., 0]) & (found["unknown"] == 0)).any(),
    }
    return legend + [note(text) for text, holds in notes.items() if holds]
