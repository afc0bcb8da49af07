"""Each check passes the model that made the data, and objects to a wrong one."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests import support

TIMES = np.delete(np.arange(700), np.r_[100:130, 400:403])
PATH = {"beta": 0.3, "ar1_sigma": 1.0, "ar1_rho": 0.8}


def fit(terms, data, family, **options):
    return bp.Model(f"y ~ {terms}", data, family=family, time="t", **options).fit_mle()


def simulated(terms, family, truth):
    template = pd.DataFrame({"t": TIMES, "y": TIMES % (3 if family == "cumulative" else 2)})
    return bp.Model(f"y ~ {terms}", template, family=family, time="t").simulate(truth, seed=1)


@pytest.mark.parametrize(
    ("family", "terms", "truth", "kinds"),
    [
        ("bernoulli", "ar1()", PATH | {"ar1_sigma": 2.0}, ["lorelogram", "runs"]),
        ("poisson", "ar1()", PATH, ["autocorrelation", "runs", "zeros", "dispersion"]),
        ("poisson", "glarma(ar=1)", {"beta": 1.0, "glarma_phi": 0.25}, ["autocorrelation"]),
        ("cumulative", "ar1()", {"threshold": [-1, 1], "ar1_sigma": 2.0, "ar1_rho": 0.9}, ["autocorrelation", "runs"]),
    ],
)
def test_a_wrong_model_is_caught_and_the_right_one_is_not(family, terms, truth, kinds):
    data = simulated(terms, family, truth)
    right, wrong = fit(terms, data, family), fit("1", data, family)
    for kind in kinds:
        objection = wrong.check(kind).iloc[0]
        assert objection["flag"] and objection["p_value"] < 0.005, kind
        assert right.check(kind).iloc[0]["p_value"] > 0.01, kind
        assert right.plot(kind).axes
    plt.close("all")


def test_a_fitted_path_cannot_hide_dependence_of_the_wrong_shape():
    data = pd.DataFrame({"t": TIMES, "y": np.random.default_rng(0).poisson(np.exp(2 + np.sin(TIMES / 2)))})
    assert fit("ar1()", data, "poisson").check("autocorrelation").loc[6, "p_value"] < 0.005


def test_the_statistics_respect_gaps_and_units():
    data = pd.DataFrame({"t": [1, 2, 3, 5, 6, 7, 7, 8, 9], "u": list("aaaaaabbb"), "y": [1, 1, 0, 0, 0, 1, 1, 1, 1]})
    mle = fit("1", data.sample(frac=1, random_state=0), "bernoulli", unit="u")
    runs = mle.check("runs")["observed"]
    assert runs[["runs", "longest run", "1-1", "0-0", "1-0", "0-1", "1-1-1", "1-0-0"]].tolist() == [
        5,
        3,
        3,
        1,
        1,
        1,
        1,
        0,
    ]
    with pytest.warns(bp.ModelWarning) as caught:
        table = mle.check("lorelogram", lags=8)
    assert "No two responses lie 7, 8" in str(caught[0].message) and "never occurs" in str(caught[1].message)
    assert table.loc[1, ["observed", "pairs", "empty_cell"]].tolist() == [pytest.approx(np.log(3)), 6, False]
    assert table.loc[6, "empty_cell"] and list(table.index) == [1, 2, 3, 4, 5, 6] and table.notna().all(axis=None)


def test_a_group_stands_in_for_the_unit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.arange(200) % 40, "g": np.arange(200) // 40})
    data["y"] = rng.poisson(1 + 2 * data["g"])
    first, second = (fit("(1 | g)", data, "poisson", **own).check("runs")["observed"] for own in ({}, {"unit": "g"}))
    assert first.equals(second)
    with pytest.raises(bp.InputError, match="one row at each time"):
        fit("1", data, "poisson").check("runs")


def test_the_posterior_reproduces_the_boat_races_lorelogram():
    table = support.case_posterior("boat race winners, posterior").check("lorelogram", lags=3)
    assert not table["flag"].any() and (table["mean"] > 0.3).all()


@pytest.mark.parametrize(
    ("family", "kind", "message"),
    [
        ("poisson", "lorelogram", "needs outcomes of 0 or 1.*autocorrelation"),
        ("bernoulli", "zeros", "no check 'zeros'"),
    ],
)
def test_a_check_that_does_not_apply_is_refused(family, kind, message):
    with pytest.raises(bp.InputError, match=message):
        fit("1", pd.DataFrame({"t": TIMES, "y": TIMES % 2}), family).check(kind)


def test_the_dic_of_a_posterior_counts_its_parameters_and_states():
    import statsmodels.api as sm

    data = simulated("1", "poisson", {"beta": 1.0})
    deviance = sm.GLM(data["y"], np.ones(len(data)), sm.families.Poisson()).fit().deviance
    assert fit("1", data, "poisson").dic().tolist() == pytest.approx([deviance, deviance, 1, deviance + 2])
    posterior = support.case_posterior("boat race winners, posterior")
    found = posterior.dic()
    assert found["mean_deviance"] == pytest.approx(-2 * posterior.log_likelihood().sum("row").mean().item())
    assert 10 < found["p_d"] < 100


@pytest.mark.parametrize("family", ["gaussian", "negative_binomial"])
def test_with_an_estimated_dispersion_the_dic_of_a_glm_is_its_aic(family):
    mle = fit("1", simulated("ar1()", "poisson", PATH | {"ar1_rho": 0}), family)
    assert mle.dic()["dic"] == pytest.approx(mle.aic)
