"""Commands that are stuck where Python hears no signal, as in a kernel, still speak and still stop."""

import os
import signal
import subprocess
import sys

import pytest

import sweep
from sweep.execution import heartbeat

# A lock that is taken twice blocks in C for good, and no signal wakes it.
PROGRAM = """
import ctypes, pkgutil, sys
from sweep.cli import main
from sweep.execution import heartbeat

class Deaf:
    def __del__(self):
        ctypes.CDLL(None).pause()

def stuck(*arguments, **options):
    api = ctypes.CDLL(None)
    api.PyThread_allocate_lock.restype = ctypes.c_void_p
    lock = ctypes.c_void_p(api.PyThread_allocate_lock())
    print("stuck", flush=True)
    if sys.argv[1] == "status":
        Deaf()  # the KeyboardInterrupt is raised in a finaliser, and dropped
    for _ in range(2):
        api.PyThread_acquire_lock(lock, 1)

owner, name = sys.argv.pop(1).rsplit(".", 1)
setattr(pkgutil.resolve_name(owner), name, stuck)
heartbeat.FIRST_SECONDS, heartbeat.log_interval = 0.05, lambda began: 0.05
main()
"""


@pytest.fixture(scope="module")
def store(small_job, tmp_path_factory):
    path = tmp_path_factory.mktemp("stopping") / "small.zarr"
    sweep.run(small_job, path, progress=False)
    return path


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("command", "place", "words", "number"),
    [
        ("check JOB", "sweep.kernels.solver.Solver.solve", "timing a sample", signal.SIGTERM),
        ("run JOB --no-plot", "sweep.execution.plan.Solver", "analysing the equations", signal.SIGINT),
        ("export STORE a.csv", "sweep.store.export._write_rows", "exporting, 0 % done", signal.SIGTERM),
        ("inspect STORE", "sweep.maps.figures.inspection.inspect_cell", "computing", signal.SIGINT),
        ("status STORE", "sweep.execution.status.read_status", "reading", signal.SIGTERM),
    ],
)
def test_a_stuck_command_speaks_and_stops(small_job, store, tmp_path, command, place, words, number):
    arguments = [str({"JOB": small_job, "STORE": store}.get(word, word)) for word in command.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", PROGRAM, place, *arguments], cwd=tmp_path, **pipes) as process:
        try:
            assert process.stdout.readline() == "stuck\n"
            for _ in range(2):  # by the second line it is well inside the call
                assert any(line.startswith(f"working: {words}") for line in process.stderr)
            process.send_signal(number)
            assert process.wait(60) == 130
            assert "Traceback" not in process.stderr.read() and not os.listdir(tmp_path)
        finally:
            process.kill()


def test_a_run_that_hides_its_progress_says_nothing(small_job, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(heartbeat, "FIRST_SECONDS", 0)
    sweep.run(small_job, tmp_path, progress=False)
    assert not capsys.readouterr().err
