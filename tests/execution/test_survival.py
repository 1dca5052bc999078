"""Whatever stops a run, running it again computes only what was lost and ends with the same bytes."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep

RUN = "--out", "map.zarr", "--no-plot"


@pytest.mark.parametrize("workers", [2, 5])
def test_the_number_of_threads_changes_no_byte(small_job, undisturbed, tmp_path, workers):
    sweep.run(small_job, tmp_path / "map.zarr", workers=workers, progress=False)
    undisturbed.assert_same_bytes(tmp_path / "map.zarr")


@pytest.mark.slow
# Creating the store takes about the first 45 files, and the whole run about 450.
@pytest.mark.parametrize(
    "file", [1, 2, *random.Random(0).sample(range(3, 40), 2), *random.Random(0).sample(range(50, 350), 3)]
)
def test_sigkill_before_a_write(cli, small_job, faults, resume, file):
    faults.script(kill_at=file)
    cli("run", small_job, *RUN, code=-signal.SIGKILL)
    assert faults.state() == "interrupted"
    resume()


@pytest.mark.slow
def test_sigkill_again_and_again_at_random_times(cli, small_job, faults, resume, wait_until):
    moments = random.Random(1)
    faults.script(delay=0.02)
    for _ in range(5):
        safe = faults.finished()
        faults.forget()
        process = cli.start("run", small_job, *RUN, "--workers", 2)
        wait_until(lambda process=process: faults.begun() or process.poll() is not None)
        time.sleep(moments.uniform(0, 0.08))
        process.kill()
        process.wait()
        assert safe <= faults.finished()
        assert not safe & set(faults.begun())
    resume()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_and_it_says_how_to_go_on(cli, small_job, faults, resume, number):
    faults.script(hold_after=6)
    process = cli.start("run", small_job, "--out", "map.zarr", "--overwrite")
    faults.wait_until_held()
    process.send_signal(number)
    assert "run the same job again, without --overwrite" in cli.finish(process, 130).stderr
    assert faults.processes("stopped") == [process.pid]
    assert faults.state() == "interrupted"
    assert "Resuming" in resume().stderr


def test_a_signal_does_not_wait_for_a_tile_that_will_not_stop(cli, small_job, faults, wait_until):
    faults.script(delay=3600)
    process = cli.start("run", small_job, *RUN)
    wait_until(faults.begun)
    process.terminate()
    cli.finish(process, 130)


@pytest.mark.slow
def test_a_running_store_refuses_a_second_run_and_can_be_read(cli, small_job, faults, undisturbed, servers):
    faults.script(hold_after=6)
    process = cli.start("run", small_job, *RUN, "--workers", 1)
    faults.wait_until_held()
    assert servers.listening(process.pid) == set()
    for command in (["run"], ["run", "--overwrite"], ["submit"]):
        assert f"in use by another run (process {process.pid}" in cli(*command, small_job, *RUN, code=2).stderr

    status = json.loads(cli("status", "map.zarr", "--json").stdout)
    assert (
        status | {"state": "running", "tiles_done": 5, "cells_done": 320, "cells": 1024, "pid": process.pid} == status
    )
    whole = sweep.open(undisturbed.path)
    for part in (sweep.open("map.zarr"), xr.open_zarr("map.zarr")):
        done = part.regime.values != 0
        assert done.sum() == 320
        np.testing.assert_array_equal(part.persistence, np.where(done, whole.persistence, np.nan))
    assert "704 of 1,024 cells are pending" in cli("plot", "map.zarr").stderr
    assert Path("map.png").stat().st_size > 5000

    faults.script()
    cli.finish(process)
    undisturbed.assert_same_bytes("map.zarr")


def test_submit_status_and_cancel(cli, small_job, faults, resume):
    faults.script(hold_after=4)
    try:
        assert "map.log" in cli("submit", small_job, *RUN).stdout
        assert faults.state() == "running"
        faults.wait_until_held()
        assert "Cancelled" in cli("cancel", "map.zarr").stdout
    finally:
        faults.script()
    assert "map.zarr: interrupted" in cli("status", "map.zarr").stdout
    assert "Cancelled" in Path("map.log").read_text()
    assert "Nothing is running" in cli("cancel", "map.zarr").stdout
    resume()


def test_a_submitted_run_finishes_and_draws_by_itself(cli, small_job, faults, undisturbed, wait_until):
    cli("submit", small_job, "--set", "name=a b")
    wait_until(lambda: faults.state("results/a b.zarr") == "finished", 120)
    assert "Figure: results/a b.png" in Path("results/a b.log").read_text()
    undisturbed.assert_same_values("results/a b.zarr")
    assert Path("results/a b.png").exists()


@pytest.mark.slow
def test_a_tile_that_keeps_failing_is_reported_and_the_others_finish(cli, small_job, faults, resume):
    faults.script(fail=[5])
    done = cli("run", small_job, *RUN, code=1)
    assert "Tile 5 (h1 = -24.4839 to -17.0323, h2 = " in done.stderr
    assert "a scripted fault" in done.stderr
    assert "pending" in done.stdout
    assert faults.begun().count(5) == 3
    assert faults.finished() == faults.every_part - {5}
    status = json.loads(cli("status", "map.zarr", "--json").stdout)
    assert status["state"] == "failed"
    assert "Tile 5" in status["errors"][0]
    resume()


@pytest.mark.slow
@pytest.mark.parametrize("file", [10, 200])
def test_a_write_that_finds_no_space(cli, small_job, faults, resume, file):
    faults.script(full_at=file)
    assert "No space left on device" in cli("run", small_job, *RUN, code=1).stderr
    assert faults.state() == "failed"
    resume()


@pytest.fixture
def small_disk(tmp_path, servers, wait_until):
    """A real file system of 16 MB. It is mounted in a namespace of its own, so it cannot outlive the test."""
    if shutil.which("unshare") is None:
        pytest.skip("needs unshare")
    (tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=16m tmpfs "$0" && touch "$0/ready" && exec sleep 3600'
    keeper = servers.start("unshare", "--map-root-user", "--mount", "sh", "-c", script, tmp_path / "disk")
    disk = f"/proc/{keeper.pid}/root{tmp_path}/disk"
    wait_until(lambda: keeper.poll() is not None or os.path.exists(f"{disk}/ready"))
    if keeper.poll() is not None:
        pytest.skip("may not mount a file system here")
    return Path(disk)


@pytest.mark.slow
def test_a_disk_that_really_fills(cli, small_job, faults, resume, small_disk):
    store = small_disk / "map.zarr"
    faults.script(hold_after=6)
    process = cli.start("run", small_job, "--out", store, "--no-plot")
    faults.wait_until_held(store)
    with pytest.raises(OSError, match="No space"):
        (small_disk / "ballast").write_bytes(bytes(20 << 20))
    faults.script()
    assert "No space left on device" in cli.finish(process, 1).stderr
    assert faults.state(store) == "failed"
    assert "free" in cli("run", small_job, "--out", store, "--no-plot", code=2).stderr
    (small_disk / "ballast").unlink()
    resume(store=store)


def test_damaged_and_missing_chunks_are_computed_again(undisturbed, resume):
    store = Path(shutil.copytree(undisturbed.path, "map.zarr"))
    flipped = bytearray((store / "equilibria/c/3/3/0/0").read_bytes())
    flipped[len(flipped) // 2] ^= 1
    (store / "equilibria/c/3/3/0/0").write_bytes(flipped)
    (store / "regime/c/0/1").unlink()
    (store / "persistence/c/1/0").write_bytes(b"")
    shutil.copy(store / "equilibria/c/3/2/0/0", store / "equilibria/c/2/2/0/0")  # sound, but another tile's
    (store / "bifurcation_at/c/0/0").write_bytes(b"\0" * 40)
    (store / "sweep-ledger/finished/7").write_text("{")
    for key in ("zarr.json", "regime/zarr.json", "h1/c/0", "sweep-ledger/zarr.json"):
        (store / key).write_text("")
    assert "damaged or missing" in resume(lost=[15, 1, 4, 10, -1, 7]).stderr


def test_damage_that_leaves_the_ledger_readable_is_mended_too(undisturbed, resume):
    ledger = Path(shutil.copytree(undisturbed.path, "map.zarr"), "sweep-ledger")
    for key, old, new in (("zarr.json", "predation", "predaTion"), ("finished/3", '"tally": {"', '"tally": {"x')):
        (ledger / key).write_text((ledger / key).read_text().replace(old, new))
    resume(lost=[3])


def test_a_resume_by_other_code_says_so(undisturbed, resume):
    ledger = Path(shutil.copytree(undisturbed.path, "map.zarr"), "sweep-ledger")
    (ledger / "finished/3").unlink()
    (ledger / "run").write_text(json.dumps(json.loads((ledger / "run").read_text()) | {"code": "0.1.0+other"}))
    assert "The last run had sweep 0.1.0+other" in resume().stderr


def test_a_finished_store_is_left_as_it_is(undisturbed, resume):
    shutil.copytree(undisturbed.path, "map.zarr")
    assert "already finished" in resume().stdout


def test_a_store_that_is_removed_ends_its_run(cli, small_job, faults):
    faults.script(hold_after=3)
    process = cli.start("run", small_job, *RUN)
    faults.wait_until_held()
    os.rename("map.zarr", "moved.zarr")
    faults.script()
    assert "removed" in cli.finish(process, 1).stderr
    assert not os.path.exists("map.zarr")


def test_ctrl_c_in_python_frees_the_store_for_the_same_process(cli, small_job, faults, undisturbed):
    program = f"""
import sweep
try:
    sweep.run({str(small_job)!r}, "map.zarr")
except KeyboardInterrupt as interrupt:
    print(interrupt, flush=True)
    input()
    sweep.run({str(small_job)!r}, "map.zarr")
"""
    faults.script(hold_after=6)
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", handler + program], stdin=-1, stdout=-1, text=True) as process:
        try:
            faults.wait_until_held()
            process.send_signal(signal.SIGINT)
            assert process.stdout.readline() == "Interrupted.\n"
            assert faults.state() == "interrupted"
        finally:
            faults.script()
        process.communicate("\n")
    assert faults.begun() == sorted(faults.every_part)
    undisturbed.assert_same_bytes("map.zarr")
