"""From the fit of a centred model to that of the model as it was written."""

from dataclasses import replace

import numpy as np

from bayes_panels.maximum_likelihood.estimate import Estimate, covariance_root
from bayes_panels.model.centred import Centred
from bayes_panels.parameters.backend import Array

NEGLIGIBLE = 1e-7  # A written column must make up this share of a centred one to count as part of it.


def as_written(estimate: Estimate, centred: Centred) -> Estimate:
    if not centred.differs:
        return estimate
    labels = np.array(estimate.spec.labels)
    jacobian = centred.jacobian(estimate.values)
    separated = _separated(estimate, centred)
    lost = np.isnan(np.diag(estimate.cov)) | separated
    # The covariance itself may round to a singular one, so its root is kept too.
    root = jacobian @ covariance_root(estimate.cov)
    root[lost] = np.nan
    irregular = estimate.irregular | dict.fromkeys(labels[separated].tolist(), "separated")
    values = centred.to_written(estimate.values)
    return replace(estimate, values=values, cov=root @ root.T, root=root, irregular=irregular, spec=centred.written)


def _separated(estimate: Estimate, centred: Centred) -> Array:
    """Flag the separated labels. A centred coefficient that runs off takes along those that make up its column."""
    separated = np.array([estimate.irregular.get(label) == "separated" for label in estimate.spec.labels])
    basis = centred.written.fixed.basis
    if separated.any() and basis is not None:
        parts = np.abs(basis) * np.linalg.norm(centred.written.design, axis=0)[:, None]
        counted = parts > NEGLIGIBLE * np.diag(parts)
        separated[: len(basis)] = counted[:, separated[: len(basis)]].any(axis=1)
    return separated
