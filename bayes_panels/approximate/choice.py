"""The best likelihood that a model has."""

import numpy as np

from bayes_panels.approximate.by_field import ByCrossProducts, ByField
from bayes_panels.approximate.by_rule import ByFilter, ByQuadrature, NothingLatent, ThroughFeedback
from bayes_panels.approximate.integral import ROUGH, Integral
from bayes_panels.errors import InputError
from bayes_panels.maximum_likelihood.clusters import BESIDE_FEEDBACK, can_integrate, sole_group
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

MOST_EXPLORED = 25  # With more parameters, the fixed effects are better integrated with the field.
MOST_SKEWNESS = 0.4  # A coefficient with no more skewness than this is taken to be normal.
LEAST_RULE = 3  # Quadrature is chosen only if this level is affordable.


def rebuilt(spec: Specification, name: str, level: int, integrated: Array) -> Integral:
    """Return the integral that a fit used, which a later release might not choose."""
    if name == "exact":
        return ByFilter(spec, level)
    if name == "agq":
        return ByQuadrature(spec, level)
    if name == "direct":
        return NothingLatent(spec)
    if spec.feedback:
        return ThroughFeedback(spec)
    integral = ByCrossProducts(spec) if _has_cross_products(spec) else ByField(spec, integrated)
    return (level == ROUGH and integral.rough()) or integral


def _has_cross_products(spec: Specification) -> bool:
    return spec.is_collapsible and all(prior.is_normal for prior in spec.fixed.coefficients.priors)


def best_integral(spec: Specification) -> Integral:
    if not spec.latent:
        return NothingLatent(spec)
    if not can_integrate(spec):
        raise InputError(f"The approximation takes glarma() {BESIDE_FEEDBACK}. Use the sampler, fit().")
    if spec.feedback and not sole_group(spec):
        return ThroughFeedback(spec)
    if spec.feedback:
        return ByQuadrature(spec, int(ByQuadrature.affords(spec, 1)))
    if _has_cross_products(spec):
        return ByCrossProducts(spec)
    if not spec.family.is_normal and len(spec.labels) <= MOST_EXPLORED:
        if spec.sole_path:
            return ByFilter(spec)
        if sole_group(spec) and ByQuadrature.affords(spec, LEAST_RULE):
            return ByQuadrature(spec)
    return ByField(spec)


def with_skew_explored(integral: Integral, skewnesses: Array) -> Integral:
    """Return an integral that explores the most skewed coefficients, such as those of levels with no cases."""
    spare = max(MOST_EXPLORED - integral.is_explored.sum(), 0)
    worst = np.argsort(-np.abs(skewnesses))[: min(spare, (np.abs(skewnesses) > MOST_SKEWNESS).sum())]
    return ByField(integral.spec, ~np.isin(np.arange(len(skewnesses)), worst)) if len(worst) else integral
