"""What a manager asks of a store: the yield, how much of it is safe, and whether killing more leaves more."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.flags import AttractorKind, Evidence, Regime
from sweep.maps import risks
from sweep.maps.branches import follow, links
from sweep.maps.cell_measures import equilibria_known, mean_over_starts
from sweep.maps.chances import Fields, means_over_rows, other_axes
from sweep.maps.stored_results import Results, greatest, least
from sweep.messages import shown, suggestion
from sweep.readers.tables import as_number

if TYPE_CHECKING:  # a run's figure does without it
    import xarray as xr

# Means on aperiodic attractors are averages over a finite time. Smaller relative changes than this may be chance.
_SAMPLING_ERROR = 0.05
_ROUNDING = 1e-7  # of a mean at the usual tolerance. One that changes less does not depend on the axis.
USUAL_CHANCE = 0.95


def long_run_yield(ds: "xr.Dataset", observable: str = "yield") -> "xr.Dataset":
    """The long-run mean of an observable in each cell.

    `expected` is the average over the starts; `lowest` and `highest` are over the attractors, probed ones too.
    `safe` holds where every attractor keeps every species, and `collapse` where one of them loses a species.
    A heteroclinic cycle counts as losing one, since its troughs deepen without end.
    A cell that is pending or undecided is NaN, and is not safe.
    """
    import xarray as xr

    results = Results(ds)
    texts = {
        "expected": f"long-run mean of {observable}, averaged over the starts",
        "lowest": f"least long-run mean of {observable} on any attractor",
        "highest": f"greatest long-run mean of {observable} on any attractor",
        "safe": "whether every attractor keeps every species",
        "collapse": "whether some attractor loses a species",
    }
    fields = _yields(results, observable)
    return xr.Dataset({name: results.field(fields[name], name, text) for name, text in texts.items()})


def best_safe_yield(
    ds: "xr.Dataset", observable: str = "yield", *, chance: float = USUAL_CHANCE, risk: float | None = None
) -> "xr.Dataset":
    """The safe cell whose lowest long-run yield is the largest, and how near it is to losing a species.

    `value` is that yield and `at` the cell. `collapse_at` is the nearest cell that can lose a species, and
    `distance` how far off it is, with each axis' range counted as 1. `margin` is how far one axis alone must move
    to reach such a cell, in its own units. Distances are infinite where the grid holds no collapse, and all is NaN
    if no cell is safe. `undecided` counts the cells that are neither safe nor known to collapse.

    With joint axes, a cell of the other axes is safe if at least the share `chance` of its rows are, and collapses if
    too many do for that. Its yield is the mean, over the rows, of the lowest.

    With `risk`, the store's random paths decide instead. A cell is safe if its `collapse_risk` is at most that, and its
    yield is the paths' mean up to the horizon. Both are averaged over the rows of any joint axes.
    """
    import xarray as xr

    results = Results(ds)
    grid = other_axes(results)
    yields = pooled_yields(results, observable, chance) if risk is None else path_yields(results, observable, risk)
    best = best_of(grid, yields)
    return xr.Dataset({name: ("axis", x) if np.ndim(x) else x for name, x in best.items()}, {"axis": grid.axes})


def pooled_yields(results: Results, observable: str, chance: float) -> Fields:
    if not 0 < (chance := as_number("chance", chance)) <= 1:
        raise InputError(f"the chance is {chance:g}. Give a number above 0 and up to 1, such as 0.95.")
    means = means_over_rows(results, lambda part: _yields(part, observable))
    enough = chance * (1 - 1e-12)  # so that 19 rows of 20 are 0.95
    return means | {"safe": np.asarray(means["safe"] >= enough), "collapse": np.asarray(1 - means["collapse"] < enough)}


def path_yields(results: Results, observable: str, risk: float) -> Fields:
    results.require("a yield under a given risk", "risk")
    if not 0 <= (risk := as_number("risk", risk)) <= 1:
        raise InputError(f"the risk is {risk:g}. Give a number from 0 to 1, such as 0.05.")
    place = _place_of(results, observable)
    if observable not in results.model.get("observables", ()):
        raise InputError(f"random paths have no mean of {observable}, a counter's rate. Write it under [observables].")
    means = risks.pooled(
        results, lambda part: {"risk": part["collapse_risk"], "yield": part["path_observable_mean"][..., place]}
    )
    safe, collapse = np.asarray(means["risk"] <= risk), np.asarray(means["risk"] > risk)
    return means | {"expected": means["yield"], "lowest": means["yield"], "safe": safe, "collapse": collapse}


def _place_of(results: Results, observable: str) -> int:
    if not results.observables:
        raise InputError('the model has no observables. Under its [observables], write, for example, yield = "h*x".')
    if observable not in results.observables:
        advice = suggestion(observable, results.observables)
        raise InputError(f"{shown(observable)} is not an observable of this model. {advice}")
    return results.observables.index(observable)


def _yields(results: Results, observable: str) -> Fields:
    results.require("a yield", "attractors")
    place = _place_of(results, observable)
    values = results["observable_mean"][..., place]
    found = results["attractor_kind"] != AttractorKind.NONE
    collapse = np.asarray((found & ~results.persists.all(-1)).any(-1) | results.heteroclinic)
    settled = np.asarray((results["outcome"] >= 0).all(-1) & (results["regime"] != Regime.DIVERGED))
    whole = results.attractors & settled[..., None]
    return {
        "expected": mean_over_starts(results, values),
        "lowest": least(values, whole),
        "highest": greatest(values, whole),
        "safe": whole.any(-1) & ~collapse,
        "collapse": collapse,
        "pending": results["regime"] == Regime.PENDING,
    }


def best_of(results: Results, yields: Fields) -> dict[str, Any]:
    safe, collapse, lowest = (yields[name] for name in ("safe", "collapse", "lowest"))
    axes = results.axes
    at, collapse_at, margin = np.full((3, len(axes)), np.nan)
    value = distance = np.nan
    if (candidates := safe & np.isfinite(lowest)).any():
        top = lowest[candidates].max()
        best: Any = _safest(results, candidates & (lowest >= top - 1e-9 * abs(top)), collapse)
        value, squares = float(lowest[best]), np.where(collapse, 0, np.inf)
        for k, axis in enumerate(axes):
            at[k], spread = results[axis][best[k]], results.spread(axis)
            offsets = (spread - spread[best[k]]) / (np.ptp(spread) or 1)
            squares += np.square(offsets).reshape(-1, *[1] * (len(axes) - k - 1))
            along = collapse[(*best[:k], slice(None), *best[k + 1 :])]
            margin[k] = np.abs(results[axis][along] - at[k]).min(initial=np.inf)
        distance = float(np.sqrt(squares.min()))
        if collapse.any():
            nearest = np.unravel_index(squares.argmin(), results.shape)
            collapse_at[:] = [results[axis][place] for axis, place in zip(axes, nearest, strict=True)]
    answers = {"value": value, "at": at, "distance": distance, "collapse_at": collapse_at, "margin": margin}
    return answers | {"undecided": int((~safe & ~collapse).sum())}


def _safest(results: Results, tied: np.ndarray, collapse: np.ndarray) -> tuple[int, ...]:
    """Of cells with the same yield, as under a fixed quota, the one farthest from a collapse."""
    cells = np.argwhere(tied)
    if len(cells) == 1 or not collapse.any():
        return tuple(cells[0])
    from scipy.spatial import KDTree

    shares = [results.spread(axis) / (np.ptp(results.spread(axis)) or 1) for axis in results.axes]
    here, there = (
        np.column_stack([share[places] for share, places in zip(shares, chosen.nonzero(), strict=True)])
        for chosen in (tied, collapse)
    )
    return tuple(cells[KDTree(there).query(here)[0].argmax()])


def hydra_effect(
    ds: "xr.Dataset",
    parameter: str | None = None,
    species: str | None = None,
    *,
    of: Literal["attractors", "equilibria"] | None = None,
) -> "xr.DataArray":
    """The slope of a species' mean density against its own mortality. It is positive where there is a hydra effect.

    `parameter` is an axis, by default the first that the model lists under [mortality], which also says whose
    mortality it is and in which direction. For any other axis name the `species`: a larger value then kills more.
    `of` is "attractors" (the default, if stored), or "equilibria" for the stable equilibria with diffusion left aside.

    Each attractor is followed into the neighbouring cells, so a jump to another is never taken for a slope, and nor is
    the corner where a species is lost or a cycle begins. Of several slopes in a cell this is the largest. It is NaN
    where the species is absent or the slope cannot be told.
    """
    return hydra_slope(Results(ds), parameter, species, of)


def mortality_axes(results: Results) -> list[str]:
    axes = [axis for axis in results.axes if axis in results.model.get("mortality", {})]
    if not axes:
        raise InputError(
            "no axis here is listed under the model's [mortality]. Sweep a mortality or a harvest, or say which axis "
            "kills which species: the map hydra:AXIS:SPECIES, or hydra_effect(ds, AXIS, SPECIES)."
        )
    return axes


def hydra_slope(results: Results, parameter: str | None, species: str | None, of: str | None) -> "xr.DataArray":
    parameter = mortality_axes(results)[0] if parameter is None else parameter
    if parameter not in results.axes:
        raise InputError(f"{shown(parameter)} is not an axis here. {suggestion(parameter, results.axes)}")
    if parameter in results.joint:
        raise InputError(
            f"the rows of the joint axis {parameter} are not neighbours, so it has no slope. Name another."
        )
    if len(results.in_order(parameter)) < 2:
        raise InputError(f"a slope needs at least two values of {parameter}. Sweep it over a range.")
    declared = results.model.get("mortality", {}).get(parameter, {})
    species = declared.get("species") if species is None else species
    if species is None:
        raise InputError(f"the model does not say whose mortality {parameter} is. Name the species too.")
    place, dimension = results.place_of(species), results.axes.index(parameter)
    slots = _Slots(*(np.moveaxis(array, dimension, 0) for array in _slots(results, of)))
    slope = _slopes(slots, results, parameter, place) * declared.get("direction", 1)
    largest = np.moveaxis(greatest(slope, slots.present[..., place]), 0, dimension) + 0.0
    field = results.field(largest, "hydra_effect", f"slope of mean {species} against its mortality through {parameter}")
    return field.assign_attrs(parameter=parameter, species=species)


class _Slots(NamedTuple):
    """The attractors or the stable equilibria of each cell."""

    means: np.ndarray  # by species too
    present: np.ndarray  # likewise
    resting: np.ndarray
    error: np.ndarray  # of the means, relative to them, where that is more than rounding


def _slots(results: Results, of: str | None) -> _Slots:
    of = of or ("attractors" if results.has("attractors") else "equilibria")
    if of not in ("attractors", "equilibria"):
        raise InputError(f'of is {shown(of)}. Give "attractors" or "equilibria".')
    results.require("the hydra effect", of)
    if of == "attractors":
        used, means, present = results.attractors, results["attractor_mean"], results.persists
        resting, error = results["attractor_kind"] == AttractorKind.EQUILIBRIUM, _error_of_means(results)
    else:
        used = results.stable & equilibria_known(results)[..., None]
        means, present, resting, error = results["equilibria"], results.present, used, np.zeros(used.shape)
    # Matching costs the square of the number of slots, so only those in use are kept.
    kept = np.argsort(~used, axis=-1, kind="stable")[..., : max(used.sum(-1).max(), 1)]
    means, present = (
        np.take_along_axis(x, kept[..., None], -2) for x in (np.where(used[..., None], means, np.nan), present)
    )
    return _Slots(means, present, *(np.take_along_axis(x, kept, -1) for x in (resting, error)))


def _error_of_means(results: Results) -> np.ndarray:
    """An equilibrium that was solved for is exact, whatever the tolerance of the steps."""
    kinds, integrated = results["attractor_kind"], 10 * results.job["solver"]["tolerance"]
    solved = kinds == AttractorKind.EQUILIBRIUM
    if results.holds("attractor_evidence"):
        solved &= results.newer("attractor_evidence") != Evidence.OBSERVED
    aperiodic = np.isin(kinds, (AttractorKind.CHAOTIC, AttractorKind.QUASIPERIODIC))
    return np.select([aperiodic, ~solved], [_SAMPLING_ERROR, integrated * (integrated > _ROUNDING)], 0)


def _slopes(slots: _Slots, results: Results, axis: str, species: int) -> np.ndarray:
    """d mean / d axis for each cell and slot: second order inside a branch, and one-sided at its ends."""
    ahead, behind = links(results.without_tallies(slots.means), results.spread(axis))
    mean = np.where(np.isinf(slots.means[..., species]), np.nan, slots.means[..., species])
    change, size = follow(mean[1:], ahead) - mean[:-1], np.abs(mean[:-1])
    for trait in slots.resting, *np.moveaxis(slots.present, -1, 0):  # where one changes, the mean has a corner
        change[follow(trait[1:], ahead) != trait[:-1]] = np.nan
    change[np.abs(change) < np.fmax(slots.error[:-1], follow(slots.error[1:], ahead)) * size] = np.nan
    change[np.abs(change) <= min(10 * results.job["solver"]["tolerance"], _ROUNDING) * size] = 0
    steps = np.diff(results[axis]).reshape(-1, *[1] * (mean.ndim - 1))
    after, before = np.full((2, *mean.shape), np.nan)
    after[:-1] = change / steps
    before[1:] = follow(after[:-1], behind)
    slope = np.where(np.isnan(after), before, after)
    central = (before[1:-1] * steps[1:] + after[1:-1] * steps[:-1]) / (steps[1:] + steps[:-1])
    slope[1:-1] = np.where(np.isnan(central), slope[1:-1], central)
    return slope
