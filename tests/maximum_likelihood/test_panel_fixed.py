"""Panels with no latent term, where the formula says what the units share."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import bayes_panels as bp
from tests.panel_twin import model_of, simulated

pytestmark = pytest.mark.filterwarnings("error")
SHARED, BY_KIND = "x + glarma(ar=1)", "x + glarma(ar=1, by=kind)"
UNSHARED = "0 + C(unit) + C(unit):x + glarma(ar=1, by=unit)"


@cache
def data():
    return simulated(BY_KIND, {"beta": 0.4, "glarma_phi": [0.05, 0.4]}, units=4, length=200)


@cache
def fit(terms):
    return model_of(terms, data()).fit_mle()


def test_a_panel_that_shares_nothing_is_the_separate_fits():
    apart = {unit: model_of(SHARED, rows).fit_mle() for unit, rows in data().groupby("unit")}
    assert fit(UNSHARED).loglik == pytest.approx(sum(own.loglik for own in apart.values()), abs=1e-7)
    for unit, own in apart.items():
        labels = [f"beta[C(unit)[{unit}]]", f"beta[C(unit)[{unit}]:x]", f"glarma_phi[{unit}, 1]"]
        np.testing.assert_allclose(fit(UNSHARED).summary().loc[labels], own.summary(), atol=1e-5)


def test_levels_with_their_own_lags_are_the_separate_fits():
    joint = fit("0 + C(kind) + glarma(ar={'a': [], 'b': [1, 3]}, ma={'a': [2], 'b': []}, by=kind)")
    lags = {"a": "ma=[2]", "b": "ar=[1, 3]"}
    apart = [model_of(f"glarma({lags[kind]})", rows).fit_mle().loglik for kind, rows in data().groupby("kind")]
    assert list(joint.summary().index[2:]) == ["glarma_phi[b, 1]", "glarma_phi[b, 3]", "glarma_theta[a, 2]"]
    assert joint.loglik == pytest.approx(sum(apart), abs=1e-7)


@pytest.mark.parametrize(("null", "full", "df", "differ"), [(SHARED, BY_KIND, 1, True), (BY_KIND, UNSHARED, 8, False)])
def test_a_likelihood_ratio_finds_what_is_shared(null, full, df, differ):
    test, statistic = bp.lr_test(fit(null), fit(full)), 2 * (fit(full).loglik - fit(null).loglik)
    assert test.tolist() == pytest.approx([statistic, df, stats.chi2.sf(statistic, df)])
    assert (test["p_value"] < 0.001) == differ


def test_a_likelihood_ratio_refuses_groupings_that_are_not_nested():
    with pytest.raises(bp.InputError, match="not nested"):
        bp.lr_test(fit("x + glarma(ar=1, by=site)"), fit("x + w + glarma(ar=1, by=kind)"))
