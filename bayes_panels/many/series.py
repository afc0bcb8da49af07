"""The series of a table, and what is done with each."""

import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.api.fit import Fit
from bayes_panels.api.forecast import Forecast, check_totals, rows_ahead
from bayes_panels.api.mle_fit import MLEFit
from bayes_panels.api.model import Model
from bayes_panels.data import labels
from bayes_panels.data.columns import as_plain
from bayes_panels.data.frames import column, encode
from bayes_panels.errors import ConvergenceWarning, InputError, ModelWarning, listing
from bayes_panels.many.identity import OPTIONAL, label_text
from bayes_panels.many.tables import pack
from bayes_panels.posterior.records import POSTERIOR_METHODS

POSTERIOR_FACTS = {
    "nuts": ("draws", "target_accept", "divergences", "max_r_hat", "min_ess_bulk"),
    "approximate": ("method", "likelihood", "draws", "weights_error", "likelihood_error"),
}


class Series(NamedTuple):
    data: pd.DataFrame
    future: pd.DataFrame | None


class SeriesByLabel(Mapping[Hashable, Series]):
    """Cuts each series from the table when it is asked for, so that the data are never held twice."""

    def __init__(self, data: pd.DataFrame, each: str, future: pd.DataFrame | None) -> None:
        self._data = data
        self._future = future
        self._rows = _rows_by_label(data, each, "data")
        self._each = each
        self._future_rows = None
        if future is not None and (each in future.columns or each in future.index.names):
            by_label = _rows_by_label(future, each, "future rows")
            self._future_rows = {label_text(label): rows for label, rows in by_label.items()}
            if unknown := sorted(self._future_rows.keys() - set(map(label_text, self._rows))):
                raise InputError(
                    f"The future rows have {each} = {listing(map(repr, unknown))}, which the data lack. "
                    "Each series is fitted alone, so a new one has no forecast. Remove those rows."
                )

    def label_notes(self, declared: Iterable[str]) -> list[str]:
        """Return warnings of labels that may split one series in two, or merge two into one."""
        values = as_plain(self._data[self._each])
        notes = [labels.read_as_one_note(self._data, self._each)]
        texts = labels.distinct_texts(values)
        if texts is not None and self._each not in labels.declared_columns(self._data, declared):
            notes.append(labels.twins_note(values, texts))
        return list(filter(None, notes))

    def __getitem__(self, label: Hashable) -> Series:
        future = self._future
        if future is not None and self._future_rows is not None:
            rows = self._future_rows.get(label_text(label))
            future = None if rows is None else future.iloc[rows]
        return Series(self._data.iloc[self._rows[label]], future)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def _rows_by_label(frame: pd.DataFrame, each: str, role: str) -> dict[Hashable, np.ndarray]:
    codes, names = encode(column(frame, each, role))
    if (codes < 0).any():
        raise InputError(
            f"The label {each!r} is missing in row {frame.index[(codes < 0).argmax()]} of the {role}. "
            "Give every row a label, or remove those rows."
        )
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(names.tolist(), rows, strict=True))


@dataclass(frozen=True)
class Recipe:
    """Holds what every series shares. Calling it is the job that a worker runs."""

    formula: str
    model_arguments: dict[str, Any]
    method: str
    options: dict[str, Any]
    horizon: int | None
    prob: float
    quantiles: list[float] | None = field(default=None, metadata={OPTIONAL: True})
    total: list[str] | None = field(default=None, metadata={OPTIONAL: True})  # Totals are summed within these columns.

    def model(self, series: Series) -> Model:
        """Build the model and check the request for a forecast, so that a fault in it shows before any sampling."""
        model = Model(self.formula, series.data, **self.model_arguments)
        if series.future is not None or self.horizon is not None:
            ahead = rows_ahead(model._spec, series.future, self.horizon)
            if self.total is not None:
                check_totals(model._spec, ahead, self.total)
        return model

    def fit(self, series: Series, seed: int) -> Fit | MLEFit:
        if self.method in POSTERIOR_METHODS:
            options: dict[str, Any] = {"cores": 1, "method": POSTERIOR_METHODS[self.method], **self.options}
            return self.model(series).fit(**options, seed=seed, progress=False)
        return self.model(series).fit_mle(self.method, **self.options)

    def _tables(self, forecast: Forecast) -> dict[str, Any]:
        tables = {"forecast": forecast.summary(self.prob)}
        if self.quantiles:
            tables["quantiles"] = forecast.quantiles(self.quantiles)
        if self.total is not None:
            total = forecast.total(self.total)
            levels = [total.quantiles(self.quantiles)[self.quantiles]] if self.quantiles else []
            tables["total"] = pd.concat([total.summary(self.prob), *levels], axis=1)
        return {name: pack(table) for name, table in tables.items()}

    def __call__(self, series: Series, seed: int) -> dict[str, Any]:
        ours = (ConvergenceWarning, ModelWarning)
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = self.fit(series, seed)
            tables: dict[str, Any] = {"forecast": None}
            if series.future is not None or self.horizon is not None:
                tables = self._tables(fit.forecast(series.future, horizon=self.horizon, seed=seed))
            summary = pack(fit.summary(self.prob).reset_index())
        if isinstance(fit, Fit):
            facts = {name: fit.diagnostics[name] for name in POSTERIOR_FACTS[fit.method]}
        else:
            facts = {"method": fit.method, "loglik": fit.loglik, "aic": fit.aic}
            facts |= {name: fit.diagnostics[name] for name in ("cluster", "clusters") if name in fit.diagnostics}
        notes = dict.fromkeys(str(warning.message) for warning in caught if issubclass(warning.category, ours))
        facts = {"converged": fit.converged, "rows": len(series.data), **facts, "warnings": " ".join(notes)}
        references = {
            text: str(level) for design in fit._spec.fixed.designs for text, level in design.references.items()
        }
        return {"facts": facts, "summary": summary, **tables, "references": references}
