"""A model's step and its events as machine code, with whatever is constant in a cell taken out."""

import math

import numpy as np

from sweep.kernels.risk.ito_steps import ito_step, logarithmic_species
from sweep.kernels.risk.jump_steps import jump_step
from sweep.kernels.risk.path_rows import NEVER, PathRows
from sweep.kernels.risk.random_numbers import Stream
from sweep.kernels.steppers.event_formulas import at_round_time, next_time
from sweep.model.expression import ZERO, Expr, apply, number, total, walk, where
from sweep.model.model import CheckedModel
from sweep.model.system import System
from sweep.native.emit import Formula
from sweep.native.libraries import Library, generated
from sweep.structure.per_capita import per_capita_rate


class RiskFormulas:
    def __init__(self, model: CheckedModel, totals: int, samples: np.ndarray) -> None:
        self.whole = bool(model.noise.processes)
        if self.whole:
            self.rows = PathRows(model, [False] * model.system.size, 1)
        else:
            coloured = sum(source.correlation_time is not None for source in model.noise.sources)
            self.rows = PathRows(model, logarithmic_species(model, samples), coloured, totals)
        self._outputs = {"step": jump_step(self.rows) if self.whole else ito_step(self.rows, samples)}
        self._outputs |= {f"effect_{k}": self._effect(k) for k in range(len(model.system.events))}
        roots = [graph for graphs in self._outputs.values() for graph in graphs]
        used = [*roots, *(arg for node in walk(roots) if node.varies for arg in node.args)]
        self.constants = [node for node in dict.fromkeys(used) if not node.varies and node.op != "number"]
        self._key = f"risk {len(self.rows.all)} {System(tuple(roots), 0, ()).fingerprint}"

    def library(self) -> Library:
        formulas = {
            name: Formula(self.rows.all, self.constants, out, lanes=True) for name, out in self._outputs.items()
        }
        return generated(self._key, lambda: (formulas, {}))

    def _effect(self, k: int) -> list[Expr]:
        """A density stops at zero. Counts are rounded up or down at random, so that each mean is as written. They
        share one draw, and what one gains the next loses, so that an event that moves individuals keeps their number.
        """
        rows, stream = self.rows, Stream(self.rows.words)
        event = rows.model.system.events[k]
        changes = {rows.due[k]: number(NEVER) if event.when else next_time(event)}
        event, carried = event.rewritten(at_round_time), stream.uniform() if self.whole else ZERO
        changes[rows.sound] = NEVER - total(apply("abs", value) for value in event.sets.values())
        for i, value in event.sets.items():
            value = value if rows.model.system.signed[i] else apply("max", value, 0)
            changes[rows.values[i]] = apply("floor", value + carried) if self.whole else value
            carried += value - changes[rows.values[i]]
            if rows.logarithmic[i]:
                share = per_capita_rate(event.sets[i], i)  # which keeps a density that is too small for a double
                logarithm = apply("log", value) if share is None else rows.coordinates[i] + apply("log", share)
                changes[rows.coordinates[i]] = where(value if share is None else share, logarithm, -math.inf)
        changes |= {rows.integrals[j]: rows.integrals[j] + amount for j, amount in event.adds.items()}
        return rows.outputs(changes, stream)
