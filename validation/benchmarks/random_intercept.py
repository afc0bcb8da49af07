"""Time a random intercept by adaptive Gauss-Hermite quadrature, beside lme4's glmer."""

from functools import partial

import bayes_panels as bp
from validation.helpers import measure, report
from validation.helpers.report import Comparison, prose
from validation.peers import r

POINTS = 25


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    repeats = 1 if quick else 21
    diaries = bp.datasets.load("migraine").assign(after=lambda frame: (frame["time"] > 0).astype(int))
    migraine = partial(bp.Model, "headache ~ after + (1 | id)", diaries, family="bernoulli")
    seconds, mle = measure.warm(lambda: migraine().fit_mle("agq", points=POINTS, cores=1), repeats)
    glmer = r.glmer_intercept(diaries, POINTS, repeats)
    result = Comparison(f"Migraine: AGQ, Q = {POINTS}", seconds, glmer.seconds, "glmer", converged=mle.converged)
    blocks = [
        report.comparisons([result]),
    ]
    details = [
        prose(
            f"""The migraine diaries have {len(diaries):,} rows. The fit is timed from the data frame to the standard
            errors (median of {repeats} warm calls). glmer uses one core, so we do too. The two sets of estimates differ
            by at most {measure.estimates_apart(mle, glmer):.1e}."""
        ),
    ]
    report.publish(
        "benchmarks.md", "benchmarks.random_intercept", blocks, details=details, quick=quick, peer_versions=r.versions()
    )


if __name__ == "__main__":
    main()
