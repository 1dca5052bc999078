"""A model's [events]: jumps of the state at set times, or as a condition becomes true."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sweep.errors import InputError
from sweep.messages import entry_key, printable, shown
from sweep.model.expression import Expr, walk
from sweep.model.system import Event, branches, is_moving
from sweep.readers import limits
from sweep.readers.scope import Scope
from sweep.readers.tables import Table, as_formula, as_sized_table, as_table, is_list

_EXAMPLE = 'every = "T" and set = { x = "(1 - p)*x" }'


def read_events(value: object, species: Collection[str]) -> dict[str, Any]:
    """The tables, with every formula as text."""
    events = as_sized_table("events", value, limits.EVENTS)
    tables = {name: _read_event(entry_key("events", name), entry, species) for name, entry in events.items()}
    if sum(len(table.get("at", ())) for table in tables.values()) > limits.EVENT_TIMES:
        raise InputError(f"events: at lists more times than the limit of {limits.EVENT_TIMES:,}. Use every.")
    return tables


def _read_event(key: str, value: object, species: Collection[str]) -> dict[str, Any]:
    if not isinstance(value, Mapping) or key in ("events.set", "events.add"):
        raise InputError(f"{key}: each event needs a table with a name. Under [events.harvest], write {_EXAMPLE}.")
    entry = as_table(key, value, ("every", "at", "when", "set", "add"))
    table: dict[str, Any] = {
        word: as_formula(f"{key}.{word}", entry[word]) for word in ("every", "when") if word in entry
    }
    if "at" in entry:
        times = entry["at"][: limits.EVENT_TIMES + 1] if is_list(entry["at"]) else [entry["at"]]
        table["at"] = [as_formula(f"{key}.at", time) for time in times]
        if not table["at"]:
            raise InputError(f"{key}.at is empty. Give at least one time.")
    if not table:
        raise InputError(f'{key} does not say when it happens. Add every = "T", at = [10, 20] or when = "x > 3".')
    if "when" in table and len(table) > 1:
        raise InputError(
            f"{key} has both a condition and set times. Keep one. To act at set times only if a condition holds, "
            'write set = { x = "if(x > 3, x/2, x)" }.'
        )
    for word, known in ("set", species), ("add", None):
        formulas = as_table(f"{key}.{word}", entry.get(word), known, "species")
        if formulas:
            table[word] = {name: as_formula(f"{key}.{word}.{printable(name)}", x) for name, x in formulas.items()}
    if not table.keys() & {"set", "add"}:
        raise InputError(f'{key} does nothing. Add, for example, set = {{ {next(iter(species))} = "0" }}.')
    return table


def credited(tables: Table) -> list[str]:
    """The observables that events add to."""
    return [name for table in tables.values() for name in table.get("add", ())]


def build_events(model: Table, scope: Scope, rates: Sequence[Expr]) -> tuple[Event, ...]:
    species, observables = list(model["equations"]), list(model["observables"])
    return tuple(
        _build_event(entry_key("events", name), table, scope, rates, species, observables)
        for name, table in model["events"].items()
    )


def _build_event(
    key: str, table: Table, scope: Scope, rates: Sequence[Expr], species: list[str], observables: list[str]
) -> Event:
    def time(word: str, text: str) -> Expr:
        graph = scope.graph(f"{key}.{word}", text)
        if graph.varies:
            raise InputError(f"{key}.{word}: {shown(text)} depends on a species or on time. Use parameters, or when.")
        return graph

    def by_place(word: str, names: list[str]) -> dict[int, Expr]:
        return {names.index(x): scope.graph(f"{key}.{word}.{x}", text) for x, text in table.get(word, {}).items()}

    every = time("every", table["every"]) if "every" in table else None
    event = Event(
        times=tuple(time("at", text) for text in table["at"]) if "at" in table else (every,) if every else (),
        every=every,
        when=_condition(f"{key}.when", table["when"], scope, rates) if "when" in table else None,
        sets=by_place("set", species),
        adds=by_place("add", observables),
    )
    if any(node.op == "delayed" for node in walk([*rates, *event.graphs])):
        raise InputError(f"{key}: events cannot be used with delays. Write the delay as a chain of stages.")
    return event


def _condition(key: str, text: str, scope: Scope, rates: Sequence[Expr]) -> Expr:
    graph = scope.graph(key, text)
    if not graph.varies:
        raise InputError(f"{key}: {shown(text)} never changes, so it never becomes true. Compare a species, or t.")
    # An equality, or a number taken as a truth, is a test of an absolute value.
    if any(x.op != "where" or (x.args[0].op == "abs" and is_moving(x.args[0], rates)) for x in branches(graph)):
        raise InputError(f'{key}: {shown(text)} is not a level to cross. Compare with < or >, as in "x > 3".')
    return graph
