"""The compiler's processes: the dialect's meaning, mistakes, the cache, other processors, and interruption."""

import errno
import functools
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
from sweep.native import compiler_pool, disk_cache, libraries
from sweep.native.call_graph import functions_of
from sweep.native.compiler_pool import CompilerError, Compilers
from sweep.native.cpu import WIDTH
from sweep.native.dialect import COMPILED
from sweep.native.libraries import launch

HERE = Path(__file__).parent


@pytest.fixture
def sample(monkeypatch):
    monkeypatch.syspath_prepend(HERE)
    return importlib.import_module("sample_kernels")


def test_ranges_and_extremes_mean_what_they_do_in_python(sample):
    pairs = itertools.permutations([-2.5, 4.0, np.nan], 2)
    for given, limits in itertools.product(pairs, itertools.product([-3, 0, 5], [-3, 0, 6], [-2, -1, 1, 3])):
        found, expected = (sample.Numbers(given=np.array(given), bounds=np.array(limits), out=np.ones(8)) for _ in "ab")
        launch(sample.use_builtins, found)
        sample.use_builtins(expected)
        np.testing.assert_array_equal(found.out, expected.out)


@pytest.mark.parametrize("name", ["use_arithmetic", "use_control"])
def test_operators_and_statements_mean_what_they_do_in_python(sample, name):
    kernel = getattr(sample, name)
    pairs = itertools.product([-2.5, 0.0, 4.0, np.inf, np.nan], repeat=2)
    for given, limits in itertools.product(pairs, itertools.product([-7, 0, 6], [-3, 0, 2], [0, 5])):
        found, expected = (
            sample.Numbers(given=np.array(given), bounds=np.array(limits), out=np.ones(24)) for _ in "ab"
        )
        launch(kernel, found)
        with np.errstate(all="ignore"):
            kernel(expected)
        np.testing.assert_allclose(found.out, expected.out, rtol=1e-15, err_msg=f"{given} {limits}")


def test_functions_pass_each_other_subclasses_views_tuples_and_lanes(sample):
    task = sample.Calls(tagged=sample.Tagged(weight=4.0, tag=7), row=np.arange(float(WIDTH)), out=np.zeros(8))
    launch(sample.use_calls, task)
    assert task.out.tolist() == [4 * 3 / 2, 2.5, 7, True, 1, True, 2, 1 + 2 * 3]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unknown_field", r"Unknown attribute 'missing'.*task.out\[0\] = task.missing"),
        ("float_for_int", "twice takes count as int64, but is given float64"),
        ("float_returned_as_int", "float64.* is returned, but the annotation is"),
        ("unannotated", "needs an annotation for count"),
        ("moved_fields", "read_first takes first as faulty_kernels.First, but is given faulty_kernels.Both"),
    ],
)
def test_a_mistake_gives_numbas_message_and_the_functions_name(sample, name, message):
    function = getattr(importlib.import_module("faulty_kernels"), name)
    with Compilers() as compilers, pytest.raises(CompilerError, match=f"(?s)compile faulty_kernels.{name} .*{message}"):
        compilers.compile(function)


def test_without_numba_a_cached_kernel_runs_and_no_other_can_be_built(sample, monkeypatch, tmp_path):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path / "full"))
    monkeypatch.setattr(libraries, "_loaded", {})
    libraries.entry(sample.reach_by_address)
    (tmp_path / "numba.py").write_text("raise ImportError('hidden by a test')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(libraries, "_loaded", {})
    assert libraries.entry(sample.reach_by_address).address
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path / "empty"))
    monkeypatch.setattr(libraries, "_loaded", {})
    with pytest.raises(CompilerError, match="numba compiles sweep's kernels, but it cannot be imported: hidden by"):
        libraries.entry(sample.reach_by_address)


def test_kernels_share_their_functions_and_progress_counts_the_parts(sample, monkeypatch, tmp_path):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(libraries, "_loaded", {})
    asked, said, compile_function = [], [], Compilers.compile
    monkeypatch.setattr(Compilers, "compile", lambda self, f: asked.append(f.__name__) or compile_function(self, f))
    libraries.prepare([sample.exercise], [lambda: None], said.append)
    assert sorted(said) == [f"compiling, only this once: {done} of 4 parts done" for done in (1, 2, 3, 4)]
    libraries.prepare([sample.exercise, sample.use_calls])
    assert sorted(asked) == ["_above", "_sorted_pair", "_tail", "exercise", "use_calls", "value_at", "weighted"]


def test_another_numba_finds_nothing_in_the_cache(sample, monkeypatch, tmp_path):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    for version in "0.62.0", "0.63.0", "0.62.0":
        monkeypatch.setattr(disk_cache, "_numba_version", lambda version=version: version)
        monkeypatch.setattr(libraries, "_loaded", {})
        libraries.entry(sample.reach_by_address)
    assert len([path for path in (tmp_path / "kernels").iterdir() if not path.suffix]) == 2


def test_a_change_to_anything_that_a_module_imports_gives_new_entries(monkeypatch, tmp_path):
    package = tmp_path / "sweep"
    (package / "fake").mkdir(parents=True)
    (package / "fake" / "caller.py").write_text("from sweep.fake.callee import (\n    callee,\n)")
    (package / "fake" / "callee.py").write_text("from sweep.fake import constants as tol")
    monkeypatch.setattr(disk_cache, "PACKAGE", package)

    def path_after_writing(name, text):
        (package / "fake" / name).write_text(text)
        for remembered in "_digest", "_source":
            monkeypatch.setattr(disk_cache, remembered, functools.cache(getattr(disk_cache, remembered).__wrapped__))
        return disk_cache.path_of("functions", "sweep.fake.caller", "caller")

    first = path_after_writing("constants.py", "LEVEL = 1")
    assert path_after_writing("unrelated.py", "LEVEL = 1") == first
    assert path_after_writing("constants.py", "LEVEL = 2") != first


def test_a_compiler_whose_pipe_breaks_as_on_windows(sample, monkeypatch):
    def broken(text, file, flush):
        file.close()
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(compiler_pool, "print", broken, raising=False)
    with (
        Compilers() as compilers,
        pytest.raises(CompilerError, match=r"could not compile sample_kernels\.use_builtins"),
    ):
        compilers.compile(sample.use_builtins)


def test_every_kernel_of_the_package_compiles():
    for module in pkgutil.walk_packages(sweep.kernels.__path__, "sweep.kernels."):
        importlib.import_module(module.name)
    # A kernel is a compiled function that no other one calls.
    ours = [function for function in COMPILED if function.__module__.startswith("sweep.")]
    called = {callee for function in ours for callee in functions_of(function)[1:]}
    kernels = [f for f in ours if f not in called and f.__code__.co_argcount == 1]
    assert {"search_attractors", "taylor_step"} <= {kernel.__name__ for kernel in kernels}
    libraries.prepare(kernels)
    assert all(libraries.entry(kernel).address for kernel in kernels)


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


@pytest.mark.slow
def test_the_baseline_processor_passes_the_tests_of_lanes():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "test_elementary.py", "test_native.py"]
    done = subprocess.run(command, cwd=HERE, env=os.environ | {"SWEEP_CPU": "baseline"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_formulas_and_kernels_emit_for_arm():
    script = """
import llvmlite.binding as llvm
import sample_kernels
from sweep.native import cpu, elementary, emit, linking, pipeline
from sweep.model.expression import apply, state

functions = sample_kernels.exercise, sample_kernels.weighted
kernel = linking.link(functions[0], [pipeline.bitcode(function) for function in functions])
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
