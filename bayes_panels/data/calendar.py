"""The hour, weekday, month and year of a column of dates, in its local time."""

import datetime
import re

import pandas as pd

from bayes_panels.errors import InputError

PARTS = ("hour", "weekday", "month", "year")
PERIODS = {"hour": 24, "weekday": 7, "month": 12}


def split_call(name: str) -> tuple[str, str] | None:
    """Return the part and the column of a name such as "year(t)"."""
    call = re.fullmatch(rf"({'|'.join(PARTS)})\((.+)\)", name, re.DOTALL)
    return (call[1], call[2]) if call else None


def short_name(name: str) -> str:
    """Return "year" for "year(t)", and any other name as it is."""
    return (split_call(name) or [name])[0]


def source_column(name: str, frame: pd.DataFrame) -> str:
    """Return "t" for "year(t)", unless a column has that very name."""
    call = None if name in frame.columns else split_call(name)
    return call[1] if call else name


def zone_of(values: pd.Series) -> datetime.tzinfo | None:
    """Return the time zone of the first value that is not missing, however the column holds it."""
    return getattr(values.iloc[int(values.notna().to_numpy().argmax())], "tzinfo", None)


def calendar_part(part: str, dates: pd.Series) -> pd.Series:
    """Return that part of each date, or NaN. Hours run from 0, weekdays from Monday = 0, and months from 1."""
    if isinstance(dates.dtype, pd.ArrowDtype | pd.CategoricalDtype):
        dates = dates.astype(object)
    if dates.dtype == object and pd.api.types.infer_dtype(dates) in ("date", "datetime"):
        # Each value keeps its local time, even where the offsets differ.
        dates = pd.to_datetime(dates.map(lambda v: v.replace(tzinfo=None) if isinstance(v, datetime.datetime) else v))
    if dates.dtype.kind != "M" and not isinstance(dates.dtype, pd.PeriodDtype):
        raise InputError(
            f"{part}() needs dates, but {dates.name!r} holds values such as {dates.tolist()[0]!r}. Convert it with "
            f"pd.to_datetime; or, if it is the {part} already, leave {part}() out."
        )
    values = getattr(dates.dt, "day_of_week" if part == "weekday" else part)
    return values.where(dates.notna()) if dates.hasnans else values
