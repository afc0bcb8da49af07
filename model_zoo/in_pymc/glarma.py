"""GLARMA (Dunsmuir and Scott 2015): monthly polio cases, whose past surprises feed back into the log mean.

cases[t] ~ Poisson(mu[t]),   log mu[t] = x[t] beta + Z[t]
Z[t] = theta_1 e[t - 1] + theta_2 e[t - 2] + theta_5 e[t - 5],   e[t] = (cases[t] - mu[t]) / sqrt(mu[t])
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

import bayes_panels as bp

COVARIATES = ["Trend", "CosAnnual", "SinAnnual"]
LAGS = np.array([1, 2, 5])


def data() -> pd.DataFrame:
    return bp.datasets.load("polio")


def by_hand(polio: pd.DataFrame) -> pm.Model:
    x = np.column_stack([np.ones(len(polio)), polio[COVARIATES]])
    cases = polio["Cases"].to_numpy()

    def month(
        regression: pt.TensorVariable, count: pt.TensorVariable, residuals: pt.TensorVariable, theta: pt.TensorVariable
    ) -> tuple:
        """`residuals` holds the last five, the latest first."""
        eta = regression + (theta * residuals[LAGS - 1]).sum()
        mu = pt.exp(eta)
        residual = (count - mu) / pt.sqrt(mu)
        return pt.concatenate([[residual], residuals[:-1]]), eta

    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 5, shape=x.shape[1])
        theta = pm.Normal("glarma_theta", 0, 0.2, shape=len(LAGS))
        _, eta = pytensor.scan(
            month,
            sequences=[x @ beta, pt.as_tensor(cases)],
            outputs_info=[pt.zeros(LAGS.max()), None],
            non_sequences=[theta],
            return_updates=False,
        )
        pm.Poisson("Cases", pt.exp(eta), observed=cases)
    return model


def by_formula(polio: pd.DataFrame) -> bp.Model:
    formula = "Cases ~ Trend + CosAnnual + SinAnnual + glarma(ma=[1, 2, 5])"
    priors = {"beta": "Normal(0, 5)", "glarma_theta": "Normal(0, 0.2)"}
    return bp.Model(formula, polio, family="poisson", time="date", priors=priors)


if __name__ == "__main__":
    print(
        pm.stats.summary(
            pm.sample(model=by_hand(data()), random_seed=1, init="adapt_diag"), var_names=["beta", "glarma_theta"]
        )
    )
