"""Start, ask and end the processes in which `compiler` runs."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sweep.native import bounds

Kernel = Callable[[Any], None]
DONE = "sweep: kernel compiled"
_CTRL_C = -signal.SIGINT, 0xC000013A  # exit codes; the second is Windows' STATUS_CONTROL_C_EXIT


class CompilerError(RuntimeError):
    pass


class Compilers:
    """One process for each thread that asks, kept for its next kernel. Leaving the block ends them all at once."""

    def __init__(self) -> None:
        self._processes: dict[tuple[int, str], subprocess.Popen[str]] = {}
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

    def compile(self, kernel: Kernel) -> bytes:
        try:
            return self.attempt(kernel, "quick")
        except CompilerError as error:
            if bounds.CHECKED:  # numba would check nothing
                raise
            warnings.warn(
                f"{kernel.__name__} is compiled by numba, which takes several times as long, since the quick way "
                f"failed: {str(error).strip().splitlines()[-1]}. Results are the same. Please report this.",
                RuntimeWarning,
                1,
            )
            return self.attempt(kernel, "plain")

    def attempt(self, kernel: Kernel, way: str) -> bytes:
        """Object code, by the `translator` ("quick") or by numba ("plain")."""
        key = threading.get_ident(), way
        with self._lock:
            if self._ended:
                raise KeyboardInterrupt
            process = self._processes[key] = self._processes.get(key) or _start(way)
        assert process.stdin and process.stdout
        said = []
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            target, line = Path(folder, "kernel.o"), ""
            # A pipe fails if the process has died (with EINVAL on Windows), and is closed once the block is left.
            with suppress(OSError, ValueError):
                print(json.dumps([kernel.__module__, kernel.__name__, str(target)]), file=process.stdin, flush=True)
                while (line := process.stdout.readline()) and not line.strip().endswith(DONE):
                    said.append(line)
            if line.strip().endswith(DONE):
                return target.read_bytes()
        if process.wait() in _CTRL_C:  # Ctrl-C reaches every process of the terminal
            self._ended = True
        with self._lock:
            _end(self._processes.pop(key))
        if self._ended:
            raise KeyboardInterrupt
        raise CompilerError(
            f"sweep could not compile {kernel.__name__} (exit code {process.returncode}):\n{''.join(said)[-6000:]}"
        )


def _start(way: str) -> "subprocess.Popen[str]":
    root, paths = str(Path(__file__).parents[2]), [path for path in sys.path if path]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {
        "NUMBA_OPT": "0",
        "SWEEP_BOUNDS_CHECK": str(int(bounds.CHECKED)),  # as the cache's key says, even if the variable has changed
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(paths if root in paths else [root, *paths]),
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.compiler", way],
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
