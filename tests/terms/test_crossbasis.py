"""crossbasis() and the exposure-response curve. tests/test_conformance.py runs the term through every method."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_panels as bp
from tests.support import data_file
from validation.calibration import surfaces

pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")
UNITS, STEPS, LAGS = 6, 80, 4
TERM = f"crossbasis(x, lags={LAGS}, k=4)"
BY_LAG = np.array([0.1, 0.25, 0.1, 0.03, 0.0])


def truth(x):
    return (x - 0.5) ** 2 / 2


@functools.cache
def panel():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (UNITS, STEPS))
    eta = sum(share * truth(np.roll(x, lag, axis=1)) for lag, share in enumerate(BY_LAG)).ravel()
    unit, t = np.indices(x.shape).reshape(2, -1)
    rows = pd.DataFrame({"unit": unit, "t": t, "x": x.ravel(), "z": rng.normal(size=len(t))})
    return rows.assign(
        y=rng.normal(eta, 0.1), n=rng.poisson(np.exp(3 + eta)), grade=pd.qcut(rng.logistic(3 * eta), 3, labels=False)
    )


def model(formula, rows=None, family="poisson", **options):
    return bp.Model(formula, panel() if rows is None else rows, family=family, time="t", unit="unit", **options)


@functools.cache
def mle(formula, family="poisson"):
    return model(formula, family=family).fit_mle()


def test_the_likelihood_and_the_surface_are_the_dense_ones():
    fit = mle(f"y ~ {TERM}", "gaussian")
    dense = surfaces.distributed_lag(panel()["x"].to_numpy().reshape(UNITS, STEPS), STEPS, 4, LAGS)
    v, rows = fit.summary()["estimate"], dense.rows[:, LAGS:].reshape(-1, 16)
    assert list(v.index[3:5]) == ["crossbasis_sd[x]", "crossbasis_sd[lag]"]
    beta, root = v.to_numpy()[:3], dense.root(v.to_numpy()[3:5])
    errors = panel().query("t >= @LAGS")["y"] - beta[0] - rows @ dense.lines @ beta[1:]
    covariance = rows @ root @ root.T @ rows.T + v["sigma"] ** 2 * np.eye(len(rows))
    assert fit.loglik == pytest.approx(stats.multivariate_normal.logpdf(errors, cov=covariance))
    surface = dense.grid @ (dense.lines @ beta[1:] + root @ root.T @ rows.T @ np.linalg.solve(covariance, errors))
    table = fit.effects("crossbasis")
    np.testing.assert_allclose(table["mean"], surface, atol=1e-6)
    by_lag = fit.exposure_response("x", table["x"].unique(), panel()["x"].median(), by_lag=True)
    np.testing.assert_allclose(by_lag[["x", "lag", "estimate"]], table[["x", "lag", "mean"]], atol=1e-9)


def test_chicago_lies_within_the_intervals_of_dlnm():
    """The bounds are the 95% intervals of dlnm 2.4.10's penalised fit, with a quasi-Poisson variance."""
    days = pd.read_csv(data_file("chicago_mortality.csv.gz"))
    formula = "death ~ crossbasis(temp, lags=21) + cr(time, df=99) + dow"
    fit = bp.Model(formula, days, family="poisson", time="time").fit_mle()
    ratios = fit.exposure_response("temp", [-15, 0, 28], 20)["estimate"]
    assert ((ratios > [1.06, 1.02, 0.93]) & (ratios < [1.28, 1.15, 1.05])).all()


@pytest.mark.parametrize("method", ["mle", "approximate", "nuts"])
def test_every_method_finds_the_curve_and_its_lowest_point(method):
    options = {"chains": 2, "tune": 300, "draws": 300} if method == "nuts" else {}
    fit = mle(f"n ~ {TERM}")
    fit = fit if method == "mle" else fit.model.fit(method=method, seed=1, progress=False, **options)
    at = np.array([-1.5, 0, 1.8])
    table, by_lag = (fit.exposure_response("x", at, 0.5, by_lag=own, prob=0.999) for own in (False, True))
    assert pd.Series(np.exp(BY_LAG.sum() * truth(at))).between(table["lower"], table["upper"]).all()
    np.testing.assert_allclose(by_lag.groupby("x")["estimate"].prod(), table["estimate"])
    least = fit.least_risk("x", 0.999).loc["x"]
    assert least["lower"] < 0.5 < least["upper"] < least["lower"] + 1
    assert least["at_edge"] == 0
    curve = fit.exposure_response("x")
    assert curve.attrs["reference"] == least["estimate"]
    assert curve["estimate"].min() == pytest.approx(1, abs=1e-3)
    assert len(fit.plot("crossbasis").axes) == 3


def test_a_contrast_gives_the_attributable_count():
    fit = mle(f"n ~ {TERM}")
    effects = np.log(fit.exposure_response("x", panel()["x"], 0.5, by_lag=True)["estimate"].to_numpy())
    summed = sum(np.roll(own, lag) for lag, own in enumerate(effects.reshape(-1, LAGS + 1).T))
    attributable = (fit.fitted() * (1 - np.exp(-summed))).sum()
    assert fit.contrast({"x": (0.5, None)}, combine="sum")["estimate"].item() == pytest.approx(attributable)


def test_lags_follow_true_time_and_a_missing_exposure_costs_only_its_rows():
    blanked = panel().assign(x=panel()["x"].mask(panel().index.isin([20, 22, STEPS - 1])))
    lost = UNITS * LAGS + (LAGS + 3) + 1
    with pytest.warns(bp.ModelWarning, match=rf"^{lost} rows add no likelihood.*no exposure \(x in 3\)"):
        with_blanks = model(f"n ~ {TERM}", blanked)
    assert f"{len(blanked) - lost} in the likelihood" in str(with_blanks)
    rows = blanked.dropna().sample(frac=1, random_state=0)
    rows["t"] = pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * rows["t"], "D")
    fit = with_blanks.fit_mle()
    assert fit.loglik == pytest.approx(model(f"n ~ {TERM}", rows).fit_mle().loglik)
    assert np.isfinite(fit.contrast({"x": (0.5, None)})).all(axis=None)
    with pytest.raises(bp.InputError, match=r"needs x at each row's time and the 4 steps before.*unit 0, t 80"):
        fit.forecast(pd.DataFrame({"unit": [0], "t": STEPS, "x": 0.0}))


def test_a_forecast_takes_its_lags_from_the_fitted_rows(tmp_path):
    is_later = panel()["t"] >= STEPS - 3
    fit = model(f"n ~ {TERM}", panel()[~is_later]).fit_mle()
    fit.save(tmp_path / "fit.nc")
    ahead = bp.load(tmp_path / "fit.nc").forecast(panel()[is_later], seed=1).summary()["mean"]
    blank = model(f"n ~ {TERM}", panel().assign(n=panel()["n"].mask(is_later))).fit_mle()
    np.testing.assert_allclose(ahead, blank.fitted()[is_later], rtol=0.01)


@pytest.mark.parametrize(
    "beside", ["(1 | unit) + ar1()", "log1p(lag(n))", "glarma(ar=1)", "epidemic()", "crossbasis(z, lags=2)"]
)
def test_it_stands_beside_other_terms(beside):
    fit = model(f"n ~ {TERM} + {beside}")
    fit = fit.fit(chains=2, tune=200, draws=200, seed=1, progress=False) if "glarma" in beside else fit.fit_mle()
    ratio = fit.exposure_response("x", -1.5, 0.5)["estimate"].item()
    assert np.log(ratio) == pytest.approx(BY_LAG.sum() * truth(-1.5), abs=0.15)
    future = pd.DataFrame({"unit": np.arange(UNITS), "t": STEPS, "x": 0.0, "z": 0.0})
    assert fit.forecast(future, seed=1).summary().notna().all(axis=None)


def test_it_serves_lags_with_lag_zero_and_plain_curves():
    fit = mle("n ~ x + lags(x, 3, basis='poly', degrees=[1, 2]) + z")
    table = np.log(fit.exposure_response("x", 3, 1, by_lag=True).set_index("lag")[["estimate", "lower", "upper"]]) / 2
    np.testing.assert_allclose(table.loc[0], fit.summary().loc["beta[x]", ["estimate", "lower", "upper"]])
    np.testing.assert_allclose(table.loc[1:], fit.transfer("x")[["mean", "lower", "upper"]])
    assert fit.least_risk("x")["at_edge"].item() == 1
    fit = mle("y ~ s(lag(x)) + exp(x)", "gaussian")
    table = fit.exposure_response("x", -1, 1)
    assert table.columns.name == "difference in eta against 1"
    assert table["estimate"].item() == pytest.approx(fit.contrast({"x": (1, -1)})["estimate"].item())


def test_ordered_categories_have_odds_ratios_and_unordered_ones_a_surface_each():
    assert mle(f"grade ~ {TERM}", "cumulative").exposure_response("x", -1.5, 0.5).attrs["scale"].endswith("odds ratio")
    fit = mle("grade ~ crossbasis(x, lags=2, k=3)", "categorical")
    assert len(fit.plot("crossbasis").axes) == 2
    with pytest.raises(bp.InputError, match="an effect for each category"):
        fit.exposure_response("x")


@pytest.mark.parametrize(
    ("terms", "arguments", "message"),
    [
        (TERM, ("z",), "does not use 'z'"),
        (TERM, ("x", [1, np.nan]), "`at` must be a number or a list"),
        (TERM, ("x", "hot"), "`at` must be a number or a list"),
        (TERM, ("x", 1, [0, 1]), "`reference` must be one number"),
        ("x * z", ("x",), "depends on 'z'"),
        ("te(x, z, k=3)", ("x",), "depends on 'z'"),
        ("C(grade)", ("grade",), "not used as a number"),
        ("offset(x)", ("x",), "acts through an offset"),
        ("log(x + 3)", ("x", -4), "cannot be worked out for x from -4"),
    ],
)
def test_a_bad_request_is_refused(terms, arguments, message):
    with pytest.raises(bp.InputError, match=message):
        mle(f"n ~ {terms}").exposure_response(*arguments)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("crossbasis(x, 21)", "options by name"),
        ("crossbasis(x, lags=1)", r"s\(x\) \+ s\(lag\(x\)\)"),
        ("crossbasis(x, lag=3)", "no option 'lag'"),
        ("crossbasis(x - z)", "one column"),
        ("crossbasis(lag(n))", "no lag"),
        ("crossbasis(n)", "also a covariate"),
        ("crossbasis(x, lags=100)", "No row has all the lags of x"),
        ("crossbasis(log(unit))", "log.unit. is infinite in row 0"),
        ("crossbasis(I(x > 0))", "only 2 distinct values"),
    ],
)
def test_a_bad_term_is_refused(terms, message):
    with pytest.raises(bp.InputError, match=message):
        model(f"n ~ {terms}")
