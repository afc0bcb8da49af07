"""Effective degrees of freedom against those of R's mgcv 1.9-4, which was given the same knots."""

import numpy as np
import pytest

import bayes_panels as bp
from tests.support import mle, wards


def curved():
    rows = wards()
    rows["size"] += np.sin(2 * rows["x"]) + np.sin(rows["t"] * 2 * np.pi / 15)
    return bp.Model("size ~ s(x) + s(t, k=6, period=15) + (1 | id)", rows, family="gaussian")


def test_curves_beside_random_effects_have_the_edf_of_mgcv():
    table = curved().fit_mle("reml").edf()
    assert table["most"].to_dict() == {"s[x]": 9, "s[t]": 5}
    np.testing.assert_allclose(table["edf"], [6.470452, 4.081638], rtol=1e-4)
    posterior = curved().fit(method="approximate", seed=1, progress=False)
    np.testing.assert_allclose(posterior.edf()["edf"], table["edf"], atol=0.5)


def test_a_binomial_curve_has_the_edf_of_mgcv():
    fit = mle("not_wrong_at_all | trials(total) ~ race + s(year)", bp.datasets.load("gss"), "binomial")
    assert fit.edf()["edf"].item() == pytest.approx(7.433308, abs=0.01)


def test_a_straight_line_has_one():
    np.testing.assert_allclose(mle("rank ~ s(x)", family="categorical").edf()["edf"], [1, 1], atol=0.01)
