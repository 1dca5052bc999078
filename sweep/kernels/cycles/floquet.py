"""The verdict on a proposed orbit: Newton's method, then its multipliers, then the invasion rates of absent species."""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.cycles.fixed_points import converge, leading_multiplier, margin, remove, shorten_period
from sweep.kernels.cycles.orbit import (
    ATTRACTING,
    INVADED,
    REPELLING,
    UNDECIDED,
    UNSOLVED,
    Orbit,
    Verification,
)
from sweep.kernels.cycles.shooting import is_absent_throughout, is_free, shoot
from sweep.kernels.steppers.batch import is_lost
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Floats, Floats2, Ints
from sweep.structure.species import LEAST_LOG

_ERASED, _ERASING_LEGS = 1e-9, 64  # a leg that leaves less of a disturbance, among so many, holds a reset
_SQUARINGS = 40  # of a growth matrix, after which only its leading exponents show


@compiled
def verify_orbit(task: Verification) -> None:
    orbit, start = task.orbit, scratch(len(task.orbit.point))
    orbit.moved, orbit.difference, orbit.averages.growth_lanes = 0.0, tol.DIFFERENCE, int(orbit.smooth)
    for i in range(len(orbit.point)):
        orbit.invasion[i] = math.nan
        if orbit.faded[i]:
            remove(orbit, i)
        start[i] = orbit.point[i]
    orbit.verdict = converge(orbit, task.stop)
    if orbit.verdict == ATTRACTING and orbit.turns > 1:
        orbit.verdict = shorten_period(orbit, task.stop)
    if orbit.verdict == ATTRACTING:
        orbit.verdict = _judge(orbit, task.stop)
    for i in range(len(start) if orbit.verdict == UNDECIDED else 0):
        # A trace that moved and then stopped has found an equilibrium of its own, however low.
        stopped = orbit.faded[i] and abs(orbit.invasion[i]) * orbit.period < tol.NEUTRAL
        orbit.verdict = (
            INVADED if stopped and start[i] < LEAST_LOG and abs(orbit.point[i] - start[i]) > 1 else orbit.verdict
        )


@compiled
def _judge(orbit: Orbit, stop: Ints) -> int:
    unknowns, moving, contraction, batch = 0, 0, 0.0, orbit.integrator.batch
    for i in range(len(orbit.point)):
        moving += not (batch.species[i].counter or batch.species[i].switch or is_absent_throughout(orbit, i))
        if is_free(orbit, i, orbit.point[i]) and not is_absent_throughout(orbit, i):
            unknowns, contraction = unknowns + 1, contraction + orbit.averages.growth[i, 0]
    orbit.exponent, error = math.log(orbit.multiplier) / orbit.period, margin(orbit)
    if (
        unknowns == 1 + (orbit.row >= 0)
        and orbit.smooth
        and abs(math.exp(contraction) - orbit.multiplier) < tol.RESOLVED
    ):
        # Liouville's formula gives a lone multiplier at any size, however stiff the equations.
        orbit.exponent, orbit.multiplier, error = contraction / orbit.period, math.exp(contraction), tol.NEUTRAL
    elif unknowns <= len(batch.totals) or (batch.eventful and orbit.row >= 0 and moving <= len(batch.totals) + 1):
        orbit.exponent = -math.inf  # nothing is left to vary
    elif orbit.multiplier < tol.RESOLVED:
        orbit.exponent, legs = math.nan, 8
        while math.isnan(orbit.exponent) and legs <= tol.MOST_LEGS:
            orbit.exponent, legs = _exponent_in_legs(orbit, stop, legs), 8 * legs
    if not orbit.multiplier < 1 + error:
        return REPELLING
    _rate_invaders(orbit, stop)
    verdict, error = ATTRACTING if orbit.multiplier < 1 - error else UNDECIDED, tol.INVASION_ERROR * orbit.tight
    for i in range(len(orbit.point)):
        if orbit.faded[i] and not orbit.invasion[i] * orbit.period < -error:
            if not orbit.invasion[i] * orbit.period < error:
                return UNSOLVED if math.isnan(orbit.invasion[i]) else INVADED
            verdict = UNDECIDED
    return verdict


@compiled
def _rate_invaders(orbit: Orbit, stop: Ints) -> None:
    legs, seeded = 1, False
    for i in range(len(orbit.point)):
        seeded |= is_absent_throughout(orbit, i) and is_lost(orbit.integrator.batch.species[i], orbit.point[i])
    while seeded and legs <= tol.MOST_LEGS:
        seeded, legs = not _invasion_in_legs(orbit, stop, legs), 8 * legs


@compiled
def _shoot_leg(orbit: Orbit, stop: Ints, start: Floats, leg: int, legs: int, invading: bool) -> bool:
    for i in range(len(start)):
        start[i] = orbit.ends[0, i] if leg else orbit.point[i]
    span, turns, blind = orbit.period / legs, orbit.turns, orbit.blind
    if orbit.row < len(start) or leg + 1 < legs:
        return shoot(orbit, stop, start, orbit.began + leg * span, span, -1, invading)
    # The last leg would end at the very time of the section's event, and so on either side of it.
    orbit.turns, orbit.blind = 1, 1 - tol.SAME_TIME * legs / turns
    arrived = shoot(orbit, stop, start, orbit.began + leg * span, span, orbit.row, invading)
    orbit.turns, orbit.blind = turns, blind
    for i in range(len(start)):
        orbit.heading[i] = 0.0  # the section has none of the motion along the orbit
    return arrived


@compiled
def _exponent_in_legs(orbit: Orbit, stop: Ints, legs: int) -> float:
    """From the product of the legs' Jacobians, less the motion along the orbit. NaN if a leg contracts too much."""
    n, shrinkage, taken = len(orbit.point), 0.0, legs if orbit.turns else 1  # at a point all legs are alike
    start, column, product = scratch(n), scratch(n), scratch(n, n)
    for leg in range(taken):
        if not _shoot_leg(orbit, stop, start, leg, legs, False):
            return math.nan
        size = 0.0
        if orbit.integrator.batch.eventful and not orbit.bend < 1:  # the leg ends at an event
            return math.nan
        for j in range(n):
            along, speed = 0.0, 1e-300
            for i in range(n):
                column[i] = 0.0 if leg else orbit.matrix[i, j]
                for k in range(n if leg else 0):
                    column[i] += orbit.matrix[i, k] * product[k, j]
                along, speed = along + column[i] * orbit.heading[i], speed + orbit.heading[i] * orbit.heading[i]
            for i in range(n):
                product[i, j] = column[i] - (along / speed * orbit.heading[i] if orbit.row >= 0 else 0.0)
                size = max(size, abs(product[i, j]))
        if not size > tol.RESOLVED:
            erased = orbit.integrator.batch.resets and orbit.jumps and size < _ERASED and legs >= _ERASING_LEGS
            return -math.inf if erased else math.nan
        shrinkage += math.log(size)
        for i in range(n):
            for j in range(n):
                product[i, j] /= size
    return (shrinkage + math.log(leading_multiplier(product)[0])) * legs / taken / orbit.period


@compiled
def _invasion_in_legs(orbit: Orbit, stop: Ints, legs: int) -> bool:
    """Each absent species' rate is the leading exponent of the classes that feed it and that it feeds.

    The diagonal of a high power of their growth matrix shows it. False if some leg was too long to tell.
    """
    n, in_range, taken = len(orbit.point), True, legs if orbit.turns else 1
    start, product, species = scratch(n), scratch(n, n), orbit.integrator.batch.species
    for i in range(n):
        for j in range(n):
            product[i, j] = 0.0 if i == j else -math.inf
    for leg in range(taken):
        if not _shoot_leg(orbit, stop, start, leg, legs, True):
            return False
        for j in range(n):
            growth = -math.inf
            for i in range(n):
                growth = max(growth, orbit.matrix[i, j])
            if is_absent_throughout(orbit, j) and not species[j].logarithmic:
                # A class that is taken at a fixed rate is gone at once, and no shorter leg would show more.
                in_range &= growth < tol.SEED_RANGE and (orbit.matrix[j, j] > -math.inf or legs > 1)
        _multiply_logarithms(orbit.matrix, product)
    for _ in range(_SQUARINGS):
        _multiply_logarithms(product, product)
    for i in range(n):
        if is_absent_throughout(orbit, i) and is_lost(species[i], orbit.point[i]):
            orbit.invasion[i] = product[i, i] / (1 << _SQUARINGS) * legs / taken / orbit.period
    return in_range


@compiled
def _multiply_logarithms(left: Floats2, right: Floats2) -> None:
    """right = log(exp(left) exp(right))"""
    n = len(left)
    result = scratch(n, n)
    for i in range(n):
        for j in range(n):
            result[i, j] = -math.inf
        for k in range(n):
            for j in range(n if left[i, k] > -math.inf else 0):
                a, b = result[i, j], left[i, k] + right[k, j]
                if b > -math.inf:
                    result[i, j] = max(a, b) + math.log1p(math.exp(-abs(a - b)))
    for i in range(n):
        for j in range(n):
            right[i, j] = result[i, j]
