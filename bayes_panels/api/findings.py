"""Gathering what a report shows, within a budget of work."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.api import expected, tables
from bayes_panels.api.arguments import generator
from bayes_panels.api.figures import figure
from bayes_panels.api.forecast import Forecast, forecast_rows
from bayes_panels.api.inference import Inference
from bayes_panels.api.main_effects import main_effects
from bayes_panels.api.maximised import Maximised
from bayes_panels.api.sampled import Sampled
from bayes_panels.checks import dependence
from bayes_panels.checks.cross_check import compare_fits
from bayes_panels.checks.one_step import filtered_term
from bayes_panels.errors import InputError
from bayes_panels.forecast.future import next_steps, prepare_future
from bayes_panels.maximum_likelihood.methods import estimate
from bayes_panels.model.draws import averaged, thinned
from bayes_panels.model.specification import Specification
from bayes_panels.report.content import Ahead, Excess, Findings

DRAW_BUDGET, LEAST_DRAWS = 20_000_000, 50  # The budget is in draws x the values that one draw unfolds to.
REPLICATE_BUDGET, REPLICATES, LAGS = 4_000_000, (250, 1000), 10
# With more rows, the parameters are sharp enough to filter a latent process at their means alone.
MOST_FILTERED = 50_000
LEAST_PATHS = 200
MOST_STEPS, MOST_UNITS = 12, 500  # These limit the default forecast.
SOME_UNITS = 4  # So many units are forecast where there are more than the most.


def gather(
    fit: Inference, other: Any, forecast: Any, title: str | None, versions: dict[str, str], prob: float, seed: int
) -> Findings:
    spec = fit.spec
    if not isinstance(other, bool) and not (isinstance(other, Inference) and other.is_posterior != fit.is_posterior):
        raise InputError("`cross_check` must be True, False, or the same model fitted the other way.")
    if not isinstance(forecast, bool) and not (isinstance(forecast, Forecast) and _is_of(forecast, fit)):
        raise InputError("`forecast` must be True, False, or the result of this fit's forecast().")
    most = max(LEAST_DRAWS, DRAW_BUDGET // spec.width)  # This limits the figures, which work through draws x rows.
    light = fit.with_draws(thinned(fit.centre, most)) if spec.count(fit.centre) > most else fit
    with warnings.catch_warnings(action="ignore"):  # The page gives each fit's warnings itself.
        second, comparison = _cross_check(fit, other, prob)
    return Findings(
        title=f"A model of {spec.response}" if title is None else str(title),
        spec=spec,
        prob=prob,
        versions=versions,
        main=fit.outcome(prob),
        other=None if second is None else second.outcome(prob),
        comparison=comparison,
        draws_used=None if light is fit else spec.count(light.centre),
        fitted=tables.fitted(light).to_numpy()[spec.rows.order],
        ahead=partial(_ahead, fit, forecast, prob, seed),
        excess=partial(_excess, fit, prob, seed),
        contrasts=partial(main_effects, fit, prob, seed),
        plot=partial(_plot, light, prob, seed),
        effects=partial(tables.effects, light, prob=prob),
        check=_checker(fit, prob, seed),
    )


def _excess(fit: Inference, prob: float, seed: int) -> Excess:
    held, units = expected.held_out(fit, seed), fit.spec.rows.unit_columns
    by_unit = expected.excess(held, units, prob) if units else None
    return Excess(expected.excess(held, None, prob), by_unit, expected.excess_figure(held, None, prob))


def _is_of(forecast: Forecast, fit: Inference) -> bool:
    return forecast._source is not None and forecast._source.fit is fit


def _checker(fit: Inference, prob: float, seed: int) -> Callable[[str], pd.DataFrame]:
    """Return a function like `fit.check` that uses one set of replicates for every kind."""

    @cache
    def replicates() -> tuple[Specification, dependence.Replicates]:
        spec = dependence.with_rows_repeated(fit.spec)
        rng = generator(seed, "check")
        count = int(np.clip(REPLICATE_BUDGET // len(spec.observed), *REPLICATES))
        return spec, dependence.replicates(spec, fit.batches(rng, spec.width, count), rng, dependence.applicable(spec))

    return lambda kind: dependence.check(replicates()[0], kind, replicates()[1], LAGS, prob)


def _plot(fit: Inference, prob: float, seed: int, kind: str, units: list | None = None) -> Any:
    if kind == "diagnostics" and len(fit.spec.observed) > MOST_FILTERED and filtered_term(fit.spec):
        fit = fit.with_draws(averaged(fit.centre))
    return figure(fit, kind, units, LAGS, prob, seed)


def _cross_check(fit: Inference, other: Inference | bool, prob: float) -> tuple[Inference | None, pd.DataFrame | str]:
    if other is False:
        return None, "It was left out."
    if other is True:
        if not fit.is_posterior:
            return None, "It needs the posterior too. Use --cross-check, or report(path, cross_check=model.fit())."
        try:
            other = Maximised(fit.recipe, fit.spec, estimate(fit.spec, "auto", {}))
        except InputError as error:
            return None, str(error)
    first, second = (fit, other) if fit.is_posterior else (other, fit)
    assert isinstance(first, Sampled) and isinstance(second, Maximised)
    return other, compare_fits(first.spec, first.posterior, second.labelled_like(first), prob)


def _ahead(fit: Inference, forecast: Forecast | bool, prob: float, seed: int) -> Ahead:
    if forecast is False:
        raise InputError("It was left out.")
    note = ""
    if forecast is True:
        forecast, note = _default_forecast(fit, seed)
    assert forecast._source
    future = forecast._source.future
    return Ahead(future, forecast._paths, forecast.summary(prob), forecast.seed, note, forecast._holds_parameters)


def _default_forecast(fit: Inference, seed: int) -> tuple[Forecast, str]:
    spec = fit.spec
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
    shown = units if spec.couples_units or units <= MOST_UNITS else SOME_UNITS
    future = prepare_future(spec, next_steps(spec, steps).iloc[: shown * steps])
    note = f"These are the first {shown} of {units:,} units." if units > shown else ""
    # Feedback runs through all the fitted rows once for every path.
    width = spec.width if spec.feedback else sum(term.size for term in spec.latent) + len(future.rows)
    most = max(LEAST_PATHS, DRAW_BUDGET // width)
    return forecast_rows(fit, future, seed, draws=most if most < np.prod(fit.shape) else None), note
