"""Plain, dense twins of the state-equation terms and of responses with categories. They share no code with them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import bayes_panels as bp
from bayes_panels.maximum_likelihood.laplace import Laplace
from tests.dense import INVERSE_LINKS

LEVELS = ["low", "middle", "high"]  # not in alphabetical order


def ordinal_chances(cuts, link="logit", softened=False):
    """From threshold - eta, along the last axis."""
    if softened:
        distances = np.log1p(np.exp(10 * np.diff(cuts))) / 10
        cuts = np.cumsum(np.concatenate([cuts[..., :1], distances], axis=-1), axis=-1)
    return np.diff(INVERSE_LINKS[link](cuts), prepend=0, append=1)


def nominal_chances(eta):
    return special.softmax(np.concatenate([0 * eta[..., :1], eta], axis=-1), axis=-1)


def panel(family="gaussian", units=6, times=20, *, gaps=(4, 5, 11), seed=0):
    """Columns unit, kind, t, x, f and y. eta has unit effects, a trend, a season and a drifting effect of x."""
    rng = np.random.default_rng(seed)
    unit, t = np.divmod(np.arange(units * times), times)
    x, walks = rng.normal(size=len(t)), np.cumsum(rng.normal(0, 0.3, (3, times)), axis=1)
    walks = (walks - walks.mean(axis=1, keepdims=True))[:, t]
    eta = np.linspace(-1, 1, units)[unit] + walks[0] + (0.5 + walks[1]) * x + walks[2] * np.cos(np.pi * t / 2)
    if family == "gaussian":
        y = 2 + eta + rng.normal(0, 0.4, len(t))
    elif family == "poisson":
        y = rng.poisson(np.exp(1 + eta))
    else:
        y = np.digitize(eta + rng.logistic(size=len(t)), [0] if family == "bernoulli" else [-0.9, 0.9])
    kind, f = np.array(["p", "q"])[unit % 2], rng.choice(["a", "b", "c"], len(t))
    frame = pd.DataFrame({"unit": unit, "kind": kind, "t": t, "x": x, "f": f, "y": y})
    return frame[~frame["t"].isin(gaps)].reset_index(drop=True)


def model_of(terms, data=None, family="gaussian", **options):
    data = panel(family) if data is None else data
    return bp.Model(f"y ~ {terms}", data, family=family, **{"time": "t", "unit": "unit", **options})


def some_point(spec):
    """Values of the labels that are valid, and all different."""
    start = spec.flatten(spec.starts)
    return start * (1 + 0.2 * np.cos(np.arange(len(start)))) + 0.05 + 0.03 * np.sin(np.arange(len(start)))


def laplace_loglik(model, point=None):
    spec = model._spec
    return Laplace(spec).value(spec.unflatten(some_point(spec) if point is None else np.array(point)))


class Path(NamedTuple):
    """On the rows: the covariance for a sigma of 1, and the columns of the starting values."""

    covariance: np.ndarray
    starts: np.ndarray

    def times(self, column):
        column = np.asarray(column, float)
        return Path(self.covariance * np.outer(column, column), self.starts * column[:, None])

    def per(self, groups):
        """For levels that begin at one time."""
        parts = [self.times(np.asarray(groups) == level) for level in np.unique(groups)]
        return Path(sum(part.covariance for part in parts), np.hstack([part.starts for part in parts]))


def walk(t, order=1):
    age = np.asarray(t, float) - np.min(t) + 1
    if order == 1:
        return Path(np.minimum.outer(age, age), np.ones((len(age), 1)))
    response = np.maximum(age[:, None] - np.arange(age.max()), 0)
    return Path(response @ response.T, np.column_stack([0 * age + 1, age]))


def season(t, period, harmonics):
    angles = 2 * np.pi * np.outer(t, np.arange(1, harmonics + 1)) / period
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    waves = waves[:, np.abs(waves).max(axis=0) > 1e-9]
    return Path(walk(t).covariance * (waves @ waves.T), waves)


def diffuse_smoother(y, paths, sigmas, noise):
    """For y = paths + noise, with flat starting values: the log-likelihood, and the mean and variance of the
    signal. Rows with no y get those too."""
    y, starts = np.asarray(y, float), np.hstack([path.starts for path in paths])
    signal, seen = sum(s**2 * path.covariance for s, path in zip(sigmas, paths, strict=True)), ~np.isnan(y)
    precision = np.linalg.inv(signal[seen][:, seen] + noise**2 * np.eye(seen.sum()))
    information = starts[seen].T @ precision @ starts[seen]
    fitted = starts @ np.linalg.solve(information, starts[seen].T @ precision @ y[seen])
    left, gain = (y - fitted)[seen], signal[:, seen] @ precision
    logdet = np.linalg.slogdet(precision / (2 * np.pi))[1] - np.linalg.slogdet(information / (2 * np.pi))[1]
    unexplained = starts - gain @ starts[seen]
    spread = signal - gain @ signal[seen] + unexplained @ np.linalg.solve(information, unexplained.T)
    return (logdet - left @ precision @ left) / 2, fitted + gain @ left, np.diag(spread)


def assert_moments(table, mean, sd, paths=4000):
    """Within five Monte Carlo errors."""
    np.testing.assert_array_less(np.abs(np.asarray(table["mean"]) - mean), 5 * np.asarray(sd) / np.sqrt(paths))
    np.testing.assert_allclose(table["sd"], sd, rtol=5 / np.sqrt(2 * paths))
