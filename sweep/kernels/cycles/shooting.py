"""A shot: an orbit and its neighbours, side by side in the lanes, to the section or to a given time.

Their differences give the map's Jacobian. That needs no derivative of the model, so it holds across jumps in the rates,
along thresholds, and with any stepper.
"""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.averages import begin_averages, gather_shares, share_step
from sweep.kernels.cycles.orbit import Orbit
from sweep.kernels.steppers.advance import ON_TIME, advance, end_step_at, hold_totals
from sweep.kernels.steppers.batch import is_lost
from sweep.kernels.steppers.polynomial import derivatives, rise_through
from sweep.native.cpu import WIDTH
from sweep.native.dialect import bits, compiled, interrupted, load, lowest_bit, store
from sweep.native.memory import Floats, Ints

_OVERDUE = 2.0  # periods, after which an orbit has left for good


@compiled
def is_free(orbit: Orbit, i: int, coordinate: float) -> bool:
    """Whether a species is one of the unknowns."""
    species = orbit.integrator.batch.species[i]
    return not (species.counter or species.switch or orbit.faded[i] or is_lost(species, coordinate))


@compiled
def offset(orbit: Orbit, i: int, to: float, start: float) -> float:
    species = orbit.integrator.batch.species[i]
    if species.logarithmic or species.signed:
        return (to - start) / orbit.unit[i]
    return math.log(max(to, species.error_floor) / max(start, species.error_floor))


@compiled
def displaced(orbit: Orbit, i: int, start: float, by: float) -> float:
    species = orbit.integrator.batch.species[i]
    return start + by * orbit.unit[i] if species.logarithmic or species.signed else start * math.exp(by)


@compiled
def is_absent_throughout(orbit: Orbit, i: int) -> bool:
    species = orbit.integrator.batch.species[i]
    return not species.counter and (orbit.faded[i] > 0 or is_lost(species, orbit.averages.most[i, 0]))


@compiled
def shoot(orbit: Orbit, stop: Ints, start: Floats, began: float, span: float, row: int, invading: bool) -> bool:
    """Fill `ends[0]`, `duration`, `heading` and `matrix`. False if the map is not defined here.

    If `invading`, the neighbours have a few of one absent species each, and the matrix holds logarithms of growth.
    """
    batch, n, column, orbit.bend = orbit.integrator.batch, len(start), 0, 0.0
    for i in range(n):
        for j in range(n):
            orbit.matrix[i, j] = -math.inf if invading else 0.0
    while column < n:
        lanes, repeated = 1, column > 0
        for i in range(n):
            store(batch.y[i], start[i])
        while column < n and lanes + 2 <= WIDTH:
            species = batch.species[column]
            if invading and is_absent_throughout(orbit, column) and is_lost(species, start[column]):
                for i in range(n):  # the other classes of its population may have been dead for good
                    if is_absent_throughout(orbit, i) and not batch.species[i].logarithmic:
                        batch.y[i, lanes] = 0.0
                batch.y[column, lanes] = -tol.GHOST if species.logarithmic else tol.SEED * species.scale
                orbit.columns[lanes], lanes = column, lanes + 1
            elif not invading and orbit.difference and column != row and is_free(orbit, column, start[column]):
                batch.y[column, lanes] = displaced(orbit, column, start[column], orbit.difference)
                batch.y[column, lanes + 1] = displaced(orbit, column, start[column], -orbit.difference)
                orbit.columns[lanes], lanes = column, lanes + 2
            column += 1
        if lanes == 1 and repeated:
            break
        arrived = _fly(orbit, stop, lanes, began, span, row)
        orbit.measuring = False
        orbit.steps += 0.0 if repeated else batch.steps[0]
        if not arrived:
            return False
        for lane in range(1, lanes, 1 if invading else 2):
            if invading:
                _read_growth(orbit, lane)
            else:
                _read_slopes(orbit, lane)
    return True


@compiled
def _fly(orbit: Orbit, stop: Ints, lanes: int, began: float, span: float, row: int) -> bool:
    batch, due = orbit.integrator.batch, began + span * (_OVERDUE if row >= 0 else 1.0)
    for lane in range(WIDTH):
        batch.t[lane], batch.deadline[lane], batch.tolerance[lane] = began, due, orbit.tolerance
        batch.pace[lane] = batch.steps[lane] = batch.stalled[lane] = orbit.crossings[lane] = 0
        if orbit.measuring:
            begin_averages(orbit.averages, lane, False)
    batch.active = (1 << lanes) - 1
    # A neighbour that starts just short of that level must not have the same event again.
    batch.muted, orbit.jumps = orbit.lingering if orbit.row >= len(batch.y) else 0, 0
    batch.muted_until = orbit.began + tol.SAME_TIME * orbit.period / max(orbit.turns, 1)
    for _ in range(6 if len(batch.totals) else 0):  # so a displacement across the level set has no effect
        hold_totals(batch)
    while batch.active:
        died = batch.deaths & batch.active if batch.threshold and batch.steps[0] else 0
        if died or batch.steps[0] > orbit.most_steps or interrupted(stop) or advance(orbit.integrator):
            return False
        arrived = bits(load(batch.t) >= due * ON_TIME) & batch.active
        if row >= 0:
            if arrived:
                return False
            blind = max(tol.SAME_TIME / orbit.turns if row < len(batch.y) else 0.0, orbit.blind)
            arrived = _cross(orbit, row, began + span * blind)
        orbit.jumps += batch.jumped & batch.active & 1
        measured, batch.active = orbit.measuring and batch.active & 1, batch.active & ~arrived
        while arrived:
            _land(orbit, lowest_bit(arrived), began)
            arrived &= arrived - 1
        if measured:
            share_step(orbit.averages, batch)
    if orbit.measuring:
        gather_shares(orbit.averages)
    return True


@compiled
def _cross(orbit: Orbit, row: int, earliest: float) -> int:
    """Count the rises through the section. Lanes that have made their last one end their step there."""
    batch, arrived = orbit.integrator.batch, 0
    if row >= len(batch.y):
        return _count_events(orbit, row - len(batch.y), earliest)
    end = batch.before[row]
    rising = bits((load(batch.polynomial[row, 0]) < orbit.level) & (load(end) >= orbit.level)) & batch.active
    while rising:
        lane = lowest_bit(rising)
        rising &= rising - 1
        s = rise_through(batch.polynomial[row], lane, orbit.level, batch.h[lane], end[lane])
        orbit.crossings[lane] += batch.began[lane] + s > earliest
        if orbit.crossings[lane] == orbit.turns:
            end_step_at(batch, lane, s)
            arrived |= 1 << lane
    return arrived


@compiled
def _count_events(orbit: Orbit, event: int, earliest: float) -> int:
    batch, arrived = orbit.integrator.batch, 0
    for lane in range(WIDTH):
        if (batch.jumped & batch.active) >> lane & 1 and batch.triggers[lane] >> event & 1:
            orbit.crossings[lane] += batch.t[lane] > earliest
            arrived |= int(orbit.crossings[lane] == orbit.turns) << lane
    return arrived


@compiled
def _land(orbit: Orbit, lane: int, began: float) -> None:
    batch = orbit.integrator.batch
    for i in range(len(batch.y)):
        y, species = batch.y[i, lane], batch.species[i]
        orbit.ends[lane, i] = y
        if lane == 0:
            slope = derivatives(batch.polynomial[i], 0, batch.h[0])[1]
            slope /= orbit.unit[i] if species.logarithmic or species.signed else y
            orbit.heading[i], orbit.duration = slope if is_free(orbit, i, y) else 0.0, batch.t[0] - began


@compiled
def _read_slopes(orbit: Orbit, lane: int) -> None:
    spread = bend = 0.0
    for i in range(len(orbit.matrix)):
        if is_free(orbit, i, orbit.ends[0, i]):
            above = offset(orbit, i, orbit.ends[lane, i], orbit.ends[0, i])
            below = offset(orbit, i, orbit.ends[lane + 1, i], orbit.ends[0, i])
            orbit.matrix[i, orbit.columns[lane]] = (above - below) / (2 * orbit.difference)
            spread, bend = spread + abs(above - below), bend + abs(above + below)
    orbit.bend = max(orbit.bend, bend / (orbit.difference + 0.5 * spread))


@compiled
def _read_growth(orbit: Orbit, lane: int) -> None:
    species, j = orbit.integrator.batch.species, orbit.columns[lane]
    if species[j].logarithmic:
        orbit.matrix[j, j] = orbit.ends[lane, j] + tol.GHOST
    for i in range(0 if species[j].logarithmic else len(species)):
        if is_absent_throughout(orbit, i) and not (species[i].logarithmic or is_lost(species[i], orbit.ends[lane, i])):
            orbit.matrix[i, j] = math.log(orbit.ends[lane, i] / (tol.SEED * species[j].scale))
