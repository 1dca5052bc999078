"""What names mean: the step from parsed formulas to expression graphs."""

import graphlib
import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sweep.errors import InputError
from sweep.messages import nearest, printable, shown, suggestion
from sweep.model.expression import TIME, ZERO, Expr, delayed, number, parameter, rebuild
from sweep.readers import limits
from sweep.readers.functions import CONSTANTS, FUNCTIONS, OPERATORS
from sweep.readers.syntax import Formula, Step, canonical, is_name, parse

_SIGNATURE = re.compile(r"([^(]*)\(([^()]*)\)")
_OF_SPREADSHEETS = {  # the exceptions to the rule that a function's name ignores case
    "LOG": "has base 10, and here log is natural. Write log10 or ln.",
    "ATAN2": "takes x first, and here y. Write atan2(y, x).",
}


class _Definition(NamedTuple):
    formula: Formula
    arguments: tuple[str, ...]  # none, unless it is a function


def signature(key: str) -> tuple[str, tuple[str, ...]]:
    """A definition's key as its name and its arguments: "f(x, y)" is a function, and "F" is not."""
    match = _SIGNATURE.fullmatch(key.strip())
    if match is None:
        return key, ()
    arguments = tuple(canonical(argument.strip()) for argument in match[2].split(","))
    if not all(map(is_name, arguments)) or len(set(arguments)) < len(arguments):
        raise InputError(f'definitions: {shown(key)} needs distinct names as its arguments, as in "f(x, y)".')
    return match[1].strip(), arguments


class Scope:
    """Named values and definitions, against which formulas become graphs."""

    def __init__(self, values: Mapping[str, Expr], remedy: str = "") -> None:
        """`remedy` says what to do about a name that is not defined."""
        self._values = {canonical(name): value for name, value in values.items()}
        self._functions: dict[str, _Definition] = {}
        self._own_names = set(self._values)
        self._remedy = remedy
        self._calls: dict[tuple[str, tuple[Expr, ...]], Expr] = {}
        self._work = 0

    def define(self, texts: Mapping[str, str], table: str = "definitions") -> None:
        """Add definitions, which may use one another in any order."""
        signatures = {key: signature(key) for key in texts}
        self._own_names.update(canonical(name) for name, _ in signatures.values())
        pending = {
            canonical(name): _Definition(self._parse(f"{table}.{key}", texts[key]), arguments)
            for key, (name, arguments) in signatures.items()
        }
        for name in _in_order_of_use(pending):
            formula, arguments = pending[name]
            # A function is tried once on stand-ins, so that a mistake shows even if nothing calls it.
            graph = self._build(formula, {argument: parameter(-1 - i) for i, argument in enumerate(arguments)})
            if arguments:
                self._functions[name] = pending[name]
            else:
                self._values[name] = graph

    def graph(self, key: str, text: str) -> Expr:
        """The graph of one expression; `key` names it in a refusal."""
        return self._build(self._parse(key, text), {})

    def _parse(self, key: str, text: str) -> Formula:
        formula = parse(key, text, self._own_names)
        self._spend(formula)
        return formula

    def _spend(self, formula: Formula) -> None:
        self._work += len(formula.steps)
        if self._work > 2 * limits.TOKENS:  # each is parsed, then built
            raise InputError(
                f"{printable(formula.key)}: written out, the model passes the limit of {limits.TOKENS:,} symbols. "
                "Name its repeated parts under [definitions], or make it smaller."
            )

    def _build(self, formula: Formula, bound: Mapping[str, Expr], depth: int = 0) -> Expr:
        self._spend(formula)
        stack: list[Expr] = []
        for step in formula.steps:
            operands = stack[len(stack) - step.arity :]
            del stack[len(stack) - step.arity :]
            if step.kind == "number":
                result = number(float(step.text))
            elif step.kind == "name":
                result = self._value(formula, step, bound)
            elif step.kind == "call":
                result = self._call(formula, step, operands, bound, depth)
            elif step.text == "/" and operands[1] is ZERO:
                raise formula.refusal(step.column, "this divides by zero. Check the denominator.")
            else:
                result = OPERATORS[step.text](*operands)
            if result.op == "number" and not math.isfinite(result.value):
                fault = "is not a real number" if math.isnan(result.value) else "is too large to be a finite number"
                raise formula.refusal(step.column, f"the result here {fault}. Check the numbers.")
            stack.append(result)
        return stack[0]

    def _value(self, formula: Formula, step: Step, bound: Mapping[str, Expr]) -> Expr:
        name = step.text
        for names in bound, self._values, CONSTANTS:
            if name in names:
                return names[name]
        if name in self._functions or name in FUNCTIONS:
            raise formula.refusal(step.column, f"{shown(name)} is a function. Write {name}(...).")
        if re.fullmatch(r"d[WB]\w{0,2}", name):
            advice = 'For a Wiener increment, leave it out, and write what multiplies it under [noise]: x = "sigma*x".'
            raise formula.refusal(step.column, f"{shown(name)} is not defined. {advice}")
        known = [*bound, *self._own_names, *self._values, *CONSTANTS]
        if name == "e" and "E" not in known:
            advice = "For the exponential, write exp(x)."
        elif nearest(name, sorted(known)):
            advice = suggestion(name, sorted(known))
        else:
            advice = ""
        factors = next(((name[:i], name[i:]) for i in range(1, len(name)) if {name[:i], name[i:]} <= {*known}), None)
        if factors:
            advice = f"For a product, write {'*'.join(factors)}."
        raise formula.refusal(
            step.column, " ".join(filter(None, (f"{shown(name)} is not defined.", advice, self._remedy)))
        )

    def _call(self, formula: Formula, step: Step, operands: list[Expr], bound: Mapping[str, Expr], depth: int) -> Expr:
        name = step.text
        if name in self._functions and name not in bound:
            return self._expand(formula, step, operands, depth)
        if name in bound or name in self._values or name in CONSTANTS:
            value = self._value(formula, step, bound)
            if value.op == "lookup" and value.args[0] is TIME:  # a series, at another time or place
                _check_arity(formula, step, 1)
                return rebuild(value, operands)
            delay = _delay_in(operands[0]) if step.arity == 1 else None
            if delay is not None and value.op == "state":
                return _lag(formula, step, value, delay)
            advice = f"For a product, write {name}*(...)."
            if value.op == "state":
                advice += f" For a past value, write {name}(t - tau), where tau depends on parameters alone."
            elif name in FUNCTIONS:
                advice += f" To use the function, rename the model's own {name}."
            raise formula.refusal(step.column, f"{shown(name)} is not a function. {advice}")
        if name in _OF_SPREADSHEETS:
            raise formula.refusal(step.column, f"in a spreadsheet, {name} {_OF_SPREADSHEETS[name]}")
        if name.lower() in (*FUNCTIONS, "delay") and name.lower() not in self._own_names:
            name = name.lower()
        if name == "delay":
            _check_arity(formula, step, 2)
            return _lag(formula, step, *operands)
        if name not in FUNCTIONS:
            advice = suggestion(name, [*self._functions, *FUNCTIONS])
            raise formula.refusal(step.column, f"{shown(name)} is not a known function. {advice}")
        function = FUNCTIONS[name]
        _check_arity(formula, step, function.arity, function.variadic)
        return function.build(*operands)

    def _expand(self, formula: Formula, step: Step, operands: Sequence[Expr], depth: int) -> Expr:
        body, arguments = self._functions[step.text]
        _check_arity(formula, step, len(arguments))
        if depth >= limits.CALL_NESTING:
            message = f"functions call one another deeper than the limit of {limits.CALL_NESTING}. Merge some."
            raise formula.refusal(step.column, message)
        call = step.text, tuple(operands)
        if call not in self._calls:
            self._calls[call] = self._build(body, dict(zip(arguments, operands, strict=True)), depth + 1)
        return self._calls[call]


def _in_order_of_use(definitions: Mapping[str, _Definition]) -> list[str]:
    uses = {
        name: [
            step.text
            for step in formula.steps
            if step.kind in ("name", "call") and step.text in definitions and step.text not in arguments
        ]
        for name, (formula, arguments) in definitions.items()
    }
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        ring = error.args[1][::-1]
        chain = " uses ".join(ring if len(ring) <= 10 else [*ring[:8], "...", ring[-1]])
        raise InputError(
            f"{definitions[ring[0]].formula.key}: the definition is circular ({chain}). Write one without the other."
        ) from None


def _check_arity(formula: Formula, step: Step, arity: int, variadic: bool = False) -> None:
    if step.arity < arity or (step.arity > arity and not variadic):
        wanted = f"{arity}{' or more' * variadic} argument{'s' * (arity > 1)}"
        example = f"{step.text}({', '.join('abcdefgh'[:arity])})"
        raise formula.refusal(step.column, f"{step.text} takes {wanted}, not {step.arity}. Write {example}.")


def _delay_in(moment: Expr) -> Expr | None:
    """tau, if the moment is t - tau however its terms are arranged."""
    delay = ZERO
    while moment is not TIME:
        if moment.op == "sub":
            moment, delay = moment.args[0], delay + moment.args[1]
        elif moment.op == "add":
            offset, moment = sorted(moment.args, key=lambda term: term.varies)
            delay = delay - offset
        else:
            return None
    return delay


def _lag(formula: Formula, step: Step, species: Expr, delay: Expr) -> Expr:
    if species.op != "state":
        raise formula.refusal(step.column, "only a species has past values. Write x(t - tau) for each species x.")
    if delay.varies:
        raise formula.refusal(step.column, "a delay must be constant. Write it with numbers and parameters alone.")
    if delay.op == "number" and not 0 <= delay.value < math.inf:
        raise formula.refusal(
            step.column, f"a delay of {delay.value:g} is not in the past. Write x(t - tau), tau >= 0."
        )
    return delayed(species.value, delay)
