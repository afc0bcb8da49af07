"""Gathering what a report shows, within a budget of work."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import generator, settle_seed, share
from bayes_panels.api.comparisons import cross_check
from bayes_panels.api.fit import Fit
from bayes_panels.api.forecast import Forecast
from bayes_panels.api.mle_fit import MLEFit
from bayes_panels.api.result import Result
from bayes_panels.checks import dependence
from bayes_panels.checks.one_step import filtered_term
from bayes_panels.errors import InputError
from bayes_panels.forecast.future import next_steps, prepare_future
from bayes_panels.forecast.paths import forecast_paths
from bayes_panels.model.draws import averaged, thinned
from bayes_panels.parameters.backend import Values
from bayes_panels.report.content import Ahead, Findings, Outcome

DRAW_BUDGET, LEAST_DRAWS = 20_000_000, 50  # draws x the values that one draw unfolds to
REPLICATE_BUDGET, REPLICATES, LAGS = 4_000_000, (250, 1000), 10
MOST_FILTERED = 50_000  # rows; with more, the parameters are sharp enough to filter a path at their means alone
LEAST_PATHS = 200
MOST_STEPS, MOST_UNITS = 12, 4  # of the default forecast


def outcome(fit: Result, prob: float) -> Outcome:
    assert isinstance(fit, Fit | MLEFit)
    facts = dict(fit.diagnostics)
    if isinstance(fit, MLEFit):
        facts |= {"loglik": fit.loglik, "aic": fit.aic}
        on_boundary = list(fit._estimate.irregular.values()).count("boundary") == len(fit._estimate.problems) > 0
        return Outcome(fit.method, fit.converged, facts, fit.summary(prob), on_boundary)
    return Outcome("posterior", fit.converged, facts, fit.summary(prob))


def gather(fit: Result, other: Any, forecast: Any, title: str | None, prob: float, seed: int) -> Findings:
    prob, seed, spec = share(prob, "prob"), settle_seed(seed), fit._spec
    if not isinstance(other, bool) and not (isinstance(other, Result) and type(other) is not type(fit)):
        raise InputError("`cross_check` must be True, False, or the same model fitted the other way.")
    if not isinstance(forecast, bool) and not (isinstance(forecast, Forecast) and forecast._fit is fit):
        raise InputError("`forecast` must be True, False, or the result of this fit's forecast().")
    light = _with_fewer_draws(fit)
    with warnings.catch_warnings(action="ignore"):  # the page gives each fit's warnings itself
        second, comparison = _cross_check(fit, other, prob)
    return Findings(
        title=f"A model of {spec.response}" if title is None else str(title),
        spec=spec,
        prob=prob,
        versions=fit.versions,
        own=outcome(fit, prob),
        other=None if second is None else outcome(second, prob),
        comparison=comparison,
        draws_used=None if light is fit else spec.count(light._centre),
        fitted=light.fitted().to_numpy()[spec.rows.order],
        ahead=partial(_ahead, fit, forecast, prob, seed),
        plot=_plotter(light, prob, seed),
        effects=partial(light.effects, prob=prob),
        check=_checker(fit, prob, seed),
    )


def _checker(fit: Result, prob: float, seed: int) -> Callable[[str], pd.DataFrame]:
    """`fit.check`, with one set of replicates for every kind."""
    spec = fit._spec

    @cache
    def replicates() -> np.ndarray:
        rng, count = generator(seed, "check"), int(np.clip(REPLICATE_BUDGET // len(spec.observed), *REPLICATES))
        return dependence.replicates(spec, fit._batches(rng, spec.width, count), rng)

    return lambda kind: dependence.check(spec, kind, replicates(), LAGS, prob)


def _with_fewer_draws(fit: Result) -> Result:
    """For the figures, which work through draws x rows."""
    most = max(LEAST_DRAWS, DRAW_BUDGET // fit._spec.width)
    if not isinstance(fit, Fit) or fit._spec.count(fit._centre) <= most:
        return fit
    return _with_draws(fit, thinned(fit._centre, most))


def _with_draws(fit: Fit, draws: Values) -> Fit:
    light = copy.copy(fit)
    light._posterior = replace(fit._posterior, draws=draws)
    light.diagnostics = fit.diagnostics | {"chains": 1, "draws": fit._spec.count(draws)}
    return light


def _plotter(fit: Result, prob: float, seed: int) -> Callable[..., Any]:
    def plot(kind: str, **options: Any) -> Any:
        shown, spec = fit, fit._spec
        if (
            kind == "diagnostics"
            and isinstance(fit, Fit)
            and len(spec.observed) > MOST_FILTERED
            and filtered_term(spec)
        ):
            shown = _with_draws(fit, averaged(fit._centre))
        return shown.plot(kind, prob=prob, seed=seed, **options)

    return plot


def _cross_check(fit: Result, other: Result | bool, prob: float) -> tuple[Result | None, pd.DataFrame | str]:
    if other is False:
        return None, "It was left out."
    if other is True:
        if isinstance(fit, MLEFit):
            return None, "It needs the posterior too. Use --cross-check, or report(path, cross_check=model.fit())."
        try:
            other = fit.model.fit_mle()
        except InputError as error:
            return None, str(error)
    first, second = (fit, other) if isinstance(fit, Fit) else (other, fit)
    assert isinstance(first, Fit) and isinstance(second, MLEFit)
    return other, cross_check(first, second, prob)


def _ahead(fit: Result, forecast: Forecast | bool, prob: float, seed: int) -> Ahead:
    if forecast is False:
        raise InputError("It was left out.")
    note = ""
    if forecast is True:
        forecast, note = _default_forecast(fit, seed)
    return Ahead(forecast._future, forecast._paths, forecast.summary(prob), forecast.seed, note)


def _default_forecast(fit: Result, seed: int) -> tuple[Forecast, str]:
    spec = fit._spec
    try:
        units = len(next_steps(spec, 1))
    except InputError as error:
        if "`future`" not in str(error):
            raise
        raise InputError(
            f"{str(error).partition(', so ')[0]}. Give them with --future FILE, or with "
            "report(path, forecast=fit.forecast(future))."
        ) from None
    steps = int(np.clip(len(np.unique(spec.rows.position)) // 4, 1, min(MOST_STEPS, max(1_000_000 // units, 1))))
    future = prepare_future(spec, next_steps(spec, steps).iloc[: MOST_UNITS * steps])
    note = f"These are the first {MOST_UNITS} of {units:,} units." if units > MOST_UNITS else ""
    # Feedback runs through all the fitted rows once for every path.
    width = spec.width if spec.feedback else sum(term.size for term in spec.latent) + 1
    most = max(LEAST_PATHS, DRAW_BUDGET // width)
    if most >= np.prod(fit._shape):
        return fit.forecast(next_steps(spec, steps).iloc[: MOST_UNITS * steps], seed=seed), note
    rng = generator(seed, "forecast")
    return Forecast(fit, future, *forecast_paths(spec, future, fit._batches(rng, width, most), rng), seed), note
