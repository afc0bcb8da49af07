"""The naive forecasts that a model should beat. They depend on the responses alone, so all models share them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.checks.scores import Scored, categories_of, score_paths, score_probabilities
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

PATHS = 1000  # Each walk is also mirrored, so that its median is the last response.
MOST_STEPS = 60  # A longer walk is one of so many steps, stretched.
PSEUDO_COUNT = 0.5  # This is added to each category's count.


class Task(NamedTuple):
    """Holds the rows that were forecast from one origin."""

    origin: float
    rows: Array
    y: Array  # These are all rows' responses: as they stood before the origin, and as they are scored from it on.


class NaiveForecasts:
    """Makes the forecast hubs' baseline: a random walk from the unit's last response, by its past changes.

    Categories get their earlier frequencies. Rows that have no one last response get the earlier responses themselves.
    """

    def __init__(self, spec: Specification, tasks: list[Task], prob: float) -> None:
        family = spec.family
        self._tasks, self._prob = tasks, prob
        self._position, self._series = spec.rows.position, spec.rows.series
        self._has_ties = bool((spec.rows.gaps == 0).any())
        self._categories = categories_of(family)
        self._is_discrete, self._is_bounded = family.discrete, family.bounded
        self._trials = spec.trials_or_se if family.bounded else np.ones(len(spec.rows))
        self._weights = np.where(self._trials > 0, spec.weights, 0)

    def __call__(self) -> Scored:
        rng = np.random.default_rng(0)
        return Scored.joined([self._score(task, rng) for task in self._tasks])

    def _score(self, task: Task, rng: np.random.Generator) -> Scored:
        past = np.flatnonzero((self._position < task.origin) & ~np.isnan(task.y) & (self._weights > 0))
        y = task.y[task.rows]
        if self._categories:
            probabilities = self._frequencies(task, past, len(self._categories.names) or 2)
            log_score = np.log(probabilities[np.arange(len(y)), y.astype(int)])
            return score_probabilities(
                probabilities, y.astype(int), self._categories, self._prob, rng, log_score=log_score
            )
        paths = self._paths(task, past)
        return score_paths(paths, paths, y, self._prob, rng)

    def _frequencies(self, task: Task, past: Array, width: int) -> Array:
        counts = np.full((self._series.max() + 1, width), PSEUDO_COUNT)
        np.add.at(counts, (self._series[past], task.y[past].astype(int)), self._weights[past])
        return (counts / counts.sum(axis=1, keepdims=True))[self._series[task.rows]]

    def _paths(self, task: Task, past: Array) -> Array:
        """Return [path, row]. Successes walk as shares of their trials."""
        values, series = task.y[past] / self._trials[past], self._series[past]
        units, unit_of_row = np.unique(self._series[task.rows], return_inverse=True)
        paths = _quantiles_by_unit(values, series, units, 2 * PATHS)[:, unit_of_row]
        is_followed = np.diff(series) == 0
        if is_followed.any() and not self._has_ties:
            changes = np.diff(values)[is_followed] / np.sqrt(np.diff(self._position[past])[is_followed])
            steps = _quantiles_by_unit(np.append(changes, -changes), np.tile(series[1:][is_followed], 2), units, PATHS)
            last = np.searchsorted(series, units, side="right")[unit_of_row] - 1
            walks = np.flatnonzero(series[last] == self._series[task.rows])
            gaps = self._position[task.rows[walks]] - self._position[past[last[walks]]]
            paths[:, walks] = values[last[walks]] + _walks(steps, unit_of_row[walks], gaps)
        paths = np.clip(paths, 0 if values.min() >= 0 else -np.inf, 1 if self._is_bounded else np.inf)
        paths *= self._trials[task.rows]
        return np.round(paths) if self._is_discrete else paths


def _quantiles_by_unit(values: Array, series: Array, units: Array, count: int) -> Array:
    """Return evenly spaced quantiles as [level, unit]. A unit without values takes those of all the others."""
    levels = (np.arange(count) + 0.5) / count
    by_unit = pd.Series(values).groupby(series).indices
    samples = (np.sort(values[by_unit.get(unit, slice(None))]) for unit in units)
    return np.column_stack([sample[(levels * len(sample)).astype(int)] for sample in samples])


def _walks(steps: Array, units: Array, gaps: Array) -> Array:
    """Return as [path, row] the sum of `gaps` draws from each row's column of `steps`."""
    rng = np.random.default_rng(0)
    lengths = np.clip(np.round(gaps), 1, MOST_STEPS).astype(int)
    sums, walked = np.empty((len(steps), len(gaps))), np.zeros(steps.shape)
    for length in range(1, lengths.max(initial=0) + 1):
        walked += steps[rng.permutation(len(steps))]
        sums[:, lengths == length] = walked[:, units[lengths == length]]
    return np.vstack([sums, -sums]) * np.sqrt(gaps / lengths)
