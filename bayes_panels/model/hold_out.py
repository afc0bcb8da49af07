"""Rows that are fitted as if their response were blank."""

from dataclasses import replace

import numpy as np

from bayes_panels.data.columns import as_plain
from bayes_panels.data.frames import as_numbers
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError
from bayes_panels.parameters.backend import Array


def read_hold_out(rows: Rows, name: str) -> Array:
    """Return which rows are held out. The column holds true and false, or 1 and 0."""
    values = rows.column(name)
    numbers = as_numbers(values)
    is_faulty = np.ones(len(rows), bool) if numbers is None else ~np.isin(numbers, (0, 1))
    if is_faulty.any():
        value = values.tolist()[rows.first(is_faulty)]
        raise InputError(
            f"The hold-out column {name!r} must be true or false, but is {value!r} in {rows.where(is_faulty)}. Make it "
            f"with a comparison, such as data[{name!r}] = data['date'] >= '2017-09-20'."
        )
    is_held_out = np.asarray(numbers == 1)
    if is_held_out.all():
        raise InputError(
            f"{name!r} is true in every row, so nothing is left to fit. It must be false for the baseline."
        )
    return is_held_out


def with_blank_responses(rows: Rows, columns: set[str], is_held_out: Array) -> Rows:
    """Return the rows without the held-out values of the response's columns, so that no lag or transform reads them."""
    blanked = {name: as_plain(rows.frame[name].mask(is_held_out)).array for name in columns}
    return replace(rows, frame=rows.frame.assign(**blanked))
