"""A parameter that all rows share, given the latent values up to a normal error."""

from collections.abc import Callable

import numpy as np

from bayes_panels.families.evaluation import loglik_derivatives
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.parameter import Parameter


def best_shared(
    spec: Specification,
    parameter: Parameter,
    values: Values,
    eta: Array,
    variance: Array,
    penalty: Callable[[float], float] = lambda free: 0.0,
    accuracy: float = 1e-7,
) -> Array:
    """Maximise the expected log-likelihood, by two points either side of eta[channel, row] in channel 0."""
    from scipy.optimize import minimize_scalar

    now = float(parameter.unconstrain(values[parameter.name])[0])
    move = np.eye(len(eta), 1) * np.sqrt(variance)
    offset = spec.offset_at(values)

    def loss(free: float) -> float:
        moved = values | {parameter.name: parameter.constrain(np.array([free]))}
        centre = eta + spec.offset_at(moved) - offset if spec.family.additions else eta
        sides = (loglik_derivatives(spec.family, spec.outcomes, centre + side * move, moved).loglik for side in (1, -1))
        return penalty(free) - sum(sides) / 2

    best = minimize_scalar(loss, bounds=(now - 2, now + 2), options={"xatol": accuracy})
    return parameter.constrain(np.array([best.x]))
