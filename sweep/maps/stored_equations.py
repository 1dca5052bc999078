"""The store's own model, evaluated with numpy, for what a figure needs and no variable holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.job.habitat import on_the_line
from sweep.job.space import read_space
from sweep.kernels.job_structure import totals_of
from sweep.maps.reruns import stored_job
from sweep.maps.stored_results import Results
from sweep.model.calculus import jacobian
from sweep.model.expression import by_parameter, evaluate, state


class Equations:
    """In one cell; or at several points, if `free` gives each free axis' value at them."""

    def __init__(self, results: Results, free: Mapping[str, np.ndarray] | None = None) -> None:
        model = results.parsed
        values: dict[str, Any] = results.ties.parameters | results.settings | dict(free or {})
        self.system, self._results = on_the_line(model, read_space(results.job.get("space"), model)).system, results
        self._known = by_parameter(values[name] for name in model.parameters)
        self._delays = evaluate([lag.args[0] for lag in self.system.lags], self._known)

    @property
    def delays(self) -> list[float]:
        """The cell's distinct delays above zero, rising."""
        return sorted({float(delay) for delay in self._delays} - {0.0})

    def rates(self, *states: np.ndarray, past: np.ndarray | None = None) -> list[np.ndarray]:
        """Every rate, from the species that are not counters. A delayed value is the present one, or else `past`."""
        living = np.flatnonzero(~self._results.counters).tolist()
        symbols = {state(i): x for i, x in zip(living, states, strict=True)}
        for lag, delay in zip(self.system.lags, self._delays, strict=True):
            symbols[lag] = past if past is not None and delay > 0 else symbols[state(lag.value)]
        return [np.broadcast_to(rate, states[0].shape) for rate in evaluate(self.system.rates, self._known | symbols)]

    def slopes(self, at: np.ndarray) -> np.ndarray:
        """The Jacobian of an ordinary model at one state, among the species that are not counters."""
        living = np.flatnonzero(~self._results.counters).tolist()
        symbols = {state(i): x for i, x in zip(living, at, strict=True)}
        rows = jacobian([self.system.rates[i] for i in living], list(symbols))
        return np.array([evaluate(row, self._known | symbols) for row in rows])

    def unstable_anyway(self, states: np.ndarray, critical: np.ndarray) -> np.ndarray:
        """Whether each equilibrium has a growing root besides the `critical` ones that are on the imaginary axis.

        With delays only real roots are seen, so the answer may be no where it should be yes.
        """
        size, lags = self.system.size, self.system.lags
        symbols = {state(i): x for i, x in enumerate(states.T)} | {lag: states[:, lag.value] for lag in lags}
        graphs = [entry for row in jacobian(self.system.rates, list(symbols)) for entry in row]
        slopes = np.stack(np.broadcast_arrays(critical, *evaluate(graphs, self._known | symbols))[1:], -1)
        slopes = slopes.reshape(len(states), size, -1)
        slopes = np.where((np.abs(slopes) < 1e100).all((1, 2), keepdims=True), slopes, 0)
        owners = np.eye(size)[[*range(size), *(lag.value for lag in lags)]]
        delays = np.stack(np.broadcast_arrays(*[0 * critical] * size, *self._delays), -1)

        along = self._along_level_sets(len(states))
        slopes, owners = along @ slopes, owners @ along
        zeros = critical + size - np.trace(along, axis1=1, axis2=2).round()

        roots = np.linalg.eigvals(slopes @ owners)
        others = np.abs(roots.real).argsort(1).argsort(1) >= zeros[:, None]
        growing = (others & (roots.real > 1e-9 * np.abs(roots).max(1, keepdims=True))).any(1)
        if (delayed := delays.max(1) > 0).any():
            # The characteristic function is positive far to the right, so where it is negative a root lies beyond.
            slopes, delays, owners = slopes[delayed], delays[delayed], owners[delayed]
            rates = np.geomspace(1e-4, 1e4, 33)[:, None, None, None] / delays.max(1)[:, None, None]
            matrices = (rate * np.eye(size) - (slopes * np.exp(-rate * delays[:, None])) @ owners for rate in rates)
            growing[delayed] = np.any([np.linalg.slogdet(matrix)[0] < 0 for matrix in matrices], 0)
        return np.asarray(growing)

    def _along_level_sets(self, points: int) -> np.ndarray:
        """At each point, the projection that leaves out counters and changes of a total: neither is a way to grow."""
        parameters = np.zeros((points, len(self._known)))
        for j, values in enumerate(self._known.values()):
            parameters[:, j] = values
        weights = totals_of(stored_job(self._results)).weights(parameters)
        return np.asarray(np.diag(~self._results.counters) - np.linalg.pinv(weights) @ weights)
