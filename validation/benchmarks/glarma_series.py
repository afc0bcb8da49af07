"""Time a Poisson GLARMA model of the asthma counts, beside the plain PyMC graph and hand-written Stan."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.posterior.density import compile_density
from validation.helpers import measure, report
from validation.helpers.report import Comparison, prose
from validation.peers import stan

LAG = 7
SCHOOL_TERMS = " + ".join(f"`T{term}.{year}`" for year in range(1990, 1994) for term in (1, 2))
FORMULA = f"Count ~ 1 + Sunday + Monday + CosAnnual + SinAnnual + H7 + NO2max + {SCHOOL_TERMS} + glarma(ma=[{LAG}])"


def model_of(asthma: pd.DataFrame) -> bp.Model:
    return bp.Model(FORMULA, asthma, family="poisson")


def gradient_calls(model: bp.Model) -> list[Callable[[], Any]]:
    """Return two calls of the log-density with its gradient: the sampler's, and the plain graph's."""
    density, plain = compile_density(model._spec), model.build(plain=True)
    scan = plain.compile_fn([plain.logp(), plain.dlogp()], inputs=plain.value_vars, point_fn=False, mode="NUMBA")
    scan.trust_input = True
    point = plain.initial_point()
    calls = [partial(density, density.start), partial(scan, *(point[value.name] for value in plain.value_vars))]
    if not all(np.isfinite(part).all() for call in calls for part in call()):
        raise RuntimeError("A density is not finite at its starting point, so its time would mean nothing.")
    return calls


def stan_inputs(model: bp.Model) -> tuple[dict[str, Any], dict[str, str]]:
    data, names = measure.regression(model)
    theta = f"glarma_theta[{LAG}]"
    data |= {"Q": 1, "lags": [LAG], "theta_sd": measure.prior(model, theta, "Normal(0, #)")[0]}
    return data, names | {theta: "theta[1]"}


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    versions, repeats = stan.versions(), 1 if quick else 21
    asthma = bp.datasets.load("asthma")
    fused, scan = measure.per_call(*gradient_calls(model_of(asthma)), rounds=repeats)
    ours = measure.sample_ours(partial(model_of, asthma), quick)
    program, inputs = stan.compile_stan("glarma"), stan_inputs(model_of(asthma))
    theirs = measure.sample_stan("Stan", program, *inputs, measure.TINY if quick else None)
    results = [
        Comparison("One gradient", fused, scan, "plain `scan`"),
        Comparison("ESS per second", ours.rate, theirs.rate, "Stan", rate=True, converged=ours.converged),
    ]
    blocks = [
        report.comparisons(results),
    ]
    details = [
        prose(
            f"""The data are {len(asthma):,} daily asthma counts, with 15 regression coefficients and Pearson residuals
            at MA lag {LAG}. The gradient and the posterior are those of the Poisson model."""
        ),
        prose(
            f"""A gradient is the log-density with its gradient, called from Python. The plain one is
            `model.build(plain=True)`, compiled by PyTensor in mode `NUMBA` and called with `trust_input`. The two take
            turns in bursts of 0.1 s (median of {repeats})."""
        ),
        measure.run_table({"Asthma": [ours, theirs]}),
    ]
    report.publish(
        "benchmarks.md", "benchmarks.glarma_series", blocks, details=details, quick=quick, peer_versions=versions
    )


if __name__ == "__main__":
    main()
