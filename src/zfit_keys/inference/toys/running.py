"""Running numbered tasks in this process, on local processes or on a Dask cluster."""

from __future__ import annotations

import concurrent.futures
import contextlib
import hashlib
import itertools
import pickle
import threading
from collections.abc import Callable, Generator, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from ..._errors import InputError, whole_number
from ..._files import PathLike
from ..._progress import PATIENCE, counting
from .checkpoint import Checkpoint, StudySettings
from .records import Record

if TYPE_CHECKING:
    from distributed import Client

# Tasks that are not solved together still go to a worker in groups of up to so many.
_LARGEST_GROUP = 10
_ONE_QUIET_CORE = {
    "OPENBLAS_NUM_THREADS": "1",
    "TF_NUM_INTRAOP_THREADS": "1",
    "TF_NUM_INTEROP_THREADS": "1",
    "TF_CPP_MIN_LOG_LEVEL": "3",
    "ZFIT_DISABLE_TF_WARNINGS": "1",
}
# A worker keeps its prepared job between tasks, and its threads take turns with it.
_worker_jobs: dict[str, Job] = {}
_worker_lock = threading.Lock()


class Job(Protocol):
    """Tasks whose results depend on their index alone."""

    @property
    def batch_size(self) -> int:
        """How many are best done together."""

    def __call__(self, indices: Sequence[int]) -> list[Record]: ...


class Running(NamedTuple):
    """The user's arguments; see `toys`."""

    workers: int | None = None
    client: Client | None = None
    checkpoint: PathLike | None = None
    progress: bool | None = None


class Runner:
    """One or more runs of tasks, which share a checkpoint and the worker processes.

    Args:
        running: Where and how.
        settings: Gives what a checkpoint must agree with. It is called only if there is one.
    """

    def __init__(self, running: Running, settings: Callable[[], StudySettings]) -> None:
        if running.workers is not None and running.client is not None:
            raise InputError("give either workers or a Dask client, not both")
        self._running = running
        self._workers = 1 if running.workers is None else whole_number("workers", running.workers, 1)
        self._done = Checkpoint(running.checkpoint, {} if running.checkpoint is None else settings())
        self._pool: concurrent.futures.Executor | None = None

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)  # type: ignore[call-arg]
            self._pool = None

    def run(self, job: Job, indices: range, label: str) -> list[Record]:
        """The records of these tasks, in order."""
        client, progress = self._running.client, self._running.progress
        todo = [index for index in indices if index not in self._done.records]
        finished: Generator[list[Record], None, None]
        if not todo or (client is None and self._workers == 1):
            finished = (_run_group(job, group) for group in _groups(todo, job.batch_size))
        else:
            workers = self._workers if client is None else max(len(client.nthreads()), 1)
            size = max(
                min(job.batch_size, -(-len(todo) // workers)), min(_LARGEST_GROUP, len(todo) // (8 * workers))
            )
            payload, groups = pickle.dumps(job), _groups(todo, size)
            finished = (
                self._on_processes(payload, groups)
                if client is None
                else _on_cluster(payload, groups, client)
            )
        from tqdm.auto import tqdm

        hidden, delay = (None, PATIENCE) if progress is None else (not progress, 0)
        bar = tqdm(
            desc=label, total=len(indices), initial=len(indices) - len(todo), disable=hidden, delay=delay
        )
        with contextlib.closing(finished), bar, counting(None):
            for records in finished:
                self._done.add(records)
                bar.update(len(records))
        return [self._done.records[index] for index in indices]

    def _on_processes(
        self, payload: bytes, groups: Sequence[Sequence[int]]
    ) -> Generator[list[Record], None, None]:
        # Unlike the standard pool, loky does not run the user's script again in each worker.
        import loky

        digest, waiting = hashlib.sha256(payload).hexdigest(), iter(groups)
        pool = self._pool = self._pool or loky.ProcessPoolExecutor(
            min(self._workers, len(groups)), env=_ONE_QUIET_CORE
        )
        running: set[concurrent.futures.Future[list[Record]]] = set()
        while True:
            fresh = itertools.islice(waiting, 2 * self._workers - len(running))
            running |= {pool.submit(_run_on_worker, digest, payload, group) for group in fresh}
            if not running:
                return
            done, running = concurrent.futures.wait(running, return_when=concurrent.futures.FIRST_COMPLETED)
            yield from (future.result() for future in done)


def run_once(
    job: Job, count: int, label: str, running: Running, settings: Callable[[], StudySettings]
) -> list[Record]:
    with contextlib.closing(Runner(running, settings)) as runner:
        return runner.run(job, range(count), label)


def _groups(todo: Sequence[int], size: int) -> list[Sequence[int]]:
    return [todo[start : start + size] for start in range(0, len(todo), size)]


def _run_group(job: Job, indices: Sequence[int]) -> list[Record]:
    records = [record for batch in _groups(indices, job.batch_size) for record in job(batch)]
    return [{"index": index, **record} for index, record in zip(indices, records, strict=True)]


def _run_on_worker(digest: str, payload: bytes, indices: Sequence[int]) -> list[Record]:
    with _worker_lock:
        if digest not in _worker_jobs:
            _worker_jobs.clear()
            _worker_jobs[digest] = pickle.loads(payload)
        return _run_group(_worker_jobs[digest], indices)


def _on_cluster(
    payload: bytes, groups: Sequence[Sequence[int]], client: Client
) -> Generator[list[Record], None, None]:
    from distributed import as_completed

    digest = hashlib.sha256(payload).hexdigest()
    # As a task's result rather than scattered data, it can be made again when its worker dies.
    shared = client.submit(bytes, payload, key=f"zfit-keys-job-{digest}")
    futures = client.map(_run_on_worker, [digest] * len(groups), [shared] * len(groups), groups, pure=False)
    try:
        for future in as_completed(futures):
            yield future.result()
    finally:
        client.cancel(futures)
