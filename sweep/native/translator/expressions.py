"""The value of an expression."""

import ast
import builtins
from collections.abc import Callable
from typing import Any

from sweep.native.translator.arithmetic import binary, compare, unary
from sweep.native.translator.checks import STATUS, check_call
from sweep.native.translator.places import Place, element, field
from sweep.native.translator.primitives import PRIMITIVES
from sweep.native.translator.values import (
    CLASH,
    COMPLEX,
    FUNCTION,
    INT,
    NONE,
    Block,
    Code,
    Kind,
    Rows,
    UnsupportedError,
    Value,
    constant,
    packed,
    types_of,
)

Callee = Callable[[Any, tuple[Kind, ...]], tuple[str, Kind]]  # a function's symbol and result, for these arguments


class Expressions:
    """A variable has a place on the stack for each kind that it takes, and `kinds` tells which is in use."""

    def __init__(self, function: Any, code: Code, callee: Callee) -> None:
        self.code, self.kinds = code, dict[str, Kind]()
        self._function, self._callee, self._stack = function, callee, dict[tuple[str, Kind], list[str]]()

    def read(self, name: str, kind: Kind) -> Value:
        if kind == CLASH:
            raise UnsupportedError(f"{name} may be unset, or of more than one kind")
        pairs = zip(types_of(kind), self._stack[name, kind], strict=True)
        return Value(kind, tuple(self.code.name(f"load {part}, ptr {address}") for part, address in pairs))

    def write(self, name: str, value: Value) -> None:
        parts, self.kinds[name] = types_of(value.kind), value.kind
        if (name, value.kind) not in self._stack:
            self._stack[name, value.kind] = [self.code.name(f"alloca {part}", self.code.stack) for part in parts]
        for part, given, address in zip(parts, value.parts, self._stack[name, value.kind], strict=True):
            self.code.do(f"store {part} {given}, ptr {address}")

    def value(self, node: ast.expr) -> Value:
        found = self.meaning(node)
        if isinstance(found, Place):
            return found.read(self.code)
        return found if isinstance(found, Value) else constant(found)

    def meaning(self, node: ast.expr) -> Any:
        """A `Value`, a `Place`, or one of Python's objects."""
        code, function = self.code, self._function
        code.source_line = f"{function.__name__} ({function.__module__}, line {node.lineno})"
        match node:
            case ast.Name(name) if name in function.__code__.co_varnames:
                return self.read(name, self.kinds.get(name, CLASH))
            case ast.Name(name):
                return function.__globals__[name] if name in function.__globals__ else vars(builtins)[name]
            case ast.Constant(given):
                return given
            case ast.Attribute(owner, name):
                return self._attribute(self.meaning(owner), name)
            case ast.Subscript(owner, index):
                whole, chosen = self.value(owner), self.value(index)
                if isinstance(whole.kind, tuple) and chosen.whole is not None:
                    return whole.items()[chosen.whole]
                return element(code, whole, chosen)
            case ast.Tuple(items):
                return packed([self.value(item) for item in items])
            case ast.BinOp(left, op, right):
                return binary(code, type(op), self.value(left), self.value(right))
            case ast.UnaryOp(op, operand):
                return unary(code, type(op), self.value(operand))
            case ast.Compare(left, ops, others):
                return self._comparison(self.value(left), ops, others)
            case ast.BoolOp(op, [first, *others]):
                rest = ast.copy_location(ast.BoolOp(op, others), node) if others[1:] else others[0]
                return self._unless_decided(self.value(first), isinstance(op, ast.Or), lambda: self.value(rest))
            case ast.IfExp(test, then, otherwise):
                ends = []
                for code.block, side in zip(self.fork(test), (then, otherwise), strict=True):
                    result = self.value(side)
                    ends.append((code.block, result))
                return code.join(ends)
            case ast.Call(called, arguments, []):
                return self._call(self.meaning(called), [self.value(argument) for argument in arguments])
        raise UnsupportedError(ast.unparse(node))

    def fork(self, test: ast.expr) -> tuple[Block, Block]:
        """New blocks, for where the test holds and for where it does not."""
        sides = self.code.new_block(), self.code.new_block()
        self._branch(test, *sides)
        return sides

    def _branch(self, test: ast.expr, yes: Block, no: Block) -> None:
        match test:
            case ast.UnaryOp(ast.Not(), operand):
                self._branch(operand, no, yes)
            case ast.BoolOp(op, [*earlier, last]):
                for part in earlier:
                    undecided = self.code.new_block()
                    self._branch(part, *((yes, undecided) if isinstance(op, ast.Or) else (undecided, no)))
                    self.code.block = undecided
                self._branch(last, yes, no)
            case _:
                self.code.branch(self.value(test), yes, no)

    def _unless_decided(self, first: Value, deciding: bool, rest: Callable[[], Value]) -> Value:
        decided, undecided = self.code.new_block(), self.code.new_block()
        self.code.branch(first, *((decided, undecided) if deciding else (undecided, decided)))
        self.code.block = undecided
        last = rest()
        return self.code.join([(decided, first), (self.code.block, last)])

    def _comparison(self, left: Value, ops: list[ast.cmpop], others: list[ast.expr]) -> Value:
        right = self.value(others[0])
        holds = compare(self.code, type(ops[0]), left, right)
        if not ops[1:]:
            return holds
        return self._unless_decided(holds, False, lambda: self._comparison(right, ops[1:], others[1:]))

    def _attribute(self, owner: Any, name: str) -> Any:
        owner = owner.read(self.code) if isinstance(owner, Place) else owner
        if not isinstance(owner, Value):
            return getattr(owner, name)
        if isinstance(owner.kind, Rows) and name == "shape":
            return Value((INT,) * owner.kind.ndim, owner.parts[1:])
        if owner.kind == COMPLEX and name in ("real", "imag"):
            return owner.items()[name == "imag"]
        if owner.kind == INT and name == "value":  # of an enumeration's member
            return owner
        return field(self.code, owner, name)

    def _call(self, function: Any, arguments: list[Value]) -> Value:
        function = function.read(self.code) if isinstance(function, Place) else function
        if isinstance(function, Value) and function.kind == FUNCTION:
            addresses = [*(f"ptr {argument.parts[0]}" for argument in arguments), *["ptr null"] * 3][:3]
            self.code.do(f"call void {function.parts[0]}({', '.join(addresses + STATUS)}) nounwind")
            check_call(self.code)
            return NONE
        if function in PRIMITIVES:
            return PRIMITIVES[function](self.code, *arguments)
        symbol, kind = self._callee(function, packed(arguments).kind)
        returned = "{" + ", ".join(types_of(kind)) + "}"
        result = self.code.name(f"call {returned} {symbol}({', '.join([*map(str, arguments), *STATUS])})")
        check_call(self.code)
        return Value(
            kind, tuple(self.code.name(f"extractvalue {returned} {result}, {k}") for k in range(len(types_of(kind))))
        )
