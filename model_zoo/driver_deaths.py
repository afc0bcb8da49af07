"""Monthly night-time driver deaths in Utah are a Poisson rate per 100,000 people, with feedback from a year before.

Published: the output of the R package glarma 1.7-1 on its DriverDeaths data, with Pearson residuals and
Newton-Raphson. ReducedBAC marks the months after the legal blood alcohol limit was lowered.
"""

import bayes_panels as bp
from model_zoo.comparison import Tables, compare, show

ESTIMATES = {
    "beta[Intercept]": (-2.13517, 0.80651),
    "beta[ReducedBAC]": (-0.38594, 0.15643),
    "beta[FriSat]": (0.08662, 0.09098),
    "beta[lnOMVDRate]": (0.55724, 0.22982),
    "glarma_phi[12]": (-0.03379, 0.08419),
}
STATISTICS = {"loglik": -126.0964}


def model() -> bp.Model:
    formula = "Deaths ~ 1 + ReducedBAC + FriSat + lnOMVDRate + offset(log(Population / 100000)) + glarma(ar=[12])"
    return bp.Model(formula, bp.datasets.load("driver_deaths"), family="poisson", time="date")


def main() -> Tables:
    return show(__doc__, compare(model(), ESTIMATES, STATISTICS))


if __name__ == "__main__":
    main()
