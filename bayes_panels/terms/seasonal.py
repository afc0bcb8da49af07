"""A trigonometric season: a fixed pattern and its drift."""

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.base import TermNotation
from bayes_panels.terms.fixed import CallContext
from bayes_panels.terms.knots import path_name
from bayes_panels.terms.state_equation import StateEquation
from bayes_panels.terms.state_term import StateTerm

MOST_HARMONICS = 30


class Seasonal(StateTerm):
    """Seen from a frame that turns with each harmonic, the usual rotating pair is two plain random walks: the
    coefficients of a cosine and a sine."""

    example = "seasonal(12, harmonics=1)"

    def __init__(self, call: TermCall, context: CallContext) -> None:
        options = call.options(period=None, harmonics=None, per=None, by=None, name="seasonal", correlated=False)
        self.period, harmonics = options["period"], options["harmonics"]
        if type(self.period) not in (int, float) or not 2 <= self.period < np.inf:
            raise InputError(
                f"{call.text} needs a period of at least 2 steps, as in seasonal(12); got {self.period!r}."
            )
        most = min(int(self.period // 2), MOST_HARMONICS)
        if harmonics is None and self.period // 2 > most:
            raise InputError(
                f"{call.text} would have {self.period // 2:.0f} harmonics; the limit is {MOST_HARMONICS}. A smooth "
                f"season needs few, as in seasonal({self.period}, harmonics=3)."
            )
        self.harmonics = most if harmonics is None else harmonics
        if type(self.harmonics) is not int or not 1 <= self.harmonics <= most:
            raise InputError(f"In {call.text}, `harmonics` must be a whole number from 1 to {most}.")
        self.title = f"season of period {self.period:g} with {self.harmonics} harmonics"
        # At half the period, the last sine vanishes.
        self._count = 2 * self.harmonics - (2 * self.harmonics == self.period)
        walks = StateEquation.markov(np.eye(self._count), np.eye(self._count))
        super().__init__(path_name(call, options), call, context, walks)

    def notation(self) -> TermNotation:
        angle = f"(2&pi;jt/{self.period:g})"
        of_one = TermNotation(
            "{u}<sub>t</sub>",
            "{u}<sub>t</sub> = &Sigma;<sub>j</sub> " + f"a<sub>jt</sub> cos{angle} + b<sub>jt</sub> sin{angle}",
            f"A season of {self.period:g} steps with {self.harmonics} harmonics. Each a and b is a random walk.",
        )
        return self.knots.annotated(of_one)

    def drift(self) -> float:
        return super().drift() / (2 * np.sqrt(self.harmonics))

    def start_scales(self) -> Array:
        return np.full(self._count, 1 / np.sqrt(self.harmonics))

    def loading(self, positions: Array) -> Array:
        angles = 2 * np.pi * np.outer(positions % self.period, np.arange(1, self.harmonics + 1)) / self.period
        return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(positions), -1)[:, : self._count]
