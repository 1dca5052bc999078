"""Newton's method on an orbit in segments, and the choice of those segments.

Each segment must end at the next node. Without forcing, every node is free to slide along the orbit while its two
segments trade time, and Newton's method takes the shortest of the steps that this allows. So a node in a fast phase
stays where it is in space, and one beside a saddle stays where it is in time, which suits slow-fast cycles and loops
alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from sweep.kernels.cycles.block_system import PARAMETERS, solve_block_system
from sweep.kernels.cycles.multipliers import Monodromy, monodromy_of
from sweep.kernels.cycles.segments import MOST_SEGMENTS, Array, Face, SegmentedOrbit, Segments
from sweep.native.libraries import launch

# In distances, an e-fold of a duration counts for this much, and the whole of an axis for the second number.
_TIME_WEIGHT, _AXIS_WEIGHT = 0.3, 3.0
# Newton's method has converged with a step shorter than this, which leaves an error of about its square.
_CONVERGED = 2e-5
# A segment is halved if it magnifies some disturbance by more than this.
_MOST_EXPANSION = 25.0
# It is also halved if it is longer than this share of the orbit's size, which counts as no more than the second number.
_LONGEST_SHARE, _LARGEST_SIZE = 0.9, 1.5
# Two segments are joined if together they stay below this share of both of those limits.
_JOINED_SHARE = 0.4
# A segment that shrinks disturbances by more e-folds than this has too few digits for a multiplier that is near 1.
_MOST_CONTRACTION = 7.0
# With forcing, a segment lasts at most this share of a period, unless events make it a whole one.
LONGEST_PHASE = 0.25


@dataclass(frozen=True)
class Conditions:
    """What singles out a curve of orbits: boundary conditions, and one more equation. All are to be zero."""

    segments: Segments
    values: Array
    by_nodes: Array  # The dimensions are node, equation and unknown.
    by_axes: Array
    saddles: Array | None = None


class Equations(Protocol):
    @property
    def face(self) -> Face: ...

    @property
    def kind(self) -> int: ...

    @property
    def closed(self) -> bool:
        """Whether the orbit is a cycle."""

    def conditions(self, orbit: SegmentedOrbit) -> Conditions | None:
        """None if they have no meaning there."""

    def with_fitting_ends(self, solution: "Solution") -> tuple[SegmentedOrbit, Array] | None:
        """An orbit with nodes added or dropped at its ends, and the old node that each is nearest to; or None."""


@dataclass(frozen=True)
class Solution:
    equations: Equations
    orbit: SegmentedOrbit
    tangent: Array  # This is along the curve of solutions. Times the `metric`, it has length 1.
    metric: Array
    segments: Segments  # These are from just before the last Newton step.
    iterations: int

    @cached_property
    def monodromy(self) -> Monodromy:
        return monodromy_of(self.equations.face, self.orbit, self.segments)

    @property
    def normal(self) -> Array:
        """Of the plane that cuts the curve at right angles."""
        return np.asarray(self.metric**2 * self.tangent)

    def reversed(self) -> "Solution":
        return replace(self, tangent=-self.tangent)

    def polished(self, held: int) -> "Solution":
        """After another Newton step with one axis held, so that its multipliers have all their digits too."""
        return correct(self.equations, self.orbit, along_axis(self.orbit, held)) or self


def metric_of(face: Face, orbit: SegmentedOrbit) -> Array:
    """The weight of each unknown in distances between orbits, which are root mean squares over the nodes."""
    metric = np.full(orbit.nodes.size + PARAMETERS, _AXIS_WEIGHT)
    nodes = metric[:-PARAMETERS].reshape(orbit.nodes.shape)
    nodes[:, :-1], nodes[:, -1] = face.weights(orbit), _TIME_WEIGHT
    nodes /= len(nodes) ** 0.5
    return metric


def along_axis(orbit: SegmentedOrbit, axis: int) -> Array:
    """The normal of the planes in which one axis is held."""
    normal = np.zeros(orbit.nodes.size + PARAMETERS)
    normal[axis - PARAMETERS] = 1
    return normal


def correct(
    equations: Equations, orbit: SegmentedOrbit, normal: Array, iterations: int = 7, converged: float = _CONVERGED
) -> Solution | None:
    """Move an orbit onto the curve of solutions, within the plane of this normal. The tangent points along that."""
    face, system = equations.face, equations.face.system
    metric, size, length_before = metric_of(face, orbit), len(normal), np.inf
    for iteration in range(1, iterations + 1):
        conditions = equations.conditions(orbit)
        if conditions is None:
            return None
        orbit = orbit if conditions.saddles is None else replace(orbit, saddles=conditions.saddles)
        _fill_system(face, orbit, conditions, normal, equations.closed)
        launch(solve_block_system, system)
        step, tangent = system.solution[:, :size]
        length = float(np.linalg.norm(metric * step))
        if not length < min(3 * length_before, 10.0):
            return None
        # No node moves by more than one unit at a time.
        farthest = abs(metric * step).max() * len(orbit.nodes) ** 0.5
        orbit, length_before = orbit.at(orbit.vector - step / max(farthest, 1.0)), length
        if length < converged * min(1.0, 10 * orbit.amplitude if not face.forced else 1.0):
            tangent = tangent / np.linalg.norm(metric * tangent)
            return Solution(equations, orbit, tangent, metric, conditions.segments, iteration)
    return None


def _fill_system(face: Face, orbit: SegmentedOrbit, conditions: Conditions, normal: Array, closed: bool) -> None:
    """The first right side gives Newton's step, and the second the tangent."""
    system, segments, m, count = face.system, conditions.segments, face.size, len(orbit.durations)
    before, after, tails = system.before[:count], system.after[:count], system.tails[:count]
    system.segments[0] = count
    before[:, :m] = segments.slopes[..., :-PARAMETERS]
    after[:, :m, :m] = -np.eye(m)
    tails[:, :m, :PARAMETERS] = segments.slopes[..., -PARAMETERS:]
    tails[:, :m, PARAMETERS] = segments.ends - orbit.coordinates[1:]
    if face.forced:
        before[:, m, m] = 1.0  # Durations are fixed.
    else:  # The step is at right angles to a slide of the next node.
        durations = np.exp(orbit.nodes[:, -1])
        shorter = np.minimum(durations[:-1], durations[1:])
        own_share, next_share = shorter / durations[:-1], shorter / durations[1:]
        before[:, m, m] = _TIME_WEIGHT**2 * own_share
        after[:, m, :m] = face.weights(orbit)[1:] ** 2 * segments.headings * own_share[:, None]
        after[:, m, m] = -(_TIME_WEIGHT**2) * next_share
        if not closed:  # The last node has no segment after it, and its duration is idle.
            before[-1, m, m], after[-1, m] = 0.0, np.eye(m + 1)[m]

    system.border[: count + 1, :-1] = conditions.by_nodes
    system.border[: count + 1, -1] = normal[:-PARAMETERS].reshape(orbit.nodes.shape)
    system.border_tails[:-1, :PARAMETERS] = conditions.by_axes
    system.border_tails[:-1, PARAMETERS] = conditions.values
    system.border_tails[-1] = *normal[-PARAMETERS:], 0.0, 1.0


def refitted(solution: Solution, normal: Array | None = None, rounds: int = 3, finer: bool = False) -> Solution:
    """The same solution on segments that suit it, corrected in the plane of `normal` if that holds only the axes.

    If it is to be `finer`, every segment is halved.
    """
    for _ in range(rounds):
        equations = solution.equations
        growth = solution.monodromy.growth if equations.closed else None
        changed = equations.with_fitting_ends(solution)
        changed = changed or resegmented(equations.face, solution.orbit, solution.segments, growth, finer)
        if changed is None or len(changed[0].durations) > MOST_SEGMENTS:
            break
        orbit, nearest = changed
        old_tangent = solution.tangent[:-PARAMETERS].reshape(solution.orbit.nodes.shape).copy()
        if not equations.closed:  # How the durations of a connection change depends on where its ends are cut.
            old_tangent[:, -1] = 0
        plane = metric_of(equations.face, orbit) ** 2 * np.append(old_tangent[nearest], solution.tangent[-PARAMETERS:])
        if normal is not None:
            plane = np.append(np.zeros(orbit.nodes.size), normal[-PARAMETERS:])
        if not (better := correct(equations, orbit, plane)):
            break
        heading, new_heading = solution.tangent[-PARAMETERS:], better.tangent[-PARAMETERS:]
        if normal is None and not equations.closed and new_heading @ heading < 0.3 * heading @ heading:
            break  # The new tangent is mostly error, and could send a curve back the way it came.
        solution = better
    return solution


def resegmented(
    face: Face, orbit: SegmentedOrbit, segments: Segments, growth: Array | None = None, finer: bool = False
) -> tuple[SegmentedOrbit, Array] | None:
    """The orbit with unsuitable segments halved or joined, and the old node that each node is nearest to; or None.

    `growth` is that of a cycle's monodromy.
    """
    if face.flow.eventful:  # A node must not cross an event, so there is one in each period.
        return None
    weights, u = face.weights(orbit), orbit.coordinates
    matrices = weights[1:, :, None] * segments.matrices / weights[:-1, None]
    lengths = np.maximum(
        abs(np.diff(u, axis=0)) * np.sqrt(weights[1:] * weights[:-1]), abs(segments.headings) * weights[1:]
    )
    lengths = lengths.max(axis=1, initial=0) / (
        _LONGEST_SHARE * (1.0 if face.forced else min(orbit.amplitude, _LARGEST_SIZE))
    )
    # A small loop is also thin, by the root of its size, and shears that much more without being any less linear.
    most_expansion = _MOST_EXPANSION / (1.0 if face.forced else min(orbit.amplitude, 1.0) ** 0.5)
    halved = (abs(matrices).max(axis=(1, 2), initial=0) > most_expansion) | (lengths > 1) | finer
    joined = abs(matrices[1:] @ matrices[:-1]).max(axis=(1, 2), initial=0) < _JOINED_SHARE * most_expansion
    joined &= lengths[1:] + lengths[:-1] < _JOINED_SHARE
    if growth is not None and growth.sum() > -2 * _MOST_CONTRACTION:
        halved |= (growth < -_MOST_CONTRACTION) & (growth.sum() > -_MOST_CONTRACTION)
        joined &= growth[1:] + growth[:-1] > -_JOINED_SHARE * _MOST_CONTRACTION
    if face.forced:
        joined &= orbit.durations[1:] + orbit.durations[:-1] <= LONGEST_PHASE
    joined &= ~halved[1:] & ~halved[:-1]
    if not halved.any() and 3 * joined.sum() < len(joined) + 3:  # A small saving is not worth a new solution.
        return None

    kept = np.ones(len(u), bool)
    for k in np.flatnonzero(joined):  # Node k + 1 lies between the two, and goes unless its neighbour has gone.
        kept[k + 1] = not kept[k]
    (old,) = np.nonzero(kept)
    durations = np.add.reduceat(orbit.durations, old[:-1]) / (1 + halved[old[:-1]])
    copies = np.append(1 + halved[old[:-1]], 1)
    nearest = np.repeat(old, copies)
    nodes = orbit.nodes[nearest]
    nodes[:-1, -1] = np.log(np.repeat(durations, copies[:-1]))
    nodes[-1, -1] = nodes[0, -1]
    if halved.any():
        (firsts,) = np.nonzero(np.diff(nearest) == 0)
        times = face.times(np.exp(nodes[:-1, -1]))[firsts]
        nodes[firsts + 1, :-1] = face.follow(orbit.position, nodes[firsts, :-1], times)
    return replace(orbit, nodes=nodes), nearest
