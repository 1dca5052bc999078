"""Following a curve of cycles or of connections by pseudo-arclength continuation, and finding points between steps."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.kernels.bifurcations.curves import SAG
from sweep.kernels.bifurcations.parameter_plane import Array, Axis
from sweep.kernels.cycles.multiple_shooting import Solution, along_axis, correct, refitted
from sweep.kernels.cycles.segments import OFFSET, SegmentedOrbit

_FIRST_STEP, _LONGEST_STEP, _LEAST_STEP = 0.05, 0.4, 2e-5
# If so short a step fails, some segment may expand and then contract, which its ends do not show. All are then halved.
_DOUBTFUL_STEP = 5e-3
# A cycle that needs so many of those in a row passes a saddle more closely than rounding allows, and is given up.
_MOST_SHORT_STEPS = 25
# A step covers at most this share of an axis.
_LONGEST_AXIS_STEP = 0.05
# It changes the amplitude by at most this share, so that a shrinking cycle cannot pass through its centre.
_AMPLITUDE_SHARE = 0.6
# The cosine between neighbouring tangents is at least this.
_STRAIGHT = 0.9
_MOST_STEPS = 600
# A turning point is looked for at these shares of a step.
_SHARES = np.linspace(0, 1, 17)
# A curve gets a point on at most this many lines of each axis.
_MOST_LINES = 129


class Stencil:
    """The parameters at a position on the axes and to either side of it, as `segments.Stencil` has them."""

    def __init__(self, base: Array, axes: Sequence[Axis]) -> None:
        self._rows = np.tile(base, (1 + 2 * len(axes), 1))
        self._axes = [
            (axis.parameter, axis.logarithmic, float(axis.ends[0]), float(np.ptp(axis.ends))) for axis in axes
        ]

    def __call__(self, position: Array) -> tuple[Array, Array]:
        rows, offsets = self._rows.copy(), np.ones(2)
        for k, (parameter, logarithmic, low, span) in enumerate(self._axes):
            value = low + span * position[k]
            offset = OFFSET * (1.0 if logarithmic else abs(value) + 1e-3 * span)
            values = np.full(len(rows), value)
            values[1 + 2 * k : 3 + 2 * k] = value + offset, value - offset
            rows[:, parameter] = np.exp(values) if logarithmic else values
            offsets[k] = offset / span
        return rows, offsets


@dataclass(frozen=True)
class Step:
    """Two neighbouring solutions, on the same segments."""

    before: Solution
    after: Solution

    def between(self, share: float) -> SegmentedOrbit:
        """On the cubic through the two, with their tangents."""
        a, b = self.before, self.after
        chord = b.orbit.vector - a.orbit.vector
        length = np.linalg.norm(a.metric * chord)
        bend = (1 - share) * (length * a.tangent - chord) + share * (chord - length * b.tangent)
        return (a if share < 0.5 else b).orbit.at(a.orbit.vector + share * chord + share * (1 - share) * bend)

    def solved_at(self, share: float) -> Solution | None:
        return correct(self.before.equations, self.between(share), self.before.normal)

    def crossings(self, axis: int, lines: Array) -> list[tuple[float, Solution]]:
        """The solutions on these lines of an axis, each with its share of the step."""
        heading, last_heading = self.before.tangent[axis - 2], self.after.tangent[axis - 2]
        if heading * last_heading < 0:  # The curve turns back along the axis, and may cross one line twice.
            along = np.array([self.between(share).position[axis] for share in _SHARES])
            farthest = (np.sign(heading) * along).argmax()
            beyond = (along[farthest] < lines) != (along[0] < lines), (along[farthest] < lines) != (along[-1] < lines)
            if (beyond[0] & beyond[1]).any() and (turn := self.solved_at(_SHARES[farthest])):
                halves = Step(self.before, turn), Step(turn, self.after)
                return [(self._share_of(one), one) for half in halves for one in half._one_way_crossings(axis, lines)]
        return [(self._share_of(one), one) for one in self._one_way_crossings(axis, lines)]

    def _one_way_crossings(self, axis: int, lines: Array) -> list[Solution]:
        first, last = self.before.orbit.position[axis], self.after.orbit.position[axis]
        crossed = lines[(first < lines) != (last < lines)] if abs(last - first) > 1e-10 else lines[:0]
        found, rest = [], self
        for line in crossed if first < last else crossed[::-1]:
            if solution := rest._crossing(axis, line):
                found.append(solution)
                rest = Step(solution, self.after)  # The next guess is then much better.
        return found

    def _crossing(self, axis: int, line: float) -> Solution | None:
        first, last = self.before.orbit.position[axis], self.after.orbit.position[axis]
        share = (line - first) / (last - first)
        for _ in range(2):
            share = min(max(share + (line - self.between(share).position[axis]) / (last - first), 0), 1)
        guess = self.between(share)
        guess.position[axis] = line
        solution = correct(self.before.equations, guess, np.sign(last - first) * along_axis(guess, axis))
        if (
            not solution
            or self.distance(solution.orbit, guess) > self.distance(self.before.orbit, self.after.orbit) + 1e-6
        ):
            return None
        solution.orbit.position[axis] = line
        return solution

    def _share_of(self, solution: Solution) -> float:
        origin, normal = self.before.orbit.vector, self.before.normal
        return float(normal @ (solution.orbit.vector - origin) / (normal @ (self.after.orbit.vector - origin)))

    def points(self, axes: Sequence[Axis]) -> list[Solution]:
        """In order, up to its end: those on grid lines, and enough others that no chord cuts a corner."""
        found = [one for k, axis in enumerate(axes) for one in self.crossings(k, grid_lines(axis))]
        first, last = self.before.orbit.position, self.after.orbit.position
        chord, bulge = last - first, self.between(0.5).position - (first + last) / 2
        sag = abs(chord[0] * bulge[1] - chord[1] * bulge[0]) / (np.hypot(*chord) + 1e-300)
        parts = min(math.ceil(math.sqrt(sag / SAG)), 8)
        for share in np.arange(1, parts) / max(parts, 1):
            if all(abs(share - known) > 0.5 / parts for known, _ in found) and (solution := self.solved_at(share)):
                found.append((share, solution))
        return [solution for _, solution in sorted(found, key=lambda one: one[0])] + [self.after]

    def distance(self, a: SegmentedOrbit, b: SegmentedOrbit) -> float:
        return float(np.linalg.norm(self.before.metric * (a.vector - b.vector)))


def grid_lines(axis: Axis) -> Array:
    lines = axis.positions
    return np.asarray(lines[np.linspace(0, len(lines) - 1, min(len(lines), _MOST_LINES)).astype(int)])


def has_closed(summaries: list[Array]) -> bool:
    """Whether the last step has passed through the first point, and in the first direction."""
    if len(summaries) < 8:
        return False
    chord, first_chord, offset = (
        summaries[-1] - summaries[-2],
        summaries[1] - summaries[0],
        summaries[0] - summaries[-2],
    )
    length, along = np.linalg.norm(chord), offset @ chord / (chord @ chord + 1e-300)
    through = 0 < along <= 1 and np.linalg.norm(offset - along * chord) < 0.15 * length
    return bool(through and chord @ first_chord > 0.8 * length * np.linalg.norm(first_chord))


def steps_from(solution: Solution, too_sudden: Callable[[Step], bool] = lambda step: False) -> Iterator[Step]:
    """Along its tangent, for as long as the caller wants or until no further step succeeds.

    A step that is `too_sudden` is shortened, unless it is very short already.
    """
    length, short_steps = _FIRST_STEP, 0
    for _ in range(_MOST_STEPS):
        length, refined = min(length, _longest_step(solution)), False
        # A small orbit needs short steps in proportion.
        unit = 1.0 if solution.equations.face.forced else min(1.0, 10 * solution.orbit.amplitude)
        while not ((step := _attempt(solution, length)) and (length < 50 * _LEAST_STEP or not too_sudden(step))):
            length /= 2
            if length < _DOUBTFUL_STEP * unit and not (step or refined):
                solution, refined = refitted(solution, rounds=1, finer=True), True
            if length < _LEAST_STEP * unit:
                return
        yield step
        short_steps = short_steps + 1 if length < _DOUBTFUL_STEP * unit and solution.equations.closed else 0
        if short_steps > _MOST_SHORT_STEPS:
            return
        length *= 2.0 if step.after.iterations <= 2 else 1.4 if step.after.iterations <= 3 else 1.0
        solution = refitted(step.after)


def _longest_step(solution: Solution) -> float:
    orbit = solution.orbit
    longest = min(_LONGEST_STEP, _LONGEST_AXIS_STEP / (abs(solution.tangent[-2:]).max() + 1e-300))
    if solution.equations.face.forced:
        return float(longest)
    # A move of the whole orbit does not change its size, so only the rest of the tangent counts.
    moves = solution.tangent[:-2].reshape(orbit.nodes.shape)[:, :-1]
    deformation = float(np.ptp(moves, axis=0).max())
    return float(min(longest, _AMPLITUDE_SHARE * orbit.amplitude / (deformation + 1e-300)))


def _attempt(solution: Solution, length: float) -> Step | None:
    guess = solution.orbit.at(solution.orbit.vector + length * solution.tangent)
    if not (found := correct(solution.equations, guess, solution.normal)):
        return None
    strayed = np.linalg.norm(solution.metric * (found.orbit.vector - guess.vector))
    cosine = solution.normal @ found.tangent / np.linalg.norm(solution.metric * found.tangent)
    return Step(solution, found) if cosine > _STRAIGHT and strayed < 0.4 * length else None
