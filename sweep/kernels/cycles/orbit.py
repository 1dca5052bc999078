"""A proposed orbit, and what is found out about it."""

from typing import Any

import numpy as np

from sweep.kernels.averages import Averages, blank_averages
from sweep.kernels.steppers.advance import Integrator
from sweep.native.cpu import WIDTH
from sweep.native.memory import Floats, Floats2, Function, Ints, Struct

# Verdicts
UNSOLVED, REPELLING, INVADED, SHRUNK, UNDECIDED, ATTRACTING = range(6)


class Orbit(Struct):
    """Arrays are by species. Displacements are in units: of the logarithm, for any density."""

    integrator: Integrator  # its own, with the cell's constants in every lane
    averages: Averages  # lane 0 ends with those of the orbit
    smooth: bool  # the divergence of the equations accounts for all of the flow's contraction
    loose: float  # tolerances
    tight: float

    # The proposal. Solving corrects it.
    point: Floats  # in coordinates
    began: float = 0.0
    period: float = 0.0
    turns: int = 0  # crossings of the section, or periods of the forcing; 0 for a point, whose period is any time
    row: int = 0  # the section is where this coordinate rises through `level`; -1 if the period is given
    # A row past the last stands for a triggered event, and the section for the states that it leaves.
    lingering: int = 0  # a bit for each event whose condition is still at its level there
    level: float = 0.0
    holding: int = 0  # a bit for each event whose condition holds at the proposal
    blind: float = 0.0  # the share of the period in which crossings do not count
    gap: float = 0.0  # by which it failed to close
    creeping: bool = False  # its returns drift slowly along a line. Stays set if the solution is where they lead.
    smallest: float = 0.0  # a swing below which it has shrunk to a point
    most_steps: float = 0.0  # in one shot
    unit: Floats
    peak: Floats  # logarithm of each density's; minus infinity if it may not be tried as absent
    faded: Ints  # absent, though not dead: it must be shown that it cannot invade

    # Findings
    verdict: int = UNSOLVED
    moved: float = 0.0  # from the proposal
    swing: float = 0.0  # of the liveliest species
    multiplier: float = 0.0  # the largest in size, leaving out absent species and the flow's own
    exponent: float = 0.0  # its logarithm over the period
    invasion: Floats
    steps: float = 0.0

    # Of the last shot
    measuring: bool = False
    tolerance: float = 0.0
    difference: float = 0.0  # the neighbours' offset, or 0 for none
    bend: float = 0.0  # how far the map is from linear over that
    ends: Floats2  # (lane, species)
    duration: float = 0.0
    jumps: int = 0  # moments at which it had events
    heading: Floats  # the flow at its end
    matrix: Floats2
    columns: Ints  # for each lane: the species that it displaces
    crossings: Ints


def blank_orbit(integrator: Integrator, diagonal: Function, smooth: bool, loose: float, tight: float) -> Orbit:
    n = len(integrator.batch.species)
    by_species: dict[str, Any] = {name: np.zeros(n) for name in ("point", "unit", "peak", "invasion", "heading")}
    return Orbit(
        integrator=integrator,
        averages=blank_averages(integrator.batch, diagonal, max(WIDTH, 8), shared=True),
        smooth=smooth,
        loose=loose,
        tight=tight,
        **by_species,
        faded=np.zeros(n, np.int64),
        ends=np.zeros((WIDTH, n)),
        matrix=np.zeros((n, n)),
        columns=np.zeros(WIDTH, np.int64),
        crossings=np.zeros(WIDTH, np.int64),
    )


class Verification(Struct):
    orbit: Orbit
    stop: Ints
