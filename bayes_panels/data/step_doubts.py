"""Noticing that times contradict the step in use, and naming a better one."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.steps import clock
from bayes_panels.data.steps.axes import CategoryAxis, NumberAxis, PeriodAxis, TimeAxis, is_whole
from bayes_panels.data.steps.dated import DurationAxis
from bayes_panels.data.steps.numbered import SPREADSHEET_DAYS, NumberedAxis
from bayes_panels.data.steps.numberings import YearAndMonth, YearAndWeek
from bayes_panels.data.steps.schedules import Weekdays, counted
from bayes_panels.data.time_axis import find_axis
from bayes_panels.errors import InputError

_LEAST_GAPS = 3
_NEAR = 0.15  # This is a share of a gap: a month has 28 to 31 days, and a weekly report may be a day late.
_MOST = 0.7
_FEW, _ALMOST_NONE = 0.2, 0.1
_LEAST_WEEKS = 4
# Each unit has its length in days, its step and pandas' name for its periods.
_CALENDAR_UNITS = [
    (1 / 1440, "minute", "min"),
    (1 / 24, "hour", "h"),
    (1, "day", "D"),
    (7, "week", "W"),
    (30.44, "month", "M"),
    (91.31, "quarter", "Q"),
    (365.25, "year", "Y"),
]


@dataclass(frozen=True)
class Spacing:
    """Holds the positions of successive times of one series, as pairs."""

    axis: TimeAxis
    name: str
    earlier: np.ndarray
    later: np.ndarray

    @cached_property
    def gaps(self) -> np.ndarray:
        return self.later - self.earlier

    @cached_property
    def usual(self) -> float:
        """Return the gap that most others are near a multiple of, if there is one."""
        return float(np.quantile(self.gaps, 0.4, method="lower"))

    @cached_property
    def is_regular(self) -> bool:
        multiples = self.gaps / self.usual
        is_multiple = (np.abs(multiples - np.round(multiples)) <= _NEAR) & (multiples > 0.5)
        return bool(is_multiple.mean() >= _MOST and (np.abs(multiples - 1) <= _NEAR).mean() >= 0.4)

    @cached_property
    def dates(self) -> tuple[pd.Series, pd.Series] | None:
        """Return the earlier and the later times as dates, or None if they are not dates."""
        axis = self.axis.dated if isinstance(self.axis, NumberedAxis) else self.axis
        earlier, later = (pd.Series(axis.times(positions)) for positions in (self.earlier, self.later))
        return (earlier, later) if earlier.dtype.kind == "M" else None

    def show(self, position: float) -> str:
        return str(self.axis.times(np.array([position])).astype(str)[0]).removesuffix(" 00:00:00")

    def is_whole_under(self, step: Any) -> bool:
        earlier, later = (pd.Series(self.axis.times(positions)) for positions in (self.earlier, self.later))
        try:
            axis = find_axis(pd.concat([earlier, later]), step)
            return is_whole(axis.positions(later) - axis.positions(earlier))
        except InputError:
            return False


def doubt(spacing: Spacing, *, given: bool, lag: int | None) -> str | None:
    """Return a warning, or None. `lag` is the model's shortest, and None for a path, which crosses any gap.

    A step that was `given` is doubted only where it leaves a lag almost nothing to act on.
    """
    if len(spacing.gaps) < _LEAST_GAPS:
        return None
    reason = None if given else _carry(spacing) or _short_years(spacing)
    if reason is None and (lag or not given):
        reason = _no_neighbours(spacing, lag, given)
    if reason is None and lag and not given:
        reason = _closed_days(spacing)
    return reason and f"One step of {spacing.name!r} is {spacing.axis.step_name}, but {reason}"


def _no_neighbours(spacing: Spacing, lag: int | None, given: bool) -> str | None:
    gaps = spacing.gaps
    share = (gaps <= lag + 1e-9 if lag else np.abs(gaps - 1) <= _NEAR).mean()
    if share >= (_FEW if spacing.is_regular else _ALMOST_NONE) or not (lag or spacing.is_regular):
        return None
    effect = "Lags then reach almost no row" if lag else "Correlations, periods and horizons count such steps"
    way_out = _better_step(spacing) if spacing.is_regular else None
    way_out = way_out or (
        "Number the times of each series 1, 2, 3, ... if they are its steps, or use ar1(), which takes any times."
    )
    keep = "" if lag or given else f" To keep this step, give step={_spell(spacing.axis)}."
    return (
        f"almost no two rows are neighbours: they are usually {spacing.usual:.4g} steps apart. "
        f"{effect}. {way_out}{keep}"
    )


def _better_step(spacing: Spacing) -> str | None:
    axis = spacing.axis
    if isinstance(axis, CategoryAxis):
        return "Remove the categories that are no steps."
    if isinstance(axis, NumberAxis | PeriodAxis):
        return _better_number(spacing, spacing.usual * axis.step)
    if spacing.dates is None:
        return f"Give a longer step, such as step={_spell(axis, spacing.usual)}."
    earlier, later = (clock.ticks(dates, on_the_clock=True) for dates in spacing.dates)
    days = float(np.quantile(np.abs(later - earlier) / clock.DAY, 0.4, method="lower"))
    for length, unit, period in reversed(_CALENDAR_UNITS):
        count = round(days / length)
        # Days and weeks are exact, or they would be taken for months.
        if count and abs(days - count * length) <= (0.08 if length > 7 else 0.02) * length:
            step = unit if count == 1 else counted(count, unit)
            if spacing.is_whole_under(step):
                return f"Give step={step!r}."
            if unit != "month" or days != 28:
                return _way_round_strays(spacing, step, period if count == 1 else None)
    return None


def _better_number(spacing: Spacing, step: float) -> str:
    fraction = Fraction(step).limit_denominator(400)
    if spacing.is_whole_under(float(fraction)):
        is_short = len(f"{float(fraction):.12g}") < 10
        return f"Give step={f'{float(fraction):.12g}' if is_short else fraction}."
    for unit in ("month", "quarter", "year"):
        in_days = isinstance(spacing.axis, NumberAxis) and int(spacing.axis.origin) in SPREADSHEET_DAYS
        if in_days and spacing.is_whole_under(unit):
            return f"If they are a spreadsheet's day numbers, give step={unit!r}."
    return (
        f"{_first_stray(spacing)} Correct the times and give step={step:.6g}, or number the steps 1, 2, 3, ... "
        "in a column of their own. If they count days, convert them to dates."
    )


def _way_round_strays(spacing: Spacing, step: str, period: str | None) -> str:
    way_out = f"{_first_stray(spacing)} Move such dates to the day or time that they stand for"
    if period is None or isinstance(spacing.axis, NumberedAxis):
        return f"{way_out}, and give step={step!r}."
    return f"{way_out}, or count each {step} as a step: data[{spacing.name!r}].dt.to_period({period!r})."


def _first_stray(spacing: Spacing) -> str:
    multiples = spacing.gaps / spacing.usual
    off = np.abs(multiples - np.round(multiples))
    pair = int(np.argmax(off >= 0.999 * off.max()))
    return f"They are uneven, as from {spacing.show(spacing.earlier[pair])} to {spacing.show(spacing.later[pair])}."


def _carry(spacing: Spacing) -> str | None:
    """Warn of numbers such as 1912, 2001 or 945, 1000, whose last two digits run out long before 100."""
    if not isinstance(spacing.axis, NumberAxis):
        return None
    earlier, later = spacing.axis.origin + spacing.earlier, spacing.axis.origin + spacing.later
    if not is_whole(earlier) or not is_whole(later) or max((earlier % 100).max(), (later % 100).max()) >= 60:
        return None
    turns = later // 100 == earlier // 100 + 1
    last = (earlier % 100).max()
    carries = turns & (earlier % 100 == last) & (later % 100 <= 1) & (spacing.gaps > 2 * spacing.usual)
    if not carries.any() or not (last in (4, 12, 23, 24, 52, 53) or 60 - last == spacing.usual):
        return None
    pair = int(carries.argmax())
    return (
        f"{earlier[pair]:.0f} is followed by {later[pair]:.0f}, which makes a gap of {spacing.gaps[pair]:.0f} steps. "
        "If the numbers join a year and a month or week, or an hour and its minutes, convert them to dates or "
        "number the steps 1, 2, 3, ... To keep the gap, give step=1."
    )


def _short_years(spacing: Spacing) -> str | None:
    """Warn of years that all stop where those of another numbering would."""
    axis = spacing.axis
    if not isinstance(axis, NumberedAxis) or not isinstance(axis.numbering, YearAndWeek | YearAndMonth):
        return None
    (years, parts), (next_years, next_parts) = (
        axis.numbering.years_and_parts(axis.times(positions).to_numpy())
        for positions in (spacing.earlier, spacing.later)
    )
    skips = (next_years == years + 1) & (next_parts == 1) & (spacing.gaps > 1)
    if isinstance(axis.numbering, YearAndWeek):
        skips &= (parts == 52) & ~np.isin(years, years[parts == 53])
        if skips.any():
            return (
                f"no row has week 53 of {years[skips][0]}, which makes a gap. If the weeks are epidemiological "
                "(MMWR), give step='epi week'; if every year has 52, number them 1, 2, 3, ... in a column of their "
                f"own. To keep the gap, give step={_spell(axis)}."
            )
    elif (skips & (parts == 4)).any() and max(parts.max(), next_parts.max()) == 4:
        return "only months 1 to 4 occur. If they are quarters, give step='quarter'; if not, step='month'."
    return None


def _closed_days(spacing: Spacing) -> str | None:
    """Warn of daily rows that never fall on certain days of the week."""
    axis = spacing.axis.dated if isinstance(spacing.axis, NumberedAxis) else spacing.axis
    if not isinstance(axis, DurationAxis) or axis.step != pd.Timedelta(days=1) or spacing.dates is None:
        return None
    earlier, later = (clock.ticks(dates, on_the_clock=True).astype("M8[D]") for dates in spacing.dates)
    open_days = Weekdays(tuple(np.unique(clock.weekdays(np.concatenate([earlier, later]))).tolist()))
    neighbours = open_days.ordinals(later) - open_days.ordinals(earlier) == 1
    closures = np.unique(earlier[neighbours & (spacing.gaps > 1)])
    if len(open_days.chosen) < 2 or len(closures) < _LEAST_WEEKS or neighbours.mean() < _MOST:
        return None
    name = open_days.name(1).removeprefix("1 ")
    return (
        f"some days of the week never occur, so that lags stop at each of them. To pass over those days, give "
        f"step={name!r}. To keep them as gaps, give step='day'."
    )


def _spell(axis: TimeAxis, multiple: float = 1) -> str:
    """Spell the axis's step as an argument."""
    if isinstance(axis, NumberAxis | PeriodAxis):
        return f"{axis.step:g}"
    if isinstance(axis, DurationAxis):
        axis = replace(axis, step=axis.step * multiple)
    return repr(axis.as_step)
