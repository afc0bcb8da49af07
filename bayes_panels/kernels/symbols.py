"""Running a NumPy formula on symbols, to learn what it computes and to differentiate it.

The record of operations can then be evaluated on arrays or in PyTensor, or written out as source for numba.
"""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from bayes_panels.kernels.special import LOG_ROOT_TWO_PI
from bayes_panels.parameters.backend import NUMPY, Backend, Tensor


@dataclass(frozen=True, eq=False)
class Operation:
    """Computes its result when it is called on numbers, and records itself when it is called on a symbol."""

    on_numbers: Callable
    in_graph: str | Callable  # This is PyTensor's name for it, or a function of the backend and the operands.
    code: str | Callable  # This is its source, or a function that gives the same value from operations that have one.
    # From the result and the operands, this gives the derivative by each. A step function has None.
    slopes: Callable | None = None

    def __call__(self, *operands: Any) -> Any:
        if any(isinstance(operand, Symbol) for operand in operands):
            return _record(self, *(value if isinstance(value, Symbol) else float(value) for value in operands))
        return self.on_numbers(*operands)


@dataclass(frozen=True, eq=False)
class Symbol(NDArrayOperatorsMixin):
    """Holds a named input, or an operation's result. Equal ones are one object, so nothing is computed twice."""

    name: str = ""
    operation: Operation | None = None
    operands: tuple["Symbol | float", ...] = ()

    __hash__ = object.__hash__  # type: ignore[assignment]

    def __array_ufunc__(self, function: Callable, method: str, *operands: Any, **_: Any) -> Any:
        if function.__name__ not in DIFFERENTIABLE:
            raise TypeError(f"{function.__name__} has no derivative here. Use only: {', '.join(DIFFERENTIABLE)}")
        return DIFFERENTIABLE[function.__name__](*operands)

    def __array_function__(self, function: Callable, types: Any, operands: tuple, options: Any) -> Any:
        return self.__array_ufunc__(function, "__call__", *operands)

    def __bool__(self) -> bool:
        raise TypeError("it branches on a value that differs from row to row. Use np.where")


Quantity = Symbol | float


@functools.cache
def symbol(name: str) -> Symbol:
    return Symbol(name)


@functools.cache
def _record(operation: Operation, *operands: Quantity) -> Quantity:
    first, last = operands[0], operands[-1]
    for number, other in ((first, last), (last, first)):
        if isinstance(number, float) and (operation, number) in ((add, 0), (multiply, 1), (multiply, 0)):
            return 0.0 if (operation, number) == (multiply, 0) else other
    if isinstance(first, Symbol) and (operation, first.operation) in ((negative, negative), (log, exp)):
        return first.operands[0]
    if isinstance(first, Symbol) and (operation, first.operation) == (absolute, negative):
        return absolute(*first.operands)
    if isinstance(first, Symbol) and (operation, first.operation) == (log, expit):
        return log_expit(*first.operands)
    if operation is log1p and (negated := _negated(first)) is not None and negated.operation is expit:
        return log_expit(-negated.operands[0])
    return Symbol("", operation, operands)


def _negated(quantity: Quantity) -> Any:
    return quantity.operands[0] if isinstance(quantity, Symbol) and quantity.operation is negative else None


@functools.cache
def derivative(of: Quantity, by: Symbol) -> Any:
    if not isinstance(of, Symbol) or of.operation is None or of is by:
        return float(of is by)
    inner = [derivative(operand, by) for operand in of.operands]
    if not any(isinstance(by_operand, Symbol) or by_operand for by_operand in inner):
        return 0.0
    if of.operation is where:  # The branch that is not taken may be NaN.
        return where(of.operands[0], *inner[1:])
    if of.operation is reciprocal:  # Its square could overflow, where this order does not.
        return -of * (of * inner[0])
    slopes = of.operation.slopes(of, *of.operands) if of.operation.slopes else ()
    return sum((slope * by_operand for slope, by_operand in zip(slopes, inner, strict=False)), 0.0)


@functools.cache
def inputs_of(quantity: Quantity) -> frozenset[str]:
    if not isinstance(quantity, Symbol):
        return frozenset()
    return frozenset().union(*map(inputs_of, quantity.operands)) or frozenset([quantity.name])


def summands(quantity: Quantity) -> list[Quantity]:
    if isinstance(quantity, Symbol) and quantity.operation is add:
        return [part for operand in quantity.operands for part in summands(operand)]
    return [quantity]


def evaluate(xp: Backend, quantities: list[Quantity], inputs: Mapping[str, Any]) -> list:
    """Evaluate the quantities on a backend, given a value for each input by name."""

    @functools.cache
    def value(quantity: Quantity) -> Any:
        if not isinstance(quantity, Symbol):
            return quantity
        if quantity.operation is None:
            return inputs[quantity.name]
        form = quantity.operation.on_numbers if xp is NUMPY else quantity.operation.in_graph
        operands = [value(operand) for operand in quantity.operands]
        if isinstance(form, str):
            return getattr(xp, form)(*operands)
        return form(*operands) if xp is NUMPY else form(xp, *operands)

    with np.errstate(all="ignore"):
        return [value(quantity) for quantity in quantities]


def apply(xp: Backend[Tensor], function: Callable, x: Tensor) -> Tensor:
    """Apply a NumPy function of one argument on either backend."""
    return evaluate(xp, [function(symbol("x"))], {"x": x})[0]


def _odds(x: Symbol) -> Any:
    """Return the odds of the less likely side. The logistic functions of x and of -x share this one exponential."""
    return exp(-absolute(x))


def _log1p(x: Symbol) -> Any:
    """Return log(1 + x). Restoring what 1 + x lost to rounding is faster than the library's function."""
    return log(1 + x) + (x - ((1 + x) - 1)) / (1 + x)


def _with_two_derivatives(on_numbers: list[Callable], in_graph: str | Callable, call: str) -> Operation:
    """Make an operation of a function in kernels/special.py, whose one `call` gives the value and two derivatives."""
    together = Operation(on_numbers[0], "", call)

    def of_order(order: int) -> Operation:
        pick = Operation(on_numbers[order], "", f"{{0}}[{order}]")
        higher = of_order(order + 1) if order < 2 else None
        slopes = higher and (lambda result, *operands: (higher(*operands),))
        return Operation(on_numbers[order], in_graph, lambda *operands: pick(together(*operands)), slopes)

    return of_order(0)


add = Operation(np.add, "add", "{0} + {1}", lambda result, a, b: (1, 1))
multiply = Operation(np.multiply, "mul", "{0} * {1}", lambda result, a, b: (b, a))
negative = Operation(np.negative, "neg", "-{0}", lambda result, x: (-1,))
# PyTensor's reciprocal of a scalar has single precision where it is not compiled.
reciprocal = Operation(lambda x: np.divide(1.0, x), lambda xp, x: 1 / x, "1 / {0}")
power = Operation(np.power, "pow", "{0} ** {1}", lambda result, a, b: (b * a ** (b - 1), result * log(a)))
sqrt = Operation(np.sqrt, "sqrt", "math.sqrt({0})", lambda result, x: (0.5 / result,))
exp = Operation(np.exp, "exp", "math.exp({0})", lambda result, x: (result,))
expm1 = Operation(np.expm1, "expm1", "math.expm1({0})", lambda result, x: (exp(x),))
log: Operation = Operation(np.log, "log", "math.log({0})", lambda result, x: (1 / x,))
log1p = Operation(np.log1p, "log1p", _log1p, lambda result, x: (1 / (1 + x),))
absolute = Operation(np.abs, "abs", "abs({0})", lambda result, x: (where(x < 0, -1, 1),))
where: Operation = Operation(np.where, "switch", "select({0}, {1}, {2})")
less = Operation(np.less, "lt", "{0} < {1}")
less_equal = Operation(np.less_equal, "le", "{0} <= {1}")
equal = Operation(np.equal, "eq", "{0} == {1}")
expit: Operation = Operation(
    special.expit,
    "sigmoid",
    lambda x: where(x >= 0, 1, _odds(x)) / (1 + _odds(x)),
    lambda result, x: (result * expit(-x),),
)
log_expit = Operation(
    special.log_expit,
    lambda xp, x: -xp.softplus(-x),
    lambda x: where(x > 0, 0, x) - log1p(_odds(x)),
    lambda result, x: (expit(-x),),
)
# This is log_expit(x) given exp(x) too, for a density that has that anyway.
log_expit_with_odds = Operation(
    lambda x, odds: special.log_expit(x),
    lambda xp, x, odds: -xp.softplus(-x),
    lambda x, odds: x - log1p(odds),
    lambda result, x, odds: (1 / (1 + odds), 0),
)
log_ndtr = Operation(
    special.log_ndtr,
    lambda xp, x: xp.log(xp.erfc(-x / math.sqrt(2)) / 2),
    "log_normal_cdf({0})",
    lambda result, x: (exp(-0.5 * x * x - LOG_ROOT_TWO_PI - result),),
)
ndtr = Operation(
    special.ndtr,
    lambda xp, x: xp.erfc(-x / math.sqrt(2)) / 2,
    lambda x: exp(log_ndtr(x)),
    lambda result, x: (exp(-0.5 * x * x - LOG_ROOT_TWO_PI),),
)
gammaln = _with_two_derivatives(
    [special.gammaln, special.digamma, functools.partial(special.polygamma, 1)], "gammaln", "log_gamma({0})"
)
log_rising = _with_two_derivatives(  # Its second argument must be a count from the data; see kernels/special.py.
    [
        lambda a, y: special.gammaln(a + y) - special.gammaln(a) - y * np.log(a),
        lambda a, y: special.digamma(a + y) - special.digamma(a) - y / a,
        lambda a, y: special.polygamma(1, a + y) - special.polygamma(1, a) + y / a**2,
    ],
    lambda xp, a, y: xp.gammaln(a + y) - xp.gammaln(a) - y * xp.log(a),
    "log_rising({0}, {1})",
)

# The keys are the names in NumPy and scipy.special.
DIFFERENTIABLE: dict[str, Callable] = {
    "add": add,
    "subtract": lambda a, b: a + -b,
    "multiply": multiply,
    "divide": lambda a, b: a * reciprocal(b),
    "negative": negative,
    "power": lambda a, b: a * a if not isinstance(b, Symbol) and b == 2 else power(a, b),
    "square": lambda x: x * x,
    "sqrt": sqrt,
    "exp": exp,
    "expm1": expm1,
    "log": log,
    "log1p": log1p,
    "logaddexp": lambda a, b: np.maximum(a, b) - where(a < b, log_expit(b - a), log_expit(a - b)),
    "absolute": absolute,
    "minimum": lambda a, b: where(a > b, b, a),
    "maximum": lambda a, b: where(a < b, b, a),
    "where": where,
    "less": less,
    "less_equal": less_equal,
    "greater": lambda a, b: less(b, a),
    "greater_equal": lambda a, b: less_equal(b, a),
    "equal": equal,
    "expit": expit,
    "log_expit": log_expit,
    "ndtr": ndtr,
    "log_ndtr": log_ndtr,
    "gammaln": gammaln,
}
