"""Joint axes, each of whose rows gives several parameters or starts a value: seeded draws, or a table."""

import hashlib
import os
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError, InputWarning
from sweep.job.draws import METHODS, Draws, read_distribution
from sweep.job.sobol import DIMENSIONS
from sweep.messages import shown, within
from sweep.readers import limits
from sweep.readers.csv_files import read_columns
from sweep.readers.files import locate
from sweep.readers.tables import Table, as_choice, as_integer, as_numbers, as_table, is_list, require

Column = np.ndarray | Draws

_MOST_WRITTEN = 10_000  # values of a table in a store's copy of its job; of more it has the coordinates alone
_MOST_HELD = 1 << 16  # draws that are worked out once, and not for each tile
_RANGE_KEYS = {"start", "stop", "num", "values", "scale"}


def joint_columns(grid: object) -> dict[str, list[str]]:
    """For each joint axis of a job's [grid], the names that it moves. Its files must have been read."""
    return {
        axis: list(as_table(f"grid.{axis}.{part}", entry[part]))
        for axis, entry in as_table("grid", grid).items()
        if (part := _part(entry))
    }


def moved_names(grid: object) -> list[str]:
    """The parameters and the species to which the axes give values."""
    columns = joint_columns(grid)
    return [name for axis in as_table("grid", grid) for name in columns.get(axis, [axis])]


def without(grid: object, names: Collection[str]) -> dict[str, Any]:
    """The grid with no axis moving these. An axis that then moves nothing goes."""
    kept = {}
    for axis, entry in as_table("grid", grid).items():
        if (part := _part(entry)) and isinstance(entry[part], Mapping) and entry[part]:
            if columns := {name: column for name, column in entry[part].items() if name not in names}:
                kept[axis] = {**entry, part: columns}
        elif axis not in names:
            kept[axis] = entry
    return kept


def _part(entry: Any) -> str | None:
    return next((key for key in ("sample", "table") if key in entry), None) if isinstance(entry, Mapping) else None


def with_tables(grid: object, names: Collection[str], folder: Path = Path()) -> dict[str, Any]:
    """The grid with each table as its columns, however it was given. Those of `names` are taken from a file."""
    axes = as_table("grid", grid)
    for axis, entry in axes.items():
        if not isinstance(entry, Mapping):
            continue
        table: Any = entry.get("table")
        if entry and not (_part(entry) or _RANGE_KEYS & set(entry)) and all(map(is_list, entry.values())):
            axes[axis] = {"table": entry}
        elif isinstance(table, str | os.PathLike):
            with within(f"grid.{axis}.table"):
                numbers, others, _ = read_columns(locate(os.fspath(table), folder), optional=names)
            if unused := [shown(heading) for heading in others if heading and heading.casefold() != axis.casefold()]:
                text = f"grid.{axis}.table: no parameter or species is named {', '.join(unused[:8])}"
                warnings.warn(f"{text}, so such columns are not used.", InputWarning, stacklevel=2)
            axes[axis] = {**entry, "table": numbers}
        elif hasattr(table, "keys"):  # a DataFrame, too
            axes[axis] = {**entry, "table": dict(table)}
    return axes


def read_joint(key: str, entry: Table, known: Collection[str]) -> tuple[dict[str, Column], dict[str, Any]]:
    """The columns, by name, and the entry in its one plain form. The order in which they were written is lost."""
    part = str(_part(entry))
    table = as_table(key, entry, ("table",) if part == "table" else ("num", "seed", "method", "sample"))
    given = dict(sorted(as_table(f"{key}.{part}", table[part], known, "parameter or species").items()))
    if not given:
        example = "[1, 2, 5]" if part == "table" else "{ low = 20, high = 40 }"
        raise InputError(f"{key}.{part} is empty. Name a parameter, as in {part}.a = {example}.")
    return _read_table(f"{key}.table", given) if part == "table" else _read_draws(key, table, given)


def _read_table(key: str, given: Table) -> tuple[dict[str, Column], dict[str, Any]]:
    if any(map(_is_checksum, given.values())):
        raise InputError(f"{key}: so long a table is kept apart from the store's job. Run the store, by its path.")
    columns = {name: as_numbers(f"{key}.{name}", values, limits.JOINT_ROWS) for name, values in given.items()}
    if len({len(values) for values in columns.values()}) > 1:
        found = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise InputError(f"{key}: the lists differ in length ({found}). Give each one entry for each row.")
    for values in columns.values():
        values.flags.writeable = False
    short = sum(map(len, columns.values())) <= _MOST_WRITTEN
    written = {
        name: values.tolist() if short else {"sha256": hashlib.sha256(values.astype("<f8", copy=False)).hexdigest()}  # type: ignore[arg-type]
        for name, values in columns.items()
    }
    return dict(columns), {"table": written}


def _is_checksum(column: object) -> bool:
    return isinstance(column, Mapping) and "sha256" in column


def with_values(job: Table, column: Callable[[str], Any]) -> dict[str, Any]:
    """A job's tables with the values of each long column, which `column` gives by name, in place of its checksum."""
    grid = dict(job["grid"])
    for axis, entry in grid.items():
        if _part(entry) == "table" and any(map(_is_checksum, entry["table"].values())):
            grid[axis] = {"table": {name: column(name) for name in entry["table"]}}
    return {**job, "grid": grid}


def _read_draws(key: str, table: Table, given: Table) -> tuple[dict[str, Column], dict[str, Any]]:
    require(key, table, ("num",), "num = 256")
    method = as_choice(f"{key}.method", table.get("method", "sobol"), METHODS)
    num = as_integer(f"{key}.num", table["num"], 1, limits.JOINT_ROWS)
    seed = as_integer(f"{key}.seed", table.get("seed", 0), 0, 2**63 - 1)
    sample = {name: read_distribution(f"{key}.sample.{name}", value) for name, value in given.items()}
    most = {"sobol": DIMENSIONS, "saltelli": DIMENSIONS // 2}.get(method, limits.PARAMETERS)
    if len(sample) > most:
        raise InputError(f'{key}: "{method}" draws {most} parameters at most. Use method = "latin_hypercube".')
    if method == "saltelli" and len(sample) < 2:
        raise InputError(f'{key}: "saltelli" compares parameters, and there is only one. Sample two or more.')
    if method == "saltelli" and (num < 2 or num & (num - 1)):
        raise InputError(f'{key}.num: "saltelli" needs a power of two. Give num = {1 << num.bit_length()}.')
    columns = {name: Draws(sample[name], method, num, seed, place, len(sample)) for place, name in enumerate(sample)}
    if (rows := len(next(iter(columns.values())))) > limits.JOINT_ROWS:
        raise InputError(f"{key}: that is {rows:,} rows, and the limit is {limits.JOINT_ROWS:,}. Lower num.")
    entry = {"num": num, "seed": seed, "method": method, "sample": sample}
    return {name: draws[:] if rows <= _MOST_HELD else draws for name, draws in columns.items()}, entry


def outline(column: Column) -> np.ndarray:
    """A few of the values, rising: the first rows', and the extremes on each side of zero."""
    kept = [column[:16]]
    for first in range(0, len(column), _MOST_HELD):
        values = column[first : first + _MOST_HELD]
        sides = values[values < 0], values[values > 0], values[~(np.abs(values) > 0)]
        kept += [np.array([side.min(), side.max()]) for side in sides if side.size]
    return np.unique(np.concatenate(kept))
