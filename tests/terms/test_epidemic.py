"""epidemic(): its likelihood against the definition, what is read off a fit, and bad input."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_panels as bp
from bayes_panels.checks import transmission
from bayes_panels.families import FAMILIES
from bayes_panels.families.evaluation import can_add_to_mean
from bayes_panels.maximum_likelihood.direct import Direct
from bayes_panels.maximum_likelihood.laplace import Laplace
from tests.epidemic_twin import BORDERS, LEVELS, model_of, own_and_nearby, ragged, shares
from tests.graphs import FlatModel, assert_interpreted, without_compiler
from tests.support import assert_matches, case_id, case_mle, cases, noting, numerical_gradient

pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning", "ignore::bayes_panels.ConvergenceWarning")
FULL = "x + epidemic('W', lags=3)"
COUNTS = [name for name, kind in FAMILIES.items() if can_add_to_mean(kind())]
TRUTH = {"beta[Intercept]": 0.5, "beta[x]": 0.5, "epidemic_own": 0.4, "epidemic_spread": 0.3}
TRUTH |= {"epidemic_lag_decay": 0.5, "epidemic_distance_decay": 1.0}


def some_values(spec):
    rng = np.random.default_rng(2)
    return {p.name: p.constrain(p.unconstrain(p.start) + rng.normal(0, 0.3, len(p))) for p in spec.parameters}


@cache
def long_rows():
    table = pd.DataFrame([(g, t) for g in LEVELS for t in range(150)], columns=["g", "t"])
    return model_of(FULL, rows=table.assign(x=np.random.default_rng(0).normal(size=1200), y=3)).simulate(TRUTH, seed=1)


@cache
def long_fit(terms=FULL, family="poisson"):
    return model_of(terms, family, long_rows()).fit_mle()


@pytest.mark.parametrize("case", cases("epidemic"), ids=case_id)
def test_the_reference_fits(case):
    fit = case_mle(case["name"])
    assert fit.converged
    assert_matches(case, fit)


@given(st.integers(1, 5), st.integers(1, 4), st.floats(0.01, 0.99), st.floats(-3, 3))
def test_the_likelihood_is_that_of_the_definition(lags, reach, lag_decay, distance_decay):
    rows = ragged()
    spec = model_of(f"x + epidemic('W', lags={lags}, reach={reach}); epidemic_own ~ x")._spec
    values = {"beta": np.array([0.2, 0.3, -1, 0.4]), "epidemic_spread": np.array([0.25])}
    values |= {own.name: np.array([lag_decay if "lag" in own.name else distance_decay]) for own in spec.epidemic.decays}
    own, nearby = own_and_nearby(rows, lags, lag_decay, distance_decay, reach)
    mean = np.exp(0.2 + 0.3 * rows["x"]) + np.exp(-1 + 0.4 * rows["x"]) * own + 0.25 * nearby
    assert Direct(spec).gradient(values).value == pytest.approx(np.nansum(stats.poisson.logpmf(rows["y"], mean)))
    assert len(spec.epidemic.decays) == (lags > 1) + (reach > 1)


@pytest.mark.parametrize(
    ("terms", "likelihood"),
    [(FULL, Direct), (f"{FULL} + glarma(ar=1)", Direct), (f"{FULL} + (1 | g); epidemic_own ~ (1 | g)", Laplace)],
)
def test_the_gradient_is_that_of_the_likelihood(terms, likelihood):
    spec = model_of(terms, "negative_binomial")._spec
    values, own = some_values(spec), likelihood(spec)
    expected = numerical_gradient(lambda flat: own.gradient(spec.unflatten(flat)).value, spec.flatten(values))
    np.testing.assert_allclose(own.gradient(values).gradient, expected, rtol=1e-4, atol=1e-5)


def test_the_standard_errors_are_those_of_the_likelihoods_curvature():
    fit = long_fit()
    spec, estimates = fit._spec, fit.summary()["estimate"].to_numpy()
    hessian = numerical_gradient(lambda flat: Direct(spec).gradient(spec.unflatten(flat)).gradient, estimates)
    np.testing.assert_allclose(fit.summary()["se"], np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-4)
    assert fit.converged
    assert (np.abs(estimates - pd.Series(TRUTH)[spec.labels]) < 4 * fit.summary()["se"]).all()


@pytest.mark.stack
@pytest.mark.parametrize("terms", [FULL, "epidemic()", f"{FULL} + (1 | g); epidemic_spread ~ x"])
def test_the_sampler_interprets_the_graph(terms):
    assert_interpreted(model_of(terms, "negative_binomial")._spec)


def test_the_tuned_graph_is_the_plain_one_and_has_the_likelihood_of_the_estimators():
    model = model_of(f"{FULL}; epidemic_own ~ x", "zero_inflated_poisson")
    names = ["y_loglik", *(piece.name for own in model._spec.parameters for piece in own.pieces)]
    with without_compiler():
        graphs = [model.build(plain=plain) for plain in (True, False)]
        plain, tuned = (FlatModel(graph, [graph[name] for name in names]) for graph in graphs)
    point = np.random.default_rng(0).normal(0, 0.3, plain.size)
    np.testing.assert_allclose(np.hstack(plain.density(point)), np.hstack(tuned.density(point)), rtol=1e-9, atol=1e-9)
    loglik, *values = plain.outputs(point)
    assert Direct(model._spec).gradient(model._spec.unflatten(np.array(values))).value == pytest.approx(loglik)


@pytest.mark.parametrize("family", [pytest.param(own, marks=[pytest.mark.long] * ("_n" in own)) for own in COUNTS])
def test_the_parts_add_up_to_the_fitted_mean_in_every_count_family(family):
    fit = long_fit(FULL, family)
    v = fit.summary()["estimate"]
    parts = fit.epidemic_parts()
    np.testing.assert_allclose(parts.sum(axis=1, skipna=False), fit.fitted())
    own, nearby = own_and_nearby(long_rows(), 3, v["epidemic_lag_decay"], v["epidemic_distance_decay"])
    endemic = np.exp(v["beta[Intercept]"] + v["beta[x]"] * long_rows()["x"])
    expected = (
        np.column_stack([v["epidemic_own"] * own, v["epidemic_spread"] * nearby + 0 * own])
        / endemic.to_numpy()[:, None]
    )
    np.testing.assert_allclose(parts[["own", "spread"]].div(parts["endemic"], axis=0), expected)
    matrix = (1 - v.get("zero", 0)) * (
        v["epidemic_own"] * np.eye(8) + v["epidemic_spread"] * shares(v["epidemic_distance_decay"])
    )
    np.testing.assert_allclose(fit.dominant_eigenvalue()["mean"], np.linalg.eigvals(matrix).real.max(), rtol=1e-6)


@pytest.mark.parametrize("most_dense", [0, 100])
def test_the_eigenvalue_follows_each_units_rates(most_dense, monkeypatch):
    monkeypatch.setattr(transmission, "MOST_DENSE", most_dense)
    fit = long_fit(f"{FULL}; epidemic_own ~ x; epidemic_spread ~ x")
    times, found = transmission.dominant_eigenvalues(fit._spec, fit._inference.centre)
    v, x = fit.summary()["estimate"], long_rows().query("t == 7")["x"].to_numpy()
    own, spread = (
        np.exp(v[f"epidemic_{p}_beta[Intercept]"] + v[f"epidemic_{p}_beta[x]"] * x) for p in ("own", "spread")
    )
    matrix = np.diag(own) + spread[:, None] * shares(v["epidemic_distance_decay"]).T
    assert found[0, times == 7] == pytest.approx(np.linalg.eigvals(matrix).real.max())
    new = pd.DataFrame({"g": "a", "x": x[:1]})
    np.testing.assert_allclose(fit.predict(new, parameter="epidemic_own")["mean"], own[0], rtol=0.02)


def test_the_posterior_agrees_and_every_answer_is_given(tmp_path):
    model = model_of(f"{FULL} + (1 | g); epidemic_own ~ (1 | g)", rows=long_rows().query("t < 60"))
    fit = model.fit(chains=2, tune=400, seed=1, progress=False)
    assert fit.converged
    summary = fit.summary().loc[["beta[x]", "epidemic_spread", "epidemic_lag_decay"]]
    assert ((summary["mean"] - pd.Series(TRUTH)[summary.index]).abs() < 4 * summary["sd"]).all()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").epidemic_parts(), fit.epidemic_parts())
    assert fit.update(long_rows().query("t == 60"), seed=1, progress=False).converged
    assert abs(fit.residuals().std() - 1) < 0.15
    assert fit.dominant_eigenvalue().eval("lower < mean < upper").all()
    assert len(fit.plot("epidemic").axes) >= 9


def test_the_band_of_the_mean_allows_for_the_epidemics_parameters():
    fit = long_fit()
    spec, estimates = fit._spec, fit.summary()["estimate"].to_numpy()

    def means(flat):
        draws = spec.unflatten(flat[None])
        return spec.row_at(draws, spec.eta(draws)).mu[0, spec.observed]

    slopes = numerical_gradient(means, estimates)
    expected = np.sqrt(np.einsum("nj,jk,nk->n", slopes, fit.cov, slopes))
    np.testing.assert_allclose(fit.predict()["sd"].dropna(), expected, rtol=0.15)


def test_many_panels_share_one_graph():
    rows = pd.concat([long_rows().query("t < 75").assign(half=0), long_rows().query("t >= 75").assign(half=1)])
    options = {"family": "poisson", "time": "t", "unit": "g", "arrays": {"W": BORDERS}, "method": "auto"}
    fits = bp.fit_many(f"y ~ {FULL}", rows, each="half", workers=1, progress=False, **options)
    alone = model_of(FULL, rows=rows.query("half == 1")).fit_mle()
    np.testing.assert_allclose(fits.summary().loc[1, "estimate"], alone.summary()["estimate"])


def test_the_report_shows_the_parts_and_the_eigenvalue(tmp_path):
    model_of("epidemic('W', lags=2)", rows=long_rows().query("t < 30")).fit_mle().report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert "Where the cases come from" in page
    assert "Whether cases sustain themselves" in page
    assert page.count("Not shown") == 1  # the cross-check


def test_simpler_epidemics_are_nested_and_others_are_not():
    full = long_fit()
    with pytest.warns(bp.ModelWarning, match="epidemic_spread"):
        assert bp.lr_test(long_fit("x + epidemic(lags=3)"), full)["df"] == 2
    assert bp.lr_test(full, long_fit(f"{FULL}; epidemic_own ~ x"))["df"] == 1
    with pytest.raises(bp.InputError, match=r"not nested.*lags"):
        bp.lr_test(long_fit("x + epidemic(lags=2)"), full)


def test_only_what_is_lacking_is_warned_of():
    with warnings.catch_warnings(action="error"):
        assert "1 alone" in str(model_of(FULL, rows=long_rows()))
    with pytest.warns(bp.ModelWarning) as caught:
        model_of("epidemic('W')")
    gaps, neighbours = (str(own.message) for own in caught)
    assert gaps.startswith("3 rows after a gap add no likelihood")
    assert "for 'a'" in neighbours or "for 'x'" in neighbours


def test_an_estimate_that_runs_off_says_so():
    rows = model_of(FULL, rows=long_rows()).simulate(TRUTH | {"epidemic_distance_decay": 50}, seed=1)
    far = rows["g"].isin(["a", "d"])  # whose only distant sources then lower their counts
    rows.loc[far, "y"] = np.maximum(rows["y"] - rows["y"].shift(-300).fillna(0).shift(1).fillna(0) // 2, 0)[far]
    noting(r"epidemic_distance_decay grows without bound.*reach=1", model_of(FULL, rows=rows).fit_mle())


def test_an_endemic_part_that_vanishes_is_named():
    rows = long_rows().assign(is_lull=lambda table: (table["y"] == 0) & (table["t"] % 10 == 0))
    with pytest.warns(bp.ConvergenceWarning, match=r"endemic part falls to 0.*is_lull"):
        model_of("is_lull + epidemic()", rows=rows).fit_mle()


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("epidemic()", {"family": "gaussian"}, "mean of a count.*gaussian family is not.*negative_binomial"),
        ("epidemic()", {"family": "bernoulli"}, "no upper limit"),
        ("epidemic('W')", {"borders": BORDERS[:-1]}, "graph W lacks the level 'g' of g"),
        ("epidemic('V')", {}, "needs the array 'V'"),
        ("epidemic(lags=0)", {}, "`lags` must be a whole number"),
        ("epidemic(lag=2)", {}, "no option 'lag'"),
        ("epidemic() + epidemic(lags=2)", {}, "one epidemic"),
        ("epidemic():x", {}, "a term of its own"),
        ("epidemic(); epidemic_spread ~ x", {}, "needs a graph"),
        ("x; epidemic_own ~ x", {}, r"needs epidemic\(\)"),
        ("x; nb_alpha ~ epidemic()", {"family": "negative_binomial"}, "main formula"),
        ("epidemic('W')", {"rows": ragged().eval("t = t + (g == 'b') / 2"), "step": 1}, "one calendar"),
        ("epidemic()", {"rows": ragged().eval("t = 2 * t"), "step": 1}, "No row follows an earlier count"),
    ],
)
def test_bad_input_is_refused(terms, options, message):
    with pytest.raises(bp.InputError, match=message):
        model_of(terms, **options)
