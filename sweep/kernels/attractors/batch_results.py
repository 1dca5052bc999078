"""What a batch of members has found out about its cell, and the adding up of several batches."""

import math

import numpy as np

from sweep.kernels.attractors.attractor import Attractor, blend, copy_values
from sweep.kernels.attractors.catalogue import UNLISTED, Catalogue, add_new, copy_catalogue, look_up
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.counters import CounterReading, pool_counter, pool_reading
from sweep.kernels.attractors.trajectory import Trajectory
from sweep.kernels.steppers.batch import Batch
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Struct


class BatchResults(Struct):
    catalogue: Catalogue
    totals: Floats  # These are the first member's conserved totals.
    persistent: float = 0.0  # In so many members every species persists.
    survivors: Floats  # In so many each species does.
    steps: float = 0.0

    restart: int = 0  # This is RETRY or DEEPER if the cell must start again, and otherwise 0.
    undecided_probe: bool = False
    decided_by_probes: bool = False  # The cell is confined, and its probes have given one attractor.
    long_transient_check: bool = False  # The cell has chaos and another attractor, to which that may only be the way.


def blank_batch_results(catalogue: Catalogue, species: int, totals: int) -> BatchResults:
    return BatchResults(catalogue=catalogue, totals=np.zeros(totals), survivors=np.zeros(species))


@compiled
def forget_attractors(results: BatchResults) -> None:
    results.catalogue.count = 0
    results.catalogue.overflow = False
    results.undecided_probe = results.decided_by_probes = False


@compiled
def forget_members(results: BatchResults) -> None:
    results.persistent = 0.0
    for i in range(len(results.survivors)):
        results.survivors[i] = 0.0
    for number in range(results.catalogue.count):
        results.catalogue.members[number] = 0


@compiled
def copy_results(into: BatchResults, other: BatchResults) -> None:
    copy_catalogue(into.catalogue, other.catalogue)
    copy_values(into.totals, other.totals)
    copy_values(into.survivors, other.survivors)
    into.persistent = other.persistent
    into.steps = other.steps
    into.restart = other.restart
    into.undecided_probe = other.undecided_probe
    into.decided_by_probes = other.decided_by_probes
    into.long_transient_check = other.long_transient_check


@compiled
def count_member(results: BatchResults, reached: Attractor, number: int, reading: CounterReading, batch: Batch) -> None:
    """The attractor that the member has reached has this number in the catalogue, or is UNLISTED."""
    everyone = 1
    for i in range(len(results.survivors)):
        results.survivors[i] += reached.persists[i]
        everyone &= reached.persists[i]
    results.persistent += everyone
    if number == UNLISTED:
        return
    results.catalogue.members[number] += 1
    for i in range(len(results.survivors)):
        if batch.species[i].counter and not math.isinf(reached.low[i]):
            pool_reading(reading, reached, i, 1 / results.catalogue.members[number])


@compiled
def add_results(into: BatchResults, other: BatchResults, inherited: int, idle: Trajectory, numbers: Floats) -> None:
    """Both began with the same `inherited` attractors. `numbers` gets the new number of each of the other's."""
    into.restart = into.restart or other.restart
    into.steps += other.steps
    into.persistent += other.persistent
    for i in range(len(into.survivors)):
        into.survivors[i] += other.survivors[i]
    into.catalogue.overflow |= other.catalogue.overflow
    for number in range(other.catalogue.count):
        found, place = other.catalogue.attractors[number], number
        if number >= inherited:
            found.level = math.nan  # Its returns are gone, and those of the idle trajectory must not be taken for them.
            place = look_up(into.catalogue, found, idle)
        if place == NONE:
            place = add_new(into.catalogue, found)
        if place != UNLISTED:
            _add_members(into.catalogue, place, other.catalogue, number, idle.batch)
        numbers[number] = place


@compiled
def _add_members(into: Catalogue, place: int, other: Catalogue, number: int, batch: Batch) -> None:
    known, found = into.attractors[place], other.attractors[number]
    into.members[place] += other.members[number]
    into.pooled[place] |= other.pooled[number]
    known.family |= found.family
    share = other.members[number] / max(into.members[place], 1)
    averaged = known.family or known.on_other_level_set
    if averaged or into.pooled[place]:
        blend(known, found, share if averaged else 0.0)
    for i in range(len(known.low)):
        if batch.species[i].counter:
            pool_counter(known, i, found.low[i], found.mean[i], found.high[i], 0.0 if averaged else share)
