"""The on-disk cache of object code, and its loading.

An entry's name hashes what was compiled, the source that it came from, the compilers' versions and the processor,
so a stale entry is never found. An entry is written whole, under a lock, and carries a checksum.
"""

import ctypes
import functools
import gc
import hashlib
import itertools
import json
import re
import sys
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from sweep.cache import cache_folder
from sweep.cores import usable_cores
from sweep.native import bounds, cpu
from sweep.native.c_library import bind_c_library
from sweep.native.compiler_pool import Compilers, Kernel
from sweep.native.emit import Formula, compile_formulas
from sweep.native.memory import Function, Struct

PACKAGE = Path(__file__).parents[1]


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


_loaded: dict[str, Library] = {}
_locks: dict[str, threading.Lock] = {}


def generated(key: str, generate: Callable[[], tuple[Mapping[str, Formula], dict[str, Any]]]) -> Library:
    """The compiled formulas and JSON-safe facts of `generate`, which is called only if `key` is not cached."""

    def build() -> tuple[bytes, dict[str, Any]]:
        collecting = gc.isenabled()
        gc.disable()  # graphs have no cycles, and searching a large one for them takes a fifth of the time
        try:
            formulas, facts = generate()
            return compile_formulas(formulas), facts
        finally:
            if collecting:
                gc.enable()

    return _library(generate.__module__, key, build)


def entry(kernel: Kernel) -> Function:
    """The machine code of a `compiled` function that takes one struct."""
    with Compilers() as compilers:
        return _kernel_library(kernel, compilers).symbol("entry")


def prepare(
    kernels: Iterable[Kernel],
    meanwhile: Sequence[Callable[[], object]] = (),
    report: Callable[[str], None] = lambda text: None,
) -> None:
    """Load kernels, compiling those that are not cached on every core, while this thread makes the calls."""
    longest_first = sorted(dict.fromkeys(kernels), key=lambda kernel: -_kernel_code_size(kernel.__module__))
    done = itertools.count(1)

    def counted(work: Callable[..., object], *arguments: object) -> None:
        work(*arguments)
        report(f"compiling, {next(done)} of {len(longest_first) + len(meanwhile)} parts done")

    # On an error or an interruption the compilers end first, which frees the threads.
    with ThreadPoolExecutor(usable_cores()) as pool, Compilers() as compilers:
        loading = pool.map(lambda kernel: counted(_kernel_library, kernel, compilers), longest_first)
        for call in meanwhile:
            counted(call)
        list(loading)


def _kernel_library(kernel: Kernel, compilers: Compilers) -> Library:
    key = f"{kernel.__name__} with bounds checks" if bounds.CHECKED else kernel.__name__
    return _library(kernel.__module__, key, lambda: (compilers.compile(kernel), {}))


def launch(kernel: Kernel, task: Struct) -> None:
    """Run a kernel. ctypes releases the GIL meanwhile."""
    run_entry(entry(kernel), task, kernel.__name__)


def run_entry(code: Function, task: Struct, name: str) -> None:
    signature = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)  # the last three are for checked kernels
    status = signature(code.address)(task.address, None, None, ctypes.byref(ctypes.c_int()))
    bounds.raise_if_overrun()
    if status not in (0, -2):  # numba's codes for a value and for None
        raise RuntimeError(f"the kernel {name} raised an exception")


def _library(module: str, key: str, build: Callable[[], tuple[bytes, dict[str, Any]]]) -> Library:
    key = f"{module} {key}"
    with _locks.setdefault(key, threading.Lock()):
        if key not in _loaded:
            digest = hashlib.sha256(b"".join(_sources(module))).hexdigest()
            identity = key, digest, llvmlite.__version__, _numba_version(), cpu.TRIPLE, cpu.NAME, cpu.FEATURES
            path = cache_folder() / "kernels" / hashlib.sha256(repr(identity).encode()).hexdigest()[:40]
            _loaded[key] = Library(*(_read(path) or _build_once(path, build)))
        return _loaded[key]


@functools.cache
def _numba_version() -> str:
    return metadata.version("numba")  # without importing it


@functools.cache
def _sources(module: str) -> list[bytes]:
    """A module's source, and all that it imports from this package, however indirectly."""
    sources: dict[str, bytes] = {}
    waiting = [module, f"{__package__}.compiler"]
    while waiting:
        name = waiting.pop()
        own = PACKAGE.parent.joinpath(*name.split(".")).with_suffix(".py")
        path = Path(getattr(sys.modules.get(name), "__file__", None) or own)
        if name not in sources and path.is_file():
            sources[name] = path.read_bytes()
            for parent, names in re.findall(r"from (sweep[\w.]*) import (\([^)]*|.*)", sources[name].decode()):
                waiting += [parent, *(f"{parent}.{child}" for child in re.findall(r"\w+", names))]
    return sorted(sources.values())


def _kernel_code_size(module: str) -> int:
    return sum(len(source) for source in _sources(module) if b"@compiled" in source)


def _read(path: Path) -> tuple[bytes, dict[str, Any]] | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        return None
    facts, code = content[32:].split(b"\n", 1)
    return code, json.loads(facts)


def _build_once(path: Path, build: Callable[[], tuple[bytes, dict[str, Any]]]) -> tuple[bytes, dict[str, Any]]:
    from filelock import FileLock

    built = None
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if cached := _read(path):
                return cached
            built = build()
            content = json.dumps(built[1]).encode() + b"\n" + built[0]
            path.with_suffix(".partial").write_bytes(hashlib.sha256(content).digest() + content)
            path.with_suffix(".partial").replace(path)
    except (OSError, NotImplementedError):
        pass  # A cache that is full, read-only or without locks costs time, not the run.
    return built or build()
