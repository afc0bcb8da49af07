"""Time ordinal panels: the simulated firms' posterior beside Stan and `em`, and quadrature beside clmm."""

import warnings
from functools import partial
from typing import Any

import numpy as np

import bayes_panels as bp
from bayes_panels.posterior.density import compile_density
from bayes_panels.terms.seasonal import Seasonal
from model_zoo import firms
from validation.helpers import measure, report
from validation.helpers.report import Comparison, duration, figure, prose
from validation.peers import r, stan

POINTS = 25
SIZES = {"tune": 500, "draws": 500}  # Stan's
PANELS = ((55, 132), (550, 132), (55, 1320))
SCALES = ("firm_sd[1, Intercept]", "dynamic_sigma[outlook[T.=]]", "trend_sigma[1]", "seasonal_sigma[1]")


def stan_inputs(model: bp.Model) -> tuple[dict[str, Any], dict[str, str]]:
    spec = model._spec
    order = np.argsort(spec.y[spec.observed], kind="stable")
    rows, season = spec.observed[order], spec.latent_term("seasonal")
    assert isinstance(season, Seasonal)
    harmonics, slopes = season.loading(season.knots.position).T, spec.fixed.coefficients.labels[2:]
    data = {
        "N": len(rows),
        "T": harmonics.shape[1],
        "J": len(spec.rows.units),
        "K": len(slopes),
        "H": len(harmonics),
        "counts": np.bincount(spec.y[rows].astype(int)),
        "month": spec.rows.position[rows].astype(int) + 1,
        "firm": spec.rows.series[rows] + 1,
        "X": spec.design[order, 2:],
        "drifting": spec.latent_term("dynamic").effect_slots.weights[:, rows],
        "harmonic": harmonics,
        "first_prior": measure.prior(model, "threshold[1]", "Normal(#, #) at mean covariates"),
        "distance_prior": measure.prior(model, "threshold[2]", "Gamma(#, #) above the previous threshold"),
        "beta_sd": [measure.prior(model, label, "Normal(0, #)")[0] for label in slopes],
        "pattern_sd": season.starting_sd[0, 0, 0],
        "scales": [measure.prior(model, label, "HalfNormal(#)")[0] for label in SCALES],
    }
    pieces = [piece for parameter in spec.parameters for piece in parameter.pieces]
    names = {label: f"{piece.name}[{index}]" for piece in pieces for index, label in enumerate(piece.labels, 1)}
    return data, {label: name.replace("firm_cor[1]", "firm_cor") for label, name in names.items()}


def scaling(quick: bool) -> str:
    rows, first = [], None
    for units, months in PANELS[: 1 if quick else None]:
        density = compile_density(firms.model_of(firms.simulated_panel(1, units, months))._spec)
        (seconds,) = measure.per_call(partial(density, density.start), rounds=5)
        held = density.input_bytes
        first = first or (seconds, held)
        rows.append(
            [
                units,
                months,
                duration(seconds),
                figure(seconds / first[0]),
                f"{held / 1e6:.1f} MB",
                figure(held / first[1]),
            ]
        )
    return report.table(["Firms", "Months", "Gradient", "Ratio", "Memory", "Ratio"], rows)


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    versions, repeats, sizes = stan.versions() | r.versions(), 1 if quick else 3, measure.TINY if quick else SIZES
    trial = bp.datasets.load("nimh_schizophrenia").assign(root=lambda frame: np.sqrt(frame["week"]))
    ordinal = partial(bp.Model, "severity ~ drug * root + (1 | id)", trial, family="cumulative")
    agq_seconds, agq = measure.warm(lambda: ordinal().fit_mle("agq", points=POINTS, cores=1), repeats)
    clmm = r.clmm_intercept(trial, POINTS, 1)

    make = partial(firms.model_of, firms.simulated_panel())
    theirs = measure.sample_stan("Stan, non-centred", stan.compile_stan("firms"), *stan_inputs(make()), sizes)
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        em_seconds = measure.warm(lambda: make().fit_mle("em"), 1)[0]
        compile_density(make()._spec)
        ours = measure.sample_once(make(), 1, sizes if quick else {})
    results = [
        Comparison(
            "Model 2: ESS per second", ours.rate, theirs.rate, theirs.sampler, rate=True, converged=ours.converged
        ),
        Comparison("Model 2: whole `em` fit", em_seconds, ours.seconds, "our posterior"),
        Comparison(
            f"Schizophrenia trial: ordinal AGQ, Q = {POINTS}",
            agq_seconds,
            clmm.seconds,
            "clmm",
            converged=agq.converged,
        ),
    ]
    measure.progress(report.comparisons(results) + "\n" + measure.run_table({"Simulated firms": [ours, theirs]}))
    blocks = [
        report.comparisons(results),
    ]
    details = [
        prose(
            f"""Model 2 is fitted to the simulated firms of `model_zoo/firms.py`. Both samplers have the same priors and
            run one seed of {measure.CHAINS} chains on {measure.CORES} cores. Ours is the whole default fit, with its
            set-up and any retries. Stan's chains are {sizes["tune"]} + {sizes["draws"]} draws long."""
        ),
        measure.run_table({"Simulated firms": [ours, theirs]}),
        prose(
            f"AGQ uses one core, as clmm does. Estimates differ by at most {measure.estimates_apart(agq, clmm):.1e}."
        ),
        prose(
            "Model 2 at ten times the firms and ten times the months. Memory is that of the arrays a gradient reads."
        ),
        scaling(quick),
    ]
    report.publish(
        "benchmarks.md", "benchmarks.ordinal_panels", blocks, details=details, quick=quick, peer_versions=versions
    )


if __name__ == "__main__":
    main()
