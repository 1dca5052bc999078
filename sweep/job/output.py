"""What a job computes: its [output] table, with the defaults that suit its model and its grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sweep.errors import InputError
from sweep.job.grid import Axis, read_axis
from sweep.messages import shown
from sweep.readers import limits
from sweep.readers.model import Model
from sweep.readers.tables import as_choice, as_integer, as_table

KEYS = "compute", "times", "attractor_slots", "equilibrium_slots"
PRODUCTS = "attractors", "equilibria", "bifurcations", "lyapunov", "trajectories", "risk"
_IMPLIED = {"lyapunov": "attractors", "bifurcations": "equilibria"}


@dataclass(frozen=True, eq=False)
class Output:
    compute: frozenset[str]
    times: Axis | None
    attractor_slots: int
    equilibrium_slots: int | None

    @property
    def last_time(self) -> float:
        return float(self.times.values[-1]) if self.times else 0.0

    def table(self) -> dict[str, Any]:
        entries = {
            "compute": [product for product in PRODUCTS if product in self.compute],
            "times": self.times and self.times.entry(),
            "attractor_slots": self.attractor_slots,
            "equilibrium_slots": self.equilibrium_slots,
        }
        return {key: value for key, value in entries.items() if value is not None}


def read_output(value: object, model: Model, axes: Sequence[Axis], spatial: bool, risky: bool) -> Output:
    table = as_table("output", value, KEYS)
    times = None if table.get("times") is None else read_axis("output.times", "time", table["times"], limits.TIMES)
    if times and times.values[0] < 0:
        raise InputError(f"output.times: {times.values[0]:g} is before the start. Give times from 0 up.")
    obstacles = _obstacles(model, axes, times, spatial)
    if not risky:
        obstacles["risk"] = "risk needs a [risk] table. Add one, with horizon = 100"
    if "compute" in table:
        compute = _asked_for(table["compute"], obstacles)
    else:
        compute = {"attractors", "equilibria", "bifurcations"} - obstacles.keys()
    if times:
        compute.add("trajectories")
    if risky:
        compute.add("risk")
    if not compute:
        raise InputError(f"output.compute is empty. Leave it out, or list some of {', '.join(PRODUCTS)}.")
    slots = {
        key: as_integer(f"output.{key}", table[key], 1, limits.SLOTS)
        for key in ("attractor_slots", "equilibrium_slots")
        if table.get(key) is not None
    }
    return Output(frozenset(compute), times, slots.get("attractor_slots", 4), slots.get("equilibrium_slots"))


def _asked_for(value: object, obstacles: dict[str, str]) -> set[str]:
    words = [value] if isinstance(value, str) else value
    if not isinstance(words, list | tuple | set | frozenset):
        raise InputError(f'output.compute must be a list, not {shown(value)}. Write, for example, ["attractors"].')
    compute = {as_choice("output.compute", word, PRODUCTS) for word in words}
    for product, obstacle in obstacles.items():
        if product in compute:
            raise InputError(f'output.compute: {obstacle}, or remove "{product}".')
    return compute | {implied for product, implied in _IMPLIED.items() if product in compute} - obstacles.keys()


def _obstacles(model: Model, axes: Sequence[Axis], times: Axis | None, spatial: bool) -> dict[str, str]:
    """For each product that this job cannot give, the reason and a remedy."""
    obstacles = {}
    if times is None:
        obstacles["trajectories"] = "trajectories need output.times. Add times = [0, 100, 200]"
    if joint := next((axis.name for axis in axes if axis.joint), None):
        reason = f"bifurcations cannot be followed along the joint axis {joint}, whose rows are not neighbours"
        obstacles["bifurcations"] = f"{reason}. Take it out of the grid"
    elif any(axis.name in model.species for axis in axes):
        obstacles["bifurcations"] = "bifurcations do not depend on a species' start. Sweep parameters alone"
    elif len(axes) not in (1, 2):
        obstacles["bifurcations"] = f"bifurcations need one or two axes, and the grid has {len(axes)}. Change the grid"
    if model.system.forced:
        obstacles["equilibria"] = "a model that depends on t has no equilibria. Take t out of the equations"
        if model.system.events:
            obstacles["equilibria"] = "a model with events that depend on time has no equilibria. Remove its [events]"
        if model.system.triggered:
            reason = "a model that depends on time has only bifurcations of cycles, which are not followed"
            obstacles["bifurcations"] = f"{reason} through events with a condition. Use every in place of when"
        elif model.system.lags or spatial:
            reason = (
                "a model that depends on t has only bifurcations of cycles, which are not followed with delays or space"
            )
            obstacles["bifurcations"] = f"{reason}. Take t out of the equations"
    if model.system.uneven:
        reason = "rates that vary with position have no uniform equilibria to list or follow"
        obstacles |= dict.fromkeys(("equilibria", "bifurcations"), f"{reason}. Take position out of the model")
    return obstacles
