"""Results as aligned text, CSV or JSON."""

import io
import json
import math
import os
import re
import sys
from argparse import Namespace
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayes_panels.cli.terminal import harmless
from bayes_panels.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
SIGNED_NUMBER = r"[-+][0-9]+(\.[0-9]+)?"  # A spreadsheet runs nothing in such a cell.


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    table: pd.DataFrame | None
    facts: dict[str, Any] = field(default_factory=dict)


def write(sections: list[Section], form: str) -> None:
    text = {"table": _as_text, "csv": _as_csv, "json": _as_json, "hub": _as_hub}[form](sections)
    if form != "table" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # Other programs read this, whatever the terminal's encoding.
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Otherwise Python tries again as it ends.
        if not isinstance(error, BrokenPipeError):  # A broken pipe means that a reader, such as `head`, has had enough.
            raise InputError(f"Cannot write the results: {error.strerror}.") from error


def _as_text(sections: list[Section]) -> str:
    blocks = [section.title + ("" if section.table is None else f"\n{_aligned(section.table)}") for section in sections]
    return harmless("\n\n".join(blocks))


def _aligned(table: pd.DataFrame) -> str:
    columns = []
    for name, values in table.items():
        numeric = values.dtype.kind in "iuf"
        cells = [str(name), *([_number(value, str(name)) for value in values] if numeric else _words(values))]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def _words(values: pd.Series) -> list[str]:
    return list(values.map({True: "yes", False: "no"}) if values.dtype == bool else values.astype(str))


def _number(value: float, column: str) -> str:
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if value == round(value) or column.startswith("ess_"):
        return f"{value:.0f}"
    return f"{value:.3f}" if abs(value) >= 0.01 else f"{value:.3g}"


def _as_csv(sections: list[Section]) -> str:
    """Stack the tables into one, with each table's name in the first column."""
    tables = [(section.key, _plain(section.table)) for section in sections if section.table is not None]
    stacked = pd.concat(
        [table.map(_escape_formula) for _, table in tables], keys=[key for key, _ in tables], names=["table", None]
    )
    stacked = stacked.rename(columns=_escape_formula).droplevel(1)
    return stacked.to_csv(lineterminator="\n").rstrip("\n")


def _as_hub(sections: list[Section]) -> str:
    """Return the hub's table alone, since a forecast hub takes nothing else."""
    texts = []
    for table in (section.table for section in sections if section.key == "hub" and section.table is not None):
        labels = {
            name: table[name].map(_escape_formula) for name in table.columns[1:-2] if table[name].dtype.kind == "O"
        }
        texts.append(
            table.assign(**labels).rename(columns=_escape_formula).to_csv(index=False, lineterminator="\n", na_rep="NA")
        )
    return "".join(texts).rstrip("\n")


def _escape_formula(cell: Any) -> Any:
    """Return the cell in a form that a spreadsheet will not run as a formula."""
    if not isinstance(cell, str) or re.fullmatch(SIGNED_NUMBER, cell):
        return cell
    # A bare return is written without quotes, so what follows it would start a row.
    guard = "'" if cell.lstrip(" \n").startswith(FORMULA_STARTS) else ""
    return guard + cell.replace("\r\n", "\n").replace("\r", "\n")


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with only numbers, booleans and text."""
    return table.apply(lambda values: values if values.dtype.kind in "iufb" else values.astype(str)).astype(object)


def _as_json(sections: list[Section]) -> str:
    document = {
        section.key: section.facts
        | ({} if section.table is None else {"rows": _plain(section.table).to_dict("records")})
        for section in sections
    }
    # JSON has no NaN or infinity.
    return json.dumps(json.loads(json.dumps(document, default=_from_numpy), parse_constant=lambda _: None), indent=2)


def _from_numpy(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def tell_seed(options: Namespace, seed: int, *, drawn: bool = True) -> None:
    """Print a fresh seed on standard error, where the output is CSV and has no place for it."""
    if drawn and options.seed is None and options.format in ("csv", "hub"):
        print(f"seed {seed}", file=sys.stderr)
