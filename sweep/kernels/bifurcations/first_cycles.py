"""A branch's first cycle: beside a Hopf point, a period doubling or a loop, or through a state that members reach."""

from dataclasses import replace

import numpy as np

from sweep.kernels.bifurcations.cycle_equations import BRANCH, CycleEquations
from sweep.kernels.bifurcations.parameter_plane import Array
from sweep.kernels.cycles.multiple_shooting import LONGEST_PHASE, Solution, correct, refitted, resegmented
from sweep.kernels.cycles.segments import MOST_SEGMENTS, Face, SegmentedOrbit

# The first cycle is this far from the equilibrium or the cycle that it is born of.
_BIRTH_DISTANCE = 5e-3
_FIRST_SEGMENTS = 6
_MOST_REFINEMENTS = 16


def circle_at_hopf(
    face: Face, jacobian: Array, state: Array, omega: float, position: Array
) -> tuple[SegmentedOrbit, Array] | None:
    """A small cycle, and the direction in which it grows. None if the equilibrium is otherwise unstable on its face."""
    roots, vectors = np.linalg.eig(jacobian[np.ix_(face.present, face.present)])
    if (roots.real > 1e-4 * omega).any():
        return None
    centre = face.coordinates(state[face.present])
    shape = vectors[:, abs(roots - 1j * omega).argmin()] / face.value_slopes(centre)
    turns = np.exp(2j * np.pi * np.arange(_FIRST_SEGMENTS + 1) / _FIRST_SEGMENTS)
    outward = np.column_stack([np.outer(turns, shape / shape[abs(shape).argmax()]).real, np.zeros(len(turns))])
    nodes = np.append(centre, np.log(2 * np.pi / omega / _FIRST_SEGMENTS)) + _BIRTH_DISTANCE * outward
    return SegmentedOrbit(nodes, position), np.append(outward, [0, 0])


def doubled(doubling: Solution, held: int) -> Solution | None:
    """The cycle goes round twice, displaced along the disturbance that each turn reverses."""
    equations, orbit, monodromy = doubling.equations, doubling.orbit, doubling.monodromy
    assert isinstance(equations, CycleEquations)
    if 2 * len(orbit.durations) > MOST_SEGMENTS:
        return None
    directions, logs = monodromy.carried(monodromy.eigenvectors(-1)[0].real)
    flip = np.column_stack([directions * np.exp(logs - logs.max())[:, None], np.zeros(len(logs))])[:-1]
    flip = np.concatenate([flip, -flip, flip[:1]]) / abs(flip).max()
    nodes = np.concatenate([orbit.nodes[:-1], orbit.nodes]) + _BIRTH_DISTANCE * flip
    branch = replace(equations, kind=BRANCH, which=held)
    return first_solution(branch, SegmentedOrbit(nodes, orbit.position), np.append(flip, [0, 0]))


def cycle_beside_loop(loop: Solution) -> tuple[SegmentedOrbit, Array]:
    """The loop with its ends joined, and the direction in which its period falls."""
    face, nodes = loop.equations.face, loop.orbit.nodes.copy()
    nodes[0, :-1] = face.coordinates(face.values(nodes[[0, -1], :-1]).sum(axis=0) - loop.orbit.saddles[0])
    nodes[-1] = nodes[0]
    shorter = np.zeros(nodes.shape)
    shorter[:-1, -1] = -loop.orbit.durations / loop.orbit.durations.sum()
    return SegmentedOrbit(nodes, loop.orbit.position), np.append(shorter, [0, 0])


def orbit_through(face: Face, state: Array, period: float, position: Array) -> SegmentedOrbit | None:
    """A stable cycle, from one of its states. With forcing, that begins a period, and `period` counts them."""
    count = _FIRST_SEGMENTS
    if face.forced:
        count = round(period) * (1 if face.flow.eventful else round(1 / LONGEST_PHASE))
    start = np.tile(face.coordinates(state[face.present]), (count, 1))
    times = np.column_stack([np.zeros(count), period * np.arange(1, count + 1) / count])
    coordinates = np.concatenate([start[:1], face.follow(position, start, times)])
    coordinates[-1] = start[0]
    orbit = SegmentedOrbit(np.column_stack([coordinates, np.full(count + 1, np.log(period / count))]), position)
    for _ in range(_MOST_REFINEMENTS):
        if not np.isfinite(orbit.nodes).all() or len(orbit.durations) > MOST_SEGMENTS:
            return None
        if not (changed := resegmented(face, orbit, face.segments(position, orbit.nodes))):
            return orbit
        orbit = changed[0]
    return orbit if len(orbit.durations) <= MOST_SEGMENTS else None


def count_turns(orbit: SegmentedOrbit) -> int:
    """How often the species with the widest range rises through the middle of that."""
    u = orbit.coordinates[:, np.ptp(orbit.coordinates, axis=0).argmax()]
    above = np.exp(u - u.max()) > (1 + np.exp(u.min() - u.max())) / 2
    return int((above[1:] & ~above[:-1]).sum())


def first_solution(equations: CycleEquations, guess: SegmentedOrbit, normal: Array) -> Solution | None:
    solution = correct(equations, guess, normal, iterations=12)
    if not solution or abs(solution.orbit.position - guess.position).max() > 0.1:
        return None
    return refitted(solution)
