"""Rolling one-step forecasts of Berlin's norovirus counts by maximum likelihood, beside surveillance's hhh4."""

import pandas as pd
from scipy.sparse.csgraph import shortest_path

import bayes_panels as bp
from validation import measure, report
from validation.peers import r
from validation.report import Comparison, prose

FORMULA, PERIOD = "cases ~ district + harmonics(t, 52, 1) + glarma(ar=1)", 52


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    rows, borders = bp.datasets.load("berlin_norovirus"), bp.datasets.load("berlin_borders")
    start = 360 if quick else 209

    def job() -> bp.Validation:
        fit = bp.Model(FORMULA, rows, family="negative_binomial", time="t", unit="district").fit_mle()
        return fit.validate(start, seed=1, progress=False)

    seconds, ours = measure.warm(job, 1)
    counts = rows.pivot(index="t", columns="district", values="cases")
    touching = pd.crosstab(borders["a"], borders["b"]).reindex(
        index=counts.columns, columns=counts.columns, fill_value=0
    )
    orders = shortest_path(touching.to_numpy().copy(), directed=False)
    peer_seconds, peer_score = r.hhh4_rolling(counts, orders, PERIOD, start)
    result = Comparison(
        f"{len(ours.origins)} refits and forecasts",
        seconds,
        peer_seconds,
        "hhh4",
        converged=ours.origins["converged"].all(),
    )
    blocks = [
        report.comparisons([result]),
        prose(
            f"""Ours is the negative binomial `{FORMULA}`, from the data frame to the scores in a warm process. hhh4's
            is its usual endemic-epidemic model, with spread between districts. The mean log scores are
            {ours.scores["log_score"].mean():.3f} and {peer_score:.3f}; higher is better."""
        ),
    ]
    report.publish("benchmarks.md", "benchmark_refits", blocks, quick=quick, peer_versions=r.versions())


if __name__ == "__main__":
    main()
