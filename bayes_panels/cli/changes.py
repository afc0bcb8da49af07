"""Reading the text of `--change` as a contrast's argument."""

import csv
from typing import Any

import pandas as pd

from bayes_panels.cli import inputs
from bayes_panels.data.columns import label_text
from bayes_panels.data.tables.meaning import ANSWERS
from bayes_panels.errors import InputError

FORM = 'COL=FIRST,SECOND or COL=AMOUNT, as in "law=0,1", "ozone=20," or "weight=5"'


def read_changes(texts: list[str], fitted: pd.DataFrame) -> dict[str, Any]:
    given = inputs.pairs(texts, "--change", FORM)
    if len(given) < len(texts):
        raise InputError("--change names a column twice. Give each once.")
    changes: dict[str, Any] = {}
    for name, text in given.items():
        parts = [part.strip() for part in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]
        if len(parts) == 2:
            changes[name] = tuple(_as_value(part, fitted.get(name)) for part in parts)
        elif isinstance(amount := inputs.number_or_text(text), float):
            changes[name] = amount
        else:
            raise InputError(f"--change takes {FORM}; got {f'{name}={text}'!r}.")
    return changes


def _as_value(text: str, fitted: pd.Series | None) -> Any:
    """Return the value of the fitted column that `text` spells, or else the text as it is or as a number.

    No text stands for each row's own value.
    """
    if not text:
        return None
    if fitted is not None and fitted.dtype.kind in "biuf":
        return ANSWERS.get(text.casefold(), inputs.number_or_text(text))
    levels = [] if fitted is None else fitted.dropna().unique()
    return {label_text(level).removesuffix(" 00:00:00"): level for level in levels}.get(text, text)
