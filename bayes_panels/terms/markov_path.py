"""Paths whose value at a knot depends on a few earlier ones. A filter can integrate them out given the past."""

from abc import abstractmethod
from typing import NamedTuple

from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.knots import Knots


class Predictor(NamedTuple):
    """The effect at a knot is its coefficients times the effects at the knots before it, plus normal noise."""

    coefficients: Array  # This is [..., knot, lag], the latest first, and zero for a lag before the level's first knot.
    variance: Array  # This is the variance of the noise, as [..., knot].


class MarkovPath(LatentTerm):
    knots: Knots
    order: int  # A value depends on so many earlier knots.

    @abstractmethod
    def predictor(self, values: Values, at: Array) -> Predictor:
        """Return the law of the effect at the knots `at`, each given the earlier knots of its level."""
