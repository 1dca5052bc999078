"""Events: ending a step at one, and the jump itself.

Each event has a *reading*, which depends on the time and the state alone: the next time at which it is due, or how
surely its condition holds. It happens when its reading rises, for a condition to 1. So nothing is carried from one step
to the next that perturbed trajectories or return maps would have to restore.
"""

import math

from sweep.kernels.steppers.batch import Batch, kill
from sweep.kernels.steppers.polynomial import values_at
from sweep.native.dialect import (
    Lanes,
    bits,
    broadcast,
    compiled,
    load,
    lowest_bit,
    select,
    smaller,
    store,
)
from sweep.native.memory import Floats, Floats2, Function, Ints, Struct
from sweep.structure.species import ALIVE

TOGETHER = 1 + 2e-12  # times within this ratio are one, as 3*0.1 and 0.3 are
INSTANT = 1e-60  # stands for time 0, so that a step can end there
_LOOKS = 6  # in a step of a stepper that does not stop at levels by itself
_OVERSHOOT = 1e-10  # of a step: the most by which Taylor's, which does, is left to pass one
_MOST_ROUNDS = 100  # of events that set one another off at one time
# Events pile up if so many gaps in a row each shrink to this share of the one before, and in all to the next share.
_RUN, _SHRINKING, _COLLAPSED = 3, 0.999, 1e-4
_NO_GAP = 1e-10  # of the time


class Rule(Struct):
    triggered: bool
    effect: Function  # for each of `species` its new value, or the logarithm of its factor; then the amounts
    species: Ints
    observables: Ints
    due: Floats  # 1 in the lanes in which it is about to happen
    # If it is triggered: when it last was, the gap before that, and a run of shrinking gaps with its first.
    last: Floats
    gap: Floats
    hastening: Floats
    reference: Floats


class Events(Struct):
    batch: Batch
    step: Function
    stepper: Struct  # the argument of `step`
    series: bool
    rules: list[Rule]
    earlier: Floats2  # the readings before the step, or before the last jump
    effects: Floats2


@compiled
def step_to_event(events: Events) -> None:
    batch = events.batch
    t, limit, fresh = load(batch.t), load(batch.limit), load(batch.steps) <= 0
    batch.read(batch.tolerance, batch.constants, events.earlier)
    for k in range(len(events.rules)):
        rule, reading = events.rules[k], load(events.earlier[k])
        if rule.triggered:
            store(events.earlier[k], select((t <= 0) & (reading > 0.5), 1.0, reading))  # it holds from the start
            store(rule.last, select(fresh, math.nan, load(rule.last)))
            limit = smaller(10 * t + 1, limit)  # an exact series sets no limit, and would leave a level no digits
        else:
            limit = smaller(reading - t, limit)
    store(batch.limit, limit)
    events.step(events.stepper)


@compiled
def jump(events: Events) -> None:
    """Events at one time happen in their order, and then any whose conditions they have made true."""
    batch = events.batch
    if batch.conditions:
        _stop_at_conditions(events)
    batch.jumped = batch.piled = 0
    for row in range(len(batch.y)):
        store(batch.before[row], load(batch.y[row]))
    lanes = _find_due(events)
    if not lanes:
        return
    for i in range(len(batch.factors)):
        store(batch.factors[i], 0.0)
    for j in range(len(batch.amounts)):
        store(batch.amounts[j], 0.0)
    for lane in range(len(batch.triggers) if batch.conditions else 0):
        batch.triggers[lane] = batch.lingering[lane] = 0
    batch.jumped, rounds = lanes, 0
    while lanes and rounds < _MOST_ROUNDS:
        for k in range(len(events.rules)):
            if bits(load(events.rules[k].due) > 0) & batch.active:
                _carry_out(events, k)
        lanes, rounds = _find_due(events) if batch.conditions else 0, rounds + 1
    batch.piled |= lanes
    for k in range(len(events.rules) if batch.conditions else 0):
        lanes = bits(load(batch.readings[k]) > 0) & batch.jumped
        while lanes:
            batch.lingering[lowest_bit(lanes)] |= batch.triggers[lowest_bit(lanes)] & 1 << k
            lanes &= lanes - 1


@compiled
def _find_due(events: Events) -> int:
    """Mark the events whose readings have risen since the last look. Returns the lanes that have any."""
    batch, lanes = events.batch, 0
    batch.read(batch.tolerance, batch.constants, batch.readings)
    for k in range(len(events.rules)):
        rule, reading = events.rules[k], load(batch.readings[k])
        due = (reading > load(events.earlier[k])) & (reading >= (1.0 if rule.triggered else 0.0))
        if batch.muted >> k & 1:
            due = due & (load(batch.t) > batch.muted_until)
        store(rule.due, select(due, 1.0, 0.0))
        store(events.earlier[k], reading)
        lanes |= bits(due)
    return lanes & batch.active


@compiled
def _has_risen(events: Events, s: Lanes) -> Lanes:
    """Above 0 where, at time s of the step, a condition holds that did not before."""
    batch, risen = events.batch, broadcast(0.0)
    store(batch.point[0], load(batch.tolerance))
    store(batch.point[1], load(batch.began) + s)
    for row in range(len(batch.y)):
        store(batch.point[2 + row], values_at(batch.polynomial[row], s))
    batch.read(batch.point, batch.constants, batch.readings)
    for k in range(len(events.rules)):
        if events.rules[k].triggered:
            risen = select((load(batch.readings[k]) >= 1) & (load(events.earlier[k]) < 1), 1.0, risen)
    return risen


@compiled
def _stop_at_conditions(events: Events) -> None:
    """End the step where one first becomes true, by bisection. Taylor's step nearly always ends there already."""
    batch, h = events.batch, load(events.batch.h)
    low, high, found = broadcast(0.0), h, h < 0
    for look in range(_LOOKS if events.series else 1, _LOOKS + 1):
        s = h * (look / _LOOKS * (1 - _OVERSHOOT))
        risen = _has_risen(events, s) > 0
        high, found = select(risen & ~found, s, high), found | risen
        low = select(found, low, s)
        for k in range(len(events.rules)):  # one that has ceased to hold can come true again
            if events.rules[k].triggered:
                ceased = ~found & (h > 0) & (load(batch.readings[k]) <= 0)
                store(events.earlier[k], select(ceased, 0.0, load(events.earlier[k])))
    lanes = bits(found & (h > 0)) & batch.active
    if not lanes:
        return
    for _ in range(52):
        middle = 0.5 * (low + high)
        risen = _has_risen(events, middle) > 0
        low, high = select(risen, low, middle), select(risen, middle, high)
    _has_risen(events, high)
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        for i in range(len(batch.y)):
            batch.y[i, lane] = batch.point[2 + i, lane]  # to the last digit at which the condition was seen to hold
            batch.died[i, lane] = math.nan if batch.died[i, lane] > batch.point[1, lane] else batch.died[i, lane]
        batch.t[lane] = batch.point[1, lane]
    store(batch.h, select(found, high, h))


@compiled
def _carry_out(events: Events, k: int) -> None:
    batch, rule = events.batch, events.rules[k]
    due = load(rule.due) > 0
    rule.effect(batch.tolerance, batch.constants, events.effects)
    for j in range(len(rule.observables)):
        total, amount = batch.amounts[rule.observables[j]], load(events.effects[len(rule.species) + j])
        store(total, load(total) + select(due, amount, 0.0))
    for j in range(len(rule.species)):
        i, new = rule.species[j], load(events.effects[j])
        species, old, changed = batch.species[i], load(batch.y[i]), due
        if species.logarithmic:
            store(batch.factors[i], load(batch.factors[i]) + select(due, new, 0.0))
            new, changed = old + new, due & (old > ALIVE)
        store(batch.y[i], select(changed, new, old))
        store(events.effects[j], old)
        lanes = bits(changed & (smaller(old, new) <= max(species.floor, ALIVE))) & batch.active
        while lanes:
            _live_or_die(batch, lowest_bit(lanes), i, events.effects[j, lowest_bit(lanes)])
            lanes &= lanes - 1
    lanes = bits(due) & batch.active if rule.triggered else 0
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        batch.triggers[lane] |= 1 << k
        batch.piled |= int(_piles_up(rule, lane, batch.t[lane])) << lane


@compiled
def _live_or_die(batch: Batch, lane: int, i: int, old: float) -> None:
    """A jump from or to a density's floor. Stocking revives it, and a class that is emptied may fill again."""
    species, new, t = batch.species[i], batch.y[i, lane], batch.t[lane]
    floor = max(species.floor, ALIVE)
    if species.signed or math.isnan(new):
        return
    if new > floor or (new == floor and batch.threshold and not species.counter):
        batch.died[i, lane] = math.nan
    elif old <= ALIVE:
        batch.y[i, lane] = old
    elif new <= 0 and not species.logarithmic:
        batch.y[i, lane], batch.died[i, lane] = 0.0, t if old > 0 else batch.died[i, lane]
    elif old >= floor or species.logarithmic:
        kill(batch, lane, i, t)
        batch.deaths |= 1 << lane


@compiled
def _piles_up(rule: Rule, lane: int, t: float) -> bool:
    gap = t - rule.last[lane]
    instant = 0 <= gap <= _NO_GAP * t
    rule.hastening[lane] = rule.hastening[lane] + 1 if instant or 0 < gap < _SHRINKING * rule.gap[lane] else 0.0
    rule.reference[lane] = gap if rule.hastening[lane] == 1 else rule.reference[lane]
    rule.last[lane], rule.gap[lane] = t, gap
    return rule.hastening[lane] >= _RUN and (instant or gap < _COLLAPSED * rule.reference[lane])
