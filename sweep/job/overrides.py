"""Changes to a job's tables from the command line: --set KEY=VALUE."""

import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any

from sweep.errors import InputError, InputWarning
from sweep.job import ensemble, output, risk, solver_settings
from sweep.job.joint import without
from sweep.messages import shown, suggestion
from sweep.readers.model import Model
from sweep.readers.syntax import canonical
from sweep.readers.tables import Table, as_table
from sweep.readers.toml_text import parse_toml

_SETTINGS = {"ensemble": ensemble.KEYS, "solver": solver_settings.KEYS, "output": output.KEYS, "risk": risk.KEYS}


def split_override(text: str) -> tuple[list[str], Any]:
    """The parts of the key, and the value: as TOML reads it, or else as text, since a shell strips quotes."""
    key, equals, written = (part.strip() for part in text.partition("="))
    path = [part.strip() for part in key.split(".")]
    if not (equals and written and all(path)) or len(path) > 5:
        raise InputError("this is not KEY=VALUE. Write, for example, a=20 or grid.h1.num=64.")

    def warn(caution: str) -> None:
        warnings.warn(f"--set {shown(text)}: {caution.removeprefix('line 1: ')}", InputWarning, stacklevel=2)

    try:
        (value,) = parse_toml(f"value = {written}", warn).values()
    except ValueError as error:
        is_list = written.startswith("[") and written.endswith("]")
        if written[0] in "[{" and (remedy := re.search(r"Write (decimals|thousands).*", str(error))):
            raise InputError(f"a number seems to have a decimal comma or a thousands mark. {remedy[0]}") from None
        if written.startswith("{"):
            raise InputError("the table cannot be read. Write it as in a job: {start=0, stop=1, num=50}.") from None
        value = [item.strip() for item in written[1:-1].split(",")] if is_list else written
    return path, value


def set_key(table: Table, path: list[str], value: Any) -> dict[str, Any]:
    """A copy of the tables with one value changed."""
    head, *rest = path
    if rest:
        inner = table.get(head)
        if inner is not None and not isinstance(inner, Mapping):
            raise InputError(f"{shown(head)} is not a table here, so it has no {shown(rest[0])}. Set it as a whole.")
        value = set_key(inner or {}, rest, value)
    return {**table, head: value}


def apply_override(table: Table, path: list[str], value: Any, model: Model, new: Collection[str]) -> dict[str, Any]:
    """Set a dotted key, or a parameter or a species by its bare name. `new` are the names that ties and starts use."""
    if len(path) == 1:
        path = _full_path(path[0], value, model, new)
    if path[0] in ("parameters", "initial") and len(path) > 1:
        # An axis would win over the value that was just asked for.
        table = {**table, "grid": without(table.get("grid"), [path[1]])}
    elif path[0] == "grid" and len(path) == 2 and path[1] not in as_table("grid", table.get("grid")):
        table = {**table, "grid": without(table.get("grid"), [path[1]])}  # a joint axis gives it up
    if path[0] == "initial" and len(path) > 2:
        table = {**table, "initial": model.initial | as_table("initial", table.get("initial"))}
    return set_key(table, path, value)


def _full_path(name: str, value: Any, model: Model, new: Collection[str]) -> list[str]:
    if name in model.species:
        return ["initial", name]
    if name in model.parameters or canonical(name) in new:
        return ["grid" if isinstance(value, list | dict) else "parameters", name]
    if name in ("name", "grid", "initial", "parameters", "space", "cluster", *_SETTINGS):
        return [name]
    dotted = [f"{section}.{key}" for section, keys in _SETTINGS.items() for key in keys if key == name]
    advice = (
        f"Write {dotted[0]}."
        if dotted
        else suggestion(name, dict.fromkeys([*model.parameters, *model.species, *sorted(new)]))
    )
    raise InputError(f"{shown(name)} is not a parameter or a species of the model. {advice}")
