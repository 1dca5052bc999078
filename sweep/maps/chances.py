"""Shares and means over the rows of joint axes, for each cell of the other axes."""

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from sweep.errors import InputError
from sweep.flags import AttractorKind, Regime
from sweep.maps.stored_results import Results

if TYPE_CHECKING:
    import xarray as xr

Fields = dict[str, np.ndarray]


def coexistence_chance(ds: "xr.Dataset", species: str | None = None) -> "xr.Dataset":
    """The chance that every species persists, or this one, when each row of the joint axes is equally likely.

    `chance` is the share of rows and starts known to end so. `undecided` is the share that reached no listed attractor,
    by which the true chance may be higher. A heteroclinic cycle counts as a loss, as it does for the yield.
    """
    import xarray as xr

    results = Results(ds)
    fields, grid = chances(results, species), other_axes(results)
    texts = {
        "chance": f"share of rows and starts that keep {species or 'every species'}",
        "undecided": "share of rows and starts that reached no listed attractor",
    }
    return xr.Dataset({name: grid.field(fields[name], name, text) for name, text in texts.items()})


def chances(results: Results, species: str | None) -> Fields:
    results.require("a chance", "attractors")
    if not results.pooled:
        raise InputError(
            "a chance is taken over a joint axis, and none is free here. Give the job one, such as [grid.draw]; "
            "for the share of starts alone, see persistence."
        )

    def measure(part: Results) -> Fields:
        outcome = part["outcome"]
        kept = np.take_along_axis(keeping(part, species), outcome.clip(0), -1) & (outcome >= 0)
        pending = part["regime"] == Regime.PENDING
        return {"chance": kept.mean(-1), "undecided": (outcome < 0).mean(-1), "pending": pending}

    return means_over_rows(results, measure)


def keeping(results: Results, species: str | None) -> np.ndarray:
    """(grid, attractor): those on which every species persists, or this one, and which are not heteroclinic."""
    persists = results.persists[..., results.place_of(species)] if species else results.persists.all(-1)
    return np.asarray(persists & (results["attractor_kind"] != AttractorKind.HETEROCLINIC))


def means_over_rows(results: Results, measure: Callable[[Results], Fields]) -> Fields:
    """`measure` gives values for each cell of a block. Those that are NaN are left out of the means."""
    joint = tuple(k for k, axis in enumerate(results.axes) if axis in results.joint)
    shape = [length for k, length in enumerate(results.shape) if k not in joint]
    sums = defaultdict[str, np.ndarray](lambda: np.zeros((2, *shape)))
    for region, part in results.blocks():
        place = tuple(span for k, span in enumerate(region) if k not in joint)
        for name, values in measure(part).items():
            sums[name][:, *place] += np.nansum(values, joint), np.sum(~np.isnan(values), joint)
    with np.errstate(invalid="ignore"):
        return {name: np.asarray(total / count) for name, (total, count) in sums.items()}


def other_axes(results: Results, gone: list[str] | None = None) -> Results:
    """The grid without its joint axes, or without these, on which to label and draw what was pooled."""
    return Results(results.ds.isel(dict.fromkeys(gone or results.pooled, 0), drop=True))
