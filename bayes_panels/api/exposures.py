"""Exposure-response curves, as tables. The arguments are those of the methods of `Result`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.api.arguments import choice, share
from bayes_panels.api.inference import Inference
from bayes_panels.api.ratios import main_ratio
from bayes_panels.data.frames import beside
from bayes_panels.errors import InputError
from bayes_panels.forecast.exposure import Exposure
from bayes_panels.model.draws import batch_sizes, summarise
from bayes_panels.parameters.backend import Array, Values

CURVE_POINTS, SEARCH_POINTS = 50, 400
SEARCHED = (0.01, 0.99)  # These quantiles bound the search, since few rows inform the curve beyond them.
LEAST_DRAWS, MOST_DRAWS, DRAWN_VALUES = 1000, 4000, 10_000_000


class ExposureResponse:
    """Answers questions about one covariate, all from the same draws of the coefficients."""

    def __init__(self, fit: Inference, covariate: str, prob: float) -> None:
        self._fit, self.exposure, self.prob = fit, Exposure(fit.spec, covariate), share(prob, "prob")
        self.ratio = main_ratio(fit.spec)  # This is what the effects are called, unless they are differences.
        fit.warn_of_narrow_bands()

    @cached_property
    def _names(self) -> list[str]:
        """Name the vectors of coefficients that the effect depends on."""
        readers = [term for term in self._fit.spec.latent if self.exposure.name in term.columns_read]
        return ["beta", *(term.name for term in readers if term.is_smooth and not term.channel)]

    def _joined(self, parts: Values) -> Array:
        count = len(next(iter(parts.values())))
        return np.hstack([parts.get(name, np.zeros((count, 0))) for name in self._names])

    @cached_property
    def _draws(self) -> Array:
        fit = self._fit
        width = fit.spec.latent_size + len(fit.spec.labels)
        count = int(np.clip(DRAWN_VALUES // width, LEAST_DRAWS, MOST_DRAWS))
        return np.vstack(list(map(self._joined, fit.band_batches(np.random.default_rng(0), width, count))))

    @cached_property
    def _estimate(self) -> Array:
        return (self._draws if self._fit.is_posterior else self._joined(self._fit.centre)).mean(axis=0)

    def _summary(self, weights: Array) -> Array:
        """Return the estimate and interval of each row of weights @ coefficients, on the link scale."""
        fit, estimate = self._fit, weights @ self._estimate
        if self._names == ["beta"]:
            figures = fit.combinations(weights.T, self.prob, None, np.zeros(0))
            return np.column_stack([figures["mean"], figures["lower"], figures["upper"]])
        parts = np.split(weights, np.cumsum(batch_sizes(len(weights), len(self._draws)))[:-1])
        figures = pd.concat([pd.DataFrame(summarise(self._draws @ part.T, self.prob)) for part in parts])
        if fit.is_posterior:
            return np.column_stack([estimate, figures["lower"], figures["upper"]])
        reach = special.ndtri((1 + self.prob) / 2) * figures["sd"].to_numpy() * (1 if fit.has_intervals else np.nan)
        return np.column_stack([estimate, estimate - reach, estimate + reach])

    def grid(self, points: int = CURVE_POINTS, quantiles: tuple[float, float] = (0, 1)) -> Array:
        """Return even steps between two quantiles of the fitted values, or those values where they are few."""
        values = self.exposure.fitted_values
        if len(distinct := np.unique(values)) <= CURVE_POINTS // 2:
            return distinct
        lowest, highest = np.quantile(values, quantiles)
        return np.linspace(lowest, highest, points)

    @cached_property
    def _searched(self) -> tuple[Array, Array]:
        values = self.grid(SEARCH_POINTS, SEARCHED)
        return values, self._joined(self.exposure.summed(values))

    @property
    def safest(self) -> float:
        """Return the value at which the estimated curve is lowest."""
        values, weights = self._searched
        return float(values[(weights @ self._estimate).argmin()])

    def least_risk(self) -> pd.DataFrame:
        values, weights = self._searched
        lowest = values[(self._draws @ weights.T).argmin(axis=1)]
        bounds = np.quantile(lowest, [(1 - self.prob) / 2, (1 + self.prob) / 2], method="inverted_cdf")
        lower, upper = bounds if self._fit.has_intervals else (np.nan, np.nan)
        figures = {
            "estimate": self.safest,
            "lower": lower,
            "upper": upper,
            "at_edge": np.isin(lowest, values[[0, -1]]).mean(),
        }
        return pd.DataFrame(figures, [self.exposure.name]).rename_axis(columns="value of least risk")

    def table(self, at: Any, reference: Any, by_lag: bool) -> pd.DataFrame:
        choice(by_lag, "by_lag", (False, True))
        exposure = self.exposure
        values = self.grid() if at is None else _numbers(at, "at", "a number or a list of numbers")
        if reference is None:
            reference = self.safest
        elif np.ndim(reference):
            raise InputError(f"`reference` must be one number; got {reference!r:.80}.")
        (reference,) = _numbers(reference, "reference", "one number").tolist()
        keys = pd.DataFrame({exposure.name: values})
        if by_lag:
            lags = np.arange(exposure.longest_lag + 1)
            keys = beside(
                keys.iloc[np.repeat(keys.index, len(lags))].reset_index(drop=True),
                pd.DataFrame({"lag": np.tile(lags, len(values))}),
            )
        weights = self._joined(exposure.by_lag(values, reference) if by_lag else exposure.summed(values))
        figures = self._summary(weights - self._joined(exposure.summed(np.array([reference]))))
        with np.errstate(over="ignore"):
            figures = np.exp(figures) if self.ratio else figures
        table = beside(keys, pd.DataFrame(figures, columns=["estimate", "lower", "upper"]))
        table.attrs = {"reference": reference, "scale": self.ratio or "difference in eta", "prob": self.prob}
        return table.rename_axis(columns=f"{table.attrs['scale']} against {reference:.4g}")


def _numbers(given: Any, name: str, wanted: str) -> Array:
    try:
        numbers = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if numbers.ndim > 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(f"`{name}` must be {wanted}, with none missing or infinite; got {given!r:.80}.")
    return numbers
