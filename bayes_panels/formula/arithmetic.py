"""The arithmetic operators of an expression, and the value of one that holds no column."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_panels.formula.functions import CONSTANTS
from bayes_panels.formula.syntax import function_name

ARITHMETIC: dict[type, Callable] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.minimum,  # On 0 and 1 these are "and" and "or", and they keep a missing value.
    ast.BitOr: np.maximum,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}


def whole_if_single(value: Any) -> Any:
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
    if any(number is None or not abs(number) < 1e300 for number in operands):
        return None
    with np.errstate(all="ignore"):
        result = float(ARITHMETIC[type(op)](*map(float, operands)))
    return result if isinstance(node, ast.UnaryOp) and isinstance(operands[0], float) else whole_if_single(result)
