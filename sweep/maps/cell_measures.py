"""One number or one word for each cell, worked out from its attractors or its equilibria."""

from enum import IntEnum

import numpy as np

from sweep.errors import InputError
from sweep.flags import AttractorKind, EquilibriumKind, Evidence
from sweep.maps.stored_results import SEARCH, Results, greatest, least
from sweep.messages import shown, suggestion


class Stability(IntEnum):
    """What a cell's equilibria say about coexistence. Where several hold, the last one does."""

    NO_COEXISTENCE = 0
    PARTIAL = 1
    UNSTABLE = 2
    NONHYPERBOLIC = 3
    STABLE_NODE = 4
    STABLE_FOCUS = 5
    STABLE_AMONG_UNSTABLE = 6
    STABLE_OR_LOSS = 7
    SEVERAL_STABLE = 8
    TURING = 9
    UNKNOWN = 10
    PENDING = 11


def stability(results: Results) -> np.ndarray:
    kind, stable = results["equilibrium_kind"], results.stable
    interior = results.present.all(-1)
    stable_count = (stable & interior).sum(-1)
    conditions = {
        Stability.PARTIAL: (stable & results.present.any(-1)).any(-1),
        Stability.UNSTABLE: interior.any(-1),
        Stability.NONHYPERBOLIC: (interior & (kind == EquilibriumKind.NONHYPERBOLIC)).any(-1),
        Stability.STABLE_NODE: stable_count > 0,
        Stability.STABLE_FOCUS: (interior & (kind == EquilibriumKind.STABLE_FOCUS)).any(-1),
        Stability.STABLE_AMONG_UNSTABLE: (stable_count > 0) & (interior.sum(-1) > 1),
        Stability.STABLE_OR_LOSS: (stable_count > 0) & (stable & ~interior).any(-1),
        Stability.SEVERAL_STABLE: stable_count > 1,
        Stability.TURING: (stable & interior & (_spatial_growth(results) > 0)).any(-1),
        Stability.UNKNOWN: ~equilibria_known(results),
        Stability.PENDING: results["equilibrium_search"] == SEARCH["pending"],
    }
    codes = np.full(results.shape, Stability.NO_COEXISTENCE, np.int8)
    for code, holds in conditions.items():
        codes[holds] = code
    return codes


def equilibria_known(results: Results) -> np.ndarray:
    """Whether the search ended and everything that it found was kept and classified."""
    ended = ~np.isin(results["equilibrium_search"], (SEARCH["pending"], SEARCH["failed"]))
    unclassified = (results["equilibrium_kind"] == EquilibriumKind.NONE) & results.present.all(-1)
    return ended & (results["equilibrium_overflow"] == 0) & ~unclassified.any(-1)


def _spatial_growth(results: Results) -> np.ndarray:
    return results["turing_growth"] if "turing_growth" in results.ds else np.array(np.nan)


def equilibrium_return_rate(results: Results) -> np.ndarray:
    """How fast a small disturbance decays at the stable equilibrium with most species; of several, the slowest."""
    rate = -np.fmax(results["eigenvalue_real"][..., 0], _spatial_growth(results))
    stable = results.stable & (rate > 0) & equilibria_known(results)[..., None]
    return least(rate, _richest(stable, results.present))


def return_rate(results: Results) -> np.ndarray:
    """The same on the attractors, of any kind. It is unknown if any that might be the slowest is."""
    rate, chosen = results.newer("return_rate"), _richest(results.attractors, results.persists)
    return np.where((chosen & np.isnan(rate)).any(-1), np.nan, least(rate, chosen))


def _richest(slots: np.ndarray, present: np.ndarray) -> np.ndarray:
    richness = np.where(slots, present.sum(-1), -1)
    return np.asarray(slots & (richness == richness.max(-1, keepdims=True)))


def lacking(results: Results, species: int) -> np.ndarray:
    """(grid, attractor): those from which the species is absent."""
    return np.asarray(results.attractors & ~results.persists[..., species])


def invasion_rate(results: Results, species: int) -> np.ndarray:
    """The greatest on any attractor that lacks the species. It is unknown if any of those is."""
    rate, chosen = results.newer("invasion_rate")[..., species], lacking(results, species)
    return np.where((chosen & np.isnan(rate)).any(-1), np.nan, greatest(rate, chosen))


def evidence(results: Results) -> tuple[np.ndarray, np.ndarray]:
    """Whether some attractor is verified, and whether some attractor is not."""
    verified = results.newer("attractor_evidence") == Evidence.VERIFIED
    return (results.attractors & verified).any(-1), (results.attractors & ~verified).any(-1)


def turing_mode(results: Results) -> np.ndarray:
    """The fastest-growing mode of an equilibrium that only diffusion makes unstable."""
    growth = np.where(results.stable, results["turing_growth"], np.nan)
    return least(results["turing_mode"], (growth > 0) & (growth == greatest(growth, results.stable)[..., None]))


def least_value(results: Results, variable: str, species: int | None) -> np.ndarray:
    """The least of attractor_min or its logarithm, over the attractors that keep the species (or all of them)."""
    values, persists = results[variable], results.persists
    if species is None:
        return least(values[..., ~results.counters].min(-1), results.attractors & persists.all(-1))
    return least(values[..., species], results.attractors & persists[..., species])


def period(results: Results) -> np.ndarray:
    """Of the cycle with the largest basin."""
    cycles = results.attractors & np.isfinite(results["period"]) & (results["period"] > 0)
    return least(results["period"], cycles & (cycles.cumsum(-1) == 1))


def amplitude(results: Results, species: int) -> np.ndarray:
    """The widest range, from trough to peak, on an attractor that is not an equilibrium."""
    low, high = (results[name][..., species] for name in ("attractor_min", "attractor_max"))
    ranges = high - np.where(np.isinf(low), 0, low)  # a growing counter has both at infinity
    return greatest(ranges, results.attractors & (results["attractor_kind"] != AttractorKind.EQUILIBRIUM))


def mean_over_starts(results: Results, values: np.ndarray) -> np.ndarray:
    """Weigh a value for each attractor by its basin. NaN unless every member reached a listed attractor."""
    share = np.where(results.attractors, results["basin_fraction"], 0)
    total = (np.where(share > 0, values, 0) * share).sum(-1)
    return np.where(np.abs(share.sum(-1) - 1) < 1e-9, total, np.nan)


def long_run_mean(results: Results, name: str) -> np.ndarray:
    """Of a species or an observable, over the starts."""
    if name in results.species:
        return mean_over_starts(results, results["attractor_mean"][..., results.place_of(name)])
    if name not in results.observables:
        advice = suggestion(name, results.species + results.observables)
        raise InputError(f"{shown(name)} is not a species or an observable of this model. {advice}")
    return mean_over_starts(results, results["observable_mean"][..., results.observables.index(name)])
