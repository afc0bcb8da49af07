"""The flags that settle how a file is read. This module imports no library, so `--help` stays quick."""

import argparse
from typing import Any

_FLAGS: dict[str, dict[str, Any]] = {
    "date_order": {"choices": ("dmy", "mdy", "ymd"), "help": "the order in dates such as 03/01/2024"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "encoding": {"metavar": "NAME", "help": "the encoding of a text file, such as cp1250"},
    "sheet": {"metavar": "NAME", "help": "the sheet, R data frame or zip member to read"},
    "header_row": {"type": int, "metavar": "N", "help": "the row with the column names, counted from 1"},
    "text": {"action": "append", "metavar": "COL", "help": "keep this column as labels (repeatable)"},
    "missing": {"action": "append", "metavar": "WORD", "help": "read this as a missing value (repeatable)"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a file", "Needed only where a message asks for one.")
    for keyword, settings in _FLAGS.items():
        group.add_argument(f"--{keyword.replace('_', '-')}", **settings)


def options(namespace: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that were given, as keywords of `read_table`."""
    return {keyword: value for keyword in _FLAGS if (value := getattr(namespace, keyword)) is not None}
