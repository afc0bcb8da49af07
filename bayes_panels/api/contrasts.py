"""Expected responses under changed covariates, as tables. The arguments are those of `Result.contrast`."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_panels.api.arguments import choice, generator, share
from bayes_panels.api.inference import Inference
from bayes_panels.data.calendar import PARTS
from bayes_panels.data.frames import as_frame, beside, encode
from bayes_panels.data.groups import group_rows
from bayes_panels.errors import InputError, warn
from bayes_panels.forecast.cases import fitted_cases, read_cases
from bayes_panels.forecast.expected import EFFECTS, Expectations
from bayes_panels.forecast.sides import (
    Added,
    Setting,
    holds_amounts,
    is_dated_time,
    make_side,
    read_change,
    require_changeable,
)
from bayes_panels.model.draws import BATCH_VALUES, batch_sizes, repeated
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.surroundings import waiting
from bayes_panels.terms.traits import is_smooth

SCALES = {
    "difference": lambda first, second: second - first,
    "ratio": lambda first, second: second / first,
    "odds_ratio": lambda first, second: second / (1 - second) * (1 - first) / first,
}
MOST_DRAWS, LEAST_DRAWS, MOST_SIMULATED_DRAWS, MOST_PATHS = 4000, 400, 1000, 20_000
# For each side: rows x draws x the nodes of an integral, and rows x simulated paths.
EVALUATIONS, SIMULATIONS, USUAL_NODES = 300_000_000, 1_500_000, 30
NEGLIGIBLE_SHARE = 0.001  # of the paths
CURVE_POINTS, SMOOTH_POINTS, CYCLE_POINTS, MOST_CURVE_LEVELS = 15, 60, 500, 30
POINTS_FOR_KNOT = 4
CURVE_VALUES = 50_000_000  # points x rows x columns
CURVE_EFFORT = 0.2  # over all its points


class Averages(NamedTuple):
    """Expected responses as [draw, side, group and any category]."""

    keys: pd.DataFrame
    centre: Array  # what an estimate is the mean over: a posterior's draws, or the one value at the MLE
    draws: Array

    def table(self, centre: Array, draws: Array, prob: float) -> pd.DataFrame:
        """Given a function of each."""
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where every path exploded
            lower, upper = np.nanquantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
            return beside(
                self.keys, pd.DataFrame({"estimate": np.nanmean(centre, axis=0), "lower": lower, "upper": upper})
            )

    def compared(self, scale: str, first: int, second: int, prob: float) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            centre, draws = (SCALES[scale](own[:, first], own[:, second]) for own in (self.centre, self.draws))
        return self.table(centre, draws, prob)


def contrast(
    fit: Inference, change: Any, by: Any, rows: Any, scale: str, effects: str, combine: str, prob: float, seed: int
) -> pd.DataFrame:
    spec = fit.spec
    choice(scale, "scale", SCALES)
    choice(combine, "combine", ("mean", "sum"))
    prob = share(prob, "prob")
    if scale == "odds_ratio" and not (spec.family.bounded or spec.family.has_levels):
        raise InputError(f"The {spec.family.name} family has no odds. Use scale='ratio' or scale='difference'.")
    is_summed = combine == "sum" and scale != "odds_ratio"
    table = averages(fit, read_change(spec, change), by, rows, effects, seed, is_summed=is_summed).compared(
        scale, 0, 1, prob
    )
    table.attrs = {"scale": scale, "effects": effects, "combine": combine, "prob": prob}
    latent = f", effects {effects}" if spec.latent else ""
    return table.rename_axis(columns=f"{scale.replace('_', ' ')} of {combine}s{latent}")


def curve(fit: Inference, name: str, by: Any, rows: Any, effects: str, prob: float, seed: int) -> pd.DataFrame:
    """The mean expected response with one column set to each of its levels, or to values across its range."""
    spec = fit.spec
    prob = share(prob, "prob")
    require_changeable(spec, name)
    values = encode(spec.rows.frame[name].iloc[spec.observed]).levels
    affordable = CURVE_VALUES // (spec.width + len(spec.rows) * len(spec.fixed.channels))
    points = max(CURVE_POINTS, min(_curve_points(spec, name), affordable))
    is_range = not spec.is_factor(name) and (holds_amounts(spec, name) or is_dated_time(spec, name))
    if is_range and len(values) > points and is_dated_time(spec, name):
        positions = np.unique(spec.rows.position[spec.observed])
        values = spec.rows.axis.times(positions[np.linspace(0, len(positions) - 1, points).round().astype(int)])
    elif is_range and len(values) > points:
        values = pd.Index(np.linspace(values.min(), values.max(), points))
    elif not is_range and len(values) > MOST_CURVE_LEVELS:
        raise InputError(f"{name!r} has {len(values):,} levels, too many to draw. Compare two with contrast().")
    found = averages(
        fit, [{name: value} for value in values], by, rows, effects, seed, effort=CURVE_EFFORT / len(values)
    )
    # A curve at the latent values' means would not run down the middle of its band.
    centre = found.draws if spec.latent and effects == "fitted" and fit.has_intervals else found.centre
    tables = [found.table(centre[:, at], found.draws[:, at], prob) for at in range(len(values))]
    return pd.concat(tables, keys=values, names=[name, None]).droplevel(1)


def _curve_points(spec: Specification, name: str) -> int:
    """Return how many values trace the response to a column: more for a spline or a cycle, and for many knots."""
    expressions = [own for design in spec.fixed.designs for own in design.expressions.values() if name in own.names]
    functions = {function for own in expressions for function in own.functions}
    readers = [term for term in spec.latent if name in term.columns_read]
    if functions & {"harmonics", "sin", "cos", *PARTS} or any(term.is_circle for term in readers):
        return CYCLE_POINTS
    knots = [shape.basis.width for term in filter(is_smooth, readers) for shape in term.shapes]
    if knots or functions & {"bs", "cr", "cc"}:
        return max(SMOOTH_POINTS, POINTS_FOR_KNOT * max(knots, default=0))
    return CURVE_POINTS


def averages(
    fit: Inference,
    settings: list[Setting],
    by: Any,
    rows: Any,
    effects: str,
    seed: int,
    *,
    is_summed: bool = False,
    effort: float = 1.0,
) -> Averages:
    spec = fit.spec
    choice(effects, "effects", EFFECTS)
    rng = generator(seed, "contrast")
    if rows is None:
        cases = fitted_cases(spec, fit.recipe.data)
    else:
        set_columns = [name for name, value in settings[-1].items() if not isinstance(value, Added)]
        cases = read_cases(spec, as_frame(rows, "rows"), set_columns, with_levels=effects == "fitted")
    codes, keys = group_rows(cases.given, by, "rows" if rows is not None else "fitted data")
    groups = sparse.csr_array((cases.weights, (codes, cases.counted)), (len(keys), len(cases.scope.keep)))
    with waiting("Working out the expected responses"), np.errstate(all="ignore"):
        expected = Expectations(spec, cases, [make_side(spec, cases, own) for own in settings], groups, effects)
        draws = _over_draws(fit, expected, effort, rng)
        centre = draws if fit.is_posterior else _at_estimate(fit, expected, effort, rng)
        if not is_summed:
            trials = spec.with_predictors(expected.trials)
            centre, draws = centre / trials, draws / trials
    if spec.family.has_levels:
        levels = pd.DataFrame({spec.response: spec.family.levels})
        keys = keys.merge(levels, how="cross") if keys.shape[1] else levels
    if not fit.has_intervals:
        draws = draws * np.nan
    fit.warn_of_lost_uncertainty()
    return Averages(keys, *(own.reshape(len(own), len(settings), -1) for own in (centre, draws)))


def _over_draws(fit: Inference, expected: Expectations, effort: float, rng: np.random.Generator) -> Array:
    spec = fit.spec
    rows = len(expected.cases.scope.keep)
    paths = 1
    if spec.feeds_responses_back:
        count = int(np.clip(effort * SIMULATIONS // rows, LEAST_DRAWS, MOST_SIMULATED_DRAWS))
        paths = int(np.clip(effort * SIMULATIONS // (rows * count), 1, max(BATCH_VALUES // expected.width, 1)))
    else:
        spread_formulas = {term.channel for term in spec.latent if term.has_population}
        nodes = USUAL_NODES ** max(len(spread_formulas), 1) if expected.effects == "population" else 1
        count = int(max(effort * EVALUATIONS // (rows * nodes * (1 + spec.family.predictors) ** 3), LEAST_DRAWS))
    most = count if fit.is_posterior else min(count, MOST_DRAWS)
    width = expected.width * paths + (spec.width if spec.feedback else 0)
    sums = [expected.sums(batch, paths, rng) for batch in fit.uncertain_batches(rng, width, most)]
    return _mean_of_paths(np.concatenate(sums), warns=True)


def _at_estimate(fit: Inference, expected: Expectations, effort: float, rng: np.random.Generator) -> Array:
    """Averaged over whatever is still random: responses that are fed back, and the latent values of new rows."""
    spec = fit.spec
    rows = len(expected.cases.scope.keep)
    draws_latent = bool(expected.cases.future and spec.latent and expected.effects != "zero")
    is_random = spec.feeds_responses_back or draws_latent
    count = int(np.clip(effort * SIMULATIONS // rows, 50, MOST_PATHS)) if is_random else 1
    centre = {name: values[0] for name, values in fit.centre.items()}
    sums = [
        expected.sums(repeated(centre, size), 1, rng).swapaxes(0, 1)
        if draws_latent
        else expected.sums(fit.centre, size, rng)
        for size in batch_sizes(count, expected.width + spec.width * bool(draws_latent and spec.feedback))
    ]
    return _mean_of_paths(np.concatenate(sums, axis=1), warns=False)


def _mean_of_paths(sums: Array, *, warns: bool) -> Array:
    """A path that exploded under one side is left out of all."""
    is_lost = ~np.isfinite(sums).all(axis=2, keepdims=True)
    lost = is_lost.reshape(*sums.shape[:2], -1).any(axis=2)
    if warns and lost.mean() > NEGLIGIBLE_SHARE:
        warn(
            f"The expected response overflowed in {lost.sum():,} of {lost.size:,} paths, which are left out, so the "
            "result may be too near zero. Try a smaller change; under glarma(), residuals='score' or fewer lags."
        )
    return np.where(is_lost, 0, sums).sum(axis=1) / (~is_lost).sum(axis=1)
