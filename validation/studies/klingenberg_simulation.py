"""Repeat Table 1 of Klingenberg (2008): 100 binary series in each of four settings, fitted by maximum likelihood."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.many.tasks import run_tasks
from validation.helpers import report
from validation.helpers.report import prose

LENGTH, GAPS, SERIES = 153, 27, 100
LABELS = ["beta[Intercept]", "beta[x]", "ar1_sigma", "ar1_rho"]
PUBLISHED = {  # by sigma and rho: the means and s.d.s of the paper's AR-GLMM estimates
    (2.0, 0.8): ((1.01, 1.08, 2.08, 0.76), (0.51, 0.37, 0.65, 0.16)),
    (2.0, 0.5): ((0.98, 1.04, 2.09, 0.46), (0.54, 0.36, 0.59, 0.21)),
    (1.5, 0.8): ((1.05, 1.04, 1.54, 0.78), (0.49, 0.34, 0.44, 0.15)),
    (1.5, 0.5): ((0.95, 0.97, 1.42, 0.47), (0.45, 0.31, 0.39, 0.19)),
}
METHODS = ("GLM", "exact", "laplace", "mcem")
MCEM = {"tolerance": 0.3, "max_sample": 2000}


def series_model(setting: tuple[float, float], seed: int, terms: str = "x + ar1()") -> bp.Model:
    rng, steps = np.random.default_rng(seed), np.ones(LENGTH, int)
    steps[rng.choice(np.arange(1, LENGTH), GAPS, replace=False)] = rng.integers(2, 7, GAPS)
    template = pd.DataFrame({"t": steps.cumsum(), "x": rng.normal(size=LENGTH), "y": 0})
    options = {"family": "bernoulli", "time": "t"}
    data = bp.Model("y ~ x + ar1()", template, **options).simulate(
        dict(zip(LABELS, (1, 1, *setting), strict=True)), seed
    )
    return bp.Model(f"y ~ {terms}", data, **options)


def fit_series(setting: tuple[float, float], seed: int) -> dict[str, Any]:
    model = series_model(setting, seed)
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):  # they are counted
        fits = [
            series_model(setting, seed, "x").fit_mle(),
            exact := model.fit_mle("exact"),
            model.fit_mle("laplace"),
            model.fit_mle("mcem", seed=seed, **MCEM),
        ]
    result: dict[str, Any] = {"unbounded": any("without bound" in text for text in exact.diagnostics["warnings"])}
    for method, fit in zip(METHODS, fits, strict=True):
        table = fit.summary().reindex(LABELS).iloc[:, :4].astype(object)
        result[method] = {
            "converged": fit._estimate.is_regular,
            "table": table.where(table.notna(), None).to_numpy().tolist(),
        }
    return result


def setting_results(setting: tuple[float, float], results: list[dict[str, Any]]) -> tuple[list[object], str]:
    """Return the setting's row of the summary, and its whole table."""

    def cells(centres: Any, spreads: Any) -> list[str]:
        return ["" if np.isnan(a) else f"{a:.2f} ({b:.2f})" for a, b in zip(centres, spreads, strict=True)]

    rows = [["The paper's Monte Carlo EM", SERIES, *cells(*PUBLISHED[setting]), "", "", ""]]
    for method in METHODS:
        kept = np.array([fit[method]["table"] for fit in results if fit[method]["converged"]], float).reshape(-1, 4, 4)
        estimates, slope = kept[..., 0], kept[:, 1]
        covered = ((slope[:, 2] <= 1) & (slope[:, 3] >= 1)).mean()
        figures = [
            f"{np.median(estimates[:, 2]):.2f}".replace("nan", ""),
            f"{slope[:, 1].mean():.2f}",
            f"{covered:.0%}",
        ]
        rows.append([method, len(kept), *cells(estimates.mean(axis=0), estimates.std(axis=0, ddof=1)), *figures])
    unbounded = sum(fit["unbounded"] for fit in results)
    irregular = sum(not fit["exact"]["converged"] for fit in results) - unbounded
    title = prose(
        f"""**sigma = {setting[0]:g}, rho = {setting[1]:g}.** Of {len(results)} series, {unbounded} have no finite
        maximum, and {irregular} more have one on a boundary or none that the search found."""
    )
    header = ["Method", "Converged", "Intercept", "Slope", "sigma", "rho", "Median sigma", "Slope's s.e.", "Covered"]
    paper, _, exact, laplace, _ = (dict(zip(header, row, strict=True)) for row in rows)
    sigmas, coverages = [paper["sigma"], exact["sigma"]], [exact["Covered"], laplace["Covered"]]
    summary = [f"{setting[0]:g}, {setting[1]:g}", unbounded, *sigmas, *coverages]
    return summary, f"{title}\n\n{report.table(header, rows)}"


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("--folder", type=Path, help="keep the results here, so that a stopped run resumes")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    jobs = {f"{setting} {copy}": setting for copy in range(3 if options.quick else SERIES) for setting in PUBLISHED}
    results: dict[tuple[float, float], list[dict[str, Any]]] = {setting: [] for setting in PUBLISHED}
    failures = []
    for record in run_tasks(fit_series, jobs, folder=options.folder, workers=options.workers, seed=1):
        if record.error:
            failures.append(f"{record.label}: {record.error}")
        else:
            results[jobs[record.label]].append(record.value)
    pairs = [
        fit for group in results.values() for fit in group if fit["exact"]["converged"] and fit["mcem"]["converged"]
    ]
    exact, mcem = (np.array([fit[method]["table"] for fit in pairs], float) for method in ("exact", "mcem"))
    apart = (np.abs(mcem[..., 0] - exact[..., 0]) / exact[..., 1]).max(axis=1)
    summaries, tables = zip(*(setting_results(setting, group) for setting, group in results.items()), strict=True)
    header = ["True sigma, rho", "No finite maximum", "The paper's sigma", "Exact sigma"]
    blocks = [report.table([*header, "Coverage, `exact`", "Coverage, `laplace`"], summaries)]
    details = [
        prose(
            f"""Each series has {LENGTH} binary outcomes and {GAPS} gaps of 2 to 6 steps, with logit(p) = 1 + x + u. A
            cell is the mean estimate, with the s.d. between series, over the fits that converged. Leaving out the rest
            favours maximum likelihood. The last columns are the slope's mean standard error, and how
            often its 90% interval holds 1. The GLM estimates the smaller, marginal slope."""
        ),
        *tables,
        prose(
            f"""A maximum counts as infinite if the likelihood is as high
            at sigma = 24, where the search ends. `mcem` ran with `tolerance={MCEM["tolerance"]}` and
            `max_sample={MCEM["max_sample"]}`, for time. On the {len(pairs)} series where both converged, its largest
            distance from `exact` has a median of {np.median(apart):.2f} standard errors, and exceeds the tolerance in
            {(apart > MCEM["tolerance"]).sum()}. {len(failures)} series ended in an error. {" ".join(failures[:3])}"""
        ),
    ]
    report.publish("validation.md", "studies.klingenberg_simulation", blocks, details=details, quick=options.quick)


if __name__ == "__main__":
    main()
