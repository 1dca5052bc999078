"""Which compiled functions a kernel needs. This is read from bytecode, so it needs no numba."""

import inspect
from collections.abc import Callable
from typing import Any

from sweep.native.dialect import COMPILED

Compiled = Callable[..., Any]


def functions_of(kernel: Compiled) -> list[Compiled]:
    """The kernel, and every compiled function that it may call, however indirectly."""
    found = [kernel]
    for function in found:
        found += [callee for callee in _callees(function) if callee not in found]
    return found


def _callees(function: Compiled) -> list[Compiled]:
    """Bytecode lists globals and attributes together, so a field named like a function adds it, which is harmless."""
    names = function.__code__.co_names
    modules = [value for name in names if inspect.ismodule(value := function.__globals__.get(name))]
    values = [scope.get(name) for scope in (function.__globals__, *map(vars, modules)) for name in names]
    return list(dict.fromkeys(value for value in values if inspect.isfunction(value) and value in COMPILED))


def symbol(function: Compiled) -> str:
    """The function's name in LLVM code."""
    return f"{function.__module__}.{function.__name__}"
