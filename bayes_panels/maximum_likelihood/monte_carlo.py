"""One E-step of Monte Carlo EM, and the Q function that it defines."""

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.families.evaluation import for_kernels
from bayes_panels.kernels.gibbs import complete_scores, gibbs
from bayes_panels.kernels.row import Responses
from bayes_panels.kernels.states import rows_by_state
from bayes_panels.latent.gaussian import Gaussian
from bayes_panels.maximum_likelihood.estimate import Conditional
from bayes_panels.maximum_likelihood.laplace import Laplace
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.parameters.coordinates import differentiate

SWEEPS, BURN_IN = 4, 25  # These count the sweeps between kept paths, and the paths that are discarded.
MOST_VALUES = 20_000_000  # This limits paths x states.
MOST_TRIES = 200  # This limits the mean number of candidates for each accepted state.
PREDICTION_PATHS = 4000


class MonteCarlo(Laplace):
    """Laplace's mode only starts the chain.

    With the path itself as the missing data, EM crawls: the path says far more of sigma and rho than the responses
    do. So the missing data are the path whitened as in kernels/whiten.py, which says little more than they do
    (efficient augmentation; Meng and van Dyk 1997).
    """

    def __init__(self, spec: Specification, seed: int) -> None:
        super().__init__(spec)
        assert spec.sole_path
        self.term = spec.sole_path
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self._state = np.ascontiguousarray(self.system.design.elements[0])
        self._by_state = rows_by_state(self._state, self.system.size)
        self.most_paths = max(MOST_VALUES // self.system.size, 200)

    def _responses(self, values: Values) -> Responses:
        return for_kernels(self.spec.family, self.spec.outcomes, self.spec.observed_fixed_part(values), values)

    def sample(self, values: Values, count: int) -> Array:
        """Draw paths given the responses."""
        system = self.system
        mode = self.engine.approximate(values)
        curvature = system.gather(mode.rows.information[0])
        tries = np.sqrt(1 + curvature / mode.gaussian.prior.precision[: system.size]).mean()
        guess = curvature, curvature * mode.gaussian.mean + system.gather(mode.rows.score)
        start = mode.gaussian.draw(self.rng, 1)[0]
        prior = self.term.conditionals(values)
        wanted = BURN_IN + count if tries < MOST_TRIES else 0
        paths = gibbs(prior, self._responses(values), self._by_state, *guess, start, wanted, SWEEPS, self.rng)
        if not len(paths):
            raise InputError(
                "The responses fix the path so closely that mcem's accept-reject steps would almost never accept. "
                "Use method='exact'."
            )
        return paths[BURN_IN:]

    def expect(self, values: Values, count: int) -> None:
        """Take the E-step. The whitening uses the likelihood's mean slope and curvature over the sample."""
        system = self.system
        paths = self.sample(values, count)
        fixed = self.spec.observed_fixed_part(values)
        some = paths[:: -(-count // 50)]
        rows = [self.engine.rows_at(fixed + path[self._state], values) for path in some]
        information, slope = (
            np.mean([getattr(derivatives, name) for derivatives in rows], axis=0) for name in ("information", "score")
        )
        curvature = system.curvature(information)
        self._beta = values.get("beta", np.zeros(0))
        self._linear = system.gather(slope) + system.pattern.multiply(curvature, some.mean(axis=0))
        guess = Gaussian.canonical(system, system.prior(values), self._linear, curvature)
        factors = guess.factor.values
        self._moves = np.zeros((system.size, len(self._beta)))
        np.add.at(self._moves, self._state, information[0, 0][:, None] * self.spec.design)
        self._pattern = curvature, system.pattern.start, system.pattern.rows, system.entries
        self.whitened = paths - guess.mean
        linked = np.flatnonzero(np.diff(system.pattern.start))
        self.whitened[:, linked] += factors[system.size :] * self.whitened[:, linked + 1]
        self.whitened *= np.sqrt(factors[: system.size])

    def complete(self, values: Values, every: int = 1) -> tuple[Array, Array]:
        """Return the complete-data log-likelihood and its gradient, for each path of the last E-step."""
        table, logdet = self.term.precision(NUMPY, values)
        linear = self._linear - self._moves @ (values.get("beta", np.zeros(0)) - self._beta)
        z = np.ascontiguousarray(self.whitened[::every])
        loglik_and_scores = complete_scores(
            z, table, linear, self._pattern, self._state, self._responses(values), self.spec.design, self._moves
        )
        moves = np.vstack(
            [
                differentiate(lambda v: np.append(*self.term.precision(NUMPY, v)), parameter, values)
                for parameter in self.term.parameters
            ]
        )
        by_beta, by_table = np.split(loglik_and_scores[:, 1:], [self.spec.design.shape[1]], axis=1)
        complete = loglik_and_scores[:, 0] + (logdet + (z * z).sum(axis=1)) / 2
        return complete, np.hstack([by_beta, by_table @ moves[:, :-1].T + moves[:, -1] / 2])

    def conditional(self, values: Values) -> Conditional:
        self.rng = np.random.default_rng(self.seed)
        paths = self.sample(values, min(PREDICTION_PATHS, self.most_paths))
        return Conditional(
            {self.term.name: paths.mean(axis=0)},
            {self.term.name: paths.std(axis=0)},
            lambda rng, count: {self.term.name: paths[rng.integers(len(paths), size=count)]},
        )
