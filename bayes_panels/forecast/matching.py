"""Matching the rows of two predictive distributions by unit and time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.data.columns import label_text
from bayes_panels.errors import InputError, listing
from bayes_panels.forecast.subject import Subject, Summed
from bayes_panels.forecast.targets import Targets
from bayes_panels.parameters.backend import Array

TIE = " tie"


class Named(NamedTuple):
    name: str
    subject: Subject


def match_subjects(first: Named, other: Named) -> Array:
    """Return where each of the first's targets stands among the other's. Refuse any but the same quantities."""
    _require_same_response(first, other)
    _require_same_sums(first, other)
    ours, theirs = first.subject.targets, other.subject.targets
    columns = _naming_columns(first, other)
    rows = _row_names(ours, columns, ours.time)
    tables = {first.name: rows, other.name: _row_names(theirs, columns, ours.time)}
    places = match_rows(tables, "Make every member for the same units and times.")
    if first.subject.spec.family.bounded and other.subject.spec.family.bounded:
        trials = ours.rows.restore(ours.trials_or_se), theirs.rows.restore(theirs.trials_or_se)[places]
        for row in np.flatnonzero(trials[0] != trials[1])[:1]:
            raise InputError(
                f"{first.name!r} has {trials[0][row]:g} trials at {describe_row(rows, row)}, and {other.name!r} has "
                f"{trials[1][row]:g}. Give every member the same rows."
            )
    return places


def match_rows(tables: dict[str, pd.DataFrame], remedy: str) -> Array:
    """Return where each row of the first of two tables stands in the second. Equal rows are matched in order."""
    indexes = [_unique_index(table) for table in tables.values()]
    for (name, table), other, index, other_index in zip(
        tables.items(), reversed(tables), indexes, indexes[::-1], strict=True
    ):
        if (is_absent := other_index.get_indexer(index) < 0).any():
            more = f", and {is_absent.sum() - 1:,} more rows," * bool(is_absent.sum() > 1)
            raise InputError(
                f"{name!r} has {describe_row(table, int(is_absent.argmax()))}{more} which {other!r} lacks. {remedy}"
            )
    return indexes[1].get_indexer(indexes[0])


def describe_row(table: pd.DataFrame, row: int) -> str:
    return ", ".join(f"{name} {values.iloc[row]}".removesuffix(" 00:00:00") for name, values in table.items())


def _unique_index(table: pd.DataFrame) -> pd.MultiIndex:
    table = table.astype(object).reset_index(drop=True)
    ties = table.groupby(list(table.columns), sort=False, dropna=False).cumcount()
    return pd.MultiIndex.from_frame(table.assign(**{TIE: ties}))


def _row_names(targets: Targets, columns: list[str], time: str) -> pd.DataFrame:
    labels = targets.table[columns].astype(object).map(label_text).reset_index(drop=True)
    return labels.assign(**{time: targets.rows.axis.times(targets.positions)})


def _naming_columns(first: Named, other: Named) -> list[str]:
    """Return the columns that tell rows at one time apart. Both must have those of either's unit."""
    for member, partner in ((first, other), (other, first)):
        for column in (
            name for name in member.subject.targets.rows.unit_columns if name not in partner.subject.targets.table
        ):
            raise InputError(
                f"{member.name!r} has a row for each {column}, but the rows of {partner.name!r} are named by "
                f"{listing(partner.subject.targets.keys) or 'nothing'}. Give every member the same `unit`, or take "
                "the total of the finer one."
            )
    ours, theirs = first.subject.targets, other.subject.targets
    columns = [name for name in (*ours.series_columns, *theirs.series_columns) if name in ours.table]
    columns = [name for name in dict.fromkeys(columns) if name in theirs.table]
    if _row_names(ours, columns, ours.time).duplicated().any():
        shared = [name for name in ours.given if name in theirs.given and name not in (ours.time, theirs.time)]
        columns = list(dict.fromkeys([*columns, *shared]))
    return columns


def _require_same_response(first: Named, other: Named) -> None:
    specs = first.subject.spec, other.subject.spec
    if specs[0].response != specs[1].response:
        raise InputError(
            f"{first.name!r} is of {specs[0].response}, but {other.name!r} is of {specs[1].response}. The members need "
            "one response, under one name and on one scale."
        )
    levels = [_levels(member.subject) for member in (first, other)]
    if levels[0] != levels[1]:
        shown = [f"the levels {listing(names, 12)}" if names else "numbers" for names in levels]
        raise InputError(
            f"{specs[0].response} has {shown[0]} in {first.name!r}, but {shown[1]} in {other.name!r}. Give every "
            "member a family of the same kind, and the same `levels` in the same order."
        )


def _levels(subject: Subject) -> list[str]:
    spec = subject.spec
    levels = spec.family.levels if spec.family.has_levels else spec.levels.get(spec.response, [])
    return [label_text(level) for level in levels]


def _require_same_sums(first: Named, other: Named) -> None:
    """A total of units may meet a forecast of the summed series, but a sum over time needs the same sum."""
    ours, theirs = first.subject, other.subject
    if _span(ours) != _span(theirs):
        raise InputError(
            f"{first.name!r} is of {_span(ours)}, but {other.name!r} is of {_span(theirs)}. Pool the forecasts first, "
            "and take the total of the ensemble."
        )
    if isinstance(ours, Summed) and isinstance(theirs, Summed):
        has_same_units = set(ours.parts.targets.series_columns) == set(theirs.parts.targets.series_columns)
        if has_same_units or _span(ours) != _span(ours.parts):
            match_subjects(Named(first.name, ours.parts), Named(other.name, theirs.parts))


def _span(subject: Subject) -> str:
    """Describe the times that one target covers."""
    if not isinstance(subject, Summed):
        return "single times"
    if subject.window is not None and subject.window > 1:
        return f"running sums of {subject.window} steps"
    return _span(subject.parts) if subject.parts.targets.time in subject.targets.keys else "sums over time"
