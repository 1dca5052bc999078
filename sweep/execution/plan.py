"""A job matched with its store, with everything that can be refused before any work."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep.errors import InputError, InputWarning
from sweep.execution import amounts
from sweep.execution.cost_estimate import Sample, sample_job, stored_bytes
from sweep.execution.heartbeat import said_if_slow
from sweep.job.job import Job
from sweep.job.joint import with_values
from sweep.job.load import load_job
from sweep.kernels.solver import Solver
from sweep.messages import shown
from sweep.store.creation import admit
from sweep.store.design import design_layout
from sweep.store.folder import LEDGER, LocalFolder, Location, folder_at
from sweep.store.store import Store

JobSource = Location | Mapping[str, Any] | Job

BEST_COMPRESSION = 100  # past this, a job is refused without trying how well its results compress
_FILE_ENDINGS = ".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".csv", ".nc", ".toml"


@dataclass(frozen=True)
class Plan:
    job: Job
    solver: Solver
    store: Store
    overwrite: bool

    @cached_property
    def sample(self) -> Sample:
        with said_if_slow("timing a sample of cells", visible=False):
            return sample_job(self.solver, self.store.layout)

    def admitted(self, overwrite: bool) -> "Plan":
        """The plan for what the store's place holds now, or a refusal."""
        folder = self.store.folder
        try:
            return replace(self, store=admit(folder, self.store.layout, overwrite), overwrite=overwrite)
        except OSError as error:
            raise InputError(f"{folder.label} cannot be read: {error}. Mend that, or choose another --out.") from error


def make_plan(
    source: JobSource,
    out: Location | None = None,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    visible: bool = True,
) -> Plan:
    """`source` may also be a store, which holds its job. Nothing is written."""
    return draft_plan(source, out, overrides, visible).admitted(overwrite)


def draft_plan(source: JobSource, out: Location | None, overrides: Sequence[str], visible: bool = True) -> Plan:
    """The plan for a new store, whatever is in its place."""
    if isinstance(source, str | os.PathLike) and _is_store(os.fspath(source)):
        job = load_job(stored_job(Store.existing(folder_at(source))), overrides)
        out = source if out is None else out
    else:
        job = load_job(source, overrides)
    if out is not None and os.fspath(out).lower().endswith(_FILE_ENDINGS) and not os.path.isdir(out):
        raise InputError(
            f"--out names the store, which is a folder, and {shown(os.fspath(out))} looks like a file. End it in "
            ".zarr; then `sweep plot` and `sweep export` write files from it."
        )
    with said_if_slow(f"analysing the equations of {len(job.model.species)} species", visible):
        solver = Solver(job)
    if visible and solver.simulation and (names := solver.simulation.never_lost()):
        warnings.warn(
            f"{', '.join(names)} can come close to zero and never reach it, so the risk of that loss will be 0. "
            "Under [risk], give the density that counts as lost, as in threshold = 0.01.",
            InputWarning,
            stacklevel=2,
        )
    layout = design_layout(job, solver.variables, solver.sizes, solver.attributes)
    folder = folder_at(os.path.join("results", f"{job.name}.zarr") if out is None else out)
    return Plan(job, solver, Store(folder, layout), overwrite=True)


def _is_store(source: str) -> bool:
    return "://" in source or os.path.isdir(os.path.expanduser(source))


def stored_job(store: Store) -> Job:
    def column(name: str) -> np.ndarray:
        (array,) = (array for array in store.layout.coordinates if array.name == name)
        try:
            return array.decode(store.folder.read(array.key()) or b"")
        except (RuntimeError, ValueError):
            remedy = "Run the job's file again, which restores them and keeps the finished tiles."
            raise InputError(f"{store.folder.label}: the values of {name} are missing or damaged. {remedy}") from None

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # they were given when the store was made
        return load_job(with_values(json.loads(store.layout.attributes["job"]), column))


def refuse_if_too_big(plan: Plan) -> None:
    """Only a job whose uncompressed results would not fit pays for a sample."""
    folder, layout = plan.store.folder, plan.store.layout
    if not isinstance(folder, LocalFolder):
        return
    tiles = layout.tiling.count - (0 if plan.overwrite else sum(part >= 0 for part in plan.store.marked()))
    free, plain = folder.free_bytes(), stored_bytes(layout, tiles, 1.0)
    if plain > free and plan.overwrite and LEDGER in folder.names():
        free += folder.used_bytes()
    if plain <= free:
        return
    if tiles * layout.tile_bytes > BEST_COMPRESSION * free:
        amount = f"{amounts.size(plain)} before compression"
    else:
        needed = stored_bytes(layout, tiles, plan.sample.compression)
        if needed <= free:
            return
        amount = f"about {amounts.size(needed)}"
    raise InputError(
        f"{plan.job.name}: the grid of {amounts.counted(layout.tiling.total, 'cell')} needs {amount}, and the "
        f"disk under {folder.label} has {amounts.size(free)} free. Lower num under [grid], ask for less under "
        "[output], or choose a larger disk with --out."
    )
