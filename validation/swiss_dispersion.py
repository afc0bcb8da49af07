"""One-week forecasts of Swiss influenza-like illness, with the model chosen on the weeks before those scored."""

import itertools
import warnings

import pandas as pd

import bayes_panels as bp
from validation import report
from validation.report import prose

FIRST_SCORED, BEST_PUBLISHED = 675, 7.709
WAVES = [f"harmonics(t, 52, {count})" for count in (1, 2, 3, 4)]
FORMULAS = [
    f"cases ~ {waves} + christmas + glarma({lags}, residuals='relative'){dispersion}"
    for waves, lags, dispersion in itertools.product(
        WAVES, ("ar=1", "ar=2", "ar=3", "ar=1, ma=1"), ("", *(f"; nb_alpha ~ {waves}" for waves in WAVES))
    )
]


def fit(formula: str, weeks: pd.DataFrame) -> bp.MLEFit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return bp.Model(formula, weeks, family="negative_binomial", time="t").fit_mle()


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    weeks = bp.datasets.load("swiss_ili")
    trials = {formula: fit(formula, weeks[weeks["t"] < FIRST_SCORED]) for formula in FORMULAS[: 2 if quick else None]}
    criteria = {formula: own.aic for formula, own in trials.items() if own.converged}
    chosen = min(criteria, key=criteria.__getitem__)
    rows = []
    for formula in (chosen, chosen.partition(";")[0]):
        scores = fit(formula, weeks).validate(FIRST_SCORED, seed=1, progress=False).scores
        rows.append([f"`{formula}`", f"{-scores['log_score'].mean():.3f}"])
    blocks = [
        report.table(["Negative binomial model", "Score"], [*rows, ["Held and Meyer's best, by hhh4", BEST_PUBLISHED]]),
        prose(
            f"""The score is minus the mean log probability of weeks {FIRST_SCORED} to {weeks["t"].max()}, so lower is
            better. Each week is forecast by a maximum-likelihood fit to the weeks before it. On the weeks before
            {FIRST_SCORED}, the first model has the least of Akaike's criterion among {len(criteria)} that differ in
            their harmonics and lags. The second is the same with one dispersion for all weeks."""
        ),
    ]
    report.publish("validation.md", "swiss_dispersion", blocks, quick=quick)


if __name__ == "__main__":
    main()
