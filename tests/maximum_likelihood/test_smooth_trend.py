"""A second-order trend over many times, where the sums of its prior cancel to a few digits."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import bayes_panels as bp
from bayes_panels.maximum_likelihood.collapsed import Collapsed


def curves(times, units=1):
    rng = np.random.default_rng(0)
    y = rng.normal(0, 300 / times**1.5, (units, times)).cumsum(axis=1).cumsum(axis=1) + rng.normal(size=(units, times))
    unit, t = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"unit": unit, "t": t, "y": y.ravel()})


def loglik_of_differences(y, log_sds):
    """The second differences are free of the level and the slope, so their likelihood is the restricted one."""
    differences = np.diff(y, 2)
    of_trend, of_noise = np.exp(2 * log_sds)
    bands = np.outer(of_noise * np.array([6, -4, 1]) + [of_trend, 0, 0], np.ones(len(differences)))
    root = linalg.cholesky_banded(bands, lower=True)
    return -np.log(root[0]).sum() - differences @ linalg.cho_solve_banded((root, True), differences) / 2


@pytest.mark.parametrize("times", [100, 300, 1000, 2000])
def test_estimates_and_standard_errors_are_those_of_the_second_differences(times):
    rows = curves(times)
    fit = bp.Model("y ~ trend(order=2)", rows, family="gaussian", time="t").fit_mle("reml")

    def loss(log_sds):
        return -loglik_of_differences(rows["y"].to_numpy(), log_sds)

    best = optimize.minimize(loss, np.log([300 / times**1.5, 1]), method="Nelder-Mead").x
    steps = 0.01 * np.eye(2)
    hessian = [
        [loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 0.02**2)))
    estimates, stated = fit.summary().loc[["trend_sigma", "sigma"], ["estimate", "se"]].to_numpy().T
    assert fit.converged
    assert (np.log(estimates) - best) / errors == pytest.approx([0, 0], abs=0.05)
    assert stated / estimates == pytest.approx(errors, rel=0.02)


@pytest.mark.parametrize("options", ["", ", correlated=True"])
def test_the_gradient_has_no_more_noise_than_the_value(options):
    formula = f"y ~ trend(order=2, per=unit{options})"
    spec = bp.Model(formula, curves(500, units=2), family="gaussian", time="t", unit="unit")._spec
    likelihood = Collapsed(spec, restricted=True)
    values = likelihood.start()
    sigmas = [values["trend_sigma"] * (1 + 1e-12 * k) for k in range(10)]
    slopes = [likelihood.gradient(values | {"trend_sigma": sigma}).gradient[0] * sigma[0] for sigma in sigmas]
    assert np.std(slopes) < 10 * likelihood.rounding


@pytest.mark.parametrize("terms", ["trend(order=2)", "trend(order=2) + ar1()"])
@pytest.mark.parametrize("seed", range(3))
def test_a_straight_line_converges_though_its_variances_are_all_but_flat(terms, seed):
    rng, t = np.random.default_rng(seed), np.arange(1000)
    rows = pd.DataFrame({"t": t, "y": rng.poisson(np.exp(2 + t / 1000)), "x": rng.normal(size=1000)})
    fit = bp.Model(f"y ~ x + {terms}", rows, family="poisson", time="t").fit_mle()
    assert fit.converged
    assert fit.summary().loc["beta[x]", "se"] == pytest.approx((rows["y"] @ rows["x"] ** 2) ** -0.5, rel=0.05)


def test_too_many_steps_are_named_as_the_cause():
    model = bp.Model("y ~ trend(order=2)", curves(6000), family="gaussian", time="t")
    with pytest.warns(bp.ConvergenceWarning, match="The term trend has so many steps that rounding hides"):
        assert not model.fit_mle(max_iterations=5).converged
