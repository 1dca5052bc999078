"""What is random in a model: sources of noise, for Ito equations, or processes, for whole individuals."""

from dataclasses import dataclass

from sweep.model.expression import Expr, state, walk


@dataclass(frozen=True, eq=False)
class Source:
    """One Wiener process; or with a correlation time, an Ornstein-Uhlenbeck process of variance 1."""

    effects: dict[int, Expr]  # by species
    correlation_time: Expr | None = None


@dataclass(frozen=True, eq=False)
class Process:
    name: str
    rate: Expr
    change: dict[int, int]  # by species


@dataclass(frozen=True, eq=False)
class Noise:
    """At most one of the first two has entries."""

    sources: tuple[Source, ...] = ()
    processes: tuple[Process, ...] = ()
    misplaced: tuple[str, ...] = ()  # keys, outside the equations, that use a name under `wiener`. It is zero there.

    @property
    def graphs(self) -> list[Expr]:
        effects = [graph for x in self.sources for graph in (*x.effects.values(), x.correlation_time) if graph]
        return [*effects, *(process.rate for process in self.processes)]

    def reads(self, species: int) -> bool:
        """A state that no equation reads is no mere counter if this is so."""
        return state(species) in walk(self.graphs)
