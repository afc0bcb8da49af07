"""The choices that settle what a file leaves open, and how messages spell them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from bayes_panels.data.labels import NUMBER
from bayes_panels.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = (".", ",")


@dataclass(frozen=True)
class Options:
    """Holds the keywords of `read_table`, checked."""

    columns: tuple[str, ...] | None
    text: tuple[str, ...]
    missing: tuple[str, ...]
    date_order: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    header_row: int | None

    def __post_init__(self) -> None:
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"{self.date_order!r} is no date order. Use {choices('date_order', DATE_ORDERS)}.")
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise InputError(f"{self.decimal!r} is no decimal mark. Use {choices('decimal', DECIMAL_MARKS)}.")
        if self.header_row is not None and (not isinstance(self.header_row, int) or self.header_row < 1):
            raise InputError(f"{self.header_row!r} is no row. The first is {spell('header_row', 1)}.")

    @property
    def missing_numbers(self) -> list[float]:
        spelled = (re.fullmatch(NUMBER, word) for word in self.missing)
        return [float(match[0].replace(",", ".")) for match in spelled if match]

    def needs(self, column: str) -> bool:
        return self.columns is None or column in self.columns


def as_names(names: str | Iterable[object]) -> tuple[str, ...]:
    return (str(names),) if isinstance(names, str | int | float) else tuple(str(name) for name in names)


def spell(keyword: str, value: str | int) -> str:
    """Spell an option as Python and the command take it: `date_order='dmy' (--date-order dmy)`."""
    python = [value] if keyword in ("text", "missing") else value
    word = str(value) if all(letter.isalnum() or letter in "_-.,/" for letter in str(value)) else f'"{value}"'
    # After a space, a value such as -n/a would be taken for another flag.
    joint = "=" if word.startswith("-") else " "
    return f"{keyword}={python!r} (--{keyword.replace('_', '-')}{joint}{word})"


def choices(keyword: str, values: Iterable[str]) -> str:
    return " or ".join(spell(keyword, value) for value in values)
