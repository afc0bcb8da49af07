"""Time the Boat Race's exact maximum likelihood beside glmmTMB's Laplace approximation."""

import bayes_panels as bp
from validation.benchmarks.ar1_sampling import WINNERS
from validation.helpers import measure, report
from validation.helpers.report import Comparison, prose
from validation.peers import r


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    races, repeats = bp.datasets.load("boat_race"), 1 if quick else 21
    seconds, mle = measure.warm(
        lambda: bp.Model(WINNERS, races, family="bernoulli", time="year").fit_mle("exact"), repeats
    )
    laplace = r.glmmtmb_ar1(races, repeats)
    exact = Comparison("Boat Race: exact MLE", seconds, laplace.seconds, "glmmTMB", converged=mle.converged)
    blocks = [
        report.comparisons([exact]),
        prose(
            f"""glmmTMB maximises Laplace's approximation, which gives `ar1_sigma` =
            {laplace.estimates["ar1_sigma"]:.2f} where the exact estimate is
            {mle.summary()["estimate"]["ar1_sigma"]:.2f}."""
        ),
    ]
    details = [f"The MLE is timed from the data frame to the standard errors (median of {repeats} warm calls)."]
    report.publish(
        "benchmarks.md", "benchmarks.exact_likelihood", blocks, details=details, quick=quick, peer_versions=r.versions()
    )


if __name__ == "__main__":
    main()
