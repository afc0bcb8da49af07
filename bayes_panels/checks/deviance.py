"""The conditional deviance, p_D and the DIC (Spiegelhalter and others 2002), as Klingenberg (2008) uses them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_panels.families.binomial import LINKS
from bayes_panels.kernels import row as r
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values


def dic(spec: Specification, batches: Iterable[Values], held: int) -> pd.Series:
    """`held` counts the parameters that the draws hold at their estimates, each of which adds 1 to p_D."""
    family, count = spec.family, 0
    loglik = eta_sum = dispersion_sum = 0.0
    for draws in batches:
        eta, dispersion = spec.eta(draws)[:, spec.observed], spec.dispersion_of(draws)[:, 0]
        loglik += family.log_densities(spec.outcomes, eta, dispersion).sum()
        eta_sum, dispersion_sum, count = eta_sum + eta.sum(axis=0), dispersion_sum + dispersion.sum(), count + len(eta)

    def at(eta: Array) -> float:
        return family.log_densities(spec.outcomes, eta[None], np.full(1, dispersion_sum / count)).sum()

    # An estimated dispersion would give each model a saturated one of its own, and hide how well it fits.
    saturated = 0.0 if family.predictors or spec.dispersion else at(_saturating(spec))
    at_mean, mean = 2 * (saturated - at(np.divide(eta_sum, count))), 2 * (saturated - loglik / count)
    p_d = mean - at_mean + held
    return pd.Series({"deviance": at_mean, "mean_deviance": mean, "p_d": p_d, "dic": at_mean + 2 * p_d})


def _saturating(spec: Specification) -> Array:
    y, size = spec.outcomes[:, r.Y], spec.outcomes[:, r.SIZE]
    if spec.family.bounded:
        return LINKS[spec.family.link](np.clip(y / size, 1e-15, 1 - 1e-15))
    return np.log(np.maximum(y, 1e-15)) if spec.family.discrete else y
