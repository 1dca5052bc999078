"""The kernel that follows the orbit that leaves a saddle-node along its centre direction, to see if it comes back.

It needs only the formula that curves of equilibria use, and works in their coordinates, those of `state_coordinates`.
The method is implicit, because the orbit creeps beside the saddle-node while all else relaxes quickly.
"""

import math

from sweep.kernels.bifurcations.state_coordinates import value_at
from sweep.kernels.equilibria.characteristic import Characteristic
from sweep.kernels.linear_algebra import lu_factor, lu_solve
from sweep.native.dialect import compiled, interrupted
from sweep.native.memory import Codes, Floats, Floats2, Floats3, Ints, Struct

# An orbit starts this far from its saddle-node, and is back when it is as near again. That is well outside the
# 1e-6 or so by which a fold's error may part the two equilibria.
BESIDE = 1e-4
ALIGNED = 0.1  # an orbit is on the centre direction once its offset from it is this share of its distance along it
TOLERANCE = 1e-8  # of a step
MOST_STEPS = 20_000  # a loop takes about a hundred, or some thousands if it is stiff
LONGEST_TIME = 1000.0  # in units of the time that the orbit takes to leave; by then it rests elsewhere
FURTHEST = 500.0  # a logarithm that has changed by this is of a species that dies out, and soon cannot be represented


class CentreOrbits(Struct):
    """Saddle-nodes that have the same species. Vectors have a coordinate for each of those."""

    terms: Characteristic
    species: Ints
    widths: Floats  # of their coordinates
    most_turns: int  # an orbit that goes back and forth more often is taken to have found a cycle, a focus or chaos
    stop: Ints
    # A row for each saddle-node
    parameters: Floats2
    place: Floats2
    totals: Floats3  # the weights of those that are conserved
    centre: Floats2  # the unit vector along which the orbit leaves
    left: Floats2  # the left null vector, which gives the distance along `centre`
    time_to_leave: Floats  # negative if time is to run backwards
    returns: Codes
    # The stepper's `Tableau`. Its last stage is the estimate of the error.
    gamma: float
    a: Floats2
    coupling: Floats2
    solution: Floats
    # Room to work
    state: Floats  # of every species
    at: Floats
    trial: Floats
    stages: Floats2
    matrix: Floats2
    pivots: Floats


@compiled
def follow_centre_orbits(task: CentreOrbits) -> None:
    for row in range(len(task.returns)):
        if not interrupted(task.stop) and _comes_back(task, row):
            task.returns[row] = 1


@compiled
def _comes_back(task: CentreOrbits, row: int) -> bool:
    at, place, centre, n = task.at, task.place[row], task.centre[row], len(task.at)
    for i in range(n):
        at[i] = place[i] + BESIDE * centre[i]
    time, step = 0.0, 0.01  # in units of the time to leave
    reversals, reached = 0, BESIDE  # of the orbit's shadow on the centre direction
    for _ in range(MOST_STEPS):
        error = _try_step(task, row, step * task.time_to_leave[row]) / TOLERANCE
        if error <= 1.0:
            time += step
            _take_step(task, row)
            if _is_arriving(task, row):
                return True
            shadow = distance = 0.0
            for i in range(n):
                shadow += centre[i] * (at[i] - place[i])
                distance += abs(at[i] - place[i])
            if (shadow < reached) == (reversals % 2 == 0):
                reversals += 1
            reached = shadow
            if time > LONGEST_TIME or reversals > 2 * task.most_turns or not distance < FURTHEST:
                return False
        step *= min(5.0, 0.8 * math.exp(-0.2 * math.log(error + 1e-10))) if error < 1000.0 else 0.2
        if time + step == time:  # the orbit runs off to infinity, or to zero, in a finite time
            return False
    return False


@compiled
def _is_arriving(task: CentreOrbits, row: int) -> bool:
    """Whether the orbit is close to the saddle-node, on the side of the centre direction that leads into it."""
    at, place = task.at, task.place[row]
    along = across = 0.0
    for i in range(len(at)):
        along += task.left[row, i] * (at[i] - place[i])
    for i in range(len(at)):
        across += abs(at[i] - place[i] - along * task.centre[row, i])
    return along > -BESIDE and across < -ALIGNED * along


@compiled
def _try_step(task: CentreOrbits, row: int, step: float) -> float:
    """Fill the stages of one Rosenbrock step. Returns its error, or NaN."""
    stages, n, error = task.stages, len(task.at), 0.0
    for k in range(len(stages)):
        for i in range(n):
            task.trial[i] = task.at[i]
            for earlier in range(k):
                task.trial[i] += task.a[k, earlier] * stages[earlier, i]
        _set_state(task, task.trial)
        task.terms.evaluate(task.state, task.parameters[row], task.terms.slopes)
        if k == 0 and not _factor(task, step):
            return math.nan
        for i in range(n):
            stages[k, i] = task.terms.rates[task.species[i]] / _unit(task, i)
            for earlier in range(k):
                stages[k, i] += task.coupling[k, earlier] * stages[earlier, i] / step
        lu_solve(task.matrix, task.pivots, stages[k])
    for i in range(n):
        error += abs(stages[len(stages) - 1, i])
    return error


@compiled
def _factor(task: CentreOrbits, step: float) -> bool:
    """The step's matrix, from the Jacobian of the coordinates' rates."""
    terms, species = task.terms, task.species
    for i in range(len(species)):
        unit = _unit(task, i)
        for j in range(len(species)):
            task.matrix[i, j] = -terms.slopes[species[j], species[i]] * _unit(task, j) / unit
        task.matrix[i, i] += 1 / (task.gamma * step) + terms.rates[species[i]] / unit * (task.state[species[i]] / unit)
    return lu_factor(task.matrix, task.pivots)


@compiled
def _take_step(task: CentreOrbits, row: int) -> None:
    at, n = task.at, len(task.at)
    for k in range(len(task.stages)):
        for i in range(n):
            at[i] += task.solution[k] * task.stages[k, i]
    # Steps in logarithms let the totals drift, and at other totals there is no saddle-node to return to.
    for total in range(task.totals.shape[1]):
        weights, excess, square = task.totals[row, total], 0.0, 1e-300
        _set_state(task, at)
        for i in range(n):
            excess += weights[i] * (task.state[task.species[i]] - value_at(task.place[row, i], task.widths[i]))
            square += (weights[i] * _unit(task, i)) ** 2
        for i in range(n):
            at[i] -= excess * weights[i] * _unit(task, i) / square


@compiled
def _set_state(task: CentreOrbits, at: Floats) -> None:
    for i in range(len(at)):
        task.state[task.species[i]] = value_at(at[i], task.widths[i])


@compiled
def _unit(task: CentreOrbits, i: int) -> float:
    """The change of a state for a unit of its coordinate."""
    value = task.state[task.species[i]]
    return math.sqrt(task.widths[i] ** 2 + value**2) if task.widths[i] else value
