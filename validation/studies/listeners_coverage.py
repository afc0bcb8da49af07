"""Measure the coverage of the 95% Wald intervals of a fit by quadrature, over many simulated listener panels."""

import multiprocessing
import warnings
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import pandas as pd
from scipy import stats

import bayes_panels as bp
from bayes_panels.compat import available_cores
from model_zoo import listeners
from validation.helpers import measure, report
from validation.helpers.report import prose

LEVEL, POINTS, PANELS = 0.95, 5, 100


@dataclass(frozen=True)
class Outcome:
    seed: int
    summary: pd.DataFrame
    converged: bool
    irregular: dict[str, str]  # label to "boundary", "separated" or "unidentified"


def fit_panel(seed: int, points: int) -> Outcome:
    model = listeners.model_of(listeners.simulated_panel(seed))
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):  # counted in `troubles`
        mle = model.fit_mle("agq", points=points, cores=1)
    measure.progress(f"Seed {seed}: {' '.join(mle.diagnostics['warnings']) or 'converged'}")
    return Outcome(seed, mle.summary(LEVEL), mle._estimate.is_regular, mle._estimate.irregular)


def coverage_row(label: str, truth: float, outcomes: Sequence[Outcome]) -> list[object]:
    fits = pd.DataFrame([outcome.summary.loc[label] for outcome in outcomes])
    intervals = fits.dropna(subset=["lower", "upper"])
    moments = (truth, fits["estimate"].mean(), fits["estimate"].std(), intervals["se"].mean())
    row, count = [f"`{label}`", *(f"{value:.3f}" for value in moments)], len(intervals)
    if not count:
        return [*row, 0, "n/a", "n/a", "n/a"]
    covered = int(((intervals["lower"] <= truth) & (truth <= intervals["upper"])).sum())
    low, high = stats.binom.interval(0.95, count, LEVEL)
    expected = f"{low / count:.0%} to {high / count:.0%}"
    return [*row, count, f"{covered / count:.1%}", expected, report.verdict(low <= covered <= high)]


def troubles(outcomes: Sequence[Outcome]) -> str:
    def counted(chosen: list[Outcome]) -> str:
        return f"{len(chosen)} (seeds: {', '.join(str(outcome.seed) for outcome in chosen)})" if chosen else "none"

    irregular = [outcome for outcome in outcomes if outcome.irregular]
    failed = [outcome for outcome in outcomes if not outcome.converged and not outcome.irregular]
    causes = Counter(f"`{label}` {cause}" for outcome in irregular for label, cause in outcome.irregular.items())
    by_label = "; ".join(f"{cause} in {count}" for cause, count in causes.most_common())
    return prose(
        f"""Of {len(outcomes)} fits, {sum(outcome.converged for outcome in outcomes)} converged to an ordinary estimate.
        On a boundary or not identified: {counted(irregular)}. {f"By label: {by_label}." if causes else ""}
        Not converged for another reason: {counted(failed)}."""
    )


def summary(rows: Sequence[Sequence[object]], panels: int, irregular: int) -> str:
    coverages = [float(str(row[6]).removesuffix("%")) for row in rows if row[5]]
    outside = sum(row[-1] == report.verdict(False) for row in rows)
    return prose(
        f"""Over {panels} panels, the coverage of the {len(rows)} parameters' {LEVEL:.0%} confidence intervals ran from
        {min(coverages):.0f}% to {max(coverages):.0f}%, and {outside} lay outside its Monte Carlo range. {irregular}
        fits had an estimate that was on a boundary or not identified. Such an estimate has no interval, and is not
        counted."""
    )


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("--panels", type=int, metavar="N", help=f"use the seeds 1 to N (default {PANELS})")
    parser.add_argument("--workers", type=int, metavar="N", default=available_cores(), help="default: one a core")
    arguments = parser.parse_args()
    default, points = (3, 2) if arguments.quick else (PANELS, POINTS)
    panels = default if arguments.panels is None else arguments.panels
    if panels < 2 or arguments.workers < 1:
        parser.error("--panels must be 2 or more, and --workers 1 or more.")
    with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn")) as pool:
        outcomes = list(pool.map(partial(fit_panel, points=points), range(1, panels + 1)))

    header = ["Label", "Truth", "Mean estimate", "S.d. of estimates", "Mean s.e.", "Intervals", "Coverage"]
    labels = outcomes[0].summary.index
    rows = [coverage_row(label, listeners.TABLE_1[label], outcomes) for label in labels]
    blocks = [summary(rows, panels, sum(bool(outcome.irregular) for outcome in outcomes))]
    details = [
        report.table([*header, "Monte Carlo range", "Within it"], rows),
        troubles(outcomes),
        prose(
            f"""Each of {panels} panels (seeds 1 to {panels}) has 32 simulated listeners and is fitted by AGQ at
            Q = {points}. The intervals are those of `summary({LEVEL})`, formed on the log or logit scale for a bounded
            parameter. The mean and s.d. of the estimates are over all fits, converged or not. An estimate on a boundary
            has no interval, so the mean s.e. and the coverage are over the intervals that exist. The range is where the
            coverage of that many exact {LEVEL:.0%} intervals falls at least 95 times in 100; among {len(labels)}
            labels, one outside it is no surprise."""
        ),
    ]
    options = f"--panels {panels}" * (panels != PANELS)
    report.publish(
        "validation.md", "studies.listeners_coverage", blocks, details=details, quick=arguments.quick, options=options
    )


if __name__ == "__main__":
    main()
