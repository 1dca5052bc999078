"""The starts of a spatial model: each member's profile along the line, in each cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.model.expression import POSITION, Expr, evaluate, parameter_columns, symbol, walk
from sweep.model.system import System


@dataclass(frozen=True)
class Profiles:
    system: System
    graphs: Sequence[Expr]  # for each species
    positions: np.ndarray  # of the spatial cells
    seed: int  # of the noise

    @property
    def need_equilibrium(self) -> bool:
        return any(node.op == "equilibrium" for node in walk(self.graphs))

    def starts(self, parameters: np.ndarray, starts: np.ndarray, found: dict[str, np.ndarray]) -> np.ndarray:
        """(cell, member, row), with the species varying fastest along a row. `found` has the cells' equilibria."""
        (cells, members, n), places = starts.shape, len(self.positions)
        # The same noise in every cell, so that neighbouring cells differ by their parameters alone.
        noise = np.random.default_rng(self.seed).uniform(-1, 1, (members, n, places))
        given = {POSITION: self.positions} | parameter_columns(parameters[:, None, None])
        uniform = _uniform_state(found, self.system.counters) if found else np.full((cells, n), np.nan)
        for i in range(n):
            given[symbol("start", i)], given[symbol("noise", i)] = starts[:, :, i, None], noise[:, i]
            given[symbol("equilibrium", i)] = uniform[:, i, None, None]
        profiles = np.empty((cells, members, places, n))
        for i, profile in enumerate(evaluate(self.graphs, given)):
            profiles[..., i] = profile if self.system.signed[i] else np.maximum(profile, 0)
        return profiles.reshape(cells, members, -1)


def _uniform_state(found: dict[str, np.ndarray], counters: tuple[int, ...]) -> np.ndarray:
    """Of the equilibria with the most species, the one that is most stable without diffusion."""
    points = found["equilibria"].copy()
    points[..., list(counters)] = 0  # they have no resting value, and start their tally afresh
    present = (np.abs(points) > 0).sum(axis=-1)
    growth = np.nan_to_num(found["eigenvalue_real"][..., 0], nan=np.inf)
    best = np.where(present == present.max(axis=1, keepdims=True), growth, np.inf).argmin(axis=1)
    return points[np.arange(len(points)), best]
