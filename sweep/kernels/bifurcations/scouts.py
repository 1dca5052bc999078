"""Where to look for the stable equilibria of many species.

Nearly all of a search goes on faces that hold nothing, or only saddles that are far from being stable. So it is made
in full only on a coarser lattice, of *scouts*. Elsewhere it sets out from the equilibria that were stable, or nearest
to it, at the scouts round about, and follows invasions and extinctions from there.
"""

from collections.abc import Callable

import numpy as np

from sweep.kernels import Arrays

SADDLES = 12  # kept of each scout, besides its stable equilibria
CONSULTED = 4  # scouts, at any position
_NEARLY_STABLE = 1  # unstable directions, at most
_SHARE = 3  # a lattice has at least this many nodes for each scout


def square_lattice(line: np.ndarray, axes: int) -> np.ndarray:
    """As rows of two positions."""
    return np.stack(np.meshgrid(line, line if axes == 2 else [0.5]), axis=-1).reshape(-1, 2)


def nearest(positions: np.ndarray, points: np.ndarray, count: int) -> np.ndarray:
    """For each point, the rows of this many positions."""
    return np.argsort(abs(points[:, None, -2:] - positions).sum(2), kind="stable")[:, :count]


class Scouts:
    def __init__(self, search: Callable[[np.ndarray], Arrays], axes: int, nodes: int) -> None:
        """`search` takes positions, and `nodes` is the size of the lattice that the scouts serve.

        Their spacing is halved unless they all agree on which faces have nearly stable equilibria, and how stable.
        """
        self._positions, states, tallies, side = np.zeros((0, 2)), [], set[frozenset[bytes]](), 3
        while side == 3 or (len(tallies) > 1 and _SHARE * side**axes <= nodes):
            # Slightly off round values, which are where models degenerate.
            positions = square_lattice(np.linspace(1e-4, 1 - 7e-4, side), axes)
            positions = positions[(abs(positions[:, None] - self._positions).sum(2) > 1e-9).all(1)]
            found = search(positions)
            for points, real in zip(found["equilibria"], found["eigenvalue_real"], strict=True):
                tallies.add(
                    frozenset(map(bytes, np.column_stack([points > 0, real > 0])[real[:, _NEARLY_STABLE] <= 0]))
                )
                states.append(points[np.argsort(real[:, 0], kind="stable")[: (real[:, 0] <= 0).sum() + SADDLES]])
            self._positions, side = np.concatenate([self._positions, positions]), 2 * side - 1
        self._states = np.full((len(states), max(map(len, states)), states[0].shape[1]), np.nan)
        for row, kept in zip(self._states, states, strict=True):
            row[: len(kept)] = kept

    def leads(self, points: np.ndarray) -> np.ndarray:
        """As (point, any, species), or NaN."""
        return np.concatenate(self._states[nearest(self._positions, points, CONSULTED).T], axis=1)
