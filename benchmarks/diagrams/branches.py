"""The branches of cycles along one line, by pseudo-arclength continuation, and their bifurcations."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.diagrams import cycles
from benchmarks.diagrams.cycles import Cycle, Line
from benchmarks.diagrams.flow import ABSENT, Flow, present

MOST_TURNS = 4  # A cycle of four turns ends in the third doubling, the last that sweep promises.
MOST_STEPS = 250
LONGEST_STEP = 0.04
# sweep does not promise periodic windows that are narrower than this share of an axis, nor therefore their doublings.
NARROWEST_WINDOW = 0.01


class Start(NamedTuple):
    cycle: Cycle
    directions: list[np.ndarray]
    turns: int  # periods of the forcing, or peaks of the last species


def bifurcations_on(flow: Flow, line: Line) -> list[tuple[str, Cycle]]:
    """Those of attractors, between places 0 and 1."""
    found: list[tuple[str, Cycle]] = []
    followed: list[np.ndarray] = []
    for first in itertools.chain(_hopf_starts(flow, line), _attractor_starts(flow, line)):
        waiting = [] if any(_lies_on(_summary(first.cycle), branch) for branch in followed) else [first]
        while waiting:
            start = waiting.pop()
            least_width = NARROWEST_WINDOW if start is first and not flow.planar else 0
            for direction in start.directions:
                branch = list(_follow(start.cycle, direction))
                followed.append(np.array([_summary(cycle) for cycle, _ in branch]))
                for kind, cycle in _critical_cycles(branch, least_width):
                    if any(kind == other and _is_same(cycle, known) for other, known in found):
                        continue
                    found.append((kind, cycle))
                    if kind == "period_doubling" and 2 * start.turns <= MOST_TURNS:
                        waiting += _doubled(cycle, start.turns)
    return [(kind, cycle) for kind, cycle in found if 0 < cycle.place < 1]


def _is_same(first: Cycle, second: Cycle) -> bool:
    return abs(first.place - second.place) < 1e-5 and abs(first.period / second.period - 1) < 1e-2


def _summary(cycle: Cycle) -> np.ndarray:
    """Numbers that tell cycles apart whatever their phase."""
    path = cycle.flow.path(cycle.nodes[0], cycle.line.at(cycle.place), 0, cycle.period, tolerance=1e-8)
    mean = np.trapezoid(np.arcsinh(path.values), path.times, axis=0) / cycle.period
    return np.array([cycle.place, np.log(cycle.period), *(0.3 * mean)])


def _lies_on(point: np.ndarray, branch: np.ndarray) -> bool:
    chords, offsets = np.diff(branch, axis=0), point - branch[:-1]
    shares = np.clip((offsets * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300), 0, 1)
    return bool((np.linalg.norm(offsets - shares[:, None] * chords, axis=1) < 3e-3).any())


def _follow(cycle: Cycle, direction: np.ndarray) -> Iterator[tuple[Cycle, np.ndarray]]:
    """Each cycle with its tangent, until the branch leaves the line, shrinks away, or nears a saddle."""
    step, longest_period = LONGEST_STEP / 8, 20 * cycle.period
    direction = cycle.tangent_along(direction)
    yield cycle, direction
    for _ in range(MOST_STEPS):
        after = cycle.moved(step * direction).closed(direction)
        if after is None or after.tangent_along(direction) @ (direction / cycle.units**2) < 0.9:
            if (step := step / 3) < 3e-4:
                return
            continue
        # Through a Hopf point or a doubling, the branch would only come back on itself.
        if any((first * second).sum() < 0 for first, second in zip(_shapes(cycle), _shapes(after), strict=True)):
            if (step := step / 4) < 1e-3:
                return
            continue
        cycle, direction, step = after, after.tangent_along(direction), min(1.5 * step, LONGEST_STEP)
        yield cycle, direction
        if not 0 < cycle.place < 1 or cycle.period > longest_period:
            return
        # A branch that is this unstable regains stability, if ever, only in narrow windows of chaos.
        if not cycle.flow.planar and abs(cycle.multipliers).max() > 300:
            return


def _shapes(cycle: Cycle) -> list[np.ndarray]:
    """The nodes about their mean, and the difference of a doubled cycle's two halves."""
    nodes, half = cycle.nodes[:, cycle.kept], len(cycle.nodes) // 2
    shapes = [] if cycle.flow.forcing else [nodes - nodes.mean(axis=0)]
    if len(nodes) == 2 * half and np.allclose(cycle.mesh[half:], cycle.mesh[: half + 1] + 0.5):
        shapes.append(nodes[:half] - nodes[half:])
    return shapes


def _stable_widths(branch: list[Cycle]) -> list[float]:
    """For each cycle, the width on the line of the stable stretch that it is in; -1 if it is unstable."""
    widths = []
    for stable, group in itertools.groupby(branch, key=lambda cycle: cycle.growth.max() < 1e-6):
        places = [cycle.place for cycle in group]
        widths += [np.ptp(places) if stable else -1] * len(places)
    return widths


def _critical_cycles(branch: list[tuple[Cycle, np.ndarray]], least_width: float) -> Iterator[tuple[str, Cycle]]:
    """Those at the ends of stable stretches of at least this width."""
    widths = _stable_widths([cycle for cycle, _ in branch])
    for i, ((before, heading), (after, next_heading)) in enumerate(itertools.pairwise(branch)):
        if max(widths[i : i + 2]) < least_width:
            continue
        for kind in cycles.KINDS:
            if before.test(kind) * after.test(kind) >= 0:
                continue
            # A multiplier of 1 at which the branch does not turn is a crossing of branches. The plane has none of
            # those, and there a canard's branch turns by less than rounding.
            if kind == "cycle_fold" and not before.flow.planar and heading[-1] * next_heading[-1] > 0:
                continue
            cycle = _bisect(before, after, heading, kind)
            # Beside a Hopf point the multiplier is 1 to within rounding, which would pass for a fold.
            least_size = 0.03 if kind == "cycle_fold" else 1e-3
            if cycle and cycle.is_of_attractor(kind) and not cycle.repeats(within=least_size):
                yield kind, cycle


def _bisect(before: Cycle, after: Cycle, heading: np.ndarray, kind: str) -> Cycle | None:
    for _ in range(12 if before.flow.planar else 3):
        nodes = (after.nodes - before.nodes)[:, before.kept]
        chord = np.append(nodes, [np.log(after.period / before.period), after.place - before.place])
        if (middle := before.moved(chord / 2).closed(heading)) is None:
            return None
        before, after = (before, middle) if middle.test(kind) * before.test(kind) < 0 else (middle, after)
    return cycles.critical_near(before, kind)


def _doubled(cycle: Cycle, turns: int) -> list[Start]:
    """The start of the branch of twice the period, along the eigenvector of the multiplier -1."""
    every = 2 if len(cycle.nodes) > cycles.SEGMENTS else 1  # so that the dense Jacobian stays small
    shares, nodes = cycle.mesh[:-1:every], cycle.nodes[::every]
    mesh = np.concatenate([shares, 1 + shares, [2]]) / 2
    twice = replace(cycle, mesh=mesh, nodes=np.tile(nodes, (2, 1)), period=2 * cycle.period)
    halves = np.linalg.svd(twice.equations[1])[2][-2:, :-2].reshape(2, 2, -1)
    difference = max(halves[:, 0] - halves[:, 1], key=np.linalg.norm)
    return _branching_off(twice, np.concatenate([difference, -difference, [0, 0]]), 2 * turns)


def _branching_off(cycle: Cycle, direction: np.ndarray, turns: int) -> list[Start]:
    direction = direction / np.linalg.norm(direction / cycle.units)
    first = cycle.moved(2e-3 * direction).closed(direction)
    return [Start(first, [direction], turns)] if first else []


def _hopf_starts(flow: Flow, line: Line) -> Iterator[Start]:
    if flow.forcing:
        return

    def leading(u: np.ndarray, place: float) -> tuple[complex, np.ndarray]:
        """The rightmost complex eigenvalue among the present species, with its vector; NaN if there is none."""
        values, vectors = np.linalg.eig(flow.jacobian(u, line.at(place))[np.ix_(present(u), present(u))])
        best = np.where(values.imag > 0, values.real, -np.inf).argmax()
        return (values[best] if values[best].imag > 0 else np.nan), vectors[:, best]

    for left, right in itertools.pairwise(np.linspace(0, 1, 101)):
        for u in flow.equilibria(line.at(left)):
            low, high, growth = left, right, leading(u, left)[0].real
            if not any(leading(v, right)[0].real * growth < 0 for v in flow.equilibria(line.at(right), [u])):
                continue
            for _ in range(30):
                middle = (low + high) / 2
                (u,) = flow.equilibria(line.at(middle), [u]) or [u]
                low, high = (middle, high) if leading(u, middle)[0].real * growth > 0 else (low, middle)
            value, vector = leading(u, low)
            if abs(value.real) < 1e-5:
                # The branch keeps this mesh. It is fine enough for long cycles, and odd so as not to look doubled.
                mesh = np.linspace(0, 1, 26)
                point = Cycle(flow, line, mesh, np.tile(u, (25, 1)), 2 * np.pi / value.imag, low)
                ellipse = (np.exp(2j * np.pi * mesh[:-1, None]) * vector).real
                yield from _branching_off(point, np.append(ellipse, [0, 0]), 1)


def _attractor_starts(flow: Flow, line: Line) -> Iterator[Start]:
    """The cycles of up to 3 periods of the forcing, or with one peak of the last species, that orbits settle on."""
    faces = [face for face in flow.faces if flow.forcing or face.sum() > 1]
    # In the plane nearly every branch begins at a Hopf point, so few starts are needed.
    places, starts = np.linspace(0.02, 0.98, 5 if flow.planar else 13), flow.starts(2 if flow.planar else 3)
    for place, face, start in itertools.product(places, faces, starts):
        p, u, last = line.at(place), np.where(face, start, ABSENT), np.flatnonzero(face)[-1]
        if flow.forcing:
            u = flow.path(u, p, 0, 300 * flow.forcing, steps=100_000, tolerance=1e-8).values[-1]
            returns = [(turns, turns * flow.forcing) for turns in (1, 2, 3)]
        else:
            path = flow.path(u, p, 0, 1e5, steps=4000, turns=300, tolerance=1e-8)
            peaks = np.flatnonzero((path.rates[:-1, last] > 1e-6) & (path.rates[1:, last] < -1e-6))[-2:]
            if len(peaks) < 2:
                continue
            began, ended = flow.turning_times(path, p, peaks, last)
            u, returns = flow.at(path, p, ended).values[-1], [(1, ended - began)]
        u = np.where(face, u, ABSENT)
        for turns, period in returns:
            guess, gap = cycles.guess_through(flow, line, u, period, place)
            if gap < 1e-3 and (cycle := guess.closed()):
                if not cycle.repeats(within=1e-2):
                    yield Start(cycle, [cycle.tangent, -cycle.tangent], turns)
                break
