"""What the search is told of each cell's listed equilibria: which attract, their traps, and where to probe."""

import numpy as np

from sweep.flags import EquilibriumKind
from sweep.kernels import Arrays
from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.records import MARGINAL, STABLE, UNSTABLE, UNUSED
from sweep.kernels.attractors.traps import find_traps
from sweep.kernels.equilibria.listing import COMPLETE, CONTINUUM
from sweep.structure.invasion import invasion_rates
from sweep.structure.problem import Problem

MOST_TRAPS = 4  # in a cell; any further stable equilibria are reached by coming near


def describe_equilibria(problem: Problem, parameters: np.ndarray, found: Arrays) -> Arrays:
    """`found` holds the equilibrium finder's results, and is empty for a forced model."""
    count, n = len(parameters), problem.system.size
    points = found.get("equilibria", np.empty((count, 0, n)))
    kinds = found.get("equilibrium_kind", np.empty((count, 0), np.int8))
    real, imag = (found.get(f"eigenvalue_{part}", np.empty((count, 0, 1))) for part in ("real", "imag"))
    growth, stability = np.array(real[..., 0]), np.full(kinds.shape, UNSTABLE, np.int8)
    stability[kinds <= EquilibriumKind.STABLE_FOCUS] = STABLE
    neutral = kinds == EquilibriumKind.NONHYPERBOLIC
    sizes, nearest = np.hypot(real[neutral], imag[neutral]), np.fmin.reduce(np.abs(real[neutral]), -1)
    growing = growth[neutral] > np.maximum(tol.GROWING * np.fmax.reduce(sizes, -1), 10 * nearest)
    stability[neutral] = np.where(growing, UNSTABLE, MARGINAL)
    if "turing_growth" in found:
        stability[found["turing_growth"] > 0] = UNSTABLE
        growth = np.fmax(growth, found["turing_growth"])
    if found:  # one point of a continuum is no more a destination than any other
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
    trappable = (stability == STABLE) & ((absent == 0) | (problem.threshold == 0)) & uses_traps(problem)
    return _traps(problem, parameters, points, trappable) | {
        "equilibria": np.ascontiguousarray(points),
        "invasion": invasion,
        "stability": stability,
        "growth": growth,
        "focus": winding.argmax(axis=1) - 1,
        "confined": _confined(problem, parameters, found, absent == 0).astype(np.int8),
        "probes": np.where((stability == UNSTABLE) & (absent <= 1), 2 - one_way, 0).astype(np.int8),
    }


def _confined(problem: Problem, parameters: np.ndarray, found: Arrays, inner: np.ndarray) -> np.ndarray:
    """Cells in which every start goes where the probes do, if those and the stable equilibria are all one attractor.

    By the Poincare-Bendixson theorem a bounded orbit ends at an equilibrium or a loop, and a loop goes round an inner
    equilibrium. If there is only one, and no saddle, then the probes from it and from the axes sweep all that lies
    between them, and no other loop can cross their paths.
    """
    if not (problem.confinement and found):
        return np.zeros(len(parameters), bool)
    kinds = found["equilibrium_kind"]
    inner = inner & (kinds != EquilibriumKind.NONE)
    awkward = (kinds == EquilibriumKind.NONHYPERBOLIC) | (inner & (kinds == EquilibriumKind.SADDLE))
    listed = (found["equilibrium_search"] == COMPLETE) & (found["equilibrium_overflow"] == 0)
    return listed & (inner.sum(axis=1) <= 1) & ~awkward.any(axis=1) & problem.confinement.holds(parameters)


def uses_traps(problem: Problem) -> bool:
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
    if problem.totals.count:  # the proof is for all totals at once
        proved &= ~problem.totals.weights(parameters)[cell].any(axis=(1, 2))
    cell, slot, forms = cell[proved], slot[proved], forms[proved]
    trap = np.arange(len(cell)) - np.searchsorted(cell, cell)
    kept = trap < MOST_TRAPS
    slots = np.full((count, trap[kept].max(initial=-1) + 1), -1)
    by_cell = np.full((*slots.shape, n, n), np.nan)
    slots[cell[kept], trap[kept]], by_cell[cell[kept], trap[kept]] = slot[kept], forms[kept]
    return {"trap_slots": slots, "trap_forms": by_cell}
