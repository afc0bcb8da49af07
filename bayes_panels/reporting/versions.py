"""Reports from successive versions of a table of counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.columns import admit
from bayes_panels.data.frames import as_frame, as_numbers
from bayes_panels.data.units import unit_columns
from bayes_panels.errors import InputError, listing

ROLE = "versions"


def reports_from(
    versions: Any, *, time: str, as_of: str, count: str, unit: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Turn successive versions of a table of counts into the reports that `nowcast` takes.

    Args:
        versions: The versions, one below another. A version may list only the counts that changed, and a blank count
            withdraws an earlier one.
        time: The column of the events' times.
        as_of: The column that dates each version.
        count: The column of the count as it stood in that version.
        unit: The column that names each row's series, or a list of columns that do so together.

    Returns:
        The same columns, with `as_of` renamed to `reported`. The count is the change since the version before, and
        is negative for a correction. Rows without a change are left out, unless a unit would vanish.

    Examples:
        >>> import bayes_panels as bp
        >>> versions = {"week": [1, 1, 2, 1, 2], "version": [1, 2, 2, 3, 3], "cases": [4, 9, 3, 8, 7]}
        >>> bp.reports_from(versions, time="week", as_of="version", count="cases")
           week  reported  cases
        0     1         1      4
        1     1         2      5
        2     1         3     -1
        3     2         2      3
        4     2         3      4
    """
    keys = [*unit_columns(unit), time]
    if "reported" in (*keys, count):
        raise InputError("The result has a column 'reported' of its own. Rename yours.")
    table = read_versions(as_frame(versions, ROLE), keys, as_of, [count])
    if (counts := as_numbers(table[count])) is None:
        raise InputError(f"The count {count!r} holds text, such as {table[count].dropna().iloc[0]!r}. Give numbers.")
    standing = pd.Series(counts).fillna(0)
    series = table.groupby(keys, dropna=False, observed=True).ngroup().to_numpy()
    change = standing - standing.groupby(series).shift(fill_value=0)
    table[count] = (change.astype("int64") if (change % 1 == 0).all() else change).to_numpy()
    # A unit or a last version without any change keeps one row, or the nowcast would not know of it.
    is_kept = change.to_numpy() != 0
    units = table.groupby(keys[:-1], dropna=False, observed=True).ngroup().to_numpy() if keys[:-1] else 0 * series
    is_kept |= ~np.isin(units, units[is_kept]) & ~pd.Series(units).duplicated().to_numpy()
    is_last = (table[as_of] == table[as_of].max()).to_numpy()
    is_kept[is_last.argmax()] |= not is_kept[is_last].any()
    return table[is_kept].rename(columns={as_of: "reported"}).reset_index(drop=True)


def read_versions(frame: pd.DataFrame, keys: list[str], as_of: str, others: list[str]) -> pd.DataFrame:
    """Return those columns, sorted by the keys and then by the version."""
    table = admit(frame, [*keys, as_of, *others], ROLE)
    if table[as_of].isna().any():
        row = table.index[table[as_of].isna().to_numpy().argmax()]
        raise InputError(f"{as_of!r} is missing in row {row} of the versions. Give every row its version.")
    if table[as_of].dtype == "category" and not table[as_of].cat.ordered:
        table[as_of] = table[as_of].astype(object).infer_objects()
    if pd.api.types.infer_dtype(table[as_of]) == "string":
        raise InputError(f"{as_of!r} holds text, which has no order. Convert it with pd.to_datetime, or to numbers.")
    if (is_repeated := table.duplicated([*keys, as_of]).to_numpy()).any():
        raise InputError(
            f"Row {table.index[is_repeated.argmax()]} of the versions has the same {listing([*keys, as_of])} as an "
            "earlier one. Keep one of them, or name the series with `unit=`."
        )
    return table.sort_values([*keys, as_of], kind="stable")
