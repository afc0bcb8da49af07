"""Compare the sampler's speed on latent AR(1) models with that of hand-written Stan programs."""

from typing import Any

import bayes_panels as bp
from validation.helpers import measure, report
from validation.helpers.report import Comparison, prose
from validation.peers import stan

FORMS = {"Stan, centred": "ar1_centred", "Stan, non-centred": "ar1_noncentred"}
WINNERS = "cambridge_win ~ 1 + ar1()"


def boat_race() -> bp.Model:
    return bp.Model(WINNERS, bp.datasets.load("boat_race"), family="bernoulli", time="year")


def polio() -> bp.Model:
    formula = "Cases ~ 1 + Trend + CosAnnual + SinAnnual + CosSemiAnnual + SinSemiAnnual + ar1()"
    return bp.Model(formula, bp.datasets.load("polio"), family="poisson", time="date")


def victoria() -> bp.Model:
    crashes = bp.datasets.load("australia_road_crashes").query("state.str.upper() == 'VIC'")
    decade = ((crashes["month"].dt.year - 2007) * 12 + crashes["month"].dt.month - 1) / 120
    return bp.Model("count ~ 1 + decade + ar1()", crashes.assign(decade=decade), family="poisson", time="month")


CASES = {"Boat Race": boat_race, "Polio": polio, "Victoria's road crashes": victoria}


def stan_inputs(model: bp.Model) -> tuple[dict[str, Any], dict[str, str]]:
    data, names = measure.regression(model)
    spec = model._spec
    measure.prior(model, "ar1_rho", "Uniform(-1, 1)")
    data |= {
        "time": spec.rows.position[spec.observed].round(),
        "family": {"bernoulli": 1, "poisson": 2}[spec.family.name],
        "sigma_sd": measure.prior(model, "ar1_sigma", "HalfNormal(#)")[0],
    }
    return data, names | {"ar1_sigma": "sigma", "ar1_rho": "rho"}


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    versions = stan.versions()
    programs = {form: stan.compile_stan(name) for form, name in FORMS.items()}
    rates, runs = [], {}
    for case, make in CASES.items():
        measure.progress(case)
        ours, inputs = measure.sample_ours(make, quick), stan_inputs(make())
        stans = [measure.sample_stan(form, programs[form], *inputs, measure.TINY if quick else None) for form in FORMS]
        runs[case], best = [ours, *stans], max(stans, key=lambda run: run.rate)
        rates.append(
            Comparison(
                f"{case}: ESS per second", ours.rate, best.rate, best.sampler, rate=True, converged=ours.converged
            )
        )

    blocks = [
        report.comparisons(rates),
    ]
    details = [
        prose(
            """The Boat Race is Bernoulli with an intercept. Polio is Poisson with a trend and two harmonics, and
            Victoria's monthly crashes are Poisson with a trend. ESS per second is set against the better of Stan's
            two forms."""
        ),
        report.table(["Data", "Formula"], [[case, f"`{make()._spec.formula.text}`"] for case, make in CASES.items()]),
        measure.SAMPLING_METHOD,
        measure.run_table(runs),
    ]
    report.publish(
        "benchmarks.md", "benchmarks.ar1_sampling", blocks, details=details, quick=quick, peer_versions=versions
    )


if __name__ == "__main__":
    main()
