"""Independent jobs, run in parallel and resumable. `fit_many` and the long studies share this path."""

import json
import os
from collections.abc import Generator, Hashable, Mapping
from contextlib import closing
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from bayes_panels.api.arguments import settle_seed
from bayes_panels.compat import available_cores
from bayes_panels.errors import InputError, listing, whole
from bayes_panels.many.cluster import check_client, run_on_cluster
from bayes_panels.many.folder import WAY_OUT, Folder
from bayes_panels.many.identity import digest, label_seed, label_text
from bayes_panels.many.jobs import Function, Job, Record
from bayes_panels.many.local import run_locally


def run_tasks(
    function: Function,
    jobs: Mapping[Any, Any],
    *,
    folder: str | os.PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    seed: int | None = 0,
    progress: bool = True,
) -> Generator[Record, None, None]:
    """Call `function(argument, seed)` for each label and argument of `jobs`, and yield records as they finish.

    The function returns a dict that JSON can hold. Its seed comes from the label and `seed` alone. A job that
    raises has an `error` and no `value`. One whose worker dies is run again. Closing the generator stops the run.

    Args:
        folder: Keeps each result. A later run yields those first, and runs the rest and those that failed. It is
            refused if the seed, a finished job's argument, or the function's name or `functools.partial`
            arguments differ. A change in the function's code is not seen.
        workers: Local processes, with one thread each. By default, one for each core.
        client: A `dask.distributed.Client` or a scheduler's address, instead of local processes.
        seed: With None, the folder's or else a fresh one.
    """
    if client is not None:
        if workers is not None:
            raise InputError("Give `workers` for local processes or a Dask cluster, not both.")
        check_client(client)
    count = available_cores() if workers is None else whole(workers, "workers")
    _check_labels(jobs)
    seed = run_seed(seed, folder)
    store = None
    done = set()
    if folder is not None:
        store = Folder(folder)
        store.claim(digest(function), seed)
        done = _finished(store, jobs)

    def records() -> Generator[Record, None, None]:
        if store:
            yield from (store.load(label) for label in jobs if label in done)
        if len(done) == len(jobs):
            return
        waiting = (Job(label, jobs[label], label_seed(label, seed)) for label in jobs if label not in done)
        stream = run_locally(function, waiting, count) if client is None else run_on_cluster(function, waiting, client)
        with closing(stream), _bar(progress) as bar:
            task = bar.add_task("Running", total=len(jobs), completed=len(done))
            for job, outcome in stream:
                record = Record(job.label, json.loads(outcome.text), outcome.error, job.seed, outcome.seconds)
                if store:
                    store.save(record, digest(job.argument))
                bar.advance(task)
                yield record

    return records()


def run_seed(seed: int | None, folder: str | os.PathLike | None) -> int:
    """Return the run's seed. A run that was started with no seed resumes with the one that it drew."""
    return settle_seed(Folder(folder).seed if seed is None and folder is not None else seed)


def _bar(shown: bool) -> Progress:
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True, quiet=not shown),
        disable=not shown,
        redirect_stdout=False,
        refresh_per_second=2,
    )


def _check_labels(jobs: Mapping[Any, Any]) -> None:
    if not isinstance(jobs, Mapping):
        raise InputError(f"`jobs` must map labels to arguments; got {type(jobs).__name__}.")
    seen: dict[str, Hashable] = {}
    for label in jobs:
        if (other := seen.setdefault(label_text(label), label)) is not label:
            raise InputError(f"The labels {other!r} and {label!r} read alike, so they would share a seed. Rename one.")


def _finished(store: Folder, jobs: Mapping[Any, Any]) -> set[Hashable]:
    stored = {label: given for label in jobs if (given := store.holds(label))}
    if changed := [repr(label) for label, given in stored.items() if given != digest(jobs[label])]:
        raise InputError(f"{store.path} holds results from other data or settings for {listing(changed)}. {WAY_OUT}")
    return set(stored)
