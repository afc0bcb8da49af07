"""A term that is written as the releases' manual says, with nothing more, gets every answer."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.families.base import Family
from bayes_panels.parameters.parameter import standard_deviations
from bayes_panels.terms import NAMED_TERMS
from bayes_panels.terms.base import Extension, LatentTerm, Precision
from bayes_panels.terms.state_term import StateTerm
from bayes_panels.terms.stationary_path import StationaryPath


class Shocks(LatentTerm):
    """An independent effect for each time, which makes it the same model as (1 | t)."""

    name, grouping = "shocks", ()
    in_time = has_em_update = has_population = True

    def __init__(self, call, context):
        self.times, codes = np.unique(context.rows.position, return_inverse=True)
        self.size, self.index, self.weights = len(self.times), codes[None], np.ones((1, len(codes)))
        self.parameters = [standard_deviations("shocks_sd", [1.0])]
        self._keys = pd.DataFrame({context.rows.time: context.rows.axis.times(self.times)})

    keys = property(lambda self: self._keys)
    dims = property(lambda self: {"shocks_time": self.times})

    def describe(self):
        return "shocks: one for each time"

    def levels_and_times(self):
        return np.zeros(self.size), self.times

    def precision_entries(self):
        return np.outer(np.arange(self.size), [0, 1, 1])

    def precision(self, xp, values):
        sd = values["shocks_sd"]
        return Precision(1 / sd**2, -xp.data(2.0 * self.size) * xp.log(sd).sum())

    def plain(self, xp, values, z):
        return values["shocks_sd"][0] * z

    def draw(self, draws, rng):
        return draws["shocks_sd"] * rng.standard_normal((len(draws["shocks_sd"]), self.size))

    def extend(self, draws, future, rng):
        times, codes = np.unique(future.rows.position[future.keep], return_inverse=True)
        return Extension(draws["shocks_sd"] * rng.standard_normal((len(draws["shocks_sd"]), len(times))), codes[None])

    def em_update(self, sums):
        return {"shocks_sd": np.sqrt(sums / self.size)}

    def population_root(self, draws):
        return draws["shocks_sd"][..., None]


def test_no_base_class_asks_for_more_than_it_did():
    of_a_term = {"precision_entries", "precision", "plain", "draw", "extend", "keys", "dims", "describe"}
    assert LatentTerm.__abstractmethods__ <= of_a_term
    assert StationaryPath.__abstractmethods__ <= of_a_term - {"keys", "dims"}
    assert not StateTerm.__abstractmethods__
    assert Family.__abstractmethods__ <= {"log_density", "mean", "variance", "cdf", "draw"}


@pytest.fixture
def model():
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(400), 20)
    x = rng.normal(size=400)
    eta = 0.3 * x + rng.normal(0, 0.7, 20)[t]
    data = pd.DataFrame({"unit": unit, "t": t, "x": x, "y": rng.poisson(np.exp(1 + eta))})
    data["k"] = np.digitize(data["y"], [2, 5])
    NAMED_TERMS["shocks"] = Shocks
    yield lambda formula, family="poisson": bp.Model(formula, data, family=family, time="t", unit="unit")
    del NAMED_TERMS["shocks"]


@pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")
def test_a_term_has_estimates_forecasts_contrasts_validation_and_saving(model, tmp_path):
    fit, twin = (model(f"y ~ x + {term}").fit_mle("laplace") for term in ("shocks()", "(1 | t)"))
    assert fit.loglik == pytest.approx(twin.loglik)
    np.testing.assert_allclose(fit.effects("shocks")["mean"], twin.effects("t")["mean"], atol=1e-3)
    np.testing.assert_allclose(fit.model.fit_mle("em").summary()["estimate"], fit.summary()["estimate"], atol=0.05)
    averages = [each.contrast({"x": 1}, effects="population", seed=1)["estimate"] for each in (fit, twin)]
    np.testing.assert_allclose(*averages, rtol=0.02)
    future = pd.DataFrame({"unit": [0, 1], "t": 20, "x": 0.0})
    fit.save(tmp_path / "fit.nc")
    forecasts = [each.forecast(future, seed=1).summary() for each in (fit, bp.load(tmp_path / "fit.nc"))]
    pd.testing.assert_frame_equal(*forecasts)
    assert np.isfinite(fit.validate(19, seed=1, progress=False).scores["log_score"]).all()


@pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")
def test_a_term_is_copied_for_each_category(model):
    terms = ("shocks()", "(1 || t)")
    fit, twin = (model(f"k ~ x + {term}", "categorical").fit_mle("laplace") for term in terms)
    assert fit.loglik == pytest.approx(twin.loglik)
