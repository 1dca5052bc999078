"""A job's [solver] table: how closely, and for how long, members are followed."""

import math
from typing import Any

from sweep.errors import InputError
from sweep.readers.tables import as_integer, as_number, as_positive, as_table

KEYS = "tolerance", "t_max", "max_steps", "extinction_threshold"


def read_solver(value: object, last_time: float) -> dict[str, Any]:
    table = as_table("solver", value, KEYS)
    tolerance = as_number("solver.tolerance", table.get("tolerance", 1e-8))
    if not 1e-15 <= tolerance <= 0.1:
        raise InputError(f"solver.tolerance is {tolerance:g}. Give a number from 1e-15 to 0.1, such as 1e-8.")
    t_max = table.get("t_max", math.inf)
    t_max = math.inf if isinstance(t_max, float) and t_max == math.inf else as_positive("solver.t_max", t_max)
    if last_time > t_max:
        raise InputError(f"output.times go on to {last_time:g}, past solver.t_max. Raise t_max, or leave it out.")
    threshold = as_number("solver.extinction_threshold", table.get("extinction_threshold", 0))
    if threshold < 0:
        raise InputError("solver.extinction_threshold is negative. Give a small density, or 0 for no threshold.")
    max_steps = as_integer("solver.max_steps", table.get("max_steps", 1_000_000), 1, 10**15)
    return {"tolerance": tolerance, "t_max": t_max, "max_steps": max_steps, "extinction_threshold": threshold}
