"""The public `Model`, whose constructor checks the tables of a model file and builds their graphs."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from sweep.errors import InputError
from sweep.messages import entry_key, shown
from sweep.model.expression import LENGTH, POSITION, TIME, ZERO, Expr, parameter, state, walk
from sweep.model.model import CheckedModel
from sweep.model.system import System
from sweep.readers import limits
from sweep.readers.events import build_events, credited, read_events
from sweep.readers.indexed.arrays import Arrays, is_indexed
from sweep.readers.indexed.shapes import read_indices
from sweep.readers.initial import least_start, read_start
from sweep.readers.noise import (
    build_noise,
    build_processes,
    mean_field,
    read_noise,
    read_processes,
    read_wiener,
    wiener_symbols,
)
from sweep.readers.scope import Scope, signature
from sweep.readers.series import read_series, series_graph
from sweep.readers.syntax import canonical, is_name
from sweep.readers.tables import (
    Table,
    as_flag,
    as_formula,
    as_name,
    as_number,
    as_plain,
    as_sized_table,
    as_table,
    as_text,
    is_list,
    require,
)

STARTER_KEYS = "about", "parameters", "grid", "initial", "ensemble", "solver", "output", "space", "risk"


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model(CheckedModel):
    """A system of differential equations. The arguments are the keys and tables of a model file.

    >>> Model(equations={"x": "r*x*(1 - x/K)"}, parameters={"r": 1, "K": 10}).species
    ('x',)

    Raises `InputError` for anything that is not a model.
    """

    arrays: Arrays | None  # of a model with subscripts, whose other fields have a name for each entry
    _table: dict[str, Any]

    def __init__(
        self,
        equations: Table | None = None,
        parameters: Table | None = None,
        *,
        name: str = "model",
        description: str = "",
        reference: str = "",
        signed: bool | Literal["auto"] | Sequence[str] = False,
        indices: Table | None = None,
        series: Table | None = None,
        definitions: Table | None = None,
        observables: Table | None = None,
        diffusion: Table | None = None,
        events: Table | None = None,
        noise: Table | None = None,
        wiener: Sequence[str] | None = None,
        processes: Table | None = None,
        initial: Table | None = None,
        meanings: Table | None = None,
        mortality: Table | None = None,
        warnings: Table | None = None,
        starter: Table | None = None,
    ) -> None:
        given = {key: value for key, value in locals().items() if key != "self"}
        if indices and processes:
            raise InputError("processes cannot be used with [indices]. Write out each process, and remove [indices].")
        if indices is not None and is_indexed(given):
            arrays = Arrays(given)
            written = arrays.model_tables()
            if is_indexed(written):  # what is left is no subscript, so have it refused for what it is
                Model(**{key: table for key, table in written.items() if key != "indices"})
                raise InputError("with [indices], sum( and [ have a meaning of their own. Rename what uses them.")
            vars(self).update(vars(Model(**written)), arrays=arrays)
            return
        for misplaced in equations, parameters, definitions, observables, diffusion, initial:
            if isinstance(misplaced, Mapping) and isinstance(misplaced.get("signed"), bool):
                raise InputError("signed is inside another table. Move it above the model's [equations].")
        counted = read_processes(processes)
        rates = _formulas("equations", mean_field(counted, equations) if counted else equations, limits.SPECIES)
        if not rates:
            raise InputError('the model has no [equations]. Give one for each species, such as x = "r*x*(1 - x/K)".')
        defaults = as_sized_table("parameters", parameters, limits.PARAMETERS)
        defined = _formulas("definitions", definitions, limits.NODES)
        jumps, observed = read_events(events, rates), as_table("observables", observables)
        observed |= {name: 0 for name in credited(jumps) if name not in observed}
        observed = _formulas("observables", observed, limits.OBSERVABLES)
        measured, named, whites = read_series(series), [signature(key)[0] for key in defined], read_wiener(wiener)
        _check_names(equations=rates, parameters=defaults, definitions=named, series=measured, wiener=whites)
        _check_names(observables=observed)
        species = tuple(rates)
        automatic = isinstance(signed, str) and signed.lower() == "auto"
        signed_species = _signed_species(automatic or signed, species)
        starts = as_table("initial", initial, species, "species")
        explained = as_table("meanings", meanings, dict.fromkeys([*species, *defaults, *observed]), "name")
        table: dict[str, Any] = {
            "name": " ".join(as_text("name", name).split()) or "model",
            "description": as_text("description", description),
            "reference": as_text("reference", reference),
            "signed": signed_species,
            "indices": {index: list(labels) for index, labels in read_indices(indices).items()},
            "equations": rates,
            "parameters": {key: as_number(f"parameters.{key}", value) for key, value in defaults.items()},
            "series": measured,
            "definitions": defined,
            "observables": observed,
            "diffusion": _formulas("diffusion", as_table("diffusion", diffusion, species, "species"), limits.SPECIES),
            "events": jumps,
            "noise": read_noise(noise, species),
            "wiener": whites,
            "processes": counted,
            "initial": {x: read_start(f"initial.{x}", starts[x], x in signed_species) for x in species if x in starts},
            "meanings": {key: as_text(f"meanings.{key}", text) for key, text in explained.items()},
            "mortality": {
                key: _read_mortality(f"mortality.{key}", value, species)
                for key, value in as_table("mortality", mortality, defaults, "parameter").items()
            },
            "warnings": {
                key: as_text("warnings", text) for key, text in as_sized_table("warnings", warnings, 100).items()
            },
            "starter": as_plain("starter", as_table("starter", starter, STARTER_KEYS)),
        }
        scope = _scope(table, dict.fromkeys(whites, ZERO))
        births = build_processes(table, scope)  # first, so that a mistake is shown where it was written
        copied = "name", "description", "reference", "parameters", "meanings", "initial"
        vars(self).update(
            {key: copy.deepcopy(table[key]) for key in copied},
            species=species,
            arrays=None,
            observables=tuple(observed),
            mortality={key: (entry["species"], entry["direction"]) for key, entry in table["mortality"].items()},
            system=_system(table, scope),
            noise=build_noise(table, _scope(table, wiener_symbols(table)) if whites else scope, births),
            warnings=tuple((_constant(scope, "warnings", test), text) for test, text in table["warnings"].items()),
            _table={key: value for key, value in table.items() if value},
        )
        if automatic:
            least = {name: least_start(start) for name, start in self.initial.items()}
            defaults = {key: (value, value) for key, value in self.parameters.items()}
            vars(self)["system"] = self.with_signs(self.signs_over(defaults, least)).system
            self._table["signed"] = "auto"

    @property
    def infers_signs(self) -> bool:
        """Whether it is left to each job's parameters and starts to tell which states are densities."""
        return self._table.get("signed") == "auto"

    def with_signs(self, signed: Sequence[bool]) -> "Model":
        """A copy of a model that infers its signs, in which they are settled."""
        names = [name for name, is_signed in zip(self.species, signed, strict=True) if is_signed]
        table = {key: value for key, value in (self._table | {"signed": names}).items() if value}
        settled = self.with_system(replace(self.system, signed=tuple(signed)))
        vars(settled)["_table"] = table
        return settled

    @property
    def series_names(self) -> dict[str, str]:
        """By the names of their polylines."""
        return {series_graph(series).value.name: name for name, series in self._table.get("series", {}).items()}

    @property
    def is_indexed(self) -> bool:
        return "indices" in self._table

    def table(self) -> dict[str, Any]:
        """The model as JSON-safe tables, from which `Model(**table)` makes it again. Their order matters."""
        return copy.deepcopy(self._table)

    def refuse_definitions(self, key: str, table: object) -> None:
        """For a job's table of parameters: explain that a definition is not one."""
        for name in self._table.get("definitions", ()):
            if isinstance(table, Mapping) and name in table:
                raise InputError(
                    f"{key}.{name}: the model defines {name} by a formula. To set or sweep it, make it a parameter."
                )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and repr(self._table) == repr(other._table)  # a dict's == ignores order

    def __hash__(self) -> int:
        return hash(repr(self._table))

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_table, (self._table,), {"arrays": self.arrays}

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: species {', '.join(self.species)}; parameters {', '.join(self.parameters) or 'none'}>"
        )


def _from_table(table: Table) -> Model:
    return Model(**table)


def _formulas(key: str, value: object, most: int) -> dict[str, str]:
    return {name: as_formula(entry_key(key, name), text) for name, text in as_sized_table(key, value, most).items()}


def _check_names(**groups: Iterable[str]) -> None:
    """All are identifiers, and no two are the same."""
    seen: dict[str, str] = {}
    for group, names in groups.items():
        for name in names:
            if not is_name(name):
                raise InputError(
                    f"{group}: {shown(name)} is not a valid name. Use up to {limits.NAME_LENGTH} letters, digits "
                    "and _, beginning with a letter" + (": write x = ... for dx/dt." if group == "equations" else ".")
                )
            if canonical(name) == "t":
                raise InputError(f"{group}.{name}: t is time. Choose another name.")
            if canonical(name) in seen:
                raise InputError(f"{group}.{name}: the name is already used by {seen[canonical(name)]}. Rename one.")
            seen[canonical(name)] = f"{group}.{name}"


def _signed_species(signed: Any, species: Sequence[str]) -> list[str]:
    if isinstance(signed, str) and signed in species:
        return [signed]
    if is_list(signed):
        chosen = {as_name("signed", name, species) for name in signed}
        return [name for name in species if name in chosen]
    return list(species) if as_flag("signed", signed) else []


def _read_mortality(key: str, value: object, species: Sequence[str]) -> dict[str, Any]:
    entry = as_table(key, value, ("species", "direction")) if isinstance(value, Mapping) else {"species": value}
    require(key, entry, ("species",), f'{{ species = "{species[0]}", direction = -1 }}')
    direction = as_number(f"{key}.direction", entry.get("direction", 1))
    if direction not in (1, -1):
        raise InputError(f"{key}.direction is {direction:g}. Write 1 if a larger value kills more, and -1 if fewer.")
    return {"species": as_name(key, entry["species"], species), "direction": int(direction)}


def _scope(table: Table, wiener: dict[str, Expr]) -> Scope:
    values = {"t": TIME} | wiener
    values |= {name: state(i) for i, name in enumerate(table["equations"])}
    values |= {name: parameter(j) for j, name in enumerate(table["parameters"])}
    values |= {name: series_graph(series) for name, series in table["series"].items()}
    own = {canonical(name) for name in (*values, *(signature(key)[0] for key in table["definitions"]))}
    values |= {name: graph for name, graph in (("position", POSITION), ("length", LENGTH)) if name not in own}
    scope = Scope(values, "A new parameter needs a value under the model's [parameters].")
    scope.define(table["definitions"])
    return scope


def _constant(scope: Scope, key: str, text: str, *allowed: Expr) -> Expr:
    graph = scope.graph(key, text)
    if any(x.varies and x not in allowed and (x.op == "delayed" or not x.args) for x in walk([graph])):
        known = "numbers, parameters and position" if allowed else "numbers and parameters"
        raise InputError(f"{key}: {shown(text)} depends on a species or on time. Use {known} alone.")
    return graph


def _system(table: Table, scope: Scope) -> System:
    species, coefficients = table["equations"], table["diffusion"]
    rates = tuple(scope.graph(f"equations.{name}", text) for name, text in species.items())
    observables = tuple(scope.graph(f"observables.{name}", text) for name, text in table["observables"].items())
    diffusion = {
        name: _constant(scope, f"diffusion.{name}", text, POSITION, LENGTH) for name, text in coefficients.items()
    }
    events = build_events(table, scope, rates)
    nodes = walk([*rates, *observables, *diffusion.values(), *(graph for event in events for graph in event.graphs)])
    if len(nodes) > limits.NODES:
        raise InputError(
            f"the model has {len(nodes):,} operations, past the limit of {limits.NODES:,}. Make it smaller."
        )
    for name, graph in zip(table["observables"], observables, strict=True):
        if any(node.op == "delayed" for node in walk([graph])):
            raise InputError(f"observables.{name}: an observable cannot use a delayed value. Use the present one.")
    if sum(node.op == "delayed" for node in nodes) > limits.LAGS:
        raise InputError(f"equations: there are more delayed values than the limit of {limits.LAGS}. Use fewer.")
    for name, graph in diffusion.items():
        if graph.op == "number" and graph.value < 0:
            raise InputError(f"diffusion.{name}: the coefficient is negative. Give 0 or more.")
    return System(
        rates=rates,
        parameter_count=len(table["parameters"]),
        signed=tuple(name in table["signed"] for name in species),
        observables=observables,
        diffusion=tuple(diffusion.get(name, ZERO) for name in species) if diffusion else (),
        events=events,
    )
