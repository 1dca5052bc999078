"""Bifurcation curves and points, drawn over a map or along one axis."""

import json
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from sweep.flags import BifurcationKind as Kind
from sweep.maps.bifurcation_points import (
    OF_CYCLES,
    SUBCRITICAL,
    SUPERCRITICAL,
    Points,
    bifurcation_points,
    without_attractor,
)
from sweep.maps.figures.legends import plain
from sweep.maps.figures.painting import Legend, frame, note, runs
from sweep.maps.stored_results import Results
from sweep.store.store import CUT_SHORT

# In black and white, to show on any colour and in print. Each has its words, its dashes and its marker.
# No more dashes can be told apart, so the curves of cycles are thin and strung with their markers, which are filled.
_STYLES: dict[int, tuple[str, Any, str]] = {
    Kind.TRANSCRITICAL: ("transcritical", (0, (1, 1.4)), "s"),
    Kind.FOLD: ("fold", (0, (6, 1.5, 1, 1.5)), "D"),
    SUPERCRITICAL: ("Hopf, supercritical", "-", "o"),
    SUBCRITICAL: ("Hopf, subcritical", (0, (3.5, 2)), "X"),
    Kind.HOPF: ("Hopf", (0, (10, 1.5)), "h"),
    Kind.TURING: ("Turing", (0, (4, 1.3, 1, 1.3, 1, 1.3)), "v"),
    Kind.PITCHFORK: ("pitchfork", (0, (1, 1.2, 1, 1.2, 1, 4)), "P"),
    Kind.BORDER_COLLISION: ("border collision", (0, (7, 1.3, 2.5, 1.3, 2.5, 1.3)), "p"),
    Kind.CUSP: ("cusp", "none", "^"),
    Kind.BOGDANOV_TAKENS: ("Bogdanov–Takens", "none", "o"),
    Kind.BAUTIN: ("Bautin", "none", "s"),
    Kind.ZERO_HOPF: ("zero-Hopf", "none", "D"),
    Kind.DOUBLE_HOPF: ("double Hopf", "none", "P"),
    Kind.CYCLE_FOLD: ("fold of cycles", "-", "d"),
    Kind.PERIOD_DOUBLING: ("period doubling", "-", "^"),
    Kind.NEIMARK_SACKER: ("Neimark–Sacker", "-", "o"),
    Kind.CYCLE_TRANSCRITICAL: ("invasion of a cycle", "-", "s"),
    Kind.HOMOCLINIC: ("homoclinic loop", "-", "*"),
    Kind.HETEROCLINIC: ("heteroclinic connection", "-", "P"),
    Kind.SNIC: ("fold on a cycle (SNIC)", "-", "v"),
}
_MOST_INK = 5  # the length, in sides of the panel, of such curves at full weight
_HALO = [withStroke(linewidth=2.3, foreground="white", alpha=0.75)]
_FAINT: dict[str, Any] = {"color": "black", "linewidth": 0.7, "alpha": 0.45}
_FAINT_MARK: dict[str, Any] = {"alpha": 0.4, "zorder": 4}
_MARK: dict[str, Any] = {
    "linestyle": "none",
    "color": "black",
    "markerfacecolor": "white",
    "markersize": 6,
    "zorder": 5,
}


def curves_alone(ax: Axes, results: Results, _: str) -> Legend:
    frame(ax, results)
    if len(results.axes) == 1:
        ax.set(ylim=(0, 1), yticks=[])
    return draw_curves(ax, results) or [note("none were found")]


def draw_curves(ax: Axes, results: Results) -> Legend:
    """Curves and their special points over two axes. On one, each point has the mark that a diagram gives it."""
    points = bifurcation_points(results)
    inside = within_limits(ax, points.at)
    faint = without_attractor(results, points)
    if len(results.axes) == 1:
        for value, is_faint in zip(points.at[inside, 0], faint[inside], strict=True):
            ax.axvline(value, **_FAINT if is_faint else {"color": "black", "linewidth": 0.8, "path_effects": _HALO})
        return mark_points(ax, results, points, np.full(len(inside), 0.5)) + incomplete_note(results)
    legend: Legend = []
    weight, any_faint = _weight_of_cycles(ax, points, inside), False
    # A chord is faint if either of its ends is, since a curve has a point just where it ceases to be bold.
    faint_onward = faint | np.append(faint[1:] & (np.diff(points.curve) == 0) & (points.curve[1:] >= 0), False)
    for code, (words, dashes, marker) in _STYLES.items():
        chosen = points.style == code
        if not (chosen & inside).any() or (code == Kind.HOPF and _only_at_ends(points)):
            continue
        style: dict[str, Any] = {"color": "black", "linewidth": 1.2, "linestyle": dashes}
        bold_look: dict[str, Any] = {"path_effects": _HALO}
        faint_look = _FAINT
        if code == Kind.SNIC:  # it lies on a fold's curve, where a thin line would be lost
            style["linewidth"], bold_look, faint_look = 2.4, {}, _FAINT | {"linewidth": 1.6}
        elif code in OF_CYCLES:
            style |= {"linewidth": 0.8 * weight, "marker": marker, "markeredgewidth": 0}
            style["markersize"] = _size(marker, 3.6 * weight**0.5)
            bold_look = {"markevery": (0.05, 0.1)}
            faint_look = bold_look | _FAINT_MARK | {"zorder": 2}
        elif dashes == "none":
            style, bold_look, faint_look = {**_MARK, "marker": marker}, {}, _FAINT_MARK | {"markersize": 4.5}
        for part, look in (chosen & ~faint_onward, bold_look), (chosen & faint_onward, faint_look):
            if part.any():
                at = points.at[part & inside] if dashes == "none" else _joined(points, part)
                ax.plot(*at.T, scalex=False, scaley=False, **style | look)
        any_faint |= bool((chosen & faint & inside).any())
        legend.append(Line2D([], [], label=words, **style))
    if any_faint:
        legend.append(Line2D([], [], label=_faint_label(points, faint & inside), **_FAINT))
    return legend + _cut_ends(ax, results) + incomplete_note(results)


def _faint_label(points: Points, faint: np.ndarray) -> str:
    of_cycles = np.isin(points.style[faint], OF_CYCLES).any()
    return "faint: of no attractor" if of_cycles else "faint: of an unstable equilibrium"


def _weight_of_cycles(ax: Axes, points: Points, inside: np.ndarray) -> float:
    """Their curves are drawn finer where there are so many, as in chaos, that they would hide the map."""
    steps = np.diff((ax.transScale + ax.transLimits).transform(points.at), axis=0)
    drawn = (inside & np.isin(points.style, OF_CYCLES))[1:] & (np.diff(points.curve) == 0)
    return float(np.clip(_MOST_INK / max(np.hypot(*steps[drawn].T).sum(), _MOST_INK), 0.4, 1))


def _cut_ends(ax: Axes, results: Results) -> Legend:
    ends = [[end[axis] for axis in results.axes] for end in json.loads(results.ds.attrs.get(CUT_SHORT, "[]"))]
    at = np.reshape(ends, (-1, 2))
    if not (inside := within_limits(ax, at)).any():
        return []
    look: dict[str, Any] = _MARK | {"marker": "x", "label": "a curve is cut short", "path_effects": _HALO}
    return list(ax.plot(*at[inside].T, scalex=False, scaley=False, **look))


def mark_points(ax: Axes, results: Results, points: Points, heights: np.ndarray) -> Legend:
    """Mark the points of one axis on a bifurcation diagram."""
    legend: Legend = []
    inside = within_limits(ax, points.at if ax.get_autoscaley_on() else np.column_stack([points.at, heights]))
    faint = without_attractor(results, points)
    for code, (words, _, marker) in _STYLES.items():
        if (chosen := (points.style == code) & inside).any():
            look: dict[str, Any] = _MARK | {"marker": marker, "label": words}
            if code in OF_CYCLES:
                look |= {"markerfacecolor": "black", "markeredgecolor": "white", "markeredgewidth": 0.6}
                look["markersize"] = _size(marker, 6.5)
            for part, shade in (chosen & ~faint, {}), (chosen & faint, _FAINT_MARK):
                if part.any():
                    ax.plot(points.at[part, 0], heights[part], scalex=False, **look | shade)
            legend.append(Line2D([], [], **look))
    if (faint & inside).any():
        look = _MARK | _FAINT_MARK | {"marker": "o", "label": _faint_label(points, faint & inside)}
        legend.append(Line2D([], [], **look))
    return legend


def _size(marker: str, points: float) -> float:
    """So that filled markers look equally large."""
    return points * {"*": 1.8, "P": 1.3, "^": 1.2, "d": 1.2}.get(marker, 1)


def incomplete_note(results: Results) -> Legend:
    if results.dropped and results.has("bifurcations"):
        return [note(plain(f"no bifurcations: the value of {results.dropped[0]} was dropped"))]
    if results.joint and results.axes:
        return [note("no bifurcations: the job has a joint axis")]
    if len(results.job["grid"]) > 2 and results.axes and (results.has("equilibria") or results.parsed.system.forced):
        return [note("no bifurcations: the job has over two axes")]
    incomplete = results.has("bifurcations") and results.ds.attrs.get("bifurcation_incomplete")
    return [note("some bifurcations may be missing")] if incomplete else []


def within_limits(ax: Axes, at: np.ndarray) -> np.ndarray:
    limits = np.sort([ax.get_xlim(), ax.get_ylim()])[: at.shape[1]]
    return np.asarray(((limits[:, 0] <= at) & (at <= limits[:, 1])).all(-1))


def _only_at_ends(points: Points) -> bool:
    """l1 is undefined where a Hopf curve ends and zero at a Bautin point. Such lone points need no style."""
    unsigned = points.style == Kind.HOPF
    return not (unsigned[:-1] & unsigned[1:] & (np.diff(points.curve) == 0)).any()


def _joined(points: Points, chosen: np.ndarray) -> np.ndarray:
    """The chosen points as one line, broken by NaN. A piece goes on to its curve's next point, to leave no gap."""
    pieces = []
    for number in np.unique(points.curve[chosen]):
        on_curve = points.curve == number
        at, unsigned = points.at[on_curve], points.style[on_curve] == Kind.HOPF
        for start, stop in runs(chosen[on_curve]):
            piece = at[start - (start > 0 and unsigned[start - 1]) : stop + 1]
            # Curves that coincide must run the same way, or their dashes would add up to a solid line.
            pieces += [piece if tuple(piece[0]) <= tuple(piece[-1]) else piece[::-1], np.full((1, 2), np.nan)]
    return np.concatenate(pieces)
