"""The trajectories in flight, one in each lane. In every array the lane is the last index."""

import math

from sweep.kernels.steppers.history import History, begin_history
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Floats2, Floats3, Function, Ints, Struct
from sweep.structure.species import ALIVE, DEAD, FLOOR_REACH, Species


class Batch(Struct):
    species: list[Species]
    places: int  # spatial cells, or 1. Row place * len(species) + i holds species i.
    uneven: bool  # they differ in their rates
    mortal: bool  # some species has a floor
    threshold: bool  # the dead stay dead, whatever their equations say
    observe: Function  # (t, y and the place; constants) -> values of the species, then of the observables
    history: History

    # What a stepper reads
    active: int = 0  # a bit for each lane in use
    constants: Floats2
    limit: Floats  # on the next step
    tolerance: Floats
    # What it advances. The row before y is t.
    t: Floats
    y: Floats2
    pace: Floats  # the step that accuracy allows; 0 before the first
    # What it leaves
    began: Floats
    h: Floats  # 0 where the step was rejected
    polynomial: Floats3  # (row, power): y(began + s) for s from 0 to h
    values: Floats2  # of the species at `began`, without space or delays

    weights: Floats3  # (total, species) of the totals that are conserved
    totals: Floats2  # their values, at which each lane is held; NaN to take them from the next step

    deadline: Floats  # steps land on this time
    stops: Floats2  # and on these, where a derivative jumps
    landmarks: Floats2  # steps shrink towards these times
    longest: Floats  # step
    timed: bool  # the last three are in use
    knotted: bool  # and so is this:
    to_knot: Function  # (t, constants) -> the time until a series bends
    steps: Floats
    stalled: Floats  # counts up with vanishing steps, and down with others
    deaths: int = 0  # a bit for each lane in which a species has just died
    died: Floats2  # when each species did; NaN if it has not

    # A step ends at any event, and `y` is then the state after it.
    eventful: bool  # the model has events
    conditions: int  # a bit for each that is triggered
    resets: bool  # some event may give a species a value that does not depend on its last
    read: Function  # (tolerance, t and y, constants) -> the readings of `events`
    point: Floats2  # room for its argument and its result
    readings: Floats2
    before: Floats2  # the end of the polynomial. Without events this is `y` itself.
    jumped: int = 0  # a bit for each lane that has just had an event
    piled: int = 0  # and for each whose events pile up
    # These four hold for the lanes that jumped.
    triggers: Ints  # for each lane: a bit for each event that its condition set off
    lingering: Ints  # the same for those of them whose conditions still hold
    factors: Floats2  # the logarithm of that by which a species with a logarithm was multiplied, even if it is dead
    amounts: Floats2  # added to each observable
    # Until this time the events with these bits are passed over.
    muted: int = 0
    muted_until: float = 0.0


@compiled
def load_constants(batch: Batch, lane: int, constants: Floats) -> None:
    for j in range(len(constants)):
        batch.constants[j, lane] = constants[j]


@compiled
def begin(batch: Batch, lane: int, start: Floats, tolerance: float) -> None:
    """Start a trajectory from the species' values."""
    n = len(batch.species)
    for i in range(n):
        species = batch.species[i]
        top = -math.inf
        for row in range(i, len(start), n):
            value = start[row]
            if species.logarithmic:
                value = math.log(value) if value != 0 else DEAD
            batch.y[row, lane] = value
            top = max(top, value)
        batch.died[i, lane] = math.nan
        if top == 0 and not (species.logarithmic or species.signed):  # it may yet be filled from another
            batch.died[i, lane] = 0.0
        elif top <= ALIVE or top < species.floor:
            kill(batch, lane, i, 0.0)
    for k in range(len(batch.totals)):
        batch.totals[k, lane] = 0.0
        for i in range(n):
            batch.totals[k, lane] += batch.weights[k, i, lane] * start[i]
    batch.t[lane] = batch.pace[lane] = batch.steps[lane] = batch.stalled[lane] = 0.0
    batch.tolerance[lane] = tolerance
    batch.active |= 1 << lane
    begin_history(batch.history, lane, batch.y)


@compiled
def kill(batch: Batch, lane: int, i: int, time: float) -> None:
    species = batch.species[i]
    for row in range(i, len(batch.y), len(batch.species)):
        batch.y[row, lane] = DEAD if (batch.threshold and not species.counter) or species.logarithmic else 0.0
    batch.died[i, lane] = time
    for k in range(len(batch.totals) if batch.threshold else 0):  # what was left of it is lost
        batch.totals[k, lane] = math.nan


@compiled
def conditions_at(batch: Batch, lane: int, y: Floats) -> int:
    """A bit for each event whose condition would hold if the lane had these coordinates."""
    if not batch.conditions:
        return 0
    batch.point[0, lane], batch.point[1, lane], holding = batch.tolerance[lane], batch.t[lane], 0
    for row in range(len(batch.y)):
        batch.point[2 + row, lane] = y[row]
    batch.read(batch.point, batch.constants, batch.readings)
    for k in range(len(batch.readings)):
        holding |= int(batch.readings[k, lane] >= 1) << k
    return holding & batch.conditions


@compiled
def value_of(species: Species, coordinate: float) -> float:
    if species.logarithmic:
        return math.exp(coordinate)
    return 0.0 if coordinate < 0 and not species.signed else coordinate


@compiled
def coordinate_of(species: Species, value: float) -> float:
    return math.log(value) if species.logarithmic else value


@compiled
def is_absent(species: Species, coordinate: float) -> bool:
    return not species.signed and coordinate <= (ALIVE if species.logarithmic else 0.0)


@compiled
def is_lost(species: Species, coordinate: float) -> bool:
    """Absent, or sunk into its error floor."""
    return not species.signed and coordinate <= (ALIVE if species.logarithmic else FLOOR_REACH * species.error_floor)


@compiled
def log_density(species: Species, coordinate: float) -> float:
    if species.logarithmic:
        return coordinate if coordinate > ALIVE else -math.inf
    return math.log(coordinate) if coordinate > 0 else -math.inf
