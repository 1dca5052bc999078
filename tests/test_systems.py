"""What Windows and macOS do differently, injected so that it runs anywhere."""

import errno
import io
import os
import re
import subprocess
import sys
import threading
import tomllib
from collections import Counter, defaultdict
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

import sweep
from sweep import cli as command_line
from sweep.cli import options
from sweep.execution import processes
from sweep.native import c_library, elementary
from sweep.store import folder, systems
from sweep.store.export import export

JOB = {"model": "gause_holling2", "grid": {"K": [2, 4]}, "output": {"compute": ["equilibria"]}}


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(systems, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(systems, "time", SimpleNamespace(sleep=lambda seconds: None))


def held(action, times, place=0):
    """The action, refused so many times for each path, as while another process has the file open.

    Each thread has its own count, or one could take the turn that another has waited for.
    """
    refusals = Counter()

    def refusing(*arguments, **options):
        key = threading.get_ident(), str(arguments[place])
        refusals[key] += 1
        if refusals[key] % (times + 1):
            raise PermissionError(errno.EACCES, "Access is denied")
        return action(*arguments, **options)

    return refusing


def test_every_file_may_be_held_for_a_moment(windows, monkeypatch, tmp_path):
    expected = sweep.run(JOB, tmp_path / "s.zarr").compute()
    reading = held(open, 1)
    monkeypatch.setattr(
        folder, "open", lambda path, mode, *more: (reading if mode == "rb" else open)(path, mode, *more), raising=False
    )
    monkeypatch.setattr(os, "replace", held(os.replace, 3, 1))
    monkeypatch.setattr(Path, "unlink", held(Path.unlink, 2))
    found = sweep.run(JOB, tmp_path / "s.zarr", overwrite=True)
    assert found.equals(expected) and export(found, tmp_path / "a.csv")[0].exists()


def test_a_table_that_is_open_in_a_spreadsheet(windows, monkeypatch, tmp_path):
    ds = sweep.run(JOB, tmp_path / "s.zarr")
    export(ds, tmp_path / "a.nc")
    monkeypatch.setattr(os, "replace", held(os.replace, 1000, 1))
    with pytest.raises(sweep.InputError, match="Close the program that has it open"):
        export(ds, tmp_path / "a.nc")
    assert sorted(os.listdir(tmp_path)) == ["a.nc", "s.zarr"]


@pytest.mark.parametrize("litter", [".DS_Store", "._.DS_Store", "desktop.ini", "Thumbs.db"])
def test_a_folder_that_a_file_manager_has_shown_is_still_empty(tmp_path, litter):
    (tmp_path / litter).write_bytes(b"\0")
    with pytest.raises(sweep.InputError, match="holds no store"):
        sweep.open(tmp_path)
    (tmp_path / "mine.txt").touch()
    with pytest.raises(sweep.InputError, match="left alone"):
        sweep.run(JOB, tmp_path, overwrite=True)
    (tmp_path / "mine.txt").unlink()
    assert sweep.run(JOB, tmp_path).equilibrium_search.all() and (tmp_path / litter).exists()


@pytest.mark.parametrize(("axis", "store"), [("con", "s.zarr"), ("Aux", "s.zarr"), ("c", "nul.zarr"), ("c", "com1/s")])
def test_the_names_of_devices_are_refused_before_any_work(windows, tmp_path, axis, store):
    model = {"equations": {"x": f"{axis} - x"}, "parameters": {axis: 1}, "initial": {"x": 1}}
    with pytest.raises(sweep.InputError, match="device. " + ("Choose" if axis == "c" else "Rename")):
        sweep.run(JOB | {"model": model, "grid": {axis: [1, 2]}}, tmp_path / store)
    assert not os.listdir(tmp_path)
    assert not any(map(systems.is_device, ["cons", "com", "aux_", "a.con"]))


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("file:///C:/My%20maps/a.zarr", "C:/My maps/a.zarr"),
        ("file://C:/a.zarr", "C:/a.zarr"),
        ("file://localhost/d%3A/a.zarr", "d:/a.zarr"),
        ("file://server/share/a.zarr", "//server/share/a.zarr"),
        (r"C:\100%25\a.zarr", r"C:\100%25\a.zarr"),
    ],
)
def test_a_file_url_keeps_its_drive(windows, url, path):
    assert folder.folder_at(url).location == os.path.abspath(path)
    assert options.beside(url, ".png") == Path(path.replace(".zarr", ".png"))


def test_the_url_of_a_path_leads_back_to_it(tmp_path):
    assert folder.folder_at((tmp_path / "é a.zarr").as_uri()).location == str(tmp_path / "é a.zarr")


def test_printed_commands_suit_cmd(windows):
    words = r"results\é.zarr", r"C:\My maps\a.zarr", "R&D\\", "a,b"
    assert list(map(options.quoted, words)) == [r"results\é.zarr", r'"C:\My maps\a.zarr"', '"R&D/"', '"a,b"']


def test_a_detached_run_has_a_hidden_console(monkeypatch):
    flags = {"DETACHED_PROCESS": 0x8, "CREATE_NO_WINDOW": 0x8000000}
    monkeypatch.setattr(processes, "subprocess", SimpleNamespace(Popen=lambda command, **given: given, **flags))
    assert processes.start_module("sweep")["creationflags"] == flags["CREATE_NO_WINDOW"]


def test_machine_code_gets_its_mathematics_from_pythons_own_runtime(monkeypatch):
    bound, runtime = {}, defaultdict(lambda: 1234)
    monkeypatch.setattr(c_library, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(c_library, "llvm", SimpleNamespace(add_symbol=bound.__setitem__))
    monkeypatch.setattr(c_library.ctypes, "CDLL", {"ucrtbase": runtime}.get)
    c_library.bind_c_library.__wrapped__()
    kernels = "".join(path.read_text("utf-8") for path in Path(sweep.__file__).parent.glob("kernels/**/*.py"))
    in_kernels = {name for name in re.findall(r"math\.(\w+)\(", kernels) if not name.startswith("is")}
    called = {*in_kernels, *elementary.FUNCTIONS, "pow"} - {"factorial", "prod"}  # only Python code calls those
    assert {bound.get(name) for name in called} == {1234}


def test_a_log_is_utf_8_whatever_the_code_page(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    with processes.start_module("sweep", "status", "é鱼.zarr", stderr=subprocess.PIPE) as process:
        assert "é鱼.zarr holds no store" in process.stderr.read().decode()


class BrokenPipe(io.StringIO):
    def write(self, text=""):
        raise OSError(errno.EINVAL, "Invalid argument")

    flush = write


def test_a_pipe_that_breaks_with_einval(monkeypatch, tmp_path, capsys, small_job):
    monkeypatch.setattr("logging.disable", lambda level: None)
    monkeypatch.setattr(sys, "stdout", BrokenPipe())
    for arguments, code in (["models"], 1), (["run", str(small_job), "--no-plot", f"--out={tmp_path}"], 0):
        monkeypatch.setattr(sys, "argv", ["sweep", *arguments])
        assert command_line._run_command() == code
        assert "error" not in capsys.readouterr().err


@pytest.mark.parametrize(("machine", "newest"), [("x86_64", False), ("arm64", True)])
def test_intel_macs_get_a_numba_that_has_wheels(machine, newest):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    wanted = [x for x in map(Requirement, project["dependencies"]) if x.name == "numba"]
    limits = [x.specifier for x in wanted if not x.marker or x.marker.evaluate(mac)]
    assert all("0.62.1" in x for x in limits) and all("0.63.0" in x for x in limits) == newest
