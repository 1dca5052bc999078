"""An orbit from one saddle to another, or back to the same, as a boundary-value problem.

Each saddle has one unstable direction. The orbit's first node lies along the first saddle's, and its last node has no
part along the second's. These are the projection conditions of Beyn (1990). Their error is the square of the node's
distance from its saddle, and it shrinks further on the way to the rest of the orbit. Nodes are added at the ends, or
dropped, to keep that error small.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations.parameter_plane import Window
from sweep.kernels.bifurcations.saddles import LEFT, RIGHT, STATE, Saddles, solve_saddles
from sweep.kernels.cycles.block_system import PARAMETERS
from sweep.kernels.cycles.multiple_shooting import Conditions, Solution, along_axis, correct, refitted
from sweep.kernels.cycles.segments import Array, Face, SegmentedOrbit
from sweep.native.libraries import launch

# An end of the orbit must have an error below the first number, and lie nearer to its saddle than the second, as a
# share of the orbit's size. It is cut back once its neighbour is within a hundredth and a half of those.
_END_ERROR, _END_DISTANCE = 1e-8, 0.05
# A cycle visits a saddle if it comes within this share of its own size.
_VISIT = 0.5
# A saddle may lie very near its own bifurcation, so its neighbours have this share of the usual offset on the axes.
_NARROWING = 1e-3
# A node is added at an end at most this many times, before the first solution is taken as it is.
_MOST_EXTENSIONS = 40


class SaddleSolver:
    """For the saddles of orbits on one face. Its results have only the species of that."""

    def __init__(self, window: Window, face: Face) -> None:
        self.face, self._others = face, np.array(window.finder.counters.others)
        self._inside = face.mask[self._others]
        rest, rows = window.equations(window.query), 1 + 2 * len(window.axes)
        self._task = Saddles(
            terms=rest.terms,
            planes=rest.planes,
            widths=window.widths,
            scale=window.scale[self._others],
            face=self._inside.astype(float),
            parameters=np.zeros((rows, len(window.base))),
            guesses=np.zeros((2, len(self._others))),
            found=np.zeros((2, rows, 3, len(self._others))),
            rates=np.zeros((2, rows, 2)),
        )

    def on_face(self, states: Array) -> Array:
        """Those of some states without counters that have no other species."""
        return np.asarray(states[(states[:, ~self._inside] == 0).all(axis=1)][:, self._inside])

    def solve(self, position: Array, guesses: Array) -> tuple[Array, Array]:
        """`Saddles.found` for two guesses, on the face's stencil narrowed, and their rates at the position."""
        task = self._task
        rows = self.face.stencil(position)[0]
        task.parameters[:] = rows[0] + _NARROWING * (rows - rows[0])
        task.guesses[:, self._inside] = guesses
        launch(solve_saddles, task)
        return task.found[..., self._inside], task.rates[:, 0] + 0 * task.rates.sum(axis=1)


@dataclass(frozen=True)
class ConnectionEquations:
    face: Face
    saddles: SaddleSolver
    kind: int
    closed: bool = False

    def conditions(self, orbit: SegmentedOrbit) -> Conditions | None:
        face, m = self.face, self.face.size
        (source, target), rates = self.saddles.solve(orbit.position, orbit.saddles)
        if not np.isfinite(rates).all():
            return None
        segments = face.segments(orbit.position, orbit.nodes)
        if not np.isfinite(segments.slopes).all():
            return None
        first, last = face.values(orbit.coordinates[[0, -1]])
        first_slopes, last_slopes = face.value_slopes(orbit.coordinates[[0, -1]])
        # The departure's condition is void along the unstable direction, so the species that leads in that is left out.
        others = np.arange(m) != abs(source[0, RIGHT] * source[0, LEFT]).argmax()
        across = (np.eye(m) - source[:, RIGHT, :, None] * source[:, LEFT, None])[:, others]
        along = target[:, LEFT] / (target[:, LEFT] @ target[0, RIGHT])[:, None]

        # The equations are the departure's, then that the first and last durations stay, and then the arrival's.
        values = np.zeros((len(source), m + 2))
        values[:, : m - 1] = (across @ (first - source[:, STATE])[:, :, None])[..., 0]
        values[:, -1] = (along * (last - target[:, STATE])).sum(axis=1)
        by_nodes, by_axes = np.zeros((len(orbit.nodes), m + 2, m + 1)), np.zeros((m + 2, PARAMETERS))
        by_nodes[0, : m - 1, :m] = across[0] * first_slopes
        by_nodes[0, m - 1, m] = by_nodes[-2, m, m] = 1.0
        by_nodes[-1, -1, :m] = along[0] * last_slopes
        differences = (values[1::2] - values[2::2]).T
        by_axes[:, : differences.shape[1]] = differences
        by_axes /= 2 * _NARROWING * face.stencil(orbit.position)[1]
        return Conditions(segments, values[0], by_nodes, by_axes, np.array([source[0, STATE], target[0, STATE]]))

    def with_fitting_ends(self, solution: Solution) -> tuple[SegmentedOrbit, Array] | None:
        orbit, face = solution.orbit, self.face
        rates = self.rates(orbit)
        times = np.append(0, np.cumsum(orbit.durations))
        departure, arrival = (_distances(face, orbit, saddle) for saddle in orbit.saddles)
        first = _spare_nodes(departure, times, -rates[0, 1])
        last = _spare_nodes(arrival[:, ::-1], times[-1] - times[::-1], rates[1, 0])
        if first == last == 0:
            return None
        nearest = np.arange(first, len(times) - last).clip(0, len(times) - 1)
        nodes = orbit.nodes[nearest]
        if first < 0:  # The unstable manifold is nearly straight here.
            source = orbit.saddles[0]
            nodes[0, :-1] = face.coordinates(source + (face.values(nodes[1, :-1]) - source) / 10)
            nodes[0, -1] = np.log(np.log(10) / rates[0, 0])
        if last < 0:
            duration = 2 / abs(rates[1]).max()
            nodes[-2, -1] = np.log(duration)
            nodes[-1, :-1] = face.follow(orbit.position, nodes[-2:-1, :-1], np.array([[0, duration]]))
        return replace(orbit, nodes=nodes), nearest

    def rates(self, orbit: SegmentedOrbit) -> Array:
        """For the saddle that the orbit leaves and the one that it reaches: the unstable and slowest stable rates."""
        return self.saddles.solve(orbit.position, orbit.saddles)[1]


def _distances(face: Face, orbit: SegmentedOrbit, saddle: Array) -> Array:
    """Of each node from a saddle: as a share of the orbit's size, and of the size within which the rates bend."""
    values = face.values(orbit.coordinates)
    extents, sizes = (
        np.ptp(values, axis=0),
        abs(values).max(axis=0) + face.scale[face.present] * face.signed[face.present],
    )
    extents = np.maximum(extents, 0.01 * sizes * (extents / sizes).max())  # A species may take no part.
    bends = np.where((saddle > 0) & ~face.signed[face.present], np.minimum(extents, saddle), extents)
    return np.array([(abs(values - saddle) / size).max(axis=1) for size in (extents, bends)])


def _spare_nodes(distances: Array, times: Array, shrinkage: float) -> int:
    """How many nodes may go from one end, or -1 if it needs another. Errors shrink at this rate on the way from it."""
    distance, bend = distances
    away = int(np.argmax(distance > min(_VISIT, distance.max() / 2)))
    errors = (distance * bend)[:away] * np.exp(-shrinkage * (times[max(away - 1, 0)] - times[:away]))
    if not away or errors[0] > _END_ERROR or distance[0] > _END_DISTANCE:
        return -1
    return int(np.flatnonzero((errors < _END_ERROR / 100) & (distance[:away] < _END_DISTANCE / 2)).max(initial=0))


class _Visit(NamedTuple):
    node: int  # This is the cycle's nearest.
    state: Array
    on_boundary: bool  # The saddle lacks some of the cycle's species.
    invaded: bool  # Its unstable direction brings one of them in.


def connections_near(window: Window, saddles: SaddleSolver, cycle: SegmentedOrbit, held: int) -> list[Solution]:
    """Those that lead from the saddles which a long cycle visits, with one axis held."""
    face = saddles.face
    states = window.equilibria(cycle.position[None])["equilibria"][0]
    visits = []
    for state in saddles.on_face(states[np.isfinite(states).all(axis=1)]):
        distance = _distances(face, cycle, state)[0, :-1]
        found, rates = saddles.solve(cycle.position, np.array([state, state]))
        if np.isfinite(rates).all() and distance.min() < _VISIT:
            absent = (state == 0) & ~face.signed[face.present]
            way = abs(found[0, 0, RIGHT]) / face.scale[face.present]
            visits.append(_Visit(int(distance.argmin()), state, absent.any(), (way[absent] > 1e-9 * way.max()).any()))

    count, links = len(cycle.durations), []
    for source, target in product(visits, visits):
        # A loop of saddles leaves the boundary by an invasion, and meets it again where none is possible. So its
        # links run between two inner saddles, or between those two kinds on the boundary.
        if source.on_boundary != target.on_boundary or source.on_boundary != source.invaded or target.invaded:
            continue
        equations = ConnectionEquations(face, saddles, Kind.HOMOCLINIC if source is target else Kind.HETEROCLINIC)
        nodes = cycle.nodes[np.arange(source.node, target.node + 1 + count * (target.node <= source.node)) % count]
        guess = SegmentedOrbit(nodes, cycle.position, np.array([source.state, target.state]))
        normal = along_axis(guess, held)
        if len(nodes) > 2 and (solution := correct(equations, guess, normal, iterations=20)):
            solution = refitted(solution, normal, _MOST_EXTENSIONS)
            if equations.with_fitting_ends(solution) is None:
                links.append(solution)
    return links
