"""What can be asked of joint paths, whether of future rows or of their sums."""

import warnings
from collections.abc import Iterable
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import share
from bayes_panels.data.frames import beside
from bayes_panels.errors import InputError, listing
from bayes_panels.families.evaluation import level_scores
from bayes_panels.forecast.hub import HUB_LEVELS
from bayes_panels.forecast.responses import Paths
from bayes_panels.model.draws import over_columns
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

if TYPE_CHECKING:
    import xarray as xr

LEVEL_DECIMALS = 10


def read_levels(levels: Any) -> list[float]:
    """Return the quantiles' levels, rounded, since 3 * 0.05 is not 0.15 to a program that reads the result."""
    given = HUB_LEVELS if levels is None else levels if pd.api.types.is_list_like(levels) else [levels]
    for level in given:
        if not isinstance(level, Real) or not 0 < round(float(level), LEVEL_DECIMALS) < 1:
            raise InputError(f"A quantile's level must lie between 0 and 1, as 0.95 does for 95%; got {level!r}.")
    return list(dict.fromkeys(round(float(level), LEVEL_DECIMALS) for level in given))


def _quantiles_of(paths: Array, levels: list[float], method: Any) -> Array:
    """Return the quantiles of each column, without the paths that exploded."""

    def quantiles(columns: Array) -> Array:
        return (np.nanquantile if np.isnan(columns).any() else np.quantile)(columns, levels, axis=0, method=method)

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Every path may have exploded.
        return over_columns(quantiles, paths)


class Distribution:
    """Summaries of the quantities that the rows of `keys` name. The paths are in that order."""

    def __init__(self, spec: Specification, keys: pd.DataFrame, paths: Paths, shape: tuple[int, int]) -> None:
        self._spec = spec
        self._keys = keys
        self._ordered = paths
        self._shape = shape

    @cached_property
    def draws(self) -> "xr.DataArray":
        """The simulated futures, by chain, draw and row. `row` counts the rows of `summary` from 0.

        Examples:
            >>> forecast.draws.shape
            (1, 4000, 3)
        """
        import xarray as xr

        spec = self._spec
        y = spec.as_response(self._ordered.y).reshape(*self._shape, -1)
        if spec.family.has_levels:
            y = spec.family.levels.to_numpy()[y]
        dims = ("chain", "draw", "row")
        return xr.DataArray(y, dict(zip(dims, map(np.arange, y.shape), strict=True)), dims, spec.observed_name)

    def _numbers(self, what: str) -> Array:
        """Return the paths as numbers. Ordered categories count as their values, or else as their ranks."""
        family = self._spec.family
        if family.is_nominal:
            raise InputError(f"Unordered categories have no {what}. summary() gives the probability of each.")
        return level_scores(family)[self._ordered.y.astype(int)] if family.has_levels else self._ordered.y

    def _quantiles(self, levels: Iterable[float]) -> Array:
        method: Any = "inverted_cdf" if self._spec.family.discrete else "linear"
        return _quantiles_of(self._numbers("quantiles"), list(levels), method)

    def _table(self, columns: dict[Any, Array]) -> pd.DataFrame:
        return beside(self._keys, pd.DataFrame(columns, self._keys.index))

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """The forecast of each row.

        Args:
            prob: The probability of each prediction interval.

        Returns:
            What names each row, then `mean, sd`. `lower, median, upper` are of the outcome itself. `mean_lower,
            mean_upper` bound its expected value, which for a binary response is a probability. Categories have a
            column `P(level)` each. Ordered ones have the others too, of their values or else their ranks.

        Examples:
            >>> forecast.summary()[["year", "mean", "mean_lower", "mean_upper"]].round(1)
               year  mean  mean_lower  mean_upper
            0  2026   0.7         0.2         1.0
            1  2027   0.6         0.1         1.0
            2  2028   0.6         0.1         1.0
        """
        # Averaging the expected values is more exact than averaging the outcomes.
        prob = share(prob, "prob")
        ends = [(1 - prob) / 2, (1 + prob) / 2]
        family, means = self._spec.family, self._ordered.mean
        probabilities = {}
        if family.has_levels:
            probabilities = dict(zip((f"P({level})" for level in family.levels), means.mean(axis=0).T, strict=True))
            means = means @ level_scores(family)
        if family.is_nominal:
            return self._table(probabilities)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            moments = {
                "mean": over_columns(partial(np.nanmean, axis=0), means),
                "sd": over_columns(partial(np.nanstd, axis=0), self._numbers("s.d.")),
            }
        of_mean = dict(zip(("mean_lower", "mean_upper"), _quantiles_of(means, ends, "linear"), strict=True))
        bounds = dict(zip(("lower", "median", "upper"), self._quantiles([ends[0], 0.5, ends[1]]), strict=True))
        return self._table(moments | bounds | probabilities | of_mean)

    def quantiles(self, levels: Iterable[float] | float | None = None) -> pd.DataFrame:
        """Quantiles of each row's outcome. Those of counts are whole numbers.

        Args:
            levels: Between 0 and 1. By default the forecast hubs' 23, from 0.01 to 0.99.

        Returns:
            What names each row, and a column for each level, named by that number.

        Examples:
            >>> forecast.total().quantiles([0.05, 0.5, 0.95])
               0.05  0.50  0.95
            0     0     2     3
        """
        wanted = read_levels(levels)
        if not wanted:
            raise InputError("`levels` is empty. Give at least one, such as [0.05, 0.5, 0.95].")
        return self._table(dict(zip(wanted, self._whole(self._quantiles(wanted)), strict=True)))

    def _whole(self, values: Array) -> Array:
        return values if self._spec.family.has_levels else self._spec.as_response(values)

    def probability(self, above: Any = None, below: Any = None) -> pd.Series:
        """The probability of an outcome strictly above one bound, strictly below one, or between the two.

        Args:
            above: A number, or one for each row. For ordered categories it may be a level's name.
            below: The same.

        Returns:
            The probability for each row.

        Examples:
            >>> forecast.total().probability(above=1).round(1).item()
            0.7
        """
        if above is None and below is None:
            raise InputError("probability() needs `above`, `below` or both, as in probability(above=100).")
        y = self._numbers("order, so nothing lies above or below")
        low = -np.inf if above is None else self._bound(above, "above")
        high = np.inf if below is None else self._bound(below, "below")
        if np.any(low >= high):
            raise InputError(
                "Nothing lies both above `above` and below `below`, since the first is not the smaller. For the two "
                "tails, ask for each and add them."
            )
        with np.errstate(invalid="ignore"):
            probabilities = ((y > low) & (y < high)).sum(axis=0) / (~np.isnan(y)).sum(axis=0)
        return pd.Series(probabilities, self._keys.index, name="probability")

    def _bound(self, given: Any, name: str) -> Array:
        family = self._spec.family
        if isinstance(given, str) and given in family.levels:
            return level_scores(family)[family.levels.get_loc(given)]
        if isinstance(given, pd.Series) and not given.index.equals(self._keys.index):
            raise InputError(f"`{name}` has another index than the rows of summary(). Give it that one, or a list.")
        bound = np.asarray(given)
        if bound.dtype.kind not in "iuf" or bound.shape not in ((), (len(self._keys),)) or np.isnan(bound).any():
            levels = f", or one of the levels {listing(family.levels, 12)}" if family.has_levels else ""
            raise InputError(
                f"`{name}` must be a number, or one for each of {len(self._keys):,} rows{levels}; got {given!r:.80}."
            )
        return bound
