"""The Python side of the search: its memory, and its results."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from sweep.job.job import Job
from sweep.kernels import Arrays
from sweep.kernels import tolerances as tol
from sweep.kernels.attractors import records
from sweep.kernels.attractors.following import search_attractors
from sweep.kernels.attractors.listed import MOST_TRAPS, uses_traps
from sweep.kernels.attractors.traps import jacobian_bounds, prove_traps
from sweep.kernels.averages import blank_averages
from sweep.kernels.cycles.floquet import verify_orbit
from sweep.kernels.cycles.orbit import Orbit, Verification, blank_orbit
from sweep.kernels.steppers.advance import RETRY, Integrator
from sweep.kernels.steppers.methods import Method, diagonal_formula, observing_formulas
from sweep.native.cpu import WIDTH
from sweep.native.libraries import Kernel, entry, launch
from sweep.native.memory import Copies, Function, aligned, layout
from sweep.structure.problem import Cells, Problem

VARIABLES = tuple(name for name in layout(records.Results) if name != "attractor_state")
_PAST = 4  # earlier moments that a return holds, with delays
_SAMPLE = 16  # returns kept of an aperiodic attractor
_VISITS = 64  # the longest heteroclinic loop
_LEADERS, _LEAST_SHIFT = 32, 16  # members: enough to find the large basins, and to be worth copying a census for
_MOST_SHIFTS = 1024  # in a cell, which fill the lanes of 64 cores
_KEPT_ATTRACTORS = 1 << 14  # at once, at about a kilobyte each


@dataclass(frozen=True)
class Workspace:
    integrator: Integrator
    watch: records.Watch
    members: list[records.Member]
    orbit: Orbit
    room: int  # for censuses

    @cached_property
    def kept(self) -> Copies:
        one = self.members[0]
        return Copies(records.Census(totals=one.totals, catalogue=one.catalogue, survival=one.survival), self.room)


def kernels(problem: Problem) -> list[Kernel]:
    return [search_attractors, *[verify_orbit] * problem.ordinary, *[prove_traps] * uses_traps(problem)]


def compile_formulas(problem: Problem) -> None:
    if problem.ordinary:
        diagonal_formula(problem.coordinates)
    if uses_traps(problem):
        jacobian_bounds(problem.system)


def shifts(members: int) -> dict[str, int]:
    """How a cell's members are shared out. It depends on nothing else, and so neither do the results."""
    leaders = min(members, _LEADERS)
    size = max(_LEAST_SHIFT, -(-(members - leaders) // _MOST_SHIFTS))
    return {"leaders": leaders, "followers": -(-(members - leaders) // size), "shift_size": size}


def _tolerances(job: Job, method: Method) -> tuple[float, float]:
    loose = min(job.tolerance, tol.LOOSEST)
    return loose, min(loose, max(loose * method.tightening, tol.TIGHTEST))


def workspace(job: Job, method: Method, slots: int) -> Workspace:
    """`slots` is the length of the list of equilibria."""
    problem = method.problem
    n, observed = problem.system.size, problem.system.size + len(problem.coordinates.observables)
    rows = n * problem.places
    recalled = rows + n * _PAST * bool(problem.system.lags)
    capacity = min(2 * job.attractor_slots + 4, 127)  # more than the slots, so that the largest basins can be kept
    ring = 4096 if problem.places == 1 else 256

    def arrays(shape: int | tuple[int, int], names: str, dtype: type = float) -> dict[str, Any]:
        return {name: aligned(*shape) if isinstance(shape, tuple) else np.zeros(shape, dtype) for name in names.split()}

    def attractor() -> records.Attractor:
        by_species = arrays(n, "low log_low high invasion") | arrays(n, "persists", np.int64)
        points: dict[str, Any] = {"point": np.zeros(recalled), "sample": np.zeros((_SAMPLE, recalled))}
        return records.Attractor(**by_species, **points, mean=np.zeros(observed), funnel=records.Funnel())

    def member(lane: int) -> records.Member:
        by_species = arrays(n, "peak unit top decline") | arrays(n, "faded lost", np.int64)
        turns = arrays(ring, "times swings") | arrays(n, "turn_low turn_high")
        return records.Member(
            lane=lane,
            tally=np.zeros(rows),
            start=np.zeros(rows),
            window=records.Window(**arrays(rows, "first low high"), **by_species),
            returns=records.Returns(points=np.zeros((ring, recalled)), **turns),
            spiral=records.Funnel(),
            visits=records.Visits(slots=np.zeros(_VISITS, np.int64), stays=np.zeros(slots)),
            twin=records.Twin(**arrays(rows, "parked mark low high"), died=np.zeros(n)),
            block=records.Block(earlier=attractor(), reference=np.zeros(recalled)),
            own=attractor(),
            suspect=attractor(),
            candidate=attractor(),
            totals=np.zeros(problem.totals.count),
            survival=np.zeros(n),
            catalogue=Copies(attractor(), capacity),
        )

    ceiling = min(tol.DIVERGENCE * max(problem.scale.max(), 1.0), 1e130)
    integrator, diagonal = method.integrator(ceiling), Function()
    shooter = integrator  # not used unless the model is ordinary
    if problem.ordinary:
        shooter, diagonal = method.integrator(ceiling, restarts=False), diagonal_formula(problem.coordinates)
    watch = records.Watch(
        **arrays(WIDTH, "due_steps due_time"),
        **arrays((rows, WIDTH), "low high levels"),
        centres=aligned(MOST_TRAPS, n, WIDTH),
        forms=aligned(MOST_TRAPS, n, n, WIDTH),
        offsets=aligned(n, WIDTH),
        profile=np.zeros(len(records.PROFILE)),
        inside=np.zeros(MOST_TRAPS, np.int64),
        # Where cycles are verified, these averages are over chaos, and their error is that of the sample.
        averages=blank_averages(integrator.batch, diagonal, 3 if problem.ordinary else 5, shared=False),
    )
    orbit = blank_orbit(shooter, diagonal, problem.coordinates.smooth, *_tolerances(job, method))
    room = max(_KEPT_ATTRACTORS // capacity, 1 + shifts(job.members)["followers"])
    return Workspace(integrator, watch, [member(lane) for lane in range(WIDTH)], orbit, room)


def blank_results(job: Job, problem: Problem, cells: Cells, with_deaths: bool) -> Arrays:
    n, slots, count, members = problem.system.size, job.attractor_slots, len(cells.parameters), cells.starts.shape[1]
    by_slot = {
        "basin_fraction period lyapunov return_rate": (slots,),
        "invasion_rate attractor_min attractor_log10_min attractor_max attractor_mean attractor_state": (slots, n),
        "observable_mean": (slots, len(problem.coordinates.observables)),
    }
    results = {name: np.full((count, *shape), np.nan) for names, shape in by_slot.items() for name in names.split()}
    return results | {
        "regime": np.full(count, RETRY, np.int8),
        "persistence": np.zeros(count),
        "survival": np.zeros((count, n)),
        "outcome": np.zeros((count, members), np.int8),
        "solver_steps": np.zeros(count, np.int64),
        "attractor_kind": np.zeros((count, slots), np.int8),
        "attractor_evidence": np.zeros((count, slots), np.int8),
        "attractor_persists": np.zeros((count, slots, n), np.int8),
        "attractor_overflow": np.zeros(count, np.int8),
        "extinction_time": np.zeros((count * with_deaths, members, n)),
        "final_profile": np.zeros((count * (problem.places > 1), members, n * problem.places)),
    }


def search(
    job: Job, method: Method, crew: Sequence[Workspace], cells: Cells, listed: Arrays, results: Arrays, stop: np.ndarray
) -> None:
    """Do the cells whose regime is RETRY, a thread to each workspace. Those that this method cannot do keep it."""
    count, sizes = len(cells.parameters), shifts(cells.starts.shape[1])
    work = _launcher(job, method, cells, listed, results, stop)
    if not sizes["followers"]:
        work(crew[0], records.Rota(stage=records.LEAD, first_cell=0, end_cell=count, kept=[], **sizes))
        return
    wave, kept = crew[0].room // (1 + sizes["followers"]), crew[0].kept
    with ThreadPoolExecutor(len(crew), "sweep-shift") as pool:
        for first in range(0, count, wave):
            rota = partial(records.Rota, first_cell=first, end_cell=min(first + wave, count), kept=kept, **sizes)
            for stage in records.LEAD, records.FOLLOW, records.GATHER:
                if not stop[0]:
                    list(pool.map(work, crew, [rota(stage=stage, taken=k, stride=len(crew)) for k in range(len(crew))]))


def _launcher(
    job: Job, method: Method, cells: Cells, listed: Arrays, results: Arrays, stop: np.ndarray
) -> Callable[[Workspace, records.Rota], None]:
    problem, (tolerance, tight) = method.problem, _tolerances(job, method)
    task = partial(
        records.Search,
        verify=entry(verify_orbit) if problem.ordinary else Function(),
        observables=observing_formulas(problem.coordinates)["from_values"],
        tolerance=tolerance,
        tight=tight,
        t_max=job.t_max,
        max_steps=job.max_steps,
        probe=job.probe,
        ordinary=problem.ordinary,
        planar=problem.system.size == 2 and uses_traps(problem) and not problem.totals.count,
        triggered=problem.system.triggered,
        broken=problem.system.broken,
        ratios=problem.coordinates.ratios.present,
        thorough="lyapunov" in job.compute,
        stop=stop,
        cells=records.Cells(
            constants=method.constants(cells),
            starts=cells.starts,
            period=cells.forcing.period,
            commensurate=cells.forcing.commensurate.astype(np.int8),
            settled=cells.forcing.settled,
            **listed,
        ),
        results=records.Results(**results),
    )

    def work(own: Workspace, rota: records.Rota) -> None:
        memory: dict[str, Any] = {"integrator": own.integrator, "watch": own.watch, "members": own.members}
        launch(search_attractors, task(**memory, verification=Verification(orbit=own.orbit, stop=stop), rota=rota))

    return work
