"""Forecast distributions."""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_panels.api import tables
from bayes_panels.api.arguments import choice, generator, share
from bayes_panels.api.inference import Inference
from bayes_panels.data.frames import as_frame, beside
from bayes_panels.errors import InputError, whole
from bayes_panels.forecast.future import Future, next_steps, prepare_future
from bayes_panels.forecast.paths import forecast_paths
from bayes_panels.forecast.responses import Paths, warn_of_explosions
from bayes_panels.forecast.wild import warn_if_wild
from bayes_panels.model.draws import summarise
from bayes_panels.model.specification import Specification
from bayes_panels.surroundings import waiting

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class Forecast:
    """Joint paths of the future response. Made by a fit's `forecast`; `seed` repeats it."""

    def __init__(
        self, fit: Inference, future: Future, paths: Paths, components: dict[str, np.ndarray], seed: int
    ) -> None:
        self._components = components
        self._fit = fit
        self._future = future
        self._paths = paths
        self.seed = seed

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.3f}".format, max_rows=40)
        return f"Forecast of {self._fit.spec.response}\n{table}"

    def _repr_html_(self) -> str:
        from bayes_panels.report.notebook import show_forecast

        return show_forecast(self._fit.spec, self.summary(), self.seed)

    @cached_property
    def draws(self) -> "xr.DataArray":
        """The paths, with dims (chain, draw, row). `row` counts the future rows from 0, in their order."""
        import xarray as xr

        spec = self._fit.spec
        y = spec.as_response(self._future.rows.restore(self._paths.y)).reshape(*self._fit.shape, -1)
        if spec.family.has_levels:
            y = spec.family.levels.to_numpy()[y]
        dims = ("chain", "draw", "row")
        return xr.DataArray(y, dict(zip(dims, map(np.arange, y.shape), strict=True)), dims, spec.observed_name)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Each row's unit and time, `mean, sd` and `lower, median, upper`, in the order of the future rows.

        `mean` averages conditional means, which is more exact than averaging the drawn outcomes. Categories have a
        column `P(level)` each. Ordered ones have the others too, of their values or else their ranks.
        """
        prob = share(prob, "prob")
        y, means = (self._paths.y, self._paths.mean)
        family = self._fit.spec.family
        columns = {}
        if family.has_levels:
            columns = {f"P({level})": chance for level, chance in zip(family.levels, means.mean(axis=0).T, strict=True)}
            y = family.scores[y.astype(int)]
            means = means @ family.scores
        if not family.is_nominal:
            method: Any = "inverted_cdf" if family.discrete else "linear"
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where every path exploded
                bounds = np.nanquantile(y, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0, method=method)
                moments = [np.nanmean(means, axis=0), np.nanstd(y, axis=0), *bounds]
            columns = dict(zip(("mean", "sd", "lower", "median", "upper"), moments, strict=True)) | columns
        keys, restore = self._future.keys, self._future.rows.restore
        return beside(keys, pd.DataFrame({name: restore(values) for name, values in columns.items()}, keys.index))

    def effects(self, term: str, prob: float = 0.9) -> pd.DataFrame:
        """The forecast of one latent term, as `effects` of the fit gives its past."""
        found = self._fit.spec.latent_term(term)
        if found.acts_through_feedback:
            raise InputError("Pooled GLARMA coefficients do not change with time. See effects() of the fit.")
        keys = self._future.component_keys(found).iloc[self._future.distinct(found)]
        draws = self._components[term]
        keys = self._future.rows.with_unit_columns(found.keys_by_slot(keys))
        return beside(keys, pd.DataFrame(summarise(draws.reshape(len(draws), -1), share(prob, "prob"))))

    def plot(self, kind: str = "series", *, units: Sequence[Any] | None = None, prob: float = 0.9) -> "Figure":
        """The series with its fitted path and the forecast fan, one panel for each of `units`; or, given the name of
        a path such as "trend", that component with its forecast."""
        from bayes_panels.api.figures import series_figure, with_caveat
        from bayes_panels.plots.effects import plot_paths
        from bayes_panels.plots.series import Fan

        spec = self._fit.spec
        choice(kind, "kind", ("series", *(term.name for term in spec.latent if term.in_time)))
        if kind == "series":
            return series_figure(self._fit, units, share(prob, "prob"), Fan(self._future, self._paths))
        drawn = plot_paths(
            spec.latent_term(kind), tables.effects(self._fit, kind, prob), prob, self.effects(kind, prob)
        )
        return with_caveat(self._fit, drawn)


def rows_ahead(spec: Specification, future: Any, horizon: int | None) -> Future:
    if (future is None) == (horizon is None):
        raise InputError("Give either `future`, the rows to forecast, or `horizon`, a number of steps.")
    return prepare_future(
        spec, next_steps(spec, whole(horizon, "horizon")) if future is None else as_frame(future, "future")
    )


def forecast_rows(fit: Inference, ahead: Future, seed: int) -> Forecast:
    spec = fit.spec
    rng = generator(seed, "forecast")
    tables.limit_values(len(ahead.rows), math.prod(fit.shape))
    fitted = spec.width if spec.feedback else sum(term.size for term in spec.latent)
    width = fitted + (spec.width // len(spec.rows) + 1) * len(ahead.rows)
    with waiting("Forecasting"):
        paths, components = forecast_paths(spec, ahead, fit.batches(rng, width), rng)
    warn_of_explosions(spec, paths.y, "forecast paths")
    warn_if_wild(spec, ahead, paths, components)
    fit.warn_of_narrow_bands()
    return Forecast(fit, ahead, paths, components, seed)
