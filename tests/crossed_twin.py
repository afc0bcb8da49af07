"""Crossed random coefficients with the covariance of all rows written out."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

import bayes_panels as bp

FORMULA = "y ~ x + cyclic(h, 8, cov='{cov}'{mean}) + (1 + x | g)"


def unbalanced(seed=0, rows=90):
    """Level 3 of the circle is never seen, some responses are missing, and groups have one row or one value of x."""
    rng = np.random.default_rng(seed)
    h, g = rng.choice([0, 1, 2, 4, 5, 6, 7], rows), np.append([0, 1, 1], rng.integers(2, 12, rows - 3))
    x, s = np.append([0.3, 1.0, 1.0], rng.normal(size=rows - 3)), rng.uniform(0.4, 1.2, rows)
    effects, circle = rng.normal(size=(12, 2)), 2 * np.cos(2 * np.pi * np.arange(8) / 8) + rng.normal(size=8)
    y = 5 + x + circle[h] + effects[g, 0] + effects[g, 1] * x + s * rng.normal(size=rows)
    y[[10, 20, 30]] = np.nan
    return pd.DataFrame({"y": y, "x": x, "h": h, "g": g, "s": s})


def model_of(data, cov="ar", smooth=False, known=False, **options):
    formula = FORMULA.format(cov=cov, mean=", mean=harmonics(1)" * smooth)
    return bp.Model(formula.replace("y ~", "y | se(s) ~") if known else formula, data, family="gaussian", **options)


def circular(values, period):
    """`values` are by label."""
    steps = np.arange(period)
    if "h_rho" in values or "h_sd" in values:
        return linalg.circulant(values["h_sd"] ** 2 * values.get("h_rho", 0.0) ** np.minimum(steps, period - steps))
    spectrum = {int(k[11:-1]): v for k, v in values.items() if k.startswith("h_spectrum")}
    return linalg.circulant(sum(sd**2 * np.cos(2 * np.pi * j * steps / period) for j, sd in spectrum.items()))


class Twin:
    def __init__(self, data, values, smooth=False):
        data = data.dropna()
        self.y, angles = data["y"].to_numpy(), 2 * np.pi * np.arange(8) / 8
        self.mean_basis = np.column_stack([np.zeros((8, 2)), np.cos(angles), np.sin(angles)])[:, : 2 + 2 * smooth]
        levels, groups = np.eye(8)[data["h"]], np.eye(12)[data["g"]]
        self.fixed = levels @ self.mean_basis
        self.fixed[:, 0], self.fixed[:, 1] = 1, data["x"]
        self.random = np.hstack([levels, (groups[:, :, None] * self.fixed[:, None, :2]).reshape(len(data), -1)])
        sd, cor = np.array([values["g_sd[Intercept]"], values["g_sd[x]"]]), values["g_cor[Intercept, x]"]
        self.prior = linalg.block_diag(circular(values, 8), *[np.outer(sd, sd) * [[1, cor], [cor, 1]]] * 12)
        noise = np.full(len(data), values["sigma"]) if "sigma" in values else data["s"].to_numpy()
        self.cov = self.random @ self.prior @ self.random.T + np.diag(noise**2)
        self.inverse = np.linalg.inv(self.cov)
        self.beta_cov = np.linalg.inv(self.fixed.T @ self.inverse @ self.fixed)
        self.beta = self.beta_cov @ self.fixed.T @ self.inverse @ self.y

    def loglik(self, restricted=False):
        full = stats.multivariate_normal(self.fixed @ self.beta, self.cov).logpdf(self.y)
        return full + restricted * np.linalg.slogdet(2 * np.pi * self.beta_cov)[1] / 2

    def projection(self, restricted):
        return self.inverse - restricted * self.inverse @ self.fixed @ self.beta_cov @ self.fixed.T @ self.inverse

    def blups(self, restricted):
        """Means and s.d.s: the circle's whole coefficients, and then the groups' effects."""
        by_beta = np.vstack([self.mean_basis, np.zeros((24, len(self.beta)))])
        gain = self.prior @ self.random.T @ self.inverse
        left = by_beta - gain @ self.fixed
        cov = self.prior - gain @ self.random @ self.prior + restricted * left @ self.beta_cov @ left.T
        return by_beta @ self.beta + gain @ (self.y - self.fixed @ self.beta), np.sqrt(np.diag(cov))
