"""The cores of this machine, through Dask's threaded scheduler. Kernels release the GIL, and no socket is opened."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

import dask.threaded
import numpy as np

from sweep.cores import usable_cores
from sweep.execution.parts import Result, Workers, Writer, compute_part
from sweep.execution.plan import Plan
from sweep.execution.tile_order import SlowestFirst

WINDOW = 256  # tiles in one graph, for each core


class Threads(Workers):
    def __init__(self, plan: Plan, cores: int | None) -> None:
        super().__init__()
        self._plan = plan
        self._asked = cores or usable_cores()
        self._stop = np.zeros(1, np.int64)

    def compute(self, parts: Iterator[int], count: int, report: Callable[[Result], None]) -> None:
        solver, store = self._plan.solver, self._plan.store
        solver.compile()
        self.cores = self._asked
        solver.cores = -(-self.cores // store.layout.tiling.count)
        writer = Writer(store, self.cores)

        # A task takes whichever part is next, since Dask would run independent tasks in an order of its own.
        def task(waiting: SlowestFirst) -> None:
            part, began = waiting.take(), time.thread_time()
            compute_part(solver, writer, part, self._stop).add_done_callback(lambda done: report(done.result()))
            waiting.record(part, time.thread_time() - began)

        with closing(writer), ThreadPoolExecutor(self.cores, "sweep-worker") as pool:
            while not self._stop[0] and (window := list(islice(parts, WINDOW * self.cores))):
                waiting = SlowestFirst(window, store.layout.tiling, min(16 * self.cores, 512))
                graph = dict.fromkeys([f"part-{part}" for part in window], (task, waiting))
                dask.threaded.get(graph, list(graph), pool=pool)

    def waiting_for(self) -> str:
        return self._plan.solver.activity

    def stop(self) -> None:
        self._stop[0] = 1
