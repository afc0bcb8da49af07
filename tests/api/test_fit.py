"""A posterior's tables agree with its draws."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests import dense
from tests.posterior.examples import gaussian_path
from tests.support import case_posterior


def eta_draws(data, fit):
    posterior = fit.idata["posterior"]
    beta, path = posterior["beta"].to_numpy(), posterior["ar1"].sel(ar1_time=data["t"].to_numpy()).to_numpy()
    return beta[..., :1] + beta[..., 1:] * data["x"].to_numpy() + path


def test_the_summary_holds_parameters_only():
    fit = gaussian_path()[1]
    table, rho = fit.summary(0.5), fit.idata["posterior"]["ar1_rho"].to_numpy()
    assert table.index.tolist() == list(fit.model.priors)
    assert table.columns.tolist() == ["mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
    np.testing.assert_allclose(table.loc["ar1_rho"][:4], [rho.mean(), rho.std(ddof=1), *np.quantile(rho, [0.25, 0.75])])


def test_fitted_values_and_effects_average_the_draws():
    data, fit = gaussian_path()
    expected = pd.Series(eta_draws(data, fit).mean(axis=(0, 1)), data.index, name="fitted")
    pd.testing.assert_series_equal(fit.fitted(scale="link"), expected)
    path, effects = fit.idata["posterior"]["ar1"], fit.effects("ar1", 0.8)
    assert effects["t"].tolist() == sorted(set(data["t"]))
    np.testing.assert_allclose(effects["upper"], path.quantile(0.9, ["chain", "draw"]))


def test_fitted_means_average_probabilities_not_logits():
    fit = case_posterior("boat race winners")
    posterior = fit.idata["posterior"]
    chances = dense.special.expit(posterior["beta"].to_numpy() + posterior["ar1"].to_numpy())
    np.testing.assert_allclose(fit.fitted(), chances.mean(axis=(0, 1)))


def test_arrays_by_row_follow_the_callers_rows():
    data, fit = gaussian_path()
    seen, tree = data["y"].notna().to_numpy(), fit.idata
    eta, sigma = eta_draws(data, fit)[..., seen], tree["posterior"]["sigma"].to_numpy()[..., None]
    assert tree["observed_data"]["row"].to_numpy().tolist() == np.flatnonzero(seen).tolist()
    np.testing.assert_array_equal(tree["observed_data"]["y"], data["y"][seen])
    np.testing.assert_allclose(tree["log_likelihood"]["y"], dense.stats.norm.logpdf(data["y"][seen], eta, sigma))
    assert "ar1" in tree["log_likelihood"].attrs["conditional_on"]
    noise = (tree["posterior_predictive"]["y"].to_numpy() - eta) / sigma
    assert (noise.mean(), noise.std()) == pytest.approx((0, 1), abs=0.02)


def test_each_forecast_path_starts_from_its_own_draws_last_state():
    data, fit = gaussian_path()
    posterior = fit.idata["posterior"]
    sigma, rho, noise, beta = (posterior[name].to_numpy() for name in ("ar1_sigma", "ar1_rho", "sigma", "beta"))
    y = fit.forecast({"t": [data["t"].max() + 1], "x": [0]}, seed=1).draws.to_numpy()[..., 0]
    last = posterior["ar1"].to_numpy()[..., -1]
    shocks = (y - beta[..., 0] - rho * last) / np.sqrt(sigma**2 * (1 - rho**2) + noise**2)
    assert (shocks.mean(), shocks.std()) == pytest.approx((0, 1), abs=0.06)
    assert abs(np.corrcoef(shocks.ravel(), last.ravel())[0, 1]) < 0.06


def test_batches_of_draws_give_the_same_tables(monkeypatch):
    fit = gaussian_path()[1]
    fitted, effects = fit.fitted(), fit.effects("ar1")
    monkeypatch.setattr("bayes_panels.model.draws.BATCH_VALUES", 30_000)
    pd.testing.assert_series_equal(fit.fitted(), fitted)
    pd.testing.assert_frame_equal(fit.effects("ar1"), effects)


@pytest.mark.parametrize(
    ("method", "options"), [("summary", {"prob": 90}), ("fitted", {"scale": "log"}), ("plot", {"kind": "pie"})]
)
def test_a_faulty_argument_is_named(method, options):
    with pytest.raises(bp.InputError, match=f"`{next(iter(options))}` must"):
        getattr(gaussian_path()[1], method)(**options)
