"""Every table enters here: however a column is held, it comes out as numbers, labels or times.

Numbers are NumPy's, or pandas' nullable ones where a whole number or a boolean is missing. Labels are text or a
Categorical. Times are pandas' dates, periods or durations.
"""

from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_panels.conventions import CURRENT, FIRST
from bayes_panels.data.frames import column
from bayes_panels.data.zones import in_one_zone

TEXT = pd.Series(["text"]).dtype  # This version of pandas holds text in this type.
MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)
NULLABLE = {
    **{getattr(pa, f"int{bits}")(): pd.Int64Dtype() for bits in (8, 16, 32, 64)},
    **{getattr(pa, f"uint{bits}")(): pd.UInt64Dtype() for bits in (8, 16, 32, 64)},
    pa.bool_(): pd.BooleanDtype(),
}


def admit(frame: pd.DataFrame, names: Iterable[str], role: str = "data", conventions: int = CURRENT) -> pd.DataFrame:
    """Return the named columns in plain types, with the caller's index. A fit in format 1 keeps their types."""
    given = {name: column(frame, name, role) for name in dict.fromkeys(names)}
    plain = {name: (values if conventions == FIRST else as_plain(values)) for name, values in given.items()}
    columns = {name: values.set_axis(pd.RangeIndex(len(frame))) for name, values in plain.items()}
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)), copy=False).set_axis(frame.index)


def as_plain(values: pd.Series) -> pd.Series:
    dtype = values.dtype
    if isinstance(dtype, pd.SparseDtype):
        return as_plain(values.sparse.to_dense())
    if isinstance(dtype, pd.ArrowDtype):
        return as_plain(_from_arrow(values))
    if isinstance(dtype, pd.CategoricalDtype):
        return _with_plain_categories(values)
    if isinstance(values.array, MASKED):
        if dtype.kind == "f":
            return _like(values, values.to_numpy(dtype.numpy_dtype, na_value=np.nan))
        return values if values.hasnans else values.astype(dtype.numpy_dtype)
    if isinstance(dtype, pd.StringDtype):
        return values if dtype == TEXT else values.astype(TEXT).where(values.notna(), np.nan)
    if isinstance(dtype, np.dtype) and dtype.kind in "OS":
        return _from_objects(values.astype(object))
    return values.astype(np.float32) if dtype == np.float16 else values


def _like(values: pd.Series, array: Any) -> pd.Series:
    return pd.Series(array, values.index, name=values.name, dtype=getattr(array, "dtype", None))


def _from_arrow(values: pd.Series) -> pd.Series:
    array = pa.array(values.array)
    if pa.types.is_date(array.type):
        array = array.cast(pa.timestamp("us"))
    return array.to_pandas(types_mapper=NULLABLE.get).set_axis(values.index).rename(values.name)


def _with_plain_categories(values: pd.Series) -> pd.Series:
    """Convert the categories to plain types. Those that differ only in type become one."""
    old = values.cat.categories
    if old.dtype == TEXT != np.dtype(object) or (isinstance(old.dtype, np.dtype) and old.dtype.kind in "biufMm"):
        return values
    recode, levels = pd.factorize(as_plain(old.to_series()))
    codes = np.append(recode, -1).astype(values.cat.codes.dtype)[values.cat.codes]
    return _like(values, pd.Categorical.from_codes(codes, levels, values.cat.ordered))


def _from_objects(values: pd.Series) -> pd.Series:
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "string":
        return values
    missing = values.isna()
    if missing.any():  # NaT and pd.NA hide the kind of the rest.
        kind = pd.api.types.infer_dtype(values[~missing])
        values = values.where(~missing, None)
    if kind in ("floating", "mixed-integer-float", "decimal", "empty") or _are_numbers(kind, values[~missing]):
        return values.where(~missing, np.nan).astype(float)
    if kind == "boolean":
        return as_plain(values.astype("boolean"))
    if kind == "integer" and values[~missing].min() >= -(2**63) and values[~missing].max() < 2**63:
        return as_plain(values.astype("Int64"))
    if kind in ("date", "datetime", "datetime64"):
        return in_one_zone(values)
    if kind in ("timedelta", "timedelta64", "period"):
        return values.where(~missing, pd.NaT).infer_objects()
    if kind in ("integer", "bytes") or {type(value) for value in values[~missing]} & {str, np.str_}:
        return _like(values, np.array([None if label is None else label_text(label) for label in values], object))
    return values


def _are_numbers(kind: str, values: pd.Series) -> bool:
    return kind.startswith("mixed") and all(isinstance(value, Real | Decimal | np.bool_) for value in values)


def label_text(label: Any) -> str:
    """Return a label as text. 7 and 7.0 read alike, since a missing value turns whole numbers into floats."""
    if isinstance(label, bytes):
        return label.decode("utf-8", "backslashreplace")
    return str(int(label) if isinstance(label, float | np.floating) and float(label).is_integer() else label)
