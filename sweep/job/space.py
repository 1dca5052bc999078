"""The line on which a reaction-diffusion job runs, and each species' starting profile along it."""

from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError
from sweep.model.expression import POSITION, Expr, number, symbol, walk
from sweep.model.model import Start
from sweep.readers import limits
from sweep.readers.model import Model
from sweep.readers.scope import Scope
from sweep.readers.tables import as_integer, as_positive, as_table, require


@dataclass(frozen=True)
class Space:
    """Equal cells from 0 to `length`, with zero flux at both ends."""

    length: float
    cells: int

    @property
    def positions(self) -> np.ndarray:
        """The centres of the cells."""
        return (np.arange(self.cells) + 0.5) * (self.length / self.cells)


def read_space(value: object, model: Model) -> Space | None:
    if value is None:
        return None
    table = as_table("space", value, ("length", "cells"))
    if not model.system.diffusion:
        raise InputError("space: the model has no [diffusion]. Give it one, or remove [space].")
    if model.system.lags:
        raise InputError("space: a model with delays cannot be run in space. Remove the delays or [space].")
    if model.system.events:
        raise InputError("space: a model with events cannot be run in space. Remove [events] or [space].")
    require("space", table, ("length", "cells"), "length = 30 and cells = 200")
    length = as_positive("space.length", table["length"])
    return Space(length, as_integer("space.cells", table["cells"], 2, limits.SPACE_CELLS))


def read_profile(species: str, start: Start | None, model: Model, space: Space, parameters: dict[str, Expr]) -> Expr:
    """A graph of the position, the parameters, and the species' own "start", "equilibrium" and "noise"."""
    key, index = f"initial.{species}", model.species.index(species)
    equilibrium, noise = symbol("equilibrium", index), symbol("noise", index)
    profile = symbol("start", index)
    if isinstance(start, str):
        names = {"position": POSITION, "length": number(space.length), "equilibrium": equilibrium, "noise": noise}
        names |= parameters
        profile = Scope(names, "A start may use position, length, equilibrium, noise and parameters.").graph(key, start)
    elif isinstance(start, dict) and "perturb" in start:
        profile = (profile if "low" in start else equilibrium) * (1 + start["perturb"] * noise)
    if model.system.forced and equilibrium in walk([profile]):
        raise InputError(f"{key}: a model that depends on t has no equilibrium to start from. Start from a number.")
    if model.system.uneven and equilibrium in walk([profile]):
        raise InputError(f"{key}: rates that vary with position have no uniform equilibrium. Start from a number.")
    return profile
