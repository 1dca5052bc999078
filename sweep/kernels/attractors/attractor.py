"""The description of one attractor. `measurement` fills it in, and `catalogue` compares it with others."""

import math

import numpy as np

from sweep.flags import AttractorKind, Evidence
from sweep.kernels.attractors.cell import NONE
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Floats2, Ints, Struct

EQUILIBRIUM = int(AttractorKind.EQUILIBRIUM)
CYCLE = int(AttractorKind.CYCLE)
NEUTRAL_CYCLE = int(AttractorKind.NEUTRAL_CYCLE)
QUASIPERIODIC = int(AttractorKind.QUASIPERIODIC)
CHAOTIC = int(AttractorKind.CHAOTIC)
PATTERN = int(AttractorKind.PATTERN)
HETEROCLINIC = int(AttractorKind.HETEROCLINIC)
VERIFIED = int(Evidence.VERIFIED)
OBSERVED = int(Evidence.OBSERVED)

# An aperiodic attractor keeps this many of its returns, to be told from others by.
_SAMPLED_RETURNS = 16


class Attractor(Struct):
    kind: int = 0
    evidence: int = 0
    slot: int = NONE  # This is its place among the cell's listed equilibria.
    family: bool = False  # It is one of a continuum, which counts as one attractor.
    on_other_level_set: bool = False
    period: float = 0.0
    lyapunov: float = 0.0
    return_rate: float = 0.0

    # These are by species.
    persists: Ints
    invasion: Floats
    low: Floats
    log_low: Floats  # Unlike `low`, this does not underflow.
    high: Floats
    mean: Floats  # The observables follow the species.

    point: Floats  # These are the coordinates of a point on it.
    # If it moves, the point is a return to this Poincare section, and `lag` returns make a period.
    row: int = NONE
    level: float = 0.0
    lag: int = 0
    amplitude: float = 0.0
    # If it is aperiodic, the last `lag` returns come within `spacing` of each of these earlier ones, on average.
    sample: Floats2
    spacing: float = 0.0


def blank_attractor(species: int, observables: int, point_size: int) -> Attractor:
    return Attractor(
        persists=np.zeros(species, np.int64),
        invasion=np.zeros(species),
        low=np.zeros(species),
        log_low=np.zeros(species),
        high=np.zeros(species),
        mean=np.zeros(species + observables),
        point=np.zeros(point_size),
        sample=np.zeros((_SAMPLED_RETURNS, point_size)),
    )


@compiled
def is_aperiodic(attractor: Attractor) -> bool:
    return attractor.kind in (QUASIPERIODIC, CHAOTIC)


@compiled
def copy_values(into: Floats, values: Floats) -> None:
    for k in range(len(values)):
        into[k] = values[k]


@compiled
def copy_attractor(into: Attractor, other: Attractor) -> None:
    into.kind = other.kind
    into.evidence = other.evidence
    into.slot = other.slot
    into.family = other.family
    into.on_other_level_set = other.on_other_level_set
    into.period = other.period
    into.lyapunov = other.lyapunov
    into.return_rate = other.return_rate
    into.row = other.row
    into.level = other.level
    into.lag = other.lag
    into.amplitude = other.amplitude
    into.spacing = other.spacing
    for i in range(len(other.persists)):
        into.persists[i] = other.persists[i]
        into.invasion[i] = other.invasion[i]
        into.low[i] = other.low[i]
        into.log_low[i] = other.log_low[i]
        into.high[i] = other.high[i]
    copy_values(into.mean, other.mean)
    copy_values(into.point, other.point)
    if is_aperiodic(other):
        for k in range(len(other.sample)):
            copy_values(into.sample[k], other.sample[k])


@compiled
def blend(into: Attractor, other: Attractor, share: float) -> None:
    """Widen the extremes to cover the other's, and move the means this share of the way to its."""
    for i in range(len(into.low)):
        into.low[i] = min(into.low[i], other.low[i])
        into.log_low[i] = min(into.log_low[i], other.log_low[i])
        into.high[i] = max(into.high[i], other.high[i])
    for j in range(len(into.mean)):
        if math.isfinite(other.mean[j]):
            into.mean[j] += share * (other.mean[j] - into.mean[j])
    if other.kind == NEUTRAL_CYCLE:
        into.kind = NEUTRAL_CYCLE
        into.period += share * (other.period - into.period)
        if math.isnan(into.period):  # The centre of a family of cycles belongs to it, and has no period.
            into.period = other.period
