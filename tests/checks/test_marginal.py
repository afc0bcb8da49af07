"""Probabilities with the latent AR(1) integrated out."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_panels as bp

DATA = pd.DataFrame({"t": np.arange(12), "x": np.sin(np.arange(12)), "g": np.arange(12) // 6, "y": [1, 0, 0] * 4})
ROWS = pd.DataFrame({"t": [30, 25, 26], "x": [0.5, -1.0, 2.0], "g": 0})


def marginal(sigma=1.8, rho=0.7, method="exact", terms="ar1()", **options):
    model = bp.Model(f"y ~ x + {terms}", DATA, time="t", **({"family": "bernoulli"} | options))
    return model.marginal({"beta": [0.3, 0.6], "ar1_sigma": sigma, "ar1_rho": rho}, method)


def by_quadrature(rows, sigma, rho, density):
    nodes, weights = np.polynomial.hermite_e.hermegauss(90)
    grid = np.stack(np.meshgrid(*[np.arange(90)] * len(rows))).reshape(len(rows), -1).T
    times = rows["t"].to_numpy()
    eta = (
        0.3
        + 0.6 * rows["x"].to_numpy()
        + nodes[grid] @ np.linalg.cholesky(sigma**2 * rho ** np.abs(times - times[:, None])).T
    )
    return (weights / weights.sum())[grid].prod(axis=1) @ density(rows["y"].to_numpy(), eta).prod(axis=1)


def logistic(y, eta):
    return 1 / (1 + np.exp((1 - 2 * y) * eta))


@given(st.floats(0.1, 2.5), st.floats(-0.95, 0.95), st.lists(st.integers(0, 1), min_size=3, max_size=3))
def test_exact_probabilities_equal_direct_quadrature(sigma, rho, outcomes):
    rows = ROWS.assign(y=outcomes)
    assert marginal(sigma, rho).probability(rows) == pytest.approx(by_quadrature(rows, sigma, rho, logistic), abs=1e-7)


def test_counts_too():
    from scipy import stats

    rows = ROWS.assign(y=[1, 0, 4])
    expected = by_quadrature(rows, 0.5, 0.7, lambda y, eta: stats.poisson.pmf(y, np.exp(eta)))
    assert marginal(0.5, family="poisson").probability(rows) == pytest.approx(expected, rel=1e-6)
    np.testing.assert_allclose(marginal(0.5, family="poisson").mean(ROWS), np.exp(0.425 + 0.6 * ROWS["x"]))


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-8), ("probit", 2e-4)])
def test_all_patterns_sum_to_one(method, tolerance):
    rows, own = pd.concat([ROWS, ROWS.iloc[:1].assign(x=3)]), marginal(method=method)
    total = sum(own.probability(rows.assign(y=outcomes)) for outcomes in product((0, 1), repeat=4))
    assert total == pytest.approx(1, abs=tolerance)


def test_the_probit_rule_is_exact_under_the_probit_link_and_near_under_the_logit():
    rows = ROWS.assign(y=[1, 0, 1])
    for link, tolerance in (("probit", 5e-5), ("logit", 0.01)):
        exact, probit = (marginal(method=method, link=link) for method in ("exact", "probit"))
        assert probit.probability(rows) == pytest.approx(exact.probability(rows), abs=tolerance)
        np.testing.assert_allclose(probit.mean(), exact.mean(), atol=tolerance)


def test_what_follows_from_the_joint_probabilities():
    own, ones = marginal(), ROWS.assign(y=1)
    means = np.array([own.probability(ones.iloc[[at]]) for at in range(3)])
    np.testing.assert_allclose(own.mean(ROWS), means, atol=1e-8)
    odds = means / (1 - means)
    np.testing.assert_allclose(own.odds_ratio(ROWS, ROWS.iloc[:1]), odds / odds[0], rtol=1e-6)
    pair = pd.DataFrame({"t": [0, 3], "x": 0.5})
    a, b, c, d = (by_quadrature(pair.assign(y=y), 1.8, 0.7, logistic) for y in product((0, 1), repeat=2))
    assert own.lorelogram(ROWS.iloc[:1], [3]).item() == pytest.approx(np.log(a * d / (b * c)), abs=1e-6)
    future, last = pd.DataFrame({"t": [13], "x": 1.0, "y": 1}), DATA.iloc[-2:]
    expected = by_quadrature(pd.concat([last, future]), 1.8, 0.7, logistic) / by_quadrature(last, 1.8, 0.7, logistic)
    assert own.forecast(future, last=2).item() == pytest.approx(expected, abs=1e-7)
    assert own.probability(future, given=last) == pytest.approx(expected, abs=1e-7)


def test_paths_of_different_levels_are_independent():
    own, rows = marginal(terms="ar1(per=g)"), ROWS.assign(y=1, g=[0, 1, 7])
    assert own.probability(rows) == pytest.approx(own.mean(rows).prod(), abs=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: marginal(method="probit", family="poisson"), "probit approximation is for"),
        (lambda: marginal(family="poisson").lorelogram(ROWS.iloc[:1]), "lorelogram is not for the poisson"),
        (lambda: marginal().probability(ROWS), "No column 'y'"),
        (lambda: marginal().probability(ROWS.assign(y=[0, 2, 1])), "must be 0 or 1 in row 1"),
        (lambda: marginal().probability(ROWS.assign(y=1, t=[1, 1.5, 3])), "whole steps apart"),
        (
            lambda: bp.Model("y ~ ar1()", DATA, family="cumulative").marginal(
                {"threshold": 0, "ar1_sigma": 1, "ar1_rho": 0}
            ),
            "only dependence",
        ),
        (lambda: marginal().forecast(ROWS, last=13), "only 12 responses"),
        (lambda: bp.Model("y ~ x", DATA, family="bernoulli").fit_mle().marginal(), r"one ar1\(\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(bp.InputError, match=message):
        call()


def test_a_long_history_does_not_underflow():
    own, rows = marginal(0.5, family="poisson"), pd.DataFrame({"t": range(600), "x": 0.0, "y": np.arange(600) % 5})
    assert own.probability(rows[-1:], rows[:-1]) == pytest.approx(own.probability(rows[-1:], rows[-40:-1]))
