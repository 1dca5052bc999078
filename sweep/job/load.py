"""A job from a file or from its tables."""

import inspect
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.job.entries import entry_changes, with_entries
from sweep.job.job import Job, safe_name
from sweep.job.joint import with_tables
from sweep.job.overrides import apply_override, set_key, split_override
from sweep.job.ties import movable_names, needed_names, without_orphans
from sweep.messages import shown, within
from sweep.readers.builtin import builtin_names
from sweep.readers.files import opened, warn
from sweep.readers.initial import names_in
from sweep.readers.load import MODEL_KEYS, load_model
from sweep.readers.model import Model
from sweep.readers.tables import Table, as_table
from sweep.readers.toml_text import parse_toml
from sweep.readers.xppaut.reader import is_ode

JOB_KEYS = tuple(inspect.signature(Job).parameters)


def load_job(source: str | os.PathLike[str] | Table | Job, overrides: Sequence[str] = ()) -> Job:
    """Load and check a job. Each override is a KEY=VALUE text, as given to --set."""
    if isinstance(source, Job):
        return _from_tables(source.__getstate__(), overrides, Path()) if overrides else source
    if isinstance(source, Mapping):
        return _from_tables(source, overrides, Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{shown(source)} is not a job. Give a job file's path, its tables as a dict, or a Job.")
    path = Path(os.path.expanduser(source))
    if source in builtin_names() and not path.exists():
        raise InputError(
            f"{source} is a model, where a job was expected. Make a job for it: sweep new {source} > job.toml"
        )
    with opened(path) as text:
        if is_ode(path, text):
            raise _not_a_job()
        table = parse_toml(text, partial(warn, path))
        return _from_tables({"name": safe_name(path.stem), **table}, overrides, path.parent)


def _not_a_job() -> InputError:
    return InputError("this is a model, where a job was expected. Make a job for it: sweep new MODEL_FILE > job.toml")


def _from_tables(given: Table, overrides: Sequence[str], folder: Path) -> Job:
    table = _known_keys(given)
    changes = []
    for text in overrides:
        with within(f"--set {shown(text)}"):
            changes.append((text, *split_override(text)))

    # The model comes first, since it says what a bare name is.
    for text, path, value in changes:
        if path[0] == "model":
            with within(f"--set {shown(text)}"):
                whole = _as_written(_model(table, folder)) if len(path) > 1 else None
                table = set_key(table | {"model": whole}, path, value)
    table["model"] = _model(table, folder)
    model = table["model"]
    table, whole_changes, changes = with_entries(model, table, folder), changes, []
    for text, path, value in whole_changes:
        with within(f"--set {shown(text)}"):
            changes += [(text, *change) for change in entry_changes(model, table, (path, value), folder)]
    needed = needed_names(model, table)
    for text, path, value in changes:  # so that the order of a tie and of its new names does not matter
        if path[0] in ("parameters", "initial") or (len(path) == 1 and path[0] not in JOB_KEYS):
            with within(f"--set {shown(text)}"):
                needed.update(names_in(path[-1], value, model.parameters))

    def with_files() -> dict[str, Any]:
        return table | {"grid": with_tables(table.get("grid"), movable_names(model, needed), folder)}

    for text, path, value in changes:
        if path[0] != "model":
            table = table if path[0] == "grid" else with_files()
            with within(f"--set {shown(text)}"):
                table = _known_keys(apply_override(table, path, value, model, needed))
    table = with_files()
    return Job(**without_orphans(model, table, needed) if changes else table)


def _as_written(model: Model) -> Table:
    table = model.arrays.given if model.arrays else model.table()
    return {**table, "equations": None} if model.noise.processes else table


def _known_keys(table: Table) -> dict[str, Any]:
    if table.keys() & {"equations", "processes"} and "model" not in table:
        raise _not_a_job()
    for key in table:
        if key in MODEL_KEYS and key not in JOB_KEYS:
            raise InputError(
                f"{key} belongs to the model, not the job. Put it in the model file, or write model.{key}."
            )
    return as_table("", table, JOB_KEYS)


def _model(table: Table, folder: Path) -> Model:
    if "model" not in table:
        raise InputError(
            'the job names no model. Above its first [table], write model = "NAME", with a file\'s path or a name '
            "from `sweep models`."
        )
    with within("model"):
        return load_model(table["model"], folder)
