"""The General Social Survey, 1973 to 2004, gets a GLM, and weighted linear and binomial models with a latent AR(1).

Published: Klingenberg (2008), section 4.2 and Table 4.

- The race indicator is 1 for black respondents, as the table's signs need. The linear models are fitted by ML.
- The paper's log-likelihoods of the AR-GLMMs lie about 7 above the exact maxima. It does not say how it computed them.
  They are probably harmonic-mean estimates, as in its Boat Race example, and those are biased upwards.
- Its deviance of 30.4 seems a misprint: its mean deviance of 42.6 less its p_D of 13.1 is 29.5. That also gives its DIC
  of 67.7, once the six parameters are added to p_D, as they are in our `p_d`.
- Some of its standard errors differ from ours, which are from the exact observed information.
"""

import numpy as np
import pandas as pd

import bayes_panels as bp
from model_zoo.comparison import Tables, show

CUBIC, LINEAR = "x + x2 + x3 + black + x_black", "x + black + x_black"
COUNTS, LOGITS = "not_wrong_at_all | trials(total)", "logit | se(logit_se)"
TABLE_4 = {  # each column's formula, then its estimates and standard errors in the order of the labels
    "GLM": (f"{COUNTS} ~ {CUBIC}", (-1.53, 0.95, 0.33, -0.32, -0.46, -0.25), (0.03, 0.07, 0.05, 0.09, 0.05, 0.08)),
    "AR-LMM, cubic": (
        f"{LOGITS} ~ {CUBIC} + ar1()",
        (-1.49, 0.81, 0.22, -0.16, -0.43, -0.30, 0.15, 0.77),
        (0.10, 0.22, 0.15, 0.24, 0.05, 0.09, 0.04, 0.15),
    ),
    "AR-GLMM, cubic": (
        f"{COUNTS} ~ {CUBIC} + ar1()",
        (-1.49, 0.80, 0.20, -0.15, -0.45, -0.27, 0.15, 0.78),
        (0.19, 0.24, 0.29, 0.27, 0.05, 0.08, 0.06, 0.21),
    ),
    "AR-LMM, linear": (
        f"{LOGITS} ~ {LINEAR} + ar1()",
        (-1.38, 0.65, -0.43, -0.29, 0.19, 0.86),
        (0.11, 0.13, 0.05, 0.09, 0.02, 0.09),
    ),
    "AR-GLMM, linear": (
        f"{COUNTS} ~ {LINEAR} + ar1()",
        (-1.39, 0.67, -0.45, -0.27, 0.19, 0.86),
        (0.09, 0.14, 0.05, 0.08, 0.07, 0.10),
    ),
}
FIGURES = {  # the log-likelihood, the deviance and the DIC
    "GLM": (-177.0, 120.1, 132.1),
    "AR-GLMM, cubic": (-144.8, np.nan, 72.2),
    "AR-GLMM, linear": (-145.6, 30.4, 67.7),
}


def model(column: str) -> bp.Model:
    survey = bp.datasets.load("gss").query("year <= 2004")
    x, black, share = (survey["year"] - 1989) / 15, survey["race"] == "black", survey.eval("not_wrong_at_all / total")
    survey = survey.assign(x=x, x2=x**2, x3=x**3, black=1 * black, x_black=x * black, logit=np.log(share / (1 - share)))
    survey["logit_se"] = (survey["total"] * share * (1 - share)) ** -0.5
    formula = TABLE_4[column][0]
    return bp.Model(formula, survey, family="binomial" if COUNTS in formula else "gaussian", time="year")


def main() -> Tables:
    tables, figures = {}, {}
    for column, (_, estimates, errors) in TABLE_4.items():
        mle = model(column).fit_mle()
        tables[column] = mle.summary()[["estimate", "se"]].assign(published=estimates, published_se=errors)
        if column in FIGURES:
            figures[column] = [mle.loglik, *mle.dic()[["deviance", "dic", "p_d"]], *FIGURES[column]]
    names = ["loglik", "deviance", "dic", "p_d", "published_loglik", "published_deviance", "published_dic"]
    return show(__doc__, tables | {"fit": pd.DataFrame.from_dict(figures, orient="index", columns=names)})


if __name__ == "__main__":
    main()
