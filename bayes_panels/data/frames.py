"""Taking in a caller's table and finding its columns."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError, suggest

ROUNDING = 1e-11  # This is a share of the largest value.


def as_frame(data: Any, role: str = "data") -> pd.DataFrame:
    """Return `data` as a pandas frame with one text name for each column."""
    if not isinstance(data, pd.DataFrame):
        if hasattr(data, "to_pandas"):
            data = from_arrow(data)
        elif isinstance(data, Mapping):
            try:
                data = pd.DataFrame(data)
            except ValueError as error:
                raise InputError(f"`{role}` does not form a table: {error}.") from error
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"`{role}` must be a pandas or polars frame, not {type(data).__name__}. "
            "Read a file with bp.read_table, or a data set with bp.datasets.load."
        )
    if len(data) == 0:
        raise InputError(f"`{role}` has no rows.")
    return data if all(isinstance(name, str) for name in data.columns) else data.rename(columns=str)


def from_arrow(table: Any, **options: Any) -> Any:
    """Convert a table of polars or Arrow. Their categories come in the order of the rows, so those are sorted.

    An Enum keeps its order, and so does a factor that pandas or R wrote.
    """
    frame = table.to_pandas(**options)
    schema = getattr(table, "schema", None)
    if not isinstance(frame, pd.DataFrame) or {b"pandas", b"r"} & set(getattr(schema, "metadata", None) or ()):
        return frame
    for at, (name, values) in enumerate(frame.items()):
        is_enum = isinstance(schema, Mapping) and str(schema.get(name)).startswith("Enum")
        if isinstance(values.dtype, pd.CategoricalDtype) and not (values.cat.ordered or is_enum):
            frame.isetitem(at, values.cat.reorder_categories(values.cat.categories.sort_values()).array)
    return frame


def neighbour_pairs(neighbours: Mapping[Any, Iterable[Any]]) -> pd.DataFrame:
    """Return a row for each level and neighbour. An island has one row, without a neighbour."""
    pairs = [(level, other) for level, others in neighbours.items() for other in list(others) or [None]]
    return pd.DataFrame(pairs, columns=["level", "neighbour"], dtype=object)


def private_copy(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame that the caller's later edits cannot reach. From pandas 3 on, an edit makes the copy."""
    return frame.copy(deep=int(pd.__version__.partition(".")[0]) < 3)


def column(frame: pd.DataFrame, name: str, role: str = "data") -> pd.Series:
    if name not in frame.columns:
        if name in frame.index.names:
            raise InputError(f"{name!r} is the index of the {role}, not a column. Call reset_index() first.")
        raise InputError(f"No column {name!r} in the {role}. {suggest(name, frame.columns, 'columns')}")
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise InputError(f"Two columns of the {role} are named {name!r}. Rename one.")
    return values


def as_numbers(values: pd.Series) -> np.ndarray | None:
    """Return the column as floats with NaN for missing, or None where it does not hold numbers or booleans."""
    if pd.api.types.is_object_dtype(values):
        kind = pd.api.types.infer_dtype(values.dropna())
        if kind not in ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty"):
            return None
        return values.where(values.notna(), np.nan).to_numpy(dtype=float)
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_complex_dtype(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    return None


def holds_dates(value: Any) -> bool:
    """Return whether the value is a column of dates, durations or periods."""
    return isinstance(value, pd.Series) and (value.dtype.kind in "Mm" or isinstance(value.dtype, pd.PeriodDtype))


def without_rounding_noise(numbers: np.ndarray) -> np.ndarray:
    """Make one value of those that differ only by rounding, as differences of decimals do."""
    distinct, places = np.unique(numbers, return_inverse=True)
    is_first = np.diff(distinct, prepend=-np.inf) > ROUNDING * np.abs(distinct).max(initial=0)
    return distinct[is_first][np.cumsum(is_first) - 1][places]


class Encoded(NamedTuple):
    codes: np.ndarray
    levels: pd.Index


def encode(values: pd.Series) -> Encoded:
    """Return the codes (-1 for missing) and the levels that occur, in sorted or declared order."""
    codes, levels = pd.factorize(values, sort=True)
    return Encoded(codes.astype(np.int64, copy=False), pd.Index(list(levels), tupleize_cols=False))


def code_against(known: pd.Index, values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return codes into the known levels followed by any new ones, and those levels. No value may be missing."""
    codes, labels = encode(values)
    new = labels[known.get_indexer(labels) < 0]
    levels = known.append(new)
    return levels.get_indexer(labels)[codes], levels


def beside(keys: pd.DataFrame, figures: pd.DataFrame) -> pd.DataFrame:
    """Join the caller's `keys` and our `figures`. A key that has a figure's name gets a trailing underscore."""
    return pd.concat([keys.rename(columns={name: f"{name}_" for name in figures.columns}), figures], axis=1)
