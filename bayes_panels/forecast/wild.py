"""Saying when a forecast lies far beyond anything that the data hold, and what took it there."""

import warnings
from functools import partial

import numpy as np

from bayes_panels.errors import warn
from bayes_panels.forecast.future import Future
from bayes_panels.forecast.responses import Paths
from bayes_panels.model.draws import over_columns
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

FAR = 5.0  # A forecast is far at so many times the largest count, or the range of a measurement.


def warn_if_wild(spec: Specification, future: Future, paths: Paths, components: dict[str, Array]) -> None:
    if spec.family.support.is_share or spec.family.predictors:
        return
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Every path may have exploded.
        means = over_columns(partial(np.nanmean, axis=0), paths.mean)[future.rows.order]
        is_wild = _is_far(spec, future, means)
        if not is_wild.any():
            return
        row = int(np.where(is_wild, np.abs(means), -1).argmax())
        median = np.nanmedian(paths.mean[:, future.rows.order[row]])
    y = spec.y[spec.observed]
    warn(
        f"The forecast is far beyond the data in future {future.rows.where(is_wild)}: its mean reaches "
        f"{means[row]:.3g}, where the responses run from {y.min():.4g} to {y.max():.4g}. "
        + _cause(
            spec, future, components, row, is_tail=spec.family.link.is_multiplicative and not means[row] < 2 * median
        )
    )


def _is_far(spec: Specification, future: Future, means: Array) -> Array:
    """A larger offset is a good reason for a larger response."""
    y = spec.y[spec.observed]
    offset, new_offset = spec.offset[spec.observed], spec.family.layout.main(future.offset)
    if spec.family.link.is_multiplicative:
        least = float(spec.family.discrete)
        rate = (np.maximum(y, least) * np.exp(-offset))[y >= min(y.max(), least)].max()
        return means > FAR * np.maximum(max(y.max(), least), rate * np.exp(new_offset))
    left, ahead = y - offset, means - new_offset
    return np.maximum(ahead - left.max(), left.min() - ahead) > FAR * np.ptp(left)


def _cause(spec: Specification, future: Future, components: dict[str, Array], row: int, is_tail: bool) -> str:
    spreads = {name: effects.std(axis=0).max() for name, effects in components.items()}
    if is_tail and spreads and max(spreads.values()) > 1:
        name = max(spreads, key=spreads.__getitem__)
        return (
            f"The data say little of {name} there: its s.d. on the link scale reaches {spreads[name]:.3g}, so a few "
            "paths make the mean. Read the median and the interval, forecast fewer steps, or use the posterior with "
            "ar1() or the negative_binomial family."
        )
    growth = "".join(term.growth for term in spec.observation_driven)
    if future.matrix is not None and spec.design.size:
        low, high = spec.design.min(axis=0), spec.design.max(axis=0)
        beyond = np.maximum(future.matrix[row] - high, low - future.matrix[row]) / np.maximum(high - low, 1e-300)
        if beyond[at := int(beyond.argmax())] > 0 and not (is_tail and spec.feedback):
            return (
                f"{spec.fixed.column_names[at]} is {future.matrix[row, at]:.4g} there, outside its fitted range of "
                f"{low[at]:.4g} to {high[at]:.4g}. Check its values and units, and that its effect can go on so far."
            ) + growth
    if growth:
        return growth.lstrip()
    if spec.observation_driven:
        return "Large responses feed larger ones. Read the median and the interval, or forecast fewer steps."
    return "The fitted terms carry it there. Check that they can go on so far, or forecast fewer steps."
