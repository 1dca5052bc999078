"""A model without its counters, which never rest, and their columns in the equilibria of the other states."""

import numpy as np

from sweep.model.calculus import steady
from sweep.model.cancellation import without_cancellation
from sweep.model.expression import Expr, delayed, evaluate, parameter_columns, rebuild, rewrite, state
from sweep.model.system import System
from sweep.structure.rounding import magnitudes

STILL = 1e-9  # of its terms: a rate below this is zero, to the accuracy of an equilibrium near a bifurcation


class Counters:
    def __init__(self, whole: System) -> None:
        self.size, self._columns = whole.size, list(whole.counters)
        self.others = [i for i in range(whole.size) if i not in whole.counters]

        def renumber(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "state":
                return state(self.others.index(node.value))
            return delayed(self.others.index(node.value), args[0]) if node.op == "delayed" else rebuild(node, args)

        rates = rewrite(whole.rates, renumber)
        self._rates = without_cancellation(steady([rates[i] for i in self._columns]))
        self.rest = System(
            rates=tuple(rates[i] for i in self.others),
            parameter_count=whole.parameter_count,
            signed=tuple(whole.signed[i] for i in self.others),
            diffusion=tuple(whole.diffusion[i] for i in self.others if whole.diffusion),
        )

    def restored(self, states: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """With each counter infinite where it runs, and NaN where it stands at a value that depends on the start."""
        if not self._columns:
            return states
        given = {state(i): states[..., i] for i in range(len(self.others))}
        given |= parameter_columns(parameters)
        whole = np.full((*states.shape[:-1], self.size), np.nan)
        whole[..., self.others] = states
        sizes = evaluate(magnitudes(self._rates), given)
        for i, rate, terms in zip(self._columns, evaluate(self._rates, given), sizes, strict=True):
            runs = (np.abs(rate) > STILL * terms) & ~np.isnan(states[..., 0])
            whole[..., i] = np.where(runs, np.copysign(np.inf, rate), np.nan)
        return whole
