"""The six diagnostic plots of Dunsmuir and Scott."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from bayes_panels.checks.autocorrelation import autocorrelation
from bayes_panels.checks.one_step import OneStep
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.plots import style
from bayes_panels.plots.series import (
    choose_panels,
    divisor,
    panel_column,
    panel_labels,
    response_title,
    shown_responses,
)

ENVELOPE = np.array([0.025, 0.975])
MOST_SCORES = 20_000  # This limits the Q-Q plot of rows with weights.


def plot_diagnostics(
    spec: Specification,
    one_step: OneStep,
    fixed: Array,
    fitted: Array,
    units: Sequence[Any] | None,
    rng: np.random.Generator,
) -> Figure:
    """The first panel shows one unit; the others use every row."""
    rows = spec.rows
    column = panel_column(spec)
    labels = panel_labels(rows, column)
    residuals = one_step.residuals("pearson", rng)
    first = choose_panels(labels, units, labels)[0]
    times = rows.axis.times(rows.position)
    with style.panels(6, 2, (5.2, 2.8)) as (figure, (series, correlogram, over_time, normal_qq, histogram, uniform_qq)):
        in_first_unit = labels == first
        scale = divisor(spec, spec.trials_or_se)
        x = style.on_axis(series, times[in_first_unit])
        style.dots(series, x, shown_responses(spec)[in_first_unit], "observed")
        style.curve(series, x, (fitted / scale)[in_first_unit], style.FIT, "full fit", linewidth=0.9)
        style.curve(series, x, (fixed / scale)[in_first_unit], style.ACCENT, "fixed effects", linewidth=0.9)
        series.set(
            title="Observed and fitted" + (f": {column} {first}" if column else ""),
            xlabel=rows.time or "step",
            ylabel=response_title(spec),
        )

        if spec.family.has_levels:
            series.set_yticks(range(len(spec.family.levels)), map(str, spec.family.levels))
        _draw_autocorrelation(correlogram, spec, residuals)
        style.dots(over_time, style.on_axis(over_time, times[spec.observed]), residuals)
        over_time.axhline(0, color=style.GUIDE, linewidth=0.8)
        over_time.set(title="Pearson residuals", xlabel=rows.time or "step")

        counted = np.searchsorted(spec.observed, spec.typical_rows(MOST_SCORES)) if spec.formula.weights else None
        scores = np.sort((one_step if counted is None else one_step.on(counted)).residuals("quantile", rng))
        expected = special.ndtri((np.arange(len(scores)) + 0.5) / len(scores))
        ranks = np.unique(
            np.round(special.ndtr(np.linspace(expected[0], expected[-1], 200)) * len(scores) + 0.5)
        ).astype(int)
        # An order statistic of uniform values has a beta distribution.
        bounds = special.betaincinv(ranks, len(scores) + 1 - ranks, ENVELOPE[:, None])
        _draw_envelope(normal_qq, expected[ranks - 1], special.ndtri(bounds))
        style.dots(normal_qq, expected, scores)
        normal_qq.axline((0, 0), slope=1, color=style.GUIDE, linewidth=0.8)
        normal_qq.set(title="Normal Q-Q plot of quantile residuals", xlabel="normal quantile", ylabel="residual")

        histogram.bar(
            np.arange(10) / 10,
            one_step.pit_histogram(10),
            0.1,
            align="edge",
            color=style.FIT,
            alpha=0.6,
            edgecolor="white",
        )
        count = max(round(spec.weights[spec.observed].sum()), 1)
        _draw_envelope(histogram, np.array([0, 1]), 10 * _share_bounds(count, np.full(2, 0.1)))
        histogram.axhline(1, color=style.DATA, linewidth=0.8)
        histogram.set(title="PIT histogram", xlabel="PIT", ylabel="density")

        shares = np.linspace(0, 1, 101)
        _draw_envelope(uniform_qq, shares, _share_bounds(count, shares))
        uniform_qq.plot([0, 1], [0, 1], color=style.GUIDE, linewidth=0.8)
        uniform_qq.plot(shares, one_step.pit_curve(shares), color=style.FIT)
        uniform_qq.set(title="Uniform Q-Q plot of the PIT", xlabel="uniform", ylabel="PIT distribution")
        style.legend(figure)
    return figure


def _share_bounds(count: int, probabilities: Array) -> Array:
    """Return the envelope of the share of so many uniform values that fall in stretches of these lengths."""
    from scipy.stats import binom

    return binom.ppf(ENVELOPE[:, None], count, probabilities) / count


def _draw_envelope(axes: Axes, x: Array, bounds: Array) -> None:
    axes.fill_between(x, *bounds, color=style.GUIDE, alpha=0.25, linewidth=0, label="95% pointwise envelope")


def _draw_autocorrelation(axes: Axes, spec: Specification, residuals: Array) -> None:
    rows, observed = spec.rows, spec.observed
    weights = spec.weights[observed]
    longest_lag = max(int(10 * np.log10(len(observed))), spec.feedback.longest + 1 if spec.feedback else 1)
    values, pairs = autocorrelation(residuals, rows.series[observed], rows.position[observed], longest_lag, weights)
    lags = np.flatnonzero(pairs) + 1
    half_width = 1.96 / np.sqrt(pairs[lags - 1])
    axes.fill_between(lags, -half_width, half_width, color=style.GUIDE, alpha=0.25, linewidth=0, step="mid")
    axes.vlines(lags, 0, values[lags - 1], color=style.FIT, linewidth=2)
    axes.axhline(0, color=style.GUIDE, linewidth=0.8)
    axes.locator_params("x", integer=True)
    axes.set(title="Autocorrelation of Pearson residuals", xlabel=f"lag (steps of {rows.axis.step_name})")
