"""Nested values as JSON, with their arrays set aside. A value that JSON lacks is {"$": tag, "of": fields}."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError
from bayes_panels.storage.columns import put_frame_together, take_frame_apart
from bayes_panels.storage.scalars import SCALARS


def pack(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Return the value in a form that JSON can hold. Arrays are added to `arrays`, and referred to by name."""

    def tagged(tag: str, *fields: Any) -> dict[str, Any]:
        return {"$": tag, "of": [pack(field, arrays) for field in fields]}

    if isinstance(value, np.generic) and value.dtype.kind not in "Mm":
        value = float(value) if isinstance(value, np.floating) else value.item()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return [pack(item, arrays) for item in value]
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key != "$" for key in value):
            return {key: pack(item, arrays) for key, item in value.items()}
        return tagged("mapping", list(value), list(value.values()))
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        # The order in memory is kept, since it sets the order of a product's sums and so its last digit.
        by_column = value.ndim > 1 and value.flags.f_contiguous and not value.flags.c_contiguous
        stored = value.T if by_column else value
        if value.dtype.kind == "b" or value.dtype == np.float16:  # netCDF has neither type.
            stored = stored.astype(np.uint8 if value.dtype.kind == "b" else np.float32)
        name = f"a{len(arrays)}"
        arrays[name] = stored
        return tagged("array", name, value.dtype.name, "F" if by_column else "C")
    if isinstance(value, pd.DataFrame):
        return tagged("frame", take_frame_apart(value))
    for tag, scalar in SCALARS.items():
        if isinstance(value, scalar.kind):
            return tagged(tag, *scalar.fields(value))
    raise InputError(
        f"The value {value!r:.60} is of type {type(value).__name__}, which a saved fit cannot hold. Convert it to "
        "text, a number or a date, and fit again."
    )


def unpack(packed: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(packed, list):
        return [unpack(item, arrays) for item in packed]
    if not isinstance(packed, dict):
        return packed
    if "$" not in packed:
        return {key: unpack(item, arrays) for key, item in packed.items()}
    tag = packed["$"]
    fields = unpack(packed["of"], arrays)
    if tag == "array":
        name, dtype, order = fields
        if np.dtype(dtype).kind not in "biuf":
            raise ValueError(f"an array of {dtype}")
        array = arrays[name].astype(dtype, copy=False)
        return array.T if order == "F" else array
    if tag == "mapping":
        return dict(zip(*fields, strict=True))
    return put_frame_together(*fields) if tag == "frame" else SCALARS[tag].make(*fields)
