"""From a job to the layout of its store. The result depends on neither timing nor the number of workers."""

import json
import platform
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sweep import __version__
from sweep.errors import InputError
from sweep.job.job import Job, observable_names
from sweep.job.joint import Column
from sweep.store.layout import Layout
from sweep.store.schema import FORMAT_VERSION, POINT, VARIABLES
from sweep.store.tiling import LEAST_CELLS, choose_tiling

MOST_CELL_BYTES = 1 << 30
_INTEGRATED = {"attractors", "trajectories", "lyapunov"}
_PATHS_A_TILE = 16_384
_MEMBERS_A_LANE = 256  # so many that the first few, which one lane follows alone, are a small part of the work


def design_layout(
    job: Job, variables: Iterable[str], sizes: Mapping[str, int], attributes: Mapping[str, Any]
) -> Layout:
    """`variables`, `sizes` and `attributes` are those that the job's solver declares."""
    wanted = {VARIABLES[name].name for name in ("initial", *variables)}
    if "bifurcations" in job.compute:
        wanted |= {name for name, variable in VARIABLES.items() if POINT in variable.dimensions}
    columns = [name for axis in job.axes for name in axis.joint]
    # A job with a joint axis has no bifurcations, and format 2 let it move a parameter of this name.
    for name in (VARIABLES.keys() - {"bifurcation_of_attractor"}) & set(columns):
        raise InputError(
            f"grid: a store has a variable {name}, so a joint axis cannot move one. Rename it in the model."
        )
    lengths = {name: len(values) for name, values in fixed_values(job).items() if name not in ("initial", *columns)}
    one_cell = Layout(
        axes={axis.name: axis.scale for axis in job.axes},
        sizes={"member": job.members, **{name: int(size) for name, size in sizes.items()}, **lengths},
        tile=[1] * len(job.axes),
        variables=[name for name in VARIABLES if name in wanted],
        attributes={
            "title": job.name,
            "format_version": FORMAT_VERSION,
            "job": json.dumps(job.stored_table()),
            "sweep_version": __version__,
            "library_versions": json.dumps(_library_versions()),
            **attributes,
        },
    )
    if one_cell.cell_bytes > MOST_CELL_BYTES:
        raise InputError(
            f"One cell's results would take {one_cell.cell_bytes / 1e9:.1f} GB, and the limit is 1 GB. "
            "Ask for fewer times, members, paths or spatial cells."
        )
    tiling = choose_tiling(tuple(job.shape), _usual_cells(job), max(one_cell.cell_bytes, 1), _least_cells(job))
    return replace(one_cell, tile=list(tiling.tile))


def fixed_values(job: Job) -> dict[str, Column]:
    """The arrays that are known before anything is computed."""
    values = {
        "initial": job.starts,
        "species": job.model.species,
        "observable": observable_names(job.model),
        "axis": [axis.name for axis in job.axes] if "bifurcations" in job.compute else [],
        "time": [] if job.times is None else job.times,
        "position": [] if job.space is None else job.space.positions,
        **({"risk_time": job.risk.times} if job.risk else {}),  # even an empty one would change older stores' identity
        **{axis.name: axis.values for axis in job.axes},
    }
    columns = {name: column for axis in job.axes for name, column in axis.joint.items()}
    return columns | {name: np.asarray(value) for name, value in values.items()}


def _least_cells(job: Job) -> int:
    """A large ensemble fills the lanes by itself."""
    if job.risk:
        return min(max(_PATHS_A_TILE // job.risk.paths, 1), LEAST_CELLS)
    return max(LEAST_CELLS // max(job.members // _MEMBERS_A_LANE, 1), 1) if job.compute & _INTEGRATED else LEAST_CELLS


def _usual_cells(job: Job) -> int:
    """Enough cells that writing them is a small cost, and few enough that losing them is one too."""
    system = job.model.system
    integrates, least = bool(job.compute & _INTEGRATED), _least_cells(job)
    if job.risk or (job.space is not None and integrates):
        return least
    if system.lags:
        return 2 * least
    # Only here can motion be aperiodic, which takes a thousand times longer to judge.
    if "lyapunov" in job.compute or ("attractors" in job.compute and (system.size > 2 or system.forced)):
        return 4 * least
    trajectories = 65_536 if system.size <= 2 else 8_192
    # A joint axis is often long and alone, where tiles come out at up to twice the size that is asked for.
    fewest = 16 if any(axis.joint for axis in job.axes) else 8
    return max(trajectories // max(job.members if integrates else 1, fewest), least)


def _library_versions() -> dict[str, str]:
    from importlib.metadata import version  # reads no module, so that numba stays unimported

    return {"python": platform.python_version()} | {
        name: version(name) for name in ("numpy", "numba", "llvmlite", "numcodecs", "dask")
    }
