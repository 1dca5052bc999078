"""Workers of a dask.distributed cluster.

A task names only a store and some parts. The worker reads the job from the store, compiles it once, and writes its own
chunks, so that nothing large passes through the scheduler and a worker can join at any time.
"""

import functools
import gc
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from distributed import Client, KilledWorker, as_completed, get_worker, secede

from sweep.errors import IncompleteError, InputError
from sweep.execution.bundles import Bundle, Bundler
from sweep.execution.code_version import LOADED_VERSION, installed_version
from sweep.execution.parts import ATTEMPTS, Result, Workers, Writer, compute_part, settled
from sweep.execution.plan import stored_job
from sweep.kernels.solver import Solver
from sweep.store.folder import folder_at
from sweep.store.store import BIFURCATIONS, Store, stored_layout

CONNECT_SECONDS = 10
WINDOW = 3  # tasks in flight for each core
# Tasks beyond those. An adaptive cluster sizes itself to finish the tasks that it knows of in 5 s, so these 1,000 s of
# work ask it for 200 more cores at each step, or for as many as the work left can use.
SPARE = 512
MOST_FUTILE = 10
BURST = 64  # tasks sent at once; the scheduler answers nobody while it takes them in


@dataclass(frozen=True)
class Assignment:
    location: str
    identity: str
    version: str
    token: str  # of this run


@dataclass
class Answer:
    """What a task did with its bundle."""

    results: list[Result] = field(default_factory=list)  # for the first parts; the others were not begun
    timed: int = 0  # the tiles that it computed
    seconds: float = 0.0  # that those took
    worker: str = ""  # its address
    setbacks: list[str] = field(default_factory=list)


class Cluster(Workers):
    def __init__(self, store: Store, client: Client | None, most_cores: int | None = None) -> None:
        super().__init__()
        self._assignment = Assignment(store.folder.location, store.layout.identity, LOADED_VERSION, uuid.uuid4().hex)
        self._client: Any = client
        self._most_cores = most_cores
        self._flying: dict[Any, Bundle] = {}
        self._stopped = threading.Event()
        self._recalling: threading.Thread | None = None
        self._spare = SPARE
        self._present: set[str] = set()  # workers
        self._cut_off: set[str] = set()  # those whose last task could not use the store
        self._unstored: Counter[int] = Counter()  # how often that befell each part
        self._futile = 0  # tasks in a row that failed so, while every worker was cut off

    def compute(self, parts: Iterator[int], count: int, report: Callable[[Result], None]) -> None:
        # Dask blames every task that a dying worker held. Their parts get a task each, and those that are blamed
        # again run alone, when only the guilty one fails.
        killed = self._stream(Bundler(parts, count), report)
        shared = [part for bundle in killed if len(bundle.parts) > 1 for part in bundle.parts]
        killed += self._stream(Bundler(shared, len(shared), most=1), report)
        suspects = [bundle.parts[0] for bundle in killed if len(bundle.parts) == 1]
        for bundle in self._stream(Bundler(suspects, len(suspects), most=1), report, alone=True):
            report(Result(bundle.parts[0], error="each worker that took it died; it may need more memory"))

    def waiting_for(self) -> str:
        return "waiting for workers"

    def stop(self) -> None:
        self._stopped.set()
        if self._flying:
            self._recalling = _in_background(self._recall)

    def close(self) -> None:
        if self._recalling is not None:
            self._recalling.join(0.5)

    def _look_after(self) -> None:
        """Called about once a second."""
        lost = IncompleteError("the connection to the Dask scheduler was lost")
        if self._client.status != "running":
            raise lost
        try:
            threads = self._client.nthreads()
        except OSError as error:  # the scheduler went while it was being asked
            raise lost from error
        self._present, cores = set(threads), sum(threads.values())
        self.cores = min(cores, self._most_cores or cores)

    def _stream(self, waiting: Bundler, report: Callable[[Result], None], alone: bool = False) -> list[Bundle]:
        """Keep a window of tasks in flight. Returns the bundles whose workers kept dying."""
        ended = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        killed, looked = [], -np.inf
        while (waiting.left or self._flying) and not self._stopped.is_set():
            if time.monotonic() - looked > (1.0 if self.cores else 0.1):
                self._look_after()
                looked = time.monotonic()
            window = 1 if alone else self._window(bool(waiting.timed))
            room = min(window - len(self._flying), BURST)
            if waiting.left and room > min(window // 32, BURST // 2):  # a message costs as much as a task in it
                ended.update(self._submit([waiting.take(self.cores) for _ in range(room) if waiting.left]))
            with ended.thread_condition:
                ended.thread_condition.wait_for(ended.has_ready, 0.1)
            for future, answer in ended.next_batch(block=False):
                bundle = self._flying.pop(future)
                if isinstance(answer, Answer):
                    waiting.record(answer.timed, answer.seconds)
                    waiting.give_back(self._settle(answer, report) + bundle.parts[len(answer.results) :])
                elif future.status != "error":
                    raise IncompleteError("the Dask scheduler dropped the run's tasks, or the connection was lost")
                elif isinstance(answer[1], KilledWorker):
                    killed.append(bundle)
                else:
                    report(_unexpected(bundle.parts[0], answer[1]))
                future.release()
        return killed

    def _settle(self, answer: Answer, report: Callable[[Result], None]) -> list[int]:
        """Report a task's results. Returns the parts to send again, since one node may have lost the store's disk."""
        self.setbacks += answer.setbacks
        failures = [result for result in answer.results if result.of_storage]
        is_known = answer.worker in self._cut_off and bool(self._present - self._cut_off)  # to be the worker's fault
        (self._cut_off.add if failures else self._cut_off.discard)(answer.worker)
        self._unstored.update({result.part: int(not is_known) for result in failures})
        again = [result.part for result in failures if self._unstored[result.part] < ATTEMPTS]
        for result in answer.results:
            if result.part in again:
                self.setbacks.append(f"on a worker, {result.error}")
            else:
                report(result)
        self._futile = self._futile + 1 if failures and self._present <= self._cut_off else 0
        if self._futile == MOST_FUTILE:
            raise IncompleteError(f"no worker can use the store: {failures[0].error}")
        return again

    def _window(self, timed: bool) -> int:
        """Tasks have one tile until some tile is timed, so until then few are sent to wait for a core."""
        window = self._most_cores or WINDOW * max(self.cores, 1) + self._spare
        return window if timed else min(window, self.cores + BURST)

    def _submit(self, bundles: list[Bundle]) -> list[Any]:
        keys = [f"sweep-{uuid.uuid4().hex}" for _ in bundles]  # a part that is sent again must run again
        # Only parts that are sent again are steered, since Dask does not hold steered tasks back for new workers.
        is_again = any(bundle.parts[0] in self._unstored for bundle in bundles)
        sound = sorted(self._present - self._cut_off) if is_again else []
        steering = {"workers": sound, "allow_other_workers": True} if sound else {}
        futures = self._client.map(work, bundles, key=keys, assignment=self._assignment, **steering)
        self._flying.update(zip(futures, bundles, strict=True))
        return futures

    def _recall(self) -> None:
        # Halting comes first, since a scheduler is slow to cancel thousands of tasks.
        self._client.run(halt, self._assignment.token, on_error="ignore")
        self._client.cancel(list(self._flying))


class AddressedCluster(Cluster):
    """A cluster that the run connects to by its scheduler's address, and leaves running."""

    def __init__(self, store: Store, address: str, most_cores: int | None) -> None:
        super().__init__(store, _connect(address), most_cores)

    def close(self) -> None:
        super().close()
        within_seconds(0.2 if self._flying else 0.5, self._client.close)


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        reason = str(error)
    gc.collect()  # a half-made client that lived until the exit would delay that by 20 s
    raise InputError(
        f"No Dask scheduler answers at {address}: {reason}. Give the address that `dask scheduler` printed, "
        "such as tcp://HOST:8786."
    )


def within_seconds(seconds: float, action: Callable[[], object]) -> None:
    """Tidy up, without letting a peer that has gone hold the run."""
    _in_background(action).join(seconds)


def _in_background(action: Callable[[], object]) -> threading.Thread:
    def attempt() -> None:
        with suppress(Exception):
            action()

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    return thread


def _unexpected(part: int, error: BaseException) -> Result:
    message = f"{type(error).__name__}: {error}"
    if isinstance(error, ImportError):
        message += ". Install sweep where the scheduler and the workers run"
    return Result(part, error=message, fatal=True)


# The rest runs on the workers.

_preparing = threading.Lock()
_stops: dict[str, np.ndarray] = {}


def work(bundle: Bundle, assignment: Assignment) -> Answer:
    try:
        with _preparing:
            solver, writer = _prepared(assignment)
    except IncompleteError as error:
        return Answer([Result(bundle.parts[0], error=str(error), fatal=True)])
    except OSError as error:
        failure = Result(bundle.parts[0], error=f"{type(error).__name__}: {error}", of_storage=True)
        return Answer([failure], worker=get_worker().address)
    answer, stop = Answer(worker=get_worker().address), _stop_flag(assignment.token)
    deadline = time.monotonic() + bundle.seconds
    results: list[Future[Result]] = []
    for part in bundle.parts:
        began = time.monotonic()
        if finished := _already_finished(writer.store, part):
            results.append(settled(finished))
        else:
            results.append(compute_part(solver, writer, part, stop))
            if part != BIFURCATIONS:
                answer.timed += 1
                answer.seconds += time.monotonic() - began
        is_futile = (last := results[-1]).done() and (last.result().fatal or last.result().of_storage)
        if is_futile or time.monotonic() > deadline or _is_abandoned():
            break
    if not all(result.done() for result in results):
        secede()  # the core goes to the next task, while this one waits for an object store
    answer.results = [result.result() for result in results]
    answer.setbacks = writer.store.folder.take_retries()
    return answer


def _already_finished(store: Store, part: int) -> Result | None:
    """Dask runs a task again if its worker dies before the answer is fetched."""
    with suppress(OSError):
        if mark := store.intact(part):
            return Result(part, mark.tally)
    return None


def _is_abandoned() -> bool:
    """Whether Dask has cancelled this thread's task, as it does when the run is killed and so cannot halt it."""
    worker = get_worker()
    return worker.state.tasks[worker.get_current_task()].state == "cancelled"


def halt(token: str) -> None:
    _stop_flag(token)[0] = 1


def _stop_flag(token: str) -> np.ndarray:
    return _stops.setdefault(token, np.zeros(1, np.int64))


@functools.lru_cache(maxsize=4)
def _prepared(assignment: Assignment) -> tuple[Solver, Writer]:
    for version in (LOADED_VERSION, installed_version()):  # some modules are loaded only when they are needed
        if version != assignment.version:
            raise IncompleteError(
                f"a worker has sweep {version}, which is other code; install {assignment.version} there too, and "
                "restart whatever has run since before the last upgrade"
            )
    folder = folder_at(assignment.location)
    layout = stored_layout(folder)
    if layout is None or layout.identity != assignment.identity:
        raise IncompleteError(
            f"a worker cannot see the store at {assignment.location}; put it on a shared disk, or at an s3:// URL"
        )
    store = Store(folder, layout)
    solver = Solver(stored_job(store))
    solver.cores = -(-get_worker().state.nthreads // layout.tiling.count)
    solver.compile()
    return solver, Writer(store, get_worker().state.nthreads)
