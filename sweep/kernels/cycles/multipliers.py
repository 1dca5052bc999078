"""A cycle's Floquet multipliers from its segments' matrices, and the derivatives of one that is critical.

Each matrix is projected along the flow, which removes the trivial multiplier and keeps a strong contraction from being
lost beside it. Products are scaled as they are formed, so the largest multipliers keep their digits at any size.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.kernels.cycles.segments import OFFSET, Array, Face, SegmentedOrbit, Segments

# A product is cut off at this many e-folds, so that it can be held as a plain matrix.
_LARGEST_LOG = 300.0


def running_products(matrices: Array) -> tuple[Array, Array]:
    """For each k, the product of the first k matrices, later ones on the left, and the logarithm of a factor on it."""
    products = np.concatenate([np.eye(matrices.shape[-1])[None], matrices])
    logs, span = np.zeros(len(products)), 1
    while span < len(matrices):
        products[span:], logs[span:] = products[span:] @ products[:-span], logs[span:] + logs[:-span]
        sizes = abs(products).max(axis=(1, 2), initial=1e-300)
        products /= sizes[:, None, None]
        logs += np.log(sizes)
        span *= 2
    return products, logs


@dataclass(frozen=True)
class Monodromy:
    """The linear map over a whole period, as a product of one for each segment."""

    matrices: Array

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        return running_products(self.matrices)

    @cached_property
    def matrix(self) -> Array:
        products, logs = self._products
        return np.asarray(np.nan_to_num(products[-1] * np.exp(min(logs[-1], _LARGEST_LOG))))

    @cached_property
    def multipliers(self) -> Array:
        """Largest first. The flow and each conserved total leave one of 0."""
        roots = np.append(np.linalg.eigvals(self.matrix), 0j)
        return roots[np.argsort(-abs(roots), kind="stable")]

    @property
    def growth(self) -> Array:
        """The e-folds that the largest disturbance gains in each segment."""
        return np.diff(self._products[1])

    def eigenvectors(self, multiplier: complex) -> tuple[Array, Array]:
        """The right and left ones."""
        roots, vectors = np.linalg.eig(np.stack([self.matrix, self.matrix.T]))
        right, left = abs(roots - multiplier).argmin(axis=1)
        return vectors[0, :, right], vectors[1, :, left]

    def carried(self, right: Array) -> tuple[Array, Array]:
        """A disturbance of the first node at every node, and the logarithm of a factor on each."""
        products, logs = self._products
        return products @ right, logs

    def carried_back(self, left: Array) -> tuple[Array, Array]:
        """The same for a linear measure of disturbances at the last node."""
        products, logs = running_products(self.matrices[::-1].swapaxes(1, 2))
        return (products @ left)[::-1], logs[::-1]


def time_shifts(face: Face, orbit: SegmentedOrbit, segments: Segments) -> Array:
    """For each segment, a row that gives the share of a disturbance of its end that is only a shift along the orbit."""
    normals = face.weights(orbit)[1:] ** 2 * segments.headings
    return np.asarray(normals / ((normals * segments.headings).sum(axis=1, keepdims=True) + 1e-300))


def monodromy_of(face: Face, orbit: SegmentedOrbit, segments: Segments) -> Monodromy:
    shifts = time_shifts(face, orbit, segments)[:, None] @ segments.matrices
    return Monodromy(segments.matrices - segments.headings[:, :, None] * shifts)


def monodromy_slopes(
    face: Face, orbit: SegmentedOrbit, segments: Segments, monodromy: Monodromy, left: Array, right: Array
) -> Array:
    """The derivatives of `left @ monodromy.matrix @ right` by each segment's unknowns, as in `Segments.slopes`.

    Second derivatives commute. So all that is needed is how the segments' slopes change along the disturbance that
    `right` becomes, which takes one more evaluation of them, or two if it is complex.
    """
    shifts = time_shifts(face, orbit, segments)
    disturbances, disturbance_logs = (part[:-1] for part in monodromy.carried(right))
    measures, measure_logs = (part[1:] for part in monodromy.carried_back(left))
    measures = measures - (measures * segments.headings).sum(axis=1, keepdims=True) * shifts
    delays = -(shifts[:, None] @ segments.matrices @ disturbances[:, :, None])[:, 0]
    directions = np.concatenate([disturbances, delays], axis=1)
    sizes = abs(directions).max(axis=1, keepdims=True) + 1e-300
    parts = np.array([1, 1j] if np.iscomplexobj(right) else [1])
    nodes = np.repeat(orbit.nodes[None], len(parts), axis=0)
    nodes[:, :-1] += OFFSET * (directions / sizes / parts[:, None, None]).real
    changes = (parts[:, None, None, None] * (face.segments(orbit.position, nodes).slopes - segments.slopes)).sum(axis=0)
    factors = sizes * np.exp(disturbance_logs + measure_logs)[:, None] / OFFSET
    return np.asarray(factors * (measures[:, None] @ changes)[:, 0])
