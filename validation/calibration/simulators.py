"""The models written a second time, in NumPy, from the equations in the manual.

If the library drew the data, a fault shared by its simulation and its density would pass. Values are named as in
`fit.idata["posterior"]` and shaped [draw, element]; x is [unit, step]; eta and y are [draw, unit, step].
Several predictors of one row are a further axis of eta.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.sparse.csgraph import shortest_path

from validation.calibration.laws import Chances, Hurdle, Inflated, Law, OrZero, Standard
from validation.calibration.surfaces import DenseSpline

Array = np.ndarray
Values = dict[str, Array]

DISTRIBUTIONS = {
    "Normal": stats.norm,
    "HalfNormal": lambda sd: stats.halfnorm(0, sd),
    "LogNormal": lambda mu, sd: stats.lognorm(sd, 0, np.exp(mu)),
    "Gamma": lambda shape, rate: stats.gamma(shape, 0, 1 / rate),
    "Uniform": lambda low, high: stats.uniform(low, high - low),
    "TruncatedNormal": lambda mu, sd, low, high: stats.truncnorm((low - mu) / sd, (high - mu) / sd, mu, sd),
    "Beta": stats.beta,
    "LKJ": lambda shape: stats.beta(shape, shape, -1, 2),  # of two effects
}
SEASON, HOURS, TRIALS, LEVELS = 4, 12, 8, 3
BURN_IN = 300
PHASES = 10  # of the cyclic smooth, which has a knot at each
BORDERS = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3)]  # the unit 5 is an island
KINSHIP = np.kron([[1, -0.4], [-0.4, 1]], [[1, 0.5, 0.2], [0.5, 1, 0.5], [0.2, 0.5, 1]])


class Design(NamedTuple):
    family: str
    x: Array
    missed: tuple[int, ...]  # the steps that have no row
    lagged: bool  # whether earlier responses enter the mean. A unit's first response is then given.
    spline: DenseSpline | None = None  # which then makes the whole predictor


def draw_parameters(priors: Mapping[str, str], mean_x: float, count: int, rng: np.random.Generator) -> Values:
    drawn = {}
    for label, text in priors.items():
        kind, numbers = re.match(r"(\w+)\((.*)\)", text).groups()
        drawn[label] = DISTRIBUTIONS[kind](*map(float, numbers.split(","))).rvs(count, random_state=rng)
    if "threshold[2]" in drawn:
        drawn["threshold[2]"] += drawn["threshold[1]"]
        for r in (1, 2):
            drawn[f"threshold[{r}]"] += mean_x * drawn.get(f"beta[{r}, x]", drawn.get("beta[x]"))
    for label, text in priors.items():
        if label.endswith("[Intercept]") and text.endswith("at mean covariates"):
            drawn[label] -= mean_x * drawn[label.replace("Intercept", "x")]
        elif text.endswith("on atanh of the partial autocorrelation"):
            drawn[label] = np.tanh(drawn[label])
    if "ar_phi[2]" in drawn:
        drawn["ar_phi[1]"] *= 1 - drawn["ar_phi[2]"]
    names = dict.fromkeys(label.partition("[")[0] for label in priors)
    return {name: np.column_stack([drawn[k] for k in priors if k.partition("[")[0] == name]) for name in names}


def _smooth_covariance() -> Array:
    """Of a periodic cubic spline's values at even knots (Wood 2017, section 5.3.2), with a mean variance of 1."""
    turn = np.roll(np.eye(PHASES), 1, axis=0)
    differences, bands = turn + turn.T - 2 * np.eye(PHASES), (turn + turn.T + 4 * np.eye(PHASES)) / 6
    covariance = np.linalg.pinv(differences @ np.linalg.solve(bands, differences), 1e-10)
    return covariance / covariance[0, 0]


def _map(units: int) -> Array:
    differences = np.array([np.eye(units)[one] - np.eye(units)[other] for one, other in BORDERS])
    covariance = np.linalg.pinv(differences.T @ differences, 1e-10)
    return covariance / stats.gmean(np.diag(covariance)[:-1]) + np.diag(np.eye(units)[-1])


def _between_neighbours(rho: Array, independent: Array) -> Array:
    """Give independent[draw, unit, step] Leroux's covariance between the units."""
    unit = np.eye(independent.shape[1])
    differences = np.array([unit[one] - unit[other] for one, other in BORDERS])
    precision = rho[..., None] * (differences.T @ differences) + (1 - rho[..., None]) * unit
    return np.linalg.cholesky(np.linalg.inv(precision)) @ independent


def _paired(cor: Array, steps: int, rng: np.random.Generator) -> Array:
    """[draw, unit, step]: standard normals, correlated between two units."""
    first, own = rng.standard_normal((2, len(cor), steps))
    return np.stack([first, cor * first + np.sqrt(1 - cor**2) * own], axis=1)


def draw_latent(v: Values, shape: tuple[int, int], fitted: int, rng: np.random.Generator) -> Values:
    """Each term whose parameters are in `v`, for all steps. A walk is centred on the `fitted` first steps."""
    (units, steps), count, latent = shape, len(v["beta"]), {}

    def walk(sigma: Array) -> Array:
        return sigma * (rng.standard_normal((count, steps)) * (np.arange(steps) > 0)).cumsum(axis=1)

    def centred(path: Array) -> Array:
        return path - path[:, :fitted].mean(axis=1, keepdims=True)

    def autoregression(name: str, kind: int = 0) -> Array:
        path, rho = rng.standard_normal((count, steps)), v[f"{name}_rho"][:, kind]
        for t in range(1, steps):
            path[:, t] = rho * path[:, t - 1] + np.sqrt(1 - rho**2) * path[:, t]
        return v[f"{name}_sigma"][:, kind, None] * path

    def from_starts(walks: Array) -> Array:
        """Add each unit's starting value, whose prior is the documented one, and centre all the walks together."""
        walks = walks + rng.normal(0, 2.5, (count, units, 1))
        return (walks - walks[..., :fitted].mean(axis=(1, 2), keepdims=True)).reshape(count, -1)

    if "ar1_sigma" in v:
        latent["ar1"] = autoregression("ar1")
    if "own_sigma" in v:
        latent["own"] = np.hstack([autoregression("own") for _ in range(units)])
    if "kinds_sigma" in v:
        latent["kinds"] = np.hstack([autoregression("kinds", unit % 2) for unit in range(units)])
    if "field_sigma" in v:
        independent = np.stack([autoregression("field") for _ in range(units)], axis=1)
        latent["field"] = _between_neighbours(v["field_spatial_rho"], independent).reshape(count, -1)
    if "drift_sigma" in v:
        moves = _between_neighbours(v["drift_spatial_rho"], rng.standard_normal((count, units, steps)))
        latent["drift"] = from_starts(v["drift_sigma"][..., None] * moves.cumsum(axis=2))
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
    if "s_sd" in v:
        latent["s"] = v["s_sd"] * rng.multivariate_normal(np.zeros(PHASES), _smooth_covariance(), count)
    if "spatial_sigma" in v:
        smooth, rough = (rng.multivariate_normal(np.zeros(units), own, count) for own in (_map(units), np.eye(units)))
        share = v["spatial_share"]
        latent["spatial"] = v["spatial_sigma"] * (np.sqrt(share) * smooth + np.sqrt(1 - share) * rough)
    if "kin_sd" in v:
        latent["kin"] = v["kin_sd"] * rng.multivariate_normal(np.zeros(units), KINSHIP, count)
    if "ar_phi" in v:
        noise, (first, second) = _paired(v["ar_cor"], BURN_IN + steps, rng), v["ar_phi"].T[..., None]
        for t in range(2, noise.shape[2]):
            noise[..., t] += first * noise[..., t - 1] + second * noise[..., t - 2]
        variance = (1 - second) / ((1 + second) * ((1 - second) ** 2 - first**2))
        latent["ar"] = v["ar_sigma"] * (noise[..., BURN_IN:]).reshape(count, -1) / np.sqrt(variance)
    if "walks_sigma" in v:
        latent["walks"] = from_starts(v["walks_sigma"][..., None] * _paired(v["walks_cor"], steps, rng).cumsum(axis=2))
    if "nb_alpha_unit_sd" in v:
        latent["nb_alpha_unit"] = v["nb_alpha_unit_sd"] * rng.standard_normal((count, units))
    if "unit_cor" in v:
        level, own = rng.standard_normal((2, count, units))
        slope = v["unit_cor"] * level + np.sqrt(1 - v["unit_cor"] ** 2) * own
        latent["unit"] = (v["unit_sd"][:, None] * np.stack([level, slope], axis=-1)).reshape(count, -1)
    elif "unit_sd" in v:
        latent["unit"] = v["unit_sd"] * rng.standard_normal((count, units))
    if "glarma_phi_sd" in v:
        spread = v["glarma_phi_sd"] * rng.standard_normal((count, units))
        latent["glarma"] = np.tanh(np.arctanh(v["glarma_phi_mean"]) + spread)
    return latent


def _line(coefficients: Array, x: Array) -> Array:
    return coefficients[:, :1, None] + coefficients[:, 1:2, None] * x


def _without_feedback(family: str, v: Values, x: Array) -> Array:
    steps, beta = np.arange(x.shape[1]), v["beta"]
    if family == "categorical":
        return np.stack([_line(own, x) for own in np.split(beta, LEVELS - 1, axis=1)], axis=-1)
    if family != "cumulative":
        eta = _line(beta, x)
    elif "dynamic" in v:
        eta = v["dynamic"][:, None, steps] * x
    else:  # cs(x)
        return beta[:, None, None] * x[..., None] + v["unit"][..., None, None]
    for name in (name for name in ("ar1", "trend", "seasonal", "hour") if name in v):
        eta += v[name][:, None, steps % HOURS if name == "hour" else steps]
    for name in v.keys() & {"spatial", "kin"}:
        eta += v[name][..., None]
    for name in v.keys() & {"ar", "walks", "own", "kinds", "field", "drift"}:
        eta += v[name].reshape(len(eta), len(x), -1)[..., steps]
    if "s" in v:
        eta += v["s"][:, None, steps % PHASES]
    if "unit_cor" in v:
        eta += v["unit"][:, ::2, None] + v["unit"][:, 1::2, None] * x
    elif "unit" in v:
        eta += v["unit"][..., None]
    return eta[..., None] if family == "cumulative" else eta


def _law(family: str, v: Values, eta: Array, x: Array) -> Law:
    """Of one step: eta is [draw, unit]."""
    if family in ("bernoulli", "binomial"):
        return Standard(stats.binom, TRIALS if family == "binomial" else 1, special.expit(eta))
    if family == "categorical":
        return Chances(special.softmax(np.pad(eta, [(0, 0), (0, 0), (1, 0)]), axis=-1))
    if family == "cumulative":
        first, second = np.moveaxis(v["threshold"][:, None] - eta, -1, 0)
        if eta.shape[-1] > 1:
            second = first + np.logaddexp(0, 10 * (second - first)) / 10
        return Chances(np.diff(special.expit(np.stack([first, second], axis=-1)), prepend=0, append=1))
    if family == "gaussian":
        return Standard(stats.norm, eta, v["sigma"])
    if family == "beta":
        return Standard(stats.beta, special.expit(eta) * v["precision"], special.expit(-eta) * v["precision"])
    mean = np.exp(np.nan_to_num(eta).clip(max=30))  # a rare draw of a filter explodes
    if family == "lognormal":
        return Standard(stats.lognorm, v["sigma"], 0, mean)
    if family == "hurdle_lognormal":
        return OrZero(v["zero"], Standard(stats.lognorm, v["sigma"], 0, mean))
    if family == "hurdle_gamma":
        amounts = Standard(stats.gamma, v["gamma_shape"], 0, mean / v["gamma_shape"])
        return OrZero(special.expit(_line(v["zero_beta"], x)[:, 0]), amounts)
    if family == "negative_binomial":
        alpha = v.get("nb_alpha")
        if alpha is None:
            alpha = np.exp(_line(v["nb_alpha_beta"], x)[:, 0] + v["nb_alpha_unit"])
        return Standard(stats.nbinom, alpha, alpha / (alpha + mean))
    if family == "zero_inflated_poisson":
        return Inflated(v["zero"], mean)
    if family == "hurdle_poisson":
        return Hurdle(special.expit(_line(v["zero_beta"], x)[:, 0]), mean)
    return Standard(stats.poisson, mean)


def _caught(v: Values, past: Array, x: Array) -> Array:
    """What an epidemic with two lags adds to the next step's mean."""
    decay = v["epidemic_lag_decay"] * (past.shape[2] > 1)
    recent = (past[..., -1] + decay * past[..., -min(2, past.shape[2])]) / (1 + decay)
    touching = np.zeros((len(x), len(x)))
    touching[tuple(np.transpose(BORDERS))] = 1
    distances = shortest_path(touching, directed=False)
    weights = np.where(
        np.isfinite(distances) & (distances > 0), distances ** -v["epidemic_distance_decay"][..., None], 0
    )
    shares = np.nan_to_num(weights / weights.sum(axis=2, keepdims=True))
    own = np.exp(_line(v["epidemic_own_beta"], x)[:, 0])
    return own * recent + v["epidemic_spread"] * np.einsum("dj,dji->di", recent, shares)


@np.errstate(all="ignore")
def run(design: Design, v: Values, source: Array | np.random.Generator) -> tuple[Array, Array]:
    """y, and its log-likelihood given each draw's latent terms.

    It runs along the responses `source` [unit, step], or along new ones that it draws.
    """
    family, x = design.family, design.x
    spline = design.spline
    eta = spline.eta(v["beta"], v[spline.name])[..., : x.shape[1]] if spline else _without_feedback(family, v, x)
    y, e, loglik = np.zeros((3, *eta.shape[:3]))
    phi, theta = v.get("glarma", v.get("glarma_phi")), v.get("glarma_theta", 0.0)  # at lags 1 and 2
    z = np.zeros(())
    y[..., 0] = np.arange(len(x)) % LEVELS
    for t in range((spline and spline.fitted.start) or design.lagged, x.shape[1]):
        if "epidemic_spread" in v:
            z = np.log1p(_caught(v, y[..., :t], x[:, t]) / np.exp(eta[..., t]))
        elif design.lagged:
            z = (y[..., t - 1, None] == np.arange(1, LEVELS)) @ v["beta"].reshape(-1, LEVELS - 1, 4)[..., 2:].swapaxes(
                1, 2
            )
        if t not in design.missed:
            law = _law(family, v, eta[:, :, t] + z, x[:, t])
            y[..., t] = source[:, t] if isinstance(source, Array) else law.rvs(y.shape[:2], random_state=source)
            loglik[..., t] = law.logpmf(y[..., t])
            if phi is not None:
                mean, variance = law.stats()
                e[..., t] = (y[..., t] - mean) / np.sqrt(np.maximum(variance, 1e-300))
        if phi is not None:
            z = phi * (z + e[..., t]) + (theta * e[..., t - 1] if t else 0)
    return y, loglik.sum(axis=(1, 2))
