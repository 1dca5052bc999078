"""The equations of a branch of cycles, and of a curve on which cycles bifurcate.

The orbit closes, and one more equation holds an axis still, for a branch, or puts a multiplier on the unit circle.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.flags import BifurcationKind as Kind
from sweep.kernels.cycles.block_system import PARAMETERS
from sweep.kernels.cycles.invaders import Invaders
from sweep.kernels.cycles.multiple_shooting import Conditions, Solution
from sweep.kernels.cycles.multipliers import Monodromy, monodromy_of, monodromy_slopes
from sweep.kernels.cycles.segments import Array, Face, SegmentedOrbit, Segments

BRANCH = -1  # This stands beside the kinds of bifurcation.
# A multiplier is complex if its imaginary part is above this share of its size.
COMPLEX = 1e-4


@dataclass(frozen=True)
class CycleEquations:
    face: Face
    invaders: Invaders
    kind: int
    which: int = 0  # This is the axis that a branch holds, or the number of the invader.
    closed: bool = True

    def conditions(self, orbit: SegmentedOrbit) -> Conditions | None:
        block = self.face.size + 1
        if self.kind == Kind.CYCLE_TRANSCRITICAL:
            segments, value, slopes = self.invaders.linearised(orbit, self.which)
        else:
            segments, value = self.face.segments(orbit.position, orbit.nodes), 0.0
            slopes = np.zeros((len(orbit.durations), block + PARAMETERS))
        if not np.isfinite(segments.slopes).all():
            return None
        if self.kind == BRANCH:
            slopes[0, block + self.which] = 1.0
        elif self.kind != Kind.CYCLE_TRANSCRITICAL:
            if not (test := self._multiplier_test(orbit, segments)):
                return None
            value, slopes = test

        by_nodes, by_axes = np.zeros((len(orbit.nodes), block + 1, block)), np.zeros((block + 1, PARAMETERS))
        by_nodes[0, :-1], by_nodes[-1, :-1] = -np.eye(block), np.eye(block)
        by_nodes[:-1, -1], by_axes[-1] = slopes[:, :block], slopes[:, block:].sum(axis=0)
        return Conditions(segments, np.append(orbit.nodes[-1] - orbit.nodes[0], value), by_nodes, by_axes)

    def with_fitting_ends(self, solution: Solution) -> None:
        """A cycle has no ends."""

    def critical_multiplier(self, monodromy: Monodromy) -> complex:
        """The one that is nearest to what the kind of bifurcation needs; 0 if none could be."""
        roots = monodromy.multipliers
        if self.kind == Kind.NEIMARK_SACKER:
            roots = np.append(roots[roots.imag > COMPLEX * abs(roots)], 0)
            return complex(roots[abs(np.log(abs(roots))).argmin()])
        return complex(roots[abs(np.log(roots * (1 if self.kind == Kind.CYCLE_FOLD else -1))).argmin()])

    def _multiplier_test(self, orbit: SegmentedOrbit, segments: Segments) -> tuple[float, Array] | None:
        monodromy = monodromy_of(self.face, orbit, segments)
        if not (root := self.critical_multiplier(monodromy)):
            return None
        right, left = monodromy.eigenvectors(root)
        if self.kind == Kind.NEIMARK_SACKER:
            slopes = monodromy_slopes(self.face, orbit, segments, monodromy, left / (root * (left @ right)), right)
            return float(np.log(abs(root))), slopes.real

        # Where two multipliers meet at 1 or -1, neither is smooth. The last unknown of a bordered system is, and it
        # vanishes just where the matrix is singular (Govaerts, Numerical Methods for Bifurcations, 2000).
        bordered = np.zeros((len(right) + 1, len(right) + 1))
        bordered[:-1, :-1] = monodromy.matrix - (1 if self.kind == Kind.CYCLE_FOLD else -1) * np.eye(len(right))
        bordered[:-1, -1], bordered[-1, :-1] = left.real, right.real
        try:
            inverse = np.linalg.inv(bordered)
        except np.linalg.LinAlgError:
            return None
        slopes = monodromy_slopes(self.face, orbit, segments, monodromy, inverse[-1, :-1], inverse[:-1, -1])
        # On a canard it is the multiplier's logarithm that is nearly linear, so Newton's step is made to suit that.
        size = abs(root)
        stretch = size * np.log(size) / (size - 1) if abs(size - 1) > 1e-6 else 1.0
        return float(-inverse[-1, -1] * stretch), slopes


@dataclass(frozen=True)
class Cycle:
    """A solution of `CycleEquations`, with what is measured on it."""

    solution: Solution
    low: Array  # These are the extremes of the present species' coordinates.
    high: Array
    invasion: Array  # These are the invaders' e-folds in a period.
    asymmetry: Array  # The orbit is this far from its first node after half a period.

    @property
    def orbit(self) -> SegmentedOrbit:
        return self.solution.orbit

    @property
    def period(self) -> float:
        """With forcing, it is in periods of that."""
        return float(self.orbit.durations.sum())

    @cached_property
    def exponents(self) -> Array:
        """The logarithms of the multipliers' sizes, the invaders' included, largest first."""
        own = np.log(abs(self.solution.monodromy.multipliers))
        return np.asarray(-np.sort(-np.concatenate([own, np.nan_to_num(self.invasion, nan=-np.inf), [-np.inf] * 2])))

    @property
    def summary(self) -> Array:
        """A few numbers that change smoothly along a curve, and tell it from the others of its kind."""
        return np.concatenate([self.orbit.position, np.arcsinh(self.high) / 10, [np.log(self.period) / 10]])

    @property
    def moving_species(self) -> int:
        return int((self.high - self.low > 1e-6 * self.orbit.amplitude).sum())


def measured(solution: Solution, invaders: Invaders) -> Cycle:
    face, orbit = invaders.face, solution.orbit
    # One more request goes from the last node of the first half of the period to its middle.
    begins, times = np.cumsum(orbit.durations) - orbit.durations, face.times(orbit.durations)
    middle = orbit.durations.sum() / 2
    k = int(np.searchsorted(begins, middle * (1 - 1e-9))) - 1
    starts = orbit.coordinates[[*range(len(begins)), k]]
    times = np.vstack([times, [times[k, 0], times[k, 0] + middle - begins[k]]])
    flown = face.flown(face.stencil(orbit.position)[0][:1], np.zeros(1, int), starts, times, face.nothing, True)
    low, high, halfway = face.from_integrator(np.stack([flown.least.min(0), flown.most.max(0), flown.ends[-1]]))
    return Cycle(solution, low, high, invaders.growth(orbit), halfway - orbit.coordinates[0])
