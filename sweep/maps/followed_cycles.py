"""Cycles that no start reaches, found by following the stored job's cycles along an axis again."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from typing import TYPE_CHECKING

import numpy as np

from sweep.errors import InputError
from sweep.job.grid import Axis
from sweep.maps.reruns import cycle_path, plain_job, stored_job
from sweep.maps.stored_results import Results

if TYPE_CHECKING:
    from sweep.kernels.bifurcations.cycle_diagram import Branch

_UNSTABLE = 1 + 1e-6  # a multiplier; those of a neutral family are 1 but for rounding
_MOST_VALUES = 128  # of an axis, besides the cell's, for a branch to have a point at each
_CLOSED = 0.02  # of a cycle's extent, between its ends


@dataclass(frozen=True)
class Piece:
    """Part of a branch of cycles that is stable throughout, or unstable. Extremes are by species too."""

    stable: bool
    values: np.ndarray
    period: np.ndarray
    low: np.ndarray
    high: np.ndarray


def cycle_pieces(results: Results) -> list[Piece]:
    """Along the whole of the job's axis that is free. A store without bifurcations has none."""
    if not results.has("bifurcations"):
        return []
    (axis,) = (axis for axis in stored_job(results).axes if axis.name == results.axes[0])
    return [piece for branch in _along(results, axis) for piece in _pieces(branch)]


def _pieces(branch: "Branch") -> Iterator[Piece]:
    """They meet where the multiplier passes 1."""
    excess = np.log(np.clip(branch.multiplier / _UNSTABLE, 1e-3, 1e3))
    places = np.arange(len(excess))
    (before,) = np.nonzero((excess[:-1] > 0) != (excess[1:] > 0))
    ends = [0, *(before + excess[before] / (excess[before] - excess[before + 1])), places[-1]]
    for start, stop in pairwise(ends):
        chosen = np.array([start, *places[(start < places) & (places < stop)], stop])
        arrays = branch.values, branch.period, branch.low, branch.high
        parts = (np.apply_along_axis(partial(np.interp, chosen, places), 0, values) for values in arrays)
        yield Piece(bool(np.interp((start + stop) / 2, places, excess) <= 0), *parts)


def unstable_cycles(cell: Results) -> list[np.ndarray]:
    """(time, species) for each that a branch along one of two parameters brings to this cell."""
    found: list[tuple[np.ndarray, np.ndarray]] = []
    for axis, own in islice(_axes_through(cell), 2):
        for branch in _along(cell, axis):
            for k in np.flatnonzero(np.isclose(branch.values, own, 1e-9, 0) & (branch.multiplier > _UNSTABLE)):
                path = cell.without_tallies(cycle_path(cell, {}, branch.state[k], branch.period[k]))
                outline = np.array([branch.period[k], *path.max(0)])
                closes = (np.abs(path[-1] - path[0]) <= _CLOSED * np.ptp(path, axis=0) + 1e-9 * np.abs(path[0])).all()
                if closes and not any(np.allclose(outline, other, 1e-3, 0) for other, _ in found):
                    found.append((outline, path))
    return [path for _, path in found]


def _axes_through(cell: Results) -> Iterator[tuple[Axis, float]]:
    """Each with the cell's value: the swept parameters, or else others from half to twice their values."""
    job = stored_job(cell)
    swept = [axis for axis in job.axes if axis.name in job.parameters and len(axis.values) > 1]
    for axis in swept:
        own, some = cell.fixed[axis.name], np.linspace(0, len(axis.values) - 1, _MOST_VALUES).round().astype(int)
        yield Axis(axis.name, np.union1d(axis.values[some], own), axis.scale), own
    for name in () if swept else dict.fromkeys([*cell.model.get("mortality", ()), *job.parameters]):
        if own := cell.fixed.get(name, job.parameters.get(name, 0)):
            yield Axis(name, np.sort(own * np.array([0.5, 1, 2]))), own


def _along(results: Results, axis: Axis) -> "list[Branch]":
    from sweep.kernels.solver import Solver

    if results.parsed.system.lags or "space" in results.job:
        return []
    tables = plain_job(results, [name for name in results.settings if name != axis.name])
    tables |= {"grid": {axis.name: axis.entry()}, "output": {"compute": ["attractors", "bifurcations"]}}
    try:
        engine = Solver(stored_job(results, **tables))
    except InputError:  # varied beyond the job's own values, a tie or a start may lose its meaning
        return []
    engine.compile()
    return engine.cycle_branches()
