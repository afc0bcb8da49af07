"""A random walk of the first or second order."""

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.formula.design import INTERCEPT
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.parameters.prior import Prior
from bayes_panels.terms.base import TermNotation
from bayes_panels.terms.fixed import CallContext
from bayes_panels.terms.knots import path_name
from bayes_panels.terms.markov_path import MarkovPath, Predictor
from bayes_panels.terms.state_equation import StateEquation, ages, spans
from bayes_panels.terms.state_term import StateTerm

WALK = StateEquation.markov(np.eye(1), np.eye(1))
WALK_NOTATION = "{u}<sub>t</sub> = {u}<sub>t&minus;1</sub> + &sigma; e<sub>t</sub>"
# Its starting values are a level and a slope.
SMOOTH = StateEquation(np.array([[[2.0]], [[-1.0]]]), np.eye(1), np.array([[1.0, 0.0], [1.0, -1.0]]))
MOST_ROUNDING = 0.02  # A search that cannot get this near the maximum has not converged.


class Trend(StateTerm, MarkovPath):
    levelled = (INTERCEPT,)

    def __init__(self, call: TermCall, context: CallContext) -> None:
        options = call.options(order=1, per=None, by=None, graph=None, name="trend", correlated=False)
        self.order = options["order"]
        if type(self.order) is not int or self.order not in (1, 2):
            raise InputError(f"In {call.text}, `order` must be 1 or 2.")
        self.title = f"random walk of order {self.order}"
        super().__init__(path_name(call, options), call, context, WALK if self.order == 1 else SMOOTH)
        if self.order == 2:  # How often a curve turns is not known, and changes sigma by orders of magnitude.
            self.sigma.priors = [Prior("HalfStudentT", (3, prior.values[0])) for prior in self.sigma.priors]

    def notation(self) -> TermNotation:
        smooth = "{u}<sub>t</sub> = 2 {u}<sub>t&minus;1</sub> &minus; {u}<sub>t&minus;2</sub> + &sigma; e<sub>t</sub>"
        law, moving = (WALK_NOTATION, "level") if self.order == 1 else (smooth, "slope")
        words = f"A trend whose {moving} moves by random normal steps e."
        return self.knots.annotated(TermNotation("{u}<sub>t</sub>", law, words))

    def drift(self) -> float:
        return super().drift() if self.order == 1 else 40 / self.length**1.5

    @property
    def rounding(self) -> float:
        """A smooth trend's squares grow as the cube of time, and their sum cancels to that of its small steps."""
        return min(1e-16 * self.size * self.length**3, MOST_ROUNDING) if self.order == 2 else 0.0

    def start_scales(self) -> Array:
        return np.array([1, 2 / self.length])[: self.order]

    def predictor(self, values: Values, at: Array) -> Predictor:
        """The first knot of a level adds the prior of its starting level, and the second that of any slope."""
        known = np.minimum(ages(self.knots)[at], self.order)
        coefficients = np.array([[0.0, 0.0], [1.0, 0.0], [2.0, -1.0]])[known, : self.order]
        from_start = np.append(self.starting_sd[0, 0] ** 2, 0)[known]
        sigma = self.knots.strata.pick(NUMPY, values[self.sigma.name], self.knots.stratum[at])
        return Predictor(coefficients, from_start + sigma**2 * spans(self.knots)[at])
