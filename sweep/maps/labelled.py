"""A store in the forms that scripts want: flags as words, each curve by itself, and a tidy table."""

from typing import TYPE_CHECKING

import numpy as np

from sweep.errors import InputError
from sweep.flags import BifurcationKind
from sweep.maps.stored_results import Results
from sweep.messages import shown, suggestion
from sweep.store.schema import POINT, stored_name

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_ROWS = "attractor", "equilibrium", "species", "member", "observable"


def words(variable: "xr.DataArray") -> "xr.DataArray":
    """A flag variable, such as `ds.regime`, with its words in place of its codes. A slot's number stays a number."""
    attributes = getattr(variable, "attrs", {})
    if "flag_meanings" not in attributes:
        raise InputError("this variable has no flag words. Give one such as ds.regime, before any arithmetic on it.")
    known = dict(zip(attributes["flag_values"], attributes["flag_meanings"].split(), strict=True))
    codes, places = np.unique(variable.values, return_inverse=True)
    texts = np.array([known.get(code, f"{code:g}") for code in codes], str)
    result = variable.copy(data=texts[places].reshape(variable.shape))
    result.attrs, result.encoding = {"long_name": attributes.get("long_name", "")}, {}
    return result


def curves(ds: "xr.Dataset", kind: str | None = None) -> "list[xr.Dataset]":
    """Each bifurcation curve or lone point, or only those of one kind, as a Dataset along `point`.

    It has a coordinate for each axis of the grid; the variables `state`, `l1`, `frequency`, `period` and
    `of_attractor`, as far as the store has them; and its `kind` among its attributes.
    """
    import xarray as xr

    results = Results(ds)
    results.require("a list of curves", "bifurcations")
    if kind not in (None, *(known := [code.name.lower() for code in BifurcationKind])):
        raise InputError(f"{shown(kind)} is not a kind of bifurcation. {suggestion(str(kind), known)}")
    kinds, numbers, at = (results[f"bifurcation_{name}"] for name in ("kind", "curve", "at"))
    axes, variables = results["axis"].tolist(), {}
    for name in "state", "l1", "frequency", "period", "of_attractor":
        if results.holds(declared := f"bifurcation_{name}"):
            variable = ds.variables[stored_name(declared, axes)]
            variables[stored_name(name, axes)] = variable.compute().transpose(POINT, ...)
    coordinates = {axis: (POINT, values) for axis, values in zip(axes, at.T, strict=True)}
    whole = xr.Dataset(variables, {"species": results.species} | coordinates)
    firsts = np.flatnonzero((numbers < 0) | (np.diff(numbers, prepend=-1) != 0))
    spans = map(slice, firsts, [*firsts[1:], len(numbers)])
    found = [whole.isel({POINT: span}).assign_attrs(kind=known[kinds[span.start]]) for span in spans]
    return [curve for curve in found if kind in (None, curve.attrs["kind"])]


def table(ds: "xr.Dataset", *by: str) -> "pd.DataFrame":
    """A tidy table with a row for each cell, or for each of its entries along further dimensions, with flags as words.

    `table(ds, "attractor", "species")` has a row for each species on each attractor. It holds every variable with
    one value for such a row. Unused slots are left out. It is all in memory, so select from a very large store first.
    """
    results, offered = Results(ds), [name for name in _ROWS if name in ds.dims]
    for name in by:
        if name not in offered:
            raise InputError(f"a table cannot have a row for each {shown(name)}. {suggestion(str(name), offered)}")
    rows = [*results.axes, *dict.fromkeys(by)]
    part = ds[[name for name, x in ds.data_vars.items() if set(results.axes) <= set(x.dims) <= set(rows)]].compute()
    part = part.assign({name: words(x) for name, x in part.data_vars.items() if "flag_meanings" in x.attrs})
    part = part.assign_coords({name: ds[name] for name in rows if name not in part.dims})
    frame = (part if rows else part.expand_dims(POINT)).to_dataframe(rows or None).reset_index(drop=not rows)
    for name in {"attractor", "equilibrium"}.intersection(by):
        frame = frame[~frame[f"{name}_kind"].isin(("none", "nan"))]  # unused, or masked by `where`
    return frame.reset_index(drop=True)
