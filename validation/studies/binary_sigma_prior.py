"""Compare the narrower default prior of `ar1_sigma` for binary data with the usual one, on simulated data.

The model is `y ~ x + ar1(per=id)` with a logit link, an intercept of 0.5, a slope of 1 and a standard normal x.
Each data set is sampled once, by one short chain under the usual prior. The posterior under the default prior comes
from the same draws by importance weights, which are bounded because that prior is the narrower one.
"""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.many.tasks import run_tasks
from validation.helpers import measure, report
from validation.helpers.report import prose

SHAPES = {"1 x 50": (1, 50), "1 x 150": (1, 150), "1 x 600": (1, 600), "20 x 10": (20, 10)}  # units x times
SIGMAS, RHOS = (0.5, 1.5, 3.0), (0.4, 0.9)
INTERCEPT, SLOPE = 0.5, 1.0
USUAL_SCALE = 2.0
REPLICATES = 20
SHORT_CHAIN = {"chains": 1, "tune": 200, "draws": 800, "target_accept": 0.9}


class Setting(NamedTuple):
    shape: str
    sigma: float
    rho: float


def model_of(rows: pd.DataFrame, priors: dict[str, str] | None = None) -> bp.Model:
    return bp.Model("y ~ x + ar1(per=id)", rows, family="bernoulli", time="t", unit="id", priors=priors)


def simulate(setting: Setting, seed: int) -> pd.DataFrame:
    unit, time = np.indices(SHAPES[setting.shape]).reshape(2, -1)
    x = np.random.default_rng(seed).normal(size=len(time))
    template = pd.DataFrame({"id": unit, "t": time, "x": x, "y": time % 2})
    truth = {"beta": [INTERCEPT, SLOPE], "ar1_sigma": setting.sigma, "ar1_rho": setting.rho}
    return model_of(template).simulate(truth, seed)


def prior_weights(sigma: np.ndarray, scale: float) -> np.ndarray:
    """Return the weights that turn draws under the usual half-normal prior into draws under one of this scale."""
    weights = np.exp(-(sigma**2) / 2 * (scale**-2 - USUAL_SCALE**-2))
    return weights / weights.sum()


def fit_data_set(setting: Setting, seed: int) -> dict[str, float] | None:
    """Return each posterior mean's error and whether its 90% interval covers, or None if all responses are equal."""
    rows = simulate(setting, seed)
    if rows["y"].nunique() == 1:
        return None
    with warnings.catch_warnings(action="ignore"):  # So short a chain seldom reaches the usual ESS.
        (default_scale,) = measure.prior(model_of(rows), "ar1_sigma", "HalfNormal(#)")
        model = model_of(rows, {"ar1_sigma": f"HalfNormal({USUAL_SCALE})"})
        fit = model.fit(seed=seed, progress=False, **SHORT_CHAIN)
    draws = pd.DataFrame(model._spec.flatten(fit._posterior.draws), columns=model._spec.labels)
    result = {"ess": fit.diagnostics["min_ess_bulk"]}
    for prior, scale in (("default", default_scale), ("usual", USUAL_SCALE)):
        weights = prior_weights(draws["ar1_sigma"].to_numpy(), scale)
        for name, parameter, truth in (("sigma", "ar1_sigma", setting.sigma), ("slope", "beta[x]", SLOPE)):
            errors = draws[parameter].to_numpy() - truth
            result[f"{name} error {prior}"] = float(weights @ errors)
            result[f"{name} covered {prior}"] = bool(0.05 <= weights @ (errors < 0) <= 0.95)
    return result


def summary_row(title: str, fits: pd.DataFrame) -> list[str]:
    cells = [title]
    for name in ("sigma", "slope"):
        errors, covered = (fits[[f"{name} {what} default", f"{name} {what} usual"]] for what in ("error", "covered"))
        cells += ["/".join(f"{error:.2f}" for error in np.sqrt((errors**2).mean()))]
        cells += ["/".join(f"{share:.0%}" for share in covered.mean())]
    return cells


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("--folder", metavar="DIR", help="keep the results here, so that a stopped run resumes")
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    options = parser.parse_args()
    settings = [Setting(*values) for values in product(SHAPES, SIGMAS, RHOS)][: 2 if options.quick else None]
    replicates = 1 if options.quick else REPLICATES
    jobs = {f"{tuple(setting)} {replicate}": setting for replicate in range(replicates) for setting in settings}
    records = list(run_tasks(fit_data_set, jobs, folder=options.folder, workers=options.workers, seed=1))
    if failed := [f"{record.label}: {record.error}" for record in records if record.error]:
        raise SystemExit("\n".join(failed))
    fits = pd.DataFrame([jobs[record.label]._asdict() | record.value for record in records if record.value])

    header = ["Data sets", "Error of sigma", "Coverage", "Error of slope", "Coverage"]
    by_setting = fits.groupby(list(Setting._fields))
    details = [
        "Each row below is one combination of the size, sigma and rho.",
        report.table(header, [summary_row(", ".join(map(str, setting)), group) for setting, group in by_setting]),
    ]
    rows = [summary_row(shape, fits[fits["shape"] == shape]) for shape in SHAPES if shape in set(fits["shape"])]
    for name in ("sigma", "rho"):
        rows += [summary_row(f"{name} {value:g}", group) for value, group in fits.groupby(name)]
    blocks = [
        prose(
            f"""The {len(fits)} data sets cross the sizes (units x times), sigmas and rhos below. Cells give the root
            mean squared error of the posterior mean, or the coverage of the 90% credible interval, as default/usual.
            The median effective sample size is {fits["ess"].median():.0f}."""
        ),
        report.table(header, [*rows, summary_row("All", fits)]),
    ]
    report.publish("validation.md", "studies.binary_sigma_prior", blocks, details=details, quick=options.quick)


if __name__ == "__main__":
    main()
