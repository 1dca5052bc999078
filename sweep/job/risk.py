"""A job's [risk] table: how many random paths to follow, for how long, and when a species counts as lost."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError
from sweep.job.reserved import RISK_NAMES
from sweep.messages import entry_key
from sweep.model.expression import LENGTH, POSITION, TIME, walk
from sweep.readers.indexed.shapes import read_key
from sweep.readers.model import Model
from sweep.readers.tables import Table, as_integer, as_number, as_positive, as_table, is_list, require

KEYS = "horizon", "paths", "threshold", "seed", "step_scale", "max_steps"
RISK_TIMES = 50


@dataclass(frozen=True)
class Risk:
    horizon: float
    paths: int
    threshold: dict[str, float]  # of each species that can be lost
    seed: int
    step_scale: float
    max_steps: int  # or events, in one path

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.horizon, RISK_TIMES + 1)[1:]


def read_risk(value: object, model: Model, spatial: bool) -> Risk | None:
    if value is None:
        return None
    table, system = as_table("risk", value, KEYS), model.system
    if not (model.noise.sources or model.noise.processes):
        raise InputError("risk: nothing in the model is random. Give it [noise] or [processes], or remove [risk].")
    for key in model.noise.misplaced:
        raise InputError(f"{key}: white noise has a meaning only in the equations. Take out the names under wiener.")
    for name, entry in model.table().get("noise", {}).items() if model.arrays else ():
        if isinstance(entry, Mapping) and read_key(name).subscripts:
            raise InputError(
                f"{entry_key('noise', name)}: a table is one noise, which all that it names share, so its name has no "
                "subscripts. For separate noises, write a table for each."
            )
    if spatial:
        raise InputError("risk: random paths cannot be run in space. Remove [space] or [risk].")
    if any(node.op == "delayed" for node in walk([*system.rates, *model.noise.graphs])):
        raise InputError("risk: random paths cannot be run with delays. Write the delay as a chain of stages.")
    if {POSITION, LENGTH}.intersection(walk(model.noise.graphs)):
        raise InputError("noise: random paths have no space, so position and length mean nothing here. Remove them.")
    if TIME in walk(event.when for event in system.events if event.when):
        raise InputError("risk: an event's condition cannot use t here. Give its times with at or every.")
    require("risk", table, ("horizon",), "horizon = 100")
    return Risk(
        horizon=as_positive("risk.horizon", table["horizon"]),
        paths=as_integer("risk.paths", table.get("paths", 1000), 1, 10**9),
        threshold=_thresholds(table.get("threshold"), model),
        seed=as_integer("risk.seed", table.get("seed", 0), 0, 2**63 - 1),
        step_scale=as_positive("risk.step_scale", table.get("step_scale", 1)),
        max_steps=as_integer("risk.max_steps", table.get("max_steps", 100_000_000), 1, 10**15),
    )


def _thresholds(value: object, model: Model) -> dict[str, float]:
    """One number is for every species but counters and switches. A signed state has none unless it is given one."""
    system = model.system
    signed = dict(zip(model.species, system.signed, strict=True))
    lifeless = {i for i in system.counters if not model.noise.reads(i)}
    shaken = {i for source in model.noise.sources for i in source.effects}
    lifeless |= {i for i in system.switches if system.signed[i] and i not in shaken}
    living = [name for i, name in enumerate(model.species) if i not in lifeless]
    levels = {name: 0.0 for name in living if not signed[name]}
    if isinstance(value, Mapping):
        given = as_table("risk.threshold", value, model.species, "species")
        levels |= {name: as_number(f"risk.threshold.{name}", level) for name, level in given.items()}
    elif value is not None:
        levels |= dict.fromkeys(living, as_number("risk.threshold", value))
    for name, level in levels.items():
        if level < 0 and not signed[name]:
            raise InputError(f"risk.threshold is {level:g} for {name}, which cannot be negative. Give 0 or more.")
    return {name: levels[name] for name in model.species if name in levels}


def check_risk(risk: Risk, model: Model, coordinates: Iterable[str], initial: Table, last_time: float) -> None:
    for name in (x for x in coordinates if x in RISK_NAMES):
        raise InputError(f"grid.{name}: a store of risks uses this name itself. Rename it in the model.")
    if last_time > risk.horizon:
        raise InputError(f"output.times go on to {last_time:g}, past risk.horizon. End them at {risk.horizon:g}.")
    for name, start in initial.items() if model.noise.processes else ():
        for count in start if is_list(start) else [start]:
            if isinstance(count, float) and count != math.floor(count):
                raise InputError(
                    f"initial.{name} is {count:g}, but [processes] count individuals. Give a whole number."
                )
