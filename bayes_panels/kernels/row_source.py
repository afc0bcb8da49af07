"""Writing a row function from a traced log-density, and compiling it."""

import functools
from itertools import product

from numba import types

from bayes_panels.kernels.compiled import DOUBLES, Unit, address_of
from bayes_panels.kernels.row import (
    CONSTANT,
    GRADIENT,
    MOST_PREPARED,
    OBSERVED,
    PREPARE,
    SIZE,
    VALUE,
    WEIGHT,
    Y,
    places_for,
)
from bayes_panels.kernels.symbols import Quantity, Symbol, derivative, inputs_of

SIGNATURE = types.float64(DOUBLES, DOUBLES, types.int64, types.float64, DOUBLES, types.int64, types.int64, DOUBLES)
PLACES = {"y": Y, "size": SIZE, "weight": WEIGHT}
# No name or text of a user's is ever filled in.
TEMPLATE = """\
import math
from math import inf, nan

from bayes_panels.kernels.compiled import select
from bayes_panels.kernels.special import log_gamma, log_normal_cdf, log_rising


def row(outcome, eta, stride, shift, prepared, inputs, order, cells):
    if order == {orders[0]}:
{once}
        return 0.0
    first = eta[0] + shift
{value}
    if order == {orders[1]}:
        return value
{gradient}
    if order == {orders[2]}:
        return value
    if order == {orders[3]}:
{observed}
        return value
{expected}
    return value
"""


def row_source(
    log_density: Quantity,
    residual: Quantity,
    information: list[list[Quantity]],
    channels: list[Symbol],
    shared: list[Symbol],
) -> str:
    """Return the source of a row function.

    `log_density` leaves out the row's constant. At the order EXPECTED, `information` stands for minus its second
    derivatives by the channels, which are taken to be orthogonal to the shared parameters.
    """
    inputs = channels + shared
    places = places_for.py_func(len(inputs))
    pairs = [sorted(pair) for pair in product(range(len(inputs)), repeat=2)]
    score, residual_slopes = ([derivative(of, by) for by in inputs] for of in (log_density, residual))
    hessian, residual_hessian = ([derivative(of[j], inputs[k]) for j, k in pairs] for of in (score, residual_slopes))
    expected = [
        -information[j][k] if k < len(channels) else 0.0 if j < len(channels) else observed
        for (j, k), observed in zip(pairs, hessian, strict=True)
    ]

    once = _Once(shared)
    known: dict[Quantity, str] = {eta: f"eta[{k} * stride]" if k else "first" for k, eta in enumerate(channels)}
    value = _Block(known, once)
    value.lines.append(f"value = {value.name(log_density)} + outcome[{CONSTANT}]")
    return TEMPLATE.format(
        orders=(PREPARE, VALUE, GRADIENT, OBSERVED),
        value=value.text(1),
        gradient=_Block(known, once).store(0, [*score, residual, *residual_slopes]).text(1),
        observed=_Block(dict(known), once, "o").store(places.hessian, hessian + residual_hessian).text(2),
        expected=_Block(known, once).store(places.hessian, expected).text(1),
        once=once.block.text(2),
    )


class _Once:
    """Collects the steps that depend on the shared parameters alone, which are worked out once for all rows."""

    def __init__(self, shared: list[Symbol]) -> None:
        self._shared = {symbol.name for symbol in shared}
        self._places: dict[Quantity, str] = {symbol: f"prepared[{at}]" for at, symbol in enumerate(shared)}
        self.block = _Block(dict(self._places), None, "p")

    def place(self, quantity: Symbol) -> str | None:
        if quantity not in self._places and inputs_of(quantity) <= self._shared:
            self._places[quantity] = f"prepared[{len(self._places)}]"
            self.block.lines.append(f"{self._places[quantity]} = {self.block.name(quantity)}")
        if len(self._places) > MOST_PREPARED:
            raise TypeError(f"more than {MOST_PREPARED} of its steps depend on the shared parameters alone")
        return self._places.get(quantity)


class _Block:
    """Holds lines of source. `known` names what earlier lines have computed, and is added to."""

    def __init__(self, known: dict[Quantity, str], once: _Once | None, prefix: str = "v") -> None:
        self._prefix = prefix  # numba is slow to compile a name that is assigned twice.
        self._known = known
        self._once = once
        self.lines: list[str] = []

    def name(self, quantity: Quantity) -> str:
        if not isinstance(quantity, Symbol):
            return f"({float(quantity)!r})"
        if found := self._known.get(quantity) or (self._once and self._once.place(quantity)):
            return found
        if quantity.operation is None:
            return f"outcome[{PLACES[quantity.name]}]"
        if callable(quantity.operation.code):
            return self.name(quantity.operation.code(*quantity.operands))
        code = quantity.operation.code.format(*map(self.name, quantity.operands))
        self._known[quantity] = f"{self._prefix}{len(self._known)}"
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
    """Return the address of the function `row` that the source defines or imports."""
    return address_of(Unit(source, "row", SIGNATURE))
