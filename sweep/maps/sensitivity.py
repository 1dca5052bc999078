"""Which of the sampled parameters decide an outcome: Sobol indices, by scipy's estimator."""

from typing import TYPE_CHECKING

import numpy as np

from sweep.errors import InputError
from sweep.maps.cell_measures import equilibria_known, long_run_mean, mean_over_starts
from sweep.maps.chances import Fields, keeping, other_axes
from sweep.maps.stored_results import Results, least
from sweep.readers.tables import as_number

if TYPE_CHECKING:
    import xarray as xr

_RESAMPLES = 500
_BATCH = 1 << 20  # values resampled at once
_FEWEST = 10  # rows that differ from the usual outcome; with fewer, a bootstrap can be sure of a wrong index


def sobol_indices(ds: "xr.Dataset", of: "str | xr.DataArray | None" = None, confidence: float = 0.95) -> "xr.Dataset":
    """The share of an outcome's variance that each parameter of a `method = "saltelli"` axis accounts for.

    `of` is a species or an observable, for its long-run mean over the starts; None, for the share of starts that keep
    every species; or a DataArray with any number for each cell. `first_order` is a parameter's share by itself, and
    `total_order` with all its interactions. Each has bootstrap intervals, as `first_order_low` and so on.
    They are NaN in a cell of the other axes where the outcome hardly varies, or is unknown in any of the rows, which
    `unknown` counts.
    """
    import xarray as xr

    results = Results(ds)
    axis = saltelli_axis(results)
    if isinstance(of, xr.DataArray):
        if set(of.dims) != set(results.axes) or not all(np.array_equal(of[x], results[x]) for x in results.axes):
            raise InputError(f"of must have one number for each cell of {', '.join(results.axes)}. Select the rest.")
        values = of.transpose(*results.axes).values.astype(float)
    elif isinstance(of, str | None):
        values = outcomes(results, of)
    else:
        raise InputError("of must be the name of a species or an observable, or a DataArray on the store's grid.")
    found, grid = indices(results, values, confidence), other_axes(results, [axis])
    unknown = grid.field(found.pop("unknown"), "unknown", "rows in which the outcome is not known")
    variables = {name: ([*grid.axes, _free_name(grid)], x) for name, x in found.items()}
    return xr.Dataset({**variables, "unknown": unknown}, {_free_name(grid): results.joint[axis]})


def _free_name(grid: Results) -> str:
    return "parameter_" if "parameter" in grid.ds else "parameter"


def saltelli_axes(results: Results) -> list[str]:
    return [axis for axis in results.pooled if results.job["grid"][axis].get("method") == "saltelli"]


def saltelli_axis(results: Results) -> str:
    if len(found := saltelli_axes(results)) != 1:
        raise InputError(
            f'Sobol indices need one free joint axis with method = "saltelli", and there are {len(found)}. '
            + ("Fix all but one at a row." if found else "Run the job with that method.")
        )
    (axis,) = found
    rows = results.job["grid"][axis]["num"] * (len(results.joint[axis]) + 2)
    if not np.array_equal(results[axis], np.arange(rows)):
        raise InputError(f"Sobol indices need every row of {axis}, in order. Select along the other axes only.")
    return axis


def outcomes(results: Results, name: str | None) -> np.ndarray:
    """For each cell. With no attractors stored, a species' value is that at the one stable equilibrium."""
    at_rest = name in results.species and not results.has("attractors")
    results.require("this outcome", "attractors", *["equilibria"] * at_rest)
    values = np.empty(results.shape)
    for region, part in results.blocks():
        if name and at_rest:
            alone = (part.stable.sum(-1) == 1) & equilibria_known(part)
            values[region] = least(part["equilibria"][..., part.place_of(name)], part.stable & alone[..., None])
        else:
            values[region] = long_run_mean(part, name) if name else mean_over_starts(part, keeping(part, None))
    return values


def indices(results: Results, values: np.ndarray, confidence: float) -> Fields:
    """Each as (the other axes, parameter), but for `unknown`."""
    if not 0 < as_number("confidence", confidence) < 1:
        raise InputError(f"confidence is {confidence}. Give a number between 0 and 1, such as 0.95.")
    axis = saltelli_axis(results)
    values, width = np.moveaxis(values, results.axes.index(axis), -1), len(results.joint[axis])
    groups = values.reshape(-1, values.shape[-1] // (width + 2), width + 2)
    unknown = np.sum(~np.isfinite(values), axis=-1)
    with np.errstate(invalid="ignore"):
        plain = groups[..., :2].reshape(len(groups), -1)
        # What differs by no more than the solver's error is not the parameters' doing.
        usual = np.median(plain, 1, keepdims=True)
        unusual = np.abs(plain - usual) > 10 * results.job["solver"]["tolerance"] * np.abs(usual)
    (varying,) = np.nonzero((unusual.sum(1) >= _FEWEST) & (np.ravel(unknown) == 0))
    found = np.full((3, 2, len(groups), width), np.nan)
    count, size = groups.shape[1], max(_BATCH // groups[0].size, 1)
    for cells in np.split(varying, range(size, len(varying), size)) if len(varying) else ():
        # scipy's own bootstrap takes no seed, and needs memory as the square of the rows.
        random, chosen = np.random.default_rng(0), np.ascontiguousarray(np.moveaxis(groups[cells], 2, 0))
        resampled = [_estimate(chosen[..., random.integers(count, size=count)]) for _ in range(_RESAMPLES)]
        found[0][:, cells] = _estimate(chosen)
        found[1:, :, cells] = np.quantile(resampled, 0.5 + float(confidence) * np.array([-0.5, 0.5]), axis=0)
    return {"unknown": unknown} | {
        order + end: found[i, j].reshape(*values.shape[:-1], width)
        for j, order in enumerate(("first_order", "total_order"))
        for i, end in enumerate(("", "_low", "_high"))
    }


def _estimate(values: np.ndarray) -> np.ndarray:
    """From (row of a group, cell, group) to (order, cell, parameter)."""
    from scipy import stats

    result = stats.sobol_indices(func={"f_A": values[0], "f_B": values[1], "f_AB": values[2:]}, n=values.shape[2])
    return np.reshape([result.first_order, result.total_order], (2, values.shape[1], -1))
