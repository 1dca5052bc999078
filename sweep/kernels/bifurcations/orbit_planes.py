"""The parameter plane for curves of cycles, and for connections of saddles."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations import critical_cycle as cycle
from sweep.kernels.bifurcations.connection import Connection, Saddle, connection_defects
from sweep.kernels.bifurcations.continuation import Manner
from sweep.kernels.bifurcations.flow import Flow
from sweep.kernels.bifurcations.normal_forms import Derivatives
from sweep.kernels.bifurcations.parameter_plane import WHOLE, Array, Axis, Condition, Path, Plane, Window
from sweep.native.libraries import entry, launch

# Each value costs a shot, which may be so sensitive that it is linear only very near.
_SHOTS = Manner(
    thrifty=True,
    difference=3e-8,
    linear=1e-2,
    converged=1e-8,
    stalled=1e-6,
    least_step=1e-4,
    crawl=3e-3,
    straight=0.955,
    standing=3e-5,
)
LONGEST = 40  # times its first period, by when a cycle has all but reached a saddle, or a fold that lies on it
SHARE = 3_000_000  # steps for one trace, so that a hard curve leaves some for the others
UNSTABLE = 1.01  # a multiplier above this is not the one that is on the unit circle


class Cycle(NamedTuple):
    """A condition of `critical_cycle`."""

    present: int
    autonomous: int
    kind: int
    row: int
    turns: int
    which: int = 0

    def may_continue(self, other: "Cycle | Link") -> bool:
        return (self.kind, self.present) == (other.kind, other.present)


class Link(NamedTuple):
    """A condition of `connection`."""

    present: int
    timed: int
    face: int
    leader: int
    kind: int

    def may_continue(self, other: "Cycle | Link") -> bool:
        same = (self.kind, self.present) == (other.kind, other.present)
        return same and isinstance(other, Link) and self.leader != -other.leader


class Findings(NamedTuple):
    period: float
    low: Array
    high: Array
    monodromy: Array
    tests: Array

    @property
    def multipliers(self) -> Array:
        """Their sizes, largest first, with those of absent species."""
        invaders = np.exp(np.nan_to_num(self.tests[3:], nan=-np.inf).clip(max=700))
        return -np.sort(-np.concatenate([abs(np.linalg.eigvals(self.monodromy)), invaders]))


class OrbitPlane(Plane):
    most_lines, most_steps, most_iterations = 129, 600, 12
    flow: Flow

    def trace(self, condition: Any, point: Array, tangent: Array, box: Array = WHOLE) -> tuple[Path, int]:
        withheld = max(self.flow.steps_left[0] - SHARE, 0)
        self.flow.steps_left[0] -= withheld
        traced = super().trace(condition, point, tangent, box)
        self.flow.steps_left[0] += withheld
        return traced

    def matters(self, condition: Any, point: Array) -> bool:
        """Whether a bifurcation may change an attractor."""
        return True


class CyclePlane(OrbitPlane):
    def __init__(self, parameters: Array, axes: Sequence[Axis], stop: Array, flow: Flow) -> None:
        species = flow.verification.orbit.integrator.batch.species
        super().__init__(parameters, axes, stop, n := len(species), len(Cycle._fields))
        self.flow, self.bits = flow, 1 << np.arange(n)
        self.scale, self.signed, self.counter, self._logarithmic = (
            np.array([getattr(one, name) for one in species]) for name in ("scale", "signed", "counter", "logarithmic")
        )
        self.line, period, low, high, tests = (np.zeros(size) for size in (1, 1, n, n, n + 3))
        self._task = cycle.CriticalCycle(
            query=self.query,
            flow=flow,
            line=self.line,
            longest=np.array([np.inf]),
            period=period,
            low=low,
            high=high,
            monodromy=np.zeros((n, n)),
            tests=tests,
        )
        self._chart = self._charted(entry(cycle.cycle_defects), self._task, _SHOTS)

    def coordinates(self, state: Array) -> Array:
        squeezed = cycle.SQUEEZE * np.arcsinh(np.log(np.where(state > 0, state / self.scale, 1)) / cycle.SQUEEZE)
        return np.where(self.signed, np.arcsinh(state / self.scale), squeezed)

    def states(self, condition: Cycle, points: Array) -> Array:
        """NaN for a counter."""
        u = points[..., :-3]
        values = self.scale * np.where(self.signed, np.sinh(u), np.exp(cycle.SQUEEZE * np.sinh(u / cycle.SQUEEZE)))
        return np.where(self.counter, np.nan, np.where(condition.present & self.bits, values, 0.0))

    def trace(self, condition: Any, point: Array, tangent: Array, box: Array = WHOLE) -> tuple[Path, int]:
        self._task.longest[0] = LONGEST * np.exp(point[-3]) if condition.autonomous else np.inf
        traced = super().trace(condition, point, tangent, box)
        self._task.longest[0] = np.inf
        return traced

    def defects(self, condition: Cycle, point: Array) -> Array:
        self.query.condition[:], self.query.point[:] = condition, point
        self.query.parameters[:] = self.parameters(point[None])[0]
        launch(cycle.cycle_defects, self._task)
        return self.query.defects

    def describe(self, condition: Cycle, point: Array) -> Findings | None:
        task = self._task
        if np.isnan(self.defects(condition._replace(kind=cycle.DESCRIBING), point)[0]):
            return None
        return Findings(task.period[0], task.low.copy(), task.high.copy(), task.monodromy.copy(), task.tests.copy())

    def matters(self, condition: Any, point: Array) -> bool:
        findings = self.describe(condition, point)
        return bool(findings and findings.multipliers[0] < UNSTABLE)

    def on_section(self, state: Array, turns: int, period: float, position: Array) -> tuple[Cycle, Array] | None:
        """A branch's condition and point, from a state of an orbit that nearly closes. `turns` is 0 without forcing."""
        present = int(((state > 0) | self.signed) * ~self.counter @ self.bits)
        condition = Cycle(present, int(not turns), cycle.BRANCH, -1, max(turns, 1))
        point = np.concatenate([self.coordinates(state), [0.0 if turns else np.log(period)], position])
        if turns:
            return condition, point
        if np.isnan(self.defects(condition._replace(kind=cycle.PHASING), point)[0]):
            return None
        reached = np.where(self._logarithmic, np.exp(self._task.low.clip(-700)), self._task.low)
        point[:-2] = *self.coordinates(reached * (present & self.bits > 0)), np.log(self._task.period[0])
        return Cycle(*self.query.condition.tolist())._replace(kind=cycle.BRANCH), point


class ConnectionPlane(OrbitPlane):
    def __init__(self, window: Window, flow: Flow) -> None:
        super().__init__(window.base, window.axes, window.stop, 2 * (n := window.system.size), len(Link._fields))
        self.flow, self.derivatives = flow, Derivatives(window.system)
        self.window, others = window, np.array(window.finder.counters.others)
        source, target = (Saddle(state=x, sizes=s, right=r, left=w) for x, s, r, w in np.zeros((2, 4, n)))
        rest, scale = window.equations(self.query), window.scale[others]
        task = Connection(rest=rest, flow=flow, others=others, scale=scale, source=source, target=target)
        self._chart = self._charted(entry(connection_defects), task, _SHOTS)

    def link(self, source: Array, target: Array, face: int, leader: int, position: Array) -> tuple[Link, Array]:
        """The condition and the point for two saddles, which may be one."""
        window, ends = self.window, np.array([source, target])
        first, second = (int(x) for x in ((ends > 0) | window.signed) @ (1 << np.arange(len(source))))
        looped = bool((source == target).all())
        present, kind = (first, Kind.HOMOCLINIC) if looped else (first | second << len(source), Kind.HETEROCLINIC)
        return Link(present, 0, face, leader, kind), np.concatenate([*window.coordinates(ends), [0.0], position])

    def states(self, condition: Link, points: Array) -> Array:
        """Of the saddle that the orbit leaves."""
        window, n = self.window, self.window.system.size
        states = window.states(Condition(0, condition.present, 0), points[:, : n + 3])
        return window.finder.counters.restored(states, self.parameters(points))
