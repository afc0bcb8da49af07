"""Biller's estimator: the posterior mode by Fisher scoring with backfitting, and EM-type updates of the variances.

The paths form one block, whose precision is block tridiagonal, and the unit effects with the fixed effects form
the other. As in the paper, the updates (15) and (18) take each block's curvature with the rest held at its mode.
(16) and (17) converge to a starting value at its mode with no variance, so the starting values are put there.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bayes_panels.families.evaluation import loglik_derivatives
from bayes_panels.latent.gaussian import Gaussian, holding
from bayes_panels.latent.newton import Expansion, Iterate, find_mode
from bayes_panels.latent.shared import best_shared
from bayes_panels.latent.system import LatentSystem, fixed_columns
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.maximum_likelihood.laplace import Laplace
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.parameters.coordinates import Coordinates
from bayes_panels.parameters.correlations import Correlations
from bayes_panels.terms.traits import is_group, is_state_path

SETTLED = 1e-4  # This bounds the relative change of an s.d. in one update.
VANISHED = 0.01  # An s.d. that still falls with this few degrees of freedom left to it is on its way to zero.
PERFECT = 0.995  # A correlation beyond this is on its way to 1 or -1.
LONGEST_LEAP = 1.0
NARROW_BANDS = (
    "The bands of em are too narrow: they take its variances as known, and it understates those. In a simulation "
    "its 90% bands covered 74 to 88%. For bands that cover, use the posterior."
)


def fits_em(spec: Specification) -> bool:
    is_plain = not (spec.feedback or spec.family.by_row)
    return bool(spec.latent) and is_plain and all(term.has_em_update for term in spec.latent)


class _Smoother:
    def __init__(self, spec: Specification, start: Values) -> None:
        self.spec = spec
        fixed = spec.design.shape[1]
        sets = [int(is_state_path(term)) for term in spec.latent for _ in term.index] + [0] * fixed
        self.system = LatentSystem(spec, fixed_columns(spec), sets=sets, prefer_natural=True)
        self.x = np.append(np.zeros(self.system.latent_size), start.get("beta", []))
        self.updates = 0
        # These are later set for the latent s.d.s.
        self.freedom = {parameter.name: np.full(len(parameter), np.inf) for parameter in spec.parameters}
        self._constants = self.system.pinned(lambda path: path.starting_sd[:, 0, 0] ** -2.0)

    def score(self, values: Values, accuracy: float) -> Gaussian:
        """Move x to the mode, and return each block's distribution there."""
        spec, system = self.spec, self.system

        def expand(x: Array, definite: bool) -> Expansion:
            eta = spec.channel_offset + system.predict(x)
            return Expansion(system, loglik_derivatives(spec.family, spec.outcomes, eta, values, definite=True))

        iterate = partial(Iterate, system.prior(values, self._constants), expand)
        search = find_mode(iterate(self.x), iterate, accuracy)
        self.x = search.mode.x
        return replace(search.before.gaussian, mean=self.x)

    def update(self, values: Values) -> Values:
        spec, system = self.spec, self.system
        gaussian = self.score(values, 1e-2)
        # The constants end their blocks.
        gaussian = replace(gaussian, factor=holding(gaussian.factor, system.constants))
        sums = system.table_sums(gaussian.second_moments)
        updated = {name: value for term in spec.latent for name, value in term.em_update(sums[term.name]).items()}
        unexplained = system.table_sums(system.on_entries(gaussian.factor.selected_inverse))
        for term in spec.latent:
            sd = term.parameters[0].name
            left = term.em_update(unexplained[term.name])[sd] / values[sd]
            self.freedom[sd] = term.size / len(left) * (1 - left**2)
        for parameter in spec.family_parameters:
            eta = spec.channel_offset + system.predict(self.x)
            variance = system.eta_covariances(gaussian.factor)[0, 0]
            updated[parameter.name] = best_shared(spec, parameter, values | updated, eta, variance)
        self.updates += 1
        return values | updated

    def centred(self) -> Values:
        """Hand each path's mean to the fixed effects."""
        beta = self.x[self.system.latent_size :]
        weights, to_beta, _ = self.system.levels()
        return {"beta": beta + (weights @ self.x) @ to_beta if len(weights) else beta} if len(beta) else {}


def fit_em(spec: Specification, start: Values, max_iterations: int) -> Estimate:
    """Fit by EM. Plain updates are slow, so each variance is extrapolated from two of them (Aitken's method)."""
    smoother = _Smoother(spec, start)
    space = Coordinates([parameter for parameter in spec.parameters if parameter is not spec.fixed.coefficients], start)
    point, leap = np.zeros(space.size), np.zeros(space.size)
    caps = np.full(space.size, LONGEST_LEAP)

    def update(point: Array) -> Array:
        return space.locate(smoother.update(start | space.values(point)))

    while True:
        first = update(point)
        second = update(first)
        before, change = first - point, second - first
        vanished = (space.flatten(smoother.freedom) < VANISHED) & (change <= 0)
        # The distance left, if the updates go on shrinking at this rate; with no shrinking, as far as allowed.
        ratio = np.divide(change, before, out=np.zeros(space.size), where=before != 0)
        left = np.where(ratio < 1, change * ratio / (1 - np.minimum(ratio, 1 - 1e-9)), np.sign(change) * np.inf)
        settled = bool(
            (vanished | ((np.abs(change) < SETTLED) & (np.minimum(np.abs(left), caps) < 30 * SETTLED))).all()
        )
        if settled or smoother.updates >= max_iterations or not np.isfinite(second).all():
            break
        caps = np.where(leap * left < 0, caps / 2, np.minimum(1.2 * caps, LONGEST_LEAP))
        leap = np.clip(left, -caps, caps)
        point = second + leap * ~vanished

    values = start | space.values(second)
    smoother.score(values, 1e-8)
    labels = [label for parameter in space.parameters for label in parameter.labels]
    irregular = {label: "boundary" for label, gone in zip(labels, vanished, strict=True) if gone}
    problems: list[str] = []
    for cor in (term.cor for term in filter(is_group, spec.latent) if len(term.cor)):
        irregular |= dict.fromkeys(_nearly_perfect(cor, values[cor.name]), "boundary")
    if not settled:
        slowest = labels[int(np.nan_to_num(np.abs(change) * ~vanished, nan=np.inf).argmax())]
        problems.append(
            f"EM did not converge in {smoother.updates} iterations: {slowest} still moves. Raise "
            "`max_iterations`, or use method='laplace'.",
        )
    return _report(spec, values | smoother.centred(), smoother.updates, problems, irregular)


def _nearly_perfect(cor: Correlations, value: Array) -> list[str]:
    """Name the correlations on a boundary. Among three effects or more, none need be near 1 for a singular matrix."""
    is_perfect = np.abs(value) > PERFECT
    if not is_perfect.any() and np.isfinite(value).all():
        sizes, directions = np.linalg.eigh(cor.matrix(NUMPY, value))
        is_perfect[np.abs(directions[cor.rows, 0] * directions[cor.columns, 0]).argmax()] = sizes[0] < 1 - PERFECT
    return np.array(cor.labels)[is_perfect].tolist()


def _report(
    spec: Specification, values: Values, iterations: int, problems: list[str], irregular: dict[str, str]
) -> Estimate:
    """Make the estimate. The fixed effects' standard errors are given the variances, which have none."""
    likelihood = Laplace(spec)
    cov = np.full((len(spec.labels),) * 2, np.nan)
    fixed = spec.design.shape[1]
    cov[:fixed, :fixed] = likelihood.fixed_covariance(values)
    return Estimate("em", values, likelihood.value(values), cov, iterations, problems, irregular, {}, spec)
