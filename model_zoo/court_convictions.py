"""Monthly convictions for armed robbery in New South Wales are binomial counts with AR(1) feedback.

Published: Dunsmuir and Scott (2015), section 5.2.
"""

import bayes_panels as bp
from model_zoo.comparison import Tables, compare, show

ESTIMATES = {
    "beta[Intercept]": (-0.27468, 0.15711),
    "beta[Step.2001]": (0.82203, 0.09571),
    "beta[FebJul]": (-0.35677, 0.15981),
    "beta[AugDec]": (-0.50039, 0.16333),
    "glarma_phi[1]": (0.08175, 0.03298),
}
STATISTICS = {"aic": 680.676, "likelihood_ratio": 6.110, "wald": 6.144}


def model() -> bp.Model:
    cases = bp.datasets.load("robbery")
    month = cases["Date"].dt.month
    cases = cases.assign(FebJul=month.between(2, 7).astype(int), AugDec=(month >= 8).astype(int))
    formula = "`LC.Y` | trials(`LC.N`) ~ 1 + `Step.2001` + FebJul + AugDec + glarma(ar=1)"
    return bp.Model(formula, cases, family="binomial", time="Date")


def main() -> Tables:
    return show(__doc__, compare(model(), ESTIMATES, STATISTICS))


if __name__ == "__main__":
    main()
