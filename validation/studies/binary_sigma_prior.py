"""What the default prior of `ar1_sigma` does to the posterior of one binary series, beside a wider one."""

import warnings

import numpy as np

from bayes_panels.many.tasks import run_tasks
from validation.helpers import report
from validation.helpers.report import prose
from validation.studies.klingenberg_simulation import LENGTH, PUBLISHED, series_model

SETTINGS = [(0.5, 0.8), *sorted(PUBLISHED), (3.0, 0.8)]
PRIORS = {"The default, `HalfNormal(1.25)`": {}, "`HalfNormal(2)`": {"ar1_sigma": "HalfNormal(2)"}}
SERIES = 60
SHORT = {"chains": 1, "tune": 300, "draws": 1000, "target_accept": 0.9}


def fit_series(setting: tuple[float, float], seed: int) -> list[list[float]]:
    """For each prior: the means of sigma and the slope, and whether their intervals cover."""
    found = []
    for priors in PRIORS.values():
        with warnings.catch_warnings(action="ignore"):  # so short a run seldom reaches the usual ESS
            table = series_model(setting, seed, priors=priors).fit(seed=seed, progress=False, **SHORT).summary()
        table, truth = table.loc[["ar1_sigma", "beta[x]"]], np.array([setting[0], 1])
        found.append([*table["mean"], *((table["lower"] <= truth) & (truth <= table["upper"]))])
    return found


def main() -> None:
    count = 2 if report.parser(__doc__).parse_args().quick else SERIES
    jobs = {f"{setting} {at}": setting for setting in SETTINGS for at in range(count)}
    results: dict[tuple[float, float], list] = {setting: [] for setting in SETTINGS}
    for record in run_tasks(fit_series, jobs, seed=1):
        if record.error:
            raise SystemExit(record.error)
        results[jobs[record.label]].append(record.value)
    rows = [
        [f"{sigma:g}, {rho:g}", name, f"{means[0]:.2f}", f"{means[2]:.0%}", f"{means[1]:.2f}", f"{means[3]:.0%}"]
        for (sigma, rho), own in results.items()
        for name, means in zip(PRIORS, np.mean(own, axis=0), strict=True)
    ]
    blocks = [
        prose(
            f"""{count} series of {LENGTH} outcomes for each setting, made as in Klingenberg's study, with a true slope
            of 1. Each posterior is one chain of {SHORT["tune"]} + {SHORT["draws"]:,} draws. The columns are the average
            posterior mean, and how often the 90% interval holds the truth."""
        ),
        report.table(["True sigma, rho", "Prior", "sigma", "Covered", "Slope", "Covered"], rows),
    ]
    report.publish("validation.md", "studies.binary_sigma_prior", blocks, quick=count != SERIES)


if __name__ == "__main__":
    main()
