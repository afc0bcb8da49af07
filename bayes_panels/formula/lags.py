"""Distributed lags of a covariate, within each unit and by true time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, suggest
from bayes_panels.formula.circle import named_columns
from bayes_panels.formula.setting import Setting

DEFAULT_DEGREES = (1, 2, 3)
MOST_VALUES = 200_000_000


def polynomial(degree: int, count: int) -> np.ndarray:
    """Return the basis of Dunsmuir, McKendry and Dean at v = lag / (count + 1).

    It is v, v (1 - v), and then v (1 - v) times the polynomials that keep those products orthogonal.
    """
    v = np.arange(1, count + 1) / (count + 1)
    if degree == 1:
        return v
    return (
        v * (1 - v) * special.eval_gegenbauer(degree - 2, 2.5, 1 - 2 * v) / special.eval_gegenbauer(degree - 2, 2.5, 1)
    )


def earlier_rows(rows: Rows, lags: Sequence[int], keep: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Return the row of the same unit that many steps before, or -1, as [lag, kept row]."""
    steps = np.round(rows.position - rows.position[rows.starts[rows.series]])
    clock = rows.series * (steps.max() + max(lags) + 1) + steps
    wanted = clock[keep] - np.array(lags)[:, None]
    places = np.searchsorted(clock, wanted)
    return np.where(clock[places] == wanted, places, -1)


def lags(
    setting: Setting, values: np.ndarray, count: int, basis: Any = None, degrees: Any = None, fill: Any = None
) -> dict[str, np.ndarray]:
    rows, subject = setting.rows, setting.subject
    if type(count) is not int or count < 1 or values.shape != (len(rows),):
        raise InputError(f"Write lags({subject}, n) with a column and a whole number n of 1 or more; got {count!r}.")
    if fill is not None and not isinstance(fill, int | float):
        raise InputError(f"In lags({subject}, ...), `fill` must be a number; got {fill!r}.")
    if count * len(rows) > MOST_VALUES:
        raise InputError(f"lags({subject}, {count}) needs {count * len(rows):,} values; the limit is {MOST_VALUES:,}.")
    rows.require_regular(f"lags({subject}, {count})")
    columns = {f"{subject}_{name}": weights for name, weights in _basis(setting, count, basis, degrees).items()}
    setting.learned["lags_of"], setting.learned["basis"] = subject, columns
    lagged = np.append(values, np.nan)[earlier_rows(rows, range(1, count + 1), setting.keep)]
    if fill is not None:
        lagged[np.isnan(lagged)] = fill
    if setting.unknown_lags is not None:
        _refuse_faulty(setting, np.isnan(values), np.isinf(values))
        setting.unknown_lags[setting.keep] |= np.isnan(lagged).any(axis=0)
    return {name: weights @ lagged for name, weights in columns.items()}


def lag_scale(longest: int) -> np.ndarray:
    """Place the lags from 0 on between 0 and 1, by their square roots, since effects change fastest at short lags."""
    return np.sqrt(np.arange(longest + 1) / longest)


def lag_line_weights(longest: int) -> np.ndarray:
    """Return the weights of the lags from 0 on, in their mean and in their slope."""
    places = lag_scale(longest)
    return np.array([np.ones(len(places)), places - places.mean()]) / len(places)


def lag_lines(setting: Setting, values: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """Return the columns that crossbasis() leaves unpenalised. A missing value costs the rows whose lags need it."""
    rows, subject = setting.rows, setting.subject
    if type(count) is not int or count < 1 or values.shape != (len(rows),):
        raise InputError(f"Write crossbasis({subject}, lags=n) with a column and a whole number n; got {count!r}.")
    term = f"crossbasis({subject}, lags={count})"
    if count * len(rows) > MOST_VALUES:
        raise InputError(f"{term} needs {count * len(rows):,} values; the limit is {MOST_VALUES:,}.")
    rows.require_regular(term)
    if (is_infinite := np.isinf(values)).any():
        raise InputError(
            f"The exposure {subject} is infinite in {rows.where(is_infinite)} of the {rows.role}. Give it a finite "
            "value, or blank it."
        )
    lagged = np.append(values, np.nan)[earlier_rows(rows, range(count + 1), setting.keep)]
    is_unknown = np.zeros(len(rows), bool)
    is_unknown[setting.keep] = np.isnan(lagged).any(axis=0)
    if setting.unknown_lags is not None:
        setting.unknown_lags[is_unknown] = True
    elif is_unknown.any() and not setting.lenient:
        raise InputError(
            f"{term} needs {subject} at each row's time and the {count} steps before, but lacks some for "
            f"{rows.where(is_unknown)} of the {rows.role}. Give rows with a value at each of those steps."
        )
    setting.learned["lines"] = names = [f"{subject}_lag_mean", f"{subject}_lag_slope"]
    return dict(zip(names, lag_line_weights(count) @ lagged, strict=True))


def _basis(setting: Setting, count: int, basis: Any, degrees: Any) -> dict[str, np.ndarray]:
    if isinstance(basis, str) and basis == "poly":
        degrees = DEFAULT_DEGREES[:count] if degrees is None else degrees
        listed = isinstance(degrees, list | tuple) and all(type(d) is int and 1 <= d <= count for d in degrees)
        if not listed or not 0 < len(degrees) == len(set(degrees)):
            raise InputError(
                f"`degrees` must list distinct whole numbers from 1 to {count}, as in [2, 3]; got {degrees!r}."
            )
        return {f"poly{degree}": polynomial(degree, count) for degree in degrees}
    if degrees is not None:
        raise InputError("`degrees` goes with basis='poly'.")
    if basis is None:
        return {f"lag{lag + 1}": weights for lag, weights in enumerate(np.eye(count))}
    name = basis if isinstance(basis, str) else next((k for k, v in setting.arrays.items() if v is basis), "")
    if name not in setting.arrays:
        raise InputError(f"`basis` must be 'poly' or a name in `arrays`. {suggest(name, setting.arrays, 'arrays')}")
    return named_columns(name, setting.arrays[name], count, "basis", "lags")


def lag(setting: Setting, values: Any, k: int = 1) -> pd.Series:
    """Return the value k steps before, which may be of any type."""
    values = pd.Series(values)
    setting.rows.require_regular(f"lag({setting.subject})")
    lagged = values.reindex(earlier_rows(setting.rows, [k], setting.keep)[0]).reset_index(drop=True)
    if setting.unknown_lags is not None:
        _refuse_faulty(setting, values.isna().to_numpy(), np.zeros(len(setting.rows), bool))
        setting.unknown_lags[setting.keep] |= lagged.isna().to_numpy()
    return lagged


def _refuse_faulty(setting: Setting, missing: np.ndarray, infinite: np.ndarray) -> None:
    """A value may be missing only where the response is too."""
    faulty = infinite.copy()
    faulty[setting.keep] |= missing[setting.keep]
    if faulty.any():
        raise InputError(
            f"The covariate {setting.subject} is missing or infinite in {setting.rows.where(faulty)}. Give it a finite "
            "value, or blank both it and the response there."
        )
