"""Traps: a member that enters an ellipsoid from `trap_proofs` has reached the equilibrium at its centre."""

import numpy as np

from sweep.kernels.attractors.cell import NONE, CellTables
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import Trajectory, note
from sweep.native.cpu import WIDTH
from sweep.native.dialect import bits, broadcast, compiled, load, store
from sweep.native.memory import Floats2, Floats3, Floats4, Ints2, Struct, aligned

# A cell has at most this many traps. Any further stable equilibria are reached by approach.
MOST_TRAPS = 4

_TRAP = rule(
    "trap",
    "It entered a region that is proved to lie in the basin of {0:equilibrium}. "
    "The Lyapunov function is {1:.3g}, and the limit is 1.",
)


class Traps(Struct):
    """The traps of the cells in all lanes. The trap is the first index, and the lane the last."""

    count: int = 0
    armed: int = 0  # Each lane in which they apply has a bit.
    slots: Ints2
    centres: Floats3
    forms: Floats4
    levels: Floats2  # This is the Lyapunov function at the beginning of the last step.
    offsets: Floats2  # This is room for the state less a centre.


def blank_traps(species: int) -> Traps:
    return Traps(
        slots=np.full((MOST_TRAPS, WIDTH), NONE, np.int64),
        centres=aligned(MOST_TRAPS, species, WIDTH),
        forms=aligned(MOST_TRAPS, species, species, WIDTH),
        levels=aligned(MOST_TRAPS, WIDTH),
        offsets=aligned(species, WIDTH),
    )


@compiled
def load_traps(traps: Traps, lane: int, tables: CellTables, cell: int) -> None:
    """A trap that the cell lacks has a form of NaN, which nothing enters."""
    traps.count = tables.trap_slots.shape[1]
    for trap in range(traps.count):
        slot = tables.trap_slots[cell, trap]
        traps.slots[trap, lane] = slot
        for i in range(len(traps.offsets)):
            traps.centres[trap, i, lane] = tables.equilibria[cell, max(slot, 0), i]
            for j in range(i + 1):
                traps.forms[trap, i, j, lane] = tables.trap_forms[cell, trap, i, j]


@compiled
def trapped_lanes(traps: Traps, values: Floats2) -> int:
    """A bit for each lane whose species' values lie in a trap."""
    trapped = 0
    for trap in range(traps.count):
        centre, form = traps.centres[trap], traps.forms[trap]
        level = broadcast(0.0)
        for i in range(len(centre)):
            store(traps.offsets[i], load(values[i]) - load(centre[i]))
            part = load(form[i, 0]) * load(traps.offsets[0])
            for j in range(1, i + 1):
                part += load(form[i, j]) * load(traps.offsets[j])
            level += part * load(traps.offsets[i])
        store(traps.levels[trap], level)
        trapped |= bits(level < 1)
    return trapped & traps.armed


@compiled
def trapping_equilibrium(traps: Traps, trajectory: Trajectory) -> int:
    """The slot of the equilibrium whose trap holds a trajectory that `trapped_lanes` has named."""
    lane, trap = trajectory.lane, 0
    while not traps.levels[trap, lane] < 1:
        trap += 1
    note(trajectory, _TRAP, traps.slots[trap, lane], traps.levels[trap, lane])
    return traps.slots[trap, lane]
