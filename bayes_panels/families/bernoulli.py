"""Outcomes of 0 or 1."""

from bayes_panels.families.base import Notation
from bayes_panels.families.binomial import Binomial
from bayes_panels.families.ranges import ZERO_OR_ONE


class Bernoulli(Binomial):
    name = "bernoulli"
    support = ZERO_OR_ONE
    modifier = None
    special_cases = ("binomial",)  # That is a binomial of one trial.
    pymc_name = "Bernoulli"
    notation = Notation("Bernoulli(p)", "p", "a yes or a no, with the probability p of a yes")
