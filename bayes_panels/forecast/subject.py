"""What a predictive distribution is about: its targets, the responses around them, and what they turned out to be."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.calendar import source_column
from bayes_panels.data.rows import Rows, arrange_future
from bayes_panels.errors import InputError, listing
from bayes_panels.forecast.future import admit_like_fitted
from bayes_panels.forecast.responses import Paths
from bayes_panels.forecast.targets import Known, Targets, series_codes
from bayes_panels.forecast.totals import Sums, known_sums
from bayes_panels.model.response import read_response
from bayes_panels.model.specification import Specification
from bayes_panels.model.table import with_levels
from bayes_panels.parameters.backend import Array


@dataclass(frozen=True)
class Subject:
    """Describes the rows of a response that are predicted. `spec` gives the response's name and family."""

    spec: Specification
    targets: Targets
    noun: str  # This names the distribution, as "forecast" does.
    background: Known

    @property
    def title(self) -> str:
        return f"{self.noun.capitalize()} of {self.spec.response}"

    def known(self) -> Known:
        """Return the responses at the times that are not targets."""
        return self.background

    def outcomes(self, frame: pd.DataFrame) -> Array:
        """Return the response that the caller's table has for each target, or NaN where it has none."""
        spec, targets = self.spec, self.targets
        keys = [source_column(name, spec.rows.frame) for name in targets.series_columns]
        names = list(dict.fromkeys([*keys, *filter(None, [spec.rows.time]), *sorted(spec.formula.response.names)]))
        for name in (name for name in names if name not in frame.columns and name not in frame.index.names):
            raise InputError(f"The observed rows lack the column {name!r}. They need: {listing(names, 20)}.")
        # Rows that share a time are told apart by their covariates.
        covariates = [name for name in spec.inputs if name in frame and name not in names]
        covariates = [name for name in covariates if name in targets.rows.frame and (targets.rows.gaps == 0).any()]
        admitted = with_levels(admit_like_fitted(spec, frame, [*names, *covariates]), spec.levels)
        rows = arrange_future(admitted, spec.rows, any_time=True)
        y = read_response(spec.formula, spec.family, replace(spec.scope, rows=rows, keep=np.arange(len(rows))))
        are_fitted_rows = not rows.time and targets.rows.role == spec.rows.role
        if are_fitted_rows and rows.frame.index.is_unique:
            places = rows.frame.index.get_indexer(targets.rows.frame.index)
        else:
            wanted, given = series_codes([*targets.series_columns, *covariates], targets.rows, rows)
            places = _cells(given, rows).get_indexer(_cells(wanted, targets.rows))
        if (places < 0).all():
            raise InputError(
                f"No observed row is at a time and unit of the {self.noun}. Check {listing(targets.keys)}."
            )
        return targets.rows.restore(np.where(places < 0, np.nan, y[places]))

    def reordered(self, places: Array) -> "Subject":
        """Return the same subject, with the targets at these places as the caller's order."""
        return replace(self, targets=self.targets.reordered(places))

    def summed(self, sums: Sums, by: Any, window: int | None) -> "Subject":
        return Summed(self.spec, sums.targets, self.noun, self.background, self, sums, by, window)


@dataclass(frozen=True)
class Summed(Subject):
    """Describes sums of another subject's rows."""

    parts: Subject
    sums: Sums
    by: Any
    window: int | None

    @property
    def title(self) -> str:
        return f"{self.noun.capitalize()} of the total {self.spec.response}"

    def known(self) -> Known:
        return known_sums(self.parts.targets, self.parts.known(), self.by, self.window)

    def outcomes(self, frame: pd.DataFrame) -> Array:
        y = self.parts.outcomes(frame)[None]
        return self.sums.of(Paths(y, y)).y[0]

    def reordered(self, places: Array) -> Subject:
        sums = Sums(self.targets.reordered(places), self.sums.matrix[places], self.sums.constant[places])
        return replace(self, targets=sums.targets, sums=sums)


def _cells(series: Array, rows: Rows) -> pd.MultiIndex:
    """Name each row by its series, its time and its place among the rows that share those."""
    table = pd.DataFrame({"series": series, "position": np.round(rows.position, 6)})
    return pd.MultiIndex.from_frame(table.assign(tie=table.groupby(["series", "position"]).cumcount()))
