"""Expected responses under several settings of the covariates, averaged over groups of rows, for each draw of a fit."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_panels.api.arguments import choice, generator
from bayes_panels.api.inference import Inference
from bayes_panels.data.frames import as_frame, beside
from bayes_panels.data.groups import group_rows
from bayes_panels.errors import warn
from bayes_panels.forecast.cases import fitted_cases, read_cases
from bayes_panels.forecast.expected import Expectations
from bayes_panels.forecast.population import EFFECTS
from bayes_panels.forecast.sides import Setting, make_side, replaced_columns
from bayes_panels.model.draws import BATCH_VALUES, batch_sizes, repeated
from bayes_panels.parameters.backend import Array
from bayes_panels.surroundings import waiting

SCALES = {
    "difference": lambda first, second: second - first,
    "ratio": lambda first, second: second / first,
    "odds_ratio": lambda first, second: second / (1 - second) * (1 - first) / first,
}
MOST_DRAWS, LEAST_DRAWS, MOST_SIMULATED_DRAWS, MOST_PATHS = 4000, 400, 1000, 20_000
EVALUATIONS = 300_000_000  # Each side may take so many rows x draws x the nodes of an integral.
SIMULATIONS = 1_500_000  # Each side may take so many rows x simulated paths.
USUAL_NODES = 30
NEGLIGIBLE_SHARE = 0.001  # No warning is given if at most this share of the paths overflows.


class Quantity(NamedTuple):
    """Holds one figure for each row of a table, as [draw, row]."""

    centre: Array  # The estimate is its mean. It holds a posterior's draws, or the one value at the MLE.
    draws: Array

    def summary(self, prob: float) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Every path may have exploded.
            lower, upper = np.nanquantile(self.draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
            return pd.DataFrame({"estimate": np.nanmean(self.centre, axis=0), "lower": lower, "upper": upper})


class Averages(NamedTuple):
    """Holds the expected responses of each side. `keys` names their rows: each group, and within it each category."""

    keys: pd.DataFrame
    sides: list[Quantity]

    def compared(self, scale: str, first: int, second: int) -> Quantity:
        with np.errstate(all="ignore"):
            return Quantity(*map(SCALES[scale], self.sides[first], self.sides[second]))

    def table(self, quantity: Quantity, prob: float) -> pd.DataFrame:
        return beside(self.keys, quantity.summary(prob))


def averages(
    fit: Inference,
    settings: list[Setting],
    by: Any,
    rows: Any,
    effects: str,
    seed: int,
    *,
    is_summed: bool = False,
    is_cumulative: bool = False,
    effort: float = 1.0,
) -> Averages:
    """Return a side for each setting. `effort` is the share of the usual budget of draws that each may take."""
    spec = fit.spec
    choice(effects, "effects", EFFECTS)
    rng = generator(seed, "contrast")
    if rows is None:
        cases = fitted_cases(spec, fit.recipe.data)
    else:
        cases = read_cases(spec, as_frame(rows, "rows"), replaced_columns(settings), with_levels=effects == "fitted")
    codes, keys = group_rows(cases.given, by, "rows" if rows is not None else "fitted data")
    groups = sparse.csr_array((cases.weights, (codes, cases.counted)), (len(keys), len(cases.scope.keep)))
    with waiting("Working out the expected responses"), np.errstate(all="ignore"):
        expected = Expectations(spec, cases, [make_side(spec, cases, setting) for setting in settings], groups, effects)
        draws = _sums_over_draws(fit, expected, effort, rng)
        centre = draws if fit.is_posterior else _sums_at_estimate(fit, expected, effort, rng)
        if not is_summed:
            trials = spec.with_predictors(expected.trials)
            centre, draws = centre / trials, draws / trials
    if is_cumulative:
        centre, draws = _at_or_above(centre), _at_or_above(draws)
    if spec.family.has_levels:
        levels = pd.DataFrame({spec.response: spec.family.levels[1:] if is_cumulative else spec.family.levels})
        keys = keys.merge(levels, how="cross") if keys.shape[1] else levels
    if not fit.has_intervals:
        draws = draws * np.nan
    fit.warn_of_lost_uncertainty()
    by_side = [values.reshape(len(values), len(settings), -1).swapaxes(0, 1) for values in (centre, draws)]
    return Averages(keys, list(map(Quantity, *by_side)))


def _at_or_above(by_level: Array) -> Array:
    """Sum the last axis from each level upwards, for every level but the lowest."""
    return np.flip(np.flip(by_level[..., 1:], -1).cumsum(axis=-1), -1)


def _sums_over_draws(fit: Inference, expected: Expectations, effort: float, rng: np.random.Generator) -> Array:
    """Return the sums as [draw, side, group, any category], for draws that carry all the fit's uncertainty."""
    spec = fit.spec
    rows = len(expected.cases.scope.keep)
    paths = 1
    if spec.observation_driven:
        count = int(np.clip(effort * SIMULATIONS // rows, LEAST_DRAWS, MOST_SIMULATED_DRAWS))
        paths = int(np.clip(effort * SIMULATIONS // (rows * count), 1, max(BATCH_VALUES // expected.width, 1)))
    else:
        integrated_formulas = {term.channel for term in spec.latent if term.has_population}
        nodes = USUAL_NODES ** max(len(integrated_formulas), 1) if expected.effects == "population" else 1
        count = int(max(effort * EVALUATIONS // (rows * nodes * (1 + spec.family.predictors) ** 3), LEAST_DRAWS))
    most = count if fit.is_posterior else min(count, MOST_DRAWS)
    width = expected.width * paths + (spec.width if spec.feedback else 0)
    sums = [expected.sums(batch, paths, rng) for batch in fit.uncertain_batches(rng, width, most)]
    return _mean_of_paths(np.concatenate(sums), warns=True)


def _sums_at_estimate(fit: Inference, expected: Expectations, effort: float, rng: np.random.Generator) -> Array:
    """Return the sums at the MLE, averaged over responses that are fed back and over the latent values of new rows."""
    spec = fit.spec
    rows = len(expected.cases.scope.keep)
    draws_latent = bool(expected.cases.future and spec.latent and expected.effects != "zero")
    is_random = bool(spec.observation_driven) or draws_latent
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
    """Average each draw's paths. One that exploded under any side is left out of all."""
    is_lost = ~np.isfinite(sums).all(axis=2, keepdims=True)
    lost = is_lost.reshape(*sums.shape[:2], -1).any(axis=2)
    if warns and lost.mean() > NEGLIGIBLE_SHARE:
        warn(
            f"The expected response overflowed in {lost.sum():,} of {lost.size:,} paths, which are left out, so the "
            "result may be too near zero. Try a smaller change; under glarma(), residuals='score' or fewer lags."
        )
    return np.where(is_lost, 0, sums).sum(axis=1) / (~is_lost).sum(axis=1)
