"""The whole `sweep run` of the headline job, against heyoka merely integrating its members on the same cores."""

import copy
import os
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import sweep
from benchmarks import peers
from benchmarks.race import Course, print_speed_up, print_target, timed
from benchmarks.same_work import HOLLING
from benchmarks.scaling import JOB, cost_of, grid
from sweep.cores import usable_cores
from sweep.kernels.bifurcations.cycle_diagram import CycleDiagram
from sweep.kernels.solver import Solver
from sweep.native.cpu import WIDTH
from tests.holling_theory import JOBS, contradictions, unresolved_share

CORES = usable_cores()
END = 200.0
GROUP = 64  # the members of four neighbouring cells: a batch's lanes take like steps, as they would in a full run


def job_tables(name: str, side: int) -> dict[str, Any]:
    tables = tomllib.loads(JOB.with_name(JOBS[name]).read_text())
    return tables | {"grid": {axis: values | {"num": side} for axis, values in tables["grid"].items()}}


def command_seconds(name: str, side: int, store: Path) -> float:
    job, changes = JOB.with_name(JOBS[name]), (f"--set={change}" for change in grid(side))
    return cost_of("-m", "sweep", "run", str(job), "--out", str(store), f"--workers={CORES}", *changes).seconds


class HeyokaMap:
    """A random sample of the members, on every core at once.

    A lane that blows up wastes steps on the way and then ends its whole batch early. So an untimed pass finds the
    groups in which that happens, and the time of the others stands for them too.
    """

    def __init__(self, course: Course, groups: np.ndarray, batch: int, tolerance: float) -> None:
        self.name = f"heyoka, batch {batch}, tolerance {tolerance:g}"
        self._course, starts = course, course.job.starts
        stepper = peers.heyoka_stepper(course, HOLLING, batch, tolerance)
        self._steppers = [copy.deepcopy(stepper) for _ in range(CORES)]
        self._starts = np.tile(starts, (GROUP // len(starts), 1))
        self._groups = np.repeat(course.values, len(starts), axis=0).reshape(-1, GROUP, 2)[groups]
        finished = np.isfinite(self._integrate(max_steps=100_000)).all(axis=(1, 2))
        self._groups, self.left_out = self._groups[finished], 1 - finished.mean()

    def _integrate(self, max_steps: int = 0) -> np.ndarray:
        final, waiting = np.empty(self._groups.shape), iter(range(len(self._groups)))

        def work(stepper: Any) -> None:  # heyoka releases the GIL
            for i in waiting:
                final[i] = peers.heyoka_solve(stepper, END, self._starts, self._groups[i], max_steps)

        with ThreadPoolExecutor(CORES) as pool:
            list(pool.map(work, self._steppers))
        return final

    def seconds(self) -> float:
        """Scaled to the whole map. It is processor time shared among the cores, as if none ever waited."""
        members = len(self._course.cells) * self._course.job.members
        return timed(self._integrate)[0] / CORES * members / (len(self._groups) * GROUP)

    def print_accuracy(self) -> None:
        final, values = self._integrate()[:16].reshape(-1, 2), self._groups[:16].reshape(-1, 2)
        starts = np.tile(self._starts, (len(values) // GROUP, 1))
        errors = np.abs(final - peers.tight_reference(self._course, HOLLING, values, starts)).max(axis=1)
        print(
            f"  It ran {len(self._groups) * GROUP:,} members, in groups of {GROUP}; the {self.left_out:.1%} of groups"
        )
        print("  in which a lane turns non-finite were left out, and are charged at the others' mean time.")
        print(f"  Its error against DOP853 at 1e-13: median {np.median(errors):.1e}, worst {errors.max():.1e}")


def best_heyoka(side: int, count: int) -> HeyokaMap:
    tables = job_tables("R", side)
    course = Course(end=END, **tables)
    groups = np.random.default_rng(0).permutation(side**2 * course.job.members // GROUP)[:count]

    def seconds(batch: int, tolerance: float) -> float:
        trial = HeyokaMap(course, groups[: count // 8], batch, tolerance)
        return min(trial.seconds(), trial.seconds())

    batch = min((8, 16, 32, 64), key=lambda batch: seconds(batch, peers.HEYOKA_TOLERANCE))
    tolerance = min((peers.HEYOKA_TOLERANCE, 1e-10, 1e-12), key=lambda tolerance: seconds(batch, tolerance))
    return HeyokaMap(course, groups, batch, tolerance)


def print_theory(name: str, store: Path) -> None:
    ds = sweep.open(store)
    broken = contradictions(ds, job_tables(name, 1)["parameters"])
    wrong, share = np.any(list(broken.values()), axis=0).sum(), unresolved_share(ds)
    figure = f"Set {name}: {wrong} cells against theory, {round(share * ds.regime.size)} unresolved ({share:.4%})"
    print_target(figure, "none, and at most 0.1%", wrong == 0 and share <= 0.001)
    for rule, cells in broken.items():
        for i, j in np.argwhere(cells)[:3]:
            print(f"    {rule} in {cells.sum()}, such as h1 = {ds.h1.item(i)!r}, h2 = {ds.h2.item(j)!r}")


def print_stability_share(side: int) -> None:
    stability, ensemble = (
        Solver(sweep.Job(**job_tables("R", side), output={"compute": [product]}))
        for product in ("bifurcations", "attractors")
    )

    def seconds(solver: Solver) -> float:
        solver.compile()
        return sum(timed(lambda i=i: solver.solve([slice(i, i + 8), slice(None)]))[0] for i in range(0, side, 8))

    equilibria, curves = seconds(stability), timed(stability.bifurcations)[0]
    members = seconds(ensemble) - equilibria  # the ensemble finds the equilibria first
    share = (equilibria + curves) / members
    figure = f"Equilibria {equilibria:.2f} s and curves {curves:.2f} s, ensemble {members:.2f} s on a core: {share:.2f}"
    print_target(figure, "at most a third", share <= 1 / 3)


def print_cycle_share(side: int, command: float) -> None:
    """Of the command's time by the clock, as if no other core worked meanwhile."""

    def seconds(side: int) -> float:
        solver = Solver(sweep.Job(**job_tables("R", side)))
        solver.compile()
        with mock.patch.object(CycleDiagram, "draw"):
            without = min(timed(solver.bifurcations)[0] for _ in range(3))
        return min(timed(solver.bifurcations)[0] for _ in range(3)) - without

    own, finer = seconds(side), seconds(4 * side)
    figure = f"Curves of cycles take {own:.2f} s, {own / command:.0%} of it, and {finer:.2f} s with 16 times the cells"
    print_target(figure, "at most 15%", own <= 0.15 * command)


def main(quick: bool) -> None:
    side, groups, rounds = (96, 128, 1) if quick else (512, 1024, 2)
    print(f"The headline job, {side} x {side} cells of 16 members, on {CORES} cores, best of {rounds}.")
    print("  sweep is timed by the clock, and heyoka by its processor time divided among the cores.")
    peers.print_heyoka_instructions()
    heyoka = best_heyoka(side, groups)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command_seconds("R", 32, folder / "warm.zarr")
        times = [(command_seconds("R", side, folder / f"R{i}.zarr"), heyoka.seconds()) for i in range(rounds)]
        ours, theirs = np.min(times, axis=0)
        print(f"  {'sweep run, with equilibria, curves, store and figure':56}{ours:8.2f} s")
        print(f"  {heyoka.name + ', to t = 200':56}{theirs:8.2f} s")
        heyoka.print_accuracy()
        print_speed_up("heyoka", theirs / ours, 30 if WIDTH == 16 else 22)
        print_cycle_share(side, ours)
        print_theory("R", folder / "R0.zarr")
        if not os.environ.get("SWEEP_CPU"):
            for other in "SB":
                print(f"  Set {other} takes {command_seconds(other, side, folder / f'{other}.zarr'):.2f} s")
                print_theory(other, folder / f"{other}.zarr")
            print_stability_share(side)
