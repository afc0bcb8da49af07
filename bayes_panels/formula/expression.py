"""The expressions inside a formula. They are read as syntax trees and interpreted here, never executed."""

import ast
import copy
import keyword
import operator
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.conventions import CURRENT, FIRST, SECOND
from bayes_panels.data.calendar import PARTS
from bayes_panels.data.frames import as_numbers, holds_dates
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, suggest
from bayes_panels.formula.functions import CONSTANTS, CONTRASTS, FUNCTIONS
from bayes_panels.formula.near_misses import pointer
from bayes_panels.formula.setting import Setting

MOST_NODES = 400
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
ARITHMETIC: dict[type, Callable] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.minimum,  # on 0 and 1 these are "and" and "or", and they keep a missing value
    ast.BitOr: np.maximum,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}


@dataclass
class Scope:
    """What an expression is evaluated on. Rows outside `keep` serve only as the source of lags."""

    rows: Rows
    keep: np.ndarray  # the rows whose values are returned, and that transforms learn from
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    learned: dict[str, dict] = field(default_factory=dict)
    unknown_lags: np.ndarray | None = None  # see Setting
    # Where responses are being drawn: by lag, the one that many steps before each kept row. Lag 0 is inside lags().
    previous: dict[int, pd.Series] = field(default_factory=dict)
    lenient: bool = False  # see Setting
    conventions: int = CURRENT
    labelled: dict[str, pd.DataFrame] = field(default_factory=dict)  # the arrays that are matched to levels
    unplaced: frozenset[str] = frozenset()  # the groups that the rows do not name, and hold a stand-in for

    @property
    def drawn(self) -> Any:
        """The response's name, where it is being drawn."""
        return next((own.name for own in self.previous.values()), None)

    def on(self, keep: np.ndarray) -> "Scope":
        return replace(self, keep=keep)

    def where(self, flagged: np.ndarray) -> str:
        """Names the flagged ones among the kept rows."""
        everywhere = np.zeros(len(self.rows), bool)
        everywhere[self.keep] = flagged
        return self.rows.where(everywhere)


def hide_backticks(text: str) -> tuple[str, dict[str, str]]:
    """The text with a plain stand-in for each name in backticks, and the name behind each stand-in."""
    stand_ins: dict[str, str] = {}

    def hide(found: re.Match) -> str:
        return found[0] if found[1] is None else stand_ins.setdefault(found[1], f"_backticks_{len(stand_ins)}_")

    hidden = re.sub(r"`([^`]*)`|'[^']*'|\"[^\"]*\"", hide, text)
    return hidden, {stand_in: name for name, stand_in in stand_ins.items()}


def spell(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def show_backticks(hidden: str, quoted: dict[str, str]) -> str:
    return re.sub(r"_backticks_\d+_", lambda found: spell(quoted.get(found[0], found[0])), hidden)


def read_tree(text: str) -> ast.expr:
    """The syntax tree, with each name in backticks as a plain name."""
    source, quoted = hide_backticks(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(f"({source}\n)", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read {text!r} in the formula. Put a column name with spaces or symbols in `backticks`."
        ) from None
    nodes = list(ast.walk(tree))
    if len(nodes) > MOST_NODES:
        raise InputError(f"The expression {text[:40]!r}... is too long. Compute it as a column.")
    for node in nodes:
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def column_name(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        owner = column_name(node.value)
        return owner and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def function_name(node: ast.expr) -> str:
    return re.sub(r"^(np|numpy)\.", "", column_name(node) or ast.unparse(node))


def label_name(node: ast.expr) -> str | None:
    """A column's name, or "year(t)" for a part of its dates; see `Rows.column`."""
    match node:
        case ast.Call(ast.Name(part), [dates], []) if part in PARTS and column_name(dates):
            return f"{part}({column_name(dates)})"
    return column_name(node)


class Expression:
    """Arithmetic, comparisons and listed functions of columns."""

    def __init__(self, text: str, *, is_column: bool = False) -> None:
        self.text = text.strip()
        self.tree = ast.Name(text) if is_column else read_tree(text)
        self.names: set[str] = set()
        self.lagged: set[str] = set()  # the columns directly inside lag(); `names` has the rest
        self.lags: dict[str, set[int]] = {}  # of each column inside lag() or lags()
        self.unlagged: set[str] = set()
        self.functions: set[str] = set()
        self._check(self.tree)

    def part(self, node: ast.expr) -> "Expression":
        """A branch of `tree`, as an expression of its own."""
        part = copy.copy(self)
        part.text = ast.unparse(node)
        part.tree = node
        return part

    @property
    def column(self) -> str | None:
        """The column's name, where the expression is nothing more."""
        return column_name(self.tree)

    @property
    def label(self) -> str | None:
        """`column`, or a part of one such as "year(t)"."""
        return label_name(self.tree)

    @property
    def learns(self) -> bool:
        """Whether it may take levels, centres or knots from the data."""
        return not self.functions or not all(name in FUNCTIONS and FUNCTIONS[name].by_row for name in self.functions)

    @property
    def looks_back(self) -> bool:
        return any(FUNCTIONS[name].looks_back for name in self.functions & FUNCTIONS.keys())

    def _check(self, node: ast.expr, lags: range = range(0)) -> None:
        """`lags` are those of a lags() that the node is inside."""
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
            case ast.Call(func, args, keywords) if all(k.arg and k.arg[0] != "_" for k in keywords):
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
            case _:
                raise InputError(
                    f"A formula cannot hold {ast.unparse(node)!r}: only columns, numbers, arithmetic, "
                    "comparisons and listed functions. Compute it as a column."
                )
        for child in children:
            self._check(child, lags)

    def evaluate(self, scope: Scope) -> Any:
        """A series, an array or named columns, for the rows `scope.keep`."""
        try:
            with np.errstate(all="ignore"):
                return self._value(self.tree, scope, scope.keep)
        except InputError:
            raise
        except Exception as error:  # The transforms are formulaic's, and raise whatever they like.
            raise InputError(f"Cannot compute {self.text} from the {scope.rows.role}: {error}") from error

    def learned(self, scope: Scope) -> dict:
        """What the outermost function has learned."""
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
                return _whole_if_single(ARITHMETIC[type(op)](number(left), number(right)))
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
        options = {str(k.arg): self._value(k.value, scope, keep) for k in node.keywords}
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
        """lag() or lags() of the response."""
        if function_name(node.func) == "lag":
            return scope.previous[_lag_count(node, 1)]
        subject = ast.unparse(node.args[0])
        scopes = [replace(scope, previous={0: scope.previous[k + 1]}) for k in range(_lag_count(node, None))]
        lagged = [_numbers(self._value(node.args[0], own, keep), subject, scope, keep) for own in scopes]
        return {name: weights @ lagged for name, weights in scope.learned[ast.unparse(node)]["basis"].items()}


def _whole_if_single(value: Any) -> Any:
    """Let the result of 2 * 6 serve where a whole number is needed."""
    return int(value) if np.ndim(value) == 0 and abs(value) < 2**53 and value == round(value) else value


def constant_value(node: ast.expr) -> Any:
    """Return the value of a number, of pi or of arithmetic on those. Anything else gives None."""
    match node:
        case ast.Constant(int() | float() as value):
            return value
        case ast.BinOp(left, op, right) if type(op) in ARITHMETIC:
            operands = [constant_value(left), constant_value(right)]
        case ast.UnaryOp(op, operand) if type(op) in ARITHMETIC:
            operands = [constant_value(operand)]
        case _:
            return CONSTANTS.get(function_name(node))
    if any(own is None or not abs(own) < 1e300 for own in operands):
        return None
    with np.errstate(all="ignore"):
        result = float(ARITHMETIC[type(op)](*map(float, operands)))
    return result if isinstance(node, ast.UnaryOp) and isinstance(operands[0], float) else _whole_if_single(result)


def _lag_count(call: ast.Call, default: int | None) -> int:
    """The second argument of lag() or lags(). It is 0 unless that is a fitting whole number."""
    given = [*call.args[1:2], *(own.value for own in call.keywords if own.arg in ("k", "count"))]
    count = constant_value(given[0]) if given else default
    is_plain = len(given) == 1 or not call.keywords
    return count if call.args and is_plain and type(count) is int and 1 <= count <= LARGEST_OPTION else 0


def _is_coded_time(call: ast.Call, scope: Scope) -> bool:
    """Whether the call's subject is a time such as 202403. Only steps() converts a count of days."""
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
    """1 or 0, and missing where either side is."""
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
