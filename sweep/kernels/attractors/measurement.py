"""Measuring an attractor: who persists, the extremes and the means. Nothing here decides or compares anything."""

import math

from sweep.kernels.attractors.attractor import EQUILIBRIUM, OBSERVED, PATTERN, VERIFIED, Attractor
from sweep.kernels.attractors.cell import NONE, STABLE
from sweep.kernels.attractors.trajectory import Trajectory, coordinate, current_time, read_state
from sweep.kernels.attractors.windows import is_inert
from sweep.kernels.averages import Averages
from sweep.kernels.steppers.batch import Batch, is_lost, log_density, value_of
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Floats
from sweep.structure.species import LEAST_LOG

# At rest, observables are averaged over this many phases of the forcing. Each phase is taken in another period, in
# case the forcing's terms share none.
_SEASONS = 2000
# A resting state is a pattern if some species varies along the line by this share of its size.
_LEAST_PATTERN = 1e-4
# A counter grows for ever if its gain over the time measured is this share of its range.
_LEAST_COUNTER_GAIN = 1e-6
# A gain below this share of the counter's scale comes from species in their error floors.
_COUNTER_FLOOR = 1e-85
# A species that seems absent must have lost this many e-folds, which is more than the steps' errors.
_LEAST_FALL_OF_ABSENT = 3e-6


@compiled
def describe_listed(trajectory: Trajectory, slot: int, found: Attractor) -> None:
    """One of the cell's listed equilibria."""
    equilibria, n = trajectory.cell.equilibria, len(found.low)
    found.kind = EQUILIBRIUM
    found.evidence = VERIFIED if equilibria.stability[slot] == STABLE else OBSERVED
    found.slot = slot
    found.family = False
    found.period = math.nan
    found.row = NONE
    found.lyapunov = equilibria.growth[slot]
    found.return_rate = 0.0 - equilibria.growth[slot]
    for i in range(n):
        species, value = trajectory.batch.species[i], equilibria.points[slot, i]
        found.persists[i] = species.signed or value != 0
        found.invasion[i] = equilibria.invasion[slot, i]
        found.low[i] = found.high[i] = found.mean[i] = value
        found.log_low[i] = math.log(value) if value != 0 else -math.inf
        for row in range(i, len(found.point), n):
            found.point[row] = found.log_low[i] if species.logarithmic else value
    describe_observables_at_rest(trajectory, found)


@compiled
def describe_rest(trajectory: Trajectory, found: Attractor) -> None:
    """The state at which the trajectory has been seen to rest."""
    window, batch = trajectory.window, trajectory.batch
    n = len(batch.species)
    read_state(trajectory, found.point)
    found.kind = EQUILIBRIUM
    found.period = math.nan
    found.row = NONE
    for i in range(n):
        species, total = batch.species[i], 0.0
        low, high = math.inf, -math.inf
        found.persists[i] = species.counter or not window.negligible[i]
        for row in range(i, len(batch.y), n):
            value = value_of(species, found.point[row]) if found.persists[i] else 0.0
            low, high = min(low, value), max(high, value)
            total += value
        found.low[i], found.high[i] = low, high
        found.mean[i] = total / batch.places
        found.log_low[i] = math.log(low) if low > 0 else -math.inf
        if high - low > _LEAST_PATTERN * window.unit[i] and not species.counter:
            found.kind = PATTERN
    describe_observables_at_rest(trajectory, found)
    describe_as_observed(trajectory, found, window.start_state, window.start_time)


@compiled
def describe_observables_at_rest(trajectory: Trajectory, found: Attractor) -> None:
    """At the attractor's means, or in space averaged over the places of its point; and averaged over the seasons."""
    n, places = len(found.low), trajectory.batch.places
    period, observables = trajectory.cell.forcing_period, len(found.mean) - n
    # The formula's argument is the time, the species' values and the place.
    argument, observed = scratch(2 + n), scratch(len(found.mean))
    count = places * (_SEASONS if period > 0 and observables > 0 else 1)
    for j in range(observables):
        found.mean[n + j] = 0.0
    for k in range(count):
        season, place = k // places, k % places
        argument[0] = current_time(trajectory) + season * period * (1 + 1 / _SEASONS)
        argument[1 + n] = place
        for i in range(n):
            argument[1 + i] = found.mean[i] if places == 1 else found.point[place * n + i] * found.persists[i]
        trajectory.settings.observables(argument, trajectory.cell.constants, observed)
        for j in range(observables):
            found.mean[n + j] += observed[j] / count
    _describe_counters(trajectory.batch, found, 0.0)


@compiled
def describe_own_averages(trajectory: Trajectory, found: Attractor) -> None:
    """From the averages that the lane has been taking. A negligible species that stayed inert is absent."""
    averages, window, lane = trajectory.averages, trajectory.window, trajectory.lane
    for i in range(len(found.persists)):
        inert = is_inert(trajectory.batch.species[i], averages.most[i, lane], window.peak[i])
        found.persists[i] = not (inert and window.negligible[i])
    describe_averages(trajectory.batch, averages, lane, found)


@compiled
def describe_averages(batch: Batch, averages: Averages, lane: int, found: Attractor) -> None:
    """`found.persists` comes with the species marked that are taken to be absent."""
    duration = averages.duration[lane]
    found.slot = NONE
    found.family = False
    for j in range(len(found.mean)):
        found.mean[j] = averages.integrals[j, lane] / duration
    rate_column = len(found.mean)  # The last observables are the counters' rates.
    for i in range(len(found.low) - 1, -1, -1):
        species = batch.species[i]
        least, most = averages.least[i, lane], averages.most[i, lane]
        if is_lost(species, most) and not species.counter:
            found.persists[i] = 0
        if found.persists[i]:
            found.low[i], found.high[i] = value_of(species, least), value_of(species, most)
            found.log_low[i] = log_density(species, least)
        else:
            found.low[i] = found.high[i] = found.mean[i] = 0.0
            found.log_low[i] = -math.inf
        if species.counter:
            rate_column -= 1
            # A rate that averages exactly 0 has terms that cancel, and then the counter gains only errors.
            if found.mean[rate_column] != 0 or batch.eventful:
                found.mean[rate_column] = averages.tally[i, lane] / duration
    _describe_counters(batch, found, duration)


@compiled
def _describe_counters(batch: Batch, found: Attractor, duration: float) -> None:
    """A counter that gains in the long run is infinite. Any other is NaN, until members bring their own values."""
    rate_column = len(found.mean)
    for i in range(len(found.low) - 1, -1, -1):
        if batch.species[i].counter:
            rate_column -= 1
            rate, extent = found.mean[rate_column], found.high[i] - found.low[i]
            grows = abs(rate) * max(duration, 1.0) > _COUNTER_FLOOR * batch.species[i].scale
            if duration != 0 and extent != 0:
                grows &= abs(rate) * duration > _LEAST_COUNTER_GAIN * extent
            limit = math.copysign(math.inf, rate) if grows else math.nan
            found.low[i] = found.high[i] = limit
            found.mean[i] = found.log_low[i] = limit
            found.mean[rate_column] = rate if grows else 0.0


@compiled
def describe_as_observed(trajectory: Trajectory, found: Attractor, earlier: Floats, earlier_time: float) -> bool:
    """Mark it as observed, and take its invasion rates from the trajectory's own decline since an earlier state.

    Returns False if a species that seems absent is not falling, or if one that seems present was all along too rare
    to act, and so is only in a long trough.
    """
    averages, lane = trajectory.averages, trajectory.lane
    found.evidence = OBSERVED
    found.slot = NONE
    found.family = False
    found.lyapunov = found.return_rate = math.nan
    consistent = True
    for i in range(len(found.persists)):
        species, y = trajectory.batch.species[i], coordinate(trajectory, i)
        found.invasion[i] = math.nan
        if found.persists[i]:
            consistent &= not (species.logarithmic and found.high[i] < math.exp(LEAST_LOG))
        elif not (is_lost(species, y) or species.counter):
            fall = log_density(species, earlier[i]) - log_density(species, y)
            found.invasion[i] = -fall / (current_time(trajectory) - earlier_time)
            consistent &= fall > _LEAST_FALL_OF_ABSENT
        elif species.logarithmic and (averages.growth_lanes >> lane) & 1 > 0:
            found.invasion[i] = averages.growth[i, lane] / averages.duration[lane]
    return consistent
