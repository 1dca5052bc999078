"""Derivatives at points that are already known: the first Lyapunov coefficient, and the growth of spatial modes.

There are at most some thousands of such points, so the graphs are evaluated with numpy and nothing is compiled.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from sweep.kernels.bifurcations.parameter_plane import Array
from sweep.kernels.equilibria import formulas
from sweep.kernels.linear_algebra import EPSILON
from sweep.model.calculus import directional_derivative, jacobian, steady
from sweep.model.expression import ZERO, Expr, evaluate, parameter_columns, symbol
from sweep.model.system import System

DIRECTIONS = "first", "second", "third"


class Derivatives:
    """Of the rates at rest. States and parameters have one row a point."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._rates, self._states = steady(system.rates), formulas.states(system)
        self._values = [*self._states, *system.lags]
        self._jacobian = [entry for row in jacobian(self._rates, self._states) for entry in row]

    @cached_property
    def _forms(self) -> list[list[Expr]]:
        """The multilinear forms of orders 0 to 3, in the present values and then the delayed ones."""
        forms = [list(self.system.rates)]
        for name in DIRECTIONS:
            forms.append(directional_derivative(forms[-1], {x: symbol(name, j) for j, x in enumerate(self._values)}))
        return forms

    @cached_property
    def _slopes(self) -> list[Expr]:
        return [entry for row in jacobian(self.system.rates, self._values) for entry in row]

    def evaluate(self, graphs: Sequence[Expr], states: Array, parameters: Array, *directions: Array) -> Array:
        values: dict[Expr, Any] = {x: states[:, x.value] for x in self._values}
        values |= parameter_columns(parameters)
        for name, direction in zip(DIRECTIONS, directions, strict=False):
            values |= {symbol(name, i): column for i, column in enumerate(direction.T)}
        return np.stack(np.broadcast_arrays(states[:, 0], *evaluate(graphs, values))[1:], axis=1)

    def jacobian(self, states: Array, parameters: Array) -> Array:
        return self.evaluate(self._jacobian, states, parameters).reshape(-1, self.system.size, self.system.size)

    def growth(self, states: Array, parameters: Array, waves: Array) -> Array:
        """The real parts of the eigenvalues, largest first, for each point and squared wavenumber."""
        diffusion = self.evaluate(self.system.diffusion, states, parameters)[:, None, :] * np.eye(self.system.size)
        matrices = self.jacobian(states, parameters)[:, None] - waves[:, None, None] * diffusion[:, None]
        return -np.sort(-eigenvalues(matrices).real)

    def lyapunov_coefficient(
        self, states: Array, parameters: Array, omega: Array, weights: Array | None = None
    ) -> tuple[Array, Array]:
        """l1 = Re(c1)/omega with <q, q> = <p, q> = 1, by the invariant formula in Kuznetsov's Elements of Applied
        Bifurcation Theory, and an estimate of its rounding error. It is NaN where it is undefined.

        With delays a mode v exp(z t) has the delayed values v exp(-z tau), the characteristic matrix D(z) takes the
        place of z I - A, and <p, q> is p D'(i omega) q. That is the formula of Diekmann and others, Delay Equations
        (1995), chapter X, and at delays of zero it is the ordinary one.

        `weights`, as (point, total, species), are those of the totals that the orbits keep.
        """
        n, lags, species = self.system.size, self.system.lags, [x.value for x in self._values]
        delays = self.evaluate([*[ZERO] * n, *(lag.args[0] for lag in lags)], states, parameters)
        identity, spin = np.eye(n), 1j * omega[:, None]

        def form(*directions: Array) -> Array:
            return self.evaluate(self._forms[len(directions)], states, parameters, *directions)

        with np.errstate(all="ignore"):
            slopes = self.evaluate(self._slopes, states, parameters).reshape(len(states), n, len(species))
            if weights is not None and weights.size:
                # Let the totals relax at the rate omega. That changes nothing on their level set.
                across = _where_possible(np.linalg.pinv, weights.swapaxes(1, 2).shape, weights).real @ weights
                slopes = slopes - across @ slopes
                slopes[..., :n] -= omega[:, None, None] * across
            # For the harmonics 0, 1 and 2: from a mode's vector to its present and delayed values, and to its rates.
            past = [np.exp(-k * spin * delays) if lags else np.ones_like(delays) for k in range(3)]
            matrices = [(slopes * factors[:, None]) @ identity[species] for factors in past]
            q = _eigenvector(matrices[1], 1j * omega)[:, species] * past[1]
            p = _eigenvector(matrices[1].swapaxes(1, 2), 1j * omega)  # already conjugated
            p /= (p * (q[:, :n] + (slopes * (delays * q)[:, None]).sum(2))).sum(1, keepdims=True)
            mean_shift, harmonic = (
                _solve(k * spin[..., None] * identity - matrices[k], form(q, other))[:, species] * past[k]
                for k, other in ((0, q.conj()), (2, q))
            )
            terms = p * np.stack([form(q, q, q.conj()), 2 * form(q, mean_shift), form(q.conj(), harmonic)])
            # A further root at 0 or 2 i omega makes a system above singular, though rounding may hide that.
            still = eigenvalues(matrices[0])
            doubled = eigenvalues(matrices[2]) if lags else still
            clearance = np.minimum(abs(still), abs(doubled - 2 * spin)).min(1) / omega
            l1 = np.where(clearance > 1e-9, terms.sum((0, 2)).real / (2 * omega), np.nan)
            return l1, EPSILON * abs(terms).sum((0, 2)) / (2 * omega)


def eigenvalues(matrices: Array) -> Array:
    return _where_possible(np.linalg.eigvals, matrices.shape[:-1], matrices)


def _eigenvector(matrices: Array, near: Array) -> Array:
    def nearest(matrices: Array, near: Array) -> Array:
        values, vectors = np.linalg.eig(matrices)
        return vectors[np.arange(len(near)), :, abs(values - near[:, None]).argmin(1)]

    return _where_possible(nearest, matrices.shape[:-1], matrices, near)


def _solve(matrices: Array, sides: Array) -> Array:
    return _where_possible(np.linalg.solve, (*sides.shape, 1), matrices, sides[..., None])[..., 0]


def _where_possible(routine: Callable[..., Array], shape: tuple[int, ...], *stacks: Array) -> Array:
    """NaN for each point whose matrix is singular or not finite. numpy would refuse the whole stack for one."""
    results = np.full(shape, np.nan, complex)
    try:
        results[:] = routine(*stacks)
    except np.linalg.LinAlgError:
        for row in range(len(results)):
            with suppress(np.linalg.LinAlgError):
                results[row : row + 1] = routine(*(stack[row : row + 1] for stack in stacks))
    return results
