"""A column of dates, read one way from top to bottom."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_panels.data.tables.cells import Column, matches
from bayes_panels.data.tables.date_spellings import Spelling, recognise
from bayes_panels.data.tables.options import DATE_ORDERS, choices, spell
from bayes_panels.data.zones import in_zone, zone_with
from bayes_panels.errors import InputError

_NO_DATE = np.datetime64("NaT", "us")
_ISO = r"[1-9]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?"
_DATE_NAME = re.compile(r"(?<![a-z])(date|datum|day|week|month|time|period|yyyymm|yyyymmdd|ym|ymd|yearmonth)(?![a-z])")
_LONGEST_SPAN_OF_SHORT_YEARS = 80


def parse(column: Column, date_order: str | None) -> Any:
    """Return the column as an array of dates, or None if it does not hold dates."""
    if not len(column.texts):
        return None
    if matches(column.texts, _ISO).all():
        # An impossible date goes the slow way, which names its row.
        with suppress(pa.ArrowInvalid):
            return column.expand(column.texts.cast(pa.timestamp("us")).to_numpy(), _NO_DATE)
    if not column.is_mostly(matches(column.texts, r"(?s).*\d\d.*")):
        return None
    recognised = [recognise(text) for text in column.texts.to_pylist()]
    shaped = np.array([spelling is not None for spelling in recognised])
    spellings = [spelling for spelling in recognised if spelling]
    if not column.is_mostly(shaped) or _are_seasons(spellings):
        return None
    if not shaped.all():
        raise column.refuse_strays(~shaped, "dates")
    _refuse_mixtures(column, spellings)
    times = _read_one_way(column, spellings, date_order)
    _check_short_years(column, spellings, times)
    return _with_their_offsets(column, spellings, times)


def is_named_as_date(name: str) -> bool:
    return _DATE_NAME.search(name.lower()) is not None


def parse_digits(column: Column, notes: list[str]) -> np.ndarray | None:
    """Read dates such as 20240301 or 202403. Digits alone prove nothing, so the name must say so too."""
    if not is_named_as_date(column.name):
        return None
    month = r"((?:19|20)\d\d)(0[1-9]|1[0-2])"
    for pattern, spelled in ((month + r"([0-3]\d)", r"\1-\2-\3"), (month, r"\1-\2")):
        if matches(column.texts, pattern).all():
            return parse(replace(column, texts=pc.replace_substring_regex(column.texts, pattern, spelled)), None)
    serial = matches(column.texts, r"[2-4]\d{4}(?:[.,]\d+)?")
    if serial.all():
        notes.append(
            f"Column {column.name!r} was read as numbers, but {column.cite(serial)} may be a spreadsheet's "
            "count of days. If so, format the column as dates and save the file again."
        )
    return None


def _are_seasons(spellings: list[Spelling]) -> bool:
    """Return whether the texts run like 2010-11, 2011-12, 2012-13, which are seasons and not months."""
    return len(spellings) > 1 and all(
        spelling.kind == "month" and spelling.parts["month"] == f"{(int(spelling.parts['year']) + 1) % 100:02}"
        for spelling in spellings
    )


def _refuse_mixtures(column: Column, spellings: list[Spelling]) -> None:
    # A spreadsheet that converts only the dates that fit its own order has swapped day and month in those.
    styles = [(spelling.kind, "zone" in spelling.parts) for spelling in spellings]
    differs = np.array([style != styles[0] for style in styles])
    if differs.any():
        raise InputError(
            f"Column {column.name!r} has dates written in two ways: {column.cite(~differs)} and "
            f"{column.cite(differs)}. Check them, and write them all one way."
        )


def _read_one_way(column: Column, spellings: list[Spelling], date_order: str | None) -> list[datetime]:
    unordered = spellings[0].kind == "unordered"
    orders = [date_order] if date_order else DATE_ORDERS if unordered else DATE_ORDERS[:1]
    readings = {order: [spelling.value(order) for spelling in spellings] for order in orders}
    complete = {order: [time for time in times if time] for order, times in readings.items() if all(times)}
    if not complete:
        best = min(readings, key=lambda order: readings[order].count(None))
        invalid = np.array([time is None for time in readings[best]])
        raise column.refuse_strays(invalid, f"dates in {spell('date_order', best)}" if unordered else "dates")
    if len(monthly := [times for times in complete.values() if _are_month_starts(times)]) == 1:
        return monthly[0]
    first, *others = complete.values()
    for other in others:
        differs = np.array([one != another for one, another in zip(first, other, strict=True)])
        if differs.any():
            meanings = dict.fromkeys(f"{times[differs.argmax()]:%d %B %Y}" for times in complete.values())
            raise InputError(
                f"The dates in column {column.name!r} can be read in more than one way: "
                f"{column.cite(differs)} is {' or '.join(meanings)}. Use {choices('date_order', complete)}."
            )
    return first


def _are_month_starts(times: list[datetime]) -> bool:
    """Return whether the times are evenly spaced firsts of months that run into a second year.

    Read the other way, they would be a few days of each January.
    """
    if any(time.day != 1 for time in times) or len({time.year for time in times}) < 2:
        return False
    gaps = np.diff(np.unique([12 * time.year + time.month for time in times]))
    return len(gaps) > 1 and any((gaps == months).mean() >= 0.5 for months in (1, 2, 3, 4, 6))


def _check_short_years(column: Column, spellings: list[Spelling], times: list[datetime]) -> None:
    short = np.array([spelling.has_short_year for spelling in spellings])
    if not short.any():
        return
    too_wide = max(times).year - min(times).year > _LONGEST_SPAN_OF_SHORT_YEARS
    # Mar-24, Mar-25, Mar-26 can as well be days with no year.
    same_month = sum(one.month == another.month for one, another in pairwise(times))
    may_be_days = spellings[0].kind == "month" and same_month > (len(times) - 1) / 2
    if too_wide or may_be_days:
        raise InputError(
            f"In column {column.name!r}, the year of {column.cite(short)} is not clear. Write years with "
            f"four digits. If the column holds labels, use {spell('text', column.name)}."
        )


def _with_their_offsets(column: Column, spellings: list[Spelling], times: list[datetime]) -> Any:
    """Return the times as written. Across a change of offset they get a zone, which keeps their clock and spacing."""
    clock = pa.array(times, pa.timestamp("us")).to_numpy()
    offsets = [spelling.offset for spelling in spellings if spelling.offset is not None]
    if len(set(offsets)) < 2 or (clock == clock.astype("datetime64[D]")).all():
        return column.expand(clock, _NO_DATE)
    ahead = np.array(offsets, "timedelta64[us]")
    if zone := zone_with(clock, ahead):
        return in_zone(clock, ahead, zone).take(column.codes, fill_value=np.nan).array
    aware = [time.replace(tzinfo=timezone(offset)) for time, offset in zip(times, offsets, strict=True)]
    return column.expand(np.array(aware, object), None)
