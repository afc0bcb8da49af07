"""From the caller's table to the sorted rows of the columns that a model uses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.conventions import FIRST
from bayes_panels.data.calendar import source_column
from bayes_panels.data.columns import admit, as_plain, label_text
from bayes_panels.data.frames import column
from bayes_panels.data.labelled import labelled_table
from bayes_panels.data.rows import Rows, arrange
from bayes_panels.data.units import unit_columns, unit_name, with_joint_unit
from bayes_panels.errors import InputError, listing, warn
from bayes_panels.families import Family
from bayes_panels.formula.expression import Expression
from bayes_panels.formula.functions import CONSTANTS, CONTRASTS
from bayes_panels.formula.parse import Formula
from bayes_panels.model.build_terms import TermBuilder
from bayes_panels.model.recipe import Recipe
from bayes_panels.model.response import response_levels
from bayes_panels.parameters.backend import Array


@dataclass(frozen=True)
class Table:
    admitted: pd.DataFrame  # This is in the caller's order, before any levels are applied.
    rows: Rows
    levels: dict[str, list]
    arrays: dict[str, Array]
    labelled: dict[str, pd.DataFrame]
    inputs: list[str]
    label_columns: set[str]


def take_table(recipe: Recipe, builder: TermBuilder, family: Family) -> Table:
    given, formula, response = recipe.data, builder.formula, builder.formula.response.column
    arrays, labelled = _read_arrays(recipe.arrays, formula.labelled_arrays)
    orders = _read_levels(recipe.levels, given, recipe.conventions)
    units = unit_columns(recipe.unit) or _unit_from_paths(recipe, builder)
    unit = unit_name(units)
    groups = {
        source for name in builder.label_columns for source in (units if name == unit else [source_column(name, given)])
    }
    covariates = _input_columns(formula, builder.covariates, given, arrays) - {response}
    inputs = sorted((covariates | groups) - {response})
    used = list(dict.fromkeys([*sorted(formula.response.names), *inputs]))  # The response breaks ties last.
    used += sorted(formula.weights.names - {*used, *CONSTANTS}) if formula.weights else []
    if formula.modifier and response in formula.modifier.expression.names:
        inputs.append(response)
    used = list(dict.fromkeys([*filter(None, [recipe.hold_out]), *used]))
    admitted = admit(given, [*units, *filter(None, [recipe.time]), *used], conventions=recipe.conventions)
    if recipe.incomplete == "skip":
        admitted = _without_incomplete(admitted, sorted(covariates), formula.response.names - covariates)
    if family.has_levels and response and response not in orders:
        orders[response] = response_levels(admitted[response], family)
    frame = with_joint_unit(with_levels(admitted, orders), units, "data")
    rows = arrange(frame, recipe.time, unit, recipe.step, used, recipe.conventions)
    rows = replace(rows, joined=units if len(units) > 1 else ())
    return Table(admitted, rows, orders, arrays, labelled, inputs, {*groups, *units})


def _unit_from_paths(recipe: Recipe, builder: TermBuilder) -> tuple[str, ...]:
    """Take `per=` as the unit where there is neither a unit nor a time, so that rows count steps in each path."""
    per = None if recipe.time else next((call.column("per") for call in builder.calls if call.column("per")), None)
    if per and source_column(per, recipe.data) != per:
        raise InputError(f"per={per} needs `time=`, such as time={source_column(per, recipe.data)!r}.")
    return (per,) if per else ()


def _without_incomplete(frame: pd.DataFrame, covariates: list[str], responses: set[str]) -> pd.DataFrame:
    """Blank the response where a covariate, an offset or the trials are missing."""
    lacking = frame[covariates].isna().to_numpy() & frame[list(responses)].notna().to_numpy().all(axis=1)[:, None]
    skipped = lacking.any(axis=1)
    if not responses or not skipped.any():
        return frame
    counts = [f"{name} in {count:,}" for name, count in zip(covariates, lacking.sum(axis=0), strict=True) if count]
    warn(
        f"{skipped.sum():,} of {len(frame):,} rows add no likelihood, since they lack a covariate ({listing(counts)}). "
        f"The first is row {frame.index[skipped.argmax()]}. They keep their place in time."
    )
    return frame.assign(**{name: as_plain(frame[name].mask(skipped)) for name in responses})


def with_levels(frame: pd.DataFrame, orders: dict[str, list]) -> pd.DataFrame:
    for name, levels in orders.items():
        if name in frame.columns:
            codes = pd.Index(levels).get_indexer(frame[name].astype(object))
            if (stray := (codes < 0) & frame[name].notna().to_numpy()).any():
                raise InputError(
                    f"Row {frame.index[stray.argmax()]} has the level {frame[name].iloc[stray.argmax()]!r} of "
                    f"{name!r}, which `levels` does not declare. It declares: {listing(levels, 12)}."
                )
            frame = frame.copy(deep=False)
            frame[name] = pd.Categorical.from_codes(codes, levels, ordered=True)
    return frame


def _like_column(levels: list, values: pd.Series, conventions: int) -> list:
    """The command can only declare the number 1 as the text "1", and ids such as 7 and "8b" all become text."""
    is_mixed = conventions > FIRST and pd.api.types.infer_dtype(values, skipna=True).startswith("mixed")
    if is_mixed and any(isinstance(value, str) for value in values):
        return [label_text(level) for level in levels]
    if values.dtype.kind in "iuf" and all(isinstance(level, str) for level in levels):
        numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
        if numbers.notna().all() and numbers.is_unique:
            return numbers.tolist()
    return levels


def _input_columns(formula: Formula, covariates: list[Expression], frame: pd.DataFrame, arrays: dict) -> set[str]:
    expressions = [*formula.all_offsets, *covariates]
    expressions += [formula.modifier.expression] if formula.modifier else []
    names = {name for expression in expressions for name in expression.names | expression.lagged}
    known = {*arrays, *CONTRASTS, *CONSTANTS, *(f"np.{name}" for name in CONSTANTS)}
    return {name for name in names if name in frame.columns or name not in known}


def _read_arrays(arrays: Mapping[str, Any], labelled: set[str]) -> tuple[dict[str, Array], dict[str, pd.DataFrame]]:
    """Return the plain matrices, and those that the formula matches to levels."""
    if not hasattr(arrays, "items"):
        raise InputError("`arrays` must map names to matrices of numbers, as in {'B': basis}.")
    plain = {str(name): _matrix(name, values) for name, values in arrays.items() if name not in labelled}
    for name in sorted(labelled - set(arrays)):
        raise InputError(
            f"The formula needs the array {name!r}. Give arrays={{{name!r}: frame}}, or --array {name}=FILE."
        )
    return plain, {name: labelled_table(name, arrays[name]) for name in sorted(labelled)}


def _matrix(name: str, values: Any) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"`arrays` must map names to matrices of numbers, but {name!r} is none, and no term takes it as a graph or "
            f"a covariance. Remove it, or use it, as in ar1(per=g, graph={name!r})."
        ) from None


def _read_levels(levels: Mapping[str, Any], frame: pd.DataFrame, conventions: int) -> dict[str, list]:
    if not isinstance(levels, Mapping):
        raise InputError("`levels` must map columns to lists, as in {'y': ['no', 'yes']}.")
    for name, order in levels.items():
        column(frame, name)
        if not pd.api.types.is_list_like(order, allow_sets=False) or not pd.Index(order).is_unique:
            raise InputError(f"`levels` must list each level of {name!r} once, in order; got {order!r}.")
    return {name: _like_column(list(order), frame[name], conventions) for name, order in levels.items()}
