"""The best likelihood that a model has."""

from bayes_panels.approximate.by_field import ByCrossProducts, ByField
from bayes_panels.approximate.by_rule import ByFilter, ByQuadrature, NothingLatent
from bayes_panels.approximate.integral import Integral
from bayes_panels.errors import InputError
from bayes_panels.maximum_likelihood.clusters import sole_group
from bayes_panels.model.specification import Specification

MOST_EXPLORED = 25  # labels; with more, the fixed effects are better integrated with the field
LEAST_RULE = 3  # the level of quadrature that must be affordable
# By the names that a saved fit has for them.
INTEGRALS = {
    "newton": NothingLatent,
    "exact": ByFilter,
    "agq": ByQuadrature,
    "cross products": ByCrossProducts,
    **dict.fromkeys(("ep", "laplace", "ml"), ByField),
}


def best_integral(spec: Specification) -> Integral:
    if not spec.latent:
        return NothingLatent(spec)
    if spec.feedback and not sole_group(spec):
        raise InputError(
            "The approximation takes glarma() with no latent term but the effects of one group, in one formula, that "
            "holds whole units, and not with pooled=True or epidemic(). Use the sampler, fit()."
        )
    if spec.feedback:
        return ByQuadrature(spec, int(ByQuadrature.affords(spec, 1)))
    if spec.is_collapsible and all(prior.is_normal for prior in spec.fixed.coefficients.priors):
        return ByCrossProducts(spec)
    if not spec.family.is_normal and len(spec.labels) <= MOST_EXPLORED:
        if spec.sole_path:
            return ByFilter(spec)
        if sole_group(spec) and ByQuadrature.affords(spec, LEAST_RULE):
            return ByQuadrature(spec)
    return ByField(spec)
