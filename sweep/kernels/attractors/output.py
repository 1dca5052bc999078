"""Writing the search's results: each member's, and then a cell's attractors with the regime that they add up to."""

import math

from sweep.flags import Regime
from sweep.kernels.attractors.attractor import CYCLE, EQUILIBRIUM, NEUTRAL_CYCLE, PATTERN, Attractor
from sweep.kernels.attractors.batch_results import BatchResults
from sweep.kernels.attractors.catalogue import UNLISTED
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.member import Member, attractor_of, is_decided
from sweep.kernels.attractors.trace import Trace, copy_entries
from sweep.kernels.attractors.trajectory import coordinate
from sweep.kernels.steppers.advance import DIVERGED, FAILED, PILED_UP, UNRESOLVED
from sweep.kernels.steppers.batch import Batch, value_of
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Codes, Codes2, Codes3, Floats, Floats2, Floats3, Floats4, Ints, Struct


class StoreVariables(Struct):
    """These are named as in the store, and have the cell first. Cells whose regime is RETRY are still to be done."""

    regime: Codes
    persistence: Floats
    survival: Floats2
    outcome: Codes2
    solver_steps: Ints
    attractor_kind: Codes2
    attractor_evidence: Codes2
    basin_fraction: Floats2
    period: Floats2
    lyapunov: Floats2
    return_rate: Floats2
    invasion_rate: Floats3
    attractor_persists: Codes3
    attractor_min: Floats3
    attractor_log10_min: Floats3
    attractor_max: Floats3
    attractor_mean: Floats3
    observable_mean: Floats3
    attractor_overflow: Codes
    extinction_time: Floats3  # These two have no cells unless they are wanted.
    final_profile: Floats3  # Its last dimension is the row.


class Output(StoreVariables):
    """No store holds these."""

    attractor_state: Floats3  # This is a point on each attractor.
    trace: Floats4  # Its dimensions are cell, traced start, entry and column. It has no cells unless it is wanted.
    trace_places: Ints  # For each member, and then each probe, this is its place in `trace`, or NONE.


@compiled
def write_trace(output: Output, cell: int, number: int, trace: Trace) -> None:
    if len(output.trace) and output.trace_places[number] != NONE:
        copy_entries(trace, output.trace[cell, output.trace_places[number]])


@compiled
def write_member(output: Output, cell: int, number: int, member: Member, outcome: int) -> None:
    """What belongs to the member and not to its attractor: its times of death and its profile."""
    batch, lane = member.trajectory.batch, member.trajectory.lane
    if len(output.extinction_time):
        for i in range(len(batch.species)):
            persists = is_decided(outcome) and attractor_of(member, outcome).persists[i] > 0
            output.extinction_time[cell, number, i] = math.nan if persists else batch.died[i, lane]
    if len(output.final_profile):
        for row in range(len(batch.y)):
            output.final_profile[cell, number, row] = _final_value(member, outcome, row)


@compiled
def _final_value(member: Member, outcome: int, row: int) -> float:
    trajectory, reached = member.trajectory, attractor_of(member, outcome)
    i = row % len(reached.low)
    species = trajectory.batch.species[i]
    if is_decided(outcome):
        if species.counter:
            return reached.mean[i] if math.isinf(reached.mean[i]) else member.counters.values[row]
        if reached.slot != NONE or not reached.persists[i]:
            return reached.mean[i]
        if math.isnan(reached.period):  # A pattern and its mirror image are one attractor, so this is the member's own.
            return value_of(species, member.candidate.point[row])
    return value_of(species, coordinate(trajectory, row))


@compiled
def write_cell(output: Output, cell: int, results: BatchResults, batch: Batch, probed: bool) -> None:
    """Attractors get their slots by falling share of the members. Without probes, only those with members count."""
    catalogue, outcomes = results.catalogue, output.outcome[cell]
    slots, ranks = output.period.shape[1], scratch(len(catalogue.attractors))
    found = leading = 0
    for number in range(catalogue.count):
        rank, members = 0, catalogue.members[number]
        for other in range(catalogue.count):
            rank += catalogue.members[other] > members or (catalogue.members[other] == members and other < number)
        ranks[number] = rank
        if rank == 0:
            leading = number
        if members > 0 or probed:
            found += 1
            if rank < slots:
                _write_attractor(output, cell, rank, catalogue.attractors[number], batch)
                output.basin_fraction[cell, rank] = members / len(outcomes)
    output.attractor_overflow[cell] = catalogue.overflow or found > slots

    failed = diverged = unresolved = False
    for k in range(len(outcomes)):
        outcome = int(outcomes[k])
        failed |= outcome in (FAILED, PILED_UP)
        diverged |= outcome == DIVERGED
        unresolved |= outcome == UNRESOLVED
        if outcome >= 0:
            outcomes[k] = int(ranks[outcome]) if ranks[outcome] < slots else UNLISTED
    counted = math.nan if failed or diverged or unresolved else float(len(outcomes))
    output.persistence[cell] = results.persistent / counted
    for i in range(len(results.survivors)):
        output.survival[cell, i] = results.survivors[i] / counted

    if failed:
        output.regime[cell] = Regime.FAILED.value
    elif diverged:
        output.regime[cell] = Regime.DIVERGED.value
    elif found > 1:
        output.regime[cell] = Regime.MULTISTABLE.value
    elif unresolved or results.undecided_probe:
        output.regime[cell] = Regime.UNRESOLVED.value
    else:
        output.regime[cell] = _regime_of(catalogue.attractors[leading], batch)


@compiled
def _regime_of(only: Attractor, batch: Batch) -> int:
    present = absent = False
    for i in range(len(only.persists)):
        present |= only.persists[i] > 0 and not batch.species[i].counter
        absent |= not only.persists[i]
    if absent:
        return Regime.PARTIAL.value if present else Regime.EXTINCTION.value
    if only.kind in (EQUILIBRIUM, PATTERN):
        return Regime.STABLE_COEXISTENCE.value
    if only.kind in (CYCLE, NEUTRAL_CYCLE):
        return Regime.OSCILLATING_COEXISTENCE.value
    return Regime.APERIODIC_COEXISTENCE.value


@compiled
def _write_attractor(output: Output, cell: int, slot: int, attractor: Attractor, batch: Batch) -> None:
    n = len(attractor.low)
    output.attractor_kind[cell, slot] = attractor.kind
    output.attractor_evidence[cell, slot] = attractor.evidence
    output.period[cell, slot] = attractor.period
    output.lyapunov[cell, slot] = attractor.lyapunov
    output.return_rate[cell, slot] = attractor.return_rate
    for i in range(n):
        species = batch.species[i]
        output.attractor_persists[cell, slot, i] = attractor.persists[i]
        output.invasion_rate[cell, slot, i] = attractor.invasion[i]
        output.attractor_min[cell, slot, i] = attractor.low[i]
        output.attractor_max[cell, slot, i] = attractor.high[i]
        output.attractor_mean[cell, slot, i] = attractor.mean[i]
        output.attractor_state[cell, slot, i] = value_of(species, attractor.point[i]) * attractor.persists[i]
        output.attractor_log10_min[cell, slot, i] = (
            math.nan if species.signed else attractor.log_low[i] / math.log(10.0)
        )
    for j in range(len(attractor.mean) - n):
        output.observable_mean[cell, slot, j] = attractor.mean[n + j]
