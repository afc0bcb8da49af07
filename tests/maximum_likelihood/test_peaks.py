"""A likelihood with several modes is fitted on the highest, or the fit says so."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.kernels.multistart import MultiStart, Surface
from bayes_panels.kernels.newton import Slope, maximise
from tests.support import case_mle, data_file


def influenza(family, harmonics=1, terms="ar=1, residuals='score'"):
    rows = pd.read_csv(data_file("nrw_influenza.csv"))
    return bp.Model(f"cases ~ harmonics(t, 52, {harmonics}) + glarma({terms})", rows, family=family, time="t")


def test_a_survey_finds_each_peak_of_a_known_function():
    def waves(point):
        return Slope(np.cos(3 * point[0]) * 9 - point[0] ** 2, -27 * np.sin(3 * point) - 2 * point)

    surface = Surface(
        lambda at: waves(at)[0], lambda at: maximise(waves, at), lambda at: np.eye(1) / 9, np.zeros(1), np.full(1, 2.0)
    )
    survey = MultiStart(surface, maximise(waves, np.array([4.0])))
    assert not survey.is_rough
    for _ in range(30):
        survey.try_another()
    assert survey.modes[0].value == pytest.approx(9)
    assert survey.has_rival


@pytest.mark.parametrize("method", ["newton", "scoring"])
def test_a_peak_far_above_the_rest_is_found_with_no_warning(method):
    with warnings.catch_warnings(action="error"):
        assert influenza("poisson").fit_mle(method).loglik == pytest.approx(-8248.85, abs=0.01)


def test_rough_ground_is_named_and_the_best_known_peak_is_reached():
    with pytest.warns(bp.ConvergenceWarning, match="several modes"):
        fit = influenza("negative_binomial").fit_mle()
    assert fit.loglik > -1835.4
    assert fit.diagnostics["peaks"] > 2


def test_a_callers_start_keeps_its_peak_and_is_told_of_a_higher():
    with pytest.warns(bp.ConvergenceWarning, match="several modes.*`start`"):
        assert influenza("poisson").fit_mle(start={"glarma_phi[1]": 0}).loglik < -12_000


def test_the_higher_end_of_an_arma_ridge_is_found():
    crashes = pd.read_csv(data_file("australia_road_crashes.csv"))
    rows = crashes[crashes.state == crashes.state.iloc[0]].assign(t=lambda d: np.arange(len(d)))
    model = bp.Model("count ~ harmonics(t, 12, 1) + glarma(ar=1, ma=1)", rows, family="poisson", time="t")
    with warnings.catch_warnings(action="ignore"):
        assert model.fit_mle().loglik > model.fit_mle(start={"glarma_phi[1]": 0}).loglik + 1


def test_a_smooth_likelihood_is_searched_once():
    assert "peaks" not in case_mle("asthma, negative_binomial, pearson").diagnostics


def test_validation_follows_the_known_modes_from_origin_to_origin(monkeypatch):
    with warnings.catch_warnings(action="ignore"):
        fit = influenza("poisson").fit_mle()
        start = fit._spec.rows.frame["t"].max() - 5
        starts = []
        another = MultiStart.try_another
        monkeypatch.setattr(MultiStart, "try_another", lambda survey: (starts.append(survey), another(survey)))
        followed = fit.validate(start, seed=1, progress=False).scores["log_score"]
        assert len(starts) <= 80 + 5
        monkeypatch.setattr("bayes_panels.api.maximised._can_be_followed", lambda found: False)
        afresh = fit.validate(start, seed=1, progress=False).scores["log_score"]
    np.testing.assert_allclose(followed, afresh, rtol=1e-3)
