"""The posterior beside the maximum-likelihood fit, with the reason for each difference."""

import numpy as np
import pandas as pd

from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.model.centred import Centred
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.support import REAL
from bayes_panels.posterior.records import Posterior

CLOSE = 0.5  # This distance is in posterior s.d.s.
SURE = 3  # A difference must pass its limit by so many Monte Carlo errors.
APPROXIMATE_METHODS = ("laplace", "ep", "em")
MODES = "em sets modes in place of means, which understates variances"


def compare_fits(spec: Specification, posterior: Posterior, estimate: Estimate, prob: float) -> pd.DataFrame:
    flat = spec.reported(posterior.draws)
    point = spec.reported(estimate.values)
    converged = not posterior.problems
    mean = flat.mean(axis=0)
    sd = flat.std(axis=0, ddof=1)
    lower, upper = np.quantile(flat, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    distance = (mean - point) / sd
    covered = (lower <= point) & (point <= upper)
    error, flag = _beyond_monte_carlo_error(flat, posterior.mixing, point, prob)
    free_count = len(spec.labels)
    pull = _prior_pull(spec, estimate, flat[:, :free_count]) / sd[:free_count]
    skew = ((flat - mean) ** 3).mean(axis=0) / sd**3
    bounded = np.concatenate([[parameter.support != REAL] * len(parameter) for parameter in spec.parameters])

    doubted = _doubted_by_priors(spec, estimate)

    def reason(at: int, label: str) -> str:
        side = np.sign(distance[at])
        if estimate.method == "em" and estimate.irregular.get(label) == "boundary" and side > 0:
            return f"{MODES}: here to the boundary"
        if label in estimate.irregular:
            return f"the ML estimate is irregular ({estimate.irregular[label]})"
        if not flag[at]:
            return ""
        if not converged or estimate.problems:
            return f"the {'ML fit' if converged else 'posterior'} did not converge"
        if at >= free_count:
            return "it follows from the spectrum"
        if estimate.method == "em" and bounded[at] and side > 0:
            return MODES
        if doubted[at]:
            return "the prior pulls it"
        # The mean lies about skew / 2 s.d.s from the mode.
        causes = {"the prior pulls it": side * pull[at], "the likelihood is skewed": side * skew[at] / 2}
        named = [cause for cause, size in causes.items() if size > 0.25 * abs(distance[at])]
        if named and sum(max(size, 0) for size in causes.values()) > min(
            abs(distance[at]) - CLOSE, abs(distance[at]) / 2
        ):
            return " and ".join(named)
        if estimate.method in APPROXIMATE_METHODS:
            return f"{estimate.method} is only an approximation"
        if bounded[at] and spec.latent and abs(distance[at]) < 2 * CLOSE:
            return "ML ignores that the coefficients are uncertain"
        return "unexplained"

    table = {
        "estimate": point,
        "se": np.sqrt(np.diag(estimate.reported_cov)),
        "mean": mean,
        "sd": sd,
        "distance": distance,
        "covered": covered,
        "flag": flag,
        "note": [reason(at, label) for at, label in enumerate(spec.reported_labels)],
        "mcse": error,
    }
    return pd.DataFrame(table, index=pd.Index(spec.reported_labels, name="label"))


def _beyond_monte_carlo_error(flat: Array, mixing: pd.DataFrame, point: Array, prob: float) -> tuple[Array, Array]:
    """Return the Monte Carlo error of each distance, and whether a difference would remain with any other seed."""
    ess = mixing[["ess_bulk", "ess_tail"]].min(axis=1).fillna(len(flat)).to_numpy()
    mean = flat.mean(axis=0)
    sd = flat.std(axis=0, ddof=1)
    scores, distance = (flat - mean) / sd, (mean - point) / sd
    # What one draw adds to the distance, through the mean and through the s.d.
    error = (scores - distance * scores**2 / 2).std(axis=0) / np.sqrt(ess)
    tail = (1 - prob) / 2
    outside = np.minimum((flat < point).mean(axis=0), (flat > point).mean(axis=0))
    uncovered = (outside < tail - SURE * np.sqrt(tail * (1 - tail) / ess)) | (outside == 0)
    return error, (np.abs(distance) > CLOSE + SURE * error) | uncovered


def _doubted_by_priors(spec: Specification, estimate: Estimate) -> list[bool]:
    """Return whether each estimate lies outside the middle 99% of its prior."""
    doubted = []
    values = Centred(spec, fixed=False, priors=True).to_centred(estimate.values)
    for parameter in spec.parameters:
        for prior, value in zip(parameter.priors, parameter.to_base(values[parameter.name]), strict=True):
            low, high = prior.quantile([0.005, 0.995])
            doubted.append(not low <= value <= high)
    return doubted


def _prior_pull(spec: Specification, estimate: Estimate, flat: Array) -> Array:
    """Return about how far the priors move the mode: the ML covariance times the log-prior's mean slope.

    The slope is a regression over the draws, so it needs no derivative and follows any reparametrisation.
    """
    centred = Centred(spec, fixed=False, priors=True)
    draws = spec.unflatten(flat)
    slopes, walls = [], []
    draws_at_priors, estimate_at_priors = centred.to_centred(draws), centred.to_centred(estimate.values)
    for parameter in spec.parameters:
        value = draws[parameter.name]
        base = parameter.to_base(draws_at_priors[parameter.name])
        log_prior = np.sum([prior.log_kernel(base[:, at]) for at, prior in enumerate(parameter.priors)], axis=0)
        slopes.append(_slopes(value, log_prior))
        # A prior that excludes the estimate pushes it all the way.
        excluded = [
            not prior.support.lower <= estimated <= prior.support.upper
            for prior, estimated in zip(
                parameter.priors, parameter.to_base(estimate_at_priors[parameter.name]), strict=True
            )
        ]
        walls.append(np.where(excluded, value.mean(axis=0) - estimate.values[parameter.name], 0))
    root = np.nan_to_num(estimate.cov_root)
    variances = (root**2).sum(axis=1)
    slope = np.concatenate(slopes) + np.concatenate(walls) / np.where(variances > 0, variances, np.inf)
    return root @ (root.T @ slope)


def _slopes(columns: Array, log_prior: Array) -> Array:
    usable = np.isfinite(log_prior)
    spread = np.maximum(columns.std(axis=0), 1e-300)
    scores = (columns[usable] - columns.mean(axis=0)) / spread
    return np.linalg.lstsq(np.column_stack([scores, np.ones(len(scores))]), log_prior[usable])[0][:-1] / spread
