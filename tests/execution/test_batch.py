"""Batch scripts for every queue, and runs through a real one-node Slurm on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

pytest.importorskip("dask_jobqueue")

SLURM_CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=2
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=main Nodes={host} Default=YES State=UP
"""


@pytest.fixture
def batch_job(small_job, tmp_path):
    def write(kind="slurm", more=""):
        table = f'[cluster]\nkind = "{kind}"\ncores = 2\nmemory = "2 GB"\nwalltime = "00:10:00"\nhost = "127.0.0.1"\n'
        (tmp_path / "small.toml").write_text(small_job.read_text() + table + more)
        return tmp_path / "small.toml"

    return write


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


@pytest.fixture
def slurm(servers, monkeypatch, wait_until):
    """Gives a function that lists the jobs in the queue."""
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
    if not all(map(shutil.which, ("munged", "slurmctld", "slurmd", "sbatch"))) or os.geteuid() != 0:
        pytest.skip("needs root, and Debian's slurm-wlm and munge")
    host = socket.gethostname().partition(".")[0]
    if socket.gethostbyname(socket.gethostname()) != "127.0.0.1":
        pytest.skip("Slurm's daemons listen on the address of the host's name, which is not loopback")
    with tempfile.TemporaryDirectory() as name:  # a socket's path must be short
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        ports = {"controller_port": servers.free_port(), "node_port": servers.free_port()}
        text = SLURM_CONFIGURATION.format(host=host, user=getpass.getuser(), folder=folder, **ports)
        (folder / "slurm.conf").write_text(text)
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        servers.start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists, 30)
        for daemon in ("slurmctld", "slurmd"):
            servers.wait_for(servers.start(daemon, "-D"))
        wait_until(lambda: output_of("sinfo", "-h", "-o", "%T") == ["idle"], 60)

        def queue():
            return output_of("squeue", "-h", "-o", "%i")

        yield queue
        if queue():
            output_of("scancel", *queue())
            wait_until(lambda: not queue(), 60)
        servers.close()


@pytest.mark.parametrize(
    ("kind", "directive"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")]
)
def test_a_dry_run_prints_the_script_and_starts_nothing(cli, batch_job, kind, directive):
    more = 'queue = "long"\naccount = "fish42"\nprologue = ["module load python"]\ndirectives = ["--extra"]'
    script = cli("submit", batch_job(kind, more), "--dry-run").stdout
    header = [line for line in script.splitlines() if line.startswith(directive)]
    assert all(any(word in line for line in header) for word in ("long", "fish42", "--extra"))
    assert script.index("module load python") < script.index("SWEEP_CACHE_DIR") < script.index("--nthreads 2")
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0
    assert os.listdir() == ["small.toml"]


def test_a_machine_without_the_queue_refuses_or_runs_locally(cli, batch_job, undisturbed, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "has no bsub" in cli("submit", batch_job("lsf"), code=2).stderr
    assert not Path("results/small.zarr").exists()
    cli("run", "small.toml", "--local", "--no-plot")
    undisturbed.assert_same_values("results/small.zarr")


def test_slurm_runs_a_job_and_a_batch_job_that_ends_is_replaced(
    cli, batch_job, faults, slurm, servers, undisturbed, wait_until
):
    faults.script(hold_after=6)
    Path("a folder's name").mkdir()
    job = batch_job(more="processes = 2")
    os.chdir("a folder's name")
    run = cli.start("run", job, "--out", "map.zarr", "--no-plot")
    faults.wait_until_held()
    (first,) = slurm()
    workers = faults.processes("held")
    assert psutil.Process(workers[0]).environ()["SLURM_JOB_ID"] == first
    for pid in (run.pid, *workers, psutil.Process(workers[0]).ppid()):
        assert servers.listening(pid) == {"127.0.0.1"}
    (private,) = Path("sweep-logs").glob("run-*")
    assert private.stat().st_mode & 0o077 == 0

    output_of("scancel", first)  # as at the end of its walltime
    wait_until(lambda: first not in slurm(), 60)
    faults.script()
    assert cli.finish(run).stderr.count("ERROR") == 0
    undisturbed.assert_same_values("map.zarr")
    assert faults.begun() == sorted(faults.every_part)
    assert not private.exists()
    wait_until(lambda: not slurm(), 60)


def test_slurm_is_asked_about_a_job_that_is_cancelled_while_it_waits(cli, batch_job, slurm, wait_until):
    run = cli.start("run", batch_job(more='directives = ["--hold"]'), "--out", "map.zarr", "--no-plot")
    assert any("PENDING JobHeldUser" in line for line in run.stderr)
    (first,) = slurm()
    output_of("scancel", first)
    wait_until(lambda: set(slurm()) - {first}, 60)
    run.terminate()
    assert any("is CANCELLED" in line for line in run.stderr)


@pytest.mark.slow
def test_a_run_outlasts_a_refusal_and_a_lost_job(cli, batch_job, mock_queue, undisturbed, monkeypatch, tmp_path):
    monkeypatch.setenv("SCRATCH", str(tmp_path / "a node's disk"))
    mock_queue.plan("refuse sbatch: error: Socket timed out on send/recv operation", "lose")
    done = cli("run", batch_job(more='local_directory = "${SCRATCH}/of-$UID"'), "--out", "map.zarr", "--no-plot")
    assert all("Socket timed out" in text and "never connected" in text for text in (done.stdout, done.stderr))
    assert (tmp_path / "a node's disk" / f"of-{os.getuid()}" / "dask-scratch-space").is_dir()
    undisturbed.assert_same_values("map.zarr")


def test_slurm_cancel_empties_the_queue_and_bad_jobs_are_reported(cli, batch_job, faults, slurm, wait_until):
    run = "--out", "map.zarr", "--no-plot"
    faults.script(hold_after=3)
    cli("submit", batch_job(more="jobs = 3"), *run)
    try:
        faults.wait_until_held()
        assert len(slurm()) == 3
    finally:
        cli("cancel", "map.zarr")
    wait_until(lambda: not slurm(), 60)
    assert faults.state() == "interrupted"

    assert "invalid partition" in cli("run", batch_job(more='queue = "absent"'), *run, code=1).stderr.lower()
    broken = batch_job(more='jobs = 3\npython = "/bin/false"')
    assert "end before their workers connect" in cli("run", broken, *run, code=1).stderr
