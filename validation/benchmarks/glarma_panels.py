"""Time the simulated listeners' fit by quadrature, and their posterior beside Stan."""

from functools import partial
from typing import Any

import pandas as pd

import bayes_panels as bp
from model_zoo import listeners
from validation.helpers import measure, report
from validation.helpers.report import Comparison, duration, figure, prose
from validation.peers import stan

FORMS = {"Stan, centred": 1, "Stan, non-centred": 0}
PILOT = {"tune": 150, "draws": 100}
PHI_PRIOR = "Normal(0, 1) restricted to stationarity"
EFFECTS = ("Intercept", "intensity_poly2", "intensity_poly3")  # in Stan's order


def posterior_model(panel: pd.DataFrame) -> bp.Model:
    """Build the model with Stan's prior, which stands on phi where the default stands on atanh(phi)."""
    priors = {"glarma_phi": PHI_PRIOR}
    return bp.Model(listeners.FORMULA, panel, family="bernoulli", time="time", unit="listener", priors=priors)


def stan_inputs(panel: pd.DataFrame) -> tuple[dict[str, Any], dict[str, str]]:
    model = posterior_model(panel)
    fixed, names = measure.regression(model)
    group = panel.groupby("listener")["group"].first()
    shape, correlation = (len(group), listeners.LENGTH), f"listener_cor[{EFFECTS[0]}, {EFFECTS[2]}]"
    sds = {f"listener_sd[{effect}]": f"effect_sd[{position}]" for position, effect in enumerate(EFFECTS, 1)}
    phis = {f"glarma_phi[{level}, 1]": f"phi[{level}]" for level in range(1, group.max() + 1)}
    measure.prior(model, correlation, "LKJ(2)")
    (phi_sd,) = {measure.prior(model, label, "Normal(0, #) restricted to stationarity")[0] for label in phis}
    data = {key: fixed[key] for key in ("intercept_mean", "intercept_sd", "beta_sd")} | {
        "J": shape[0],
        "T": shape[1],
        "G": len(phis),
        "group": group.to_numpy(),
        "y": fixed["y"].reshape(shape),
        "x2": fixed["X"][:, 0].reshape(shape),
        "x3": fixed["X"][:, 1].reshape(shape),
        "sd_scale": [measure.prior(model, label, "HalfNormal(#)")[0] for label in sds],
        "phi_sd": phi_sd,
    }
    return data, names | sds | {correlation: "effect_cor"} | phis


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    versions, repeats = stan.versions(), 1 if quick else 5
    panel = listeners.simulated_panel()
    agq_seconds, agq = measure.warm(lambda: listeners.model_of(panel).fit_mle("agq", points=5), repeats)

    ours = measure.sample_ours(partial(posterior_model, panel), quick)
    program, (data, names) = stan.compile_stan("listeners"), stan_inputs(panel)

    def run_stan(form: str, sizes: dict[str, int] | None) -> measure.Run:
        return measure.sample_stan(form, program, data | {"centred": FORMS[form]}, names, sizes)

    pilots = {form: run_stan(form, measure.TINY if quick else PILOT).rate for form in FORMS}
    theirs = run_stan(max(pilots, key=pilots.__getitem__), measure.TINY if quick else None)
    results = [
        Comparison(
            "Simulated listeners: ESS per second",
            ours.rate,
            theirs.rate,
            theirs.sampler,
            rate=True,
            converged=ours.converged,
        ),
    ]
    blocks = [
        report.comparisons(results),
        f"The fit by quadrature with 5 points takes {duration(agq_seconds)}{'' if agq.converged else ', unconverged'}.",
    ]
    details = [
        prose(
            f"""Fits by adaptive Gauss-Hermite quadrature (AGQ) are timed from the data frame to the standard errors
            (median of {repeats} warm calls). The simulated listeners are {data["J"]} binary series of {data["T"]} steps
            with three unit effects and an AR(1) coefficient for each of {data["G"]} groups
            (`model_zoo/listeners.py`)."""
        ),
        prose(
            f"""For the posterior, each AR coefficient has the prior `{PHI_PRIOR}`, as in the Stan program; the other
            priors are our defaults. Stan's form was chosen by a pilot of {PILOT["tune"]} + {PILOT["draws"]} draws a
            chain, in ESS per second: {"; ".join(f"{figure(rate)} for {form}" for form, rate in pilots.items())}."""
        ),
        measure.run_table({"Simulated listeners": [ours, theirs]}),
    ]
    report.publish(
        "benchmarks.md", "benchmarks.glarma_panels", blocks, details=details, quick=quick, peer_versions=versions
    )


if __name__ == "__main__":
    main()
