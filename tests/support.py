"""What the tests share: data, reference cases and their tolerances, cached fits and numerical derivatives."""

import json
import os
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp

REFERENCE_VALUES = Path(__file__).parent / "reference_values"


def data_file(name):
    """A file of the folder BAYES_PANELS_DATA. Without it a test skips, except under CI, where it fails."""
    folder = os.environ.get("BAYES_PANELS_DATA")
    if folder and (Path(folder) / name).exists():
        return Path(folder) / name
    reason = f"{name} is not in the folder BAYES_PANELS_DATA"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def cases(*topics):
    """The reference cases of topics such as "ar1", or of every topic. Each names its `source`."""
    paths = [REFERENCE_VALUES / f"{topic}.json" for topic in topics] or sorted(REFERENCE_VALUES.glob("*.json"))
    return [case for path in paths for case in json.loads(path.read_text())]


def case_named(name):
    return {case["name"]: case for case in cases()}[name]


def case_id(case):
    """For `ids=` of `pytest.mark.parametrize`."""
    return case["name"]


def case_data(case):
    """The case's table, after its `dates`, `rows` and `derive`, in that order."""
    if case["data"] == "gss_homosex.csv":
        frame = bp.datasets.load("gss")
    elif case["data"] == "boat_race.csv" and "weight_diff_lb" not in case["model"]["formula"]:
        frame = bp.datasets.load("boat_race")
    else:
        frame = pd.read_csv(data_file(case["data"]))
    for column in case.get("dates", []):
        frame[column] = pd.to_datetime(frame[column])
    if "rows" in case:
        frame = frame.query(case["rows"], engine="python").copy()
    for column, expression in case.get("derive", {}).items():
        values = frame.eval(expression, engine="python")
        frame[column] = values.astype(int) if pd.api.types.is_bool_dtype(values) else values
    return frame


def case_model(case, **overrides):
    """The case's model. `overrides` replace arguments of `Model`."""
    arrays = {name: pd.read_csv(data_file(file)) for name, file in case.get("arrays", {}).items()}
    return bp.Model(**{"data": case_data(case), "arrays": arrays, **case["model"], **overrides})


@cache
def case_mle(name):
    """The named case by its own method, fitted once in a process. Do not change what it returns."""
    case = case_named(name)
    return case_model(case).fit_mle(case["method"], **case["options"])


@cache
def case_posterior(name):
    """The named case's posterior with default settings and seed 1, sampled once in a process."""
    return case_model(case_named(name)).fit(seed=1, progress=False)


def _assert_within(what, found, expected, tolerance):
    assert abs(found - expected) <= tolerance, f"{what} is {found:.8g}, not {expected:.8g} within {tolerance:.3g}"


def _assert_estimates_match(case, fit):
    table, se, share = fit.summary(), case.get("se", {}), case.get("tolerance")
    for label, expected in case["estimate"].items():
        if share is not None:
            tolerance = share * abs(expected)
        else:
            tolerance = 0.02 * se[label] if label in se else 0.005 * abs(expected) + 0.002
        _assert_within(label, table.loc[label, "estimate"], expected, tolerance)
    for label, expected in se.items():
        _assert_within(f"the s.e. of {label}", table.loc[label, "se"], expected, 0.03 * expected)
    if "loglik" in case:
        # R's optimisers can stop short of the maximum.
        most = 0.02 if case["source"].startswith("R ") else 0.002
        assert -0.002 <= fit.loglik - case["loglik"] <= most, f"loglik is {fit.loglik:.5f}, not {case['loglik']:.5f}"
    if "linear_predictor_at_row" in case:
        eta = fit.fitted(scale="link").to_numpy()
        for row, expected in case["linear_predictor_at_row"].items():
            tolerance = 0.005 * abs(expected) + 0.002 if share is None else share
            _assert_within(f"eta at row {row}", eta[int(row)], expected, tolerance)


def _assert_posterior_matches(case, fit):
    table = fit.summary()
    for label, sd in case["sd"].items():
        _assert_within(f"the mean of {label}", table.loc[label, "mean"], case["mean"][label], 0.15 * sd)
        _assert_within(f"the s.d. of {label}", table.loc[label, "sd"], sd, 0.2 * sd)
    if "forecast_mean" not in case:
        return
    forecast = fit.forecast(horizon=len(case["forecast_mean"]), seed=1)
    for step, (found, expected) in enumerate(zip(forecast.summary()["mean"], case["forecast_mean"], strict=True), 1):
        _assert_within(f"the forecast mean at step {step}", found, expected, 0.04 * abs(expected))
    if "forecast_product_of_first_two" in case:
        paths, expected = np.asarray(forecast.draws), case["forecast_product_of_first_two"]
        _assert_within("the forecast product", np.mean(paths[..., 0] * paths[..., 1]), expected, 0.08 * abs(expected))


def assert_matches(case, fit):
    """Every figure of the case agrees with the fit.

    An estimate: 0.02 of its s.e., or without one 0.5% plus 0.002. A standard error: 3%. A log-likelihood: 0.002,
    or up to 0.02 above R's. A posterior mean: 0.15 s.d. A posterior s.d.: 20%. A forecast mean: 4%. The product of
    two forecasts: 8%. A case's own `tolerance` is a share of each estimate, and a distance for eta.
    """
    if case["method"] == "posterior":
        _assert_posterior_matches(case, fit)
    else:
        _assert_estimates_match(case, fit)


def numerical_gradient(function, x, step=1e-4):
    """Five-point central differences, with the shape of `function(x)` followed by that of `x`."""
    x = np.asarray(x, dtype=float)
    columns = []
    for index in np.ndindex(x.shape):
        move = np.zeros_like(x)
        move[index] = step
        near = np.asarray(function(x + move)) - np.asarray(function(x - move))
        far = np.asarray(function(x + 2 * move)) - np.asarray(function(x - 2 * move))
        columns.append((8 * near - far) / (12 * step))
    return np.stack(columns, axis=-1).reshape(np.shape(columns[0]) + x.shape)


def wards(seed=11):
    """Counts in 12 wards of 4 sites, at 15 times."""
    rng = np.random.default_rng(seed)
    ward, t = np.indices((12, 15)).reshape(2, -1)
    x, slope = rng.normal(size=180), rng.normal(0, 0.05, 12)[ward]
    level = rng.normal(0, 0.6, 4)[ward // 3] + rng.normal(0, 0.5, 12)[ward] + slope * (t - 7)
    rows = pd.DataFrame({"id": ward, "site": ward // 3, "t": t, "x": x, "g": np.array(list("abc"))[t % 3]})
    eta = 0.3 * x + level
    rows = rows.assign(year=1995 + t, treated=ward % 2, y=rng.poisson(np.exp(1.5 + eta)))
    return rows.assign(size=eta + rng.normal(0, 0.5, 180), rank=np.digitize(eta + rng.logistic(size=180), [-1, 1]))


def noting(pattern, fit):
    """Return a fit that has converged on a boundary, once its notes are seen to say so."""
    assert fit.converged and re.search(pattern, " ".join(fit.diagnostics["notes"])), fit
    return fit


def mle(formula, rows=None, family="poisson", method="auto", **options):
    """By default of `wards`."""
    return bp.Model(formula, wards() if rows is None else rows, family=family, **options).fit_mle(method)
