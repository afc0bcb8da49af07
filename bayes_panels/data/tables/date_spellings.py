"""One date in text: its spelling, and its value under an order of day, month and year."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

_LONGEST = 60
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: n for n, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, len(name))}
_MONTHS["sept"] = 9

_PARTS = {
    "year": r"(?P<year>\d{4})",
    # This is narrower, since a label such as 1001-03 has the shape of a month.
    "likely_year": r"(?P<year>(?:1[6-9]|2[01])\d\d)",
    "any_year": r"(?P<year>\d{4}|\d\d)",
    "month": r"(?P<month>\d\d?)",
    "name": rf"(?P<month>{'|'.join(_MONTHS)})\.?",
    "day": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "weekday": r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?",
    "gap": r"[-/., ]{0,2}",
    "clock": r"(?:(?:t|,? )(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?(?: ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?))?)?",
}
# Each spelling has a kind. Only those of the kind "unordered" depend on the order of day and month.
_SPELLINGS = [
    (kind, re.compile(pattern.format(**_PARTS), re.ASCII))
    for kind, pattern in [
        ("day", r"{year}(?P<mark>[-/.]){month}(?P=mark){day}{clock}"),
        (
            "unordered",
            r"{weekday}(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<middle>\d\d?)(?P=mark) ?{any_year}{clock}",
        ),
        ("month", r"{likely_year}(?:[-/]|[- ]?m){month}"),
        ("month", r"{month}[-/]{likely_year}"),
        ("month", r"(?P<month>0\d|1[0-2])\.{likely_year}"),
        ("month", r"{name}{gap}{any_year}"),
        ("month", r"{year}{gap}{name}"),
        ("quarter", r"{year}{gap}q(?P<quarter>\d)"),
        ("quarter", r"q(?P<quarter>\d){gap}{year}"),
        ("week", r"{year}{gap}w(?P<week>\d\d?)"),
        ("day", r"{year}-?w(?P<week>\d\d)-?(?P<day>\d)"),
        ("day", r"{weekday}{day}{gap}{name}{gap}{any_year}{clock}"),
        ("day", r"{weekday}{name}{gap}{day}[-/, ]{{1,2}}{any_year}{clock}"),
        ("day", r"{year}{gap}{name}{gap}{day}{clock}"),
    ]
]
# Two-digit years below it are in the 2000s.
_CENTURY_PIVOT = 50


@dataclass(frozen=True)
class Spelling:
    """Holds the parts of a text that has the shape of a date. It may still be none, as with 30 February."""

    kind: str
    parts: dict[str, str]

    @property
    def has_short_year(self) -> bool:
        return len(self.parts["year"]) == 2

    @property
    def offset(self) -> timedelta | None:
        """Return how far the clock is ahead of UTC, if the text says."""
        zone = self.parts.get("zone")
        if zone is None or zone.isalpha():
            return None if zone is None else timedelta(0)
        digits = zone[1:].replace(":", "")
        return int(zone[0] + "1") * timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))

    def value(self, order: str) -> datetime | None:
        """Return the time on the clock or the period's first day, or None where the calendar has no such date."""
        try:
            return self._day(order) + self._time_of_day() if "hour" in self.parts else self._day(order)
        except (ValueError, OverflowError):
            return None

    def _day(self, order: str) -> datetime:
        parts = self.parts
        if self.kind == "unordered":
            field = dict(zip(order, (parts["first"], parts["middle"], parts["year"]), strict=True))
            if len(field["d"]) > 2 or len(field["y"]) < 2:
                raise ValueError("the year is elsewhere")
            return datetime(_year(field["y"]), int(field["m"]), int(field["d"]))
        year = _year(parts["year"])
        day = int(parts.get("day", 1))
        if "week" in parts:
            return datetime.fromisocalendar(year, int(parts["week"]), day)
        if "quarter" in parts:
            return datetime(year, 3 * int(parts["quarter"]) - 2, 1)
        return datetime(year, _MONTHS.get(parts["month"]) or int(parts["month"]), day)

    def _time_of_day(self) -> timedelta:
        hour, minute, second = (int(self.parts.get(part, 0)) for part in ("hour", "minute", "second"))
        microsecond = int(self.parts.get("fraction", "").ljust(6, "0")[:6])
        if "half" in self.parts:
            if not 1 <= hour <= 12:
                raise ValueError("not an hour of the twelve-hour clock")
            hour = hour % 12 + (12 if self.parts["half"] == "p" else 0)
        time = timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microsecond)
        # 24:00 is allowed: hourly monitors write it for the end of the day.
        if minute > 59 or second > 59 or time > timedelta(days=1):
            raise ValueError("not a time of day")
        return time


def recognise(text: str) -> Spelling | None:
    if len(text) <= _LONGEST:
        plain = " ".join(text.lower().split())
        for kind, pattern in _SPELLINGS:
            if match := pattern.fullmatch(plain):
                return Spelling(kind, {part: value for part, value in match.groupdict().items() if value})
    return None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < _CENTURY_PIVOT else 1900)
