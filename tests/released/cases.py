"""The models whose fits by the released commits are kept in `fits`, and their simulated table."""

from typing import NamedTuple

import numpy as np
import pandas as pd

UNITS, STEPS, AHEAD = 6, 16, 2
RANKS = {"levels": {"rank": ["low", "mid", "high"]}}


class Case(NamedTuple):
    formula: str
    family: str
    method: str
    options: dict | None = None
    steps: int = STEPS

    @property
    def arguments(self):
        return {"family": self.family, "time": "month", "unit": "id"} | (self.options or {})


# Every family, term and estimator
UNCHANGED = {
    "transforms": Case(
        "count ~ scale(x) + bs(z, df=4) + poly(quarter, 2):C(kind) + C(treated, contr.sum) + offset(log(n))",
        "poisson",
        "newton",
    ),
    "splines": Case("size ~ cr(z, df=3) - 1 + center(x)", "gaussian", "auto"),
    "periodic_spline": Case("count ~ cc(z, df=3) - 1 + harmonics(year, 5, 1)", "poisson", "newton"),
    "exact": Case("flag ~ x + ar1()", "bernoulli", "exact", {"link": "probit"}),
    "mcem": Case("count | trials(n) ~ ar1()", "binomial", "mcem"),
    "paths_by_unit": Case(
        "count | trials(n) ~ ar1(per=id)", "binomial", "laplace", {"priors": {"ar1_rho": "Beta(2, 2)"}}
    ),
    "glarma": Case("count ~ x + glarma(ar=1, ma=[3], by=kind)", "negative_binomial", "scoring"),
    "agq": Case("flag ~ x + (1 | id) + glarma(ar=1)", "bernoulli", "agq", {"link": "cloglog"}),
    "lags": Case(
        "count ~ lags(x, 3, basis=B) + log1p(lag(count))", "poisson", "newton", {"arrays": {"B": np.eye(3, 2)}}
    ),
    "dynamic": Case("size ~ trend() + seasonal(4) + dynamic(x) + (1 + x || id)", "gaussian", "ml"),
    "known_error": Case("size | se(z) ~ trend(order=2, name='slow')", "gaussian", "ml"),
    "cyclic": Case("size ~ cyclic(month(month), 12, mean=harmonics(1)) + (1 | kind/id)", "gaussian", "reml"),
    "em": Case("rank ~ x + lag(rank) + cs(trend() + (1 | id))", "cumulative", "em", RANKS),
    "categorical": Case("rank ~ x + (1 || id)", "categorical", "laplace"),
    "pooled_posterior": Case("count ~ glarma(ar=1, pooled=True)", "poisson", "posterior"),
    "collapsed_posterior": Case("size ~ x + trend() + (1 | id)", "gaussian", "posterior"),
}
# Input that a new model reads in another way, or refuses
CORRECTED = {
    "year_interaction": Case("count ~ year * treated", "poisson", "newton"),
    "year_interaction_posterior": Case("count ~ year * treated", "poisson", "posterior"),
    "year_powers": Case("count ~ year + I(year**2) + poly(z, 2, raw=True)", "poisson", "newton"),
    "year_bases": Case("count ~ poly(year, 2):x + bs(year, df=4)", "poisson", "newton"),
    "year_slopes": Case("count ~ year + (year | id)", "poisson", "auto"),
    "year_slopes_posterior": Case("count ~ year + (year | id)", "poisson", "posterior"),
    "specific": Case("rank ~ cs(x)", "cumulative", "auto", RANKS),
    "specific_posterior": Case("rank ~ cs(x)", "cumulative", "posterior", RANKS),
    "binary_ar1_posterior": Case("flag ~ ar1()", "bernoulli", "posterior"),
    "fortnights": Case("count ~ ar1()", "poisson", "laplace", {"time": "fortnight"}),
    "fortnights_glarma": Case("count ~ glarma(ar=[2])", "poisson", "auto", {"time": "fortnight"}),
    "trailing_space": Case("count ~ padded_kind + (1 | padded_id)", "poisson", "laplace"),
    "bare_power": Case("count ~ x + x**2 + z^2", "poisson", "newton"),
    "and_between_comparisons": Case("count ~ I(year > 2002 & treated == 1) + I(x > 0 | z > 1)", "poisson", "newton"),
    "idle_subtraction": Case("count ~ x + x:x - z", "poisson", "newton"),
    "listed_levels": Case("count ~ C(quarter, levels=[3, 2, 1, 0]) + C(kind, Treatment('b'))", "poisson", "newton"),
}
FORMAT_1 = UNCHANGED | CORRECTED
# By commit 5a7f991: models whose latent values a new fit orders or lays out in another way
MAP = {
    "arrays": {"W": pd.DataFrame([("u0", "u1"), ("u1", "u2"), ("u0", "u2"), ("u2", "u3"), ("u4", "u3"), ("u5", None)])}
}
FORMAT_2 = {
    "map": Case("count ~ x + spatial(id, 'W')", "poisson", "auto", MAP),
    "map_posterior": Case("count ~ x + spatial(id, 'W')", "poisson", "posterior", MAP),
    "map_reml": Case("size ~ x + spatial(id, 'W') + ar1()", "gaussian", "reml", MAP),
    "shared_and_own_paths": Case("count ~ ar(2) + ar1(per=id)", "negative_binomial", "auto", steps=60),
    "wide_season": Case("count ~ x + trend() + seasonal(20)", "poisson", "auto", steps=60),
    "zeros": Case("count ~ s(x) + (1 | id); zero ~ 1", "hurdle_poisson", "laplace"),
}
CASES = FORMAT_1 | FORMAT_2


def tables(steps=STEPS):
    """The fitted rows and the future ones."""
    rng, count = np.random.default_rng(5), UNITS * (steps + AHEAD)
    unit, step = np.divmod(np.arange(count), steps + AHEAD)
    later = step >= steps
    frame = pd.DataFrame({"id": [f"u{k}" for k in unit], "kind": np.array(["a", "b"])[unit % 2], "treated": unit // 3})
    for name in ("id", "kind"):
        frame[f"padded_{name}"] = frame[name] + np.where((step > 9) & (unit < 3), " ", "")
    frame["month"] = pd.date_range("2020-01-01", periods=steps + AHEAD, freq="MS")[step]
    frame["fortnight"] = pd.date_range("2020-01-03", periods=steps + AHEAD, freq="14D")[step]
    frame["year"], frame["quarter"], frame["n"] = 1995 + np.minimum(step, STEPS - 1), step % 4, 20
    frame["x"] = rng.normal(size=count).round(2)
    frame["z"] = np.where(later, 1.1, rng.uniform(0.5, 1.5, count).round(2))
    eta = 0.5 * frame["x"] + np.sin(step / 2) + rng.normal(0, 0.6, UNITS)[unit] + 0.03 * (unit - 2.5) * (step - 8)
    frame["count"] = rng.binomial(20, 1 / (1 + np.exp(1 - eta)))
    frame["flag"], frame["size"] = eta + rng.logistic(size=count) > 0, (eta + rng.normal(size=count)).round(2)
    frame["rank"] = np.array(RANKS["levels"]["rank"])[np.digitize(eta + rng.logistic(size=count), [-0.8, 0.8])]
    return frame[~later], frame[later]
