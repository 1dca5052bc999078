"""Running a store's job again, for what a figure needs and no variable holds."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sweep.errors import InputWarning
from sweep.job.job import Job
from sweep.job.joint import with_values, without
from sweep.job.load import load_job
from sweep.job.ties import needed_names, without_orphans
from sweep.maps.event_values import settled_model
from sweep.maps.stored_results import Results
from sweep.readers.model import Model


def stored_job(results: Results, whole: Collection[str] = (), /, **tables: Any) -> Job:
    """The store's job at the chosen row of each joint axis but the `whole` ones, with these tables for its own."""
    job = plain_job(results, [name for x, names in results.joint.items() if x not in whole for name in names]) | tables
    model = job["model"] = Model(**tables.get("model", results.model))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # they were given when the job was run
        return Job(**without_orphans(model, job, needed_names(model, results.job)))


def whole_job(results: Results) -> Job:
    """The job just as it was run, from the results of its whole grid."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return load_job(with_values(results.job, lambda name: results[name]))


def plain_job(results: Results, names: Collection[str]) -> dict[str, Any]:
    """The job's tables with these parameters and starts fixed where the selection has them, and no cluster or risk."""
    job = {key: value for key, value in results.job.items() if key not in ("cluster", "risk")}
    if "risk" in results.job:
        job["output"] = {"compute": ["attractors"]}
    for name in names:
        key = "initial" if name in results.species else "parameters"
        job[key] = job[key] | {name: float(results[name].flat[0])}
    return job | {"grid": without(job["grid"], names)}


def member_starts(cell: Results) -> np.ndarray:
    """(member, species) in one cell."""
    job = stored_job(cell, grid=_fixed_grid(cell), output={"compute": ["attractors"]})
    return np.array(job.cell_starts([slice(None)] * len(job.axes))[0])


def _fixed_grid(results: Results) -> dict[str, Any]:
    """As axes of one value, which need the same machine code as the store's job."""
    return {axis: [x] for axis, x in results.settings.items() if axis in results.job["grid"]}


def trajectories(
    results: Results,
    grid: Mapping[str, Any],
    times: tuple[float, float, int],
    starts: np.ndarray | slice,
    model: Mapping[str, Any] | None = None,
    **solver: float,
) -> np.ndarray:
    """(cell, member, time, species), and position if there is space, at so many even times from one to another.

    `grid` gives rising values for the free axes. `starts` is (member, species), or some of the job's own members.
    A `model` takes the place of the store's.
    """
    from sweep.kernels.solver import Solver

    tables: dict[str, Any] = {
        "model": model or results.model,
        "grid": _fixed_grid(results) | dict(grid),
        "solver": {key: value for key, value in results.job["solver"].items() if key != "t_max"} | solver,
        "output": {"compute": ["trajectories"], "times": dict(zip(("start", "stop", "num"), times, strict=True))},
    }
    if not isinstance(starts, slice):
        tables["grid"] = {axis: x for axis, x in tables["grid"].items() if axis in grid or axis not in results.species}
        given = zip(results.species, starts.T.tolist(), strict=True)
        tables |= {"initial": {name: x for name, x in given if name not in grid}, "ensemble": {}}
    job = stored_job(results, **tables)
    engine, whole = Solver(job), [slice(None)] * len(job.axes)
    engine.compile()
    members = starts if isinstance(starts, slice) else slice(None)
    return engine.solve_points(job.cell_parameters(whole), job.cell_starts(whole)[:, members])["trajectory"]


def random_paths(cell: Results, times: np.ndarray, count: int) -> np.ndarray:
    """(path, time, species): a few fresh ones, of the same law as those behind a cell's risks."""
    from sweep.kernels.solver import Solver

    risk = cell.job["risk"] | {"paths": count, "horizon": times[-1]}
    job = stored_job(cell, grid=_fixed_grid(cell), risk=risk, output={"compute": ["risk"], "times": times})
    whole = [slice(None)] * len(job.axes)
    solved = Solver(job).solve_points(job.cell_parameters(whole), job.cell_starts(whole), compute={"risk"})
    return np.asarray(solved["path_state"][0])


def cycle_path(
    results: Results, at: Mapping[str, float], state: np.ndarray, period: float, model: dict[str, Any] | None = None
) -> np.ndarray:
    """(time, species) over one period from a state on a cycle, so accurately that an unstable one closes too."""
    grid = {axis: [value] for axis, value in at.items()}
    start, model = results.without_tallies(state[None]), settled_model(model or results.model)
    paths = trajectories(results, grid, (0, period, 4000), start, model, tolerance=1e-12, extinction_threshold=0)
    return np.asarray(paths[0, 0])
