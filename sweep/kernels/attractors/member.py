"""One member on its way to a verdict: its parts, and the actions that the loop takes on its detectors' findings.

An action that may decide the member returns an *outcome*: its attractor's number in the catalogue, a negative code
such as UNRESOLVED, or GOING if it must be followed further.
"""

from sweep.kernels.attractors.attractor import CYCLE, Attractor
from sweep.kernels.attractors.catalogue import UNLISTED, Catalogue, Funnel, enter, look_up, number_of_listed
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.counters import CounterReading
from sweep.kernels.attractors.detectors.aperiodic import AperiodicDetector
from sweep.kernels.attractors.detectors.cycle import CycleDetector, has_just_closed
from sweep.kernels.attractors.detectors.equilibrium import EquilibriumDetector, forget_approach
from sweep.kernels.attractors.detectors.heteroclinic import HeteroclinicDetector, forget_visits
from sweep.kernels.attractors.detectors.perturbation import (
    CONFIRMED,
    PerturbationTest,
    begin_perturbation_test,
    describe_suspect,
    judge_perturbation,
)
from sweep.kernels.attractors.displacements import displace
from sweep.kernels.attractors.level_sets import COMPARE
from sweep.kernels.attractors.lyapunov import TrajectoryPair, forget_pair
from sweep.kernels.attractors.measurement import describe_listed
from sweep.kernels.attractors.objections import BELOW_THRESHOLD, RATIO_CHANGING, UNDERFLOWED, find_objection
from sweep.kernels.attractors.sections import begin_turn, inherited_section
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import Trajectory, coordinate, note, steps_taken
from sweep.kernels.attractors.verification import Proposals, can_verify, describe_orbit, is_attractor
from sweep.kernels.attractors.windows import forget_peaks, open_first_window
from sweep.kernels.averages import begin_averages
from sweep.kernels.cycles.orbit import Orbit
from sweep.kernels.steppers.advance import GOING, UNRESOLVED
from sweep.kernels.steppers.batch import begin, is_lost, kill
from sweep.kernels.steppers.history import begin_history
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Struct

# A member is in one of these phases. docs/architecture.md has their diagram.
FOLLOWING, TIMING_CYCLE, TESTING_APERIODICITY, AWAITING_COUNTERS = range(4)

# A member that has been stationary for this many windows may make a proposal that it has not earned.
_WINDOWS_FOR_FREE_PROPOSAL = 2

_NOT_THERE_YET = rule("basin", "That attractor is catalogued. The distance is above {0:.2g}, so it is followed on.")
_NEAR_ORBIT = rule("approach", "That distance is below {0:.2g}, so it is taken to be in the basin of that orbit.")
_CREPT = rule("creep", "Its returns drifted slowly along a line, and implicit steps along that drift end there.")
_FAMILY = rule("perturbation test", "It settled where the kick had put it, so this is one of a family.")


class Member(Struct):
    trajectory: Trajectory
    phase: int = FOLLOWING
    is_probe: bool = False
    catalogue: Catalogue  # The other members of its batch share this.
    candidate: Attractor  # This describes what it has found last.

    equilibrium: EquilibriumDetector
    cycle: CycleDetector
    aperiodic: AperiodicDetector
    heteroclinic: HeteroclinicDetector
    perturbation: PerturbationTest

    proposals: Proposals
    pair: TrajectoryPair
    spiral: Funnel
    counters: CounterReading
    stiff_reviews: int = 0  # So many reviews in a row have found its steps stiff.


@compiled
def is_decided(outcome: int) -> bool:
    """Whether the member has reached an attractor."""
    return outcome >= 0 or outcome in (UNLISTED, COMPARE)


@compiled
def attractor_of(member: Member, outcome: int) -> Attractor:
    """The one that a decided member has reached."""
    return member.catalogue.attractors[outcome] if outcome >= 0 else member.candidate


@compiled
def begin_member(member: Member, start: Floats) -> None:
    """Put a start in the member's lane, and make every part forget the member before."""
    trajectory = member.trajectory
    batch, returns = trajectory.batch, trajectory.returns
    begin(batch, trajectory.lane, start, trajectory.settings.tolerance)
    trajectory.uneven = batch.uneven
    for row in range(len(batch.species), len(start)):
        trajectory.uneven |= start[row] != start[row - len(batch.species)]
    forget_peaks(trajectory)
    begin_turn(returns)
    returns.total = 0
    returns.next_period = 1.0
    returns.last_steps = 0.0

    member.phase = FOLLOWING
    member.proposals.next_due = member.proposals.steps = 0.0
    member.proposals.refuted = False
    member.cycle.return_interval = 0.0
    member.perturbation.running = False
    forget_visits(member.heteroclinic)
    forget_pair(member.pair)
    _restart_windows(member)
    row, level = inherited_section(member.catalogue)
    set_section(member, row, level)


@compiled
def _restart_windows(member: Member) -> None:
    open_first_window(member.trajectory)
    forget_approach(member.equilibrium)
    member.stiff_reviews = 0


@compiled
def set_section(member: Member, row: int, level: float) -> None:
    """Choose the Poincare section, and forget the returns so far."""
    returns = member.trajectory.returns
    returns.row, returns.level = row, level
    returns.count = 0
    member.cycle.closures = 0
    member.aperiodic.long_lag = 0
    member.spiral.centre = NONE


@compiled
def forget_returns(member: Member) -> None:
    set_section(member, member.trajectory.returns.row, member.trajectory.returns.level)


@compiled
def begin_measuring(trajectory: Trajectory, sampling: bool) -> None:
    """Start the lane's averages afresh. Those of the growth rates are taken too if some species has died."""
    begin_averages(trajectory.averages, trajectory.lane, sampling)
    if trajectory.settings.ordinary:
        for i in range(len(trajectory.batch.species)):
            species = trajectory.batch.species[i]
            if species.logarithmic and is_lost(species, coordinate(trajectory, i)):
                trajectory.averages.growth_lanes |= 1 << trajectory.lane


@compiled
def may_propose(member: Member) -> bool:
    """A member must earn what its last proposal cost, unless it has just closed or come to rest by itself."""
    trajectory = member.trajectory
    if member.perturbation.running or not can_verify(trajectory):
        return False
    if steps_taken(trajectory) >= member.proposals.next_due or has_just_closed(member.cycle):
        return True
    turning = trajectory.returns.last_steps >= trajectory.window.start_steps
    return trajectory.window.stationary_windows == _WINDOWS_FOR_FREE_PROPOSAL and not turning


@compiled
def admit_candidate(member: Member, reached: bool) -> int:
    """Put the candidate in the catalogue. If the member has `reached` it, that must agree with the member's past."""
    trajectory, found = member.trajectory, member.candidate
    objection, species = find_objection(trajectory, found, reached)
    if objection == BELOW_THRESHOLD:
        if reached:  # The species started at zero and never rose to the threshold, so it has been extinct all along.
            kill(trajectory.batch, trajectory.lane, species, 0.0)
        member.proposals.next_due = 0.0
        return GOING
    if objection == UNDERFLOWED:
        return UNRESOLVED
    if objection == RATIO_CHANGING:
        return GOING
    found.on_other_level_set = trajectory.on_other_level_set
    return COMPARE if found.on_other_level_set else enter(member.catalogue, found, trajectory, member.is_probe)


@compiled
def is_candidate_known(member: Member) -> bool:
    member.candidate.on_other_level_set = member.trajectory.on_other_level_set
    return look_up(member.catalogue, member.candidate, member.trajectory) != NONE


@compiled
def admit_equilibrium(member: Member, slot: int) -> int:
    """Put one of the cell's listed equilibria in the catalogue, unless it is there."""
    number = number_of_listed(member.catalogue, slot)
    if number != NONE:
        return number
    describe_listed(member.trajectory, slot, member.candidate)
    return admit_candidate(member, False)


@compiled
def admit_orbit(member: Member, orbit: Orbit, near_enough: float) -> int:
    """An attractor from Newton's method is catalogued, even if it is not yet shown that the member goes there.

    The member has reached it if it crept there, or if Newton's method moved the proposal by less than `near_enough`.
    """
    trajectory, near = member.trajectory, orbit.moved < near_enough
    reached = near or orbit.creeping
    if not is_attractor(orbit, trajectory) or (trajectory.on_other_level_set and not reached):
        return GOING
    describe_orbit(orbit, trajectory, member.candidate)
    note(trajectory, _NEAR_ORBIT if near else _CREPT if reached else _NOT_THERE_YET, near_enough)
    outcome = admit_candidate(member, reached)
    return outcome if reached else GOING


@compiled
def admit_suspect(member: Member, settled_beside: bool) -> int:
    """End the perturbation test in favour of what the member was kicked away from."""
    describe_suspect(member.perturbation, settled_beside, member.candidate)
    if member.candidate.family:
        note(member.trajectory, _FAMILY)
    return admit_candidate(member, True)


@compiled
def continue_perturbation_test(member: Member, at_return: bool) -> int:
    confirmed = judge_perturbation(member.perturbation, member.trajectory, at_return) == CONFIRMED
    return admit_suspect(member, False) if confirmed else GOING


@compiled
def kick_from_candidate(member: Member) -> None:
    """Begin the perturbation test on a point or a cycle that the member has been seen to settle on."""
    size = begin_perturbation_test(member.perturbation, member.trajectory, member.candidate)
    kick(member, size, member.candidate.kind != CYCLE)


@compiled
def kick(member: Member, size: float, from_rest: bool) -> None:
    trajectory = member.trajectory
    batch, lane = trajectory.batch, trajectory.lane
    displace(trajectory, size)
    if from_rest and trajectory.cell.forcing_period == 0:
        # At rest the steps have grown so long that t has no digits left for short ones, so the clock is put back.
        batch.t[lane], batch.pace[lane] = trajectory.cell.settled, 0.0
        begin_history(batch.history, lane, batch.y)
    _restart_windows(member)
    forget_returns(member)
