"""Compare Monte Carlo EM with the exact fit, and validation by importance sampling with refitting at every step."""

from functools import partial

import numpy as np

import bayes_panels as bp
from model_zoo import boat_race, survey
from validation.helpers import measure, report
from validation.helpers.report import Comparison, duration, prose

POLIO = "Cases ~ Trend + CosAnnual + SinAnnual + CosSemiAnnual + SinSemiAnnual + "
ORIGINS = 50


def polio(term: str) -> bp.Model:
    return bp.Model(POLIO + term, bp.datasets.load("polio"), family="poisson")


def monte_carlo_em() -> str:
    rows = []
    models = {"Boat Race": boat_race.model(), "Survey": survey.model("AR-GLMM, linear"), "Polio": polio("ar1()")}
    for name, model in models.items():
        exact, (seconds, fit) = model.fit_mle("exact").summary(), measure.warm(partial(model.fit_mle, "mcem"), 1)
        table, diagnostics = fit.summary(), fit.diagnostics
        apart = ((table["estimate"] - exact["estimate"]) / exact["se"]).abs().max()
        errors = (table["se"] / exact["se"] - 1).abs().max()
        effort = [duration(seconds), diagnostics["iterations"], f"{diagnostics['sample_size']:,}"]
        rows.append([name, *effort, f"{apart:.3f}", f"{errors:.1%}"])
    return report.table(["`mcem`", "Time", "Iterations", "Draws", "From `exact`, in s.e.", "Its s.e. differ by"], rows)


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    count, results, rows = 4 if quick else ORIGINS, [], []
    years = bp.datasets.load("boat_race_weights").dropna()["year"]
    cases = {
        "Polio, GLARMA": (polio("glarma(ma=[1, 2, 5])"), 168 - count),
        "Boat Race, AR(1)": (boat_race.model(), years.iloc[-count]),
    }
    for name, (model, start) in cases.items():
        run = partial(model.fit(seed=1, progress=False).validate, start, progress=False)
        run(seed=0)
        (fast, weighted), (slow, refitted) = (
            measure.timed(partial(run, refit=how, seed=1)) for how in ("auto", "always")
        )
        results.append(Comparison(f"Validation: {name}", fast, slow, "refitting"))
        scores = np.array([run(seed=seed).scores["log_score"] for seed in range(2, 10)])
        gaps = (weighted.scores["log_score"] - refitted.scores["log_score"]).to_numpy()
        spreads = [np.sqrt(np.mean(gaps**2)), np.sqrt(scores.var(axis=0, ddof=1).mean())]
        means = [validation.scores["log_score"].mean() for validation in (weighted, refitted)]
        figures = [*means, scores.mean(axis=1).std(ddof=1), *spreads, np.abs(gaps).max()]
        rows.append([name, weighted.origins["refitted"].sum(), *(f"{value:.4f}" for value in figures)])
    header = ["Case", "Fits", "Mean, weighted", "Mean, refitted", "Its s.d.", "RMS gap", "RMS s.d.", "Largest gap"]
    blocks = [
        monte_carlo_em(),
        "The last two columns are the largest over the parameters. The next table times validation by reweighting.",
        report.comparisons(results),
    ]
    details = [
        prose(
            f"""One-step log scores at the last {count} times. A gap is between the weighted and the refitted score at
            one time. Each s.d. is the Monte Carlo error of the weighted run, from eight more seeds; the refitted run
            has some too."""
        ),
        report.table(header, rows),
    ]
    report.publish("benchmarks.md", "benchmarks.mcem_and_reweighting", blocks, details=details, quick=quick)


if __name__ == "__main__":
    main()
