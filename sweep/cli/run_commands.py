"""The commands that start, watch and stop runs."""

import json
import sys
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from sweep.cli import options
from sweep.errors import InputError
from sweep.execution.heartbeat import said_if_slow

if TYPE_CHECKING:
    from sweep.execution.figure_process import Draughtsman
    from sweep.execution.plan import Plan
    from sweep.execution.run_report import Report


@dataclass(frozen=True)
class Request:
    """The arguments of `run` and `submit`."""

    job: str
    out: str | None
    workers: int | None
    overrides: tuple[str, ...]
    scheduler: str | None
    overwrite: bool
    no_plot: bool
    local: bool

    def plan(self) -> "Plan":
        from sweep.execution.plan import make_plan

        if self.scheduler is not None and (self.local or not self.scheduler.strip()):
            raise InputError("--scheduler needs an address, and cannot go with --local. Give one or the other.")
        return make_plan(self.job, self.out, self.overrides, self.overwrite)

    def arguments(self) -> list[str]:
        values = [("out", self.out), ("workers", self.workers), ("scheduler", self.scheduler)]
        values += [("set", text) for text in self.overrides]
        switches = {"--overwrite": self.overwrite, "--no-plot": self.no_plot, "--local": self.local}
        given = [f"--{name}={value}" for name, value in values if value is not None]
        return [*given, *(name for name, on in switches.items() if on), "--", self.job]


@click.command()
@options.of_a_run
def run(dry_run: bool, **arguments: Any) -> int:
    """Run a job, or resume it, and draw its map.

    JOB is a job file, or a store, which holds its job.
    """
    import logging

    from sweep.execution.figure_process import Draughtsman

    request = Request(**arguments)
    if dry_run:
        return _print_script(request)
    logging.disable(logging.ERROR)  # Dask logs a traceback for each lost connection, which the run reports itself
    try:
        with ExitStack() as stack:
            return _run(request, None if request.no_plot else stack.enter_context(closing(Draughtsman())))
    except KeyboardInterrupt:  # before or after the computing, which has a report of its own
        print("Interrupted. Finished tiles are kept. To resume, run the same job again.", file=sys.stderr)
        return options.INTERRUPTED


@click.command()
@options.of_a_job
def check(job: str, out: str | None, workers: int | None, overrides: tuple[str, ...]) -> None:
    """Check a job, and estimate its time, memory and disk."""
    from sweep.execution.check_report import forecast
    from sweep.execution.plan import draft_plan, refuse_if_too_big

    plan = draft_plan(job, out, overrides)
    try:
        plan = plan.admitted(overwrite=False)
    except InputError as refusal:  # the job is no less valid for that
        print(f"warning: {refusal}", file=sys.stderr)
    refuse_if_too_big(plan)
    print(forecast(plan, workers))


@click.command()
@options.of_a_run
def submit(dry_run: bool, **arguments: Any) -> int:
    """Start a job detached, here or on a batch queue."""
    from sweep.execution.detach import start_detached
    from sweep.execution.plan import refuse_if_too_big
    from sweep.store.claim import refuse_if_in_use

    request = Request(**arguments)
    if dry_run:
        return _print_script(request)
    plan = request.plan()
    folder = plan.store.folder
    refuse_if_too_big(plan)
    refuse_if_in_use(folder)
    log, quoted = options.beside(folder.label, ".log"), options.quoted(folder.label)
    with said_if_slow("waiting for the run to start"):
        pid = start_detached(["run", *request.arguments()], plan.store, log)
    print(f"Started {plan.job.name} as process {pid}.\nStore:  {folder.label}\nLog:    {log}")
    print(f"Follow it with `sweep status {quoted}`, and stop it with `sweep cancel {quoted}`.")
    return 0


@click.command()
@click.argument("store")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def status(store: str, as_json: bool) -> None:
    """Tell if a run is running, finished, interrupted or failed."""
    from sweep.execution.status import read_status
    from sweep.store.folder import folder_at

    found = read_status(folder_at(store))
    print(json.dumps(asdict(found), indent=2) if as_json else found.text())


@click.command()
@click.argument("store")
def cancel(store: str) -> None:
    """Stop a store's run, keeping its finished tiles."""
    from sweep.execution.status import cancel_run, read_status
    from sweep.store.folder import folder_at

    folder = folder_at(store)
    with said_if_slow("waiting for the run to stop"):
        stopped = cancel_run(folder)
    found = read_status(folder)
    print(f"{'Cancelled.' if stopped else 'Nothing is running on this store.'}\n{found.text()}")


def _run(request: Request, draughtsman: "Draughtsman | None") -> int:
    from sweep.execution.driver import execute

    conclude = partial(_conclude, draughtsman=draughtsman)
    plan = request.plan()
    with said_if_slow("preparing the store and the workers"):
        report = execute(plan, cores=request.workers, client=request.scheduler, local=request.local, conclude=conclude)
    return 0 if report.complete else options.INTERRUPTED if report.interruption else options.INCOMPLETE


@said_if_slow("summing up")
def _conclude(report: "Report", draughtsman: "Draughtsman | None") -> None:
    folder = report.plan.store.folder
    if not report.complete:
        with suppress(OSError):  # the log may be on the disk that filled
            if report.cells and not report.interruption:
                print(report.summary(), flush=True)
            print(report.shortfall(), file=sys.stderr)
        return

    figure = options.beside(folder.label, ".png")
    if draughtsman is not None:
        draughtsman.begin(folder.location, figure)  # the summary reads the store too, on another core
    summary = report.summary()
    with suppress(OSError):  # a pipe whose reader has gone: EPIPE, or on Windows EINVAL
        print(f"{summary}\nStore:  {folder.label}", flush=True)
    if draughtsman is not None:
        with said_if_slow("drawing the figure"):
            trouble = draughtsman.finish()
        if trouble:
            advice = f"The results are complete; try `sweep plot {options.quoted(folder.label)}`."
            print(f"warning: no figure was drawn: {trouble}\n{advice}", file=sys.stderr)
        else:
            with suppress(OSError):
                print(f"Figure: {figure}", flush=True)


def _print_script(request: Request) -> int:
    from sweep.execution.plan import draft_plan

    table = draft_plan(request.job, request.out, request.overrides).job.cluster
    if table is None or request.local or request.scheduler:
        raise InputError(
            "--dry-run prints a batch script, which only a run through a [cluster] table has. "
            "To check the job and estimate its cost, use `sweep check`."
        )
    from sweep.execution.batch_queues import batch_script

    print(batch_script(table), end="")
    return 0
