"""The conditional deviance, p_D and the DIC (Spiegelhalter and others 2002), as Klingenberg (2008) uses them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.families import Family
from bayes_panels.kernels.row import SIZE, Y
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values


def dic(spec: Specification, batches: Iterable[Values], held: int) -> pd.Series:
    """Return the deviance, p_D and DIC. `held` counts the parameters held at their estimates; each adds 1 to p_D."""
    family, outcomes = spec.family, spec.outcomes
    count = 0
    loglik = 0.0
    sums: dict[str, Any] = dict.fromkeys(["eta", *family.shared], 0.0)
    for draws in batches:
        eta = spec.eta(draws)[:, spec.observed]
        loglik += family.log_densities(outcomes, eta, draws).sum()
        sums = {name: total + (draws | {"eta": eta})[name].sum(axis=0) for name, total in sums.items()}
        count += len(eta)
    means = {name: total / count for name, total in sums.items()}

    def at(eta: Array) -> float:
        return family.log_densities(outcomes, eta[None], means).sum()

    # An estimated dispersion would give each model a saturated one of its own, and hide how well it fits.
    saturated = (
        0.0
        if family.predictors or family.parameter_links
        else at(family.layout.with_total(means["eta"], _saturating_eta(family, outcomes[:, Y], outcomes[:, SIZE])))
    )
    at_mean = 2 * (saturated - at(means["eta"]))
    mean = 2 * (saturated - loglik / count)
    p_d = mean - at_mean + held
    return pd.Series({"deviance": at_mean, "mean_deviance": mean, "p_d": p_d, "dic": at_mean + 2 * p_d})


def _saturating_eta(family: Family, y: Array, size: Array) -> Array:
    """Return the eta at which the mean is the response, or as near as the link allows."""
    lower, upper = family.link.support
    return family.link.forward(np.clip(y / size if family.bounded else y, lower + 1e-15, upper - 1e-15))
