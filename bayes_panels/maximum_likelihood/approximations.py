"""Fitting by Laplace's approximation, checking it, and going on to expectation propagation where it is off."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayes_panels.compat import available_cores
from bayes_panels.latent.expectation_propagation import latent_channels
from bayes_panels.maximum_likelihood.agq import LEAST_FOR_HESSIAN, ladder
from bayes_panels.maximum_likelihood.clusters import sole_group
from bayes_panels.maximum_likelihood.estimate import FLAT, Estimate, higher
from bayes_panels.maximum_likelihood.job import Job
from bayes_panels.maximum_likelihood.laplace import Laplace, LaplaceWithFeedback, Propagated
from bayes_panels.maximum_likelihood.laplace_error import (
    distance,
    error_by_ep,
    error_by_quadrature,
    error_by_remainder,
    has_collapsed,
)
from bayes_panels.maximum_likelihood.quadrature import Quadrature
from bayes_panels.parameters.backend import Values

TOLERATED = 0.3  # This is in standard errors.
PASSES_FOR_ELEMENT = 3  # One gradient under feedback takes so many passes over the rows for each element.
UNSETTLED = "Expectation propagation did not converge on this model."
SEVERAL_CHANNELS = "Expectation propagation takes latent terms in one linear predictor, and this model has several."
INSTEAD = "The fit is by Laplace's approximation instead."


def fit_laplace(job: Job) -> Estimate:
    """Fit by Laplace's approximation. If it is off, say so; or under `auto` go on to expectation propagation."""
    likelihood = Laplace(job.spec)
    estimate = _by_laplace(job, likelihood)
    if not job.assess or job.spec.family.is_normal:
        return estimate
    if (group := sole_group(job.spec)) and len(ladder(job.spec, group)) > 1:
        return checked_by_quadrature(estimate)
    if len(latent_channels(job.spec)) > 1:
        return _with_error(estimate, error_by_remainder(estimate, likelihood), "Use the posterior.")
    better = Propagated(job.spec)
    error = error_by_ep(estimate, likelihood, better)
    # That error is of the first order, so near the limit only the fit itself can tell.
    if np.isinf(error) or (job.is_automatic and error > TOLERATED / 2):
        refined = _by_ep(job, better, estimate)
        if _has_failed(refined, estimate):
            return _with_error(
                estimate, min(error, error_by_remainder(estimate, likelihood)), f"{UNSETTLED} Use the posterior."
            )
        error = distance(estimate, refined)
        if job.is_automatic and error > TOLERATED:
            return refined
    return _with_error(estimate, error, "Use fit_mle('ep').")


def fit_with_feedback(job: Job) -> Estimate:
    """Fit glarma() beside a small field, such as that of some smooths."""
    likelihood = LaplaceWithFeedback(job.spec)

    def fit(start: Values) -> Estimate:
        return job.best(likelihood, partial(likelihood.fit, method=job.method), start)

    estimate = job.highest(fit, lambda: likelihood, PASSES_FOR_ELEMENT * likelihood.system.size, likelihood.best_start)
    if not job.assess or job.spec.family.is_normal:
        return estimate
    return _with_error(estimate, error_by_remainder(estimate, likelihood), "Use the posterior.")


def fit_ep(job: Job) -> Estimate:
    as_laplace = replace(job, method="laplace")
    if len(latent_channels(job.spec)) > 1:
        return _with_note(fit_laplace(as_laplace), f"{SEVERAL_CHANNELS} {INSTEAD}")
    better = Propagated(job.spec)
    if job.nearby:
        return better.fit(job.start(), job.max_iterations, "ep")
    likelihood = Laplace(job.spec)
    estimate = _by_laplace(as_laplace, likelihood)
    refined = _by_ep(job, better, estimate)
    if not _has_failed(refined, estimate):
        return refined
    estimate = _with_error(estimate, error_by_remainder(estimate, likelihood), "Use the posterior.")
    return _with_note(estimate, f"{UNSETTLED} {INSTEAD}")


def checked_by_quadrature(estimate: Estimate) -> Estimate:
    """Say so if Laplace's approximation over the effects of one group is off."""
    spec, term = estimate.spec, sole_group(estimate.spec)
    assert term
    if spec.family.is_normal:
        return estimate
    points = max((points for points in ladder(spec, term) if points <= LEAST_FOR_HESSIAN), default=None)
    if not points:
        return _with_note(estimate, "Laplace's approximation could not be checked here. Compare it with the posterior.")
    likelihood = Quadrature(spec, term, available_cores())
    likelihood.use(points, second=False)
    return _with_error(estimate, error_by_quadrature(estimate, likelihood), f"Use fit_mle('agq', points={points}).")


def _by_laplace(job: Job, likelihood: Laplace) -> Estimate:
    fit = partial(likelihood.fit, method=job.method)
    estimate = job.best(likelihood, fit, job.start(likelihood.best_start))
    if "boundary" not in estimate.irregular.values() or not likelihood.system.paths:
        return estimate
    # Paths can stand in for each other, so a variance at zero may be the lower of two maxima.
    return higher(estimate, fit(estimate.values_inside(), job.max_iterations))


def _by_ep(job: Job, likelihood: Propagated, laplace: Estimate) -> Estimate:
    """Go on from Laplace's estimate, or start afresh if that has collapsed. Try both where only one collapses."""
    fit = partial(likelihood.fit, method="ep")

    def onwards() -> Estimate:
        if "peaks" in laplace.details:
            return job.best(likelihood, fit, laplace.values)
        return fit(laplace.values, job.max_iterations, cov=None if len(likelihood.levels.weights) else laplace.cov)

    def afresh() -> Estimate:
        return fit(job.start(likelihood.best_start), job.max_iterations)

    first, second = (afresh, onwards) if has_collapsed(laplace) else (onwards, afresh)
    estimate = first()
    share_a_boundary = not (estimate.problems or laplace.problems) and estimate.irregular == laplace.irregular
    if (share_a_boundary or not has_collapsed(estimate)) and not likelihood.value(
        laplace.values
    ) > estimate.loglik + FLAT:
        return estimate
    again = second()
    if bool(estimate.problems) != bool(again.problems):
        return again if estimate.problems else estimate
    return again if np.isnan(estimate.loglik) else higher(estimate, again)


def _has_failed(refined: Estimate, laplace: Estimate) -> bool:
    return np.isnan(refined.loglik) or bool(
        refined.problems and not laplace.problems and "peaks" not in refined.details
    )


def _with_error(estimate: Estimate, error: float, remedy: str) -> Estimate:
    if error <= TOLERATED:
        return estimate
    if np.isfinite(error):
        effect = f"A better one would move an estimate by roughly {error:.1f} standard errors."
    else:
        effect = "A better one disagrees on whether the likelihood has a maximum inside the parameters' ranges."
    doubtful = replace(estimate, details=estimate.details | {"is_doubtful": True})
    return _with_note(doubtful, f"Laplace's approximation may be off for this model. {effect} {remedy}")


def _with_note(estimate: Estimate, note: str) -> Estimate:
    return replace(
        estimate, details=estimate.details | {"caveat": f"{note} {estimate.details.get('caveat', '')}".strip()}
    )
