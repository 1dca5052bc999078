"""Start, ask and end the processes in which `compiler` runs."""

import json
import marshal
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sweep.errors import IncompleteError
from sweep.native import bounds
from sweep.native.call_graph import Compiled, symbol

Kernel = Callable[[Any], None]
DONE = "sweep: request done"
_CTRL_C = -signal.SIGINT, 0xC000013A  # exit codes; the second is Windows' STATUS_CONTROL_C_EXIT


class CompilerError(IncompleteError):
    """A kernel could not be built. The message names the function, and gives what its compiler said."""


class Compilers:
    """One process for each thread that asks, kept for its next request. Leaving the block ends them all at once."""

    def __init__(self) -> None:
        self._processes: dict[int, subprocess.Popen[str]] = {}
        self._lock = threading.Lock()
        self._ended = False

    def __enter__(self) -> "Compilers":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._ended = True
            processes = list(self._processes.values())
        for process in processes:
            _end(process)

    def compile(self, function: Compiled) -> bytes:
        """The LLVM bitcode that numba makes of one function, in which its callees are only declared."""
        return self._ask("compile", function, [])

    def link(self, kernel: Kernel, bitcode: Sequence[bytes]) -> bytes:
        """A kernel's object code, from the bitcode of all its functions."""
        return self._ask("link", kernel, bitcode)

    def _ask(self, action: str, function: Compiled, given: Sequence[bytes]) -> bytes:
        thread = threading.get_ident()
        with self._lock:
            if self._ended:
                raise KeyboardInterrupt
            process = self._processes[thread] = self._processes.get(thread) or _start()
        assert process.stdin and process.stdout
        said = []
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            file, line = Path(folder, "code"), ""
            file.write_bytes(marshal.dumps(list(given)))
            request = json.dumps([action, function.__module__, function.__name__, str(file)])
            # A pipe fails if the process has died (with EINVAL on Windows), and is closed once the block is left.
            with suppress(OSError, ValueError):
                print(request, file=process.stdin, flush=True)
                while (line := process.stdout.readline()) and not line.strip().endswith(DONE):
                    said.append(line)
            if line.strip().endswith(DONE):
                return file.read_bytes()
        if process.wait() in _CTRL_C:  # Ctrl-C reaches every process of the terminal
            self._ended = True
        with self._lock:
            _end(self._processes.pop(thread))
        if self._ended:
            raise KeyboardInterrupt
        reason = "".join(said).rstrip()[-6000:]
        raise CompilerError(f"sweep could not {action} {symbol(function)} (exit code {process.returncode}):\n{reason}")


def _start() -> "subprocess.Popen[str]":
    root, paths = str(Path(__file__).parents[2]), [path for path in sys.path if path]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {
        "NUMBA_OPT": "0",
        "SWEEP_BOUNDS_CHECK": str(int(bounds.CHECKED)),  # as the cache's key says, even if the variable has changed
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(paths if root in paths else [root, *paths]),
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.compiler"],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )


def _end(process: "subprocess.Popen[str]") -> None:
    with suppress(OSError), process:
        process.kill()
