"""Sweeping the box in view afresh, ever more finely, into temporary stores."""

import math
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from typing import Any

from sweep.errors import IncompleteError, InputError
from sweep.execution.parts import Result
from sweep.execution.plan import draft_plan
from sweep.execution.threads import Threads
from sweep.explorer.views import View
from sweep.job.job import Job, safe_name
from sweep.job.joint import with_values
from sweep.maps.figures.named_maps import MAPS
from sweep.maps.reruns import stored_job
from sweep.maps.stored_results import Results
from sweep.store.creation import prepare
from sweep.store.design import fixed_values
from sweep.store.reading import open_store

_COARSENESS = 32, 8, 3, 1  # pixels along a cell's side, in each pass
_FEWEST = 6  # cells along an axis
_PATIENCE = 60.0  # seconds: a further pass that would take longer is not begun


def zoomed_job(results: Results, view: View, sides: tuple[int, ...]) -> Job:
    """The store's job over the box in view, with so many cells. Random paths are kept only for a map of them."""
    part, grid = view.sliced(results), dict[str, Any]()
    for axis, entry in with_values(part.job, part.__getitem__)["grid"].items():
        if axis in view.axes:
            low, high = view.box[axis]
            grid[axis] = {"start": float(low), "stop": float(high), "num": sides[view.axes.index(axis)]}
            grid[axis] |= {"scale": "log"} if part.is_log(axis) else {}
        elif axis in part.pooled or axis not in part.joint:
            grid[axis] = entry if axis in part.pooled else [part.settings[axis]]
    tables = {"name": safe_name(f"{part.job['name']}_zoom"), "grid": grid, "output": part.job["output"]}
    if "risk" in MAPS[view.name].needs:
        tables["risk"] = part.job["risk"]
    else:
        tables["output"] = tables["output"] | {"compute": [x for x in tables["output"]["compute"] if x != "risk"]}
    job = stored_job(part, part.pooled, **tables)
    for axis in job.axes:
        if axis.joint and len(axis.values) != part.ds.sizes[axis.name]:
            raise InputError(f"only some rows of {axis.name} are selected, so they cannot be swept again. Give all.")
    return job


def passes(results: Results, view: View) -> list[tuple[int, ...]]:
    """The cells along each axis, up to one for each pixel, of the passes that would show more than the store does."""
    stored = math.prod(map(len, view.spans(results)))
    grids = [tuple(side // size for side in view.pixels[: len(view.axes)]) for size in _COARSENESS if view.box]
    return [sides for sides in grids if min(sides) >= _FEWEST and math.prod(sides) > stored]


class FreshSweep:
    """Runs in a thread of its own, and calls `changed` from there after each pass. `activity` says how far it is."""

    def __init__(self, results: Results, view: View, changed: Callable[[], None]) -> None:
        self.results: Results | None = None  # of the finest pass so far
        self.activity = "Sweeping this box afresh"
        self._stopped = False
        self._workers: Threads | None = None
        self._folder = tempfile.mkdtemp(prefix="sweep-zoom-")
        self._thread = threading.Thread(target=self._run, args=(results, view, changed), daemon=True)
        self._thread.start()

    def _run(self, results: Results, view: View, changed: Callable[[], None]) -> None:
        try:
            pace, done, remark = 0.0, "", ""
            for sides in passes(results, view):
                if pace * math.prod(sides) > _PATIENCE:
                    remark = " Finer would be slow: save the job, and run it."
                    break
                if done:
                    changed()
                done = " × ".join(map(str, sides))
                pace = self._sweep(zoomed_job(results, view, sides), done) / math.prod(sides)
            self.activity = f"Swept afresh at {done} cells.{remark}"
        except Exception as error:  # whatever it is, the page must not go on saying that it sweeps
            self.activity = f"This box could not be swept afresh: {error}"
        if self._stopped:
            shutil.rmtree(self._folder, ignore_errors=True)
        else:
            changed()

    def _sweep(self, job: Job, size: str) -> float:
        """Returns the seconds that its tiles took, without the compiling and the curves."""
        plan = draft_plan(job, os.path.join(self._folder, f"{math.prod(job.shape)}.zarr"), (), visible=False)
        store, ended = plan.store, list[tuple[float, Result]]()

        def report(result: Result) -> None:
            ended.append((time.monotonic(), result))
            self.activity = f"Sweeping this box afresh at {size} cells: {len(ended) / len(store.parts()):.0%}"

        self._workers = Threads(plan, None)
        plan.solver.compile()
        began = time.monotonic()
        if not self._stopped:
            prepare(store, fixed_values(job), overwrite=False)
            self._workers.compute(store.missing(()), len(store.parts()), report)
        if error := next((result.error for _, result in ended if result.error), "stopped" * self._stopped):
            raise IncompleteError(error)
        self.results = Results(open_store(store.folder.location, chunks=None))
        return max(moment for moment, result in ended if result.part >= 0) - began

    def discard(self) -> None:
        self._stopped = True
        if self._workers:
            self._workers.stop()
        self._thread.join(0.2)  # if it ends later, it removes what it has written since
        shutil.rmtree(self._folder, ignore_errors=True)
