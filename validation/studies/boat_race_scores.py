"""Rank five models of the Boat Race by their one-step forecasts."""

import bayes_panels as bp
from validation.helpers import report
from validation.helpers.report import prose

START, SEED = 1900, 1
TERMS = {
    "A constant": "1",
    "Weight only": "weight_diff_lb",
    "Weight and GLARMA": "weight_diff_lb + glarma(ar=2)",
    "Weight and a random walk": "weight_diff_lb + trend()",
    "Weight and an AR(1)": "weight_diff_lb + ar1()",
}


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    races, validations = bp.datasets.load("boat_race_weights").dropna(), {}
    for name, terms in TERMS.items():
        fit = bp.Model(f"cambridge_win ~ {terms}", races, family="bernoulli", time="year").fit(
            seed=SEED, progress=False
        )
        validations[name] = fit.validate(2000 if quick else START, seed=SEED, progress=False)
    ranking = bp.compare(validations)
    rows = [
        [
            f"`{TERMS[name]}`",
            *(f"{row[column]:.3f}" for column in ("log_score", "difference", "se_difference", "brier")),
        ]
        for name, row in ranking.iterrows()
    ]
    clear = list(ranking.index[ranking["difference"] < -2 * ranking["se_difference"]])
    unsound = sum(not validation.origins["converged"].all() for validation in validations.values())
    blocks = [
        prose(
            f"""Each of the {len(validations["A constant"].scores)} races from {START} to {races["year"].max()} is
            forecast from the earlier ones, by the posterior with default priors. A higher log score is better, and a
            coin toss scores
            -0.693. The formulas were fixed beforehand."""
        ),
        report.table(["Terms", "Log score", "From the best", "s.e.", "Brier score"], rows),
        prose(
            f"""More than two standard errors behind the best: {", ".join(clear).lower() or "none"}.
            Models with a fit that did not converge: {unsound}."""
        ),
    ]
    report.publish("validation.md", "studies.boat_race_scores", blocks, quick=quick)


if __name__ == "__main__":
    main()
