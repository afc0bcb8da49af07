"""Each column of a design as a product of covariates, which says what moving a covariate's zero does to it.

Moving the zero of x adds a multiple of z to the column x:z, and of x and 1 to I(x**2). If the design has those lower
columns, the model is the same wherever the zero lies.
"""

import ast
import re
from collections import Counter
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from bayes_panels.formula.design import Design
from bayes_panels.formula.expression import Expression
from bayes_panels.formula.syntax import function_name

HIGHEST_POWER = 20
MOST_COLUMNS_COMPARED = 60  # The search for computed products is cubic in this.
AFFINE = ("I", "center", "scale")


@dataclass(frozen=True)
class Monomial:
    """Describes a column as a product of covariates and factors.

    `covariates` names each number that is multiplied, in order and as often as its power, with any shift or scale left
    out. `written` has them as the formula does.
    """

    covariates: tuple[str, ...] = ()
    factors: frozenset[str] = frozenset()
    written: tuple[tuple[str, Expression], ...] = ()

    def __mul__(self, other: "Monomial") -> "Monomial":
        covariates = tuple(sorted(self.covariates + other.covariates))
        return Monomial(covariates, self.factors | other.factors, self.written + other.written)

    def without(self, covariate: str) -> tuple[str, ...]:
        at = self.covariates.index(covariate)
        return self.covariates[:at] + self.covariates[at + 1 :]


def monomials(design: Design) -> list[Monomial]:
    """Return a monomial for each column of the design."""
    columns = []
    for label, sources in zip(design.labels, design.sources, strict=True):
        product = Monomial()
        for text in sources:
            if design.is_factor(text):
                product *= Monomial(factors=frozenset([text]))
            else:
                expression = design.expressions[text]
                product *= _read(expression, _column_of(expression.tree, text, label))
        columns.append(product)
    return columns


def with_computed_products(columns: list[Monomial], sample: np.ndarray) -> list[Monomial]:
    """Return the monomials, taking a covariate that equals the product of two columns on `sample` as that product."""
    columns = list(columns)
    varying = [at for at, monomial in enumerate(columns) if monomial.covariates or monomial.factors]
    varying = varying[:MOST_COLUMNS_COMPARED]
    plain = [at for at in varying if len(columns[at].covariates) == 1 and len(np.unique(sample[:, at])) > 2]
    used: set[int] = set()
    for at in sorted(plain, key=lambda place: np.abs(sample[:, place]).max()):  # A square comes before its cube.
        row = np.abs(sample[:, at]).argmax()
        for first, second in combinations_with_replacement([k for k in varying if k != at], 2):
            if at in used or abs(sample[row, first] * sample[row, second] / sample[row, at] - 1) > 1e-9:
                continue
            if np.allclose(sample[:, first] * sample[:, second], sample[:, at], rtol=1e-9, atol=0):
                columns[at] = columns[first] * columns[second]
                used |= {first, second}
                break
    return columns


def lower_columns(columns: list[Monomial]) -> np.ndarray:
    """Say at [i, j] whether moving a covariate's zero can add some of column i to column j."""
    kinds = list(dict.fromkeys((monomial.covariates, monomial.factors) for monomial in columns))
    present = set(kinds)
    powers = [Counter(covariates) for covariates, _ in kinds]
    lower = np.zeros((len(kinds), len(kinds)), bool)
    for j, (_, factors) in enumerate(kinds):
        for i, (covariates, lower_factors) in enumerate(kinds):
            if len(covariates) < len(kinds[j][0]) and powers[i] <= powers[j]:
                # Where a lower term is absent, a factor with all its levels does its job.
                stands_in = (covariates, frozenset()) not in present or (
                    lower_factors > factors and (covariates, factors) not in present
                )
                lower[i, j] = lower_factors <= factors or stands_in
    place = {kind: at for at, kind in enumerate(kinds)}
    places = np.array([place[monomial.covariates, monomial.factors] for monomial in columns], np.int64)
    return lower[np.ix_(places, places)]


def tied_to_zero(columns: list[Monomial]) -> list[tuple[int, Expression]]:
    """Return each column whose model changes with a covariate's zero for lack of a lower column, and that covariate."""
    factor_sets: dict[tuple[str, ...], set[frozenset[str]]] = {}
    for monomial in columns:
        factor_sets.setdefault(monomial.covariates, set()).add(monomial.factors)
    return [
        (at, expression)
        for at, monomial in enumerate(columns)
        for name, expression in monomial.written
        if not any(factors >= monomial.factors for factors in factor_sets.get(monomial.without(name), ()))
    ]


def _column_of(node: ast.expr, text: str, label: str) -> ast.expr:
    """Return a raw polynomial's column as a power, and any other node as it is."""
    match node:
        case ast.Call(func, [values, *_], keywords) if function_name(func) == "poly":
            raw = [ast.unparse(keyword.value) for keyword in keywords if keyword.arg == "raw"]
            is_raw = any(spelling in ("True", "TRUE", "T", "1") for spelling in raw)
            power = re.search(re.escape(text) + r"\[(\d+)\]", label)
            if is_raw and power:
                return ast.BinOp(values, ast.Pow(), ast.Constant(int(power[1])))
    return node


def _read(whole: Expression, node: ast.expr) -> Monomial:
    match node:
        case _ if _is_number(node):
            return Monomial()
        case ast.BinOp(left, ast.Mult(), right):
            return _read(whole, left) * _read(whole, right)
        case ast.BinOp(left, ast.Pow(), ast.Constant(int() | float() as power)) if power in range(1, HIGHEST_POWER):
            base = _read(whole, left)
            product = Monomial()
            for _ in range(int(power)):
                product *= base
            return product
        case ast.BinOp(inner, ast.Div(), number) if _is_number(number):
            return _read(whole, inner)
        case ast.Call(func, [inner], []) if function_name(func) == "I":
            return _read(whole, inner)
    inner = _unshifted(node)
    covariates = (ast.unparse(node),) if inner is node else _read(whole, inner).covariates
    written = ((covariates[0], whole.part(node)),) if len(covariates) == 1 else ()
    return Monomial(covariates, written=written)


def _unshifted(node: ast.expr) -> ast.expr:
    match node:
        case ast.BinOp(inner, ast.Add() | ast.Sub(), number) if _is_number(number):
            return inner
        case ast.BinOp(number, ast.Add() | ast.Sub(), inner) if _is_number(number):
            return inner
        case ast.UnaryOp(ast.USub() | ast.UAdd(), inner):
            return inner
        case ast.Call(func, [inner, *_]) if function_name(func) in AFFINE:
            return inner
    return node


def _is_number(node: ast.expr) -> bool:
    return not any(isinstance(part, ast.Name) for part in ast.walk(node))
