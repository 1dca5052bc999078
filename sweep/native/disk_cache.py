"""The on-disk cache of compiled code.

An entry's name hashes what was compiled, the source that it came from, the compilers' versions and the processor,
so a stale entry is never found. An entry is written whole, under a lock, and carries a checksum.
"""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import llvmlite

from sweep.cache import cache_folder
from sweep.native import cpu

PACKAGE = Path(__file__).parents[1]


def path_of(folder: str, module: str, key: str) -> Path:
    """Where the entry `key` is kept, which must depend on no source but `module` and what that imports."""
    versions = sys.version_info[:2], llvmlite.__version__, _numba_version()
    identity = module, key, _digest(module), versions, cpu.TRIPLE, cpu.NAME, cpu.FEATURES
    return cache_folder() / folder / hashlib.sha256(repr(identity).encode()).hexdigest()[:40]


def read(path: Path) -> bytes | None:
    """The entry, unless it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None


def read_or_build(path: Path, build: Callable[[], bytes]) -> bytes:
    """Of all the threads and processes that want a missing entry, one builds it while the others wait."""
    if cached := read(path):
        return cached
    from filelock import FileLock

    built = None
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if cached := read(path):
                return cached
            built = build()
            path.with_suffix(".partial").write_bytes(hashlib.sha256(built).digest() + built)
            path.with_suffix(".partial").replace(path)
    except (OSError, NotImplementedError):
        pass  # A cache that is full, read-only or without locks costs time, not the run.
    return built or build()


@functools.cache
def _numba_version() -> str:
    try:
        return metadata.version("numba")  # without importing it
    except metadata.PackageNotFoundError:
        return ""  # the compiler's process says what is wrong


@functools.cache
def _digest(module: str) -> str:
    """A hash of the module, of the compiler, and of all that they import from this package, however indirectly."""
    names = [module, f"{__package__}.compiler"]
    for name in names:
        names += [imported for imported in _source(name)[1] if imported not in names]
    return hashlib.sha256(b"".join(sorted(_source(name)[0] for name in names))).hexdigest()


@functools.cache
def _source(module: str) -> tuple[bytes, set[str]]:
    """The hash of a module's file, and the modules of this package that it imports."""
    path, imported = _file(module), set[str]()
    source = path.read_bytes() if path.is_file() else b""  # a program typed at a prompt has no file
    for parent, names in re.findall(r"from (sweep[\w.]*) import (\([^)]*|.*)", source.decode()):
        imported |= {parent, *(f"{parent}.{child}" for child in re.findall(r"\w+", names))}
    return hashlib.sha256(source).digest(), {name for name in imported if _file(name).is_file()}


def _file(module: str) -> Path:
    own = PACKAGE.parent.joinpath(*module.split("."))
    if loaded := getattr(sys.modules.get(module), "__file__", None):
        return Path(loaded)
    return own / "__init__.py" if own.is_dir() else own.with_suffix(".py")
