"""From a point on a bifurcation curve to the whole curve, with the special points on it."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations.continuation import CLOSED, CONVERGED, STALLED, TOO_LONG
from sweep.kernels.bifurcations.normal_forms import Derivatives
from sweep.kernels.bifurcations.other_roots import OtherRoots
from sweep.kernels.bifurcations.parameter_plane import Array, Condition, Path, Plane, Window
from sweep.kernels.linear_algebra import EPSILON

NEAR = 0.01  # a curve is never further than this from the chords of its steps
NUDGE = 1e-7  # far above a point's error, and well within the reach of Newton's method
SAG = 1e-4  # of the axes: how far a stored chord may lie from its curve
MARGIN = 16  # on an estimate of error that is made of a few samples of rounding


@dataclass
class Curve:
    condition: Any  # as its plane has them
    points: Array
    special: list[tuple[Kind, Array]] = field(default_factory=list)
    sequels: list[tuple[Condition, Array]] = field(default_factory=list)  # where another mode takes over
    cut_short: bool = False

    def passes(self, points: Array, within: float = NEAR) -> Array:
        """Whether each point lies on the curve."""
        starts = self.points[:-1] if len(self.points) > 1 else self.points
        chords = self.points[-len(starts) :] - starts
        offsets = points[:, None] - starts
        along = (offsets * chords).sum(2) / ((chords**2).sum(1) + 1e-300)
        return ((offsets - along.clip(0, 1)[..., None] * chords) ** 2).sum(2).min(1) < within**2


def _shortened(path: Path, distance: float) -> Path:
    """Without the points that are within this distance of its end, on the axes."""
    remaining = abs(path.points[:, -2:] - path.points[-1, -2:]).sum(1)
    count = np.flatnonzero(remaining > distance).max(initial=0) + 1
    return Path(path.points[:count], path.tangents[:count])


class Tracer:
    def __init__(self, window: Window, derivatives: Derivatives) -> None:
        self.window, self.derivatives = window, derivatives
        self.other_roots = OtherRoots(window, derivatives)

    def curve(self, condition: Condition, point: Array, tangent: Array) -> Curve:
        curve = Curve(condition, point[None])
        halves, stuck = [], True
        for direction in tangent, -tangent:
            path, ending = self.window.trace(condition, point, direction)
            curve.cut_short |= ending == TOO_LONG
            stuck &= ending in (CONVERGED, STALLED) and bool(abs(path.points - point).max() < NEAR)
            halves.append(self._finish(curve, path, ending))
            if ending == CLOSED and (halves[0][-1] == point).all():
                break
        if stuck:  # the equations are singular along it, as where the equilibrium is one of a line
            return Curve(condition, point[None], cut_short=True)
        curve.points = np.concatenate([*(half[:0:-1] for half in halves[1:]), halves[0]])
        curve.special = [(kind, point) for kind, point in curve.special if (abs(point[-2:] - 0.5) <= 0.5).all()]
        return curve

    def _finish(self, curve: Curve, path: Path, ending: int) -> Array:
        """The points of half a curve, with its special points put in."""
        if curve.condition.kind == Kind.TURING:
            return self._first_instability(curve, path)
        points, inserted = path.points, []
        if ending in (CONVERGED, STALLED):
            # Towards such an end omega or a density is so small that tangents and l1 are mostly rounding.
            if curve.condition.kind == Kind.HOPF:
                curve.special += self._bogdanov_takens_point(curve, path)
                points = _shortened(path, 1e-6).points
            path = _shortened(path, 3e-5)
        if curve.condition.kind == Kind.FOLD:
            inserted = self._cusps(curve, path)
        elif curve.condition.kind == Kind.HOPF:
            inserted = self._bautin_points(curve, path)
            curve.special += self.other_roots.interactions(curve.condition, path.points)
        for step, kind, point in reversed(inserted):
            curve.special.append((kind, point))
            points = np.insert(points, step + 1, point, axis=0)
        return points

    def _cusps(self, curve: Curve, path: Path) -> list[tuple[int, Kind, Array]]:
        """A fold curve is smooth among states and parameters; at a cusp its parameters stop and turn back."""
        headings, found = path.tangents[:, -2:], []
        for step in np.flatnonzero((headings[:-1] * headings[1:]).sum(1) < 0):
            speed = abs(headings[step : step + 2]).max()

            def advance(at: Path, heading: Array = headings[step]) -> Array:
                return at.tangents[:, -2:] @ heading

            ends = slice(step, step + 2)
            cusp = self.window.locate(curve.condition, path.points[ends], headings[ends] @ headings[step], advance)
            if cusp and speed > 1e-7 and abs(cusp.tangents[0, -2:]).max() < 1e-3 * speed:
                found.append((int(step), Kind.CUSP, cusp.points[0]))
        return found

    def _bautin_points(self, curve: Curve, path: Path) -> list[tuple[int, Kind, Array]]:
        def test(at: Path) -> Array:
            return self._raw_coefficient(curve.condition, at.points)[0]

        l1, found = self.lyapunov_coefficient(curve.condition, path.points), []
        for a, b in itertools.pairwise(np.flatnonzero(l1)):
            if l1[a] * l1[b] < 0 and b - a <= 2:
                zero = self.window.locate(curve.condition, path.points[[a, b]], l1[[a, b]], test)
                if zero and abs(test(zero)[0]) < 1e-4 * abs(l1[[a, b]]).max():  # not a pole or a jump
                    found.append((int(a), Kind.BAUTIN, zero.points[0]))
        return found

    def _bogdanov_takens_point(self, curve: Curve, path: Path) -> list[tuple[Kind, Array]]:
        """A Hopf curve ends in one if omega falls to zero and nothing else runs off."""
        point, tangent = path.points[-1:].copy(), path.tangents[-1]
        if tangent[-3] > -0.999 or (abs(point[0, -2:] - 0.5) > 0.5 - 1e-7).any():
            return []
        point[0, -3] -= 10
        end, (found,) = self.window.correct(curve.condition, point, np.eye(len(tangent))[-3])
        return [(Kind.BOGDANOV_TAKENS, end.points[0])] if found else []

    def lyapunov_coefficient(self, condition: Condition, points: Array) -> Array:
        """Exactly 0 where it is within its own error, as all along a line of centres."""
        nudges = NUDGE * np.cos(np.outer([1, 2, 3], 1 + np.arange(points.shape[1])))
        both = self._raw_coefficient(condition, np.concatenate([points, points + nudges[0]]))
        (l1, nudged), (error, _) = np.reshape(both, (2, 2, -1))
        # Most values hardly feel a nudge, and so need no closer look.
        (rows,) = np.nonzero(np.isfinite(l1) & ~(abs(l1) > MARGIN * (error + abs(nudged - l1))))
        if len(rows):
            # Moving each coordinate by its error also shows what poor conditioning makes of rounding.
            for step in self._errors(condition, points[rows], nudges) * np.eye(points.shape[1])[:, None]:
                error[rows] += np.nan_to_num(abs(self._raw_coefficient(condition, points[rows] + step)[0] - l1[rows]))
        return np.where(abs(l1) <= MARGIN * error, 0.0, l1)

    def _errors(self, condition: Condition, points: Array, nudges: Array) -> Array:
        """Of each coordinate of points on a curve, from where Newton's method puts them back after a nudge."""
        errors = EPSILON * (abs(points) + np.concatenate([~self.window.signed, [1], self.window.zoom]))
        tangents = self._tangents(condition, points)
        for nudge in nudges:
            across = nudge - (tangents @ nudge)[:, None] * tangents
            path, found = self.window.correct(condition, points + across, tangents)
            offset = path.points - points
            offset -= (offset * tangents).sum(1, keepdims=True) * tangents  # along the curve, it is no error
            errors = np.maximum(errors, abs(offset) * found[:, None])
        return errors

    def _tangents(self, condition: Condition, points: Array) -> Array:
        """At points of a curve. With one axis, that is the idle second coordinate."""
        tangents = np.zeros_like(points)
        tangents[:, -1] = 1
        if len(self.window.axes) == 2:  # any plane that cuts the curve will do, and one of these two does
            for axis in -2, -1:
                path, found = self.window.correct(condition, points, np.eye(points.shape[1])[axis])
                better = found & (abs(path.points - points).max(1) < NUDGE)
                tangents[better] = path.tangents[better]
        return tangents

    def _raw_coefficient(self, condition: Condition, points: Array) -> tuple[Array, Array]:
        window = self.window
        states, parameters = window.states(condition, points), window.parameters(points)
        weights = window.planes(parameters)[..., window.finder.counters.others]
        return self.derivatives.lyapunov_coefficient(states, parameters, np.exp(points[:, -3]), weights)

    def rival_growth(self, condition: Condition, points: Array) -> tuple[Array, Array]:
        """The fastest growth at points of a Turing curve, leaving out its own zero, and the mode that has it."""
        own = condition.mode
        sampled = np.geomspace(1, 8 * own + 32, 48).round()
        modes = np.unique(np.concatenate([[0], sampled, np.arange(max(own - 2, 0), own + 3)])).astype(int)
        states, parameters = self.window.states(condition, points), self.window.parameters(points)
        growth = self.derivatives.growth(states, parameters, self.window.finder.first_wave * modes**2)
        critical = growth[:, np.searchsorted(modes, own)]
        critical[np.arange(len(points)), abs(critical).argmin(1)] = -np.inf
        return growth.max((1, 2)), modes[growth.max(2).argmax(1)]

    def _first_instability(self, curve: Curve, path: Path) -> Array:
        """A mode's curve is a Turing curve only as far as everything else, the uniform mode too, is stable."""

        def test(at: Path) -> Array:
            return self.rival_growth(curve.condition, at.points)[0]

        growth = test(path)
        (beyond,) = np.nonzero(growth[1:] > 0)
        if not len(beyond):
            return path.points
        points, ends = path.points[: beyond[0] + 1], slice(beyond[0], beyond[0] + 2)
        corner = self.window.locate(curve.condition, path.points[ends], growth[ends], test) if beyond[0] else None
        if corner is None:
            return points
        rival = int(self.rival_growth(curve.condition, corner.points)[1][0])
        if rival not in (0, curve.condition.mode):
            curve.sequels.append((curve.condition._replace(mode=rival), corner.points[0]))
        return np.concatenate([points, corner.points])


def pieces(plane: Plane, curve: Curve, holds: Callable[[Condition, Array], Array]) -> list[Curve]:
    """The stretches of a curve on which something holds, each up to where it ceases to."""

    def test(at: Path) -> Array:
        return holds(curve.condition, at.points) - 0.5

    def end(inner: int, outer: int) -> Array:
        found = None
        if 0 <= outer < len(curve.points):
            found = plane.locate(curve.condition, curve.points[[inner, outer]], np.array([0.5, -0.5]), test)
        return found.points if found else curve.points[:0]

    changes = np.flatnonzero(np.diff(holds(curve.condition, curve.points), prepend=False, append=False))
    return [
        Curve(curve.condition, np.concatenate([end(start, start - 1), curve.points[start:stop], end(stop - 1, stop)]))
        for start, stop in changes.reshape(-1, 2)
    ]


def sample(plane: Plane, curve: Curve) -> Array:
    """The curve within the window, with a point added wherever it crosses a grid line or bends sharply."""
    points = curve.points
    moves = abs(np.diff(points[:, -2:], axis=0)).sum(1)
    # The steps towards an end crowd into one spot, where the last says it all.
    crowded = np.concatenate([[False], (moves[:-1] < 1e-6) & (moves[1:] < 1e-6), [False]])[: len(points)]
    kept = (abs(points[:, -2:] - 0.5) <= 0.5).all(1) & ~crowded
    parts = [crossings(plane, curve, axis) for axis in range(2)]
    for places, _ in parts:  # a point that is on a grid line already gives way to the exact one
        kept[places[abs(places - places.round()) < 1e-6].round().astype(int)] = False
    parts.append((np.flatnonzero(kept), points[kept]))
    order, points = map(np.concatenate, zip(*parts, strict=True))
    return _rounded(plane, curve.condition, points[np.argsort(order, kind="stable")])


def _rounded(plane: Plane, condition: Any, points: Array) -> Array:
    """With each chord that cuts a corner halved, three times at most."""
    for _ in range(3 * (len(points) > 2)):
        chords = np.diff(points, axis=0)
        flat = chords[:, -2] + 1j * chords[:, -1]
        turns = np.pad(abs(np.angle(flat[1:] * flat[:-1].conj())), 1)
        # An arc lies an eighth of its length times its angle from its chord, and has half of each turn at its ends.
        (steps,) = np.nonzero(abs(flat) * (turns[:-1] + turns[1:]) / 16 > SAG)
        if not len(steps):
            break
        middles, lengths = points[steps] + chords[steps] / 2, np.linalg.norm(chords[steps], axis=1)
        path, found = plane.correct(condition, middles, chords[steps] / lengths[:, None])
        found &= np.linalg.norm(path.points - middles, axis=1) < lengths / 2
        found &= (abs(path.points[:, -2:] - 0.5) <= 0.5).all(1)
        points = np.insert(points, steps[found] + 1, path.points[found], axis=0)
    return points


def crossings(plane: Plane, curve: Curve, axis: int) -> tuple[Array, Array]:
    """With how far along the curve each is, in steps."""
    lines = plane.axes[axis].positions
    lines = lines[np.linspace(0, len(lines) - 1, min(len(lines), plane.most_lines)).astype(int)]
    before, after = curve.points[:-1, axis - 2, None], curve.points[1:, axis - 2, None]
    step, line = np.nonzero(((before < lines) != (after < lines)) & (abs(after - before) > 1e-10))
    share = (lines[line, None] - before[step]) / (after - before)[step]
    chords = np.diff(curve.points, axis=0)[step]
    guesses = curve.points[step] + share * chords
    path, found = plane.correct(curve.condition, guesses, np.eye(chords.shape[1])[axis - 2])
    path.points[:, axis - 2] = lines[line]
    along = ((path.points - curve.points[step]) * chords).sum(1) / (chords**2).sum(1)
    found &= (abs(along - 0.5) < 0.5 + 1e-6) & (abs(path.points[:, -2:] - 0.5) <= 0.5).all(1)
    found &= ((path.points - guesses) ** 2).sum(1) <= (chords**2).sum(1)
    return (step + along)[found], path.points[found]
