"""The fan of a predictive distribution, on one panel."""

import warnings
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bayes_panels.forecast.responses import Paths
from bayes_panels.forecast.targets import Targets
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.plots import style


class Fan(NamedTuple):
    """Holds the simulated paths to draw. Arrays follow `targets.rows`."""

    targets: Targets
    paths: Paths
    noun: str = "forecast"
    outcomes: Array | None = None  # These are drawn over the fan.


def divisor(spec: Specification, size: Array) -> Array:
    """Return what to divide responses by, so that successes are shown as shares of their trials."""
    return np.where(size > 0, size, np.nan) if spec.family.bounded else np.ones(len(size))


def draw_fan(
    axes: Axes, spec: Specification, fan: Fan, selected: Array, prob: float, breaks: Array | None = None
) -> Array:
    """Draw the selected targets, and return their places on the axis of time. No band spans a position in `breaks`."""
    rows, trials = fan.targets.rows, fan.targets.trials_or_se
    positions = rows.position[selected]
    x = style.on_axis(axes, rows.axis.times(positions))
    scale = divisor(spec, trials)[selected]
    # Quantiles of a 0 or 1 say nothing, so the fan is then of the probability.
    is_binary = spec.family.bounded and (trials == 1).all()
    values = (fan.paths.mean if is_binary else fan.paths.y)[:, selected] / scale
    shares = prob, min(0.5, prob * 5 / 9)
    # NumPy warns where every simulated path exploded.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        bands = [np.nanquantile(values, [(1 - share) / 2, (1 + share) / 2], axis=0) for share in shares]
        mean = np.nanmean(fan.paths.mean[:, selected], axis=0) / scale
    stretches = np.searchsorted(np.setdiff1d([] if breaks is None else breaks, positions), positions)
    is_alone = np.bincount(stretches)[stretches] == 1
    for chosen in (~is_alone, is_alone):
        if not chosen.any():
            continue
        cuts = np.flatnonzero(np.diff(stretches[chosen])) + 1
        for share, bounds, alpha in zip(shares, bands, (0.18, 0.3), strict=True):
            label = f"{share:.0%} {fan.noun}" + " of the probability" * bool(is_binary)
            style.band(axes, x[chosen], bounds[:, chosen], style.ACCENT, label, alpha, cuts)
        style.curve(axes, x[chosen], mean[chosen], style.ACCENT, f"{fan.noun} mean", cuts)
    if fan.outcomes is not None:
        style.dots(axes, x, fan.outcomes[selected] / scale, "outcome", style.OUTCOME)
    return x
