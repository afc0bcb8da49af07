"""Running jobs on a Dask cluster that the caller owns."""

import itertools
import time
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from bayes_panels.errors import InputError, warn
from bayes_panels.many.jobs import Function, Job, Outcome, attempt, explain, killed

JOBS_FOR_EACH_WORKER = 2  # One runs and one is ready. More would only fill the scheduler's memory.
SECONDS_BETWEEN_COUNTS = 2
GONE = "The Dask scheduler went away or cancelled the work. With a folder, the same call resumes where it stopped."


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask. Install it with: pip install 'bayes-panels[dask]'") from None
    return distributed


def check_client(client: Any) -> None:
    distributed = _distributed()
    if not isinstance(client, str | distributed.Client):
        raise InputError(
            f"`client` must be a dask.distributed.Client or a scheduler's address, not {type(client).__name__}."
        )
    if not isinstance(client, str) and (client.asynchronous or client.status != "running"):
        raise InputError("`client` must be a running Client, and not an asynchronous one. Make a new Client.")


@contextmanager
def _connected(client: Any) -> Iterator[Any]:
    """Yield a client. One that is opened here is closed afterwards, and the caller's is left open."""
    if not isinstance(client, str):
        yield client
        return
    try:
        connection = _distributed().Client(client, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client!r} ({error}). Give the address that `dask scheduler` prints."
        ) from None
    try:
        yield connection
    finally:
        connection.close()


def run_on_cluster(function: Function, jobs: Iterator[Job], client: Any) -> Generator[tuple[Job, Outcome], None, None]:
    """Run the jobs, and yield their outcomes as they finish.

    Dask moves the jobs of a dead worker to others. It blames each death on all the jobs that the worker held, running
    or not, so a job that it gives up on gets another turn with no other job beside it.
    """
    suspects = []
    with _connected(client) as connection:
        if not _count_workers(connection):
            warn("The Dask cluster has no workers. The run waits until one joins.")
        for job, outcome, deaths in _stream(function, jobs, connection):
            if deaths:
                suspects.append(job)
            else:
                yield job, outcome
        for suspect in suspects:
            for job, outcome, _ in _stream(function, iter([suspect]), connection):
                yield job, outcome


def _stream(function: Function, jobs: Iterator[Job], client: Any) -> Iterator[tuple[Job, Outcome, int]]:
    finished = _distributed().as_completed(loop=client.loop)
    running: dict[Any, Job] = {}
    workers = _count_workers(client)
    counted = time.monotonic()
    try:
        while True:
            if client.status != "running":
                raise InputError(GONE)
            if time.monotonic() - counted > SECONDS_BETWEEN_COUNTS:  # A cluster may grow.
                workers = _count_workers(client)
                counted = time.monotonic()
            for job in itertools.islice(jobs, max(JOBS_FOR_EACH_WORKER * max(workers, 1) - len(running), 0)):
                # Dask looks into lists and tuples for tasks and keys, but not into other objects.
                future = client.submit(_Call(function, job), key=f"bayes-panels-{uuid.uuid4().hex}")
                running[future] = job
                finished.add(future)
            if not running:
                return
            future = next(finished)
            outcome, deaths = _outcome(future, client)
            future.release()
            yield running.pop(future), outcome, deaths
    finally:
        for future in running:  # The scheduler drops work that nobody wants.
            future.release()


class _Call:
    def __init__(self, function: Function, job: Job) -> None:
        self._arguments = function, job.argument, job.seed

    def __call__(self) -> Outcome:
        return attempt(*self._arguments)


def _count_workers(client: Any) -> int:
    try:
        return len(client.nthreads())
    except OSError:
        raise InputError(GONE) from None


def _outcome(future: Any, client: Any) -> tuple[Outcome, int]:
    try:
        return future.result(), 0
    except _distributed().KilledWorker as error:
        return killed(error.allowed_failures + 1), error.allowed_failures + 1
    except Exception as error:  # A worker may lack this package, for example.
        if isinstance(error, CancelledError) or client.status != "running":
            raise InputError(GONE) from None
        return Outcome(error=explain(error)), 0
