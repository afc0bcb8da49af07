"""From a formula and a table to a validated model."""

import ast
from collections import Counter
from dataclasses import replace

import numpy as np

from bayes_panels.conventions import FIRST, SECOND
from bayes_panels.data.chunks import take
from bayes_panels.data.labels import declared_columns
from bayes_panels.data.units import unit_columns
from bayes_panels.errors import InputError, listing, warn
from bayes_panels.families import Family, find_family
from bayes_panels.families.evaluation import is_unexposed
from bayes_panels.formula.brackets import split
from bayes_panels.formula.expression import Expression, Scope
from bayes_panels.formula.parse import Formula, parse_formula
from bayes_panels.formula.syntax import spell
from bayes_panels.model.build_terms import TermBuilder
from bayes_panels.model.hold_out import read_hold_out, with_blank_responses
from bayes_panels.model.identification import check_identification
from bayes_panels.model.label_check import check_array_labels, check_labels
from bayes_panels.model.recipe import Recipe
from bayes_panels.model.response import (
    check_size_and_offset,
    check_support,
    read_offsets,
    read_response,
    read_size,
    read_weights,
    warn_of_empty_levels,
)
from bayes_panels.model.specification import Specification
from bayes_panels.model.step_check import check_coded_time, check_step_of_lags, check_step_of_terms
from bayes_panels.model.table import take_table
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import by_label
from bayes_panels.terms import NAMED_TERMS
from bayes_panels.terms.base import Context
from bayes_panels.terms.epidemic import Epidemic
from bayes_panels.terms.lagged_response import LaggedResponse

MOST_ROWS = 50_000_000


def assemble(recipe: Recipe, *, learned: dict[str, dict] | None = None, before: float = np.inf) -> Specification:
    """Make a validated model.

    `learned` holds the transforms' states, where they are known. Responses from the position `before` on count as
    missing, so nothing is learned from their rows.
    """
    formula = parse_formula(recipe.formula, NAMED_TERMS, recipe.conventions)
    family = find_family(
        recipe.family,
        recipe.link,
        has_modifier=formula.modifier is not None,
        with_formula=formula.sides,
        is_weighted=formula.weights is not None,
        additions=formula.additions,
    )
    if (count := len(recipe.data)) > MOST_ROWS:
        raise InputError(f"The data have {count:,} rows; the limit is {MOST_ROWS:,}. Aggregate or split them.")
    _refuse_dot(formula, recipe)
    builder = TermBuilder(formula, family, recipe.data)
    response = formula.response.column
    covariates = builder.covariates
    lagged = {name for expression in covariates for name in expression.lags}
    _check_response_use(formula, family, covariates, lagged)
    table = take_table(recipe, builder, family)
    rows = table.rows

    everything = Scope(rows, np.arange(len(rows)), table.arrays, learned or {}, conventions=recipe.conventions)
    everything.labelled = table.labelled
    as_given = everything
    is_held_out = read_hold_out(rows, recipe.hold_out) if recipe.hold_out else None
    if is_held_out is not None:
        rows = with_blank_responses(rows, formula.response.names & set(rows.frame.columns), is_held_out)
        everything = replace(everything, rows=rows)
    y = read_response(formula, family, everything)
    # Transforms of the response have now learned from the fitted rows alone.
    held_out = None if is_held_out is None else np.where(is_held_out, read_response(formula, family, as_given), np.nan)
    size = read_size(formula, family, as_given)
    all_offsets = read_offsets(formula, family, as_given)
    offset = family.layout.main(all_offsets)
    y[rows.position >= before] = np.nan
    present = ~np.isnan(y) & ~(is_unexposed(family, offset) & (y == 0))
    check_size_and_offset(formula, family, everything, size, all_offsets, present)
    weights = read_weights(formula, everything, present)
    check_support(formula, family, rows, y, size, present)
    if held_out is not None:
        check_support(formula, family, rows, held_out, size, ~np.isnan(held_out))
    observed = np.flatnonzero(present & (size > 0) & (weights > 0))
    if not len(observed):
        raise InputError(f"No row has a value of the response {formula.response.text}.")
    lags = [expression for expression in covariates if expression.looks_back]
    step_doubted = bool(lags or formula.epidemic) and check_step_of_lags(rows, recipe.step)
    observed = _with_known_lags(lags, replace(everything, keep=observed))
    epidemic = Epidemic(formula.epidemic, formula, family, everything.on(observed), y) if formula.epidemic else None
    observed = epidemic.observed if epidemic else observed

    scope = everything = everything.on(observed)
    seen = y[observed]
    offsets = take(offset, observed)
    if recipe.conventions > FIRST:
        family.adapt(seen)
    scale = family.eta_scale(seen, offsets)
    centre = family.centre(seen, take(size, observed), offsets)
    family_parameters = [family.parameter(name, seen, scale) for name in family.shared]
    del seen, present
    context = Context(scope, family, formula.response.text, y, size, centre, scale, weights)
    builder.adapt_smooths(scope)
    fixed, latent, feedback = builder.build(context)
    check_array_labels(table.labelled, table.admitted, table.label_columns)
    if recipe.conventions > SECOND:
        check_coded_time(rows, builder.covariates, builder.calls)
    declared = declared_columns(recipe.data, recipe.levels)
    check_labels(recipe.data, table.admitted, table.label_columns, builder.designs, declared)
    if not step_doubted:
        check_step_of_terms(rows, recipe.step, latent, feedback)
    response_lags = sorted({lag for expression in covariates for lag in expression.lags.get(response or "", ())})
    transition = LaggedResponse(str(response), response_lags, context, fixed, latent) if response_lags else None
    observation_driven = [term for term in (transition, feedback, epidemic) if term]
    if feedback and transition:
        raise InputError(f"glarma() and lag({response}) both feed the previous response back. Use one of them.")
    if formula.weights and observation_driven:
        source = "glarma()" if feedback else "epidemic()" if epidemic else f"lag({response})"
        raise InputError(
            f"weights() has no meaning beside {source}: a weight counts a row "
            "several times, but a series feeds back one response at each time. Remove weights(), or use ar1(), whose "
            "rows at one time share a state."
        )
    spec = Specification(
        formula=formula,
        family=family,
        scope=scope,
        levels=table.levels,
        label_columns=table.label_columns,
        inputs=table.inputs,
        has_lags=bool(lags),
        y=y,
        trials_or_se=size,
        offsets=all_offsets,
        weights=weights,
        eta_scale=scale,
        fixed=fixed,
        latent=latent,
        observation_driven=observation_driven,
        family_parameters=family_parameters,
        held_out=held_out,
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


def _refuse_dot(formula: Formula, recipe: Recipe) -> None:
    parts = [formula, *filter(None, [formula.specific]), *formula.sides.values()]
    texts = [text for part in parts for text in (part.fixed, *(group.effects for group in part.groups))]
    if any(piece.strip("() ") == "." for text in texts for _, piece in split(text, "+-*:/^")):
        taken = (*formula.response.names, recipe.time, *unit_columns(recipe.unit))
        others = " + ".join(spell(name) for name in recipe.data.columns if name not in taken)
        raise InputError(f"A formula does not take '.' for the other columns. Name them: {others:.300}.")


def _check_response_use(formula: Formula, family: Family, covariates: list[Expression], lagged: set[str]) -> None:
    response = formula.response.column
    if family.has_levels and response is None:
        raise InputError(f"The response of the {family.name} family must be a column; got {formula.response.text}.")
    if any(response in expression.unlagged for expression in covariates):
        raise InputError(
            f"The response {formula.response.text} is also a covariate. Remove it on the right; for dependence "
            "on earlier responses, use lag(), glarma() or ar1()."
        )
    for covariate in (
        covariate for covariate in covariates if response in covariate.lags and "lags" in covariate.functions
    ):
        if "fill" in {node.arg for node in ast.walk(covariate.tree) if isinstance(node, ast.keyword)} or (
            len(covariate.lags) > 1 or covariate.lagged
        ):
            raise InputError(
                f"lags() of the response takes no `fill`, no lag() and no other column; got {covariate.text}. "
                f"Write it as in lags({response}, 3) or lags(log1p({response}), 3)."
            )
    if response is None and lagged & formula.response.names:
        raise InputError(f"To lag the response, compute {formula.response.text} as a column first.")
    for expression in filter(
        None, [formula.response, formula.weights, *formula.all_offsets, *(formula.modifier or ())[1:]]
    ):
        if expression.looks_back:
            raise InputError(f"lag() and lags() can only be a term, not part of {expression.text}.")


def _with_known_lags(expressions: list[Expression], scope: Scope) -> Array:
    """Return the kept rows, less those whose lags reach before their unit's start or into a gap."""
    if not expressions:
        return scope.keep
    unknown = np.zeros(len(scope.rows), bool)
    for expression in expressions:
        expression.evaluate(replace(scope, learned={}, unknown_lags=unknown))
    if unknown.any():
        frame = scope.rows.frame
        exposures = {
            name
            for expression in expressions
            if "lag_lines" in expression.functions
            for name in expression.lags
            if name in frame
        }
        lacking = [f"{name} in {count:,}" for name in sorted(exposures) if (count := frame[name].isna().sum())]
        fillable = any("lags" in expression.functions for expression in expressions)
        remedy = (
            " To fit them too, give a value for unknown lags, as in lags(x, 3, fill=0), or use fewer lags."
            if fillable
            else ""
        )
        if unknown[scope.keep].all():
            raise InputError(f"No row has all the lags of {listing(exposures) or expressions[0].text}.{remedy}")
        warn(
            f"{unknown.sum():,} rows add no likelihood, since their lags reach before the start of a unit or into "
            f"a gap{f', or to a row with no exposure ({listing(lacking)})' * bool(lacking)}: "
            f"{scope.rows.where(unknown)}. They keep their place in time.{remedy}"
        )
    return scope.keep[~unknown[scope.keep]]
