"""Cells as text, before their meaning is known."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_panels.data.tables import limits
from bayes_panels.data.tables.options import spell
from bayes_panels.errors import InputError

# These spellings of a missing value are nobody's label.
NEVER_LABELS = frozenset({"#N/A", "#NA", "#NV", "N/A", "n/a", "<NA>", "NaN", "nan", "NaT", "NULL", "\\N", "."})
# These mean missing among numbers, dates and yes/no answers, but can be labels elsewhere.
MAYBE_LABELS = frozenset(
    {"NA", "na", "N.A.", "n.a.", "N/a", "NAN", "null", "Null", "None", "missing", "Missing", "MISSING"}
    | {"-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "..", "..."}
)
NO_VALUE = NEVER_LABELS | MAYBE_LABELS

_PADDING = " \t\n\x00\xa0\u2009\u200b\u202f\u3000\ufeff"


def trim(texts: pa.Array) -> pa.Array:
    return pc.utf8_trim(texts, _PADDING)


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Grid:
    """Holds every row of a sheet or a text file, by column, trimmed."""

    columns: list[pa.Array]
    # Each row had so many fields before it was padded, where the format can tell.
    lengths: np.ndarray | None = None
    separator: str | None = None
    # These columns hold fractions stored as numbers, which were written here with a point.
    stored_fractions: frozenset[int] = field(default_factory=frozenset)


def transpose(rows: Sequence[Sequence[str]]) -> list[pa.Array]:
    limits.check_shape(len(rows), max(map(len, rows), default=0))
    return [trim(pa.array(column, pa.string())) for column in zip_longest(*rows, fillvalue="")]


@dataclass(frozen=True)
class Column:
    """Holds a column as its distinct texts, so that each is parsed once. Code -1 is a missing cell."""

    name: str
    texts: pa.Array
    codes: np.ndarray
    rows: np.ndarray
    decimal: str | None = None

    @classmethod
    def of(cls, name: str, cells: pa.Array, rows: np.ndarray, decimal: str | None = None) -> "Column":
        encoded = cells.fill_null("").dictionary_encode()
        texts = encoded.dictionary
        if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
            # macOS stores an accent as a separate character, and web pages have no-break spaces. Either would
            # split a label in two.
            plain = [unicodedata.normalize("NFC", text).replace("\xa0", " ") for text in texts.to_pylist()]
            texts = pa.array(plain, pa.string())
        return cls(name, texts, encoded.indices.to_numpy(), rows, decimal).without([""])

    def among(self, spellings: Iterable[str]) -> np.ndarray:
        return pc.is_in(self.texts, pa.array(list(spellings), self.texts.type)).to_numpy(zero_copy_only=False)

    def without(self, spellings: Iterable[str]) -> "Column":
        """Return the column with these texts as missing cells."""
        keep = ~self.among(spellings)
        if keep.all():
            return self
        recode = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
        return replace(self, texts=self.texts.filter(keep), codes=recode[self.codes])

    def expand(self, values: np.ndarray, missing: object) -> np.ndarray:
        """Return one value for each cell, from one for each distinct text."""
        if (self.codes < 0).any():
            values = np.concatenate([values, np.array([missing])])
        return values[self.codes]

    def is_mostly(self, chosen: np.ndarray) -> bool:
        """Return whether the chosen texts fill half of the cells, or are most of the distinct ones."""
        return bool(chosen.mean() > 0.5 or chosen[self.codes[self.codes >= 0]].mean() >= 0.5)

    def first(self, chosen: np.ndarray) -> str:
        return self.texts[int(chosen.argmax())].as_py()

    def cite(self, chosen: np.ndarray) -> str:
        """Quote the first of the chosen texts with its row, for a message."""
        text = self.first(chosen)
        row = self.rows[(self.codes == chosen.argmax()).argmax()]
        return f"{text if len(text) <= 40 else text[:40] + '...'!r} in row {row}"

    def refuse_strays(self, strays: np.ndarray, kind: str) -> InputError:
        others = int(self.expand(strays, False).sum()) - 1
        more = f", as are {others:,} more" if others > 1 else ", as is 1 more" if others else ""
        first = self.first(strays)
        as_missing = f" If it means missing, use {spell('missing', first)}." if len(first) <= 40 else ""
        as_header = ""
        if self.codes[0] == strays.argmax():
            names_row = spell("header_row", int(self.rows[0]))
            as_header = f" If that row holds units, delete it; if the column names, use {names_row}."
        return InputError(
            f"Column {self.name!r} holds {kind}, but {self.cite(strays)} is something else{more}. "
            f"Correct or empty the cell.{as_missing} If the column holds labels, use "
            f"{spell('text', self.name)}.{as_header}"
        )
