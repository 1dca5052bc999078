"""One cell looked at closely: its report, and a figure of trajectories that are integrated again for the purpose."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.flags import AttractorKind
from sweep.maps import phrases
from sweep.maps.cell_report import cell_report
from sweep.maps.figures.drawing import FORMATS, write_panels
from sweep.maps.reruns import member_starts, trajectories
from sweep.maps.stored_equations import Equations
from sweep.maps.stored_results import Results
from sweep.store.output_files import checked_path

if TYPE_CHECKING:
    from sweep.maps.figures.named_maps import Panel

_SAMPLES, _SPATIAL_SAMPLES = 20_000, 400
_MOST_STARTS = 4
_MOST_TURNS = 60  # more would be a blur, and too coarsely sampled


def inspect_cell(
    ds: xr.Dataset, at: dict[str, float], out: str | os.PathLike[str] | None = None, why: bool = False
) -> str:
    """The report on the cell nearest to `at`. With `out`, its time series and phase portrait are drawn to that file.

    `at` gives every axis, and may give the `member` to follow and the `time` up to which to follow it. With `why`,
    the report also says how its members were decided, and `ds` must be a whole store.
    """
    target = None if out is None else checked_path(out, FORMATS)
    results = Results(ds)
    cell = results.select(at, 0)
    if missing := [axis for axis in results.axes if axis not in at and len(results[axis]) > 1]:
        example = phrases.place(cell.fixed).replace(" = ", "=").replace(",", "")
        raise InputError(f"a cell needs a value of {' and of '.join(missing)}. Write, for example, {example}.")
    if cell.picks.get("time", 1) <= 0:
        raise InputError(f"time = {cell.picks['time']:g} is not after the start. Give the time to integrate up to.")
    lines = cell_report(cell)
    if any(
        not np.isclose(float(at[axis]), value, rtol=1e-7, atol=0) for axis, value in cell.fixed.items() if axis in at
    ):
        lines[0] += " (the nearest on the grid)"
    if why:
        from sweep.maps.verdict_report import verdict_report

        lines += ["", *verdict_report(results, cell)]
    if target is not None:
        write_panels(cell_panels(cell), target)
    return "\n".join(lines)


def cell_panels(cell: Results) -> "list[Panel]":
    from sweep.maps.figures.named_maps import panels

    spatial = "position" in cell.ds.sizes
    portrayed = len(cell.living) > 1 or cell.has("equilibria") or Equations(cell).delays
    if cell.has("risk"):
        portrait = panels(Results(_integrated(cell)), "phase", None) if portrayed and cell.has("attractors") else []
        return panels(cell, "paths,risk_by_time", None) + [replace(panel, note="without noise") for panel in portrait]
    maps = "space_time,profile" if spatial else "series,phase" if portrayed else "series"
    chosen = {"member": float(cell.member)} if spatial and "member" in cell.picks else None
    return panels(Results(_integrated(cell)), maps, chosen)


def _integrated(cell: Results) -> xr.Dataset:
    """The cell's Dataset with densely sampled trajectories in place of what its members did."""
    spatial = "position" in cell.ds.sizes
    times = 0, cell.picks.get("time") or _horizon(cell), _SPATIAL_SAMPLES if spatial else _SAMPLES
    starts = {} if spatial else _starts(cell)
    # A spatial job keeps its ensemble, since a member's noise follows from its number.
    members = min(cell.job["ensemble"]["members"], max(cell.member + 1, _MOST_STARTS))
    (paths,) = trajectories(cell, {}, times, slice(members) if spatial else np.array(list(starts.values())))
    dimensions = ("member", "time", "species", "position")[: paths.ndim]
    kept = cell.ds.drop_dims(["member", "time"], errors="ignore")
    return kept.assign(trajectory=(dimensions, paths), time=np.linspace(*times)).assign_attrs(member_names=list(starts))


def _starts(cell: Results) -> dict[str, np.ndarray]:
    """A few starts by their names in the legend: first one for each fate, and then others."""
    initial = member_starts(cell)
    members = [cell.member] if "member" in cell.picks else list(range(len(initial)))
    probes: dict[str, np.ndarray] = {}
    if cell.has("attractors") and "member" not in cell.picks:
        fates = np.unique(cell["outcome"], return_index=True)[1].tolist()
        members = list(dict.fromkeys(fates + members))[: max(len(fates), 2)]
        probes = _probes(cell)
    return {_member_name(cell, member): initial[member] for member in members[:_MOST_STARTS]} | probes


def _member_name(cell: Results, member: int) -> str:
    slot = int(cell["outcome"][member]) if cell.has("attractors") else -1
    if slot < 0:
        return f"member {member}"
    names = {
        k: phrases.attractor_name(cell["attractor_kind"][k], cell.persists[k], cell.species)
        for k in np.flatnonzero(cell.attractors).tolist()
    }
    ambiguous = list(names.values()).count(names[slot]) > 1
    return f"member {member}, to {names[slot]}" + f" (attractor {slot})" * ambiguous


def _probes(cell: Results) -> dict[str, np.ndarray]:
    """A start for each living attractor that no member reached: in planar models, a point inside a cycle."""
    unreached = cell.attractors & cell.persists.any(-1) & (cell["basin_fraction"] == 0)
    starts = {}
    for slot in np.flatnonzero(unreached)[:2]:
        low, high, centre = (cell.without_tallies(cell[f"attractor_{x}"][slot]) for x in ("min", "max", "mean"))
        if cell["attractor_kind"][slot] == AttractorKind.HETEROCLINIC:
            centre = high / 100  # it has no mean, and a start on one of its saddles would stay on the boundary
        elif cell["attractor_kind"][slot] == AttractorKind.EQUILIBRIUM:
            high = 1.1 * centre
        elif cell.has("equilibria"):
            inside = (low <= cell.equilibria) & (cell.equilibria <= high)
            centre = next(iter(cell.equilibria[inside.all(-1) & ~cell.stable]), centre)
        start, first = centre.copy(), cell.place_of(cell.living[0])
        start[first] += 0.3 * (high[first] - centre[first])
        starts[f"a start near attractor {slot}"] = start
    return starts


def _horizon(cell: Results) -> float:
    """Long enough to see the approach to each attractor and some turns on it, in the model's own unit of time."""
    spans = []
    if cell.has("trajectories"):
        spans.append(cell["time"][-1])
    with np.errstate(divide="ignore"):
        if cell.has("attractors"):
            chaotic = cell["attractor_kind"] == AttractorKind.CHAOTIC
            spans += [*(12 * cell["period"]), *(25 / cell["lyapunov"][chaotic])]
        if "extinction_time" in cell.ds:
            spans.append(1.5 * np.fmax.reduce(cell["extinction_time"], None))
        if cell.has("equilibria"):
            roots = cell["eigenvalue_real"] + 1j * cell["eigenvalue_imag"]
            # A root that is zero but for rounding, as along a line of equilibria, sets no time.
            roots[np.abs(roots) <= 1e-12 * np.fmax.reduce(np.abs(roots), 1, keepdims=True)] = np.nan
            leading = roots[np.arange(len(roots)), np.isnan(roots).argmin(1)]
            real, imag = leading.real, np.abs(leading.imag)
            decisive = cell.stable | (cell.present.all(-1) & (imag > 0))
            spans += list(np.fmin(8 / np.abs(real), _MOST_TURNS * 2 * np.pi / imag)[decisive])
            if "turing_growth" in cell.ds:
                spans += list(15 / cell["turing_growth"][cell.stable])
            if not any(0 < span < np.inf for span in spans):
                spans += list(40 / np.hypot(real, imag))
    longest = max((span for span in spans if 0 < span < np.inf), default=100.0)
    return float(f"{longest:.2g}")
