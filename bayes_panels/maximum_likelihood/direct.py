"""Models with nothing to integrate: the GLM and GLARMA."""

import numpy as np

from bayes_panels.kernels.newton import Slope
from bayes_panels.kernels.row import EXPECTED, GRADIENT, OBSERVED
from bayes_panels.maximum_likelihood.estimate import Likelihood, Search
from bayes_panels.model.given_latent import Derivatives, GivenLatent
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.support import POSITIVE


class Direct(Likelihood):
    has_hessian = exact_hessian = True

    def __init__(self, spec: Specification, *, steps: int = OBSERVED, errors: int = OBSERVED) -> None:
        super().__init__(spec)
        self._given = GivenLatent(spec, spec.design, spec.fixed.channels)
        self._steps = steps
        self._errors = errors

    def _derivatives(self, values: Values, order: int) -> Derivatives:
        return self._given(values, self.spec.observed_fixed_part(values), order)

    def gradient(self, values: Values) -> Slope:
        found = self._derivatives(values, GRADIENT)
        return Slope(found.loglik, found.gradient)

    def hessian(self, values: Values) -> Array:
        return self._derivatives(values, self._steps).hessian

    def information(self, values: Values) -> Array:
        return -self._derivatives(values, self._errors).hessian


def glm_start(spec: Specification) -> Values:
    """Starting values for any model: its plain GLM's estimates, kept clear of the boundary."""
    plain = spec.independent()
    starts = spec.starts
    if not plain.parameters:
        return starts
    found = Search(Direct(plain, steps=EXPECTED), starts, 25).run(tolerance=1e-2).values
    for name in (own.name for own in spec.family_parameters if own.support == POSITIVE):
        found[name] = np.minimum(found[name], 100 * starts[name])
    return starts | found
