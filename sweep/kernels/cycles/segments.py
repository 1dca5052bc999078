"""An orbit in segments, for multiple shooting, and the flow map over each with its derivatives.

An orbit is a row for each *node*, where one segment ends and the next begins. The row has a coordinate for each species
that is present, and then the logarithm of the next segment's duration. A density's coordinate is the logarithm of its
ratio to its scale, and a signed state's is that ratio itself. With forcing, durations are in its periods.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sweep.kernels.cycles.block_system import PARAMETERS, blank_block_system
from sweep.kernels.flow.flow_map import FlowMap, Flown
from sweep.structure.species import DEAD

Array = np.ndarray
# From a position on the two axes to rows of parameters, and each axis' offset. The first row is at the position, and
# the next two for each axis are that far to either side of it.
Stencil = Callable[[Array], tuple[Array, Array]]

MOST_SEGMENTS = 600
# Neighbours have this offset. Central differences then err by its square, and by rounding over it.
OFFSET = 1e-5
# Troughs deepen fast, so a density further than this many e-folds from its scale moves in proportion to its depth.
_DEEP = 3.0


@dataclass(frozen=True)
class SegmentedOrbit:
    nodes: Array  # A cycle's last row repeats its first. The last row's duration is otherwise idle.
    position: Array  # This is on the two axes. With one axis, the second entry is idle.
    saddles: Array = field(default_factory=lambda: np.empty(0))  # A connection runs between these two states.

    @property
    def coordinates(self) -> Array:
        return self.nodes[:, :-1]

    @cached_property
    def durations(self) -> Array:
        return np.asarray(np.exp(self.nodes[:-1, -1]))

    @cached_property
    def amplitude(self) -> float:
        return float(np.ptp(self.coordinates, axis=0).max(initial=0))

    @property
    def vector(self) -> Array:
        """All the unknowns, in the order of a `BlockSystem`'s."""
        return np.concatenate([self.nodes.ravel(), self.position])

    def at(self, vector: Array) -> "SegmentedOrbit":
        return SegmentedOrbit(vector[:-PARAMETERS].reshape(self.nodes.shape), vector[-PARAMETERS:], self.saddles)


@dataclass(frozen=True)
class Segments:
    """The flow map over each segment."""

    ends: Array  # The dimensions are segment and species.
    slopes: Array  # The last dimension is the start's coordinates, the logarithm of the duration, and the two axes.

    @property
    def matrices(self) -> Array:
        return self.slopes[..., : -1 - PARAMETERS]

    @property
    def headings(self) -> Array:
        """The velocity at each segment's end, times its duration. With forcing it is 0, as durations are fixed."""
        return self.slopes[..., -1 - PARAMETERS]

    def of(self, species: Array) -> "Segments":
        return Segments(self.ends[..., species], self.slopes[..., species, :])


class Face:
    """The orbits on which some species are present and the others absent. Counters are neither."""

    def __init__(self, flow: FlowMap, stencil: Stencil, axes: int, present: Array) -> None:
        self.flow, self.stencil, self.forced = flow, stencil, flow.forced
        self.scale, self.signed, self.counter, self.logarithmic, switch = (
            np.array([getattr(one, name) for one in flow.species])
            for name in ("scale", "signed", "counter", "logarithmic", "switch")
        )
        self.mask = (present | self.signed) & ~self.counter
        self.present = np.flatnonzero(self.mask)
        self.size = m = len(self.present)
        self.system = blank_block_system(m + 1, MOST_SEGMENTS)
        self.nothing = np.where(self.logarithmic, DEAD, 0.0)  # These are the integrator's coordinates of absence.
        self._scale, self._signed = self.scale[self.present], self.signed[self.present]
        self._logarithmic = self.logarithmic[self.present]

        # The requests for one segment are its own, and then a pair of neighbours for each unknown that can move it.
        self._varied = np.flatnonzero([*~switch[self.present], not self.forced, True, axes == 2])
        neighbours = np.zeros((1 + 2 * len(self._varied), m + 1 + PARAMETERS))
        neighbours[1::2], neighbours[2::2] = np.eye(m + 3)[self._varied], -np.eye(m + 3)[self._varied]
        self._offsets = OFFSET * neighbours[:, None, : m + 1]
        self._rows = np.zeros((len(neighbours), 1), np.int64)
        self._rows[-2 * axes :, 0] = np.arange(1, 1 + 2 * axes)

    def values(self, coordinates: Array) -> Array:
        """Of the species that are present."""
        return self._scale * np.where(self._signed, coordinates, np.exp(coordinates))

    def value_slopes(self, coordinates: Array) -> Array:
        return self._scale * np.where(self._signed, 1.0, np.exp(coordinates))

    def coordinates(self, values: Array) -> Array:
        return np.where(self._signed, values / self._scale, np.log(values / self._scale))

    def state(self, values: Array) -> Array:
        """Of all species, from the values of those that are present. A counter's is NaN."""
        state = np.where(self.counter, np.nan, 0.0)
        state[self.present] = values
        return state

    def weights(self, orbit: SegmentedOrbit) -> Array:
        """By node and species: what a change of each coordinate counts for in distances."""
        u = orbit.coordinates
        weights = 1 / np.hypot(1, u / _DEEP)
        return np.where(self._signed, 1 / abs(u).max(axis=0).clip(min=1), weights) if self._signed.any() else weights

    def times(self, durations: Array) -> Array:
        """When each segment begins and ends. With forcing it begins at its own phase, and otherwise at 0."""
        times = np.zeros((*durations.shape, 2))
        if self.forced:
            times[..., 0] = (np.cumsum(durations, axis=-1) - durations) % 1
        times[..., 1] = times[..., 0] + durations
        return times

    def flown(
        self, parameters: Array, rows: Array, coordinates: Array, times: Array, absent: Array, extremes: bool = False
    ) -> Flown:
        """The flow map from coordinates, with the other species at the integrator's coordinates in `absent`."""
        starts = np.empty((*coordinates.shape[:-1], len(self.scale)))
        starts[...] = absent
        if self._logarithmic.all():
            starts[..., self.present] = coordinates + np.log(self._scale)
        else:
            own = np.where(self._logarithmic, coordinates + np.log(self._scale), self.values(coordinates))
            starts[..., self.present] = own
        return self.flow(parameters, rows, starts, times, extremes)

    def from_integrator(self, y: Array) -> Array:
        """The coordinates of the present species, from the integrator's of all."""
        own = y[..., self.present]
        if self._logarithmic.all():
            return np.asarray(own - np.log(self._scale))
        return np.where(self._logarithmic, own - np.log(self._scale), self.coordinates(own))

    def follow(self, position: Array, coordinates: Array, times: Array) -> Array:
        """Where starts go between these times."""
        parameters = self.stencil(position)[0][:1]
        return self.from_integrator(self.flown(parameters, self._rows[0], coordinates, times, self.nothing).ends)

    def segments(self, position: Array, nodes: Array, absent: Array | None = None) -> Segments:
        """For the nodes of one orbit, or of a stack of orbits. The map's derivatives are central differences.

        With `absent`, the other species start at those coordinates of the integrator, and the results have them too.
        """
        parameters, axis_offsets = self.stencil(position)
        starts = nodes[..., None, :-1, :] + self._offsets
        times = self.times(np.exp(starts[..., -1]))
        flown = self.flown(parameters, self._rows, starts[..., :-1], times, self.nothing if absent is None else absent)
        if absent is None:
            ends = self.from_integrator(flown.ends)
        else:
            ends = flown.ends.copy()
            ends[..., self.present] = self.from_integrator(flown.ends)
        slopes = np.zeros((*ends[..., 0, :, :].shape, self.size + 1 + PARAMETERS))
        slopes[..., self._varied] = np.moveaxis(ends[..., 1::2, :, :] - ends[..., 2::2, :, :], -3, -1)
        slopes[..., :-PARAMETERS] /= 2 * OFFSET
        slopes[..., -PARAMETERS:] /= 2 * axis_offsets
        return Segments(ends[..., 0, :, :], slopes)
