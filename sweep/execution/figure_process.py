"""The figure of a run, drawn by a process of its own.

Importing xarray and matplotlib takes as long as computing a large map. A second process does it on another core
while the run starts and computes, and whatever goes wrong in it cannot harm the results.
"""

import gc
import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from sweep.execution.processes import start_module


class Draughtsman:
    def __init__(self) -> None:
        self._messages = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = start_module(__name__, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=self._messages)

    def begin(self, store: str, path: Path) -> None:
        """Ask for a finished store's figure, and return at once."""
        assert self._process.stdin
        with suppress(OSError):  # the process has died, which `finish` reports
            self._process.stdin.write(json.dumps([store, str(path)]).encode() + b"\n")
            self._process.stdin.flush()

    def finish(self) -> str | None:
        """Wait for the figure. Returns what went wrong, if anything did."""
        if self._process.wait() == 0:
            return None
        self._messages.seek(0)
        lines = self._messages.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"its process ended with code {self._process.returncode}"

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError):
            self._process.communicate()
        self._messages.close()


def _serve() -> None:
    os.environ["MPLBACKEND"] = "agg"
    gc.disable()  # collections would slow the imports, and the process is short-lived
    # xarray imports dask.array if it can, only to recognise its arrays, and this process never makes one.
    # None in this table is Python's way to say that a module is absent, and saves a third of a second.
    sys.modules["dask.array"] = None  # type: ignore[assignment]
    from sweep.errors import InputError
    from sweep.maps.figures.drawing import save, warm_up
    from sweep.store.reading import open_store

    warm_up()
    request = sys.stdin.readline()  # empty if the run died
    if request:
        store, path = json.loads(request)
        try:
            save(open_store(store, chunks=None), path)
        except (InputError, OSError) as error:
            sys.exit(str(error))
    os._exit(0)  # the run is waiting, and unloading the libraries takes a tenth of a second


if __name__ == "__main__":
    _serve()
