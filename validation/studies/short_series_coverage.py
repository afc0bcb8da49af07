"""Why maximum likelihood's 90% intervals are too narrow on a short AR(1) series."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.many.identity import label_seed
from bayes_panels.maximum_likelihood.laplace import Laplace
from validation.helpers import report
from validation.studies.total_and_contrast_coverage import DESIGNS, INTERCEPT, PATH, simulated_rows, true_difference

REPLICATES, NAME = 1000, "AR(1), 25 steps"
DESIGN = DESIGNS[NAME]


def replicate(seed: int) -> dict[str, float]:
    rows = simulated_rows(DESIGN, seed)[: DESIGN.length]
    with warnings.catch_warnings(action="ignore"):
        fit = DESIGN.model(rows).fit_mle()
        contrast = fit.contrast({"x": (0, 1)}, rows=rows[:1], effects="population").iloc[0]
    table = fit.summary()
    intercept = table.loc["beta[Intercept]"]
    at_true_path = fit._estimate.values | {name: np.array([value]) for name, value in PATH.items()}
    known_se = np.sqrt(Laplace(fit._spec).fixed_covariance(at_true_path)[0, 0])
    return {
        "contrast": contrast["lower"] <= true_difference(DESIGN) <= contrast["upper"],
        "intercept": intercept["lower"] <= INTERCEPT <= intercept["upper"],
        "known": abs(intercept["estimate"] - INTERCEPT) <= special.ndtri(0.95) * known_se,
        "boundary": bool(fit.diagnostics["boundary"]),
        **table.loc[list(PATH), "estimate"],
    }


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    results = pd.DataFrame([replicate(label_seed((NAME, copy), 0)) for copy in range(2 if quick else REPLICATES)])
    header = ["Series", "Contrast", "Intercept", "Intercept, true sigma and rho", "Median sigma", "Median rho"]
    shares = (f"{results[name].mean():.1%}" for name in ("contrast", "intercept", "known"))
    line = [f"{len(results):,}", *shares, *(f"{results[name].median():.2f}" for name in PATH)]
    on_boundary = results[results["boundary"]]
    details = report.prose(
        f"""The design is "{NAME}" of `total_and_contrast_coverage`, whose series come first here. Its sigma is
        {PATH["ar1_sigma"]} and its rho {PATH["ar1_rho"]}. The fourth column keeps the intercept's estimate, and takes
        its standard error at those values. {len(on_boundary)} fits ended on a boundary, where a contrast warns, and
        {on_boundary["contrast"].mean():.0%} of their contrasts held the truth."""
    )
    blocks = [report.table(header, [line])]
    report.publish("validation.md", "studies.short_series_coverage", blocks, details=[details], quick=quick)


if __name__ == "__main__":
    main()
