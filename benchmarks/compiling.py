"""What compiling costs: in the README's first run, in small runs with each kind of cache, and as models grow."""

import json
import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.food_webs import food_web
from benchmarks.race import print_target
from benchmarks.scaling import command_cost, cost_of
from sweep.job.job import Job
from sweep.kernels.solver import Solver
from sweep.model.expression import walk

TWO_SPECIES = {"model": "harvested_holling2", "grid": {"h1": [-22, -13], "h2": [-6, -5]}}
TEN_SPECIES = {"model": food_web(), "grid": {"K": [1, 1.01], "m": [0.1, 0.101]}}


def saturating_pairs(species: int) -> dict[str, Any]:
    """Four cells of a community in which every species has a saturating effect on every other."""
    random, equations = np.random.default_rng(0), {}
    for i in range(species):
        effects = [
            f" + {random.normal(0, 0.5 / species**0.5):.4f}*s*x{j}/(1 + {random.uniform(0.1, 1):.3f}*x{j})"
            for j in range(species)
            if j != i
        ]
        equations[f"x{i}"] = f"x{i}*({random.uniform(0.5, 1.5):.3f}*r - x{i}{''.join(effects)})"
    model = {"equations": equations, "parameters": {"r": 1, "s": 1}, "initial": dict.fromkeys(equations, 0.5)}
    return {"model": model, "grid": {"r": [1, 1.01], "s": [1, 1.01]}}


def run_seconds(job: dict[str, Any], cache: Path) -> tuple[float, float]:
    """Clock and processor time of a new process that runs the job, so that whatever is compiled late counts too."""
    os.environ["SWEEP_CACHE_DIR"] = str(cache)
    program = "import json, sys, sweep; sweep.run(json.loads(sys.argv[1]), out=sys.argv[2])"
    with tempfile.TemporaryDirectory() as folder:
        before = sum(os.times()[:4])
        return cost_of("-c", program, json.dumps(job), f"{folder}/map.zarr").seconds, sum(os.times()[:4]) - before


def _print_first_run() -> None:
    """The README's command on a machine that has never run it, and then again."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["SWEEP_CACHE_DIR"] = cache
        before = sum(os.times()[:4])
        first, processor = command_cost(512).seconds, sum(os.times()[:4]) - before
        again = command_cost(512).seconds
    figure = f"The README's map, empty cache: {first:.1f} s, with {processor:.1f} s of processor time"
    print_target(figure, "under 30 s", first < 30)
    print(f"  Again: {again:.1f} s, so compiling adds {first - again:.1f} s")


def main(quick: bool) -> None:
    _print_first_run()
    print("Whole runs of four cells with attractors, equilibria and curves, imports included.")
    cases = [("Two species", TWO_SPECIES, 27), ("Ten species", TEN_SPECIES, 29)]
    with tempfile.TemporaryDirectory() as folder:
        for name, job, target in cases:
            clock, processor = run_seconds(job, Path(folder, name))
            figure = f"{name}, empty cache: {clock:.1f} s, with {processor:.1f} s of processor time"
            print_target(figure, f"under {target} s", clock < target)
        for (name, job, _), (other, *_) in zip(cases, reversed(cases), strict=True):
            print(f"  {name}, as a new model in the other's cache: {run_seconds(job, Path(folder, other))[0]:.1f} s")
        rounds = [[run_seconds(job, Path(folder, name))[0] for name, job, _ in cases] for _ in range(1 if quick else 5)]
        two, ten = np.min(rounds, axis=0)
        figure = f"All cached: {two:.1f} s and {ten:.1f} s, so ten species take {ten / two:.2f} times as long as two"
        print_target(figure, "at most 1.3", ten <= 1.3 * two)

        sizes = (6, 12) if quick else (12, 25, 35, 50)
        large, cache = saturating_pairs(sizes[-1]), Path(folder, "large")
        clock, processor = run_seconds(large | {"output": {"compute": ["attractors", "equilibria"]}}, cache)
        print(f"  {sizes[-1]} species, every pair saturating:")
        figure = f"With an empty cache, the cells are stored in {clock:.1f} s, with {processor:.1f} s of processor time"
        print_target(figure, "under 60 s", clock < 60)
        print(f"  All cached, and with curves: {run_seconds(large, cache)[0]:.1f} s")
        os.environ["SWEEP_CACHE_DIR"] = str(Path(folder, cases[1][0]))
        _print_growth(sizes)


def _print_growth(sizes: tuple[int, ...]) -> None:
    """The cache holds the kernels, which are the same for every model."""
    rates = []
    for species in sizes:
        job, began = Job(**saturating_pairs(species)), time.process_time()
        Solver(job).compile()
        seconds, operations = time.process_time() - began, len(walk(job.model.system.rates))
        rates.append(1e3 * seconds / operations)
        print(f"  Analysing and compiling {species} species, {operations:,} operations: {seconds:.1f} s of processor")
    figure = f"For each operation: {', '.join(f'{rate:.2f}' for rate in rates)} ms"
    print_target(figure, "the last at most 1.25 times the first", rates[-1] <= 1.25 * rates[0])
