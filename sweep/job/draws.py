"""Draws of an uncertain parameter. Each is a function of the seed and its row alone, so no long list is ever held."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.job.sobol import sobol_coordinate
from sweep.messages import shown
from sweep.readers.tables import as_choice, as_number, as_positive, as_table, require

METHODS = "sobol", "latin_hypercube", "saltelli"
_EXAMPLE = "{ low = 20, high = 40 } or { mean = 30, sd = 2 }"
_BLOCK = 1 << 15  # rows worked out at once
_ROUNDS = 8
_LEAST_BITS = 8  # on fewer, the rounds reach too few of the permutations
_LEAST_KEPT = 1e-6  # of a normal distribution, between its bounds


@dataclass(frozen=True)
class Draws:
    """One column of a joint axis. It is sliced like an array."""

    distribution: dict[str, Any]
    method: str
    num: int
    seed: int
    place: int  # among the axis' columns
    width: int  # how many those are

    def __len__(self) -> int:
        return self.num * (self.width + 2 if self.method == "saltelli" else 1)

    def __getitem__(self, part: slice) -> np.ndarray:
        rows = range(len(self))[part]
        values = np.empty(len(rows))
        for first in range(0, len(rows), _BLOCK):
            block = rows[first : first + _BLOCK]
            shares = self._shares(np.arange(block.start, block.stop, block.step))
            values[first : first + _BLOCK] = _quantiles(self.distribution, shares)
        return values

    def _shares(self, rows: np.ndarray) -> np.ndarray:
        """Strictly between 0 and 1."""
        if self.method == "sobol":
            return sobol_coordinate(rows, self.place, self.seed)
        if self.method == "saltelli":
            # A group of rows is a point A, a point B, and A with each value in turn from B. Saltelli et al. (2010),
            # Variance based sensitivity analysis of model output, Comput. Phys. Commun. 181, 259-270.
            group, role = np.divmod(rows, self.width + 2)
            a, b = (sobol_coordinate(group, self.place + k, self.seed) for k in (0, self.width))
            return np.where((role == 1) | (role == self.place + 2), b, a)
        stream = hashlib.shake_128(f"strata {self.seed} {self.place}".encode()).digest(16 * _ROUNDS * 2)
        strata, offsets = np.frombuffer(stream, ">u8").astype(np.uint64).reshape(2, _ROUNDS, 2)
        within = (_shuffled(rows, 1 << 30, offsets) + 0.5) / (1 << 30)
        return np.asarray((_shuffled(rows, self.num, strata) + within) / self.num)


def read_distribution(key: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a distribution, not {shown(value)}. Write {_EXAMPLE}.")
    table = as_table(key, value, ("low", "high", "mean", "sd", "scale"))
    normal = "mean" in table or "sd" in table
    require(key, table, ("mean", "sd") if normal else ("low", "high"), _EXAMPLE)
    entry: dict[str, Any] = {x: as_number(f"{key}.{x}", table[x]) for x in ("mean", "low", "high") if x in table}
    if normal:
        entry["sd"] = as_positive(f"{key}.sd", table["sd"])
    if "low" in entry and "high" in entry:
        entry["low"], entry["high"] = sorted((entry["low"], entry["high"]))
    if as_choice(f"{key}.scale", table.get("scale", "linear"), ("linear", "log")) == "log":
        if (least := min(entry.values())) <= 0:
            raise InputError(f"{key}: a log scale cannot reach {least:g}. Keep it above 0, or drop the scale.")
        entry["scale"] = "log"
    if normal and not np.ptp(_normal(entry)[2]) >= _LEAST_KEPT:
        raise InputError(f"{key}: low and high leave next to nothing of the distribution. Check them, mean and sd.")
    return entry


def spread(shares: Any, low: Any, high: Any, logarithmic: bool) -> Any:
    """Those shares of the way from low to high, as numbers or as a graph."""
    return low ** (1 - shares) * high**shares if logarithmic else low * (1 - shares) + high * shares


def _quantiles(entry: dict[str, Any], shares: np.ndarray) -> np.ndarray:
    low, high, logarithmic = entry.get("low", -np.inf), entry.get("high", np.inf), "scale" in entry
    with np.errstate(all="ignore"):
        if "mean" in entry:
            from scipy.special import ndtri

            centre, width, (below, above) = _normal(entry)
            values = centre + width * ndtri(below + (above - below) * shares)
            values = np.exp(values) if logarithmic else values
        else:
            values = spread(shares, low, high, logarithmic)
    return np.clip(values, low, high)


def _normal(entry: dict[str, Any]) -> tuple[float, float, list[float]]:
    """The mean and the deviation on the scale on which it is normal, and the shares below each of its bounds."""
    centre, width = np.float64(entry["mean"]), np.float64(entry["sd"])
    bounds = np.array([entry.get("low", -np.inf), entry.get("high", np.inf)])
    with np.errstate(all="ignore"):
        if "scale" in entry:
            variance = np.log1p((width / centre) ** 2)
            centre, width, bounds = np.log(centre) - variance / 2, np.sqrt(variance), np.log(bounds.clip(0))
        return centre, width, [math.erfc(z / math.sqrt(2)) / 2 for z in (centre - bounds) / width]


def _shuffled(rows: np.ndarray, count: int, keys: np.ndarray) -> np.ndarray:
    """Where a permutation of range(count) takes these rows.

    Each round is one to one on numbers of so many bits. Those that land past the count go through all again.
    """
    bits = max((count - 1).bit_length(), _LEAST_BITS)
    places, waiting = rows.astype(np.uint64), np.arange(len(rows))
    while len(waiting):
        x = places[waiting]
        for factor, term in keys:
            x = (x * (factor | 1) + term) & (2**bits - 1)
            x ^= x >> (bits // 2)
        places[waiting], waiting = x, waiting[x >= count]
    return places
