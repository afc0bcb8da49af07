"""Crossed random coefficients (de Leeuw 2008): ozone by the hour of the day, on a circle, and by the month.

    o3 ~ Normal(beta + hour[h] + month[m], sigma),   month[m] ~ Normal(0, month_sd)
    Cov(hour[h], hour[k]) = hour_sd^2 rho^d,   where d is the distance from h to k around the clock

Every 23rd reading of one year is used: that visits each hour in turn, and keeps this plain form quick.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayes_panels as bp


def data() -> pd.DataFrame:
    readings = bp.datasets.load("ozone_marylebone").dropna(subset="o3")
    readings = readings[readings["timestamp"].dt.year == 2003].iloc[::23]
    return readings.assign(hour=readings["timestamp"].dt.hour, month=readings["timestamp"].dt.month)


def by_hand(readings: pd.DataFrame) -> pm.Model:
    apart = np.abs(np.arange(24) - np.arange(24)[:, None])
    distance = np.minimum(apart, 24 - apart)
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 25, shape=1)
        sigma = pm.HalfNormal("sigma", 10)
        hour_sd = pm.HalfNormal("hour_sd", 10)
        rho = pm.Uniform("hour_rho", 0, 1)
        hour = pm.MvNormal("hour", np.zeros(24), hour_sd**2 * rho**distance)
        month = pm.HalfNormal("month_sd", 10, shape=1) * pm.Normal("month_z", shape=12)
        eta = beta + hour[readings["hour"].to_numpy()] + month[readings["month"].to_numpy() - 1]
        pm.Normal("o3", eta, sigma, observed=readings["o3"].to_numpy())
    return model


def by_formula(readings: pd.DataFrame) -> bp.Model:
    priors = {"beta": "Normal(0, 25)"} | dict.fromkeys(["sigma", "hour_sd", "month_sd"], "HalfNormal(10)")
    return bp.Model("o3 ~ cyclic(hour, 24) + (1 | month)", readings, family="gaussian", time="timestamp", priors=priors)


if __name__ == "__main__":
    print(
        pm.stats.summary(
            pm.sample(model=by_hand(data()), random_seed=1, target_accept=0.9),
            var_names=["beta", "sigma", "hour_sd", "hour_rho", "month_sd"],
        )
    )
