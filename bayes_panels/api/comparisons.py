"""Functions of several fits."""

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_panels.api.arguments import choice, settle_seed, share
from bayes_panels.api.fit import Fit
from bayes_panels.api.mle_fit import MLEFit
from bayes_panels.api.validation import Validation, measure_of
from bayes_panels.checks.cross_check import compare_fits
from bayes_panels.checks.history import default_start
from bayes_panels.checks.hypotheses import likelihood_ratio
from bayes_panels.checks.pairing import pair_rows
from bayes_panels.checks.ranking import SCORES, rank
from bayes_panels.errors import InputError, warn
from bayes_panels.maximum_likelihood.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _estimate_of_one_model(fit: Fit, mle: MLEFit) -> Estimate:
    """Return the estimate with its parameters in the posterior's order."""
    if not isinstance(fit, Fit) or not isinstance(mle, MLEFit):
        raise InputError("Give the result of fit() first and that of fit_mle() second.")
    return mle._inference.labelled_like(fit._inference)


def cross_check(fit: Fit, mle: MLEFit, prob: float = 0.9) -> pd.DataFrame:
    """Set a posterior beside the maximum-likelihood fit of the same model.

    Args:
        fit: The result of `fit`.
        mle: The result of `fit_mle`.
        prob: The probability of the credible interval that should hold the estimate.

    Returns:
        By parameter name: `estimate, se`, the posterior's `mean, sd`, and their `distance` in posterior s.d.s,
        with its Monte Carlo error `mcse`. `covered` says whether the interval holds the estimate. `flag` is set where
        it does not, or the distance passes 0.5, by more than three Monte Carlo errors. `note` gives the likely reason.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> model = bp.Model("cambridge_win ~ 1 + ar1()", races, family="bernoulli", time="year")
        >>> bp.cross_check(model.fit(seed=1, progress=False), model.fit_mle())["flag"].tolist()
        [False, False, False]
    """
    estimate = _estimate_of_one_model(fit, mle)
    return compare_fits(fit._spec, fit._posterior, estimate, share(prob, "prob"))


def plot_cross_check(fit: Fit, mle: MLEFit, prob: float = 0.9) -> "Figure":
    """Draw each parameter's posterior histogram, with the maximum-likelihood estimate and its interval.

    Args:
        fit: The result of `fit`.
        mle: The result of `fit_mle`, for the same model.
        prob: The probability of each credible interval, and the level of each confidence interval.

    Returns:
        A matplotlib figure.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> model = bp.Model("cambridge_win ~ 1 + ar1()", races, family="bernoulli", time="year")
        >>> bp.plot_cross_check(model.fit(seed=1, progress=False), model.fit_mle()).savefig("both.png")
    """
    from bayes_panels.plots.cross_check import plot_against_estimates

    labels = _estimate_of_one_model(fit, mle).spec.reported_labels
    return plot_against_estimates(fit._spec.reported(fit._posterior.draws), mle.summary(prob).loc[labels], prob)


def lr_test(first: MLEFit, second: MLEFit) -> pd.Series:
    """The likelihood-ratio test of two nested models.

    Rows are matched by what they hold, and models by what their terms do. Other rows and models that are not nested
    are refused.

    Args:
        first: One result of `fit_mle`.
        second: The other. Either may be the larger.

    Returns:
        `statistic, df, p_value`.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> small = bp.Model("cambridge_win ~ glarma(ar=1)", races, family="bernoulli", time="year").fit_mle()
        >>> large = bp.Model("cambridge_win ~ glarma(ar=2)", races, family="bernoulli", time="year").fit_mle()
        >>> bp.lr_test(small, large).round(2).to_dict()
        {'statistic': 3.9, 'df': 1.0, 'p_value': 0.05}
    """
    if not isinstance(first, MLEFit) or not isinstance(second, MLEFit):
        raise InputError("lr_test compares two results of fit_mle().")
    return likelihood_ratio(first._estimate, second._estimate, first._inference.paired_with(second._inference))


def compare(
    models: Mapping[str, Fit | MLEFit | Validation],
    start: Any = None,
    horizon: int = 1,
    *,
    score: str = "log_score",
    versions: Any = None,
    as_of: str = "as_of",
    seed: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Rank models of any kind by how well they forecast the same responses.

    Args:
        models: By name: results of `validate`, or fits, which are validated here.
        start: The first time that is forecast. By default it leaves the last third of the times.
        horizon: How many steps ahead to forecast from each time.
        score: "log_score", "crps", "brier" or "wis".
        versions: As for `validate`, so that the fits forecast from the rows as they stood.
        as_of: The column that dates each version.
        seed: One seed gives one result. By default a fresh one.
        progress: Whether to show a bar.

    Returns:
        Each model's mean scores, the best first. `difference` is from the best, and `se_difference` allows for the
        dependence between forecasts.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> fits = {
        ...     terms: bp.Model(f"cambridge_win ~ {terms}", races, family="bernoulli", time="year").fit_mle()
        ...     for terms in ("1", "glarma(ar=2)")
        ... }
        >>> bp.compare(fits, start=1960, seed=1, progress=False)[["log_score", "se_difference"]].round(2)
                      log_score  se_difference
        model
        glarma(ar=2)      -0.67           0.00
        1                 -0.71           0.04
    """
    choice(score, "score", SCORES)
    if (
        not isinstance(models, Mapping)
        or len(models) < 2
        or not all(isinstance(model, Fit | MLEFit | Validation) for model in models.values())
    ):
        raise InputError("Give a dict of two or more fits or validations, as in {'ar1': fit, 'glarma': other}.")
    kinds = {
        model._backtest.measure if isinstance(model, Validation) else measure_of(model._spec)
        for model in models.values()
    }
    if score == "log_score" and len(kinds) > 1:
        raise InputError(f"{' and '.join(sorted(kinds)).capitalize()} have no common log score. Use score='crps'.")
    done = [model for model in models.values() if isinstance(model, Validation)]
    if len(done) == len(models) and (start is not None or horizon != 1 or versions is not None):
        raise InputError("These models are validated already, so `start`, `horizon` and `versions` change nothing.")
    use_versions = {
        "version" in model.origins if isinstance(model, Validation) else versions is not None
        for model in models.values()
    }
    if len(use_versions) > 1:
        warn("Only some of these models forecast from the rows as they stood. The others have seen later revisions.")
    if start is None and done:
        start = done[0].origins.index[0]
        horizon = max(horizon, int(done[0].scores["step"].max()))
    elif start is None:
        start = default_start(next(iter(models.values()))._spec)  # type: ignore[union-attr]
    options: dict[str, Any] = {"versions": versions, "as_of": as_of, "seed": settle_seed(seed), "progress": progress}
    tables = {}
    for name, model in models.items():
        validation = model if isinstance(model, Validation) else model.validate(start, horizon, **options)
        tables[name] = validation.scores
        ranking = rank(tables, score)  # Ranking at once lets a mismatch stop the rest.
    _warn_of_other_rows({name: model for name, model in models.items() if not isinstance(model, Validation)})
    return ranking


def _warn_of_other_rows(fits: Mapping[str, Fit | MLEFit]) -> None:
    """Warn of fits to different rows. A row that is only the source of a lag counts as fitted."""
    specs = {name: fit._spec.with_every_response() for name, fit in fits.items()}
    for first, other in pairwise(fits):
        try:
            tables = (fits[first].model._data, fits[other].model._data)
            is_same = not pair_rows(specs[first], specs[other], tables).differing
        except InputError:
            is_same = False
        if not is_same:
            warn(
                f"{first!r} and {other!r} were fitted to different rows ({len(specs[first].observed):,} and "
                f"{len(specs[other].observed):,} responses), so the ranking is of their data as well as their models."
            )
            return
