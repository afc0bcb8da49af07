"""Reading and checking the response, its trials or known s.d., and the offset."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.chunks import chunks, constant
from bayes_panels.data.frames import as_numbers, encode
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, listing, warn
from bayes_panels.families import FAMILIES, Family
from bayes_panels.families.evaluation import is_unexposed
from bayes_panels.families.ranges import AMOUNTS, COUNTS
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.parse import Formula
from bayes_panels.parameters.backend import Array

MOST_CATEGORIES = 50
SINGLE_ROUNDING = 3e-7


def response_levels(values: pd.Series, family: Family) -> list[Any]:
    """Return the levels of a response with categories, where `levels` does not declare them."""
    name = values.name
    if isinstance(values.dtype, pd.CategoricalDtype) and (values.cat.ordered or not family.ordered):
        return list(values.cat.categories)
    levels = encode(values).levels
    numbers = as_numbers(values)
    if numbers is None and family.ordered:
        raise InputError(
            f"The response {name!r} holds text ({listing(levels, 8)}), which has no order. Declare one, lowest first: "
            f"levels={{{name!r}: [...]}}, or --levels {name}=A,B,... in the command."
        )
    logical = all(isinstance(level, bool | np.bool_) for level in levels)
    whole = numbers is not None and not logical and np.array_equal(levels, np.round(levels.astype(float)))
    return pd.Index(levels.astype(np.int64) if whole else levels).tolist()


def read_categories(family: Family, values: pd.Series, specific: bool) -> Array:
    """Bind the family to the column's levels, and return their codes."""
    levels, name = values.cat.categories, values.name
    if values.isna().all():
        raise InputError(f"No row has a value of the response {name}.")
    if len(levels) < 2:
        raise InputError(
            f"The response {name!r} has a single level ({listing(levels)}), so there is nothing to explain."
        )
    if len(levels) > MOST_CATEGORIES:
        raise InputError(
            f"The response {name!r} has {len(levels):,} levels; the limit is {MOST_CATEGORIES}. Merge some, or "
            "choose another family."
        )
    family.bind(levels, specific)
    return np.where(values.isna(), np.nan, values.cat.codes)


def warn_of_empty_levels(name: str, empty: list[Any]) -> None:
    if empty:
        warn(
            f"The level {listing(empty)} of {name!r} never occurs in the likelihood. It is kept, so its probability "
            "rests on the prior, and maximum likelihood has no estimate. Leave it out of `levels` if it cannot occur."
        )


def read_size(formula: Formula, family: Family, scope: Scope) -> Array:
    if formula.modifier is None:
        if family.has_trials:
            raise InputError(
                f"The {family.name} family needs the number of trials, as in "
                f"'{formula.response.text} | trials(n) ~ ...'. For outcomes of 0 or 1, use 'bernoulli'."
            )
        return constant(1.0, len(scope.keep))
    kind, expression = formula.modifier
    if kind != family.modifier:
        owner = " or ".join(name for name, candidate in FAMILIES.items() if candidate.modifier == kind)
        written = "cbind" if formula.text.lstrip().startswith("cbind") else kind
        raise InputError(f"{written}() goes with the {owner} family, not with {family.name}.")
    return _without_rounding(expression.numbers(scope), family)


def _without_rounding(values: Array, family: Family) -> Array:
    """A share times its total is a whole number but for the last digits, even of a single-precision float."""
    for part in chunks(len(values)) if family.discrete else ():
        chunk = values[part]
        off = np.flatnonzero(chunk != np.round(chunk))
        nearest = np.round(chunk[off]) + 0.0
        near = np.abs(chunk[off] - nearest) <= np.clip(SINGLE_ROUNDING * np.abs(nearest), 1e-9, 1e-3)
        chunk[off[near]] = nearest[near]
    return values


def read_offset(formula: Formula, scope: Scope) -> Array:
    return sum((expression.numbers(scope) for expression in formula.offsets), constant(0.0, len(scope.keep)))


def read_offsets(formula: Formula, family: Family, scope: Scope) -> Array:
    """Return the offsets as [row], or as [row, channel] where other parameters have formulas."""
    sides = [read_offset(formula.side(name), scope) for name in family.by_row]
    return np.column_stack([read_offset(formula, scope), *sides]) if sides else read_offset(formula, scope)


def read_weights(formula: Formula, scope: Scope, needed: Array) -> Array:
    if formula.weights is None:
        return constant(1.0, len(scope.keep))
    weights = formula.weights.numbers(scope)
    if (flagged := ~(np.isfinite(weights) & (weights >= 0)) & needed).any():
        row = int(flagged.argmax())
        raise InputError(
            f"weights({formula.weights.text}) must be a finite number, 0 or more, but is "
            f"{'missing' if np.isnan(weights[row]) else f'{weights[row]:g}'} in {scope.where(flagged)} of the "
            f"{scope.rows.role}. Correct it there; a weight of 0 leaves a row out."
        )
    return weights


def check_size_and_offset(
    formula: Formula, family: Family, scope: Scope, size: Array, offsets: Array, needed: Array
) -> None:
    faults = []
    parts = [formula, *(formula.side(name) for name in family.by_row)]
    for part, offset in zip(parts, np.atleast_2d(offsets.T), strict=True):
        written = " + ".join(f"offset({expression.text})" for expression in part.offsets)
        faults.append((written, offset, ~np.isfinite(offset), "must be a finite number"))
    if formula.modifier:
        name = f"{formula.modifier.kind}({formula.modifier.expression.text})"
        faults.append((name, size, ~np.isfinite(size), "must be a finite number"))
        faults += [(name, size, *fault) for fault in (COUNTS if family.has_trials else AMOUNTS).faults(size, size)]
    for name, values, flagged, demand in faults:
        if (flagged := flagged & needed).any():
            row = int(flagged.argmax())
            raise InputError(
                f"{name} {demand}, but is {values[row]:g} in {scope.rows.name(scope.keep[row])} of the "
                f"{scope.rows.role}. Correct it there."
            )


def check_support(formula: Formula, family: Family, rows: Rows, y: Array, size: Array, needed: Array) -> None:
    for flagged, demand in [(np.isinf(y), "must be finite"), *family.support.faults(y, size)]:
        if (flagged := flagged & needed).any():
            row = rows.first(flagged)
            trials = f" of {size[row]:g}" if family.has_trials else ""
            raise InputError(
                f"The response {formula.response.text} {demand} for the {family.name} family, but is "
                f"{y[row]:g}{trials} in {rows.where(flagged)}. {family.support.remedy(y[row])}"
            )


def read_size_and_offsets(formula: Formula, family: Family, scope: Scope) -> tuple[Array, Array]:
    """Read and check the trials or known s.d.s, and the offsets, of rows that are all to be predicted."""
    size = read_size(formula, family, scope)
    offsets = read_offsets(formula, family, scope)
    check_size_and_offset(formula, family, scope, size, offsets, ~is_unexposed(family, family.layout.main(offsets)))
    return size, offsets


def read_response(formula: Formula, family: Family, scope: Scope) -> Array:
    name = formula.response.column
    if name and family.has_levels:
        return read_categories(family, scope.rows.column(name), formula.specific is not None)
    if name and family.support.binary:
        values = scope.rows.column(name)
        if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered and len(values.cat.categories) == 2:
            return np.where(values.isna(), np.nan, values.cat.codes)
    try:
        return _without_rounding(formula.response.numbers(scope), family)
    except InputError as error:
        if name and family.support.binary:
            raise InputError(f"{error} Or declare failure and success: levels={{{name!r}: [..., ...]}}.") from None
        raise
