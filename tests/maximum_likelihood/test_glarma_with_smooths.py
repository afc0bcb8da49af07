"""Feedback beside smooths and other small latent terms, against a plain loop, quadrature and the sampler."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.maximum_likelihood.laplace import Laplace, LaplaceWithFeedback
from bayes_panels.maximum_likelihood.quadrature import Quadrature
from bayes_panels.parameters.backend import NUMPY
from tests.glarma_twin import by_name, panel, plain_loop
from tests.support import numerical_gradient

VALUES = {"beta[Intercept]": 0.3, "beta[x]": 0.15, "s_sd[t]": 0.4, "nb_alpha": 2.5, "sigma": 1.3}
VALUES |= {"glarma_phi[1]": 0.15, "glarma_theta[2]": 0.1}
SEASON = "s(t, period=12, k=4)"


def model_of(data, family, terms):
    response = "y | trials(n)" if family == "binomial" else "y"
    return bp.Model(f"{response} ~ x + offset(shift) + {terms}", data, family=family, time="t", unit="unit")


def dense_laplace(model, data, family, residuals, values):
    """Laplace's approximation by Newton's method on differences of the plain loop; and the mode."""
    spec = model._spec
    (term,) = spec.latent
    basis = np.zeros((len(data), term.size))
    np.add.at(basis, (spec.rows.order, term.index), term.weights)
    table, logdet = term.precision(NUMPY, by_name(model, values))
    which, row, column = term.precision_entries().T

    def log_joint(x):
        moved = data.assign(shift=data["shift"] + basis @ x)
        squares = (table[which] * x[row] * x[column]) @ (2 - (row == column))
        return plain_loop(moved, family, residuals, values)["log_density"].sum() - squares / 2

    x, steps = np.zeros(term.size), 1e-3 * np.eye(term.size)
    for _ in range(4):
        here = log_joint(x)
        ahead, behind = (np.array([log_joint(x + side * step) for step in steps]) for side in (1, -1))
        bends = np.diag(ahead + behind - 2 * here)
        for j, k in zip(*np.tril_indices(term.size, -1), strict=True):
            both = log_joint(x + steps[j] + steps[k]) + log_joint(x - steps[j] - steps[k]) - 2 * here
            bends[j, k] = bends[k, j] = (both - bends[j, j] - bends[k, k]) / 2
        x = x - np.linalg.solve(bends / 1e-6, (ahead - behind) / 2e-3)
    return log_joint(x) + (logdet - np.linalg.slogdet(-bends / 1e-6)[1]) / 2, x


@pytest.mark.parametrize(
    ("family", "residuals"), [("negative_binomial", "pearson"), ("binomial", "score"), ("gaussian", "identity")]
)
def test_the_likelihood_is_the_dense_twins(family, residuals):
    data = panel(family)
    model = model_of(data, family, f"{SEASON} + glarma(ar=1, ma=[2], residuals={residuals!r})")
    values, likelihood = {label: VALUES[label] for label in model.priors}, LaplaceWithFeedback(model._spec)
    loglik, mode = dense_laplace(model, data, family, residuals, values)
    assert likelihood.value(by_name(model, values)) == pytest.approx(loglik, abs=1e-5)
    np.testing.assert_allclose(likelihood.conditional(by_name(model, values)).mean["s"], mode, atol=1e-5)


@pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")
@pytest.mark.parametrize(
    "terms",
    [
        f"{SEASON} + (1 | unit) + glarma(ar={{'u0': [1], 'u1': [1, 3]}}, ma={{'u0': [2], 'u1': []}}, by=unit)",
        f"glarma(ma=1); nb_alpha ~ {SEASON}",
        "cyclic(t % 4, 4, cov='ar', name='phase') + (1 | n) + glarma(ar=1)",
        f"{SEASON} + epidemic(lags=2) + glarma(ar=1)",
    ],
)
def test_the_gradient_is_that_of_the_likelihood(terms):
    spec = model_of(panel("negative_binomial", (30, 20)), "negative_binomial", terms)._spec
    likelihood, point = LaplaceWithFeedback(spec), spec.flatten(spec.starts) + 0.1
    slopes = numerical_gradient(lambda at: likelihood.value(spec.unflatten(at)), point)
    np.testing.assert_allclose(likelihood.slope(spec.unflatten(point)).gradient, slopes, rtol=1e-4, atol=1e-4)


def test_for_one_group_it_is_quadrature_with_one_point_and_its_remainder_makes_five():
    spec = model_of(panel("bernoulli", (14, 9, 6, 8)), "bernoulli", "(1 | unit) + glarma(ar=1)")._spec
    values = spec.starts | {"unit_sd": np.full(1, 2.0), "glarma_phi": np.full(1, 0.3)}
    likelihood, rule = LaplaceWithFeedback(spec), Quadrature(spec, spec.latent[0], 1)
    assert likelihood.value(values) == pytest.approx(rule.value(values), abs=1e-7)
    rule.use(5, second=False)
    assert likelihood.value(values) + likelihood.remainder(values) == pytest.approx(rule.value(values), abs=1e-7)


@pytest.fixture(scope="module")
def seasonal():
    """Twenty years of months with a season and feedback, and with gaps."""
    rows = pd.DataFrame({"date": pd.date_range("2000-01-01", periods=240, freq="MS"), "y": 1})
    rows["season"] = np.sin(2 * np.pi * rows["date"].dt.month / 12)
    truth = {"beta[Intercept]": 2, "beta[season]": 0.5, "glarma_phi[1]": 0.15}
    rows = bp.Model("y ~ season + glarma(ar=1)", rows, family="poisson", time="date").simulate(truth, seed=0)
    formula = "y ~ s(month(date), period=12, k=8) + glarma(ar=1)"
    model = bp.Model(formula, rows.drop([30, 31, 100]), family="poisson", time="date")
    return model, model.fit_mle()


def test_the_three_methods_agree(seasonal):
    model, mle = seasonal
    sampled = model.fit(chains=2, tune=500, draws=1000, target_accept=0.9, seed=1, progress=False)
    approximate = model.fit(method="approximate", seed=1, progress=False)
    assert (mle.method, mle.converged, approximate.converged) == ("laplace", True, True)
    expected, regular = sampled.summary(), ["beta[Intercept]", "glarma_phi[1]"]
    assert ((approximate.summary()["mean"] - expected["mean"]).abs() < 0.2 * expected["sd"]).all()
    assert ((mle.summary()["estimate"] - expected["mean"]).abs() < 0.2 * expected["sd"])[regular].all()
    np.testing.assert_allclose(mle.summary().loc[regular, "se"], expected.loc[regular, "sd"], rtol=0.15)
    curve = sampled.effects("s")
    for fit in (mle, approximate):
        assert ((fit.effects("s")["mean"] - curve["mean"]).abs() < 0.3 * curve["sd"]).all()
        np.testing.assert_allclose(fit.effects("s")["sd"], curve["sd"], rtol=0.2)


def test_a_saved_fit_forecasts_and_is_checked_alike(seasonal, tmp_path):
    model, mle = seasonal
    for fit in (mle, model.fit(method="approximate", draws=100, seed=1, progress=False)):
        fit.save(tmp_path / "fit.nc")
        loaded = bp.load(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(*(own.forecast(horizon=3, seed=1).summary() for own in (fit, loaded)))
        pd.testing.assert_series_equal(fit.residuals(), loaded.residuals())


def test_it_warns_where_short_binary_clusters_bias_it():
    rng, (unit, t) = np.random.default_rng(0), np.indices((150, 4)).reshape(2, -1)
    x = rng.normal(size=600)
    y = rng.normal(0, 3, 150)[unit] + np.sin(2 * x) + rng.logistic(size=600) > 0
    rows = pd.DataFrame({"unit": unit, "t": t, "x": x, "y": y})
    model = bp.Model("y ~ s(x, k=5) + (1 | unit) + glarma(ma=1)", rows, family="bernoulli", time="t", unit="unit")
    with pytest.warns(bp.ModelWarning, match="Laplace's approximation may be off.*Use the posterior"):
        model.fit_mle()


def test_with_coefficients_of_zero_it_is_the_sparse_engines_likelihood():
    data = panel("poisson", (30, 20))
    spec, plain = (model_of(data, "poisson", f"(1 | n) + {SEASON}{more}")._spec for more in (" + glarma(ar=1)", ""))
    assert LaplaceWithFeedback(spec).value(spec.starts) == pytest.approx(Laplace(plain).value(spec.starts), abs=1e-8)


def test_too_many_latent_values_are_refused_with_the_limit():
    unit, t = np.indices((600, 3)).reshape(2, -1)
    rows = pd.DataFrame({"unit": unit, "t": t, "x": np.sin(np.arange(1800)), "shift": 0, "y": (unit + t) % 4})
    with pytest.raises(bp.InputError, match=r"up to 500 values.*Use the posterior"):
        model_of(rows, "poisson", "s(x) + (1 | unit) + glarma(ar=1)").fit_mle()
