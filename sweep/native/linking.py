"""Join the separately compiled functions of a kernel, so that LLVM can optimise them together."""

from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm

from sweep.native import bounds
from sweep.native.call_graph import Compiled, symbol


def link(kernel: Compiled, bitcode: Sequence[bytes]) -> Any:
    """An LLVM module whose only public function is `entry`."""
    code = llvm.parse_assembly(_entry(symbol(kernel)))
    for part in map(llvm.parse_bitcode, bitcode):
        code.triple, code.data_layout = part.triple, part.data_layout
        code.link_in(part)
    if missing := [f.name for f in code.functions if f.is_declaration and f.name.startswith("sweep.")]:
        raise RuntimeError(f"{missing} must be called by name, or as module.name")
    hide_all_but(code, "entry")
    return code


def hide_all_but(code: Any, public: str) -> None:
    """LLVM may drop what is hidden, and change how it is called."""
    for value in *code.functions, *code.global_variables:
        if not value.is_declaration and value.name != public:
            value.linkage = "internal"


def _entry(inner: str) -> str:
    """A C entry point. numba's own convention is status = f(result address, exception address, arguments)."""
    return f"""
        declare i32 @"{inner}"(ptr, ptr, ptr)
        define i32 @entry(ptr %task, ptr %second, ptr %third, ptr %reported) nounwind {{
            %result = alloca i64
            %exception = alloca ptr
            %status = call i32 @"{inner}"(ptr %result, ptr %exception, ptr %task)
            {"store i32 %status, ptr %reported" if bounds.CHECKED else ""}
            ret i32 %status
        }}"""
