"""An .ode file's statements, put together as the tables of a model file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.messages import shown, suggestion, within
from sweep.model.expression import TIME, ZERO, Expr, by_parameter, evaluate, parameter, state, walk
from sweep.readers import limits
from sweep.readers.files import warn
from sweep.readers.initial import AT_START
from sweep.readers.scope import Scope
from sweep.readers.series import series_graph
from sweep.readers.syntax import NAME, is_name
from sweep.readers.tables import as_number
from sweep.readers.xppaut.arrays import without_sums
from sweep.readers.xppaut.formulas import folded, translate
from sweep.readers.xppaut.lookup_tables import read_table
from sweep.readers.xppaut.statements import BARE_ADVICE, MAP, Cautions, Statement, read_statements

_MOST = {
    "equation": limits.SPECIES,
    "parameter": limits.PARAMETERS,
    "start": limits.PARAMETERS,
    "definition": limits.NODES,
    "aux": limits.OBSERVABLES,
    "event": limits.EVENTS,
    "wiener": limits.NOISES,
}
_NEVER = 1e300  # stands for inf, which files give as the time of a switch that is not to happen
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?", re.IGNORECASE)
_EQUATION = re.compile(r"(?im)^[ \t]*+(?:[^\s=#'’]++ ?['’]|d[^=#/\n]++/ ?dt|\w++\(t\+1\)) *+= *+[^\s\"'“]")
_OF_TOML = re.compile(r'(?im)^[ \t]*+(?:\[ *+(?:model|equations|processes)\b|(?:model|equations) *+(?:\.|= *+["\'{“]))')


def is_ode(path: Path, text: str) -> bool:
    """The text decides, since editors and browsers change a name's ending."""
    return not _OF_TOML.search(text) and (path.suffix.lower() == ".ode" or bool(_EQUATION.search(text)))


def read_ode(path: Path, text: str) -> dict[str, Any]:
    if path.suffix.lower() in (".dis", ".dif"):
        raise InputError(f"in XPPAUT, a name that ends in {path.suffix} {MAP}")
    file = _OdeFile(text, path.parent)
    tables = file.tables()
    for line, caution in sorted(set(file.cautions)):
        warn(path, f"line {line}: {caution}")
    return tables


class _OdeFile:
    def __init__(self, text: str, folder: Path) -> None:
        self.statements: dict[str, list[Statement]] = {kind: [] for kind in (*_MOST, "option")}
        self.declared: dict[str, Statement] = {}  # by folded name
        self.cautions: Cautions = []
        self.series: dict[str, Any] = {}
        self.symbols = 0
        for statement in read_statements(text, self.cautions):
            with within(f"line {statement.line}"):
                parts, series = read_table(statement, folder) if statement.kind == "table" else ([statement], {})
                self.series |= series
                for part in parts:
                    self._add(part)
        fixed = [s for s in self.statements["definition"] if not s.arguments]
        self.families = [
            [s.name for s in own] for own in (self.statements["equation"], fixed, self.statements["parameter"])
        ]
        self.spellings = {name: statement.name for name, statement in self.declared.items()}

    def _add(self, statement: Statement) -> None:
        kind, name = "definition" if statement.kind == "derived" else statement.kind, statement.name
        self.statements[kind].append(statement)
        if kind in _MOST and len(self.statements[kind]) > _MOST[kind]:
            raise InputError(f"this is past the limit of {_MOST[kind]:,} {kind} entries. Use a smaller model.")
        if kind in ("aux", "option", "event"):
            return
        for word in name, *statement.arguments:
            if not is_name(word):
                raise InputError(f"{shown(word)} is not a valid name. Use letters, digits and _. {BARE_ADVICE}")
        if folded(name) == "t":
            raise InputError(f"{name} is time, in either case. Choose another name.")
        first = statement if kind == "start" else self.declared.setdefault(folded(name), statement)
        if first is not statement:
            remedy = BARE_ADVICE if statement.bare or first.bare else "Rename one."
            raise InputError(f"{name} is already declared on line {first.line}, and names ignore case. {remedy}")

    def tables(self) -> dict[str, Any]:
        if not self.statements["equation"]:
            raise InputError("there is no differential equation. Write one for each state, such as x' = r*x*(1 - x).")
        equations = {s.name: self._formula(s) for s in self.statements["equation"]}
        parameters = {s.name: self._parameter(s) for s in self.statements["parameter"]}
        # XPPAUT works out a derived parameter once, before the run. So in it, a state is its start.
        derived = [s for s in self.statements["definition"] if s.kind == "derived"]
        held = self._starts_used(derived)
        parameters |= dict.fromkeys(held.values(), 0.0)
        at_start = {"t": "0"} | {folded(name): own for name, own in held.items()}
        definitions = {
            _definition_key(s): self._formula(s, at_start if s.kind == "derived" else None)
            for s in self.statements["definition"]
        }

        # The model checks all this again, but here a refusal can give the line.
        values = {"t": TIME} | {name: state(i) for i, name in enumerate(equations)}
        values |= {name: parameter(j) for j, name in enumerate(parameters)}
        values |= {name: series_graph(series) for name, series in self.series.items()}
        wiener = [s.name for s in self.statements["wiener"]]
        scope = Scope(values | dict.fromkeys(wiener, ZERO), "A new parameter needs a line such as par a=1.")
        with self._lines_of_definitions():
            scope.define(definitions)
            for s in (s for s in derived if scope.graph(f"line {s.line}", s.name).varies):
                raise InputError(
                    f"line {s.line}: a derived parameter is constant, and {s.name} uses a quantity that changes. "
                    "Remove the !, or write it with parameters and states alone."
                )
            rates = [scope.graph(f"line {s.line}", equations[s.name]) for s in self.statements["equation"]]
            names = [f"line_{s.line}" + f"_{k}" * s.repeated for k, s in enumerate(self.statements["event"], 1)]
            events = {
                name: x for name, s in zip(names, self.statements["event"], strict=True) if (x := self._event(s, scope))
            }
            texts = [text for event in events.values() for text in (event.get("when", "0"), *event["set"].values())]
            forced = TIME in walk([*rates, *(scope.graph("global", text) for text in texts)])
            starts = dict.fromkeys(equations, 0.0) | dict(self._starts(scope, list(parameters.values())))
        self._check_options(forced)
        parameters |= {own: starts[name] for name, own in held.items()}
        return {
            "signed": "auto",
            "equations": equations,
            "parameters": parameters,
            "series": self.series,
            "wiener": wiener,
            "definitions": definitions,
            "observables": dict(self._observables(scope, forced)),
            "events": events,
            "initial": starts | held,
        }

    def _starts_used(self, derived: Sequence[Statement]) -> dict[str, str]:
        """The states that these name, each with a new parameter for its start."""
        held = {}
        for statement in derived:
            with within(f"line {statement.line}"):
                for word in re.findall(rf"(?<![\w.]){NAME}", without_sums(statement.text, self.families)):
                    if (used := self.declared.get(folded(word))) and used.kind == "equation":
                        held[used.name] = own = AT_START.format(used.name)
                        if folded(own) in self.declared:
                            raise InputError(f"the start of {used.name} needs the name {own}. Rename the file's own.")
        return held

    @contextmanager
    def _lines_of_definitions(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            message = str(error)
            for statement in self.statements["definition"]:
                for key in _definition_key(statement), statement.name:
                    if message.startswith((f"definitions.{key},", f"definitions.{key}:")):
                        raise InputError(f"line {statement.line}{message[len(f'definitions.{key}') :]}") from None
            raise

    def _event(self, statement: Statement, scope: Scope) -> dict[str, Any] | None:
        """XPPAUT makes the assignments in turn, so each is written out with those before it."""
        place, new = f"line {statement.line}", dict[str, str]()
        for assignment in statement.arguments:
            target, equals, text = (part.strip() for part in assignment.partition("="))
            declared = self.declared.get(folded(target))
            if declared and declared.kind == "equation" and equals:
                earlier = {folded(name): f"({value})" for name, value in new.items()}
                new[declared.name] = self._formula(statement._replace(text=text, arguments=()), earlier)
                scope.graph(place, new[declared.name])
            elif declared and declared.kind == "parameter":
                raise InputError(f"{place}: global cannot set the parameter {target}. Make it a state: {target}'=0.")
            elif folded(target) not in ("out_put", "no_interp"):  # these change only XPPAUT's own output
                raise InputError(f"{place}: global can only set a state, not {shown(target)}. Write {{x=...; y=...}}.")
        condition = self._formula(statement._replace(arguments=()))
        at_start = scope.graph(place, condition) is TIME
        if statement.name == "0" and not at_start:
            raise InputError(
                f"{place}: with the sign 0, XPPAUT acts only if a step ends at exactly 0. Write 1 or -1 for a crossing."
            )
        # In XPPAUT a condition that starts at 0 has not crossed it.
        when = f"({condition}) {'<=' if statement.name == '-1' else '>='} 0"
        return ({"at": [0]} if statement.name == "0" else {"when": when}) | {"set": new} if new else None

    def _formula(self, statement: Statement, replaced: Mapping[str, str] | None = None) -> str:
        with within(f"line {statement.line}"):
            text = without_sums(statement.text, self.families)
        text, symbols, surprising = translate(
            f"line {statement.line}", text, {**self.spellings, **(replaced or {})}, statement.arguments
        )
        self.symbols += len(text) if replaced else symbols
        if self.symbols > limits.TOKENS:
            raise InputError(
                f"line {statement.line}: the model passes the limit of {limits.TOKENS:,} symbols. Make it smaller."
            )
        if surprising:
            caution = f"XPPAUT groups this formula as {shown(text)}, and so it is here. Add brackets to be clear."
            self.cautions.append((statement.line, caution))
        return text

    def _parameter(self, statement: Statement) -> float:
        if re.fullmatch(r"[-+]?inf", statement.text, re.IGNORECASE):
            return -_NEVER if statement.text[0] == "-" else _NEVER
        value = as_number(f"line {statement.line}: {statement.name}", statement.text)
        self._check_plain(statement, value)
        return value

    def _check_plain(self, statement: Statement, value: float) -> None:
        if not (_NUMBER.fullmatch(statement.text) or (statement.repeated and statement.kind == "start")):
            caution = f"{statement.name} is {value:g} here, but XPPAUT does not work out {shown(statement.text)}."
            self.cautions.append((statement.line, f"{caution} Write the number that you mean."))

    def _starts(self, scope: Scope, defaults: Sequence[float]) -> Iterator[tuple[str, float]]:
        species = {folded(statement.name): statement.name for statement in self.statements["equation"]}
        values = by_parameter(defaults)
        for statement in self.statements["start"]:
            place = f"line {statement.line}"
            if folded(statement.name) not in species:
                advice = BARE_ADVICE if statement.bare else suggestion(statement.name, species.values())
                raise InputError(f"{place}: {statement.name} has a start but no equation. {advice}")
            graph = scope.graph(place, self._formula(statement))
            if graph.varies:
                raise InputError(
                    f"{place}: the start of {statement.name} varies. Give a number, which is also its whole history."
                )
            value = as_number(f"{place}: the start of {statement.name}", evaluate([graph], values)[0])
            self._check_plain(statement, value)
            yield species[folded(statement.name)], value

    def _observables(self, scope: Scope, forced: bool) -> Iterator[tuple[str, str]]:
        """An output is no part of the dynamics, so one that cannot be averaged is left out rather than refused."""
        seen = {"t"}
        for statement in self.statements["aux"]:
            name = re.sub(r"\W+", "_", statement.name).strip("_")  # P.E. is a good name in XPPAUT
            try:
                text = self._formula(statement)
                fault = _fault_in_output(scope.graph(f"line {statement.line}", text), forced)
            except InputError as error:
                if self.symbols > limits.TOKENS:
                    raise
                fault = str(error).partition(": ")[2].partition("\n")[0]
            if folded(name) in seen or not is_name(name):
                fault = "its name is taken, or not valid."
            if fault:
                self.cautions.append((statement.line, f"the output {shown(statement.name)} is left out: {fault}"))
            else:
                seen.add(folded(name))
                yield name, text

    def _check_options(self, forced: bool) -> None:
        options = {statement.name: statement for statement in self.statements["option"]}
        if forced and "t0" in options and options["t0"].text.strip("+-0."):
            self.cautions.append((options["t0"].line, "t0 is ignored, and time starts at 0. Shift t in the formulas."))
        if "fold" in options:
            caution = "fold is ignored, so an angle that keeps turning grows without bound. Use its sine and cosine."
            self.cautions.append((options["fold"].line, caution))


def _definition_key(statement: Statement) -> str:
    return f"{statement.name}({', '.join(statement.arguments)})" if statement.arguments else statement.name


def _fault_in_output(graph: Expr, forced: bool) -> str | None:
    operations = {node.op for node in walk([graph])}
    if "delayed" in operations:
        return "it uses a delayed value."
    return "it depends on t, so it has no long-run mean." if "time" in operations and not forced else None
