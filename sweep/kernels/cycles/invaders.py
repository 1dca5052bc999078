"""How fast the species that a cycle lacks would grow on it.

A species with a logarithm grows by itself. The others may be classes that feed one another, so they are taken
together, and grow as the largest multiplier of their linear equations does.
"""

import numpy as np

from sweep.kernels.cycles.multipliers import Monodromy
from sweep.kernels.cycles.segments import Array, Face, SegmentedOrbit, Segments
from sweep.kernels.tolerances import GHOST, SEED

# A class is given at least this share of the largest one's seed, since one at exactly zero needs very short steps.
_LEAST_SHARE = 1e-12


class Invaders:
    """They are numbered: first each species with a logarithm, and then the classes together, if there are any."""

    def __init__(self, face: Face, orbit: SegmentedOrbit) -> None:
        """The orbit is any on the face. It shows which species are empty at its nodes, but not all the way round."""
        self.face = face
        absent = ~face.mask & ~face.counter
        if (absent & ~face.logarithmic).any():
            absent &= (self._flown(orbit, face.nothing[None], extremes=True) <= face.nothing).all(axis=(0, 1))
        self._single, self._classes = (
            np.flatnonzero(absent & face.logarithmic),
            np.flatnonzero(absent & ~face.logarithmic),
        )
        self.count = len(self._single) + bool(len(self._classes))
        self._seeds = SEED * face.scale[self._classes]

    def number_of(self, species: int) -> int:
        return int(np.append(np.flatnonzero(self._single == species), len(self._single))[0])

    def growth(self, orbit: SegmentedOrbit) -> Array:
        """Each one's e-folds in a period."""
        found = np.zeros(self.count)
        if len(self._single):
            numbers = np.arange(len(self._single))
            ghosts = np.tile(self.face.nothing, (len(numbers), 1))
            ghosts[numbers, self._single] = -GHOST
            found[numbers] = (self._flown(orbit, ghosts)[numbers, :, self._single] + GHOST).sum(axis=1)
        if len(self._classes):
            found[-1] = np.log(abs(self._monodromy(orbit).multipliers[0]))
        return found

    def linearised(self, orbit: SegmentedOrbit, number: int) -> tuple[Segments, float, Array]:
        """The orbit's segments, with one invader's e-folds in a period and their slopes by each segment's unknowns."""
        face, absent = self.face, np.tile(self.face.nothing, (len(orbit.durations), 1))
        if number < len(self._single):
            species = self._single[number]
            absent[:, species] = -GHOST
            all_species = face.segments(orbit.position, orbit.nodes, absent)
            growth = (all_species.ends[:, species] + GHOST).sum()
            return all_species.of(face.present), growth, all_species.slopes[:, species]

        # The largest multiplier does not change to first order with its eigenvectors, so those are held fixed.
        monodromy = self._monodromy(orbit)
        right, left = monodromy.eigenvectors(monodromy.multipliers[0])
        shares, measures = abs(monodromy.carried(right)[0][:-1]), abs(monodromy.carried_back(left)[0][1:])
        absent[:, self._classes] = self._seeds * (shares / shares.max(axis=1, keepdims=True)).clip(min=_LEAST_SHARE)
        all_species = face.segments(orbit.position, orbit.nodes, absent)
        classes, measures = all_species.of(self._classes), measures / self._seeds
        slopes = (measures[:, None] @ classes.slopes)[:, 0] / (measures * classes.ends).sum(axis=1, keepdims=True)
        return all_species.of(face.present), np.log(abs(monodromy.multipliers[0])), slopes

    def _monodromy(self, orbit: SegmentedOrbit) -> Monodromy:
        count = len(self._classes)
        absent = np.tile(self.face.nothing, (count, 1))
        absent[:, self._classes] = self._seeds * np.eye(count).clip(min=_LEAST_SHARE)
        return Monodromy((self._flown(orbit, absent)[..., self._classes] / self._seeds).transpose(1, 2, 0))

    def _flown(self, orbit: SegmentedOrbit, absent: Array, extremes: bool = False) -> Array:
        """By row of `absent`, segment and species: the integrator's coordinates at the end, or their highest."""
        face = self.face
        starts = np.broadcast_to(orbit.coordinates[:-1], (len(absent), len(orbit.durations), face.size))
        parameters, times = face.stencil(orbit.position)[0][:1], face.times(orbit.durations)
        flown = face.flown(parameters, np.zeros(1, int), starts, times, absent[:, None], extremes)
        return flown.most if extremes else flown.ends
