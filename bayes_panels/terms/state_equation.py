"""A linear state equation on a set of knots, as sparse matrices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayes_panels.parameters.backend import Array
from bayes_panels.terms.knots import Knots


@dataclass(frozen=True)
class StateEquation:
    """state[t] = sum over j of transitions[j] @ state[t - 1 - j] + sigma * noise, with noise ~ N(0, covariance).

    The states before the first knot are `start` @ g: one block of rows for each lag, and one column for each of
    the starting values g. So the path is the response to g plus a path that starts from zero.
    """

    transitions: Array  # [lag, component, component]
    covariance: Array
    start: Array

    @classmethod
    def markov(cls, transition: Array, covariance: Array) -> "StateEquation":
        return cls(np.array([transition], float), np.array(covariance, float), np.eye(len(transition)))

    @property
    def components(self) -> int:
        return len(self.covariance)

    @property
    def is_walk(self) -> bool:
        """A random walk crosses any gap in one move, with variance in proportion. Others go step by step."""
        return len(self.transitions) == 1 and np.array_equal(self.transitions[0], np.eye(self.components))

    @property
    def root(self) -> Array:
        return np.linalg.cholesky(self.covariance)

    def advance(self, history: Array) -> Array:
        """Return the mean of the next state, from history[lag, ..., component], latest first."""
        return sum(history[lag] @ transition.T for lag, transition in enumerate(self.transitions))  # type: ignore[return-value]

    def response(self, knots: Knots) -> Array:
        """Return the path with no noise, as [knot, starting value, component]."""
        history = self.start.reshape(len(self.transitions), self.components, -1).swapaxes(1, 2)
        if self.is_walk:
            return np.broadcast_to(history[0], (len(knots), *history.shape[1:]))
        age = ages(knots)
        path = np.empty((age.max() + 1, *history.shape[1:]))
        for step in range(len(path)):
            path[step] = self.advance(history)
            history = np.concatenate([path[step : step + 1], history[:-1]])
        return path[age]

    def innovations(self, knots: Knots) -> sparse.csr_array:
        """Return the lower-triangular D for which D @ path[knot, component].ravel() / sigma is standard normal."""
        age = ages(knots)
        size = len(knots)
        operator = sparse.kron(sparse.eye_array(size), np.eye(self.components), format="csr")
        for lag, transition in enumerate(self.transitions, 1):
            later = np.flatnonzero(age >= lag)
            operator -= sparse.kron(
                sparse.csr_array((np.ones(len(later)), (later, later - lag)), shape=(size, size)), transition
            )
        whitened = sparse.csr_array(
            sparse.kron(sparse.diags_array(spans(knots) ** -0.5), np.tril(np.linalg.inv(self.root))) @ operator
        )
        whitened.eliminate_zeros()
        return whitened


def ages(knots: Knots) -> Array:
    """Return how many knots of its level come before each knot."""
    return np.arange(len(knots)) - np.searchsorted(knots.level, knots.level)


def spans(knots: Knots) -> Array:
    """Return the steps of noise that each knot adds."""
    return np.where(np.isinf(knots.gap), 1.0, knots.gap)
