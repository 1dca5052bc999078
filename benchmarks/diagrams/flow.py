"""A diagram's equations as the judge integrates them, with none of sweep's code."""

import itertools
import re
from dataclasses import dataclass

import numba
import numpy as np
from scipy.optimize import brentq
from scipy.stats import qmc

from benchmarks.diagrams import integrator
from benchmarks.diagrams.jobs import Diagram

# The logarithm that stands for an absent species. It is so low that no invasion lifts it into view.
ABSENT = -1e5


def present(u: np.ndarray) -> np.ndarray:
    return u > ABSENT / 2


@dataclass(frozen=True)
class Path:
    """An orbit, with a row for each step."""

    times: np.ndarray
    values: np.ndarray
    rates: np.ndarray


class Flow:
    """Coordinates, called u, are the species if signed and else their logarithms. Settled species are left out."""

    def __init__(self, diagram: Diagram, tolerance: float = 1e-12) -> None:
        self.tolerance = tolerance
        species = [name for name in diagram.equations if name not in diagram.settled]
        self.columns = [list(diagram.equations).index(name) for name in species]
        self.size, self.logs, self.forcing = len(species), not diagram.signed, diagram.forcing
        self.planar = self.size == 2 and not self.forcing

        lines = ["def model(t, arguments, out):"]
        lines += [f"{name} = arguments[{i}]" for i, name in enumerate([*species, *diagram.axes])]
        lines += [f"{name} = {value}" for name, value in diagram.settled.items()]
        for i, name in enumerate(species):
            # A complex power goes through a logarithm, which would lose the complex step at a negative value.
            lines.append(f"out[{i}] = " + re.sub(r"(\w+)\^2", r"(\1*\1)", diagram.equations[name]))
        names = {"sin": np.sin, "cos": np.cos, "pi": np.pi}
        exec("\n    ".join(lines), names)
        self._python_model = names["model"]
        self._model = numba.cfunc(integrator.MODEL, error_model="numpy")(names["model"])
        # Without this hint numba works out the function's type at every call, which takes longer than a short orbit.
        self._model._numba_type_ = numba.typeof(self._model)

        low, high = np.array([diagram.starts[name] for name in species], float).T
        self._box = (np.log(low), np.log(high)) if self.logs else (low, high)
        self.faces = self._faces()
        self._guesses = [np.where(face, u, ABSENT) for face in self.faces for u in self.starts(8 * face.sum() ** 2, 1)]

    def _faces(self) -> list[np.ndarray]:
        """The sets of species that can be present while the others stay absent."""
        faces = []
        for face in itertools.product([True, False] if self.logs else [True], repeat=self.size):
            kept, rates = np.array(face), np.empty(self.size)
            with np.errstate(all="ignore"):
                self._python_model(0.1, np.append(0.37 * kept, [0.41, 0.43]), rates)
            if kept.any() and np.isfinite(rates).all() and not rates[~kept].any():
                faces.append(kept)
        return faces

    def starts(self, count: int, margin: float = 0) -> np.ndarray:
        low, high = self._box
        return qmc.scale(qmc.Halton(self.size, seed=0).random(count), low - margin, high + margin)

    def coordinates(self, state: np.ndarray) -> np.ndarray:
        """The coordinates of one of sweep's states."""
        state = np.asarray(state, float)[self.columns]
        return np.where(state > 0, np.log(np.maximum(state, 1e-320)), ABSENT) if self.logs else state

    def path(
        self,
        u: np.ndarray,
        p: np.ndarray,
        begin: float,
        end: float,
        steps: int = 20_000,
        turns: int = 10**9,
        tolerance: float | None = None,
    ) -> Path:
        arguments = (np.ascontiguousarray(u), p, float(begin), float(end), tolerance or self.tolerance, steps, turns)
        return Path(*integrator.integrate(self._model, self.logs, self.size, *arguments))

    def at(self, path: Path, p: np.ndarray, time: float) -> Path:
        """The short orbit from the nearest step to this time."""
        step = abs(path.times - time).argmin()
        return self.path(path.values[step], p, path.times[step], time, steps=50)

    def turning_times(self, path: Path, p: np.ndarray, steps: np.ndarray, species: int) -> list[float]:
        """When the species' rate is zero, within each of these steps."""

        def rate(time: float) -> float:
            return self.at(path, p, time).rates[-1, species]

        return [brentq(rate, *path.times[step : step + 2], xtol=1e-9, disp=False) for step in steps]

    def segment(
        self, u: np.ndarray, p: np.ndarray, begin: float, end: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The end, its rates, its derivatives by the start and the parameters, and the integral of the divergence."""
        n = self.size
        path = self.path(np.concatenate([u, np.eye(n, n + 2).ravel(), [0]]), p, begin, end, steps=2000)
        y = path.values[-1] if path.times[-1] == end else path.values[-1] * np.nan
        return y[:n], path.rates[-1, :n], y[n:-1].reshape(n, n + 2), y[-1]

    def jacobian(self, u: np.ndarray, p: np.ndarray) -> np.ndarray:
        return integrator.linearise(self._model, self.logs, u, p)[1]

    def equilibria(self, p: np.ndarray, guesses: list[np.ndarray] | None = None) -> list[np.ndarray]:
        """Those that Newton's method reaches from these guesses, or else from a spread of its own, in a fixed order."""
        found: list[np.ndarray] = []
        for guess in self._guesses if guesses is None else guesses:
            u = integrator.newton(self._model, self.logs, guess, p)
            if np.isfinite(u).all() and all(abs(u - other).max() > 1e-7 for other in found):
                found.append(u)
        return sorted(found, key=tuple)
