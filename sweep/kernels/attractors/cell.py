"""What the search is told of a cell before any member starts: its constants, its forcing and its equilibria."""

import numpy as np

from sweep.native.dialect import compiled
from sweep.native.memory import Codes, Codes2, Floats, Floats2, Floats3, Floats4, Ints, Ints2, Struct

# A slot in the list of equilibria has one of these stabilities. An unused one is empty, or is no destination.
UNUSED, STABLE, UNSTABLE, MARGINAL = range(4)
# A slot, a row, a species or an attractor that was looked for and not found has this number.
NONE = -1


class Equilibria(Struct):
    """One cell's listed equilibria, by slot."""

    points: Floats2  # These are the species' values, and NaN in an empty slot.
    stability: Ints
    growth: Floats  # This is the rate of the fastest-growing disturbance.
    invasion: Floats2  # These are the absent species' growth rates, and NaN for the others.
    focus: int = NONE  # Orbits are likeliest to wind round this slot.


class Cell(Struct):
    """The cell on which a lane is working."""

    constants: Floats
    forcing_period: float = 0.0  # It is 0 without periodic forcing.
    commensurate: bool = True  # The forcing's terms have a common period, so an orbit can close.
    settled: float = 0.0  # Passing changes in the rates are over at this time, and nothing is decided before.
    equilibria: Equilibria


class CellTables(Struct):
    """The same for all the cells of a launch, with the cell first, and what their starts and shortcuts need."""

    constants: Floats2
    forcing_period: Floats
    commensurate: Codes
    settled: Floats
    equilibria: Floats3
    stability: Codes2
    growth: Floats2
    invasion: Floats3
    focus: Ints
    starts: Floats3  # The dimensions are cell, member and row. A single cell stands for all.
    probes: Codes2  # This is the number of probes beside each equilibrium.
    confined: Codes
    trap_slots: Ints2  # This is the equilibrium of each trap, or NONE.
    trap_forms: Floats4


def blank_cell(species: int, slots: int, constants: int) -> Cell:
    equilibria = Equilibria(
        points=np.full((slots, species), np.nan),
        stability=np.full(slots, UNUSED, np.int64),
        growth=np.zeros(slots),
        invasion=np.full((slots, species), np.nan),
    )
    return Cell(constants=np.zeros(constants), equilibria=equilibria)


@compiled
def load_cell(cell: Cell, tables: CellTables, number: int) -> None:
    for j in range(len(cell.constants)):
        cell.constants[j] = tables.constants[number, j]
    cell.forcing_period = tables.forcing_period[number]
    cell.commensurate = tables.commensurate[number] > 0
    cell.settled = tables.settled[number]
    equilibria = cell.equilibria
    equilibria.focus = tables.focus[number]
    for slot in range(len(equilibria.points)):
        equilibria.stability[slot] = tables.stability[number, slot]
        equilibria.growth[slot] = tables.growth[number, slot]
        for i in range(equilibria.points.shape[1]):
            equilibria.points[slot, i] = tables.equilibria[number, slot, i]
            equilibria.invasion[slot, i] = tables.invasion[number, slot, i]
