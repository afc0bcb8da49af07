"""Time rolling one-step forecasts of Berlin's norovirus counts by maximum likelihood, beside hhh4."""

import bayes_panels as bp
from validation.helpers import measure, report
from validation.helpers.report import Comparison, prose
from validation.peers import r

FORMULA = "cases ~ district + harmonics(t, 52, 1) + glarma(ar=1)"


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    rows, borders = bp.datasets.load("berlin_norovirus"), bp.datasets.load("berlin_borders")
    start = 360 if quick else 209

    def job() -> bp.Validation:
        fit = bp.Model(FORMULA, rows, family="negative_binomial", time="t", unit="district").fit_mle()
        return fit.validate(start, seed=1, progress=False)

    seconds, ours = measure.warm(job, 1)
    peer = r.hhh4(rows, borders, start, rolling=True)
    result = Comparison(
        f"{len(ours.origins)} refits and forecasts",
        seconds,
        peer.seconds,
        "hhh4",
        converged=ours.origins["converged"].all(),
    )
    blocks = [
        report.comparisons([result]),
    ]
    details = [
        prose(
            f"""Ours is the negative binomial `{FORMULA}`, from the data frame to the scores in a warm process. hhh4's
            is its usual endemic-epidemic model, with spread between districts. The mean log scores are
            {ours.scores["log_score"].mean():.3f} and {peer.log_score:.3f}; higher is better."""
        ),
    ]
    report.publish(
        "benchmarks.md", "benchmarks.rolling_refits", blocks, details=details, quick=quick, peer_versions=r.versions()
    )


if __name__ == "__main__":
    main()
