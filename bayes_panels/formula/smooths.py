"""Reading s(), and the fixed effects that go with it: each level's mean, and the line that is not penalised."""

import re

import numpy as np
import pandas as pd

from bayes_panels.data.calendar import split_call
from bayes_panels.data.frames import holds_dates
from bayes_panels.errors import InputError
from bayes_panels.formula.brackets import as_call, split
from bayes_panels.formula.expression import Expression
from bayes_panels.formula.syntax import spell
from bayes_panels.formula.term_call import Curve, TermCall

LEAST_KNOTS, MOST_KNOTS = 3, 200


def read_smooth(piece: str, inside: str) -> TermCall:
    """Read an s() as a call whose only option is the name, so that smooths of one name can be gathered in one call."""
    subject, *rest = (part for _, part in split(inside, ","))
    if not subject or re.match(r"\w+\s*=(?!=)", subject) or not all("=" in part for part in rest):
        raise InputError(
            f"{piece} takes one covariate and then options by name, as in s(x, k=10). For a curve in each level of "
            "a factor, write s(x, by=g)."
        )
    given = TermCall(piece, f"s({', '.join(rest)})")
    options = given.options(k=None, period=None, by=None, name="s")
    knots, period = options["k"], options["period"]
    if knots is not None and (type(knots) is not int or not LEAST_KNOTS <= knots <= MOST_KNOTS):
        raise InputError(f"In {piece}, `k` must be a whole number from {LEAST_KNOTS} to {MOST_KNOTS}; got {knots!r}.")
    if period is not None and (type(period) not in (int, float) or not 0 < period < np.inf):
        raise InputError(f"In {piece}, `period` must be a positive number; got {period!r}.")
    call = TermCall(piece, f"s(name={options['name']!r})")
    call.curves = [Curve(piece, Expression(subject), knots, period, given.column("by"))]
    return call


def in_steps(curve: Curve, data: pd.DataFrame, coded_time: str | None) -> Curve:
    """Return the curve with its covariate counted in steps, if that holds dates or a time such as 202403."""
    if holds_dates(data.get(curve.covariate.column)) or (coded_time and curve.covariate.column == coded_time):
        return curve._replace(covariate=Expression(f"steps({curve.covariate.text})"))
    return curve


def line_name(curve: Curve) -> str:
    """Return the curve's linear part, spelled as a term of the fixed effects."""
    text = curve.covariate.text
    return text if curve.covariate.column or as_call(text)[0] else f"I({text})"


def level_factor(curve: Curve, fixed: str, data: pd.DataFrame) -> str:
    """Return the term for the levels of `by`, spelled as in the text `fixed` if it is there."""
    assert curve.by
    by = curve.by if split_call(curve.by) else spell(curve.by)
    written = re.search(rf"(?<![\w.])(C|factor)\({re.escape(by)}\)", fixed)
    is_text = curve.by in data and np.ndim(data[curve.by]) == 1 and data[curve.by].dtype.kind == "O"
    return written[0] if written else by if is_text else f"C({by})"


def fixed_terms(curve: Curve, fixed: str, with_means: set[str], data: pd.DataFrame) -> list[str]:
    """Return the terms to add to the text `fixed`. The levels of the columns `with_means` have their means already.

    A term that is there already is not doubled when the formula is read.
    """
    lines = [] if curve.period else [line_name(curve)]
    if curve.by is None:
        return lines
    factor = level_factor(curve, fixed, data)
    if curve.by in with_means and lines and lines[0] in (piece for _, piece in split(fixed, "+")):
        return [f"{factor}:{lines[0]}"]
    if curve.by in with_means:
        return [f"{factor}:center({line})" for line in lines]
    return [factor, *lines, *(f"{factor}:{line}" for line in lines)]
