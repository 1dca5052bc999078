"""The integrator at any point of the parameter plane, for curves whose equations need shots."""

import math

import numpy as np

from sweep.kernels import tolerances as tol
from sweep.kernels.cycles.floquet import verify_orbit
from sweep.kernels.cycles.orbit import Verification, blank_orbit
from sweep.kernels.steppers.methods import Method, diagonal_formula
from sweep.model.expression import ONE, ZERO, Expr, by_parameter, evaluate, parameter, parameter_columns
from sweep.model.system import System
from sweep.native.dialect import compiled, store
from sweep.native.emit import Formula
from sweep.native.libraries import entry, generated
from sweep.native.memory import Floats, Function, Struct
from sweep.structure.forcing import Forcing, events_settle, find_forcing, slowest_term
from sweep.structure.problem import Problem

TOLERANCE = 1e-11  # of a step
MOST_STEPS = 20_000  # in one shot


class Flow(Struct):
    verification: Verification
    shoot: Function  # cycles.floquet.verify_orbit
    # (error floors, parameters) -> constants and weights of totals; their levels; when events settle; a period
    settings: Function
    floors: Floats
    values: Floats
    # These two are in periods of the forcing's slowest term, and the first is 0 if there is no forcing.
    period: float
    longest: float
    settled: float
    steps_left: Floats  # for all shots together


def steady_forcing(problem: Problem, parameters: np.ndarray) -> Forcing | None:
    """That of some cells; or None unless its terms share a period, in the same proportions in all of them."""
    forcing = find_forcing(problem.system, parameters, problem.scale)
    if not (forcing.commensurate.all() and np.isfinite(forcing.settled).all()):
        return None
    if forcing.period.any():
        given = parameter_columns(parameters)
        (term,) = evaluate([slowest_term(problem.system, parameters)], given)
        return forcing if np.ptp(np.log(forcing.period / abs(term))) < 1e-9 else None
    return None if problem.system.forced else forcing


def flow_of(
    method: Method, planes: list[list[Expr]], typical: np.ndarray, forcing: Forcing, stop: np.ndarray, steps: float
) -> Flow:
    """The first cell of `forcing` is the one row of `typical` parameters."""
    problem = method.problem
    n, count = problem.system.size, problem.system.parameter_count
    planes = planes + [[ZERO] * (n + 1)] * (problem.totals.count - len(planes))
    term = slowest_term(problem.system, typical) if forcing.period[0] else ONE
    graphs = [
        *problem.coordinates.constant_graphs,
        *(w for row in planes for w in row[:n]),
        *(r[n] for r in planes),
        events_settle(problem.system),
        term,
    ]
    formula = Formula([parameter(count + i) for i in range(n)], [parameter(j) for j in range(count)], graphs)
    library = generated(f"settings {System(tuple(graphs), count, ()).fingerprint} {n}", lambda: ({"all": formula}, {}))
    unit = abs(evaluate([term], by_parameter(typical[0]))[0])
    integrator = method.integrator(tol.DIVERGENCE * max(problem.scale.max(), 1.0), restarts=False)
    orbit = blank_orbit(
        integrator, diagonal_formula(problem.coordinates), problem.coordinates.smooth, TOLERANCE, TOLERANCE
    )
    orbit.unit[:] = np.where(problem.system.signed, problem.scale, 1.0)
    return Flow(
        verification=Verification(orbit=orbit, stop=stop),
        shoot=entry(verify_orbit),
        settings=library["all"],
        floors=problem.error_floors,
        values=np.zeros(len(graphs)),
        period=forcing.period[0] / unit,
        longest=forcing.longest_step[0] / unit,
        settled=forcing.settled.max(),
        steps_left=np.array([steps], float),
    )


@compiled
def set_parameters(flow: Flow, parameters: Floats) -> float:
    """In every lane. Returns the forcing's period, or 0."""
    orbit, values = flow.verification.orbit, flow.values
    batch = orbit.integrator.batch
    flow.settings(flow.floors, parameters, values)
    constants, unit = len(values) - 2 - len(batch.totals), abs(values[len(values) - 1])
    for j in range(constants):
        store(batch.constants[j], values[j])
    for k in range(len(batch.totals)):
        store(batch.totals[k], values[constants + k])
    store(batch.longest, flow.longest * unit)
    period, settled = flow.period * unit, max(flow.settled, values[len(values) - 2])
    orbit.began = math.ceil(settled / period) * period if period > 0 else settled
    orbit.tolerance, orbit.most_steps = TOLERANCE, min(MOST_STEPS, flow.steps_left[0])
    return period
