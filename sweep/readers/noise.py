"""Reading a model's [noise], for Ito equations, and its [processes], for whole individuals."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from sweep.errors import InputError
from sweep.messages import entry_key, shown
from sweep.model.calculus import directional_derivative
from sweep.model.expression import ONE, ZERO, Expr, substitute, symbol, walk
from sweep.model.noise import Noise, Process, Source
from sweep.readers import limits
from sweep.readers.events import build_events
from sweep.readers.scope import Scope
from sweep.readers.tables import Table, as_formula, as_integer, as_sized_table, as_table, as_text, is_list, require

MEMORY = "correlation_time"
_EXAMPLE = '{ rate = "b*N", change = { N = 1 } }'


def read_processes(value: object) -> dict[str, Any]:
    processes = as_sized_table("processes", value, limits.PROCESSES)
    return {name: _read_process(entry_key("processes", name), entry) for name, entry in processes.items()}


def _read_process(key: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} needs a rate and a change. Write {_EXAMPLE}.")
    entry = as_table(key, value, ("rate", "change"))
    require(key, entry, ("rate", "change"), _EXAMPLE)
    steps = as_table(f"{key}.change", entry["change"])
    change = {x: as_integer(entry_key(f"{key}.change", x), step, -(10**9), 10**9) for x, step in steps.items()}
    if not any(change.values()):
        raise InputError(f"{key} changes nothing. Write, for example, {_EXAMPLE}.")
    return {"rate": as_formula(f"{key}.rate", entry["rate"]), "change": change}


def mean_field(processes: Table, equations: object) -> dict[str, str]:
    """The equations that follow from the processes. A model's stored tables have both."""
    terms: dict[str, str] = {}
    for process in processes.values():
        for name, step in process["change"].items():
            factor = f"{abs(step)}*" * (abs(step) != 1)
            terms[name] = f"{terms.get(name, '')} {'-' if step < 0 else '+'} {factor}({process['rate']})"
    derived = {name: text.removeprefix(" +").strip() for name, text in terms.items()}
    if equations and equations != derived:
        raise InputError("the model has both [processes] and [equations]. Remove [equations]: they follow from those.")
    return derived


def read_noise(value: object, species: Collection[str]) -> dict[str, Any]:
    """An entry is a species with a noise of its own, or a table for one that is shared or coloured."""
    noise: dict[str, Any] = {}
    for name, entry in as_sized_table("noise", value, limits.NOISES).items():
        key = entry_key("noise", name)
        if isinstance(entry, Mapping):
            texts = as_table(key, entry, (*species, MEMORY), "species")
            noise[name] = {word: as_formula(f"{key}.{word}", text) for word, text in texts.items()}
            if not texts.keys() - {MEMORY}:
                raise InputError(f'{key} acts on no species. Add, for example, {next(iter(species))} = "0.1".')
        else:
            as_table("noise", {name: entry}, species, "species")
            noise[name] = as_formula(key, entry)
    return noise


def read_wiener(value: Any) -> list[str]:
    names = value if is_list(value) else [] if value is None else [value]
    return [as_text("wiener", name) for name in names[: limits.NOISES]]


def wiener_symbols(table: Table) -> dict[str, Expr]:
    return {name: symbol("wiener", k) for k, name in enumerate(table["wiener"])}


def build_processes(table: Table, scope: Scope) -> tuple[Process, ...]:
    species = list(table["equations"])
    if table["processes"] and (table["noise"] or table["wiener"] or table["signed"]):
        other = next(key for key in ("noise", "wiener", "signed") if table[key])
        raise InputError(
            f"{other}: a model with [processes] counts whole individuals, and is random already. Remove it."
        )
    return tuple(
        Process(
            name,
            scope.graph(f"{entry_key('processes', name)}.rate", entry["rate"]),
            {species.index(x): step for x, step in entry["change"].items() if step},
        )
        for name, entry in table["processes"].items()
    )


def build_noise(table: Table, scope: Scope, processes: tuple[Process, ...]) -> Noise:
    """In this scope the names under `wiener` stand for themselves, and not for zero."""
    species, sources, whites = list(table["equations"]), [], wiener_symbols(table)
    uses: dict[str, Iterable[Expr]] = {}
    for name, entry in table["noise"].items():
        key, shared = entry_key("noise", name), isinstance(entry, dict)
        texts = entry if shared else {name: entry}
        graphs = {word: scope.graph(f"{key}.{word}" if shared else key, text) for word, text in texts.items()}
        uses[key] = list(graphs.values())
        graphs = dict(zip(graphs, substitute(list(graphs.values()), dict.fromkeys(whites.values(), ZERO)), strict=True))
        memory = graphs.pop(MEMORY, None) if MEMORY not in species else None
        if memory and memory.varies:
            raise InputError(f"{key}.{MEMORY} depends on a species or on time. Use numbers and parameters alone.")
        sources.append(Source({species.index(x): graph for x, graph in graphs.items()}, memory))
    if table["wiener"]:
        rates = [scope.graph(f"equations.{name}", text) for name, text in table["equations"].items()]
        sources += _written_in(rates, whites)
        for name, event in zip(table["events"], build_events(table, scope, rates), strict=True):
            uses[entry_key("events", name)] = event.graphs
    misplaced = (key for key, graphs in uses.items() if any(node.op == "wiener" for node in walk(graphs)))
    return Noise(tuple(sources), processes, tuple(misplaced))


def _written_in(rates: Sequence[Expr], symbols: Mapping[str, Expr]) -> list[Source]:
    sources = []
    for name, white in symbols.items():
        effects = directional_derivative(rates, {white: ONE})
        switched = [node.args[0] for node in walk(rates) if node.op in ("where", "floor")]
        if set(symbols.values()).intersection(walk([*effects, *switched])):
            raise InputError(
                f"wiener: the equations are not linear in {shown(name)}. White noise can only be a factor."
            )
        sources.append(Source({i: effect for i, effect in enumerate(effects) if effect is not ZERO}))
    return sources
