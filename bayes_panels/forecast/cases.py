"""The rows that a contrast averages over: fitted ones, or new ones."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.data.columns import admit
from bayes_panels.errors import InputError, warn
from bayes_panels.forecast.future import Future, prepare_future, with_idle_keys, without_absent_groups
from bayes_panels.formula.expression import Scope
from bayes_panels.model.response import read_weights
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.traits import is_state_path


@dataclass(frozen=True)
class Cases:
    """Holds the rows whose expected responses are worked out, and how they enter an average."""

    scope: Scope  # It keeps the rows whose expected responses are worked out.
    counted: Array  # These places among the kept rows enter an average.
    changed: Array  # A change applies to these rows of the scope.
    known: Array  # Where the model looks back, this has the response on each row of the scope.
    given: pd.DataFrame  # These are the caller's columns for `counted`.
    future: Future | None  # This is None for fitted rows.
    weights: Array  # These follow `counted`.


class Matches(NamedTuple):
    """Says where the caller's rows stand among the fitted ones."""

    rows: Array  # Each given row equals this fitted row.
    weights: Array


def fitted_cases(spec: Specification, data: pd.DataFrame) -> Cases:
    everything = np.ones(len(spec.rows), bool)
    given = data.iloc[spec.rows.order[spec.observed]]
    return Cases(
        spec.scope, np.arange(len(spec.observed)), everything, spec.y, given, None, spec.weights[spec.observed]
    )


def read_cases(spec: Specification, frame: pd.DataFrame, set_columns: Collection[str], with_levels: bool) -> Cases:
    """Read the caller's rows. They may lack `set_columns`, and unless `with_levels` the columns of groups."""
    fitted = _match_fitted(spec, frame, set_columns)
    if fitted is not None:
        return _subset_of_fitted(spec, frame, fitted)
    future = new_rows(spec, frame, set_columns, with_levels)
    changed = np.isin(np.arange(len(future.scope.rows)), future.scope.keep)
    given = frame.iloc[future.rows.order]
    weights = stated_weights(spec, given)
    if weights is None and spec.formula.weights and len(frame) > 1:
        warn(
            f"These rows have no {spec.formula.weights.text}, so each counts once. Give them that column, with 1 in "
            "every row if that is meant."
        )
    weights = np.ones(len(frame)) if weights is None else weights
    return Cases(future.scope, np.arange(len(frame)), changed, future.known, given, future, weights)


def new_rows(spec: Specification, frame: pd.DataFrame, set_columns: Collection[str], with_levels: bool) -> Future:
    """Prepare rows that were not fitted. The columns that `read_cases` lets them lack get placeholder values."""
    idle = [*set_columns]
    if not with_levels:
        needed = without_absent_groups(spec, frame).inputs
        idle += [name for name in spec.inputs if name in spec.label_columns and name not in needed]
    example = spec.rows.frame.iloc[[spec.observed[0]] * len(frame)]
    filled = frame.assign(**{name: example[name].array for name in idle if name not in frame})
    if not spec.looks_back:
        placed = [term for term in spec.latent if with_levels or is_state_path(term)]
        filled = with_idle_keys(replace(spec, latent=placed), filled)
    try:
        future = prepare_future(spec, filled, any_time=not spec.looks_back)
    except InputError as error:
        if not spec.looks_back:
            raise
        raise InputError(
            f"With feedback or lags, `rows` must be fitted rows as they stand, or rows that follow them. {error}"
        ) from None
    return replace(future, scope=replace(future.scope, unplaced=frozenset(idle) - {*frame, *set_columns}))


def stated_weights(spec: Specification, frame: pd.DataFrame) -> Array | None:
    """Return the weights that the rows state, or None if they state none."""
    expression = spec.formula.weights
    if expression is None or not expression.names & set(frame.columns):
        return None
    names = sorted(expression.names & set(frame.columns))
    rows = replace(spec.rows, frame=admit(frame, names, "rows"), time=None, unit=None, role="rows")
    rows = replace(rows, order=np.arange(len(frame)))
    return read_weights(spec.formula, replace(spec.scope, rows=rows, keep=rows.order), np.ones(len(frame), bool))


def _match_fitted(spec: Specification, frame: pd.DataFrame, set_columns: Collection[str]) -> Matches | None:
    """Return the fitted row that each one equals, if all do. Without a time, the index says where a row stands."""
    rows = spec.rows
    keys = [*rows.unit_columns, *filter(None, [rows.time])]
    names = list(dict.fromkeys([*keys, *(name for name in spec.inputs if name in frame or name not in set_columns)]))
    if not set(names) <= set(frame.columns):
        return None

    given = admit(frame, names, "rows", spec.formula.conventions)

    def identities(table: pd.DataFrame, with_index: bool) -> pd.MultiIndex:
        index = [table.index.to_flat_index()] * with_index
        return pd.MultiIndex.from_arrays([*index, *(table[name].astype(object) for name in names)])

    # Rows that are equal in all else may differ in weight, and then only their index tells them apart.
    for with_index in [True, False] if rows.time and spec.formula.weights else [not rows.time]:
        known = identities(rows.frame, with_index)
        firsts = np.flatnonzero(~known.duplicated())
        places = known[firsts].get_indexer(identities(given, with_index))
        if (places >= 0).all():
            kinds = known[firsts].get_indexer(known)
            mean_weights = np.bincount(kinds, np.nan_to_num(spec.weights)) / np.bincount(kinds)
            return Matches(firsts[places], mean_weights[places])
    return None


def _subset_of_fitted(spec: Specification, frame: pd.DataFrame, matches: Matches) -> Cases:
    """Return the matched rows as cases, with any others through which their responses are fed back."""
    rows, chosen = spec.rows, matches.rows
    changed = np.isin(np.arange(len(rows)), chosen)
    is_usable = np.isin(chosen, spec.observed)
    if not any(term.needs_past for term in spec.observation_driven):
        numbers = np.column_stack([spec.fixed.block(chosen), spec.offsets[chosen], spec.trials_or_se[chosen]])
        is_usable |= np.isfinite(numbers).all(axis=1)
    if not is_usable.any():
        raise InputError("None of `rows` has all its covariates and lags. Give rows that the model was fitted to.")
    if not is_usable.all():
        lacking = np.isin(np.arange(len(rows)), chosen[~is_usable])
        warn(
            f"The average leaves out {rows.where(lacking)}, for lack of a covariate, a lag or a response to feed back."
        )
    chosen = chosen[is_usable]
    keep = np.unique(chosen)
    if spec.couples_units:  # Every unit passes cases on.
        position = rows.position[spec.observed]
        keep = spec.observed[(position >= rows.position[keep].min()) & (position <= rows.position[keep].max())]
    elif spec.observation_driven:  # The rows between them pass the feedback on.
        first, last = np.full(len(rows.units), len(rows)), np.full(len(rows.units), -1)
        np.minimum.at(first, rows.series[keep], keep)
        np.maximum.at(last, rows.series[keep], keep)
        unit = rows.series[spec.observed]
        keep = np.union1d(keep, spec.observed[(spec.observed > first[unit]) & (spec.observed < last[unit])])
    given = frame[is_usable]
    weights = stated_weights(spec, given)
    weights = matches.weights[is_usable] if weights is None else weights
    return Cases(spec.scope.on(keep), np.searchsorted(keep, chosen), changed, spec.y, given, None, weights)
