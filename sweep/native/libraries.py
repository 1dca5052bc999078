"""Machine code for kernels and formulas: compiling what the cache lacks, loading it, and running it."""

import ctypes
import functools
import gc
import itertools
import json
import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from sweep.cores import usable_cores
from sweep.native import bounds, cpu, disk_cache
from sweep.native.c_library import bind_c_library
from sweep.native.call_graph import Compiled, functions_of
from sweep.native.compiler_pool import Compilers, Kernel
from sweep.native.emit import Formula, compile_formulas
from sweep.native.memory import Function, Struct

# Starting a compiler takes as long as compiling this many functions, so fewer do not earn a process of their own.
FUNCTIONS_PER_COMPILER = 16
# With more compilers than this, linking the largest kernel sets the time, and each still takes its memory.
MOST_COMPILERS = 8


class Library:
    """Loaded machine code, and the facts that its generator recorded."""

    def __init__(self, code: bytes, facts: dict[str, Any]) -> None:
        self.facts = facts
        bind_c_library()
        machine = cpu.target_machine()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def symbol(self, name: str) -> Function:
        return Function(self._engine.get_function_address(name))

    def __getitem__(self, formula: str) -> Function:
        return self.symbol("formula_" + formula)


_loaded: dict[object, Library] = {}  # by kernel, or by the module and key of formulas
_locks: dict[object, threading.Lock] = {}


def generated(key: str, generate: Callable[[], tuple[Mapping[str, Formula], dict[str, Any]]]) -> Library:
    """The compiled formulas and JSON-safe facts of `generate`, which is called only if `key` is not cached."""

    def build() -> bytes:
        collecting = gc.isenabled()
        gc.disable()  # graphs have no cycles, and searching a large one for them takes a fifth of the time
        try:
            formulas, facts = generate()
            return json.dumps(facts).encode() + b"\n" + compile_formulas(formulas)
        finally:
            if collecting:
                gc.enable()

    name = generate.__module__, key
    with _locks.setdefault(name, threading.Lock()):
        if name not in _loaded:
            facts, code = disk_cache.read_or_build(disk_cache.path_of("kernels", *name), build).split(b"\n", 1)
            _loaded[name] = Library(code, json.loads(facts))
        return _loaded[name]


def entry(kernel: Kernel) -> Function:
    """The machine code of a `compiled` function that takes one struct."""
    with _locks.setdefault(kernel, threading.Lock()):
        if not _load_if_cached(kernel):
            prepare([kernel])
    return _loaded[kernel].symbol("entry")


def prepare(
    kernels: Iterable[Kernel],
    meanwhile: Sequence[Callable[[], object]] = (),
    report: Callable[[str], None] = lambda text: None,
) -> None:
    """Load kernels, compiling those that are not cached on every core, while this thread makes the calls."""
    missing = {kernel: functions_of(kernel) for kernel in kernels if not _load_if_cached(kernel)}
    functions = set[Compiled]().union(*missing.values())
    parts = len(missing) + len(functions) + len(meanwhile)
    done = itertools.count(1)

    def counted(work: Callable[..., Any], *arguments: object) -> Any:
        result = work(*arguments)
        report(f"compiling, only this once: {next(done)} of {parts} parts done")
        return result

    # On an error or an interruption the compilers end first, which frees the threads.
    with ThreadPoolExecutor(_compilers_for(functions)) as pool, Compilers() as compilers:
        bitcode: dict[Compiled, Future[bytes]] = {}
        linked = []
        # The pool starts tasks in order, so a kernel waits only for functions that are already being compiled. Large
        # things go first, so that no core is left with a long task at the end.
        for kernel in sorted(missing, key=lambda kernel: -sum(map(_size, missing[kernel]))):
            for function in sorted(missing[kernel], key=_size, reverse=True):
                if function not in bitcode:
                    bitcode[function] = pool.submit(counted, _compile, function, compilers)
            linked.append(pool.submit(counted, _link, kernel, [bitcode[f] for f in missing[kernel]], compilers))
        for call in meanwhile:
            counted(call)
        for future in *bitcode.values(), *linked:
            future.result()


def _compilers_for(functions: Iterable[Compiled]) -> int:
    uncached = sum(not os.path.exists(_path("functions", function)) for function in functions)
    return min(usable_cores(), MOST_COMPILERS, 1 + uncached // FUNCTIONS_PER_COMPILER)


def _size(function: Compiled) -> int:
    return len(function.__code__.co_code)


def _path(folder: str, function: Compiled) -> Path:
    """A function's code depends on constants, structs and its callees' annotations, all of which its module imports."""
    key = f"{function.__name__} with bounds checks" if bounds.CHECKED else function.__name__
    return disk_cache.path_of(folder, function.__module__, key)


def _load_if_cached(kernel: Kernel) -> bool:
    if kernel not in _loaded and (code := disk_cache.read(_path("kernels", kernel))):
        _loaded.setdefault(kernel, Library(code, {}))
    return kernel in _loaded


def _compile(function: Compiled, compilers: Compilers) -> bytes:
    return disk_cache.read_or_build(_path("functions", function), lambda: compilers.compile(function))


def _link(kernel: Kernel, functions: Sequence[Future[bytes]], compilers: Compilers) -> None:
    bitcode = [function.result() for function in functions]
    code = disk_cache.read_or_build(_path("kernels", kernel), lambda: compilers.link(kernel, bitcode))
    _loaded.setdefault(kernel, Library(code, {}))  # code that another thread has loaded may be running


@functools.cache
def _callable(kernel: Kernel) -> Any:
    signature = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)  # the last three are for checked kernels
    return signature(entry(kernel).address)


def launch(kernel: Kernel, task: Struct) -> None:
    """Run a kernel. ctypes releases the GIL meanwhile."""
    status = _callable(kernel)(task.address, None, None, ctypes.byref(ctypes.c_int()))
    bounds.raise_if_overrun()
    if status not in bounds.SUCCESS:
        raise RuntimeError(f"the kernel {kernel.__name__} raised an exception")
