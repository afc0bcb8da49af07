"""A path with a state for every row, where the residual s.d. may be zero."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_panels as bp
from bayes_panels.latent import state_per_row
from bayes_panels.latent.cross_products import CrossProducts
from bayes_panels.latent.state_per_row import StatePerRow
from bayes_panels.maximum_likelihood.collapsed import Collapsed
from tests import support
from tests.support import noting


def panel():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat([0, 1, 2], 30), "t": np.tile(np.arange(30), 3)})
    data = data.assign(h=data["t"] % 6, x=rng.normal(size=90), y=rng.normal(5, 2, 90))
    return data.assign(y=data["y"].mask(rng.random(90) < 0.1)).sample(frac=0.9, random_state=0)


def spec_of(terms):
    return bp.Model(f"y ~ x + {terms}", panel(), family="gaussian", time="t", unit="id")._spec


@pytest.mark.parametrize("most", [1, 100])
@pytest.mark.parametrize(
    ("terms", "restricted"),
    [
        ("ar1(per=id) + cyclic(h, 6) + (1 | id)", False),
        ("ar1(per=id) + cyclic(h, 6) + (1 | id)", True),
        ("trend(per=id) + seasonal(4, per=id)", True),
        ("trend(order=2, per=id) + ar1()", True),
    ],
)
def test_it_equals_the_plain_cross_products_where_those_are_accurate(terms, restricted, most, monkeypatch):
    monkeypatch.setattr(state_per_row, "MOST_REDONE", most)
    spec = spec_of(terms)
    careful, plain = Collapsed(spec, restricted), Collapsed(spec, restricted)
    plain.system = CrossProducts(spec)
    assert isinstance(careful.system, StatePerRow)
    for ours, theirs in zip(careful.gradient(spec.starts), plain.gradient(spec.starts), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(careful.coefficients(spec.starts), plain.coefficients(spec.starts), atol=1e-8)


def test_a_path_that_rows_share_keeps_the_plain_form():
    assert type(Collapsed(spec_of("ar1()"), True).system) is CrossProducts


@pytest.mark.parametrize("sigma", [1, 1e-3, 1e-7])
def test_the_likelihood_and_its_gradient_equal_the_dense_formula_at_any_sigma(sigma):
    seen, likelihood = panel().dropna(), Collapsed(spec_of("ar1(per=id) + (1 | id)"), True)
    same, apart = np.equal.outer(*[seen["id"].to_numpy()] * 2), np.abs(np.subtract.outer(*[seen["t"].to_numpy()] * 2))
    design, y = np.column_stack([np.ones(len(seen)), seen["x"]]), seen["y"].to_numpy()
    given = {"id_sd": 30.0, "ar1_sigma": 1.5, "ar1_rho": 0.8, "sigma": sigma}

    def dense(point):
        level, sd, rho, noise = point
        cov = same * (level**2 + sd**2 * rho**apart) + noise**2 * np.eye(len(y))
        information = design.T @ np.linalg.solve(cov, design)
        left = y - design @ np.linalg.solve(information, design.T @ np.linalg.solve(cov, y))
        logdets = np.linalg.slogdet(cov)[1] + np.linalg.slogdet(information)[1]
        return -(logdets + left @ np.linalg.solve(cov, left) + (len(y) - 2) * np.log(2 * np.pi)) / 2

    assert [p.name for p in likelihood.parameters] == list(given)
    value, gradient = likelihood.gradient({name: np.full(1, float(own)) for name, own in given.items()})
    point = np.array(list(given.values()))
    assert value == pytest.approx(dense(point), abs=1e-8)
    np.testing.assert_allclose(gradient, support.numerical_gradient(dense, point), rtol=1e-4, atol=1e-4)


def test_a_long_series_with_no_noise_reaches_the_autoregression_on_its_boundary():
    from statsmodels.tsa.arima.model import ARIMA

    rng, t = np.random.default_rng(0), np.arange(20_000)
    # Positively correlated shocks leave less than no room for noise, as hourly readings often do.
    path = lfilter([1, 0.1], [1, -0.9], rng.normal(size=len(t)))
    data = pd.DataFrame({"t": t, "x": np.cos(t / 4), "y": 50 + 2 * np.cos(t / 4) + path})
    fit = noting(
        "sigma is on its boundary, 0", bp.Model("y ~ x + ar1()", data, family="gaussian", time="t").fit_mle("ml")
    )
    first, slope, sd, rho, _ = fit.summary()["estimate"]
    peer, ours = ARIMA(data["y"], data["x"], order=(1, 0, 0)), [first, slope, rho, sd**2 * (1 - rho**2)]
    assert not fit.diagnostics["warnings"]
    assert fit.loglik == pytest.approx(peer.loglike(ours), abs=1e-3)
    assert np.abs(peer.score(ours)).max() < 0.5  # its standard errors are all below 0.1
