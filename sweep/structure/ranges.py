"""The parameters and the starts for which a problem is prepared."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sweep.model.expression import Expr, number

_SAMPLES = 64


class Ranges:
    """A range for each parameter, from the least to the greatest of some values that it takes.

    Each of the `tables` gives rows in which several parameters move together, as a column for each one's index. A
    relation such as p + q = 1 may hold in those rows and almost nowhere else in the ranges.
    """

    def __init__(self, values: Sequence[ArrayLike], tables: Sequence[Mapping[int, np.ndarray]] = ()) -> None:
        self.values = [np.unique(np.asarray(own, float)) for own in values]
        self.tables = tables
        self.low = np.array([own[0] for own in self.values])
        self.high = np.array([own[-1] for own in self.values])
        self.varying = np.flatnonzero(self.low < self.high).tolist()

    def contain(self, parameters: np.ndarray) -> np.ndarray:
        """For each row of (cell, parameter)."""
        return np.asarray(((self.low <= parameters) & (parameters <= self.high)).all(axis=1))

    def side(self, index: int, sign: float) -> tuple[float, float]:
        """The least and the greatest of a parameter's values that have this sign, or NaN if it has none."""
        if sign == 0:
            return 0.0, 0.0
        own = self.values[index][np.sign(self.values[index]) == sign]
        return (own[0], own[-1]) if len(own) else (np.nan, np.nan)

    def extremes(self) -> np.ndarray:
        """(cell, parameter), with each parameter at an end of its range or as near to zero as the range allows."""
        samples, random = np.tile(np.clip(0.0, self.low, self.high), (_SAMPLES + 1, 1)), np.random.default_rng(0)
        for j in self.varying:
            samples[1:, j] = random.choice([self.low[j], self.high[j], samples[0, j]], _SAMPLES)
        return samples


@dataclass(frozen=True)
class Starts:
    """Where the members are expected to start. NaN is a start that the parameters do not tell."""

    sizes: np.ndarray  # each species' largest; 0 if it is not known
    at: Callable[[np.ndarray], np.ndarray]  # from (cell, parameter) to (cell, member, species)
    first: Sequence[Expr]  # the first member's, as graphs of the parameters
    tied: bool  # whether any depends on the parameters

    @classmethod
    def fixed(cls, starts: np.ndarray) -> "Starts":
        """The same (member, species) in every cell."""
        return cls(
            sizes=np.nan_to_num(np.abs(starts)).max(axis=0),
            at=lambda parameters: np.broadcast_to(starts, (len(parameters), *starts.shape)),
            first=[number(value) for value in starts[0]],
            tied=False,
        )

    @property
    def scale(self) -> np.ndarray:
        """A size above zero for each species."""
        return np.where(self.sizes > 0, self.sizes, self.sizes.max() or 1.0)


def distinct_starts(starts: np.ndarray) -> np.ndarray:
    """(cell, member, species), with a single cell if that one is only broadcast to the others."""
    return starts if starts.strides[0] else starts[:1]
