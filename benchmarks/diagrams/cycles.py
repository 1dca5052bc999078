"""Cycles by multiple shooting, and the point along their branch at which a multiplier is critical."""

import itertools
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from benchmarks.diagrams.flow import Flow, present

KINDS = ("cycle_fold", "period_doubling", "neimark_sacker", "cycle_transcritical")
SEGMENTS = 12


@dataclass(frozen=True)
class Line:
    """A line in the plane of the parameters. A place along it is measured in widths of a window."""

    origin: np.ndarray
    direction: np.ndarray

    def at(self, place: float) -> np.ndarray:
        return self.origin + place * self.direction


@dataclass(frozen=True)
class Cycle:
    """A cycle, or a guess at one, as nodes at the shares `mesh` of its period, from 0 to 1.

    The unknowns are the nodes' present coordinates, the logarithm of the period and the place on the line.
    """

    flow: Flow
    line: Line
    mesh: np.ndarray
    nodes: np.ndarray
    period: float
    place: float

    @cached_property
    def kept(self) -> np.ndarray:
        return present(self.nodes[0])

    @cached_property
    def segments(self) -> list[np.ndarray]:
        """The results of `Flow.segment`, each with a row for every segment."""
        p, times = self.line.at(self.place), self.mesh * self.period
        rows = [self.flow.segment(node, p, times[i], times[i + 1]) for i, node in enumerate(self.nodes)]
        return [np.array(column) for column in zip(*rows, strict=True)]

    @cached_property
    def units(self) -> np.ndarray:
        """The change of each unknown that counts as a length of 1 along a branch."""
        ranges = np.maximum(1, np.ptp(self.nodes[:, self.kept], axis=0))
        return np.append(np.tile(ranges, len(self.nodes)) * np.sqrt(len(self.nodes)), [1, 1])

    @cached_property
    def equations(self) -> tuple[np.ndarray, np.ndarray]:
        """The gaps between the segments and a condition on the phase, with their Jacobian."""
        ends, rates, slopes, _ = self.segments
        kept, count, n = self.kept, len(self.nodes), self.kept.sum()
        jacobian = np.zeros((count * n + 1, count * n + 2))
        for i in range(count):
            rows, after = slice(i * n, i * n + n), (i + 1) % count * n
            jacobian[rows, rows] = slopes[i, kept, :-2][:, kept]
            jacobian[rows, after : after + n] -= np.eye(n)
            jacobian[rows, -1] = slopes[i, kept, -2:] @ self.line.direction
        if self.flow.forcing:
            jacobian[-1, -2] = 1
        else:
            jacobian[:-1, -2] = (rates[:, kept] * self.period * np.diff(self.mesh)[:, None]).ravel()
            along = np.roll(rates[:, kept], 1, axis=0).ravel()
            jacobian[-1, :-2] = along / (np.linalg.norm(along) + 1e-300)
        return np.append((ends - np.roll(self.nodes, -1, axis=0))[:, kept], 0), jacobian

    @cached_property
    def tangent(self) -> np.ndarray:
        """The direction of the branch, of length 1 in `units`, with either sign."""
        return np.linalg.qr((self.equations[1] * self.units).T, mode="complete")[0][:, -1] * self.units

    def tangent_along(self, direction: np.ndarray) -> np.ndarray:
        return self.tangent * np.copysign(1, self.tangent @ (direction / self.units**2))

    def moved(self, change: np.ndarray) -> "Cycle":
        nodes = self.nodes.copy()
        nodes[:, self.kept] += change[:-2].reshape(len(nodes), -1)
        period = self.period if self.flow.forcing else self.period * np.exp(change[-2])
        return Cycle(self.flow, self.line, self.mesh, nodes, period, self.place + change[-1])

    def closed(self, normal: np.ndarray | None = None) -> "Cycle | None":
        """The cycle that Newton's method reaches by steps at right angles to `normal`, or by the shortest steps."""
        cycle = self
        for _ in range(8):
            gaps, jacobian = cycle.equations
            if not np.isfinite(jacobian).all():
                return None
            if abs(gaps).max() < 100 * self.flow.tolerance * self.units.max():
                return cycle
            border = (cycle.tangent if normal is None else normal) / self.units**2
            try:
                change = np.linalg.solve(np.vstack([jacobian, border]), -np.append(gaps, 0))
            except np.linalg.LinAlgError:
                return None
            if not np.linalg.norm(change / self.units) < 0.5:
                return None
            cycle = cycle.moved(change)
        return None

    @cached_property
    def multipliers(self) -> np.ndarray:
        """Those among the present species, without the 1 that belongs to the direction of the flow."""
        _, rates, slopes, divergence = self.segments
        if self.flow.planar:  # Liouville's formula keeps its digits however strongly the cycle attracts and repels.
            return np.exp(np.clip([divergence.sum()], -300, 300))
        matrices = slopes[:, self.kept, :-2][:, :, self.kept]
        if not self.flow.forcing:
            across = np.linalg.qr(rates[:, self.kept, None], mode="complete")[0][:, :, 1:]
            matrices = across.transpose(0, 2, 1) @ matrices @ np.roll(across, 1, axis=0)
        return np.linalg.eigvals(reduce(np.matmul, matrices[::-1]))

    @property
    def invasions(self) -> np.ndarray:
        """The logarithm of each absent species' growth over a period."""
        return (self.segments[0] - self.nodes)[:, ~self.kept].sum(axis=0)

    @property
    def growth(self) -> np.ndarray:
        """The logarithm of each multiplier's size, with those of the absent species."""
        return np.append(np.log(abs(self.multipliers) + 1e-300), self.invasions)

    def test(self, kind: str) -> float:
        """A function that changes sign at this kind of bifurcation."""
        values = self.multipliers
        if kind == "cycle_transcritical":
            return float(np.arcsinh(self.invasions).prod())
        if kind == "neimark_sacker":
            values = np.array([first * second for first, second in itertools.combinations(values, 2)])
        target = -1 if kind == "period_doubling" else 1
        return float(np.prod((values - target) / (1 + abs(values))).real)

    def is_critical(self, kind: str) -> bool:
        """Whether the multipliers are those of this kind. A neutral saddle is no Neimark-Sacker point."""
        if kind == "neimark_sacker":
            return bool(((abs(abs(self.multipliers) - 1) < 1e-4) & (self.multipliers.imag != 0)).any())
        return abs(self.test(kind)) < 1e-4

    def is_of_attractor(self, kind: str) -> bool:
        """Whether every direction but the critical one attracts."""
        return (self.growth > -1e-3).sum() == (2 if kind == "neimark_sacker" else 1) and self.growth.max() < 1e-3

    def repeats(self, within: float) -> bool:
        """Whether it is an equilibrium, or a shorter cycle gone round twice."""
        half = self.flow.path(self.nodes[0], self.line.at(self.place), 0, self.period / 2)
        if self.flow.forcing and round(self.period / self.flow.forcing) % 2:
            return False
        return abs(half.values[-1] - self.nodes[0])[self.kept].max() < within


def guess_through(flow: Flow, line: Line, u: np.ndarray, period: float, place: float = 0) -> tuple[Cycle | None, float]:
    """A guess at the cycle through u, and its gap.

    The orbit is followed forwards and backwards and joined where the two are nearest, so it may attract or repel.
    """
    p, kept = line.at(place), present(u)
    forwards, backwards = flow.path(u, p, 0, period), flow.path(u, p, period, 0, steps=3000)
    # Nodes are equally many steps apart, so that they crowd where the orbit is fast.
    best = forwards if forwards.times[-1] == period else backwards
    if abs(best.times[-1] - best.times[0]) < period:
        return None, np.inf
    count = max(SEGMENTS, min(3 * SEGMENTS, len(best.times) // 40))
    times = np.interp(np.linspace(0, len(best.times) - 1, count + 1), np.arange(len(best.times)), np.sort(best.times))
    ahead, behind = np.full((2, count + 1, flow.size), np.nan)
    for path, values in (forwards, ahead), (backwards, behind):
        for i in np.flatnonzero((times >= path.times.min()) & (times <= path.times.max())):
            values[i] = flow.at(path, p, times[i]).values[-1]
    gaps = abs(ahead - behind)[:, kept].max(axis=1)
    join = np.nanargmin(gaps)
    nodes = np.concatenate([ahead[:join], behind[join:-1]])
    return Cycle(flow, line, times / period, nodes, period, place), gaps[join]


def critical_near(cycle: Cycle, kind: str, first_step: float = 1e-5) -> Cycle | None:
    """The nearby cycle of the same branch at which the kind's test is zero, by the secant method."""
    direction, step = cycle.tangent, first_step
    for _ in range(15):
        if abs(cycle.test(kind)) < 1e4 * cycle.flow.tolerance:
            break
        direction = cycle.tangent_along(direction)
        after = cycle.moved(step * direction).closed(direction)
        if after is None or after.test(kind) == cycle.test(kind):
            break
        step = np.clip(step * after.test(kind) / (cycle.test(kind) - after.test(kind)), -0.05, 0.05)
        cycle = after
        if abs(step) < 1e-10:
            break
    return cycle if cycle.is_critical(kind) else None
