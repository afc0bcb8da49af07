"""Do the posterior and `em` recover the simulated firms' parameters and paths, in Biller's Models 1 and 2?"""

import warnings

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.api.arguments import generator
from bayes_panels.model.draws import repeated, with_latent_draws
from bayes_panels.parameters.backend import NUMPY
from bayes_panels.parameters.parameter import read_values
from model_zoo import firms
from validation.helpers import measure, report
from validation.helpers.report import figure, prose

SEED = 1


def truth(model: bp.Model) -> tuple[pd.Series, dict[str, np.ndarray]]:
    """Return the true parameters, and the latent terms as `simulate` drew them from this seed."""
    spec, rng = model._spec, generator(SEED, "simulate")
    values = repeated(read_values(spec.parameters, firms.TABLE_1 | firms.CHOSEN, "parameters"), 1)
    values = with_latent_draws(spec, values, rng, from_zero=True)
    return pd.Series(spec.flatten(values)[0], spec.labels), {t.name: t.reported(NUMPY, values)[0] for t in spec.latent}


def coverage(fit: bp.Fit | bp.MLEFit, name: str, path: np.ndarray) -> str:
    band = fit.effects(name)
    return f"{((band['lower'] <= path) & (path <= band['upper'])).mean():.0%}"


def convergence_row(name: str, fit: bp.Fit) -> list[object]:
    diagnostics = fit.diagnostics
    mixing = [figure(diagnostics["min_ess_bulk"]), f"{diagnostics['max_r_hat']:.3f}", diagnostics["divergences"]]
    return [name, "yes" if fit.converged else "no", diagnostics["draws"], diagnostics["target_accept"], *mixing]


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    panel = firms.simulated_panel(SEED)
    second, first = firms.model_of(panel), firms.model_of(panel, firms.MODEL_1)
    runs = [measure.short_fit(model) if quick else model.fit(seed=SEED, progress=False) for model in (second, first)]
    measure.progress("\n".join(str(run.diagnostics["attempts"]) for run in runs))
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):  # the table shows its boundaries
        em = second.fit_mle("em")
    fit, (true, paths) = runs[0], truth(second)
    check = bp.cross_check(fit, em)
    rows = [
        [
            f"`{label}`",
            *("" if np.isnan(v) else f"{v:.3f}" for v in (true[label], *row[["mean", "sd", "estimate", "se"]])),
            row["note"],
        ]
        for label, row in check.iterrows()
    ]
    details = [
        prose(
            "One panel of 55 simulated firms x 132 months, drawn from Model 2 (`model_zoo/firms.py`). Default settings:"
        ),
        report.table(
            ["Model", "Converged", "Draws a chain", "`target_accept`", "ESS", "R-hat", "Divergences"],
            [convergence_row(name, run) for name, run in zip(("2", "1"), runs, strict=True)],
        ),
        "The estimates of Model 2, beside the truth:",
        report.table(["Model 2", "Truth", "Posterior mean", "s.d.", "`em`", "s.e.", "`cross_check`"], rows),
    ]
    blocks = [
        report.table(
            ["Term", "Values", "Posterior", "`em`"],
            [
                [f"`{name}`", len(path), coverage(fit, name, path), coverage(em, name, path)]
                for name, path in paths.items()
            ],
        ),
    ]
    report.publish("validation.md", "studies.firms_recovery", blocks, details=details, quick=quick)


if __name__ == "__main__":
    main()
