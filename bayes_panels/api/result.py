"""What the posterior and the maximum-likelihood fit both offer."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from bayes_panels.api import alarms, contrasts, expected, predictions, tables
from bayes_panels.api.arguments import choice, generator, settle_seed, share
from bayes_panels.api.exposures import ExposureResponse
from bayes_panels.api.forecast import Forecast, forecast_rows, rows_ahead
from bayes_panels.api.inference import Inference
from bayes_panels.api.marginal import Marginal
from bayes_panels.api.validation import Validation, validate_fit
from bayes_panels.checks.deviance import dic
from bayes_panels.errors import InputError, warn, whole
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
    """Declares what a fit needs of the `Model` that made it."""

    _recipe: Recipe
    _spec: Specification

    @classmethod
    def _from_recipe(cls, recipe: Recipe) -> Self: ...


AnyModel = TypeVar("AnyModel", bound=Specified)


class Result(Generic[AnyModel]):
    """What a `Fit` and an `MLEFit` both offer. Results by row have the order and the index of the data.

    Attributes:
        model: The `Model` that was fitted.
        converged: Whether the fit can be trusted as it stands.
        diagnostics: The figures behind that, and the text of any warnings.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> fit = bp.Model("cambridge_win ~ 1 + ar1()", races, family="bernoulli", time="year").fit_mle()
        >>> survey = bp.datasets.load("gss")
        >>> formula = "not_wrong_at_all | trials(total) ~ race + year + ar1()"
        >>> attitudes = bp.Model(formula, survey, family="binomial", time="year").fit_mle()
    """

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
        """The fitted mean of each row.

        Args:
            scale: "response", or "link" for the linear predictor. For categories that leaves the thresholds out.
            kind: "conditional" uses every term, and "fixed" the fixed effects and offset alone. "one_step" is the mean
                given only the earlier responses.

        Returns:
            A series. For categories, a frame with each level's probability, or each predictor where they differ.

        Examples:
            >>> fit.fitted().tail(3).round(2).tolist()
            [0.8, 0.85, 0.84]
        """
        return tables.fitted(self._inference, scale, kind)

    def predict(
        self,
        rows: Any = None,
        *,
        scale: str = "response",
        prob: float = 0.9,
        seed: int = 0,
        parameter: str | None = None,
        effects: str = "fitted",
    ) -> pd.DataFrame:
        """The mean response with its interval, for any rows. For new responses use `forecast`.

        Args:
            rows: By default the fitted ones. They may lie at any time, and have new levels of a group. Without a
                group's column, its random effects are zero.
            scale: "response", or "link" for the linear predictor.
            prob: The level of each credible or confidence interval.
            seed: For the draws behind the result. It is fixed, so that the result repeats.
            parameter: One that has a formula of its own, such as "zero", in place of the mean response.
            effects: Latent terms at their "fitted" values, integrated over the "population", or at "zero", as in
                `contrast`.

        Returns:
            `mean, sd, lower, upper` for each row. With categories, each row is repeated for the probability of each
            level, which a first column names.

        Examples:
            >>> fit.predict(races.tail(1)).round(1)
                 mean   sd  lower  upper
            168   0.8  0.2    0.3    1.0
        """
        return predictions.predict(self._inference, rows, scale, prob, seed, parameter, effects)

    def effects(self, term: str, prob: float = 0.9) -> pd.DataFrame:
        """The values of a latent process or of a group's random effects, on the link scale.

        Args:
            term: A latent process such as "ar1" or "trend", a group's column, or "glarma" for pooled coefficients.
            prob: The level of each credible or confidence interval.

        Returns:
            The time or level, and `mean, sd, lower, upper`.

        Examples:
            >>> fit.effects("ar1").tail(2).round(1)
                 year  mean   sd  lower  upper
            167  2024   1.5  1.4   -0.7    3.7
            168  2025   1.5  1.4   -0.9    3.9
        """
        return tables.effects(self._inference, term, prob)

    def transfer(self, covariate: str, *, by: str | None = None, prob: float = 0.9) -> pd.DataFrame:
        """The effect of a covariate of `lags()` at each lag, on the link scale. Interactions are left out.

        Args:
            covariate: The column inside `lags()`.
            by: A group whose random effects include those lags, for each level's own function.
            prob: The level of each credible or confidence interval.

        Returns:
            `lag`, and `mean, sd, lower, upper`.

        Examples:
            >>> days = bp.datasets.load("asthma")
            >>> lagged = bp.Model("Count ~ lags(NO2max, 2, fill=0)", days, family="poisson", time="date").fit_mle()
            >>> lagged.transfer("NO2max").round(2)
               lag  mean    sd  lower  upper
            0    1 -0.02  0.03  -0.07   0.04
            1    2  0.03  0.03  -0.03   0.08
        """
        return tables.transfer(self._inference, covariate, by, prob)

    def exposure_response(
        self, covariate: str, at: Any = None, reference: float | None = None, *, by_lag: bool = False, prob: float = 0.9
    ) -> pd.DataFrame:
        """The effect of each value of a covariate against a reference, through `crossbasis()`, `lags()` or any curve.

        Args:
            covariate: A column. It must not interact with another.
            at: Its values. By default they span the fitted ones.
            reference: By default the value of `least_risk`.
            by_lag: Whether to give the effect at each lag from 0 on, in place of the sum over lags.
            prob: The level of each credible or confidence interval.

        Returns:
            The value, any `lag`, and `estimate, lower, upper`. They are rate or odds ratios where the link makes them
            so, and else differences in the linear predictor.

        Examples:
            >>> days = bp.datasets.load("chicago_mortality")
            >>> formula = "death ~ crossbasis(temp, lags=21) + harmonics(date, 365.25, 2) + s(date)"
            >>> heat = bp.Model(formula, days, family="poisson", time="date").fit_mle()
            >>> heat.exposure_response("temp", at=[-15, 30], reference=20).columns.tolist()
            ['temp', 'estimate', 'lower', 'upper']
        """
        return ExposureResponse(self._inference, covariate, prob).table(at, reference, by_lag)

    def least_risk(self, covariate: str, prob: float = 0.9) -> pd.DataFrame:
        """The value at which `exposure_response` is lowest, between the covariate's 1st and 99th percentiles.

        Args:
            covariate: As for `exposure_response`.
            prob: The level of the credible or confidence interval.

        Returns:
            `estimate, lower, upper`, and `at_edge`, the share of the drawn curves that are lowest at an end of that
            range.

        Examples:
            >>> heat.least_risk("temp").columns.tolist()
            ['estimate', 'lower', 'upper', 'at_edge']
        """
        return ExposureResponse(self._inference, covariate, prob).least_risk()

    def plot_exposure_response(
        self, covariate: str, at: Any = None, reference: float | None = None, *, prob: float = 0.9
    ) -> "Figure":
        """Draw `exposure_response` summed over the lags, at each lag for some values, and as a surface.

        Args:
            covariate: As for `exposure_response`.
            at: The values whose lags are drawn. By default the 1st and 99th percentiles.
            reference: By default the value of `least_risk`.
            prob: The level of each credible or confidence band.

        Returns:
            A matplotlib figure.

        Examples:
            >>> heat.plot_exposure_response("temp", at=28, reference=20).savefig("heat.png")
        """
        from bayes_panels.api.figures import exposure_figure

        return exposure_figure(self._inference, covariate, at, reference, prob)

    def variance_shares(self, prob: float = 0.9) -> pd.DataFrame:
        """How the variance of the linear predictor, and of any Gaussian noise, divides between the terms.

        Args:
            prob: The level of each credible or confidence interval.

        Returns:
            Each term's share as `mean`; from a posterior also `sd, lower, upper`.

        Examples:
            >>> attitudes.variance_shares().round(1)
                           mean
            term
            ar1             0.1
            fixed effects   0.9
        """
        return tables.shares(self._inference, prob)

    def edf(self) -> pd.DataFrame:
        """The effective degrees of freedom of each smooth. A straight line has 1.

        Returns:
            For each curve its `edf`, and the `most` that its knots allow. Where the two are close, raise `k`. A
            posterior gives the mean over its draws.

        Examples:
            >>> formula = "not_wrong_at_all | trials(total) ~ race + s(year)"
            >>> bp.Model(formula, survey, family="binomial").fit_mle().edf().round()
                     edf  most
            smooth
            s[year]  7.0     9
        """
        return tables.edf(self._inference)

    def epidemic_parts(self) -> pd.DataFrame:
        """The fitted mean of a model with `epidemic()`, split by where the cases come from.

        Returns:
            `endemic`, `own` and with a graph `spread`, which add up to `fitted()`. It has the index of the data.

        Examples:
            >>> import pandas as pd
            >>> counts = pd.DataFrame({"cases": [3, 5, 9, 7, 12, 8, 4, 5, 2, 1, 3, 2, 6, 8, 7, 4]})
            >>> outbreak = bp.Model("cases ~ epidemic()", counts, family="poisson").fit_mle()
            >>> outbreak.epidemic_parts().columns.tolist()
            ['endemic', 'own']
        """
        return tables.epidemic_parts(self._inference)

    def dominant_eigenvalue(self, prob: float = 0.9, *, seed: int = 0) -> pd.DataFrame:
        """The new cases that each recent one leads to, under `epidemic()`. Above 1, cases sustain themselves.

        Args:
            prob: The level of each credible or confidence interval.
            seed: For the draws behind the intervals. It is fixed, so that the result repeats.

        Returns:
            For each time the `mean`, which for maximum likelihood is the estimate, `sd, lower, upper`, and the
            probability `above_1`.

        Examples:
            >>> outbreak.dominant_eigenvalue()["mean"].round(1).unique().tolist()
            [0.5]
        """
        return tables.dominant_eigenvalue(self._inference, prob, seed)

    def forecast(self, future: Any = None, *, horizon: int | None = None, seed: int | None = None) -> Forecast:
        """Simulate joint futures of the response. Give `future` or `horizon`.

        Args:
            future: The rows to forecast, with time, unit and covariates. A response column in it is ignored.
            horizon: Or so many next steps of every unit.
            seed: One seed gives one result. By default a fresh one.

        Returns:
            The simulated futures, with methods that summarise them.

        Examples:
            >>> fit.forecast(horizon=2, seed=1).summary()["year"].tolist()
            [2026, 2027]
        """
        return forecast_rows(self._inference, rows_ahead(self._spec, future, horizon), settle_seed(seed))

    def impute(self, rows: Any = None, *, seed: int | None = None) -> Forecast:
        """Simulate the responses of the model's own rows that have none: blank ones, and those that were held out.

        Latent terms use the data on both sides. Terms in earlier responses are simulated forward through the blank
        rows. The parameters' uncertainty is included, after maximum likelihood too.

        Args:
            rows: Some of those rows, as a part of the data or as true or false for each of its rows. By default all.
            seed: One seed gives one result. By default a fresh one.

        Returns:
            Their joint distribution, with all that a forecast has.

        Examples:
            >>> races["recent"] = races["year"] > 2015
            >>> formula = "cambridge_win ~ 1 + ar1()"
            >>> earlier = bp.Model(formula, races, family="bernoulli", time="year", hold_out="recent").fit_mle()
            >>> earlier.impute(seed=1).summary()["year"].tolist()[:3]
            [2016, 2017, 2018]
        """
        return expected.impute(self._inference, rows, settle_seed(seed))

    def excess(self, by: str | Sequence[str] | None = None, *, prob: float = 0.9, seed: int = 0) -> pd.DataFrame:
        """Compare the sum of the held-out responses with what the other rows predict for it.

        Args:
            by: Columns within which to sum, or a part of dates such as "month(date)".
            prob: The probability of each prediction interval.
            seed: For the draws behind the result. It is fixed, so that the result repeats.

        Returns:
            `observed`, and `expected` with its prediction interval `lower, upper`; their difference `excess` with
            `excess_lower, excess_upper`; and `p_value`, the probability of a sum at least as high as the observed.

        Examples:
            >>> earlier.excess()[["observed", "lower", "upper"]]
               observed  lower  upper
            0         7      1      8
        """
        prob = share(prob, "prob")
        expected.check_excess(self._spec, self._inference.recipe.data, by)
        return expected.excess(expected.held_out(self._inference, settle_seed(seed)), by, prob)

    def alarms(
        self, start: Any = None, *, prob: float = 0.99, seed: int = 0, recent: int = alarms.RECENT
    ) -> pd.DataFrame:
        """Say which responses are too high for the baseline, as a weekly search for outbreaks does.

        The baseline is this model, fitted anew to earlier rows less their outbreaks. No later row is used. A raised
        response one step before adds to the evidence.

        Args:
            start: The first time that is judged. By default the last time with a response.
            prob: Without an outbreak, a row raises no alarm with at least this probability.
            seed: For the draws behind the result. It is fixed, so that the result repeats.
            recent: The baseline leaves out at least so many steps before a row, and is refitted that often.

        Returns:
            For each unit and time: `observed`, the baseline's mean `expected`, the `threshold` that a response must
            pass, `p_value` and `alarm`.

        Examples:
            >>> counts = {"t": range(60), "cases": [4, 6, 3, 5, 7, 5] * 9 + [4, 6, 5, 3, 15, 12]}
            >>> watch = bp.Model("cases ~ 1", counts, family="poisson", time="t").fit_mle()
            >>> watch.alarms(start=57)["alarm"].tolist()
            [False, True, True]
        """
        return alarms.alarms(self._inference, start, share(prob, "prob"), settle_seed(seed), whole(recent, "recent"))

    def plot_alarms(self, alarms: pd.DataFrame, *, units: Sequence[Any] | None = None) -> "Figure":
        """Draw the responses with the baseline, the threshold and the alarms.

        Args:
            alarms: What this fit's `alarms` returned.
            units: Those to show. By default the 12 with the lowest p-values.

        Returns:
            A matplotlib figure.

        Examples:
            >>> watch.plot_alarms(watch.alarms(start=40)).savefig("alarms.png")
        """
        from bayes_panels.api.figures import alarms_figure

        return alarms_figure(self._inference, alarms, units)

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
        sides: bool = False,
        cumulative: bool = False,
        draws: bool = False,
    ) -> Any:
        """How the expected response would differ if some covariates did. Feedback is simulated under each side.

        Args:
            change: {"law": (0, 1)} sets a column to each value in every row. {"weight": 5} sets each row's own value
                against that value plus 5. None is each row's own value, so {"ozone": (20, None)} gives the effect
                attributable to ozone's difference from 20. Several columns change together.
            by: Columns that split the result.
            rows: The rows to average over: some of the fitted ones, or new ones. By default all that were fitted.
            scale: "difference", "ratio" or "odds_ratio", of the second side against the first.
            effects: Latent terms at their "fitted" values, integrated over the "population", or at "zero". A trend,
                season or drift has no population, and keeps its fitted values there.
            combine: The "mean" or the "sum" of the rows' expected responses, taken before the sides are compared.
                With trials, the mean is all expected successes over all trials.
            prob: The level of the credible or confidence interval.
            seed: For whatever is simulated.
            sides: Whether to add the two expected responses, as `first` and `second`, each with its interval.
            cumulative: For ordered categories, whether to compare P(y >= level), for each level but the lowest.
            draws: Whether to give the draws in place of the table, as an xarray `DataArray` by chain, draw and the
                table's row. With `sides` it is a `Dataset`.

        Returns:
            `estimate, lower, upper`, with a row for each level of `by` and each category of the response. The
            estimate is the posterior mean, or the value at the maximum-likelihood estimate.

        Examples:
            >>> attitudes.contrast({"race": ("white", "black")}, scale="odds_ratio").round(1)
            odds ratio of means, effects fitted  estimate  lower  upper
            0                                         0.6    0.5    0.6
        """
        shown = {"sides": sides, "cumulative": cumulative, "draws": draws}
        return contrasts.contrast(self._inference, change, by, rows, scale, effects, combine, prob, seed, **shown)

    def plot_contrast(self, change: Mapping[str, Any], **options: Any) -> "Figure":
        """Draw a contrast with its interval.

        Args:
            change: As for `contrast`.
            **options: Its other arguments, but for `sides` and `draws`.

        Returns:
            A matplotlib figure.

        Examples:
            >>> attitudes.plot_contrast({"race": ("white", "black")}, by="year").savefig("gap.png")
        """
        from bayes_panels.api.figures import contrast_figure

        if options.get("sides") or options.get("draws"):
            raise InputError("plot_contrast draws the comparison alone. For `sides` or `draws`, use contrast().")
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
        """Draw the mean expected response, as one covariate runs over its fitted range or its levels.

        Args:
            covariate: The column that is set to each value in every row.
            by: Columns that split the rows, with a curve for each level.
            rows: As for `contrast`.
            effects: As for `contrast`.
            prob: The level of each credible or confidence interval.
            seed: For the draws behind the result. It is fixed, so that the result repeats.

        Returns:
            A matplotlib figure.

        Examples:
            >>> attitudes.plot_response("race").savefig("race.png")
        """
        from bayes_panels.api.figures import curve_figure

        table = contrasts.curve(self._inference, covariate, by, rows, effects, prob, seed)
        return curve_figure(self._inference, table, prob)

    def _model_with(self, rows: pd.DataFrame, replace: bool) -> AnyModel:
        """Return the same model of the old rows and these."""
        choice(replace, "replace", (False, True))
        fit = self._inference
        model = self.model._from_recipe(with_more_rows(fit.recipe, self._spec, rows, replace, fit.extra_columns))
        before, after = (spec.rows.axis.step_name for spec in (self._spec, model._spec))
        if before != after:
            warn(
                f"With the new rows one step is {after}, where it was {before}. Lags, correlations and horizons count "
                "steps. Check the new rows' times."
            )
        return model

    def residuals(self, kind: str = "pearson", *, seed: int | None = None) -> pd.Series:
        """Each response against its distribution given the earlier responses.

        Args:
            kind: "pearson", "response", "score", "relative" or "quantile". Quantile residuals are randomised, and
                standard normal under the model.
            seed: For quantile residuals. By default a fresh one.

        Returns:
            A residual for each row; NaN where it has no response.

        Examples:
            >>> fit.residuals().tail(3).round(1).tolist()
            [1.0, 0.8, 0.7]
        """
        return self._inference.on_rows(
            self._inference.one_step.residuals(kind, generator(seed, "residuals")), "residual"
        )

    def pit(self, bins: int = 10) -> pd.Series:
        """The histogram of the probability integral transform: each response's place in its one-step distribution.

        Args:
            bins: How many.

        Returns:
            Densities, all near 1 under the model. A U shape means that the predictions are too narrow.

        Examples:
            >>> fit.pit(bins=4).round(1).tolist()
            [1.0, 1.0, 1.0, 1.0]
        """
        return self._inference.one_step.pit_histogram(whole(bins, "bins"))

    def predictive_cdf(self) -> pd.DataFrame:
        """Each response's place in its distribution given the earlier responses.

        Returns:
            For each row, the probability of a response `below` the observed one, and `at_most` it.

        Examples:
            >>> fit.predictive_cdf().tail(2).round(2)
                 below  at_most
            167   0.39      1.0
            168   0.33      1.0
        """
        return pd.concat(
            [self._inference.on_rows(getattr(self._inference.one_step, name), name) for name in ("below", "at_most")],
            axis=1,
        )

    def check(self, kind: str, *, lags: int = 10, prob: float = 0.9, seed: int = 0) -> pd.DataFrame:
        """A predictive check: statistics of the responses beside those of data simulated from the fit.

        Args:
            kind: "lorelogram", "autocorrelation", "runs", "zeros", "rootogram" or "dispersion".
            lags: The longest, for the first two.
            prob: The share of the simulated data sets that each band holds.
            seed: For the draws behind the result. It is fixed, so that the result repeats.

        Returns:
            `observed`, the simulations' `mean, lower, upper`, a two-sided `p_value`, and a `flag` outside the band.
            Where zeros or the spread clearly fail, `attrs["advice"]` names what to try.

        Examples:
            >>> fit.check("lorelogram", lags=2)[["observed", "flag"]].round(2)
                 observed   flag
            lag
            1        0.96  False
            2        1.23  False
        """
        return tables.check(self._inference, kind, lags, prob, seed)

    def marginal(self, method: str = "exact") -> Marginal:
        """Probabilities, means and odds ratios with `ar1()` integrated out.

        Args:
            method: "exact", or "probit" for Klingenberg's approximation.

        Returns:
            An object whose methods give them.

        Examples:
            >>> fit.marginal().mean(races[:1]).round(2).item()
            0.53
        """
        return Marginal(self._spec, thinned(self._inference.centre, MARGINAL_DRAWS), method)

    def dic(self) -> pd.Series:
        """The deviance information criterion, given the latent terms. To choose a model, `validate` is safer.

        Returns:
            The `deviance` at the mean linear predictor, the `mean_deviance`, the effective parameters `p_d`, and `dic`.

        Examples:
            >>> fit.dic().index.tolist()
            ['deviance', 'mean_deviance', 'p_d', 'dic']
        """
        spec = self._spec
        count = int(np.clip(DEVIANCE_VALUES // len(spec.observed), 200, 4000))
        draws = self._inference.batches(np.random.default_rng(0), spec.width, count)
        return dic(spec, draws, 0 if self._inference.is_posterior else len(spec.labels))

    def validate(
        self,
        start: Any = None,
        horizon: int = 1,
        *,
        versions: Any = None,
        as_of: str = "as_of",
        refit: str = "auto",
        prob: float = 0.9,
        seed: int | None = None,
        progress: bool = True,
    ) -> Validation:
        """Forecast the later responses from the earlier ones alone, and score the forecasts.

        Args:
            start: The first time that is forecast. By default it leaves the last third of the times. Default priors and
                transforms are learned from the rows before it.
            horizon: How many steps ahead to forecast from each time.
            versions: Successive versions of the table, one below another. Each forecast then uses the rows as they
                stood, and is scored against this fit's. A version may list only what changed.
            as_of: The column that dates each version.
            refit: With "auto", a posterior is reweighted for as long as that is reliable. With "always" it is refitted
                at every time, as maximum likelihood is.
            prob: The probability of each prediction interval.
            seed: One seed gives one result. By default a fresh one.
            progress: Whether to show a bar.

        Returns:
            Each forecast with its scores.

        Examples:
            >>> fit.validate(start=2020, seed=1, progress=False).summary()[["forecasts", "log_score"]].round(1)
                  forecasts  log_score
            step
            1             5       -0.7
        """
        choice(refit, "refit", ("auto", "always"))
        return validate_fit(
            self._inference,
            start,
            versions,
            as_of,
            horizon=whole(horizon, "horizon"),
            refit=refit,
            prob=share(prob, "prob"),
            seed=settle_seed(seed),
            progress=progress,
        )

    def plot(
        self,
        kind: str = "diagnostics",
        *,
        units: Sequence[Any] | None = None,
        lags: int = 10,
        prob: float = 0.9,
        seed: int = 0,
    ) -> "Figure":
        """Draw the fit, one of its terms or a check.

        Args:
            kind: "diagnostics" has six panels of residuals. "series" has the data with the fitted mean. "transfer" and
                "shares" draw `transfer` and `variance_shares`, and "epidemic" and "eigenvalue" `epidemic_parts` and
                `dominant_eigenvalue`. "excess" has the held-out responses over their prediction, and the running total
                of the excess. Or a kind that `check` takes, or a name that `effects` takes.
            units: For "series", "epidemic" and "excess", those to show. By default the first 12.
            lags: As for `check`.
            prob: The probability of each band.
            seed: For the draws behind the result. It is fixed, so that the result repeats.

        Returns:
            A matplotlib figure.

        Examples:
            >>> fit.plot("ar1").savefig("form.png")
        """
        from bayes_panels.api.figures import figure

        if kind == "excess":
            held = expected.held_out(self._inference, settle_seed(seed))
            return expected.excess_figure(held, units, share(prob, "prob"))
        return figure(self._inference, kind, units, lags, share(prob, "prob"), seed)

    @property
    def versions(self) -> dict[str, str]:
        """The versions of Python and the libraries that made this fit. A loaded fit has those in its file.

        Examples:
            >>> "numpy" in fit.versions
            True
        """
        from bayes_panels.storage.records import versions

        return self._versions or versions()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as one netCDF file for `bp.load`. The file holds the columns of your data that the model uses.

        Args:
            path: The file, which is replaced whole or not at all.

        Examples:
            >>> fit.save("races.nc")
        """
        self._save(path, {})

    def _save(self, path: str | os.PathLike[str], more: dict[str, Any]) -> None:
        from bayes_panels.storage import netcdf, records

        destination(path)
        stored = self._inference.stored()
        model = records.model_content(self._inference.recipe, self._spec, self._inference.extra_columns)
        content = {"model": model, "versions": self.versions, **more}
        attributes = {"formula": self._spec.formula.text, "family": self._spec.family.name}
        attributes["versions"] = ", ".join(f"{name} {number}" for name, number in self.versions.items())
        write_atomically(path, netcdf.to_bytes(content | stored.content, attributes | stored.attributes, stored.views))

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
        """Write one HTML page that needs no network: the forecast, effects, checks, estimates and model.

        Args:
            path: The file, which is replaced whole or not at all.
            cross_check: The same model fitted the other way. With True, a posterior is set beside `fit_mle()`; a
                maximum-likelihood fit never starts the sampler.
            forecast: A forecast of this fit. With True, the next steps of every unit, where those need no
                covariate.
            title: By default the response's name.
            prob: The probability of each credible, confidence or prediction interval.
            seed: For the checks and the default forecast.

        Examples:
            >>> fit.report("races.html", title="The Boat Race")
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
