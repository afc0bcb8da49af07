"""Monthly US polio cases are Poisson counts with a trend, two harmonics and feedback at lags 1, 2 and 5.

Published: the output of the R package glarma 1.7-1 on its Polio data, with Pearson residuals and Newton-Raphson.
"""

import bayes_panels as bp
from model_zoo.comparison import Tables, compare, show

ESTIMATES = {
    "beta[Intercept]": (0.12998, 0.11386),
    "beta[Trend]": (-3.92837, 2.17640),
    "beta[CosAnnual]": (-0.09913, 0.11764),
    "beta[SinAnnual]": (-0.53084, 0.14056),
    "beta[CosSemiAnnual]": (0.21113, 0.11721),
    "beta[SinSemiAnnual]": (-0.39323, 0.11596),
    "glarma_theta[1]": (0.21846, 0.05579),
    "glarma_theta[2]": (0.12723, 0.04647),
    "glarma_theta[5]": (0.08729, 0.04334),
}
STATISTICS = {"loglik": -259.3526}


def model() -> bp.Model:
    formula = "Cases ~ 1 + Trend + CosAnnual + SinAnnual + CosSemiAnnual + SinSemiAnnual + glarma(ma=[1, 2, 5])"
    return bp.Model(formula, bp.datasets.load("polio"), family="poisson", time="date")


def main() -> Tables:
    return show(__doc__, compare(model(), ESTIMATES, STATISTICS))


if __name__ == "__main__":
    main()
