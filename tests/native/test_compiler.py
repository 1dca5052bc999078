"""The compiler's processes: both ways of compiling, other processors, and interruption."""

import errno
import importlib
import itertools
import os
import pkgutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import sweep.kernels
from sweep.native import bounds, compiler_pool, libraries
from sweep.native.compiler_pool import CompilerError, Compilers
from sweep.native.dialect import COMPILED
from sweep.native.libraries import Library, run_entry

HERE = Path(__file__).parent


@pytest.fixture
def sample(monkeypatch):
    monkeypatch.syspath_prepend(HERE)
    return importlib.import_module("sample_kernels")


@pytest.mark.parametrize("way", ["quick", "plain"])
def test_ranges_and_extremes_mean_what_they_do_in_python(sample, way):
    with Compilers() as compilers:
        library = Library(compilers.attempt(sample.use_builtins, way), {})
    pairs = itertools.permutations([-2.5, 4.0, np.nan], 2)
    for given, limits in itertools.product(pairs, itertools.product([-3, 0, 5], [-3, 0, 6], [-2, -1, 1, 3])):
        found, expected = (sample.Numbers(given=np.array(given), bounds=np.array(limits), out=np.ones(8)) for _ in "ab")
        run_entry(library.symbol("entry"), found, "use_builtins")
        sample.use_builtins(expected)
        np.testing.assert_array_equal(found.out, expected.out)


@pytest.mark.parametrize("way", ["quick", "plain"])
@pytest.mark.parametrize("name", ["use_arithmetic", "use_control"])
def test_operators_and_statements_mean_what_they_do_in_python(sample, name, way):
    kernel = getattr(sample, name)
    with Compilers() as compilers:
        library = Library(compilers.attempt(kernel, way), {})
    pairs = itertools.product([-2.5, 0.0, 4.0, np.inf, np.nan], repeat=2)
    for given, limits in itertools.product(pairs, itertools.product([-7, 0, 6], [-3, 0, 2], [0, 5])):
        found, expected = (
            sample.Numbers(given=np.array(given), bounds=np.array(limits), out=np.ones(24)) for _ in "ab"
        )
        run_entry(library.symbol("entry"), found, name)
        with np.errstate(all="ignore"):
            kernel(expected)
        np.testing.assert_allclose(found.out, expected.out, rtol=1e-15, err_msg=f"{given} {limits}")


@pytest.mark.skipif(bounds.CHECKED, reason="numba checks no bounds")
def test_what_the_translator_does_not_know_falls_back_on_numba(sample):
    with Compilers() as compilers, pytest.raises(CompilerError, match="could not compile use_a_closure"):
        compilers.attempt(sample.use_a_closure, "quick")
    task = sample.Numbers(given=np.array([6.0, 7.0]), bounds=np.zeros(3, np.int64), out=np.zeros(1))
    with pytest.warns(RuntimeWarning, match="use_a_closure is compiled by numba"), Compilers() as compilers:
        library = Library(compilers.compile(sample.use_a_closure), {})
    run_entry(library.symbol("entry"), task, "use_a_closure")
    assert task.out[0] == 42


def test_another_numba_finds_nothing_in_the_cache(sample, monkeypatch, tmp_path):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    for version in "0.62.0", "0.63.0", "0.62.0":
        monkeypatch.setattr(libraries, "_numba_version", lambda version=version: version)
        monkeypatch.setattr(libraries, "_loaded", {})
        libraries.entry(sample.use_builtins)
    assert len([path for path in (tmp_path / "kernels").iterdir() if not path.suffix]) == 2


def test_a_compiler_whose_pipe_breaks_as_on_windows(sample, monkeypatch):
    def broken(text, file, flush):
        file.close()
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(compiler_pool, "print", broken, raising=False)
    with Compilers() as compilers, pytest.raises(CompilerError, match="could not compile use_builtins"):
        compilers.attempt(sample.use_builtins, "quick")


def test_no_kernel_of_the_package_needs_the_fallback():
    for module in pkgutil.walk_packages(sweep.kernels.__path__, "sweep.kernels."):
        importlib.import_module(module.name)
    # A kernel is a compiled function that no other one calls.
    called = {name for function in COMPILED for name in function.__code__.co_names}
    ours = [function for function in COMPILED if function.__module__.startswith("sweep.")]
    kernels = [f for f in ours if f.__name__ not in called and f.__code__.co_argcount == 1]
    assert {"search_attractors", "taylor_step"} <= {kernel.__name__ for kernel in kernels}
    with Compilers() as compilers:
        for kernel in kernels:
            assert Library(compilers.attempt(kernel, "quick"), {}).symbol("entry").address


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("ending", ["Ctrl-C", "SIGINT", "SIGKILL"])
def test_no_compiler_outlives_its_parent(tmp_path, ending):
    # A kernel whose module never finishes loading in the compiler stands for a long compilation.
    (tmp_path / "endless.py").write_text(
        "import pathlib, sys, time\n"
        "def first(task): ...\n"
        "def second(task): ...\n"
        "def third(task): ...\n"
        "if sys.argv[0].endswith('compiler.py'):\n"
        "    pathlib.Path('started').touch()\n"
        "    time.sleep(3600)\n"
    )
    (tmp_path / "main.py").write_text(
        "import signal, endless\n"
        "from sweep.native.libraries import prepare\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try:\n"
        "    prepare([endless.first, endless.second, endless.third])\n"
        "except KeyboardInterrupt:\n"
        "    raise SystemExit(130)\n"
    )
    environment = os.environ | {"SWEEP_CACHE_DIR": str(tmp_path), "TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "main.py"], cwd=tmp_path, env=environment, start_new_session=True) as parent:
        try:
            while not (tmp_path / "started").exists():
                assert parent.poll() is None
                time.sleep(0.05)
            compilers = psutil.Process(parent.pid).children()
            if ending == "Ctrl-C":
                os.killpg(parent.pid, signal.SIGINT)
            else:
                parent.send_signal(getattr(signal, ending))
            assert parent.wait(120) == (-signal.SIGKILL if ending == "SIGKILL" else 130)
        finally:
            parent.kill()
    assert compilers
    deadline = time.monotonic() + 120
    while any(map(alive, compilers)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_baseline_processor_passes_the_tests_of_lanes():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "test_elementary.py", "test_native.py"]
    done = subprocess.run(command, cwd=HERE, env=os.environ | {"SWEEP_CPU": "baseline"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_formulas_and_kernels_emit_for_arm():
    script = """
import llvmlite.binding as llvm
import sample_kernels
from sweep.native import compiler, cpu, elementary, emit
from sweep.model.expression import apply, state

kernel = compiler.translate(sample_kernels.exercise, "quick")
llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
cpu.TRIPLE = emit.TRIPLE = "aarch64-unknown-linux-gnu"
x, y = state(0), state(1)
outputs = [x**y if op == "pow" else apply(op, x) for op in elementary.FUNCTIONS]
for code in emit.compile_formulas({"f": emit.Formula([x], [y], outputs, lanes=True)}), emit.object_code(kernel, True):
    print(code[1:4].decode(), code[18])
"""
    environment = os.environ | {"SWEEP_CPU": "baseline"}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=HERE, env=environment, text=True)
    assert printed.split() == ["ELF", "183"] * 2  # the ELF header's number for AArch64
