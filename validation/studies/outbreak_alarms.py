"""Compare our alarms with those of `farringtonFlexible`, on simulated weekly counts with outbreaks.

The design follows Noufaily and others (2013). A series has a trend, two harmonics and a variance of 1 to 5 times its
mean. An outbreak adds 2 to 8 s.d.s of cases, which fall in the following weeks by a log-normal delay. Each series has
four in its past and one in the weeks that are judged.
"""

import time
import warnings

import numpy as np
import pandas as pd

from model_zoo import outbreaks
from validation.helpers import report
from validation.peers import r

SERIES, YEAR, YEARS, JUDGED_WEEKS = 300, 52, 7, 49
WEEKS = YEAR * YEARS
START = WEEKS - JUDGED_WEEKS + 1


def series(rng: np.random.Generator) -> pd.DataFrame:
    week = np.arange(1, WEEKS + 1)
    log_mean = rng.uniform(-1, 5) + rng.normal(scale=0.0015) * (week - week.mean())
    for harmonic in (1, 2):
        log_mean += rng.uniform(0, 0.6 / harmonic) * np.sin(
            2 * np.pi * harmonic * week / YEAR + rng.uniform(0, 2 * np.pi)
        )
    mean, dispersion = np.exp(log_mean), rng.choice([1.05, 1.5, 2, 5])
    cases = rng.poisson(rng.gamma(mean / (dispersion - 1), dispersion - 1))
    in_outbreak = np.zeros(WEEKS, bool)
    for onset in np.append(rng.integers(YEAR, START - 12, 4), rng.integers(START, WEEKS - 8)):
        added = 1 + rng.poisson(rng.integers(2, 9) * np.sqrt(dispersion * mean[onset]))
        by_week = np.bincount(rng.lognormal(0, 0.5, added).astype(int))[: WEEKS - onset]
        cases[onset : onset + len(by_week)] += by_week
        in_outbreak[onset : onset + len(by_week)] = True
    return pd.DataFrame({"t": week, "cases": cases, "outbreak": in_outbreak})


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    rng, count = np.random.default_rng(2013), 3 if quick else SERIES
    rows = pd.concat([series(rng).assign(unit=unit) for unit in range(count)], ignore_index=True)
    judged = rows[rows["t"] >= START]
    peer_alarms, peer_seconds = r.farrington(rows.pivot(index="t", columns="unit", values="cases"), START)
    with warnings.catch_warnings(action="ignore"):
        outbreaks.alarms(rows[rows["unit"] == 0], START, YEAR)  # This loads the compiled code.
        began = time.process_time()
        ours = outbreaks.alarms(rows, START, YEAR)
    seconds = time.process_time() - began

    is_quiet = ~judged["outbreak"].to_numpy()
    cut = np.quantile(ours["p_value"][is_quiet], peer_alarms[is_quiet].mean())
    methods = {
        "`farringtonFlexible`": (peer_alarms, peer_seconds),
        "Ours, with `prob=0.99`": (ours["alarm"].to_numpy(), seconds),
        "Ours, at its rate": ((ours["p_value"] < cut).to_numpy(), seconds),
    }
    found = {
        name: pd.Series(alarms[~is_quiet]).groupby(judged["unit"].to_numpy()[~is_quiet]).any().astype(float)
        for name, (alarms, _) in methods.items()
    }
    lines = [
        [name, f"{alarms[is_quiet].mean():.2%}", f"{found[name].mean():.0%}", report.duration(spent)]
        for name, (alarms, spent) in methods.items()
    ]
    gain = found["Ours, at its rate"] - found["`farringtonFlexible`"]
    blocks = [
        report.table(["Method", "False alarms in quiet weeks", "Outbreaks found", "Processor time"], lines),
        report.prose(
            f"On {count} series the gain is {100 * gain.mean():.0f} points (standard error {100 * gain.sem():.0f})."
        ),
    ]
    report.publish("validation.md", "studies.outbreak_alarms", blocks, quick=quick, peer_versions=r.versions())


if __name__ == "__main__":
    main()
