"""Proof that two species stay bounded, by interval arithmetic on the edge of a region that holds every start.

The region is a trapezium on the two axes, which orbits cannot cross. Along its upright side the "prey" must fall.
Along its sloping top a weighted total must, so that a predator with no limit of its own is held by its prey's. It is so
large that this holds with room to spare, and for whole ranges of the parameters at once.
"""

import numpy as np

from sweep.model.expression import by_parameter, state
from sweep.model.intervals import bounds
from sweep.model.system import System
from sweep.structure.per_capita import per_capita_rate
from sweep.structure.ranges import Ranges

_WIDTH, _HEIGHT = 1e6, 1e18  # of the trapezium, over the largest starts; the top falls from twice this height
_PIECES = np.append(0.25 ** np.arange(50), 0.0)  # their ends along the top, as shares of the width
_DIGITS = 16  # of a pattern of signs, after which the patterns are numbered afresh so that none overflows


class Confinement:
    """For a model of two densities whose rates have the form x f. No start may be far above `scale`."""

    def __init__(self, system: System, ranges: Ranges, scale: np.ndarray) -> None:
        self._growth = [f for i, rate in enumerate(system.rates) if (f := per_capita_rate(rate, i))]
        self._ranges, self._scale = ranges, scale
        self._changing_sign = np.flatnonzero(np.sign(ranges.low) != np.sign(ranges.high))
        self._proofs: dict[tuple[float, ...], np.ndarray | None] = {}

    def holds(self, parameters: np.ndarray) -> np.ndarray:
        """For any (cell, parameter). Each pattern of signs has one proof, which covers a box of parameters."""
        signs, confined = np.sign(parameters), np.zeros(len(parameters), bool)
        (cells,) = np.nonzero(self._ranges.contain(parameters))
        patterns = np.zeros(len(cells), np.int64)
        for count, j in enumerate(self._changing_sign, 1):
            patterns = 3 * patterns + signs[cells, j].astype(np.int64)
            if count % _DIGITS == 0:
                patterns = np.unique(patterns, return_inverse=True)[1]
        for pattern in np.unique(patterns):
            alike = cells[patterns == pattern]
            box = self._proved_box(tuple(signs[alike[0]]))
            if box is not None:
                own = parameters[alike]
                confined[alike] = ((box[0] <= own) & (own <= box[1])).all(axis=1)
        return confined

    def _proved_box(self, signs: tuple[float, ...]) -> np.ndarray | None:
        """(low or high, parameter) for the parts of the ranges that have these signs; None if the proof fails."""
        if signs not in self._proofs:
            box = np.array([self._ranges.side(j, sign) for j, sign in enumerate(signs)]).reshape(-1, 2).T
            self._proofs[signs] = box if self._prove(box, 0) or self._prove(box, 1) else None
        return self._proofs[signs]

    def _prove(self, box: np.ndarray, prey: int) -> bool:
        ranges = by_parameter(zip(*box, strict=True))
        width, height = _WIDTH * self._scale[prey], _HEIGHT * self._scale[1 - prey]
        left, right = _PIECES[1:], _PIECES[:-1]
        # The whole region, in which the rates must have no pole; the upright side; and the pieces of the top.
        x = np.array([0, 1, *left]) * width, np.array([1, 1, *right]) * width
        y = np.array([0, 0, *(2 - right)]) * height, np.array([2, 1, *(2 - left)]) * height
        known = bounds(self._growth, ranges | {state(prey): x, state(1 - prey): y})
        if not all(np.isfinite(end).all() for interval in known.values() for end in interval):
            return False
        own, other = (np.broadcast_to(known[self._growth[i]][1], x[0].shape) for i in (prey, 1 - prey))
        rise = np.maximum(x[0] * own, x[1] * own) * height / width + np.maximum(y[0] * other, y[1] * other)
        return bool(own[1] < 0 and (rise[2:] < 0).all())
