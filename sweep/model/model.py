"""A checked model: its names, its defaults and its mathematics."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from sweep.model.expression import ZERO, Expr, state, substitute
from sweep.model.intervals import Interval
from sweep.model.noise import Noise
from sweep.model.signs import may_be_negative
from sweep.model.system import System

# A number, a number for each member, a range or a perturbation, or the text of a profile in space.
# In the first three, a formula of parameters may stand for any number.
Start = float | list[float | str] | dict[str, Any] | str


@dataclass(frozen=True, init=False, repr=False, eq=False)
class CheckedModel:
    """What a model is once it has been read. The public `Model`, in `readers/model.py`, adds the reading."""

    name: str
    description: str
    reference: str
    species: tuple[str, ...]
    parameters: dict[str, float]  # the defaults
    meanings: dict[str, str]
    observables: tuple[str, ...]
    initial: dict[str, Start]  # default starts
    mortality: dict[str, tuple[str, int]]  # parameter: (species, +1 if a larger value kills more and -1 if fewer)
    warnings: tuple[tuple[Expr, str], ...]  # a condition on the parameters, and what to say where it holds
    system: System
    noise: Noise

    def signs_over(self, ranges: Mapping[str, Interval], least_starts: Mapping[str, float]) -> list[bool]:
        """For each species, whether it may be negative with parameters in these ranges and from such starts."""
        negative = [least_starts.get(name, 0) < 0 for name in self.species]
        for source in self.noise.sources:  # so may a noise that does not vanish with the state
            for i, effect in source.effects.items():
                negative[i] |= substitute([effect], {state(i): ZERO})[0] is not ZERO
        return may_be_negative(self.system, [ranges[name] for name in self.parameters], negative)

    def with_system(self, system: System) -> Self:
        """A copy whose mathematics has been fitted to one job. Everything else is as it was written."""
        fitted = object.__new__(type(self))
        vars(fitted).update(vars(self), system=system)
        return fitted
