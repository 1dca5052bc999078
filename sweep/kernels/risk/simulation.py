"""The Python side of a job's random paths: their starts, their share-out among cores, and their results."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from sweep.errors import InputError
from sweep.job.job import Job, observable_names
from sweep.job.risk import Risk
from sweep.kernels import Arrays
from sweep.kernels.job_structure import ranges_of, starts_of
from sweep.kernels.risk import paths
from sweep.kernels.risk.ito_steps import logarithmic_species
from sweep.kernels.risk.path_rows import CLOCK, NEVER, STEPS_LEFT
from sweep.kernels.risk.random_numbers import seeds
from sweep.kernels.risk.risk_formulas import RiskFormulas
from sweep.kernels.steppers.event_formulas import next_time
from sweep.messages import printable
from sweep.model.expression import TIME, ZERO, Expr, by_parameter, evaluate, number, symbol
from sweep.native.cpu import WIDTH
from sweep.native.libraries import launch
from sweep.native.memory import aligned
from sweep.structure.forcing import find_forcing
from sweep.structure.totals import Totals

KERNELS = paths.follow_paths, paths.add_paths
LEAST_BATCH = 4 * WIDTH  # paths
_BATCH_NUMBERS = 1 << 18
_FINER = 7.5  # than the steps of higher order that deterministic runs take through a period


class Simulation:
    def __init__(self, job: Job, risk: Risk, scale: np.ndarray, times: np.ndarray | None) -> None:
        self.job, self.risk, self.scale = job, risk, scale
        self.times = np.empty(0) if times is None else times
        self.variables = ["extinction_risk", "collapse_risk", "risk_by_time", "final_mean", "final_sd"]
        self.variables += ["risk_status", "path_steps", *["path_observable_mean"] * bool(job.model.observables)]
        self.variables += ["path_state"] * bool(len(self.times))

    @cached_property
    def totals(self) -> Totals:
        """Those that the noise keeps too."""
        system = self.job.model.system
        for k, source in enumerate(self.job.model.noise.sources):
            rates = (x + source.effects.get(i, ZERO) * symbol("free", -1 - k) for i, x in enumerate(system.rates))
            system = replace(system, rates=tuple(rates), events=())
        return Totals(system, ranges_of(self.job), starts_of(self.job))

    @cached_property
    def formulas(self) -> RiskFormulas:
        return RiskFormulas(self.job.model, self.totals.count, ranges_of(self.job).extremes())

    def never_lost(self) -> list[str]:
        """The species that can only approach their threshold, because it is zero."""
        model = self.job.model
        if model.noise.processes or model.system.events:
            return []
        approaching = zip(model.species, logarithmic_species(model, ranges_of(self.job).extremes()), strict=True)
        return [name for name, slows in approaching if slows and self.risk.threshold.get(name) == 0]

    def solve(
        self, parameters: np.ndarray, starts: np.ndarray, numbers: np.ndarray, stop: np.ndarray, cores: int
    ) -> Arrays:
        """Each cell's number chooses its random draws.

        Raises InputError if a process has a negative rate, or takes a count below zero.
        """
        launcher = _PathLauncher(self, parameters, starts, numbers, stop)
        count, n = self.risk.paths, self.job.model.system.size
        size, rows = len(numbers), self.formulas.rows
        status, steps = np.full(size, paths.COMPLETE, np.int8), np.zeros(size)
        losses, collapses = np.zeros((size, len(self.risk.times), n)), np.zeros(size)
        means, squares = np.zeros((2, size, n + len(rows.integrals)))
        samples = np.full((size, count, len(self.times), n), np.nan)
        totals = partial(
            paths.Tally, cell_status=status, losses=losses, collapses=collapses, means=means, squares=squares
        )
        largest = _BATCH_NUMBERS // (len(rows.all) + n * len(self.times))
        batch = max(min(largest, -(-size * count // (2 * cores - 1))), LEAST_BATCH)
        waiting = (range(first, min(first + batch, size * count)) for first in range(0, size * count, batch))
        with ThreadPoolExecutor(cores, "sweep-paths") as pool:
            while not stop[0] and (wave := list(islice(waiting, 2 * cores))):
                for done in (pool.map if cores > 1 else map)(launcher.follow, wave):
                    launcher.refuse_faults(done)
                    outcomes = np.hstack([done.records[:, rows.span(x)] for x in (rows.values, rows.integrals)])
                    own = {name: getattr(done, name) for name in ("cell", "number", "status", "lost_at")}
                    launch(paths.add_paths, totals(**own, outcomes=outcomes, times=self.risk.times))
                    steps += np.bincount(done.cell, self.risk.max_steps - done.records[:, STEPS_LEFT], size)
                    samples[done.cell, done.number] = done.samples
        by_time = losses.cumsum(axis=1) / count
        results = {
            "extinction_risk": by_time[:, -1],
            "collapse_risk": collapses / count,
            "risk_by_time": by_time,
            "final_mean": means[:, :n],
            "final_sd": np.sqrt(squares[:, :n] / (count - 1 or np.nan)),
            "path_steps": steps / count,
            "path_observable_mean": np.full((size, len(observable_names(self.job.model))), np.nan),
            "path_state": samples,
        }
        results["path_observable_mean"][:, : len(rows.integrals)] = means[:, n:] / self.risk.horizon
        for values in results.values():
            values[status != paths.COMPLETE] = np.nan
        return results | {"risk_status": status}


class _PathLauncher:
    """Follows the paths of some cells, which are numbered cell by cell."""

    def __init__(
        self, simulation: Simulation, parameters: np.ndarray, starts: np.ndarray, numbers: np.ndarray, stop: np.ndarray
    ) -> None:
        job, risk, self.formulas = simulation.job, simulation.risk, simulation.formulas
        self.job, self.risk, self.stop, self.library = job, risk, stop, self.formulas.library()
        self.parameters, self.starts, self.numbers = parameters, starts, numbers
        self.given_up = np.full(len(self.numbers), risk.paths)
        self.stops = np.unique(np.concatenate([[0, risk.horizon], simulation.times]))
        self.sampled = np.full(len(self.stops), -1)
        self.sampled[np.searchsorted(self.stops, simulation.times)] = np.arange(len(simulation.times))

        system, rows = job.model.system, self.formulas.rows
        everything = replace(system, rates=(*system.rates, *job.model.noise.graphs, *system.observables))
        seasonal = find_forcing(everything, self.parameters, simulation.scale).longest_step / _FINER
        weights, held = simulation.totals.describe(self.parameters)
        weights = np.where(np.isnan(held)[..., None], weights, 0).reshape(len(self.numbers), -1)
        further = risk.horizon, risk.step_scale, seasonal, *simulation.scale, *weights.T
        self._given = by_parameter([*self.parameters.T, *further])
        self.constants = self._table(self.formulas.constants)
        thresholds = np.array([risk.threshold.get(name, np.nan) for name in job.model.species])
        self.removed = (~np.isnan(thresholds) & ~np.array(system.signed)).astype(np.int64)
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = np.where(rows.logarithmic, np.log(thresholds).clip(-NEVER), thresholds)
        self.blank = np.zeros((len(self.numbers), len(rows.all)))
        self.blank[:, rows.span(rows.levels)] = np.where(
            np.isnan(levels), -0.5 if self.formulas.whole else -np.inf, levels
        )
        self.blank[:, rows.span(rows.due)] = self._table(
            [number(NEVER) if x.when else next_time(x) for x in system.events]
        )
        self.blank[:, rows.span(rows.held)], self.blank[:, STEPS_LEFT] = 1, risk.max_steps
        self.blank[:, rows.span(rows.own)] = risk.times[0] * self.formulas.whole

    def _table(self, graphs: list[Expr]) -> np.ndarray:
        table = np.empty((len(self.numbers), len(graphs)))
        for j, column in enumerate(evaluate(graphs, self._given | {TIME: 0.0})):
            table[:, j] = column
        return table

    def follow(self, batch: range) -> paths.Paths:
        rows, count, n = self.formulas.rows, self.risk.paths, len(self.removed)
        cell, place = np.divmod(np.arange(batch.start, batch.stop), count)
        records, starts = self.blank[cell], self.starts[cell, place % self.starts.shape[1]]
        records[:, rows.span(rows.values)] = starts.round() if self.formulas.whole else starts
        if any(rows.logarithmic):
            with np.errstate(divide="ignore", invalid="ignore"):
                records[:, rows.span(rows.coordinates)] = np.log(starts)
        for k in range(cell[0], cell[-1] + 1):
            first, end = max(k * count, batch.start), min((k + 1) * count, batch.stop)
            words = seeds(self.risk.seed, self.numbers[k], first - k * count, end - first)
            records[first - batch.start : end - batch.start, rows.span(rows.words)] = words
        task = paths.Paths(
            step=self.library["step"],
            effects=[paths.Effect(formula=self.library[f"effect_{k}"]) for k in range(len(rows.due))],
            whole=self.formulas.whole,
            stops=self.stops,
            sampled=self.sampled,
            removed=self.removed,
            constants=self.constants,
            given_up=self.given_up,
            cell=cell,
            number=place,
            records=records,
            lost_at=np.full((len(cell), n), np.inf),
            samples=np.empty((len(cell), self.sampled.max() + 1, n)),
            status=np.zeros(len(cell), np.int8),
            stop=self.stop,
            rows=aligned(len(rows.all), WIDTH),
            spare=aligned(len(rows.all), WIDTH),
            own_constants=aligned(self.constants.shape[1], WIDTH),
            path=np.zeros(WIDTH, np.int64),
            next_stop=np.zeros(WIDTH, np.int64),
        )
        launch(paths.follow_paths, task)
        return task

    def refuse_faults(self, done: paths.Paths) -> None:
        rows, model = self.formulas.rows, self.job.model
        for path in np.flatnonzero(done.status == paths.FAILED)[: self.formulas.whole]:
            time, counts = done.records[path, CLOCK], done.records[path, rows.span(rows.values)]
            parameters = dict(zip(self.job.parameters, self.parameters[done.cell[path]], strict=True))
            named = [
                *zip(model.species, counts, strict=True),
                *(x for x in parameters.items() if x[0] in self.job.swept),
            ]
            place = f"at t = {time:.4g}, with {', '.join(f'{name} = {value:.6g}' for name, value in named[:8])}"
            for i in np.flatnonzero(counts < 0):
                name, takers = model.species[i], [x.name for x in model.noise.processes if x.change.get(int(i), 0) < 0]
                raise InputError(
                    f"processes: {printable(' or '.join(takers[:5]))} took {name} below zero {place}. Make its rate 0 "
                    f"when too few are left, as in if({name} >= 1, RATE, 0)."
                )
            given = by_parameter(parameters.values())
            given |= {TIME: time, **dict(zip(rows.values, counts, strict=True))}
            rates = np.array(evaluate([process.rate for process in model.noise.processes], given))
            worst = int(np.where(np.isfinite(rates), rates, -np.inf).argmin())
            if not 0 <= rates[worst] < np.inf:
                remedy = "Write max(0, RATE), or make the loss a process of its own."
                name = printable(model.noise.processes[worst].name)
                raise InputError(
                    f"processes.{name}: the rate is {rates[worst]:.4g} {place}. "
                    + (remedy if -np.inf < rates[worst] < 0 else "Keep it finite, as in x/max(N, 1).")
                )
