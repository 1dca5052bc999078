"""Checked reading of the tables of model and job files. Every function takes the dotted key, for its refusals."""

import math
import numbers
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.messages import entry_key, nearest, printable, shown, suggestion
from sweep.readers import limits
from sweep.readers.files import is_csv
from sweep.readers.functions import CONSTANTS
from sweep.readers.scope import Scope
from sweep.readers.syntax import parse

Table = Mapping[str, Any]

DECIMAL = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?|(?i:nan)")


def as_table(key: str, value: object, known: Collection[str] | None = None, what: str = "key") -> dict[str, Any]:
    """A table, empty if it was left out. With `known`, any other key is refused as an unknown `what`."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table of name = value, not {shown(value)}. Write it under [{key}].")
    for name in value:
        if not isinstance(name, str):
            raise InputError(f"{key or 'keys'}: {shown(name)} is not a name. Use text for the keys.")
        if known is not None and name not in known:
            place = f"{entry_key(key, name)}: " if key else ""
            stray = not (key or nearest(name, known))
            heading = " It may have lost its heading, such as [equations], [parameters] or [grid]." * stray
            raise InputError(f"{place}unknown {what} {shown(name)}.{heading} {suggestion(name, known)}")
    return {str(name): entry for name, entry in value.items()}


def as_sized_table(key: str, value: object, most: int) -> dict[str, Any]:
    table = as_table(key, value)
    if len(table) > most:
        raise InputError(f"{key}: {len(table):,} entries are more than the limit of {most:,}. Use fewer.")
    return table


def require(key: str, table: Table, names: Collection[str], example: str) -> None:
    for name in names:
        if name not in table:
            raise InputError(f"{key}: {name} is missing. Write, for example, {example}.")


def as_number(key: str, value: object) -> float:
    """A finite number. Text is read as a constant expression, such as "0.1" or "8/3"."""
    if is_csv(value):
        raise InputError(
            f"{key} names a file, and is one number. An array needs [indices], and subscripts in its uses."
        )
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        if len(value) > limits.NUMBER_LENGTH:
            raise InputError(f"{key} is longer than the limit of {limits.NUMBER_LENGTH} characters. Write a number.")
        if not DECIMAL.fullmatch(value):
            return _constant(key, value)
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{key} must be a number, not {shown(value)}. Write one, such as 0.5.")
    try:
        result = float(value) + 0.0
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{key} is {'NaN' if math.isnan(result) else 'infinite'}. Give a finite number.")
    return result


def _constant(key: str, text: str) -> float:
    formula = parse(key, text)
    for step in formula.steps:
        if step.kind == "name" and step.text not in CONSTANTS:
            remedy = "Write its value."
            if key.startswith("parameters."):
                remedy = "A formula of other parameters belongs under the model's [definitions], or in a job."
            raise formula.refusal(
                step.column, f"{shown(step.text)} is a name, and only numbers can stand here. {remedy}"
            )
    return float(Scope({}).graph(key, text).value)


def as_positive(key: str, value: object) -> float:
    result = as_number(key, value)
    if result <= 0:
        raise InputError(f"{key} is {result:g}. Give a number above 0.")
    return result


def as_integer(key: str, value: object, least: int, most: int) -> int:
    if isinstance(value, str) and value.strip().isdecimal() and len(value) < 30:
        value = int(value)  # exactly, since a seed may have more digits than a float
    exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    amount: Any = value if exact else as_number(key, value)
    if amount != int(amount) or not least <= amount <= most:
        fault = "is past the limit" if amount > most else "will not do"
        raise InputError(f"{key}: {shown(value)} {fault}. Give a whole number from {least:,} to {most:,}.")
    return int(amount)


def as_flag(key: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    raise InputError(f"{key} is {shown(value)}. Write true or false.")


def as_text(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key} must be text, not {shown(value)}. Put it in quotes.")
    return "\n".join(map(printable, value.strip().splitlines()))


def as_choice(key: str, value: object, choices: Collection[str]) -> str:
    """One of the format's own words, which ignore case."""
    is_known = isinstance(value, str) and value.strip().lower() in choices
    return as_name(key, str(value).strip().lower() if is_known else value, choices)


def as_name(key: str, value: object, names: Collection[str]) -> str:
    if not isinstance(value, str) or value not in names:
        raise InputError(f"{key}: {shown(value)} is not known. {suggestion(value, names)}")
    return str(value)


def as_formula(key: str, value: object) -> str:
    """An expression's text. A bare number is one too."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f'{key} must be an expression in quotes, such as "r*x*(1 - x/K)", not {shown(value)}.')
    return repr(as_number(key, value))


def is_list(value: object) -> bool:
    """Whether it is a list or can stand for one, as a numpy array or a range can."""
    return isinstance(value, list | tuple | range) or (hasattr(value, "__array__") and np.ndim(value) > 0)  # type: ignore[arg-type]


def as_numbers(key: str, values: Any, most: int) -> np.ndarray:
    if not is_list(values):
        raise InputError(f"{key} must be a list of numbers, not {shown(values)}. Write, for example, [1, 2, 5].")
    count = len(values[: most + 1])
    if count == 0:
        raise InputError(f"{key} is empty. Give at least one number.")
    if count > most:
        raise InputError(f"{key} is longer than the limit of {most:,} values. Give fewer.")
    if hasattr(values, "__array__"):
        if hasattr(values, "filled") and np.ma.is_masked(values):
            raise InputError(f"{key} has masked values. Remove them first, with .compressed().")
        values = np.asarray(values)
        if values.ndim != 1:
            raise InputError(f"{key} has {values.ndim} dimensions. Give a one-dimensional array.")
        if values.dtype.kind in "fiu" and np.isfinite(values).all():
            return values.astype(float) + 0.0
    return np.array([as_number(f"{key}[{i}]", value) for i, value in enumerate(values)])


def as_plain(key: str, value: object, depth: int = 0) -> Any:
    """A copy made of what JSON and TOML both hold, for a table whose meaning is checked elsewhere."""
    if depth > 4:
        raise InputError(f"{key} is nested too deeply. Check its brackets.")
    if isinstance(value, Mapping):
        return {
            name: as_plain(f"{key}.{printable(name)}", item, depth + 1) for name, item in as_table(key, value).items()
        }
    if is_list(value):
        return [as_plain(key, item, depth + 1) for item in value]  # type: ignore[attr-defined]
    if isinstance(value, str):
        return str(value)
    if isinstance(value, int) and abs(value) < 2**63:
        return value
    return as_number(key, value)
