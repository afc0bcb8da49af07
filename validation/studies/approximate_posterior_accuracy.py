"""Compare the approximate posterior with long runs of the sampler, and count how often it warns when it is off."""

import shlex
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.many.tasks import run_tasks
from validation.helpers import report
from validation.helpers.posterior_models import REAL, SIMULATED
from validation.helpers.report import prose

MODELS: dict[str, Callable[[], bp.Model]] = REAL | SIMULATED
LATENT_VALUES = 10  # of each term, evenly spaced
MOST_SHIFT, MOST_STRETCH = 0.25, 0.2  # of a mean, in posterior s.d.s; and of an s.d., as a share
LONG_RUN = {"draws": 2500, "tune": 700, "target_accept": 0.95, "cores": 1}
SEEDS = (11, 12, 13)


def moments(fit: bp.Fit) -> pd.DataFrame:
    """Return the mean and s.d. of each parameter and of a sample of the latent values."""
    table, spec = fit.summary(), fit.model._spec
    for label, draws in zip(spec.labels, spec.flatten(fit._posterior.draws).T, strict=True):
        if fit.model.priors[label].startswith("LogNormal"):
            table.loc[label, ["mean", "sd"]] = np.log(draws).mean(), np.log(draws).std()
    parts = {"parameter": table}
    for term in fit.model._spec.latent:
        effects = fit.effects(term.name)
        parts[term.name] = effects.iloc[np.unique(np.linspace(0, len(effects) - 1, LATENT_VALUES).astype(int))]
    return pd.concat(parts)[["mean", "sd"]]


def reference(name: str, seed: int) -> dict:
    with warnings.catch_warnings(action="ignore"):
        fit = MODELS[name]().fit(seed=seed, progress=False, **LONG_RUN)
    return {"moments": moments(fit).to_numpy().tolist(), "ess": fit.diagnostics["min_ess_bulk"]}


def errors(name: str, sampled: dict, seed: int) -> dict:
    with warnings.catch_warnings(action="ignore"):
        fit = MODELS[name]().fit(method="approximate", seed=seed, progress=False)
        approximate = moments(fit)
    mean, sd = np.transpose(sampled["moments"])
    shift, stretch = ((approximate["mean"] - mean) / sd).abs(), (approximate["sd"] / sd - 1).abs()
    return {
        "name": name,
        "likelihood": fit.diagnostics["likelihood"],
        "shift": shift["parameter"].max(),
        "stretch": stretch["parameter"].max(),
        "latent shift": shift.drop("parameter", level=0).max(),
        "latent stretch": stretch.drop("parameter", level=0).max(),
        "missed": shift.max() > MOST_SHIFT or stretch.max() > MOST_STRETCH,
        "warned": not fit.converged,
    }


def _row(name: str, fits: pd.DataFrame, ess: float) -> list[str]:
    worst = fits[["shift", "stretch", "latent shift", "latent stretch"]].max()
    parameters, latent = (
        "" if np.isnan(shift) else f"{shift:.2f}, {stretch:.0%}" for shift, stretch in worst.to_numpy().reshape(2, 2)
    )
    facts = [f"`{fits['likelihood'].iloc[0]}`", parameters, latent]
    return [name, *facts, str(fits["missed"].sum() or ""), str(fits["warned"].sum() or ""), f"{ess:,.0f}"]


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("--folder", metavar="DIR", help="keep the sampler's results here, and resume from them")
    parser.add_argument("--without", action="append", default=[], choices=MODELS, metavar="MODEL", help="leave one out")
    options = parser.parse_args()
    names = [name for name in MODELS if name not in options.without][: 1 if options.quick else None]
    real = sum(name in REAL for name in names)
    records = list(run_tasks(reference, {name: name for name in names}, folder=options.folder, seed=1))
    if failed := [f"{record.label}: {record.error}" for record in records if record.error]:
        raise SystemExit("\n".join(failed))
    sampled = {record.label: record.value for record in records}
    fits = pd.DataFrame([errors(name, sampled[name], seed) for name in names for seed in SEEDS])
    rows = [_row(name, group, sampled[name]["ess"]) for name, group in fits.groupby("name", sort=False)]
    missed, good = fits[fits["missed"]], fits[~fits["missed"]]
    header = ["Model", "Likelihood", "Parameters", "Latent values", "Missed", "Warned", "The sampler's ESS"]
    details = [
        prose(
            f"""The first {real} models have real data, and the other {len(names) - real} simulated data. Their
            formulas are in `validation/helpers/posterior_models.py`.
            Each has {len(SEEDS)} approximate fits and one run of
            4 x {LONG_RUN["draws"]:,} draws. The table gives the largest error of a mean, in posterior s.d.s, and of an
            s.d., over all parameters and over {LATENT_VALUES} values of each latent term. A fit misses if either passes
            {MOST_SHIFT} or {MOST_STRETCH:.0%}. A dispersion with a log-normal prior is compared on the log scale,
            since its tail can be too long for any sample to give its s.d."""
        ),
        report.table(header, rows),
    ]
    misses = [f"{row[0]} ({row[2]})" for row in rows if row[4]]
    blocks = [
        prose(
            f"""Of {len(fits)} fits to {len(names)} models, {len(missed)} missed, and {missed["warned"].sum()} of those
            warned. Of the {len(good)} good fits, {good["warned"].sum()} warned. The models that missed, with the
            largest errors of a parameter's mean and standard deviation, were: {"; ".join(misses) or "none"}."""
        ),
    ]
    blocks += [f"This run leaves out: {'; '.join(options.without)}."] * bool(options.without)
    flags = shlex.join(word for name in options.without for word in ("--without", name))
    report.publish(
        "validation.md",
        "studies.approximate_posterior_accuracy",
        blocks,
        details=details,
        quick=options.quick,
        options=flags,
    )


if __name__ == "__main__":
    main()
