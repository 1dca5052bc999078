"""What a job will cost, from blocks of cells scattered over its grid."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod

import numpy as np

from sweep.execution.heartbeat import said_if_slow
from sweep.kernels.solver import Solver
from sweep.store.layout import Layout
from sweep.store.older_formats import tile_arrays
from sweep.store.tiling import blocks_of
from sweep.store.zarr_arrays import compress

SAMPLE_SECONDS = 1.5
MOST_SECONDS = 30.0  # a sample is cut short here, even in its first block
LEAST_BLOCKS = 8
SHORTEST_BLOCK = 0.015  # seconds; in a shorter block, the cost of the call would pass for that of its cells
DISK_BLOCK = 4096


@dataclass(frozen=True)
class Sample:
    cells: int
    seconds: float  # of one core
    compression: float  # bytes stored for each byte of results
    cut_short: bool  # then `seconds` is only a lower bound


@contextmanager
def stop_after(seconds: float) -> Iterator[np.ndarray]:
    """The flag that kernels watch. It is set after so long, or on leaving."""
    stop = np.zeros(1, np.int64)
    alarm = threading.Timer(seconds, stop.fill, [1])
    alarm.daemon = True
    alarm.start()
    try:
        yield stop
    finally:
        alarm.cancel()
        stop[0] = 1


def sample_job(solver: Solver, layout: Layout) -> Sample:
    with said_if_slow(lambda: solver.activity, visible=False):
        solver.compile()
    with stop_after(MOST_SECONDS) as stop:
        cells, most = 16, prod(layout.tile)
        while True:
            sample = _sample_blocks(solver, layout, min(cells, most), cells < most, stop)
            if sample is not None:
                return sample
            cells *= 4


def stored_bytes(layout: Layout, tiles: int, compression: float) -> float:
    """Each chunk also wastes half a disk block, and has a folder for each dimension after the grid's."""
    folders = sum(len(array.shape) - len(layout.axes) for array in layout.tiled)
    return tiles * (layout.tile_bytes * compression + DISK_BLOCK * (len(layout.tiled) / 2 + folders + 1))


def _sample_blocks(solver: Solver, layout: Layout, size: int, may_grow: bool, stop: np.ndarray) -> Sample | None:
    """None if blocks of this size are too quick to time."""
    blocks = blocks_of(layout.tiling.grid, size, prod(layout.tile))
    cells = plain = stored = 0
    seconds, cut_short, enough = 0.0, False, time.monotonic() + SAMPLE_SECONDS
    for count, block in enumerate(blocks.scattered(), 1):
        started = time.thread_time()
        try:
            results = tile_arrays(layout, solver.solve(blocks.region(block), stop))
            for values in (np.ascontiguousarray(results[array.name], array.dtype) for array in layout.tiled):
                plain += values.nbytes
                stored += len(compress(values)) if values.size else 0
        except InterruptedError:
            cut_short = True
        seconds += time.thread_time() - started
        cells += blocks.cells(block)
        if cut_short or (count >= LEAST_BLOCKS and time.monotonic() > enough):
            break
        if may_grow and count == LEAST_BLOCKS and seconds < count * SHORTEST_BLOCK:
            return None
    return Sample(cells, seconds, stored / plain if plain else 1.0, cut_short)
