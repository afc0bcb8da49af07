"""Small frames as JSON and back, with their dates, periods and every digit."""

from typing import Any

import pandas as pd
import pyarrow as pa

from bayes_panels.data.frames import holds_dates

Packed = list[dict[str, Any]]


def pack(table: pd.DataFrame) -> Packed:
    return [{"name": name, **_pack(values)} for name, values in table.items()]


def unpack(columns: Packed) -> pd.DataFrame:
    return pd.DataFrame({column["name"]: _unpack(column) for column in columns})


def _pack(values: pd.Series) -> dict[str, Any]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(values.cat.categories.dtype)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return _pack(values.dt.tz_convert(None)) | {"zone": pa.array(values).type.tz}
    if holds_dates(values):
        return {"type": str(values.dtype), "values": [str(value) for value in values]}
    return {"values": [value if isinstance(value, int | float | str) else str(value) for value in values.tolist()]}


def _unpack(column: dict[str, Any]) -> Any:
    if "type" not in column:
        return column["values"]
    values = pd.Series(column["values"], dtype=object).astype(column["type"])
    return values.dt.tz_localize("UTC").dt.tz_convert(column["zone"]) if "zone" in column else values
