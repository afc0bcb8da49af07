"""Measure time and memory, and run our sampler and Stan's on equal terms."""

import inspect
import re
import statistics
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

import bayes_panels as bp
from bayes_panels.compat import available_cores, mixing
from validation.helpers.report import duration, figure, prose, table
from validation.peers import r, stan

T = TypeVar("T")
CHAINS, SEEDS = 4, (1, 2, 3)
WARM_UP = inspect.signature(bp.Model.fit).parameters["tune"].default
CORES = min(CHAINS, available_cores())
LONG_RUN = 60  # seconds; Stan then runs one seed
TINY = {"tune": 30, "draws": 30}
SAMPLING_METHOD = prose(
    f"""Both sides have the same priors and run {CHAINS} chains of {WARM_UP:,} warm-up and 1,000 kept draws on {CORES}
    cores. Our time is the whole `model.fit()` call with its defaults in a warm process, so it includes set-up,
    diagnostics and any automatic retries or added draws. Stan's is that of its sampling processes alone. ESS is the
    least bulk ESS over the parameters, by the same code for both. Of {len(SEEDS)} seeds, the run with the median ESS
    per second is shown; Stan runs one seed where that takes over {LONG_RUN} s. The last column is the largest
    difference from our posterior means, in posterior s.d.: it checks that both sample one posterior."""
)


def timed(call: Callable[[], T]) -> tuple[float, T]:
    began = time.perf_counter()
    result = call()
    return time.perf_counter() - began, result


def peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def warm(call: Callable[[], T], repeats: int) -> tuple[float, T]:
    """Return the median time after one call that is not counted, and that call's result."""
    result = call()
    return statistics.median(timed(call)[0] for _ in range(repeats)), result


def per_call(*calls: Callable[[], object], rounds: int = 9, burst: float = 0.1) -> list[float]:
    """Return each call's median time. They take turns in bursts, so a change in load hits all alike."""
    counts = [max(1, int(burst / warm(call, 1)[0])) for call in calls]
    seconds = np.empty((rounds, len(calls)))
    for turn in range(rounds):
        for index, (call, count) in enumerate(zip(calls, counts, strict=True)):
            began = time.perf_counter()
            for _ in range(count):
                call()
            seconds[turn, index] = (time.perf_counter() - began) / count
    return np.median(seconds, axis=0).tolist()


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def prior(model: "bp.Model", label: str, form: str) -> list[float]:
    """Return the prior's numbers at each # of `form`, and refuse a prior of another form."""
    match = re.fullmatch(r"([-+.\de]+)".join(map(re.escape, form.split("#"))), model.priors[label])
    if not match:
        raise ValueError(f"The script needs {label} ~ {form}, but the model has {model.priors[label]}.")
    return [float(number) for number in match.groups()]


def regression(model: "bp.Model") -> tuple[dict[str, Any], dict[str, str]]:
    """Return the fixed effects' part of a Stan data block, and Stan's name for each coefficient."""
    spec = model._spec
    intercept, *slopes = spec.fixed.coefficients.labels
    mean, sd = prior(model, intercept, "Normal(#, #)" + " at mean covariates" * spec.fixed.coefficients.transformed)
    data = {
        "N": len(spec.observed),
        "K": len(slopes),
        "X": spec.design[:, 1:],
        "y": spec.y[spec.observed],
        "intercept_mean": mean,
        "intercept_sd": sd,
        "beta_sd": [prior(model, label, "Normal(0, #)")[0] for label in slopes],
    }
    return data, {intercept: "intercept"} | {label: f"beta[{index}]" for index, label in enumerate(slopes, 1)}


@dataclass(frozen=True)
class Run:
    """A run is one sample of a posterior, with its cost and diagnostics."""

    sampler: str
    seconds: float
    ess: float
    r_hat: float
    divergences: int
    draws: int
    mean: dict[str, float]  # by our labels
    sd: dict[str, float]

    @property
    def rate(self) -> float:
        return self.ess / self.seconds

    @property
    def converged(self) -> bool:
        return self.r_hat <= 1.01 and self.ess >= 400 and not self.divergences


def _median(runs: Sequence[Run]) -> Run:
    return sorted(runs, key=lambda run: run.rate)[len(runs) // 2]


def short_fit(model: "bp.Model", **sizes: int) -> "bp.Fit":
    """Sample for a fixed number of draws, too few to converge."""
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        return model.fit(**(TINY | {"cores": CORES, "seed": 1} | sizes), target_accept=0.8, progress=False)


def sample_once(model: "bp.Model", seed: int, sizes: Mapping[str, int]) -> Run:
    """Run the default fit or, with `sizes`, one attempt of that length."""
    fixed = {**sizes, "target_accept": 0.8} if sizes else {}
    seconds, fit = timed(lambda: model.fit(cores=CORES, seed=seed, progress=False, **fixed))
    progress(f"bayes-panels, seed {seed}: {duration(seconds)}")
    diagnostics, summary = fit.diagnostics, fit.summary()
    mixed = [diagnostics[key] for key in ("min_ess_bulk", "max_r_hat", "divergences", "draws")]
    return Run("bayes-panels", seconds, *mixed, summary["mean"].to_dict(), summary["sd"].to_dict())


def sample_ours(make: Callable[[], "bp.Model"], quick: bool) -> Run:
    """Return the median run. Each seed gets a new model, so that no set-up carries over."""
    short_fit(make())
    return _median([sample_once(make(), seed, TINY if quick else {}) for seed in SEEDS[: 1 if quick else None]])


def sample_stan(
    sampler: str,
    program: stan.CompiledStan,
    data: Mapping[str, Any],
    names: Mapping[str, str],
    sizes: Mapping[str, int] | None = None,
) -> Run:
    """Return the median run or, with `sizes`, one shortened run. `names` maps our parameter names to Stan's."""
    runs: list[Run] = []
    for seed in SEEDS:
        run = program.sample(
            data,
            list(names.values()),
            seed=seed,
            chains=CHAINS,
            cores=CORES,
            **(sizes or {"tune": WARM_UP, "draws": 1000}),
        )
        progress(f"{sampler}, seed {seed}: {duration(run.seconds)}")
        draws = np.stack([run.draws[name] for name in names.values()], axis=-1)
        mixed = mixing(draws)
        mean, sd = (dict(zip(names, moment(axis=(0, 1)), strict=True)) for moment in (draws.mean, draws.std))
        # A chain that never moved has no ESS.
        ess, r_hat = np.nan_to_num(mixed["ess_bulk"]).min(), mixed["r_hat"].max()
        runs.append(Run(sampler, run.seconds, ess, r_hat, run.divergences, draws.shape[1], mean, sd))
        if sizes or runs[0].seconds > LONG_RUN:
            break
    return _median(runs)


def run_table(cases: Mapping[str, Sequence[Run]]) -> str:
    """Tabulate each case's runs, of which ours must come first."""
    rows = []
    for case, runs in cases.items():
        ours = runs[0]
        for run in runs:
            apart = max(abs(run.mean[label] - mean) / ours.sd[label] for label, mean in ours.mean.items())
            mixed = [figure(run.ess), f"{run.r_hat:.3f}", run.divergences, "" if run is ours else f"{apart:.2f}"]
            rows.append([case, run.sampler, f"{run.draws:,}", duration(run.seconds), *mixed])
    return table(["Data", "Sampler", "Draws a chain", "Time", "ESS", "R-hat", "Divergences", "Means apart"], rows)


def estimates_apart(ours: "bp.MLEFit", peer: r.RFit) -> float:
    """Return the largest absolute difference between two fits' estimates."""
    estimates = ours.summary()["estimate"]
    return max(abs(estimates[label] - value) for label, value in peer.estimates.items())
