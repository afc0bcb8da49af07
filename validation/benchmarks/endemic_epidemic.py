"""Time one endemic-epidemic model of German influenza beside hhh4, and another at ten times the districts."""

import bayes_panels as bp
from validation.benchmarks.smooths_and_maps import growth
from validation.helpers import measure, report
from validation.helpers.report import Comparison, prose
from validation.peers import r

AS_HHH4 = (
    "cases ~ harmonics(t, 52, 1) + offset(log(population_share)) + epidemic('W', reach=140); "
    "epidemic_own ~ harmonics(t, 52, 1)"
)
LARGE = "cases ~ harmonics(t, 52, 1) + (1 | district) + epidemic('W', lags=5); epidemic_own ~ (1 | district)"


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    rows, borders = bp.datasets.load("german_influenza"), bp.datasets.load("german_influenza_borders")
    weeks = 110 if quick else 312
    early = rows[rows["t"] <= weeks]
    options = {"family": "negative_binomial", "time": "t", "unit": "district", "arrays": {"W": borders}}
    seconds, fit = measure.warm(lambda: bp.Model(AS_HHH4, early, **options).fit_mle(), 3)
    peers = [r.hhh4(rows[rows["t"] <= weeks + 1], borders, weeks + 1, rolling=False) for _ in range(1 if quick else 3)]
    peer = sorted(peers, key=lambda run: run.fit_seconds)[len(peers) // 2]
    growth_sentence, growth_table = growth(LARGE, quick)
    blocks = [
        report.comparisons([Comparison("One fit", seconds, peer.fit_seconds, "hhh4", converged=fit.converged)]),
        growth_sentence,
    ]
    details = [
        prose(
            f"""Both fit the negative binomial `{AS_HHH4}` to {weeks} weeks of 140 districts (median of 3). The
            log-likelihoods are {fit.loglik:,.3f} and {peer.loglik:,.3f}. Our time includes building the model."""
        ),
        prose(f"This is `{LARGE}` on copies of the German map. Memory is that of the arrays a gradient reads."),
        growth_table,
    ]
    report.publish(
        "benchmarks.md", "benchmarks.endemic_epidemic", blocks, details=details, quick=quick, peer_versions=r.versions()
    )


if __name__ == "__main__":
    main()
