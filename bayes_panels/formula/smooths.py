"""Reading s(), te() and crossbasis(), and the fixed effects that go with them: whatever is not penalised."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.calendar import split_call
from bayes_panels.data.frames import holds_dates
from bayes_panels.errors import InputError
from bayes_panels.formula.brackets import as_call, split
from bayes_panels.formula.expression import Expression
from bayes_panels.formula.syntax import spell
from bayes_panels.formula.term_call import Curve, TermCall

LEAST_KNOTS, MOST_KNOTS, MOST_MARGIN_KNOTS = 3, 200, 30
MOST_LEVELS = 100
LEAST_LAGS, MOST_LAGS = 2, 1000


def read_smooth(piece: str, inside: str) -> TermCall:
    """Read an s() as a call whose only option is the name, so that smooths of one name can be gathered in one call."""
    usage = (
        "one covariate and then options by name, as in s(x, k=10). For a curve in each level of a factor, write "
        "s(x, by=g), and for a surface te(x, z)."
    )
    (covariate,), rest = _arguments(piece, inside, 1, usage)
    by = next((part for part in rest if re.match(r"by\s*=", part)), "")
    written = by.partition("=")[2].strip()
    function, argument = as_call(written)
    is_factor, multiplier = function in ("C", "factor"), None
    if is_factor:
        rest[rest.index(by)] = f"by={argument}"
    elif function and not Expression(written).label:
        multiplier = Expression(argument if function == "I" else written)
        rest.remove(by)
    given = TermCall(piece, f"s({', '.join(rest)})")
    options = given.options(k=None, period=None, by=None, name="s")
    knots, period = _checked_knots(piece, options["k"], MOST_KNOTS), _checked_period(piece, options["period"])
    call = TermCall(piece, f"s(name={options['name']!r})")
    call.curves = [Curve(piece, covariate, knots, period, given.column("by"), is_factor, multiplier)]
    return call


def read_surface(piece: str, inside: str) -> TermCall:
    covariates, rest = _arguments(piece, inside, 2, "two covariates and then options by name, as in te(x, z, k=5).")
    if covariates[0].text == covariates[1].text:
        raise InputError(f"{piece} needs two different covariates. For one, write s({covariates[0].text}).")
    options = TermCall(piece, f"te({', '.join(rest)})").options(k=None, period=(None, None), name="te")
    if not isinstance(periods := options["period"], list | tuple) or len(periods) != 2:
        raise InputError(f"In {piece}, give `period` for both covariates, as in period=[365, None]; got {periods!r}.")
    call = TermCall(piece, f"te(name={options['name']!r})")
    call.multiplies_curves = True
    call.curves = [
        Curve(piece, covariate, knots, _checked_period(piece, period))
        for covariate, knots, period in zip(covariates, _margin_knots(piece, options["k"]), periods, strict=True)
    ]
    return call


def read_crossbasis(piece: str, inside: str) -> TermCall:
    usage = "one exposure and then options by name, as in crossbasis(x, lags=21)."
    (exposure,), rest = _arguments(piece, inside, 1, usage)
    options = TermCall(piece, f"crossbasis({', '.join(rest)})").options(lags=21, k=None, name="crossbasis")
    lags, (knots, lag_knots) = options["lags"], _margin_knots(piece, options["k"])
    if type(lags) is not int or not LEAST_LAGS <= lags <= MOST_LAGS:
        raise InputError(
            f"In {piece}, `lags` is the longest lag, a whole number from {LEAST_LAGS} to {MOST_LAGS:,}; got {lags!r}. "
            "For fewer, write s(x) + s(lag(x))."
        )
    curve = Curve(piece, exposure, knots, lags=lags, lag_knots=lag_knots and min(lag_knots, lags + 1))
    if len(curve.columns) != 1 or exposure.looks_back or exposure.text == "lag":
        raise InputError(
            f"The exposure in {piece} must be one column or a function of it, with no lag(), and not be called 'lag'. "
            "Compute it as a column."
        )
    call = TermCall(piece, f"crossbasis(name={options['name']!r})")
    call.curves = [curve]
    return call


SURFACE_READERS = {"te": read_surface, "crossbasis": read_crossbasis}


def with_distinct_names(calls: list[TermCall]) -> list[TermCall]:
    """Where several surfaces of one kind have no name, add their covariates to the default one."""

    def is_unnamed(call: TermCall) -> bool:
        return call.name in SURFACE_READERS and call.column("name") == call.name

    def renamed(call: TermCall) -> TermCall:
        words = [word for curve in call.curves for word in re.findall(r"[^\W_]+", curve.covariate.text)]
        return call.with_name("_".join([call.name, *words]))

    kinds = [call.name for call in calls if is_unnamed(call)]
    return [renamed(call) if is_unnamed(call) and kinds.count(call.name) > 1 else call for call in calls]


def _arguments(piece: str, inside: str, count: int, usage: str) -> tuple[list[Expression], list[str]]:
    """Return so many covariates, and the text of each option."""
    parts = [part for _, part in split(inside, ",")]
    subjects, rest = parts[:count], parts[count:]
    are_covariates = len(subjects) == count and all(text and not re.match(r"\w+\s*=(?!=)", text) for text in subjects)
    if not are_covariates or not all("=" in part for part in rest):
        raise InputError(f"{piece} takes {usage}")
    return list(map(Expression, subjects)), rest


def _checked_knots(piece: str, knots: Any, most: int) -> int | None:
    if knots is not None and (type(knots) is not int or not LEAST_KNOTS <= knots <= most):
        raise InputError(f"In {piece}, `k` must be a whole number from {LEAST_KNOTS} to {most}; got {knots!r}.")
    return knots


def _margin_knots(piece: str, knots: Any) -> list[int | None]:
    both = knots if isinstance(knots, list | tuple) else [knots] * 2
    if len(both) != 2:
        raise InputError(f"In {piece}, `k` must be one number or two, as in k=[5, 8]; got {knots!r}.")
    return [_checked_knots(piece, count, MOST_MARGIN_KNOTS) for count in both]


def _checked_period(piece: str, period: Any) -> float | None:
    if period is not None and (type(period) not in (int, float) or not 0 < period < np.inf):
        raise InputError(f"In {piece}, `period` must be a positive number; got {period!r}.")
    return period


def holds_fractions(values: Any) -> bool:
    return isinstance(values, pd.Series) and values.dtype.kind == "f" and bool((values.dropna() % 1).any())


def with_multiplier(curve: Curve, data: pd.DataFrame) -> Curve:
    """Return the curve with `by` as a number, if that holds fractions and its values could not each have a curve."""
    if not curve.by or curve.is_by_factor or not holds_fractions(data.get(curve.by)):
        return curve
    counts = data[curve.by].value_counts()
    if len(counts) <= MOST_LEVELS and counts.min() >= LEAST_KNOTS:
        return curve
    return curve._replace(by=None, multiplier=Expression(spell(curve.by)))


def in_steps(curve: Curve, data: pd.DataFrame, coded_time: str | None) -> Curve:
    """Return the curve with its covariate counted in steps, if that holds dates or a time such as 202403."""
    if holds_dates(data.get(curve.covariate.column)) or (coded_time and curve.covariate.column == coded_time):
        return curve._replace(covariate=Expression(f"steps({curve.covariate.text})"))
    return curve


def line_name(curve: Curve) -> str:
    """Return the curve's linear part, spelled as a term of the fixed effects."""
    return term_name(curve.covariate)


def term_name(expression: Expression) -> str:
    return expression.text if expression.column or as_call(expression.text)[0] else f"I({expression.text})"


def lag_lines_call(curve: Curve) -> Expression:
    """Return the fixed term that holds the linear part of a distributed lag."""
    return Expression(f"lag_lines({curve.covariate.text}, {curve.lags})")


def level_factor(curve: Curve, fixed: str, data: pd.DataFrame) -> str:
    """Return the term for the levels of `by`, spelled as in the text `fixed` if it is there."""
    assert curve.by
    by = curve.by if split_call(curve.by) else spell(curve.by)
    written = re.search(rf"(?<![\w.])(C|factor)\({re.escape(by)}\)", fixed)
    is_text = curve.by in data and np.ndim(data[curve.by]) == 1 and data[curve.by].dtype.kind == "O"
    return written[0] if written else by if is_text else f"C({by})"


def fixed_terms(call: TermCall, fixed: str, with_means: set[str], data: pd.DataFrame) -> list[str]:
    """Return the terms to add to the text `fixed`. The levels of the columns `with_means` have their means already.

    A term that is there already is not doubled when the formula is read.
    """
    terms = [term for curve in call.curves for term in _terms_of_curve(curve, fixed, with_means, data)]
    return [*terms, ":".join(terms)] if call.multiplies_curves and len(terms) == 2 else terms


def _terms_of_curve(curve: Curve, fixed: str, with_means: set[str], data: pd.DataFrame) -> list[str]:
    if curve.lags:
        return [lag_lines_call(curve).text]
    lines = [] if curve.period else [line_name(curve)]
    if curve.multiplier:
        return [term_name(curve.multiplier), *(f"{term_name(curve.multiplier)}:{line}" for line in lines)]
    if curve.by is None:
        return lines
    factor = level_factor(curve, fixed, data)
    if curve.by in with_means and lines and lines[0] in (piece for _, piece in split(fixed, "+")):
        return [f"{factor}:{lines[0]}"]
    if curve.by in with_means:
        return [f"{factor}:center({line})" for line in lines]
    return [factor, *lines, *(f"{factor}:{line}" for line in lines)]
