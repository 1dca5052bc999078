"""`SWEEP_BOUNDS_CHECK=1` compiles kernels that check every index into a view, and raise IndexError on a bad one.

Formulas get bare addresses, so what they read and write is not checked.
"""

import ctypes
import os
import threading

import llvmlite.binding as llvm

from sweep.errors import InputError

_SETTING = os.environ.get("SWEEP_BOUNDS_CHECK", "")
if _SETTING not in ("", "0", "1"):
    raise InputError(f"SWEEP_BOUNDS_CHECK is {_SETTING!r}, but it can only be 0 or 1.")
CHECKED = _SETTING == "1"
REPORT = "sweep_report_overrun"  # the symbol by which kernels reach `_report`
CALLER = "  called from"
SUCCESS = 0, -2  # numba's status codes for returning a value and for returning None

_lines: dict[int, list[str]] = {}  # by thread


@ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64)
def _report(text: bytes, index: int, length: int) -> None:
    """Called at the bad index, and then by each function on the way out."""
    line = text.decode().replace("{index}", str(index)).replace("{length}", str(length))
    thread = threading.get_ident()
    if thread in _lines or not line.startswith(CALLER):  # callers also report exceptions that are not bad indices
        _lines.setdefault(thread, []).append(line)


if CHECKED:
    llvm.add_symbol(REPORT, ctypes.cast(_report, ctypes.c_void_p).value)


def raise_if_overrun() -> None:
    if lines := _lines.pop(threading.get_ident(), None):
        raise IndexError("\n".join(lines))
