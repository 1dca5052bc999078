"""A model's [series]: measured values, from a file or inline."""

import math
import os
import warnings
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError, InputWarning
from sweep.messages import printable, within
from sweep.model.expression import TIME, Expr, lookup
from sweep.model.polyline import Polyline
from sweep.readers import limits
from sweep.readers.csv_files import read_columns
from sweep.readers.tables import Table, as_numbers, as_positive, as_table, as_text, require

_FROM_FILE = '{ file = "weather.csv", time = "day", column = "mean" }'
_LARGEST = 1e100  # of a time, a value or a slope


def read_series(value: object) -> dict[str, Any]:
    """Each as lists, so that a store needs no file."""
    series, origins = {}, dict[str, datetime]()
    for name, entry in as_table("series", value).items():
        series[name], origin = _read_one(f"series.{printable(name)}", name, entry)
        origins |= {name: origin} if origin else {}
    _warn_of_offsets(origins, series)
    if sum(len(one["time"]) for one in series.values()) > limits.SERIES_ROWS:
        raise InputError(f"series: together they pass the limit of {limits.SERIES_ROWS:,} rows. Use longer intervals.")
    return series


def _warn_of_offsets(origins: Mapping[str, datetime], series: Table) -> None:
    """Each file's dates count from its own earliest, which is seldom what is meant of two."""
    for name, origin in origins.items():
        first, period = min(origins, key=origins.__getitem__), series[name].get("period")
        days = (origin - origins[first]) / timedelta(days=1)
        if abs(math.remainder(days, period) if period else days) > (0.01 * period if period else 0):
            warnings.warn(
                f"series.{printable(name)} begins {days:g} days after {printable(first)}, and each has its own first "
                f"date as time 0. To keep them in step, use it as {printable(name)}(t - {days:g}).",
                InputWarning,
                stacklevel=2,
            )


def series_graph(table: Table) -> Expr:
    """Its value at the present time."""
    return lookup("lookup", Polyline(np.array(table["time"]), np.array(table["values"]), table.get("period", 0)), TIME)


def _read_one(key: str, name: str, value: object) -> tuple[dict[str, Any], datetime | None]:
    """Its table, and the date of its time 0 if it has one."""
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table. Write, for example, {_FROM_FILE}.")
    table = as_table(
        key, value, ("time", "values", "period") if "values" in value else ("file", "time", "column", "period")
    )
    if "values" in table:
        require(key, table, ("time",), "{ time = [0, 10, 20], values = [3, 5, 4] }")
        columns, origin = (table["time"], table["values"]), None
    else:
        require(key, table, ("file", "time"), _FROM_FILE)
        time, column = (as_text(f"{key}.{word}", table.get(word, name)) for word in ("time", "column"))
        path = table["file"] if isinstance(table["file"], os.PathLike) else as_text(f"{key}.file", table["file"])
        with within(key):
            numbers, _, origin = read_columns(Path(path), [time, column], time=time)
        columns = numbers[time], numbers[column]
    times, values = (
        as_numbers(f"{key}.{x}", y, limits.SERIES_ROWS) for x, y in zip(("time", "values"), columns, strict=True)
    )
    if len(times) != len(values):
        raise InputError(f"{key} has {len(times)} times and {len(values)} values. Give one value for each time.")
    order = np.argsort(times)
    times, values = times[order], values[order]
    for twice in times[1:][np.diff(times) == 0]:
        raise InputError(f"{key}: the time {twice:g} has two rows. Keep one; for a jump, move one a little.")
    period = {"period": as_positive(f"{key}.period", table["period"])} if "period" in table else {}
    if period:
        times, values = _one_period(key, times, values, period["period"])
    if len(times) < 2:
        raise InputError(f"{key} has only one time. Give more, or make it a parameter.")
    with np.errstate(all="ignore"):
        if not np.abs([*period.values(), *times, *values, *np.diff(values) / np.diff(times)]).max() < _LARGEST:
            raise InputError(f"{key} has a number or a slope above {_LARGEST:g}. Check its rows.")
    return {"time": times.tolist(), "values": values.tolist()} | period, origin


def _one_period(key: str, times: np.ndarray, values: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Without a last row that repeats the first."""
    span = times[-1] - times[0]
    if span < period * (1 - 1e-9):
        return times, values
    if span > period * (1 + 1e-9):
        raise InputError(f"{key}: the rows span {span:g}, which is more than the period. Raise it, or keep one period.")
    if abs(values[-1] - values[0]) > 1e-9 * np.abs(values).max():
        raise InputError(
            f"{key}: the last row is one period after the first, but has {values[-1]:g} and not {values[0]:g}. "
            "Remove it, or raise the period."
        )
    return times[:-1], values[:-1]
