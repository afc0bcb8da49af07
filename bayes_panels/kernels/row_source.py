"""Writing a row function from a traced log-density, and compiling it."""

import functools
from itertools import product
from typing import Any

from numba import types

from bayes_panels.kernels.compiled import DOUBLES, c_function, digest, module_from
from bayes_panels.kernels.row import CONSTANT, GRADIENT, OBSERVED, SIZE, VALUE, Y, places_for
from bayes_panels.kernels.symbols import Quantity, Symbol, derivative

SIGNATURE = types.float64(DOUBLES, types.int64, types.int64, DOUBLES)
# No name or text of a user's is ever filled in.
TEMPLATE = """\
import math
from math import inf, nan

from bayes_panels.kernels.special import log_gamma, log_normal_cdf, log_rising


def row(outcome, inputs, order, cells):
{value}
    if order == {orders[0]}:
        return value
{gradient}
    if order == {orders[1]}:
        return value
    if order == {orders[2]}:
{observed}
        return value
{expected}
    return value
"""


def row_source(log_density: Quantity, residual: Quantity, information: Quantity, inputs: list[Symbol]) -> str:
    """`log_density` leaves out the row's constant. `information` stands for minus its second derivative by eta at
    the order EXPECTED, where eta is taken to be orthogonal to the other inputs."""
    places = places_for.py_func(len(inputs))
    order: Any = {own: at for at, own in enumerate(inputs)}
    pairs = list(product(inputs, repeat=2))
    score, residual_slopes = ([derivative(of, by) for by in inputs] for of in (log_density, residual))
    hessian, residual_hessian = (
        [derivative(derivative(of, min(pair, key=order.get)), max(pair, key=order.get)) for pair in pairs]
        for of in (log_density, residual)
    )
    expected = [0.0 if any(by is inputs[0] for by in pair) else own for pair, own in zip(pairs, hessian, strict=True)]
    expected[0] = -information

    known: dict[Quantity, str] = {own: f"cells[{at}]" for at, own in enumerate(inputs)}
    value = _Block(known)
    value.lines.append(f"value = {value.name(log_density)} + outcome[{CONSTANT}]")
    return TEMPLATE.format(
        orders=(VALUE, GRADIENT, OBSERVED),
        value=value.text(1),
        gradient=_Block(known).store(places.score, [*score, residual, *residual_slopes]).text(1),
        observed=_Block(dict(known)).store(places.hessian, hessian + residual_hessian).text(2),
        expected=_Block(known).store(places.hessian, expected).text(1),
    )


class _Block:
    """Lines of source. `known` names what earlier lines have computed, and is added to."""

    def __init__(self, known: dict[Quantity, str]) -> None:
        self._known = known
        self.lines: list[str] = []

    def name(self, quantity: Quantity) -> str:
        if not isinstance(quantity, Symbol):
            return f"({float(quantity)!r})"
        if quantity in self._known:
            return self._known[quantity]
        if quantity.operation is None:
            return f"outcome[{Y if quantity.name == 'y' else SIZE}]"
        if callable(quantity.operation.code):
            return self.name(quantity.operation.code(*quantity.operands))
        code = quantity.operation.code.format(*map(self.name, quantity.operands))
        self._known[quantity] = f"v{len(self._known)}"
        self.lines.append(f"{self._known[quantity]} = {code}")
        return self._known[quantity]

    def store(self, first: int, quantities: list[Quantity]) -> "_Block":
        for at, name in enumerate([self.name(quantity) for quantity in quantities], first):
            self.lines.append(f"cells[{at}] = {name}")
        return self

    def text(self, depth: int) -> str:
        return "\n".join("    " * depth + line for line in self.lines)


@functools.cache
def row_address(source: str) -> int:
    """Of the function `row` that the source defines or imports."""
    with module_from(f"bayes_panels_row_{digest(source)}", source) as module:
        return c_function(module.row, SIGNATURE).address
