"""A store's Dataset as maps read it: its axes, its model's names, a slice of it, and its variables as arrays."""

import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from sweep.errors import InputError, InputWarning
from sweep.flags import AttractorKind, EquilibriumKind, Regime
from sweep.job.joint import joint_columns
from sweep.job.ties import Ties, read_ties
from sweep.messages import shown, suggestion
from sweep.readers.model import Model
from sweep.store.schema import GRID, VARIABLES, Variable, stored_name
from sweep.store.tiling import Region, blocks_of

if TYPE_CHECKING:
    import xarray as xr

SEARCH = {word: code for code, word in VARIABLES["equilibrium_search"].flags}
_BLOCK = 1 << 15  # cells
_Derived = TypeVar("_Derived")

# A variable by which to tell that a job computed each product.
_WITNESS = {
    "attractors": "attractor_kind",
    "equilibria": "equilibrium_kind",
    "bifurcations": "bifurcation_kind",
    "trajectories": "trajectory",
    "risk": "risk_status",
}


class Results:
    """xarray may have sliced, masked, reversed or transposed the grid. Each variable is read at most once."""

    def __init__(self, ds: "xr.Dataset", picks: Mapping[str, float] | None = None) -> None:
        import xarray as xr

        if not isinstance(ds, xr.Dataset) or "job" not in ds.attrs:
            raise InputError("this is not the Dataset of a sweep. Give what sweep.open or sweep.run returns.")
        self.ds = ds
        self.job: dict[str, Any] = json.loads(ds.attrs["job"])
        self.model: dict[str, Any] = self.job["model"]
        self.species: list[str] = list(self.model["equations"])
        self.axes: list[str] = [name for name in self.job["grid"] if name in ds.sizes]
        self.joint = joint_columns(self.job["grid"])  # of the job, whether or not they are still free
        self.shape = tuple(ds.sizes[name] for name in self.axes)
        self.picks = dict(picks or {})  # the member and the time that were asked for
        self._read: dict[str, np.ndarray] = {}
        self._derived: dict[Callable[..., Any], Any] = {}
        if 0 in self.shape:
            raise InputError(f"the selection has no cells along {self.axes[self.shape.index(0)]}. Widen it.")
        if "species" in ds and ds["species"].values.tolist() != self.species:
            raise InputError("the Dataset has lost some of its species. Select along the grid's axes only.")

    def shared(self, derive: "Callable[[Results], _Derived]") -> _Derived:
        """What is costly to derive, found once for all the panels of these cells."""
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        return cast(_Derived, self._derived[derive])

    def __getitem__(self, name: str) -> np.ndarray:
        """The variable with the grid's axes first, in the job's order."""
        if name not in self._read:
            if name not in self.ds:
                remedy = "Select without drop=True" if name in self.job["grid"] else "Give all that sweep.open returns"
                raise InputError(f"the Dataset has no variable {name}. {remedy}.")
            self._read[name] = self.part(name, {})
        return self._read[name]

    def part(self, name: str, places: Mapping[str, int]) -> np.ndarray:
        """A variable at one place along some dimensions, read anew."""
        variable = self.ds.variables[name]
        if name in self.ds.coords or not (declared := VARIABLES.get(name.rstrip("_"))):
            return variable.isel(places).values
        order = self._dimensions(declared, variable.sizes)
        values = variable.isel(places).compute().transpose(*(d for d in order if d not in places)).values
        if values.dtype.kind == "f" and declared.dtype != "float64":  # as `where` leaves codes; masked ones are pending
            values = np.nan_to_num(values, nan=declared.fill)
            if (values % 1).any():
                raise InputError(f"the codes of {name} have been averaged or interpolated. Select cells instead.")
            return values.astype(declared.dtype)
        return values

    def _dimensions(self, declared: Variable, sizes: Mapping[Any, int]) -> list[str]:
        """Maps reduce arrays by position, so with other dimensions they would be silently wrong."""
        absent = {GRID} if "space" in self.job and "position" in sizes else {GRID, "position"}
        order = self.axes * (GRID in declared.dimensions) + [d for d in declared.dimensions if d not in absent]
        if sizes.get("attractor", math.inf) < self.job["output"]["attractor_slots"]:
            cut = "the Dataset has lost some attractor slots, and any attractors in them are left out. Keep them all."
            warnings.warn(cut, InputWarning, stacklevel=2)
        for dimension in [*order, *sizes]:
            if dimension not in order:
                raise InputError(f"{declared.name} has gained the dimension {dimension}. Select with sel or isel only.")
            if dimension not in sizes:
                raise InputError(f"{declared.name} is needed for every {dimension}. Select along the grid's axes only.")
        return order

    def holds(self, name: str) -> bool:
        """Whether the store has this variable, and not just an axis of its name."""
        return stored_name(name, self.job["grid"]) in self.ds

    def newer(self, name: str) -> np.ndarray:
        """A variable that older stores lack, and whose name an axis may have taken."""
        if not self.holds(name) and self.ds.attrs.get("format_version") == 1:
            raise InputError(
                f"this store has no {name}, since an earlier version of sweep began it. "
                "Run the job again, with --overwrite or another --out."
            )
        return self[stored_name(name, self.job["grid"])]

    def has(self, product: str) -> bool:
        return _WITNESS[product] in self.ds and (product != "risk" or "risk" in self.job)  # or it is an axis

    def require(self, purpose: str, *products: str) -> None:
        """Refuse unless the store has at least one of the products."""
        if not any(map(self.has, products)):
            remedies = {"trajectories": "output.times", "risk": "a [risk] table"}
            remedy = remedies.get(products[0], f'"{products[0]}" in output.compute')
            raise InputError(
                f"{purpose} needs {' or '.join(products)}, and this store has none. Run the job with {remedy}."
            )

    @property
    def fixed(self) -> dict[str, float]:
        """The job's axes that have been cut down to one value."""
        names = (name for name in self.job["grid"] if name not in self.axes and name in self.ds)
        return {name: int(self[name]) if name in self.joint else float(self[name]) for name in names}

    @property
    def settings(self) -> dict[str, float]:
        """The value of each parameter and start that those axes move. It is refused if one has been dropped."""
        axes = (axis for axis in self.job["grid"] if axis not in self.axes)
        return {name: float(self[name]) for axis in axes for name in self.joint.get(axis, [axis])}

    @property
    def dropped(self) -> list[str]:
        """The axes that were fixed with `drop=True`, at values that are no longer known."""
        return [axis for axis in self.job["grid"] if axis not in self.axes and axis not in self.ds]

    @property
    def pooled(self) -> list[str]:
        """The joint axes that are free."""
        return [axis for axis in self.axes if axis in self.joint]

    @property
    def observables(self) -> list[str]:
        return self["observable"].ravel().tolist() if "observable" in self.ds else []

    @cached_property
    def signed(self) -> np.ndarray:
        return np.isin(self.species, self.model.get("signed", []))

    @cached_property
    def ties(self) -> Ties:
        return read_ties(Model(**self.model), self.job)

    @property
    def parsed(self) -> Model:
        return self.ties.model

    @cached_property
    def counters(self) -> np.ndarray:
        """For each species, whether it only keeps a tally. Its stored values may then be inf or NaN."""
        return np.isin(np.arange(len(self.species)), self.parsed.system.counters)

    @property
    def living(self) -> list[str]:
        """The species that are not counters."""
        return [name for name, counter in zip(self.species, self.counters, strict=True) if not counter]

    def without_tallies(self, states: np.ndarray) -> np.ndarray:
        """States with their counters at zero, so that they can be compared. Unused slots stay NaN."""
        if not self.counters.any():
            return states
        unused = np.isnan(states[..., ~self.counters]).any(-1, keepdims=True)
        return np.where(self.counters, np.where(unused, np.nan, 0), states)

    def _sparing_counters(self, present: np.ndarray) -> np.ndarray:
        """A counter is there whenever a species is, so that it changes neither "all" nor "any" of them."""
        if not self.counters.any():
            return present
        return np.where(self.counters, present[..., ~self.counters].any(-1, keepdims=True), present)

    def is_ordered(self, axis: str) -> bool:
        steps = np.diff(self[axis])
        return bool((steps > 0).all() or (steps < 0).all())

    def in_order(self, axis: str) -> np.ndarray:
        """The axis' values, for what takes its cells to be neighbours."""
        if not self.is_ordered(axis):
            raise InputError(f"the values of {axis} are out of order, or repeat. Select each once, and sortby them.")
        return self[axis]

    def is_log(self, axis: str) -> bool:
        return self.ds[axis].attrs.get("scale") == "log"

    def spread(self, axis: str, values: np.ndarray | None = None) -> np.ndarray:
        """The axis' values (or others along it) on the scale in which it is drawn."""
        values = self[axis] if values is None else values
        return np.log(np.abs(values)) if self.is_log(axis) else values

    def place_of(self, species: str) -> int:
        if species not in self.species:
            raise InputError(f"{shown(species)} is not a species of this model. {suggestion(species, self.species)}")
        return self.species.index(species)

    def field(self, values: np.ndarray, name: str, description: str) -> "xr.DataArray":
        """An array with one value for each cell, labelled with the grid."""
        import xarray as xr

        names = [name for axis in self.job["grid"] for name in (axis, *self.joint.get(axis, ()))]
        coordinates = {name: self.ds.variables[name] for name in names if name in self.ds.coords}
        return xr.DataArray(values, coordinates, self.axes, name, {"long_name": description})

    @cached_property
    def attractors(self) -> np.ndarray:
        """(grid, attractor): the slots in use, in cells whose list of attractors is known to be whole."""
        whole = ~np.isin(self["regime"], (Regime.PENDING, Regime.UNRESOLVED, Regime.FAILED))
        return (self["attractor_kind"] != AttractorKind.NONE) & (whole & (self["attractor_overflow"] == 0))[..., None]

    @cached_property
    def persists(self) -> np.ndarray:
        """(grid, attractor, species)."""
        return self._sparing_counters(self["attractor_persists"] == 1)

    @cached_property
    def heteroclinic(self) -> np.ndarray:
        """(grid): whether some attractor is a heteroclinic cycle."""
        return np.asarray((self["attractor_kind"] == AttractorKind.HETEROCLINIC).any(-1))

    @cached_property
    def equilibria(self) -> np.ndarray:
        return self.without_tallies(self["equilibria"])

    @cached_property
    def stable(self) -> np.ndarray:
        """(grid, equilibrium): stable when diffusion is left aside."""
        return np.isin(self["equilibrium_kind"], (EquilibriumKind.STABLE_NODE, EquilibriumKind.STABLE_FOCUS))

    @cached_property
    def present(self) -> np.ndarray:
        """(grid, equilibrium, species). A signed state cannot die out, so it is present even at zero."""
        return self._sparing_counters((self.equilibria > 0) | (self.signed & ~np.isnan(self.equilibria)))

    @cached_property
    def isolated_equilibria(self) -> np.ndarray:
        """`equilibria`, with NaN for those that only stand for a continuum, and so lie anywhere on it."""
        on_continuum = (self["equilibrium_search"] == SEARCH["continuum"])[..., None]
        arbitrary = on_continuum & (self["equilibrium_kind"] == EquilibriumKind.NONHYPERBOLIC)
        return np.where(arbitrary[..., None], np.nan, self.equilibria)

    @property
    def member(self) -> int:
        return int(self.picks.get("member", 0))

    def select(self, at: Mapping[str, Any] | None, most_axes: int, pooling: bool = False) -> "Results":
        """The nearest cells to `at`. Axes past the first `most_axes` that are left are fixed at their middles.

        Joint axes count last; or with `pooling`, stay free and do not count.
        """
        if not isinstance(at, Mapping | None):
            raise InputError(f"at must map names to values, not {shown(at)}. Write at={{'AXIS': 1.5}}.")
        places, picks = {}, dict(self.picks)
        for name, given in (at or {}).items():
            known = [*self.axes, "member", "time"]
            if name not in known:
                raise InputError(f"{shown(name)} is not an axis of this store. {suggestion(name, known)}")
            value = _number(name, given)
            if name in self.axes:
                places[name] = self.nearest(name, value)
            else:
                picks[name] = value
        members = self.ds.sizes.get("member", 1)
        if picks.get("member", 0) not in range(members):
            raise InputError(f"there is no member {picks['member']:g}. Give a whole number from 0 to {members - 1}.")
        free = [name for name in self.axes if name not in places and self.ds.sizes[name] > 1]
        plain = [name for name in free if name not in self.joint]
        free = plain[:most_axes] + self.pooled if pooling else (plain + [x for x in free if x not in plain])[:most_axes]
        places |= {name: self.ds.sizes[name] // 2 for name in self.axes if name not in places and name not in free}
        return Results(self.ds.isel(places) if places else self.ds, picks)

    def blocks(self) -> Iterator[tuple[Region, "Results"]]:
        """The grid in parts that are small enough to read."""
        tiling = blocks_of(self.shape, _BLOCK, 2 * _BLOCK)
        for region in map(tiling.region, range(tiling.count)):
            part = Results(self.ds.isel(dict(zip(self.axes, region, strict=True))))
            part.ties = self.ties
            yield region, part

    def nearest(self, axis: str, value: float) -> int:
        values = self[axis]
        low, high = values.min(), values.max()
        slack = 1e-5 * min(max(abs(low), abs(high)), abs(value) if self.is_log(axis) else math.inf)
        if not low - slack <= value <= high + slack:  # the slack admits an end typed to six digits
            raise InputError(f"{axis} = {value:g} is outside the store. Give a value from {low:g} to {high:g}.")
        return int(np.abs(self.spread(axis) - self.spread(axis, np.array(value))).argmin())


def _number(name: str, given: Any) -> float:
    try:
        value = float(given.replace("−", "-") if isinstance(given, str) else given)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{name} = {shown(given)} is not a finite number. Give one value, such as {name}=1.")
    return value


def least(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The least along the last dimension among the chosen entries, and NaN where there is none."""
    return np.asarray(np.fmin.reduce(np.where(where, values, np.nan), axis=-1))


def greatest(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.asarray(-least(-values, where))
