"""Observed against expected: the imputation of blank rows, and the excess of held-out responses over it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.api.forecast import Forecast, forecast_rows
from bayes_panels.api.inference import Inference
from bayes_panels.data.frames import as_frame, beside
from bayes_panels.errors import InputError, warn
from bayes_panels.forecast.imputation import default_rows, match_rows, prepare_imputation, require_imputable
from bayes_panels.forecast.totals import require_totals, sums_within
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROLE = "held-out rows"


class HeldOut(NamedTuple):
    """Holds the held-out responses beside their imputation, both in the order of the data."""

    observed: Array
    expected: Forecast


def impute(fit: Inference, rows: Any, seed: int) -> Forecast:
    spec = fit.spec
    if rows is None:
        chosen, order = default_rows(spec), None
    else:
        named = _named_rows(fit, rows)
        chosen, order = np.sort(named), np.argsort(named)
    require_imputable(spec, chosen)
    return _imputation(fit, chosen, order, seed, "imputation")


def _imputation(fit: Inference, rows: Array, order: Array | None, seed: int, noun: str) -> Forecast:
    future = prepare_imputation(fit.spec, fit.recipe.data, rows, order)
    return forecast_rows(fit, future, seed, uncertainty=True, noun=noun)


def _named_rows(fit: Inference, rows: Any) -> Array:
    """Return the model's row for each one that the caller names, by a table or by true and false."""
    spec = fit.spec
    if pd.api.types.is_list_like(rows) and np.ndim(rows) == 1 and np.asarray(rows).dtype == bool:
        if len(rows) != len(spec.rows) or not np.any(rows):
            raise InputError(f"`rows` needs true or false for each of the {len(spec.rows):,} rows, with some true.")
        if isinstance(rows, pd.Series) and not rows.index.equals(fit.recipe.data.index):
            raise InputError("`rows` has another index than the data. Give it theirs, or a list.")
        return spec.rows.restore(np.arange(len(spec.rows)))[np.asarray(rows)]
    return match_rows(spec, as_frame(rows, "rows"))


def held_out_rows(spec: Specification) -> Array:
    """Return the held-out rows that have a response, once it is clear that they have an excess."""
    if spec.held_out is None or np.isnan(spec.held_out).all():
        raise InputError(
            "No response was held out, so there is no excess. Name a column of true and false in "
            "Model(..., hold_out=), or with --hold-out."
        )
    require_totals(spec)
    rows = np.flatnonzero(~np.isnan(spec.held_out))
    if (is_weighted := spec.weights[rows] != 1).any():
        raise InputError(
            f"An excess sums single responses, but held-out {spec.scope.on(rows).where(is_weighted)} has another "
            "weight than 1. Write each held-out response as a row of its own."
        )
    return rows


def check_excess(spec: Specification, data: pd.DataFrame, by: Any) -> None:
    """Raise the errors of a request for the excess, before anything is fitted."""
    sums_within(prepare_imputation(spec, data, held_out_rows(spec)).targets(spec), by, ROLE)


def held_out(fit: Inference, seed: int) -> HeldOut:
    spec = fit.spec
    rows = held_out_rows(spec)
    assert spec.held_out is not None
    is_missing = spec.rows.frame[fit.recipe.hold_out].to_numpy(bool) & np.isnan(spec.held_out)
    if is_missing.any():
        warn(f"Held-out {spec.rows.where(is_missing)} has no response, so it counts on neither side of the excess.")
    observed = spec.held_out[rows[np.argsort(spec.rows.order[rows])]]
    return HeldOut(observed, _imputation(fit, rows, None, seed, "prediction"))


def excess(held: HeldOut, by: Any, prob: float) -> pd.DataFrame:
    rows = held.expected
    sums = sums_within(rows._subject.targets, by, ROLE)
    total = rows._summed(sums, by, None)
    observed = rows._spec.as_response(sums.matrix @ held.observed)
    ends = [(1 - prob) / 2, (1 + prob) / 2]
    lower, upper = total._whole(total._quantiles(ends))
    expected, y = np.nanmean(total._ordered.mean, axis=0), total._ordered.y
    figures = {"observed": observed, "expected": expected, "lower": lower, "upper": upper}
    figures |= {"excess": observed - expected, "excess_lower": observed - upper, "excess_upper": observed - lower}
    figures["p_value"] = (1 + (y >= observed).sum(axis=0)) / (1 + (~np.isnan(y)).sum(axis=0))
    return beside(sums.targets.keys, pd.DataFrame(figures))


def excess_figure(held: HeldOut, units: Sequence[Any] | None, prob: float) -> "Figure":
    from bayes_panels.plots.excess import plot_excess
    from bayes_panels.plots.fan import Fan

    targets = held.expected._subject.targets
    fan = Fan(targets, held.expected._paths, "prediction", held.observed[targets.rows.order])
    return plot_excess(held.expected._spec, fan, units, prob)
