"""The posterior beside the maximum-likelihood fit, with the reason for each difference."""

import numpy as np
import pandas as pd

from bayes_panels.parameters.backend import Values
from bayes_panels.parameters.support import REAL
from bayes_panels.reference.estimate import Estimate
from bayes_panels.spec.specification import Array, Spec

CLOSE = 0.5  # posterior s.d.s
APPROXIMATE_METHODS = ("laplace", "em")
MODES = "em sets modes in place of means, which understates variances"


def compare_fits(spec: Spec, draws: Values, converged: bool, estimate: Estimate, prob: float) -> pd.DataFrame:
    flat, point = spec.reported(draws), spec.reported(estimate.values)
    mean, sd = flat.mean(axis=0), flat.std(axis=0, ddof=1)
    lower, upper = np.quantile(flat, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    distance, covered = (mean - point) / sd, (lower <= point) & (point <= upper)
    flag = (np.abs(distance) > CLOSE) | ~covered
    own = len(spec.labels)
    pull = _prior_pull(spec, estimate, flat[:, :own]) / sd[:own]
    skew = ((flat - mean) ** 3).mean(axis=0) / sd**3
    bounded = np.concatenate([[p.support != REAL] * len(p) for p in spec.parameters])

    doubted = _doubted_by_priors(spec, estimate)
    on_boundary = list(estimate.irregular.values()).count("boundary")  # which leaves the other estimates sound

    def reason(at: int, label: str) -> str:
        side = np.sign(distance[at])
        if estimate.method == "em" and estimate.irregular.get(label) == "boundary" and side > 0:
            return f"{MODES}: here to the boundary"
        if label in estimate.irregular:
            return f"the ML estimate is irregular ({estimate.irregular[label]})"
        if not flag[at]:
            return ""
        if not converged or len(estimate.problems) > on_boundary:
            return f"the {'ML fit' if converged else 'posterior'} did not converge"
        if at >= own:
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
    }
    return pd.DataFrame(table, index=pd.Index(spec.reported_labels, name="label"))


def _doubted_by_priors(spec: Spec, estimate: Estimate) -> list[bool]:
    """Whether each estimate lies outside the middle 99% of its prior."""
    doubted = []
    for parameter in spec.parameters:
        for prior, value in zip(parameter.priors, parameter.to_base(estimate.values[parameter.name]), strict=True):
            low, high = prior.quantile([0.005, 0.995])
            doubted.append(not low <= value <= high)
    return doubted


def _prior_pull(spec: Spec, estimate: Estimate, flat: Array) -> Array:
    """About how far the priors move the mode: the ML covariance times the log-prior's mean slope.

    The slope is a regression over the draws, so it needs no derivative and follows any reparametrisation.
    """
    draws, slope, walls = spec.unflatten(flat), [], []
    for parameter in spec.parameters:
        value, point = draws[parameter.name], estimate.values[parameter.name]
        base = parameter.to_base(value)
        log_prior = np.sum([prior.log_kernel(base[:, at]) for at, prior in enumerate(parameter.priors)], axis=0)
        usable = np.isfinite(log_prior)
        centred = value[usable] - value.mean(axis=0)
        slope.append(np.linalg.lstsq(np.column_stack([centred, np.ones(len(centred))]), log_prior[usable])[0][:-1])
        # A prior that excludes the estimate pushes it all the way.
        excluded = [
            not p.support.lower <= v <= p.support.upper
            for p, v in zip(parameter.priors, parameter.to_base(point), strict=True)
        ]
        walls.append(np.where(excluded, value.mean(axis=0) - point, 0))
    cov, wall = np.nan_to_num(estimate.cov), np.concatenate(walls)
    return cov @ (np.concatenate(slope) + wall / np.where(np.diag(cov) > 0, np.diag(cov), np.inf))
