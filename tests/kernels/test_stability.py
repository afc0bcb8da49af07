"""Stationarity and the Lyapunov exponent, against known values."""

import numpy as np
import pytest

from bayes_panels.kernels.stability import stationary
from bayes_panels.model.filter_health import filter_notes, lyapunov_exponents
from tests.glarma_twin import by_name, estimates, panel, panel_model, plain_loop, simulated

BETA = {"beta[Intercept]": 0.4, "beta[x]": 0.2}


def unbroken(family, lengths):
    data = panel(family, lengths).sort_values(["unit", "t"]).dropna()
    return data.assign(t=np.arange(len(data)))


def one_draw(model, values):
    return {name: value[None] for name, value in by_name(model, values).items()}


def exponent(model, values):
    return lyapunov_exponents(model._spec, one_draw(model, values))[0]


@pytest.mark.parametrize("lags", [[1], [12], [1, 2], [1, 2, 3, 4], [1, 3], [2, 5, 12]])
def test_stationarity_agrees_with_the_roots(lags):
    phi = np.random.default_rng(0).uniform(-1.2, 1.2, (300, len(lags)))
    full = np.zeros((len(phi), lags[-1]))
    full[:, np.array(lags) - 1] = phi
    expected = np.array([np.abs(np.roots([1, *-row])).max() < 1 for row in full])
    assert 0 < expected.mean() < 1
    np.testing.assert_array_equal(stationary(phi, np.array(lags))[0], expected)


def test_a_unit_root_and_nan_are_not_stationary():
    phi = np.array([[0.5, 0.5], [0.0, -1.0], [np.nan, 0.0]])
    assert not stationary(phi, np.array([1, 2]))[0].any()


@pytest.mark.parametrize(("lag", "theta"), [(1, 0.5), (1, -0.9), (4, 0.5), (1, 1.05)])
def test_a_linear_ma_filter_forgets_at_the_rate_of_its_coefficient(lag, theta):
    model = panel_model(unbroken("gaussian", (400,)), "gaussian", "identity", lags=f"ma=[{lag}]")
    found = exponent(model, BETA | {f"glarma_theta[{lag}]": theta, "sigma": 1.0})
    assert found == pytest.approx(np.log(abs(theta)) / lag, rel=0.01)


def test_a_linear_arma_filter_forgets_at_the_rate_of_its_largest_ma_root():
    model = panel_model(unbroken("gaussian", (1500, 1500)), "gaussian", "identity", lags="ar=[3], ma=2")
    values = BETA | {"glarma_phi[3]": 0.7, "glarma_theta[1]": 0.9, "glarma_theta[2]": 0.18, "sigma": 1.0}
    assert exponent(model, values) == pytest.approx(np.log(np.abs(np.roots([1, 0.9, 0.18])).max()), rel=0.01)


def test_a_poisson_ma1_exponent_is_the_mean_log_slope_of_the_feedback():
    data, values = unbroken("poisson", (300,)), BETA | {"glarma_theta[1]": 0.25}
    mean = plain_loop(data, "poisson", "pearson", values)["mean"]
    slopes = 0.25 * (data["y"] + mean) / (2 * np.sqrt(mean))
    assert exponent(panel_model(data, "poisson", lags="ma=1"), values) == pytest.approx(np.log(slopes[:-1]).mean())


@pytest.mark.parametrize(("theta", "flagged"), [(0.95, False), (1.05, True)])
def test_an_unstable_filter_is_flagged(theta, flagged):
    model = panel_model(unbroken("gaussian", (100,)), "gaussian", "identity", lags="ma=1")
    draw = one_draw(model, BETA | {"glarma_theta[1]": theta, "sigma": 1.0})
    assert any("not stable" in note for note in filter_notes(model._spec, draw, draw)[1]) == flagged


def test_a_fit_reports_its_exponent_through_gaps():
    model, _ = simulated("poisson", BETA | {"glarma_theta[1]": 0.25}, "ma=1")
    mle = model.fit_mle()
    assert -np.inf < mle.diagnostics["lyapunov"] < 0
    assert mle.diagnostics["lyapunov"] == pytest.approx(exponent(model, estimates(mle)))


def test_one_gap_does_not_hide_an_unstable_filter():
    data = unbroken("gaussian", (300,))
    model = panel_model(data[data["t"] != 150], "gaussian", "identity", lags="ma=1")
    assert exponent(model, BETA | {"glarma_theta[1]": 1.1, "sigma": 1.0}) > 0
