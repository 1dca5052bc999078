"""Warnings of jobs that are valid, and probably not what was meant."""

from collections.abc import Sequence

import numpy as np

from sweep.job.grid import Axis
from sweep.model.expression import Expr, walk
from sweep.readers.model import Model
from sweep.readers.tables import Table


def stray_draws(axes: Sequence[Axis]) -> list[str]:
    """Warnings of normal draws that cross zero, which few rates can do and keep their meaning."""
    return [
        f"grid.{axis.name}.sample.{name}: some draws cross zero, and reach {values[0 if mean > 0 else -1]:.3g}. "
        f"If {name} must keep its sign, give {'low = 0' if mean > 0 else 'high = 0'}."
        for axis in axes
        for name, entry in (axis.written or {}).get("sample", {}).items()
        for mean, values in [(entry.get("mean", 0), axis.outlines[name])]
        if (np.sign(mean) * values < 0).any() and ("low" if mean > 0 else "high") not in entry
    ]


def false_ranges(given: Table) -> list[str]:
    """Warnings of tuples that look like the arguments of numpy's linspace or uniform."""
    forms = {"grid": ("start", "stop", "num"), "initial": ("low", "high")}
    return [
        f"{table}.{name}: the tuple is read as {len(keys)} values. For a range write "
        f"{dict(zip(keys, entry, strict=True))}, and for these values use a list."
        for table, keys in forms.items()
        for name, entry in (given.get(table) or {}).items()
        if isinstance(entry, tuple) and len(entry) == len(keys) and (table == "initial" or isinstance(entry[2], int))
    ]


def uniform_starts(model: Model, profiles: Sequence[Expr]) -> list[str]:
    if not profiles or {x.op for x in walk([*profiles, *model.system.rates])} & {"position", "noise", "place"}:
        return []
    return [
        "every start is uniform in space, and a uniform state stays so: no pattern can form from it. "
        f"Under [initial], write {model.species[0]} = {{ perturb = 0.01 }} or use position."
    ]


def unshared_threshold(risk: Table | None, threshold: float) -> list[str]:
    """`risk` is the table as it was written, and `threshold` the solver's."""
    if risk is None or "threshold" in risk or not threshold:
        return []
    return [f"random paths ignore solver.extinction_threshold. For them, put threshold = {threshold:g} under [risk]."]
