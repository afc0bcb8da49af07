"""Splitting delimited text into a grid of cells."""

import csv
import io
import re
from collections import Counter
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bayes_panels.data.tables import limits
from bayes_panels.data.tables.cells import Grid, transpose, trim
from bayes_panels.errors import InputError

# The comma is last, and so loses ties, because it also stands inside numbers and names.
_SEPARATORS = "\t;|,"
_SAMPLE_CHARACTERS = 100_000
_QUOTED = r'"[^"]*"'


def split(text: str) -> Grid:
    if re.match(r'\s*(<[!?a-zA-Z][^\n]*>|\[\s*\{|\{\s*"|%PDF)', text[:1000]):
        raise InputError("It is a web page, XML, JSON or PDF, not a table. Export the data as CSV.")
    declared = re.match(r'"?sep=([^\n"])"?[\t;,]*(?=\n)', text)
    if declared:
        text = text[declared.end() :]
    separator = declared[1] if declared else _find_separator(_sample(text))
    if separator == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    if separator and text.startswith('"'):
        text = _undo_r_conventions(text, separator)
    # No text holds the unit separator, so each line is then one field.
    delimiter = separator or "\x1f"
    columns = _split_regular(text, delimiter)
    if columns:
        return Grid(columns, separator=separator)
    rows = _split_irregular(text, delimiter)
    return Grid(transpose(rows), np.array([len(row) for row in rows]), separator)


def _sample(text: str) -> str:
    return text[: text.rfind("\n", 0, _SAMPLE_CHARACTERS)] if len(text) > _SAMPLE_CHARACTERS else text


def _find_separator(sample: str) -> str | None:
    """Return the separator that gives the longest run of lines with one number of fields, or None for one column."""
    lines = [line for line in re.sub(_QUOTED, "_", sample).split("\n") if line.strip()]
    if not lines or _is_one_number_column(lines):
        return None
    runs = {mark: _longest_run([line.count(mark) for line in lines]) for mark in _SEPARATORS}
    best = max(runs, key=runs.__getitem__)
    if runs[best] >= 2 or (runs[best] and best in lines[0] and len(lines) <= 3):
        return best
    words = Counter(len(line.split()) for line in lines)
    commonest, count = words.most_common(1)[0]
    return " " if commonest > 1 and count > len(lines) / 2 and len(lines[0].split()) > 1 else None


def _is_one_number_column(lines: list[str]) -> bool:
    """Return whether one name stands over numbers, in which case the comma of 1,5 separates nothing."""
    name, *cells = lines
    number_or_word = r"[-+]?\d[\d.]*(,\d+|(,\d{3})+(\.\d+)?)?|[^\d\s,;|]+"
    return (
        not set(name) & set(_SEPARATORS) and bool(cells) and all(re.fullmatch(number_or_word, cell) for cell in cells)
    )


def _longest_run(counts: list[int]) -> int:
    return max((len(list(run)) for count, run in groupby(counts) if count), default=0)


def _undo_r_conventions(text: str, separator: str) -> str:
    """Give R's row names a header, and blank each bare NA, which is missing since R quotes every label."""
    header, _, body = re.sub(_QUOTED, '"', _sample(text)).partition("\n")
    if set(header) - {'"', separator} or '"' not in body:
        return text
    if body.startswith('"') and body.partition("\n")[0].count(separator) == header.count(separator) + 1:
        text = f'""{separator}{text}'
    if "NA" in text and set(re.findall(r"[A-Za-z]{2,}", body)) <= {"NA", "NaN", "Inf", "TRUE", "FALSE"}:
        inside = f"[^{re.escape(separator)}\n]"
        text = re.sub(f"({_QUOTED})|(?<!{inside})NA(?!{inside})", lambda match: match[1] or '""', text)
    return text


def _split_regular(text: str, separator: str) -> list[pa.Array] | None:
    """Split quickly, if each line is one row and all rows are equally long. Otherwise return None."""
    first_line = text[: text.find("\n")]
    if separator == " " or not separator.isascii() or f'{separator} "' in text or '  "' in text:
        return None
    width = re.sub(_QUOTED, "", first_line).count(separator) + 1
    lines = text.count("\n") + (not text.endswith("\n"))
    limits.check_shape(lines, width)
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    # With fewer rows than lines, an unclosed quote may have swallowed some.
    return [trim(column.combine_chunks()) for column in table.columns] if len(table) == lines else None


def _split_irregular(text: str, separator: str) -> list[list[str]]:
    if separator != " " and '" ' in text:
        text = re.sub(f"({_QUOTED})(?: +(?={re.escape(separator)}|\n|$))?", r"\1", text)
    rows: list[list[str]] = []
    try:
        rows.extend(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError(
            f"Row {len(rows) + 1} has a quotation mark that is not closed at the end of its cell ({error}). "
            'Remove it, or put the whole cell in quotes and double each " inside.'
        ) from None
    return rows
