"""Single values that JSON lacks, as a tag and a list of plain fields. Reading one calls only these constructors."""

import datetime as dt
import re
import uuid
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError


def name_zone(zone: Any) -> str | float | None:
    """Return a zone's IANA name, or its fixed offset in seconds."""
    if zone is None:
        return None
    from_dateutil = re.search(r"(?:^|zoneinfo/)([A-Za-z][\w+/-]*)$", getattr(zone, "_filename", ""))
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None) or (from_dateutil and from_dateutil[1]):
        return str(name)
    if (offset := zone.utcoffset(None)) is None:
        raise InputError(f"The time zone {zone} has no name to save it by. Use one such as 'Europe/London'.")
    return offset.total_seconds()


def find_zone(name: str | float | None) -> dt.tzinfo | None:
    if name is None:
        return None
    return ZoneInfo(name) if isinstance(name, str) else dt.timezone(dt.timedelta(seconds=name))


def _timestamp(ticks: int, unit: Any, zone: str | float | None) -> pd.Timestamp:
    stamp = pd.Timestamp(np.datetime64(ticks, unit))
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(find_zone(zone))


def _stamp_fields(value: Any) -> list:
    stamp = pd.Timestamp(value)
    return [int(stamp.asm8.view(np.int64)), stamp.unit, name_zone(stamp.tz)]


def _duration_fields(value: Any) -> list:
    length = pd.Timedelta(value)
    return [int(length.asm8.view(np.int64)), length.unit]


class Scalar(NamedTuple):
    kind: Any
    fields: Callable[[Any], list]
    make: Callable[..., Any]


# A subclass comes before its base.
SCALARS = {
    "float": Scalar(float, lambda value: [repr(value)], float),  # JSON lacks NaN and infinity.
    "na": Scalar(type(pd.NA), lambda value: [], lambda: pd.NA),
    "nat": Scalar(type(pd.NaT), lambda value: [], lambda: pd.NaT),
    "timestamp": Scalar(pd.Timestamp | np.datetime64, _stamp_fields, _timestamp),
    "datetime": Scalar(dt.datetime, _stamp_fields, lambda *fields: _timestamp(*fields).to_pydatetime()),
    "date": Scalar(dt.date, lambda value: [value.isoformat()], dt.date.fromisoformat),
    "time": Scalar(dt.time, lambda value: [value.isoformat()], dt.time.fromisoformat),
    "duration": Scalar(
        dt.timedelta | np.timedelta64, _duration_fields, lambda ticks, unit: pd.Timedelta(np.timedelta64(ticks, unit))
    ),
    "period": Scalar(
        pd.Period, lambda value: [value.ordinal, value.freqstr], lambda n, freq: pd.Period(ordinal=n, freq=freq)
    ),
    "interval": Scalar(pd.Interval, lambda value: [value.left, value.right, value.closed], pd.Interval),
    "decimal": Scalar(Decimal, lambda value: [str(value)], Decimal),
    "fraction": Scalar(
        Fraction, lambda value: [value.numerator, value.denominator], lambda a, b: Fraction(int(a), int(b))
    ),
    "bytes": Scalar(bytes, lambda value: [value.hex()], bytes.fromhex),
    "uuid": Scalar(uuid.UUID, lambda value: [value.hex], uuid.UUID),
    "tuple": Scalar(tuple, list, lambda *items: items),
}
