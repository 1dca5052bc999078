"""One Taylor step as an expression graph, from the recurrences of automatic differentiation.

The step size follows Jorba and Zou (2005): the last two terms are held below the tolerance. A branch is frozen as
it stands at the start of the step, and the series of its test is handed over, so that the step can be cut there.

The last terms say nothing of a function that is flat where the step begins, as the tail of a steep sigmoid is, or t^4
at 0. So a model that has such functions also has its polynomial held against its rates at the step's end.
"""

from collections.abc import Sequence
from functools import reduce

from sweep.kernels.steppers.tails import E_FOLDS, as_exponential, climb, half_way_back, tailed
from sweep.model.calculus import DERIVATIVES
from sweep.model.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    lookup,
    rebuild,
    rewrite,
    state,
    symbol,
    total,
    walk,
    where,
)
from sweep.native.emit import MOST_SCHEDULED, Formula
from sweep.structure.coordinates import Coordinates, spelled_out
from sweep.structure.forcing import follows_the_clock
from sweep.structure.knots import clocked_lookups
from sweep.structure.ratios import frozen
from sweep.structure.species import ALIVE, LEAST_LOG

LIMIT, TOLERANCE = symbol("limit"), symbol("tolerance")
_LAST_TERM = 0.1  # of the tolerance
_SWITCH_TERM = 0.01  # less, since a test that crosses zero at a shallow angle magnifies its error
_ROUNDING = 1e-14  # of a test's terms, with room for the rounding of a logarithm behind them
LEVEL_ROUNDING = 1e-13  # the same for an event's level, which a state must be well past
_DECAY = 7.0  # expected from one term to the next, at the best order for a tolerance: about e squared
_MOST_E_FOLDS = 12.0  # of a divisor in one step: rounding then grows to no more than 1e-11
# Of the tolerance. A sound step stays below this. One that ends just past a hidden kink errs by half of its defect.
_MOST_DEFECT, _LEAST_DEFECT_TOLERANCE = 10.0, 1e-10
_CLIMBING_TERMS = 4  # of a tail's operand: enough for the square of something that turns round
_TINY = 1e-300  # keeps a test that starts at exactly 0 on the side of the piece that is in force
_BLOCK = 3  # powers whose sums of products are begun together


class Expansion:
    """The Taylor coefficients of a system's solution and of its switches."""

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates = coordinates
        self.rates = rewrite(coordinates.rates, _elementary)
        conditions = rewrite(coordinates.conditions, _elementary)
        self.levels = {x.args[0] for x in walk(conditions) if x.op == "where" and not follows_the_clock(x.args[0])}
        self.nodes = _with_series([*self.rates, *coordinates.values, *conditions])
        self.slopes: dict[Expr, Expr] = {}
        while new := {x: slope for x in self.nodes if x not in self.slopes and (slope := _slope(x))}:
            self.slopes |= new
            self.nodes = _with_series([*self.nodes, *self.slopes.values()])
        tests = [x.args[0] for x in self.nodes if x.op == "where" and x.args[0].varies and x.args[0].op != "frozen"]
        tests += [test for x in self.nodes if x.op == "floor" for test in (x.args[0] - x + _TINY, x + 1 - x.args[0])]
        clocked = clocked_lookups(self.rates)  # `advance` lands on their knots
        bent = [x for x in self.nodes if x.op == "lookup" and x.varies and x not in clocked]
        tests += [lookup(side, x.value, *x.args) + _TINY for x in bent for side in ("lookup_behind", "lookup_ahead")]
        # A very small ratio leaves no mark on the series, so let it climb only half the way back in one step.
        ratios = [x.args[0] for x in self.nodes if x.op == "from_log" and x.args[0].op in ("add", "sub")]
        tests += [frozen(s + half_way_back(s)) - s for s in ratios]
        self.tests = list(dict.fromkeys(tests))
        self.nodes = _with_series([*self.nodes, *self.tests])
        self.vanishing_divisors = _vanishing_divisors(self.nodes)
        self.switches = len(self.tests) + sum(coordinates.linear_density)
        self.may_be_flat = any(map(_may_be_flat, walk(coordinates.system.rates))) or _degree(coordinates) > 2
        # Each of these costs a sum of k products at order k; the rest cost one operation.
        self.convolutions = len(self.slopes) + sum(
            x.op in ("mul", "div") and x.args[1].varies and (x.op == "div" or x.args[0].varies) for x in self.nodes
        )

    def operations(self, order: int) -> int:
        return self.convolutions * order * (order + 1) // 2 + len(self.nodes) * order

    def formula(self, order: int) -> Formula:
        """Reads the rows of a `Batch` from `limit` to `y`, and writes those from `t` to `values`."""
        coordinates, y = self.coordinates, [state(i) for i in range(len(self.rates))]
        series: dict[Expr, list[Expr]] = {x: [x] for x in y}
        derivative: dict[Expr, list[Expr]] = {x: [] for x in y}
        # Only code that is written out has registers to plan for. Each product in it takes two nodes.
        schedule: list[Expr] | None = [] if 2 * self.operations(order) <= MOST_SCHEDULED else None
        for k in range(order):
            for node in self.nodes:
                if node.op != "state":
                    series.setdefault(node, []).append(self._coefficient(node, k, series, derivative, schedule))
                    if schedule is not None and node.op in ("div", "from_log"):
                        schedule.append(series[node][-1])  # finish it while its sum is in a register
            for i, (x, rate) in enumerate(zip(y, self.rates, strict=True)):
                term = series[rate][k]
                # A dead logarithm needs no guard: it absorbs any finite step, and another stepper takes the rest.
                if coordinates.linear_density[i]:
                    term = coordinates.guarded(i, x, term, series[rate][0])
                derivative[x].append(term)
                series[x].append(term * (1 / (k + 1)))

        switches = [series[test][:order] for test in self.tests]  # a state has one term more
        # A step must end clear of a test's rounding, or the next would start on the same side, and so on for ever.
        roundings = [total(apply("abs", series[x][0]) for x in _terms(test)) * _ROUNDING for test in self.tests]
        for g, rounding, test in zip(switches, roundings, self.tests, strict=True):
            clear = rounding * (2 * LEVEL_ROUNDING / _ROUNDING) if test in self.levels else rounding
            g[0] += where(g[0], clear, -clear)
        for x, rate, held in zip(y, self.rates, coordinates.linear_density, strict=True):
            if held:  # at zero, until its rate turns positive
                terms = series[rate][:order]  # The rate, too, may be just a state.
                switches.append([where(apply("abs", x), -float(k == 0), c) for k, c in enumerate(terms)])
        weights = [
            ONE if logarithmic else 1 / (apply("abs", x) + floor)
            for x, logarithmic, floor in zip(y, coordinates.logarithmic, coordinates.error_floors, strict=True)
        ]
        pace = _step_size([series[x] for x in y], weights, _LAST_TERM * TOLERANCE)
        if switches:
            floors = [rounding * 1e8 for rounding in roundings] + [ZERO] * (len(switches) - len(roundings))
            weights = [1 / (apply("abs", g[0]) + floor + 1e-100) for g, floor in zip(switches, floors, strict=True)]
            pace = apply("min", pace, _step_size(switches, weights, _SWITCH_TERM * TOLERANCE))
        pace = self._restrained(pace, series)
        h = apply("min", pace, LIMIT)
        polynomials = [c for x in y for c in series[x]] + [c for g in switches for c in (*g, ZERO)]
        values = [series[value][0] for value in coordinates.values]
        out = [TIME + h, *(_estrin(series[x], h) for x in y), pace, TIME, h, *polynomials, *values]
        return Formula([LIMIT, TOLERANCE, TIME, *y], coordinates.constants, out, lanes=True, schedule=schedule or ())

    def _restrained(self, pace: Expr, series: dict[Expr, list[Expr]]) -> Expr:
        """The step that the last terms allow, within the limits that they do not show."""
        # Where a divisor grows or decays exponentially, so does the quotient's rounding.
        for b in (series[x] for x in self.vanishing_divisors):
            pace = apply("min", pace, _MOST_E_FOLDS * apply("abs", b[0] / b[1]))
        for k in range(1, _CLIMBING_TERMS + 1):
            if shares := [climb(x.op, series[x.args[0]][0], series[x.args[0]][k]) for x in tailed(self.nodes)]:
                pace = apply("min", pace, apply("rough_root", apply("abs", _largest(shares)), -k))  # not of -0
        return pace

    def defect(self, order: int) -> Formula:
        """By how much a step's polynomial misses the equations at its end, over what is allowed.

        Reads the rows of a `Batch` from `tolerance` to `polynomial`.
        """
        coordinates, h = self.coordinates, symbol("h")
        ends = [symbol("end", i) for i in range(len(self.rates))]
        rows = [[state(i), *(symbol(f"term_{k}", i) for k in range(1, order + 1))] for i in range(len(ends))]
        later = {TIME: symbol("t")} | {row[0]: end for row, end in zip(rows, ends, strict=True)}

        def at_end(node: Expr, args: list[Expr]) -> Expr:
            """On the branches of the step's start."""
            if node.op == "where":
                return where(node.args[0], *args[1:])
            return node if node.op in ("frozen", "floor") else later.get(node) or rebuild(node, args)

        worst = ZERO
        for i, (rate, row, end) in enumerate(zip(spelled_out(rewrite(self.rates, at_end)), rows, ends, strict=True)):
            size = apply("max", apply("abs", row[0]), apply("abs", end))
            size = 1 + 1e-4 * size if coordinates.logarithmic[i] else size + coordinates.error_floors[i]
            slope = _estrin([k * term for k, term in enumerate(row)][1:], h)
            worst = apply("max", worst, apply("abs", coordinates.guarded(i, row[0], rate, row[1]) - slope) / size)
        allowed = _MOST_DEFECT * apply("max", TOLERANCE, _LEAST_DEFECT_TOLERANCE)
        given = [TOLERANCE, later[TIME], *ends, symbol("pace"), TIME, h, *(term for row in rows for term in row)]
        return Formula(given, coordinates.constants, [worst * h / allowed], lanes=True)

    def _coefficient(
        self,
        node: Expr,
        k: int,
        series: dict[Expr, list[Expr]],
        derivative: dict[Expr, list[Expr]],
        schedule: list[Expr] | None,
    ) -> Expr:
        if node.op == "frozen":
            return ZERO if k else spelled_out([node])[0]
        args = [series[arg] for arg in node.args]
        if k == 0:
            return _leading(node, [arg[0] for arg in args])
        if node is TIME:
            return ONE if k == 1 else ZERO
        if not node.varies or node.op in ("floor", "lookup_slope"):
            return ZERO
        a, b = args[0], args[-1]
        match node.op:
            case "add" | "sub" | "neg":
                return apply(node.op, *(arg[k] for arg in args))
            case "from_linear" | "lookup_behind":
                return a[k]
            case "lookup_ahead":
                return -a[k]
            case "where":
                return where(a[0], args[1][k], b[k])
            case "mul" if a is b:
                half = total(a[j] * a[k - j] for j in reversed(range((k + 1) // 2)))
                return 2 * half + (ZERO if k % 2 else a[k // 2] * a[k // 2])
            case "mul" if not all(arg.varies for arg in node.args):  # left unscheduled, so as to fuse with its sum
                factor, inner = _multiple(node, series)
                return factor * inner[k]
            case "mul":
                return _convolution(a, b, k, schedule)
            case "div":
                (c, above), (d, below), own = *(_multiple(arg, series) for arg in node.args), series[node]
                if above[k] is below[k]:  # as in x/(1 + x), two terms are one
                    c, own = c - d * own[0], [ZERO, *own[1:]]
                return c * (1 / b[0]) * above[k] - d * (1 / b[0]) * _convolution(below[1:], own, k - 1, schedule)
        inner = derivative.get(node.args[0]) or [(j + 1) * a[j + 1] for j in range(k)]
        return _convolution(inner, series[self.slopes[node]], k - 1, schedule) * (1 / k)


def _may_be_flat(node: Expr) -> bool:
    """A root counts, since that of a square and a little more is a kink that its series does not see."""
    low_power = node.op == "pow" and node.args[1].op == "number" and node.args[1].value in (-2, -1, 2)
    return node.varies and node.op in (*E_FOLDS, "sqrt", "pow") and not low_power


def _degree(coordinates: Coordinates) -> int:
    """The most factors in one product that may start from zero, as in t*t*t*t. A logarithm's density cannot."""
    degrees: dict[Expr, int] = {}
    for node in walk(coordinates.system.rates):
        inner = [degrees[arg] for arg in node.args[node.op == "where" :]]
        if node is TIME or node.op == "state":
            degrees[node] = int(node is TIME or not coordinates.logarithmic[node.value])
        elif node.op in ("sin", "cos") and inner == [1]:  # a wave's series has no long gaps
            degrees[node] = 0
        else:
            degrees[node] = sum(inner) if node.op == "mul" else max(inner, default=0) * (2 if node.op == "pow" else 1)
    return max(degrees.values())


def _with_series(roots: Sequence[Expr]) -> list[Expr]:
    return walk(roots, leaves={node for node in walk(roots) if node.op == "frozen"})


def _multiple(node: Expr, series: dict[Expr, list[Expr]]) -> tuple[Expr, list[Expr]]:
    """A constant and a series whose product is the node's from the first power on, so that 1 + h*x needs none."""
    factor = ONE
    while node.op in ("add", "sub", "mul") and node.args[0].varies != node.args[1].varies:
        constant, inner = sorted(node.args, key=lambda arg: arg.varies)
        sign = -1 if node.op == "sub" and inner is node.args[1] else 1
        factor, node = factor * (series[constant][0] if node.op == "mul" else sign), inner
    return factor, series[node]


def _terms(test: Expr) -> list[Expr]:
    """What it is a sum of."""
    others = {x for x in walk([test]) if x.op not in ("add", "sub", "neg", "lookup_behind", "lookup_ahead")}
    return [x for x in walk([test], leaves=others) if x in others]


def _vanishing_divisors(nodes: Sequence[Expr]) -> list[Expr]:
    vanishing: set[Expr] = set()
    for x in nodes:
        given = [arg in vanishing for arg in x.args]
        by_form = {"add": all(given), "sub": all(given), "mul": any(given), "neg": any(given), "from_log": True}
        if by_form.get(x.op):
            vanishing.add(x)
    return list(dict.fromkeys(x.args[1] for x in nodes if x.op == "div" and x.args[1] in vanishing))


def _elementary(node: Expr, args: list[Expr]) -> Expr:
    """Leave only operations that have a recurrence."""
    if not node.varies or not args:
        return node
    a, b = args[0], args[-1]
    match node.op:
        case "abs":
            return where(a, a, -a)
        case "min":
            return where(a - b, b, a)
        case "max":
            return where(b - a, b, a)
        case "mul" if a is not b:  # c/d*x has two sums of products, and c*x/d only one
            for quotient, factor in (a, b), (b, a):
                if quotient.op == "div" and not quotient.args[0].varies:
                    return quotient.args[0] * factor / quotient.args[1]
        case "pow" if b.op == "number" and b.value.is_integer() and abs(b.value) <= 64:
            product = ONE
            for bit in f"{abs(int(b.value)):b}":
                product = product * product * (a if bit == "1" else ONE)
            return product if b.value > 0 else 1 / product
        case "pow" if a.op == "from_log" and not b.varies:
            return apply("from_log", b * a.args[0])
        case "sqrt" if a.op == "from_log":
            return apply("from_log", 0.5 * a.args[0])
    return as_exponential(node, args)


def _slope(f: Expr) -> Expr | None:
    """For a function of one varying operand, its derivative by that operand, from which its recurrence follows."""
    if not f.varies or not f.args:
        return None
    a = f.args[0]
    match f.op:
        case "from_log":  # This is exp, of a logarithmic coordinate.
            return f
        case "sqrt":  # The general rule, 1/(2 f), would spend an operation on the 2.
            return 0.5 / f
        case "pow":  # The general rule, b a^(b - 1), would need the series of a further power, and so on without end.
            return f.args[1] * f / a
    return DERIVATIVES[f.op](f, a, ONE) if f.op in DERIVATIVES else None


def _leading(node: Expr, args: list[Expr]) -> Expr:
    if node.op == "from_log" and args[0].op == "state":  # below its ceiling, so that exp cannot overflow
        return where(args[0] - ALIVE, apply("bounded_exp", apply("max", args[0], LEAST_LOG)), 0)
    if node.op in ("from_log", "from_linear"):
        return spelled_out([apply(node.op, args[0])])[0]
    if node.op == "div":  # the later coefficients need the reciprocal anyway
        return args[0] * (1 / args[1])
    return rebuild(node, args)


def _convolution(a: Sequence[Expr], b: Sequence[Expr], k: int, schedule: list[Expr] | None) -> Expr:
    """The sum of a[j] b[k - j], with the newest coefficients last so that the rest need not wait for them.

    Loads, not arithmetic, limit a step. So the first power of a block also takes the next ones' sums as far as the
    known coefficients allow, while those are in registers. Equal nodes are one, so their own turn finds them done.
    """
    if schedule is None:
        return total([a[j] * b[k - j] for j in range(k + 1)])
    sums = dict.fromkeys(range(k, k + (1 if (k + 1) % _BLOCK else _BLOCK)), ZERO)
    for newest in range(k + 1):
        for power in sums:
            for j in sorted({power - newest, newest}) if newest <= power <= 2 * newest else ():
                sums[power] += a[j] * b[power - j]
                schedule.append(sums[power])
    return sums[k]


def _step_size(rows: Sequence[Sequence[Expr]], weights: Sequence[Expr], tolerance: Expr) -> Expr:
    order, steps = len(rows[0]) - 1, []
    for k, allowed in (order - 1, _DECAY), (order, 1.0):
        sizes = [apply("abs", row[k]) * weight for row, weight in zip(rows, weights, strict=True)]
        steps.append(apply("rough_root", _largest(sizes) * ((1 / allowed) * (1 / tolerance)), -k))
    return apply("min", *steps)


def _largest(sizes: Sequence[Expr]) -> Expr:
    return reduce(lambda most, size: apply("max", most, size), sizes, ZERO)  # from 0, which ignores a NaN


def _estrin(coefficients: Sequence[Expr], h: Expr) -> Expr:
    """A polynomial in a shallow tree, since the next step waits for it. The constant goes in last, for its rounding."""
    terms, power = list(coefficients[1:]), h
    while len(terms) > 1:
        terms = [
            total(c * x for c, x in zip(terms[k : k + 2], (ONE, power), strict=False)) for k in range(0, len(terms), 2)
        ]
        power = power * power
    return coefficients[0] + h * terms[0]
