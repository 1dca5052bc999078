"""The characteristic roots of an equilibrium on a bifurcation curve, apart from the critical ones that define it.

They say whether an attractor takes part. Where one of them crosses the imaginary axis along a Hopf curve, there is a
zero-Hopf or a double-Hopf point (Kuznetsov, Elements of Applied Bifurcation Theory, sections 8.5 and 8.6).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations.normal_forms import Derivatives, eigenvalues
from sweep.kernels.bifurcations.parameter_plane import Array, Condition, Window

# A real part below this share of the largest root counts as zero. Points of curves are good to about 1e-11.
NEUTRAL = 1e-9
# A root that symmetry makes equal to a critical one has the same error, so this many times that error counts as zero.
ERROR_FACTOR = 4
# At a double-Hopf point the lower frequency is at least this share of the higher. A double real root may round to less.
LEAST_FREQUENCY = 1e-6
# The change of `of_attractor` gets no point of its own if it is this near to one, on the axes.
SAME_PLACE = 1e-7
# A bracket is cut into so many parts in each round, until it is this short. Interpolation then errs by its square.
PARTS, MOST_ROUNDS, BRACKET = 7, 12, 1e-5
# The critical roots that a special point has beyond those of its Hopf curve.
FURTHER_CRITICAL: dict[int, int] = {Kind.ZERO_HOPF: 1, Kind.DOUBLE_HOPF: 2}


class OtherRoots:
    def __init__(self, window: Window, derivatives: Derivatives) -> None:
        self.window, self.derivatives = window, derivatives

    def of_attractor(self, condition: Condition, points: Array, kind: int) -> Array:
        """Whether nothing grows at each point but by the critical roots, so that one side has a stable equilibrium."""
        if kind == Kind.TURING:  # such a curve is followed only as far as all else is stable
            return np.ones(len(points), bool)
        return ~(self._growth(condition, points, FURTHER_CRITICAL.get(kind, 0)) > 0)

    def with_changes(self, condition: Condition, points: Array) -> tuple[Array, Array]:
        """A curve's points, with one more wherever an attractor ceases to take part; and whether one does at each."""
        attracts = self.of_attractor(condition, points, condition.kind)
        for step in np.flatnonzero(np.diff(attracts))[::-1]:
            ends = points[step : step + 2]
            change = self._zero_between(condition, ends, partial(self._growth, condition))
            if change is not None and abs(change - ends)[:, -2:].max(1).min() > SAME_PLACE:
                points, attracts = np.insert(points, step + 1, change, axis=0), np.insert(attracts, step + 1, True)
        return points, attracts

    def interactions(self, condition: Condition, points: Array) -> list[tuple[Kind, Array]]:
        """The zero-Hopf and double-Hopf points between these points of a Hopf curve."""
        roots, zero = self._roots(condition, points)

        def real_part(rank: int, at: Array) -> Array:
            return self._roots(condition, at)[0][:, rank].real

        found = []
        for rank, real in enumerate(roots.real.T):
            (signed,) = np.nonzero(abs(real) > zero)
            for step in np.flatnonzero(np.diff(real[signed] > 0) & (np.diff(signed) <= 2)):
                ends = signed[step : step + 2]
                if (roots[ends, rank].imag < 0).all():  # its conjugate has the rank before
                    continue
                point = self._zero_between(condition, points[ends], partial(real_part, rank))
                if point is not None:
                    frequency = abs(self._roots(condition, point[None])[0][0, rank].imag)
                    is_pair = frequency > LEAST_FREQUENCY * np.exp(point[-3])
                    found.append((Kind.DOUBLE_HOPF if is_pair else Kind.ZERO_HOPF, point))
        return found

    def higher_frequency(self, condition: Condition, points: Array) -> Array:
        """Of the two at double-Hopf points."""
        roots = self._roots(condition, points)[0]
        second = roots[np.arange(len(points)), np.nan_to_num(abs(roots.real), nan=np.inf).argmin(1)]
        return np.maximum(np.exp(points[:, -3]), abs(second.imag))

    def _zero_between(self, condition: Condition, ends: Array, test: Callable[[Array], Array]) -> Array | None:
        """Where a test changes sign between two points of a curve. None if it jumps, as at a kink.

        Where the root that crosses is real, another branch may cross too, and then the curve's equations are singular
        at the very point. So that point is only bracketed, and the last step is an interpolation.
        """
        values = test(ends)
        for _ in range(MOST_ROUNDS):
            chord, before = ends[1] - ends[0], np.ptp(values)
            guesses = np.linspace(ends[0], ends[1], PARTS + 1)[1:-1]
            path, found = self.window.correct(condition, guesses, chord / np.linalg.norm(chord))
            if not found.any():
                return None
            points = np.concatenate([ends[:1], path.points[found], ends[1:]])
            values = np.concatenate([values[:1], test(points[1:-1]), values[1:]])
            step = np.diff(values > 0).argmax()
            ends, values = points[step : step + 2], values[step : step + 2]
            if np.linalg.norm(ends[1] - ends[0]) < BRACKET:
                share = values[0] / (values[0] - values[1])
                return ends[0] + share * (ends[1] - ends[0]) if np.ptp(values) < before / 2 else None
        return None

    def _growth(self, condition: Condition, points: Array, further: int = 0) -> Array:
        """The fastest rate of the other roots and of any spatial mode, less what counts as zero."""
        roots, zero = self._roots(condition, points, further)
        growth = np.fmax.reduce(roots.real, axis=1, initial=-np.inf)
        if self.window.finder.length:
            states, parameters = self.window.states(condition, points), self.window.parameters(points)
            growth = np.fmax(growth, self.window.finder.turing_growth_at(states, parameters))
        return np.asarray(growth - zero)

    def _roots(self, condition: Condition, points: Array, further: int = 0) -> tuple[Array, Array]:
        """Rightmost first, with NaN for those that are not known. And the real part that counts as zero.

        Beyond the condition's own, so many `further` roots on the imaginary axis are left out.
        """
        roots, rows = self._all_roots(condition, points), np.arange(len(points))
        zero = NEUTRAL * np.fmax.reduce(abs(roots), axis=1, initial=0)
        if condition.kind == Kind.HOPF:
            critical = [sign * 1j * np.exp(points[:, -3:-2]) for sign in (1, -1)]
        else:
            critical = [np.zeros(1, complex)] * (condition.mode if condition.kind == Kind.PITCHFORK else 1)
        # With delays only the rightmost roots are listed. If they all grow, the critical ones are not among them.
        listed = (roots.real <= zero[:, None]).any(1) | (not self.window.system.lags)
        for target in critical + [1j * roots.imag] * further:
            nearest = np.nan_to_num(abs(roots - target), nan=np.inf).argmin(1)
            zero = np.fmax(zero, listed * ERROR_FACTOR * abs(roots[rows, nearest].real))
            roots[rows[listed], nearest[listed]] = np.nan
        return np.take_along_axis(roots, np.lexsort((-roots.imag, -roots.real)), 1), zero

    def _all_roots(self, condition: Condition, points: Array) -> Array:
        """For disturbances that keep any conserved totals."""
        window = self.window
        states, parameters = window.states(condition, points), window.parameters(points)
        planes = window.planes(parameters)[..., [*window.finder.counters.others, -1]]
        level_set = np.linalg.svd(np.nan_to_num(planes[..., :-1]))[2][:, planes.shape[1] :]
        roots = eigenvalues(level_set @ self.derivatives.jacobian(states, parameters) @ level_set.swapaxes(1, 2))
        return window.finder.delayed_roots_at(states, parameters, planes, roots) if window.system.lags else roots
