"""The effective degrees of freedom that the data give to elements of the latent field."""

from collections.abc import Sequence

import numpy as np

from bayes_panels.families.evaluation import loglik_derivatives
from bayes_panels.latent.system import LatentSystem, fixed_columns
from bayes_panels.model.centred import Centred
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Values
from bayes_panels.terms.base import LatentTerm


class Freedom:
    """An element's share is its entry on the diagonal of I - inv(Q + A'WA) Q. The fixed effects have flat priors."""

    def __init__(self, spec: Specification, terms: Sequence[LatentTerm]) -> None:
        self._spec, self._terms = spec, terms
        self._system = LatentSystem(spec, fixed_columns(Centred(spec, fixed=True).spec))

    def by_element(self, draw: Values) -> Values:
        """Return the terms' shares at one draw of the parameters and latent values, given without a leading axis."""
        spec, system = self._spec, self._system
        eta = spec.observed_fixed_part(draw)
        for term in spec.latent:
            places, weights, channels = term.slots_on(spec.observed)
            np.add.at(eta, channels, term.effect(NUMPY, draw)[places] * weights)
        information = loglik_derivatives(spec.family, spec.outcomes, eta, draw, definite=True).information
        prior = system.prior(draw, system.pinned(lambda path: spec.eta_scale**-2))
        factor = system.pattern.factor(prior.precision + system.curvature(information))

        def share(place: int) -> float:
            unit = np.zeros(system.size)
            unit[place] = 1
            return 1 - factor.solve(system.pull(prior, unit))[place]

        return {term.name: np.array([share(place) for place in system.places[term.name]]) for term in self._terms}
