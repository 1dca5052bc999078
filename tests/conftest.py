"""Settings for the whole test session. They are in the environment, so that its subprocesses have them too."""

import compileall
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest


def pytest_configure(config):
    # One kernel cache for every test. Its entries are named by their source, so it can outlive the session.
    if "SWEEP_CACHE_DIR" not in os.environ:
        if hasattr(config, "cache"):
            folder = str(config.cache.mkdir("sweep"))
        else:
            folder = tempfile.mkdtemp(prefix="sweep-cache-")
            config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        os.environ["SWEEP_CACHE_DIR"] = folder
    # Hundreds of tests start a process, and each would compile the package anew if Python is told to write no bytecode.
    compileall.compile_dir(Path(__file__).parents[1] / "sweep", quiet=2)
    os.environ["MPLBACKEND"] = "agg"
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # no test may ask a cloud's metadata service for credentials


SMALL_JOB = """
model = "harvested_holling2"

[grid]
h1 = { start = -33, stop = 0, num = 32 }
h2 = { start = -30, stop = 0, num = 32 }

[ensemble]
members = 4
"""


@pytest.fixture(scope="session")
def small_job(tmp_path_factory):
    """The file of a job with 16 tiles of 8 x 8 cells, and bifurcations."""
    path = tmp_path_factory.mktemp("job") / "small.toml"
    path.write_text(SMALL_JOB)
    return path


class CommandLine:
    """The `sweep` command in real processes."""

    def __init__(self):
        self.started = []

    def start(self, *arguments):
        command = [sys.executable, "-m", "sweep", *map(str, arguments)]
        self.started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return self.started[-1]

    def finish(self, process, code=0):
        out, err = process.communicate(timeout=600)
        assert process.returncode == code, out + err
        assert "Traceback" not in err, err
        err = re.sub(r"(?m)^working: .*\n", "", err)  # these come with the machine's load
        return subprocess.CompletedProcess(process.args, code, out, err)

    def __call__(self, *arguments, code=0):
        return self.finish(self.start(*arguments), code)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs `sweep` in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)
    command_line = CommandLine()
    yield command_line
    for process in command_line.started:
        with process:
            process.kill()
