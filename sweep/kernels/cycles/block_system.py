"""The linear equations of multiple shooting, solved in a time that goes with the number of segments.

The unknowns are a block z[k] at each node, and two parameters. Segment k has a block of equations in z[k], z[k + 1] and
the parameters. A few *border* equations, such as boundary conditions, may hold any unknown. The inner nodes are
eliminated one by one with Householder reflections. Unlike the product of the segments' matrices, and unlike Gaussian
elimination, that is stable however much the orbit expands or contracts.
"""

import math

import numpy as np

from sweep.kernels.linear_algebra import lu_factor, lu_solve
from sweep.native.dialect import compiled, scratch
from sweep.native.memory import Floats2, Floats3, Ints, Struct

PARAMETERS, RIGHT_SIDES = 2, 2


class BlockSystem(Struct):
    """Arrays by segment or node have room to spare. A row's *tail* is its parameters' columns, then its right sides."""

    segments: Ints  # Its one entry is the number in use.
    before: Floats3  # These are each segment's coefficients of the node before it and the node after it.
    after: Floats3
    tails: Floats3
    border: Floats3  # The dimensions are node, equation and unknown.
    border_tails: Floats2
    solution: Floats2  # For each right side, this has the nodes' unknowns and then the parameters; or NaN.

    # A working row has the columns of the node at hand, of the first node, of the next node, and then its tail.
    rows: Floats2
    pivot_rows: Floats3
    last_matrix: Floats2


def blank_block_system(block: int, most_segments: int) -> BlockSystem:
    tail, borders = PARAMETERS + RIGHT_SIDES, block + PARAMETERS
    return BlockSystem(
        segments=np.zeros(1, np.int64),
        before=np.zeros((most_segments, block, block)),
        after=np.zeros((most_segments, block, block)),
        tails=np.zeros((most_segments, block, tail)),
        border=np.zeros((most_segments + 1, borders, block)),
        border_tails=np.zeros((borders, tail)),
        solution=np.zeros((RIGHT_SIDES, (most_segments + 1) * block + PARAMETERS)),
        rows=np.zeros((2 * block + borders, 3 * block + tail)),
        pivot_rows=np.zeros((most_segments, block, 3 * block + tail)),
        last_matrix=np.zeros((block + borders, block + borders)),
    )


@compiled
def solve_block_system(system: BlockSystem) -> None:
    """The working rows are a block for the next segment, a block that stands for all before it, and the border."""
    rows, b, segments = system.rows, system.before.shape[1], system.segments[0]
    for i in range(len(rows) - b):
        row = rows[b + i]
        for j in range(b):
            row[j] = system.after[0, i, j] if i < b else system.border[1, i - b, j]
            row[b + j] = system.before[0, i, j] if i < b else system.border[0, i - b, j]
        for j in range(PARAMETERS + RIGHT_SIDES):
            row[3 * b + j] = system.tails[0, i, j] if i < b else system.border_tails[i - b, j]
    for k in range(1, segments):
        for i in range(len(rows)):
            for j in range(b):
                if i < b:
                    rows[i, j] = system.before[k, i, j]
                    rows[i, b + j] = 0.0
                    rows[i, 2 * b + j] = system.after[k, i, j]
                else:
                    rows[i, 2 * b + j] = 0.0 if i < 2 * b else system.border[k + 1, i - 2 * b, j]
        for i in range(b):
            for j in range(PARAMETERS + RIGHT_SIDES):
                rows[i, 3 * b + j] = system.tails[k, i, j]
        _eliminate_node(rows, b)
        for i in range(b):
            for j in range(rows.shape[1]):
                system.pivot_rows[k, i, j] = rows[i, j]
        for i in range(b, len(rows)):  # The next node becomes the one at hand.
            for j in range(b):
                rows[i, j] = rows[i, 2 * b + j]
    _solve_ends(system)
    _substitute_back(system)


@compiled
def _eliminate_node(rows: Floats2, b: int) -> None:
    """Make the first b columns triangular in the first b rows, and zero below."""
    width = rows.shape[1]
    for c in range(b):
        square = 0.0
        for i in range(c, 2 * b):
            square += rows[i, c] * rows[i, c]
        diagonal = -math.copysign(math.sqrt(square), rows[c, c])
        rows[c, c] -= diagonal  # The column now holds the reflection's normal.
        for j in range(c + 1, width):
            along = 0.0
            for i in range(c, 2 * b):
                along += rows[i, c] * rows[i, j]
            along /= diagonal * rows[c, c]
            for i in range(c, 2 * b):
                rows[i, j] += along * rows[i, c]
        rows[c, c] = diagonal
        for i in range(2 * b, len(rows)):
            factor = rows[i, c] / diagonal
            for j in range(c + 1, width):
                rows[i, j] -= factor * rows[c, j]


@compiled
def _solve_ends(system: BlockSystem) -> None:
    """What is left is a small square system in the last node, the first node and the parameters."""
    b, matrix, last = system.before.shape[1], system.last_matrix, system.segments[0] * system.before.shape[1]
    pivots, sides = scratch(len(matrix)), scratch(RIGHT_SIDES, len(matrix))
    for i in range(len(matrix)):
        row, size = system.rows[b + i], 0.0
        for j in range(len(matrix)):
            matrix[i, j] = row[j] if j < 2 * b else row[b + j]
            size = max(size, abs(matrix[i, j]))
        for j in range(len(matrix)):
            matrix[i, j] /= size
        for side in range(RIGHT_SIDES):
            sides[side][i] = row[3 * b + PARAMETERS + side] / size
    regular = lu_factor(matrix, pivots)
    for side in range(RIGHT_SIDES):
        values, solution = sides[side], system.solution[side]
        if regular:
            lu_solve(matrix, pivots, values)
        for j in range(len(values)):
            place = last + j if j < b else j - b if j < 2 * b else last + j - b
            solution[place] = values[j] if regular else math.nan


@compiled
def _substitute_back(system: BlockSystem) -> None:
    b, segments = system.before.shape[1], system.segments[0]
    for side in range(RIGHT_SIDES):
        z = system.solution[side]
        for k in range(segments - 1, 0, -1):
            for i in range(b - 1, -1, -1):
                row = system.pivot_rows[k, i]
                value = row[3 * b + PARAMETERS + side]
                for j in range(PARAMETERS):
                    value -= row[3 * b + j] * z[(segments + 1) * b + j]
                for j in range(b):
                    value -= row[b + j] * z[j] + row[2 * b + j] * z[(k + 1) * b + j]
                for j in range(i + 1, b):
                    value -= row[j] * z[k * b + j]
                z[k * b + i] = value / row[i]
