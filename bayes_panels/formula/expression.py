"""The expressions inside a formula. Their syntax trees are checked and interpreted here, never executed."""

import ast
import copy
import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.conventions import CURRENT, FIRST, SECOND
from bayes_panels.data.frames import as_numbers, holds_dates
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, suggest
from bayes_panels.formula.arithmetic import ARITHMETIC, constant_value, whole_if_single
from bayes_panels.formula.functions import CONSTANTS, CONTRASTS, FUNCTIONS
from bayes_panels.formula.near_misses import pointer
from bayes_panels.formula.setting import Setting
from bayes_panels.formula.syntax import column_name, function_name, label_name, read_tree

LARGEST_OPTION = 1000
COMPARISONS: dict[type, Callable] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda values, listed: _is_among(values, listed),
    ast.NotIn: lambda values, listed: ~_is_among(values, listed),
}


@dataclass
class Scope:
    """Holds what an expression is evaluated on. Rows outside `keep` serve only as the source of lags."""

    rows: Rows
    keep: np.ndarray  # Values are returned for these rows, and transforms learn from them.
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    learned: dict[str, dict] = field(default_factory=dict)
    unknown_lags: np.ndarray | None = None  # See Setting.
    # Where responses are being drawn, this maps a lag to those before each kept row. Lag 0 is inside lags().
    previous: dict[int, pd.Series] = field(default_factory=dict)
    lenient: bool = False  # See Setting.
    conventions: int = CURRENT
    labelled: dict[str, pd.DataFrame] = field(default_factory=dict)  # These arrays are matched to levels.
    unplaced: frozenset[str] = frozenset()  # The rows do not name these groups, and hold a stand-in for each.

    @property
    def drawn(self) -> Any:
        """Return the response's name, where it is being drawn."""
        return next((responses.name for responses in self.previous.values()), None)

    def on(self, keep: np.ndarray) -> "Scope":
        return replace(self, keep=keep)

    def where(self, flagged: np.ndarray) -> str:
        """Name the flagged ones among the kept rows, for a message."""
        everywhere = np.zeros(len(self.rows), bool)
        everywhere[self.keep] = flagged
        return self.rows.where(everywhere)


class Expression:
    """Holds arithmetic, comparisons and listed functions of columns."""

    def __init__(self, text: str, *, is_column: bool = False) -> None:
        self.text = text.strip()
        self.tree = ast.Name(text) if is_column else read_tree(text)
        self.names: set[str] = set()
        self.lagged: set[str] = set()  # These columns stand directly inside lag(). `names` has the rest.
        self.lags: dict[str, set[int]] = {}  # Each column inside lag() or lags() has these lags.
        self.unlagged: set[str] = set()
        self.functions: set[str] = set()
        self._check(self.tree)

    def part(self, node: ast.expr) -> "Expression":
        """Return a branch of `tree` as a separate expression."""
        part = copy.copy(self)
        part.text = ast.unparse(node)
        part.tree = node
        return part

    @property
    def column(self) -> str | None:
        """Return the column's name, where the expression is nothing more."""
        return column_name(self.tree)

    @property
    def label(self) -> str | None:
        """Return `column`, or a part of one such as "year(t)"."""
        return label_name(self.tree)

    @property
    def learns(self) -> bool:
        """Return whether it may take levels, centres or knots from the data."""
        return not self.functions or not all(name in FUNCTIONS and FUNCTIONS[name].by_row for name in self.functions)

    @property
    def looks_back(self) -> bool:
        return any(FUNCTIONS[name].looks_back for name in self.functions & FUNCTIONS.keys())

    def _check(self, node: ast.expr, lags: range = range(0)) -> None:
        """Refuse what a formula cannot hold, and note names and lags. `lags` are those of an enclosing lags()."""
        children: list[ast.expr] = []
        match node:
            case ast.Name() | ast.Attribute() if column_name(node):
                self.names.add(name := column_name(node) or "")
                if lags:
                    self.lags.setdefault(name, set()).update(lags)
                else:
                    self.unlagged.add(name)
            case ast.Constant(value=int() | float() | str() | None):
                pass
            case ast.List(elts=children) | ast.Tuple(elts=children):
                pass
            case ast.BinOp(left, op, right) if type(op) in ARITHMETIC:
                children = [left, right]
            case ast.UnaryOp(op, operand) if type(op) in (*ARITHMETIC, ast.Invert):
                children = [operand]
            case ast.Compare(left, ops, others) if all(type(op) in COMPARISONS for op in ops):
                children = [left, *others]
            case ast.Call(func, args, keywords) if all(keyword.arg and keyword.arg[0] != "_" for keyword in keywords):
                name = function_name(func)
                if name not in FUNCTIONS and name not in CONTRASTS:
                    raise InputError(f"A formula cannot call {name}(): it is not a listed function. {_instead(name)}")
                self.functions.add(name)
                children = [*args, *(keyword.value for keyword in keywords)]
                if name == "lag":
                    steps = _lag_count(node, 1)
                    if not steps or len(children) > 2 or not (lagged := column_name(args[0])):
                        raise InputError(
                            f"Write lag(x) or lag(x, k), with a column and from 1 to {LARGEST_OPTION} steps; got "
                            f"{ast.unparse(node)}. Transform outside it, as in log1p(lag(y))."
                        )
                    self.lagged.add(lagged)
                    self.lags.setdefault(lagged, set()).update(steps + more for more in lags or [0])
                    children = []
                elif name == "lags" and (steps := _lag_count(node, None)):
                    self._check(children.pop(0), range(1, steps + 1))
                elif name == "lag_lines" and (steps := _lag_count(node, None)):
                    self._check(children[0], range(1, steps + 1))
            case _:
                raise InputError(
                    f"A formula cannot hold {ast.unparse(node)!r}: only columns, numbers, arithmetic, "
                    "comparisons and listed functions. Compute it as a column."
                )
        for child in children:
            self._check(child, lags)

    def evaluate(self, scope: Scope) -> Any:
        """Return a series, an array or named columns, for the rows `scope.keep`."""
        try:
            with np.errstate(all="ignore"):
                return self._value(self.tree, scope, scope.keep)
        except InputError:
            raise
        except Exception as error:  # The transforms are formulaic's, and raise whatever they like.
            raise InputError(f"Cannot compute {self.text} from the {scope.rows.role}: {error}") from error

    def learned(self, scope: Scope) -> dict:
        """Return what the outermost function has learned."""
        return scope.learned.get(ast.unparse(self.tree), {})

    def numbers(self, scope: Scope) -> np.ndarray:
        value = self.evaluate(scope)
        numbers = _numbers(value, self.text, scope, scope.keep)
        if numbers.shape not in ((), (1,), scope.keep.shape):
            raise InputError(f"{self.text} must be one column of numbers.")
        return np.broadcast_to(numbers, scope.keep.shape).astype(float)

    def _value(self, node: ast.expr, scope: Scope, keep: np.ndarray) -> Any:
        def number(child: ast.expr) -> np.ndarray:
            return _numbers(self._value(child, scope, keep), ast.unparse(child), scope, keep)

        def condition(child: ast.expr) -> np.ndarray:
            values = number(child)
            if scope.conventions > FIRST and not (np.isin(values, (0, 1)) | np.isnan(values)).all():
                text = ast.unparse(child)
                raise InputError(f"In {self.text}, {text} must be true or false. Compare it, as in ({text} > 0).")
            return values

        match node:
            case ast.Constant(value):
                return value
            case ast.List(elts) | ast.Tuple(elts):
                return [self._value(item, scope, keep) for item in elts]
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as value)):
                return -value
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right):
                return ARITHMETIC[type(op)](condition(left), condition(right))
            case ast.UnaryOp(ast.Invert(), operand):
                return 1 - condition(operand)
            case ast.BinOp(left, op, right):
                return whole_if_single(ARITHMETIC[type(op)](number(left), number(right)))
            case ast.UnaryOp(op, operand):
                return ARITHMETIC[type(op)](number(operand))
            case ast.Compare(left, ops, others):
                sides = [self._value(side, scope, keep) for side in (left, *others)]
                return np.prod(list(map(_compare, ops, sides, sides[1:])), axis=0)
            case ast.Call():
                return self._call(node, scope, keep)
        name = column_name(node) or ""
        if 0 in scope.previous and name == scope.drawn:
            return scope.previous[0]
        if name not in scope.rows.frame.columns:
            for known in (scope.arrays, CONTRASTS, CONSTANTS):
                if (key := function_name(node)) in known:
                    return known[key]
        values = scope.rows.column(name)
        everything = len(keep) == len(values) and (keep[1:] > keep[:-1]).all()
        return (values if everything else values.iloc[keep]).reset_index(drop=True)

    def _call(self, node: ast.Call, scope: Scope, keep: np.ndarray) -> Any:
        name = function_name(node.func)
        function = FUNCTIONS.get(name)
        if name in ("lag", "lags") and scope.previous and scope.drawn in map(column_name, ast.walk(node.args[0])):
            return self._of_drawn(node, scope, keep)
        looks_back = function is not None and function.looks_back
        inner = np.arange(len(scope.rows)) if looks_back else keep
        args = [self._value(arg, scope, inner) for arg in node.args]
        options = {str(keyword.arg): self._value(keyword.value, scope, keep) for keyword in node.keywords}
        if function is None:
            return CONTRASTS[name](*args, **options)
        if function.counts_steps and args and (holds_dates(args[0]) or _is_coded_time(node, scope)):
            args[0] = _steps(node, args[0], scope.rows)
        for place in range(len(args))[: function.numeric]:
            args[place] = _numbers(args[place], ast.unparse(node.args[place]), scope, inner)
        if function.sized and any(
            isinstance(size, int | float) and size > LARGEST_OPTION for size in (*args[1:], *options.values())
        ):
            raise InputError(f"{ast.unparse(node)} asks for more than {LARGEST_OPTION} columns.")
        learned = scope.learned.setdefault(ast.unparse(node), {})
        subject = ast.unparse(node.args[0]) if node.args else ""
        return function.run(
            Setting(scope.rows, keep, scope.arrays, learned, subject, scope.unknown_lags, scope.lenient),
            *args,
            **options,
        )

    def _of_drawn(self, node: ast.Call, scope: Scope, keep: np.ndarray) -> Any:
        """Evaluate lag() or lags() of the response that is being drawn."""
        if function_name(node.func) == "lag":
            return scope.previous[_lag_count(node, 1)]
        subject = ast.unparse(node.args[0])
        scopes = [replace(scope, previous={0: scope.previous[k + 1]}) for k in range(_lag_count(node, None))]
        lagged = [_numbers(self._value(node.args[0], at_lag, keep), subject, scope, keep) for at_lag in scopes]
        return {name: weights @ lagged for name, weights in scope.learned[ast.unparse(node)]["basis"].items()}


def _lag_count(call: ast.Call, default: int | None) -> int:
    """Return the second argument of lag() or lags(), or 0 unless that is a whole number in range."""
    given = [*call.args[1:2], *(keyword.value for keyword in call.keywords if keyword.arg in ("k", "count"))]
    count = constant_value(given[0]) if given else default
    is_plain = len(given) == 1 or not call.keywords
    return count if call.args and is_plain and type(count) is int and 1 <= count <= LARGEST_OPTION else 0


def _is_coded_time(call: ast.Call, scope: Scope) -> bool:
    """Return whether the call's subject is a time such as 202403. Only steps() converts a count of days."""
    axis = scope.rows.axis
    is_coded = axis.has_uneven_numbers or (axis.numbers_count_days and function_name(call.func) == "steps")
    return is_coded and scope.conventions > SECOND and column_name(call.args[0]) == scope.rows.time


def _steps(call: ast.Call, times: pd.Series, rows: Rows) -> np.ndarray:
    if column_name(call.args[0]) != rows.time:
        dates = ast.unparse(call.args[0])
        raise InputError(
            f"{ast.unparse(call)} counts dates in steps, so {dates} must be the time column. Give time={dates!r}, or "
            f"use a part of the dates, such as month({dates})."
        )
    return rows.axis.positions(times)


def _numbers(value: Any, text: str, scope: Scope, keep: np.ndarray) -> np.ndarray:
    if not isinstance(value, pd.Series):
        try:
            return np.asarray(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{text} must be a number or one column of numbers.") from None
    numbers = as_numbers(value)
    if numbers is None:
        words = (pd.to_numeric(value.astype(str), errors="coerce").isna() & value.notna()).to_numpy()
        row = int(words.argmax())
        raise InputError(
            f"{text} must hold numbers, but {scope.rows.name(keep[row])} has {value.iloc[row]!r} "
            f"(type {value.dtype}). Recode the column as numbers."
        )
    return numbers


def _compare(op: ast.cmpop, left: Any, right: Any) -> np.ndarray:
    """Return 1 or 0 for each row, and NaN where either side is missing."""
    result = pd.Series(COMPARISONS[type(op)](left, right)).to_numpy(dtype=float, na_value=np.nan)
    sides = [left] if isinstance(op, ast.In | ast.NotIn) else [left, right]
    for side in sides:
        result = np.where(pd.isna(side), np.nan, result)
    return result


def _is_among(values: Any, listed: Any) -> pd.Series:
    if not isinstance(listed, list):
        raise InputError("`in` takes a list, as in I(g in ['a', 'b']).")
    return pd.Series(values).isin(listed)


def _instead(function: str) -> str:
    return pointer(function) or f"{suggest(function, FUNCTIONS, 'functions')} Compute anything else as a column."
