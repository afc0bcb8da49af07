"""What the posterior and the maximum-likelihood fit both offer."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import choice, generator, settle_seed, share
from bayes_panels.api.display import Displayed
from bayes_panels.api.forecast import Forecast
from bayes_panels.api.judging import Judging
from bayes_panels.api.keeping import Keeping
from bayes_panels.checks.one_step import OneStep, filtered_term, one_step
from bayes_panels.checks.serial import serial_notes
from bayes_panels.checks.shares import variance_shares
from bayes_panels.checks.transfer import lag_weights, varying_groups
from bayes_panels.data.chunks import chunks
from bayes_panels.data.frames import as_frame, beside
from bayes_panels.errors import ConvergenceWarning, InputError, ModelWarning, listing, suggest, whole
from bayes_panels.families.multinomial import Multinomial
from bayes_panels.forecast.future import prepare_future, with_idle_keys, without_absent_groups
from bayes_panels.forecast.paths import forecast_paths, new_eta
from bayes_panels.forecast.responses import warn_of_explosions
from bayes_panels.forecast.wild import warn_if_wild
from bayes_panels.model.draws import averaged, batches, summarise, thinned
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.group import UnitEffects

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_panels.api.model import Model

MOST_FORECAST_VALUES = 500_000_000
MOST_BAND_DRAWS, LEAST_BAND_DRAWS, BAND_VALUES = 2000, 200, 50_000_000
# Draws x rows that a predictive check may use; the filter over a latent path costs far more for each.
CHECK_BUDGET, FILTER_BUDGET, LEAST_DRAWS = 2_000_000, 20_000, 10


class Result(Keeping, Displayed, Judging):
    diagnostics: dict[str, Any]

    def __init__(self, model: "Model") -> None:
        self.model = model
        self._spec = model._spec

    @property
    @abstractmethod
    def _shape(self) -> tuple[int, int]:
        """The chains and draws of a forecast."""

    def _band_batches(self, rng: np.random.Generator, width: int, most: int) -> Iterator[Values]:
        """`_batches`, with as much of the fixed effects' uncertainty as the method can give."""
        return self._batches(rng, width, most)

    @abstractmethod
    def _latent_summary(self, term: LatentTerm, prob: float) -> dict[str, Array]: ...

    @abstractmethod
    def _combinations(
        self, by_beta: Array, prob: float, term: UnitEffects | None, by_effect: Array
    ) -> dict[str, Array]:
        """Summaries of beta @ by_beta, or of that plus each level's effects @ by_effect."""

    def _combination_draws(self, draws: Values, by_beta: Array, term: UnitEffects | None, by_effect: Array) -> Array:
        shared = draws.get("beta", np.zeros((self._spec.count(draws), 0))) @ by_beta
        if term is None:
            return shared
        own = draws[term.name].reshape(len(shared), -1, term.width) @ by_effect
        return (shared[:, None] + own).reshape(len(shared), -1)

    @abstractmethod
    def summary(self, prob: float = 0.9) -> pd.DataFrame: ...

    def _serial_notes(self) -> list[str]:
        if self._spec.family.discrete:
            return []
        figures, notes = serial_notes(self._spec, averaged(self._centre))
        self.diagnostics |= figures
        return notes

    def _strain_notes(self) -> list[str]:
        spec = self._spec
        if not spec.formula.specific:
            return []
        strained = np.zeros(len(spec.rows), bool)
        eta = spec.fixed_part(averaged(self._centre), spec.design, spec.offset[spec.observed])[0]
        strained[spec.observed] = spec.family.strained(eta)
        if not strained.any():
            return []
        return [
            f"Under cs() two cut points meet or cross in {spec.rows.where(strained)}, so they are softened there, "
            "and the effects on them do not add. Merge the level between them, or take a term out of cs()."
        ]

    def _warn(self, problems: list[str], notes: list[str]) -> None:
        for messages, category in ((problems, ConvergenceWarning), (notes, ModelWarning)):
            if messages:
                warnings.warn(" ".join(messages), category, stacklevel=4)

    @property
    def _band_caveat(self) -> str | None:
        """Why its intervals are known to be too narrow."""
        return None

    def _warn_of_narrow_bands(self) -> None:
        if self._band_caveat:
            warnings.warn(self._band_caveat, ModelWarning, stacklevel=3)

    def fitted(self, scale: str = "response", *, kind: str = "conditional") -> pd.Series | pd.DataFrame:
        """Fitted means, or eta with scale="link", in the order and with the index of the data.

        `kind` is "conditional" (every term), "fixed" (fixed effects and offset alone) or "one_step" (the
        mean given only the earlier responses). For categories it is a frame with the chance of each level. Their
        eta leaves the thresholds out, and is a frame too where it differs by threshold or level.
        """
        choice(scale, "scale", ("response", "link"))
        choice(kind, "kind", ("conditional", "fixed", "one_step")[: 2 if self._spec.family.predictors else 3])
        spec, total = self._spec, 0.0
        if kind == "one_step":
            choice(scale, "scale", ("response",))
            return self._on_rows(self._one_step.mean, "fitted")
        centre = self._centre if spec.family.discrete or spec.feedback else averaged(self._centre)
        for draws in batches(centre, spec.width):
            eta = spec.fixed_part(draws, spec.fixed.matrix, spec.offset) if kind == "fixed" else spec.eta(draws)
            if scale == "link" and (thresholds := spec.fixed.coefficients.thresholds):
                eta += draws["beta"][:, None, :thresholds]
            total += (eta if scale == "link" else spec.family.expectation(eta, spec.trials_or_se)).sum(axis=0)
        means, family = np.asarray(total) / spec.count(centre), spec.family
        if not isinstance(family, Multinomial):
            return spec.rows.as_series(means, "fitted")
        if scale == "link" and family.ordered and not spec.formula.specific:
            return spec.rows.as_series(means[:, 0], "fitted")
        names = family.levels if scale == "response" else family.predictor_names
        return pd.concat([spec.rows.as_series(own, name) for name, own in zip(names, means.T, strict=True)], axis=1)

    def predict(self, rows: Any = None, *, scale: str = "response", prob: float = 0.9, seed: int = 0) -> pd.DataFrame:
        """The mean response, or eta, with its band: `mean, sd, lower, upper` for each fitted row, or each of `rows`.

        Those may lie at any time, and may have new levels. Without a group's column they give the population level,
        where that group's effects are zero. For new responses use `forecast`.
        """
        choice(scale, "scale", ("response", "link"))
        spec, rng, prob = self._spec, generator(seed, "predict"), share(prob, "prob")
        if spec.family.predictors or spec.feedback or (rows is not None and spec.looks_back):
            raise InputError(
                "predict() is not for categories, glarma() or new rows with lags. Use fitted() or forecast()."
            )

        def band(eta: Array, size: Array) -> pd.DataFrame:
            return pd.DataFrame(summarise(eta if scale == "link" else spec.family.mean(eta, size), prob))

        self._warn_of_narrow_bands()
        states = 1 + sum(term.size for term in spec.latent)
        count = int(np.clip(BAND_VALUES // states, LEAST_BAND_DRAWS, MOST_BAND_DRAWS))
        draws, own_rows = next(self._band_batches(rng, 1, count)), spec.rows
        if rows is None:
            parts = [np.arange(*part.indices(len(own_rows))) for part in chunks(len(own_rows), count)]
            table = pd.concat([band(spec.base(draws, own), spec.trials_or_se[own]) for own in parts])
        else:
            rows = as_frame(rows, "rows")
            spec = without_absent_groups(spec, rows)
            new = prepare_future(spec, with_idle_keys(spec, rows), any_time=True)
            self._limit_values(len(new.rows), count)
            effects = [term.extend(draws, new.scope, rng) for term in spec.latent]
            eta = new_eta(spec, new, draws, effects, [term.weigh(new.scope) for term in spec.latent])
            table, own_rows = band(eta, new.trials_or_se), new.rows
        return pd.concat([own_rows.as_series(values.to_numpy(), name) for name, values in table.items()], axis=1)

    def variance_shares(self, prob: float = 0.9) -> pd.DataFrame:
        """Each term's share of the variance on the link scale, as `mean`; from a posterior also `sd, lower, upper`."""
        shares = variance_shares(self._spec, thinned(self._centre, 1000))
        found = np.column_stack(list(shares.values()))
        table = pd.DataFrame(summarise(found, share(prob, "prob")), pd.Index(shares, name="term"))
        return table if len(found) > 1 else table[["mean"]]

    def _limit_values(self, rows: int, draws: int) -> None:
        if rows * draws > MOST_FORECAST_VALUES:
            raise InputError(
                f"{rows:,} rows x {draws:,} draws pass the limit of {MOST_FORECAST_VALUES:,} values. Forecast fewer "
                "rows at a time."
            )

    @cached_property
    def _one_step(self) -> OneStep:
        spec = self._spec
        if held := [term.name for term in spec.latent if term.in_time and term is not filtered_term(spec)]:
            warnings.warn(
                f"Residuals and the PIT hold {listing(held)} at values fitted to all the data, not only the earlier "
                "responses. With few rows at each time they look better than a forecast would.",
                ModelWarning,
                stacklevel=4,
            )
        budget = FILTER_BUDGET if filtered_term(spec) else CHECK_BUDGET
        draws = thinned(self._centre, max(LEAST_DRAWS, budget // len(spec.observed)))
        return one_step(spec, batches(draws, 4 * spec.width))

    def _on_rows(self, observed: Array, name: str) -> pd.Series:
        values = np.full(len(self._spec.rows), np.nan)
        values[self._spec.observed] = observed
        return self._spec.rows.as_series(values, name)

    def residuals(self, kind: str = "pearson", *, seed: int | None = None) -> pd.Series:
        """Residuals from each row's distribution given the earlier responses; NaN where it has no response.

        `kind` is "pearson", "response", "score", "relative" or "quantile". Quantile residuals are
        randomised, and standard normal under the model.
        """
        return self._on_rows(self._one_step.residuals(kind, generator(seed, "residuals")), "residual")

    def pit(self, bins: int = 10) -> pd.Series:
        """The non-randomised PIT histogram, as densities: all near 1 under the model."""
        return self._one_step.pit_histogram(whole(bins, "bins"))

    def predictive_cdf(self) -> pd.DataFrame:
        """For each row, given the earlier responses: the chance of a response `below` its own, and `at_most` it."""
        return pd.concat([self._on_rows(getattr(self._one_step, name), name) for name in ("below", "at_most")], axis=1)

    def effects(self, term: str, prob: float = 0.9) -> pd.DataFrame:
        """A latent term on the link scale, with `mean, sd, lower, upper`.

        `term` is a path's name such as "ar1", a group's column, or "glarma" for pooled coefficients.
        """
        found = self._spec.latent_term(term)
        self._warn_of_narrow_bands()
        return beside(
            self._spec.rows.with_unit_columns(found.keys),
            pd.DataFrame(self._latent_summary(found, share(prob, "prob"))),
        )

    def transfer(self, covariate: str, *, by: str | None = None, prob: float = 0.9) -> pd.DataFrame:
        """The effect of a covariate of `lags()` at each `lag`, on the link scale, with `mean, sd, lower, upper`.

        For the population, or for each level of the group `by`. Interactions with the lags are left out.
        """
        spec, term = self._spec, None
        by_beta = spec.fixed.by_coefficient(lag_weights(spec, covariate, [spec.fixed.design]))
        if not by_beta.any() and not varying_groups(spec, covariate):
            raise InputError(f"The lags of {covariate} enter only in an interaction, so they have no one curve.")
        keys = pd.DataFrame({"lag": np.arange(1, by_beta.shape[1] + 1)})
        if by is not None:
            groups = varying_groups(spec, covariate)
            if by not in groups:
                raise InputError(
                    f"The lags of {covariate} do not vary by {by!r}. {suggest(by, groups, 'groups that they vary by')}"
                )
            term = groups[by]
            keys = term.levels.to_frame(index=False).merge(keys, how="cross")
        self._warn_of_narrow_bands()
        by_effect = lag_weights(spec, covariate, term.designs if term else [])
        return beside(keys, pd.DataFrame(self._combinations(by_beta, share(prob, "prob"), term, by_effect)))

    def forecast(self, future: Any = None, *, horizon: int | None = None, seed: int | None = None) -> Forecast:
        """Joint paths of the response, for the rows of `future` or the next `horizon` steps of every unit.

        `future` holds time, unit and covariates; a response column in it is ignored.
        """
        spec, seed = self._spec, settle_seed(seed)
        ahead, rng = self.model._future(future, horizon), generator(seed, "forecast")
        self._limit_values(len(ahead.rows), self._shape[0] * self._shape[1])
        fitted = spec.width if spec.feedback else sum(term.size for term in spec.latent)
        width = fitted + (spec.width // len(spec.rows) + 1) * len(ahead.rows)
        paths, components = forecast_paths(spec, ahead, self._batches(rng, width), rng)
        warn_of_explosions(spec, paths.y, "forecast paths")
        warn_if_wild(spec, ahead, paths, components)
        self._warn_of_narrow_bands()
        return Forecast(self, ahead, paths, components, seed)

    def plot(
        self,
        kind: str = "diagnostics",
        *,
        units: Sequence[Any] | None = None,
        lags: int = 10,
        prob: float = 0.9,
        seed: int = 0,
    ) -> "Figure":
        """A matplotlib figure.

        "diagnostics": the series with its fit, the residuals' autocorrelation, course and normal Q-Q plot, and
        the PIT's histogram and Q-Q plot. "series": the fitted path with its band, one panel for each of
        `units` (by default the first 12). "transfer": see `transfer`. "shares": see `variance_shares`. A kind
        that `check` takes. Or a name that `effects` takes: a
        path with its band, a profile on a circle, or a caterpillar plot. `seed` fixes the quantile residuals.
        """
        from bayes_panels.api.figures import figure

        return figure(self, kind, units, lags, share(prob, "prob"), seed)
