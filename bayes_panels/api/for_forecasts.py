"""A quick posterior for forecasts, and a check of its draws against the data."""

import numpy as np
import scipy  # Its slow submodules then load only when they are used.

from bayes_panels.api.fit import Fit
from bayes_panels.api.inference import Inference
from bayes_panels.api.model import Model
from bayes_panels.approximate.fit import approximate_posterior
from bayes_panels.model.draws import batches
from bayes_panels.parameters.backend import Array
from bayes_panels.posterior.records import WARM_UP, Settings

FAR = 6.0  # A draw is ruled out if its log-likelihood lies so many robust s.d.s below the median.


def fit_about_mode(model: Model, draws: int | None, seed: int, *, progress: bool, insist: bool) -> Fit[Model]:
    """Approximate the posterior about its mode: always if `insist`, and otherwise where it is near normal."""
    settings = Settings(draws, WARM_UP, 1, None, None, seed, progress, about_mode=True, only_about_mode=insist)
    return Fit(model, approximate_posterior(model._spec, settings), settings, "auto")


def fit_for_forecasts(model: Model, draws: int | None, seed: int) -> Fit[Model]:
    """Approximate the posterior about its mode. Forecasts change little with what that leaves out."""
    return fit_about_mode(model, draws, seed, progress=False, insist=True)


def ruled_out(fit: Fit[Model]) -> Array:
    """Say which joint draws the data rule out.

    Where a part of an additive mean is near zero, the data bound its logarithm from above only. A normal
    approximation then has a tail of far too large values.
    """
    spec = fit._spec
    with np.errstate(all="ignore"):
        rows = (
            spec.family.log_densities(spec.outcomes, spec.eta(batch)[:, spec.observed], batch)
            for batch in batches(fit._inference.centre, spec.width)
        )
        logliks = np.concatenate([log_densities.sum(axis=1) for log_densities in rows])
    finite = logliks[np.isfinite(logliks)]
    return ~(logliks >= np.median(finite) - FAR * scipy.stats.median_abs_deviation(finite, scale="normal"))


def without_ruled_out(fit: Fit[Model]) -> Inference:
    """Return as many draws, with other ones repeated in place of those that are ruled out."""
    kept = np.resize(np.flatnonzero(~ruled_out(fit)), fit._inference.shape[1])
    return fit._inference.with_draws({name: values[kept] for name, values in fit._inference.centre.items()})
