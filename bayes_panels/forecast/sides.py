"""A model's rows with some columns changed: one side of a contrast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.data.frames import as_numbers, encode, holds_dates
from bayes_panels.data.steps.axes import TimeAxis
from bayes_panels.data.time_axis import position_of
from bayes_panels.errors import InputError, listing, suggest
from bayes_panels.forecast.cases import Cases
from bayes_panels.formula.expression import Scope
from bayes_panels.model.response import read_size_and_offsets
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array


class Added(NamedTuple):
    """Holds an amount to add to the value that each row has."""

    amount: float


# For each column, a setting holds one value for every row, or an `Added`. Other columns stay as they are.
Setting = dict[str, Any]


@dataclass(frozen=True)
class Side:
    """Holds what the expected responses of one side are computed from. Arrays follow `scope.keep`."""

    scope: Scope
    matrix: Array | None  # This is None where it depends on the responses that are drawn.
    weights: list[Array]  # These weight each latent term's slots. The list is empty without a `matrix`.
    offset: Array
    size: Array


def read_change(spec: Specification, change: Any) -> list[Setting]:
    """Return the settings of the first side and the second. A value of None leaves each row its own."""
    if not isinstance(change, Mapping) or not change:
        raise InputError(
            "`change` must map a column to two values, as in {'law': (0, 1)}, or to an amount to add, as in "
            f"{{'weight': 5}}; got {change!r:.80}."
        )
    first: Setting = {}
    second: Setting = {}
    for name, given in change.items():
        require_changeable(spec, name)
        if isinstance(given, Real) and not isinstance(given, bool) and np.isfinite(float(given)):
            second[name] = Added(float(given))
        elif pd.api.types.is_list_like(given, allow_sets=False) and len(given) == 2:  # type: ignore[arg-type]
            if all(value is None for value in given):  # type: ignore[attr-defined]
                raise InputError(f"Both values of {name!r} are None, so nothing changes. Give one, as in (0, None).")
            for setting, value in zip((first, second), given, strict=True):  # type: ignore[call-overload]
                if value is not None:
                    setting[name] = value
        else:
            raise InputError(f"The change of {name!r} must be two values or one number to add; got {given!r:.80}.")
    return [first, second]


def replaced_columns(settings: list[Setting]) -> list[str]:
    """Return the columns that every setting replaces, so that the rows need not have them."""
    replaced = [{name for name, value in setting.items() if not isinstance(value, Added)} for setting in settings]
    return [name for name in settings[0] if all(name in names for names in replaced)]


def require_changeable(spec: Specification, name: Any) -> None:
    covariates = [column for column in spec.inputs if column not in spec.formula.response.names]
    if name not in covariates:
        raise InputError(
            f"The formula does not use {name!r} as a covariate, so changing it would change nothing. "
            + suggest(name, covariates, "covariates")
        )
    series = [column for term in spec.latent if term.in_time for column in term.grouping]
    series += [column for term in spec.observation_driven for column in term.grouping]
    if name in (*series, *spec.rows.joined):
        raise InputError(f"{name!r} tells the series apart, so it cannot be changed. To split by it, give by={name!r}.")


def make_side(spec: Specification, cases: Cases, setting: Setting) -> Side:
    rows = cases.scope.rows
    columns = {name: _changed_column(spec, rows.frame[name], cases.changed, value) for name, value in setting.items()}
    scope = replace(cases.scope, rows=replace(rows, frame=rows.frame.assign(**columns), role="changed rows"))
    size, offset = read_size_and_offsets(spec.formula, spec.family, scope)
    if spec.lags_response:
        return Side(scope, None, [], offset, size)
    return Side(scope, spec.fixed.columns(scope), [term.weigh(scope) for term in spec.latent], offset, size)


def holds_amounts(spec: Specification, name: str) -> bool:
    """Return whether a column holds numbers that are no labels."""
    values = spec.rows.frame[name]
    return name not in spec.label_columns and values.dtype.kind != "b" and as_numbers(values.iloc[:1000]) is not None


def is_dated_time(spec: Specification, name: str) -> bool:
    """Return whether a column is the model's time, and holds dates or numbers such as 202403."""
    is_dated = holds_dates(spec.rows.frame[name]) or spec.rows.axis.has_uneven_numbers
    return name == spec.rows.time and is_dated


def _moved_in_time(axis: TimeAxis, times: pd.Series, changed: Array, value: Any) -> Any:
    """Return the times with the changed ones set to a date, or moved by a number of steps."""
    positions = axis.positions(times)
    moved = positions + value.amount if isinstance(value, Added) else position_of(axis, value, str(times.name))
    return axis.times(np.where(changed, moved, positions)).array


def _changed_column(spec: Specification, values: pd.Series, changed: Array, value: Any) -> Any:
    name = str(values.name)
    if is_dated_time(spec, name) and not spec.is_factor(name):
        return _moved_in_time(spec.rows.axis, values, changed, value)
    if holds_amounts(spec, name):
        numbers = values.to_numpy(float, na_value=np.nan)
        if isinstance(value, Added):
            return numbers + value.amount * changed
        if not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
            raise InputError(f"{name!r} holds numbers, so it cannot be set to {value!r}. Give two finite numbers.")
        return np.where(changed, float(value), numbers)
    fitted = spec.rows.frame[name].dropna()
    levels = encode(fitted).levels
    if isinstance(value, Added):
        raise InputError(f"Nothing can be added to {name!r}. Give two of its values: {listing(levels, 12)}.")
    is_value = fitted.astype(object).to_numpy() == (value if pd.api.types.is_scalar(value) else None)
    if not np.any(is_value):
        raise InputError(
            f"The fit has not seen the level {value!r} of {name!r}. Its levels are: {listing(levels, 12)}."
        )
    return values.mask(changed, fitted.iloc[int(is_value.argmax())]).array
