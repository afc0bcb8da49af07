"""Parameters as one vector of unbounded numbers of order 1, for an optimiser."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bayes_panels.parameters.backend import Values
from bayes_panels.parameters.parameter import Parameter


class Coordinates:
    """Maps the parameters to and from an optimiser's vector, in which zero stands for `origin`."""

    def __init__(self, parameters: Sequence[Parameter], origin: Values) -> None:
        self.parameters = list(parameters)
        ends = np.cumsum([0, *map(len, parameters)])
        self.size = int(ends[-1])
        self.slices = {parameter.name: slice(*ends[at : at + 2]) for at, parameter in enumerate(parameters)}
        self._origin = {parameter.name: parameter.unconstrain(origin[parameter.name]) for parameter in parameters}

    def free(self, parameter: Parameter, point: np.ndarray) -> np.ndarray:
        return self._origin[parameter.name] + parameter.scale @ point[self.slices[parameter.name]]

    def values(self, point: np.ndarray) -> Values:
        return {parameter.name: parameter.constrain(self.free(parameter, point)) for parameter in self.parameters}

    def locate(self, values: Values) -> np.ndarray:
        moves = {
            parameter.name: np.linalg.solve(
                parameter.scale, parameter.unconstrain(values[parameter.name]) - self._origin[parameter.name]
            )
            for parameter in self.parameters
        }
        return self.flatten(moves)

    def flatten(self, values: Values) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(values[parameter.name] for parameter in self.parameters)])

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        whole = np.zeros((self.size, self.size))
        for parameter in self.parameters:
            whole[self.slices[parameter.name], self.slices[parameter.name]] = (
                parameter.jacobian(self.free(parameter, point)) @ parameter.scale
            )
        return whole

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for parameter in self.parameters:
            if parameter.can_run_off:
                lower[self.slices[parameter.name]] = -parameter.reach
                upper[self.slices[parameter.name]] = np.clip(
                    np.log(parameter.largest) - self._origin[parameter.name], 0, parameter.reach
                )
        return lower, upper


def differentiate_exactly(function: Callable[[Values], np.ndarray], parameter: Parameter, values: Values) -> np.ndarray:
    """Return the Jacobian of a function that takes complex values, from an imaginary step. No digits cancel."""
    value = values[parameter.name]
    steps = 1e-10 * np.abs(parameter.support.slope(value))
    moves = [function(values | {parameter.name: value + 1j * move}).imag for move in np.diag(steps)]
    return np.array(moves) / steps[:, None]


def differentiate(
    function: Callable[[Values], np.ndarray], parameter: Parameter, values: Values, *, at_once: bool = False
) -> np.ndarray:
    """Return the Jacobian of a cheap, smooth function by one parameter, from central differences inside its range.

    With `at_once`, the function takes values with a leading axis of points.
    """
    value = values[parameter.name]
    steps = 1e-5 * np.abs(parameter.support.slope(value))
    if at_once:
        others = {name: np.broadcast_to(array, (len(value), *np.shape(array))) for name, array in values.items()}
        ahead, behind = (function(others | {parameter.name: value + side * np.diag(steps)}) for side in (1, -1))
        return (ahead - behind) / ((value + steps) - (value - steps))[:, None]
    return np.array(
        [
            (function(values | {parameter.name: value + move}) - function(values | {parameter.name: value - move}))
            / ((value + move) - (value - move)).sum()
            for move in np.diag(steps)
        ]
    )
