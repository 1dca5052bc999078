"""The forms that one species' entry under [initial] may take, in a model file or in a job."""

from collections.abc import Container, Mapping
from typing import Any

from sweep.errors import InputError
from sweep.model.model import Start
from sweep.readers import limits
from sweep.readers.functions import CONSTANTS
from sweep.readers.syntax import parse
from sweep.readers.tables import DECIMAL, Table, as_choice, as_number, as_numbers, as_table, is_list, require

PROFILE_NAMES = "position", "length", "equilibrium", "noise"
AT_START = "{}_at_start"  # a parameter through which a model's equations know a species' start


def read_start(key: str, value: object, signed: bool) -> Start:
    """The entry in its one plain form."""
    start: Start
    if isinstance(value, Mapping):
        start = _read_range(key, as_table(key, value, ("low", "high", "scale", "perturb")))
    elif isinstance(value, list | tuple) and names_in(key, value):
        if len(value) > limits.LISTED_FORMULAS:
            raise InputError(f"{key}: a list with formulas may have {limits.LISTED_FORMULAS} entries. Use a range.")
        start = [_number_or_formula(f"{key}[{i}]", entry) for i, entry in enumerate(value)]
    elif is_list(value):
        start = as_numbers(key, value, limits.MEMBERS).tolist()
    else:
        start = _number_or_formula(key, value)
    check_density(key, least_start(start), signed)
    return start


def least_start(start: Start) -> float:
    """The least value that the entry gives. A formula, which the job checks over its grid, counts as 0."""
    entries = [start.get(end, 0.0) for end in ("low", "high")] if isinstance(start, dict) else start
    return min(0.0 if isinstance(x, str) else x for x in (entries if isinstance(entries, list) else [entries]))


def check_density(key: str, least: float, signed: bool) -> None:
    if least < 0 and not signed:
        raise InputError(
            f"{key}: a density cannot start at the negative value {least:g}. Start it at 0 or above, or put "
            "signed = true in the model if its states may be negative."
        )


def names_in(key: str, value: object, own_names: Container[str] = ()) -> list[str]:
    """The names in a formula, or in those of a list or of a range's ends."""
    entries = [value.get("low"), value.get("high")] if isinstance(value, Mapping) else value
    texts = [x for x in (entries if isinstance(entries, list | tuple) else [entries]) if isinstance(x, str)]
    steps = (step for text in texts if not DECIMAL.fullmatch(text) for step in parse(key, text, own_names).steps)
    return [x.text for x in steps if x.kind == "name" and (x.text in own_names or x.text not in CONSTANTS)]


def is_profile(key: str, start: object, parameters: Container[str]) -> bool:
    """Whether the start has no meaning but in space."""
    if isinstance(start, str):
        return any(name in PROFILE_NAMES and name not in parameters for name in names_in(key, start))
    return isinstance(start, dict) and "low" not in start


def _number_or_formula(key: str, value: object) -> float | str:
    return str(value) if isinstance(value, str) and names_in(key, value) else as_number(key, value)


def _read_range(key: str, table: Table) -> dict[str, Any]:
    start: dict[str, Any] = {}
    if set(table) != {"perturb"}:
        require(key, table, ("low", "high"), "{ low = 0.01, high = 10 }")
        ends = [_number_or_formula(f"{key}.{end}", table[end]) for end in ("low", "high")]
        numbers = sorted(end for end in ends if isinstance(end, float))
        start = dict(zip(("low", "high"), numbers if len(numbers) == 2 else ends, strict=True))
        if as_choice(f"{key}.scale", table.get("scale", "linear"), ("linear", "log")) == "log":
            if (low := min(numbers, default=1)) <= 0:
                raise InputError(f"{key}: a log range cannot reach {low:g}. Give a low above 0, or drop the scale.")
            start["scale"] = "log"
    if "perturb" in table:
        start["perturb"] = as_number(f"{key}.perturb", table["perturb"])
        if not 0 <= start["perturb"] <= 1:
            raise InputError(f"{key}.perturb is a share of the density. Give a number from 0 to 1, such as 0.01.")
    return start
