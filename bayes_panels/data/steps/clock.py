"""Dates as NumPy microseconds, whose range holds any year, whatever unit pandas keeps them in."""

from typing import Any

import numpy as np
import pandas as pd

MICROSECOND = np.timedelta64(1, "us")
DAY = np.timedelta64(86_400_000_000, "us")
WEEK = 7 * DAY


def ticks(times: pd.Series, on_the_clock: bool = False) -> np.ndarray:
    """Return durations, or dates in UTC or `on_the_clock` in local time, in the column's unit."""
    if isinstance(times.dtype, pd.DatetimeTZDtype):
        times = times.dt.tz_localize(None) if on_the_clock else times.dt.tz_convert(None)
    return times.to_numpy()


def tick(time: pd.Timestamp | pd.Timedelta, on_the_clock: bool = False) -> Any:
    if on_the_clock and isinstance(time, pd.Timestamp):
        time = time.tz_localize(None)
    return time.asm8


def in_microseconds(values: Any) -> Any:
    return values.astype(f"{values.dtype.kind}8[us]", copy=False)


def nanoseconds(length: pd.Timedelta) -> int:
    """Return the length as a Python integer, which cannot overflow."""
    return int(length.asm8.astype(np.int64)) * {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[length.unit]


def microseconds_between(start: Any, ends: np.ndarray) -> np.ndarray:
    """Return the time elapsed, exact to the nanosecond. A difference in that unit would overflow at 292 years."""
    elapsed = (in_microseconds(ends) - in_microseconds(start)).view(np.int64).astype(float)
    for sign, values in ((1, ends), (-1, start)):
        if np.datetime_data(values.dtype)[0] == "ns":
            elapsed += sign * (values.astype(np.int64) % 1000) / 1000
    return elapsed


def common_length(values: np.ndarray) -> Any:
    """Return the longest interval that divides every gap between these times, or zero for a single time."""
    micros = in_microseconds(values).view(np.int64)
    return np.gcd.reduce(micros - micros[0]) * MICROSECOND


def in_zone(wall: np.ndarray, zone: Any) -> pd.DatetimeIndex:
    """Localise clock times. One that summer time repeats is its first, and one that it skips is the next."""
    return pd.DatetimeIndex(wall).tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")


def add_days(days: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    return days + count * np.timedelta64(1, "D")


def weekdays(days: np.ndarray) -> np.ndarray:
    """Return the day of the week, with Monday as 0."""
    return (days.astype(np.int64) + 3) % 7


def days_of_month(days: np.ndarray) -> np.ndarray:
    return (days - days.astype("M8[M]")).astype(np.int64) + 1


def are_month_ends(days: np.ndarray) -> np.ndarray:
    return days_of_month(add_days(days, 1)) == 1
