"""sweep's curves of cycles and connections in one window."""

import time
from dataclasses import dataclass

import numpy as np

import sweep
from benchmarks.diagrams import connections, cycles
from benchmarks.diagrams.cycles import Line
from benchmarks.diagrams.jobs import Diagram
from sweep.flags import BifurcationKind
from sweep.kernels.solver import Solver


@dataclass(frozen=True)
class Window:
    name: str
    low: np.ndarray
    width: np.ndarray

    @classmethod
    def of(cls, diagram: Diagram, name: str) -> "Window":
        low, high, _ = np.array(list(diagram.grid(name).values()), float).T
        return cls(name, low, high - low)

    def holds(self, at: np.ndarray) -> bool:
        """A curve that only clips the edge need not be found."""
        return bool((abs((at - self.low) / self.width - 0.5) < 0.495).all())


@dataclass(frozen=True)
class Curve:
    kind: str
    at: np.ndarray
    states: np.ndarray
    periods: np.ndarray

    def lines_through(self, point: int, window: Window) -> tuple[Line, Line]:
        """The line across the curve, and that along it."""
        along = (self.at[min(point + 1, len(self.at) - 1)] - self.at[max(point - 1, 0)]) / window.width
        x, y = along / np.linalg.norm(along) if along.any() else (1, 0)
        return Line(self.at[point], [-y, x] * window.width), Line(self.at[point], [x, y] * window.width)

    def passes(self, at: np.ndarray, period: float, window: Window) -> bool:
        """Whether the point is on the curve, allowing for the bend that a chord cuts off.

        A doubling's period must be near too, since the curves of a cascade lie closer together than that allowance.
        """
        points, periods = (self.at - at) / window.width, self.periods
        if len(points) < 2:
            return False
        chords = np.diff(points, axis=0)
        lengths = np.linalg.norm(chords, axis=1)
        shares = np.clip(-(points[:-1] * chords).sum(axis=1) / (lengths**2 + 1e-300), 0, 1)
        near = np.linalg.norm(points[:-1] + shares[:, None] * chords, axis=1) < 1e-3 + 0.05 * lengths
        if self.kind == "period_doubling":
            near &= np.minimum(periods[:-1], periods[1:]) < 1.2 * period
            near &= np.maximum(periods[:-1], periods[1:]) > period / 1.2
        return bool(near.any())


@dataclass(frozen=True)
class Drawing:
    """What sweep gave for one window."""

    window: Window
    curves: list[Curve]
    cut_short: list[np.ndarray]
    incomplete: bool
    seconds: float  # of processor time, for the curves of equilibria too

    def has(self, kind: str, at: np.ndarray, period: float) -> bool:
        return any(curve.kind == kind and curve.passes(at, period, self.window) for curve in self.curves)


def draw(diagram: Diagram, window: str) -> Drawing:
    solver = Solver(sweep.Job(**diagram.tables(window)))
    solver.compile()
    began = time.process_time()
    found = solver.bifurcations()
    return read(found, Window.of(diagram, window), time.process_time() - began)


def read(found: dict[str, np.ndarray], window: Window, seconds: float) -> Drawing:
    curves, numbers = [], found["bifurcation_curve"]
    for kind in cycles.KINDS + connections.KINDS:
        (rows,) = np.nonzero(found["bifurcation_kind"] == BifurcationKind[kind.upper()])
        groups = [rows[numbers[rows] == number] for number in np.unique(numbers[rows]) if number >= 0]
        for group in groups + [[row] for row in rows[numbers[rows] < 0]]:
            curves.append(Curve(kind, *(found[f"bifurcation_{name}"][group] for name in ("at", "state", "period"))))
    ends = list(found.get("bifurcation_cut_short", []))
    return Drawing(window, curves, ends, bool(found["bifurcation_incomplete"]), seconds)
