"""The scores of forecasts that were made without the responses they forecast."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import choice, progress_bar
from bayes_panels.api.inference import Inference
from bayes_panels.checks.backtest import PROBABILITY, Backtest, match_backtests
from bayes_panels.checks.history import History
from bayes_panels.checks.leave_future_out import validate
from bayes_panels.checks.ranking import SCORES, mean_scores
from bayes_panels.checks.relative import relative_scores
from bayes_panels.checks.revisions import RevisedHistory
from bayes_panels.checks.scores import categories_of
from bayes_panels.data.frames import as_frame, private_copy
from bayes_panels.errors import ConvergenceWarning, InputError, listing, warn
from bayes_panels.model.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def warn_of_unconverged(origins: pd.DataFrame) -> None:
    if len(failed := origins.index[origins["refitted"] & ~origins["converged"]]):
        warn(
            f"{len(failed)} of {origins['refitted'].sum()} fits did not converge: those "
            f"before {listing(failed.astype(str))}. Their forecasts are scored all the same; see `origins`.",
            ConvergenceWarning,
        )


def measure_of(spec: Specification) -> str:
    """Say what the exponential of a model's log score is. Only scores of one kind can be compared."""
    if spec.family.discrete:
        return PROBABILITY
    has_both = spec.family.support.has_mass_at_zero and (spec.y == 0).any()
    return "a density with a probability at zero" if has_both else "a density"


def validate_fit(
    fit: Inference,
    start: Any,
    versions: Any,
    as_of: str,
    *,
    horizon: int,
    refit: str,
    prob: float,
    seed: int,
    progress: bool,
) -> "Validation":
    if fit.refit_caveat:
        warn(fit.refit_caveat)
    spec = fit.spec
    setting = spec, fit.recipe, start, fit.working_form
    history = History(*setting) if versions is None else RevisedHistory(*setting, as_frame(versions, "versions"), as_of)
    scores, origins, distributions, known_from, naive = validate(
        history,
        fit.refit,
        horizon=horizon,
        reweight=fit.is_posterior and refit == "auto",
        prob=prob,
        seed=seed,
        track=progress_bar("Validating", progress),
    )
    if isinstance(history, RevisedHistory):
        origins["version"] = history.dates
    warn_of_unconverged(origins)
    categories = categories_of(spec.family)
    backtest = Backtest(scores, spec.response, measure_of(spec), prob, categories, distributions, known_from, naive)
    return Validation(backtest, origins, seed)


class Validation:
    """Scored forecasts of responses that were held back, made by a fit's `validate` or by `ensemble`.

    Attributes:
        scores: A row for each forecast, with the index of the data: its `origin` and `step`, the response, the
            forecast and its scores. A higher `log_score` is better; a lower `crps`, `brier` or `wis` is.
        origins: For each origin: the `pareto_k` of the weights, whether the model was `refitted`, and whether the fit
            in use had `converged`. It has any `version` that was read, and an ensemble's weights.
        seed: The seed that repeats it.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> fit = bp.Model("cambridge_win ~ glarma(ar=2)", races, family="bernoulli", time="year").fit_mle()
        >>> validation = fit.validate(start=2000, seed=1, progress=False)
    """

    def __init__(self, backtest: Backtest, origins: pd.DataFrame, seed: int) -> None:
        self.scores = private_copy(backtest.table)
        self.origins = origins
        self.seed = seed
        self._backtest = backtest

    def __repr__(self) -> str:
        first = self.origins.index.astype(str)[0]
        fits = self.origins["refitted"].sum()
        return f"Validation from {first}: {len(self.origins):,} origins, {fits:,} fits\n{self.summary().round(3)}"

    def summary(self) -> pd.DataFrame:
        """The mean scores.

        Returns:
            By step ahead: the number of `forecasts`, each mean score, and the intervals' `coverage`.

        Examples:
            >>> validation.summary()[["forecasts", "log_score", "brier"]].round(2)
                  forecasts  log_score  brier
            step
            1            25      -0.78   0.29
        """
        steps = self.scores.groupby("step")
        names = [name for name in (*SCORES, "covered") if name in self.scores]
        means = pd.DataFrame({step: mean_scores(scores, names) for step, scores in steps}).T.rename_axis("step")
        return pd.concat([steps.size().rename("forecasts"), means.rename(columns={"covered": "coverage"})], axis=1)

    @cached_property
    def baseline(self) -> "Validation":
        """The validation of naive forecasts of the same rows, from the same earlier responses.

        They are a random walk from each unit's last response, as in the forecast hubs. Categories, two or more, get
        their earlier frequencies. A nowcast's baseline is the count reported so far.

        Examples:
            >>> validation.baseline.summary()["brier"].round(2).item()
            0.25
        """
        figures, distributions = self._backtest.baseline()
        backtest = replace(self._backtest, table=self._backtest.with_figures(figures), distributions=distributions)
        origins = self.origins.filter(["pareto_k", "refitted", "converged", "version"])
        return Validation(backtest, origins.assign(pareto_k=np.nan, refitted=False, converged=True), self.seed)

    def relative(
        self, by: str | Sequence[str] | None = None, *, score: str | None = None, baseline: "Validation | None" = None
    ) -> pd.DataFrame:
        """The mean score over a baseline's. Under 1, these forecasts are the better.

        Args:
            by: Columns of `scores` within which to average, such as "step" or the unit's, or a part of their dates.
            score: "wis", "crps" or "brier". By default "brier" for categories, two or more, and otherwise "wis".
            baseline: Another validation of the same rows. By default the naive one.

        Returns:
            The number of `forecasts`, the mean score, the `baseline`'s, their ratio `relative` with its standard error
            `se`, and the intervals' `coverage`.

        Examples:
            >>> validation.relative("step")[["step", "relative", "se"]].round(1)
               step  relative   se
            0     1       1.1  0.1
        """
        score, reference = self._relative_score(score), self.baseline if baseline is None else baseline
        if not isinstance(reference, Validation):
            raise InputError(f"`baseline` must be a result of validate(); got a {type(reference).__name__}.")
        backtests = {"validation": self._backtest, "baseline": reference._backtest}
        for name, backtest in backtests.items():
            if score not in backtest.table:
                scores = listing(known for known in SCORES if known in backtest.table)
                raise InputError(f"The {name} has no {score}. Its scores are: {scores}.")
        places = slice(None) if baseline is None else match_backtests(backtests)[1]
        return relative_scores(self._backtest.table, reference._backtest.table[score].to_numpy()[places], score, by)

    def _relative_score(self, score: str | None) -> str:
        if score is None:
            return "brier" if self._backtest.categories else "wis"
        if score == "log_score":
            raise InputError("A ratio of log scores has no meaning. bp.compare gives their difference.")
        choice(score, "score", ("wis", "crps", "brier"))
        return score

    def plot(self, *, score: str | None = None, baseline: "Validation | None" = None) -> "Figure":
        """Draw the relative score by the steps ahead, by origin and by unit.

        Args:
            score: As for `relative`.
            baseline: As for `relative`.

        Returns:
            A matplotlib figure.

        Examples:
            >>> validation.plot().savefig("scores.png")
        """
        from bayes_panels.plots.relative import plot_relative

        def within(by: Any) -> pd.DataFrame:
            return self.relative(by, score=score, baseline=baseline)

        units = self._backtest.unit_columns
        by_unit = within(units) if units else None
        return plot_relative(within("step"), within("origin"), by_unit, self._relative_score(score))
