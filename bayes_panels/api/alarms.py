"""Alarms: each response against a baseline that was fitted to earlier rows, without their outbreaks."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.api.inference import Inference
from bayes_panels.checks.history import LEAST_RESPONSES
from bayes_panels.checks.outbreaks import Scores, judge, past_outbreaks, suspects
from bayes_panels.data.frames import beside
from bayes_panels.data.time_axis import position_of
from bayes_panels.errors import ConvergenceWarning, InputError, ModelWarning, listing, warn
from bayes_panels.forecast.future import Future, row_keys
from bayes_panels.forecast.imputation import can_impute, prepare_imputation, require_imputable
from bayes_panels.forecast.paths import forecast_paths
from bayes_panels.forecast.responses import Paths, warn_of_explosions
from bayes_panels.forecast.targets import series_codes
from bayes_panels.model.assemble import assemble
from bayes_panels.model.recipe import Recipe
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.surroundings import waiting

RECENT = 8  # By default the baseline leaves out at least so many steps.
PATHS, PATHS_IN_TAIL, PATH_VALUES = 5000, 10, 30_000_000
LEAST_DRAWS, MOST_SCREENING_DRAWS, DRAW_VALUES = 1000, 2000, 20_000_000
FIGURES = ("observed", "expected", "threshold", "p_value")
LEFT_OUT = "left out of the baseline"  # This names a column that no table is likely to have.


class Baseline(NamedTuple):
    fit: Inference
    spec: Specification  # This lacks the responses of past outbreaks, so that a simulation does not feed them back.


def alarms(fit: Inference, start: Any, prob: float, seed: int, recent: int) -> pd.DataFrame:
    spec = fit.spec
    _require_amounts(spec)
    if fit.refit_caveat:
        warn(fit.refit_caveat)
    position, y = spec.rows.position, spec.responses
    last = position[~np.isnan(y)].max()
    first = last if start is None else position_of(spec.rows.axis, start, "start")
    if first > last:
        raise InputError(f"No response lies at or after the start, {start}. The last is at {_time(spec, last)}.")
    # The baselines end at fixed times, so that a row's result does not depend on `start`.
    ends = (position - recent) // recent * recent
    is_judged = (position >= first) & (position <= last)
    _require_history(spec, ends[is_judged].min(), recent)

    figures, unconverged = np.full((len(position), len(FIGURES)), np.nan), []
    with waiting("Fitting the baselines"):
        for end in np.unique(ends[is_judged]):
            rng = np.random.default_rng([seed, int(end)])
            rows = np.flatnonzero((position < end + 2 * recent) & (position <= last))
            try:
                recipe, earlier, rows = _earlier_model(fit, rows, end)
                baseline = _baseline(fit, recipe, earlier, rng)
                judged, results = _judge_rows(baseline, y[rows], ends[rows] == end, prob, rng)
            except InputError as error:
                raise InputError(f"The rows before {_time(spec, end)} give no baseline for alarms. {error}") from None
            figures[rows[judged]] = results
            unconverged += [] if baseline.fit.converged else [_time(spec, end)]
    if unconverged:
        warn(
            f"The baseline from the rows before {listing(unconverged)} did not converge, so its alarms are in doubt. "
            "Simplify the model, or start later.",
            ConvergenceWarning,
        )
    figures[:, FIGURES.index("observed")] = y
    if (is_unjudged := is_judged & ~np.isnan(y) & np.isnan(figures[:, FIGURES.index("p_value")])).any():
        warn(
            f"The baseline cannot predict {spec.rows.where(is_unjudged)}, so it has no p-value and raises no alarm. It "
            "lacks a covariate or an earlier response, or its level has too little history."
        )
    return _table(fit, figures, is_judged, prob)


def _time(spec: Specification, position: float) -> str:
    return str(spec.rows.axis.times(np.array([position])).astype(str)[0])


def _require_amounts(spec: Specification) -> None:
    if spec.family.has_levels:
        raise InputError(
            f"{spec.response} holds categories, which cannot be too high. Count one level, and model that."
        )
    if spec.formula.weights:
        raise InputError(
            "An alarm is for one response at a unit and time, so it takes no weights(). Sum the rows first."
        )


def _require_history(spec: Specification, end: float, recent: int) -> None:
    positions = np.sort(spec.rows.position[spec.observed])
    needed = max(LEAST_RESPONSES, len(spec.labels) + 1)
    before = int((positions < end).sum())
    if before >= needed and positions[0] + 1 < end:
        return
    enough = (max(positions[:needed][-1], positions[0] + 1) // recent + 2) * recent
    is_possible = len(positions) >= needed and enough <= positions[-1]
    remedy = f"Start at {_time(spec, enough)} or later, or" if is_possible else "Add earlier rows, or"
    raise InputError(
        f"There is too little history for an alarm. The baseline leaves out at least the latest {recent} steps, and "
        f"then has {before} responses, where this model needs {needed}. {remedy} give a smaller `recent`."
    )


def _earlier_model(fit: Inference, rows: Array, end: float) -> tuple[Recipe, Specification, Array]:
    """Return the model of these rows with the responses from `end` on held out, and the fit's row for each of its."""
    spec, recipe = fit.spec, fit.recipe
    rows = rows[np.argsort(spec.rows.order[rows])]
    is_left_out = (spec.rows.position[rows] >= end) | np.isnan(spec.y[rows])
    data = recipe.data.iloc[spec.rows.order[rows]].assign(**{LEFT_OUT: is_left_out})
    step = spec.rows.axis.as_step if recipe.time and recipe.step is None else recipe.step
    recipe = replace(recipe, data=data, step=step, levels=spec.levels, hold_out=LEFT_OUT)
    with _quietly():
        earlier = assemble(recipe)
    return recipe, earlier, rows[earlier.rows.order]


@contextmanager
def _quietly() -> Iterator[None]:
    """The user's own model has given its warnings, and a baseline that did not converge is reported at the end."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def _baseline(fit: Inference, recipe: Recipe, spec: Specification, rng: np.random.Generator) -> Baseline:
    """Fit the model without its outbreaks.

    Many outbreaks would widen a first fit enough to hide in it. So they are sought by a second, without any high row.
    """

    def without(is_left_out: Array) -> Inference:
        with _quietly():
            return fit.refitted(recipe, spec.given(spec.y, spec.observed[~is_left_out]), int(rng.integers(2**32)))

    is_outbreak = np.zeros(len(spec.observed), bool)
    baseline = without(is_outbreak)
    whole = baseline.spec
    if (is_suspect := suspects(whole, _screening_draws(baseline, rng), rng)).any():
        is_outbreak = past_outbreaks(whole, _screening_draws(without(is_suspect), rng), rng)
    if is_outbreak.any():
        baseline = without(is_outbreak)
    y = spec.y.copy()
    y[spec.observed[is_outbreak]] = np.nan
    return Baseline(baseline, replace(baseline.spec, y=y))


def _screening_draws(fit: Inference, rng: np.random.Generator) -> Iterator[Values]:
    spec = fit.spec
    if not spec.observation_driven and not any(term.is_stationary for term in spec.latent):
        return iter([fit.typical_draw])
    return fit.batches(rng, spec.width, int(np.clip(DRAW_VALUES // spec.width, LEAST_DRAWS, MOST_SCREENING_DRAWS)))


def _judge_rows(
    baseline: Baseline, y: Array, is_due: Array, prob: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the baseline's rows that are judged, and their figures."""
    spec = baseline.spec
    position = spec.rows.position
    is_wanted = (is_due | (position == position[is_due].min() - 1)) & np.isnan(spec.y)
    rows = np.flatnonzero(is_wanted & can_impute(spec))
    if not len(rows):
        require_imputable(spec, np.flatnonzero(is_wanted))
    future = prepare_imputation(spec, baseline.fit.recipe.data, rows, np.arange(len(rows)))
    paths = _simulate(baseline, future, prob, rng)
    y, earlier_rows = y[rows], _earlier_rows(spec, future)
    figures = np.column_stack([y, paths.mean.mean(axis=0), np.empty((len(y), 2))])
    scores: dict[int, Scores] = {}
    for row, before in enumerate(earlier_rows):
        scores[row] = Scores(paths.y[:, row])
        earlier = (y[before], scores.pop(before)) if before in scores and not np.isnan(y[before]) else None
        figures[row, 2:] = judge(y[row], scores[row], earlier, prob, is_discrete=spec.family.discrete)
    return rows[is_due[rows]], figures[is_due[rows]]


def _simulate(baseline: Baseline, future: Future, prob: float, rng: np.random.Generator) -> Paths:
    """Simulate the rows, less any path that explodes. Where draws are few or costly, each serves several paths."""
    fit, spec = baseline
    count = max(min(PATHS, PATH_VALUES // len(future.rows)), LEAST_DRAWS, int(PATHS_IN_TAIL / (1 - prob)))
    draws = int(np.clip(DRAW_VALUES // (spec.latent_size + 1), LEAST_DRAWS, count))
    draws = min(draws, int(np.prod(fit.shape))) if fit.is_posterior else draws
    repeats = -(-count // draws)
    batches = fit.uncertain_batches(rng, future.width(spec), draws)
    repeated = itertools.chain.from_iterable([batch] * repeats for batch in batches)
    paths, _ = forecast_paths(spec, future, repeated, draws * repeats, rng)
    warn_of_explosions(spec, paths.y, "paths of a baseline")
    is_whole = ~np.isnan(paths.y).any(axis=1)
    if is_whole.sum() < 1 / (1 - prob):
        raise InputError("Nearly all its simulations exploded. Simplify the feedback.")
    return Paths(np.asfortranarray(paths.y[is_whole]), paths.mean[is_whole])


def _earlier_rows(spec: Specification, future: Future) -> Array:
    """Return the row one step before each in its series, or -1 where there is not exactly one."""
    (series,) = series_codes(future.targets(spec).series_columns, future.rows)
    cells = pd.Series(np.arange(len(series)), pd.MultiIndex.from_arrays([series, future.rows.position]))
    single = cells[~cells.index.duplicated(keep=False)]
    return single.reindex(pd.MultiIndex.from_arrays([series, future.rows.position - 1]), fill_value=-1).to_numpy()


def _table(fit: Inference, figures: Array, is_judged: Array, prob: float) -> pd.DataFrame:
    spec, rows = fit.spec, fit.spec.rows
    keys = row_keys(spec, rows, fit.recipe.data)
    table = pd.DataFrame(rows.restore(figures.T).T, keys.index, FIGURES)
    table = beside(keys, table.assign(alarm=table["p_value"] < 1 - prob))[rows.restore(is_judged)]
    return table.assign(**{name: spec.as_response(table[name].to_numpy()) for name in ("observed", "threshold")})
