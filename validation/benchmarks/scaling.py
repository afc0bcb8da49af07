"""Measure how time and memory grow with the data. Memory is read from /proc, so this needs Linux and glibc."""

import ctypes
import gc
import multiprocessing
import re
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.api.fit import MOST_STORED_VALUES
from bayes_panels.maximum_likelihood.exact import Exact
from bayes_panels.parameters.parameter import read_values
from bayes_panels.posterior.density import compile_density
from model_zoo import listeners
from validation.helpers import measure, report
from validation.helpers.report import duration, figure, prose

T = TypeVar("T")
SHORT_FIT = {"chains": 1, "tune": 30, "draws": 30}
POINTS = 2
LEAST_MEGABYTES = 1.0  # less is lost in what the allocator already holds


def resident_megabytes(key: str) -> float:
    return int(re.findall(rf"{key}:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def release_memory() -> None:
    """Return freed memory to the system, since its reuse would go unseen and flatter the smaller sizes."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)


@dataclass
class Record:
    """A record holds what one process measured at one size, by task."""

    baseline: float = field(default_factory=lambda: resident_megabytes("VmRSS"))
    seconds: dict[str, float] = field(default_factory=dict)
    megabytes: dict[str, float] = field(default_factory=dict)
    unconverged: list[str] = field(default_factory=list)
    stored: tuple[list[str], int] | None = None  # the groups of .idata, and the size of its largest array

    def run(self, task: str, call: Callable[[], T]) -> T:
        release_memory()
        Path("/proc/self/clear_refs").write_text("5")  # restarts this process's peak
        self.seconds[task], result = measure.timed(call)
        self.megabytes[task] = resident_megabytes("VmHWM") - self.baseline
        return result

    def gradient(self, model: bp.Model) -> None:
        density = self.run("Set-up", lambda: compile_density(model._spec))
        call = partial(density, density.start)
        if not np.isfinite(self.run("Gradient", call)[0]):
            raise RuntimeError("The density is not finite at its starting point, so its time would mean nothing.")
        (self.seconds["Gradient"],) = measure.per_call(call, rounds=5)

    def mle(self, task: str, call: Callable[[], bp.MLEFit]) -> None:
        self.unconverged += [task] * (not self.run(task, call).converged)

    def fit(self, model: bp.Model) -> bp.Fit:
        fit = self.run("Short fit", lambda: measure.short_fit(model, **SHORT_FIT))
        (attempt,) = fit.diagnostics["attempts"]
        self.seconds["Short fit, per gradient"] = attempt["seconds"] / attempt["gradients"]
        return fit


def counts(term: str, truth: dict[str, float], rows: int) -> tuple[bp.Model, dict[str, float]]:
    rng, truth = np.random.default_rng(0), {"beta[Intercept]": 1.0, "beta[x]": 0.3} | truth
    frame = pd.DataFrame({"t": np.arange(rows), "x": rng.normal(size=rows), "y": rng.poisson(3, rows)})
    model_of = partial(bp.Model, f"y ~ 1 + x + {term}", family="poisson", time="t")
    return model_of(model_of(frame).simulate(truth, seed=1)), truth


def latent_ar1(size: int, record: Record) -> None:
    model, truth = counts("ar1()", {"ar1_sigma": 0.5, "ar1_rho": 0.7}, size)
    record.gradient(model)
    values = read_values(model._spec.parameters, truth, "parameters")
    if not np.isfinite(record.run("Exact likelihood", lambda: Exact(model._spec).gradient(values))[0]):
        raise RuntimeError("The exact likelihood is not finite at the true values.")
    record.fit(model)


def glarma(size: int, record: Record) -> None:
    model, _ = counts("glarma(ma=1)", {"glarma_theta[1]": 0.15}, size)
    record.gradient(model)
    record.mle("`fit_mle`", model.fit_mle)
    tree = record.fit(model).idata
    record.stored = list(tree.children), max(array.size for group in tree.leaves for array in group.data_vars.values())


def panel(size: int, record: Record) -> None:
    model = listeners.model_of(listeners.simulated_panel(listeners=size))
    record.gradient(model)
    record.mle(f"AGQ fit, Q = {POINTS}", partial(model.fit_mle, "agq", points=POINTS))


@dataclass(frozen=True)
class Study:
    title: str
    noun: str
    run: Callable[[int, Record], None]
    sizes: tuple[int, ...]
    tiny: tuple[int, ...]  # for a dry run; the first also warms each process


STUDIES = (
    Study("Latent AR(1)", "time points", latent_ar1, (1_000, 10_000, 100_000), (200, 2_000)),
    Study("GLARMA", "rows", glarma, (10_000, 100_000, 1_000_000), (500, 5_000)),
    Study("Simulated listeners", "units", panel, (32, 320, 3_200), (32, 64)),
)


def measure_here(study: Study, size: int) -> Record:
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        study.run(study.tiny[0], Record())
        release_memory()
        record = Record()
        study.run(size, record)
    return record


def in_new_process(study: Study, size: int) -> Record:
    measure.progress(f"{study.title}: {size:,} {study.noun}")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure_here, study, size).result()


def slope(sizes: Sequence[int], values: Sequence[float]) -> str:
    return f"{np.log(values[-1] / values[-2]) / np.log(sizes[-1] / sizes[-2]):.2f}"


def rows_of(task: str, sizes: Sequence[int], records: Sequence[Record]) -> list[list[Any]]:
    times = [duration(r.seconds[task]) + " (not converged)" * (task in r.unconverged) for r in records]
    rows = [[task, "time", *times, slope(sizes, [r.seconds[task] for r in records])]]
    if task in records[0].megabytes:
        peaks = [max(record.megabytes[task], LEAST_MEGABYTES) for record in records]
        shown = [f"{figure(peak)} MB" if peak > LEAST_MEGABYTES else f"≤ {peak:g} MB" for peak in peaks]
        rows.append([task, "memory", *shown, slope(sizes, peaks)])
    return rows


def storage(sizes: Sequence[int], records: Sequence[Record]) -> str:
    rows = []
    for size, record in zip(sizes, records, strict=True):
        assert record.stored
        (groups, largest), full = record.stored, SHORT_FIT["chains"] * SHORT_FIT["draws"] * size
        rows.append([f"{size:,}", f"{full:,}", ", ".join(f"`{name}`" for name in groups), f"{largest:,}"])
    return report.table(["Rows", "Draws x rows", "Groups in `.idata`", "Largest array"], rows)


def slope_range(rows: Sequence[Sequence[str]], cost: str) -> str:
    slopes = [row[-1] for row in rows if row[1] == cost]
    return f"{min(slopes, key=float)} to {max(slopes, key=float)}"


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    summary, details = [], []
    for study in STUDIES:
        sizes = study.tiny if quick else study.sizes
        if not quick:  # fills the cache on disk, so that no measured process compiles
            in_new_process(study, study.tiny[0])
        records = [in_new_process(study, size) for size in sizes]
        header = [study.title, "Cost", *(f"{size:,} {study.noun}" for size in sizes), "Slope"]
        rows = [row for task in records[0].seconds for row in rows_of(task, sizes, records)]
        summary.append([study.title, header[-2], slope_range(rows, "time"), slope_range(rows, "memory")])
        details += [f"**{study.title}**, by {study.noun}:", report.table(header, rows)]
        if records[0].stored:
            details += ["What those posteriors store:", storage(sizes, records)]
    blocks = [report.table(["Model", "Largest size", "Slopes of time", "Slopes of memory"], summary)]
    details += [
        prose(
            """The series are simulated Poisson counts with one covariate and either `ar1()` or `glarma(ma=1)`; each
            simulated listener has 303 binary responses. Each size runs in a new process, after the same tasks on tiny
            data have loaded the compiled code. Memory is the peak resident size during the task, less the size before
            the data were made, so it includes the data and the model. The slope is that of log cost on log size
            between the two largest sizes, where fixed costs matter least: 1 is linear and 2 is quadratic."""
        ),
        prose(
            f"""Set-up builds the sampler's density for a validated model. The exact likelihood is one evaluation with
            its gradient, at the true values. The short fit is one chain of {SHORT_FIT["tune"]} + {SHORT_FIT["draws"]}
            draws, set-up included. The sampler chooses how many gradients it takes, so the time for each is
            given too. `.idata` leaves out arrays of draws x rows above {MOST_STORED_VALUES:,} values."""
        ),
    ]
    report.publish("benchmarks.md", "benchmarks.scaling", blocks, details=details, quick=quick)


if __name__ == "__main__":
    main()
