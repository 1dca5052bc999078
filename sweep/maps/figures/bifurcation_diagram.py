"""The bifurcation diagram: one species' equilibria and attractors along one axis."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep.flags import AttractorKind, BifurcationKind, EquilibriumKind, Outcome
from sweep.maps import phrases
from sweep.maps.bifurcation_points import SUPERCRITICAL, Points, bifurcation_points, point_heights
from sweep.maps.branches import branches
from sweep.maps.figures import legends
from sweep.maps.figures.bifurcation_curves import incomplete_note, mark_points
from sweep.maps.figures.missing_values import cell_gaps
from sweep.maps.figures.painting import Legend, frame, note, runs, shade_gaps, swatch, tidy_ticks
from sweep.maps.followed_cycles import Piece, cycle_pieces
from sweep.maps.stored_results import SEARCH, Results

_Look = dict[str, Any]

_STABLE: _Look = {"color": legends.LINES[0], "linewidth": 1.8, "label": "stable equilibrium", "zorder": 3}
_UNSTABLE: _Look = {"color": "#555555", "linewidth": 1.0, "linestyle": "--", "label": "unstable equilibrium"}
_UNSTABLE |= {"gapcolor": "white"}  # or two branches that coincide would add up to a solid line
_TURING: _Look = {"color": legends.GREEN, "linewidth": 1.4, "linestyle": "-.", "label": "Turing-unstable equilibrium"}
_NEUTRAL: _Look = {"color": "#555555", "linewidth": 1.0, "linestyle": ":", "label": "nonhyperbolic equilibrium"}
_LOOKS = _STABLE, _UNSTABLE, _TURING, _NEUTRAL
_COLLAPSE: _Look = {"color": legends.BLACK, "linewidth": 1.8, "linestyle": ":", "label": "state after a collapse"}
_REACHED: _Look = {"color": legends.LINES[2], "linewidth": 1.8, "label": "resting state that starts reach"}
_UNSTABLE_CYCLE: _Look = {**legends.UNSTABLE_CYCLE, "linewidth": 1.0, "label": "extremes of an unstable cycle"}
_BANDS = {
    AttractorKind.CYCLE: legends.ORANGE,
    AttractorKind.NEUTRAL_CYCLE: legends.SKY,
    AttractorKind.QUASIPERIODIC: legends.INDIGO,
    AttractorKind.CHAOTIC: legends.GREEN,
    AttractorKind.PATTERN: legends.VERMILION,
    AttractorKind.HETEROCLINIC: legends.ROSE,
}
# The most branches that end at a point, on one side of it.
_MEETING = {
    BifurcationKind.FOLD: 2,
    BifurcationKind.BORDER_COLLISION: 2,
    BifurcationKind.TRANSCRITICAL: 2,
    BifurcationKind.PITCHFORK: 3,
}


def bifurcation_diagram(ax: Axes, results: Results, species: str) -> Legend:
    place, points = results.place_of(species), bifurcation_points(results).of_equilibria()
    (edges,) = frame(ax, results)
    counter = results.counters[place]
    if counter:
        legend = _tally(ax, results, edges, place)
    elif results.has("equilibria"):
        turing = results["turing_growth"] > 0 if "turing_growth" in results.ds else np.array(False)
        neutral = results["equilibrium_kind"] == EquilibriumKind.NONHYPERBOLIC
        classes = np.select([results.stable & turing, results.stable, neutral], [2, 0, 3], 1)
        legend = _equilibria(ax, results, results.isolated_equilibria, classes, place, points)
        if (results["equilibrium_search"] == SEARCH["continuum"]).any():
            legend.append(note("lines of equilibria are not drawn"))
    else:
        at_rest = (results["attractor_kind"] == AttractorKind.EQUILIBRIUM)[..., None]
        states = np.where(at_rest, results.without_tallies(results["attractor_mean"]), np.nan)
        legend = _equilibria(ax, results, states, np.zeros(states.shape[:2], int), place, points)
    if results.has("attractors"):
        legend += _other_rests(ax, results, place) if results.has("equilibria") and not counter else []
        legend += _bands(ax, results, edges, place, points)
    legend += [] if counter else _followed_cycles(ax, results, edges, place, points)
    return legend + finish_diagram(ax, results, edges, legends.described(results, species), place)


def finish_diagram(
    ax: Axes, results: Results, edges: np.ndarray, label: str, place: int, before_event: bool = False
) -> Legend:
    """Shade the cells that are not known, label the vertical, and mark the bifurcations."""
    codes, keys = cell_gaps(results, "", "attractors" if results.has("attractors") else "equilibria")
    unknown = Outcome.UNRESOLVED, Outcome.FAILED, Outcome.PENDING
    legend = shade_gaps(ax, edges, (codes, {code: keys[code] for code in unknown}))
    tidy_ticks(ax, "y")
    ax.set_ylabel(legends.plain(label, 26, 3))
    if results.counters[place]:
        return legend
    points = bifurcation_points(results)
    heights = point_heights(results, points, place, before_event)
    return legend + mark_points(ax, results, points, heights) + incomplete_note(results)


def _tally(ax: Axes, results: Results, edges: np.ndarray, place: int) -> Legend:
    """A counter has no equilibria. It stops where the starts leave it, as an epidemic's final size does, or grows."""
    results.require(f"a diagram of the counter {results.species[place]}", "attractors")
    growing = np.isinf(results["attractor_max"][..., place])
    legend = resting_lines(
        ax, results, (results["attractor_kind"] == AttractorKind.EQUILIBRIUM) & ~growing, place, _REACHED
    )
    return legend + shade_gaps(ax, edges, (growing.any(-1), {True: legends.UNBOUNDED_COUNTER}))


def _equilibria(
    ax: Axes, results: Results, states: np.ndarray, classes: np.ndarray, place: int, points: Points
) -> Legend:
    """`classes` gives each equilibrium's place in _LOOKS."""
    axis = results.axes[0]
    pieces: list[list[np.ndarray]] = [[] for _ in _LOOKS]
    for cells, slots in branches(states, results.spread(axis)):
        path, styles = np.column_stack([results[axis][cells], states[cells, slots]]), classes[cells, slots]
        for start, stop in runs(styles == _LOOKS.index(_NEUTRAL)):
            if stop - start == 1 < len(styles):  # a cell that lies exactly on a bifurcation joins its neighbour
                styles[start] = styles[stop if stop < len(styles) else start - 1]
        for style, found in enumerate(pieces):
            for start, stop in runs(styles == style):
                before = _end(results, states, points, cells[start], path[start], -1)
                after = _end(results, states, points, cells[stop - 1], path[stop - 1], 1)
                # With no bifurcation point to end at, a piece goes on to the next one, to leave no gap.
                found.append(np.concatenate([before, path[start:stop], after if len(after) else path[stop : stop + 1]]))
    legend: Legend = []
    for found, look in zip(pieces, _LOOKS, strict=True):
        for piece in found:
            ax.plot(piece[:, 0], piece[:, 1 + place], marker="." if len(piece) == 1 else "", scalex=False, **look)
        legend += [Line2D([], [], **look)] if found else []
    return legend


def _end(results: Results, states: np.ndarray, points: Points, cell: int, last: np.ndarray, step: int) -> np.ndarray:
    """The bifurcation point, if any, at which a piece of a branch ends before the next cell."""
    size = np.fmax.reduce(np.abs(states[cell]), 0)
    for point in _points_beside(results, points, cell, step):
        rivals = states[cell]
        if points.style[point] == BifurcationKind.TRANSCRITICAL:  # both branches have every species that it has
            rivals = rivals[~((rivals == 0) & (points.state[point] != 0)).any(-1)]
        gaps = np.abs(rivals - points.state[point]) / np.where(size > 0, size, 1)
        meeting = _MEETING.get(points.style[point], 1)
        if points.style[point] == BifurcationKind.TRANSCRITICAL and any(results.parsed.system.signed):
            meeting = _MEETING[BifurcationKind.PITCHFORK]  # it may be one
        if (rivals[np.argsort(gaps.sum(-1))[:meeting]] == last[1:]).all(-1).any():
            return np.concatenate([points.at[point], points.state[point]])[None]
    return np.empty((0, len(last)))


def _points_beside(results: Results, points: Points, cell: int, step: int) -> np.ndarray:
    """Those between a cell and its neighbour, nearest first."""
    values = results[results.axes[0]]
    if not 0 <= cell + step < len(values):
        return np.empty(0, int)
    shares = (points.at[:, 0] - values[cell]) / (values[cell + step] - values[cell])
    order = np.argsort(shares)
    return order[np.abs(shares[order] - 0.5) <= 0.5 + 1e-9]


def _other_rests(ax: Axes, results: Results, place: int) -> Legend:
    """Resting states that no branch shows: a species was stopped at zero or at the threshold; or the state lies on a
    continuum, on a jump of the rates, or where they are undefined.
    """
    persists, means = results.persists, results.without_tallies(results["attractor_mean"])
    resting = results["attractor_kind"] == AttractorKind.EQUILIBRIUM
    same_species = (persists[:, :, None] == results.present[:, None]).all(-1)
    collapsed = resting & ~persists.all(-1) & ~(same_species & results.stable[:, None]).any(-1)
    collapsed &= ("extinction_time" in results.ds) & (results["equilibrium_search"] != SEARCH["continuum"])[:, None]
    drawn = results.isolated_equilibria[:, None]
    near = np.abs(means[:, :, None] - drawn) <= 1e-2 * np.abs(drawn).max(-1, keepdims=True)
    elsewhere = resting & ~collapsed & ~near.all(-1).any(-1)
    return resting_lines(ax, results, collapsed, place, _COLLAPSE) + resting_lines(
        ax, results, elsewhere, place, _REACHED
    )


def resting_lines(ax: Axes, results: Results, chosen: np.ndarray, place: int, look: _Look) -> Legend:
    means, axis = results["attractor_mean"], results.axes[0]
    states = np.where(chosen[..., None], results.without_tallies(means), np.nan)
    for cells, slots in branches(states, results.spread(axis)):
        x, marker = results[axis][cells], "." if len(cells) == 1 else ""
        ax.plot(x, means[cells, slots, place], marker=marker, scalex=False, zorder=3, **look)
        # On a continuum each start may rest somewhere else.
        spread = (results[name][cells, slots, place] for name in ("attractor_min", "attractor_max"))
        ax.fill_between(x, *spread, color=look["color"], alpha=0.2, linewidth=0)
    return [Line2D([], [], **look)] if chosen.any() else []


def _bands(ax: Axes, results: Results, edges: np.ndarray, place: int, points: Points) -> Legend:
    """The range that the species covers on each attractor that is not an equilibrium."""
    axis, legend = results.axes[0], []
    for kind, colour in _BANDS.items():
        chosen = (results["attractor_kind"] == kind) & np.isfinite(results["attractor_max"][..., place])
        if not chosen.any():
            continue
        low, high = (np.where(chosen, results[name][..., place], np.nan) for name in ("attractor_min", "attractor_max"))
        drawn = chosen & (kind == AttractorKind.CYCLE and not results.counters[place] and _on_a_piece(results))
        if kind in (AttractorKind.CYCLE, AttractorKind.PATTERN) and not results.counters[place]:
            # By every species, so that all panels agree; and by peaks, since troughs can fall by decades a cell.
            peaks = np.where((chosen & ~drawn)[..., None], results.without_tallies(results["attractor_max"]), np.nan)
            for cells, slots in branches(peaks, results.spread(axis)):
                rows = np.column_stack([results[axis][cells], low[cells, slots], high[cells, slots]])
                before, after = (_birth(results, points, cells[k], slots[k], step) for k, step in ((0, -1), (-1, 1)))
                rows = np.concatenate([before[:, [0, 1 + place, 1 + place]], rows, after[:, [0, 1 + place, 1 + place]]])
                if len(rows) > 1:
                    _band(ax, rows, colour)
                    drawn[cells, slots] = True
        # The rest do not vary smoothly, so each fills its own cell.
        cells, slots = np.nonzero(chosen & ~drawn)
        if len(cells):
            bottom, top = low[cells, slots], high[cells, slots]
            outline = np.stack([edges[cells], edges[cells + 1], np.full(len(cells), np.nan)], -1).ravel()
            ax.fill_between(outline, bottom.repeat(3), top.repeat(3), color=colour, alpha=0.35, linewidth=0)
        legend.append(_band_key(kind))
    return legend


def _band(ax: Axes, rows: np.ndarray, colour: str) -> None:
    """Each row is a value of the axis, a trough and a peak."""
    ax.fill_between(*rows.T, color=colour, alpha=0.35, linewidth=0)
    ax.plot(rows[:, 0], rows[:, 1:], color=colour, linewidth=1.2, scalex=False)


def _band_key(kind: AttractorKind) -> Artist:
    return swatch((f"range of the {phrases.ATTRACTORS[kind]}".replace("the chaos", "chaos"), _BANDS[kind] + "70"))


def _followed_cycles(ax: Axes, results: Results, edges: np.ndarray, place: int, points: Points) -> Legend:
    """Branches of cycles reach their bifurcations, where the cells' own cycles stop short."""
    legend: Legend = []
    for piece in results.shared(cycle_pieces):
        rows = np.column_stack([piece.values, piece.low[:, place], piece.high[:, place]])
        first, last = (_hopf_at(results, points, piece, end)[:, [0, 1 + place, 1 + place]] for end in (0, -1))
        rows = np.concatenate([first, rows, last])
        beside = np.pad(rows[:, 0], 1, "edge")
        near = np.stack([beside[:-2], rows[:, 0], beside[2:]])
        shown = (near.max(0) >= edges.min()) & (near.min(0) <= edges.max())
        if not shown.any():
            continue
        rows[~shown] = np.nan
        if piece.stable:
            _band(ax, rows, _BANDS[AttractorKind.CYCLE])
            legend.append(_band_key(AttractorKind.CYCLE))
        else:
            legend += ax.plot(rows[:, 0], rows[:, 1:], scalex=False, **_UNSTABLE_CYCLE)[:1]
    return legend


def _hopf_at(results: Results, points: Points, piece: Piece, end: int) -> np.ndarray:
    """The point, if any, into which an end of a piece has all but shrunk."""
    low, high, state = map(results.without_tallies, (piece.low[end], piece.high[end], points.state))
    rows = np.column_stack([points.at, points.state])
    near = np.abs(rows[:, 0] - piece.values[end]) < 0.01 * np.ptp(piece.values)
    small = (high - low <= 0.1 * np.ptp(results.without_tallies(np.vstack([piece.low, piece.high])), axis=0)).all()
    return rows[near & small & ((low <= state) & (state <= high)).all(-1)][:1]


def _on_a_piece(results: Results) -> np.ndarray:
    """(cell, attractor): whether a stable piece of a branch has its period and its peaks."""
    own = results.without_tallies(results["attractor_max"])
    own, found = np.dstack([own, results["period"]]), np.zeros(own.shape[:2], bool)
    for piece in results.shared(cycle_pieces):
        order, rows = np.argsort(piece.values), np.column_stack([results.without_tallies(piece.high), piece.period])
        there = [np.interp(results[results.axes[0]], piece.values[order], x, np.nan, np.nan) for x in rows[order].T]
        found |= piece.stable & (np.abs(own - np.transpose(there)[:, None]) <= 0.05 * np.abs(rows).max(0)).all(-1)
    return found


def _birth(results: Results, points: Points, cell: int, slot: int, step: int) -> np.ndarray:
    """The supercritical Hopf point, if any, into which a cycle shrinks before the next cell."""
    low, high = (results.without_tallies(results[name][cell, slot]) for name in ("attractor_min", "attractor_max"))
    beside = _points_beside(results, points, cell, step)
    inside = ((low <= points.state[beside]) & (points.state[beside] <= high)).all(-1)
    chosen = beside[inside & (points.style[beside] == SUPERCRITICAL)][:1]
    return np.column_stack([points.at[chosen], points.state[chosen]])
