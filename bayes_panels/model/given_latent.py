"""The likelihood given every latent value, with its derivatives through any feedback."""

import numpy as np

from bayes_panels.kernels import row as r
from bayes_panels.kernels.categories import category_clusters
from bayes_panels.kernels.derivatives import EXPECTED, GRADIENT, OBSERVED, model_derivatives
from bayes_panels.kernels.recursion import without_feedback
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values

ROW_ORDERS = {GRADIENT: r.SCORE, EXPECTED: r.MOMENTS, OBSERVED: r.SECOND}


class GivenLatent:
    """Derivatives by the columns of `design`, then phi, theta and the dispersion, where the model has them."""

    def __init__(self, spec: Specification, design: Array, channels: Array | None = None) -> None:
        self.spec, self.design, self.channels = spec, design, channels
        rows, columns = design.shape
        feedback = spec.feedback
        self.layout = feedback.layout if feedback else without_feedback(np.arange(rows), np.array([0, rows]))
        self.size = columns
        lagged = []
        for parameter in (feedback.phi, feedback.theta) if feedback else ():
            lagged.append(np.where(parameter.places < 0, -1, parameter.places + self.size))
            self.size += len(parameter)
        shared = [*range(columns), self.size if spec.dispersion else -1]
        self.size += spec.dispersion is not None
        self.places = np.hstack([np.tile(shared, (len(feedback.levels) if feedback else 1, 1)), *lagged])

    def arguments(self, values: Values) -> tuple:
        """What the kernels take between the layout and eta."""
        spec = self.spec
        both = spec.feedback.coefficients(NUMPY, values) if spec.feedback else [np.zeros((1, 0))] * 2
        dispersion = float(spec.dispersion_of(values)[0])
        return *map(np.ascontiguousarray, both), spec.family.address, spec.outcomes, dispersion

    def __call__(self, values: Values, base: Array, want: int) -> tuple[float, Array, Array]:
        """`base` is [channel, row]."""
        arguments = self.arguments(values)
        if self.spec.family.predictors:
            everything = (self.layout.slot_row, self.layout.series_start, np.zeros((1, 1, 0)))
            found = category_clusters(*arguments[2:], base, self.design, self.channels, *everything, ROW_ORDERS[want])
            return found[0][0, 0], found[1][0, 0], found[2][0, 0]
        return model_derivatives(self.layout, *arguments, base[0], self.design, self.places, self.size, want)
