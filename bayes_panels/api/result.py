"""What the posterior and the maximum-likelihood fit both offer."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from bayes_panels.api import contrasts, tables
from bayes_panels.api.arguments import choice, generator, settle_seed, share
from bayes_panels.api.forecast import Forecast, forecast_rows, rows_ahead
from bayes_panels.api.inference import Inference
from bayes_panels.api.marginal import Marginal
from bayes_panels.api.validation import Validation
from bayes_panels.checks.deviance import dic
from bayes_panels.checks.history import History
from bayes_panels.checks.leave_future_out import validate
from bayes_panels.errors import ConvergenceWarning, listing, warn, whole
from bayes_panels.model.draws import thinned
from bayes_panels.model.more_rows import with_more_rows
from bayes_panels.model.recipe import Recipe
from bayes_panels.model.specification import Specification
from bayes_panels.storage.atomic import destination, write_atomically
from bayes_panels.surroundings import waiting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARGINAL_DRAWS, DEVIANCE_VALUES = 400, 100_000_000


class Specified(Protocol):
    """What a fit needs of the `Model` that made it."""

    _recipe: Recipe
    _spec: Specification

    @classmethod
    def _from_recipe(cls, recipe: Recipe) -> Self: ...


AnyModel = TypeVar("AnyModel", bound=Specified)


class Result(Generic[AnyModel]):
    def __init__(self, model: AnyModel, inference: Inference) -> None:
        self.model = model
        self.converged = inference.converged
        self.diagnostics = inference.diagnostics
        self._spec = inference.spec
        self._inference = inference
        self._versions: dict[str, str] | None = None

    def _repr_html_(self) -> str:
        from bayes_panels.report.notebook import show_fit

        return show_fit(self._spec, self._inference.outcome(0.9))

    def fitted(self, scale: str = "response", *, kind: str = "conditional") -> pd.Series | pd.DataFrame:
        """Fitted means, or eta with scale="link", in the order and with the index of the data.

        `kind` is "conditional" (every term), "fixed" (fixed effects and offset alone) or "one_step" (the
        mean given only the earlier responses). For categories it is a frame with the chance of each level. Their
        eta leaves the thresholds out, and is a frame too where it differs by threshold or level.
        """
        return tables.fitted(self._inference, scale, kind)

    def predict(self, rows: Any = None, *, scale: str = "response", prob: float = 0.9, seed: int = 0) -> pd.DataFrame:
        """The mean response, or eta, with its band: `mean, sd, lower, upper` for each fitted row, or each of `rows`.

        Those may lie at any time, and may have new levels. Without a group's column they give the population level,
        where that group's effects are zero. For new responses use `forecast`.
        """
        return tables.predict(self._inference, rows, scale, prob, seed)

    def effects(self, term: str, prob: float = 0.9) -> pd.DataFrame:
        """A latent term on the link scale, with `mean, sd, lower, upper`.

        `term` is a path's name such as "ar1", a group's column, or "glarma" for pooled coefficients.
        """
        return tables.effects(self._inference, term, prob)

    def transfer(self, covariate: str, *, by: str | None = None, prob: float = 0.9) -> pd.DataFrame:
        """The effect of a covariate of `lags()` at each `lag`, on the link scale, with `mean, sd, lower, upper`.

        For the population, or for each level of the group `by`. Interactions with the lags are left out.
        """
        return tables.transfer(self._inference, covariate, by, prob)

    def variance_shares(self, prob: float = 0.9) -> pd.DataFrame:
        """Each term's share of the variance on the link scale, as `mean`; from a posterior also `sd, lower, upper`."""
        return tables.shares(self._inference, prob)

    def forecast(self, future: Any = None, *, horizon: int | None = None, seed: int | None = None) -> Forecast:
        """Joint paths of the response, for the rows of `future` or the next `horizon` steps of every unit.

        `future` holds time, unit and covariates; a response column in it is ignored.
        """
        return forecast_rows(self._inference, rows_ahead(self._spec, future, horizon), settle_seed(seed))

    def contrast(
        self,
        change: Mapping[str, Any],
        *,
        by: str | Sequence[str] | None = None,
        rows: Any = None,
        scale: str = "difference",
        effects: str = "fitted",
        combine: str = "mean",
        prob: float = 0.9,
        seed: int = 0,
    ) -> pd.DataFrame:
        """How the expected response would differ if some covariates did. Feedback is simulated under each side.

        Args:
            change: {"law": (0, 1)} sets a column to each value in every row. {"weight": 5} sets each row's own value
                against that value plus 5. Several columns change together.
            by: Columns that split the result.
            rows: The rows to average over: some of the fitted ones, or new ones. By default all that were fitted.
            scale: "difference", "ratio" or "odds_ratio", of the second side against the first.
            effects: Latent terms at their "fitted" values, integrated over the "population", or at "zero". A trend,
                season or drift has no population, and keeps its fitted values there.
            combine: The "mean" or the "sum" of the rows' expected responses, taken before the sides are compared.
                With trials, the mean is all expected successes over all trials.
            prob: The chance that the interval holds.
            seed: For whatever is simulated.

        Returns:
            `estimate, lower, upper`, with a row for each level of `by` and each category of the response. The
            estimate is the posterior mean, or the value at the maximum-likelihood estimate.
        """
        return contrasts.contrast(self._inference, change, by, rows, scale, effects, combine, prob, seed)

    def plot_contrast(self, change: Mapping[str, Any], **options: Any) -> "Figure":
        """A matplotlib figure of a contrast, with its interval.

        Args:
            change: As for `contrast`.
            options: Its other arguments.
        """
        from bayes_panels.api.figures import contrast_figure

        return contrast_figure(self._inference, change, self.contrast(change, **options))

    def plot_response(
        self,
        covariate: str,
        *,
        by: str | Sequence[str] | None = None,
        rows: Any = None,
        effects: str = "fitted",
        prob: float = 0.9,
        seed: int = 0,
    ) -> "Figure":
        """A matplotlib figure of the mean expected response, as one covariate runs over its fitted range or levels.

        Args:
            covariate: The column that is set to each value in every row.
            by: Columns that split the rows, with a curve for each level.
            rows: As for `contrast`.
            effects: As for `contrast`.
            prob: The chance that each interval holds.
            seed: For whatever is simulated.
        """
        from bayes_panels.api.figures import curve_figure

        table = contrasts.curve(self._inference, covariate, by, rows, effects, prob, seed)
        return curve_figure(self._inference, table, prob)

    def _model_with(self, rows: pd.DataFrame, replace: bool) -> AnyModel:
        """The same model of the old rows and these."""
        choice(replace, "replace", (False, True))
        model = self.model._from_recipe(with_more_rows(self._inference.recipe, self._spec, rows, replace))
        before, after = (own.rows.axis.step_name for own in (self._spec, model._spec))
        if before != after:
            warn(
                f"With the new rows one step is {after}, where it was {before}. Lags, correlations and horizons count "
                "steps. Check the new rows' times."
            )
        return model

    def residuals(self, kind: str = "pearson", *, seed: int | None = None) -> pd.Series:
        """Residuals from each row's distribution given the earlier responses; NaN where it has no response.

        `kind` is "pearson", "response", "score", "relative" or "quantile". Quantile residuals are
        randomised, and standard normal under the model.
        """
        return self._inference.on_rows(
            self._inference.one_step.residuals(kind, generator(seed, "residuals")), "residual"
        )

    def pit(self, bins: int = 10) -> pd.Series:
        """The non-randomised PIT histogram, as densities: all near 1 under the model."""
        return self._inference.one_step.pit_histogram(whole(bins, "bins"))

    def predictive_cdf(self) -> pd.DataFrame:
        """For each row, given the earlier responses: the chance of a response `below` its own, and `at_most` it."""
        return pd.concat(
            [self._inference.on_rows(getattr(self._inference.one_step, name), name) for name in ("below", "at_most")],
            axis=1,
        )

    def check(self, kind: str, *, lags: int = 10, prob: float = 0.9, seed: int = 0) -> pd.DataFrame:
        """A statistic of the responses, `observed`, beside its `mean, lower, upper` over replicated data sets.

        `kind` is "lorelogram", "autocorrelation", "runs", "zeros" or "dispersion". `flag` is set outside the band, and
        `p_value` is two-sided.
        """
        return tables.check(self._inference, kind, lags, prob, seed)

    def marginal(self, method: str = "exact") -> Marginal:
        """Joint probabilities, means and odds ratios with ar1() integrated out: "exact", or by the "probit" rule."""
        return Marginal(self._spec, thinned(self._inference.centre, MARGINAL_DRAWS), method)

    def dic(self) -> pd.Series:
        """The `deviance` at the mean of eta, the `mean_deviance`, `p_d` and `dic`, all given the latent terms."""
        spec = self._spec
        count = int(np.clip(DEVIANCE_VALUES // len(spec.observed), 200, 4000))
        draws = self._inference.batches(np.random.default_rng(0), spec.width, count)
        return dic(spec, draws, 0 if self._inference.is_posterior else len(spec.labels))

    def validate(
        self,
        start: Any = None,
        horizon: int = 1,
        *,
        refit: str = "auto",
        prob: float = 0.9,
        seed: int | None = None,
        progress: bool = True,
    ) -> Validation:
        """Forecast each time from `start` on, and `horizon` - 1 steps beyond it, from the earlier responses alone.

        By default `start` leaves the last third of the times. Priors and transforms are learned from the rows before
        it. A posterior is reweighted for as long as that is reliable, unless `refit` is "always". Maximum likelihood
        is refitted at every time.
        """
        from rich.console import Console
        from rich.progress import track

        choice(refit, "refit", ("auto", "always"))
        horizon = whole(horizon, "horizon")
        prob = share(prob, "prob")
        seed = settle_seed(seed)
        if self._inference.refit_caveat:
            warn(self._inference.refit_caveat)
        scores, origins = validate(
            History(self._spec, self._inference.recipe, start),
            self._inference.refit,
            horizon=horizon,
            reweight=self._inference.is_posterior and refit == "auto",
            prob=prob,
            seed=seed,
            track=partial(track, description="Validating", console=Console(stderr=True), disable=not progress),
        )
        if len(failed := origins.index[origins["refitted"] & ~origins["converged"]]):
            warn(
                f"{len(failed)} of {origins['refitted'].sum()} fits did not converge or ended on a boundary: those "
                f"before {listing(failed.astype(str))}. Their forecasts are scored all the same; see `origins`.",
                ConvergenceWarning,
            )
        return Validation(scores, origins, seed, self._spec.family.discrete)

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

        return figure(self._inference, kind, units, lags, share(prob, "prob"), seed)

    @property
    def versions(self) -> dict[str, str]:
        """Of Python and the libraries that made this fit. A loaded fit has those in its file."""
        from bayes_panels.storage.records import versions

        return self._versions or versions()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the columns of the data that it uses, as one netCDF file for `bp.load`.

        The file is replaced whole or not at all.
        """
        from bayes_panels.storage import netcdf, records

        destination(path)
        own = self._inference.stored()
        content = {"model": records.model_content(self._inference.recipe, self._spec), "versions": self.versions}
        attributes = {"formula": self._spec.formula.text, "family": self._spec.family.name}
        attributes["versions"] = ", ".join(f"{name} {number}" for name, number in self.versions.items())
        write_atomically(path, netcdf.to_bytes(content | own.content, attributes | own.attributes, own.views))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        cross_check: "Result | bool" = True,
        forecast: Forecast | bool = True,
        title: str | None = None,
        prob: float = 0.9,
        seed: int = 0,
    ) -> None:
        """Write one HTML page that needs no network: the model, data, estimates, components, checks and forecast.

        Args:
            cross_check: The same model fitted the other way. With True, a posterior is set beside `fit_mle()`; a
                maximum-likelihood fit never starts the sampler.
            forecast: A forecast of this fit. With True, the next steps of the first few units, where those need no
                covariate.
            title: By default the response's name.
            prob: The share that intervals cover.
            seed: For the checks and the default forecast.
        """
        from bayes_panels.api.findings import gather
        from bayes_panels.report.page import render

        destination(path)
        other = cross_check._inference if isinstance(cross_check, Result) else cross_check
        with waiting("Making the report"):
            findings = gather(
                self._inference, other, forecast, title, self.versions, share(prob, "prob"), settle_seed(seed)
            )
            write_atomically(path, render(findings).encode("utf-8", "replace"))
