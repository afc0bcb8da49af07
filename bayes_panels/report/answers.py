"""Forecasts and effects in plain sentences."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.model.specification import Specification
from bayes_panels.report.content import Ahead, Effect


def success_level(spec: Specification) -> Any:
    """Return the level of a binary response that counts as a success."""
    return spec.levels.get(spec.response, [1])[-1]


def expected_name(spec: Specification, *, is_summed: bool = False) -> str:
    if is_summed:
        return f"expected total of {spec.response}"
    if spec.family.has_levels:
        return f"probability of each {spec.response}"
    if spec.family.support.binary:
        return f"probability that {spec.response} is {success_level(spec)}"
    return f"expected {spec.response}" + (" per trial" if spec.family.has_trials else "")


def change_name(name: str, given: Any) -> str:
    """Describe one entry of a contrast's `change` in words."""
    if pd.api.types.is_list_like(given):
        values = ("each row's own value" if value is None else value for value in given)
        first, second = (f"{value:g}" if isinstance(value, float) else value for value in values)
        return f"{name} at {second} rather than {first}"
    return f"{name} {'lower' if given < 0 else 'higher'} by {abs(given):g}"


def plain(value: float) -> str:
    """Format a number with three significant figures, or as a whole number."""
    return f"{value:,.0f}" if abs(value) >= 100 or value == round(value) else f"{value:.3g}"


def _percent(probability: float) -> str:
    """Format a probability as a percentage, without rounding it to certainty."""
    return "under 1%" if probability < 0.005 else "over 99%" if probability >= 0.995 else f"{probability:.0%}"


def effect_sentence(spec: Specification, effect: Effect, prob: float) -> str:
    """Describe a contrast in a sentence. With categories, take the one whose probability changes most."""
    largest = int(np.nan_to_num(effect.table["estimate"].abs().to_numpy()).argmax())
    estimate, lower, upper = effect.table[["estimate", "lower", "upper"]].to_numpy(float)[largest]
    subject = expected_name(spec)
    if spec.family.has_levels:
        subject = f"probability that {spec.response} is {spec.family.levels[largest]}"
    opening = f"With {change_name(effect.column, effect.change)}, the {subject}"
    if not np.isfinite(estimate):
        return f"{opening} could not be worked out."
    factor, unit = (100, " percentage points") if spec.family.bounded or spec.family.has_levels else (1, "")
    side = "higher" if estimate >= 0 else "lower"
    claim = f"{opening} is {plain(factor * abs(estimate))}{unit} {side} on average"
    if not np.isfinite(lower + upper):
        return f"{claim}, with no interval."
    if lower <= 0 <= upper:
        span = f"{plain(factor * -lower)} lower to {plain(factor * upper)} higher"
        return f"{claim}, but the direction is unclear ({prob:.0%} interval: {span})."
    near, far = sorted([abs(lower), abs(upper)])
    return f"{claim} ({prob:.0%} interval: {plain(factor * near)} to {plain(factor * far)})."


def excess_sentence(spec: Specification, total: pd.Series, prob: float) -> str:
    return (
        f"In the held-out rows, {spec.response} sums to {plain(total['observed'])}, where {plain(total['expected'])} "
        f"was expected. The excess is {plain(total['excess'])} ({prob:.0%} interval: {plain(total['excess_lower'])} to "
        f"{plain(total['excess_upper'])})."
    )


def total_sentence(spec: Specification, ahead: Ahead, prob: float) -> list[str]:
    """Return a sentence on the total count at the first time that has every unit, where there is one."""
    rows, units = ahead.future.rows, len(spec.rows.units)
    present = pd.Series(rows.series).groupby(rows.position).nunique()
    times = present.index[present >= units]
    if units < 2 or not len(times) or not spec.family.discrete or spec.family.has_levels:
        return []
    is_then = rows.position == times[0]
    totals, means = (paths[:, is_then].sum(axis=1) for paths in (ahead.paths.y, ahead.paths.mean))
    if np.isnan(totals).all():
        return []
    lower, upper = np.nanquantile(totals, [(1 - prob) / 2, (1 + prob) / 2], method="inverted_cdf")
    when = f"{rows.time or 'step'} {rows.axis.times(times[:1].to_numpy()).astype(str)[0]}"
    return [
        f"For all {present.max():,} units together at {when}, the forecast of {spec.response} is "
        f"{plain(np.nanmean(means))}, with a {prob:.0%} prediction interval of {plain(lower)} to {plain(upper)}."
    ]


def forecast_sentence(spec: Specification, ahead: Ahead, prob: float) -> str:
    """Describe the first future row of the unit with the largest forecast."""
    rows, chosen = ahead.future.rows, 0
    if "mean" in ahead.summary:
        firsts = rows.order[np.unique(rows.series, return_index=True)[1]]
        chosen = firsts[np.nan_to_num(ahead.summary["mean"].to_numpy()[firsts], nan=-np.inf).argmax()]
    row = ahead.summary.iloc[[chosen]].astype(object).iloc[0]
    keys = ahead.future.keys.iloc[[chosen]].astype(str).iloc[0]
    place = "For " + ", ".join(f"{name} {value}" for name, value in keys.items())
    if spec.family.has_levels:
        probabilities = {level: row[f"P({level})"] for level in spec.family.levels}
        best = max(probabilities, key=probabilities.__getitem__)
        return (
            f"{place}, the likeliest {spec.response} is {best}, with a probability of {_percent(probabilities[best])}."
        )
    if not np.isfinite(row[["mean", "lower", "upper"]].to_numpy(float)).all():
        return f"{place}, every path exploded, so there is no forecast."
    if spec.family.support.binary:
        ends = _percent(row["mean_lower"]), _percent(row["mean_upper"])
        interval = f" ({prob:.0%} interval: {ends[0]} to {ends[1]})" if ends[0] != ends[1] else ""
        return f"{place}, the {expected_name(spec)} is {_percent(row['mean'])}{interval}."
    return (
        f"{place}, the forecast of {spec.response} is {plain(row['mean'])}, with a {prob:.0%} prediction interval of "
        f"{plain(row['lower'])} to {plain(row['upper'])}."
    )
