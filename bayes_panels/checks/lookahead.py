"""Carrying one fit's draws forward through later responses, and forecasting from wherever they stand."""

import numpy as np

from bayes_panels.checks.one_step import filtered_term
from bayes_panels.checks.particles import Particles
from bayes_panels.forecast.lagged import draw_with_lagged_response
from bayes_panels.forecast.outbreak import outbreak_of
from bayes_panels.forecast.responses import Timeline, draw_given, draw_with_feedback
from bayes_panels.formula.lags import earlier_rows
from bayes_panels.model.draws import batches
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.terms.base import Extension
from bayes_panels.terms.glarma import feedback_in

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
        if whole.feedback:  # the recursion is causal, so one run serves every origin
            runs = (run for batch in batches(draws, whole.width) for run in whole.filtered(batch))
            memory = np.array([run.memory for run in runs])
            self._memory = np.broadcast_to(memory, (count, *memory.shape[1:]))
        if path := None if whole.lags_response else filtered_term(whole):
            width = max(len(path.knots.levels) * path.order, widest)
            self.particles = int(np.clip(PARTICLE_VALUES // (count * width), 1, MOST_PARTICLES))
        self._filter = path and Particles(path, self.draws, origin, self.particles, rng)
        self.family_values = {name: np.repeat(self.draws[name], self.particles, axis=0) for name in whole.family.shared}

    def _eta(self, rows: Array, spec: Specification | None = None) -> Array:
        """[draw and particle, row], given every response before each row."""
        spec = spec or self.spec
        eta = spec.base(self.draws, rows)
        if spec.feedback:
            return spec.family.shifted(eta, feedback_in(self._memory[:, spec.feedback.row_slot[rows]]))
        if not self._filter:
            return eta
        rest = eta - self._filter.path.contribution(self.draws, spec.family, rows)
        return spec.family.shifted(rest[:, None], self._filter.forecast(rows)).reshape(-1, *rest.shape[1:])

    def log_densities(self, rows: Array, eta: Array) -> Array:
        """Of single responses, whatever their rows' weights. Minus infinity where a recursion has exploded."""
        spec = self.spec
        found = spec.family.log_densities(
            spec.family.outcomes(spec.y[rows], spec.trials_or_se[rows]), eta, self.family_values
        )
        return np.where(np.isnan(found), -np.inf, found)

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
        rest = spec.base(self.draws, rows) - path.contribution(self.draws, family, rows)
        outcomes = spec.outcomes_of(rows)
        order = np.argsort(of_row)
        firsts = np.searchsorted(of_row[order], np.arange(len(knots)))

        def loglik(states: Array) -> Array:
            eta = family.shifted(rest[:, None], states[..., of_row])
            values = {name: np.repeat(self.draws[name], states.shape[1], axis=0) for name in family.shared}
            by_row = family.log_densities(outcomes, eta.reshape(-1, *rest.shape[1:]), values).reshape(eta.shape[:3])
            return np.add.reduceat(by_row[..., order], firsts, axis=-1)

        self.log_weights += particles.observe(knots, loglik)

    def forecast(self, rows: Array, origin: float) -> tuple[Array, Array]:
        """The rows that can be forecast from the responses before `origin`, and their eta."""
        spec = self.spec
        if not spec.feeds_responses_back or (spec.rows.position[rows] == origin).all():
            return rows, self._eta(rows)
        known = np.where(spec.rows.position < origin, spec.y, np.nan)
        rows = self._with_a_past(rows, known)
        if not len(rows):
            return rows, self._eta(rows)
        if spec.feedback:
            return rows, self._simulate_feedback(rows, origin, known)
        return rows, self._simulate_lags(rows, known) if spec.lags_response else self._simulate_outbreak(rows, known)

    def _with_a_past(self, rows: Array, known: Array) -> Array:
        """A later response that the model does not explain, such as a unit's first, cannot be drawn and fed back."""
        spec = self.spec
        before = earlier_rows(spec.rows, spec.response_lags) if spec.lags_response else np.zeros((0, len(known)), int)
        while True:
            has_count = ~np.isnan(known)
            has_count[rows] = True
            usable = has_count[before[:, rows]].all(axis=0)
            if spec.epidemic:
                usable &= ~spec.epidemic.clock.lacks_past(rows, has_count)
            if usable.all():
                return rows
            rows = rows[usable]

    def _simulate_outbreak(self, rows: Array, known: Array) -> Array:
        spec = self.spec
        assert spec.epidemic
        names = [own.name for own in (*spec.epidemic.parameters, *spec.family_parameters)]
        base = self._eta(rows, spec.without_contagion())
        values = {"eta": base} | {name: np.repeat(self.draws[name], self.particles, axis=0) for name in names}
        outbreak = outbreak_of(spec, values, spec.scope.on(rows), known)
        return draw_given(spec, values, base, spec.trials_or_se[rows], self._rng, outbreak).eta

    def _simulate_feedback(self, rows: Array, origin: float, known: Array) -> Array:
        spec, feedback = self.spec, self.spec.feedback
        assert feedback
        units, series = np.unique(spec.rows.series[rows], return_inverse=True)
        first = feedback.layout.series_start[units]
        now = first + np.maximum(np.ceil(origin - spec.rows.position[spec.rows.starts[units]] - 1e-9), 0).astype(int)
        memory = feedback.memory_before(self._memory, first, now)
        timeline = Timeline(series, feedback.row_slot[rows] - now[series], feedback.layout.series_set[units])
        base, size = spec.without_contagion().base(self.draws, rows), spec.trials_or_se[rows]
        outbreak = outbreak_of(spec, self.draws, spec.scope.on(rows), known)
        return draw_with_feedback(spec, self.draws, base, size, timeline, self._rng, memory, outbreak=outbreak).eta

    def _simulate_lags(self, rows: Array, known: Array) -> Array:
        spec = self.spec
        effects = [Extension(term.effect(NUMPY, self.draws), term.slots_on(rows).places) for term in spec.latent]
        arguments = (spec.scope.on(rows), known, effects, spec.offsets[rows], spec.trials_or_se[rows], self._rng)
        return draw_with_lagged_response(spec, self.draws, *arguments).eta
