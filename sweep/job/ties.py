"""Parameters that a job ties to others, as in h1 = "-q1*E".

They become definitions of the job's model, whose parameters are then the free ones. So no later part knows of ties,
and every derivative follows through them.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sweep.errors import InputError
from sweep.job.joint import moved_names, without
from sweep.messages import shown
from sweep.model.expression import Expr, parameter
from sweep.readers.functions import CONSTANTS
from sweep.readers.initial import PROFILE_NAMES, names_in
from sweep.readers.model import Model
from sweep.readers.scope import Scope
from sweep.readers.syntax import canonical
from sweep.readers.tables import Table, as_number, as_table, is_list


@dataclass(frozen=True, eq=False)
class Ties:
    model: Model  # without the tied parameters, and with the new names that only ties and starts use
    parameters: dict[str, float]  # the job's values of all that model's; swept ones are at their default
    texts: dict[str, str]  # of the tied ones
    graphs: dict[str, Expr]  # of every parameter, tied or free


def read_ties(model: Model, tables: Table) -> Ties:
    """`tables` are a job's, of which the files have been read."""
    swept = moved_names(tables.get("grid"))
    needed = needed_names(model, tables, swept)
    given = _given(model, without_orphans(model, tables, needed_names(model, tables)))
    own = {*model.parameters, *model.species}
    new = sorted(name for name in {*given, *swept} - own if canonical(name) in needed)
    for name in new:
        model.refuse_definitions("parameters" if name in given else "grid", {name: 0})
        if name in (*CONSTANTS, "t", *(PROFILE_NAMES if tables.get("space") else ())):
            raise InputError(f"{shown(name)} has a meaning of its own, so it cannot be a new parameter. Rename it.")
    texts = {name: str(entry) for name, entry in given.items() if names_in(f"parameters.{name}", entry, own)}
    for some in texts, given:  # a misspelt tie first, since the names that it uses then seem unknown too
        as_table("parameters", some, dict.fromkeys([*model.parameters, *new]), "parameter")
    numbers = {name: as_number(f"parameters.{name}", entry) for name, entry in given.items() if name not in texts}
    texts = {name: text for name, text in sorted(texts.items()) if name not in swept}
    free = {name: x for name, x in (model.parameters | dict.fromkeys(new, 1.0)).items() if name not in texts}

    graphs = {name: parameter(j) for j, name in enumerate(free)}
    remedy = (
        "A tie may use parameters, but no species and no time. Give a new one a value under [parameters] or [grid]."
    )
    scope = Scope(graphs, remedy)
    scope.define(texts, "parameters")
    graphs |= {name: scope.graph(f"parameters.{name}", name) for name in texts}
    values = free | {name: x for name, x in numbers.items() if name not in swept}
    return Ties(_tied(model, free, texts) if texts or new else model, values, texts, graphs)


def _given(model: Model, tables: Table) -> dict[str, Any]:
    given = as_table("parameters", tables.get("parameters"))
    model.refuse_definitions("parameters", given)
    for name, entry in given.items():
        if name in model.species:
            raise InputError(f"parameters.{name}: {name} is a species. Give its start under [initial].")
        if name in model.parameters and (isinstance(entry, Mapping) or is_list(entry)):
            raise InputError(f"parameters.{name} must be one number. To sweep it, move it under [grid].")
    return given


def _tied(model: Model, free: dict[str, float], texts: dict[str, str]) -> Model:
    table = model.table()
    for key in "meanings", "mortality":
        table[key] = {name: entry for name, entry in table.get(key, {}).items() if name not in texts}
    table.update(parameters=free, definitions=table.get("definitions", {}) | texts)
    return Model(**table)


def needed_names(model: Model, tables: Table, swept: Collection[str] = ()) -> set[str]:
    """The canonical names that the starts and the model's parameters use, through any chain of ties."""
    own = {*model.parameters, *model.species}
    starts = model.initial | as_table("initial", tables.get("initial"))
    ties = {canonical(name): entry for name, entry in as_table("parameters", tables.get("parameters")).items()}
    ended = set(map(canonical, swept))
    waiting = list(map(canonical, model.parameters))
    waiting += [
        x for name, start in starts.items() if name not in swept for x in names_in(f"initial.{name}", start, own)
    ]
    found = set()
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            if name in ties and name not in ended:
                waiting += names_in(f"parameters.{name}", ties[name], own)
    return found


def movable_names(model: Model, needed: set[str]) -> list[str]:
    """All that an axis could move."""
    own = [*model.parameters, *model.species]
    return own + sorted(needed - set(map(canonical, own)))


def without_orphans(model: Model, tables: Table, once_needed: Iterable[str]) -> dict[str, Any]:
    """The tables without the values of new names whose ties or starts have been replaced."""
    swept, given = moved_names(tables.get("grid")), as_table("parameters", tables.get("parameters"))
    lost = set(once_needed) - needed_names(model, tables, swept) - set(map(canonical, model.species))
    orphans = {name for name in (*swept, *given) if canonical(name) in lost}
    kept = {name: entry for name, entry in given.items() if name not in orphans}
    return {**tables, "parameters": kept, "grid": without(tables.get("grid"), orphans)}
