"""Formats that store the type of each column: Parquet, Stata and R data."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.frames import from_arrow
from bayes_panels.data.tables import limits
from bayes_panels.data.tables.options import Options, spell
from bayes_panels.data.tables.source import choose_table, parsing

_R_WORKSPACE = rb"RD[ABX][23]\r?\n"
_R_OBJECT = rb"[XB]\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n"
_UNSTATED = datetime.timezone(datetime.timedelta(0), "unstated")


def read_typed(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame | None:
    """Return the stored frame, or None if the content is in none of these formats."""
    if re.match(rb"PAR1[\x00-\x1f]", content) and (content.endswith(b"PAR1") or b"\x00" in content[:100]):
        return _read_parquet(content)
    if re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", content):
        return _read_stata(content, options, notes)
    if re.match(_R_WORKSPACE + b"|" + _R_OBJECT, content):
        return _read_r(content, options, notes)
    return None


def _read_parquet(content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    with parsing("Parquet"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        facts = file.metadata
        limits.check_shape(facts.num_rows, facts.num_columns)
        limits.check_bytes(sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups)))
        frame = from_arrow(file.read(), date_as_object=False)
        holds_data = any(frame.index.names) or frame.index.dtype.kind not in "iu"
        return frame.reset_index(drop=not holds_data or set(frame.index.names) <= set(frame))


def _read_stata(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    """Read a Stata file. Numbers of which only some have a label, such as 0 for "none", stay numbers."""
    with parsing("a Stata file"):
        frame = pd.read_stata(io.BytesIO(content))
        factors = frame.select_dtypes("category").items()
        levels = {name: values.cat.categories for name, values in factors}
        partly = [name for name in levels if not all(isinstance(level, str) for level in levels[name])]
        plain = pd.read_stata(io.BytesIO(content), convert_categoricals=False, columns=partly) if partly else {}
    for name in (name for name in partly if name not in options.text):
        shown = frame[name].astype(object)
        numbers = plain[name].mask(frame[name].isin(options.missing))
        has_label = shown.map(lambda value: isinstance(value, str))
        low, high = numbers[~has_label].astype(float).agg(["min", "max"])
        reach = max(1, (high - low) / 4)
        apart = has_label & ((numbers > high + reach) | (numbers < low - reach) | ((numbers < 0) & (low >= 0)))
        apart &= ~numbers.isin(options.missing_numbers)
        if apart.any() and options.needs(name):
            code = f"{numbers[apart].iloc[0]:g}"
            notes.append(
                f"Column {name!r} was read as numbers, of which {code} has the label {shown[apart].iloc[0]!r}. If "
                f"that means missing, use {spell('missing', code)}; for labels, use {spell('text', name)}."
            )
        frame[name] = numbers
    return frame


def _read_r(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    import rdata

    constructors: dict[Any, Callable[..., Any]] = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": _r_dates,
        "POSIXct": _r_times,
        "ts": lambda values, attributes: values,
        "integer64": _r_long_integers,
        "haven_labelled_spss": _without_declared_missing,
    }
    is_workspace = re.match(_R_WORKSPACE, content)
    with parsing("R data"), warnings.catch_warnings():
        # Other classes, such as a tibble, arrive as their plain contents.
        warnings.filterwarnings("ignore", message="Missing constructor")
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        stored = rdata.conversion.convert(parsed, constructors, default_encoding="utf-8")
    objects = stored if isinstance(stored, dict) else {"data": stored}
    frames = {str(name): item for name, item in objects.items() if isinstance(item, pd.DataFrame)}
    frame = frames[choose_table(frames, options.sheet)]
    for name, values in frame.items():
        if getattr(values.dtype, "tz", None) is _UNSTATED:
            frame[name] = times = values.dt.tz_localize(None)
            if options.needs(str(name)) and (times.dropna() != times.dropna().dt.normalize()).any():
                notes.append(
                    f"Column {name!r} holds times without a zone, which R shows in that of whichever machine reads "
                    f"them. They were read as UTC, starting with {times.dropna().iloc[0]}. If that is not the hour or "
                    "day meant, set the zone in R (attr(x, 'tzone')), or save dates with as.Date."
                )
    if not all(str(name).isdigit() for name in frame.index):
        frame.insert(0, "row_names", frame.index.astype(str), allow_duplicates=True)
    return frame.reset_index(drop=True)


def _r_dates(days: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D").array


def _r_times(seconds: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    times = pd.to_datetime(np.ma.filled(seconds.astype(float), np.nan), unit="s").round("us")
    zone = str(attributes.get("tzone", [""])[0])
    return (times if zone in ("UTC", "GMT") else times.tz_localize("UTC").tz_convert(zone or _UNSTATED)).array


def _without_declared_missing(values: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    """The package haven keeps SPSS's codes for a missing value among the values, and lists them beside."""
    column = pd.Series(values)
    is_missing = column.isin(np.asarray(attributes.get("na_values", [])))
    if "na_range" in attributes:
        is_missing |= column.between(*attributes["na_range"])
    return column.mask(is_missing).array


def _r_long_integers(doubles: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    """The package bit64 keeps each integer in the bits of a double, and the lowest stands for NA."""
    whole = np.ascontiguousarray(np.ma.getdata(doubles), np.float64).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
