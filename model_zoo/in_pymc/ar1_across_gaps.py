"""A latent AR(1) across gaps (Klingenberg 2008): the Boat Race, which was not rowed in every year.

win[t] ~ Bernoulli(p[t]),   logit p[t] = beta + u[t]
u[t] = rho^d u[t - d] + Normal(0, sigma sqrt(1 - rho^(2 d))),   d years after the race before
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

import bayes_panels as bp


def data() -> pd.DataFrame:
    return bp.datasets.load("boat_race")


def by_hand(races: pd.DataFrame) -> pm.Model:
    years, race_year = np.unique(races["year"], return_inverse=True)  # two races in a year share its state
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 2.5, shape=1)
        sigma = pm.HalfNormal("ar1_sigma", 2)
        rho = pm.Uniform("ar1_rho", -1, 1)
        links = pt.concatenate([[0.0], rho ** np.diff(years)])  # the first state is stationary
        shocks = sigma * pt.sqrt(1 - links**2) * pm.Normal("ar1_z", shape=len(years))
        path = pytensor.scan(
            lambda link, shock, before: link * before + shock,
            sequences=[links, shocks],
            outputs_info=[pt.zeros(())],
            return_updates=False,
        )
        pm.Bernoulli("cambridge_win", logit_p=beta + path[race_year], observed=races["cambridge_win"].to_numpy())
    return model


def by_formula(races: pd.DataFrame) -> bp.Model:
    priors = {"beta": "Normal(0, 2.5)", "ar1_sigma": "HalfNormal(2)", "ar1_rho": "Uniform(-1, 1)"}
    return bp.Model("cambridge_win ~ 1 + ar1()", races, family="bernoulli", time="year", priors=priors)


if __name__ == "__main__":
    print(
        pm.stats.summary(
            pm.sample(model=by_hand(data()), random_seed=1, target_accept=0.9),
            var_names=["beta", "ar1_sigma", "ar1_rho"],
        )
    )
