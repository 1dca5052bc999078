"""The tables of a model or a job, with a line for each entry of each array."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.messages import printable, shown, suggestion, within
from sweep.readers import limits
from sweep.readers.csv_files import read_array
from sweep.readers.files import is_csv
from sweep.readers.indexed.formulas import IndexedFormula, Labels, Value, Writer, entry_name, value_at
from sweep.readers.indexed.shapes import Key, Line, find_arrays, find_ranges, is_label, read_indices, read_key
from sweep.readers.syntax import canonical
from sweep.readers.tables import Table, as_table, is_list

_DECLARING = "equations", "definitions", "observables"
_OF_FORMULAS = *_DECLARING, "parameters", "diffusion", "initial", "mortality"
_OF_EVENTS = "set", "add"
_WORDS = "scale", "direction"  # keys whose values are no formulas

Bound = Mapping[str, Value]


def plain_name(text: str) -> str:
    """A1_2 for A[1, 2], and any other text as it is."""
    name, subscripts, arguments = read_key(text)
    return entry_name(name, subscripts) if subscripts and all(subscripts) and not arguments else text


def is_indexed(tables: Table) -> bool:
    """Whether a model that has [indices] is still to be written out."""
    texts = (text for _, table in _sections(tables) for key, value in table.items() for text in (key, *_texts(value)))
    return any(re.search(r"\[|\bsum\s*\(", text) for text in texts)


def _sections(tables: Table) -> Iterator[tuple[str, Table]]:
    """The tables that hold formulas."""
    yield from ((title, as_table(title, tables.get(title))) for title in _OF_FORMULAS)
    noise = as_table("noise", tables.get("noise"))
    yield "noise", {key: x for key, x in noise.items() if not isinstance(x, Mapping)}
    yield from ((f"noise.{printable(key)}", x) for key, x in noise.items() if isinstance(x, Mapping))
    for name, event in as_table("events", tables.get("events")).items():
        title = f"events.{printable(name)}"
        parts = as_table(title, event)
        yield title, {word: part for word, part in parts.items() if word not in _OF_EVENTS}
        yield from ((f"{title}.{word}", as_table(f"{title}.{word}", parts.get(word))) for word in _OF_EVENTS)


def _texts(value: object) -> list[str]:
    """The formulas in a value, which may be a range or a list."""
    if isinstance(value, Mapping):
        value = [x for word, x in value.items() if word not in _WORDS]
    return [x for x in (value if isinstance(value, list | tuple) else [value]) if isinstance(x, str) and not is_csv(x)]


class Arrays:
    """Made from the tables of a model that has [indices]."""

    def __init__(self, tables: Table) -> None:
        self.given = {name: table for name, table in tables.items() if table is not None}
        self.indices = read_indices(tables["indices"])
        own = (*_DECLARING, "parameters", "series")
        self._names = {canonical(read_key(x).name.partition("(")[0]) for t in own for x in as_table(t, tables.get(t))}
        for name in self._names & self.indices.keys():
            raise InputError(f"indices.{name}: the model uses this name for something else too. Rename one.")
        self._orders: list[list[str]] = []
        self._formulas: dict[tuple[str, str], IndexedFormula] = {}
        self.shapes = find_arrays(self.indices, self._lines(), self._names)
        for name, shape in self.shapes.items():
            if (count := prod(map(len, shape))) > limits.PARAMETERS:
                raise InputError(f"{name} has {count:,} entries, past the limit of {limits.PARAMETERS:,}. Use fewer.")

    def entries(self, array: str) -> list[str]:
        return [entry_name(array, labels) for labels in product(*self.shapes[array])]

    def model_tables(self) -> dict[str, Any]:
        tables, writer = dict(self.given), Writer(self.shapes)
        for name in tables.keys() & {*_OF_FORMULAS, "meanings"}:
            tables[name] = self.spread(name, tables[name], writer)
        for name in _DECLARING[:2]:
            for array in {read_key(key).name for key in self.given.get(name, ())} & self.shapes.keys():
                have = {key.partition("(")[0] for key in tables[name]}
                for entry in (x for x in self.entries(array) if x not in have):
                    raise InputError(f"{name}: no line gives {entry}. Add one, with 0 if that is what is meant.")
        events = as_table("events", tables.get("events"))
        tables["events"] = {name: self._event(f"events.{printable(name)}", x, writer) for name, x in events.items()}
        noise = as_table("noise", tables.get("noise"))
        shared = {
            x: self.spread(f"noise.{printable(x)}", t, writer) for x, t in noise.items() if isinstance(t, Mapping)
        }
        tables["noise"] = self.spread("noise", {x: t for x, t in noise.items() if x not in shared}, writer) | shared
        if "warnings" in tables:
            tests = as_table("warnings", tables["warnings"])
            tables["warnings"] = {self._written("warnings", x, {}, writer): text for x, text in tests.items()}
        signed = tables.get("signed")
        if is_list(signed) or (isinstance(signed, str) and signed in self.shapes):
            names = [read_key(str(x)) for x in ([signed] if isinstance(signed, str) else signed or ())]
            tables["signed"] = [x[0] for key in names for x in self._covered("signed", key) or [(key.name, {})]]
        return tables

    def _event(self, title: str, event: Table, writer: Writer) -> dict[str, Any]:
        return {
            word: self.spread(f"{title}.{word}", x, writer)
            if word in _OF_EVENTS
            else self._written(f"{title}.{word}", x, {}, writer)
            for word, x in event.items()
        }

    def spread(self, title: str, table: object, writer: Writer | None = None) -> dict[str, Any]:
        """Of the lines that cover an entry, the one with the fewest indices gives it."""
        writer, chosen = (
            writer or Writer(self.shapes, of_job=True),
            dict[str, list[tuple[int, str, Callable[[], Any]]]](),
        )
        for text, value in as_table(title, table).items():
            key, place = read_key(text), f"{title}.{printable(text)}"
            covered = self._covered(place, key)
            if not covered:
                chosen.setdefault(text, []).append((-1, place, self._later(place, value, {}, writer)))
                continue
            for name in self.entries(key.name):  # so that they keep their order, whichever line comes first
                chosen.setdefault(name + key.arguments, [])
            values = self._values(place, key, value)
            for (name, bound), own in zip(covered, values or [value] * len(covered), strict=True):
                breadth = len(bound) if key.subscripts else 4
                chosen[name + key.arguments].append((breadth, place, self._later(place, own, bound, writer)))
        result = {}
        for name, lines in chosen.items():
            lines.sort(key=lambda line: line[0])
            if len(lines) > 1 and max(lines[0][0], 0) == lines[1][0]:
                raise InputError(f"{lines[0][1]} and {lines[1][1]} both give {name}. Remove one, or narrow it.")
            if lines:
                result[name] = lines[0][2]()
        return result

    def _later(self, place: str, value: Any, bound: Bound, writer: Writer) -> Callable[[], Any]:
        """A line is written out only for the entries that it gives, since for others it may reach past an end."""
        return lambda: self._written(place, value, bound, writer)

    def _written(self, place: str, value: Any, bound: Bound, writer: Writer) -> Any:
        if isinstance(value, Mapping):
            return {k: x if k in _WORDS else self._written(place, x, bound, writer) for k, x in value.items()}
        if isinstance(value, list | tuple) and _texts(value):
            return [self._written(place, x, bound, writer) if isinstance(x, str) else x for x in value]
        if not isinstance(value, str) or is_csv(value):
            return value
        if place.startswith("meanings."):
            return ", ".join([value, *(one.label for one in bound.values())])
        if (place, value) not in self._formulas:  # it is a job's, and its sums have no ranges yet
            find_ranges(self.indices, self.shapes, place, self._formula(place, value))
        return writer.text(self._formula(place, value), bound)

    def _formula(self, place: str, text: str) -> IndexedFormula:
        if (place, text) not in self._formulas:
            self._formulas[place, text] = IndexedFormula(place, text, self._names)
        return self._formulas[place, text]

    def _lines(self) -> Iterator[Line]:
        for title, table in _sections(self.given):
            for text, value in table.items():
                place, key = f"{title}.{printable(text)}", read_key(text)
                formulas = [self._formula(place, x) for x in _texts(value)]
                for name in self.indices.keys() & set(text.partition("(")[2].replace(",", " ").rstrip(") ").split()):
                    raise InputError(f"{place}: {name} is an index. Give the argument another name.")
                yield Line(place, key, formulas, title in _DECLARING or title.endswith(".add"))

    def _runs(self, place: str, key: Key) -> dict[str, Labels]:
        """The labels over which each of a key's indices runs. A bare name has nameless ones."""
        shape = self.shapes[key.name]
        if not key.subscripts:
            return {f"subscript {k + 1}": labels for k, labels in enumerate(shape)}
        if len(key.subscripts) != len(shape):
            raise InputError(f"{place}: {key.name} has {len(shape)} subscript{'s' * (len(shape) > 1)}. Give as many.")
        runs = {}
        for subscript, labels in zip(key.subscripts, shape, strict=True):
            fixed = is_label(subscript, self.indices)
            # A mistyped label must not pass for an index, which would set every entry.
            if not (fixed or subscript in self.indices or (len(subscript) == 1 and subscript.isalpha())):
                raise InputError(f"{place}: {shown(subscript)} is no label or index. {suggestion(subscript, labels)}")
            own = (subscript,) if fixed else self.indices.get(subscript, labels)
            for label in (x for x in own if x not in labels):
                raise InputError(f"{place}: {key.name} has no entry {label}. {suggestion('', labels)}")
            if not fixed:
                runs[subscript] = own
        return runs

    def _covered(self, place: str, key: Key) -> list[tuple[str, Bound]]:
        """The entries that a key stands for, each with its indices' values; none if it is an ordinary name."""
        if key.name not in self.shapes:
            if key.subscripts:
                advice = suggestion(key.name, self.shapes)
                raise InputError(f"{place}: no formula uses {shown(key.name)} with subscripts. {advice}")
            return []
        runs, covered = self._runs(place, key), list[tuple[str, Bound]]()
        for places in product(*(range(len(labels)) for labels in runs.values())):
            bound = {index: value_at(labels, k) for (index, labels), k in zip(runs.items(), places, strict=True)}
            own = [bound[x].label if x in bound else x for x in key.subscripts or runs]
            covered.append((entry_name(key.name, own), bound))
        return covered

    def _values(self, place: str, key: Key, value: Any) -> list[Any]:
        """One for each entry that the key covers, from a list or a file; or none, if the one value is for all."""
        shape = list(self._runs(place, key).values())
        if is_csv(value) and 0 < len(shape) < 3:
            with within(place):
                return list(read_array(Path(os.fspath(value)), key.name, shape, self._orders).ravel().tolist())
        if not (shape and is_list(value)):
            return []
        values = [value]
        for labels in shape:
            for found in (x for x in values if not is_list(x) or len(x) != len(labels)):
                size = " by ".join(str(len(group)) for group in shape)
                has = f"a list has {len(found)}" if is_list(found) else f"{shown(found)} stands for a row"
                raise InputError(f"{place} needs {size} values, and {has}. Give one for each entry, or one for all.")
            values = [x for row in values for x in row]
        return values
