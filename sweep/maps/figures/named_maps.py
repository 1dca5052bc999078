"""Every map by name, and the panels that a request for maps gives. To add a map, add a row."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from matplotlib.axes import Axes

from sweep.errors import InputError
from sweep.maps.figures import category_maps, cell_panels, risk_maps, uncertainty_maps, value_maps
from sweep.maps.figures.bifurcation_curves import curves_alone
from sweep.maps.figures.bifurcation_diagram import bifurcation_diagram
from sweep.maps.figures.default_maps import grid_maps, summary_maps
from sweep.maps.figures.legends import plain
from sweep.maps.figures.orbit_diagram import orbit_diagram
from sweep.maps.figures.painting import Legend
from sweep.maps.figures.phase_portrait import phase_portrait
from sweep.maps.management import mortality_axes
from sweep.maps.phrases import place
from sweep.maps.stored_results import Results
from sweep.messages import shown, suggestion

MOST_PANELS = 4  # for one map; other species are drawn by name
MOST_CELLS = 2048**2  # more than a page can show, and little enough to read into memory
OVERVIEW_CELLS = 768**2  # more than a PNG's panel has dots, and so few that a run's memory does not grow with its grid


def _each_species(results: Results) -> list[str]:
    return results.species


def _each_living(results: Results) -> list[str]:
    return results.living


def _optional(_: Results) -> list[str]:
    return [""]


@dataclass(frozen=True)
class Map:
    title: str
    draw: Callable[[Axes, Results, str], Legend]
    needs: tuple[str, ...] = ("attractors",)  # any one of these products
    subjects: Callable[[Results], list[str]] | None = None  # what may follow a colon: one panel for each by default
    axes: tuple[int, int] = (0, 2)  # the least and the most that it can show
    shape: str = "grid"  # "grid" and "strip" follow the number of axes; "wide" and "square" are fixed
    one_member: bool = False  # it shows a single member, which its title must then name
    pooling: bool = False  # it takes all the rows of joint axes together, and `axes` counts the others


_EITHER = "attractors", "equilibria"
_RISK = ("risk",)
_ONE_CELL = 0, 0

MAPS = {
    "regime": Map("Long-run regime", category_maps.regime, shape="strip"),
    "attractors": Map("Attractors", category_maps.attractors, shape="strip"),
    "evidence": Map("Evidence for the attractors", category_maps.evidence, shape="strip"),
    "basins": Map("Basins of attraction", category_maps.basins, shape="strip", one_member=True),
    "stability": Map("Stability of coexistence", category_maps.stability, ("equilibria",), shape="strip"),
    "turing": Map("Turing instability", category_maps.turing, ("equilibria",), shape="strip"),
    "curves": Map("Bifurcations", curves_alone, ("bifurcations",), axes=(1, 2), shape="strip"),
    "persistence": Map("Persistence", value_maps.persistence, subjects=_optional),
    "least_density": Map("Least density", value_maps.least_density, subjects=_optional),
    "mean": Map("Long-run mean", value_maps.mean, subjects=_each_species),
    "period": Map("Period", value_maps.period),
    "amplitude": Map("Amplitude", value_maps.amplitude, subjects=_each_species),
    "return_rate": Map("Return rate", value_maps.return_rate, _EITHER, _optional),
    "invasion_rate": Map("Invasion rate", value_maps.invasion_rate, subjects=_each_living),
    "lyapunov": Map("Lyapunov exponent", value_maps.lyapunov),
    "extinction_time": Map(
        "Time to extinction", value_maps.extinction_time, ("attractors", "trajectories"), _optional, one_member=True
    ),
    "yield": Map("Long-run yield", value_maps.long_run_yield, subjects=_optional, pooling=True),
    "hydra": Map("Hydra effect", value_maps.hydra, _EITHER, mortality_axes, (1, 2)),
    "state": Map("State", value_maps.state, ("trajectories",), _each_species, one_member=True),
    "bifurcation": Map("Bifurcation diagram", bifurcation_diagram, _EITHER, _each_species, (1, 1)),
    "orbit": Map("Orbit diagram", orbit_diagram, subjects=_each_living, axes=(1, 1)),
    "chance": Map("Chance of coexistence", uncertainty_maps.chance, subjects=_optional, pooling=True),
    "sensitivity": Map(
        "Sobol indices", uncertainty_maps.sobol_indices, _EITHER, _optional, (0, 1), "wide", pooling=True
    ),
    "scatter": Map(
        "Outcome in each row", uncertainty_maps.scatter, _EITHER, _optional, _ONE_CELL, "square", pooling=True
    ),
    "risk": Map("Risk of extinction", risk_maps.risk, _RISK, _optional, pooling=True),
    "risk_yield": Map("Yield under a given risk", risk_maps.yield_under_risk, _RISK, _optional, pooling=True),
    "final_mean": Map("Mean at the horizon", risk_maps.final_mean, _RISK, _each_species, pooling=True),
    "risk_by_time": Map("Risk over time", risk_maps.risk_by_time, _RISK, axes=_ONE_CELL, shape="wide", pooling=True),
    "paths": Map("Random paths", risk_maps.sample_paths, _RISK, _each_living, _ONE_CELL, "wide"),
    "series": Map("Time series", cell_panels.time_series, ("trajectories",), _each_species, _ONE_CELL, "wide"),
    "phase": Map("Phase portrait", phase_portrait, ("trajectories", *_EITHER), _optional, _ONE_CELL, "square"),
    "space_time": Map(
        "Space and time", cell_panels.space_time, ("trajectories",), _each_species, _ONE_CELL, "wide", one_member=True
    ),
    "profile": Map("Profile", cell_panels.profile, ("attractors", "trajectories"), _each_species, _ONE_CELL, "wide"),
    "ranges": Map("Attractors", cell_panels.ranges, axes=_ONE_CELL, shape="square"),
    "eigenvalues": Map("Eigenvalues", cell_panels.eigenvalues, ("equilibria",), axes=_ONE_CELL, shape="square"),
}


@dataclass(frozen=True)
class Panel:
    map: Map
    results: Results
    subject: str
    note: str = ""

    @property
    def shape(self) -> str:
        if self.map.shape in ("wide", "square"):
            return self.map.shape
        count = len(self.results.axes) - self.map.pooling * len(self.results.pooled)
        return "square" if count == 2 else "strip" if self.map.shape == "strip" else "wide"

    @property
    def details(self) -> str:
        """Which cells and which member are shown, if not all of them."""
        several = self.results.ds.sizes.get("member", 1) > 1
        member = f"member {self.results.member}" if several and self.map.one_member else ""
        return plain("; ".join(filter(None, (place(self.results.fixed), member, self.note))), 40, 3)

    def draw(self, ax: Axes) -> Legend:
        return self.map.draw(ax, self.results, self.subject)


def panels(results: Results, request: str | None, at: dict[str, float] | None, overview: bool = False) -> list[Panel]:
    """The panels for a map's name, for several joined by commas, or for None: the default figure."""
    if not isinstance(request, str | None):
        raise InputError(f"{shown(request)} is not the name of a map. The names are {', '.join(MAPS)}.")
    if shuffled := [axis for axis in results.axes if axis not in results.joint and not results.is_ordered(axis)]:
        results = Results(results.ds.sortby(shuffled), results.picks)
    limit = OVERVIEW_CELLS if overview else MOST_CELLS

    @cache  # panels that show the same cells share what is read
    def sliced(most: int, pooling: bool) -> tuple[Results, str]:
        return _thinned(results.select(at, most, pooling), limit, pooling)

    if request is None:
        names = summary_maps(sliced(2, True)[0]) if results.pooled or results.has("risk") else []
        names = names or grid_maps(sliced(2, False)[0])
    else:
        names = request.split(",")
    found = []
    for text in names:
        name, _, subject = text.strip().partition(":")
        name = name.lower().replace("-", "_").replace(" ", "_")
        if name not in MAPS:
            raise InputError(f"there is no map {shown(name)}. {suggestion(name, MAPS)}")
        chosen = MAPS[name]
        results.require(f"the map {name}", *chosen.needs)
        if subject and chosen.subjects is None:
            raise InputError(f"the map {name} takes nothing after a colon. Write {name} alone.")
        fewest, most = chosen.axes
        part, note = sliced(most, chosen.pooling and bool(results.pooled))
        if fewest and part.axes and part.axes == part.pooled:
            raise InputError(f"the map {name} cannot follow the joint axis {part.axes[0]}. Sweep one parameter alone.")
        if len(part.axes) < fewest:
            raise InputError(f"the map {name} needs an axis, and this is a single cell. Leave an axis free.")
        subjects = [subject] if subject or chosen.subjects is None else chosen.subjects(part)[:MOST_PANELS]
        found += [Panel(chosen, part, each, note) for each in subjects]
    return found


def _thinned(results: Results, limit: int, pooling: bool) -> tuple[Results, str]:
    lengths = {x: n for x, n in zip(results.axes, results.shape, strict=True) if not (pooling and x in results.joint)}
    if math.prod(lengths.values()) <= limit:
        return results, ""
    strides = {axis: -(-length // math.isqrt(limit)) for axis, length in lengths.items()}
    thinned = results.ds.isel({axis: slice(None, None, stride) for axis, stride in strides.items()})
    return Results(thinned, results.picks), f"1 cell in {math.prod(strides.values())} shown"
