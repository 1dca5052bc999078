"""Laying panels and their legend out. Panels have fixed sizes, and the figure grows to hold whatever surrounds them.

Everything is measured once, which takes a fraction of the time of matplotlib's layout engines.
"""

import itertools
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from sweep.maps.figures.named_maps import Panel
from sweep.maps.figures.painting import Legend, Note

_INCHES = {"square": (3.4, 3.4), "wide": (5.2, 1.7), "strip": (5.2, 0.45)}
_GAP = 0.12  # inches between panels, and around the figure
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 2.6, "columnspacing": 1.4}


def compose(figure: Figure, panels: Sequence[Panel], legend: bool) -> None:
    """Square panels go side by side, and the others one below another."""
    figure.set_layout_engine("none")
    squares = all(panel.shape == "square" for panel in panels)
    columns = 1 if not squares else len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    sizes = np.array([_INCHES[panel.shape] for panel in panels])
    if not squares:
        sizes[:, 0] = _INCHES["wide"][0]
        sizes[:, 1] *= 1.6 if len(panels) == 1 else 1
    axes = [figure.add_axes((0, 0, across, up)) for across, up in sizes / figure.get_size_inches()]
    entries = [_distinct(panel.draw(ax)) for panel, ax in zip(panels, axes, strict=True)]
    _entitle(axes, panels, stacked=columns == 1)
    shared, notes = _distinct([entry for each in entries for entry in each] * legend), list[Artist]()
    if legend and len({panel.map.title for panel in panels}) > 1:
        shared, notes = [entry for entry in shared if not isinstance(entry, Note)], _footnotes(panels, entries)
    if legend and _is_ambiguous(entries):
        for ax, each in zip(axes, entries, strict=True):
            _legend_beneath(ax, each)
        shared, notes = [], []
    elif columns == 1:
        for upper, lower in itertools.pairwise(axes):
            if (upper.get_xlabel(), upper.get_xlim()) == (lower.get_xlabel(), lower.get_xlim()):
                upper.set_xlabel("")
    _arrange(figure, axes, sizes, columns, shared, notes)


def draw_on(ax: Axes, panel: Panel, legend: bool) -> None:
    """Draw on a user's axes, with the legend beneath them."""
    entries = _distinct(panel.draw(ax))
    _entitle([ax], [panel], stacked=False)
    below = _surroundings(ax)[1]
    _legend_beneath(ax, entries if legend else [])
    if ax.figure.figure.get_layout_engine() is None:
        # Nothing else will make room for the legend and the colour bar, so they take it from the axes.
        _, under, right, _ = _surroundings(ax)
        across, up = np.clip(1 - np.array([right * bool(ax.child_axes), under - below]) / _inches(ax), 0.4, 1)
        box = ax.get_position()
        ax.set_position((box.x0, box.y1 - box.height * up, box.width * across, box.height * up))


def _footnotes(panels: Sequence[Panel], entries: Sequence[Legend]) -> Legend:
    """A line for each kind of map, since in a shared legend a note would seem to belong to the entry above it."""
    said: dict[str, list[str]] = {panel.map.title: [] for panel in panels}
    for panel, each in zip(panels, entries, strict=True):
        said[panel.map.title] += [str(x.get_label())[1:-1] for x in each if isinstance(x, Note)]
    lines = [f"{title}: {'; '.join(dict.fromkeys(texts))}" for title, texts in said.items() if texts]
    width = 130 if all(panel.shape == "square" for panel in panels) else 85
    return [Note([], [], linestyle="none", label=textwrap.fill(line, width)) for line in lines]


def _entitle(axes: Sequence[Axes], panels: Sequence[Panel], stacked: bool) -> None:
    """A stack does not repeat what the panel above has said."""
    above = "", ""
    for ax, panel in zip(axes, panels, strict=True):
        lines = panel.map.title, panel.details
        new = [line for line, said in zip(lines, above, strict=True) if line and line != said]
        ax.set_title("\n".join(new), fontsize="medium")
        above = lines if stacked else above


def _arrange(
    figure: Figure, axes: Sequence[Axes], sizes: np.ndarray, columns: int, entries: Legend, notes: Legend
) -> None:
    rows = -(-len(axes) // columns)
    around = np.zeros((rows * columns, 4))
    around[: len(axes)] = [_surroundings(ax) for ax in axes]
    left, below, right, above = around.reshape(rows, columns, 4).transpose(2, 0, 1)
    rights = np.cumsum(left.max(0) + sizes[0, 0] + right.max(0) + 2 * _GAP)
    bottoms = np.cumsum(above.max(1) + sizes[::columns, 1] + below.max(1) + _GAP)
    width, height, shift = rights[-1], bottoms[-1] + _GAP, 0.0
    looks = (entries, {"ncols": _columns(entries, width)}), (notes, {"handlelength": 0, "handletextpad": 0})
    boxes = [figure.legend(handles=x, loc="lower center", **_LEGEND | look) for x, look in looks if x]
    raised = 0.0
    for box in reversed(boxes):
        box.set_bbox_to_anchor((0.5, 0), figure.transFigure + ScaledTranslation(0, raised, figure.dpi_scale_trans))
        across, up = _inches(box)
        shift, raised = max(shift, (across + 2 * _GAP - width) / 2), raised + up
    width, height = width + 2 * shift, height + raised + _GAP / 2 * bool(boxes)
    figure.set_size_inches(width, height)
    for number, (ax, (across, up)) in enumerate(zip(axes, sizes, strict=True)):
        row, column = divmod(number, columns)
        x = shift + rights[column] - _GAP - right[:, column].max() - across
        y = height - bottoms[row] + below[row].max()
        ax.set_position((x / width, y / height, across / width, up / height))


def _legend_beneath(ax: Axes, entries: Legend) -> None:
    if entries:
        beneath = ax.transAxes + ScaledTranslation(0, -_surroundings(ax)[1], ax.figure.dpi_scale_trans)
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": beneath}
        ax.legend(handles=entries, ncols=_columns(entries, _inches(ax)[0] + 0.8), borderaxespad=0.4, **place, **_LEGEND)


def _inches(artist: Any) -> np.ndarray:
    return np.asarray(artist.get_window_extent().size) / float(artist.figure.dpi)


def _surroundings(ax: Axes) -> np.ndarray:
    """How many inches the labels and colour bar reach to the left of the axes, below, to the right and above."""
    outer: Any = ax.get_tightbbox(bbox_extra_artists=[*ax.child_axes, *ax.texts, *filter(None, [ax.get_legend()])])
    return np.asarray(np.abs(outer.extents - ax.get_window_extent().extents) / ax.figure.dpi)


def _distinct(entries: Legend) -> Legend:
    """One entry for each look and label, with the notes last."""
    distinct = {(entry.get_label(), _look(entry)): entry for entry in entries}.values()
    return sorted(distinct, key=lambda entry: isinstance(entry, Note))


def _is_ambiguous(entries: Sequence[Legend]) -> bool:
    """Whether a colour means one thing in one panel and another in the next, so that they cannot share a legend."""
    areas = [{_look(x): x.get_label() for x in each if isinstance(x, Patch)} for each in entries]
    return any(a[look] != b[look] for a, b in itertools.combinations(areas, 2) for look in a.keys() & b.keys())


def _look(entry: Artist) -> str:
    return str(
        [getattr(entry, name)() for name in ("get_facecolor", "get_hatch", "get_marker") if hasattr(entry, name)]
    )


def _columns(entries: Legend, inches: float) -> int:
    """The most columns that fit the width, judged by the lengths of the labels."""
    em = 0.833 * rcParams["font.size"] / 72
    widths = np.array([max(map(len, str(entry.get_label()).split("\n"))) * 0.54 + 4.6 for entry in entries]) * em
    fits = [n for n in range(1, min(len(widths), 5) + 1) if sum(map(max, np.array_split(widths, n))) <= inches]
    return max(fits, default=1)
