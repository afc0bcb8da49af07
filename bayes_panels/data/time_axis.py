"""Finding what one step is, from times as users hold them."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.conventions import CURRENT, FIRST
from bayes_panels.data.frames import as_numbers
from bayes_panels.data.steps import numbered
from bayes_panels.data.steps.axes import CategoryAxis, NumberAxis, PeriodAxis, TimeAxis, tidy
from bayes_panels.data.steps.dated import dated_axis
from bayes_panels.data.steps.lengths import read_length, require_length, require_number
from bayes_panels.errors import InputError


def find_axis(times: pd.Series, step: Any = None, conventions: int = CURRENT) -> TimeAxis:
    """Return the axis of a time column that has no missing value."""
    times = tidy(times)
    if isinstance(times.dtype, pd.CategoricalDtype) and times.dtype.ordered:
        if step is not None:
            raise InputError(f"Each category of {times.name!r} is one step. Remove `step`, or use numbers.")
        return CategoryAxis(times.dtype.categories, int(times.cat.codes.min()))
    if isinstance(times.dtype, pd.PeriodDtype):
        count = times.dtype.freq.n if step is None else require_number(step, times.name)
        if count != int(count):
            raise InputError(f"`step` counts periods of {times.name!r}, so it must be whole; got {step!r}.")
        return PeriodAxis(times.min(), int(count))
    if pd.api.types.is_datetime64_any_dtype(times) or pd.api.types.is_timedelta64_dtype(times):
        return dated_axis(times, None if step is None else require_length(step, times.name), conventions)
    return _axis_of_numbers(times, step, conventions)


def _axis_of_numbers(times: pd.Series, step: Any, conventions: int) -> TimeAxis:
    numbers = None if pd.api.types.is_bool_dtype(times) else as_numbers(times)
    if numbers is None:
        raise InputError(
            f"The time column {times.name!r} holds text such as {times.iloc[0]!r}, which gives no order "
            f"and no distance. Convert it to dates (pd.to_datetime(data[{times.name!r}])), "
            "to numbers (pd.to_numeric) or to an ordered Categorical."
        )
    if step is None:
        dated = numbered.found_axis(numbers, times.name, conventions) if conventions > FIRST else None
        return dated or NumberAxis(float(numbers.min()))
    length = read_length(step)
    given = None if length is None else numbered.given_axis(numbers, times, length)
    return given or NumberAxis(float(numbers.min()), require_number(step, times.name))


def position_of(axis: TimeAxis, given: Any, name: str) -> float:
    """Return the position of a time that the caller gave as the argument `name`, perhaps as text."""
    example = axis.times(np.zeros(1))
    try:
        value = given
        if isinstance(example, pd.DatetimeIndex):
            value = pd.Timestamp(f"{given:.0f}" if isinstance(given, Real) else given)
            value = value.tz_localize(example.tz) if value.tz is None else value
        elif isinstance(example, pd.PeriodIndex):
            value = pd.Period(given, example.freq)
        elif isinstance(example, pd.TimedeltaIndex):
            value = pd.Timedelta(given)
        elif example.dtype.kind in "iuf":
            value = float(given)
        return float(axis.positions(pd.Series([value], name=name))[0])
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"`{name}` must be a time such as {example.astype(str)[0]!r}; got {given!r}.") from None
