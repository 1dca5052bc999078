"""How far a path may step where its formulas change with the clock.

No step is rejected, so a short season or a pulse must be seen from before it begins.
"""

from collections.abc import Sequence

from sweep.kernels.risk.path_rows import NEVER, PathRows
from sweep.model.calculus import directional_derivative
from sweep.model.expression import ONE, TIME, ZERO, Expr, apply, substitute, walk, where
from sweep.structure.forcing import follows_the_clock
from sweep.structure.knots import time_to_knot
from sweep.structure.switches import switches

_BESIDE = 1e-9  # of the horizon: steps end so far before a jump, and then as far past it
_CHANGE = 0.1  # the most in a step, of an exponent or a divisor, as a share of its size
_OF_A_CAP = 0.14  # of a parabola's half-width. The trapezium rule then has its area to 0.5 %.
_SATURATING = "exp", "expm1", "tanh", "atan"


def clocked_limits(rows: PathRows, graphs: Sequence[Expr]) -> list[Expr]:
    """Lengths of step that pass no row of a series, and no jump, kink or pulse in these graphs."""
    beside, tests = _BESIDE * rows.horizon, list(filter(follows_the_clock, switches(graphs)))
    limits = list(filter(None, [time_to_knot(graphs)]))
    for node in walk(graphs):
        if node.op == "floor" and follows_the_clock(node):
            tests += node.args[0] - node, node.args[0] - node - 1
        elif node.op in (*_SATURATING, "div") and follows_the_clock(x := node.args[-1]):
            slope, bend = _derivatives(x)
            change = _CHANGE * (apply("abs", x) + (node.op != "div"))
            limits.append(_time_to_cover(change, apply("abs", slope), bend) * rows.step_scale + beside)
    for test in tests:
        slope, bend = _derivatives(test)
        # At zero only its values show whether it leaves, since 1 - exp(-t) rounds to 1 long before its slope to 0.
        leaves = apply("abs", substitute([test], {TIME: TIME + beside})[0])
        wait = _time_to_cover(apply("abs", test), where(test, -slope, where(-test, slope, leaves)), bend)
        limits.append(where(wait - 2 * beside, wait - beside, wait + beside))
        if bend is not ZERO:  # between two near zeros may lie all of a pulse, as in max(0, sin(t) - 0.9)
            width = apply("sqrt", slope * slope + 2 * apply("abs", bend * test)) / apply("abs", bend)
            limits.append(where(apply("abs", bend), _OF_A_CAP * rows.step_scale * width + beside, NEVER))
    return limits


def _derivatives(graph: Expr) -> tuple[Expr, Expr]:
    (slope,) = directional_derivative([graph], {TIME: ONE})
    return slope, directional_derivative([slope], {TIME: ONE})[0]


def _time_to_cover(distance: Expr, speed: Expr, bend: Expr) -> Expr:
    """Exact at a steady speed. Otherwise it allows for twice the bend, so steps close in on a zero from one side."""
    pace = speed + apply("sqrt", speed * speed + 4 * apply("abs", bend) * distance)
    return where(pace, 2 * distance / pace, NEVER)
