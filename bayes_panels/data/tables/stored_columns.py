"""Give the columns of a typed file the form that the same table has when it is read from text."""

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_panels.data.tables import dates, limits, meaning
from bayes_panels.data.tables.cells import Column, matches, trim
from bayes_panels.data.tables.layout import name_columns
from bayes_panels.data.tables.options import Options, spell
from bayes_panels.errors import InputError


def conform(frame: pd.DataFrame, options: Options, notes: list[str]) -> dict[str, pd.Series]:
    if frame.empty:
        raise InputError("It has no data. Check that the export finished.")
    limits.check_shape(*frame.shape)
    names = name_columns([str(name) for name in frame.columns], list(range(frame.shape[1])), options)
    stored = {name: values for name, (_, values) in zip(names, frame.items(), strict=True)}
    texts = [
        _as_text(name, values)
        for name, values in stored.items()
        if name in options.text or pd.api.types.infer_dtype(values) == "string"
    ]
    read = meaning.interpret(texts, None, options, notes)
    for column in texts:
        if options.needs(column.name) and read[column.name].dtype.kind == "i" and matches(column.texts, r"\d+").all():
            notes.append(
                f"Column {column.name!r} is stored as text, and was read as numbers. "
                f"If it holds labels, use {spell('text', column.name)}."
            )
    return {
        name: read[name] if name in read else _plain(name, values, options, notes) for name, values in stored.items()
    }


def _as_text(name: str, values: pd.Series) -> Column:
    cells = pa.array(values.convert_dtypes().astype("string").to_numpy(object, na_value=None), pa.string())
    return Column.of(name, trim(cells), np.arange(1, len(values) + 1))


def _plain(name: str, values: pd.Series, options: Options, notes: list[str]) -> pd.Series:
    if values.dtype.kind == "M":
        return values.dt.as_unit("us")
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.cat.remove_categories(
            [
                level
                for level in values.cat.categories
                if str(level) in options.missing or level in options.missing_numbers
            ]
        )
    elif pd.api.types.infer_dtype(values) in ("integer", "boolean", "floating", "decimal"):
        values = _numbers(values, options.missing_numbers)
    needed = options.needs(name)
    try:
        recognised = _dates_or_answers(name, values, options.date_order, notes if needed else [])
    except InputError:
        if needed:
            raise
        return values
    return values if recognised is None else pd.Series(recognised)


def _numbers(values: pd.Series, missing: list[float]) -> pd.Series:
    absent = values.isna()
    if missing:  # The codes are matched in single precision too, in which -999.9 is another number.
        absent |= np.isin(values.to_numpy(float, na_value=np.nan), [*missing, *np.array(missing, np.float32)])
    if pd.api.types.infer_dtype(values) in ("integer", "boolean") and not absent.any():
        return values.astype(np.int64 if values.max() <= np.iinfo(np.int64).max else np.uint64)
    return pd.Series(values.to_numpy(np.float64, na_value=np.nan)).mask(absent)


def _dates_or_answers(name: str, values: pd.Series, date_order: str | None, notes: list[str]) -> np.ndarray | None:
    """Return the dates or yes/no answers that a factor's levels or a number's digits stand for, or None."""
    if values.isna().all():
        return None
    if isinstance(values.dtype, pd.CategoricalDtype):
        column = _as_text(name, values)
        answers = meaning.as_answers(column) if len(values.cat.categories) <= 2 else None
        return dates.parse(column, date_order) if answers is None else answers
    if values.dtype.kind in "if" and dates.is_named_as_date(name):
        return dates.parse_digits(_as_text(name, values), notes)
    return None
