"""A family as a newcomer would write it: two parameters of its own, no concave log-density and no twin in PyMC."""

import numpy as np
from scipy import special, stats

from bayes_panels.families.base import Family
from bayes_panels.families.links import IDENTITY, LOG
from bayes_panels.families.ranges import MEASUREMENTS


class Heavy(Family):
    """Student's t, with 2 + `extra` degrees of freedom."""

    name = "heavy"
    links = (IDENTITY,)
    support = MEASUREMENTS
    parameter_links = {"scale": LOG, "extra": LOG}  # noqa: RUF012

    def log_density(self, y, row):
        nu = 2 + row["extra"]
        height = special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2) - np.log(np.pi * nu) / 2
        return height - np.log(row["scale"]) - (nu + 1) / 2 * np.log1p(((y - row.mu) / row["scale"]) ** 2 / nu)

    def mean(self, row):
        return row.mu

    def variance(self, row):
        return row["scale"] ** 2 * (1 + 2 / row["extra"])

    def cdf(self, y, row):
        return stats.t.cdf(y, 2 + row["extra"], row.mu, row["scale"])

    def draw(self, row, rng):
        return row.mu + row["scale"] * rng.standard_t(2 + row["extra"], row.eta.shape)
