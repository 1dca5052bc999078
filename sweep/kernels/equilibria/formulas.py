"""The graphs that the search for equilibria and the study of their stability evaluate."""

from collections.abc import Sequence

import numpy as np

from sweep.model.calculus import jacobian, steady
from sweep.model.cancellation import without_cancellation
from sweep.model.expression import ZERO, Expr, by_parameter, evaluate, parameter, state
from sweep.model.system import System
from sweep.native.emit import Formula
from sweep.structure.rounding import magnitudes


def states(system: System) -> list[Expr]:
    return [state(i) for i in range(system.size)]


def formula(system: System, out: Sequence[Expr]) -> Formula:
    """A function of the state and the parameters."""
    return Formula(states(system), [parameter(j) for j in range(system.parameter_count)], out)


def linearisation(system: System) -> Formula:
    """Rows: the Jacobian; then the rates, their magnitudes, and the magnitudes of the Jacobian's diagonal."""
    rates = without_cancellation(steady(system.rates))
    rows = jacobian(rates, states(system))
    diagonal = [row[i] for i, row in enumerate(rows)]
    return formula(system, [*(entry for row in rows for entry in row), *rates, *magnitudes([*rates, *diagonal])])


def characteristic_terms(system: System) -> Formula:
    """Rows of one entry a species: the derivatives by each present value, and then by each delayed one; the rates;
    the diffusion coefficients. The delays follow.
    """
    columns = zip(*jacobian(system.rates, [*states(system), *system.lags]), strict=True)
    slopes = steady([*(entry for column in columns for entry in column), *without_cancellation(system.rates)])
    diffusion = system.diffusion or [ZERO] * system.size
    return formula(system, [*slopes, *diffusion, *(lag.args[0] for lag in system.lags)])


def closed_species(system: System) -> list[bool]:
    """Which densities stay at zero once there, whatever the others do. Sampled, for it only steers Newton's method."""
    random = np.random.default_rng(0)
    values = by_parameter(random.uniform(0.5, 2, (system.parameter_count, 8)))
    values |= {x: random.uniform(0.1, 2, 8) for x in states(system)}
    closed = []
    for i, rate in enumerate(steady(system.rates)):
        (at_zero,) = evaluate([rate], values | {state(i): np.zeros(8)})
        closed.append(not system.signed[i] and not np.nan_to_num(at_zero).any())
    return closed
