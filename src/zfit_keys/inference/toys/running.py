"""Running numbered tasks in this process, on local processes or on a Dask cluster."""

from __future__ import annotations

import concurrent.futures
import contextlib
import hashlib
import itertools
import threading
from collections.abc import Generator, Iterator, Sequence
from typing import TYPE_CHECKING, Protocol

import zfit
from tqdm.auto import tqdm

from ..._errors import InputError, whole_number
from ..._files import PathLike
from .checkpoint import Checkpoint, Settings
from .records import Record

if TYPE_CHECKING:
    from distributed import Client

_LARGEST_BATCH = 10
_ONE_QUIET_CORE = {
    "OPENBLAS_NUM_THREADS": "1",
    "TF_NUM_INTRAOP_THREADS": "1",
    "TF_NUM_INTEROP_THREADS": "1",
    "TF_CPP_MIN_LOG_LEVEL": "3",
    "ZFIT_DISABLE_TF_WARNINGS": "1",
}
# A worker keeps its traced job between tasks. The job's parameters are shared state, so threads take turns.
_worker_jobs: dict[str, Job] = {}
_worker_lock = threading.Lock()


class Job(Protocol):
    """Tasks whose results depend on their index alone."""

    def settings(self) -> Settings: ...

    def __call__(self, index: int) -> Record: ...


def run(
    job: Job,
    count: int,
    label: str,
    workers: int | None,
    client: Client | None,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> list[Record]:
    """The records of tasks 0 to count − 1, in order."""
    if workers is not None and client is not None:
        raise InputError("give either workers or a Dask client, not both")
    workers = 1 if workers is None else whole_number("workers", workers, 1)
    done = Checkpoint(checkpoint, {} if checkpoint is None else job.settings())
    todo = [index for index in range(count) if index not in done.records]
    finished: Generator[list[Record], None, None]
    if not todo or (client is None and workers == 1):
        finished = (_run_batch(job, [index]) for index in todo)
    elif client is None:
        finished = _on_processes(zfit.dill.dumps(job, verify=False), todo, workers)
    else:
        finished = _on_cluster(zfit.dill.dumps(job, verify=False), todo, client)
    hidden = None if progress is None else not progress
    with (
        contextlib.closing(finished),
        tqdm(desc=label, total=count, initial=count - len(todo), disable=hidden) as bar,
    ):
        for records in finished:
            done.add(records)
            bar.update(len(records))
    return [done.records[index] for index in range(count)]


def _run_batch(job: Job, indices: Sequence[int]) -> list[Record]:
    return [{"index": index, **job(index)} for index in indices]


def _run_on_worker(digest: str, payload: bytes, indices: Sequence[int]) -> list[Record]:
    with _worker_lock:
        if digest not in _worker_jobs:
            _worker_jobs.clear()
            _worker_jobs[digest] = zfit.dill.loads(payload)
        return _run_batch(_worker_jobs[digest], indices)


def _batches(todo: Sequence[int], workers: int) -> Iterator[Sequence[int]]:
    size = max(1, min(_LARGEST_BATCH, len(todo) // (8 * workers)))
    return (todo[start : start + size] for start in range(0, len(todo), size))


def _on_processes(payload: bytes, todo: Sequence[int], workers: int) -> Generator[list[Record], None, None]:
    # Unlike the standard pool, loky does not run the user's script again in each worker.
    import loky

    digest, batches = hashlib.sha256(payload).hexdigest(), _batches(todo, workers)
    pool = loky.ProcessPoolExecutor(min(workers, len(todo)), env=_ONE_QUIET_CORE)
    running: set[concurrent.futures.Future[list[Record]]] = set()
    try:
        while True:
            fresh = itertools.islice(batches, 2 * workers - len(running))
            running |= {pool.submit(_run_on_worker, digest, payload, batch) for batch in fresh}
            if not running:
                return
            done, running = concurrent.futures.wait(running, return_when=concurrent.futures.FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(kill_workers=True)


def _on_cluster(payload: bytes, todo: Sequence[int], client: Client) -> Generator[list[Record], None, None]:
    from distributed import as_completed

    digest = hashlib.sha256(payload).hexdigest()
    # As a task's result rather than scattered data, it can be made again when its worker dies.
    shared = client.submit(bytes, payload, key=f"zfit-keys-job-{digest}")
    batches = list(_batches(todo, max(len(client.nthreads()), 1)))
    futures = client.map(
        _run_on_worker, [digest] * len(batches), [shared] * len(batches), batches, pure=False
    )
    try:
        for future in as_completed(futures):
            yield future.result()
    finally:
        client.cancel(futures)
