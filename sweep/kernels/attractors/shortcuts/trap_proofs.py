"""An ellipsoid round a stable equilibrium that provably belongs to its basin.

With z the scaled displacement and J the Jacobian, P solves P J + J'P = -Q. If -(P J + J'P) stays positive definite
for every J within interval bounds over a box, then z'P z falls throughout the box, by the mean value theorem, and
so any ellipsoid z'P z < c inside it is a trap. The proof is up to rounding, which is not directed.
"""

import math

import numpy as np

from sweep.kernels.lane_matrices import invert, multiply
from sweep.model.calculus import jacobian
from sweep.model.expression import ZERO, parameter, state, symbol, total
from sweep.model.intervals import enclose
from sweep.model.system import System
from sweep.native.cpu import WIDTH
from sweep.native.dialect import Lanes, bits, broadcast, compiled, larger, load, select, square_root, store
from sweep.native.emit import Formula
from sweep.native.libraries import generated, launch
from sweep.native.memory import Floats2, Floats3, Floats4, Function, Struct, aligned

_WIDEST, _NARROWEST = 0.95, 1e-8  # the box's largest half-width, relative to the equilibrium
_BISECTIONS = 7


class Traps(Struct):
    """The first index is a group of WIDTH equilibria, and the last the lane."""

    bounds: Function  # (box, parameters) -> the Jacobian's midpoints, then its radii
    parameters: Floats3
    centres: Floats3
    sizes: Floats3  # the units of z
    one_sided: Floats3  # 1 for an absent density
    forms: Floats4  # the result: x is trapped if the sum over j <= i of form[i, j] dx[i] dx[j] is below 1
    box: Floats3  # midpoints and radii
    extents: Floats2
    work: Floats4  # the Jacobian's midpoints and radii, and three more matrices
    flat_work: Floats2  # the same memory


def jacobian_bounds(system: System) -> Function:
    def generate() -> tuple[dict[str, Formula], dict[str, int]]:
        states = [state(i) for i in range(system.size)]
        radii = [symbol("radius", i) for i in range(system.size)]
        slopes = [slope for row in jacobian(system.rates, states) for slope in row]
        balls = enclose([*slopes, *system.rates], dict(zip(states, zip(states, radii, strict=True), strict=True)))
        # A jump in a rate leaves no mark on its derivative, but it does leave the rate unbounded.
        unbounded = total(radius - radius for _, radius in balls[len(slopes) :] if radius is not ZERO)
        out = [middle for middle, _ in balls[: len(slopes)]] + [r + unbounded for _, r in balls[: len(slopes)]]
        parameters = [parameter(j) for j in range(system.parameter_count)]
        return {"bounds": Formula(states + radii, parameters, out, lanes=True)}, {}

    return generated(f"bounds {system.fingerprint}", generate)["bounds"]


def find_traps(system: System, parameters: np.ndarray, centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A lower triangular form for each row of the arguments; NaN where no trap could be proved."""
    count, n = centres.shape
    groups = -(-count // WIDTH)

    def in_lanes(rows: np.ndarray) -> np.ndarray:
        padded = np.resize(rows, (groups * WIDTH, rows.shape[1])).astype(float)
        return np.ascontiguousarray(padded.reshape(groups, WIDTH, rows.shape[1]).transpose(0, 2, 1))

    work = aligned(5, n, n, WIDTH)
    task = Traps(
        bounds=jacobian_bounds(system),
        parameters=in_lanes(parameters),
        centres=in_lanes(centres),
        sizes=in_lanes(sizes),
        one_sided=in_lanes((centres == 0) & ~np.array(system.signed)),
        forms=np.zeros((groups, n, n, WIDTH)),
        box=aligned(2, n, WIDTH),
        extents=aligned(n, WIDTH),
        work=work,
        flat_work=work.reshape(-1, WIDTH),
    )
    launch(prove_traps, task)
    return task.forms.transpose(0, 3, 1, 2).reshape(-1, n, n)[:count]


@compiled
def prove_traps(task: Traps) -> None:
    n, inverse = task.centres.shape[1], task.work[2]
    for group in range(len(task.centres)):
        form, sizes = task.forms[group], task.sizes[group]
        for i in range(n):
            store(task.extents[i], 0.0)
        _bound_jacobian(task, group, broadcast(0.0))
        _solve_lyapunov(task, form)
        for i in range(n):
            for j in range(n):
                store(inverse[i, j], load(form[i, j]))
        definite = invert(task.flat_work, 2 * n * n, n)
        widest = broadcast(0.0)  # of the ellipsoid z'P z < 1, squared
        for i in range(n):
            widest = larger(load(inverse[i, i]), widest)
        for i in range(n):
            store(task.extents[i], square_root(load(inverse[i, i]) / widest))

        proved, low, high = broadcast(math.nan), broadcast(_NARROWEST), broadcast(_WIDEST)
        for _ in range(_BISECTIONS):
            radius = square_root(low * high)
            _bound_jacobian(task, group, radius)
            holds = _decreasing(task, form) * definite > 0
            proved, low, high = select(holds, radius, proved), select(holds, radius, low), select(holds, high, radius)
        for i in range(n):
            for j in range(i + 1):
                scale = proved * proved * load(sizes[i]) * load(sizes[j])
                store(form[i, j], load(form[i, j]) * (1 + (i != j)) * widest / scale)


@compiled
def _bound_jacobian(task: Traps, group: int, radius: Lanes) -> None:
    sizes = task.sizes[group]
    for i in range(len(sizes)):
        half = radius * load(task.extents[i]) * load(sizes[i])
        shift = 0.5 * half * load(task.one_sided[group, i])
        store(task.box[0, i], load(task.centres[group, i]) + shift)
        store(task.box[1, i], half - shift)
    task.bounds(task.box, task.parameters[group], task.work)
    for i in range(len(sizes)):
        for j in range(len(sizes)):
            ratio = load(sizes[j]) / load(sizes[i])
            store(task.work[0, i, j], load(task.work[0, i, j]) * ratio)
            store(task.work[1, i, j], load(task.work[1, i, j]) * ratio)


@compiled
def _solve_lyapunov(task: Traps, p: Floats3) -> None:
    """Smith's doubling on the Cayley transform. Q holds J's row sums, which keeps the ellipsoid from being thin."""
    slopes, a, left, right = task.work[0], task.work[2], task.work[3], task.work[4]
    n, shift = len(p), broadcast(0.0)
    for i in range(n):
        weight = broadcast(0.0)
        for j in range(n):
            weight += abs(load(slopes[i, j]))
        store(task.extents[i], weight)
        shift = larger(1.01 * weight, shift)  # diagonally dominant, so safe without pivoting
    for i in range(n):
        for j in range(n):
            store(a[i, j], int(i == j) - load(slopes[i, j]) / shift)
    invert(task.flat_work, 2 * n * n, n)
    for i in range(n):
        for j in range(n):
            store(left[i, j], load(task.extents[i]) / shift * load(a[i, j]))
    multiply(a, left, p, True)
    for i in range(n):
        for j in range(n):
            store(a[i, j], 2 * load(a[i, j]) - int(i == j))
    for _ in range(60):
        multiply(p, a, left, False)
        multiply(a, left, right, True)
        multiply(a, a, left, False)
        size = broadcast(0.0)
        for i in range(n):
            for j in range(n):
                store(p[i, j], load(p[i, j]) + load(right[i, j]))
                size += abs(load(left[i, j]))
        # A lane that has converged adds exactly nothing more, however long its neighbours take.
        going = size > 1e-3
        for i in range(n):
            for j in range(n):
                store(a[i, j], select(going, load(left[i, j]), 0.0))
        if not bits(going):
            break


@compiled
def _decreasing(task: Traps, p: Floats3) -> Lanes:
    """1 where the worst case of -(P J + J'P), least on the diagonal and most negative off it, is positive definite."""
    middle, spread, worst = task.work[2], task.work[3], task.work[4]
    n = len(p)
    multiply(p, task.work[0], middle, False)
    for i in range(n):
        for j in range(n):
            store(worst[i, j], abs(load(p[i, j])))
    multiply(worst, task.work[1], spread, False)
    for i in range(n):
        for j in range(n):
            centre = load(middle[i, j]) + load(middle[j, i])
            store(worst[i, j], -(centre if i == j else abs(centre)) - load(spread[i, j]) - load(spread[j, i]))
    return invert(task.flat_work, 4 * n * n, n)
