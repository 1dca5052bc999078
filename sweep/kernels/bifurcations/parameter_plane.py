"""The part of parameter space that a job sweeps, and the way between its values and the kernel's coordinates."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweep.flags import BifurcationKind
from sweep.kernels.bifurcations.continuation import Chart, Points, Query, follow
from sweep.kernels.bifurcations.critical_rest import CriticalRest, rest_defects
from sweep.kernels.bifurcations.scouts import Scouts, nearest, square_lattice
from sweep.kernels.bifurcations.state_coordinates import coordinates_of, values_at
from sweep.kernels.equilibria import formulas
from sweep.kernels.equilibria.characteristic import workspace
from sweep.kernels.equilibria.face_plan import WALKED_FACES
from sweep.kernels.equilibria.finder import EquilibriumFinder
from sweep.kernels.steppers.methods import Method
from sweep.model.expression import Expr, evaluate, parameter_columns
from sweep.model.system import System
from sweep.native.libraries import entry, generated, launch
from sweep.native.memory import Function, Struct

Array = NDArray[Any]
WHOLE = np.array([[0.0, 0.0], [1.0, 1.0]])
TYPICAL = 0.6180339887, 0.4142135624  # a position on the axes at which no model is likely to be special
RESTING_NODES = 33, 9  # along each axis of the lattice on which members are run, for one axis and for two
MOST_HINTS = 8
MOST_SPECIES = 5  # beyond this there are too many saddles to follow, and only stable equilibria are watched


class Axis(NamedTuple):
    parameter: int
    values: Array  # rising
    logarithmic: bool

    @property
    def ends(self) -> Array:
        return np.log(self.values[[0, -1]]) if self.logarithmic else self.values[[0, -1]]

    @property
    def positions(self) -> Array:
        """Of the grid's values, from 0 to 1."""
        return self.position(self.values)

    def position(self, values: Array) -> Array:
        low, high = self.ends
        return ((np.log(values) if self.logarithmic else values) - low) / (high - low)

    @property
    def zoom(self) -> float:
        """How much larger a change of position is than the relative change of the value, if it is larger."""
        return max(1.0, (1 if self.logarithmic else abs(self.ends).max()) / np.ptp(self.ends))

    def value(self, position: Array) -> Array:
        """A point on a grid line gets exactly the grid's value, so that users can select it."""
        low, high = self.ends
        value = low + (high - low) * position
        lines = self.positions
        line = np.searchsorted(lines, position - 1e-14).clip(max=len(lines) - 1)
        on_line = abs(lines[line] - position) < 1e-14
        return np.where(on_line, self.values[line], np.exp(value) if self.logarithmic else value)


def parameters_at(base: Array, axes: Sequence[Axis], points: Array) -> Array:
    """At rows whose last two entries are positions on the axes."""
    parameters = np.tile(base, (len(points), 1))
    for axis, position in zip(axes, points[:, -2:].T, strict=False):
        parameters[:, axis.parameter] = axis.value(position)
    return parameters


class Condition(NamedTuple):
    """What holds along a curve. Sets of species are bit masks."""

    kind: int
    present: int
    block: int  # the species over which the characteristic determinant is taken
    mode: int = 0


class Path(NamedTuple):
    """Points in the coordinates of `continuation`, with their unit tangents."""

    points: Array
    tangents: Array


class Ensemble(NamedTuple):
    """What a job's starts add to its equations, as functions of parameters."""

    # From one typical cell to the rows of `Totals.graphs`.
    planes: Callable[[Array], list[list[Expr]]] = lambda typical: []
    # From (cell, parameter) and any leads to the states at which members rest, as (cell, any, species), or NaN.
    resting: Callable[[Array, Array | None], Array] | None = None
    # For an ordinary model: its stepper, and from the same two to the results of the search for attractors.
    method: Method | None = None
    attractors: Callable[[Array, Array | None], dict[str, Array]] | None = None


class Plane:
    """The axes, and the way to the continuation. Points have `size` coordinates before the last three."""

    most_lines = 2048  # of one axis, on which a curve gets points
    most_steps, most_iterations = 4000, 30
    _chart: Chart

    def __init__(self, parameters: Array, axes: Sequence[Axis], stop: Array, size: int, terms: int) -> None:
        self.base, self.axes, self.stop = np.array(parameters, dtype=np.float64), axes, stop
        # With one axis, the second coordinate is there but means nothing.
        self._both = [*axes, Axis(-1, np.array([0.0, 1.0]), False)][:2]
        self.zoom = np.array([axis.zoom for axis in self._both])
        point, defects = np.zeros((2, size + 3))
        self.query = Query(
            condition=np.zeros(terms, np.int64), point=point, parameters=self.base.copy(), defects=defects
        )

    def _charted(self, equations: Function, system: Struct) -> Chart:
        width = len(self.query.point)
        return Chart(
            equations=equations,
            system=system,
            query=self.query,
            swept=np.array([axis.parameter for axis in self._both], np.int64),
            logarithmic=np.array([axis.logarithmic for axis in self._both], np.int64),
            low=np.array([axis.ends[0] for axis in self._both]),
            span=np.array([np.ptp(axis.ends) for axis in self._both]),
            zoom=np.concatenate([np.ones(width - 2), self.zoom]),
            unknowns=np.zeros(width + 1, np.int64),
            matrix=np.zeros((width, width)),
            weights=np.zeros(width),
            sides=np.zeros((3, width)),
            pivots=np.zeros(width),
        )

    def parameters(self, points: Array) -> Array:
        return parameters_at(self.base, self.axes, points)

    def correct(self, conditions: ArrayLike, points: Array, normals: Array, iterations: int = 0) -> tuple[Path, Array]:
        """Each point moved onto its curve within the plane of its normal, and whether that succeeded."""
        path = Path(np.array(points, order="C"), np.array(np.broadcast_to(normals, points.shape), order="C"))
        status = np.zeros(len(points), np.int64)
        conditions = np.broadcast_to(conditions, (len(points), np.shape(conditions)[-1]))
        self._launch(conditions, path, status, np.empty((0, 2)), iterations or self.most_iterations)
        return path, status == 1

    def trace(self, condition: ArrayLike, point: Array, tangent: Array, box: Array = WHOLE) -> tuple[Path, int]:
        """The curve from a point on it onwards, and why it ends."""
        path, status = Path(*np.empty((2, self.most_steps, len(point)))), np.zeros(2, np.int64)
        path.points[0], path.tangents[0] = point, tangent
        self._launch(np.array([condition]), path, status, box, 0)
        return Path(*(part[: status[0]].copy() for part in path)), int(status[1])

    def locate(self, condition: Condition, ends: Array, values: Array, test: Callable[[Path], Array]) -> Path | None:
        """The zero of a test between two neighbouring points at which it has these values, by the Illinois method."""
        chord = ends[1] - ends[0]
        (a, b), (at_a, at_b) = (0.0, 1.0), values
        for _ in range(60):
            c = (a * at_b - b * at_a) / (at_b - at_a)
            path, (found,) = self.correct(condition, ends[:1] + c * chord, chord / np.linalg.norm(chord))
            at_c = test(path)[0] if found else np.nan
            if not np.isfinite(at_c):
                return None
            if at_c == 0 or abs(c - b) * np.linalg.norm(chord) < 1e-12:
                break
            a, at_a = (b, at_b) if (at_c > 0) != (at_b > 0) else (a, at_a / 2)
            b, at_b = c, at_c
        return path

    def _rows(self, conditions: Array) -> Array:
        """As a `Query` has them."""
        return conditions

    def _chart_for(self, conditions: Array) -> Chart:
        return self._chart

    def _launch(self, conditions: Array, path: Path, status: Array, box: Array, iterations: int) -> None:
        if self.stop[0]:
            raise InterruptedError
        rows = np.ascontiguousarray(self._rows(conditions), np.int64)
        arrays: dict[str, Any] = {"points": path.points, "directions": path.tangents, "status": status, "box": box}
        launch(follow, Points(chart=self._chart_for(conditions), iterations=iterations, conditions=rows, **arrays))


class Window(Plane):
    """For curves of equilibria. Its states and its `system` are without counters."""

    def __init__(
        self,
        finder: EquilibriumFinder,
        parameters: Array,
        axes: Sequence[Axis],
        scale: Array,
        stop: Array,
        ensemble: Ensemble,
    ) -> None:
        super().__init__(parameters, axes, stop, finder.system.size, len(Condition._fields))
        self.finder, self.system, self.scale = finder, finder.system, scale
        self.signed = np.array(self.system.signed)
        # The kernel reads this array, so it is changed in place.
        self.widths = np.where(self.signed, scale[finder.counters.others], 0.0)
        self._planes = ensemble.planes(self.parameters(np.array([TYPICAL]))[0])
        n = self.system.size
        self.only_stable, size = n > MOST_SPECIES, n + bool(self.system.lags)
        side = 65 if size <= 2 else 41 if size <= 4 else 25 if size <= 7 else 13 if size <= 10 else 9
        self.lines = side if len(axes) == 2 else side**2 // 2  # of the lattice on which equilibria are listed
        self._scouts = self._resting = None
        if self.only_stable and finder.method == "search":
            self._scouts = Scouts(lambda at: self.equilibria(at, WALKED_FACES), len(axes), self.lines ** len(axes))
        if ensemble.resting:
            self._resting = self._resting_states(ensemble.resting)
        self._chart = self._charted(entry(rest_defects), self.equations(self.query))
        self._other_charts: dict[int, Chart] = {}

    def equations(self, query: Query) -> CriticalRest:
        characteristic = self.finder.library()["characteristic"]
        return CriticalRest(
            query=query,
            terms=workspace(self.system, characteristic, len(self._planes)),
            planes=self._compiled_planes() if self._planes else characteristic,
            widths=self.widths,
            first_wave=self.finder.first_wave,
            state=np.zeros(self.system.size),
        )

    def add_equations(self, kind: int, equations: Function, system: Struct) -> None:
        """For a kind with equations of its own. Its points cannot be corrected in one call with others."""
        self._other_charts[kind] = self._charted(equations, system)

    def _chart_for(self, conditions: Array) -> Chart:
        return self._other_charts.get(conditions[0, 0], self._chart) if len(conditions) else self._chart

    def equilibria(self, points: Array, slots: int = 0, scouted: bool = False) -> dict[str, Array]:
        """With slots of their own, since a full list would hide bifurcations. If `scouted`, saddles may be left out."""
        slots = slots or self.finder.plan.slots * (1 if self.system.size <= 2 else 2)
        parameters, hints, leads = self.parameters(points), None, self._leads(points) if scouted else None
        if self._resting:
            positions, states = self._resting
            hints = states[nearest(positions, points, MOST_HINTS)]
        planes = self.planes(parameters)
        return self.finder.find_without_counters(parameters, self.scale, self.stop, planes, hints, leads, slots)

    def _leads(self, points: Array) -> Array | None:
        return self._scouts.leads(points) if self._scouts else None

    def scouted_states(self, points: Array) -> Array | None:
        """With counters. A search for many species' equilibria sets out from these, instead of trying every face."""
        leads = self._leads(points)
        return None if leads is None else self.finder.counters.restored(leads, self.parameters(points)[:, None])

    def planes(self, parameters: Array) -> Array:
        """As those of `Totals`, with the counters' columns."""
        given = parameter_columns(parameters)
        planes = np.empty((len(parameters), len(self._planes), self.finder.counters.size + 1))
        for t, row in enumerate(self._planes):
            for j, values in enumerate(evaluate(row, given)):
                planes[:, t, j] = values
        return planes

    def _compiled_planes(self) -> Function:
        graphs = tuple(row[j] for row in self._planes for j in (*self.finder.counters.others, -1))
        key = f"planes {System(graphs, self.system.parameter_count, self.system.signed).fingerprint}"
        return generated(key, lambda: ({"planes": formulas.formula(self.system, graphs)}, {}))["planes"]

    def _resting_states(self, resting: Callable[[Array, Array | None], Array]) -> tuple[Array, Array]:
        """The positions on a coarse lattice at which members rest, and their states."""
        positions = square_lattice(np.linspace(0, 1, RESTING_NODES[len(self.axes) - 1]), len(self.axes))
        states = resting(self.parameters(positions), self.scouted_states(positions))
        node, slot = np.nonzero(~np.isnan(states).all(2))
        return positions[node], states[node, slot]

    def coordinates(self, states: Array) -> Array:
        return coordinates_of(states, self.widths)

    def states(self, condition: Condition, points: Array) -> Array:
        values = values_at(points[:, :-3], self.widths)
        return np.where(condition.present >> np.arange(self.system.size) & 1, values, 0.0)

    def _rows(self, conditions: Array) -> Array:
        kind, present, block, mode = conditions.T
        return np.stack([present, kind == BifurcationKind.HOPF, block, mode], axis=1)
