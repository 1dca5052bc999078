"""A cycle followed along one axis, stable or not, with the bifurcations that it meets and the reason for each end."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations.cycle_equations import COMPLEX, Cycle, CycleEquations, measured
from sweep.kernels.bifurcations.orbit_continuation import Step, has_closed, steps_from
from sweep.kernels.bifurcations.parameter_plane import Array
from sweep.kernels.cycles.multiple_shooting import Solution, along_axis, correct, refitted

# A cycle of less than this amplitude has all but reached its Hopf point.
SMALLEST = 2e-3
# A period that has grown by this factor, while the parameters have all but stopped, is on its way to infinity.
LONGEST = 50.0
# A cycle of three or more species whose multiplier is above this many e-folds is far from any attractor.
REMOTE = np.log(1e4)
# A multiplier's logarithm that is smaller than this may be only error.
_NEUTRAL = 1e-8
# Multipliers come from before the last Newton step, so one that is this near to 1 is measured again.
_NEARLY_NEUTRAL = 1e-3
# The sum of the multipliers changes by at most this in a step while it is small, so no stable stretch is stepped over.
_SUDDEN_CHANGE = 1.2
# A connection is looked for once an e-fold of the period moves the cycle by less than this share of the axis.
_NEAR_CONNECTION = 5e-3
# A branch stands still once an e-fold of its period, or of a species' density, moves it by less than this share.
_STANDING = 1e-7
# A species is leaving the cycle if an e-fold of its density moves that by less than this share of the axis.
_NEAR_INVASION = 1e-4
# A stretch of stable cycles between two changes of stability is left out if it covers less than this share of the axis.
_NARROWEST_WINDOW = 1 / 128
# A cycle's two halves are the same if they differ by less than this share of its amplitude.
_SAME_HALVES = 1e-3
_MOST_NARROWINGS = 14


@dataclass(frozen=True)
class Special:
    """A bifurcation. Its solution's equations are those of its curve."""

    solution: Solution
    stable: bool = True  # The cycle that it changes or ends is an attractor.


@dataclass(frozen=True)
class Surroundings:
    """What a branch needs from beyond its own equations."""

    connections: Callable[[Cycle], list[Solution]]  # These lead from the saddles that a cycle visits.
    without: Callable[[Cycle, int], Solution | None]  # This is where one of a cycle's species is just able to invade.


@dataclass
class Traced:
    """One way along a branch, from its start."""

    cycles: list[Cycle]
    steps: list[Step] = field(default_factory=list)
    specials: list[Special] = field(default_factory=list)
    unexplained: list[Cycle] = field(default_factory=list)  # It ended, or changed its stability, here.
    closed: bool = False

    def holds(self, position: float, period: float, high: Array) -> bool:
        """Whether a cycle lies on a branch along the first axis, as far as its period and its peaks can tell."""
        face = self.cycles[0].solution.equations.face
        own = np.array([[one.period, *face.state(face.values(one.high))] for one in self.cycles])
        along = np.array([one.orbit.position[0] for one in self.cycles]) - position
        (steps,) = np.nonzero((along[:-1] * along[1:] <= 0) | (abs(along[1:]) < 1e-3) | (abs(along[:-1]) < 1e-3))
        a, b = own[steps], own[steps + 1]
        gaps = abs(np.array([period, *high]) - (a + b) / 2) - abs(a - b) - 1e-2 * abs(a)
        return bool((~(np.isfinite(gaps) & (gaps > 0)).any(1)).any())

    def ends_at(self, position: Array, period: float) -> bool:
        last = self.cycles[-1]
        return bool(abs(last.orbit.position - position).max() < 1e-3 and abs(last.period / period - 1) < 1e-2)


def follow_branch(first: Solution, box: Array, surroundings: Surroundings, past_instability: bool) -> Traced:
    """Along its tangent, until it leaves the box or ends; or until it loses its stability, unless it goes past that."""
    equations = first.equations
    assert isinstance(equations, CycleEquations)
    branch, axis = Traced([_measured_closely(first, equations)]), 1 - equations.which
    _extend(branch, equations, box, surroundings, past_instability)
    exponents = np.array([cycle.exponents[0] for cycle in branch.cycles])
    along = np.array([cycle.orbit.position[axis] for cycle in branch.cycles])
    (decisive,) = np.nonzero(np.minimum(abs(exponents[:-1]), abs(exponents[1:])) > _NEUTRAL)
    changes = decisive[exponents[decisive] * exponents[decisive + 1] < 0].tolist()
    for gained, lost in pairwise(list(changes)):
        if exponents[gained] > 0 and np.ptp(along[gained : lost + 2]) < _NARROWEST_WINDOW:
            changes = [k for k in changes if k not in (gained, lost)]
    for k in changes:
        _add_change_of_stability(branch, branch.steps[k], *branch.cycles[k : k + 2])
    return branch


def _extend(
    branch: Traced, equations: CycleEquations, box: Array, surroundings: Surroundings, past_instability: bool
) -> None:
    first, axis = branch.cycles[0].solution, 1 - equations.which
    approach = _Approach(surroundings, axis)
    for step in steps_from(first, _skips_multipliers):
        before, after = branch.cycles[-1], _measured_closely(step.after, equations)
        if has_met_parent(before, after):
            return
        branch.cycles.append(after)
        branch.steps.append(step)
        branch.closed = has_closed([one.summary for one in branch.cycles])
        outside = not box[0, axis] - 1e-9 < after.orbit.position[axis] < box[1, axis] + 1e-9
        if branch.closed or outside or has_shrunk(after.solution):
            return
        if before.exponents[0] < -_NEUTRAL < _NEUTRAL < after.exponents[0] and not past_instability:
            return
        if ends := approach.ends(before, after):
            branch.specials += ends
            return
        if after.exponents[0] > REMOTE and after.moving_species > 2:
            return
        lengthened = after.period / branch.cycles[0].period
        if lengthened > LONGEST and (approach.slope < _NEAR_CONNECTION / 5 or lengthened > LONGEST**2):
            break
    last = branch.cycles[-1]
    if ends := approach.last_ends(last):
        branch.specials += ends
    elif last.exponents[0] < 0 or (last.moving_species <= 2 and not (last.invasion > 0).any()):
        branch.unexplained.append(last)


def _measured_closely(solution: Solution, equations: CycleEquations) -> Cycle:
    """With a stability that can be trusted, even where the multiplier is all but 1, as beside a Hopf point."""
    cycle = measured(solution, equations.invaders)
    if abs(cycle.exponents[0]) < _NEARLY_NEUTRAL and (again := correct(equations, cycle.orbit, solution.normal)):
        return measured(again, equations.invaders)
    return cycle


def has_shrunk(solution: Solution) -> bool:
    return solution.orbit.amplitude < SMALLEST and not solution.equations.face.forced


def has_met_parent(before: Cycle, after: Cycle) -> bool:
    """Whether a doubled cycle's two halves have changed places, so that it would only go back the way it came."""
    if not _may_be_doubled(after):
        return False
    size = np.linalg.norm(before.asymmetry) * np.linalg.norm(after.asymmetry)
    return bool(before.asymmetry @ after.asymmetry < -0.8 * size and size > 1e-14)


def _goes_round_twice(cycle: Cycle) -> bool:
    """A doubled cycle turns back where it meets its parent, but that is no fold."""
    return _may_be_doubled(cycle) and bool(abs(cycle.asymmetry).max(initial=0) < _SAME_HALVES * cycle.orbit.amplitude)


def _may_be_doubled(cycle: Cycle) -> bool:
    return not (cycle.solution.equations.face.forced and round(cycle.period) % 2)


def _skips_multipliers(step: Step) -> bool:
    before, after = (
        np.trace(one.monodromy.matrix).clip(-2, 2 + one.equations.face.size) for one in (step.before, step.after)
    )
    return bool(abs(after - before) > _SUDDEN_CHANGE)


def _add_change_of_stability(branch: Traced, step: Step, before: Cycle, after: Cycle) -> None:
    """Solve for it by Newton's method, from a bracket on the branch that is narrowed for as long as that fails."""
    equations = step.before.equations
    assert isinstance(equations, CycleEquations)
    axis, length = 1 - equations.which, step.distance(step.before.orbit, step.after.orbit)
    headings = step.before.tangent[axis - 2], step.after.tangent[axis - 2]
    turns_back = headings[0] * headings[1] < 0 or min(map(abs, headings)) < 1e-6
    bracket = {before.exponents[0] > 0: (0.0, before), after.exponents[0] > 0: (1.0, after)}
    for _ in range(_MOST_NARROWINGS):
        (stable_share, stable), (unstable_share, unstable) = bracket[False], bracket[True]
        below, above = max(stable.exponents[0], -2), min(unstable.exponents[0], 2)
        share = stable_share + np.clip(below / (below - above), 0.1, 0.9) * (unstable_share - stable_share)
        if not (middle := step.solved_at(share)):
            break
        cycle = measured(middle, equations.invaders)
        bracket[cycle.exponents[0] > 0] = share, cycle
        unstable = bracket[True][1]
        if abs(cycle.exponents[0]) < 0.3 and unstable.exponents[0] < 1:
            critical = _equations_of_instability(equations, unstable)
            if critical.kind == Kind.CYCLE_FOLD and not turns_back:  # Two branches cross here, as by a symmetry.
                return
            normal = along_axis(middle.orbit, equations.which)
            found = correct(critical, middle.orbit, normal)
            if found and step.distance(found.orbit, middle.orbit) < length:
                if not (critical.kind == Kind.CYCLE_FOLD and _goes_round_twice(measured(found, equations.invaders))):
                    branch.specials.append(Special(refitted(found, normal)))
                return
    branch.unexplained.append(bracket[False][1])


def _equations_of_instability(branch: CycleEquations, unstable: Cycle) -> CycleEquations:
    multiplier = unstable.solution.monodromy.multipliers[0]
    if abs(multiplier) < 1:
        return replace(branch, kind=Kind.CYCLE_TRANSCRITICAL, which=int(np.nanargmax(unstable.invasion)))
    if abs(multiplier.imag) > COMPLEX * abs(multiplier):
        return replace(branch, kind=Kind.NEIMARK_SACKER, which=0)
    return replace(branch, kind=Kind.CYCLE_FOLD if multiplier.real > 0 else Kind.PERIOD_DOUBLING, which=0)


class _Approach:
    """Watches for the ends that a branch only approaches: a connection of saddles, and the loss of a species."""

    def __init__(self, surroundings: Surroundings, axis: int) -> None:
        self._surroundings, self._axis = surroundings, axis
        self._next_try = _NEAR_CONNECTION
        self.slope = np.inf  # This is the share of the axis that the last step moved for an e-fold of the period.
        self._links: list[Solution] = []

    def ends(self, before: Cycle, after: Cycle) -> list[Special]:
        moved = abs(after.orbit.position[self._axis] - before.orbit.position[self._axis])
        face = after.solution.equations.face
        falls = np.where(face.signed[face.present], 0, before.high - after.high)
        if len(falls) and falls.max() > 0.1 and moved < _NEAR_INVASION * falls.max():
            found = self._surroundings.without(after, int(face.present[falls.argmax()]))
            if found and self._gap(found, after) < 10 * _NEAR_INVASION:
                return [Special(found)]

        growth = np.log(after.period / before.period)
        self.slope = moved / growth if growth > 0 else np.inf
        if self.slope < self._next_try and not self._links:
            self._next_try = self.slope / 5
            self._look_for_links(after, 3 * self.slope + 1e-6)
        # A fold of cycles may still come, until the multiplier is moving away from 1.
        exponent, change = after.exponents[0], after.exponents[0] - before.exponents[0]
        settled = exponent * change > 0 or exponent < -10 or self.slope < _STANDING
        return self._specials(after) if settled else []

    def last_ends(self, last: Cycle) -> list[Special]:
        """For a branch that cannot be followed further."""
        if not self._links:
            self._look_for_links(last, _NEAR_CONNECTION)
        return self._specials(last)

    def _look_for_links(self, cycle: Cycle, reach: float) -> None:
        links = [link for link in self._surroundings.connections(cycle) if self._gap(link, cycle) < reach]
        self._links = [link for link in links if link.equations.kind == Kind.HOMOCLINIC] or links

    def _gap(self, end: Solution, cycle: Cycle) -> float:
        return float(abs(end.orbit.position[self._axis] - cycle.orbit.position[self._axis]))

    def _specials(self, last: Cycle) -> list[Special]:
        return [Special(link, bool(last.exponents[0] < 0)) for link in self._links]
