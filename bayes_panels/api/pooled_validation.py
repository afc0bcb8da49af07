"""Validated members, matched row by row, to be stacked or pooled."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import choice, generator
from bayes_panels.api.validation import Validation
from bayes_panels.checks.backtest import PROBABILITY, match_backtests
from bayes_panels.checks.pooled_scores import Pool
from bayes_panels.checks.ranking import SCORES, row_weights
from bayes_panels.checks.scores import Scored
from bayes_panels.checks.stacking import best_weights, weights_by_origin
from bayes_panels.errors import InputError, listing
from bayes_panels.forecast.pooling import NO_QUANTILES
from bayes_panels.parameters.backend import Array


class ValidatedMembers:
    def __init__(self, validations: Mapping[str, Validation], method: str) -> None:
        backtests = {name: validation._backtest for name, validation in validations.items()}
        places = match_backtests(backtests)
        self._validations, self._first = validations, next(iter(backtests.values()))
        first, self._origins = next(iter(validations)), next(iter(validations.values())).origins
        levels = {
            name: backtest.categories.names if backtest.categories else [] for name, backtest in backtests.items()
        }
        for name, backtest in backtests.items():
            if not validations[name].origins.index.equals(self._origins.index):
                raise InputError(f"{name!r} and {first!r} have different origins. Give them one `start`.")
            if backtest.prob != self._first.prob:
                raise InputError(f"{name!r} and {first!r} have different intervals. Validate them with one `prob`.")
            if levels[name] != levels[first]:
                raise InputError(
                    f"{name!r} and {first!r} have different levels of the response. Give every member a family of the "
                    "same kind, and the same `levels` in the same order."
                )
        if method == "quantile" and levels[first]:
            raise InputError(NO_QUANTILES)
        self._measures = sorted({backtest.measure for backtest in backtests.values()})
        self._categories = (
            self._first.categories if all(backtest.categories for backtest in backtests.values()) else None
        )
        matched = list(zip(backtests.values(), places, strict=True))
        members = [backtest.scored.at(rows) for backtest, rows in matched]
        self._pool = Pool(members, method, self._categories, self._measures == [PROBABILITY])
        self._known_from = np.max([backtest.known_from[rows] for backtest, rows in matched], axis=0)
        self._origin = self._origins.index.get_indexer(self._first.table["origin"])

    @property
    def last_time(self) -> object:
        """Return the last time whose outcome is scored."""
        return self._first.table[self._first.keys[-2]].max()

    def _fault_of(self, score: str) -> str | None:
        """Say why the pool has no such score."""
        for name, member in zip(self._validations, self._pool.members, strict=True):
            if score not in member.figures:
                scores = listing(known for known in SCORES if known in member.figures)
                return f"{name!r} has no {score}. Its scores are: {scores}."
        if score == "log_score" and len(self._measures) > 1:
            return f"{' and '.join(self._measures).capitalize()} have no common log score. Use 'crps' or 'wis'."
        if score == "log_score" and not self._pool.is_mixture:
            return "An average of quantiles has no log score. Use 'crps' or 'wis'."
        return None

    def _require(self, score: str) -> None:
        choice(score, "score", SCORES)
        if fault := self._fault_of(score):
            raise InputError(fault)
        values = self._pool.figure(score)
        if score == "log_score" and not np.isfinite(values.max(axis=0)).all():
            raise InputError(
                "No member gave some response any probability, so no weights have a log score. Use 'crps'."
            )
        for name, member_scores in zip(self._validations, values, strict=True):
            if score != "log_score" and not np.isfinite(member_scores).all():
                raise InputError(f"Some forecasts of {name!r} exploded, so its {score} is not finite. Leave it out.")

    def best_weights(self, score: str) -> Array:
        self._require(score)
        return best_weights(self._pool, score, row_weights(self._first.table))

    def stacked_by_origin(self, score: str) -> Array:
        self._require(score)
        weights = row_weights(self._first.table)
        return weights_by_origin(self._pool, score, weights, self._origin, self._known_from, len(self._origins))

    def pooled(self, weights: Array, seed: int) -> Validation:
        """Return the validation of the pool. `weights` are [member], or [origin, member]."""
        weights = np.broadcast_to(weights, (len(self._origins), len(self._validations)))
        rng, has_log_score = generator(seed, "ensemble"), self._fault_of("log_score") is None
        rows_by_origin = pd.Series(self._origin).groupby(self._origin).indices
        parts = [
            self._pool.at(rows).score(weights[origin], self._first.prob, has_log_score, rng)
            for origin, rows in rows_by_origin.items()
        ]
        scored = Scored.joined(parts).at(np.argsort(np.concatenate(list(rows_by_origin.values()))))
        backtest = replace(
            self._first,
            table=self._first.with_figures(scored.figures),
            measure=" with ".join(self._measures),
            categories=self._categories,
            distributions=scored.distributions,
            known_from=self._known_from,
        )
        logs = [validation.origins for validation in self._validations.values()]
        origins = self._origins.filter(["pareto_k", "refitted", "converged", "version"]).assign(
            pareto_k=np.fmax.reduce([log["pareto_k"] for log in logs]),
            refitted=np.any([log["refitted"] for log in logs], axis=0),
            converged=np.all([log["converged"] for log in logs], axis=0),
            **{f"weight[{name}]": by_origin for name, by_origin in zip(self._validations, weights.T, strict=True)},
        )
        return Validation(backtest, origins, seed)
