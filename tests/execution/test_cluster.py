"""A real dask.distributed cluster of separate processes, on loopback."""

import errno
import math
import operator
import os
import shutil
import signal
import socket
import sys
import threading
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster

import sweep
from sweep.execution import dask_workers as cluster_module
from sweep.execution.bundles import Bundle, Bundler
from sweep.execution.dask_workers import LOADED_VERSION, Answer, Assignment, work
from sweep.execution.parts import Result
from sweep.execution.plan import make_plan
from sweep.store.creation import prepare
from sweep.store.design import fixed_values
from sweep.store.folder import folder_at
from sweep.store.store import Store

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class Cluster:
    def __init__(self, servers):
        self.servers = servers
        port = servers.free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        # One death is then enough for Dask to give a task up.
        environment = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
        self.scheduler = servers.start(
            sys.executable, "-m", "dask", "scheduler", "--port", port, *LOOPBACK, env=environment
        )
        servers.wait_for(self.scheduler)

    def add_worker(self, threads=1, nanny="--no-nanny"):
        command = sys.executable, "-m", "dask", "worker", self.address, "--nthreads", threads, nanny, *LOOPBACK
        return self.servers.start(*command, cwd=self.servers.folder)


@pytest.fixture
def cluster(faults, servers):
    return Cluster(servers)


@pytest.fixture
def start_run(cli, small_job, cluster):
    return lambda: cli.start("run", small_job, "--out", "map.zarr", "--no-plot", "--scheduler", cluster.address)


def test_separate_processes_give_the_same_bytes(cluster, small_job, undisturbed, faults, tmp_path, monkeypatch):
    workers = cluster.add_worker(1), cluster.add_worker(2)
    faults.script(delay=0.1)
    submit, flying = cluster_module.Cluster._submit, []

    def counting(self, bundles):
        flying.append(len(self._flying) + len(bundles))
        return submit(self, bundles)

    monkeypatch.setattr(cluster_module.Cluster, "_submit", counting)
    monkeypatch.setattr(cluster_module, "SPARE", 2)
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2)
        assert all(cluster.servers.listening(worker.pid) == {"127.0.0.1"} for worker in workers)
        sweep.run(small_job, tmp_path / "map.zarr", client=client, progress=False)
        assert client.submit(abs, -1).result() == 1  # the user's client is still theirs
    undisturbed.assert_same_bytes(tmp_path / "map.zarr")
    assert faults.begun() == sorted(faults.every_part)
    assert all(faults.begun(worker.pid) for worker in workers)
    assert max(flying) == 11  # three for each core, and the spare ones


@pytest.mark.slow
def test_a_worker_is_killed_and_another_joins(cli, cluster, start_run, faults, undisturbed):
    faults.script(hold_after=6)
    run, first = start_run(), cluster.add_worker()
    faults.wait_until_held()
    first.send_signal(signal.SIGKILL)
    first.wait()
    faults.script()
    second = cluster.add_worker(2)
    cli.finish(run)
    undisturbed.assert_same_bytes("map.zarr")
    assert faults.begun() == sorted(faults.every_part)
    assert len(faults.begun(second.pid)) == 11


@pytest.mark.slow
def test_a_tile_that_kills_its_workers_takes_no_other_with_it(cli, cluster, start_run, faults, resume):
    faults.script(die=[2])
    cluster.add_worker(2, "--nanny")
    assert "Tile 2 " in cli.finish(start_run(), 1).stderr
    assert faults.finished() == faults.every_part - {2}
    resume()


@pytest.fixture
def run_in_sixes(cluster, small_job, monkeypatch):
    """Runs the small job with up to six parts in a task, whatever their times. Returns the tasks' sizes."""

    def run(seconds=math.inf):
        take, sizes = Bundler.take, []

        def six(self, cores):
            parts = [part for _ in range(min(6, self._most, self.left)) for part in take(self, cores).parts]
            sizes.append(len(parts))
            return Bundle(parts, seconds)

        monkeypatch.setattr(Bundler, "record", lambda *times: None)
        monkeypatch.setattr(Bundler, "take", six)
        sweep.run(small_job, "map.zarr", client=cluster.address, progress=False)
        return sizes

    return run


@pytest.mark.slow
def test_quick_tiles_share_tasks(cli, cluster, small_job, faults, undisturbed, monkeypatch):
    monkeypatch.setattr("sweep.execution.bundles.TASK_COST", 1e6)  # beside which any tile is quick
    cluster.add_worker()
    with Client(cluster.address, set_as_default=False) as client:
        sweep.run(small_job, "map.zarr", client=client, workers=1, progress=False)
        assert list(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == [3]
    undisturbed.assert_same_bytes("map.zarr")
    assert faults.begun() == sorted(faults.every_part)


@pytest.mark.slow
def test_a_task_that_overruns_gives_its_other_tiles_back(cli, cluster, run_in_sixes, faults, undisturbed):
    cluster.add_worker(2)
    assert len(run_in_sixes(seconds=-1)) == 17
    undisturbed.assert_same_bytes("map.zarr")
    assert faults.begun() == sorted(faults.every_part)


@pytest.mark.slow
def test_tiles_that_fail_or_kill_take_none_of_their_task_with_them(cli, cluster, run_in_sixes, faults, resume):
    faults.script(die=[2], fail=[5])
    cluster.add_worker(2, "--nanny")
    with pytest.raises(sweep.IncompleteError, match=r"(?s)(?=.*Tile 2 .*died)(?=.*Tile 5 .*a scripted fault)"):
        run_in_sixes()
    assert faults.finished() == faults.every_part - {2, 5}
    resume()


def test_a_task_that_nobody_waits_for_begins_no_more_tiles(cli, cluster, small_job, faults, wait_until):
    plan = make_plan(small_job, "map.zarr")
    prepare(plan.store, fixed_values(plan.job), overwrite=False)
    assignment = Assignment(plan.store.folder.location, plan.store.layout.identity, LOADED_VERSION, "token")
    faults.script(hold_after=1)
    cluster.add_worker()
    with Client(cluster.address, set_as_default=False) as watcher:

        def states():
            (found,) = watcher.run(lambda dask_worker: [x.state for x in dask_worker.state.tasks.values()]).values()
            return found

        with Client(cluster.address, set_as_default=False) as leaver:
            task = leaver.submit(work, Bundle([3, 4, 5]), assignment)
            faults.wait_until_held()
            assert not task.done()
        wait_until(lambda: states() == ["cancelled"])
        faults.script()
        wait_until(lambda: not states())
    assert faults.begun() == [3, 4]


@pytest.mark.slow
def test_a_signal_stops_the_workers_too(cli, cluster, start_run, faults, resume, wait_until):
    faults.script(hold_after=4)
    run, worker = start_run(), cluster.add_worker()
    faults.wait_until_held()
    run.terminate()
    cli.finish(run, 130)
    assert wait_until(lambda: faults.processes("stopped"), 30) == [worker.pid]
    resume()


def test_a_scheduler_that_dies_fails_the_run(cli, cluster, start_run, faults):
    faults.script(hold_after=4)
    run, _ = start_run(), cluster.add_worker()
    faults.wait_until_held()
    cluster.scheduler.kill()
    assert "connection" in cli.finish(run, 1).stderr
    assert faults.state() == "failed"
    assert len(faults.finished()) == 4


def test_a_scheduler_that_is_not_there_is_refused_before_any_work(small_job, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unanswered:  # bound, so that the port is the test's own, but not listening
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(sweep.InputError, match="No Dask scheduler answers"):
            sweep.run(small_job, tmp_path / "map.zarr", client=f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")
    assert not (tmp_path / "map.zarr").exists()


def test_a_worker_says_why_it_cannot_work(undisturbed, tmp_path):
    identity = Store.existing(folder_at(undisturbed.path)).layout.identity
    (blind,) = work(Bundle([0, 1]), Assignment(str(tmp_path / "unshared.zarr"), identity, LOADED_VERSION, "")).results
    assert blind.fatal and "shared disk" in blind.error
    (outdated,) = work(Bundle([0, 1]), Assignment(str(undisturbed.path), identity, "99", "")).results
    assert outdated.fatal and "install 99" in outdated.error


def test_a_worker_of_the_same_version_but_other_code_writes_nothing(cli, cluster, start_run, faults, monkeypatch):
    copy = shutil.copytree(Path(sweep.__file__).parent, cluster.servers.folder / "sweep")
    with open(copy / "flags.py", "a") as file:
        file.write("# another commit\n")
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(copy.parent), prepend=os.pathsep)
        cluster.add_worker()
    assert "other code" in cli.finish(start_run(), 1).stderr
    assert faults.finished() == set()


@pytest.mark.slow
def test_a_worker_outlasts_read_errors_and_the_run_reports_them(cli, cluster, small_job, faults, undisturbed, capsys):
    cluster.add_worker()
    faults.fail_requests(errno.ESTALE, errno.ESTALE)  # this process makes no scripted faults
    sweep.run(small_job, "map.zarr", client=cluster.address)
    assert f"again after this error: {os.path.abspath('map.zarr')}: Stale" in capsys.readouterr().err
    faults.fail_requests(errno.EACCES)  # which no worker waits out, so the tile is sent again
    sweep.run(small_job, "map.zarr", client=cluster.address, overwrite=True)
    assert "on a worker, PermissionError" in capsys.readouterr().err
    undisturbed.assert_same_bytes("map.zarr")
    faults.fail_requests(*[errno.EACCES] * 200)
    with pytest.raises(sweep.IncompleteError, match="no worker can use the store"):
        sweep.run(small_job, "map.zarr", client=cluster.address, overwrite=True)


def test_one_node_that_has_lost_the_disk_fails_no_tile(undisturbed):
    run, reported = cluster_module.Cluster(Store.existing(folder_at(undisturbed.path)), None), []
    run._present = {"sound", "lost"}
    failure = Result(3, error="stale", of_storage=True)
    assert all(run._settle(Answer([failure], worker="lost"), reported.append) == [3] for _ in range(50))
    assert reported == []
    assert [run._settle(Answer([failure], worker="sound"), reported.append) for _ in range(2)] == [[3], []]
    assert reported == [failure]


@pytest.mark.parametrize(("tiles", "least", "most"), [(20_000, 100, 250), (30, 6, 16)])
def test_an_adaptive_cluster_is_asked_for_as_many_workers_as_the_work_needs(
    undisturbed, wait_until, monkeypatch, tiles, least, most
):
    """With one worker there, and tiles of 2 s."""
    ended = threading.Event()
    monkeypatch.setattr(cluster_module, "work", operator.length_hint)  # never run: the worker is kept busy
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    options["worker_dashboard_address"] = "127.0.0.1:0"
    with (
        dask.config.set({"distributed.scheduler.unknown-task-duration": "2s"}),
        LocalCluster(1, threads_per_worker=1, processes=False, protocol="tcp", **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        local.workers[0].executors["default"].submit(ended.wait)
        run, waiting = (
            cluster_module.Cluster(Store.existing(folder_at(undisturbed.path)), client),
            Bundler(range(tiles), tiles),
        )
        waiting.record(1, 2.0)
        thread = threading.Thread(target=run._stream, args=(waiting, print))
        thread.start()
        try:
            wait_until(lambda: local.scheduler.adaptive_target() >= least, 30)
            assert local.scheduler.adaptive_target() <= most
        finally:
            run._stopped.set()
            thread.join()
            ended.set()
