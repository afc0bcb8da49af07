"""What a fit by maximum likelihood returns: the estimate, and the latent terms given it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.coordinates import differentiate

FLAT = 1e-3  # A fall in log-likelihood of this size is no evidence at all.
Draw = Callable[[np.random.Generator, int], Values]


@dataclass(frozen=True)
class Conditional:
    """Holds the distribution of the latent terms given the data and the parameters, by term name."""

    mean: Values = field(default_factory=dict)
    sd: Values = field(default_factory=dict)
    draw: Draw = lambda rng, count: {}
    # Where known: given a term's name, the s.d. of each row of by_term @ x + by_beta @ beta.
    spreads: Callable[[str, Array, Array], Array] | None = None
    draw_with_fixed: Draw | None = None  # Where it is known, this draws with the fixed effects' uncertainty too.
    beta: Array | None = None  # Where the draws hold the fixed effects, this is their mean.
    # Where they are known, this gives the mean's slopes, as [coefficient, element].
    by_beta: Callable[[], Values] | None = None


@dataclass(frozen=True)
class Estimate:
    method: str
    values: Values
    loglik: float
    cov: Array  # This is the parameters' covariance, with NaN for those that `irregular` names.
    iterations: int
    problems: list[str]  # There are none where it converged, perhaps on a boundary.
    # This maps a parameter's name to "boundary", "separated", "unidentified" or "tangled" with others.
    irregular: dict[str, str]
    details: dict[str, Any]
    spec: Specification
    # This is a root of `cov`, where a covariate's far zero leaves that too few digits to give one.
    root: Array | None = None
    other_modes: tuple[Values, ...] = ()  # A search from scattered starts found these too. They are not saved.

    @property
    def cov_root(self) -> Array:
        return covariance_root(self.cov) if self.root is None else np.nan_to_num(self.root)

    @property
    def cluster(self) -> str | None:
        """Where `cov` is cluster-robust, this is the column of the clusters."""
        return self.details.get("cluster")

    @property
    def is_regular(self) -> bool:
        """An estimate is regular if it is an ordinary maximum, from which another search may start."""
        return not (self.problems or self.irregular)

    def values_inside(self) -> Values:
        """Return the estimates, with those that are not regular back at their starts."""
        spec = self.spec
        is_irregular = np.isin(spec.labels, list(self.irregular))
        return spec.unflatten(np.where(is_irregular, spec.flatten(spec.starts), spec.flatten(self.values)))

    def labelled_as(self, spec: Specification) -> "Estimate":
        """Return the estimate for the same model with its terms in another order."""
        places = [self.spec.labels.index(label) for label in spec.labels]
        values = spec.unflatten(self.spec.flatten(self.values)[places])
        root = self.cov_root[places]
        return replace(self, values=values, cov=self.cov[np.ix_(places, places)], root=root, spec=spec)

    def combined_errors(self, combinations: Array) -> Array:
        """Return the standard error of the linear combination in each column. It may omit the last labels."""
        used = np.flatnonzero(combinations.any(axis=1))
        weights = combinations[used]
        if self.root is not None:
            return np.linalg.norm(weights.T @ self.root[used], axis=1)
        return np.sqrt(np.einsum("jl,jk,kl->l", weights, self.cov[np.ix_(used, used)], weights))

    @property
    def reported_cov(self) -> Array:
        """Return the covariance with the implied parameters too, by the delta method.

        An s.d. at zero adds nothing to their errors.
        """
        spec = self.spec
        if len(spec.reported_labels) == len(self.cov):
            return self.cov
        moves = np.vstack([differentiate(spec.reported, parameter, self.values) for parameter in spec.parameters])
        moves[:, : len(self.cov)] = np.eye(len(self.cov))
        cov = moves.T @ np.nan_to_num(self.cov) @ moves
        lost = np.isnan(np.diag(self.cov))
        lost = np.append(lost, ~(np.diag(cov)[len(lost) :] > 0))
        cov[lost], cov[:, lost] = np.nan, np.nan
        return cov


def higher(estimate: Estimate, again: Estimate) -> Estimate:
    return again if again.loglik > estimate.loglik + FLAT else estimate


def covariance_root(cov: Array) -> Array:
    """Return R with R R' = cov. A label with no standard error gets a row of zeros."""
    se = np.sqrt(np.diag(cov))
    with np.errstate(invalid="ignore"):
        values, vectors = np.linalg.eigh(np.nan_to_num(cov / np.outer(se, se)))
    return np.nan_to_num(se)[:, None] * vectors * np.sqrt(np.maximum(values, 0))
