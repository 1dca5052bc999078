"""How far a path may step where its formulas change with the clock.

No step is rejected, so a short season or a pulse must be seen from before it begins.
"""

from collections.abc import Sequence

from sweep.job.risk import RISK_TIMES
from sweep.kernels.risk.path_rows import NEVER, PathRows
from sweep.kernels.steppers.tails import as_exponential
from sweep.model.calculus import directional_derivative
from sweep.model.expression import ONE, TIME, ZERO, Expr, apply, number, rewrite, substitute, walk, where
from sweep.structure.forcing import follows_the_clock
from sweep.structure.knots import time_to_knot
from sweep.structure.switches import switches

_BESIDE = 1e-9  # of the horizon: steps end so far before a jump, and then as far past it
_CHANGE = 0.1  # the most in a step, of an exponent or a divisor, as a share of its size
_OF_A_CAP = 0.14  # of a parabola's half-width. The trapezium rule then has its area to 0.5 %.
_OF_A_POWER = 0.2  # the most e-folds in a step, of a power or of its base
_AT_A_ZERO = 0.01  # of an ordinary step: enough to get past a zero of that base
_SATURATING = "exp", "expm1", "tanh", "atan"


def clocked_limits(rows: PathRows, graphs: Sequence[Expr]) -> list[Expr]:
    """Lengths of step that pass no row of a series, and no jump, kink or pulse in these graphs."""
    beside, tests = _BESIDE * rows.horizon, list(filter(follows_the_clock, switches(graphs)))
    limits = list(filter(None, [time_to_knot(graphs)]))
    for node in walk(rewrite(graphs, as_exponential)):
        if node.op == "floor" and follows_the_clock(node):
            tests += node.args[0] - node, node.args[0] - node - 1
        elif node.op in (*_SATURATING, "div") and follows_the_clock(x := node.args[-1]):
            if node.op == "div" and any(part.op in _SATURATING and part.varies for part in walk([x])):
                continue  # a sigmoid: its exponent sets the pace, and its divisor may overflow
            slope, bend = _derivatives(x)
            change = _CHANGE * (apply("abs", x) + (node.op != "div"))
            limits.append(_time_to_cover(change, apply("abs", slope), bend) * rows.step_scale + beside)
        elif node.op in ("pow", "sqrt") and follows_the_clock(node.args[0]):
            limits.append(_for_a_power(rows, node))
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


def _for_a_power(rows: PathRows, power: Expr) -> Expr:
    """A root is steep where its base is zero, and a high power everywhere. That of a wave has the seasonal step."""
    base, exponent = power.args[0], power.args[1] if power.op == "pow" else number(0.5)
    slope, bend = _derivatives(base)
    share = _OF_A_POWER / apply("max", apply("abs", exponent), 1)
    step = _time_to_cover(share * apply("abs", base), apply("abs", slope), bend)
    step += _AT_A_ZERO * apply("min", rows.seasonal_step, rows.horizon / RISK_TIMES)
    high = where(exponent - 2, step, NEVER) if bend is ZERO else NEVER
    return rows.step_scale * where(1 - exponent, step, high)


def _derivatives(graph: Expr) -> tuple[Expr, Expr]:
    """Zero where it is so vast that their squares might overflow."""
    (slope,) = directional_derivative([graph], {TIME: ONE})
    (bend,) = directional_derivative([slope], {TIME: ONE})
    moderate = 1e100 - apply("abs", graph)
    return where(moderate, slope, 0), where(moderate, bend, 0)


def _time_to_cover(distance: Expr, speed: Expr, bend: Expr) -> Expr:
    """Exact at a steady speed. Otherwise it allows for twice the bend, so steps close in on a zero from one side."""
    pace = speed + apply("sqrt", speed * speed + 4 * apply("abs", bend) * distance)
    return where(pace, 2 * distance / pace, NEVER)
