"""Running jobs on processes of this machine.

loky starts them without importing the caller's script again, so that needs no `__main__` guard.
"""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

from loky import ProcessPoolExecutor

from bayes_panels.compat import let_loky_kill_workers
from bayes_panels.many.jobs import Function, Job, Outcome, attempt, explain, killed

MOST_DEATHS = 3
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
# loky replaces a worker that has grown by so many bytes since its first job. Compiling alone can pass its default.
MOST_GROWTH = {"LOKY_MAX_MEMORY_LEAK_SIZE": os.environ.get("LOKY_MAX_MEMORY_LEAK_SIZE", "2e9")}


def _prepare(parent: int) -> None:
    """Make a worker ignore Ctrl-C, which its parent handles, and end if the parent is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class _Worker:
    """Runs one job at a time in a pool of one process, since a death breaks a whole pool and every job in it."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._pool = self._new_pool()

    @staticmethod
    def _new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, initializer=_prepare, initargs=(os.getpid(),), env=ONE_THREAD | MOST_GROWTH)

    def start(self, job: Job) -> Future:
        try:
            return self._pool.submit(attempt, self._function, job.argument, job.seed)
        except BrokenExecutor:
            self.stop()
            self._pool = self._new_pool()
            return self._pool.submit(attempt, self._function, job.argument, job.seed)

    def stop(self) -> None:
        # A worker has no children, so it does not matter that loky may lack the means to find them.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to kill subprocesses")
            self._pool.shutdown(kill_workers=True)


def run_locally(function: Function, jobs: Iterator[Job], count: int) -> Generator[tuple[Job, Outcome], None, None]:
    let_loky_kill_workers()
    workers: list[_Worker] = []
    running: dict[Future, tuple[_Worker, Job, int]] = {}
    try:
        for _, job in zip(range(count), jobs, strict=False):
            workers.append(_Worker(function))
            running[workers[-1].start(job)] = workers[-1], job, 0
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, job, deaths = running.pop(future)
                error = future.exception()
                if isinstance(error, BrokenExecutor) and deaths + 1 < MOST_DEATHS:
                    running[worker.start(job)] = worker, job, deaths + 1
                    continue
                if (following := next(jobs, None)) is not None:
                    running[worker.start(following)] = worker, following, 0
                yield job, _outcome(future)
    finally:
        for worker in workers:
            worker.stop()


def _outcome(future: Future) -> Outcome:
    error = future.exception()
    if error is None:
        return future.result()
    # loky also breaks a pool whose worker cannot unpickle its job; only a death has no cause.
    if isinstance(error, BrokenExecutor) and error.__cause__ is None:
        return killed(MOST_DEATHS)
    return Outcome(error=explain(error))
