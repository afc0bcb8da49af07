"""`read_table`: from a path to a frame, by way of the other modules here."""

import os
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_panels.data.labels import KEPT_AS_TEXT, READ_AS_ONE
from bayes_panels.data.tables import delimited, graphs, layout, meaning, source, stored_columns, typed, workbook
from bayes_panels.data.tables.encoding import decode
from bayes_panels.data.tables.options import Options, as_names, spell
from bayes_panels.errors import InputError, suggest, warn

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[str] | None = None,
    text: Iterable[str] = (),
    missing: Iterable[str] = (),
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    numbered: bool = False,
) -> pd.DataFrame:
    """Read delimited text, xlsx, Parquet, Stata or R data, also compressed, as people save them.

    Where the file can be read in two ways, an `InputError` or a `ModelWarning` names the keyword that settles it.
    A file whose name ends in .gal, .graph or .adj is read as a map, and gives its pairs of neighbours.

    Args:
        path: The file, or "-" for standard input.
        columns: The columns that must be sound; by default, all. The others come back too, as text where they have a
            flaw. A name that the file lacks is left for the caller to report.
        text: Columns to keep as labels, exactly as written.
        missing: Further spellings of a missing value, in every column, such as "-999".
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/01/2024.
        decimal: "." or ",", for numbers such as 1,234.
        encoding: The encoding of text with no byte-order mark, such as "cp1250".
        sheet: The sheet of a workbook, the data frame of an R file or the member of a zip file.
        header_row: The row with the column names, counted from 1, in text or xlsx.
        numbered: Whether to index the rows as a spreadsheet numbers them, so that messages name the file's rows.

    Returns:
        A frame whose columns are numbers, dates, 1 and 0 for yes and no, or labels.

    Examples:
        >>> import bayes_panels as bp
        >>> bp.datasets.load("boat_race").to_csv("races.csv", sep=";", index=False)
        >>> bp.read_table("races.csv").shape
        (169, 2)
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_table takes the path of a file, or '-', not a {type(path).__name__}.")
    needed = None if columns is None else as_names(columns)
    options = Options(needed, as_names(text), as_names(missing), date_order, decimal, encoding, sheet, header_row)
    name = os.fspath(path)
    label = "Standard input" if name == "-" else name
    notes: list[str] = []
    try:
        content = source.unpack(source.read_bytes(name), sheet)
        if graphs.GRAPH_FILE.search(name):
            return graphs.read_neighbours(decode(content, encoding, notes))
        table, rows = _read(content, options, notes)
    except InputError as error:
        raise InputError(f"{label}: {error}") from error.__cause__
    for column in options.text:
        if column not in table and column not in (needed or ()):
            raise InputError(
                f"{label}: It has no column for {spell('text', column)}. {suggest(column, table, 'columns')}"
            )
    for note in notes:
        warn(f"{label}: {note}")
    frame = pd.DataFrame(table).set_axis(rows) if numbered else pd.DataFrame(table)
    # Only a model knows which columns serve as labels, so what it needs for that goes with the frame.
    merged = {name: values.attrs[READ_AS_ONE] for name, values in table.items() if READ_AS_ONE in values.attrs}
    frame.attrs = {key: value for key, value in ((READ_AS_ONE, merged), (KEPT_AS_TEXT, list(options.text))) if value}
    return frame


def _read(content: bytes, options: Options, notes: list[str]) -> tuple[dict[str, pd.Series], np.ndarray]:
    if content.startswith(_OLD_OFFICE):
        raise InputError("It is an xls workbook, or one with a password. Save it as xlsx or CSV, with none.")
    frame = typed.read_typed(content, options, notes)
    if frame is not None:
        return stored_columns.conform(frame, options, notes), np.arange(1, len(frame) + 1)
    if content.startswith(source.ZIP):
        grid = workbook.read_sheet(content, options.sheet)
    else:
        grid = delimited.split(decode(content, options.encoding, notes))
    columns = layout.find_columns(grid, options, notes)
    return meaning.interpret(columns, grid.separator, options, notes), columns[0].rows
