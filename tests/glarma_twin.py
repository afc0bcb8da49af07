"""Small GLARMA data sets, and the model as a plain loop over SciPy's distributions."""

import re

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_panels as bp
from bayes_panels.maximum_likelihood.direct import Direct
from bayes_panels.parameters.parameter import read_values

COUNTS = ("pearson", "score", "relative")
RESIDUALS = {
    "poisson": COUNTS,
    "negative_binomial": COUNTS,
    "binomial": (*COUNTS, "identity"),
    "bernoulli": (*COUNTS, "identity"),
    "gaussian": ("pearson", "score", "identity"),
}
KINDS = [(family, residuals, None) for family, kinds in RESIDUALS.items() for residuals in kinds]
KINDS += [("binomial", residuals, link) for link in ("probit", "cloglog") for residuals in RESIDUALS["binomial"]]
INVERSE_LINKS = {None: special.expit, "probit": special.ndtr, "cloglog": lambda eta: 1 - np.exp(-np.exp(eta))}


def distribution(family, eta, trials, values, link=None):
    if family == "poisson":
        return stats.poisson(np.exp(eta))
    if family == "negative_binomial":
        return stats.nbinom(values["nb_alpha"], values["nb_alpha"] / (values["nb_alpha"] + np.exp(eta)))
    if family == "gaussian":
        return stats.norm(eta, values["sigma"])
    return stats.binom(trials if family == "binomial" else 1, INVERSE_LINKS[link](eta))


def moments(family, eta, trials, values, link=None):
    if family == "gaussian":
        return eta, values["sigma"] ** 2
    if family in ("poisson", "negative_binomial"):
        return np.exp(eta), np.exp(eta) + np.exp(2 * eta) / values.get("nb_alpha", np.inf)
    trials, p = trials if family == "binomial" else 1, INVERSE_LINKS[link](eta)
    return trials * p, trials * p * (1 - p)


def panel(family, lengths=(14, 9, 2), seed=0):
    """Shuffled units with their own starts. The first has two gaps and two missing responses."""
    rng = np.random.default_rng(seed)
    units = [pd.DataFrame({"unit": f"u{at}", "t": 3 * at + np.arange(length)}) for at, length in enumerate(lengths)]
    data = pd.concat(units, ignore_index=True)
    rows = len(data)
    data = data.assign(x=rng.normal(size=rows), shift=rng.normal(0, 0.1, rows), n=rng.integers(3, 9, rows))
    eta = 0.4 + 0.2 * data["x"] + data["shift"]
    data["y"] = distribution(family, eta, data["n"], {"nb_alpha": 3, "sigma": 1}).rvs(random_state=rng).astype(float)
    data.loc[[2, 10], "y"] = np.nan
    return data.drop([4, 7, 8]).sample(frac=1, random_state=seed)


def panel_model(data, family, residuals="pearson", link=None, lags="ar=[1, 3], ma=[2, 4]", **options):
    response = "y | trials(n)" if family == "binomial" else "y"
    feedback = f" + glarma({lags}, residuals={residuals!r})" if lags else ""
    formula = f"{response} ~ 1 + x + offset(shift){feedback}"
    return bp.Model(formula, data, family=family, link=link, **{"time": "t", "unit": "unit"} | options)


def some_values(model):
    known = {"beta[Intercept]": 0.3, "beta[x]": 0.15, "nb_alpha": 2.5, "sigma": 1.3}
    known |= {"glarma_phi[1]": 0.15, "glarma_phi[2]": 0.06, "glarma_phi[3]": -0.08}
    known |= {"glarma_theta[1]": 0.12, "glarma_theta[2]": 0.1, "glarma_theta[3]": 0.05, "glarma_theta[4]": -0.07}
    return {label: known[label] for label in model.priors}


def simulated(family, values, lags, lengths=(600,), residuals="pearson", seed=0):
    """A model of a panel that was drawn from it, and that panel."""
    data = panel_model(panel(family, lengths, seed), family, residuals, lags=lags).simulate(values, seed=seed)
    return panel_model(data, family, residuals, lags=lags), data


def plain_loop(data, family, residuals, values, link=None):
    """For each row of a `panel`, given the rows before it: eta, the mean, the variance and the log-density."""
    phi, theta = (
        {int(found[1]): value for label, value in values.items() if (found := re.fullmatch(pattern, label))}
        for pattern in (r"glarma_phi\[(\d+)\]", r"glarma_theta\[(\d+)\]")
    )
    found = {}
    for _, own in data.groupby("unit"):
        by_time, z, e = {row.t: row for row in own.itertuples()}, {}, {}
        for t in range(min(by_time), max(by_time) + 1):
            z[t] = sum(weight * (z.get(t - lag, 0) + e.get(t - lag, 0)) for lag, weight in phi.items())
            z[t] += sum(weight * e.get(t - lag, 0) for lag, weight in theta.items())
            if row := by_time.get(t):
                eta = values["beta[Intercept]"] + values["beta[x]"] * row.x + row.shift + z[t]
                mean, variance = moments(family, eta, row.n, values, link)
                found[row.Index] = eta, mean, variance
                if not np.isnan(row.y):
                    scale = {"pearson": variance**0.5, "score": variance, "relative": mean, "identity": 1}[residuals]
                    e[t] = (row.y - mean) / scale
    table = pd.DataFrame.from_dict(found, orient="index", columns=["eta", "mean", "variance"]).loc[data.index]
    law = distribution(family, table["eta"], data["n"], values, link)
    return table.assign(log_density=(law.logpdf if family == "gaussian" else law.logpmf)(data["y"]))


def by_name(model, values):
    return read_values(model._spec.parameters, values, "values")


def kernel_loglik(model, values):
    return Direct(model._spec).gradient(by_name(model, values))[0]


def estimates(mle):
    return mle.summary()["estimate"].to_dict()
