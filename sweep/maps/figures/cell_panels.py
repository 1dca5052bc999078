"""Panels for a single cell: its states over time and space, its attractors and its eigenvalues."""

import numpy as np
from matplotlib.axes import Axes

from sweep.errors import InputError
from sweep.flags import AttractorKind, EquilibriumKind
from sweep.maps import phrases
from sweep.maps.figures import legends
from sweep.maps.figures.legends import described, plain
from sweep.maps.figures.painting import Legend, cell_edges, colour_bar, fill, line, natural_norm, note, tidy_ticks
from sweep.maps.stored_results import Results

MOST_MEMBERS = 6  # as many lines as can be told apart


def _colour(number: int) -> str:
    return legends.LINES[number % len(legends.LINES)]


def _nothing(ax: Axes, reason: str) -> Legend:
    ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return []


def member_lines(ax: Axes, results: Results, x: np.ndarray, y: np.ndarray) -> Legend:
    """One line for the member that was picked, or for each of the first few. x and y broadcast to (member, point)."""
    x, y = np.broadcast_arrays(x, y)
    members = [results.member] if "member" in results.picks else list(range(min(len(y), MOST_MEMBERS)))
    if np.isnan(y[members]).all():
        return _nothing(ax, "pending, or not reached")
    names = results.ds.attrs.get("member_names") or [f"member {member}" for member in range(len(y))]
    lines = [line(ax, x[k], y[k], color=_colour(i), linewidth=1, label=plain(names[k])) for i, k in enumerate(members)]
    tidy_ticks(ax)
    ax.margins(x=0)
    return lines if len(y) > 1 else []


def time_series(ax: Axes, results: Results, species: str) -> Legend:
    values = results["trajectory"][:, :, results.place_of(species)]
    label = described(results, species, "spatial mean of {}" if values.ndim == 3 else "{}")
    ax.set(xlabel="time", ylabel=plain(label, 26, 3))
    return member_lines(ax, results, results["time"], values.mean(-1) if values.ndim == 3 else values)


def _require_space(results: Results) -> None:
    if "position" not in results.ds.sizes:
        raise InputError("this map needs a job with [space], and this store has none. Choose another map.")


def space_time(ax: Axes, results: Results, species: str) -> Legend:
    _require_space(results)
    values = results["trajectory"][results.member, :, results.place_of(species)]
    ax.set(xlabel="time", ylabel="position")
    if np.isnan(values).all():
        return _nothing(ax, "pending, or not reached")
    image = fill(ax, cell_edges(results["time"]), cell_edges(results["position"]), values, norm=natural_norm(values))
    tidy_ticks(ax)
    colour_bar(ax, image, described(results, species))
    return []


def profile(ax: Axes, results: Results, species: str) -> Legend:
    _require_space(results)
    if "time" in results.picks or "final_profile" not in results.ds:
        results.require("a profile at a given time", "trajectories")
        moment = results.nearest("time", results.picks["time"]) if "time" in results.picks else -1
        values, when = results["trajectory"][:, moment], f"{{}} at time {results['time'][moment]:g}"
    else:
        values, when = results["final_profile"], "final {}"
    ax.set(xlabel="position", ylabel=plain(described(results, species, when), 26, 3))
    values = values[:, results.place_of(species)]
    legend = member_lines(ax, results, results["position"], values)
    if np.isfinite(values).any() and np.nanmin(values) >= 0:  # from zero, so that a uniform state looks it
        ax.set_ylim(0, 1.08 * np.nanmax(values) or 1)
    return legend


def ranges(ax: Axes, results: Results, _: str) -> Legend:
    """Each species' mean and range on each attractor."""
    slots = np.flatnonzero(results["attractor_kind"] != AttractorKind.NONE)
    if not len(slots):
        return _nothing(ax, legends.REGIMES[int(results["regime"])][0])
    legend: Legend = []
    bounded = ~np.isinf(results["attractor_max"][slots]).any(0)  # a growing counter has no range
    low, high, mean = (results[f"attractor_{part}"][:, bounded] for part in ("min", "max", "mean"))
    rows = np.arange(bounded.sum())
    for number, slot in enumerate(slots):
        y = rows + 0.6 * ((number + 1) / (len(slots) + 1) - 0.5)
        ax.hlines(y, low[slot], high[slot], color=_colour(number))
        name = phrases.attractor_name(results["attractor_kind"][slot], results.persists[slot], results.species)
        label = plain(f"{name}: {100 * results['basin_fraction'][slot]:.3g} % of starts")
        legend += ax.plot(mean[slot], y, "o", color=_colour(number), label=label)
    ax.set_yticks(rows, [plain(name, 16, 1) for name in np.compress(bounded, results.species)])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="mean and range")
    tidy_ticks(ax, "x")
    return legend


def eigenvalues(ax: Axes, results: Results, _: str) -> Legend:
    """In the complex plane, for the first few equilibria: those with the most species."""
    slots = np.flatnonzero(results["equilibrium_kind"] != EquilibriumKind.NONE)
    if not len(slots):
        return _nothing(ax, "no equilibrium is listed")
    ax.axvline(0, color=legends.BLACK, linewidth=0.5)
    legend: Legend = []
    for number, (slot, marker) in enumerate(zip(slots, "os^Dv<", strict=False)):
        kind = phrases.equilibrium_name(results["equilibrium_kind"][slot])
        state = ", ".join(f"{value:.3g}" for value in results["equilibria"][slot, ~results.counters])
        label = plain(f"{kind} at ({state})", lines=1)
        parts = results["eigenvalue_real"][slot], results["eigenvalue_imag"][slot]
        legend += ax.plot(*parts, marker, color=_colour(number), markerfacecolor="none", label=label)
    ax.set(xlabel="real part", ylabel="imaginary part")
    tidy_ticks(ax)
    hidden = len(slots) - len(legend)
    return legend + [note(f"{hidden} more not shown")] * (hidden > 0)
