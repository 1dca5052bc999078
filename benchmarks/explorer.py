"""How soon the explorer answers, against the headline command, and the memory in which it opens a store.

Times are the server's, up to the finished pictures. A browser then has only to show them.
"""

import os
import queue
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.race import print_target
from benchmarks.scaling import JOB, cost_of, grid
from sweep.explorer.close_ups import CloseUp
from sweep.explorer.fresh_sweeps import FreshSweep, passes
from sweep.explorer.pictures import Picture
from sweep.explorer.sources import Source
from sweep.explorer.views import View, first_map
from sweep.maps.cell_report import cell_report
from sweep.maps.stored_results import Results

MAP, CELL = (518, 490), (345, 620)  # pixels, in a laptop's window
CELLS = (-9, -6), (-15, -8), (-5, -20)  # bistable, oscillating and stable
BOXES = {
    "a tenth of each axis, at the fold and the loop": {"h1": (-10.0, -6.7), "h2": (-8.5, -5.5)},
    "a quarter of each axis, mostly cycles": {"h1": (-14.0, -5.75), "h2": (-10.0, -2.5)},
    "a quarter of each axis, at the losses": {"h1": (-33.0, -24.75), "h2": (-30.0, -22.5)},
}


def clocks() -> np.ndarray:
    """By the clock, and of the processor."""
    return np.array([time.perf_counter(), sum(os.times()[:4])])


def timed(action: Callable[[], object]) -> np.ndarray:
    began = clocks()
    action()
    return clocks() - began


def draw(results: Results, view: View) -> None:
    Picture(view.panel(results), view.pixels, 1, list(view.box.values())).legend()


def open_page(store: str) -> None:
    import sweep.explorer.server  # noqa: F401

    results = Source(store).results
    draw(results, View(*first_map(results), ("h1", "h2"), {}, MAP))


def click(results: Results, at: tuple[float, float]) -> CloseUp:
    cell = results.select(dict(zip(results.axes, at, strict=True)), 0)
    cell.ds.load()
    cell_report(cell)
    close_up = CloseUp(cell, CELL, 1)
    close_up.legend()
    return close_up


def zoom(results: Results, view: View) -> dict[tuple[int, ...], np.ndarray]:
    """The time until each pass is drawn."""
    began, changes, times = clocks(), queue.SimpleQueue(), {}
    fresh = FreshSweep(results, view, lambda: changes.put(fresh.activity))
    draw(results, view)
    for sides in passes(results, view):
        activity = changes.get()
        draw(fresh.results, view)
        times[sides] = clocks() - began
        if not activity.startswith("Sweeping"):
            break
    fresh.discard()
    return times


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:

        def run(name: str, side: int) -> None:
            options = [f"--out={folder}/{name}.zarr", "--workers=2", *(f"--set={change}" for change in grid(side))]
            subprocess.run([sys.executable, "-m", "sweep", "run", JOB, *options], check=True, capture_output=True)

        def against(seconds: np.ndarray) -> str:
            clock, processor = seconds / headline
            return f"{seconds[0]:.2f} s, {clock:.3f} of the command ({seconds[1]:.2f} s, {processor:.3f} by processor)"

        side = 64 if quick else 512
        run("warm", 16)
        headline = timed(partial(run, "map", side))
        print(f"The headline command: {headline[0]:.2f} s by the clock, {headline[1]:.2f} s of processor time")
        results = Source(f"{folder}/map.zarr").results
        click(results, CELLS[0]).full_portrait()
        for at in CELLS:
            seconds = min((timed(partial(click, results, at)) for _ in range(3)), key=lambda times: times[0])
            print_target(f"A click at {at}: {against(seconds)}", "0.1", seconds[0] <= 0.1 * headline[0])
            print(f"    separatrices and unstable cycles follow in {against(timed(click(results, at).full_portrait))}")
        for name, box in BOXES.items():
            view = View("regime", "", ("h1", "h2"), {}, (130, 120) if quick else MAP, box)
            print(f"A zoom to {name}")
            for sides, seconds in zoom(results, view).items():
                print_target(f"    {sides} cells: {against(seconds)}", "0.5", seconds[0] <= 0.5 * headline[0])
        run("large", round(side * 10**0.5))
        small, large = (
            cost_of("-c", f"from benchmarks.explorer import open_page; open_page({f'{folder}/{name}.zarr'!r})")
            for name in ("map", "large")
        )
        figure = (
            f"Opening takes {small.peak_bytes / 1e6:.0f} MB, and {large.peak_bytes / 1e6:.0f} MB at ten times the cells"
        )
        print_target(figure, "under +30%", large.peak_bytes <= 1.3 * small.peak_bytes)
