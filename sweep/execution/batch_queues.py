"""Workers from a batch queue: dask-jobqueue's jobs around a scheduler in this process.

Anyone who can talk to a Dask scheduler can run code as its owner, and a cluster has other users. So the scheduler
and its workers accept only TLS connections, with a key that is made for the run.
"""

import ipaddress
import logging
import math
import os
import shlex
import shutil
import socket
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, LocalCluster

from sweep.errors import InputError
from sweep.execution import queue_dialects
from sweep.execution.batch_jobs import BatchJobs
from sweep.execution.dask_workers import Cluster, within_seconds
from sweep.execution.tls import RunSecurity
from sweep.job.cluster import log_folder
from sweep.store.store import Store

MOST_THREADS = 16  # in one process; the Python between kernels holds the GIL

_INSTALL = "[cluster] needs packages that are not installed. Install sweep's `cluster` extra."
# Prints the address from which a node reaches the scheduler. Connecting a datagram socket sends nothing.
_ROUTE = (
    "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM); s.connect((sys.argv[1], 9)); "
    "print(s.getsockname()[0])"
)
_PASSED_ON = "cores", "memory", "queue", "interface"


def batch_script(table: dict[str, Any]) -> str:
    """The script of one job, with placeholders for what only a run knows."""
    with tempfile.TemporaryDirectory() as logs:  # dask-jobqueue makes the folder that it is given
        job = _batch_job(table | {"log_directory": logs}, "tls://SCHEDULER:PORT", "sweep-0", Path(logs, "RUN"))
    return job.job_script().replace(logs, log_folder(table))


def check_queue(table: dict[str, Any]) -> None:
    command = _job_class(table).submit_command.split()[0]
    if shutil.which(command) is None:
        raise InputError(
            f"cluster.kind is {table['kind']!r}, but this machine has no {command}. Start the job on the cluster's "
            "login node, or add --local to run it here."
        )
    _listening_address(table)
    log_folder(table)


class BatchCluster(Cluster):
    """Keeps the asked number of jobs in the queue, replacing those that end, until the run does."""

    def __init__(self, store: Store, table: dict[str, Any], cores: int | None) -> None:
        check_queue(table)
        super().__init__(store, None)
        self._spare = 0  # the number of jobs does not depend on the tasks
        self._table = table
        self._host = _listening_address(table)
        self._wanted = table["jobs"] if cores is None else math.ceil(cores / table["cores"])
        self._wanted = min(self._wanted, math.ceil(len(store.parts()) / table["cores"]))
        self._jobs: BatchJobs | None = None
        self._failure: Exception | None = None
        self._scheduler: Any = None
        self._private: Path | None = None

    def start(self) -> None:
        os.makedirs(log_folder(self._table), exist_ok=True)
        self._private = private = Path(tempfile.mkdtemp(prefix="run-", dir=log_folder(self._table))).absolute()
        try:
            security = RunSecurity.temporary()
        except ImportError as error:
            raise InputError(_INSTALL) from error
        (self._private / "key.pem").write_text(security.tls_worker_key)
        (self._private / "certificate.pem").write_text(security.tls_worker_cert)
        self._scheduler = LocalCluster(
            n_workers=0,
            protocol="tls://",
            security=security,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            host=self._host,
        )
        self._client = Client(self._scheduler.scheduler_address, security=security, set_as_default=False)

        def make_job(name: str) -> Any:
            return _batch_job(self._table, self._scheduler.scheduler_address, name, private)

        self._jobs = BatchJobs(self._table["kind"], self._wanted, make_job, private, self.setbacks.append)
        self._keeper = threading.Thread(target=self._keep, args=[self._jobs], name="sweep-queue", daemon=True)
        self._keeper.start()

    def waiting_for(self) -> str:
        notes = self._jobs.states()[:3] if self._jobs else []
        if ipaddress.ip_address(self._host).is_loopback:
            notes.append("only this machine can connect; see cluster.interface")
        return "waiting for the queue" + f" ({'; '.join(notes)})" * bool(notes)

    def close(self) -> None:
        self._stopped.set()
        if self._jobs is not None:
            self._jobs.close()
            self._keeper.join(0.5)  # it may have one more job to withdraw
        if self._private is not None:
            shutil.rmtree(self._private, ignore_errors=True)
        if self._scheduler is not None:
            within_seconds(0.2 if self._flying else 5.0, self._close_scheduler)

    def _close_scheduler(self) -> None:
        if self._client is not None:
            self._client.close()
        self._scheduler.close()

    def _look_after(self) -> None:
        super()._look_after()
        if self._failure is not None:
            raise self._failure

    def _keep(self, jobs: BatchJobs) -> None:
        """In a thread of its own, so that no tile waits for a slow queue."""
        try:
            while not self._stopped.is_set():
                workers = list(self._scheduler.scheduler.workers.values())
                connected = {"-".join(str(worker.name).split("-")[:2]) for worker in workers}  # sweep-JOB[-PROCESS]
                if not jobs.look_after(connected, time.monotonic()):
                    self._stopped.wait(0.25)
        except Exception as error:
            self._failure = error


def _job_class(table: dict[str, Any]) -> Any:
    try:
        import dask_jobqueue
    except ImportError as error:
        raise InputError(_INSTALL) from error
    return getattr(dask_jobqueue, f"{table['kind'].upper()}Cluster").job_cls


def _batch_job(table: dict[str, Any], address: str, name: str, private: Path) -> Any:
    kind, cores = table["kind"], table["cores"]
    options = {key: table[key] for key in _PASSED_ON if key in table}
    if "account" in table:
        options["project" if kind in ("sge", "lsf") else "account"] = table["account"]
    if "walltime" in table:
        options["walltime"] = queue_dialects.walltime(kind, table["walltime"])
    if "local_directory" in table:
        options["local_directory"] = _quoted(table["local_directory"])
    directives, skipped = queue_dialects.directives(table)
    key, certificate = (shlex.quote(str(private / file)) for file in ("key.pem", "certificate.pem"))
    arguments = ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    python = _quoted(table["python"]) if "python" in table else shlex.quote(sys.executable)
    prologue = _prologue(table, private / f"{name}.ended")
    scheduler_host = address.removeprefix("tls://").rpartition(":")[0]
    if "interface" not in table:  # without either, a worker would listen on every address of its node
        prologue.append(f"address=$({python} -c {shlex.quote(_ROUTE)} {scheduler_host}) || exit 1")
        arguments += ["--host", '"$address"']
    job_class = _job_class(table)
    with dask.config.set({f"jobqueue.{kind}.{key}": None for key in queue_dialects.DIALECTS[kind].configured}):
        return job_class(
            address,
            name=name,
            job_name="sweep",
            processes=table.get("processes") or next(n for n in range(1, cores + 1) if _suits(cores, n)),
            python=python,
            job_extra_directives=directives,
            job_directives_skip=skipped,
            job_script_prologue=prologue,
            worker_extra_args=arguments,
            log_directory=log_folder(table),
            **options,
        )


def _quoted(path: str) -> str:
    """A variable in it is the node's, and may be empty or hold spaces."""
    return f'"{path}"' if "$" in path else path


def _suits(cores: int, processes: int) -> bool:
    return cores % processes == 0 and cores // processes <= MOST_THREADS


def _prologue(table: dict[str, Any], ended: Path) -> list[str]:
    return [
        f"ended() {{ touch {shlex.quote(str(ended))} 2>/dev/null; }}; trap ended EXIT",
        *table.get("prologue", []),
        # Machine code is loaded from the cache, so in a shared /tmp it must be the user's own folder.
        f'cache="{table.get("local_directory", "${TMPDIR:-/tmp}")}/sweep-cache-$(id -u)"',
        'mkdir -p -m 700 "$cache" && [ -O "$cache" ] && [ ! -L "$cache" ] || cache=$(mktemp -d)',
        'export SWEEP_CACHE_DIR="${SWEEP_CACHE_DIR:-$cache}"',
    ]


def _listening_address(table: dict[str, Any]) -> str:
    """One address, never all of them. By default it is the one that this machine's name stands for."""
    if "interface" in table:
        from distributed.utils import get_ip_interface

        try:
            return get_ip_interface(table["interface"])
        except ValueError as error:
            raise InputError(f"cluster.interface: {error}. Give one of those.") from error
    host = table.get("host", socket.gethostname())
    try:
        return socket.gethostbyname(host)
    except OSError as error:
        raise InputError(f"cluster: {host} has no address. Give cluster.interface, or another cluster.host.") from error
