"""What a job says of an indexed model's arrays, said entry by entry."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.job.joint import moved_names
from sweep.messages import printable
from sweep.model.expression import ZERO, parameter, substitute
from sweep.readers.files import with_paths
from sweep.readers.indexed.arrays import plain_name
from sweep.readers.model import Model
from sweep.readers.tables import Table, as_table

Change = tuple[list[str], Any]  # the parts of a key, and its value


def with_entries(model: Model, tables: Table, folder: Path = Path()) -> dict[str, Any]:
    """An axis that has an array's name moves all its entries, which are tied to it."""
    if not model.arrays:
        return dict(tables)
    found, grid = with_paths(tables, folder), {}
    for name, axis in as_table("grid", tables.get("grid")).items():
        own = _one_entry(model, f"grid.{printable(name)}", name)
        if own in grid:
            raise InputError(f"grid: {own} is an axis twice, under two spellings. Remove one.")
        grid[own] = _joint_entries(model, own, axis) if isinstance(axis, Mapping) else axis
    together = [name for name, axis in grid.items() if not isinstance(axis, Mapping) or "table" not in axis]
    together = [name for name in moved_names({name: grid[name] for name in together}) if name in model.arrays.shapes]
    for title in "parameters", "initial":
        lines = as_table(title, found.get(title))
        found[title] = model.arrays.spread(title, lines | {x: x for x in together if _home(model, x) == title})
    return found | {"grid": grid}


def _joint_entries(model: Model, name: str, axis: Table) -> dict[str, Any]:
    """Each entry that a key such as "r[i]" covers gets a draw of its own."""
    assert model.arrays
    found = dict(axis)
    if isinstance(sample := axis.get("sample"), Mapping):
        subscripted = {key: x for key, x in as_table(f"grid.{name}.sample", sample).items() if "[" in key}
        found["sample"] = {key: x for key, x in sample.items() if key not in subscripted}
        found["sample"] |= model.arrays.spread(f"grid.{name}.sample", subscripted)
    if isinstance(table := axis.get("table"), Mapping):
        found["table"] = {_one_entry(model, f"grid.{name}.table", str(key)): x for key, x in table.items()}
    return found


def _one_entry(model: Model, place: str, key: str) -> str:
    name = plain_name(key)
    if name != key and name not in model.parameters and name not in model.species:
        raise InputError(
            f"{place}: {printable(key)} is not one entry of a parameter or a species. Name one, as in r[1]; or move "
            "all together by the bare name; or tie some to a new axis under [parameters]."
        )
    return name


def _home(model: Model, array: str) -> str:
    assert model.arrays
    return "initial" if model.arrays.entries(array)[0] in model.species else "parameters"


def entry_changes(model: Model, tables: Table, change: Change, folder: Path) -> list[Change]:
    """One --set, as those of single entries. `tables` have been through `with_entries`."""
    (path, value), arrays = change, model.arrays
    name = path[0].partition("[")[0].strip()
    if arrays and len(path) == 1 and name in arrays.shapes:
        home, single = _home(model, name), plain_name(path[0]) in model.parameters
        swept = home == "parameters" and isinstance(value, (list | dict) if single else dict)
        path = ["grid" if swept else home, *path]
    if arrays and len(path) == 2 and path[0] in ("parameters", "initial"):
        lines = with_paths({path[0]: {path[1]: value}}, folder)[path[0]]
        return [([path[0], entry], x) for entry, x in arrays.spread(path[0], lines).items()]
    if arrays and len(path) > 2 and path[0] == "initial" and path[1] in arrays.shapes:
        return [([path[0], entry, *path[2:]], value) for entry in arrays.entries(path[1])]
    own = {*model.parameters, *model.species}
    changes: list[Change] = [([plain_name(x) if plain_name(x) in own else x for x in path], value)]
    axes = as_table("grid", tables.get("grid"))
    if arrays and len(path) > 1 and path[0] == "grid" and path[1] in arrays.shapes.keys() - axes.keys():
        tied = [entry for entry in arrays.entries(path[1]) if entry not in axes]
        return [*(([_home(model, path[1]), entry], path[1]) for entry in tied), *changes]
    return changes


def without_empty_links(model: Model, parameters: Mapping[str, float], swept: Collection[str]) -> Model:
    """An indexed model without the terms whose parameters are 0 throughout the job, as most of a web's matrix is."""
    if not model.is_indexed:
        return model
    system = model.system
    zeros = {parameter(j): ZERO for j, (name, x) in enumerate(parameters.items()) if x == 0 and name not in swept}
    sparse = replace(system, rates=tuple(substitute(system.rates, zeros)))
    # What a store holds follows from these, and is read back by the model's tables alone.
    alike = all(getattr(sparse, x) == getattr(system, x) for x in ("counters", "forced", "lags"))
    return model.with_system(sparse) if alike else model
