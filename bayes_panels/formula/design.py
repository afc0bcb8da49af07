"""From the fixed-effects part of a formula to a matrix of columns.

Formulaic parses the algebra of terms and codes the factors. It is handed finished values to look up, so
it never evaluates any text.
"""

import ast
import re
import warnings
from dataclasses import replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser import types as syntax
from formulaic.transforms import C

from bayes_panels.conventions import CURRENT, FIRST
from bayes_panels.data.frames import as_numbers, holds_dates
from bayes_panels.errors import InputError, listing
from bayes_panels.formula.brackets import split
from bayes_panels.formula.expression import Expression, Scope
from bayes_panels.formula.factors import Factor
from bayes_panels.formula.idle_terms import refuse_idle_powers, warn_of_idle_subtractions
from bayes_panels.formula.syntax import function_name, hide_backticks, show_backticks
from bayes_panels.memory import require_memory

INTERCEPT = "Intercept"
MOST_TERMS = 2000
MOST_COLUMNS = 5000
WORKING_COPIES = 5  # A fit holds at most so many copies of the matrix.


class Design:
    """Makes the columns of a model matrix. The first call of `matrix` fixes levels, centres and knots."""

    def __init__(self, text: str, conventions: int = CURRENT) -> None:
        self.conventions = conventions
        self.expressions: dict[str, Expression] = {}
        hidden, self._quoted = hide_backticks(text)
        if conventions > FIRST:
            refuse_idle_powers(text)
        terms = [syntax.Term([self._as_lookup(factor) for factor in term.factors]) for term in _parse(hidden, text)]
        if conventions > FIRST:
            warn_of_idle_subtractions(text, lambda part: len(_parse(hide_backticks(part)[0], text)))
        self._formula = formulaic.SimpleFormula(list(dict.fromkeys(terms)))
        self._levels: dict[str, pd.Index] = {}
        self._coding: Any = None
        self.labels: list[str] = []
        self._declared: dict[str, Any] = {}
        self.sources: list[list[str]] = []  # Each column is the product of these `expressions`.

    def is_factor(self, text: str) -> bool:
        return text in self._levels

    @property
    def references(self) -> dict[str, Any]:
        """Return the reference level of each factor whose coefficients are differences from its first level."""
        firsts = {text: levels.tolist()[0] for text, levels in self._levels.items()}
        joined = " ".join(self.labels)
        return {
            text: first
            for text, first in firsts.items()
            if f"{text}[T." in joined and f"{text}[T.{first}]" not in joined
        }

    @property
    def replaced_references(self) -> dict[str, tuple[Any, Any]]:
        """Return for each factor whose first category has no row that category, and the level that stands in for it."""
        pairs = {text: (self._declared[text], first) for text, first in self.references.items()}
        return {text: pair for text, pair in pairs.items() if pair[0] not in (None, pair[1])}

    def _as_lookup(self, factor: Any) -> Any:
        method = factor.eval_method.value
        if method == "literal":
            return factor
        if method == "lookup":
            name = self._quoted.get(factor.expr, factor.expr)
            label = f"`{name}`" if name in ("0", "1") else name  # Otherwise it would pass for the intercept.
            self.expressions[label] = Expression(name, is_column=True)
        else:
            label = show_backticks(factor.expr, self._quoted)
            self.expressions[label] = Expression(label)
        return syntax.Factor(label, eval_method="lookup")

    def matrix(self, scope: Scope, *, strict: bool = True) -> np.ndarray:
        """Return a row for each of `scope.keep`. One that cannot be computed is an error if `strict`, and else NaN."""
        if not self.expressions:
            self.labels = [INTERCEPT] * len(self._formula)
            self.sources = [[] for _ in self.labels]
            return np.broadcast_to(1.0, (len(scope.keep), len(self.labels)))
        unusable = np.zeros(len(scope.keep), bool)
        values = {}
        scope = replace(scope, lenient=not strict)
        for text, expression in self.expressions.items():
            values[text], bad = self._prepare(text, expression.evaluate(scope), scope, strict)
            unusable |= bad
        if self._coding is None:
            self._limit_width(values, len(scope.keep))
        blank = pd.DataFrame(index=pd.RangeIndex(len(scope.keep)))
        source = self._formula if self._coding is None else self._coding
        try:
            matrix = source.get_model_matrix(blank, context=values, output="numpy", na_action="ignore")
        except Exception as error:  # Contrasts raise whatever they like.
            raise InputError(f"Cannot form the columns of {self._formula}: {error}") from error
        if self._coding is None:
            self._coding = matrix.model_spec
            self.labels = [name.strip("`") if name in ("`0`", "`1`") else name for name in self._coding.column_names]
            self.sources = [
                [factor.expr for factor in term.factors if factor.expr in self.expressions]
                for term, places in self._coding.term_indices.items()
                for _ in places
            ]
        columns = np.array(matrix, dtype=float).reshape(len(blank), len(self.labels))
        columns[unusable] = np.nan
        return columns

    def learn(self, scope: Scope) -> None:
        """Fix what the first call of `matrix` would, without forming the columns."""
        for text, expression in self.expressions.items():
            if expression.learns:
                self._prepare(text, expression.evaluate(scope), scope, True)
        self.matrix(scope.on(scope.keep[:1]))

    def matrix_for_all(self, scope: Scope) -> np.ndarray:
        """Learn from the kept rows, then compute every row of the scope that can be."""
        kept = self.matrix(scope)
        if len(kept) == len(scope.rows):
            return kept
        return self.matrix(scope.on(np.arange(len(scope.rows))), strict=False)

    def _limit_width(self, values: dict[str, Any], rows: int) -> None:
        widths = {text: len(value) for text, value in values.items() if isinstance(value, dict)}
        widths |= {text: len(levels) for text, levels in self._levels.items()}
        remedy = "Use unit effects, (1 | g), for so many levels, or convert the column if it holds numbers."
        total = 0.0
        for term in self._formula:
            width = np.prod([float(widths.get(factor.expr, 1)) for factor in term.factors])
            if width > MOST_COLUMNS:
                raise InputError(f"The term {term} has {width:,.0f} columns; the limit is {MOST_COLUMNS:,}. {remedy}")
            total += width
            require_memory(WORKING_COPIES * total * (rows + total), f"The {total:,.0f} columns up to {term}", remedy)

    def _prepare(self, text: str, value: Any, scope: Scope, strict: bool) -> tuple[Any, np.ndarray]:
        """Return the value as formulaic takes it, and the rows where it is unusable."""
        if isinstance(value, pd.Series):
            if holds_dates(value):
                raise InputError(
                    f"{text} holds dates, which are not a covariate. Compute a number from them, "
                    f"or write C({text}) for an effect of each date."
                )
            numbers = as_numbers(value)
            value = Factor(value) if numbers is None or text in self._levels else numbers
        if isinstance(value, Factor):
            return self._prepare_factor(text, value, scope, strict)
        parts = list(value.values()) if isinstance(value, dict) else [value]
        if not parts or any(not isinstance(part, np.ndarray) or part.shape != scope.keep.shape for part in parts):
            raise InputError(f"{text} does not give a value for each row, so it cannot be a term.")
        bad = np.asarray(~np.isfinite(parts).all(axis=0))
        if strict and bad.any():
            raise _unusable(text, "is missing or infinite", bad, scope)
        if isinstance(value, dict):
            named = "{name}{field}" if next(iter(value)).startswith("[") else "{field}"
            # Like a factor, a basis that sums to one then gives up its first column to an intercept.
            spans = self.conventions > FIRST and _sums_to_one(self.expressions[text].tree)
            first = next(iter(value))
            value = formulaic.FactorValues(
                value, kind="numerical", format=named, spans_intercept=spans, drop_field=first
            )
        return value, bad

    def _prepare_factor(self, text: str, factor: Factor, scope: Scope, strict: bool) -> tuple[Any, np.ndarray]:
        if text not in self._levels:
            if self._coding is not None:
                raise InputError(f"{text} held numbers in the fit, but holds text in the {scope.rows.role}.")
            self._levels[text] = factor.ordered_levels(text)
            self._declared[text] = factor.declared_reference()
            if len(self._levels[text]) == 1:
                raise InputError(f"{text} has one level, {self._levels[text][0]!r}. Remove the term.")
        levels = self._levels[text]
        codes = levels.get_indexer(factor.values.astype(object))
        bad = codes < 0
        if strict and factor.values.isna().any():
            raise _unusable(text, "is missing", factor.values.isna().to_numpy(), scope)
        if strict and bad.any():
            raise InputError(
                f"{text} has the level {factor.values.astype(object).iloc[bad.argmax()]!r} in "
                f"{scope.where(bad)} of the {scope.rows.role}, which the fit has not seen. "
                f"Its levels are: {listing(levels, 12)}."
            )
        values = pd.Series(pd.Categorical.from_codes(np.maximum(codes, 0), levels))
        return C(values, factor.contrasts, levels=list(levels)), bad

    def codes(self, scope: Scope) -> dict[str, pd.Categorical]:
        """Return each factor's level on the kept rows."""
        by_factor = {}
        for text, levels in self._levels.items():
            value = self.expressions[text].evaluate(scope)
            values = value.values if isinstance(value, Factor) else value
            by_factor[text] = pd.Categorical.from_codes(levels.get_indexer(values.astype(object)), levels)
        return by_factor


def _sums_to_one(call: ast.expr) -> bool:
    if not isinstance(call, ast.Call):
        return False
    options = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    if function_name(call.func) == "bs":
        return options.get("include_intercept") == "True"
    return function_name(call.func) in ("cr", "cc") and options.get("constraints", "None") == "None"


def _unusable(text: str, fault: str, flagged: np.ndarray, scope: Scope) -> InputError:
    remedy = ", blank the response there, or pass incomplete='skip'" if scope.rows.role == "data" else ""
    return InputError(
        f"The covariate {text} {fault} in {scope.where(flagged)} of the {scope.rows.role}. "
        f"Give it a finite value{remedy}."
    )


def _parse(hidden: str, text: str) -> Any:
    if _count_terms(hidden) > MOST_TERMS:
        raise InputError(f"The formula expands to more than {MOST_TERMS:,} terms. Use fewer interactions.")
    try:
        with warnings.catch_warnings(action="ignore"):
            terms = formulaic.Formula(hidden)
    except Exception as error:  # Besides its own errors, the parser lets Python's through.
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).split("\n")[0]
        raise InputError(
            f"Cannot read the terms {text!r}: {reason} Put arithmetic inside I(), and a name with spaces or symbols "
            "in `backticks`."
        ) from None
    if not isinstance(terms, formulaic.SimpleFormula):
        raise InputError(f"Cannot read the terms {text!r}: they hold a stray '~' or '|'.")
    return terms


def _count_terms(text: str) -> float:
    """Return a bound on the work of expanding the terms, found without expanding them."""
    total = 0.0
    for _, summand in split(text, "+-"):
        count = 1.0
        last = 1.0
        before = "start"
        for operator, piece in split(summand, "*:/^%"):
            if piece and (operator == "^" or (operator == "*" and not before)):
                power = piece.strip("() ")
                count *= last ** (min(int(power[:3]), 50) - 1 if power.isdecimal() else 0)
            elif piece:
                last = _count_terms(piece[1:-1]) if re.fullmatch(r"\(.*\)", piece, re.DOTALL) else 1.0
                count = count * last + (count + last if operator == "*" else float(operator == "/"))
            if count > MOST_TERMS:
                return MOST_TERMS + 1
            before = piece
        total += count
    return min(total, MOST_TERMS + 1)
