"""Scripted faults. With this folder on PYTHONPATH, every process that a test starts follows the test's script.

The script is a JSON file, read again at each step. Each part that the solver begins is added to a log beside it.

    hold_after: N     once N parts have been begun, the others wait until this key goes or the run stops
    fail: [PART]      these parts raise
    die: [PART]       these parts kill their process
    delay: SECONDS    added to each part
    kill_at: N        SIGKILL just before the Nth file that this process puts in the store
    full_at: N        from that file on, there is no space left

Each file NUMBER-ANYTHING in the folder `errors` beside it makes one request to a store fail, with that error number.
"""

import builtins
import errno
import itertools
import json
import os
import signal
import sys
import time
from pathlib import Path

FOLDER = Path(os.environ["FAULT_FOLDER"])
listdir = os.listdir


def script():
    return json.loads((FOLDER / "script.json").read_text())


def begin(part, stop):
    log = FOLDER / "begun.log"
    while len(log.read_text().splitlines()) >= script().get("hold_after", float("inf")):
        (FOLDER / f"held-{os.getpid()}").touch()
        if stop is not None and stop[0]:
            (FOLDER / f"stopped-{os.getpid()}").touch()
            raise InterruptedError
        time.sleep(0.02)
    with log.open("a") as file:
        file.write(f"{part} {os.getpid()}\n")
    time.sleep(script().get("delay", 0))
    if part in script().get("die", ()):
        os.kill(os.getpid(), signal.SIGKILL)
    if part in script().get("fail", ()):
        raise RuntimeError("a scripted fault")


def unreliable(request):
    def attempt(path, *arguments, **options):
        for name in listdir(FOLDER / "errors") if ".zarr" in str(path) else ():
            try:
                os.unlink(FOLDER / "errors" / name)
            except FileNotFoundError:  # another thread has taken it
                continue
            number = int(name.partition("-")[0])
            raise OSError(number, os.strerror(number))
        return request(path, *arguments, **options)

    return attempt


def install():
    from sweep.kernels.solver import Solver

    solve, bifurcations, replace, files = Solver.solve, Solver.bifurcations, os.replace, itertools.count(1)

    def scripted_solve(self, region, stop=None):
        begin(region[0].start // 8 * 4 + region[1].start // 8, stop)  # the small job's tiles
        return solve(self, region, stop)

    def scripted_bifurcations(self, stop=None):
        begin(-1, stop)
        return bifurcations(self, stop)

    def scripted_replace(source, target, **options):
        if ".zarr" in str(target):
            number, now = next(files), script()
            if number == now.get("kill_at"):
                os.kill(os.getpid(), signal.SIGKILL)
            if number >= now.get("full_at", float("inf")) and not str(target).endswith("run"):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(source, target, **options)

    Solver.solve, Solver.bifurcations, os.replace = scripted_solve, scripted_bifurcations, scripted_replace
    builtins.open, os.listdir, os.replace = map(unreliable, (builtins.open, os.listdir, os.replace))


if not any(word.endswith((".compiler", ".figure_process")) for word in sys.orig_argv):
    install()
