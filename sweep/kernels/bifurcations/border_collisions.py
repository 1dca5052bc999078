"""Equilibria on a surface at which min, max, abs or if switches.

The present species are at rest under the rates of one side, continued smoothly across the surface, and its test is
zero. At a kink both sides give the same curve. At a jump each has its own.
"""

import numpy as np

from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations.critical_rest import CriticalRest, set_defects, set_state
from sweep.kernels.bifurcations.normal_forms import Derivatives
from sweep.kernels.bifurcations.parameter_plane import Array, Window
from sweep.kernels.equilibria import formulas
from sweep.model.calculus import steady
from sweep.model.cancellation import without_cancellation
from sweep.model.expression import parameter, symbol, walk
from sweep.native.dialect import compiled
from sweep.native.emit import Formula
from sweep.native.libraries import entry, generated
from sweep.native.memory import Floats, Function, Struct
from sweep.structure.rounding import magnitudes
from sweep.structure.switches import held, switches

NEAREST = 3  # surfaces that are tried for an equilibrium


class Border(Struct):
    rest: CriticalRest  # the mode in its condition is twice the switch's number, plus 1 for the upper side
    evaluate: Function
    inputs: Floats  # the state, the switch and the side
    values: Floats  # the rates and the test


@compiled
def border_defects(task: Border) -> None:
    rest, n, mode = task.rest, len(task.rest.state), task.rest.query.condition[3]
    set_state(rest)
    for i in range(n):
        task.inputs[i] = rest.state[i]
    task.inputs[n], task.inputs[n + 1] = mode >> 1, (mode & 1) - 0.5
    task.evaluate(task.inputs, rest.query.parameters, task.values)
    set_defects(rest, task.values, task.values[n])


class Borders:
    """Teaches the window to follow them. `tests` is empty for a smooth model."""

    def __init__(self, window: Window, derivatives: Derivatives) -> None:
        self.window, self.derivatives, system = window, derivatives, window.system
        rates, swept = without_cancellation(steady(system.rates)), [axis.parameter for axis in window.axes]
        moving = {*formulas.states(system), *map(parameter, swept)}
        self.tests = [test for test in switches(rates) if moving.intersection(walk([test]))]
        if not self.tests:
            return

        def generate() -> tuple[dict[str, Formula], dict[str, object]]:
            choice = symbol("switch"), symbol("side")
            plain = formulas.formula(system, held(rates, self.tests, *choice))
            return {"held": Formula([*plain.first, *choice], plain.second, plain.out)}, {}

        evaluate = generated(f"{system.fingerprint} {swept}", generate)["held"]
        task = Border(
            rest=window.equations(window.query),
            evaluate=evaluate,
            inputs=np.zeros(system.size + 2),
            values=np.zeros(system.size + 1),
        )
        window.add_equations(Kind.BORDER_COLLISION, entry(border_defects), task)

    def modes(self, states: Array, parameters: Array) -> Array:
        """For each equilibrium, both sides of its nearest surfaces, in rising order."""
        tests = self.derivatives.evaluate(self.tests, states, parameters)
        sizes = self.derivatives.evaluate(magnitudes(self.tests), abs(states) + self.window.widths, parameters)
        # A test that is exactly zero is so all along the branch, as when it is among absent species.
        nearest = np.sort(np.argsort(np.where(tests == 0, np.inf, abs(tests) / sizes))[:, :NEAREST])
        return (2 * nearest[..., None] + np.arange(2)).reshape(len(states), 2 * nearest.shape[1])
