"""Gathering what each figure of a fit needs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.api import tables
from bayes_panels.api.arguments import choice, generator
from bayes_panels.api.exposures import SEARCHED, ExposureResponse
from bayes_panels.api.inference import Inference
from bayes_panels.checks.dependence import CHECKS
from bayes_panels.checks.transfer import lag_counts, varying_groups
from bayes_panels.errors import InputError
from bayes_panels.forecast.imputation import match_rows
from bayes_panels.parameters.backend import NUMPY
from bayes_panels.plots.alarms import plot_alarms
from bayes_panels.plots.categories import plot_categories
from bayes_panels.plots.contrast import plot_contrast, plot_curve
from bayes_panels.plots.cyclic import plot_profile, plot_shares
from bayes_panels.plots.dependence import plot_check
from bayes_panels.plots.diagnostics import plot_diagnostics
from bayes_panels.plots.effects import plot_effects
from bayes_panels.plots.epidemic import plot_eigenvalue, plot_parts
from bayes_panels.plots.series import plot_series
from bayes_panels.plots.smooths import plot_smooths
from bayes_panels.plots.surfaces import plot_exposure, plot_lag_surfaces, plot_surface
from bayes_panels.plots.transfer import plot_transfer
from bayes_panels.report.answers import change_name, expected_name
from bayes_panels.terms.traits import is_circle, is_curves, is_distributed_lag, is_surface

MOST_DRAWS, LEAST_DRAWS, BAND_VALUES = 500, 60, 20_000_000


def with_caveat(fit: Inference, drawn: Figure) -> Figure:
    """Write any caveat about the bands on the figure itself, which may be shown without the warning."""
    if fit.band_caveat:
        caveat = fill(fit.band_caveat, int(14 * drawn.get_figwidth()))
        drawn.suptitle(f"{drawn.get_suptitle()}\n{caveat}".strip(), fontsize="small")
    return drawn


def figure(fit: Inference, kind: str, units: Sequence[Any] | None, lags: int, prob: float, seed: int) -> Figure:
    spec = fit.spec
    terms = [term.name for term in fit.spec.latent]
    special = ["transfer"] * bool(lag_counts(spec)) + ["epidemic", "eigenvalue"] * bool(spec.epidemic)
    special += ["excess"] * (spec.held_out is not None)
    choice(kind, "kind", ("diagnostics", "series", *terms, *special, "shares", *CHECKS))
    if kind == "series" or (kind == "diagnostics" and spec.family.is_nominal):
        return series_figure(fit, units, prob)
    if kind == "diagnostics":
        fixed, full = (tables.fitted(fit, kind=part).to_numpy()[spec.rows.order] for part in ("fixed", "conditional"))
        if spec.family.predictors:
            fixed, full = (probabilities @ np.arange(probabilities.shape[1]) for probabilities in (fixed, full))
        return plot_diagnostics(spec, fit.one_step, fixed, full, units, generator(seed, "residuals"))
    if kind in terms:
        return with_caveat(fit, _term_figure(fit, kind, prob))
    if kind in CHECKS:
        return plot_check(kind, tables.check(fit, kind, lags, prob, seed), spec.rows.axis.step_name, prob)
    if kind == "epidemic":
        return plot_parts(spec, tables.epidemic_parts(fit).iloc[spec.rows.order], units)
    if kind == "eigenvalue":
        return plot_eigenvalue(tables.dominant_eigenvalue(fit, prob, seed), prob)
    if kind == "shares":
        return plot_shares(tables.shares(fit, prob), prob)
    curves = {}
    for name in lag_counts(spec):
        by = next(iter(varying_groups(spec, name)), None)
        curves[name] = tables.transfer(fit, name, None, prob), tables.transfer(fit, name, by, prob) if by else None
    return with_caveat(fit, plot_transfer(curves, prob))


def series_figure(fit: Inference, units: Sequence[Any] | None, prob: float, fan: Any = None) -> Figure:
    spec = fit.spec
    fitted = tables.fitted(fit).to_numpy()[spec.rows.order]
    if spec.family.predictors:
        return plot_categories(spec, fitted, units, fan)
    count = int(np.clip(BAND_VALUES // len(spec.rows), LEAST_DRAWS, MOST_DRAWS))
    draws = fit.batches(np.random.default_rng(0), spec.width, count)
    return with_caveat(fit, plot_series(spec, draws, fitted, units, prob, fan))


def alarms_figure(fit: Inference, table: pd.DataFrame, units: Sequence[Any] | None) -> Figure:
    if not isinstance(table, pd.DataFrame) or not {"expected", "threshold", "p_value", "alarm"} <= set(table.columns):
        raise InputError("plot_alarms takes the table that alarms() returns, as in fit.plot_alarms(fit.alarms()).")
    rows = match_rows(fit.spec, table)
    return plot_alarms(fit.spec, np.sort(rows), table.iloc[np.argsort(rows)], units)


def contrast_figure(fit: Inference, change: Mapping[str, Any], table: pd.DataFrame) -> Figure:
    scale, combine, prob = (table.attrs[name] for name in ("scale", "combine", "prob"))
    meaning = f"{scale.replace('_', ' ')}: {expected_name(fit.spec, is_summed=combine == 'sum')}"
    meaning += " or higher" if table.attrs.get("cumulative") else ""
    title = "; ".join(change_name(name, given) for name, given in change.items())
    title += f"; effects {table.attrs['effects']}" if fit.spec.latent else ""
    return with_caveat(fit, plot_contrast(table, title, meaning, 0 if scale == "difference" else 1, prob))


def curve_figure(fit: Inference, table: pd.DataFrame, prob: float) -> Figure:
    are_amounts = (
        table.index.dtype.kind in "iufMm" or isinstance(table.index, pd.PeriodIndex)
    ) and table.index.nunique() > 2
    axis = fit.spec.rows.axis
    if table.index.name == fit.spec.rows.time and axis.has_uneven_numbers:
        table = table.set_axis(axis.dates(axis.positions(table.index.to_series())).rename(table.index.name))
    return with_caveat(fit, plot_curve(table, expected_name(fit.spec), prob, are_amounts=are_amounts))


def exposure_figure(fit: Inference, covariate: str, at: Any, reference: Any, prob: float) -> Figure:
    return with_caveat(fit, _exposure_views(ExposureResponse(fit, covariate, prob), at, reference))


def _exposure_views(response: ExposureResponse, at: Any, reference: Any) -> Figure:
    seen = response.exposure.fitted_values
    overall = response.table(None, reference, by_lag=False)
    reference = overall.attrs["reference"]
    if at is None:
        ends = response.grid(2, SEARCHED)[[0, -1]]
        at = ends[ends != reference] if np.ptp(ends) else seen.max()
    slices, surface = (response.table(values, reference, by_lag=True) for values in (at, None))
    return plot_exposure(overall, slices, surface, seen, is_ratio=bool(response.ratio))


def _term_figure(fit: Inference, name: str, prob: float) -> Figure:
    term = fit.spec.latent_term(name)
    if is_distributed_lag(term) and term.is_single:
        with suppress(InputError):  # The exposure may interact with something, and then the term is drawn alone.
            return _exposure_views(ExposureResponse(fit, term.column, prob), None, None)
    table = tables.effects(fit, name, prob)
    if is_distributed_lag(term):
        return plot_lag_surfaces(term, table)
    if is_surface(term):
        return plot_surface(term, table, fit.spec.rows)
    if is_curves(term):
        return plot_smooths(term, table, prob, fit.spec.rows)
    if not is_circle(term):
        return plot_effects(term, table, prob)
    shapes = term.reported(NUMPY, next(fit.band_batches(np.random.default_rng(0), 1, MOST_DRAWS)))
    return plot_profile(term, table, shapes.reshape(len(shapes), -1, term.period), term.covariances(fit.centre), prob)
