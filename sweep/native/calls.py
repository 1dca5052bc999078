"""Calls between compiled functions.

numba would compile a callee on meeting a call, and copy its code into every caller. Here a call is typed by the
callee's annotations and refers to it by name, so each function is compiled once, in any order and in any process.
"""

import functools
import inspect
import typing
from typing import Any

from numba.core import cgutils, types
from numba.core.errors import TypingError
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from sweep.native import checks
from sweep.native.call_graph import Compiled, symbol
from sweep.native.numba_types import numba_type


@functools.cache
def signature_of(function: Compiled) -> Any:
    hints, declared = typing.get_type_hints(function, include_extras=True), inspect.signature(function)
    names = ["return", *declared.parameters]
    if missing := [name for name in names if name not in hints]:
        raise TypingError(f"{function.__name__} needs an annotation for {', '.join(missing)}")
    result, *arguments = (numba_type(hints[name]) for name in names)
    return result(*arguments).replace(pysig=declared)


def fits(context: Any, given: Any, annotated: Any) -> bool:
    """Whether a value keeps its meaning as the annotated type. numba alone would cut a float down to an int."""
    if all(isinstance(kind, types.BaseTuple) for kind in (given, annotated)) and len(given) == len(annotated):
        return all(fits(context, *pair) for pair in zip(given.types, annotated.types, strict=True))
    conversion = context.can_convert(types.unliteral(given), annotated)
    if conversion is Conversion.unsafe:
        return isinstance(given, types.Integer)
    return conversion is not None


@functools.cache
def declare_callable(function: Compiled) -> None:
    """Let other compiled functions call this one."""

    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: Any, kws: Any) -> Any:
            signature = signature_of(function)
            annotated = dict(zip(signature.pysig.parameters, signature.args, strict=True))
            try:
                arguments = signature.pysig.bind(*args, **kws).arguments
            except TypeError as error:
                raise TypingError(f"{function.__name__}: {error}") from None
            for name, given in arguments.items():
                if not fits(self.context, given, annotated[name]):
                    raise TypingError(f"{function.__name__} takes {name} as {annotated[name]}, but is given {given}")
            return signature

    infer_global(function)(Typing)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        kind = context.call_conv.get_function_type(sig.return_type, sig.args)
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol(function))
        status, result = context.call_conv.call_function(builder, callee, sig.return_type, sig.args, args)
        checks.check_call(context, builder, status.code)
        return result
