"""Models with nothing to integrate: the GLM, GLARMA and epidemics."""

import numpy as np
from scipy.linalg import block_diag

from bayes_panels.kernels.newton import Slope
from bayes_panels.kernels.row import EXPECTED, GRADIENT, OBSERVED
from bayes_panels.maximum_likelihood.likelihood import Likelihood
from bayes_panels.maximum_likelihood.search import Search
from bayes_panels.model.given_latent import Derivatives, GivenLatent
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.coordinates import differentiate
from bayes_panels.parameters.support import POSITIVE


class Direct(Likelihood):
    has_hessian = exact_hessian = True

    def __init__(self, spec: Specification, *, steps: int = OBSERVED, errors: int = OBSERVED) -> None:
        super().__init__(spec)
        design, channels = spec.design, spec.fixed.channels
        if spec.epidemic:  # Its parameters move eta as coefficients would, on columns that change with them.
            columns, parts, self._owners = spec.epidemic.columns(spec.starts)
            design, channels = np.ascontiguousarray(np.hstack([design, columns.T])), np.append(channels, parts)
        self._given = GivenLatent(spec, design, channels)
        self._steps = steps
        self._errors = errors
        self._last: dict[tuple, Derivatives] = {}

    def _derivatives(self, values: Values, order: int) -> Derivatives:
        spec, given = self.spec, self._given
        if not spec.epidemic:
            return given(values, spec.observed_fixed_part(values), order)
        fold = self._move_epidemic_columns(values)
        loglik, gradient, hessian = given(values, spec.observed_fixed_part(values), order)
        return Derivatives(loglik, gradient @ fold, hessian if order == GRADIENT else fold.T @ hessian @ fold)

    def _move_epidemic_columns(self, values: Values) -> Array:
        """Set an epidemic's columns at these values, and return the map from derivatives by columns to labels."""
        given, fixed = self._given, len(self.spec.fixed.channels)
        assert self.spec.epidemic
        given.design[:, fixed:] = self.spec.epidemic.columns(values)[0].T
        return block_diag(np.eye(fixed), self._owners, np.eye(given.size - len(given.channels)))

    def cluster_scores(self, values: Values, codes: Array) -> Array:
        """Return the gradient of each cluster of rows, as [cluster, label]."""
        fold = self._move_epidemic_columns(values) if self.spec.epidemic else np.eye(self._given.size)
        return self._given.cluster_gradients(values, self.spec.observed_fixed_part(values), codes) @ fold

    def slope(self, values: Values) -> Slope:
        return Slope(*self._derivatives(values, GRADIENT)[:2])

    def _with_hessian(self, values: Values, order: int) -> Derivatives:
        """One pass over the rows serves the gradient and then the Hessian at a point."""
        key = (order, self.spec.flatten(values).tobytes())
        if key not in self._last:
            self._last = {key: self._derivatives(values, order)}
        return self._last[key]

    def gradient(self, values: Values) -> Slope:
        if self.spec.feedback:  # Its rough likelihood refuses many steps, whose Hessians would be wasted.
            return self.slope(values)
        return Slope(*self._with_hessian(values, self._steps)[:2])

    def hessian(self, values: Values) -> Array:
        return self._with_hessian(values, self._steps).hessian

    def information(self, values: Values) -> Array:
        hessian = self._with_hessian(values, self._errors).hessian.copy()
        decays = self.spec.epidemic.decays if self.spec.epidemic else []
        places = [self.spec.labels.index(decay.name) for decay in decays]
        for at, decay in zip(places, decays, strict=True):  # eta bends with these, which the columns leave out.
            hessian[at, places] = differentiate(lambda moved: self.slope(moved).gradient[places], decay, values)[0]
        return -(hessian + hessian.T) / 2


def glm_start(spec: Specification) -> Values:
    """Return starting values for any model: its plain GLM's estimates, kept clear of the boundary."""
    plain = spec.independent()
    starts = spec.starts
    if not plain.parameters:
        return starts
    # Near the maximum, scoring creeps where the parts of a mean trade off.
    tolerance = 10.0 if spec.family.additions else 1e-2
    fitted = Search(Direct(plain, steps=EXPECTED), starts, 25).run(tolerance).values
    for name in (parameter.name for parameter in spec.family_parameters if parameter.support == POSITIVE):
        fitted[name] = np.minimum(fitted[name], 100 * starts[name])
    for parameter in spec.offset_parameters if spec.latent else ():
        start, estimate = map(parameter.unconstrain, (parameter.start, fitted[parameter.name]))
        fitted[parameter.name] = parameter.constrain(np.clip(estimate, start - 3, start + 3))
    return starts | fitted
