"""Drawing responses step by step where lag(y) feeds each into the next row's covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError
from bayes_panels.forecast.responses import Draw, Paths, draw_independent, own_draw
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.lags import earlier_rows
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.base import Extension, add_slots

HIGHEST_LOG_MEAN = 30.0


def previous_rows(scope: Scope, known: Array, response: str) -> Array:
    """The row before each kept one. It must be kept too, or have a `known` response."""
    scope.rows.require_regular(f"lag({response})")
    before = earlier_rows(scope.rows, 1)[0, scope.keep]
    if (lacking := (before < 0) | (np.isnan(known[before]) & ~np.isin(before, scope.keep))).any():
        raise InputError(
            f"lag({response}) needs the step before future {scope.rows.name(scope.keep[lacking.argmax()])}, which has "
            "no response. Forecast every step from a fitted unit's last response on. If the fitted data end in rows "
            "without a response, remove those rows and refit."
        )
    return before


def check_lag_levels(spec: Specification) -> None:
    """Every level that can be drawn needs an effect on the next response."""
    if spec.lags_response and spec.family.has_levels:
        for code, level in enumerate(spec.family.levels):
            try:
                _columns(spec, spec.scope, spec.observed[:1], np.array([code]))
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
    before = previous_rows(scope, known, spec.response)
    count = spec.count(draws)
    place = np.full(len(scope.rows), -1)
    place[scope.keep] = np.arange(len(scope.keep))
    levels = spec.family.predictors + 1 if spec.family.predictors else 2 * (spec.family.support.binary)
    if levels:  # few enough to form the columns for every case at once
        columns = _columns(spec, scope, np.repeat(scope.keep, levels), np.tile(np.arange(levels), len(scope.keep)))
    y = np.empty((count, len(scope.keep)))
    means, etas = [], []
    waves = list(pd.Series(before).groupby(scope.rows.position[scope.keep]).indices.values())
    for own in waves:
        previous = np.where(place[before[own]] >= 0, y[:, place[before[own]]], known[before[own]])
        lost = np.isnan(previous)
        previous[lost] = np.nanmin(spec.y)
        if levels:
            case = own * levels + previous.astype(np.int64)
        else:
            cases, case = np.unique(own + 1j * previous, return_inverse=True)
            case = case.reshape(previous.shape)
            columns = _columns(spec, scope, scope.keep[cases.real.astype(int)], cases.imag)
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
        drawn = draw_independent(spec, draws, eta, size[own], rng, draw)
        y[:, own] = drawn.y
        means.append(drawn.mean)
        etas.append(eta)
    return Paths(y, *(np.concatenate(parts, axis=1)[:, np.argsort(np.concatenate(waves))] for parts in (means, etas)))


def _columns(spec: Specification, scope: Scope, rows: Array, previous: Array) -> list[Array]:
    """The weights [slot, case] of the fixed effects and of each latent term, where rows follow these responses."""
    kind = spec.rows.column(spec.response).dtype
    is_coded = isinstance(kind, pd.CategoricalDtype)
    fed = pd.Series(
        pd.Categorical.from_codes(previous.astype(int), dtype=kind) if is_coded else previous, name=spec.response
    )
    cases = replace(scope, keep=rows, previous=fed)
    return [spec.fixed.columns(cases).T, *(term.weigh(cases) for term in spec.latent)]
