"""Pandas columns and indexes as plain arrays and lists, so that no version of pandas is needed to read them."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.columns import MASKED
from bayes_panels.storage.scalars import find_zone, name_zone


def take_apart(values: pd.Series | pd.Index) -> dict[str, Any]:
    dtype, array = values.dtype, values.array
    if isinstance(dtype, pd.CategoricalDtype):
        levels = take_apart(dtype.categories)
        return {"type": "categories", "codes": array.codes, "levels": levels, "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.PeriodDtype):
        return {"type": "periods", "ordinals": array.asi8, "frequency": array.freqstr}
    if isinstance(dtype, pd.DatetimeTZDtype) or (isinstance(dtype, np.dtype) and dtype.kind == "M"):
        return {"type": "dates", "ticks": array.asi8, "unit": array.unit, "zone": name_zone(array.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind == "m":
        return {"type": "durations", "ticks": array.asi8, "unit": array.unit}
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return {"type": "numbers", "values": values.to_numpy()}
    if isinstance(array, MASKED):
        return {"type": "nullable", "values": array.to_numpy(dtype.numpy_dtype, na_value=0), "missing": array.isna()}
    if isinstance(dtype, pd.SparseDtype):
        return take_apart(pd.Series(array.to_dense()))
    codes, distinct = pd.factorize(values if isinstance(dtype, pd.StringDtype) else values.astype(object))
    narrow = codes.astype(np.min_scalar_type(-len(distinct) - 1))
    # pandas reads the name of Arrow's own type of text as that of another type.
    name = "utf8[pyarrow]" if isinstance(dtype, pd.ArrowDtype) and str(dtype) == "string[pyarrow]" else str(dtype)
    return {"type": "labels", "codes": narrow, "values": distinct.tolist(), "dtype": name}


def put_together(parts: dict[str, Any]) -> pd.Series:
    match parts["type"]:
        case "categories":
            levels = put_together(parts["levels"])
            index = pd.Index(levels, dtype=levels.dtype, tupleize_cols=False)
            return pd.Series(pd.Categorical.from_codes(parts["codes"], index, parts["ordered"]))
        case "periods":
            return pd.Series(pd.PeriodIndex.from_ordinals(parts["ordinals"], freq=parts["frequency"]))
        case "dates":
            dates = pd.Series(parts["ticks"].view(f"M8[{parts['unit']}]"))
            zone = find_zone(parts["zone"])
            return dates if zone is None else dates.dt.tz_localize("UTC").dt.tz_convert(zone)
        case "durations":
            return pd.Series(parts["ticks"].view(f"m8[{parts['unit']}]"))
        case "numbers":
            return pd.Series(parts["values"])
        case "nullable":
            masked = MASKED[{"i": 0, "u": 0, "f": 1, "b": 2}[parts["values"].dtype.kind]]
            return pd.Series(masked(parts["values"], parts["missing"]))
        case "labels":
            # The code -1 takes the last, which is missing.
            distinct = np.fromiter([*parts["values"], None], object)
            labels = pd.Series(distinct[parts["codes"]], dtype=object)
            if parts["dtype"] != "str" or int(pd.__version__.partition(".")[0]) >= 3:
                # Some Arrow types have no name that pandas reads back. Their values serve as well as objects.
                with contextlib.suppress(TypeError, ValueError, NotImplementedError):
                    return labels.astype(parts["dtype"])
            return labels
    raise ValueError(f"unknown type of column {parts['type']!r}")


def take_frame_apart(frame: pd.DataFrame) -> dict[str, Any]:
    index = frame.index
    parts: dict[str, Any] = {"columns": {name: take_apart(values) for name, values in frame.items()}}
    if isinstance(index, pd.RangeIndex):
        return parts | {"range": [index.start, index.stop, index.step], "index_names": [index.name]}
    levels = [take_apart(index.get_level_values(level)) for level in range(index.nlevels)]
    return parts | {"index": levels, "index_names": list(index.names)}


def put_frame_together(parts: dict[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame({name: put_together(column) for name, column in parts["columns"].items()})
    if "range" in parts:
        index = pd.RangeIndex(*parts["range"])
    elif len(levels := [put_together(level) for level in parts["index"]]) > 1:
        index = pd.MultiIndex.from_arrays(levels)
    else:
        index = pd.Index(levels[0], dtype=levels[0].dtype, tupleize_cols=False)
    index.names = parts["index_names"]
    return frame.set_axis(index)
