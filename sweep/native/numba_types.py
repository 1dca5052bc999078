"""numba's types for what kernels are annotated with, and how each is held in LLVM code."""

import functools
import typing
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.errors import TypingError
from numba.core.typeconv import Conversion
from numba.core.typing.templates import signature
from numba.extending import models, register_model

from sweep.native import memory
from sweep.native.cpu import WIDTH

WORD, INT32 = ir.IntType(64), ir.IntType(32)
DOUBLES, BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(1), WIDTH)
POINTER = ir.IntType(8).as_pointer()


class Primitive(types.Type):
    def __init__(self, name: str, representation: Any) -> None:
        self.representation = representation
        super().__init__(name)


class StructType(Primitive):
    def __init__(self, struct: type) -> None:
        self.struct, self.fields = struct, memory.layout(struct)
        super().__init__(f"{struct.__module__}.{struct.__name__}", WORD.as_pointer())

    def can_convert_to(self, context: Any, other: Any) -> Any:
        """A struct can stand for a base class whose fields it holds at the same offsets."""
        if isinstance(other, StructType) and issubclass(self.struct, other.struct):
            same_offsets = all(self.fields[name] == field for name, field in other.fields.items())
            return Conversion.safe if same_offsets else None
        return None


class ViewType(Primitive):
    def __init__(self, item: Any, ndim: int) -> None:
        self.item, self.ndim = item, ndim
        super().__init__(f"view({item}, {ndim})", ir.LiteralStructType([POINTER] + [WORD] * ndim))


class FunctionType(Primitive, types.Callable):
    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        return signature(types.none, *args, recvr=self)

    def get_call_signatures(self) -> Any:
        return (), True

    def get_impl_key(self, sig: Any) -> Any:
        return FunctionType


class PrimitiveModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Primitive) -> None:
        super().__init__(manager, numba_type, numba_type.representation)


for _type in Primitive, StructType, ViewType, FunctionType:
    register_model(_type)(PrimitiveModel)

lanes, mask, function = Primitive("lanes", DOUBLES), Primitive("mask", BITS), FunctionType("function", POINTER)
NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean}
_NAMED = NUMBERS | {complex: types.complex128, type(None): types.none, memory.Function: function}
_NAMED_BY_DIALECT = {"lanes": lanes, "mask": mask}


@functools.cache
def numba_type(hint: Any) -> Any:
    """The type for an annotation, or for the kind of a struct's field."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        return _NAMED_BY_DIALECT.get(parts[1]) or numba_type(parts[1])
    if origin is tuple:
        return types.BaseTuple.from_types([numba_type(part) for part in parts])
    if origin is list:
        return ViewType(numba_type(parts[0]), 1)
    if isinstance(hint, memory.View):
        return ViewType(getattr(types, hint.dtype), hint.ndim)
    if isinstance(hint, type) and issubclass(hint, memory.Struct):
        return StructType(hint)
    if hint not in _NAMED:
        raise TypingError(f"kernels have no type {hint}")
    return _NAMED[hint]
