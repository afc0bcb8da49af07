"""A small model for every term and family, and fits of them that need no compiled graph."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.model.draws import repeated, with_latent_draws
from bayes_panels.posterior.records import Posterior, Settings

BORDERS = pd.DataFrame([("007", "NA"), ("NA", "é 3"), ("d", None)])
LEVELS = ["low", "mid", "high"]
# Formula, family, method (None where only the posterior fits), further arguments.
MODELS = {
    "transforms": (
        "count ~ scale(x) + bs(z, df=4) + poly(quarter, 2):C(kind) + offset(log(n))",
        "poisson",
        "newton",
        {},
    ),
    "ar1": ("flag ~ center(x) + ar1()", "bernoulli", "exact", {"link": "probit"}),
    "ar1 for each": ("count | trials(n) ~ ar1(per=g)", "binomial", "laplace", {"priors": {"ar1_rho": "Beta(2, 2)"}}),
    "glarma": ("count ~ cr(z, df=3) - 1 + glarma(ar=1, ma=[3], by=kind)", "negative_binomial", "scoring", {}),
    "glarma and effects": ("flag ~ x + (1 | g) + glarma(ar=1)", "bernoulli", "agq", {}),
    "pooled": ("count ~ glarma(ar=1, pooled=True)", "poisson", None, {}),
    "lags": ("count ~ lags(x, 3, basis=B) + log1p(lag(count))", "poisson", "newton", {"arrays": {"B": np.eye(3, 2)}}),
    "dynamic": ("size ~ trend() + seasonal(4) + dynamic(x) + (1 + x | g)", "gaussian", "ml", {}),
    "smooth trend": ("size | se(z) ~ trend(order=2, name='slow')", "gaussian", "ml", {}),
    "cyclic": ("size ~ cyclic(month(t), 12, mean=harmonics(1)) + (1 | year(t))", "gaussian", "reml", {}),
    "free cyclic": ("size ~ cyclic(quarter, 4, cov='free')", "gaussian", "ml", {}),
    "ordinal": ("rank ~ x + lag(rank) + cs(trend() + (1 | g))", "cumulative", "em", {"levels": {"rank": LEVELS}}),
    "inflated": ("count ~ x; zero ~ x", "zero_inflated_poisson", "newton", {}),
    "inflated and spread": ("count ~ x + (1 | g)", "zero_inflated_negative_binomial", "laplace", {}),
    "hurdle": ("count ~ x; zero ~ ar1()", "hurdle_poisson", "laplace", {}),
    "hurdle and spread": ("count ~ x + glarma(ar=1)", "hurdle_negative_binomial", "newton", {}),
    "linear variance": ("count ~ x", "negative_binomial_1", "newton", {}),
    "beta-binomial": ("count | trials(n) ~ x", "beta_binomial", "newton", {}),
    "amounts": ("z | weights(n) ~ x", "gamma", "newton", {}),
    "logs": ("z ~ x; sigma ~ x", "lognormal", "newton", {}),
    "share": ("I(z / 2) ~ s(x, k=5) + glarma(ar=1)", "beta", "laplace", {}),
    "amounts or none": ("I(z * count) ~ x; zero ~ x", "hurdle_gamma", "newton", {}),
    "logs or none": ("I(z * count) ~ x + (1 | g)", "hurdle_lognormal", "agq", {}),
    "long tails": ("size ~ x", "student_t", "newton", {}),
    "smooth and AR": ("size ~ s(x, k=5) + ar(2, per=g, correlated=True)", "gaussian", None, {}),
    "map": ("count ~ spatial(g, 'W') + log1p(lag(count, 2))", "poisson", "laplace", {"arrays": {"W": BORDERS}}),
    "epidemic": ("count ~ epidemic('W', lags=2); epidemic_own ~ x", "poisson", "newton", {"arrays": {"W": BORDERS}}),
    "surface": ("size ~ te(x, z, k=4)", "gaussian", "reml", {}),
    "lagged curve": ("count ~ crossbasis(x, lags=3)", "poisson", "laplace", {}),
    "paths on a map": ("count ~ ar1(per=g, graph='W')", "poisson", "laplace", {"arrays": {"W": BORDERS}}),
    "paths by kind": ("size ~ ar1(per=g, by=kind)", "gaussian", "ml", {}),
    "unordered": ("rank ~ x + (1 || g)", "categorical", "laplace", {}),
}
STEPS, AHEAD, UNITS = 36, 2, ["007", "NA", "é 3", "d"]


@cache
def panel():
    rng, count = np.random.default_rng(5), len(UNITS) * (STEPS + AHEAD)
    unit, step = np.divmod(np.arange(count), STEPS + AHEAD)
    frame = pd.DataFrame({"g": np.array(UNITS)[unit], "kind": np.array(["a", "b"])[unit % 2], "quarter": step % 4})
    frame["t"] = pd.date_range("2020-01-01", periods=STEPS + AHEAD, freq="MS")[step]
    frame["x"], frame["n"] = rng.normal(size=count), 20
    frame["z"] = np.where(step < STEPS, rng.uniform(0.5, 1.5, count), 1.0)
    eta = 0.5 * frame["x"] + np.sin(step / 3) + 0.6 * (unit - 1.5)
    frame["count"] = rng.binomial(20, 1 / (1 + np.exp(1 - eta)))
    frame["flag"], frame["size"] = eta + rng.logistic(size=count) > 0, eta + rng.normal(size=count)
    frame["rank"] = np.array(LEVELS)[np.digitize(eta + rng.logistic(size=count), [-0.8, 0.8])]
    frame = frame.assign(later=step >= STEPS).sample(frac=1, random_state=1)
    return frame[~frame["later"]], frame[frame["later"]]


@cache
def model(name):
    formula, family, _, more = MODELS[name]
    with warnings.catch_warnings(action="ignore"):
        return bp.Model(formula, panel()[0], family=family, time="t", unit="g", **more)


@cache
def mle(name):
    with warnings.catch_warnings(action="ignore"):
        return model(name).fit_mle(MODELS[name][2])


def invented_posterior(model, draws=20):
    """Scattered about the starting values. Saving and showing a fit do not care whether draws were sampled."""
    spec, rng, shape = model._spec, np.random.default_rng(0), (2, draws)
    values = repeated(spec.starts, 2 * draws)
    values = {name: value * rng.uniform(0.9, 1, value.shape) for name, value in values.items()}
    values = with_latent_draws(spec, values, rng, from_zero=True)
    # As the sampler leaves them: strided views of one array.
    ends = np.cumsum([value.shape[1] for value in values.values()])[:-1]
    values = dict(zip(values, np.split(np.hstack(list(values.values())), ends, axis=1), strict=True))
    mixing = pd.DataFrame(
        {"ess_bulk": 500.0, "ess_tail": 500.0, "r_hat": 1.0}, pd.Index(spec.reported_labels, name="label")
    )
    attempt = {"draws": draws, "target_accept": 0.9, "divergences": 0, "max_r_hat": 1.0, "min_ess_bulk": 500.0}
    posterior = Posterior(values, 2, {"diverging": np.zeros(shape, bool)}, mixing, [attempt], [], 0.0)
    with warnings.catch_warnings(action="ignore"):
        return bp.Fit(model, posterior, Settings(draws, 10, 2, None, None, 3, False), "auto")


def forecast(fit):
    """Its draws and its means."""
    found = fit.forecast(panel()[1], seed=11)
    return found._paths.y, found._paths.mean
