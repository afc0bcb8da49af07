"""The tables of many fits."""

import json
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.api.fit import Fit
from bayes_panels.api.mle_fit import MLEFit
from bayes_panels.data.frames import beside
from bayes_panels.data.units import unit_columns
from bayes_panels.errors import InputError, suggest
from bayes_panels.many.identity import label_seed
from bayes_panels.many.jobs import Record
from bayes_panels.many.series import Recipe, SeriesByLabel
from bayes_panels.many.tables import unpack


class ManyFits:
    """Holds the tables that `fit_many` made for each series, in the order of the labels. It holds no draws.

    Attributes:
        each: The column that names the series.
        seed: The run's seed, from which each series' seed is derived.
        failures: Why each series that has no result failed, by its label.
        converged: Every series has a result, and every fit converged.

    Examples:
        >>> import bayes_panels as bp
        >>> survey = bp.datasets.load("gss")
        >>> formula = "not_wrong_at_all | trials(total) ~ year"
        >>> model = {"family": "binomial", "time": "year", "method": "auto", "progress": False}
        >>> future = survey[:1].assign(year=2014, total=1000).drop(columns="race")
        >>> fits = bp.fit_many(formula, survey, each="race", **model, future=future, quantiles=[0.5], total=True)
    """

    def __init__(self, each: str, recipe: Recipe, series: SeriesByLabel, seed: int, records: Iterable[Record]) -> None:
        self.each = each
        self.seed = seed
        self._recipe = recipe
        self._series = series
        # As text, a series' tables take a quarter of the memory.
        by_label = {record.label: replace(record, value=json.dumps(record.value)) for record in records}
        self._records = [by_label[label] for label in series]
        self.failures = {record.label: record.error for record in self._records if record.error is not None}
        self._facts = [
            (json.loads(record.value) or {"facts": {"converged": False}})["facts"] for record in self._records
        ]
        self.converged = all(facts["converged"] for facts in self._facts)

    def __len__(self) -> int:
        return len(self._records)

    def __repr__(self) -> str:
        good = sum(facts["converged"] for facts in self._facts)
        failed = len(self.failures)
        return (
            f"{self._recipe.formula}\n{len(self):,} series by {self.each}: {good:,} converged, "
            f"{len(self) - good - failed:,} did not, {failed:,} failed; seed {self.seed}"
        )

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Return a row for each series: `converged`, the fit's figures, `warnings`, `error`, `seed`, `seconds`,
        `resumed`.

        Examples:
            >>> fits.diagnostics["converged"].to_dict()
            {'black': True, 'white': True}
        """
        rows = [
            facts
            | {"error": record.error or "", "seed": record.seed, "seconds": record.seconds, "resumed": record.resumed}
            for facts, record in zip(self._facts, self._records, strict=True)
        ]
        table = pd.DataFrame(rows, pd.Index(list(self._series), name=self.each, tupleize_cols=False))
        last = ["warnings", "error", "seed", "seconds", "resumed"]
        table["warnings"] = [facts.get("warnings", "") for facts in self._facts]
        return table[[*table.columns.drop(last), *last]]

    def summary(self) -> pd.DataFrame:
        """Return the estimates of every series.

        Returns:
            Each fit's `summary`, indexed by series and label.

        Examples:
            >>> fits.summary().loc[("white", "beta[year]"), "estimate"].round(3).item()
            0.051
        """
        table = self._stacked("summary")
        if table.empty:
            return table
        return table.set_index(list(table.columns[:2]))

    def forecasts(self) -> pd.DataFrame:
        """Return the forecast of every series.

        Returns:
            Each forecast's `summary`, after a column that names its series.

        Examples:
            >>> fits.forecasts()[["race", "year", "mean"]].round()
                race  year   mean
            0  black  2014  269.0
            1  white  2014  475.0
        """
        if self._recipe.horizon is None and all(series.future is None for series in self._series.values()):
            raise InputError("No forecast was asked for. Give `horizon` or `future` to fit_many.")
        return self._stacked("forecast")

    def quantiles(self) -> pd.DataFrame:
        """Return the quantiles that `fit_many` was asked for.

        Returns:
            Each forecast's `quantiles`, after a column that names its series.

        Examples:
            >>> fits.quantiles().columns.tolist()
            ['race', 'year', 0.5]
        """
        if not self._recipe.quantiles:
            raise InputError("No quantiles were asked for. Give `quantiles` to fit_many.")
        return self._stacked("quantiles")

    def totals(self) -> pd.DataFrame:
        """Return the totals that `fit_many` was asked for.

        Returns:
            The `summary` of each forecast's total, with any quantiles, after a column that names its series.

        Examples:
            >>> fits.totals()[["race", "mean"]].round()
                race   mean
            0  black  269.0
            1  white  475.0
        """
        if self._recipe.total is None:
            raise InputError("No totals were asked for. Give `total` to fit_many.")
        return self._stacked("total")

    def fit(self, label: Hashable) -> Fit | MLEFit:
        """Return the whole fit of one series, for plots, checks or saving. It is computed again, from the same seed.

        Args:
            label: The series' value in the column `each`.

        Returns:
            A posterior or a maximum-likelihood fit, as `method` was.

        Examples:
            >>> fits.fit("white").nobs
            24
        """
        if label not in self._series:
            raise InputError(f"No series has {self.each} = {label!r}. {suggest(label, self._series, 'series')}")
        # The label 3.0 finds 3, but would give another seed.
        stored_label = next(known for known in self._series if known == label)
        return self._recipe.fit(self._series[stored_label], label_seed(stored_label, self.seed))

    def _references(self) -> dict[str, dict[str, Hashable]]:
        """Return for each factor its reference levels, and the first series that has each."""
        references: dict[str, dict[str, Hashable]] = {}
        for record in self._records:
            for factor, level in (json.loads(record.value) or {}).get("references", {}).items():
                references.setdefault(factor, {}).setdefault(level, record.label)
        return references

    def _stacked(self, part: str) -> pd.DataFrame:
        tables: dict[Any, pd.DataFrame] = {}
        for record in self._records:
            if record.error is None and (packed := json.loads(record.value).get(part)) is not None:
                tables[record.label] = unpack(packed)
        if not tables:
            return pd.DataFrame({self.each: []})
        stacked = pd.concat(tables.values(), ignore_index=True)
        if (
            part != "summary"
            and self.each in stacked
            and self.each in unit_columns(self._recipe.model_arguments["unit"])
        ):
            return stacked
        labels = pd.Index(list(tables), tupleize_cols=False).repeat(np.array([len(table) for table in tables.values()]))
        return beside(pd.DataFrame({self.each: labels}), stacked)
