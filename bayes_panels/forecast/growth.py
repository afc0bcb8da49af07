"""Weekly counts as rows for a regression of their growth, on a scale that unlike sources of data can share.

The scale is the standardised fourth root of the rate, an idea from the influenza model Flusion.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_panels.parameters.backend import Array

POWER = 0.25
HALF_CASE = 0.5  # This keeps a zero off the steepest part of the root.
LAGS = 3
WEEKS_A_YEAR = 52.18
GROWTH_COLUMNS = [f"{kind}_growth_{lag}" for kind in ("shared", "own") for lag in range(LAGS)]
GROWTH_COLUMNS += [f"own_growth_{lag}_by_log_count" for lag in range(LAGS - 1)]
HOLIDAY_WEEKS = range(-4, 5)  # These reach from forecasts that end in the holiday to lags that begin in it.
HOLIDAY_COLUMNS = [f"holiday_{'before' if week < 0 else 'after'}_{abs(week)}" for week in HOLIDAY_WEEKS]


@dataclass(frozen=True)
class WeeklyCounts:
    """Both tables have a row for every week and a column for each unit. A count that is not known is NaN."""

    counts: pd.DataFrame
    exposure: pd.DataFrame
    is_history: bool

    @cached_property
    def _roots(self) -> pd.DataFrame:
        return ((self.counts + HALF_CASE) / self.exposure) ** POWER

    @cached_property
    def _scale(self) -> pd.Series:
        """Older series may each measure something else, so each has a scale of its own. The others share one."""
        spread = self._roots.std()
        varying = spread.where(self.counts.nunique() > 1)
        return varying.fillna(varying.mean()) if self.is_history else pd.Series(varying.mean(), spread.index)

    @cached_property
    def _filled(self) -> pd.DataFrame:
        return _with_gaps_filled((self._roots - self._roots.mean()) / self._scale)

    @cached_property
    def _centre(self) -> pd.Series:
        """Every unit is centred over the same weeks, whichever of them it reported."""
        return self._filled[self.counts.notna().any(axis=1)].mean()

    @cached_property
    def levels(self) -> pd.DataFrame:
        """Return the standardised roots, with the gaps filled."""
        return self._filled - self._centre

    @cached_property
    def deviations(self) -> pd.DataFrame:
        return self.levels.sub(self.levels.mean(axis=1), axis=0)

    @cached_property
    def likeness_to_latest(self) -> Array:
        """Weight each week by a normal kernel in its shared level. Errors are more shared in an epidemic."""
        shared = self.levels.mean(axis=1).to_numpy()
        return np.exp(-((shared - shared[-1]) ** 2) / 4)  # The weight's square is the kernel, with an s.d. of 1.

    def as_counts(self, levels: Array) -> Array:
        """Turn levels[..., unit] into whole counts, at each unit's latest exposure."""
        roots = (levels + self._centre.to_numpy()) * self._scale.to_numpy() + self._roots.mean().to_numpy()
        counts = np.maximum(roots, 0) ** (1 / POWER) * self.exposure.ffill().to_numpy()[-1] - HALF_CASE
        return np.round(np.maximum(counts, 0)) + 0.0

    def predictors(self, holiday: tuple[int, int] | None) -> pd.DataFrame:
        """Return what is known in each week of each unit, with a row for each, in order of week."""
        dates = pd.DatetimeIndex(self.counts.index)
        shared = self.levels.mean(axis=1)
        by_week = {"week": dates, "season": dates.day_of_year.to_numpy() / 7, "shared_level": shared}
        recent = self.counts.rolling(LAGS, min_periods=1).mean().ffill().bfill()
        log_count = np.log1p(recent)
        by_cell = {
            "deviation": self.deviations,
            "log_count": log_count,
            "history_log_count": log_count * self.is_history,
        }
        for lag in range(LAGS):
            by_week[f"shared_growth_{lag}"] = shared.diff().shift(lag)
            by_cell[f"own_growth_{lag}"] = self.deviations.diff().shift(lag)
        for lag in range(LAGS - 1):  # The latest changes of a small count are mostly noise.
            by_cell[f"own_growth_{lag}_by_log_count"] = by_cell[f"own_growth_{lag}"] * log_count
        if holiday:
            activity = np.maximum(shared.to_numpy() + 1, 0)  # A holiday moves few cases when there are few.
            since = _weeks_since(dates, *holiday)
            for name, week in zip(HOLIDAY_COLUMNS, HOLIDAY_WEEKS, strict=True):
                by_week[name] = activity * np.maximum(1 - np.abs(since - week - 0.5), 0)
        units = self.counts.shape[1]
        return pd.DataFrame(
            {name: np.repeat(np.asarray(values), units) for name, values in by_week.items()}
            | {name: values.to_numpy().ravel() for name, values in by_cell.items()}
            | {"is_history": float(self.is_history)}
        )

    def growth(self, weeks: int) -> Array:
        """Return the change in level over so many next weeks, as [week, unit], where it and its lags were all seen."""
        is_seen = self.counts.notna()
        seen = self.levels.where(is_seen)
        return (seen.shift(-weeks) - seen).where(is_seen.rolling(LAGS + 1).sum() > LAGS).to_numpy()

    def latest_level_sd(self) -> Array:
        """Return how far each unit may have drifted from the others since its last count. It is 0 if that is new."""
        is_seen = self.counts.notna()
        silences = is_seen.to_numpy()[::-1].argmax(axis=0)
        seen = self.deviations.where(is_seen)
        longest = len(seen) // 2  # Longer changes have been seen too seldom to measure.
        drift = {weeks: np.sqrt((seen.diff(min(weeks, longest)) ** 2).mean().mean()) for weeks in set(silences)}
        return np.nan_to_num([drift[weeks] for weeks in silences])


def _with_gaps_filled(levels: pd.DataFrame) -> pd.DataFrame:
    """Let a unit without a count move with the others. Weeks in which none has one are interpolated."""
    changes = levels.diff().mean(axis=1).fillna(levels.mean(axis=1).interpolate().diff())
    shared = changes.fillna(0).cumsum()
    return levels.sub(shared, axis=0).interpolate(limit_direction="both").add(shared, axis=0)


def _weeks_since(dates: pd.DatetimeIndex, month: int, day: int) -> Array:
    """Return the weeks from the nearest such day of the year to each date. They are negative before it."""
    years = range(dates.year.min() - 1, dates.year.max() + 2)
    weeks = np.array([(dates - pd.Timestamp(year, month, day)).days / 7 for year in years])
    return weeks[np.abs(weeks).argmin(axis=0), np.arange(len(dates))]


def coupled(draws: Array, errors: Array, rng: np.random.Generator) -> Array:
    """Reorder each column of draws[path, target], so that the targets move together as errors[week, target] did.

    This is a Gaussian copula with the errors' own covariance. A target without past errors is left independent.
    """
    scores = rng.standard_normal((len(draws), len(errors))) @ np.nan_to_num(errors)
    ranks = np.argsort(np.lexsort((rng.random(draws.shape), scores), axis=0), axis=0)
    return np.take_along_axis(np.sort(draws, axis=0), ranks, axis=0)
