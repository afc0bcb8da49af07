"""Parameters as one vector of unbounded numbers of order 1, for an optimiser."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bayes_panels.parameters.backend import Values
from bayes_panels.parameters.parameter import Parameter


class Coordinates:
    """Zero is at `origin`."""

    def __init__(self, parameters: Sequence[Parameter], origin: Values) -> None:
        self.parameters = list(parameters)
        ends = np.cumsum([0, *map(len, parameters)])
        self.size = int(ends[-1])
        self.slices = {p.name: slice(*ends[at : at + 2]) for at, p in enumerate(parameters)}
        self._origin = {p.name: p.unconstrain(origin[p.name]) for p in parameters}

    def free(self, parameter: Parameter, point: np.ndarray) -> np.ndarray:
        return self._origin[parameter.name] + parameter.scale @ point[self.slices[parameter.name]]

    def values(self, point: np.ndarray) -> Values:
        return {p.name: p.constrain(self.free(p, point)) for p in self.parameters}

    def locate(self, values: Values) -> np.ndarray:
        moves = {
            p.name: np.linalg.solve(p.scale, p.unconstrain(values[p.name]) - self._origin[p.name])
            for p in self.parameters
        }
        return self.flatten(moves)

    def flatten(self, values: Values) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(values[p.name] for p in self.parameters)])

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        whole = np.zeros((self.size, self.size))
        for p in self.parameters:
            whole[self.slices[p.name], self.slices[p.name]] = p.jacobian(self.free(p, point)) @ p.scale
        return whole

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for p in self.parameters:
            if p.can_run_off:
                lower[self.slices[p.name]] = -p.reach
                upper[self.slices[p.name]] = np.clip(np.log(p.largest) - self._origin[p.name], 0, p.reach)
        return lower, upper


def differentiate(
    function: Callable[[Values], np.ndarray], parameter: Parameter, values: Values, *, at_once: bool = False
) -> np.ndarray:
    """The Jacobian of a cheap, smooth function by one parameter, from central differences inside its range.

    With `at_once`, the function takes values with a leading axis of points.
    """
    value = values[parameter.name]
    steps = 1e-5 * np.abs(parameter.support.slope(value))
    if at_once:
        others = {name: np.broadcast_to(own, (len(value), *np.shape(own))) for name, own in values.items()}
        ahead, behind = (function(others | {parameter.name: value + side * np.diag(steps)}) for side in (1, -1))
        return (ahead - behind) / ((value + steps) - (value - steps))[:, None]
    return np.array(
        [
            (function(values | {parameter.name: value + move}) - function(values | {parameter.name: value - move}))
            / ((value + move) - (value - move)).sum()
            for move in np.diag(steps)
        ]
    )
