"""Reading a sheet of an xlsx workbook as a grid of cells."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from bayes_panels.data.tables import limits
from bayes_panels.data.tables.cells import Grid, transpose
from bayes_panels.data.tables.source import choose_table, parsing
from bayes_panels.errors import InputError

ZEROS = (0, datetime.time(0))  # Under a date's format, a zero is read as midnight.


def read_sheet(content: bytes, wanted: str | None) -> Grid:
    import openpyxl

    with parsing("an xlsx workbook"), warnings.catch_warnings():
        # openpyxl's warnings concern styles and extensions, not values.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        name = choose_table(book.sheetnames if wanted is not None else _sheets_with_tables(book), wanted)
        if _has_formulas(content):
            formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            _refuse_uncalculated(book[name], formulas[name], _asks_for_calculation(content))
        return _grid(book[name], _merged_ranges(content, name))


def _rows(sheet: Any, values_only: bool = True) -> Iterator[tuple[Any, ...]]:
    # Some programs record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=values_only)


def _sheets_with_tables(book: Any) -> list[str]:
    """Return the visible sheets that hold numbers or dates, or else those that hold anything."""
    with_data, with_text = [], []
    for sheet in book.worksheets:
        values = [value for row in islice(_rows(sheet), 1000) for value in row if value is not None]
        if values and sheet.sheet_state == "visible":
            with_text.append(sheet.title)
            if any(not isinstance(value, str) or value.isdigit() for value in values):
                with_data.append(sheet.title)
    return with_data or with_text


def _has_formulas(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return any(b"</f>" in archive.read(name) for name in archive.namelist() if "worksheets/" in name)


def _asks_for_calculation(content: bytes) -> bool:
    """Return whether the workbook has the mark that a spreadsheet program clears once it has computed the formulas."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        books = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(re.search(rb"fullCalcOnLoad=.(1|true)", book) for book in books)


def _refuse_uncalculated(results: Any, formulas: Any, may_be_placeholders: bool) -> None:
    """A program that writes formulas does not compute them. It leaves their results empty, or puts 0 in each."""
    first = None
    are_all_zero = True
    for result_row, formula_row in zip(_rows(results, False), _rows(formulas, False), strict=True):
        for result, formula in zip(result_row, formula_row, strict=True):
            if formula.data_type == "f":
                if result.value is None and result.data_type == "n":
                    raise _uncalculated(formula.coordinate)
                first = first or formula.coordinate
                are_all_zero = are_all_zero and result.internal_value in ZEROS
    if first and are_all_zero and may_be_placeholders:
        raise _uncalculated(first)


def _uncalculated(cell: str) -> InputError:
    return InputError(
        f"Cell {cell} has a formula but no result. Open the workbook in a spreadsheet program and save it again."
    )


def _merged_ranges(content: bytes, sheet: str) -> list[tuple[int, int, int]]:
    """Return the first column, and the first and last row, of each merged range. openpyxl has them only with the whole
    book in memory.
    """
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import range_boundaries

    reader = ExcelReader(io.BytesIO(content), read_only=True)
    reader.read_manifest()
    reader.read_workbook()
    path = next(link.target for entry, link in reader.parser.find_sheets() if entry.name == sheet)
    ranges = re.findall(rb"<(?:\w+:)?mergeCell ref=.([A-Z]+\d+:[A-Z]+\d+)", reader.archive.read(path))
    return [(left, top, bottom) for left, top, _, bottom in (range_boundaries(span.decode()) for span in ranges)]


def _fill_down(rows: list[list[str]], merged: list[tuple[int, int, int]]) -> None:
    """A cell that spans rows belongs to each that has other cells. One that only spans columns is a heading."""
    for left, top, bottom in merged:
        if top <= len(rows) and left <= len(rows[top - 1]):
            for texts in filter(any, rows[top:bottom]):
                texts.extend([""] * (left - len(texts)))
                texts[left - 1] = rows[top - 1][left - 1]


def _grid(sheet: Any, merged: list[tuple[int, int, int]]) -> Grid:
    rows: list[list[str]] = []
    fractions: set[int] = set()
    width = 0
    for values in _rows(sheet):
        texts = [_text(value) for value in values]
        while texts and not texts[-1]:
            texts.pop()
        rows.append(texts)
        fractions.update(place for place, value in enumerate(values) if isinstance(value, float))
        if texts:
            width = max(width, len(texts))
            limits.check_shape(len(rows), width)
    # Formatting alone can reach to the last row of the sheet.
    while rows and not rows[-1]:
        rows.pop()
    _fill_down(rows, merged)
    return Grid(transpose(rows), stored_fractions=frozenset(fractions))


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)
