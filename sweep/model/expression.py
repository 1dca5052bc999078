"""Expression graphs: the one form in which equations travel from the parser to machine code.

Equal expressions are one object, so common subexpressions are shared by construction. A graph keeps the
factoring that its author wrote, which sets both the cost and the rounding of a kernel. That, and bounded
work on any input, is why this is not a computer algebra system's tree.
"""

from __future__ import annotations

import threading
import weakref
import zlib
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sweep.model.polyline import LOOKUPS, Polyline

# Every operation, with its meaning on numbers. The other functions of the model language are built from these.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "atan": np.arctan,
    "floor": np.floor,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda test, then, otherwise: np.where(test > 0, then, otherwise),
}


class Expr:
    """One node. Build nodes with the functions below and with arithmetic; compare them with `is`."""

    __slots__ = ("__weakref__", "args", "digest", "op", "value", "varies")

    op: str  # one of OPERATIONS or LOOKUPS, "number", "delayed", or the family of a symbol, such as "state"
    args: tuple[Expr, ...]
    value: Any  # a number's value; the index of a symbol or of a delayed species; a lookup's polyline
    digest: int  # structural, so that operands have the same order in every process
    varies: bool  # depends on more than numbers and parameters

    def __add__(self, other: Operand) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __repr__(self) -> str:
        return f"<{self.op} {'of ' + str(len(self.args)) if self.value is None else self.value}>"


Operand = Expr | float

# Large models make millions of calls to the functions below, which is why they are written for speed.
_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_nodes_lock = threading.Lock()


def node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    """The node exactly as given, with no simplification."""
    label = op + " None" if value is None else f"{op} {value!r}"
    key = (label, *map(id, args))
    with _nodes_lock:
        found = _nodes.get(key)
        if found is None:
            found = _nodes[key] = Expr()
            found.op, found.args, found.value = op, args, value
            digests = [zlib.crc32(label.encode())]
            found.varies = op == "delayed" or (not args and op not in ("number", "parameter"))
            for arg in args:
                digests.append(arg.digest)
                found.varies |= arg.varies
            found.digest = hash(tuple(digests))
    return found


def number(value: float) -> Expr:
    return node("number", value=float(value) + 0.0)  # adding zero turns -0.0 into 0.0


def symbol(family: str, index: int = 0) -> Expr:
    return node(family, value=int(index))


def state(index: int) -> Expr:
    return symbol("state", index)


def parameter(index: int) -> Expr:
    return symbol("parameter", index)


def delayed(species: int, delay: Expr) -> Expr:
    """The species' value at t - delay; the delay depends on parameters alone."""
    return state(species) if delay is ZERO else node("delayed", (delay,), int(species))


def lookup(op: str, line: Polyline, x: Expr) -> Expr:
    return number(line.look_up(op, x.value)) if x.op == "number" else node(op, (x,), line)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)
TIME, POSITION, LENGTH = symbol("time"), symbol("position"), symbol("length")
PLACE = symbol("place")  # the number of a spatial cell, from 0, which is how kernels know the position


def apply(op: str, *operands: Operand) -> Expr:
    """An operation on expressions, with numbers folded and identities removed."""
    args = tuple([x if isinstance(x, Expr) else number(x) for x in operands])
    a, b = args[0], args[-1]
    if a.op == "number" == b.op and op in OPERATIONS and all(x.op == "number" for x in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(x.value for x in args)))
    if a.op == "number" or b.op == "number" or op in ("neg", "where"):
        simpler = _identity(op, a, b, args)
        if simpler is not None:
            return simpler
    return node(op, (b, a) if op in ("add", "mul") and b.digest < a.digest else args)


def _identity(op: str, a: Expr, b: Expr, args: tuple[Expr, ...]) -> Expr | None:
    if op in ("add", "mul"):
        for first, second in (a, b), (b, a):
            if first is (ZERO if op == "add" else ONE):
                return second
            if op == "mul" and first is ZERO:
                return ZERO
            if op == "mul" and first is MINUS_ONE:
                return -second
    elif op == "sub" and ZERO in (a, b):
        return a if b is ZERO else -b
    elif op == "div" and (b is ONE or (a is ZERO and b.op != "number")):
        return a
    elif op == "neg" and a.op == "neg":
        return a.args[0]
    elif op == "pow" and b in (ZERO, ONE):
        return a if b is ONE else ONE
    elif op == "where" and (a.op == "number" or args[1] is b):
        return args[1] if a.op == "number" and a.value > 0 else b
    return None


def where(test: Operand, then: Operand, otherwise: Operand) -> Expr:
    """`then` where the test is above zero, and `otherwise` elsewhere."""
    return apply("where", test, then, otherwise)


def total(terms: Iterable[Operand]) -> Expr:
    result = ZERO
    for term in terms:
        result = result + term
    return result


def walk(roots: Iterable[Expr], leaves: Container[Expr] = ()) -> list[Expr]:
    """Every node once, operands before their users, going no deeper than `leaves`. It does not recurse."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack: list[Expr | None] = [*reversed([*roots])]  # None marks that the node below it has had its operands
    while stack:
        current = stack.pop()
        if current is None:
            order.append(stack.pop())  # type: ignore[arg-type]
        elif current not in seen:
            seen.add(current)
            if current.args and current not in leaves:
                stack += current, None, *current.args[::-1]
            else:
                order.append(current)
    return order


def rebuild(original: Expr, args: Sequence[Expr]) -> Expr:
    """The same operation on other operands."""
    if tuple(args) == original.args:
        return original
    if original.op in LOOKUPS:
        return lookup(original.op, original.value, args[0])
    return delayed(original.value, args[0]) if original.op == "delayed" else apply(original.op, *args)


def rewrite(roots: Sequence[Expr], rule: Callable[[Expr, list[Expr]], Expr]) -> list[Expr]:
    """Replace each node, operands first, by rule(node, its replaced operands)."""
    done: dict[Expr, Expr] = {}
    for current in walk(roots):
        done[current] = rule(current, [done[arg] for arg in current.args])
    return [done[root] for root in roots]


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    return rewrite(roots, lambda current, args: replacements.get(current) or rebuild(current, args))


def by_parameter(values: Iterable[Any]) -> dict[Expr, Any]:
    """Each parameter's symbol with its value, from values in the parameters' order."""
    return {parameter(j): value for j, value in enumerate(values)}


def parameter_columns(parameters: np.ndarray) -> dict[Expr, Any]:
    """The same from an array whose last dimension is the parameter, such as (cell, parameter)."""
    return by_parameter(np.moveaxis(parameters, -1, 0))


_FEW_NODES = 500


def evaluate(roots: Sequence[Expr], values: Mapping[Expr, Any]) -> list[Any]:
    """Evaluate with numpy, broadcasting. `values` gives every symbol and every delayed value."""
    known: dict[Expr, Any] = {}
    nodes = walk(roots)
    # An array for every node of a large model would take gigabytes, so each goes after its last use.
    last_user: dict[Expr, Expr | None] = {}
    if len(nodes) > _FEW_NODES:
        last_user = {arg: node for node in nodes for arg in node.args} | dict.fromkeys(roots)
    with np.errstate(all="ignore"):
        for current in nodes:
            if current.op == "number":
                known[current] = np.float64(current.value)
            elif current.op in OPERATIONS:
                known[current] = OPERATIONS[current.op](*[known[arg] for arg in current.args])
            elif current.op in LOOKUPS:
                known[current] = current.value.look_up(current.op, known[current.args[0]])
            else:
                known[current] = values[current]
            for arg in current.args if last_user else ():
                if last_user[arg] is current:
                    known.pop(arg, None)
    return [known[root] for root in roots]
