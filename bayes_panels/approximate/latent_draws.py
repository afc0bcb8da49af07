"""The latent values that go with an approximate posterior's draws, made when they are asked for."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayes_panels.approximate.choice import rebuilt
from bayes_panels.approximate.fit import at_priors, quietly
from bayes_panels.approximate.integral import SHORTCUT, Integral
from bayes_panels.approximate.scores import PriorScores
from bayes_panels.model.draws import batch_sizes
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values, one_draw
from bayes_panels.posterior.records import Exploration

STEP = 0.5  # The step is in posterior s.d.s.


class LatentDraws:
    """A draw has the same latent values whenever it is asked for.

    They come from their distribution at the draw's node, so one factorisation serves all the draws of a node. Their
    mean then moves on from the node to the draw, to first order.
    """

    def __init__(self, spec: Specification, exploration: Exploration, seed: int) -> None:
        self._centred = at_priors(spec)
        self._exploration, self._seed = exploration, seed
        self._kept: tuple[Integral, PriorScores] | None = None

    def _settled(self) -> tuple[Integral, PriorScores]:
        """Return an integral in which nothing depends on what was drawn before."""
        if self._kept:
            return self._kept
        spec, exploration = self._centred.spec, self._exploration
        integral = rebuilt(spec, exploration.likelihood, exploration.level, exploration.integrated)
        scores = PriorScores(spec, integral.is_explored)
        mode = one_draw(scores.values(exploration.peak[None]), 0)
        integral.start_from(mode)
        settled = (exploration.level == SHORTCUT and integral.shortcut(mode)) or integral, scores
        self._kept = None if integral.has_memory else settled
        return settled

    @cached_property
    def _slopes(self) -> Array:
        """Return the derivatives of the latent mean, as [score, element]."""
        integral, scores = self._settled()
        mode, moves = self._exploration.peak, STEP * self._exploration.root.T
        values = scores.values(np.vstack([mode, mode + moves]))
        means = np.array([integral.latent(one_draw(values, at)).mean for at in range(1 + len(moves))])
        return np.linalg.solve(moves, np.nan_to_num(means[1:] - means[0]))

    def batches(self, chosen: Array, width: int) -> Iterator[tuple[Array, Values]]:
        """Yield some of the chosen draws' numbers with their latent terms, node by node."""
        exploration = self._exploration
        with quietly():
            integral, scores = self._settled()
        order = chosen[np.argsort(exploration.node_of_draw[chosen], kind="stable")]
        nodes = scores.values(exploration.nodes)
        last, latent = -1, None
        for part in np.split(order, np.cumsum(batch_sizes(len(order), width))[:-1]):
            terms = {term.name: np.empty((len(part), term.size)) for term in self._centred.spec.latent}
            with quietly():
                for at, number in enumerate(part):
                    node = exploration.node_of_draw[number]
                    if node != last or not latent:
                        last, latent = node, integral.latent(one_draw(nodes, node))
                    shift = (exploration.draws[number] - exploration.nodes[node]) @ self._slopes
                    rng = np.random.default_rng([self._seed, number])
                    for name, x in latent.draw(rng, shift, exploration.coefficients[number]).items():
                        terms[name][at] = x
            written = self._centred.to_written(scores.values(exploration.draws[part]) | terms)
            yield part, {name: written[name] for name in terms}
