"""Launching the search for attractors from Python."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from sweep.job.job import Job
from sweep.kernels import Arrays
from sweep.kernels.attractors import trace
from sweep.kernels.attractors.cell import NONE, CellTables
from sweep.kernels.attractors.listed import suits_traps
from sweep.kernels.attractors.loop import Search, search_attractors
from sweep.kernels.attractors.member_batches import FOLLOW, GATHER, LEAD, Schedule, Work
from sweep.kernels.attractors.output import Output, StoreVariables
from sweep.kernels.attractors.shortcuts.trap_proofs import jacobian_bounds, prove_traps
from sweep.kernels.attractors.verification import Newton
from sweep.kernels.attractors.workspace import Workspace
from sweep.kernels.cycles.floquet import verify_orbit
from sweep.kernels.cycles.orbit import Verification
from sweep.kernels.steppers.advance import RETRY
from sweep.kernels.steppers.methods import Method, diagonal_formula
from sweep.native.libraries import Kernel, entry, launch
from sweep.native.memory import Function, layout
from sweep.structure.problem import Cells, Problem

VARIABLES = tuple(layout(StoreVariables))
# So many members are enough to find the large basins.
_LEADING_MEMBERS = 32
# A following batch needs so many members to be worth a copy of the leader's results.
_LEAST_FOLLOWING_MEMBERS = 16
# So many batches in a cell fill the lanes of 64 cores.
_MOST_FOLLOWING_BATCHES = 1024


def kernels(problem: Problem) -> list[Kernel]:
    return [search_attractors, *[verify_orbit] * problem.ordinary, *[prove_traps] * suits_traps(problem)]


def compile_formulas(problem: Problem) -> None:
    if problem.ordinary:
        diagonal_formula(problem.coordinates)
    if suits_traps(problem):
        jacobian_bounds(problem.system)


def batch_sizes(members: int) -> dict[str, int]:
    """How a cell's members are shared out. It depends on nothing else, and so neither do the results."""
    leading = min(members, _LEADING_MEMBERS)
    size = max(_LEAST_FOLLOWING_MEMBERS, -(-(members - leading) // _MOST_FOLLOWING_BATCHES))
    return {"leading_members": leading, "following_batches": -(-(members - leading) // size), "following_members": size}


def blank_results(job: Job, problem: Problem, cells: Cells, with_deaths: bool) -> Arrays:
    n, slots = problem.system.size, job.attractor_slots
    count, members = len(cells.parameters), cells.starts.shape[1]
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
        "extinction_time": np.zeros((count if with_deaths else 0, members, n)),
        "final_profile": np.zeros((count if problem.places > 1 else 0, members, n * problem.places)),
    }


def blank_traces(cells: Cells, traced: Sequence[int], slots: int) -> Arrays:
    """Room for the traces of these members, followed by those of the two probes beside each equilibrium."""
    if not len(traced):
        return {"trace": np.zeros((0, 0, 0, 0)), "trace_places": np.zeros(0, np.int64)}
    members = cells.starts.shape[1]
    numbers = [*traced, *range(members, members + 2 * slots)]
    places = np.full(members + 2 * slots, NONE, np.int64)
    places[numbers] = np.arange(len(numbers))
    entries = np.zeros((len(cells.parameters), len(numbers), trace.LENGTH, trace.COLUMNS))
    return {"trace": entries, "trace_places": places}


def search(
    job: Job,
    method: Method,
    workspaces: Sequence[Workspace],
    cells: Cells,
    listed: Arrays,
    results: Arrays,
    stop: np.ndarray,
) -> None:
    """Do the cells whose regime is RETRY, a thread to each workspace. Those that this method cannot do keep it."""
    verify = entry(verify_orbit) if method.problem.ordinary else Function()
    output = Output(**results)
    tables = CellTables(
        constants=method.constants(cells),
        starts=cells.starts,
        forcing_period=cells.forcing.period,
        commensurate=cells.forcing.commensurate.astype(np.int8),
        settled=cells.forcing.settled,
        **listed,
    )

    def run(own: Workspace, schedule: Schedule) -> None:
        task = Search(
            integrator=own.integrator,
            monitor=own.monitor,
            lanes=own.lanes,
            newton=Newton(verify=verify, task=Verification(orbit=own.orbit, stop=stop)),
            work=Work(schedule=schedule, cells=tables, probed=job.probe, traps=own.traps, output=output),
            stop=stop,
        )
        launch(search_attractors, task)

    count, sizes = len(cells.parameters), batch_sizes(cells.starts.shape[1])
    if not sizes["following_batches"]:
        run(workspaces[0], Schedule(purpose=LEAD, first_cell=0, end_cell=count, kept=[], **sizes))
        return
    threads, kept = len(workspaces), workspaces[0].kept
    cells_at_once = len(kept) // (1 + sizes["following_batches"])
    with ThreadPoolExecutor(threads, "sweep-members") as pool:
        for first in range(0, count, cells_at_once):
            end = min(first + cells_at_once, count)
            schedule = partial(Schedule, first_cell=first, end_cell=end, stride=threads, kept=kept, **sizes)
            for purpose in LEAD, FOLLOW, GATHER:
                if not stop[0]:
                    list(pool.map(run, workspaces, [schedule(purpose=purpose, taken=k) for k in range(threads)]))
