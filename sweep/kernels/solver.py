"""Everything that a job asks to have computed, for any rows of parameters and starts."""

import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sweep.flags import AttractorKind
from sweep.job.job import Job
from sweep.kernels import Arrays, bifurcations
from sweep.kernels.attractors import ensemble
from sweep.kernels.attractors.listed import describe_equilibria
from sweep.kernels.attractors.loop import PROFILE
from sweep.kernels.attractors.shortcuts import Shortcuts
from sweep.kernels.attractors.workspace import make_workspace
from sweep.kernels.bifurcations import Branch
from sweep.kernels.equilibria.finder import EquilibriumFinder
from sweep.kernels.equilibria.listing import COMPLETE
from sweep.kernels.job_structure import problem_of
from sweep.kernels.risk import simulation
from sweep.kernels.steppers.advance import DEEPER, RETRY
from sweep.kernels.steppers.methods import Method, methods_for
from sweep.kernels.trajectories import Sampling, sample_trajectories
from sweep.model.expression import TIME, walk
from sweep.native import libraries
from sweep.native.cpu import WIDTH
from sweep.native.memory import aligned
from sweep.structure.forcing import find_forcing
from sweep.structure.problem import Cells
from sweep.structure.profiles import Profiles
from sweep.structure.ranges import distinct_starts

_LARGEST_SAMPLE = 1e130  # past this a trajectory has diverged
_LAST_STATUS = 5  # that of events that pile up: trajectories have no code for an unlisted attractor, so it moves up
_SCOUTING = 32  # members, at most, that are run to find where curves are
_SCOUTING_STEPS = 20_000  # for each of those that looks for a cycle, since deciding chaos would take far more
_LISTED = 1e-9  # a resting state this near to a listed equilibrium is that one; any other is polished to see


@dataclass(frozen=True)
class _Request:
    """The arguments of `solve_points`, checked. Each array but `stop` has the cell first."""

    parameters: np.ndarray
    starts: np.ndarray
    guesses: np.ndarray
    numbers: np.ndarray
    only_near_guesses: bool
    compute: frozenset[str]
    traced: Sequence[int]
    stop: np.ndarray

    def part(self, cells: np.ndarray) -> "_Request":
        arrays = {name: getattr(self, name)[cells] for name in ("parameters", "starts", "guesses", "numbers")}
        return replace(self, **arrays)


class Solver:
    """Cheap to make, and safe to share between threads. A cell's result depends on no other cell."""

    def __init__(self, job: Job, shortcuts: Shortcuts | None = None) -> None:
        self.job, self._problem = job, problem_of(job)
        self._shortcuts = shortcuts or Shortcuts()
        self.cores = 1  # among which one region's large ensembles are shared
        self._totals = self._problem.totals
        self._methods = methods_for(self._problem)
        self._deep_methods = methods_for(self._problem.deeper) if self._problem.deeper else []
        self._lock = threading.Lock()
        self.activity = "compiling"  # and how far that has got
        self._spare: dict[tuple[str, Method, int], list[Any]] = {}
        system, compute = job.model.system, job.compute
        self._profiles = Profiles(system, job.profiles, job.space.positions, job.seed) if job.space else None
        self._finder = None
        listed = compute - {"trajectories", "risk"} or (self._profiles and self._profiles.need_equilibrium)
        if not (system.forced or system.uneven) and listed:
            self._finder = EquilibriumFinder(system, job.equilibrium_slots, job.space.length if job.space else None)

        variables: list[str] = []
        self.sizes: dict[str, int] = {}
        self.attributes: dict[str, Any] = {}
        if "attractors" in compute:
            unwanted = {
                "extinction_time",
                "" if job.space else "final_profile",
                "" if system.observables or system.counters else "observable_mean",
            }
            variables += [name for name in ensemble.VARIABLES if name not in unwanted]
            self.sizes["attractor"] = job.attractor_slots
        if "trajectories" in compute:
            variables += "trajectory", "trajectory_status", "solver_steps"
        if variables and (
            job.extinction_threshold or (self._problem.coordinates.finite_time_extinction and not job.space)
        ):
            variables.append("extinction_time")
        if self._finder and "equilibria" in compute:
            variables += self._finder.variables
            self.sizes |= {"equilibrium": self._finder.slots, "eigenvalue": self._finder.eigenvalues}
            self.attributes["equilibrium_method"] = self._finder.method
        self.simulation = simulation.Simulation(job, job.risk, self._problem.scale, job.times) if job.risk else None
        if self.simulation:
            variables += self.simulation.variables
            self.sizes["path"] = self.simulation.risk.paths
        self.variables = tuple(dict.fromkeys(variables))

    def compile(self) -> None:
        """Load or build the machine code. That of a later method waits until some cell needs it."""
        compute, kernels = self.job.compute, list[libraries.Kernel]()
        formulas: list[Callable[[], object]] = []
        if "attractors" in compute:
            kernels += ensemble.kernels(self._problem)
            formulas.append(lambda: ensemble.compile_formulas(self._problem))
        if self._finder:
            kernels += [*self._finder.kernels, *(bifurcations.KERNELS if "bifurcations" in compute else ())]
            formulas.append(self._finder.library)
        if "trajectories" in compute:
            kernels.append(sample_trajectories)
        if compute & {"attractors", "trajectories"}:
            kernels += self._methods[0].kernels
            formulas.append(self._methods[0].compile)
        if paths := self.simulation:
            kernels += simulation.KERNELS
            formulas.append(lambda: paths.formulas.library())
        libraries.prepare(kernels, formulas, lambda text: setattr(self, "activity", text))

    def solve(self, region: Sequence[slice], stop: np.ndarray | None = None) -> Arrays:
        """The `variables` for a slice of each axis. Raises InterruptedError once another thread sets stop[0]."""
        job = self.job
        results = self.solve_points(
            job.cell_parameters(region), job.cell_starts(region), numbers=job.cell_numbers(region), stop=stop
        )
        shape = tuple(len(axis.values[part]) for axis, part in zip(job.axes, region, strict=True))
        return {name: results[name].reshape(shape + results[name].shape[1:]) for name in self.variables}

    def solve_points(
        self,
        parameters: ArrayLike,
        starts: ArrayLike,
        guesses: ArrayLike | None = None,
        *,
        only_near_guesses: bool = False,
        compute: Collection[str] | None = None,
        numbers: ArrayLike = 0,
        traced: Sequence[int] = (),
        stop: np.ndarray | None = None,
    ) -> Arrays:
        """The `variables` and some more, with a row for each cell, whether or not it lies on the job's grid.

        `parameters` is (cell, parameter). `starts` is (cell, member, species), or (member, species) for all cells.
        `guesses`, as (cell, any, species) or NaN, are further starts for a search for equilibria. With
        `only_near_guesses`, that search keeps to the faces that it can walk to from them. `compute` takes the place of
        the job's products. The cells' `numbers` choose the draws of their random paths. With members to be `traced`,
        the results also have their `trace` and those of the probes, and the `traced_equilibria` that those refer to.

        A cell for which the job's `Problem` does not hold, such as one outside its ranges, gets a problem of its own,
        which takes much longer. Raises InputError if such a cell has no meaning, and InterruptedError once another
        thread sets stop[0].
        """
        system, parameters = self._problem.system, np.ascontiguousarray(parameters, float)
        if parameters.ndim != 2 or parameters.shape[1] != system.parameter_count or not len(parameters):
            raise ValueError(f"parameters must have the shape (cells, {system.parameter_count}), with some cell")
        products = self.job.compute if compute is None else frozenset(compute)
        count, guesses = len(parameters), np.empty((0, system.size)) if guesses is None else guesses
        request = _Request(
            parameters=parameters,
            starts=_states_by_cell("starts", starts, count, system.size),
            guesses=_states_by_cell("guesses", guesses, count, system.size),
            numbers=np.broadcast_to(numbers, count),
            only_near_guesses=only_near_guesses,
            compute=products,
            traced=traced,
            stop=np.zeros(1, np.int64) if stop is None else stop,
        )
        if not request.starts.size:
            raise ValueError("starts must have some member")
        holds = self._problem.holds(request.parameters, request.starts)
        return self._solve_held(request) if holds.all() else self._solve_mixed(request, holds)

    def bifurcations(self, stop: np.ndarray | None = None, branches: list[Branch] | None = None) -> Arrays:
        """The points and curves of the whole grid."""
        names = list(self.job.parameters)
        axes = [(names.index(axis.name), axis.values, axis.scale) for axis in self.job.axes]
        values = np.array(list(self.job.parameters.values()))
        job, stop = self.job, np.zeros(1, np.int64) if stop is None else stop

        def attractors(parameters: np.ndarray, leads: np.ndarray | None = None, solver: Solver | None = None) -> Arrays:
            return (solver or self).solve_points(
                parameters,
                job.starts_at(parameters, slice(_SCOUTING)),
                leads,
                only_near_guesses=leads is not None,
                compute={"attractors"},
                stop=stop,
            )

        def cycles(parameters: np.ndarray, leads: np.ndarray | None) -> Arrays:
            brief = job.changed(
                max_steps=min(job.max_steps, _SCOUTING_STEPS), compute=frozenset({"attractors"}), risk=None
            )
            return attractors(parameters, leads, Solver(brief, self._shortcuts))

        started = bool(np.isfinite(np.delete(job.starts, list(job.tied_starts), axis=1)).all())
        searched = self._finder and self._finder.method == "search" and "attractors" in job.compute and not job.space
        members = bifurcations.Ensemble(
            planes=self._totals.graphs,
            resting=(lambda *where: _resting_states(job, attractors(*where))) if searched else None,
            method=self._methods[0] if self._problem.ordinary and not job.model.system.triggered else None,
            attractors=cycles if started else None,
        )
        return bifurcations.find_bifurcations(self._finder, values, axes, self._problem.scale, stop, members, branches)

    def cycle_branches(self) -> list[Branch]:
        """The cycles, stable or not, along a job's one axis. There are none with delays, space or triggered events."""
        branches: list[Branch] = []
        if self._problem.ordinary and not self._problem.system.triggered:
            self.bifurcations(branches=branches)
        return branches

    def most_cores(self, cells: int) -> int:
        """That one region of so many cells can keep busy."""
        paths = self.job.risk.paths * cells // simulation.LEAST_BATCH if self.job.risk else 0
        return max(ensemble.batch_sizes(self.job.members)["following_batches"] * cells // WIDTH, paths, 1)

    def profile(self) -> dict[str, float]:
        """The search's steps so far, by purpose; and its rounds, in each of which every lane steps, busy or not."""
        workspaces = [own for (purpose, *_), spare in self._spare.items() for own in spare if purpose == "search"]
        return dict(zip(PROFILE, np.sum([own.monitor.profile for own in workspaces], axis=0), strict=True))

    def _solve_mixed(self, request: _Request, holds: np.ndarray) -> Arrays:
        """A cell's own problem is made for it alone, so that its results do not depend on its company."""
        parts = [(np.flatnonzero(holds), self._solve_held(request.part(holds)))] if holds.any() else []
        for cell in np.flatnonzero(~holds)[:, None]:
            own = request.part(cell)
            job = self.job.at_cell(own.parameters[0], own.starts[0])
            solver = Solver(
                job.changed(equilibrium_slots=self._finder.slots if self._finder else None), self._shortcuts
            )
            solver.cores, solver.variables = self.cores, self.variables
            parts.append((cell, solver._solve_held(own)))
        order = np.argsort(np.concatenate([cells for cells, _ in parts]))
        return {name: np.concatenate([results[name] for _, results in parts])[order] for name in parts[0][1]}

    def _solve_held(self, request: _Request) -> Arrays:
        """For cells in all of which the problem holds."""
        parameters, starts, compute, stop = request.parameters, request.starts, request.compute, request.stop
        searched = compute - {"trajectories", "risk"} or self._profiles
        found = self._equilibria(request) if self._finder and searched else {}
        results = dict(found)
        if compute & {"attractors", "trajectories"}:
            if self._profiles:
                starts = self._profiles.starts(parameters, starts, found)
            cells = self._problem.cells(parameters, np.ascontiguousarray(distinct_starts(starts)))
            steps = np.zeros(len(parameters), np.int64)
            if "trajectories" in compute:
                results |= self._trajectories(cells, stop)
                steps += results["solver_steps"]
            if "attractors" in compute:  # whose times of death replace those of the trajectories
                results |= self._attractors(cells, found, request.traced, stop)
                steps += results["solver_steps"]
            results["solver_steps"] = steps
            if found and not self._profiles and {"attractors", "equilibria"} <= compute:
                self._list_resting_states(request, results)
        if self.simulation and "risk" in compute:
            results |= self.simulation.solve(parameters, starts, request.numbers, stop, self.cores)
        if stop[0]:
            raise InterruptedError
        return {name: values for name, values in results.items() if len(values)}  # those not wanted have no rows

    def _equilibria(self, request: _Request) -> Arrays:
        assert self._finder
        parameters, guesses = request.parameters, request.guesses
        planes = self._totals.planes(parameters, request.starts) if self._totals.count else None
        if request.only_near_guesses:
            leads = guesses[..., self._finder.counters.others]
            return self._finder.find(parameters, self._problem.scale, request.stop, planes, leads=leads)
        return self._finder.find(parameters, self._problem.scale, request.stop, planes, hints=guesses)

    def _list_resting_states(self, request: _Request, results: Arrays) -> None:
        """Search again, from its resting states too, each cell in which a member rests at no listed equilibrium."""
        assert self._finder
        (cells,) = np.nonzero(results["equilibrium_search"] != COMPLETE)
        if not len(cells):
            return
        resting, others = _resting_states(self.job, results)[cells], self._finder.counters.others
        states, listed = resting[:, :, None][..., others], results["equilibria"][cells, None][..., others]
        widths = np.abs(states) + np.where(self._problem.system.signed, self._problem.scale, 0)[others]
        known = (np.abs(states - listed) <= _LISTED * widths).all(axis=3).any(axis=2)
        missing = (~known & ~np.isnan(states[:, :, 0, 0])).any(axis=1)
        if missing.any():
            cells = cells[missing]
            guesses = np.concatenate([request.guesses[cells], resting[missing]], axis=1)
            for name, values in self._equilibria(replace(request.part(cells), guesses=guesses)).items():
                results[name][cells] = values

    def _attractors(self, cells: Cells, found: Arrays, traced: Sequence[int], stop: np.ndarray) -> Arrays:
        job, problem, members = self.job, self._problem, cells.starts.shape[1]
        results = ensemble.blank_results(job, problem, cells, "extinction_time" in self.variables)
        equilibria = describe_equilibria(problem, cells.parameters, found, self._shortcuts)
        slots, threads = equilibria["stability"].shape[1], min(self.cores, self.most_cores(len(cells.parameters)))
        traces = ensemble.blank_traces(cells, traced, slots)
        batches = 1 + ensemble.batch_sizes(members)["following_batches"]
        make = partial(make_workspace, job, slots=slots, batches=batches, shortcuts=self._shortcuts)
        for method, own in self._attempts(cells, results["regime"], stop):
            with ExitStack() as stack:
                lend = partial(self._borrowed, "search", method, make, batches)
                workspaces = [stack.enter_context(lend()) for _ in range(threads)]
                ensemble.search(job, method, workspaces, own, equilibria, results | traces, stop)
        if traced:
            results |= {"trace": traces["trace"], "traced_equilibria": equilibria["equilibria"]}
        for j, observable in enumerate(problem.system.observables):
            if TIME in walk([observable]) and TIME not in walk(problem.system.motion):  # its period is not known
                results["observable_mean"][..., j] = np.nan
            elif any(node.op == "lookup" for node in walk([observable])):
                alone = replace(problem.system, rates=(observable,), events=())
                known = find_forcing(alone, cells.parameters, problem.scale).repeats_with(cells.forcing)
                results["observable_mean"][~known, :, j] = np.nan
        return results | {"final_profile": self._by_species(results["final_profile"])}

    def _trajectories(self, cells: Cells, stop: np.ndarray) -> Arrays:
        job, n = self.job, self._problem.system.size
        count, members = len(cells.parameters), cells.starts.shape[1]
        assert job.times is not None
        status = np.full((count, members), RETRY, np.int8)
        samples = np.empty((count, members, len(job.times), cells.starts.shape[-1]))
        died, steps = np.empty((count, members, n)), np.zeros(count, np.int64)
        for method, own in self._attempts(cells, status, stop):
            with self._borrowed("samples", method, lambda method: method.integrator(_LARGEST_SAMPLE)) as integrator:
                task = Sampling(
                    integrator=integrator,
                    times=np.ascontiguousarray(job.times, float),
                    tolerance=job.tolerance,
                    max_steps=job.max_steps,
                    stop=stop,
                    constants=method.constants(own),
                    starts=own.starts,
                    status=status,
                    samples=samples,
                    died=died,
                    steps=steps,
                    cell=np.zeros(WIDTH, np.int64),
                    member=np.zeros(WIDTH, np.int64),
                    sample=np.zeros(WIDTH, np.int64),
                    stiff_looks=np.zeros(WIDTH, np.int64),
                    next_time=aligned(WIDTH),
                    next_review=aligned(WIDTH),
                )
                libraries.launch(sample_trajectories, task)
        return {
            "trajectory": self._by_species(samples),
            "trajectory_status": np.minimum(-status, _LAST_STATUS),
            "extinction_time": died,
            "solver_steps": steps,
        }

    def _attempts(self, cells: Cells, codes: np.ndarray, stop: np.ndarray) -> Iterator[tuple[Method, Cells]]:
        """Each method in turn, for as long as the codes say that work is left for it."""
        for method in self._methods:
            if (codes == RETRY).any() and not stop[0]:
                yield method, cells
        if self._problem.deeper and (codes == DEEPER).any():
            codes[codes == DEEPER] = RETRY
            cells = self._problem.deeper.primed(cells)
            for method in self._deep_methods:
                if (codes == RETRY).any() and not stop[0]:
                    yield method, cells

    def _by_species(self, rows: np.ndarray) -> np.ndarray:
        """A last dimension of rows becomes species, and then position if there is space."""
        if not self.job.space:
            return rows
        return rows.reshape(*rows.shape[:-1], self._problem.places, self._problem.system.size).swapaxes(-1, -2)

    @contextmanager
    def _borrowed(self, purpose: str, method: Method, make: Callable[[Method], Any], size: int = 0) -> Iterator[Any]:
        """Working memory for one thread, kept for the next region."""
        spare = self._spare.setdefault((purpose, method, size), [])
        with self._lock:
            memory = spare.pop() if spare else None
        memory = memory or make(method)
        yield memory
        spare.append(memory)


def _states_by_cell(name: str, states: ArrayLike, cells: int, species: int) -> np.ndarray:
    """(cell, any, species), from that or from (any, species)."""
    states = np.asarray(states, float)
    if states.ndim not in (2, 3) or states.shape[-1] != species or states.shape[:-2] not in ((), (1,), (cells,)):
        raise ValueError(f"{name} must have the shape ({cells}, any, {species}) or (any, {species})")
    return np.broadcast_to(states, (cells, *states.shape[-2:]))


def _resting_states(job: Job, results: Arrays) -> np.ndarray:
    """(cell, attractor, species), with absent species at exactly 0, and NaN for attractors of other kinds."""
    present = (results["attractor_persists"] != 0) | np.array(job.model.system.signed)
    rests = results["attractor_kind"] == AttractorKind.EQUILIBRIUM
    return np.where(rests[..., None], np.where(present, results["attractor_mean"], 0), np.nan)
