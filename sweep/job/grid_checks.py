"""Checks that look over the whole grid: ties, delays, diffusion, starts and the model's own warnings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.job.ensemble import Ensemble, TiedStart
from sweep.job.grid import Axis
from sweep.job.space import Space
from sweep.messages import shown
from sweep.model.expression import (
    PLACE,
    POSITION,
    TIME,
    Expr,
    by_parameter,
    evaluate,
    number,
    parameter,
    substitute,
    symbol,
    walk,
)
from sweep.readers.model import Model

_BUDGET = 4_000_000  # values held at once in evaluating a graph
_BLOCK = 1 << 15  # rows of a joint axis
_NOISE = Axis("noise", np.array([-1.0, 1.0]))


class Survey:
    """Evaluates graphs of the parameters on the axes that they depend on."""

    def __init__(
        self, model: Model, parameters: Mapping[str, float], axes: Sequence[Axis], space: Space | None
    ) -> None:
        self.model = model
        self.fixed = by_parameter(parameters.values())
        names = list(parameters)
        self.swept = {parameter(names.index(x)): (x, axis) for axis in axes for x in axis.columns if x in parameters}
        self.places = {PLACE: ("spatial cell", Axis("spatial cell", np.arange(float(model.system.places))))}
        if space:  # what profiles may use
            self.places[POSITION] = "position", Axis("position", space.positions)
            self.places |= {symbol("noise", i): ("noise", _NOISE) for i in range(len(model.species))}

    def check(self, parameters: Mapping[str, Expr], ensemble: Ensemble, risky: bool) -> None:
        """Refuse what has no meaning in some cell. `parameters` includes the tied ones."""
        system, species = self.model.system, self.model.species
        self._check_ties(parameters)
        self._check_starts(ensemble.tied)
        for lag in system.lags:
            self._refuse_negative(f"the delay of {species[lag.value]}", lag.args[0])
        for name, event in zip(self.model.table().get("events", ()), system.events, strict=True):
            self._require_positive(f"the interval of the event {shown(name)}", event.every)
            for time in event.times:
                self._refuse_negative(f"a time of the event {shown(name)}", time)
        for source in self.model.noise.sources if risky else ():
            self._require_positive("a noise's correlation_time", source.correlation_time)
        if ensemble.profiles:
            for name, coefficient in zip(species, system.diffusion, strict=True):
                self._refuse_negative(f"the diffusion coefficient of {name}", coefficient)
            self._check_profiles(ensemble.profiles)

    def _check_ties(self, graphs: Mapping[str, Expr]) -> None:
        for name, graph in graphs.items():
            if graph.args and (fault := self._first_below(-np.inf, graph)):
                raise InputError(f"parameters.{name} is {fault}. Change its formula, or the values that it uses.")

    def _check_starts(self, tied: Mapping[int, TiedStart]) -> None:
        for i, start in tied.items():
            floor = np.finfo(float).tiny if start.logarithmic else -np.inf if self.model.system.signed[i] else 0
            for fault in filter(None, (self._first_below(floor, end) for end in start.ends)):
                rule = "a log range above 0" if start.logarithmic else "a density at 0 or above"
                raise InputError(f"initial.{self.model.species[i]}: the start is {fault}. Keep it finite, and {rule}.")

    def extremes(self, graphs: Sequence[Expr]) -> tuple[float, float]:
        """The least and the greatest value of any of them."""
        ends = [(np.min(values), np.max(values)) for graph in graphs for values, _ in self._values(graph)]
        return float(np.min(ends)), float(np.max(ends))

    def short_series(self, end: float, random: Sequence[Expr]) -> list[str]:
        """Warnings of series that have no rows for the start of the run, or for its `end`."""
        cautions = []
        for node in walk([*self.model.system.motion, *random]):
            if node.op != "lookup" or node.value.period:
                continue
            if {x.op for x in walk([node])} & {"time", "state", "delayed", "place"} != {"time"}:
                continue
            line, name = node.value, self.model.series_names[node.value.name]
            low, high = self.extremes([substitute(node.args, {TIME: number(t)})[0] for t in (0, min(end, 1e15))])
            rows = f"series.{name} has rows from {line.first:g} to {line.last:g}"
            if low < line.first - (line.starts[2] - line.first):
                cautions.append(
                    f"{rows}, and the run starts at {low:g}. To shift it, write {name}(t + {line.first:g})."
                )
            if high > line.last + (line.last - line.starts[-3]):
                remedy = 'ask for compute = ["trajectories"] alone' if math.isinf(end) else "end output.times sooner"
                what = "attractors show only what comes after that" if math.isinf(end) else f"the run reaches {high:g}"
                cautions.append(f"{rows}, and {what}. Give it a period, or {remedy}.")
        return list(dict.fromkeys(cautions))

    def _check_profiles(self, profiles: Sequence[Expr]) -> None:
        for i, (species, profile) in enumerate(zip(self.model.species, profiles, strict=True)):
            if symbol("start", i) in walk([profile]):
                continue
            floor = -np.inf if self.model.system.signed[i] else 0
            # The equilibrium is not known yet, so refuse only what is wrong whatever its size.
            tried = (substitute([profile], {symbol("equilibrium", i): number(size)})[0] for size in (1, 1e-9, 1e9))
            faults = [self._first_below(floor, graph) for graph in tried]
            if all(faults):
                raise InputError(
                    f"initial.{species}: the start is {faults[0]}. Keep it finite, and a density at 0 or above."
                )

    def cautions(self) -> list[str]:
        """The model's warnings whose conditions hold somewhere."""
        return [text for test, text in self.model.warnings if any(np.any(np.abs(x) > 0) for x, _ in self._values(test))]

    def idle_axes(self, starts: Sequence[Expr]) -> list[str]:
        """Warnings of swept parameters that cannot change what the species do."""
        used = set(walk([*self.model.system.motion, *self.model.system.diffusion, *starts]))
        return [
            f"no equation uses {name}, so the species behave alike all along its axis. Check the model."
            if not axis.joint
            else f"no equation uses {name}, so its values along {axis.name} do not matter to the species."
            for node, (name, axis) in self.swept.items()
            if node not in used and len(axis.values) > 1
        ]

    def _require_positive(self, subject: str, graph: Expr | None) -> None:
        if graph and (fault := self._first_below(np.finfo(float).tiny, graph)):
            raise InputError(f"{subject} is {fault}. Keep it above 0 everywhere.")

    def _refuse_negative(self, subject: str, graph: Expr) -> None:
        if fault := self._first_below(0, graph):
            raise InputError(f"{subject} is {fault}. Change [parameters] or [grid] so that it is 0 or more everywhere.")

    def _first_below(self, floor: float, graph: Expr) -> str | None:
        """In words, the first value that is below the floor or not finite."""
        for values, places in self._values(graph):
            for first in np.flatnonzero((values < floor) | ~np.isfinite(values))[:1]:
                value = values.flat[first]
                at = ", ".join(f"{name} = {np.broadcast_to(x, values.shape).flat[first]:g}" for name, x in places)
                fault = (
                    "not finite" if not np.isfinite(value) else f"negative ({value:g})" if value < 0 else f"{value:g}"
                )
                return fault + (f" at {at}" if at else "")
        return None

    def _values(self, graph: Expr) -> Iterator[tuple[np.ndarray, list[Any]]]:
        """The graph's values and the named values of its symbols, for a block of the longest joint axis at a time."""
        nodes, ranges, names = walk([graph]), self.swept | self.places, list(self.model.parameters)
        used = {node: ranges[node] for node in nodes if node in ranges}
        fixed = [(names[node.value], self.fixed[node]) for node in nodes if node in self.fixed and node not in used]
        axes = dict.fromkeys(axis for _, axis in used.values())
        cut = max((axis for axis in axes if axis.joint), key=lambda axis: len(axis.values), default=None)
        for first in range(0, len(cut.values) if cut else 1, _BLOCK):
            groups = [
                {
                    node: axis.columns[name][slice(first, first + _BLOCK) if axis is cut else slice(None)]
                    for node, (name, own) in used.items()
                    if own is axis
                }
                for axis in axes
            ]
            meshes = _meshes(groups, _BUDGET / len(nodes))
            values = np.asarray(evaluate([graph], self.fixed | meshes)[0])
            yield values, [*((used[node][0], mesh) for node, mesh in meshes.items()), *fixed][:8]


def _meshes(groups: list[dict[Expr, np.ndarray]], most: float) -> dict[Expr, np.ndarray]:
    """Each group of columns along a dimension of its own. A vast grid is thinned, keeping each column's extremes."""
    lengths = [len(next(iter(group.values()))) for group in groups]
    counts, meshes = list(lengths), dict[Expr, np.ndarray]()
    while math.prod(counts) > max(most, 1):
        counts[counts.index(max(counts))] //= 2
    for k, (group, length, count) in enumerate(zip(groups, lengths, counts, strict=True)):
        rows: Any = slice(None)
        if count < length:
            extremes = [end(column) for column in group.values() for end in (np.argmin, np.argmax)]
            rows = np.union1d(np.linspace(0, length - 1, count).astype(int), extremes[:count])
        meshes |= {node: column[rows].reshape(-1, *[1] * (len(groups) - k - 1)) for node, column in group.items()}
    return meshes
