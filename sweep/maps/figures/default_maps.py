"""Which maps make a store's default figure: those that say most about its results, and do not repeat each other."""

import numpy as np

from sweep.flags import Regime
from sweep.maps.sensitivity import saltelli_axes
from sweep.maps.stored_results import Results


def summary_maps(results: Results) -> list[str]:
    """For random paths, or the rows of joint axes. None if the figure is that of any grid."""
    if results.has("risk"):
        if results.axes == results.pooled:
            return [*["paths"] * (not results.pooled), "risk_by_time"]
        if "yield" in results.model.get("observables", ()):
            return ["risk", "risk_yield"]
        return [*["regime"] * (results.has("attractors") and not results.pooled), "risk"]
    if results.pooled and results.pooled != results.axes:
        return ["chance", *["yield"] * ("yield" in results.observables)] if results.has("attractors") else []
    if len(results.pooled) != 1 or not (results.has("attractors") or results.has("equilibria")):
        return []
    return [f"sensitivity:{name}" for name in results.living[:3]] if saltelli_axes(results) else ["scatter"]


def grid_maps(results: Results) -> list[str]:
    attractors, equilibria = results.has("attractors"), results.has("equilibria")
    spatial = "position" in results.ds.sizes
    if not results.axes:
        if results.has("trajectories"):
            return ["space_time" if spatial else "series"]
        if spatial and "final_profile" in results.ds:
            return ["profile"]
        return ["ranges"] * attractors + ["eigenvalues"] * equilibria
    if not attractors and not equilibria:
        return ["state" if results.has("trajectories") else "curves"]
    if not attractors:
        classes, values = "turing" if "turing_mode" in results.ds else "stability", "return_rate"
    elif set(results.axes) <= set(results.species):
        return ["basins"]
    else:
        classes, values = _attractor_maps(results, spatial)
    if len(results.axes) == 1 and not results.pooled:
        return [classes, *(f"bifurcation:{name}" for name in results.living[:3]), values]
    return [classes, values]


def _attractor_maps(results: Results, spatial: bool) -> tuple[str, str]:
    classes = "attractors" if spatial or _regimes_hide_much(results) else "regime"
    if "lyapunov" in results.job["output"]["compute"]:
        return classes, "lyapunov"
    shares, flat = results["persistence"], len(results.axes) == 2
    if flat and not (shares > 0).any():
        return ("regime", classes) if classes == "attractors" and not spatial else (classes, "persistence")
    if not flat or ((shares > 0) & (shares < 1)).any():
        return classes, "persistence"
    # All starts of a cell agree, so that persistence would only repeat the regimes.
    if "yield" in results.observables:
        return classes, "yield"
    return classes, "return_rate" if results.holds("return_rate") else "persistence"


def _regimes_hide_much(results: Results) -> bool:
    """One colour stands for any loss of species, though the winners may change. Another stands for any choice of
    attractors, which is nearly every cell with life in it where collapse is always possible, as under a quota."""
    regimes = results["regime"]
    kept = results["survival"][regimes == Regime.PARTIAL][:, ~results.counters] > 0
    alive = ~np.isin(regimes, (Regime.EXTINCTION, Regime.PENDING))
    return bool((kept != kept[:1]).any() or (regimes == Regime.MULTISTABLE).sum() > 0.75 * alive.sum())
