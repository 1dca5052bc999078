"""The rightmost characteristic roots of equilibria with constant delays.

Each delay line is replaced by a few Legendre moments (the tau method, whose transfer function is a Pade approximant
of the delay). The eigenvalues of the enlarged system are then refined on the exact characteristic function.
"""

import math

from sweep.kernels.equilibria.characteristic import Characteristic, determinant
from sweep.kernels.equilibria.level_set import choose_pivots, restrict, set_planes
from sweep.kernels.equilibria.spectrum import NONHYPERBOLIC, STABLE_FOCUS, Spectra, classify
from sweep.kernels.linear_algebra import eigenvalues, reciprocal, sort_roots
from sweep.native.dialect import compiled, interrupted
from sweep.native.memory import Codes, Floats, Floats2, Ints, Struct

FEWEST_MOMENTS, MOST_MOMENTS = 8, 96
MOMENTS_A_RADIAN = 0.7  # of phase that the fastest possible unstable root turns through in one delay


class DelayedSpectra(Struct):
    out: Spectra
    terms: Characteristic
    doubtful: Codes  # for each cell: an equilibrium's stability could not be decided
    matrix: Floats2
    moments: Ints  # for each delayed value
    estimates: Floats2  # real and imaginary parts, here and below
    roots: Floats2


@compiled
def find_delayed_roots(task: DelayedSpectra) -> None:
    out = task.out
    for cell in range(len(out.parameters)):
        set_planes(task.terms.level, out.planes[cell])
        for slot in range(out.kinds.shape[1]):
            if out.kinds[cell, slot] == 0 or interrupted(out.stop):
                break
            task.terms.evaluate(out.states[cell, slot], out.parameters[cell], task.terms.slopes)
            choose_pivots(task.terms.level, out.states[cell, slot])
            if not _replace_spectrum(task, cell, slot):
                task.doubtful[cell] = 1


@compiled
def _replace_spectrum(task: DelayedSpectra, cell: int, slot: int) -> bool:
    """The slot comes with the eigenvalues for no delay. False if its stability is left undecided."""
    out, terms, n = task.out, task.terms, len(task.terms.rates)
    real, imag = out.real[cell, slot], out.imag[cell, slot]
    acts, rates = False, 0.0
    for lag in range(len(terms.lagged)):
        if not terms.delays[lag] >= 0.0:
            return _undecided(out, cell, slot)
        acts = acts or (terms.delays[lag] > 0.0 and _size(terms.slopes[n + lag]) > 0.0)
        rates += abs(terms.slopes[n + lag, terms.lagged[lag]])
    if not acts or not abs(real[0]) < math.inf:
        return True
    for i in range(n):
        rates += abs(terms.slopes[i, i])
    # A root at zero is one at any delay, but a delay moves a pair off the imaginary axis.
    neutral = out.kinds[cell, slot] == NONHYPERBOLIC and _is_real_nearest_the_axis(real, imag, n, 1e-6 * rates)
    reach = _frequency_bound(task)
    resolved = _choose_moments(task, reach)
    whole = _build_matrix(task)
    size = restrict(terms.level, task.matrix, whole)
    free = n - (whole - size)
    if not eigenvalues(task.matrix, size, task.estimates[0], task.estimates[1]):
        return _undecided(out, cell, slot)
    count = _refine_rightmost(task, size, len(real), reach + rates)
    if count == 0 or not (resolved or task.roots[0, 0] > 0.0):
        return _undecided(out, cell, slot)
    for i in range(len(real)):
        real[i], imag[i] = (task.roots[0, i], task.roots[1, i]) if i < count else (math.nan, math.nan)
    kind = classify(real, imag, count if count < free else free, rates)
    out.kinds[cell, slot] = NONHYPERBOLIC if neutral else kind
    return resolved or kind > STABLE_FOCUS


@compiled
def _is_real_nearest_the_axis(real: Floats, imag: Floats, count: int, margin: float) -> bool:
    """Whether, within the margin, some real root is as near to the imaginary axis as any root."""
    nearest = nearest_real = math.inf
    for i in range(count):
        nearest = min(nearest, abs(real[i]))
        if abs(imag[i]) <= margin:
            nearest_real = min(nearest_real, abs(real[i]))
    return nearest_real <= nearest + margin


@compiled
def _undecided(out: Spectra, cell: int, slot: int) -> bool:
    out.kinds[cell, slot] = NONHYPERBOLIC
    for i in range(out.real.shape[2]):
        out.real[cell, slot, i] = out.imag[cell, slot, i] = math.nan
    return False


@compiled
def _size(column: Floats) -> float:
    total = 0.0
    for i in range(len(column)):
        total += abs(column[i])
    return total


@compiled
def _frequency_bound(task: DelayedSpectra) -> float:
    """No root with a positive real part has a larger imaginary part.

    By Gershgorin's theorem in the best units, that is the spectral radius of the slopes' sizes, leaving out the
    undelayed diagonal. So fast self-limitation costs nothing.
    """
    terms, matrix, n = task.terms, task.matrix, len(task.terms.rates)
    for i in range(n):
        for j in range(n):
            matrix[i, j] = abs(terms.slopes[j, i]) if i != j else 0.0
        for lag in range(len(terms.lagged)):
            matrix[i, terms.lagged[lag]] += abs(terms.slopes[n + lag, i])
    return task.estimates[0, 0] if eigenvalues(matrix, n, task.estimates[0], task.estimates[1]) else math.inf


@compiled
def _choose_moments(task: DelayedSpectra, reach: float) -> bool:
    """False if some delay needs more than there is room for."""
    terms, n, resolved = task.terms, len(task.terms.rates), True
    room = (len(task.matrix) - n) // len(terms.lagged)
    for lag in range(len(terms.lagged)):
        phase = reach * terms.delays[lag]
        wanted = FEWEST_MOMENTS + MOMENTS_A_RADIAN * phase
        if not phase > 1e-8 or _size(terms.slopes[n + lag]) == 0.0:
            task.moments[lag] = 0
        elif wanted < room:
            task.moments[lag] = int(wanted)
        else:
            task.moments[lag], resolved = room, False
    return resolved


@compiled
def _build_matrix(task: DelayedSpectra) -> int:
    terms, matrix, n = task.terms, task.matrix, len(task.terms.rates)
    size = n
    for lag in range(len(terms.lagged)):
        size += task.moments[lag]
    for i in range(size):
        for j in range(size):
            matrix[i, j] = terms.slopes[j, i] if i < n and j < n else 0.0
    first = n
    for lag in range(len(terms.lagged)):
        count, source = task.moments[lag], terms.lagged[lag]
        for i in range(n):
            if count == 0:
                matrix[i, source] += terms.slopes[n + lag, i]
            for k in range(count):  # the delayed value is the sum of the moments
                matrix[i, first + k] = terms.slopes[n + lag, i]
        for k in range(count):
            rate = (2 * k + 1) / terms.delays[lag]
            matrix[first + k, source] = -rate if k % 2 else rate
            for j in range(count):
                matrix[first + k, first + j] = rate if j <= k and (k - j) % 2 else -rate
        first += count
    return size


@compiled
def _refine_rightmost(task: DelayedSpectra, size: int, wanted: int, rates: float) -> int:
    """Fill `roots` from the estimates, in order, and count them. Some estimates belong only to the approximation."""
    count = 0
    for k in range(size):
        estimate = complex(task.estimates[0, k], task.estimates[1, k])
        if count >= wanted + 2:
            break
        if estimate.imag < 0.0:
            continue
        root = _refine(task.terms, estimate, rates)
        moved = _distance(root, estimate)
        sound = moved < 0.1 * _distance(estimate, 0j) + 1e-6 * rates
        for j in range(size):  # a root belongs to the estimate that is nearest to it
            if _distance(root, complex(task.estimates[0, j], task.estimates[1, j])) + 1e-6 * rates < moved:
                sound = False
        if sound:
            task.roots[0, count], task.roots[1, count] = root.real, root.imag
            task.roots[0, count + 1], task.roots[1, count + 1] = root.real, -root.imag
            count += 2 if estimate.imag > 0.0 else 1
    sort_roots(task.roots[0], task.roots[1], count)
    return count


@compiled
def _distance(a: complex, b: complex) -> float:
    return abs(a.real - b.real) + abs(a.imag - b.imag)


@compiled
def _refine(terms: Characteristic, estimate: complex, rates: float) -> complex:
    """The secant method. It keeps a real estimate real, and gives NaN if it finds no root."""
    everyone, size = (1 << len(terms.rates)) - 1, _distance(estimate, 0j) + 1e-6 * rates
    before, root = estimate + 1e-7 * size, estimate
    at_before = determinant(terms, everyone, before, 0.0)
    for _ in range(40):
        at_root = determinant(terms, everyone, root, 0.0)
        if _distance(at_root, at_before) == 0.0:
            break
        before, root, at_before = root, root - at_root * reciprocal(at_root - at_before) * (root - before), at_root
        if _distance(root, before) < 1e-13 * size:
            return root
    # Rounding hides a multiple root from the iteration, but then it stays close to a good estimate.
    return estimate if _distance(root, estimate) < 1e-4 * size else complex(math.nan, math.nan)
