"""Find the table in a grid: its header, and the rows and columns that hold data."""

import re
import unicodedata

import numpy as np
import pyarrow.compute as pc

from bayes_panels.data.tables import date_spellings, numbers
from bayes_panels.data.tables.cells import NO_VALUE, Column, Grid
from bayes_panels.data.tables.options import Options, spell
from bayes_panels.errors import InputError, listing

_SAMPLE_ROWS = 200
_TOTAL = re.compile(r"(grand |overall )?(totals?|sum|summe|gesamt|totaal|totale)\s*:?", re.IGNORECASE)
_PREAMBLE = re.compile(r"# .*|```.*|.*:(?: .*)?")
_NOTE = re.compile(r"[#*`].*|.*[^\W\d][\s:].*", re.DOTALL)


def find_columns(grid: Grid, options: Options, notes: list[str]) -> list[Column]:
    filled = np.array([pc.binary_length(cells).to_numpy() > 0 for cells in grid.columns], ndmin=2).T
    used = np.flatnonzero(filled.any(axis=1))
    if not len(used):
        raise InputError("It is empty. Check that the export finished.")
    if options.header_row is None:
        header = _find_header(grid, filled, used[:_SAMPLE_ROWS])
    elif (header := options.header_row - 1) not in used:
        raise InputError(f"Row {options.header_row} is empty. Try {spell('header_row', int(used[0]) + 1)}.")
    rows = used[used > header]
    if filled[header].sum() > 1:
        rows = _without_footer(grid, _without_rule(grid, rows, notes), notes)
    if not len(rows):
        raise InputError(f"It has no data below the column names in row {header + 1}.")
    _check_lengths(grid, filled, header, rows)
    places = np.flatnonzero(filled[header] | filled[rows].any(axis=0)).tolist()
    if len(places) == 1:
        # Here an empty row is a missing value, and to skip it would close a gap in the series.
        rows = np.arange(header + 1, rows[-1] + 1)
        if len(empty := np.setdiff1d(rows, used)):
            notes.append(f"Its one column has empty rows ({listing(empty + 1)}), read as missing values.")
    header_cells = _row(grid, header)
    names = name_columns([header_cells[place] for place in places], places, options)
    return [
        Column.of(name, grid.columns[place].take(rows), rows + 1, "." if place in grid.stored_fractions else None)
        for name, place in zip(names, places, strict=True)
    ]


def name_columns(headers: list[str], places: list[int], options: Options) -> list[str]:
    """Return distinct names. A column without one is named after its place."""
    names: dict[str, int] = {}
    for header, place in zip(headers, places, strict=True):
        name = unicodedata.normalize("NFC", re.sub(r"\s*\n\s*", " ", header.strip())) or f"column_{place + 1}"
        while name in names:
            if options.needs(name):
                raise InputError(
                    f"Columns {names[name] + 1} and {place + 1} are both named {name!r}. Rename one of them."
                )
            name = f"{name}_{place + 1}"
        names[name] = place
    return list(names)


def _row(grid: Grid, row: int) -> list[str]:
    return [cells[row].as_py() for cells in grid.columns]


def _is_value(text: str) -> bool:
    return text in NO_VALUE or numbers.resembles_number(text) or date_spellings.recognise(text) is not None


def _find_header(grid: Grid, filled: np.ndarray, sample: np.ndarray) -> int:
    """Return the first row with a name over each of the columns that the data fill."""
    body = np.flatnonzero(filled[sample[len(sample) // 2 :]].mean(axis=0) >= 0.5)

    def values(row: int) -> int:
        return sum(_is_value(grid.columns[place][row].as_py()) for place in body)

    # pandas and R leave the name of a first column of row labels blank.
    named = body[1:] if len(body) > 2 else body
    full = [int(row) for row in sample if filled[row, named].all()] or [int(sample[0])]
    while _PREAMBLE.fullmatch(grid.columns[0][full[0]].as_py()) and any(map(values, full[1:])):
        del full[0]
    header = full[0]
    if 0 < len(body) <= 2:
        # A title, or a line such as "Source,ONS", is as wide as so narrow a table. An empty row ends those.
        for row in full[1:]:
            if _is_value(grid.columns[body[0]][row].as_py()):
                break
            starts_table = row - 1 not in sample and not values(row) and row + 1 in full and values(row + 1)
            if starts_table and _row(grid, row) != _row(grid, header):
                return row
    below = full[1:6]
    if not values(header) or (below and values(header) < min(map(values, below))):
        return header
    for row in sample[sample < header][::-1]:
        if not values(row) and filled[row, body].mean() >= 0.5:
            return int(row)
    raise InputError(
        f"Row {header + 1} holds numbers or dates where the column names should be. Add a row of names, or "
        f"say which row has them, as in {spell('header_row', header + 1)}."
    )


def _without_rule(grid: Grid, rows: np.ndarray, notes: list[str]) -> np.ndarray:
    """Dashes under the names are an underline, or a row of units for columns that have none."""
    if len(rows) and not "".join(_row(grid, rows[0])).strip("-="):
        notes.append(f"Row {rows[0] + 1} has only dashes under the column names, and is left out.")
        return rows[1:]
    return rows


def _without_footer(grid: Grid, rows: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return the rows less the notes and the total below the table."""
    end = len(rows)
    while end > max(len(rows) - _SAMPLE_ROWS, 1):
        cells = _row(grid, rows[end - 1])
        texts = [text for text in cells if text]
        is_note = len(texts) == 1 and _NOTE.fullmatch(texts[0]) and not _is_value(texts[0])
        if not (is_note or _TOTAL.fullmatch(texts[0])):
            break
        # A label that recurs is one of the units of a panel.
        earlier = grid.columns[cells.index(texts[0])].take(rows[: end - 1])
        if pc.any(pc.equal(earlier, texts[0])).as_py():
            break
        end -= 1
    if end < len(rows):
        first = next(text for text in _row(grid, rows[end]) if text)
        notes.append(
            f"The table was taken to end before row {rows[end] + 1}, which starts with {first[:40]!r}: "
            "totals and notes below the data are left out."
        )
    return rows[:end]


def _check_lengths(grid: Grid, filled: np.ndarray, header: int, rows: np.ndarray) -> None:
    """Refuse a row with too many or too few fields, since its values would stand under the wrong names."""
    if grid.lengths is None:
        return
    named = np.flatnonzero(filled[header])[-1] + 1
    wrong = (grid.lengths[rows] < named) | filled[rows, grid.lengths[header] :].any(axis=1)
    if wrong.any():
        row = rows[wrong.argmax()]
        raise InputError(
            f"Row {row + 1} has {grid.lengths[row]} fields, but row {header + 1} names {named} columns. "
            "Give each row one field for each column, and put quotes around a value that holds "
            f"{grid.separator!r}. If the names are in another row, say which, as in "
            f"{spell('header_row', int(row) + 1)}."
        )
