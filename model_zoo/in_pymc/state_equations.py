"""A dynamic GLMM (Biller): firms' ordered answers, with a moving level and a coefficient that drifts.

    P(plan[i, t] <= r) = logistic(threshold_r - eta[i, t])
    eta[i, t] = trend[t] + (beta + drift[t]) orders[i, t] + b[i],   b[i] ~ Normal(0, sd)
    trend[t] = trend[t - 1] + Normal(0, sigma_1),   drift[t] = drift[t - 1] + Normal(0, sigma_2)

Each walk is centred on zero, so the thresholds and beta are averages over time. The firms are simulated, since the
real survey is not public.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import bayes_panels as bp


def data(firms: int = 30, months: int = 48) -> pd.DataFrame:
    firm, month = np.divmod(np.arange(firms * months), months)
    orders = np.random.default_rng(0).normal(size=len(firm))
    rows = pd.DataFrame({"firm": firm, "month": month, "orders": orders, "plan": month % 3})
    truth = {"threshold": [-1.0, 1.5], "beta": 0.8, "firm_sd": 0.7, "trend_sigma": 0.2, "dynamic_sigma": 0.1}
    return by_formula(rows).simulate(truth, seed=1)


def centred_walk(name: str, steps: int) -> pt.TensorVariable:
    sigma = pm.HalfNormal(f"{name}_sigma", 0.3)
    path = pt.cumsum(sigma * pm.Normal(f"{name}_steps", shape=steps))
    return pm.Deterministic(name, path - path.mean())


def by_hand(panel: pd.DataFrame) -> pm.Model:
    firm, month, orders = (panel[name].to_numpy() for name in ("firm", "month", "orders"))
    with pm.Model() as model:
        lowest = pm.Normal("lowest_threshold", 0, 2.5)
        distance = pm.Gamma("threshold_distance", 2, 1)
        beta = pm.Normal("beta", 0, 2.5)
        effects = pm.HalfNormal("firm_sd", 1) * pm.Normal("firm_z", shape=panel["firm"].nunique())
        trend = centred_walk("trend", panel["month"].nunique())
        drift = centred_walk("dynamic", panel["month"].nunique())
        eta = trend[month] + (beta + drift[month]) * orders + effects[firm]
        thresholds = pt.stack([lowest, lowest + distance])
        pm.OrderedLogistic("plan", eta, thresholds, compute_p=False, observed=panel["plan"].to_numpy())
    return model


def by_formula(panel: pd.DataFrame) -> bp.Model:
    priors = {
        "threshold[1]": "Normal(0, 2.5)",
        "threshold[2]": "Gamma(2, 1) above the previous threshold",
        "beta": "Normal(0, 2.5)",
        "firm_sd": "HalfNormal(1)",
        "trend_sigma": "HalfNormal(0.3)",
        "dynamic_sigma": "HalfNormal(0.3)",
    }
    formula = "plan ~ trend() + dynamic(orders) + (1 | firm)"
    return bp.Model(formula, panel, family="cumulative", time="month", unit="firm", priors=priors)


if __name__ == "__main__":
    print(
        pm.stats.summary(
            pm.sample(model=by_hand(data()), random_seed=1, target_accept=0.9),
            var_names=["beta", "firm_sd", "trend_sigma", "dynamic_sigma"],
        )
    )
