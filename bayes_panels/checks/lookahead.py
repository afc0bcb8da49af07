"""Carrying one fit's draws forward through later responses, and forecasting from wherever they stand."""

import numpy as np

from bayes_panels.checks.one_step import filtered_term
from bayes_panels.checks.particles import Particles
from bayes_panels.forecast.responses import simulate
from bayes_panels.model.draws import batches
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.base import contribution
from bayes_panels.terms.glarma import feedback_in
from bayes_panels.terms.observation_driven import Inputs, Stretch

MOST_PARTICLES, PARTICLE_VALUES = 16, 4_000_000


class Lookahead:
    """A draw already holds later values of its latent terms, from their prior, and is weighted by their success.

    A Markov path moves too fast for that. So each draw runs a small particle filter from its last states, whose
    likelihood is unbiased and so keeps the weights valid.
    """

    def __init__(
        self, whole: Specification, draws: Values, origin: float, widest: int, rng: np.random.Generator, paths: int = 1
    ) -> None:
        """A single draw may serve for many `paths`."""
        self.spec = whole
        self.draws = {name: np.repeat(values, paths, axis=0) for name, values in draws.items()} if paths > 1 else draws
        self._rng = rng
        count = whole.count(self.draws)
        self.log_weights = np.zeros(count)
        self.particles = 1
        if whole.feedback:  # The recursion is causal, so one run serves every origin.
            runs = (run for batch in batches(draws, whole.width) for run in whole.filtered(batch))
            memory = np.array([run.memory for run in runs])
            self._memory = np.broadcast_to(memory, (count, *memory.shape[1:]))
        if path := None if whole.lags_response else filtered_term(whole):
            width = max(len(path.knots.levels) * path.order, widest)
            self.particles = int(np.clip(PARTICLE_VALUES // (count * width), 1, MOST_PARTICLES))
        self._filter = path and Particles(path, self.draws, origin, self.particles, rng)
        self.family_values = {name: np.repeat(self.draws[name], self.particles, axis=0) for name in whole.family.shared}

    def _eta(self, rows: Array, spec: Specification | None = None) -> Array:
        """Return eta as [draw and particle, row], given every response before each row."""
        spec = spec or self.spec
        eta = spec.base(self.draws, rows)
        if spec.feedback:
            return spec.family.layout.shifted(eta, feedback_in(self._memory[:, spec.feedback.row_slot[rows]]))
        if not self._filter:
            return eta
        rest = eta - contribution(self._filter.path, self.draws, spec.family, rows)
        return spec.family.layout.shifted(rest[:, None], self._filter.forecast(rows)).reshape(-1, *rest.shape[1:])

    def log_densities(self, rows: Array, eta: Array) -> Array:
        """Return the log-densities of single responses, ignoring weights. An exploded recursion gives -inf."""
        spec = self.spec
        densities = spec.family.log_densities(
            spec.family.outcomes(spec.y[rows], spec.trials_or_se[rows]), eta, self.family_values
        )
        return np.where(np.isnan(densities), -np.inf, densities)

    def observe(self, rows: Array) -> None:
        """Weight the draws by the responses of the next time."""
        if not self._filter:
            self.log_weights += self.log_densities(rows, self._eta(rows)) @ self.spec.weights[rows]
            return
        position = self.spec.rows.position[rows]
        for time in np.unique(position):
            self._observe_at_one_time(self._filter, rows[position == time])

    def _observe_at_one_time(self, particles: Particles, rows: Array) -> None:
        spec, family, path = self.spec, self.spec.family, particles.path
        knots, of_row = np.unique(path.knots.of_row[rows], return_inverse=True)
        rest = spec.base(self.draws, rows) - contribution(path, self.draws, family, rows)
        outcomes = spec.outcomes_of(rows)
        order = np.argsort(of_row)
        firsts = np.searchsorted(of_row[order], np.arange(len(knots)))

        def loglik(states: Array) -> Array:
            eta = family.layout.shifted(rest[:, None], states[..., of_row])
            values = {name: np.repeat(self.draws[name], states.shape[1], axis=0) for name in family.shared}
            by_row = family.log_densities(outcomes, eta.reshape(-1, *rest.shape[1:]), values).reshape(eta.shape[:3])
            return np.add.reduceat(by_row[..., order], firsts, axis=-1)

        self.log_weights += particles.observe(knots, loglik)

    def forecast(self, rows: Array, origin: float) -> tuple[Array, Array]:
        """Return the rows that can be forecast from the responses before `origin`, and their eta."""
        spec = self.spec
        if not spec.observation_driven or (spec.rows.position[rows] == origin).all():
            return rows, self._eta(rows)
        known = np.where(spec.rows.position < origin, spec.y, np.nan)
        rows = self._with_a_past(rows, known)
        if not len(rows):
            return rows, self._eta(rows)
        stretch = Stretch(spec.scope.on(rows), known, spec.offsets[rows], spec.trials_or_se[rows], origin)
        names = [parameter.name for parameter in spec.parameters]
        draws = self.draws | {name: np.repeat(self.draws[name], self.particles, axis=0) for name in names}
        memory = spec.feedback.timeline(stretch).recall(self._memory) if spec.feedback else None
        inputs = Inputs(draws, self._eta(rows, spec.formulas_alone()), memory=memory)
        return rows, simulate(spec, stretch, inputs, self._rng).eta

    def _with_a_past(self, rows: Array, known: Array) -> Array:
        """Keep the rows whose earlier responses are known or can be drawn.

        One that the model does not explain, such as a unit's first, cannot be drawn and fed back.
        """
        while True:
            has_response = ~np.isnan(known)
            has_response[rows] = True
            is_usable = np.all([term.has_past(rows, has_response) for term in self.spec.observation_driven], axis=0)
            if is_usable.all():
                return rows
            rows = rows[is_usable]
