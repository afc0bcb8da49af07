"""Drawing responses step by step where lag(y) feeds each into the next row's covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError
from bayes_panels.forecast.outbreak import HIGHEST_LOG_MEAN, outbreak_of, waves
from bayes_panels.forecast.responses import Draw, Paths, draw_independent, own_draw
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.lags import earlier_rows
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.base import Extension, add_slots


def previous_rows(spec: Specification, scope: Scope, known: Array) -> Array:
    """[lag, kept row]: the rows that `response_lags` reach. Each must be kept too, or have a `known` response."""
    scope.rows.require_regular(f"lag({spec.response})")
    before = earlier_rows(scope.rows, spec.response_lags)[:, scope.keep]
    lacking = (before < 0) | (np.isnan(known[before]) & ~np.isin(before, scope.keep))
    for row, at in np.argwhere(lacking.T)[:1]:
        lag = spec.response_lags[at]
        raise InputError(
            f"lag({spec.response}) needs the step {f'{lag} ' * (lag > 1)}before future "
            f"{scope.rows.name(scope.keep[row])}, which has no response. Forecast every step from a fitted unit's last "
            "response on. If the fitted data end in rows without a response, remove those rows and refit."
        )
    return before


def check_lag_levels(spec: Specification) -> None:
    """Every level that can be drawn needs an effect on the next response."""
    if spec.lags_response and spec.family.has_levels:
        for code, level in enumerate(spec.family.levels):
            try:
                _columns(spec, spec.scope, spec.observed[:1], np.full((len(spec.response_lags), 1), code))
            except InputError:
                raise InputError(
                    f"No response follows the level {level!r} of {spec.response!r}, so lag({spec.response}) has no "
                    "effect for it and nothing could be forecast. Merge it with another level, or leave it out of "
                    "`levels`."
                ) from None


def draw_with_lagged_response(
    spec: Specification,
    draws: Values,
    scope: Scope,
    known: Array,
    effects: list[Extension],
    offset: Array,
    size: Array,
    rng: np.random.Generator,
    draw: Draw = own_draw,
) -> Paths:
    """For the rows `scope.keep`. `known` holds the response of every other row of the scope."""
    before = previous_rows(spec, scope, known)
    count = spec.count(draws)
    place = np.full(len(scope.rows), -1)
    place[scope.keep] = np.arange(len(scope.keep))
    levels = spec.family.predictors + 1 if spec.family.predictors else 2 * (spec.family.support.binary)
    levels *= len(before) == 1
    if levels:  # few enough to form the columns for every case at once
        every = np.tile(np.arange(levels), (1, len(scope.keep)))
        columns = _columns(spec, scope, np.repeat(scope.keep, levels), every)
    y = np.empty((count, len(scope.keep)))
    means, etas = [], []
    outbreak = outbreak_of(spec, draws, scope, known)
    order = waves(scope)
    for own in order:
        sources = before[:, own]
        previous = np.where(place[sources] >= 0, y[:, place[sources]], known[sources]).swapaxes(0, 1)
        lost = np.isnan(previous).any(axis=0)
        previous[:, lost] = np.nanmin(spec.y)
        if levels:
            case = own * levels + previous[0].astype(np.int64)
        else:
            case = np.broadcast_to(own, lost.shape)
            for responses in previous:
                _, examples, case = np.unique(case + 1j * responses, return_index=True, return_inverse=True)
                case = case.reshape(lost.shape)
            rows = scope.keep[own[examples % len(own)]]
            columns = _columns(spec, scope, rows, previous.reshape(len(before), -1)[:, examples])
        parts = (
            [(draws["beta"][:, :, None], spec.fixed.channels)]
            if "beta" in draws
            else [(np.zeros((count, 0, 1)), spec.fixed.channels)]
        )
        parts += [
            (e.values[:, e.places[:, own]], term.effect_slots.channels)
            for e, term in zip(effects, spec.latent, strict=True)
        ]
        eta = spec.with_predictors(offset[own]) + sum(
            add_slots(values * weights[:, case].swapaxes(0, 1), channels, spec.family)
            for (values, channels), weights in zip(parts, columns, strict=True)
        )
        eta[lost | ((spec.family.main(eta) > HIGHEST_LOG_MEAN) if spec.family.link.is_multiplicative else False)] = (
            np.nan
        )
        eta = outbreak.feeding(eta, own) if outbreak else eta
        drawn = draw_independent(spec, draws, eta, size[own], rng, draw)
        if outbreak:
            outbreak.record(own, drawn.y)
        y[:, own] = drawn.y
        means.append(drawn.mean)
        etas.append(eta)
    return Paths(y, *(np.concatenate(parts, axis=1)[:, np.argsort(np.concatenate(order))] for parts in (means, etas)))


def _columns(spec: Specification, scope: Scope, rows: Array, previous: Array) -> list[Array]:
    """The weights [slot, case] of the fixed effects and of each latent term, where rows follow previous[lag, case]."""
    kind = spec.rows.column(spec.response).dtype
    is_coded = isinstance(kind, pd.CategoricalDtype)
    fed = {
        lag: pd.Series(pd.Categorical.from_codes(own.astype(int), dtype=kind) if is_coded else own, name=spec.response)
        for lag, own in zip(spec.response_lags, previous, strict=True)
    }
    cases = replace(scope, keep=rows, previous=fed)
    return [spec.fixed.columns(cases).T, *(term.weigh(cases) for term in spec.latent)]
