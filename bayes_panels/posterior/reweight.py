"""Carrying a posterior forward through a few new rows by importance sampling, where that is as good as sampling."""

import time
import warnings

import numpy as np
import pandas as pd

from bayes_panels.compat import smooth_log_weights
from bayes_panels.errors import InputError
from bayes_panels.forecast.future import Future, prepare_future
from bayes_panels.model.centred import Centred
from bayes_panels.model.draws import batches, thinned
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.posterior.mixing import Mixing
from bayes_panels.posterior.records import Posterior
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.traits import is_state_path

HIGHEST_K = 0.5  # This limits the shape of the weights' Pareto tail.
LEAST_SHARE = 0.4  # The weights must be worth this share of the draws, over all updates since the last sampling.
TRIES = 32  # Each draw tries so many new latent values.
PRIOR_DRIFT = 0.1  # This is the s.d. of the log ratio of the priors. A default prior follows the data a little.


def reweighted(
    old: Specification, new: Specification, rows: pd.DataFrame, before: Posterior, seed: int
) -> Posterior | None:
    """Reweight the draws for `new`, which has the old rows and then `rows`. Return None where that is unsound."""
    began = time.perf_counter()
    rng = np.random.default_rng(seed)
    if before.problems or _ranges(old) != _ranges(new) or len(new.rows) != len(old.rows) + len(rows):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # The new model has given these warnings.
            future = prepare_future(old, rows)
    except InputError:
        return None
    draws = _with_room(old, new, before.draws)
    if draws is None:
        return None
    prior_ratio = _log_priors(new, draws) - _log_priors(old, before.draws)
    with np.errstate(all="ignore"):
        draws, log_weights = _with_new_rows(old, new, future, before.draws, draws, rng)
        if not prior_ratio.std() < PRIOR_DRIFT or not _agree_on_old_rows(old, new, before.draws, draws):
            return None
    log_weights += prior_ratio
    if not np.isfinite(log_weights.max()):
        return None
    weights = np.exp(log_weights - log_weights.max())
    share = before.attempts[-1].get("weights_worth", 1.0) * weights.sum() ** 2 / (weights @ weights) / len(weights)
    # Weights that are nearly equal have no tail to speak of.
    if share < LEAST_SHARE or (weights.max() > 3 * weights.mean() and smooth_log_weights(log_weights)[1] > HIGHEST_K):
        return None
    chosen = _resample(weights.reshape(before.chains, -1), rng)
    draws = {name: values[chosen] for name, values in draws.items()}
    diverging = before.statistics["diverging"]
    mixing = Mixing(new, draws, diverging)
    if not mixing.has_mixed:
        return None
    facts = {"gradients": 0, "seconds": time.perf_counter() - began, "weights_worth": float(share)}
    attempts = [mixing.attempt(before.attempts[-1]["target_accept"], **facts)]
    return Posterior(draws, before.chains, {"diverging": diverging}, mixing.table, attempts, [], 0.0)


def _ranges(spec: Specification) -> list:
    """List the supports. Weights cannot put draws where none were, as when a new gap lets ar1_rho be negative."""
    return [
        (parameter.labels, parameter.support, [prior.support for prior in parameter.priors])
        for parameter in spec.parameters
    ]


def _places(spec: Specification, term: LatentTerm, given: Array) -> Array:
    """Return the elements of the term's x that these rows of the caller's table read."""
    return term.slots_on(np.argsort(spec.rows.order)[given]).places


def _with_room(old: Specification, new: Specification, draws: Values) -> Values | None:
    """Lay the draws out for the new model, with NaN for its new latent values."""
    draws = dict(draws)
    shared = np.arange(len(old.rows))
    for old_term, term in zip(old.latent, new.latent, strict=True):
        if (
            is_state_path(term)
            or term.is_smooth
            or (term.size != old_term.size and (term.has_effect_map or term.acts_through_feedback))
        ):
            return None
        if term.size != old_term.size:
            source = np.full(term.size, -1)
            source[_places(new, term, shared)] = _places(old, old_term, shared)
            draws[term.name] = draws[term.name][:, source]
            draws[term.name][:, source < 0] = np.nan
    return draws


def _log_priors(spec: Specification, draws: Values) -> Array:
    values = Centred(spec, fixed=False, priors=True).to_centred(
        {parameter.name: draws[parameter.name] for parameter in spec.parameters}
    )
    kernels = [
        prior.log_kernel(base)
        for parameter in spec.parameters
        for prior, base in zip(parameter.priors, parameter.to_base(values[parameter.name]).T, strict=True)
    ]
    return np.sum(kernels, axis=0)


def _log_likelihoods(spec: Specification, draws: Values, rows: Array) -> Array:
    """Return the log-likelihood of these rows, as [draw, row]."""
    outcomes = spec.outcomes_of(rows)
    if not spec.feedback:
        return spec.family.log_densities(outcomes, spec.base(draws, rows), draws)
    return np.concatenate(
        [spec.family.log_densities(outcomes, spec.eta(batch)[:, rows], batch) for batch in batches(draws, spec.width)]
    )


def _with_new_rows(
    old: Specification, new: Specification, future: Future, before: Values, draws: Values, rng: np.random.Generator
) -> tuple[Values, Array]:
    """Return the draws with new latent values, and their log-weights.

    Each draw tries several values from their prior, keeps one by its likelihood, and is weighted by the mean
    likelihood.
    """
    rows = new.observed[new.rows.order[new.observed] >= len(old.rows)]
    growing = []
    for old_term, term in zip(old.latent, new.latent, strict=True):
        if term.size != old_term.size:
            places, firsts = np.unique(_places(new, term, len(old.rows) + future.rows.order), return_index=True)
            growing.append((old_term, places, firsts))
    total = np.full(new.count(draws), -np.inf)
    kept = {old_term.name: draws[old_term.name][:, places] for old_term, places, _ in growing}
    for _ in range(TRIES if growing and not new.feedback else 1):
        for old_term, places, firsts in growing:
            values, sources = old_term.extend(before, future.scope, rng)
            draws[old_term.name][:, places] = values[:, sources.ravel()[firsts]]
        loglik = _log_likelihoods(new, draws, rows).sum(axis=1) if len(rows) else np.zeros(len(total))
        loglik = np.nan_to_num(loglik, nan=-np.inf, neginf=-np.inf)
        total = np.logaddexp(total, loglik)
        is_taken = ~(np.log(rng.random(len(total))) > loglik - total)
        for old_term, places, _ in growing:
            kept[old_term.name][is_taken] = draws[old_term.name][:, places][is_taken]
    for old_term, places, _ in growing:
        draws[old_term.name][:, places] = kept[old_term.name]
    return draws, total


def _agree_on_old_rows(old: Specification, new: Specification, before: Values, draws: Values) -> bool:
    """Compare the models' likelihoods on the old rows. They differ where a basis or a scaling has moved."""
    shared = np.argsort(new.rows.order)[old.rows.order[old.observed]]
    if not np.array_equal(np.sort(shared), new.observed[new.rows.order[new.observed] < len(old.rows)]):
        return False
    by_old = _log_likelihoods(old, thinned(before, 3), old.observed)
    by_new = _log_likelihoods(new, thinned(draws, 3), shared)
    is_complete = not any(np.isnan(values[0]).any() for values in draws.values())
    return is_complete and bool(np.allclose(by_old, by_new, rtol=1e-9, atol=1e-9))


def _resample(weights: Array, rng: np.random.Generator) -> Array:
    """Resample within each chain and in order, so that R-hat keeps its meaning and the ESS sees the repeats."""
    chains, count = weights.shape
    reached = np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    chosen = [np.searchsorted(by_draw[:-1], (rng.random() + np.arange(count)) / count) for by_draw in reached]
    return (np.array(chosen) + count * np.arange(chains)[:, None]).ravel()
