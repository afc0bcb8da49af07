"""Hourly ozone as crossed random coefficients for hour, weekday, month, year and station.

The model: de Leeuw (2008, draft), Random coefficient models for trend, seasonality, location. Its section on the
Lebec data is empty and it reports no estimates, so London and Beijing stand in, with no figures to compare.

Both series have strongly autocorrelated residuals, and each fit warns of that. The last table adds ar1() for London,
and shows what that does to the errors of the weekday effects. The process leaves no noise, so sigma ends at zero.
"""

import warnings

import numpy as np
import pandas as pd

import bayes_panels as bp
from model_zoo.comparison import SEED, Tables, parameters, show

SITES = {"London": "ozone_marylebone", "Beijing": "ozone_beijing"}
SMOOTH = {"hour": "harmonics(2)", "month": "harmonics(1)"}


def formula(cov: str = "ar", *, smooth: bool = False, stations: bool = False) -> str:
    means = {part: f", mean={mean}" for part, mean in SMOOTH.items() if smooth}
    terms = [f"cyclic({part}(timestamp), cov='{cov}'{means.get(part, '')})" for part in ("hour", "weekday", "month")]
    return " + ".join(["o3 ~ 1", *terms, "(1 | year(timestamp))", *["(1 | station)"] * stations])


def model_of(readings: pd.DataFrame, cov: str = "ar", *, smooth: bool = False, extra: str = "") -> bp.Model:
    unit = "station" if "station" in readings else None
    text = formula(cov, smooth=smooth, stations=bool(unit)) + extra
    return bp.Model(text, readings, family="gaussian", time="timestamp", unit=unit)


def remedy(readings: pd.DataFrame) -> pd.DataFrame:
    """Fit the day of the week as a fixed effect, with independent and with autocorrelated errors."""
    text = "o3 ~ C(weekday(timestamp)) + cyclic(hour(timestamp)) + cyclic(month(timestamp)) + (1 | year(timestamp))"
    fits = {
        name: bp.Model(text + extra, readings, family="gaussian", time="timestamp").fit_mle("reml")
        for name, extra in (("independent", ""), ("ar1", " + ar1()"))
    }
    table = pd.concat({name: fit.summary()[["estimate", "se"]] for name, fit in fits.items()}, axis=1)
    table.columns = ["_".join(column) for column in table.columns]
    return table.assign(se_ratio=np.divide(table["ar1_se"], table["independent_se"]))


def related_years(readings: pd.DataFrame) -> pd.DataFrame:
    """Fit de Leeuw's general V: the years' effects are independent, or take a random walk from the first year."""
    years = np.unique(readings["timestamp"].dt.year)
    matrices = {"independent": np.eye(len(years)), "random walk": np.minimum.outer(years, years) - years[0]}
    text = formula().replace("| year(timestamp)", "| gr(year(timestamp), cov='V')")
    rows = {}
    for name, matrix in matrices.items():
        arrays = {"V": pd.DataFrame(matrix, years, years)}
        fit = bp.Model(text, readings, family="gaussian", time="timestamp", arrays=arrays).fit_mle("reml")
        rows[name] = {"year_sd": fit.summary().loc["year_sd[Intercept]", "estimate"], "loglik": fit.loglik}
    return pd.DataFrame(rows).T


def main() -> Tables:
    tables = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The residuals are autocorrelated", bp.ModelWarning)
        for site, name in SITES.items():
            readings = bp.datasets.load(name)
            for smooth in (False, True):
                model = model_of(readings, smooth=smooth)
                fit, title = model.fit(seed=SEED, progress=False), site + ", with smooth means" * smooth
                tables[title] = parameters({}, model.fit_mle("reml"), fit).dropna(axis=1, how="all")
            tables[f"{site}: shares of the variance"] = fit.variance_shares()
        tables["London, with a known covariance of the years"] = related_years(bp.datasets.load(SITES["London"]))
        tables["London, with and without ar1()"] = remedy(bp.datasets.load(SITES["London"]))
    return show(__doc__, tables)


if __name__ == "__main__":
    main()
