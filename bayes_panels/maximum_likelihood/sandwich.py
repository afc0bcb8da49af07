"""Cluster-robust standard errors.

With V the model's own covariance and s the score of each of G clusters, the sandwich is G / (G - 1) V (sum s s') V.
"""

from dataclasses import replace

import numpy as np

from bayes_panels.errors import InputError, listing
from bayes_panels.maximum_likelihood.clusters import sole_group
from bayes_panels.maximum_likelihood.direct import Direct
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.maximum_likelihood.methods import likelihood_of
from bayes_panels.maximum_likelihood.quadrature import Quadrature
from bayes_panels.model.centred import Centred
from bayes_panels.model.clustering import Clustering
from bayes_panels.parameters.backend import Array
from bayes_panels.surroundings import one_blas_thread

ENOUGH_CLUSTERS = 50  # See validation/studies/robust_error_coverage.py.
NEGLIGIBLE = 1e-6  # This is a share of a parameter's largest score.
# These methods maximise no sum over the clusters, or do not know its derivatives well enough.
BETTER_METHODS = {"reml": "ml", "em": "auto", "mcem": "exact"}


def require_scores(method: object) -> None:
    if isinstance(method, str) and method in BETTER_METHODS:
        raise InputError(
            f"The method {method!r} gives no score for each cluster, which robust standard errors need. Use "
            f"method={BETTER_METHODS[method]!r}."
        )


def with_robust_errors(estimate: Estimate, clustering: Clustering) -> Estimate:
    """Return the estimate with the sandwich as its covariance. A label with no standard error stays without one."""
    count = len(clustering.levels)
    facts = {"cluster": clustering.column, "clusters": count, "clusters_hold_units": clustering.holds_whole_units}
    estimate = replace(estimate, details=estimate.details | facts)
    is_lost = np.isnan(np.diag(estimate.cov))
    if is_lost.all():
        return estimate
    # Random slopes far from a covariate's zero are nearly singular, so their scores are taken where it is centred.
    centred = Centred(estimate.spec, fixed=False)
    values, root = centred.centred_with_root(estimate.values, estimate.cov_root)
    with np.errstate(all="ignore"), one_blas_thread():
        scores = cluster_scores(replace(estimate, spec=centred.spec, values=values), clustering.codes)
    scores[:, is_lost] = 0
    influences = scores @ root @ estimate.cov_root.T * np.sqrt(count / (count - 1))
    triangle = np.linalg.qr(influences).R
    robust_root = np.pad(triangle.T, ((0, 0), (0, len(root) - len(triangle))))
    robust_root[is_lost] = np.nan
    details = estimate.details | _cautions(estimate, clustering, scores, is_lost)
    return replace(estimate, cov=robust_root @ robust_root.T, root=robust_root, details=details)


def cluster_scores(estimate: Estimate, codes: Array) -> Array:
    """Return the gradient of each cluster's log-likelihood, as [cluster, label]."""
    spec = estimate.spec
    if not spec.latent:
        return Direct(spec).cluster_scores(estimate.values, codes)
    group = sole_group(spec)
    if group is None or estimate.method == "ep":
        return scores_one_by_one(estimate, codes)
    likelihood = Quadrature(spec, group, cores=1)
    likelihood.use(estimate.details.get("points", 1), second=False)
    levels, rows = np.unique(group.codes[spec.observed], return_index=True)
    scores = np.zeros((codes.max() + 1, len(spec.labels)))
    np.add.at(scores, codes[rows], likelihood.level_scores(estimate.values)[levels])
    return scores


def scores_one_by_one(estimate: Estimate, codes: Array) -> Array:
    """Return the same for any model, from its likelihood with the responses of one cluster at a time."""
    spec, scores = estimate.spec, []
    for code in range(codes.max() + 1):
        likelihood = likelihood_of(replace(estimate, spec=spec.given(spec.y, spec.observed[codes == code])))
        likelihood.settle(estimate.values)
        scores.append(likelihood.slope(estimate.values).gradient)
    return np.array(scores)


def _cautions(estimate: Estimate, clustering: Clustering, scores: Array, is_lost: Array) -> dict[str, str]:
    """Return the warning of too few clusters, and what must be said of labels that only one cluster informs."""
    spec, (column, codes, levels, _) = estimate.spec, clustering
    cautions, warnings = {}, [estimate.details["caveat"]] if "caveat" in estimate.details else []
    if len(levels) < ENOUGH_CLUSTERS:
        warnings.append(
            f"With only {len(levels)} clusters of {column!r}, robust standard errors tend to be too small; they need "
            f"about {ENOUGH_CLUSTERS}. Model the dependence instead, with random effects or ar1() and the posterior."
        )
    informs = np.abs(scores) > NEGLIGIBLE * np.abs(scores).max(axis=0)
    informs[:, : spec.design.shape[1]] = False
    rows, columns = np.nonzero(spec.design)
    informs[codes[rows], columns] = True
    private = informs & (informs.sum(axis=0) == 1) & ~is_lost
    # An effect for every cluster is a common design, whose other coefficients have good errors.
    is_unusual = private.sum(axis=1) > np.ceil(np.median(private.sum(axis=1)))

    def sentence(clusters: Array | slice) -> str:
        labels = np.array(spec.labels)[private[clusters].any(axis=0)]
        return f"Only one cluster informs each of {listing(labels.tolist(), 3)}, so robust errors are not valid for"

    if is_unusual.any():
        warnings.append(f"{sentence(is_unusual)} them. Leave out `cluster` to test them.")
    if private[~is_unusual].any():
        cautions["cluster_note"] = f"{sentence(~is_unusual)} them, for the intercept or for predictions."
    return cautions | ({"caveat": " ".join(warnings)} if warnings else {})
