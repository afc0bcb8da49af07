"""Whole numbers on a circle, and the bases of their smooth means."""

import re
from typing import Any

import numpy as np

from bayes_panels.data.calendar import short_name
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, suggest
from bayes_panels.formula.setting import Setting
from bayes_panels.parameters.backend import Array

LONGEST_PERIOD = 400


def check_period(period: Any, text: str) -> int:
    if type(period) is not int or not 2 <= period <= LONGEST_PERIOD:
        raise InputError(
            f"{text} needs a whole period from 2 to {LONGEST_PERIOD}, as in cyclic(hour, 24); got {period!r}. For "
            "another period use seasonal() or harmonics()."
        )
    return period


def off_circle(values: Array, period: int) -> Array:
    """Say which values are not whole numbers from 0 to the period. NaN does not count as off the circle."""
    return (values < 0) | (values > period) | (np.abs(values - np.round(values)) > 0)


def first_value(values: Array, period: int, subject: str) -> int:
    """Return where the circle is cut open: at 1 if the values count from 1, as months do, else at 0."""
    return int(not (values == 0).any() and (short_name(subject) == "month" or (values == period).any()))


def harmonic_columns(values: Array, period: float, count: int) -> dict[str, Array]:
    columns = {}
    for order in range(1, count + 1):
        angles = 2 * np.pi * order * (values % period) / period
        columns[f"cos{order}"] = np.cos(angles)
        if 2 * order != period:  # That sine vanishes at whole numbers.
            columns[f"sin{order}"] = np.sin(angles)
    return columns


def named_columns(name: str, matrix: Array, count: int, role: str, of: str) -> dict[str, Array]:
    """Return the columns of a user's basis by name, after checking that it has `count` rows."""
    if matrix.ndim not in (1, 2) or len(matrix) != count or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(
            f"The {role} {name} must be finite with one row for each of {count} {of}; its shape is {matrix.shape}."
        )
    return {f"{name}{at + 1}": column for at, column in enumerate(matrix.reshape(count, -1).T)}


def mean_columns(mean: str, period: int, first: int, arrays: dict[str, Array]) -> dict[str, Array]:
    """Return the basis that `mean` names, at first, first + 1, ..."""
    if mean in arrays:
        return named_columns(mean, arrays[mean], period, "mean", "levels")
    call = re.fullmatch(r"(harmonics|poly)\((\d{1,4})\)", mean)
    if not call:
        raise InputError(
            f"`mean` must be harmonics(2), poly(3) or the like, or a name in `arrays`; got {mean!r}. "
            f"{suggest(mean, arrays, 'arrays')}"
        )
    count = int(call[2])
    most = period // 2 if call[1] == "harmonics" else period - 1
    if not 1 <= count <= most:
        raise InputError(f"A circle of {period} takes {call[1]}(1) to {call[1]}({most}); got {mean}.")
    if call[1] == "harmonics":
        return harmonic_columns(np.arange(first, first + period), period, count)
    basis, triangle = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, period), count))
    basis *= np.sign(np.diag(triangle)) * np.sqrt(period)
    return {f"poly{degree}": basis[:, degree] for degree in range(1, count + 1)}


def harmonics(setting: Setting, values: Array, period: Any, count: Any = 1, name: Any = None) -> dict[str, Array]:
    """Return the cosines and sines of values that need not be whole numbers."""
    if (
        not isinstance(period, int | float)
        or type(count) is not int
        or not 1 <= count <= min(period, LONGEST_PERIOD) / 2
    ):
        raise InputError(
            f"Write harmonics({setting.subject}, period, count), with a whole count from 1 to half the period; got "
            f"{period!r} and {count!r}."
        )
    prefix = name or f"{short_name(setting.subject)}{period:g}"
    return {f"{prefix}_{key}": column for key, column in harmonic_columns(values, period, count).items()}


def cyclic_mean(setting: Setting, values: Array, period: Any, mean: Any, name: Any = None) -> dict[str, Array]:
    """Return the fixed part of cyclic(x, period, mean=)."""
    check_period(period, f"cyclic_mean({setting.subject})")
    first = setting.learned.setdefault("first", first_value(values, period, setting.subject))
    refuse_off_circle(setting.rows, setting.keep, values, period, setting.subject)
    places = np.where(np.isnan(values), period, (values - first) % period).astype(np.int64)
    prefix = name or short_name(setting.subject)
    columns = mean_columns(str(mean), period, first, setting.arrays)
    return {f"{prefix}_{key}": np.append(column, np.nan)[places] for key, column in columns.items()}


def refuse_off_circle(rows: Rows, keep: Array, values: Array, period: int, subject: str) -> None:
    if (off := off_circle(values, period)).any():
        raise InputError(
            f"{subject} is {values[off.argmax()]:g} in {rows.name(keep[off.argmax()])} of the {rows.role}, which is "
            f"off the circle: it must be a whole number from 0 to {period}. Correct it, or the period; to wrap a "
            f"running count, write {subject} % {period}."
        )
