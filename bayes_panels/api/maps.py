"""The outlines of areas: their borders for a model, and results drawn on them."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.api import tables
from bayes_panels.api.forecast import Forecast
from bayes_panels.api.inference import Inference
from bayes_panels.api.result import Result
from bayes_panels.data.frames import as_frame, as_numbers, column, encode
from bayes_panels.data.labelled import places_among, texts
from bayes_panels.data.shapes import borders_of, outlines_of, read_features
from bayes_panels.errors import InputError, listing, suggest
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_PANELS, MOST_PANELS = 6, 24


class _Quantity(NamedTuple):
    """Holds a value for each row of `keys`. With `sizes`, the rows of an area give the ratio of their sums."""

    keys: pd.DataFrame
    values: Array
    meaning: str
    time: str | None = None
    sizes: Array | None = None


class Map:
    """The outlines of some areas. It needs the extra `maps`, as in `pip install "bayes-panels[maps]"`.

    `Map(source, key=None)` reads a GeoJSON file or dictionary, a GeoPandas frame, or a table whose column `geometry`
    has well-known text. `key` is the property with the areas' labels. It may be left out where only one tells them
    apart. Features with the same label are one area.

    Examples:
        >>> import bayes_panels as bp
        >>> zones = bp.Map(bp.datasets.load("glasgow_zones"), "IZ")
        >>> zones
        Map of 271 areas, labelled by IZ
    """

    def __init__(self, source: Any, key: str | None = None) -> None:
        self._outlines = outlines_of(read_features(source), key)

    def __repr__(self) -> str:
        return f"Map of {len(self._outlines):,} areas, labelled by {self._outlines.index.name}"

    def borders(self, tolerance: float = 0.0) -> pd.DataFrame:
        """The pairs of areas that touch, even at one point, as a graph for a model's `arrays`.

        Args:
            tolerance: Areas this near each other are neighbours too, in the units of the coordinates.

        Returns:
            `level, neighbour`, with each pair once. An island has a row without a neighbour.

        Examples:
            >>> len(zones.borders())
            712
        """
        if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < np.inf:
            raise InputError(f"`tolerance` must be a distance of 0 or more; got {tolerance!r}.")
        return borders_of(self._outlines, float(tolerance))

    def plot(self, source: Any, name: str | None = None, *, by: str | None = None, at: Any = None) -> "Figure":
        """Colour the areas by rates, by a term's effects or by a column of a table.

        A rate is the mean response for each unit of the exposure in the offset, or for each trial. The rows of one
        area and panel are pooled.

        Args:
            source: A fit, a forecast, a table with a column of areas, or a series indexed by them.
            name: Of a fit's or forecast's latent term, or of the table's column. Without it, a fit or forecast gives
                its rates.
            by: A column with a panel for each value. For a fit or forecast it is by default the time.
            at: The values of `by` to show. By default up to six, from the first to the last.

        Returns:
            A matplotlib figure.

        Examples:
            >>> rows = bp.datasets.load("glasgow_respiratory")
            >>> zones.plot(rows, "pm10", by="year", at=[2007, 2011]).savefig("pm10.png")
        """
        from bayes_panels.plots.maps import plot_map

        quantity = _quantity(source, name)
        return plot_map(self._outlines, self._by_area(quantity, by or quantity.time, at), quantity.meaning)

    def _area_column(self, keys: pd.DataFrame) -> str:
        """Return the column that is named as the map's labels are, or else the one that has most of them."""
        labels = self._outlines.index
        if labels.name in keys:
            return str(labels.name)
        matches = {name: labels.isin(texts(values.unique())).sum() for name, values in keys.items()}
        if not any(matches.values()):
            raise InputError(
                f"None of the columns {listing(keys.columns, 12) or 'at hand'} holds the map's labels, which are like "
                f"{listing(map(repr, labels[:3]))}. Give the map the property that matches, as in bp.Map(file, 'code')."
            )
        return str(max(matches, key=matches.__getitem__))

    def _by_area(self, quantity: _Quantity, by: str | None, at: Any) -> pd.DataFrame:
        """Return a row for each of the map's areas, and a column for each panel."""
        keys = quantity.keys
        area = self._area_column(keys.drop(columns=[by] if by in keys else []))
        if keys[area].isna().any():
            raise InputError(f"Row {keys.index[keys[area].isna()][0]} has no {area}. Give it one, or remove it.")
        places = places_among(self._outlines.index, keys[area], "map", "rows")
        panel, titles = _panels(keys, by, at)
        sizes = np.ones(len(keys)) if quantity.sizes is None else quantity.sizes
        is_shown = (panel >= 0) & np.isfinite(quantity.values) & (sizes > 0)
        cells = (places * len(titles) + panel)[is_shown]
        if not len(cells):
            raise InputError(f"There is no value of {quantity.meaning} to draw. Choose other rows or panels.")
        if quantity.sizes is None and (is_repeat := pd.Index(cells).duplicated()).any():
            raise InputError(
                f"The area {texts(keys[area])[is_shown][is_repeat][0]!r} has several values in one panel. Name the "
                "column that tells them apart, as in by='year', or draw a table with fewer rows."
            )
        shape = len(self._outlines), len(titles)
        totals, size = (np.bincount(cells, summands[is_shown], np.prod(shape)) for summands in (quantity.values, sizes))
        return pd.DataFrame((totals / np.where(size > 0, size, np.nan)).reshape(shape), columns=titles)


def _panels(keys: pd.DataFrame, by: str | None, at: Any) -> tuple[Array, list[str]]:
    """Return each row's panel, which is -1 if it is not shown, and the panels' titles."""
    if by is None:
        if at is not None:
            raise InputError("`at` picks values of `by`. Name that column, as in by='year'.")
        return np.zeros(len(keys), int), [""]
    codes, levels = encode(column(keys, by, "rows"))
    names = pd.Index(levels.astype(str) if levels.dtype.kind in "Mm" else texts(levels))
    if at is None:
        chosen = np.unique(np.linspace(0, len(levels) - 1, USUAL_PANELS).round().astype(int))
    else:
        wanted = list(at) if pd.api.types.is_list_like(at) else [at]
        chosen = pd.unique(np.array([_place(value, levels, names, by) for value in wanted], int))
        if not 0 < len(chosen) <= MOST_PANELS:
            raise InputError(f"`at` must have from 1 to {MOST_PANELS} values; got {len(chosen)}.")
    return pd.Index(chosen).get_indexer(codes), [f"{by} {name}" for name in names[chosen]]


def _place(value: Any, levels: pd.Index, names: pd.Index, by: str) -> int:
    """The value may be one of the levels, or the text that is shown for it."""
    for place in (*levels.get_indexer([value]), *names.get_indexer([str(value)])):
        if place >= 0:
            return int(place)
    raise InputError(f"No row has the {by} {value!r}. {suggest(str(value), names, 'values')}")


def _quantity(source: Any, name: str | None) -> _Quantity:
    if isinstance(source, Result):
        fit = source._inference
        return _effects(fit.spec, source.effects(name), name) if name else _fitted_rates(fit)
    if isinstance(source, Forecast):
        return _effects(source._spec, source.effects(name), name) if name else _predicted_rates(source)
    if isinstance(source, pd.Series):
        name = name or str("value" if source.name is None else source.name)
        source = source.to_frame(name)
    table = as_frame(source, "source")
    if name is None:
        raise InputError(f"Name the column to draw, as in plot(table, 'mean'). There are: {listing(table, 12)}.")
    if (values := as_numbers(column(table, name, "table"))) is None:
        raise InputError(f"The column {name!r} must hold numbers to colour the areas by.")
    keys = table.drop(columns=name)
    is_numbered = len(keys.columns) and table.index.name is None and table.index.dtype.kind in "iu"
    if not is_numbered:
        index = table.index.to_frame().rename(columns=str)
        keys = keys.assign(**{level: labels.array for level, labels in index.items() if level not in keys})
    return _Quantity(keys, values, name)


def _effects(spec: Specification, table: pd.DataFrame, name: str) -> _Quantity:
    time = (spec.rows.time or "step") if spec.latent_term(name).in_time else None
    keys = table.drop(columns=["mean", "sd", "lower", "upper"])
    return _Quantity(keys, table["mean"].to_numpy(), f"{name}, on the link scale", time)


def _fitted_rates(fit: Inference) -> _Quantity:
    spec, rows = fit.spec, fit.spec.rows
    _refuse_categories(spec)
    keys = rows.table(_key_columns(spec, rows.frame))
    means = tables.fitted(fit).to_numpy()[rows.order]
    return _rates(spec, "fitted", keys, means, spec.offset, spec.trials_or_se)


def _predicted_rates(forecast: Forecast) -> _Quantity:
    """Sums and pools of forecasts have no offsets, so their means are drawn as they are."""
    spec, targets = forecast._spec, forecast._subject.targets
    _refuse_categories(spec)
    keys = targets.table[_key_columns(spec, targets.table, targets.keys)]
    means = forecast.summary()["mean"].to_numpy()
    source = forecast._source
    offsets = targets.rows.restore(spec.family.layout.main(source.future.offset)) if source else None
    rates = _rates(spec, forecast._subject.noun, keys, means, offsets, targets.rows.restore(targets.trials_or_se))
    return rates._replace(time=targets.time if targets.time in keys else None)


def _key_columns(spec: Specification, table: pd.DataFrame, more: Iterable[str] = ()) -> list[str]:
    names = [*more, *spec.rows.unit_columns, *sorted(spec.label_columns), *spec.inputs, spec.rows.time]
    return [name for name in dict.fromkeys(names) if name and name in table]


def _refuse_categories(spec: Specification) -> None:
    if spec.family.has_levels:
        raise InputError(
            f"{spec.response} holds categories, which have no rate. Name a term, or draw a table of one level's "
            "probabilities."
        )


def _rates(
    spec: Specification, noun: str, keys: pd.DataFrame, means: Array, offsets: Array | None, trials: Array
) -> _Quantity:
    family, meaning, sizes = spec.family, f"{noun} mean of {spec.response}", np.ones(len(means))
    if family.has_trials:
        meaning, sizes = f"{meaning}, for each trial", trials
    elif offsets is not None and spec.formula.offsets and family.link.is_multiplicative:
        offset = " + ".join(part.text for part in spec.formula.offsets)
        exposure = match[1] if (match := re.fullmatch(r"log\((\w+)\)", offset)) else f"exp({offset})"
        meaning, sizes = f"{meaning} / {exposure}", np.exp(offsets)
    return _Quantity(keys, means, meaning, spec.rows.time, sizes)
