"""Time a zero-inflated negative binomial model of German influenza with district effects, beside glmmTMB."""

import numpy as np

import bayes_panels as bp
from validation.helpers import measure, report
from validation.helpers.report import Comparison, prose
from validation.peers import r

COUNTS, ZEROS = "cases ~ c + s + (1 | district)", "~ s"


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    weeks = bp.datasets.load("german_influenza")[: 2000 if quick else None]
    angle = 2 * np.pi * weeks["t"] / 52
    weeks = weeks[["cases", "district"]].assign(c=np.cos(angle), s=np.sin(angle))
    formula, repeats = f"{COUNTS}; zero {ZEROS}", 1 if quick else 3
    seconds, mle = measure.warm(
        lambda: bp.Model(formula, weeks, family="zero_inflated_negative_binomial").fit_mle("laplace"), repeats
    )
    peer = r.glmmtmb_zero_inflated(COUNTS, ZEROS, weeks, repeats)
    apart = max(abs(mle.summary()["estimate"][label] - value) for label, value in peer.estimates.items())
    blocks = [
        report.comparisons([Comparison("Laplace MLE", seconds, peer.seconds, "glmmTMB", converged=mle.converged)]),
    ]
    details = [
        prose(
            f"""The model is `{formula}`, on {len(weeks):,} rows, where c and s are a yearly wave. Each fit is timed
            from the data frame to the standard errors (median of {repeats} warm calls). glmmTMB may use both cores.
            The estimates differ by at most {apart:.1e}."""
        ),
    ]
    report.publish(
        "benchmarks.md", "benchmarks.zero_inflation", blocks, details=details, quick=quick, peer_versions=r.versions()
    )


if __name__ == "__main__":
    main()
