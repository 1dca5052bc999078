"""Teach numba the structs, views and SIMD lanes of `memory` and `dialect`. Only the compiler process imports this."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global, signature
from numba.extending import lower_builtin, lower_cast

from sweep.native import bounds, checks, dialect
from sweep.native.cpu import WIDTH
from sweep.native.numba_types import (
    BITS,
    DOUBLES,
    INT32,
    NUMBERS,
    POINTER,
    WORD,
    FunctionType,
    StructType,
    ViewType,
    lanes,
    mask,
    numba_type,
)


def declare(key: Any, result: Callable[..., Any], *patterns: tuple[Any, ...]) -> Callable[[Any], Any]:
    """Register an operation: `result` maps argument types to its type, or to None where it does not apply."""

    def generic(self: Any, args: Any, kws: Any) -> Any:
        args = [types.unliteral(arg) for arg in args]
        returned = result(*args)
        return None if returned is None else signature(returned, *args)

    infer_global(key)(type("Typing", (AbstractTemplate,), {"generic": generic, "key": key}))

    def register(lower: Any) -> Any:
        for pattern in patterns or [(types.VarArg(types.Any),)]:
            lower_builtin(key, *pattern)(lower)
        return lower

    return register


# Structs


@infer_getattr
class StructFields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:  # type: ignore[override]
        return numba_type(struct.fields[name][0]) if name in struct.fields else None


def _field(context: Any, builder: Any, struct: StructType, value: Any, name: str) -> tuple[Any, Any]:
    kind, offset = struct.fields[name]
    stored = WORD if kind is bool else context.get_value_type(numba_type(kind))
    return kind, builder.bitcast(builder.gep(value, [WORD(offset)]), stored.as_pointer())


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, struct: StructType, value: Any, name: str) -> Any:
    kind, address = _field(context, builder, struct, value, name)
    loaded = builder.load(address)
    if kind not in NUMBERS:
        # Only numbers are ever assigned; saying so keeps pointers and shapes in registers across stores.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
    return builder.icmp_signed("!=", loaded, WORD(0)) if kind is bool else loaded


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    kind, address = _field(context, builder, sig.args[0], args[0], name)
    value = context.cast(builder, args[1], sig.args[1], NUMBERS[kind])
    builder.store(builder.zext(value, WORD) if kind is bool else value, address)


@lower_cast(StructType, StructType)
def _as_base_class(context: Any, builder: Any, struct: StructType, base: StructType, value: Any) -> Any:
    return value


@lower_builtin(FunctionType, FunctionType, types.VarArg(types.Any))
def _call(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    pointers = [
        builder.extract_value(value, 0) if isinstance(kind, ViewType) else builder.bitcast(value, POINTER)
        for kind, value in zip(sig.args[1:], args[1:], strict=True)
    ]
    pointers += [POINTER(None)] * (3 - len(pointers))
    if bounds.CHECKED:  # a kernel leaves its status at a fourth address, which a formula ignores
        pointers.append(cgutils.alloca_once_value(builder, INT32(0)))
    kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
    builder.call(builder.bitcast(args[0], kind.as_pointer()), pointers, attrs=("nounwind",))
    if bounds.CHECKED:
        checks.check_call(context, builder, builder.load(pointers[3]))
    return context.get_dummy_value()


# Views


def _is_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple)


def _indexed(view: Any, index: Any, *_: Any) -> Any:
    indices = tuple(index) if _is_tuple(index) else (index,)
    if not isinstance(view, ViewType) or not all(isinstance(i, types.Integer) for i in indices):
        return None
    left = view.ndim - len(indices)
    return None if left < 0 else ViewType(view.item, left) if left else view.item


def _shape(builder: Any, view: ViewType, value: Any) -> list[Any]:
    return [builder.extract_value(value, 1 + d) for d in range(view.ndim)]


def _element(context: Any, builder: Any, sig: Any, args: Any) -> tuple[Any, list[Any]]:
    """The address that the indices select, and the shape that is left."""
    view, index = sig.args[:2]
    indices = [(index, args[1])]
    if _is_tuple(index):
        indices = list(zip(index, cgutils.unpack_tuple(builder, args[1]), strict=True))
    offset, *inner = (context.cast(builder, value, kind, types.int64) for kind, value in indices)
    checks.check_indices(context, builder, [offset, *inner], args[0])
    lengths = [builder.extract_value(args[0], 1 + d) for d in range(1, view.ndim)]
    for d, length in enumerate(lengths):
        offset = builder.mul(offset, length, flags=("nsw",))
        if d < len(inner):
            offset = builder.add(offset, inner[d], flags=("nsw",))
    data = builder.bitcast(builder.extract_value(args[0], 0), context.get_value_type(view.item).as_pointer())
    return builder.gep(data, [offset]), lengths[len(inner) :]


def _view(builder: Any, address: Any, shape: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [builder.bitcast(address, POINTER), *shape])


@declare(operator.getitem, _indexed, (ViewType, types.Any))
def _get_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    address, shape = _element(context, builder, sig, args)
    return _view(builder, address, shape) if shape else builder.load(address)


@declare(
    operator.setitem,
    lambda *args: types.none if isinstance(_indexed(*args), types.Number) else None,
    (ViewType, types.Any, types.Any),
)
def _set_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    address, _ = _element(context, builder, sig, args)
    builder.store(context.cast(builder, args[2], sig.args[2], sig.args[0].item), address)
    return context.get_dummy_value()


@declare(len, lambda view: types.int64 if isinstance(view, ViewType) else None, (ViewType,))
def _length(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)


@infer_getattr
class ViewShape(AttributeTemplate):
    key = ViewType

    def resolve_shape(self, view: ViewType) -> Any:
        return types.UniTuple(types.int64, view.ndim)


@lower_getattr_generic(ViewType)
def _get_shape(context: Any, builder: Any, view: ViewType, value: Any, name: str) -> Any:
    return cgutils.pack_array(builder, _shape(builder, view, value))


@declare(dialect.scratch, lambda *shape: ViewType(types.float64, len(shape)))
def _scratch(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    shape = [context.cast(builder, value, kind, types.int64) for kind, value in zip(sig.args, args, strict=True)]
    checks.check_shape(context, builder, shape)
    if all(isinstance(length, ir.Constant) for length in shape):
        # LLVM inlines a function only if its stack is all set aside at the start.
        address = cgutils.alloca_once(builder, ir.DoubleType(), math.prod(length.constant for length in shape))
    else:
        address = builder.alloca(ir.DoubleType(), functools.reduce(builder.mul, shape))
    return _view(builder, address, shape)


@declare(dialect.interrupted, lambda flag: types.boolean)
def _interrupted(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    checks.check_indices(context, builder, [WORD(0)], args[0])
    address = builder.bitcast(builder.extract_value(args[0], 0), WORD.as_pointer())
    return builder.icmp_signed("!=", builder.load_atomic(address, "monotonic", 8), WORD(0))


# Lanes


def _on_lanes(key: Any, result: Any, emit: Callable[..., Any], needs: Any = None, arity: int = 2) -> None:
    """Register emit(builder, *operands), with numbers broadcast and views passed as vector addresses."""

    def operand(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, ViewType):
            checks.check_lanes(context, builder, value)
            return builder.bitcast(builder.extract_value(value, 0), DOUBLES.as_pointer())
        if not isinstance(kind, types.Number | types.Boolean):
            return value
        first = builder.insert_element(DOUBLES(None), context.cast(builder, value, kind, types.float64), INT32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(INT32, WIDTH)([0] * WIDTH))

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        value = emit(builder, *(operand(context, builder, *pair) for pair in zip(sig.args, args, strict=True)))
        return context.get_dummy_value() if result == types.none else value

    # Python's own operators keep their other meanings: they are claimed only with an operand of type `needs`.
    pairs = [(needs, needs), (needs, types.Number), (types.Number, needs)]
    patterns = [] if needs is None else pairs if arity == 2 else [(needs,)]
    declare(key, lambda *args: result if needs is None or needs in args else None, *patterns)(lower)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(DOUBLES, [DOUBLES])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [x])

    return emit


for _name in "add", "sub", "mul", "truediv":
    for _key in getattr(operator, _name), getattr(operator, "i" + _name):
        # No 'nnan' or 'ninf': a lane that blows up must stay detectable.
        _on_lanes(_key, lanes, lambda b, x, y, op="f" + _name[-3:]: getattr(b, op)(x, y, flags=("contract",)), lanes)
for _key, _sign in (operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">="):
    _on_lanes(_key, mask, lambda b, x, y, sign=_sign: b.fcmp_ordered(sign, x, y), lanes)
_on_lanes(operator.neg, lanes, lambda b, x: b.fneg(x), lanes, arity=1)
_on_lanes(abs, lanes, _llvm("fabs"), lanes, arity=1)
_on_lanes(operator.and_, mask, lambda b, x, y: b.and_(x, y), mask)
_on_lanes(operator.or_, mask, lambda b, x, y: b.or_(x, y), mask)
_on_lanes(operator.invert, mask, lambda b, x: b.xor(x, BITS([1] * WIDTH)), mask, arity=1)
_on_lanes(dialect.load, lanes, lambda b, row: b.load(row, align=8))
_on_lanes(dialect.store, types.none, lambda b, row, x: b.store(x, row, align=8))
_on_lanes(dialect.broadcast, lanes, lambda b, x: x)
_on_lanes(dialect.select, lanes, lambda b, test, x, y: b.select(test, x, y))
_on_lanes(dialect.larger, lanes, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
_on_lanes(dialect.smaller, lanes, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
_on_lanes(dialect.square_root, lanes, _llvm("sqrt"))
_on_lanes(dialect.bits, types.int64, lambda b, test: b.zext(b.bitcast(test, ir.IntType(WIDTH)), WORD))


# Numbers


@lower_builtin(operator.contains, types.UniTuple, types.Number)
def _is_one_of(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """`x in (a, b)` as a row of comparisons. numba would call a loop, and LLVM is told to unroll none."""
    kinds, items = (sig.args[0].dtype, sig.args[1]), cgutils.unpack_tuple(builder, args[0])
    matches = [context.generic_compare(builder, operator.eq, kinds, (item, args[1])) for item in items]
    return functools.reduce(builder.or_, matches)


@declare(dialect.lowest_bit, lambda value: types.int64)
def _lowest_bit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.cttz(args[0], ir.IntType(1)(1))
