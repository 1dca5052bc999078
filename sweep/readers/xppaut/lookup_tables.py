"""XPPAUT's `table`: a function that is linear between even points, and goes straight on past its ends."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.readers import limits
from sweep.readers.files import locate, opened
from sweep.readers.tables import as_integer, as_number
from sweep.readers.xppaut.formulas import folded
from sweep.readers.xppaut.statements import Statement


def read_table(table: Statement, folder: Path) -> tuple[list[Statement], dict[str, Any]]:
    """The functions that stand for it, and the series that they use."""
    points = f"{folded(table.name)}_points"
    function = table._replace(kind="definition", arguments=("t",))
    if match := re.fullmatch(r"%\s*(\S+)\s+(\S+)\s+(\S+)\s+(\S.*)", table.text):
        # The formula stays one, since it may use parameters.
        count, low, high = _extent(*match.groups()[:3])
        gap = f"({(high - low) / (count - 1)!r})"
        knot = f"(({low!r})+{gap}*min(max(flr((t-({low!r}))/{gap}),0),{count - 2}))"
        text = f"{points}({knot})+({points}({knot}+{gap})-{points}({knot}))*(t-{knot})/{gap}"
        return [function._replace(name=points, text=match[4]), function._replace(text=text)], {}
    if not table.text or table.text[0] in "%@":
        raise InputError("a table is written table f % 101 0 10 sin(t), or table f values.tab.")
    with opened(locate(table.text, folder)) as content:
        words = content.split()
        if len(words) < 5 or not words[0].isdecimal():
            raise InputError(
                "a table's file has the count, the first and last points, and then the values, each on a "
                "line. Steps and splines are not supported."
            )
        count, low, high = _extent(*words[:3])
        if len(words) - 3 != count:
            raise InputError(f"it has {len(words) - 3} values, and its first line says {count}. Make them agree.")
        values = [as_number(f"value {k + 1}", word) for k, word in enumerate(words[3:])]
    before, after = ((b - a) * (count - 1) / (high - low) for a, b in (values[:2], values[-2:]))
    text = f"{points}(t)+({before!r})*min(t-({low!r}),0)+({after!r})*max(t-({high!r}),0)"
    return [function._replace(text=text)], {points: {"time": np.linspace(low, high, count).tolist(), "values": values}}


def _extent(count: str, first: str, last: str) -> tuple[int, float, float]:
    low, high = as_number("the first point", first), as_number("the last point", last)
    if high <= low:
        raise InputError("the table's last point must be above its first. Swap them.")
    return as_integer("the number of points", count, 2, limits.SERIES_ROWS), low, high
