"""Daily asthma presentations are negative binomial counts with feedback from a week before.

Published: Dunsmuir and Scott (2015), section 5.1.

- Their AIC is 2 too low and their likelihood-ratio statistic 2 too high, because R's glarma does not count alpha.
- The counts are barely overdispersed, so the likelihood of `nb_alpha` has a long right tail and its posterior mean
  lies away from the estimate.
"""

import bayes_panels as bp
from model_zoo.comparison import Tables, compare, show

ESTIMATES = {
    "beta[Intercept]": (0.58397, 0.06331),
    "beta[Sunday]": (0.19455, 0.05760),
    "beta[Monday]": (0.22999, 0.05642),
    "beta[CosAnnual]": (-0.21450, 0.03965),
    "beta[SinAnnual]": (0.17728, 0.04153),
    "beta[H7]": (0.16843, 0.05634),
    "beta[NO2max]": (-0.10404, 0.03392),
    "beta[T1.1990]": (0.19903, 0.05845),
    "beta[T2.1990]": (0.13087, 0.05897),
    "beta[T1.1991]": (0.08587, 0.06746),
    "beta[T2.1991]": (0.17082, 0.05951),
    "beta[T1.1992]": (0.25276, 0.05669),
    "beta[T2.1992]": (0.30572, 0.05103),
    "beta[T1.1993]": (0.43607, 0.05233),
    "beta[T2.1993]": (0.11412, 0.06269),
    "glarma_theta[7]": (0.04392, 0.01936),
    "nb_alpha": (37.19, 25.44),
}
STATISTICS = {"aic": 4873.511, "likelihood_ratio": 7.047, "wald": 5.147}


def model() -> bp.Model:
    school_terms = " + ".join(f"`T{term}.{year}`" for year in range(1990, 1994) for term in (1, 2))
    formula = f"Count ~ 1 + Sunday + Monday + CosAnnual + SinAnnual + H7 + NO2max + {school_terms} + glarma(ma=[7])"
    return bp.Model(formula, bp.datasets.load("asthma"), family="negative_binomial", time="date")


def main() -> Tables:
    return show(__doc__, compare(model(), ESTIMATES, STATISTICS))


if __name__ == "__main__":
    main()
