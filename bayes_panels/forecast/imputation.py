"""The model's own rows without a response, prepared for the simulation that forecasts use."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_panels.data.columns import admit
from bayes_panels.errors import InputError, warn
from bayes_panels.families.evaluation import is_unexposed
from bayes_panels.forecast.future import Future, row_keys
from bayes_panels.model.response import check_size_and_offset
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array


def is_blank(spec: Specification) -> Array:
    """Say which rows have no response. One of weight zero has none."""
    return np.isnan(spec.y) | (spec.weights == 0)


def can_impute(spec: Specification) -> Array:
    """Say which rows are blank, and have the covariates and the earlier responses that the model needs."""
    offsets = spec.offsets.reshape(len(spec.rows), -1)
    usable = is_blank(spec) & np.isfinite(spec.trials_or_se)
    usable &= np.isfinite(offsets).all(axis=1) | is_unexposed(spec.family, spec.offset)
    usable &= spec.rows.frame[[name for name in spec.inputs if name != spec.response]].notna().all(axis=1).to_numpy()
    if not spec.lags_response:
        usable[usable] = np.isfinite(spec.fixed.block(np.flatnonzero(usable))).all(axis=1)
    has_response = ~np.isnan(spec.y)
    while True:  # A row that cannot be imputed takes the past from the next.
        rows = np.flatnonzero(usable)
        for term in spec.observation_driven:
            usable[rows] &= term.has_past(rows, has_response | usable)
        if usable[rows].all():
            return usable


def default_rows(spec: Specification) -> Array:
    """Return the blank rows, less those that cannot be imputed."""
    blank, usable = is_blank(spec), can_impute(spec)
    if not blank.any():
        raise InputError(
            f"Every row has its {spec.response}, so there is nothing to impute. Blank some responses, or name a column "
            "of true and false in Model(..., hold_out=)."
        )
    if not usable.any():
        require_imputable(spec, np.flatnonzero(blank))
    if (left_out := blank & ~usable).any():
        warn(f"Blank {spec.rows.where(left_out)} cannot be imputed, for lack of a covariate or of earlier responses.")
    return np.flatnonzero(usable)


def match_rows(spec: Specification, frame: pd.DataFrame) -> Array:
    """Return the model's row for each of the caller's: by unit and time, or by the index where those do not tell."""
    rows = spec.rows
    names = [*rows.unit_columns, rows.time] if rows.time and not (rows.gaps == 0).any() else []

    def identities(table: pd.DataFrame) -> pd.Index:
        return pd.MultiIndex.from_frame(table[names].astype(object)) if names else table.index

    known, given = identities(rows.frame), identities(admit(frame, names, "rows", spec.formula.conventions))
    if not known.is_unique:
        raise InputError("The data's index has repeats, so it cannot name rows. Give `rows` as true or false for each.")
    places = known.get_indexer(given)
    for name in (name for name in spec.inputs if not names and name in frame and name != spec.response):
        fitted, stated = rows.frame[name].iloc[places].astype(object), admit(frame, [name], "rows")[name].astype(object)
        places = np.where((fitted.to_numpy() == stated.to_numpy()) | fitted.isna().to_numpy(), places, -1)
    for is_faulty, fault in ((places < 0, "is not among the model's rows"), (given.duplicated(), "is named twice")):
        if is_faulty.any():
            raise InputError(
                f"Row {frame.index[is_faulty.argmax()]} of `rows` {fault}. Give each row of the data at most once; "
                "for later rows use forecast()."
            )
    return places


def require_imputable(spec: Specification, rows: Array) -> None:
    scope = spec.scope.on(rows)
    if (has_response := ~is_blank(spec)[rows]).any():
        raise InputError(
            f"The fit has the response of {scope.where(has_response)}, so there is nothing to impute there. To predict "
            "it from the other rows, hold it out with Model(..., hold_out=)."
        )
    if (lacking := ~can_impute(spec)[rows]).any():
        is_exposed = ~is_unexposed(spec.family, spec.offset[rows])
        check_size_and_offset(spec.formula, spec.family, scope, spec.trials_or_se[rows], spec.offsets[rows], is_exposed)
        if not spec.has_lags:
            spec.fixed.columns(scope)
        raise InputError(
            f"The model cannot predict {scope.where(lacking)}, for lack of a covariate, of a level that it has seen or "
            "of earlier responses. Complete those rows, or leave them out of the rows to predict."
        )


def prepare_imputation(spec: Specification, data: pd.DataFrame, rows: Array, order: Array | None = None) -> Future:
    """Prepare sorted `rows` for simulation. `order` is each one's place in the result, by default as in the data."""
    order = np.argsort(np.argsort(spec.rows.order[rows])) if order is None else order
    wanted = _as_future(spec, data, rows, order)
    if not spec.observation_driven:
        return wanted
    through = _rows_in_between(spec, rows)
    return replace(wanted, through=_as_future(spec, data, through, np.arange(len(through))))


def _rows_in_between(spec: Specification, wanted: Array) -> Array:
    """Return the rows that a simulation passes on its way: the earlier blank ones, and any that feed back residuals."""
    rows = spec.rows
    is_simulated = can_impute(spec) & (rows.position <= rows.position[wanted].max())
    if spec.feedback:
        times = pd.Series(np.where(is_simulated, rows.position, np.nan)).groupby(rows.series)
        is_inside = (rows.position > times.transform("min")) & (rows.position < times.transform("max"))
        is_simulated[spec.observed] = is_inside.to_numpy()[spec.observed]
    return np.flatnonzero(is_simulated)


def _as_future(spec: Specification, data: pd.DataFrame, chosen: Array, order: Array) -> Future:
    every, scope = spec.rows, spec.scope.on(chosen)
    rows = replace(
        every, frame=every.frame.iloc[chosen], order=order, position=every.position[chosen], series=every.series[chosen]
    )
    given = data.iloc[rows.restore(every.order[chosen])]
    matrix = None if spec.lags_response else spec.fixed.block(chosen)
    offsets, size = spec.offsets[chosen], spec.trials_or_se[chosen]
    return Future(rows, scope, matrix, spec.y, offsets, size, row_keys(spec, rows, given), given)
