"""The checks that `bounds` switches on. A failed one reports itself, and leaves every function as an exception does."""

import functools
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from sweep.native import bounds
from sweep.native.cpu import WIDTH
from sweep.native.numba_types import INT32, POINTER, WORD


def check_indices(context: Any, builder: Any, indices: Sequence[Any], view: Any) -> None:
    if bounds.CHECKED:
        for d, index in enumerate(indices):
            length = builder.extract_value(view, 1 + d)
            _check_index(context, builder, index, length, f"index {{index}} of dimension {d}")


def check_lanes(context: Any, builder: Any, view: Any) -> None:
    """Check that a view of any shape has an element for every lane."""
    if bounds.CHECKED:
        shape = [builder.extract_value(view, d) for d in range(1, len(view.type))]
        _check_index(context, builder, WORD(WIDTH - 1), functools.reduce(builder.mul, shape), "lane {index}")


def check_shape(context: Any, builder: Any, shape: Sequence[Any]) -> None:
    if bounds.CHECKED:
        for length in shape:
            negative = builder.icmp_signed("<", length, WORD(0))
            _leave_if(context, builder, negative, "scratch has the negative length {length} in", length, length)


def check_call(context: Any, builder: Any, status: Any) -> None:
    """Pass on a callee's exception. This is done even without the switch, since LLVM drops it where there is none."""
    failed = builder.and_(*(builder.icmp_signed("!=", status, INT32(code)) for code in bounds.SUCCESS))
    _leave_if(context, builder, failed, bounds.CALLER, WORD(0), WORD(0))


def _check_index(context: Any, builder: Any, index: Any, length: Any, what: str) -> None:
    outside = builder.icmp_unsigned(">=", index, length)  # as an unsigned number, a negative index is huge
    _leave_if(context, builder, outside, what + " is out of bounds for length {length} in", index, length)


def _leave_if(context: Any, builder: Any, failed: Any, problem: str, index: Any, length: Any) -> None:
    with builder.if_then(failed, likely=False):
        if bounds.CHECKED:
            place = f"{context.fndesc.qualname} ({context.fndesc.modname}, line {builder.source_line})"
            text = context.insert_const_string(builder.module, f"{problem} {place}")
            kind = ir.FunctionType(ir.VoidType(), [POINTER, WORD, WORD])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, bounds.REPORT), [text, index, length])
        context.call_conv.return_exc(builder)
