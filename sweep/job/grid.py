"""The axes of a job. Their values always rise, in whatever order they were written."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sweep.errors import InputError
from sweep.job.joint import Column, joint_columns, outline, read_joint
from sweep.job.reserved import RESERVED_NAMES
from sweep.messages import entry_key, shown
from sweep.readers import limits
from sweep.readers.initial import check_density
from sweep.readers.model import Model
from sweep.readers.syntax import canonical, is_name
from sweep.readers.tables import Table, as_choice, as_integer, as_number, as_numbers, as_table, is_list, require

_EXAMPLE = "{ start = 0, stop = 1, num = 100 }"


@dataclass(frozen=True, eq=False)
class Axis:
    """A swept parameter, or a species' swept start; or a joint axis, whose values number its rows."""

    name: str
    values: np.ndarray  # strictly rising, read-only
    scale: Literal["linear", "log"] = "linear"
    spaced: bool = False  # made from a start, a stop and a number
    joint: dict[str, Column] = field(default_factory=dict)  # each name's value in each row
    written: dict[str, Any] | None = None  # a joint axis' entry

    @property
    def columns(self) -> dict[str, Column]:
        """The values of each parameter or start that it moves."""
        return self.joint or {self.name: self.values}

    @cached_property
    def outlines(self) -> dict[str, np.ndarray]:
        """For each of those, rising values that include its extremes on each side of zero."""
        return {name: outline(column) for name, column in self.joint.items()} or {self.name: self.values}

    def entry(self) -> Any:
        """The axis as it is written in a job."""
        if self.written:
            return self.written
        if self.spaced:
            ends = {"start": float(self.values[0]), "stop": float(self.values[-1]), "num": len(self.values)}
            return ends | ({"scale": "log"} if self.scale == "log" else {})
        values = self.values.tolist()
        return values if self.scale == _evident_scale(self.values) else {"values": values, "scale": self.scale}


def read_grid(value: object, model: Model) -> tuple[Axis, ...]:
    """Any files of its tables must have been read."""
    table, joint = as_table("grid", value), joint_columns(value)
    known = dict.fromkeys([*model.parameters, *model.species])
    model.refuse_definitions("grid", dict.fromkeys([*table, *(name for names in joint.values() for name in names)]))
    as_table("grid", {name: 0 for name in table if name not in joint}, known, "parameter or species")
    if len(table) > limits.AXES:
        raise InputError(f"grid: {len(table)} axes are more than the limit of {limits.AXES}. Sweep fewer at a time.")
    axes: list[Axis] = []
    for name, entry in table.items():
        key = entry_key("grid", name)
        axes.append(
            _joint_axis(key, name, entry, known) if name in joint else read_axis(key, name, entry, limits.AXIS_LENGTH)
        )
        for own in dict.fromkeys([name, *axes[-1].columns]):
            if own in RESERVED_NAMES or own.startswith("__"):
                raise InputError(
                    f"{key}: the store keeps the name {shown(own)} for itself, so no axis can have it. "
                    f"Rename it{' in the model' * (own in known)}, for example to {own.strip('_')}_1."
                )
        for own, values in axes[-1].outlines.items():
            if other := next((axis.name for axis in axes[:-1] if own in axis.columns), None):
                raise InputError(f"{key}: the axis {other} moves {own} too. Remove it from one of them.")
            if not np.isfinite(values).all():
                raise InputError(f"{key}: some draws of {own} are not finite. Narrow its distribution.")
            if own in model.species:
                check_density(
                    key + f": {own}" * (own != name), values[0], model.system.signed[model.species.index(own)]
                )
        if math.prod(len(axis.values) for axis in axes) > limits.CELLS:
            raise InputError(f"grid: more cells than the limit of {limits.CELLS:.0e}, or any disk, holds. Lower num.")
    return tuple(axes)


def _joint_axis(key: str, name: str, entry: Table, known: Collection[str]) -> Axis:
    if not is_name(name) or canonical(name) in map(canonical, known):
        raise InputError(
            f"{key}: a joint axis needs a name of its own, of letters, digits and _. Write, for example, [grid.draw]."
        )
    columns, written = read_joint(key, entry, known)
    rows = np.arange(len(next(iter(columns.values()))), dtype=np.int32)
    rows.flags.writeable = False
    return Axis(name, rows, joint=columns, written=written)


def read_axis(key: str, name: str, entry: object, most: int) -> Axis:
    if is_list(entry):
        entry = {"values": entry}
    if not isinstance(entry, Mapping):
        raise InputError(f"{key} must be a range or a list, not {shown(entry)}. Write {_EXAMPLE} or [1, 2, 5].")
    _refuse_step(key, entry)
    spaced = "values" not in entry
    table = as_table(key, entry, ("start", "stop", "num", "scale") if spaced else ("values", "scale"))
    scale: Any = as_choice(f"{key}.scale", table["scale"], ("linear", "log")) if "scale" in table else None
    if spaced:
        require(key, table, ("start", "stop", "num"), _EXAMPLE)
        start, stop = (as_number(f"{key}.{end}", table[end]) for end in ("start", "stop"))
        count = as_integer(f"{key}.num", table["num"], 1, most)
        values = np.array(sorted((start, stop)) if count > 1 else [start])
    else:
        values = np.sort(as_numbers(key, table["values"], most))
    if scale == "log" and values[0] <= 0 <= values[-1]:
        raise InputError(f"{key}: a log axis cannot reach or cross zero. Keep it to one side, or drop the scale.")
    if not math.isfinite(float(values[-1]) - float(values[0])):
        raise InputError(f"{key}: the range is too wide for floating-point numbers. Narrow it.")
    if spaced:
        values = (np.geomspace if scale == "log" else np.linspace)(values[0], values[-1], count) + 0.0
    repeated = values[1:][np.diff(values) <= 0]
    if repeated.size:
        remedy = "Move start and stop apart, or lower num." if spaced else "Give each value once."
        raise InputError(f"{key}: the value {repeated[0]:g} occurs more than once. {remedy}")
    values.flags.writeable = False
    return Axis(name, values, scale or ("linear" if spaced else _evident_scale(values)), spaced)


def _refuse_step(key: str, entry: Table) -> None:
    """The nearest known key to `step` is `stop`, which is no help."""
    for word in "step", "by":
        if word in entry:
            remedy = "Give num, the number of values with both ends."
            with suppress(InputError, ArithmeticError, ValueError):
                start, stop, step = (as_number(key, entry.get(name)) for name in ("start", "stop", word))
                remedy = f"Give the number of values with both ends: num = {round(abs((stop - start) / step)) + 1:.9g}."
            raise InputError(f"{key}.{word}: a range has no step. {remedy}")


def _evident_scale(values: np.ndarray) -> Literal["linear", "log"]:
    """A list from numpy.geomspace should be drawn as one."""
    if len(values) < 3 or values[0] <= 0:
        return "linear"
    steps = np.diff(np.log(values))
    return "log" if steps.sum() > 1 and np.allclose(steps, steps[0], rtol=1e-6, atol=0) else "linear"


def region_values(axes: Sequence[Axis], region: Sequence[slice], names: Collection[str]) -> dict[str, np.ndarray]:
    """For each of the names that an axis moves, its value in every cell of the region, in C order."""
    shape = [len(axis.values[part]) for axis, part in zip(axes, region, strict=True)]
    return {
        name: np.broadcast_to(column[region[k]].reshape(-1, *[1] * (len(axes) - k - 1)), shape).ravel()
        for k, axis in enumerate(axes)
        for name, column in axis.columns.items()
        if name in names
    }
