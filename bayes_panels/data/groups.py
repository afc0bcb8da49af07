"""Splitting rows by the columns that a caller's `by` names."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.calendar import calendar_part, source_column, split_call
from bayes_panels.data.columns import as_plain
from bayes_panels.data.frames import column, encode
from bayes_panels.errors import InputError, suggest


def by_columns(by: Any) -> list[str]:
    names = [] if by is None else [by] if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"Rows are split by the name of a column, or by a list of names; got {by!r:.80}.")
    return list(names)


def group_rows(frame: pd.DataFrame, by: Any, role: str) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each row's group, and the groups' keys in order. `by` may name a part of dates, as in "year(t)"."""
    names = by_columns(by)
    keys = pd.DataFrame({name: _labels(frame, name, role).array for name in names}, pd.RangeIndex(len(frame)))
    codes = np.zeros(len(frame), np.int64)
    firsts = np.zeros(1, np.int64)
    for _, values in keys.items():
        column_codes, levels = encode(values)
        _, firsts, codes = np.unique(codes * len(levels) + column_codes, return_index=True, return_inverse=True)
    return codes, keys.iloc[firsts].reset_index(drop=True)


def weighted_means(values: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    """Return the mean of each column within each group. A missing value or weight counts for nothing."""
    counted = np.nan_to_num(weights)[:, None] * ~np.isnan(values)
    sums, totals = (pd.DataFrame(terms).groupby(groups).sum() for terms in (values * counted, counted))
    return sums / totals


def _labels(frame: pd.DataFrame, name: str, role: str) -> pd.Series:
    source = source_column(name, frame)
    if source not in frame.columns and source not in frame.index.names:
        raise InputError(f"`by` names {source!r}, which the {role} lack. {suggest(source, frame.columns, 'columns')}")
    values = as_plain(column(frame, source, role))
    if source != name and (call := split_call(name)):
        values = calendar_part(call[0], values)
    if values.isna().any():
        raise InputError(
            f"{source!r} is missing in row {frame.index[values.isna().argmax()]} of the {role}, so `by` cannot place "
            "it. Give every row a value."
        )
    return values
