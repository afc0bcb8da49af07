"""Decide from the whole of each column whether it holds numbers, dates, yes/no answers or labels."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayes_panels.data.labels import READ_AS_ONE
from bayes_panels.data.tables import dates
from bayes_panels.data.tables.cells import MAYBE_LABELS, NEVER_LABELS, NO_VALUE, Column, matches
from bayes_panels.data.tables.numbers import Numbers
from bayes_panels.data.tables.options import Options, spell
from bayes_panels.errors import InputError

_YES = {"yes", "true", "y", "t", "ja", "wahr", "oui", "vrai", "sí", "verdadero"}
_NO = {"no", "false", "n", "f", "nein", "falsch", "non", "faux", "falso"}
ANSWERS = dict.fromkeys(_YES, 1) | dict.fromkeys(_NO, 0)
_MOST_COMPARED, _MOST_CODES = 5000, 200_000
# A separator suggests these decimal marks. A semicolon hints at a comma, and leaves it in doubt.
_MARKS_OF_SEPARATOR: dict[str | None, set[str]] = {",": {"."}, ";": {".", ","}}


def interpret(columns: list[Column], separator: str | None, options: Options, notes: list[str]) -> dict[str, pd.Series]:
    columns = [_without_missing(column, options) for column in columns]
    candidates = {
        column.name: Numbers.of(column.without(NO_VALUE)) for column in columns if column.name not in options.text
    }
    shown = {numbers.marks[0] for numbers in candidates.values() if len(numbers.marks) == 1}
    usual = _MARKS_OF_SEPARATOR.get(separator, set())
    evidence = shown | usual if separator == "," else shown or usual
    result = {}
    for column in columns:
        if column.name in options.text:
            result[column.name] = as_labels(column)
            continue
        needed = options.needs(column.name)
        try:
            result[column.name] = _read(column, candidates[column.name], evidence, options, notes if needed else [])
        except InputError:
            if needed:
                raise
            result[column.name] = as_labels(column)
    return result


def _without_missing(column: Column, options: Options) -> Column:
    """Blank the texts that mean missing.

    A number matches with any zeros after the decimal mark but three, which may be thousands: `_read` decides those.
    """
    column = column.without(options.missing)
    for number in () if column.name in options.text else options.missing_numbers:
        whole, _, fraction = np.format_float_positional(number).partition(".")
        ending = f"[.,]{fraction}0*" if fraction else "(?:[.,](?:0{0,2}|0{4,}))?"
        column = column.without(column.texts.filter(matches(column.texts, whole + ending)).to_pylist())
    return column


def _read_as_one(column: Column, values: np.ndarray) -> list[str]:
    """Return two texts that gave one number, as 1.1 and 1.10 do, if there are any."""
    if len(column.texts) > _MOST_CODES:
        return []
    numbers = np.full(len(column.texts) + 1, np.nan)
    numbers[column.codes] = values
    order = np.argsort(numbers[:-1], kind="stable")
    same = np.flatnonzero(np.diff(numbers[order]) == 0)
    return column.texts.take(order[same[0] : same[0] + 2]).to_pylist() if len(same) else []


def as_labels(column: Column) -> pd.Series:
    return pd.Series(column.expand(column.texts.to_numpy(zero_copy_only=False), None))


def as_answers(column: Column) -> np.ndarray | None:
    """Return yes and no as 1 and 0, or None if the column holds anything else."""
    if not 0 < len(column.texts) <= len(ANSWERS):
        return None
    words = [text.casefold() for text in column.texts.to_pylist()]
    if not set(words) <= ANSWERS.keys():
        return None
    values = np.array([ANSWERS[word] for word in words])
    # Alone, F is as likely a sex, and NO a country.
    is_code = values.min() == values.max() and matches(column.texts, ".|NO|JA").any()
    return None if is_code else column.expand(values, np.nan)


def _read(column: Column, numbers: Numbers, evidence: set[str], options: Options, notes: list[str]) -> pd.Series:
    present = numbers.column
    if not len(present.texts):
        return pd.Series(np.full(len(column.codes), np.nan))
    if numbers.are_codes():
        _note_uneven_codes(present, notes)
        return _labels(column, notes)
    values = dates.parse_digits(present, notes) if numbers.marks else dates.parse(present, options.date_order)
    if values is None:
        values = as_answers(present)
    if values is None and numbers.are_intended():
        values = numbers.parse(options.decimal, evidence, notes)
        if options.missing_numbers and (absent := np.isin(values, options.missing_numbers)).any():
            values = np.where(absent, np.nan, values)
        read = pd.Series(values)
        read.attrs = {READ_AS_ONE: codes} if (codes := _read_as_one(present, values)) else {}
        return read
    return _labels(column, notes) if values is None else pd.Series(values)


def _labels(column: Column, notes: list[str]) -> pd.Series:
    column = column.without(NEVER_LABELS)
    doubtful = column.among(MAYBE_LABELS - {"None"})
    # Among other short codes, NA is Namibia or North America.
    if doubtful.any() and not matches(column.texts, "[A-Z]{2,5}").all():
        notes.append(
            f"In column {column.name!r}, {column.cite(doubtful)} was kept as a label. If it means missing, "
            f"use {spell('missing', column.first(doubtful))}; if not, {spell('text', column.name)}."
        )
    _note_respellings(column, notes)
    return as_labels(column)


def _note_respellings(column: Column, notes: list[str]) -> None:
    """Note labels that differ only in case or spaces. Among very many labels, case is likelier to be meant."""
    first: dict[str, str] = {}
    for text in column.texts.to_pylist() if len(column.texts) <= _MOST_COMPARED else ():
        if (other := first.setdefault(" ".join(text.casefold().split()), text)) != text:
            notes.append(
                f"In column {column.name!r}, {column.cite(column.among({text}))} and {other!r} were kept as two "
                f"labels. If they are one, spell them alike; if not, use {spell('text', column.name)}."
            )
            return


def _note_uneven_codes(column: Column, notes: list[str]) -> None:
    """Codes are padded to one width, so a lone 05 beside a 7 may be a slip in a column of numbers."""
    padded = matches(column.texts, r"0\d+")
    lengths = pc.utf8_length(column.texts).to_numpy()
    if padded.any() and lengths[matches(column.texts, r"\d+")].min() < lengths[padded].min():
        notes.append(
            f"Column {column.name!r} was read as labels because of {column.cite(padded)}. If it holds "
            f"numbers, remove the leading zero; if not, use {spell('text', column.name)}."
        )
