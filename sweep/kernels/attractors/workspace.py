"""The memory in which one thread searches. It is made once for a job and a stepper, and serves any cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.job.job import Job
from sweep.kernels.attractors.attractor import Attractor, blank_attractor
from sweep.kernels.attractors.batch_results import blank_batch_results
from sweep.kernels.attractors.catalogue import Funnel, blank_catalogue
from sweep.kernels.attractors.cell import blank_cell
from sweep.kernels.attractors.counters import CounterReading
from sweep.kernels.attractors.detectors.aperiodic import blank_aperiodic_detector
from sweep.kernels.attractors.detectors.cycle import blank_cycle_detector
from sweep.kernels.attractors.detectors.equilibrium import EquilibriumDetector
from sweep.kernels.attractors.detectors.heteroclinic import blank_heteroclinic_detector
from sweep.kernels.attractors.detectors.perturbation import PerturbationTest
from sweep.kernels.attractors.level_sets import Comparison
from sweep.kernels.attractors.listed import suits_traps
from sweep.kernels.attractors.loop import PROFILE, Monitor
from sweep.kernels.attractors.lyapunov import blank_pair
from sweep.kernels.attractors.member import Member
from sweep.kernels.attractors.member_batches import MemberBatch
from sweep.kernels.attractors.shortcuts import Shortcuts
from sweep.kernels.attractors.shortcuts.traps import Traps, blank_traps
from sweep.kernels.attractors.trace import blank_trace
from sweep.kernels.attractors.trajectory import Settings, Trajectory, blank_returns, blank_window
from sweep.kernels.attractors.verification import Proposals
from sweep.kernels.averages import blank_averages
from sweep.kernels.cycles.orbit import Orbit, blank_orbit
from sweep.kernels.steppers.advance import Integrator
from sweep.kernels.steppers.batch import Batch
from sweep.kernels.steppers.methods import Method, diagonal_formula, observing_formulas
from sweep.kernels.tolerances import DIVERGENCE
from sweep.native.cpu import WIDTH
from sweep.native.memory import Copies, Function, aligned
from sweep.structure.problem import Problem

# With a looser tolerance than this, a stepper's own jitter could pass for a small cycle.
_LOOSEST_TOLERANCE = 1e-7
# Below this tolerance a step's error is mostly rounding.
_TIGHTEST_TOLERANCE = 1e-13
# With delays, a return holds this many earlier moments.
_MOMENTS_OF_PAST = 4
# A trajectory keeps this many returns, which limits the periods that can be found. In space each is large.
_RETURNS_KEPT, _RETURNS_KEPT_IN_SPACE = 4096, 256
# The results of following batches hold at most this many attractors at once, at about a kilobyte each.
_KEPT_ATTRACTORS = 1 << 14


@dataclass(frozen=True)
class Workspace:
    integrator: Integrator
    monitor: Monitor
    traps: Traps
    lanes: list[MemberBatch]
    orbit: Orbit
    room: int  # `kept` has room for the results of so many member batches.

    @cached_property
    def kept(self) -> Copies:
        return Copies(self.lanes[0].results, self.room)


def make_workspace(job: Job, method: Method, slots: int, batches: int, shortcuts: Shortcuts) -> Workspace:
    """`slots` is the length of the list of equilibria, and `batches` the number of member batches in a cell."""
    problem, settings = method.problem, _settings(job, method, shortcuts)
    rows = problem.system.size * problem.places
    ceiling = min(DIVERGENCE * max(problem.scale.max(), 1.0), 1e130)
    integrator = newtons_integrator = method.integrator(ceiling)
    diagonal = Function()
    if problem.ordinary:
        newtons_integrator = method.integrator(ceiling, restarts=False)
        diagonal = diagonal_formula(problem.coordinates)
    monitor = Monitor(
        low=aligned(rows, WIDTH),
        high=aligned(rows, WIDTH),
        levels=aligned(rows, WIDTH),
        due_steps=aligned(WIDTH),
        due_time=aligned(WIDTH),
        # Where cycles are verified, these averages are over chaos. Their error is then that of the sample, and few
        # nodes are enough.
        averages=blank_averages(integrator.batch, diagonal, 3 if problem.ordinary else 5, shared=False),
        profile=np.zeros(len(PROFILE)),
    )
    # The catalogue has more room than the store, so that the largest basins can be chosen.
    capacity = min(2 * job.attractor_slots + 4, 127)
    trajectories = [_trajectory(problem, settings, integrator.batch, monitor, lane, slots) for lane in range(WIDTH)]
    smooth = problem.coordinates.smooth
    return Workspace(
        integrator=integrator,
        monitor=monitor,
        traps=blank_traps(problem.system.size),
        lanes=[_member_batch(problem, trajectory, capacity) for trajectory in trajectories],
        orbit=blank_orbit(newtons_integrator, diagonal, smooth, settings.tolerance, settings.tight_tolerance),
        room=max(_KEPT_ATTRACTORS // capacity, batches),
    )


def _settings(job: Job, method: Method, shortcuts: Shortcuts) -> Settings:
    problem, system = method.problem, method.problem.system
    tolerance = min(job.tolerance, _LOOSEST_TOLERANCE)
    planar = system.size == 2 and suits_traps(problem) and not problem.totals.count
    return Settings(
        tolerance=tolerance,
        tight_tolerance=min(tolerance, max(tolerance * method.tightening, _TIGHTEST_TOLERANCE)),
        t_max=job.t_max,
        max_steps=job.max_steps,
        exact_exponent="lyapunov" in job.compute,
        observables=observing_formulas(problem.coordinates)["from_values"],
        ordinary=problem.ordinary,
        has_counters=bool(system.counters),
        has_triggers=system.triggered,
        has_ratios=problem.coordinates.ratios.present,
        funnels=shortcuts.funnels and planar,
        skipped_turns=shortcuts.skipped_turns and planar,
        # Where some event's effect has a jump, a drift does not show where it leads.
        creep=shortcuts.creep and not system.broken,
    )


def _trajectory(
    problem: Problem, settings: Settings, batch: Batch, monitor: Monitor, lane: int, slots: int
) -> Trajectory:
    n, rows = problem.system.size, len(batch.y)
    point_size = rows + (n * _MOMENTS_OF_PAST if problem.system.lags else 0)
    return Trajectory(
        settings=settings,
        cell=blank_cell(n, slots, problem.columns["longest"].stop),
        batch=batch,
        lane=lane,
        window=blank_window(n, rows),
        returns=blank_returns(n, point_size, _RETURNS_KEPT if problem.places == 1 else _RETURNS_KEPT_IN_SPACE),
        trace=blank_trace(),
        averages=monitor.averages,
        recent_low=monitor.low,
        recent_high=monitor.high,
    )


def _member_batch(problem: Problem, trajectory: Trajectory, capacity: int) -> MemberBatch:
    n, rows = problem.system.size, len(trajectory.batch.y)
    point_size = trajectory.returns.points.shape[1]

    def attractor() -> Attractor:
        return blank_attractor(n, len(problem.coordinates.observables), point_size)

    member = Member(
        trajectory=trajectory,
        catalogue=blank_catalogue(attractor(), capacity),
        candidate=attractor(),
        equilibrium=EquilibriumDetector(),
        cycle=blank_cycle_detector(rows, point_size),
        aperiodic=blank_aperiodic_detector(attractor()),
        heteroclinic=blank_heteroclinic_detector(n, len(trajectory.cell.equilibria.points)),
        perturbation=PerturbationTest(suspect=attractor()),
        proposals=Proposals(),
        pair=blank_pair(n, rows),
        spiral=Funnel(),
        counters=CounterReading(values=np.zeros(rows)),
    )
    results = blank_batch_results(member.catalogue, n, problem.totals.count)
    return MemberBatch(start=np.zeros(rows), member=member, comparison=Comparison(own=attractor()), results=results)
