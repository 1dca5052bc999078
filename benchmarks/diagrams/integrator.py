"""The judge's compiled loops: the Runge-Kutta method DOP853 with scipy's coefficients, and Newton's method for roots.

`model(t, z, out)` writes the rates at z, which holds the species and then the two parameters. It takes complex
numbers, so that complex steps give derivatives with all their digits.
"""

from collections.abc import Callable

import numpy as np
from numba import njit, types
from scipy.integrate import DOP853

MODEL = types.void(types.float64, types.complex128[::1], types.complex128[::1])
Model = Callable[[float, np.ndarray, np.ndarray], None]

COMPLEX_STEP = 1e-20
# A density below exp(-150) is read as that. It changes no rate per head, and its square does not underflow.
LEAST_LOG = -150.0
GREATEST_COORDINATE = 60.0

STAGES = DOP853.n_stages
A, B, C, E3, E5 = (np.ascontiguousarray(table) for table in (DOP853.A, DOP853.B, DOP853.C, DOP853.E3, DOP853.E5))
compiled = njit(cache=True, error_model="numpy")


@compiled
def derivative(
    model: Model, logs: bool, n: int, t: float, y: np.ndarray, p: np.ndarray, out: np.ndarray, work: np.ndarray
) -> None:
    """The rates of the `n` coordinates in y, and of anything after them.

    After them may come a matrix of n rows, their derivatives by the start and by the two parameters, and last the
    integral of the divergence. `work` has three complex rows of n + 2.
    """
    point, moved, rates = work[0], work[1], work[2]
    for i in range(n):
        point[i] = np.exp(max(y[i], LEAST_LOG)) if logs else y[i]
    point[n], point[n + 1] = p[0], p[1]
    model(t, point, rates)
    for i in range(n):
        out[i] = rates[i].real / point[i].real if logs else rates[i].real
    if len(y) == n:
        return
    out[n:] = 0
    width = n + 2
    for j in range(width):
        for i in range(width):
            moved[i] = point[i]
        moved[j] += 1j * COMPLEX_STEP * (point[j].real if logs and j < n else 1.0)
        model(t, moved, rates)
        for i in range(n):
            slope = rates[i].imag / COMPLEX_STEP
            if logs:
                slope = slope / point[i].real - (out[i] if i == j else 0.0)
            if j >= n:
                out[n + i * width + j] += slope
                continue
            for k in range(width):
                out[n + i * width + k] += slope * y[n + j * width + k]
            if i == j:
                out[-1] += slope


@compiled
def integrate(
    model: Model,
    logs: bool,
    n: int,
    start: np.ndarray,
    p: np.ndarray,
    t: float,
    end: float,
    tolerance: float,
    most_steps: int,
    most_turns: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, values and rates at each step.

    It stops early if the orbit escapes, after `most_steps`, or once the first coordinate has turned `most_turns` times.
    """
    size = len(start)
    times, values, rates = np.empty(most_steps + 1), np.empty((most_steps + 1, size)), np.empty((most_steps + 1, size))
    work, stages, trial = np.empty((3, n + 2), np.complex128), np.empty((STAGES + 1, size)), np.empty(size)
    y, count, turns = start.copy(), 0, 0
    derivative(model, logs, n, t, y, p, stages[0], work)
    times[0], values[0], rates[0] = t, y, stages[0]
    step = 0.02 * np.sign(end - t)
    while t != end and count < most_steps and turns < most_turns and abs(step) > 1e-11:
        last = abs(step) >= abs(end - t)
        h = end - t if last else step
        for stage in range(1, STAGES + 1):
            for i in range(size):
                total = 0.0
                for earlier in range(stage):
                    total += (A[stage, earlier] if stage < STAGES else B[earlier]) * stages[earlier, i]
                trial[i] = y[i] + h * total
            derivative(model, logs, n, t + h * (C[stage] if stage < STAGES else 1.0), trial, p, stages[stage], work)
        fifth, third = 0.0, 0.0
        for i in range(size):
            scale = tolerance * (1 + 0.01 * abs(y[i])) if i < n else 100 * tolerance * (1 + abs(y[i]))
            by_fifth, by_third = 0.0, 0.0
            for stage in range(STAGES + 1):
                by_fifth += E5[stage] * stages[stage, i]
                by_third += E3[stage] * stages[stage, i]
            fifth += (by_fifth / scale) ** 2
            third += (by_third / scale) ** 2
        error = abs(h) * fifth / np.sqrt((fifth + 0.01 * third) * size + 1e-300)
        if not error < 1:
            step = h * (max(0.2, 0.9 * error**-0.125) if np.isfinite(error) else 0.2)
            continue
        step = h * min(5.0, 0.9 * (error + 1e-30) ** -0.125)
        t = end if last else t + h
        turns += stages[0, 0] * stages[STAGES, 0] < 0
        y[:], stages[0] = trial, stages[STAGES]
        count += 1
        times[count], values[count], rates[count] = t, y, stages[0]
        if (y[:n].max() if logs else np.abs(y[:n]).max()) > GREATEST_COORDINATE:
            break
    return times[: count + 1], values[: count + 1], rates[: count + 1]


@compiled
def linearise(model: Model, logs: bool, u: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rates and their Jacobian at time 0."""
    n = len(u)
    y, out = np.zeros(n * (n + 3) + 1), np.empty(n * (n + 3) + 1)
    for i in range(n):
        y[i], y[n + i * (n + 3)] = u[i], 1.0
    derivative(model, logs, n, 0.0, y, p, out, np.empty((3, n + 2), np.complex128))
    return out[:n], out[n:-1].reshape(n, n + 2)[:, :n].copy()


@compiled
def newton(model: Model, logs: bool, start: np.ndarray, p: np.ndarray) -> np.ndarray:
    """An equilibrium with the same absent species as the start, or NaN."""
    u = start.copy()
    for _ in range(40):
        rates, jacobian = linearise(model, logs, u, p)
        for i in range(len(u)):
            if start[i] < LEAST_LOG:
                rates[i], jacobian[i], jacobian[i, i] = 0.0, 0.0, 1.0
        if not (np.isfinite(jacobian).all() and np.isfinite(rates).all() and abs(np.linalg.det(jacobian)) > 1e-30):
            break
        change = np.linalg.solve(jacobian, rates)
        size = np.abs(change).max()
        u -= change / max(1.0, size)
        if size < 1e-10:
            return u
    return u * np.nan
