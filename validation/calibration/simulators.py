"""The models written a second time, in NumPy, from the equations in the manual.

If the library drew the data, a fault shared by its simulation and its density would pass. Values are named as in
`fit.idata["posterior"]` and shaped [draw, element]; x is [unit, step]; eta and y are [draw, unit, step].
"""

import re
from collections.abc import Mapping

import numpy as np
from scipy import special, stats

Array = np.ndarray
Values = dict[str, Array]

DISTRIBUTIONS = {
    "Normal": stats.norm,
    "HalfNormal": lambda sd: stats.halfnorm(0, sd),
    "LogNormal": lambda mu, sd: stats.lognorm(sd, 0, np.exp(mu)),
    "Gamma": lambda shape, rate: stats.gamma(shape, 0, 1 / rate),
    "Uniform": lambda low, high: stats.uniform(low, high - low),
    "TruncatedNormal": lambda mu, sd, low, high: stats.truncnorm((low - mu) / sd, (high - mu) / sd, mu, sd),
}
SEASON, HOURS = 4, 12


def draw_parameters(priors: Mapping[str, str], mean_x: float, count: int, rng: np.random.Generator) -> Values:
    drawn = {}
    for label, text in priors.items():
        kind, numbers = re.match(r"(\w+)\((.*)\)", text).groups()
        drawn[label] = DISTRIBUTIONS[kind](*map(float, numbers.split(","))).rvs(count, random_state=rng)
    for label, text in priors.items():
        if text.endswith("at mean covariates"):
            drawn[label] += (1 if label == "threshold[1]" else -1) * mean_x * drawn["beta[x]"]
        elif text.endswith("above the previous threshold"):
            drawn[label] += drawn["threshold[1]"]
        elif text.endswith("on atanh of the partial autocorrelation"):
            drawn[label] = np.tanh(drawn[label])
    names = dict.fromkeys(label.partition("[")[0] for label in priors)
    return {name: np.column_stack([drawn[k] for k in priors if k.partition("[")[0] == name]) for name in names}


def draw_latent(v: Values, shape: tuple[int, int], fitted: int, rng: np.random.Generator) -> Values:
    """Each term whose parameters are in `v`, for all steps. A walk is centred on the `fitted` first steps."""
    (units, steps), count, latent = shape, len(v["beta"]), {}

    def walk(sigma: Array) -> Array:
        return sigma * (rng.standard_normal((count, steps)) * (np.arange(steps) > 0)).cumsum(axis=1)

    def centred(path: Array) -> Array:
        return path - path[:, :fitted].mean(axis=1, keepdims=True)

    if "ar1_sigma" in v:
        path, rho = rng.standard_normal((count, steps)), v["ar1_rho"][:, 0]
        for t in range(1, steps):
            path[:, t] = rho * path[:, t - 1] + np.sqrt(1 - rho**2) * path[:, t]
        latent["ar1"] = v["ar1_sigma"] * path
    if "trend_sigma" in v:
        latent["trend"] = centred(walk(v["trend_sigma"]))
    if "dynamic_sigma" in v:
        latent["dynamic"] = v["beta"][:, -1:] + centred(walk(v["dynamic_sigma"]))
    if "seasonal_sigma" in v:  # two harmonics; the starting values' prior is the documented one, which is fixed
        angle = 2 * np.pi * np.arange(steps) / SEASON
        latent["seasonal"] = sum(
            (rng.normal(0, 2.5 / np.sqrt(2), (count, 1)) + walk(v["seasonal_sigma"])) * wave
            for wave in (np.cos(angle), np.sin(angle), np.cos(2 * angle))
        )
    if "hour_sd" in v:
        apart = np.abs(np.subtract.outer(np.arange(HOURS), np.arange(HOURS)))
        root = np.linalg.cholesky(v["hour_rho"][..., None] ** np.minimum(apart, HOURS - apart))
        latent["hour"] = v["hour_sd"] * (root @ rng.standard_normal((count, HOURS, 1)))[..., 0]
    if "unit_sd" in v:
        latent["unit"] = v["unit_sd"] * rng.standard_normal((count, units))
    if "glarma_phi_sd" in v:
        spread = v["glarma_phi_sd"] * rng.standard_normal((count, units))
        latent["glarma"] = np.tanh(np.arctanh(v["glarma_phi_mean"]) + spread)
    return latent


def _without_feedback(v: Values, x: Array) -> Array:
    steps = np.arange(x.shape[1])
    eta = (v["dynamic"][:, steps] if "dynamic" in v else v["beta"][:, -1:])[:, None] * x
    if "threshold" not in v:
        eta += v["beta"][:, :1, None]
    for name in (name for name in ("ar1", "trend", "seasonal", "hour") if name in v):
        eta += v[name][:, None, steps % HOURS if name == "hour" else steps]
    return eta + v["unit"][..., None] if "unit" in v else eta


def _respond(family: str, v: Values, eta: Array, rng: np.random.Generator) -> Array:
    """For one step: eta is [draw, unit]."""
    if family == "bernoulli":
        return rng.random(eta.shape) < special.expit(eta)
    if family == "cumulative":
        return ((eta + rng.logistic(size=eta.shape))[..., None] > v["threshold"][:, None]).sum(axis=-1)
    if family == "gaussian":
        return rng.normal(eta, v["sigma"])
    mixing = rng.gamma(v["nb_alpha"], 1 / v["nb_alpha"], eta.shape) if family == "negative_binomial" else 1
    return rng.poisson(np.exp(eta) * mixing)


def _pearson(family: str, v: Values, eta: Array, y: Array) -> Array:
    if family == "bernoulli":
        return np.where(y, np.exp(-eta / 2), -np.exp(eta / 2))
    mean = np.exp(eta)
    return (y - mean) / np.sqrt(mean + mean**2 / v["nb_alpha"])


@np.errstate(all="ignore")  # a rare draw of a filter explodes
def run(family: str, v: Values, x: Array, source: Array | np.random.Generator) -> tuple[Array, Array]:
    """eta and y, along the responses `source` [unit, step] or along new ones that it draws."""
    eta = _without_feedback(v, x)
    y, e, z = np.zeros(eta.shape), np.zeros(eta.shape), 0.0
    phi, theta = v.get("glarma", v.get("glarma_phi")), v.get("glarma_theta", 0.0)  # at lags 1 and 2
    for t in range(x.shape[1]):
        eta[..., t] += z
        y[..., t] = source[:, t] if isinstance(source, Array) else _respond(family, v, eta[..., t], source)
        if phi is not None:
            e[..., t] = _pearson(family, v, eta[..., t], y[..., t])
            z = phi * (z + e[..., t]) + (theta * e[..., t - 1] if t else 0)
    return eta, y


def log_likelihood(family: str, v: Values, x: Array, responses: Array) -> Array:
    """Given each draw's latent terms."""
    eta, y = run(family, v, x, responses)
    if family == "bernoulli":
        rows = special.log_expit((2 * y - 1) * eta)
    elif family == "poisson":
        rows = stats.poisson.logpmf(y, np.exp(eta))
    elif family == "negative_binomial":
        alpha = v["nb_alpha"][..., None]
        rows = stats.nbinom.logpmf(y, alpha, alpha / (alpha + np.exp(eta)))
    elif family == "gaussian":
        rows = stats.norm.logpdf(y, eta, v["sigma"][..., None])
    else:
        cuts, level = np.pad(v["threshold"], [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf)), responses.astype(int)
        rows = np.log(special.expit(cuts[:, level + 1] - eta) - special.expit(cuts[:, level] - eta))
    return rows.sum(axis=(1, 2))
