"""Neighbouring cells whose attractors differ, with no stored bifurcation of an attractor between them.

Either a curve is missing there, or the attractor goes on and the starts no longer reach it.
Every run with bifurcations ends with this check, so it reads plain arrays and spares the run the import of xarray.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from sweep.flags import AttractorKind, Regime
from sweep.job.grid import Axis
from sweep.job.job import Job
from sweep.store.schema import stored_name
from sweep.store.tiling import Region

# A curve may pass this far from a pair, since it is a chain of chords and may run along a row of cells.
_SLACK, _SLACK_OF_AXIS = 0.1, 2e-4  # of a cell, or of the whole axis if that is more
_DOUBLED = 0.15  # octaves, by which a period that doubles may also drift from one cell to the next
_STILL = 1e-6  # of its size: a species whose range on a cycle is less takes no part in it
_NEAR = 2  # cells: so near to chaos, an edge belongs to a cascade or a periodic window
_DISTRICTS = 24  # along each axis; edges in districts that touch are one stretch
_BLOCK_BYTES = 32 << 20
_COMPARED = "regime", "attractor_kind", "attractor_persists", "attractor_overflow", "period"
_UNDECIDED = Regime.PENDING, Regime.DIVERGED, Regime.UNRESOLVED, Regime.FAILED

Reader = Callable[[str, Region], np.ndarray]  # a stored variable in a region of the grid; () gives all of it
_Group = tuple[int, np.ndarray, np.ndarray]  # a number of pairs, and the least and the greatest place of their cells


@dataclass(frozen=True)
class Stretch:
    pairs: int
    ranges: dict[str, tuple[float, float]]  # of each axis, over the cells of those pairs


@dataclass(frozen=True)
class Edges:
    stretches: list[Stretch]  # the longest first
    aperiodic: int  # pairs at or near chaos or a torus, which are expected to have no curve and are in no stretch

    @property
    def pairs(self) -> int:
        return sum(stretch.pairs for stretch in self.stretches)


def unexplained_edges(job: Job, read: Reader) -> Edges:
    """Over every axis of a store with attractors and bifurcations, reading a block of cells at a time.

    Attractors differ in their number, their kinds, the species on them, or a period that doubles.
    Cells whose attractors are not all known are left out, and so are pairs that are both aperiodic.
    """
    crossed, aperiodic = _crossed(job, read), 0
    districts: dict[tuple[int, ...], _Group] = {}
    for block, corner, own in _blocks(job, read):
        for axis in range(len(job.axes)):
            cells, near_chaos = _differing(job, block, axis)
            bare = ((own[0] <= cells) & (cells < own[1])).all(-1)
            cells = cells + corner
            bare &= ~np.isin(np.ravel_multi_index(tuple(cells.T), job.shape), crossed[axis])
            aperiodic += int(np.count_nonzero(bare & near_chaos))
            cells = cells[bare & ~near_chaos]
            places = cells // np.maximum(-(-np.array(job.shape) // _DISTRICTS), 2)
            for place in set(map(tuple, places.tolist())):
                some = cells[(places == place).all(-1)]
                found = len(some), some.min(0), some.max(0) + (np.arange(len(place)) == axis)
                districts[place] = _joined(found, districts[place]) if place in districts else found
    return Edges(sorted(_stretches(job, districts), key=lambda stretch: -stretch.pairs), aperiodic)


def _blocks(job: Job, read: Reader) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]]:
    """Each block with a margin, its first cell in the grid, and the first and the stop of its own cells."""
    cells = _BLOCK_BYTES // (
        job.attractor_slots * (9 + len(job.model.species) * (17 if len(job.model.species) > 2 else 1))
    )
    side = 2 ** int(math.log2(cells) / len(job.axes))
    for first in map(np.array, product(*(range(0, length, side) for length in job.shape))):
        corner = np.maximum(first - _NEAR, 0)
        region = tuple(map(slice, corner.tolist(), (first + side + _NEAR + 1).tolist()))
        block = {name: read(name, region) for name in _COMPARED}
        block["swinging"] = _swinging_species(job, read, region, block)
        yield block, corner, np.array([first, first + side]) - corner


def _can_double_in_a_plane(job: Job) -> bool:
    return bool(job.model.system.forced or job.model.system.lags or job.space)


def _swinging_species(job: Job, read: Reader, region: Region, block: dict[str, np.ndarray]) -> np.ndarray:
    """The most that move on any attractor of each cell, where a period needs more than two of them to double."""
    living = ~np.isin(np.arange(len(job.model.species)), job.model.system.counters)
    if living.sum() <= 2 or _can_double_in_a_plane(job):
        return np.full(block["regime"].shape, living.sum())
    low, high = (read(name, region)[..., living] for name in ("attractor_min", "attractor_max"))
    return np.asarray((high - low > _STILL * np.abs(high)).sum(-1).max(-1))


def _differing(job: Job, block: dict[str, np.ndarray], axis: int) -> tuple[np.ndarray, np.ndarray]:
    """(pair, axis): the first cell of each pair that differs along this axis. And whether each is near chaos."""
    kinds, persists, periods = block["attractor_kind"], block["attractor_persists"], block["period"]
    system, block_shape = job.model.system, block["regime"].shape
    living = ~np.isin(np.arange(len(job.model.species)), system.counters)
    if system.forced:  # a state at rest starts to swing as soon as there is any forcing
        kinds = np.where(kinds == AttractorKind.EQUILIBRIUM, AttractorKind.CYCLE, kinds)
    before, after = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
    step, shape = np.arange(len(block_shape)) == axis, kinds[before].shape[:-1]
    # Few pairs differ at all, slot for slot. Only those are looked at closely.
    ratios = periods[before] / periods[after]
    changes = kinds[before] != kinds[after], persists[before] != persists[after], (ratios > 1.5) | (ratios < 1 / 1.5)
    suspects = [np.flatnonzero(change) // math.prod(change.shape[len(shape) :]) for change in changes]
    cells = np.column_stack(np.unravel_index(np.unique(np.concatenate(suspects)), shape))

    def at(values: np.ndarray, shift: np.ndarray | int) -> np.ndarray:
        return np.asarray(values[tuple(np.clip(cells + shift, 0, np.array(block_shape) - 1).T)])

    def attractors(steps: int) -> tuple[np.ndarray, np.ndarray]:
        """A number for each one's kind and species, and the octave of its period, in an order that cells share."""
        kind, species = at(kinds, steps * step), (at(persists, steps * step) == 1) & living
        sorts = np.where(kind > 0, kind + len(AttractorKind) * (species @ 2 ** np.arange(species.shape[-1])), 0)
        octaves = np.log2(np.where(kind == AttractorKind.CYCLE, at(periods, steps * step), np.nan))
        order = np.lexsort((octaves, sorts))
        return np.take_along_axis(sorts, order, -1), np.take_along_axis(octaves, order, -1)

    def wanders(shift: np.ndarray | int) -> np.ndarray:
        return np.asarray(np.isin(at(kinds, shift), (AttractorKind.CHAOTIC, AttractorKind.QUASIPERIODIC)).any(-1))

    (_, earlier), (sorts, first), (others, second), (_, later) = map(attractors, (-1, 0, 1, 2))
    jump = second - first
    doubles = (np.abs(jump) > 0.5) & (np.abs(jump - jump.round()) < _DOUBLED)
    # On a coarse axis a period may simply grow that fast, and then it does so in the steps beside this one too.
    doubles &= ~(np.fmax((first - earlier) * jump, (later - second) * jump) > jump**2 / 2)
    if not _can_double_in_a_plane(job):
        doubles &= (at(block["swinging"], 0) > 2)[:, None] | (at(block["swinging"], step) > 2)[:, None]
    chosen = ((sorts != others) | doubles).any(-1) & ~(wanders(0) & wanders(step))
    for shift in 0 * step, step:
        chosen &= ~np.isin(at(block["regime"], shift), _UNDECIDED) & (at(block["attractor_overflow"], shift) == 0)
    cells = cells[chosen]
    around = product(*(range(-_NEAR, _NEAR + 1 + along) for along in step))
    return cells, np.any([wanders(np.array(shift)) for shift in around], 0)


def _crossed(job: Job, read: Reader) -> list[np.ndarray]:
    """For each axis, the numbers of the cells that have a bifurcation between them and the next."""
    names, curve, at = read("axis", ()).tolist(), read("bifurcation_curve", ()), read("bifurcation_at", ())
    points = np.column_stack([_in_cells(axis, at[:, names.index(axis.name)]) for axis in job.axes])
    chords = np.diff(points, axis=0, append=points[-1:])
    chords[(curve != np.roll(curve, -1)) | (curve < 0)] = 0
    # A bifurcation in which no attractor takes part explains no edge. A store of an older format does not say.
    with suppress(KeyError):
        matters = read(stored_name("bifurcation_of_attractor", names), ()) == 1
        chords[~np.roll(matters, -1)] = 0
        points, chords = points[matters], chords[matters]
    slack = np.clip(_SLACK_OF_AXIS * np.array(job.shape), _SLACK, 0.5)
    counts = 1 + (np.abs(chords) / slack).max(-1).astype(int)
    owners = np.repeat(np.arange(len(points)), counts)
    shares = (np.arange(len(owners)) - (counts.cumsum() - counts)[owners]) / counts[owners]
    points = points[owners] + shares[:, None] * chords[owners]
    crossed = []
    for along in np.eye(len(job.axes), dtype=bool):
        beside = points[(along | (np.abs(points - points.round()) <= slack)).all(-1)]
        cells = np.concatenate([np.where(along, np.floor(beside + x), beside.round()) for x in (-slack, slack)])
        cells = cells[((cells >= 0) & (cells < job.shape)).all(-1)].astype(int)
        crossed.append(np.unique(np.ravel_multi_index(tuple(cells.T), job.shape)))
    return crossed


def _in_cells(axis: Axis, values: np.ndarray) -> np.ndarray:
    """Values of an axis, counted in cells from its first, and going on evenly beyond its ends."""
    grid = axis.values
    if axis.scale == "log":
        grid, values = np.log(np.abs(grid)), np.log(np.abs(values))
    if len(grid) == 1:
        return np.zeros(len(values))
    sign = np.sign(grid[1] - grid[0])
    below = (np.searchsorted(sign * grid, sign * values) - 1).clip(0, len(grid) - 2)
    return np.asarray(below + (values - grid[below]) / np.diff(grid)[below])


def _joined(*parts: _Group) -> _Group:
    pairs, lows, highs = zip(*parts, strict=True)
    return sum(pairs), np.min(lows, 0), np.max(highs, 0)


def _stretches(job: Job, districts: dict[tuple[int, ...], _Group]) -> Iterator[Stretch]:
    waiting = set(districts)
    while waiting:
        group = [min(waiting)]
        waiting -= set(group)
        for place in group:
            touching = waiting.intersection(product(*(range(x - 1, x + 2) for x in place)))
            waiting -= touching
            group += touching
        pairs, low, high = _joined(*(districts[place] for place in group))
        ends = {axis.name: axis.values[[i, j]] for axis, i, j in zip(job.axes, low, high, strict=True)}
        yield Stretch(pairs, {axis: (float(x.min()), float(x.max())) for axis, x in ends.items()})
