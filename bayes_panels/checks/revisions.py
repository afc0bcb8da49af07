"""A model's rows as they stood in successive versions of their table."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.checks.history import Form, History, default_start
from bayes_panels.data.rows import arrange_future
from bayes_panels.data.time_axis import position_of
from bayes_panels.errors import InputError, ModelWarning, listing, warn
from bayes_panels.forecast.future import admit_like_fitted
from bayes_panels.model.assemble import assemble
from bayes_panels.model.recipe import Recipe
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.reporting.reports import show
from bayes_panels.reporting.versions import read_versions


class RevisedHistory:
    """Gives the model at each origin, with the earlier rows as they stood then and the later ones as they are scored.

    A version's origin is the first time after its last response. Of several versions with one origin, the first counts.
    """

    def __init__(
        self, spec: Specification, recipe: Recipe, start: Any, working_form: Form, versions: pd.DataFrame, as_of: str
    ) -> None:
        self._spec, self._recipe, self._working_form = spec, replace(recipe, levels=spec.levels), working_form
        self._responses = [name for name in recipe.data.columns if name in spec.formula.response.names]
        self._responses += [name for name in [spec.formula.failures] if name and name not in self._responses]
        keys = _keys(spec)
        for name in (name for name in (*keys, as_of, *self._responses) if name not in versions):
            raise InputError(
                f"The versions lack the column {name!r}. They need {listing([*keys, *self._responses], 12)}, and the "
                "column that dates each version, which `as_of` names."
            )
        self._covariates = [
            name
            for name in spec.inputs
            if name in versions and name not in (*keys, as_of, *self._responses, *spec.label_columns)
        ]
        table = read_versions(versions, keys, as_of, [*self._responses, *self._covariates])
        rows = _fitted_rows(spec, table, keys)
        self._table, self._row = table[rows >= 0].reset_index(drop=True), rows[rows >= 0]
        self._version, self._dates = pd.factorize(self._table[as_of], sort=True)
        self._has_response = self._table[self._responses].notna().all(axis=1).to_numpy()
        self.origins, self._versions = self._find_origins(default_start(spec) if start is None else start)
        is_unlisted = ~np.isin(np.arange(len(spec.rows)), self._row) & (spec.rows.position < self.origins[0])
        if (is_unlisted := is_unlisted & ~np.isnan(spec.y)).any():
            warn(
                f"No version lists {spec.rows.where(is_unlisted)}, so the refits take those responses as blank. If "
                "they were known, add them to the first version."
            )

    @property
    def dates(self) -> pd.Index:
        """Return the date of each origin's version."""
        return self._dates[self._versions]

    def _standing(self, version: int) -> Array:
        """Return the place in the table of each row's latest entry up to a version, or -1 where it has none."""
        entries = np.flatnonzero(self._version <= version)
        places = np.full(len(self._spec.rows), -1)
        np.maximum.at(places, self._row[entries], entries)  # The table is sorted by version within a row.
        return places

    def _find_origins(self, start: Any) -> tuple[Array, Array]:
        rows = self._spec.rows
        times = np.unique(rows.position[self._spec.observed])
        first = position_of(rows.axis, start, "start")
        versions: dict[float, int] = {}
        for version in range(len(self._dates)):
            places = self._standing(version)
            end = rows.position[(places >= 0) & self._has_response[places]].max(initial=-np.inf)
            later = times[times > end]
            if np.isfinite(end) and len(later) and later[0] >= first and later[0] > max(versions, default=-np.inf):
                versions[later[0]] = version
        if not versions:
            raise InputError(
                f"No version, from {show(self._dates[0])} to {show(self._dates[-1])}, leaves a response to forecast at "
                f"or after the start, {show(start)}. Start earlier, and fit the model to the latest version."
            )
        return np.array(list(versions)), np.array(list(versions.values()))

    def at(self, origin: float) -> History:
        spec, data = self._spec, self._recipe.data
        version = self._versions[np.searchsorted(self.origins, origin)]
        places = spec.rows.restore(self._standing(version))
        is_past = spec.rows.restore(spec.rows.position < origin)
        latest = np.arange(len(data))
        stood = np.where(is_past & (places >= 0), len(data) + places, latest)
        sources = dict.fromkeys(self._covariates, stood)
        sources |= dict.fromkeys(self._responses, np.where(is_past & (places < 0), -1, stood))
        columns = {
            name: pd.concat([data[name], self._table[name]], ignore_index=True).reindex(source).array
            for name, source in sources.items()
        }
        recipe = replace(self._recipe, data=data.assign(**columns))
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):  # The model has given them.
                revised = assemble(recipe)
            return History(revised, recipe, spec.rows.axis.times(np.array([origin]))[0], self._working_form)
        except InputError as error:
            raise InputError(f"The version of {show(self._dates[version])} cannot be used. {error}") from None

    def known_from(self, rows: Array) -> Array:
        """Return the number of the first origin from which each row's response stood as it is scored."""
        spec = self._spec
        final = spec.rows.frame[self._responses].iloc[rows].to_numpy(object)
        listed = self._table[self._responses].astype(object).where(pd.Series(self._has_response), None).to_numpy()
        first = np.zeros(len(rows), int)
        for at, version in enumerate(self._versions):
            places = self._standing(version)[rows]
            first[(places < 0) | (listed[places] != final).any(axis=1)] = at + 1
        return first


def _keys(spec: Specification) -> list[str]:
    rows = spec.rows
    if rows.time is None:
        raise InputError("Versions are matched with the model's rows by their time. Give the model `time=`.")
    if (is_tied := rows.gaps == 0).any():
        raise InputError(
            f"Versions are matched with the model's rows by unit and time, but {rows.where(is_tied)} repeats a time. "
            "Name the series with `unit=`."
        )
    return [*rows.unit_columns, rows.time]


def _fitted_rows(spec: Specification, table: pd.DataFrame, keys: list[str]) -> Array:
    """Return the model's row at the unit and time of each entry, or -1 where it has none."""
    listed = arrange_future(admit_like_fitted(spec, table, keys), spec.rows, any_time=True)
    ours, theirs = (
        pd.MultiIndex.from_arrays([side.series, np.round(side.position, 6)]) for side in (spec.rows, listed)
    )
    rows = listed.restore(ours.get_indexer(theirs))
    if (rows < 0).all():
        raise InputError(f"No row of the versions is at a unit and time of the model. Check {listing(keys)}.")
    return rows
