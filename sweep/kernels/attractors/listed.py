"""From the equilibrium finder's results to the search's `CellTables`: which equilibria attract, and where to probe."""

import numpy as np

from sweep.flags import EquilibriumKind
from sweep.kernels import Arrays
from sweep.kernels.attractors.cell import MARGINAL, NONE, STABLE, UNSTABLE, UNUSED
from sweep.kernels.attractors.shortcuts import Shortcuts
from sweep.kernels.attractors.shortcuts.confinement import has_simple_portrait
from sweep.kernels.attractors.shortcuts.trap_proofs import find_traps
from sweep.kernels.attractors.shortcuts.traps import MOST_TRAPS
from sweep.kernels.equilibria.listing import CONTINUUM
from sweep.structure.invasion import invasion_rates
from sweep.structure.problem import Problem

# A nonhyperbolic equilibrium is unstable all the same if its growth rate is this share of its largest eigenvalue.
_GROWING = 1e-6
# That rate must also be this many times the real part that is nearest to zero, which shows the size of rounding.
_ABOVE_NEUTRAL = 10


def describe_equilibria(problem: Problem, parameters: np.ndarray, found: Arrays, shortcuts: Shortcuts) -> Arrays:
    """`found` holds the equilibrium finder's results, and is empty for a forced model."""
    count, n = len(parameters), problem.system.size
    points = found.get("equilibria", np.empty((count, 0, n)))
    kinds = found.get("equilibrium_kind", np.empty((count, 0), np.int8))
    real, imag = (found.get(f"eigenvalue_{part}", np.empty((count, 0, 1))) for part in ("real", "imag"))
    growth, stability = np.array(real[..., 0]), np.full(kinds.shape, UNSTABLE, np.int8)
    stability[kinds <= EquilibriumKind.STABLE_FOCUS] = STABLE
    neutral = kinds == EquilibriumKind.NONHYPERBOLIC
    sizes, nearest = np.hypot(real[neutral], imag[neutral]), np.fmin.reduce(np.abs(real[neutral]), -1)
    growing = growth[neutral] > np.maximum(_GROWING * np.fmax.reduce(sizes, -1), _ABOVE_NEUTRAL * nearest)
    stability[neutral] = np.where(growing, UNSTABLE, MARGINAL)
    if "turing_growth" in found:
        stability[found["turing_growth"] > 0] = UNSTABLE
        growth = np.fmax(growth, found["turing_growth"])
    if found:  # One point of a continuum is no more a destination than any other.
        stability[(stability == MARGINAL) & (found["equilibrium_search"] == CONTINUUM)[:, None]] = UNUSED
    densities = np.where(problem.system.signed, np.inf, points)
    absent = (densities == 0).sum(axis=-1)
    stability[(kinds == EquilibriumKind.NONE) | ((densities > 0) & (densities <= problem.threshold)).any(-1)] = UNUSED

    invasion = np.full(points.shape, np.nan)
    cell, slot = np.nonzero((absent > 0) & (stability != UNUSED) & ((stability != UNSTABLE) | (n > 2)))
    invasion[cell, slot] = invasion_rates(problem.system, parameters[cell], points[cell, slot])
    # Orbits leave a planar focus all alike, and a boundary equilibrium only inward.
    one_way = (absent == 1) | ((kinds == EquilibriumKind.UNSTABLE_FOCUS) & (n <= 2))
    winding = np.pad((np.abs(imag[..., :2]) > 0).any(axis=-1) & (stability != UNUSED), [(0, 0), (1, 0)])
    # A trap would end a run before a dying species reached its threshold, whose time is a result.
    trappable = (stability == STABLE) & ((absent == 0) | (problem.threshold == 0))
    confined = np.zeros(count, bool)
    if shortcuts.confinement and problem.confinement and found:
        confined = has_simple_portrait(found, absent == 0) & problem.confinement.holds(parameters)
    return _traps(problem, parameters, points, trappable & (shortcuts.traps and suits_traps(problem))) | {
        "equilibria": np.ascontiguousarray(points),
        "invasion": invasion,
        "stability": stability,
        "growth": growth,
        "focus": winding.argmax(axis=1) - 1,
        "confined": confined.astype(np.int8),
        "probes": np.where((stability == UNSTABLE) & (absent <= 1), 2 - one_way, 0).astype(np.int8),
    }


def suits_traps(problem: Problem) -> bool:
    system = problem.system
    return problem.places == 1 and not (system.lags or system.forced or system.counters or system.events)


def _traps(problem: Problem, parameters: np.ndarray, points: np.ndarray, wanted: np.ndarray) -> Arrays:
    count, n = len(parameters), problem.system.size
    cell, slot = np.nonzero(wanted)
    forms = np.empty((0, n, n))
    if len(cell):
        centres = points[cell, slot]
        sizes = np.where(problem.system.signed, np.maximum(np.abs(centres), problem.scale), centres - problem.threshold)
        forms = find_traps(problem.system, parameters[cell], centres, np.where(sizes > 0, sizes, problem.scale))
    proved = np.isfinite(forms).all(axis=(1, 2))
    if problem.totals.count:  # A proof would be for all totals at once.
        proved &= ~problem.totals.weights(parameters)[cell].any(axis=(1, 2))
    cell, slot, forms = cell[proved], slot[proved], forms[proved]
    trap = np.arange(len(cell)) - np.searchsorted(cell, cell)
    kept = trap < MOST_TRAPS
    slots = np.full((count, trap[kept].max(initial=-1) + 1), NONE)
    by_cell = np.full((*slots.shape, n, n), np.nan)
    slots[cell[kept], trap[kept]], by_cell[cell[kept], trap[kept]] = slot[kept], forms[kept]
    return {"trap_slots": slots, "trap_forms": by_cell}
