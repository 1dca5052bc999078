"""The C library that machine code calls.

On Windows, LLVM takes each function from whichever loaded library it meets first, and that can be the obsolete
msvcrt.dll. Wine's gives exp(-1e300) = -1e300. So they are bound to the runtime that Python itself uses.
"""

import ctypes
import functools
import sys

import llvmlite.binding as llvm

# Those that kernels and formulas name, and those into which LLVM may turn them.
_FUNCTIONS = """
    exp exp2 expm1 log log2 log10 log1p pow sqrt cbrt hypot _hypot erf erfc lgamma tgamma ldexp
    sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh
    floor ceil trunc round rint nearbyint fmod fma fmin fmax copysign malloc calloc free
    """


@functools.cache
def bind_c_library() -> None:
    if sys.platform == "win32":
        runtime = ctypes.CDLL("ucrtbase")
        for name in _FUNCTIONS.split():
            llvm.add_symbol(name, ctypes.cast(runtime[name], ctypes.c_void_p).value)
