"""Invasion rates at equilibria: how fast each absent species would grow if it were rare."""

import functools

import numpy as np

from sweep.model.calculus import jacobian
from sweep.model.expression import ZERO, Expr, evaluate, parameter_columns, state
from sweep.model.system import System

_BISECTIONS = 60
_MOST_SLOPES = 1 << 19  # in memory at once


def invasion_rates(system: System, parameters: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(point, species), with NaN for those present. Classes that feed one another share their leading exponent."""
    rates, step = np.empty((len(points), system.size)), _MOST_SLOPES // system.size**2 + 1
    for block in (slice(first, first + step) for first in range(0, len(points), step)):
        rates[block] = _rates(system, parameters[block], points[block])
    return rates


def _rates(system: System, parameters: np.ndarray, points: np.ndarray) -> np.ndarray:
    n, absent = system.size, (points == 0) & ~np.array(system.signed)
    given = parameter_columns(parameters)
    given |= {node: points[:, node.value] for node in (*map(state, range(n)), *system.lags)}
    entries = _slopes(system)
    slopes = np.zeros((len(points), n, n + len(system.lags)))
    for (i, j), value in zip(entries, evaluate(list(entries.values()), given), strict=True):
        slopes[:, i, j] = value
    sources = np.array([*range(n), *(lag.value for lag in system.lags)])
    slopes = np.where(absent[:, :, None] & absent[:, None, sources], slopes, 0)
    rates = np.where(absent, slopes[:, range(n), range(n)], np.nan)

    onto = np.eye(n)[sources]  # adds each delayed value's column to its species'
    fed = (np.nan_to_num(np.abs(slopes), nan=1) * (np.arange(len(sources)) != np.arange(n)[:, None])) @ onto > 0
    (rows,) = np.nonzero(fed.any(axis=(1, 2)))
    fed = fed[rows]
    for _ in range(n.bit_length()):
        fed = fed | fed @ fed
    delays = np.zeros((len(points), len(sources)))
    for k, delay in enumerate(evaluate([lag.args[0] for lag in system.lags], given)):
        delays[:, n + k] = delay
    for i in range(n):
        own, group = rows[fed[:, i, i]], (fed[:, i] & fed[:, :, i])[fed[:, i, i]]
        block = np.where(group[:, :, None] & group[:, None, sources], slopes[own], 0)
        rates[own, i] = _leading_exponent(block, group, delays[own], onto)
    return rates


@functools.lru_cache(8)
def _slopes(system: System) -> dict[tuple[int, int], Expr]:
    rows = jacobian(system.rates, [*map(state, range(system.size)), *system.lags])
    return {(i, j): slope for i, row in enumerate(rows) for j, slope in enumerate(row) if slope is not ZERO}


def _leading_exponent(block: np.ndarray, group: np.ndarray, delays: np.ndarray, onto: np.ndarray) -> np.ndarray:
    """Classes only add to one another, so the leading root is real, and lies between 0 and that for no delay."""
    defined = np.isfinite(block).all(axis=(1, 2))
    block = np.where(defined[:, None, None], block, 0)

    def leading(exponent: np.ndarray) -> np.ndarray:
        matrix = (block * np.exp(np.minimum(-exponent[:, None] * delays, 200))[:, None]) @ onto
        others = np.eye(len(onto.T)) * ~group[:, None] * np.abs(matrix).sum(axis=(1, 2), keepdims=True)
        return np.linalg.eigvals(matrix - 2 * others).real.max(axis=1)

    undelayed = leading(np.zeros(len(block)))
    low, high = np.minimum(undelayed, 0), np.maximum(undelayed, 0)
    for _ in range(_BISECTIONS if delays.any() else 0):
        middle = (low + high) / 2
        low, high = np.where(leading(middle) > middle, (middle, high), (low, middle))
    return np.where(defined, np.where(delays.any(axis=1), (low + high) / 2, undelayed), np.nan)
