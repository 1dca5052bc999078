"""The kernel that corrects points onto a bifurcation curve and follows it, by pseudo-arclength continuation.

A point is [coordinates, the logarithm of a frequency, first axis, second axis]. The axes run from 0 to 1.
The equations are another kernel's, and number one less than the unknowns.
"""

import math

from sweep.kernels.linear_algebra import lu_factor, lu_solve
from sweep.native.dialect import compiled
from sweep.native.memory import Floats, Floats2, Function, Ints, Ints2, Struct

LEFT_WINDOW, CLOSED, CONVERGED, STALLED, TOO_LONG = range(5)  # why a trace ended
LONGEST_STEP, LONGEST_AXIS_STEP = 0.5, 0.02
# The offset of differences affects only the speed of convergence, and the tangent.
_DIFFERENCE = 1e-5
# Newton's method has converged with a step below the first number, or with one below the second that no longer shrinks.
_CONVERGED, _STALLED = 1e-11, 1e-8
_FIRST_STEP, _LEAST_STEP = 1e-3, 1e-9
# The cosine between neighbouring tangents is at least this.
_STRAIGHT = math.cos(0.12)
# A curve whose axes drift less than this is running off to its end.
_STANDING = 1e-7


class Query(Struct):
    """What a curve's equations are asked, and their answer."""

    condition: Ints  # a bit for each unknown coordinate; whether the logarithm is unknown; then the equations' own
    point: Floats
    parameters: Floats  # at that point
    central: bool = False  # the next few points are this one's neighbours
    across: int = 0  # the axis that crosses the curve more steeply
    defects: Floats


class Chart(Struct):
    """What a point's last two coordinates mean, and room to work."""

    equations: Function
    system: Struct  # their argument, which shares the query
    query: Query
    swept: Ints  # the parameter of each axis, or -1
    logarithmic: Ints
    low: Floats
    span: Floats
    zoom: Floats  # for each coordinate, how much it magnifies rounding: above 1 for a narrow axis
    unknowns: Ints
    matrix: Floats2
    weights: Floats
    sides: Floats2  # the defects at the point, just above it and just below it
    pivots: Floats


class Points(Struct):
    """Correct each point within the plane normal to its direction; or, with `box`, continue from the first."""

    chart: Chart
    box: Floats2  # (lower or upper end, axis), within which a trace keeps
    iterations: int  # at most, for each point that is corrected
    conditions: Ints2
    points: Floats2
    directions: Floats2  # replaced by unit tangents
    status: Ints  # whether each converged; of a trace, its number of points and why it ended


@compiled
def follow(task: Points) -> None:
    chart = task.chart
    for row in range(len(task.conditions)):
        for k in range(len(chart.query.condition)):
            chart.query.condition[k] = task.conditions[row, k]
        if len(task.box):
            task.status[1] = _trace(task)
        else:
            task.status[row] = _correct(chart, task.points[row], task.directions[row], task.iterations) >= 0


@compiled
def _defects(chart: Chart, point: Floats, out: Floats, central: bool) -> None:
    query = chart.query
    for axis in range(2):
        if chart.swept[axis] >= 0:
            value = chart.low[axis] + chart.span[axis] * point[len(point) - 2 + axis]
            query.parameters[chart.swept[axis]] = math.exp(value) if chart.logarithmic[axis] else value
    for j in range(len(point)):
        query.point[j] = point[j]
    query.central = central
    chart.equations(chart.system)
    for j in range(len(point)):
        out[j] = query.defects[j]


@compiled
def _response(chart: Chart, point: Floats, j: int, step: float) -> None:
    """Find the defects to either side along a coordinate."""
    centre = point[j]
    for side in range(1, 3):
        point[j] = centre + step * (3 - 2 * side)
        _defects(chart, point, chart.sides[side], False)
    point[j] = centre


@compiled
def _linearise(chart: Chart, point: Floats, normal: Floats) -> bool:
    """Factor the bordered Jacobian."""
    n, size = len(point) - 3, 0
    matrix, condition = chart.matrix, chart.query.condition
    for j in range(n + 3):
        if j > n or (condition[1] if j == n else condition[0] >> j & 1):
            chart.unknowns[size] = j
            size += 1
    for i in range(len(matrix)):
        chart.weights[i] = 1e-300
        for k in range(len(matrix)):
            matrix[i, k] = 1.0 if i == k else 0.0
    for k in range(size):
        j = chart.unknowns[k]
        step = _DIFFERENCE
        if j > n:
            offset = abs(point[j] + chart.low[j - n - 1] / chart.span[j - n - 1])
            step *= 1 / chart.span[j - n - 1] if chart.logarithmic[j - n - 1] else offset + 1e-3
        _response(chart, point, j, step)
        for i in range(size - 1):
            matrix[i, k] = (chart.sides[1, i] - chart.sides[2, i]) / (2 * step)
            chart.weights[i] += abs(matrix[i, k])
        matrix[size - 1, k] = normal[j]
    for i in range(size - 1):
        for k in range(size):
            matrix[i, k] /= chart.weights[i]
    chart.unknowns[len(matrix)] = size
    return lu_factor(matrix, chart.pivots)


@compiled
def _correct(chart: Chart, point: Floats, direction: Floats, iterations: int) -> int:
    """Returns the number of Newton steps, or -1."""
    change, before = chart.sides[0], math.inf
    chart.query.across = 1 if abs(direction[len(point) - 2]) > abs(direction[len(point) - 1]) else 0
    for iteration in range(iterations):
        _defects(chart, point, change, True)
        if math.isnan(change[0]) or not _linearise(chart, point, direction):
            return -1
        size, length = chart.unknowns[len(chart.matrix)], 0.0
        for i in range(len(chart.matrix)):
            change[i] = change[i] / chart.weights[i] if i < size - 1 else 0.0
        lu_solve(chart.matrix, chart.pivots, change)
        for k in range(size):
            length += abs(change[k]) / chart.zoom[chart.unknowns[k]]
        if not length < math.inf:
            return -1
        for k in range(size):
            point[chart.unknowns[k]] -= change[k] / length if length > 1.0 else change[k]
        if length < _CONVERGED or 0.9 * before < length < _STALLED:
            _set_tangent(chart, size, direction)
            return iteration
        before = length
    return -1


@compiled
def _set_tangent(chart: Chart, size: int, direction: Floats) -> None:
    tangent, square = chart.sides[1], 0.0
    for i in range(len(direction)):
        tangent[i], direction[i] = 1.0 if i == size - 1 else 0.0, 0.0
    lu_solve(chart.matrix, chart.pivots, tangent)
    for k in range(size):
        square += tangent[k] * tangent[k]
    for k in range(size):
        direction[chart.unknowns[k]] = tangent[k] / math.sqrt(square)


@compiled
def _trace(task: Points) -> int:
    points, tangents, width = task.points, task.directions, task.points.shape[1]
    step, settled = _FIRST_STEP, 0.0
    last = anchor = 0
    while last + 1 < len(points):
        task.status[0] = last + 1
        for axis in range(2):
            if not task.box[0, axis] - 1e-9 < points[last, width - 2 + axis] < task.box[1, axis] + 1e-9:
                return LEFT_WINDOW
        speed = abs(tangents[last, width - 2]) + abs(tangents[last, width - 1])
        if step * speed > LONGEST_AXIS_STEP:
            step = LONGEST_AXIS_STEP / speed
        for j in range(width):
            points[last + 1, j], tangents[last + 1, j] = points[last, j] + step * tangents[last, j], tangents[last, j]
        effort = _correct(task.chart, points[last + 1], tangents[last + 1], 8)
        cosine = moved = ahead = away = 0.0
        for j in range(width):
            cosine += tangents[last, j] * tangents[last + 1, j]
            moved += (points[last + 1, j] - points[last, j]) ** 2
            ahead += (points[0, j] - points[last, j]) * tangents[last, j]
            away += (points[0, j] - points[last, j]) ** 2
        if effort < 0 or not cosine > _STRAIGHT or moved * _STRAIGHT**2 > step * step / _STRAIGHT:
            step /= 2
            standing = speed < 100 * _STANDING
            if step < _LEAST_STEP or (step < _FIRST_STEP and standing):
                return CONVERGED if standing else STALLED
            continue
        last += 1
        task.status[0] = last + 1
        if last > 4 and 0.0 < ahead <= step and away < ahead * ahead + 0.01 * step * step:
            for j in range(width):
                points[last, j], tangents[last, j] = points[0, j], tangents[0, j]
            return CLOSED
        drift = abs(points[last, width - 2] - points[anchor, width - 2])
        drift += abs(points[last, width - 1] - points[anchor, width - 1])
        anchor, settled = (anchor, settled + step) if drift < _STANDING else (last, 0.0)
        if settled > 0.5:  # the state moves on while the parameters stand still
            return CONVERGED
        if effort < 5 and 1 - cosine < (1 - _STRAIGHT) / 3:
            step = 1.6 * step if 1.6 * step < LONGEST_STEP else LONGEST_STEP
    return TOO_LONG
