"""Cross-products where a path has a state for every row, so that the residual s.d. may truly be zero."""

import numpy as np
from scipy import sparse as scipy_sparse

from bayes_panels.kernels import sparse
from bayes_panels.kernels.cholesky import Cholesky
from bayes_panels.kernels.whiten import COLUMN, PLACE, ROW
from bayes_panels.latent.cross_products import CrossProducts
from bayes_panels.latent.field import Prior
from bayes_panels.latent.gaussian import VAST_PRECISION, Gaussian
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.terms.base import columns_on

MOST_REDONE = 100  # This counts coefficients, each of which costs a pass over the factor.
# Beside a path with a state for every row, the likelihood is flat in a sigma^2 below this share of the path's own
# conditional variance. Rounding would make it rough there and trap a posterior, so that holds it at that point's value.
LEAST_NOISE = 1e-6


def path_through_rows(spec: Specification) -> tuple[str, Array] | None:
    """Return the name of a path that has a state for every row, beside `sigma`, and each row's state."""
    for term in (term for term in spec.latent if term.in_time and spec.noise):
        places, weights, _ = columns_on(term, spec.observed)
        if (weights[0] == 1).all() and (np.bincount(places.ravel())[places[0]] == 1).all():
            return term.name, places[0]
    return None


def with_least_noise(spec: Specification, values: Values) -> Values:
    """Return the values with sigma raised to where the likelihood is flat in it, if it is below that."""
    if "path through rows" not in spec.summaries:
        spec.summaries["path through rows"] = path_through_rows(spec)
    if not (spec.noise and (path := spec.summaries["path through rows"])):
        return values
    least = np.sqrt(LEAST_NOISE / spec.latent_term(path[0]).precision(NUMPY, values).table.max())
    return values | {spec.noise.name: np.maximum(values[spec.noise.name], least)}


def cross_products(spec: Specification) -> CrossProducts:
    """Return the cross-products in the form that suits the model."""
    path = path_through_rows(spec)
    return StatePerRow(spec, *path) if path else CrossProducts(spec)


class StatePerRow(CrossProducts):
    """As sigma falls, the path takes up all that the rows say of the other coefficients. What is left for those is
    then a small difference of sums of size rows / sigma^2, and is lost in rounding. Here it comes from the prior.

    A coefficient can move with the path moving against it, so that no row changes. For such a move N, the posterior
    precision P and the prior's Q have P N = Q N, in which sigma does not appear.
    """

    def __init__(self, spec: Specification, path: str, states: Array) -> None:
        super().__init__(spec)
        self.states = self.places[path][states]
        self.lead = max(int(self.states.max()) + 1, self.size - MOST_REDONE)
        self.responses = np.zeros(self.size)  # This is the path that runs through the responses.
        self.responses[self.states] = self.linear[self.states] / self.curvature[self.states]
        start, rows, columns = self.pattern.start, self.pattern.rows, self.pattern.columns
        shape = (self.size,) * 2
        later = rows >= self.lead
        with_states = later & np.isin(columns, self.states) & (self.curvature[self.size :] != 0)
        against = -self.curvature[self.size :][with_states] / self.curvature[columns[with_states]]
        moves = scipy_sparse.csr_array((against, (rows[with_states], columns[with_states])), shape)
        self.moves = (moves + scipy_sparse.eye_array(self.size, format="csr"))[self.lead :]
        self.corner = rows[start[self.lead] :] - self.lead, columns[start[self.lead] :] - self.lead
        self.prior_places, first = np.unique(self.entries[:, PLACE], return_index=True)
        self.prior_pairs = self.entries[first, ROW], self.entries[first, COLUMN]

    def _compact(self, prior: Array) -> scipy_sparse.csr_array:
        halved = prior[self.prior_places] / (1 + (self.prior_places < self.size))
        half = scipy_sparse.csr_array((halved, self.prior_pairs), (self.size,) * 2)
        return half + half.T

    def _condition(self, prior: Prior, weight: float) -> tuple[Gaussian, float]:
        pattern, lead = self.pattern, self.lead
        factors = pattern.factor(prior.precision + weight * self.curvature).values
        compact = self._compact(prior.precision)
        below = self.size + pattern.start[lead]
        factors[below:] = 0  # A forward solve then eliminates the leading elements alone.
        left = np.empty((self.size - lead,) * 2)
        for at in range(len(left)):
            pushed = compact @ self.moves[[at]].toarray()[0]
            sparse.solve_lower(pattern.start, pattern.rows, factors, pushed)
            left[at] = pushed[lead:]
        corner = np.concatenate([np.diag(left), (left + left.T)[self.corner] / 2])
        sparse.factor(pattern.start[lead:] - pattern.start[lead], self.corner[0], corner)
        factors[lead : self.size], factors[below:] = np.split(corner, [len(left)])
        factor = Cholesky(pattern, factors, np.log(factors[: self.size]).sum())

        shift = factor.solve(-(compact @ self.responses))
        scores = pattern.multiply(self.curvature, shift)[self.states]
        squares = float(scores**2 @ (1 / self.curvature[self.states]))
        return Gaussian(self, prior, factor, self.responses + shift), squares

    def freedom(self, gaussian: Gaussian, weight: float) -> float:
        covariances = gaussian.factor.selected_inverse
        varying = np.count_nonzero(gaussian.factor.pivots < VAST_PRECISION)
        return varying - self.pattern.trace_of_product(gaussian.prior.precision, covariances)
