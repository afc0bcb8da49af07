"""The scores of forecasts that were made without the responses they forecast."""

import pandas as pd

from bayes_panels.checks.ranking import SCORES, mean_scores
from bayes_panels.errors import ConvergenceWarning, listing, warn
from bayes_panels.model.specification import Specification

PROBABILITY = "a probability"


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


class Validation:
    """Scored forecasts of responses that were held back, made by a fit's `validate`.

    Attributes:
        scores: A row for each forecast, with the index of the data: its `origin` and `step`, the response, the
            forecast and its scores. A higher `log_score` is better; a lower `crps`, `brier` or `wis` is.
        origins: For each origin: the `pareto_k` of the weights, whether the model was `refitted`, and whether the fit
            in use had `converged`.
        seed: The seed that repeats it.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> fit = bp.Model("cambridge_win ~ glarma(ar=2)", races, family="bernoulli", time="year").fit_mle()
        >>> validation = fit.validate(start=2000, seed=1, progress=False)
    """

    def __init__(self, scores: pd.DataFrame, origins: pd.DataFrame, seed: int, measure: str) -> None:
        self.scores = scores
        self.origins = origins
        self.seed = seed
        self._measure = measure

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
        means = pd.DataFrame({step: mean_scores(own, names) for step, own in steps}).T.rename_axis("step")
        return pd.concat([steps.size().rename("forecasts"), means.rename(columns={"covered": "coverage"})], axis=1)
