"""Time an update by one step beside a new fit, and measure the memory of a contrast over many rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayes_panels as bp
from validation.benchmarks import glarma_series
from validation.helpers import measure, report
from validation.helpers.report import Comparison, duration, prose

SWISS = "cases ~ harmonics(t, 52, 2) + "


def update_against_fresh(
    name: str, make: Callable[[pd.DataFrame], bp.Model], rows: pd.DataFrame, posterior: bool
) -> Comparison:
    def fit(some: pd.DataFrame) -> Any:
        return make(some).fit(seed=1, progress=False) if posterior else make(some).fit_mle()

    old = fit(rows[:-1])
    jobs = [partial(old.update, rows[-1:], seed=1, progress=False), partial(fit, rows)]
    update, fresh = [measure.timed(job)[0] for job in jobs] if posterior else measure.per_call(*jobs, rounds=5)
    return Comparison(f"{name}, {'posterior' if posterior else 'MLE'}", update, fresh, "afresh")


def contrast_memory(rows: int) -> list[str]:
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=rows), "g": rng.integers(50, size=rows), "y": rng.poisson(2, rows)})
    data["y"] += data["g"] % 3
    fit = bp.Model("y ~ x + (1 | g)", data, family="poisson").fit_mle("laplace")
    seconds, peak = measure.timed(lambda: measure.peak_bytes(lambda: fit.contrast({"x": 1})))
    return [f"{rows:,}", duration(seconds), f"{peak / 1e6:,.0f} MB", f"{rows * 4000 * 8 / 1e6:,.0f} MB"]


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    swiss, asthma = (bp.datasets.load(name) for name in ("swiss_ili", "asthma"))
    weekly = partial(bp.Model, family="negative_binomial", time="t")
    cases = {
        "Asthma, GLARMA": (glarma_series.model_of, asthma),
        "Swiss, `ar1()`": (partial(weekly, SWISS + "ar1()"), swiss),
    }
    results = [
        update_against_fresh(name, *case, posterior)
        for posterior in (False, True)[: 2 - quick]
        for name, case in cases.items()
    ]
    contrasts = [contrast_memory(rows) for rows in ((500,) if quick else (10_000, 50_000))]
    rows, taken, peak, _ = contrasts[-1]
    blocks = [report.comparisons(results), f"A contrast with 4,000 draws over {rows} rows takes {taken} and {peak}."]
    details = [
        prose(
            """The last row of each series is added to a fit of the others, in a warm process. The asthma series has
            1,461 days and the Swiss one 887 weeks."""
        ),
        report.table(
            ["Rows", "Contrast with 4,000 draws", "Its peak memory", "One array of rows x draws"],
            contrasts,
        ),
    ]
    report.publish("benchmarks.md", "benchmarks.updates_and_contrasts", blocks, details=details, quick=quick)


if __name__ == "__main__":
    main()
