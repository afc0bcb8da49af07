"""Numbers in text, with a decimal point or comma and any thousands separator."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_panels.data.tables.cells import Column, matches
from bayes_panels.data.tables.options import DECIMAL_MARKS, choices, spell
from bayes_panels.errors import InputError

# This is looser than a number, so that 12%, <5 or (3.1) gets an error where it would else become a label.
_NUMBER_LIKE = r"[<>~(]?=? ?[-+]?[$€£¥]? ?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)? ?[-%)*$€£¥]?"
_CURRENCY = r"^([-+]?)[$€£¥] ?| ?[$€£¥]$"
_PLAIN_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"})
_MOST_EXACT_DIGITS = 15


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (group, " ", "'"))
    in_lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    plain = rf"(?:(?:0|[1-9]\d*)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    return rf"[-+]?(?:{plain}|(?:{grouped}{in_lakhs})(?:{point}\d*)?|(?i:inf|infinity))"


def resembles_number(text: str) -> bool:
    return re.fullmatch(_NUMBER_LIKE, _plain(text[:100])) is not None


def _plain(text: str) -> str:
    # Only digits and spaces are normalised: a footnote mark must not turn 12² into 122.
    folded = (unicodedata.normalize("NFKC", char) if unicodedata.category(char) != "No" else char for char in text)
    return "".join(folded).translate(_PLAIN_SIGNS)


@dataclass(frozen=True)
class Numbers:
    """Holds a column's texts, and which of them are numbers under each decimal mark."""

    column: Column
    texts: pa.Array
    valid: dict[str, np.ndarray]

    @classmethod
    def of(cls, column: Column) -> "Numbers":
        texts = column.texts
        if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
            texts = pa.array([_plain(text) for text in texts.to_pylist()], pa.string())
        if pc.any(pc.match_substring_regex(texts, _CURRENCY)).as_py():
            texts = _without_currency(texts)
        return cls(column, texts, {mark: matches(texts, _pattern(mark)) for mark in DECIMAL_MARKS})

    @property
    def marks(self) -> list[str]:
        """Return the decimal marks under which every cell is a number."""
        return [mark for mark, valid in self.valid.items() if valid.all()]

    def are_intended(self) -> bool:
        """Return whether the column is meant as numbers, even if some cells are not."""
        return self.column.is_mostly(matches(self.texts, _NUMBER_LIKE) | self.valid["."])

    def are_codes(self) -> bool:
        """Return whether reading the texts as numbers would lose leading zeros, or the last digits of long ones."""
        long = rf"\d{{{_MOST_EXACT_DIGITS + 1},}}"
        return bool(matches(self.texts, rf"0\d+|{long}").any() and not matches(self.texts, r".*\d[.,]\d.*").any())

    def parse(self, decimal: str | None, evidence: set[str], notes: list[str]) -> np.ndarray:
        """Return the column's values. `evidence` holds the marks that the rest of the file points to."""
        mark = self.column.decimal or decimal or self._find_mark(evidence, notes)
        if not self.valid[mark].all():
            raise self.column.refuse_strays(~self.valid[mark], self._kind(mark))
        texts = pc.replace_substring_regex(self.texts, r"^\+|[ ',]" if mark == "." else r"^\+|[ '.]", "")
        whole = matches(texts, rf"-?\d{{1,{_MOST_EXACT_DIGITS}}}").all()
        values = pc.replace_substring(texts, ",", ".").cast(pa.int64() if whole else pa.float64())
        return self.column.expand(values.to_numpy(), np.nan)

    def _kind(self, mark: str) -> str:
        other_mark_helps = (self.valid["," if mark == "." else "."] & ~self.valid[mark]).any()
        return f"numbers with {spell('decimal', mark)}" if other_mark_helps else "numbers"

    def _find_mark(self, evidence: set[str], notes: list[str]) -> str:
        marked = matches(self.texts, ".*[.,].*")
        if len(self.marks) < 2 or not marked.any():
            return max(self.valid, key=lambda mark: self.valid[mark].sum())
        if len(evidence) == 1:
            return next(iter(evidence))
        doubt = f"In column {self.column.name!r}, the mark in {self.column.cite(marked)}"
        if not evidence and not matches(self.texts, ".*,.*").any():
            notes.append(f"{doubt} was read as a decimal point. For thousands, use {spell('decimal', ',')}.")
            return "."
        raise InputError(
            f"{doubt} can be a decimal mark or separate thousands, and nothing else in the file tells which. "
            f"Name the decimal mark: {choices('decimal', DECIMAL_MARKS)}."
        )


def _without_currency(texts: pa.Array) -> pa.Array:
    """Return amounts without their currency sign, unless they are in several currencies."""
    signs = [sign for sign in "$€£¥" if pc.any(pc.match_substring(texts, sign)).as_py()]
    return pc.replace_substring_regex(texts, _CURRENCY, r"\1") if len(signs) == 1 else texts
