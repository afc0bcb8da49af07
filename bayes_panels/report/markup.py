"""Templates and tables. Every value is escaped unless it is `Markup`, which only this package's own text becomes."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import jinja2
import pandas as pd

MOST_ROWS = 200


@functools.cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("bayes_panels.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def fill(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    marked: list[bool]
    left_out: int


def table(frame: pd.DataFrame, most: int = MOST_ROWS) -> Table:
    """Format a data frame.

    A named index becomes the first columns, and a column `flag` marks rows instead of being shown.
    """
    shown = frame.iloc[:most]
    shown = shown.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    marked = [False] * len(shown)
    if "flag" in shown and shown["flag"].dtype == bool:
        marked = shown.pop("flag").tolist()
    columns = [_cells(values, str(name)) for name, values in shown.items()]
    numeric = [kind.kind in "iuf" for kind in shown.dtypes]
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Table([str(name) for name in shown.columns], rows, numeric, marked, len(frame) - len(shown))


def _cells(values: pd.Series, name: str) -> list[str]:
    if values.dtype == bool:
        return ["yes" if value else "no" for value in values]
    if values.dtype.kind != "f":
        return list(map(str, values.astype(str)))
    numbers = values.to_numpy(float, na_value=math.nan)
    whole = name.startswith("ess_") or all(value == round(value) for value in numbers if math.isfinite(value))
    return [f"{value:.0f}" if whole and abs(value) < 1e15 else number(value) for value in numbers]


def number(value: float) -> str:
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if value and not 1e-3 <= abs(value) < 1e9:
        return f"{value:.1e}"
    return f"{value:.{4 if 0 < abs(value) < 0.01 else 3 if abs(value) < 100 else 1}f}"
