"""Outcomes of 0 or 1."""

from typing import Any

from bayes_panels.families.base import Fault
from bayes_panels.families.binomial import Binomial, graph_probability
from bayes_panels.parameters.backend import Array, Tensor


class Bernoulli(Binomial):
    name = "bernoulli"
    modifier = None
    needs_modifier = False

    def faults(self, y: Array, size: Array) -> list[Fault]:
        return [((y != 0) & (y != 1), "must be 0 or 1")]

    def observe(self, name: str, eta: Tensor, size: Tensor, dispersion: Tensor, **options: Any) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        return pm.Bernoulli(name, graph_probability(self.link, pt, eta), **options)
