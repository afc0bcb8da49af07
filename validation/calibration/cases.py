"""The model classes of the study: their formulas, sizes and fixed priors."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

import bayes_panels as bp
from validation.calibration.simulators import BORDERS, HOURS, KINSHIP, LEVELS, PHASES, SEASON, TRIALS, Array, Design
from validation.calibration.surfaces import DenseSpline, distributed_lag, surface, varying_slope

HELD_BACK = 4  # steps
ARRAYS = {"W": pd.DataFrame([*BORDERS, (5, None)]), "A": pd.DataFrame(KINSHIP)}
GAPS = (7, 15, 16, 29, 30, 31, 44, 52, 53)


@dataclass(frozen=True)
class Case:
    key: str
    title: str
    formula: str
    family: str
    units: int
    steps: int
    priors: dict[str, str]  # that draw the truth, in the order of the labels
    misstated: dict[str, str] = field(default_factory=dict)  # what the fit is given instead
    missed: tuple[int, ...] = ()  # the steps that have no row
    spline: Callable[[Array, int], DenseSpline] | None = None  # from x and the number of fitted steps

    @property
    def x(self) -> Array:
        """Its mean is not zero, so that a prior at mean covariates differs from one on the intercept."""
        return np.random.default_rng(0).normal(0.5, 1, (self.units, self.steps + HELD_BACK))

    def design(self, steps: int | None = None) -> Design:
        is_lagged = "lag(y)" in self.formula or "epidemic" in self.formula
        spline = self.spline(self.x, self.steps) if self.spline else None
        return Design(self.family, self.x[:, :steps], self.missed, is_lagged, spline)

    def table(self, y: Array) -> pd.DataFrame:
        unit, t = np.indices(y.shape).reshape(2, -1)
        rows = pd.DataFrame({"unit": unit, "t": t, "hour": t % HOURS, "x": self.x.ravel(), "n": TRIALS, "y": y.ravel()})
        return rows.assign(kind=unit % 2)[~rows["t"].isin(self.missed)]

    def model(self, table: pd.DataFrame) -> bp.Model:
        return bp.Model(
            self.formula,
            table[table["t"] < self.steps],
            family=self.family,
            time="t",
            unit="unit",
            priors=self.priors | self.misstated,
            arrays={name: own for name, own in ARRAYS.items() if f"'{name}'" in self.formula},
            levels={"y": list(range(LEVELS))} if self.family in ("cumulative", "categorical") else None,
        )


def _regression(level: float, sd: float, slope_sd: float, prefix: str = "") -> dict[str, str]:
    intercept = f"Normal({level}, {sd}) at mean covariates"
    return {f"{prefix}beta[Intercept]": intercept, f"{prefix}beta[x]": f"Normal(0, {slope_sd})"}


GLARMA = Case(
    "glarma",
    "GLARMA",
    "y ~ 1 + x + glarma(ar=1, ma=[2])",
    "negative_binomial",
    units=1,
    steps=80,
    priors=_regression(1, 0.3, 0.3)
    | {
        "glarma_phi[1]": "Normal(0.1, 0.1) on atanh of the partial autocorrelation",
        "glarma_theta[2]": "Normal(0, 0.08)",
        "nb_alpha": "LogNormal(1.5, 0.4)",
    },
)
CASES = [
    Case(
        "ar1_weak",
        "Latent AR(1), weak data",
        "y ~ 1 + x + ar1()",
        "bernoulli",
        units=1,
        steps=60,
        priors=_regression(0, 1, 0.5) | {"ar1_sigma": "HalfNormal(1.5)", "ar1_rho": "Uniform(-0.95, 0.95)"},
    ),
    Case(
        "ar1_strong",
        "Latent AR(1), strong data",
        "y ~ 1 + x + ar1()",
        "poisson",
        units=1,
        steps=60,
        priors=_regression(4.5, 0.5, 0.3) | {"ar1_sigma": "HalfNormal(0.5)", "ar1_rho": "Uniform(-0.95, 0.95)"},
    ),
    GLARMA,
    Case(
        "pooled",
        "Pooled panel GLARMA",
        "y ~ 1 + x + (1 | unit) + glarma(ar=1, by=unit, pooled=True)",
        "bernoulli",
        units=6,
        steps=30,
        priors=_regression(0, 0.5, 0.5)
        | {
            "unit_sd[Intercept]": "HalfNormal(0.5)",
            "glarma_phi_mean[1]": "TruncatedNormal(0.25, 0.15, -1, 1)",
            "glarma_phi_sd[1]": "HalfNormal(0.15)",
        },
    ),
    Case(
        "ordinal",
        "Ordinal dynamic GLMM",
        f"y ~ dynamic(x) + trend() + seasonal({SEASON}) + (1 | unit)",
        "cumulative",
        units=8,
        steps=12,
        priors={
            "threshold[1]": "Normal(-1, 0.5) at mean covariates",
            "threshold[2]": "Gamma(8, 4) above the previous threshold",
            "beta[x]": "Normal(0, 0.5)",
            "dynamic_sigma[x]": "HalfNormal(0.2)",
            "trend_sigma": "HalfNormal(0.3)",
            "seasonal_sigma": "HalfNormal(0.15)",
            "unit_sd[Intercept]": "HalfNormal(0.7)",
        },
    ),
    Case(
        "gaussian",
        "Collapsed Gaussian",
        f"y ~ 1 + x + cyclic(hour, {HOURS}, cov='ar') + (1 | unit)",
        "gaussian",
        units=5,
        steps=24,
        priors=_regression(0, 1, 0.5)
        | {
            "hour_sd": "HalfNormal(1)",
            "hour_rho": "Uniform(0, 1)",
            "unit_sd[Intercept]": "HalfNormal(0.7)",
            "sigma": "LogNormal(0, 0.3)",
        },
    ),
    Case(
        "zero_inflated",
        "Zero-inflated GLARMA with gaps",
        "y ~ 1 + x + glarma(ar=1)",
        "zero_inflated_poisson",
        units=1,
        steps=80,
        priors=_regression(1.2, 0.3, 0.3)
        | {"glarma_phi[1]": "Normal(0.15, 0.1) on atanh of the partial autocorrelation", "zero": "Beta(3, 7)"},
        missed=GAPS,
    ),
    Case(
        "hurdle",
        "Hurdle AR(1) with gaps",
        "y ~ 1 + x + ar1(); zero ~ x",
        "hurdle_poisson",
        units=1,
        steps=60,
        priors=_regression(1.2, 0.4, 0.3)
        | _regression(-0.7, 0.5, 0.5, "zero_")
        | {"ar1_sigma": "HalfNormal(0.6)", "ar1_rho": "Uniform(-0.95, 0.95)"},
        missed=GAPS,
    ),
    Case(
        "beta",
        "Shares with unit effects",
        "y ~ 1 + x + (1 | unit)",
        "beta",
        units=6,
        steps=10,
        priors=_regression(-0.5, 0.4, 0.3)
        | {
            "unit_sd[Intercept]": "HalfNormal(0.4)",
            "precision": "LogNormal(3, 0.4)",
        },
    ),
    Case(
        "lognormal",
        "Lognormal AR(1)",
        "y ~ 1 + x + ar1()",
        "lognormal",
        units=1,
        steps=60,
        priors=_regression(1, 0.5, 0.3)
        | {"ar1_sigma": "HalfNormal(0.6)", "ar1_rho": "Uniform(-0.95, 0.95)", "sigma": "LogNormal(-0.8, 0.3)"},
    ),
    Case(
        "hurdle_gamma",
        "Hurdle gamma with unit effects",
        "y ~ 1 + x + (1 | unit); zero ~ x",
        "hurdle_gamma",
        units=6,
        steps=14,
        priors=_regression(1, 0.4, 0.3)
        | _regression(-0.7, 0.5, 0.5, "zero_")
        | {"unit_sd[Intercept]": "HalfNormal(0.5)", "gamma_shape": "LogNormal(1, 0.4)"},
    ),
    Case(
        "hurdle_lognormal",
        "Hurdle lognormal GLARMA with gaps",
        "y ~ 1 + x + glarma(ar=1)",
        "hurdle_lognormal",
        units=1,
        steps=80,
        priors=_regression(1, 0.3, 0.3)
        | {
            "glarma_phi[1]": "Normal(0.1, 0.08) on atanh of the partial autocorrelation",
            "zero": "Beta(3, 7)",
            "sigma": "LogNormal(-0.8, 0.2)",
        },
        missed=GAPS,
    ),
    Case(
        "smooth_glarma",
        "A smooth season with GLARMA",
        f"y ~ 1 + x + s(t, k={PHASES}, period={PHASES}) + glarma(ar=1)",
        "poisson",
        units=1,
        steps=80,
        priors=_regression(1.5, 0.3, 0.3)
        | {
            "s_sd[t]": "HalfNormal(0.4)",
            "glarma_phi[1]": "Normal(0.1, 0.08) on atanh of the partial autocorrelation",
        },
    ),
    Case(
        "dispersion",
        "A formula for the dispersion",
        "y ~ 1 + x; nb_alpha ~ x + (1 | unit)",
        "negative_binomial",
        units=5,
        steps=24,
        priors=_regression(2, 0.4, 0.3)
        | _regression(1, 0.5, 0.5, "nb_alpha_")
        | {"nb_alpha_unit_sd[Intercept]": "HalfNormal(0.5)"},
    ),
    Case(
        "correlated",
        "Binomial, correlated effects",
        "y | trials(n) ~ 1 + x + (1 + x | unit)",
        "binomial",
        units=8,
        steps=8,
        priors=_regression(0, 0.5, 0.5)
        | {
            "unit_sd[Intercept]": "HalfNormal(0.7)",
            "unit_sd[x]": "HalfNormal(0.5)",
            "unit_cor[Intercept, x]": "LKJ(2)",
        },
    ),
    Case(
        "categorical",
        "Categories with a lag",
        "y ~ 1 + x + lag(y)",
        "categorical",
        units=6,
        steps=16,
        priors={
            f"beta[{level}, {column}]": "Normal(0, 0.6)"
            for level in (1, 2)
            for column in ("Intercept", "x", "lag(y)[T.1]", "lag(y)[T.2]")
        },
    ),
    Case(
        "specific",
        "Ordinal, category-specific effects",
        "y ~ cs(x) + (1 | unit)",
        "cumulative",
        units=8,
        steps=12,
        priors={
            "threshold[1]": "Normal(-1, 0.5) at mean covariates",
            "threshold[2]": "Gamma(20, 10) above the previous threshold",
            "beta[1, x]": "Normal(0, 0.3)",
            "beta[2, x]": "Normal(0, 0.3)",
            "unit_sd[Intercept]": "HalfNormal(0.7)",
        },
    ),
    Case(
        "surface",
        "A surface",
        f"y ~ 1 + te(x, t, k=4, period=[None, {HOURS}])",
        "poisson",
        units=3,
        steps=24,
        priors=_regression(1.5, 0.4, 0.3) | {"te_sd[x]": "HalfNormal(0.4)", "te_sd[t]": "HalfNormal(0.4)"},
        spline=partial(surface, k=4, period=HOURS),
    ),
    Case(
        "distributed_lag",
        "A distributed lag",
        "y ~ 1 + crossbasis(x, lags=4, k=4)",
        "poisson",
        units=3,
        steps=30,
        priors={
            "beta[Intercept]": "Normal(1.5, 0.4)",
            "beta[x_lag_mean]": "Normal(0, 0.3)",
            "beta[x_lag_slope]": "Normal(0, 1)",
            "crossbasis_sd[x]": "HalfNormal(0.7)",
            "crossbasis_sd[lag]": "HalfNormal(0.7)",
        },
        spline=partial(distributed_lag, k=4, lags=4),
    ),
    Case(
        "varying_slope",
        "A smooth times a covariate",
        f"y ~ 1 + s(t, k=6, period={HOURS}, by=I(x), name='slope')",
        "poisson",
        units=3,
        steps=24,
        priors=_regression(1.5, 0.4, 0.3) | {"slope_sd[t]": "HalfNormal(0.4)"},
        spline=partial(varying_slope, k=6, period=HOURS),
    ),
    Case(
        "map",
        "A smooth, a map and a known covariance",
        f"y ~ 1 + x + s(t, k={PHASES}, period={PHASES}) + spatial(unit, 'W') + (1 | gr(unit, cov='A', name='kin'))",
        "poisson",
        units=6,
        steps=PHASES,
        priors=_regression(1.5, 0.4, 0.3)
        | {
            "kin_sd[Intercept]": "HalfNormal(0.3)",
            "s_sd[t]": "HalfNormal(0.5)",
            "spatial_sigma": "HalfNormal(0.5)",
            "spatial_share": "Beta(2, 2)",
        },
    ),
    Case(
        "ar2",
        "Correlated AR(2) paths",
        "y ~ 1 + x + ar(2, per=unit, correlated=True)",
        "poisson",
        units=2,
        steps=30,
        priors=_regression(2, 0.4, 0.3)
        | {
            "ar_phi[1]": "Normal(0.6, 0.4) on atanh of the partial autocorrelation",
            "ar_phi[2]": "Normal(-0.2, 0.4) on atanh of the partial autocorrelation",
            "ar_sigma": "HalfNormal(0.6)",
            "ar_cor[0, 1]": "LKJ(2)",
        },
    ),
    Case(
        "walks",
        "Correlated random walks",
        "y | trials(n) ~ 1 + x + trend(per=unit, correlated=True, name='walks')",
        "binomial",
        units=2,
        steps=24,
        priors=_regression(0, 0.5, 0.3) | {"walks_sigma": "HalfNormal(0.4)", "walks_cor[0, 1]": "LKJ(2)"},
    ),
    Case(
        "field",
        "AR(1) paths on a map",
        "y ~ 1 + x + ar1(per=unit, graph='W', name='field')",
        "poisson",
        units=6,
        steps=10,
        priors=_regression(2, 0.4, 0.3)
        | {"field_sigma": "HalfNormal(0.6)", "field_rho": "Uniform(-0.95, 0.95)", "field_spatial_rho": "Beta(2, 2)"},
    ),
    Case(
        "drift",
        "Random walks on a map",
        "y | trials(n) ~ 1 + x + trend(per=unit, graph='W', name='drift')",
        "binomial",
        units=6,
        steps=10,
        priors=_regression(0, 0.5, 0.3) | {"drift_sigma": "HalfNormal(0.4)", "drift_spatial_rho": "Beta(2, 2)"},
    ),
    Case(
        "kinds",
        "AR(1) paths with parameters by kind",
        "y ~ 1 + x + ar1(per=unit, by=kind, name='kinds')",
        "poisson",
        units=4,
        steps=16,
        priors=_regression(2, 0.4, 0.3)
        | {"kinds_sigma[0]": "HalfNormal(0.3)", "kinds_sigma[1]": "HalfNormal(0.8)"}
        | {"kinds_rho[0]": "Uniform(0, 1)", "kinds_rho[1]": "Uniform(-0.95, 0.95)"},
    ),
    Case(
        "epidemic",
        "An epidemic on a map",
        "y ~ 1 + x + (1 | unit) + epidemic('W', lags=2); epidemic_own ~ 1 + x",
        "poisson",
        units=6,
        steps=16,
        priors=_regression(0.7, 0.4, 0.3)
        | _regression(-1.2, 0.3, 0.2, "epidemic_own_")
        | {
            "epidemic_spread": "HalfNormal(0.3)",
            "epidemic_lag_decay": "Beta(2, 2)",
            "epidemic_distance_decay": "Normal(1, 1)",
            "unit_sd[Intercept]": "HalfNormal(0.5)",
        },
    ),
    Case(
        "shared",
        "A shared path beside the units' own",
        "y ~ 1 + x + (1 | unit) + trend() + ar1(per=unit, name='own')",
        "poisson",
        units=4,
        steps=16,
        priors=_regression(2, 0.4, 0.3)
        | {
            "unit_sd[Intercept]": "HalfNormal(0.5)",
            "trend_sigma": "HalfNormal(0.15)",
            "own_sigma": "HalfNormal(0.5)",
            "own_rho": "Uniform(0, 1)",
        },
    ),
]
WRONG = replace(GLARMA, key="wrong", title="GLARMA with a wrong prior", misstated={"beta[x]": "Normal(0, 0.1)"})
