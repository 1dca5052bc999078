"""Having a suggested point or cycle verified by `cycles`, and reading the result.

Newton's method runs in lanes of its own while the members wait, so a member must earn each proposal with its steps.
"""

import math

from sweep.kernels.attractors.attractor import CYCLE, EQUILIBRIUM, NEUTRAL_CYCLE, OBSERVED, VERIFIED, Attractor
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.detectors.cycle import CycleDetector
from sweep.kernels.attractors.measurement import describe_averages, describe_observables_at_rest
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import (
    LEAST_MOTION,
    Trajectory,
    current_time,
    has_died,
    note,
    read_state,
    steps_taken,
)
from sweep.kernels.cycles.orbit import ATTRACTING, INVADED, REPELLING, SHRUNK, UNDECIDED, Orbit, Verification
from sweep.kernels.steppers.batch import conditions_at, is_lost, log_density, value_of
from sweep.kernels.tolerances import RESTING_STEPS, TURN_ERROR
from sweep.native.dialect import compiled, scratch, store
from sweep.native.memory import Floats, Function, Struct

# A step of Newton's method takes all the lanes, and costs as much as this many steps of a member.
_COST_OF_STEP = 8
# Between two proposals a member also takes at least this share of its steps so far.
_LEAST_WAIT = 0.35
# One evaluation of the return map may take this many times the member's own steps, and the second number more.
_STEP_LIMIT_FACTOR, _STEP_LIMIT_EXTRA = 8, 384
# A creeping cycle of less than this amplitude is first tried as being on its way to an equilibrium.
_SMALL_CREEPING_CYCLE = 3e-3
# An undecided orbit whose multiplier is this near to 1 is one of a family.
_FAMILY_MULTIPLIER = 3e-3
# The member was already on an orbit if Newton's method moved less than this beyond the steps' own error.
_NO_CORRECTION = 3e-6

_SLOW = rule("proposal", "It moved by only {0:.2g} in a window, so Newton's method looks for a point.")
_ATTRACTING_CYCLE = rule(
    "Newton", "Verified a cycle of period {0:.6g}, with multiplier {1:.4g}, at a distance of {2:.2g} from the proposal."
)
_ATTRACTING_POINT = rule("Newton", "Verified a point, at a distance of {0:.2g} from the proposal.")
_UNDECIDED = rule("Newton", "The orbit closes {1:.2g} away. Its multiplier is {0:.8g}, and it is neutral in some way.")
_REPELLING = rule("Newton", "Disturbances there grow {0:.4g} times in a time of {1:.4g}, so the proposal is dropped.")
_INVADED = rule("Newton", "A species that the proposed orbit lacks can invade it.")
_SHRUNK = rule("Newton", "The proposed cycle shrinks to an amplitude of {0:.2g}.")
_UNSOLVED = rule("Newton", "No orbit was found there.")


class Newton(Struct):
    """All the lanes share this."""

    verify: Function  # This is `cycles.floquet.verify_orbit`.
    task: Verification


class Proposals(Struct):
    """What has come of one member's proposals."""

    next_due: float = 0.0  # This is a step count. It is 0 until there has been a proposal.
    refuted: bool = False  # The last one proved to be no attractor.
    steps: float = 0.0  # Newton's method has taken so many for them.


@compiled
def can_verify(trajectory: Trajectory) -> bool:
    return trajectory.settings.ordinary and trajectory.cell.commensurate


@compiled
def verify_point(newton: Newton, proposals: Proposals, trajectory: Trajectory) -> None:
    orbit, start = newton.task.orbit, scratch(len(trajectory.window.unit))
    note(trajectory, _SLOW, trajectory.window.motion)
    read_state(trajectory, start)
    orbit.period = current_time(trajectory) - trajectory.window.start_time
    orbit.turns, orbit.row = 0, NONE
    orbit.gap = 0.0
    orbit.creeping = False
    _describe_proposal(orbit, trajectory, start, False)
    _solve(newton, proposals, trajectory)


@compiled
def verify_cycle(newton: Newton, proposals: Proposals, trajectory: Trajectory, suggested: CycleDetector) -> None:
    """A second attempt keeps any species that the first took to be absent, and that then invaded."""
    orbit, returns = newton.task.orbit, trajectory.returns
    for attempt in range(2):
        orbit.period, orbit.turns = suggested.period, suggested.lag
        orbit.row, orbit.level = returns.row, returns.level
        orbit.lingering = returns.lingering
        orbit.gap, orbit.creeping = suggested.gap, suggested.creeping
        orbit.smallest = _SMALL_CREEPING_CYCLE if suggested.creeping else LEAST_MOTION
        _describe_proposal(orbit, trajectory, suggested.point, attempt == 0)
        _solve(newton, proposals, trajectory)
        if not (orbit.verdict == INVADED and _removed_an_invader(orbit, trajectory)):
            return


@compiled
def verify_shrunken(newton: Newton, proposals: Proposals, trajectory: Trajectory) -> None:
    """Go on with a cycle that has shrunk to almost nothing: first as a smaller cycle, and then as a point."""
    orbit = newton.task.orbit
    if orbit.smallest < _SMALL_CREEPING_CYCLE:  # It has been tried as a smaller cycle already.
        orbit.turns, orbit.row = 0, NONE
    orbit.smallest = LEAST_MOTION
    _solve(newton, proposals, trajectory)


@compiled
def _removed_an_invader(orbit: Orbit, trajectory: Trajectory) -> bool:
    removed = False
    for i in range(len(orbit.point)):
        removed |= orbit.faded[i] > 0 and orbit.invasion[i] > 0 and not trajectory.window.negligible[i]
    return removed


@compiled
def _describe_proposal(orbit: Orbit, trajectory: Trajectory, start: Floats, may_remove_species: bool) -> None:
    batch, window, cell = trajectory.batch, trajectory.window, trajectory.cell
    own, lane = orbit.integrator.batch, trajectory.lane
    for j in range(len(cell.constants)):
        store(own.constants[j], batch.constants[j, lane])
    for k in range(len(batch.totals)):
        store(own.totals[k], batch.totals[k, lane])
    for i in range(len(orbit.point)):
        species = batch.species[i]
        dead = is_lost(species, start[i]) and has_died(trajectory, i)
        orbit.point[i] = orbit.level if i == orbit.row else start[i]
        orbit.unit[i] = window.unit[i]
        orbit.faded[i] = window.negligible[i] > 0 and not (dead or species.counter)
        removable = may_remove_species and not batch.threshold
        orbit.peak[i] = log_density(species, window.peak[i]) if removable else -math.inf
    orbit.holding = conditions_at(batch, lane, start)
    orbit.began = cell.settled
    if cell.forcing_period > 0:
        orbit.began = math.ceil(cell.settled / cell.forcing_period) * cell.forcing_period
    orbit.most_steps = RESTING_STEPS
    if orbit.turns:
        orbit.most_steps = _STEP_LIMIT_FACTOR * steps_taken(trajectory) + _STEP_LIMIT_EXTRA


@compiled
def _solve(newton: Newton, proposals: Proposals, trajectory: Trajectory) -> None:
    orbit, steps = newton.task.orbit, steps_taken(trajectory)
    orbit.steps = 0.0
    newton.verify(newton.task)
    proposals.steps += orbit.steps
    proposals.next_due = steps + max(_COST_OF_STEP * orbit.steps, _LEAST_WAIT * steps)
    proposals.refuted = orbit.verdict in (REPELLING, INVADED)
    if orbit.verdict == ATTRACTING and _is_point(orbit):
        note(trajectory, _ATTRACTING_POINT, orbit.moved)
    elif orbit.verdict == ATTRACTING:
        note(trajectory, _ATTRACTING_CYCLE, orbit.period, orbit.multiplier, orbit.moved)
    elif orbit.verdict == UNDECIDED:
        note(trajectory, _UNDECIDED, orbit.multiplier, orbit.moved)
    elif orbit.verdict == REPELLING:
        note(trajectory, _REPELLING, orbit.multiplier, orbit.period)
    elif orbit.verdict == SHRUNK:
        note(trajectory, _SHRUNK, orbit.swing)
    else:
        note(trajectory, _INVADED if orbit.verdict == INVADED else _UNSOLVED)


@compiled
def _is_point(orbit: Orbit) -> bool:
    return orbit.turns == 0 or orbit.swing < LEAST_MOTION


@compiled
def _is_neutral(orbit: Orbit) -> bool:
    return orbit.multiplier > 1 - _FAMILY_MULTIPLIER


@compiled
def is_attractor(orbit: Orbit, trajectory: Trajectory) -> bool:
    """Where the orbit's spectrum decides nothing, only the member's own motion counts."""
    if orbit.verdict != UNDECIDED:
        return orbit.verdict == ATTRACTING
    on_it = orbit.moved < TURN_ERROR * trajectory.settings.tolerance + _NO_CORRECTION
    staying = on_it and (orbit.turns > 0 or trajectory.window.stationary_windows > 0)
    return staying or (orbit.creeping and not _is_neutral(orbit))


@compiled
def describe_orbit(orbit: Orbit, trajectory: Trajectory, found: Attractor) -> None:
    verified = orbit.verdict == ATTRACTING
    found.period, found.lag = orbit.period, orbit.turns
    found.row, found.level = orbit.row, orbit.level
    found.amplitude = orbit.swing
    for i in range(len(orbit.point)):
        found.point[i] = orbit.point[i]
        found.persists[i] = not orbit.faded[i]
    describe_averages(trajectory.batch, orbit.averages, 0, found)
    exponent = orbit.exponent
    for i in range(len(orbit.point)):
        found.invasion[i] = math.nan if found.persists[i] else orbit.invasion[i]
        if orbit.faded[i] or found.invasion[i] < 0:
            exponent = max(exponent, found.invasion[i])
    found.family = not verified and _is_neutral(orbit)
    found.kind = NEUTRAL_CYCLE if found.family else CYCLE
    found.evidence = VERIFIED if verified else OBSERVED
    found.return_rate = -exponent if verified else 0.0
    found.lyapunov = 0.0 if orbit.row != NONE else -found.return_rate
    if _is_point(orbit):
        found.kind, found.period = EQUILIBRIUM, math.nan
        for i in range(len(orbit.point)):
            if orbit.turns == 0:
                found.mean[i] = value_of(trajectory.batch.species[i], orbit.point[i]) * found.persists[i]
            found.low[i] = found.high[i] = found.mean[i]
        if orbit.turns == 0:
            describe_observables_at_rest(trajectory, found)
