"""All the bifurcations of a grid: those of equilibria here, and then those of cycles."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations.curves import Curve, Tracer, pieces, sample
from sweep.kernels.bifurcations.cycle_diagram import Branch, CycleDiagram
from sweep.kernels.bifurcations.normal_forms import Derivatives
from sweep.kernels.bifurcations.parameter_plane import Array, Axis, Condition, Ensemble, Window
from sweep.kernels.bifurcations.point_table import Table
from sweep.kernels.bifurcations.seeds import Seeds, Survey
from sweep.kernels.bifurcations.snic import InvariantCircles
from sweep.kernels.bifurcations.zero_quotas import zero_quotas
from sweep.kernels.equilibria.finder import EquilibriumFinder, usable_scale

MOST_CURVES = 400
SAME_POINT = 1e-6  # in every coordinate: two curves that meet at a special point agree on it to this


def find_bifurcations(
    finder: EquilibriumFinder | None,
    parameters: ArrayLike,
    axes: Sequence[tuple[int, ArrayLike, str]],
    scale: ArrayLike,
    stop: Array | None = None,
    ensemble: Ensemble | None = None,
    branches: list[Branch] | None = None,
) -> dict[str, Array]:
    """The bifurcation_* variables over one or two axes, each (parameter index, values, "linear" or "log").

    The points of one curve are consecutive and in order along it, and an isolated point has curve -1. A forced model
    has no finder. On one axis, `branches` is filled with those of the cycles. Raises InterruptedError once stop[0] is
    set.
    """
    base, grids = np.array(parameters, dtype=np.float64), [np.unique(np.asarray(axis[1], float)) for axis in axes]
    swept = {}
    for k, ((index, _, spacing), values) in enumerate(zip(axes, grids, strict=True)):
        base[index] = values[0]
        if len(values) > 1:
            swept[k] = Axis(index, values, spacing == "log" and values[0] > 0)
    species, ensemble = finder.counters.size if finder else np.size(scale), ensemble or Ensemble()
    table = Table(species, np.array([values[0] for values in grids]), list(swept))
    stop, window = np.zeros(1, np.int64) if stop is None else stop, None
    with np.errstate(all="ignore"):
        if swept and finder:
            window = Window(finder, base, list(swept.values()), usable_scale(scale, species), stop, ensemble)
            _Diagram(window, table, with_cycles=ensemble.method is not None).draw()
        if swept and ensemble.method:
            cycles = CycleDiagram(base, list(swept.values()), stop, ensemble, window, table)
            cycles.draw()
            if branches is not None:
                branches += cycles.branches()
    return table.variables()


class _Diagram:
    def __init__(self, window: Window, table: Table, with_cycles: bool) -> None:
        self.window, self.table, self.with_cycles = window, table, with_cycles
        derivatives = Derivatives(window.system)
        self.survey, self.tracer = Survey(window, derivatives), Tracer(window, derivatives)

    def draw(self) -> None:
        seeds = self.survey.seeds()
        self.table.incomplete = self.survey.incomplete
        swept, counters = [axis.parameter for axis in self.window.axes], self.window.finder.counters
        for parameters, states in zero_quotas(self.window, self.tracer.derivatives):
            states = counters.restored(states, parameters)
            self.table.add(Kind.BORDER_COLLISION, parameters[:, swept], states, np.nan, np.nan, of_attractor=True)
        curves = self._add_points(seeds) if len(self.window.axes) == 1 else self._add_curves(seeds)
        if self.with_cycles:
            self._add_snics([curve for curve in curves if curve.condition.kind == Kind.FOLD])

    def _add_snics(self, folds: list[Curve]) -> None:
        circles = InvariantCircles(self.window, self.tracer.derivatives)
        for fold in folds:
            for stretch in pieces(self.window, fold, circles.pass_through):
                points = sample(self.window, stretch) if len(self.window.axes) == 2 else stretch.points
                if len(points) >= len(self.window.axes):
                    self._add(Kind.SNIC, fold.condition, points)

    def _add_curves(self, seeds: Seeds) -> list[Curve]:
        curves = self._curves(seeds)
        # These kinds' equations have solutions that are no bifurcations.
        provisos: dict[int, Callable[[Condition, Array], Array]] = {
            Kind.BORDER_COLLISION: self.survey.changes_at,
            Kind.PITCHFORK: self.survey.crossings.at_rest,
        }
        for curve in curves:
            self.table.incomplete |= curve.cut_short
            holds = provisos.get(curve.condition.kind)
            for piece in pieces(self.window, curve, holds) if holds else [curve]:
                points = sample(self.window, piece)
                if len(points) > 1:
                    self._add(curve.condition.kind, curve.condition, points)
        self._add_special_points(curves)
        return curves

    def _add_special_points(self, curves: list[Curve]) -> None:
        """Once each, though a double-Hopf point lies on two Hopf curves, which differ there only in omega."""
        known: list[tuple[Kind, Array]] = []
        for curve in curves:
            for kind, point in curve.special:
                state = self.window.coordinates(self.window.states(curve.condition, point[None]))[0]
                place = np.concatenate([state, point[-2:] / self.window.zoom])
                if not any(kind == other and abs(place - there).max() < SAME_POINT for other, there in known):
                    known.append((kind, place))
                    self._add(kind, curve.condition, point[None])

    def _add_points(self, seeds: Seeds) -> list[Curve]:
        """Returns each as a curve of one point."""
        seeds, added = seeds[np.argsort(seeds.points[:, -2], kind="stable")], []
        while len(seeds.points):
            condition, point = Condition(*seeds.conditions[0].tolist()), seeds.points[0]
            if self._is_genuine(seeds):
                self._add(condition.kind, condition, point[None])
                added.append(Curve(condition, point[None]))
            seeds = seeds[(seeds.conditions != condition).any(1) | (abs(seeds.points - point).max(1) > 1e-7)]
        return added

    def _curves(self, seeds: Seeds) -> list[Curve]:
        curves: list[Curve] = []
        while len(seeds.points):
            if len(curves) == MOST_CURVES:
                self.table.incomplete = True
                break
            genuine, first, seeds = self._is_genuine(seeds), seeds[:1], seeds[1:]
            if not genuine:
                continue
            curve = self.tracer.curve(Condition(*first.conditions[0].tolist()), first.points[0], first.tangents[0])
            curves.append(curve)
            covered = (seeds.conditions == curve.condition).all(1)
            covered[covered] = curve.passes(seeds.points[covered])
            seeds = seeds[~covered]
            for condition, point in curve.sequels:
                if not any(known.condition == condition and known.passes(point[None])[0] for known in curves):
                    seeds = self._sequel(condition, point, first) + seeds
        return curves

    def _sequel(self, condition: Condition, point: Array, before: Seeds) -> Seeds:
        path, found = self.window.correct(condition, point[None], before.tangents)
        found &= abs(path.points - point).max() < 1e-6
        return Seeds(np.array([condition]), *path, before.normals, before.urgency)[found]

    def _is_genuine(self, seeds: Seeds) -> bool:
        """Whether the first seed is what its condition says, beyond solving the equations."""
        condition, point = Condition(*seeds.conditions[0].tolist()), seeds.points[:1]
        if condition.kind == Kind.TURING:
            rates = self.tracer.derivatives.jacobian(
                self.window.states(condition, point), self.window.parameters(point)
            )
            return bool(self.tracer.rival_growth(condition, point)[0] < 1e-9 * abs(rates[0].diagonal()).sum())
        if condition.kind != Kind.FOLD:
            return True
        # Where branches cross the determinant vanishes too, but there are equilibria on both sides.
        sides = point[:, -2:] + np.array([[-1e-9], [1e-9]]) * self.window.zoom * (1 - seeds.normals[0, -2:])
        states = self.window.equilibria(sides)["equilibria"]
        own = self.window.states(condition, point)[0]
        near = (abs(states - own) <= 1e-5 * (abs(own) + self.window.widths)).all(2).any(1)
        return not near.all()

    def _add(self, kind: int, condition: Condition, points: Array) -> None:
        if kind == Kind.BORDER_COLLISION:
            of_attractor = self.survey.attractor_collides(condition, points)
            if len(points) > 2:  # a curve's ends may lie just where the change becomes too slight to see
                of_attractor[[0, -1]] = of_attractor[[1, -2]]
        elif len(points) == 1:
            of_attractor = self.tracer.other_roots.of_attractor(condition, points, kind)
        else:
            points, of_attractor = self.tracer.other_roots.with_changes(condition, points)
        parameters = self.window.parameters(points)
        states = self.window.finder.counters.restored(self.window.states(condition, points), parameters)
        values = parameters[:, [axis.parameter for axis in self.window.axes]]
        l1: Array | float = np.nan
        omega: Array | float = np.nan
        if kind == Kind.HOPF:
            l1, omega = self.tracer.lyapunov_coefficient(condition, points), np.exp(points[:, -3])
        elif kind == Kind.BAUTIN:
            l1, omega = 0.0, np.exp(points[:, -3])
        elif kind == Kind.BOGDANOV_TAKENS:
            omega = 0.0
        elif kind == Kind.ZERO_HOPF:
            omega = np.exp(points[:, -3])
        elif kind == Kind.DOUBLE_HOPF:
            omega = self.tracer.other_roots.higher_frequency(condition, points)
        period = np.inf if kind == Kind.SNIC else np.nan
        self.table.add(kind, values, states, l1, omega, period, of_attractor=of_attractor)
