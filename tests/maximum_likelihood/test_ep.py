"""`fit_mle("ep")`, when the default goes on to it, and what a fit by Laplace's approximation says of itself."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.cli.main import main
from bayes_panels.latent import expectation_propagation
from bayes_panels.maximum_likelihood.laplace import Propagated
from tests.state_twin import model_of, panel
from tests.support import data_file, noting, numerical_gradient

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning", "error::bayes_panels.ConvergenceWarning")
BOTH = "(1 | unit) + ar1(per=unit)"


def counts(mean, units=16, times=120, seed=0):
    rng = np.random.default_rng(seed)
    path = rng.normal(size=(units, times))
    for t in range(1, times):
        path[:, t] = 0.7 * path[:, t - 1] + np.sqrt(0.51) * path[:, t]
    unit, t = np.indices(path.shape).reshape(2, -1)
    x = rng.normal(size=len(t))
    eta = path.ravel() + np.linspace(-1, 1, units)[unit] + 0.3 * x
    return pd.DataFrame({"unit": unit, "t": t, "x": x, "y": rng.poisson(mean * np.exp(eta) / np.exp(eta).mean())})


def apart(fit, exact):
    table = exact.summary()
    return ((fit.summary()["estimate"] - table["estimate"]).abs() / table["se"]).max()


def test_the_boat_race_is_right_where_laplace_is_off_and_says_so():
    model = bp.Model("cambridge_win ~ 1 + ar1()", bp.datasets.load("boat_race"), family="bernoulli", time="year")
    exact, ep = model.fit_mle("exact"), model.fit_mle("ep")
    with pytest.warns(bp.ModelWarning, match=r"approximation may be off.*fit_mle\('ep'\)"):
        laplace = model.fit_mle("laplace")
    assert (ep.method, laplace.method) == ("ep", "laplace")
    assert apart(ep, exact) < 0.05 < 0.7 < apart(laplace, exact)
    np.testing.assert_allclose(ep.summary()["se"], exact.summary()["se"], rtol=0.03)
    pd.testing.assert_frame_equal(ep.effects("ar1")[["mean", "sd"]], exact.effects("ar1")[["mean", "sd"]], atol=0.1)


@pytest.mark.parametrize("mean", [0.2, 2, 50])
def test_it_is_near_the_exact_estimate_on_a_small_panel(mean):
    model = model_of("x + ar1(per=unit)", counts(mean, 8), "poisson")
    assert apart(model.fit_mle("ep"), model.fit_mle("exact")) < 0.5


def test_it_is_exact_with_one_row_for_each_level():
    model = model_of("x + (1 | row)", counts(0.7, 4).assign(row=np.arange(480)), "poisson")
    ep, exact = model.fit_mle("ep"), model.fit_mle("agq", points=35)
    assert apart(ep, exact) < 0.01
    assert ep.loglik == pytest.approx(exact.loglik, abs=0.01)


def test_the_standard_errors_are_those_of_its_likelihood():
    model = model_of(BOTH, counts(0.4, 8, 80), "poisson")
    fit, spec = model.fit_mle("ep"), model._spec
    likelihood = Propagated(spec)

    def gradient(point):
        likelihood.settle(spec.unflatten(point))
        return likelihood.gradient(spec.unflatten(point)).gradient

    point = fit.summary()["estimate"].to_numpy()
    np.testing.assert_allclose(gradient(point) * fit.summary()["se"], 0, atol=0.01)
    errors = np.sqrt(np.diag(np.linalg.inv(-numerical_gradient(gradient, point, 1e-3))))
    np.testing.assert_allclose(fit.summary()["se"], errors, rtol=0.01)


def test_the_default_goes_on_only_where_the_estimates_move():
    sparse, rich = (model_of(BOTH, counts(mean), "poisson") for mean in (0.2, 200))
    assert (sparse.fit_mle().method, rich.fit_mle().method) == ("ep", "laplace")
    assert apart(sparse.fit_mle(), sparse.fit_mle("ep")) < 1e-6
    assert apart(rich.fit_mle("laplace"), rich.fit_mle("ep")) < 0.3


def test_where_laplace_collapses_the_default_goes_on_and_the_data_are_not_blamed():
    model = model_of(BOTH, counts(0.1, 16, 100, seed=1), "poisson")
    with pytest.warns((bp.ModelWarning, bp.ConvergenceWarning)):
        laplace = model.fit_mle("laplace")
    said = " ".join(laplace.diagnostics["warnings"] + laplace.diagnostics["notes"])
    assert laplace.summary()["estimate"]["ar1_sigma"] > 3
    assert "may be the doing of Laplace's approximation" in said
    assert "The data show" not in said
    fit = model.fit_mle()
    table = fit.summary().loc[["ar1_sigma", "ar1_rho"]]
    assert fit.method == "ep"
    assert ((table["estimate"] - [1, 0.7]).abs() < 2 * table["se"]).all()


def test_a_variance_that_is_truly_absent_is_still_put_down_to_the_data():
    rows = counts(1, 8, 40).assign(y=[1, 2] * 160)
    assert (
        noting("The data show no such variation", model_of("(1 | unit)", rows, "poisson").fit_mle("laplace"))
        .diagnostics.keys()
        .isdisjoint({"is_doubtful"})
    )


@pytest.mark.parametrize(
    ("terms", "family"),
    [
        ("x + trend(order=2) + (1 + x | unit)", "bernoulli"),
        ("seasonal(4) + dynamic(x) + s(x)", "poisson"),
        ("cs(x) + cyclic(t % 5, 5) + ar(2, per=unit)", "cumulative"),
        ("x + (1 | unit); zero ~ x", "hurdle_poisson"),
        ("x; zero ~ (1 | unit)", "zero_inflated_poisson"),
        ("epidemic() + (1 | unit)", "negative_binomial"),
    ],
)
def test_it_takes_any_terms_in_one_predictor_and_is_saved_whole(terms, family, tmp_path):
    rows = panel(family if family in ("bernoulli", "cumulative") else "poisson", 8, 30, gaps=())
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):  # of terms that these rows lack
        fit = model_of(terms, rows, family).fit_mle("ep")
        fit.save(tmp_path / "fit.nc")
        loaded = bp.load(tmp_path / "fit.nc")
    assert fit.method == "ep"
    assert fit.converged or fit._estimate.irregular
    future = rows[rows["t"] == 29].assign(t=30)
    ahead = [own.forecast(future, seed=1).summary() for own in (fit, loaded)]
    pd.testing.assert_frame_equal(*ahead)


def test_updates_and_validation_keep_the_method():
    rows = counts(0.3, 8, 60)
    fit = model_of(BOTH, rows[rows["t"] < 59], "poisson").fit_mle("ep").update(rows[rows["t"] == 59])
    assert fit.method == "ep"
    assert apart(fit, model_of(BOTH, rows, "poisson").fit_mle("ep")) < 0.01
    assert np.isfinite(fit.validate(58, seed=1, progress=False).scores["log_score"]).all()


def test_latent_terms_in_several_predictors_fall_back_aloud(tmp_path):
    with pytest.warns(bp.ModelWarning, match="has several. The fit is by Laplace's approximation instead"):
        fit = model_of("x + (1 || unit)", panel("categorical", 8, 30), "categorical").fit_mle("ep")
    assert fit.method == "laplace"
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(bp.ModelWarning, match="Laplace's approximation instead"):
        bp.load(tmp_path / "fit.nc")


def test_sites_that_do_not_settle_fall_back_aloud(monkeypatch):
    monkeypatch.setattr(expectation_propagation, "MOST_SWEEPS", 1)
    for method in ("ep", "auto"):
        with pytest.warns(bp.ModelWarning, match="Expectation propagation did not converge"):
            assert model_of(BOTH, counts(0.2), "poisson").fit_mle(method).method == "laplace"


def test_laplace_under_feedback_is_checked_by_quadrature():
    rng = np.random.default_rng(0)
    unit, t = np.indices((150, 5)).reshape(2, -1)
    rows = pd.DataFrame({"unit": unit, "t": t, "y": rng.normal(0, 2, 150)[unit] + rng.logistic(size=750) > 0})
    with pytest.warns(bp.ModelWarning, match=r"approximation may be off.*fit_mle\('agq'"):
        model_of("(1 | unit) + glarma(ma=1)", rows, "bernoulli").fit_mle("laplace")


def test_a_likelihood_ratio_is_taken_under_one_approximation():
    small, large = (model_of(terms, counts(0.2), "poisson") for terms in ("ar1(per=unit)", "x + ar1(per=unit)"))
    by_ep = large.fit_mle("ep")
    expected = bp.lr_test(small.fit_mle("ep"), by_ep)
    with pytest.warns(bp.ModelWarning, match="the one by 'exact' was fitted again by 'ep'"):
        found = bp.lr_test(small.fit_mle("exact"), by_ep)
    pd.testing.assert_series_equal(found, expected, atol=1e-2)
    with warnings.catch_warnings(action="ignore"):
        by_laplace = [model.fit_mle("laplace") for model in (small, large)]
    with pytest.warns(bp.ModelWarning, match="and so may the test"):
        bp.lr_test(*by_laplace)


def test_the_command_fits_german_influenza_and_forecasts_it(capsys):
    formula = "cases ~ harmonics(t, 52, 1) + ar1(per=district)"
    options = "--family poisson --time t --unit district --method ep --horizon 1 --seed 1"
    assert main(["fit", str(data_file("german_influenza.csv.gz")), "--formula", formula, *options.split()]) == 0
    printed = capsys.readouterr()
    assert "Maximum likelihood (ep)" in printed.out
    assert "Forecast" in printed.out
