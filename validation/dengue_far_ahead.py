"""Forecasts of dengue in San Juan eight weeks ahead, with the model chosen on the weeks before those scored."""

import itertools
import warnings

import pandas as pd

import bayes_panels as bp
from validation import measure, report
from validation.report import prose

FIRST_SCORED, AHEAD = 989, 8
PUBLISHED = [["Bracher and Held's best regression", 4.706], ["Their best of all, by kernel densities", 4.591]]
SEASONS = ["harmonics(t, 52, 1)", "harmonics(t, 52, 2)", "s(t, period=52)"]
MEMORIES = ["ar1()", "ar(2)", "ar(3)", "ar1() + ar1(name='slow')", "ar(2) + ar1()"]
FORMULAS = [f"cases ~ {season} + {memory}" for season, memory in itertools.product(SEASONS, MEMORIES)]


def fit(formula: str, weeks: pd.DataFrame) -> bp.MLEFit:
    with warnings.catch_warnings(action="ignore"):
        found = bp.Model(formula, weeks, family="negative_binomial", time="t").fit_mle("laplace")
    measure.progress(f"{formula}: AIC {found.aic:.1f}, converged: {found.converged}")
    return found


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    weeks = bp.datasets.load("dengue_san_juan")[: FIRST_SCORED + 2 if quick else None]
    start = FIRST_SCORED - AHEAD + 1
    trials = {formula: fit(formula, weeks[weeks["t"] < start]) for formula in FORMULAS[: 2 if quick else None]}
    criteria = {formula: own.aic for formula, own in trials.items() if own.converged}
    chosen = min(criteria, key=criteria.__getitem__)
    scores = fit(chosen, weeks).validate(start, horizon=AHEAD, seed=1).scores
    score = -scores.loc[scores["step"] == AHEAD, "log_score"].mean()
    blocks = [
        report.table(["Model", "Score"], [[f"`{chosen}`, negative binomial", f"{score:.3f}"], *PUBLISHED]),
        prose(
            f"""The score is minus the mean log probability of weeks {FIRST_SCORED} to {weeks["t"].max()}, so lower is
            better. Each is forecast by a maximum-likelihood fit that ends {AHEAD} weeks before it. On the weeks before
            {start}, this model has the least of Akaike's criterion among {len(criteria)} that differ in their season
            and their latent autoregression."""
        ),
    ]
    report.publish("validation.md", "dengue_far_ahead", blocks, quick=quick)


if __name__ == "__main__":
    main()
