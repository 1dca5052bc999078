"""A checked job: a model, a grid, an ensemble of starts and what to compute."""

import copy
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sweep.errors import InputError, InputWarning
from sweep.job.cluster import read_cluster
from sweep.job.doubts import false_ranges, stray_draws, uniform_starts, unshared_threshold
from sweep.job.ensemble import SHARE, Ensemble, TiedStart, read_ensemble
from sweep.job.entries import with_entries, without_empty_links
from sweep.job.grid import Axis, read_grid, region_values
from sweep.job.grid_checks import Survey
from sweep.job.habitat import on_the_line
from sweep.job.joint import with_tables, with_values
from sweep.job.output import read_output
from sweep.job.risk import Risk, check_risk, read_risk
from sweep.job.solver_settings import read_solver
from sweep.job.space import Space, read_space
from sweep.job.ties import Ties, movable_names, needed_names, read_ties
from sweep.messages import shown, within
from sweep.model.expression import Expr, number, substitute
from sweep.readers.doubts import doubtful_formulas
from sweep.readers.initial import check_density, least_start
from sweep.readers.load import ModelSource, load_model
from sweep.readers.model import Model
from sweep.readers.syntax import INVISIBLE
from sweep.readers.tables import Table, as_text


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Job:
    """A sweep to run. The arguments are the keys and tables of a job file, and an axis may be a numpy array.

    >>> Job("gause_holling2", grid={"K": np.linspace(1, 5, 50), "d": [0.1, 0.2]}).shape
    (50, 2)

    Raises `InputError` for a job that cannot run, and gives an `InputWarning` for one that is probably not meant.
    """

    name: str
    model: Model  # in which tied parameters have become definitions
    parameters: dict[str, float]  # all of that model's, in its order; swept ones are at their default
    axes: tuple[Axis, ...]
    swept: dict[str, np.ndarray]  # the `outlines` of every axis
    starts: np.ndarray  # (member, species); NaN where it differs from cell to cell, or a profile gives it
    tied_starts: dict[int, TiedStart]  # by species: those that use a swept parameter
    start_sizes: np.ndarray  # each species' largest, in any cell; 0 for a profile
    profiles: tuple[Expr, ...]  # with `space`, each species' start along it
    probe: bool
    seed: int
    tolerance: float
    t_max: float  # infinite unless given
    max_steps: int  # for each member
    extinction_threshold: float
    compute: frozenset[str]
    times: np.ndarray | None
    attractor_slots: int
    equilibrium_slots: int | None  # None leaves it to the engine
    space: Space | None
    risk: Risk | None
    cluster: dict[str, Any] | None
    _table: dict[str, Any]
    _unfitted: Model  # before its signs were settled and its empty links removed, both for this grid

    def __init__(
        self,
        model: ModelSource,
        *,
        name: str | None = None,
        parameters: Table | None = None,
        grid: Table | None = None,
        initial: Table | None = None,
        ensemble: Table | None = None,
        solver: Table | None = None,
        output: Table | None = None,
        space: Table | None = None,
        risk: Table | None = None,
        cluster: Table | None = None,
    ) -> None:
        tables = {"parameters": parameters, "grid": grid, "initial": initial, "ensemble": ensemble}
        tables |= {"solver": solver, "output": output, "space": space, "risk": risk, "cluster": cluster}
        for caution in self._read({"model": model, "name": name, **tables}):
            warnings.warn(caution, InputWarning, stacklevel=2)

    def _read(self, given: Table) -> list[str]:
        """Check the tables and fill in the fields. Returns what the user should be warned of."""
        with within("model"):
            written = load_model(given["model"])
        given = with_entries(written, given)
        given = {**given, "grid": with_tables(given.get("grid"), movable_names(written, needed_names(written, given)))}
        ties = read_ties(written, given)
        model, parameters = ties.model, ties.parameters
        if model.infers_signs:
            signs = _signs(ties, given)
            model, written = model.with_signs(signs), written.with_signs(signs)
        axes = read_grid(given["grid"], model)
        swept = {name: values for axis in axes for name, values in axis.outlines.items()}
        space = read_space(given.get("space"), model)
        model = without_empty_links(on_the_line(model, space), parameters, swept)
        ensemble = read_ensemble(given.get("initial"), given.get("ensemble"), model, ties, swept, space)
        risk = read_risk(given.get("risk"), model, space is not None)
        output = read_output(given.get("output"), model, axes, space is not None, risk is not None)
        if risk:
            check_risk(risk, model, [*(axis.name for axis in axes), *swept], ensemble.initial, output.last_time)
        solver = read_solver(given.get("solver"), output.last_time)
        cluster = read_cluster(given.get("cluster"))
        name = safe_name(model.name) if given.get("name") is None else _read_name(given["name"])

        survey = Survey(model, parameters, axes, space)
        survey.check(ties.graphs, ensemble, risk is not None)
        tied = {i: start for i, start in ensemble.tied.items() if np.isnan(ensemble.starts[0, i])}
        sizes = np.nan_to_num(np.abs(ensemble.starts)).max(axis=0)
        for i, species in enumerate(model.species):
            if i in tied or species in swept:
                sizes[i] = np.abs(survey.extremes(tied[i].ends) if i in tied else swept[species]).max()

        random, searched = model.noise.graphs if risk else [], "attractors" in output.compute
        cautions = [
            *survey.cautions(),
            *survey.idle_axes([*random, *ensemble.profiles, *(start.graph for start in tied.values())]),
            *ensemble.cautions,
            *false_ranges(given),
            *stray_draws(axes),
            *doubtful_formulas(model.table() | {"initial": ensemble.initial}, parameters),
            *survey.short_series(math.inf if searched else risk.horizon if risk else output.last_time, random),
            *uniform_starts(model, ensemble.profiles if searched else ()),
            *unshared_threshold(given.get("risk"), solver["extinction_threshold"]),
        ]

        table = {
            "name": name,
            "model": written.table(),
            "parameters": {key: value for key, value in parameters.items() if key not in swept} | ties.texts,
            "grid": {axis.name: axis.entry() for axis in axes},
            "initial": ensemble.initial,
            "ensemble": {"members": len(ensemble.starts), "seed": ensemble.seed, "probe": ensemble.probe},
            "solver": {key: value for key, value in solver.items() if math.isfinite(value)},
            "output": output.table(),
            "space": space and asdict(space),
            "risk": risk and asdict(risk),
            "cluster": copy.deepcopy(cluster),
        }
        vars(self).update(
            solver,
            name=name,
            model=model,
            parameters=parameters,
            axes=axes,
            swept=swept,
            starts=ensemble.starts,
            tied_starts=tied,
            start_sizes=sizes,
            profiles=ensemble.profiles,
            probe=ensemble.probe,
            seed=ensemble.seed,
            compute=output.compute,
            times=output.times.values if output.times else None,
            attractor_slots=output.attractor_slots,
            equilibrium_slots=output.equilibrium_slots,
            space=space,
            risk=risk,
            cluster=cluster,
            _unfitted=ties.model,
            _table={key: value for key, value in table.items() if value is not None},
        )
        return cautions

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def members(self) -> int:
        return len(self.starts)

    def cell_parameters(self, region: Sequence[slice]) -> np.ndarray:
        """(cell, parameter) for a region of the grid, given as a slice of each axis. Cells are in C order."""
        names = list(self.parameters)
        values = np.empty((self._cell_count(region), len(names)))
        values[:] = list(self.parameters.values())
        for name, column in region_values(self.axes, region, self.parameters).items():
            values[:, names.index(name)] = column
        return values

    def cell_starts(self, region: Sequence[slice]) -> np.ndarray:
        """(cell, member, species) for a region. Unless they differ by cell, this is a read-only view of `starts`."""
        starts = self.starts_at(
            self.cell_parameters(region) if self.tied_starts else np.empty((self._cell_count(region), 0))
        )
        if columns := region_values(self.axes, region, self.model.species):
            starts = starts.copy()
            for name, column in columns.items():
                starts[:, :, self.model.species.index(name)] = column[:, None]
        return starts

    def cell_numbers(self, region: Sequence[slice]) -> np.ndarray:
        """The place of each of a region's cells in the whole grid, in C order."""
        places = np.ix_(*(range(*part.indices(length)) for part, length in zip(region, self.shape, strict=True)))
        return np.ravel(np.ravel_multi_index(places, self.shape)) if self.axes else np.zeros(1, int)

    def starts_at(self, parameters: np.ndarray, members: slice = slice(None)) -> np.ndarray:
        """The same for any (cell, parameter), with NaN where an axis gives the start."""
        starts = np.broadcast_to(self.starts[members], (len(parameters), *self.starts[members].shape))
        if self.tied_starts:
            starts = starts.copy()
            for i, start in self.tied_starts.items():
                values = start.values(parameters, members)
                # The check of a vast grid may have missed a cell, which must then fail.
                starts[..., i] = values if self.model.system.signed[i] else np.where(values < 0, np.nan, values)
        return starts

    def first_start(self) -> list[Expr]:
        """The first member's, as graphs of the parameters."""
        graphs = list(map(number, self.starts[0]))
        for i, start in self.tied_starts.items():
            (graphs[i],) = substitute([start.graph], {SHARE: number(start.shares[0])})
        return graphs

    def changed(self, **fields: Any) -> "Job":
        """For a solver only, since its tables stay as they were: the job with other values for some fields."""
        job = object.__new__(Job)
        vars(job).update(vars(self), **fields)
        return job

    def at_cell(self, values: np.ndarray, starts: np.ndarray) -> "Job":
        """For a solver only: the job of one cell with any values of the parameters, and starts as (member, species).

        Raises `InputError` if they have no meaning, as with a negative delay.
        """
        model, parameters = self._unfitted, dict(zip(self.parameters, values.tolist(), strict=True))
        finite = np.where(np.isfinite(starts), starts, 0)
        least = dict(zip(model.species, finite.min(axis=0).tolist(), strict=True))
        if model.infers_signs:
            here = model.signs_over({name: (x, x) for name, x in parameters.items()}, least)
            model = model.with_signs([a or b for a, b in zip(here, self.model.system.signed, strict=True)])
        for name, signed in zip(model.species, model.system.signed, strict=True):
            check_density(f"initial.{name}", least[name], signed)
        model = without_empty_links(on_the_line(model, self.space), parameters, ())
        ensemble = Ensemble({}, starts, {}, self.profiles, self.seed, self.probe, ())
        Survey(model, parameters, (), self.space).check({}, ensemble, self.risk is not None)
        sizes = np.abs(finite).max(axis=0)
        return self.changed(
            model=model, parameters=parameters, axes=(), swept={}, starts=starts, tied_starts={}, start_sizes=sizes
        )

    def _cell_count(self, region: Sequence[slice]) -> int:
        return math.prod(len(axis.values[part]) for axis, part in zip(self.axes, region, strict=True))

    def table(self) -> dict[str, Any]:
        """The whole job, with its model and every default, as JSON-safe tables. Their order matters."""
        return with_values(self.stored_table(), lambda name: self._column(name).tolist())

    def stored_table(self) -> dict[str, Any]:
        """The same with checksums for the columns of a long table, which a store has as coordinates."""
        return copy.deepcopy(self._table)

    def _column(self, name: str) -> np.ndarray:
        return next(axis.joint[name][:] for axis in self.axes if name in axis.joint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and repr(self._table) == repr(other._table)  # a dict's == ignores order

    def __hash__(self) -> int:
        return hash((self.name, self.model, self.shape))

    def __getstate__(self) -> dict[str, Any]:
        return with_values(self._table, self._column)

    def __setstate__(self, table: Table) -> None:
        self._read(table)  # its warnings were given when it was first made

    def __repr__(self) -> str:
        grid = " x ".join(f"{axis.name} ({len(axis.values)})" for axis in self.axes) or "one cell"
        return f"<Job {self.name}: {self.model.name}, {grid}, {self.members} member{'s' * (self.members > 1)}>"


def observable_names(model: Model) -> list[str]:
    """What a store averages: the model's observables, and then each counter's rate, under a name that is free."""
    names = list(model.observables)
    for i in model.system.counters:
        name = f"{model.species[i]}_rate"
        while name in names:
            name += "_"
        names.append(name)
    return names


def safe_name(text: str) -> str:
    """The text as a job's name, which becomes a file's name on any system."""
    return re.sub(r'[/\\:*?"<>|\n]', "_", as_text("name", text))[:100].strip(". ") or "job"


def _read_name(value: Any) -> str:
    name = as_text("name", re.sub(f"[{INVISIBLE}]", "", value) if isinstance(value, str) else value)
    if name != safe_name(name):
        raise InputError(
            f"name: {shown(value)} cannot name the store's folder. Use a name like {shown(safe_name(name))}."
        )
    return name


def _signs(ties: Ties, given: Table) -> list[bool]:
    """A state is a density only if it stays one from every start of this job, in every cell."""
    model = ties.model.with_signs([True] * len(ties.model.species))
    axes, space = read_grid(given["grid"], model), read_space(given.get("space"), model)
    swept = {name: (float(x[0]), float(x[-1])) for axis in axes for name, x in axis.outlines.items()}
    ensemble = read_ensemble(given.get("initial"), given.get("ensemble"), model, ties, swept, space)
    least = {name: least_start(start) for name, start in ensemble.initial.items()}
    survey = Survey(model, ties.parameters, axes, space)
    least |= {model.species[i]: survey.extremes(start.ends)[0] for i, start in ensemble.tied.items()}
    fixed = {name: (x, x) for name, x in ties.parameters.items()}
    return model.signs_over(fixed | swept, least | {name: low for name, (low, _) in swept.items()})
