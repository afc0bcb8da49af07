"""The integrals that hold no fixed effect: none at all, the exact filter, quadrature, and Laplace's under feedback."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_panels.approximate.integral import Evaluation, Integral, Latent
from bayes_panels.kernels.newton import Slope
from bayes_panels.maximum_likelihood.agq import LADDER
from bayes_panels.maximum_likelihood.clusters import sole_group
from bayes_panels.maximum_likelihood.direct import Direct, glm_start
from bayes_panels.maximum_likelihood.estimate import Conditional
from bayes_panels.maximum_likelihood.exact import FINEST_LEVEL, Exact
from bayes_panels.maximum_likelihood.laplace import LaplaceWithFeedback, Propagated
from bayes_panels.maximum_likelihood.likelihood import Likelihood
from bayes_panels.maximum_likelihood.quadrature import Quadrature
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.base import slot_count

POINTS = (1, *LADDER)  # Each level has so many quadrature points.
MOST_EVALUATIONS = 3_000_000  # This limits rows x nodes of quadrature, for one likelihood.
MOST_NODES_OF_STATE = 120  # This limits the average in the exact filter.


class ByRule(Integral):
    """Integrates by a method of maximum likelihood, so that every parameter is explored."""

    likelihood: Likelihood

    def start(self) -> Values:
        return glm_start(self.spec)

    def slope(self, values: Values) -> Slope:
        return self.likelihood.slope(values)

    def evaluate(self, values: Values) -> Evaluation:
        return Evaluation(self.likelihood.value(values))

    def _conditional(self, values: Values) -> Conditional:
        return self.likelihood.conditional(values)

    def latent(self, values: Values) -> Latent:
        conditional = self._conditional(values)
        ((name, mean),) = conditional.mean.items()

        def draw(rng: np.random.Generator, shift: Array, coefficients: Array) -> Values:
            return {name: conditional.draw(rng, 1)[name][0] + shift}

        return Latent(mean, draw)


class NothingLatent(ByRule):
    name = "direct"

    def __init__(self, spec: Specification) -> None:
        super().__init__(spec)
        self.likelihood = Direct(spec)

    @property
    def cost(self) -> float:
        return 100 + len(self.spec.observed) / 10


class ByFilter(ByRule):
    """Integrates a scalar path by the exact filter.

    As a path's correlation nears 1, its grid grows without bound. Many rows then inform each state, so expectation
    propagation is all but exact, and stands in.
    """

    name = "exact"
    can_be_finer = True
    likelihood: Exact

    def __init__(self, spec: Specification, level: int = 0) -> None:
        super().__init__(spec)
        self.level = level
        self.likelihood = Exact(spec, level)
        self.likelihood.most_nodes = MOST_NODES_OF_STATE * 1.5**level * self.likelihood.system.size

    @property
    def cost(self) -> float:
        return 200 + 1.5 * len(self.spec.observed)

    @cached_property
    def _stand_in(self) -> Propagated:
        return Propagated(self.spec)

    def start(self) -> Values:
        return self.likelihood.best_start(super().start())

    def slope(self, values: Values) -> Slope:
        exact = super().slope(values)
        return self._stand_in.slope(values) if self.likelihood.was_too_large else exact

    def evaluate(self, values: Values) -> Evaluation:
        exact = super().evaluate(values)
        return Evaluation(self._stand_in.value(values)) if self.likelihood.was_too_large else exact

    def _conditional(self, values: Values) -> Conditional:
        return (self.likelihood if self.likelihood.can_lay(values) else self._stand_in).conditional(values)

    def finer(self) -> "ByFilter | None":
        return ByFilter(self.spec, self.level + 1) if self.level < FINEST_LEVEL else None


class ThroughFeedback(ByRule):
    """Integrates a small field beside glarma(), by Laplace's approximation."""

    name = "laplace"
    likelihood: LaplaceWithFeedback

    def __init__(self, spec: Specification) -> None:
        super().__init__(spec)
        self.likelihood = LaplaceWithFeedback(spec)

    @property
    def cost(self) -> float:
        return 1500 + len(self.spec.observed) * (1 + self.spec.latent_size**2 / 500)

    def start(self) -> Values:
        return self.likelihood.best_start(super().start())

    def remainder(self, values: Values) -> float:
        return self.likelihood.remainder(values)

    def latent(self, values: Values) -> Latent:
        engine = self.likelihood.engine
        approximation = engine.approximate(values)
        mean = approximation.gaussian.mean + engine.mean_shift(values, approximation)
        gaussian = replace(approximation.gaussian, mean=mean)

        def draw(rng: np.random.Generator, shift: Array, coefficients: Array) -> Values:
            return engine.system.split(gaussian.draw(rng, 1)[0] + shift)

        return Latent(mean, draw)


class ByQuadrature(ByRule):
    name = "agq"
    can_be_finer = True
    likelihood: Quadrature

    def __init__(self, spec: Specification, level: int = 1) -> None:
        super().__init__(spec)
        term = sole_group(spec)
        assert term
        self.level = level
        self.likelihood = Quadrature(spec, term, cores=1)
        self.likelihood.use(POINTS[level], second=False)

    @property
    def cost(self) -> float:
        return 800 + len(self.spec.observed) * (10 + POINTS[self.level] ** self.likelihood.term.width) / 15

    @staticmethod
    def affords(spec: Specification, level: int) -> bool:
        (term,) = spec.latent
        return level < len(POINTS) and len(spec.observed) * POINTS[level] ** slot_count(term) <= MOST_EVALUATIONS

    def finer(self) -> "ByQuadrature | None":
        return ByQuadrature(self.spec, self.level + 1) if self.affords(self.spec, self.level + 1) else None
