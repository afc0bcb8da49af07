"""Time 1,000 GLARMA posteriors with forecasts, beside a loop that compiles a plain PyMC model for each."""

import logging
import os
import tempfile
import threading
import time
import warnings
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import bayes_panels as bp
from bayes_panels.many import ManyFits
from bayes_panels.posterior.records import WARM_UP
from validation.helpers import measure, report
from validation.helpers.report import Comparison, duration, figure, prose

FORMULA, MODEL = "y ~ 1 + glarma(ar=1)", {"family": "poisson", "time": "t"}
LENGTH, HORIZON = 150, 12
SAMPLERS = {"pymc": "PyMC's own NUTS", "nutpie": "nutpie"}


def simulated_series(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    level, phi = rng.uniform(0.5, 2, count), rng.uniform(0, 0.25, count)
    y, z = np.empty((count, LENGTH), int), np.zeros(count)
    for t in range(LENGTH):
        mean = np.exp(level + z)
        y[:, t] = rng.poisson(mean)
        z = phi * (z + (y[:, t] - mean) / np.sqrt(mean))
    series, t = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"series": series, "t": t, "y": y.ravel()})


@dataclass(frozen=True)
class Run:
    fits: ManyFits
    seconds: float
    finished: np.ndarray  # seconds from the call to each result's file, in order
    memory: pd.DataFrame  # by seconds: the resident MiB of the parent and of the largest worker
    processes: int  # workers ever seen


def run(data: pd.DataFrame, workers: int) -> Run:
    parent, stop, samples, seen = psutil.Process(), threading.Event(), [], set()

    def watch() -> None:
        while not stop.wait(0.5):
            try:
                children = [child for child in parent.children() if "LokyProcess" in " ".join(child.cmdline())]
                sizes = [child.memory_info().rss for child in children]
            except psutil.Error:  # the run is ending
                continue
            seen.update(child.pid for child in children)
            if sizes:
                samples.append((time.time() - began, parent.memory_info().rss / 2**20, max(sizes) / 2**20))

    with tempfile.TemporaryDirectory() as folder:
        began, watcher = time.time(), threading.Thread(target=watch)
        watcher.start()
        try:
            fits = bp.fit_many(
                FORMULA, data, each="series", **MODEL, horizon=HORIZON, workers=workers, folder=folder, seed=1
            )
            fits.summary(), fits.forecasts()
            seconds = time.time() - began
        finally:
            stop.set()
            watcher.join()
        finished = np.sort([path.stat().st_mtime - began for path in Path(folder).glob("results/*.json")])
    memory = pd.DataFrame(samples, columns=["seconds", "parent", "worker"]).set_index("seconds")
    return Run(fits, seconds, finished, memory, len(seen))


def plain_fit(series: pd.DataFrame, sampler: str, sizes: dict[str, int]) -> None:
    import pymc as pm

    logging.getLogger("pymc").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        graph = bp.Model(FORMULA, series, **MODEL).build(plain=True)
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        pm.sample(model=graph, chains=4, cores=1, nuts_sampler=sampler, random_seed=1, **quiet, **sizes)


def plain_loop(data: pd.DataFrame, quick: bool) -> dict[str, list[float]]:
    """Return each sampler's seconds for each series. The process is held to one core, since nutpie ignores `cores`."""
    allowed, times = os.sched_getaffinity(0), {}
    os.sched_setaffinity(0, {min(allowed)})
    try:
        for sampler, name in SAMPLERS.items():
            measure.progress(f"The plain loop, with {name}")
            times[name] = [
                measure.timed(partial(plain_fit, series, sampler, measure.TINY if quick else {}))[0]
                for _, series in data[data["series"] < (1 if quick else 2)].groupby("series")
            ]
    finally:
        os.sched_setaffinity(0, allowed)
    return times


def memory_blocks(full: Run) -> list[str]:
    counts = [max(1, round(share * len(full.fits))) for share in (0.1, 0.25, 0.5, 0.75, 1)]
    peaks = full.memory.cummax().reindex(full.finished[np.subtract(counts, 1)], method="nearest")
    growth = peaks.iloc[-1] / peaks.iloc[0] - 1
    rows = [
        [name, *(f"{size:,.0f}" for size in peaks[key]), f"{growth[key]:.1%}"]
        for key, name in (("parent", "The parent"), ("worker", "The larger worker"))
    ]
    return [
        report.table(["Peak MiB after", *(f"{count:,} series" for count in counts), "Growth"], rows),
        prose(f"Memory is the resident size, read twice a second. The run used {full.processes} worker processes."),
    ]


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    count, subset = (10, 4) if quick else (1000, 150)
    data = simulated_series(count)
    run(data[data["series"] < 1], 1)  # fills the compile cache
    full, single = run(data, 2), run(data[data["series"] < subset], 1)
    same = full.fits.forecasts().iloc[: subset * HORIZON].equals(single.fits.forecasts())
    plain = plain_loop(data, quick)
    best = min(plain, key=lambda name: min(plain[name]))
    converged, one, two = int(full.fits.diagnostics["converged"].sum()), single.finished[-1], full.finished[subset - 1]
    results = [
        Comparison("Core time for a series", 2 * full.seconds / count, min(plain[best]), f"plain PyMC loop, {best}"),
        Comparison(f"The first {subset} series on two workers", two, one, "one worker"),
    ]
    loops = "; ".join(f"with {name}, {' and '.join(map(duration, times))}" for name, times in plain.items())
    blocks = [
        report.comparisons(results),
        f"All {count:,} series took {duration(full.seconds)} on two workers, and {converged:,} converged.",
    ]
    details = [
        prose(
            f"""{count:,} simulated Poisson series of {LENGTH} points each get the default posterior of `{FORMULA}` (4
            chains of {WARM_UP:,} warm-up and at least 1,000 kept draws) and a forecast of {HORIZON} steps, written to a
            folder. On two workers that took {duration(full.seconds)}, or {figure(count / full.seconds)} series a
            second; {converged:,} converged and {len(full.fits.failures)} failed. The core time is that of the whole
            call, times two. It includes starting the workers and making the tables, with the model already in the
            compile cache."""
        ),
        prose(
            f"""One worker fitted only the first {subset} series, and is set against the time at which two had finished
            as many. Both times include starting the workers. Its forecasts were
            {"identical to" if same else "**not** the same as"} theirs."""
        ),
        prose(
            f"""The loop calls `pm.sample` on `model.build(plain=True)` with as many draws, on one core, and makes no
            forecast and no diagnostics. Its first series took: {loops}. The table takes the least of these times."""
        ),
        *memory_blocks(full),
    ]
    report.publish(
        "benchmarks.md",
        "benchmarks.many_series",
        blocks,
        details=details,
        quick=quick,
        peer_versions={"loky": version("loky")},
    )


if __name__ == "__main__":
    main()
