"""Warning of a doubtful time step, in the models whose results depend on it."""

import ast
from collections.abc import Sequence
from typing import TypeGuard

import numpy as np

from bayes_panels.data.frames import encode
from bayes_panels.data.rows import Rows
from bayes_panels.data.step_doubts import Spacing, doubt
from bayes_panels.errors import warn
from bayes_panels.formula.arithmetic import constant_value
from bayes_panels.formula.expression import Expression
from bayes_panels.formula.factors import FACTOR_FUNCTIONS
from bayes_panels.formula.syntax import column_name, function_name, spell
from bayes_panels.formula.term_call import TermCall
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.glarma import Glarma

MOST_PAIRS = 50_000
DAYS_IN_YEAR = 365.25


def check_step_of_lags(rows: Rows, step: object, lag: int = 1) -> bool:
    """Check the step for lags, which run within units, and return whether it warned. `step` is the user's."""
    return _check(rows, rows.series, rows.position, step, lag)


def check_step_of_terms(rows: Rows, step: object, latent: Sequence[LatentTerm], feedback: Glarma | None) -> None:
    if feedback and check_step_of_lags(rows, step, int(min([*feedback.phi.lags, *feedback.theta.lags]))):
        return
    for grouping in dict.fromkeys(term.grouping for term in latent if term.in_time and step is None):
        levels = encode(rows.labels(grouping[0])).codes if grouping else np.zeros(len(rows), np.int8)
        order = np.lexsort((rows.position, levels))
        if _check(rows, levels[order], rows.position[order], step, None):
            return


def check_coded_time(rows: Rows, covariates: Sequence[Expression], calls: Sequence[TermCall]) -> None:
    """Warn where the numbers of a time column are read as dates, but a term takes them as plain numbers."""
    axis, time = rows.axis, rows.time or ""
    parents = [node for expression in covariates for node in (ast.Expr(expression.tree), *ast.walk(expression.tree))]
    parents = [node for node in parents if time in map(column_name, ast.iter_child_nodes(node))]
    if axis.has_uneven_numbers and not all(map(_respects_codes, parents)):
        warn(
            f"One step of {time!r} is {axis.step_name}, but a term takes it as a plain number, which leaps at each "
            f"new year. Write steps({spell(time)}) there."
        )
    if axis.numbers_count_days and axis.as_step != "1 day":
        periods = [curve.period for call in calls for curve in call.curves if curve.covariate.column == time]
        periods += [constant_value(node.args[1]) for node in parents if _is_harmonics(node)]
        if any(period and abs(period - DAYS_IN_YEAR) > 2 for period in periods):
            warn(
                f"One step of {time!r} is {axis.step_name}, but the period of a cycle in it counts days. If it is "
                f"meant in steps, write steps({spell(time)}) in that term."
            )


def _is_harmonics(node: ast.AST) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and function_name(node.func) == "harmonics" and len(node.args) > 1


def _respects_codes(parent: ast.AST) -> bool:
    """Return whether this use of a time such as 202403 counts its steps, compares it, or takes it apart."""
    if isinstance(parent, ast.Call):
        return function_name(parent.func) in ("harmonics", "steps", "floor", "int", *FACTOR_FUNCTIONS)
    if isinstance(parent, ast.BinOp):
        return isinstance(parent.op, ast.Mod | ast.FloorDiv | ast.Div)
    return isinstance(parent, ast.Compare)


def _check(rows: Rows, series: np.ndarray, position: np.ndarray, step: object, lag: int | None) -> bool:
    if rows.time is None:
        return False
    pairs = np.flatnonzero((series[1:] == series[:-1]) & (position[1:] > position[:-1]))
    if len(pairs) > MOST_PAIRS:  # The pairs are chosen at random, since a stride could keep time with the calendar.
        pairs = pairs[np.unique(np.random.default_rng(0).integers(len(pairs), size=MOST_PAIRS))]
    spacing = Spacing(rows.axis, rows.time, position[pairs], position[pairs + 1])
    if message := doubt(spacing, given=step is not None, lag=lag):
        warn(message)
    return bool(message)
