"""What the search for attractors costs beyond its steps: on the headline, on chaos, and with a large ensemble."""

import time
import tomllib
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.race import Course, print_speed_up, print_target, timed
from benchmarks.scaling import JOB
from sweep.cores import usable_cores
from sweep.flags import Regime
from sweep.job.job import Job
from sweep.kernels.solver import Solver
from sweep.native.cpu import WIDTH
from sweep.store.design import design_layout

CHAIN = {
    "x": "x*(1 - x) - a1*x/(1 + b1*x)*y",
    "y": "a1*x/(1 + b1*x)*y - a2*y/(1 + b2*y)*z - d1*y",
    "z": "a2*y/(1 + b2*y)*z - d2*z",
}
SEARCH_TOLERANCE = 1e-7
CHAOS_END = 50_000.0


def shipped(name: str, side: int, **changes: Any) -> dict[str, Any]:
    tables = tomllib.loads(JOB.with_name(name).read_text())
    grid = {axis: values | {"num": side} for axis, values in tables["grid"].items()}
    return tables | {"grid": grid, "output": {"compute": ["attractors"]}} | changes


class Run:
    """A job's whole grid on one core, in the tiles that its store would have."""

    def __init__(self, tables: dict[str, Any]) -> None:
        self.solver = solver = Solver(Job(**tables))
        solver.compile()
        self.tiling, self.seconds = design_layout(solver.job, solver.variables, solver.sizes, {}).tiling, np.inf
        self.tiles = self.solve()
        self.steps = sum(int(tile["solver_steps"].sum()) for tile in self.tiles)

    def solve(self) -> list[dict[str, np.ndarray]]:
        return [self.solver.solve(self.tiling.region(number)) for number in range(self.tiling.count)]

    def print_profile(self) -> None:
        counts = self.solver.profile()
        followed = counts["members"] + counts["probes"]
        shares = (f"{name} {counts[name] / (followed + counts['verification']):.0%}" for name in list(counts)[1:])
        print(f"  Lanes {followed / counts['rounds'] / WIDTH:.0%} busy. Steps: {', '.join(shares)}")

    @property
    def nanoseconds(self) -> float:
        return self.seconds / self.steps * 1e9


def in_turn(runs: list[Run], rounds: int) -> None:
    for _ in range(rounds):
        for run in runs:
            run.seconds = min(run.seconds, timed(run.solve)[0])


def step_cost(label: str, tables: dict[str, Any], end: float, rounds: int) -> None:
    """A bare step is one of a long trajectory. The search is charged with all that the solver does."""
    output = {"compute": ["trajectories"], "times": [end]}
    bare = Run(tables | {"output": output, "solver": {"tolerance": SEARCH_TOLERANCE}, "ensemble": {"members": 1}})
    search = Run(tables)
    in_turn([bare, search], rounds)
    ratio, cells = search.nanoseconds / bare.nanoseconds, search.tiling.total
    print(f"{label}: {search.steps / cells:,.0f} steps and {search.seconds / cells * 1e6:,.0f} us a cell.")
    search.print_profile()
    figure = f"A step costs {search.nanoseconds:.0f} ns, and a bare one {bare.nanoseconds:.0f}: {ratio:.2f} times"
    print_target(figure, "at most 1.4", ratio <= 1.4)


def chaos_map(side: int, rounds: int) -> None:
    tables = shipped("food_chain.toml", side)
    ours, course = Run(tables), Course(end=CHAOS_END, **{key: tables[key] for key in ("model", "grid", "initial")})
    rows = course.values.reshape(side, side, 2)[side // 16 :: side // 8].reshape(-1, 2)[: 8 * side // 32 * 32]

    def heyoka(batch: int, tolerance: float) -> float:
        stepper = peers.heyoka_stepper(course, CHAIN, batch, tolerance)
        seconds, _ = timed(lambda: peers.heyoka_solve(stepper, CHAOS_END, course.job.starts[0], rows))
        return seconds * side**2 / len(rows)

    batch = min(peers.BATCH_SIZES, key=lambda batch: heyoka(batch, peers.HEYOKA_TOLERANCE))
    tolerance, theirs = min((SEARCH_TOLERANCE, 1e-8, 1e-10), key=lambda tolerance: heyoka(batch, tolerance)), np.inf
    for _ in range(rounds):
        in_turn([ours], 1)
        theirs = min(theirs, heyoka(batch, tolerance))
    regime, steps = (np.concatenate([tile[name].ravel() for tile in ours.tiles]) for name in ("regime", "solver_steps"))
    print(f"The food chain's chaos map, {side} x {side} cells: {ours.seconds:.2f} s.")
    print("  " + ", ".join(f"{Regime(code).name.lower()} {(regime == code).sum()}" for code in np.unique(regime)))
    print(f"  An aperiodic cell takes {steps[regime == Regime.APERIODIC_COEXISTENCE].mean():,.0f} steps.")
    print(f"  heyoka, batch {batch}, tolerance {tolerance:g}, to t = {CHAOS_END:,.0f}, from 8 rows: {theirs:.2f} s")
    print_speed_up("heyoka", theirs / ours.seconds, 2)


def large_ensemble(members: int, rounds: int) -> None:
    """Without probes, so that every member is followed."""
    side = round((members / 4) ** 0.5)
    many = Run(shipped("harvest_map.toml", side, ensemble={"members": 16, "probe": False}))
    grid, ensemble = {"h1": [-20, -9], "h2": [-20, -6]}, {"members": members, "probe": False}
    few = Run(shipped("harvest_map.toml", 2, grid=grid, ensemble=ensemble))
    in_turn([many, few], rounds)
    print(f"4 cells of {members:,} members, against {side**2:,} cells of 16.")
    few.print_profile()
    ratio = few.nanoseconds / many.nanoseconds
    figure = f"A step costs {few.nanoseconds:.0f} ns against {many.nanoseconds:.0f}: {ratio:.2f} times"
    print_target(figure, "at most 1.5", ratio <= 1.5)

    def by_the_clock(cores: int) -> float:
        few.solver.cores, began = cores, time.perf_counter()
        few.solver.solve([slice(1, 2)] * 2)
        return time.perf_counter() - began

    alone, shared = np.min([(by_the_clock(1), by_the_clock(usable_cores())) for _ in range(2 * rounds)], axis=0)
    print(f"  One such cell is {alone / shared:.2f} times as fast on {usable_cores()} cores as on one.")


def main(quick: bool) -> None:
    rounds = 1 if quick else 3
    headline = shipped("harvest_map.toml", 64 if quick else 256)
    step_cost("The headline job", headline, 200, rounds)
    step_cost("The same with every member followed", headline | {"ensemble": {"probe": False}}, 200, rounds)
    step_cost("The food chain", shipped("food_chain.toml", 16 if quick else 32), 2000, rounds)
    chaos_map(16 if quick else 48, rounds)
    large_ensemble(10_000 if quick else 100_000, rounds)
