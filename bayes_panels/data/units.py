"""The columns that name a row's series and time. Several that name a unit together get one column of labels."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.columns import label_text
from bayes_panels.data.frames import encode
from bayes_panels.errors import InputError


def unit_columns(unit: Any) -> tuple[str, ...]:
    names = _names(unit, "unit")
    if len(set(names)) < len(names):
        raise InputError(f"`unit` must name each column once; got {unit!r}.")
    return names


def time_column(time: Any) -> str | None:
    names = _names(time, "time")
    if len(names) > 1:
        raise InputError(
            f"`time` must name one column; got {time!r}. Join them first: into dates with pd.to_datetime, or into "
            "numbers such as 100 * year + month or 100 * year + week, which are recognised."
        )
    return names[0] if names else None


def _names(given: Any, option: str) -> tuple[str, ...]:
    names = () if given is None else tuple(given) if isinstance(given, list | tuple | pd.Index) else (given,)
    if not all(isinstance(name, str | int) for name in names):
        raise InputError(f"`{option}` takes the name of a column, not its values or a {type(given).__name__}.")
    return tuple(map(str, names))


def unit_name(columns: tuple[str, ...]) -> str | None:
    return ":".join(columns) or None


def with_joint_unit(frame: pd.DataFrame, columns: tuple[str, ...], role: str) -> pd.DataFrame:
    """Add labels such as "north:2" under the name "site:bed", where several columns name the unit."""
    if len(columns) < 2:
        return frame
    parts = [encode(frame[name]) for name in columns]
    codes = np.zeros(len(frame), np.int64)
    for name, (part, levels) in zip(columns, parts, strict=True):
        if (part < 0).any():
            raise missing_unit(frame, name, part, role)
        _, firsts, codes = np.unique(codes * len(levels) + part, return_index=True, return_inverse=True)
    texts = [[label_text(level).replace(":", r"\:") for level in levels[part[firsts]]] for part, levels in parts]
    labels = pd.Categorical.from_codes(codes, [":".join(key) for key in zip(*texts, strict=True)])
    return frame.assign(**{":".join(columns): labels})


def missing_unit(frame: pd.DataFrame, name: str, codes: np.ndarray, role: str) -> InputError:
    return InputError(
        f"The unit label {name!r} is missing in row {frame.index[(codes < 0).argmax()]} of the {role}. "
        "Give every row a label, or remove those rows."
    )
