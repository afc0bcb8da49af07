"""From a formula and a table to a validated model."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.conventions import FIRST
from bayes_panels.data.calendar import source_column
from bayes_panels.data.chunks import take
from bayes_panels.data.frames import column
from bayes_panels.data.rows import arrange
from bayes_panels.errors import InputError, ModelWarning, listing
from bayes_panels.families import find_family
from bayes_panels.families.categorised import Categorised
from bayes_panels.formula.brackets import split
from bayes_panels.formula.expression import Expression, Scope, spell
from bayes_panels.formula.factors import CONTRASTS
from bayes_panels.formula.functions import CONSTANTS
from bayes_panels.formula.parse import Formula, parse_formula
from bayes_panels.parameters.parameter import by_label
from bayes_panels.spec.build_terms import Blueprint
from bayes_panels.spec.identification import check_identification
from bayes_panels.spec.recipe import Recipe
from bayes_panels.spec.response import (
    check_size_and_offset,
    read_offset,
    read_response,
    read_size,
    response_levels,
    warn_of_empty_levels,
)
from bayes_panels.spec.specification import Array, Spec
from bayes_panels.terms import NAMED_TERMS
from bayes_panels.terms.base import Context

MOST_ROWS = 50_000_000


def assemble(recipe: Recipe, *, learned: dict[str, dict] | None = None, before: float = np.inf) -> Spec:
    """`learned` holds the transforms' states, where they are known. Responses from the position `before` on count
    as missing, so nothing is learned from their rows."""
    frame, family, time, unit = recipe.data, find_family(recipe.family, recipe.link), recipe.time, recipe.unit
    formula = parse_formula(recipe.formula, NAMED_TERMS, recipe.conventions)
    if len(frame) > MOST_ROWS:
        raise InputError(f"The data have {len(frame):,} rows; the limit is {MOST_ROWS:,}. Aggregate or split them.")
    if any(piece == "." for _, piece in split(formula.fixed, "+-")):
        others = [spell(name) for name in frame.columns if name not in (*formula.response.names, time, unit)]
        raise InputError(f"A formula does not take '.' for the other columns. Name them: {' + '.join(others):.300}.")
    blueprint, response = Blueprint(formula, family), formula.response.column
    matrices, orders = _read_arrays(recipe.arrays), _read_levels(recipe.levels, frame)
    if isinstance(family, Categorised):
        if response is None:
            raise InputError(f"The response of the {family.name} family must be a column; got {formula.response.text}.")
        if response not in orders:
            orders[response] = response_levels(column(frame, response), family)
    covariates = blueprint.covariates
    labels = {source_column(name, frame) for name in blueprint.label_columns}
    inputs = sorted((_input_columns(formula, covariates, frame, matrices) | labels) - {response})
    if formula.modifier and response in formula.modifier[1].names:
        inputs.append(response)
    lagged = {name for expression in covariates for name in expression.lagged}
    used = list(dict.fromkeys([*sorted(formula.response.names), *inputs]))  # the response breaks ties last
    if any(response in expression.names for expression in covariates):
        raise InputError(
            f"The response {formula.response.text} is also a covariate. Remove it on the right; for dependence "
            "on earlier responses, use lag(), glarma() or ar1()."
        )
    if response is None and lagged & formula.response.names:
        raise InputError(f"To lag the response, compute {formula.response.text} as a column first.")
    for expression in [formula.response, *formula.offsets, *(formula.modifier or ())[1:]]:
        if expression.looks_back:
            raise InputError(f"lag() and lags() can only be a term, not part of {expression.text}.")
    if unit is None and time is None:  # rows then count steps within each path
        unit = next((call.column("per") for call in blueprint.calls if call.column("per")), None)
        if unit and source_column(unit, frame) != unit:
            raise InputError(f"per={unit} needs `time=`, such as time={source_column(unit, frame)!r}.")
    keys = [name for name in (unit, time) if name is not None]
    kept = pd.concat([column(frame, name) for name in dict.fromkeys([*keys, *used])], axis=1)
    rows = arrange(with_levels(kept, orders), time, unit, recipe.step, used, recipe.conventions)

    everything = Scope(rows, np.arange(len(rows)), matrices, learned or {}, conventions=recipe.conventions)
    y, size = read_response(formula, family, everything), read_size(formula, family, everything)
    offset = read_offset(formula, everything)
    y[rows.position >= before] = np.nan
    present = ~np.isnan(y)
    check_size_and_offset(formula, family, everything, size, offset, present)
    for flagged, demand in [(np.isinf(y), "must be finite"), *family.faults(y, size)]:
        if (flagged := flagged & present).any():
            row = rows.first(flagged)
            raise InputError(
                f"The response {formula.response.text} {demand} for the {family.name} family, but is "
                f"{y[row]:g}{f' of {size[row]:g}' * family.needs_modifier} in {rows.where(flagged)}. "
                "Correct it, or choose another family."
            )
    observed = np.flatnonzero(present & family.informative(size))
    if not len(observed):
        raise InputError(f"No row has a value of the response {formula.response.text}.")
    observed = _with_known_lags([e for e in covariates if e.looks_back], replace(everything, keep=observed))

    scope = everything = everything.on(observed)
    seen, offsets = y[observed], take(offset, observed)
    if recipe.conventions > FIRST:
        family.adapt(seen)
    scale, centre = family.unit(seen, offsets), family.centre(seen, take(size, observed), offsets)
    dispersion = family.dispersion(seen, scale, formula.modifier is not None)
    del seen, present
    context = Context(scope, family, y, size, formula.modifier is not None, centre, scale)
    fixed, latent, feedback = blueprint.build(context)
    if feedback and response in lagged:
        raise InputError(f"glarma() and lag({response}) both feed the previous response back. Use one of them.")
    spec = Spec(
        formula=formula,
        family=family,
        scope=scope,
        levels=orders,
        inputs=inputs,
        looks_back=any(expression.looks_back for expression in covariates),
        lags_response=response in lagged,
        y=y,
        size=size,
        offset=offset,
        unit=scale,
        fixed=fixed,
        latent=latent,
        feedback=feedback,
        dispersion=dispersion,
    )
    warn_of_empty_levels(spec.response, spec.empty_levels)
    if not spec.parameters:
        raise InputError(f"The formula {formula.text!r} has nothing to estimate. Add an intercept or a term.")
    names = Counter([term.name for term in latent] + [parameter.name for parameter in spec.parameters])
    for name in (name for name, count in names.items() if count > 1):
        raise InputError(f"Two terms share the name {name!r}. Give one another, as in ar1(name='slow').")
    for label in (label for label, count in Counter(spec.labels).items() if count > 1):
        raise InputError(f"Two parameters have the label {label}. Rename a column, or give one term a `name=`.")
    check_identification(spec)
    placed = by_label(spec.parameters, recipe.priors, "priors")
    for parameter in spec.parameters:
        parameter.set_priors(placed[parameter.name])
    return spec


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


def _like_column(levels: list, values: pd.Series) -> list:
    """The command can only declare the number 1 as the text "1"."""
    if values.dtype.kind in "iuf" and all(isinstance(level, str) for level in levels):
        numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
        if numbers.notna().all() and numbers.is_unique:
            return numbers.tolist()
    return levels


def _with_known_lags(expressions: list[Expression], scope: Scope) -> Array:
    """The kept rows, less those whose lags reach before their unit's start or into a gap."""
    if not expressions:
        return scope.keep
    unknown = np.zeros(len(scope.rows), bool)
    for expression in expressions:
        expression.evaluate(replace(scope, learned={}, unknown_lags=unknown))
    if unknown.any():
        fillable = any("lags" in expression.functions for expression in expressions)
        remedy = (
            " To fit them too, give a value for unknown lags, as in lags(x, 3, fill=0), or use fewer lags." * fillable
        )
        if unknown[scope.keep].all():
            raise InputError(f"No row has all the lags of {expressions[0].text}.{remedy}")
        warnings.warn(
            f"{unknown.sum():,} rows add no likelihood, since their lags reach before the start of a unit or into "
            f"a gap: {scope.rows.where(unknown)}. They keep their place in time.{remedy}",
            ModelWarning,
            stacklevel=5,
        )
    return scope.keep[~unknown[scope.keep]]


def _input_columns(formula: Formula, covariates: list[Expression], frame: pd.DataFrame, arrays: dict) -> set[str]:
    expressions = [*formula.offsets, *covariates]
    expressions += [formula.modifier[1]] if formula.modifier else []
    names = {name for expression in expressions for name in expression.names | expression.lagged}
    known = {*arrays, *CONTRASTS, *CONSTANTS, *(f"np.{name}" for name in CONSTANTS)}
    return {name for name in names if name in frame.columns or name not in known}


def _read_arrays(arrays: Mapping[str, Any]) -> dict[str, Array]:
    try:
        return {str(name): np.array(values, dtype=float) for name, values in arrays.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError("`arrays` must map names to matrices of numbers, as in {'B': basis}.") from None


def _read_levels(levels: Mapping[str, Any], frame: pd.DataFrame) -> dict[str, list]:
    if not isinstance(levels, Mapping):
        raise InputError("`levels` must map columns to lists, as in {'y': ['no', 'yes']}.")
    for name, order in levels.items():
        column(frame, name)
        if not pd.api.types.is_list_like(order, allow_sets=False) or not pd.Index(order).is_unique:
            raise InputError(f"`levels` must list each level of {name!r} once, in order; got {order!r}.")
    return {name: _like_column(list(order), frame[name]) for name, order in levels.items()}
