"""From a fitted model of cells to the counts of each unit and time, and to the distribution of the delay."""

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_panels.api.fit import Fit
from bayes_panels.api.for_forecasts import fit_about_mode
from bayes_panels.api.forecast import Forecast, forecast_rows, rows_ahead
from bayes_panels.api.inference import Inference
from bayes_panels.api.model import Model
from bayes_panels.data.frames import beside
from bayes_panels.forecast.imputation import prepare_imputation, require_imputable
from bayes_panels.forecast.responses import Paths
from bayes_panels.forecast.subject import Subject
from bayes_panels.forecast.targets import Known, Targets, rows_at
from bayes_panels.forecast.totals import Sums
from bayes_panels.model.draws import summarise
from bayes_panels.parameters.backend import Array
from bayes_panels.reporting.cells import cell_table
from bayes_panels.reporting.request import Request

DELAY_DRAWS = 200


def fit_cells(request: Request, seed: int, progress: bool) -> Fit[Model]:
    formula, cells, keywords = request.model_arguments()
    model = Model(formula, cells, **keywords)
    if request.method != "auto":
        return model.fit(method=request.method, seed=seed, progress=progress)
    return fit_about_mode(model, None, seed, progress=progress, insist=False)


class Counts:
    """Holds the counts of a request's units, by the steps of its calendar."""

    def __init__(self, request: Request, fit: Inference) -> None:
        self._request, self._triangle, self._fit = request, request.triangle, fit
        self._now = request.calendar.now
        self.every_step = self._now - np.arange(self._triangle.so_far.shape[1])[::-1]

    def reported(self, steps: Array) -> Array:
        """Return what has been reported so far, by unit and then by step."""
        so_far = np.pad(self._triangle.so_far, ((0, 0), (0, max(steps.max() - self._now, 0))))
        return so_far[:, steps - self.every_step[0]].ravel()

    def targets(self, steps: Array) -> Targets:
        rows, units = self._fit.spec.rows, self._triangle.units
        times = self._request.calendar.axis.times(steps.astype(float))
        labels = units.iloc[np.repeat(np.arange(len(units)), len(steps))].reset_index(drop=True)
        keys = labels.assign(**{self._request.reports.time: times[np.tile(np.arange(len(steps)), len(units))]})
        positions = rows.axis.positions(keys[self._request.reports.time])
        origin = float(positions[0] + self._now - steps[0])
        return Targets(
            rows_at(rows, labels, positions),
            np.ones(len(keys)),
            keys,
            keys,
            list(labels.columns),
            origin,
            self._request.calendar.groups_days,
        )

    def known(self, last_step: int) -> Known:
        """Return what has been reported of each time, and NaN after the last step."""
        rows = self.targets(self.every_step).rows
        is_known = np.tile(self.every_step <= last_step, len(self._triangle.units))
        y = np.where(is_known, self.reported(self.every_step), np.nan)
        return Known(rows, y[rows.order], np.ones(len(y)), "reported so far")

    def subject(self, steps: Array, noun: str) -> Subject:
        last_known = min(steps[0] - 1, self._now - self._triangle.max_delay)
        return Subject(self._fit.spec, self.targets(steps), noun, self.known(last_known))

    def _places(self, cells: pd.DataFrame, steps: Array) -> Array:
        """Return the place of each cell's unit and time, among all the units at these steps."""
        keys = self.targets(steps).keys
        return pd.MultiIndex.from_frame(keys).get_indexer(pd.MultiIndex.from_frame(cells[list(keys.columns)]))

    def _summed(self, cells: Forecast, steps: Array) -> Paths:
        targets, places = self.targets(steps), self._places(cells._subject.targets.given, steps)
        entries = np.ones(len(places)), (places, np.arange(len(places)))
        matrix = sparse.csr_array(entries, (len(targets.keys), len(places)))
        return Sums(targets, matrix, self.reported(steps)).of(cells._ordered)

    def completed(self, seed: int) -> Paths:
        """Return paths of the model's times: what has been reported, plus the cells that are yet to come."""
        fit = self._fit
        rows = np.flatnonzero(self._request.cells["pending"].to_numpy()[fit.spec.rows.order])
        require_imputable(fit.spec, rows)
        future = prepare_imputation(fit.spec, fit.recipe.data, rows)
        return self._summed(forecast_rows(fit, future, seed, noun="nowcast"), self._triangle.steps)

    def ahead(self, horizon: int, seed: int) -> Paths:
        """Return paths of the next times. Each goes on from the same path of `completed`."""
        cells = cell_table(self._request.reports, self._triangle, horizon)
        forecast = forecast_rows(self._fit, rows_ahead(self._fit.spec, cells, None), seed)
        return self._summed(forecast, self._now + 1 + np.arange(horizon))

    def delays(self, prob: float) -> pd.DataFrame:
        spec, cells, steps = self._fit.spec, self._request.cells, self._triangle.steps
        keys, width = self.targets(steps).keys, self._triangle.max_delay + 1
        places = (self._places(cells, steps) * width + cells["delay"].to_numpy())[spec.rows.order]
        shares = []
        for draws in self._fit.batches(np.random.default_rng(0), spec.width, DELAY_DRAWS):
            means = np.zeros((spec.count(draws), len(keys) * width))
            means[:, places] = spec.family.mean(spec.row_at(draws, spec.eta(draws)))
            totals = means.reshape(len(means), len(keys), width).cumsum(axis=2)
            shares.append((totals / np.maximum(totals[..., -1:], np.finfo(float).tiny)).reshape(len(means), -1))
        reported_by = summarise(np.vstack(shares), prob)
        figures = {
            "delay": np.tile(np.arange(width), len(keys)),
            "probability": np.diff(reported_by["mean"].reshape(-1, width), prepend=0).ravel(),
            "cumulative": reported_by["mean"],
            "lower": reported_by["lower"],
            "upper": reported_by["upper"],
        }
        return beside(keys.iloc[np.repeat(np.arange(len(keys)), width)].reset_index(drop=True), pd.DataFrame(figures))
