"""Time surfaces, varying slopes, distributed lags and several smooths beside mgcv."""

import statistics
import time
import warnings

import numpy as np
import pandas as pd

import bayes_panels as bp
from validation.helpers import report
from validation.helpers.report import Comparison, prose
from validation.peers import r

WEEKDAY = "factor(weekday)"
ON_CHICAGO = {
    "Three smooths": ("s(temp) + s(doy) + s(time)", "s(temp, bs='cr') + s(doy, bs='cr') + s(time, bs='cr')"),
    "With 100 knots in time": (
        f"s(temp) + s(o3) + s(time, k=100) + {WEEKDAY}",
        f"s(temp, bs='cr') + s(o3, bs='cr') + s(time, bs='cr', k=100) + {WEEKDAY}",
    ),
    "`te()`": ("te(doy, temp)", "te(doy, temp)"),
    "`s(by=)`": ("s(doy) + s(temp, by=o3)", "s(doy, bs='cr') + s(temp, bs='cr', by=o3)"),
    "`crossbasis()`": (
        f"crossbasis(temp, lags=21) + cr(time, df=99) + {WEEKDAY}",
        f"te(X, L, k=8) + ns(time, 98) + {WEEKDAY}",
    ),
}
ON_SIMULATED = {"`te()`": ("te(x, z)", "te(x, z)"), "`s(by=)`": ("s(x, by=z)", "s(x, bs='cr', by=z)")}


def compare(
    label: str, terms: tuple[str, str], rows: pd.DataFrame, family: str, repeats: int
) -> tuple[Comparison, list[str]]:
    """Return the times, and a row that says how far the linear predictors are apart."""
    ours, theirs = (f"y ~ {own}" for own in terms)
    seconds = []
    with warnings.catch_warnings(action="ignore", category=bp.ModelWarning):
        for _ in range(repeats + 1):
            began = time.process_time()
            fit = bp.Model(ours, rows, family=family).fit_mle()
            seconds.append(time.process_time() - began)
    peer, eta = r.gam_formula(theirs, rows, family, repeats)
    apart = np.sqrt(np.mean((fit.fitted("link").dropna() - eta) ** 2))
    comparison = Comparison(label, statistics.median(seconds[1:]), peer, "gam", converged=fit.converged)
    return comparison, [label, f"`{ours}`", f"`{theirs}`", f"{apart:.1e}"]


def simulated(count: int, family: str) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0, 4, count), rng.uniform(-1, 1, count)
    eta = 1 + z * np.sin(x) + z**2 / 4
    return pd.DataFrame({"x": x, "z": z, "y": rng.poisson(np.exp(eta)) if family == "poisson" else rng.normal(eta)})


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    count, repeats = (2000, 1) if quick else (100_000, 5)
    days = bp.datasets.load("chicago_mortality")[: 1000 if quick else None]
    days = days[["time", "doy", "temp", "o3"]].assign(y=days["death"], weekday=days["time"] % 7)
    found = [compare(f"{label}, Chicago", terms, days, "poisson", repeats) for label, terms in ON_CHICAGO.items()]
    for family in ("poisson", "gaussian"):
        rows = simulated(count, family)
        found += [
            compare(f"{label}, {count:,} {family}", terms, rows, family, 1) for label, terms in ON_SIMULATED.items()
        ]
    comparisons, gaps = zip(*found, strict=True)
    details = [
        prose(
            f"""Both sides fit by maximum likelihood, from the table on. Chicago's times are medians of {repeats} warm
            calls, and the others are of one. For mgcv, `X` holds the lags of temperature and `L` their square roots.
            The last column is the root mean square difference of the linear predictors."""
        ),
        report.table(["Measure", "Ours", "mgcv", "Difference"], gaps),
    ]
    blocks = [report.comparisons(comparisons)]
    report.publish(
        "benchmarks.md", "benchmarks.surfaces", blocks, details=details, quick=quick, peer_versions=r.versions()
    )


if __name__ == "__main__":
    main()
