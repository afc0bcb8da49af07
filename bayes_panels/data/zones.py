"""Times that each state their offset from UTC, as one column that keeps both their clock and their spacing."""

import datetime
import zoneinfo
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

# Zones that share their rules cannot be told apart, so the best known stands for the rest.
WELL_KNOWN = (
    *(f"Europe/{city}" for city in ("Berlin", "London", "Athens")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles")),
    "Australia/Sydney",
    "Pacific/Auckland",
)
PROBES = 20


def in_one_zone(values: pd.Series) -> pd.Series:
    """Convert Python's dates and times to pandas dates. They stay objects where no zone has all their offsets."""
    times = values.dropna()
    zones = {getattr(time, "tzinfo", None) for time in times}
    if None in zones:
        return values if len(zones) > 1 else _as_dates(values)
    clock = _as_dates(values.map(lambda time: time.replace(tzinfo=None), na_action="ignore")).to_numpy("M8[us]")
    offsets = pd.to_timedelta(values.map(lambda time: time.utcoffset(), na_action="ignore")).to_numpy("m8[us]")
    zone = zones.pop() if len(zones) == 1 else zone_with(clock, offsets)
    return values if zone is None else pd.Series(in_zone(clock, offsets, zone), values.index, name=values.name)


def _as_dates(values: pd.Series) -> pd.Series:
    return values.where(values.notna(), pd.NaT).astype("datetime64[us]")


def in_zone(clock: np.ndarray, offsets: np.ndarray, zone: datetime.tzinfo) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(clock - offsets).tz_localize("UTC").tz_convert(zone)


def zone_with(clock: np.ndarray, offsets: np.ndarray) -> datetime.tzinfo | None:
    """Return a zone in which each of these clock times has its offset, or None."""
    known = ~np.isnat(clock)
    clock = clock[known]
    offsets = offsets[known]
    if (offsets == offsets[0]).all():
        return datetime.timezone(offsets[0].item())
    changes = np.flatnonzero(offsets[1:] != offsets[:-1])[:PROBES]
    probes = [(clock[at].item(), offsets[at].item()) for at in (*changes, *(changes + 1))]
    for zone in _zones():
        if all(zone.fromutc((time - ahead).replace(tzinfo=zone)).utcoffset() == ahead for time, ahead in probes) and (
            np.array_equal(in_zone(clock, offsets, zone).tz_localize(None).to_numpy(), clock)
        ):
            return zone
    return None


def _zones() -> Iterator[zoneinfo.ZoneInfo]:
    for names in (lambda: WELL_KNOWN, lambda: sorted(name for name in zoneinfo.available_timezones() if "/" in name)):
        for name in names():
            with suppress(zoneinfo.ZoneInfoNotFoundError):
                yield zoneinfo.ZoneInfo(name)
