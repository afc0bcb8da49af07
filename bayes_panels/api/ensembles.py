"""Ensembles: several predictive distributions of the same rows, pooled into one."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import choice, generator, settle_seed
from bayes_panels.api.forecast import Forecast
from bayes_panels.api.pooled_validation import ValidatedMembers
from bayes_panels.api.validation import Validation
from bayes_panels.checks.ranking import SCORES
from bayes_panels.errors import InputError, listing, warn
from bayes_panels.forecast.matching import Named, match_subjects
from bayes_panels.forecast.pooling import METHODS, NO_QUANTILES, Member, pool
from bayes_panels.parameters.backend import Array

Pooled = TypeVar("Pooled", Forecast, Validation)
SEEN_UP_TO = "stacked_up_to"  # This attribute of stacked weights holds the last time whose outcome they have seen.


def ensemble(
    members: Mapping[str, Pooled], weights: Any = None, *, method: str = "linear", seed: int | None = None
) -> Pooled:
    """Pool several forecasts of the same rows into one. Rows are matched by unit and time.

    Args:
        members: By name: forecasts, nowcasts, imputations or totals. Their families and numbers of paths may differ.
            Or their validations, which give the ensemble's.
        weights: By name, or in the members' order. They are scaled to sum to 1, and are equal by default. For
            validations, a score's name such as "crps" stacks them at each origin, on the outcomes known by then.
        method: "linear" mixes whole paths, so the members' disagreement widens the intervals. "quantile" averages
            each row's quantiles, and the rows move together as they do within the members.
        seed: One seed gives one result. By default a fresh one.

    Returns:
        A forecast with the first member's order of rows, and as many paths as the largest has; or a validation.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> fits = {
        ...     terms: bp.Model(f"cambridge_win ~ {terms}", races, family="bernoulli", time="year").fit_mle()
        ...     for terms in ("1", "glarma(ar=2)")
        ... }
        >>> forecasts = {name: fit.forecast(horizon=2, seed=1) for name, fit in fits.items()}
        >>> bp.ensemble(forecasts, seed=1).summary()["mean"].round(1).tolist()
        [0.6, 0.6]
    """
    choice(method, "method", METHODS)
    seed = settle_seed(seed)
    if isinstance(members, Mapping) and isinstance(next(iter(members.values()), None), Validation):
        return _pool_validations(_of_kind(members, Validation, "validate"), weights, method, seed)  # type: ignore[return-value]
    forecasts = _of_kind(members, Forecast, "forecast")
    if isinstance(weights, str) and weights in SCORES:
        raise InputError(f"Forecasts have no scores to stack. Give weights=bp.stack(validations, {weights!r}).")
    return _pool_forecasts(forecasts, read_weights(weights, list(members)), method, seed)  # type: ignore[return-value]


def stack(validations: Mapping[str, Validation], score: str = "log_score", *, method: str = "linear") -> pd.Series:
    """The weights under which an ensemble of these models would have scored best, for forecasts of later times.

    Args:
        validations: By name: results of `validate`, for the same rows, start and horizon.
        score: "log_score", "crps", "brier" or "wis".
        method: That of the ensemble. An average of quantiles has no log score.

    Returns:
        A weight for each name. They sum to 1.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> validations = {
        ...     terms: bp.Model(f"cambridge_win ~ {terms}", races, family="bernoulli", time="year")
        ...     .fit_mle()
        ...     .validate(1960, seed=1, progress=False)
        ...     for terms in ("1", "glarma(ar=2)")
        ... }
        >>> bp.stack(validations).round(1).to_dict()
        {'1': 0.1, 'glarma(ar=2)': 0.9}
    """
    choice(method, "method", METHODS)
    members = ValidatedMembers(_of_kind(validations, Validation, "validate"), method)
    weights = pd.Series(members.best_weights(score), pd.Index(list(validations), name="model"), name="weight")
    weights.attrs[SEEN_UP_TO] = members.last_time
    return weights


def _of_kind(members: Any, kind: type[Pooled], maker: str) -> dict[str, Pooled]:
    noun = kind.__name__.lower()
    if not isinstance(members, Mapping) or not members:
        raise InputError(f"Give a dict of {noun}s by name, as in {{'ar1': {noun}, 'glarma': other}}.")
    for name, member in members.items():
        if not isinstance(member, kind):
            raise InputError(f"{name!r} is of type {type(member).__name__}, not a {noun}. Give what {maker}() returns.")
    return dict(members)


def _pool_validations(validations: dict[str, Validation], weights: Any, method: str, seed: int) -> Validation:
    members = ValidatedMembers(validations, method)
    if isinstance(weights, str):
        choice(weights, "weights", SCORES)
        return members.pooled(members.stacked_by_origin(weights), seed)
    origins = next(iter(validations.values())).origins.index
    seen = getattr(weights, "attrs", {}).get(SEEN_UP_TO)
    with suppress(TypeError):  # Weights from a table with another kind of time have seen none of these.
        if seen is not None and seen >= origins[0]:
            warn(
                "These weights were stacked on outcomes that they are now scored on, so the ensemble looks better "
                "than it is. Give a score's name, as in weights='crps', to stack on earlier outcomes alone."
            )
    return members.pooled(read_weights(weights, list(validations)), seed)


def read_weights(weights: Any, names: list[str]) -> Array:
    """Return a weight for each name. They sum to one."""
    if weights is None:
        return np.full(len(names), 1 / len(names))
    if isinstance(weights, Mapping | pd.Series):
        by_name = dict(weights.items())
        for name in (name for name in by_name if name not in names):
            raise InputError(f"`weights` names {name!r}, which is no member. The members are: {listing(names, 12)}.")
        for name in (name for name in names if name not in by_name):
            raise InputError(f"`weights` lacks the member {name!r}. Give it a weight, which may be 0.")
        weights = [by_name[name] for name in names]
    if not pd.api.types.is_list_like(weights, allow_sets=False) or len(weights := list(weights)) != len(names):
        raise InputError(f"`weights` needs a number for each of the {len(names)} members; got {weights!r:.80}.")
    for name, weight in zip(names, weights, strict=True):
        if not isinstance(weight, Real) or not 0 <= float(weight) < np.inf:
            raise InputError(f"The weight of {name!r} must be a finite number, 0 or more; got {weight!r}.")
    if not any(weights):
        raise InputError("Every weight is 0. Give at least one member a positive weight.")
    return np.array(weights, float) / sum(weights)


def _pool_forecasts(forecasts: Mapping[str, Forecast], weights: Array, method: str, seed: int) -> Forecast:
    subjects = [Named(name, forecast._subject) for name, forecast in forecasts.items()]
    members = [
        Member(forecast._ordered, match_subjects(subjects[0], named) if at else np.arange(len(forecast._keys)), weight)
        for at, (forecast, named, weight) in enumerate(zip(forecasts.values(), subjects, weights, strict=True))
    ]
    # The family with the widest range describes the pool, so that no value is rounded or taken for a share.
    families = [named.subject.spec.family for named in subjects]
    widest = min(np.flatnonzero(weights), key=lambda at: (families[at].discrete, families[at].bounded))
    if method == "quantile" and families[widest].has_levels:
        raise InputError(NO_QUANTILES)
    subject = subjects[widest].subject.reordered(members[widest].places)
    subject = replace(subject, noun="ensemble " + subject.noun.removeprefix("ensemble "))
    paths = pool(members, method, families[widest].discrete, generator(seed, "ensemble"))
    holds_parameters = any(forecast._holds_parameters for forecast in forecasts.values())
    return Forecast(subject, paths, (1, len(paths.y)), seed, None, holds_parameters)
