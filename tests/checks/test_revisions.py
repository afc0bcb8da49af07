import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp

pytestmark = pytest.mark.filterwarnings("ignore:.*rows add no likelihood")
QUIET = {"seed": 1, "progress": False}
WEEKS = pd.date_range("2020-01-04", periods=30, freq="7D")
LAGGED = "y ~ x + log1p(lag(y))"


def final_rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"u": np.repeat(["01", "02"], 30), "week": np.tile(WEEKS, 2), "x": rng.normal(size=60)})
    return rows.assign(y=rng.poisson(np.exp(3 + 0.2 * rows["x"]))).sample(frac=1, random_state=0)


def versions_of(rows, share=0.5):
    """A count first appears four days after its week, and is complete two weeks later."""
    first = rows.assign(as_of=rows["week"] + pd.Timedelta(days=4), y=(rows["y"] * share).astype(int))
    return pd.concat([first, rows.assign(as_of=rows["week"] + pd.Timedelta(days=18))])


def fit_to(rows, formula=LAGGED):
    return bp.Model(formula, rows, family="poisson", time="week", unit="u").fit_mle()


def test_versions_without_revisions_change_nothing():
    rows = final_rows()
    fit = fit_to(rows)
    revised = fit.validate(WEEKS[24], 2, versions=versions_of(rows, 1), **QUIET)
    pd.testing.assert_frame_equal(revised.scores, fit.validate(WEEKS[24], 2, **QUIET).scores, rtol=1e-4)
    assert (revised.origins["version"] == revised.origins.index - pd.Timedelta(days=3)).all()


def test_a_forecast_is_that_of_a_fit_to_the_version_and_is_scored_against_the_final_rows():
    rows = final_rows()
    versions = versions_of(rows)
    versions["x"] += np.where(versions["as_of"] - versions["week"] < pd.Timedelta(days=7), 0.5, 0)
    validation = fit_to(rows).validate(WEEKS[26], versions=versions, **QUIET)
    for origin, scores in validation.scores.groupby("origin"):
        seen = versions[versions["as_of"] < origin].sort_values("as_of").drop_duplicates(["u", "week"], keep="last")
        due = rows.loc[scores.index]
        np.testing.assert_allclose(scores["mean"], fit_to(seen).forecast(due, seed=1).summary()["mean"], rtol=1e-4)
        assert scores["observed"].equals(due["y"])
        last = seen[seen["week"] == seen["week"].max()].sort_values("u")["y"]
        naive = validation.baseline.scores.query("origin == @origin")
        assert (naive["upper"].to_numpy() > last).all()
        assert (naive["mean"] < 0.8 * rows["y"].mean()).all()


def test_stacking_waits_until_an_outcome_is_final():
    rows = final_rows()
    members = {
        formula: fit_to(rows, formula).validate(WEEKS[20], versions=versions_of(rows), **QUIET)
        for formula in ("y ~ x", "y ~ 1")
    }
    weights = bp.ensemble(members, "crps", seed=1).origins["weight[y ~ x]"]
    assert (weights != 0.5).tolist() == [False] * 7 + [True] * 3


def test_late_withdrawn_and_unlisted_responses_are_blank():
    rows = final_rows()
    versions = versions_of(rows, 1)
    is_late = (
        (versions["u"] == "02")
        & (versions["as_of"] == WEEKS[27] + pd.Timedelta(days=4))
        & (versions["week"] == WEEKS[27])
    )
    for changed in (versions[~is_late.to_numpy()], versions.assign(y=versions["y"].mask(is_late.to_numpy()))):
        scores = fit_to(rows).validate(WEEKS[27], versions=changed, **QUIET).scores
        assert scores.groupby("origin")["u"].agg(list).tolist()[:2] == [["01", "02"], ["01"]]
    with pytest.warns(bp.ModelWarning, match="No version lists"):
        fit_to(rows).validate(WEEKS[29], versions=versions[versions["week"] > WEEKS[2]], **QUIET)


def test_bad_versions_are_named():
    rows = final_rows()
    fit, versions = fit_to(rows), versions_of(rows)
    faults = {
        "lack the column 'as_of'": versions.rename(columns={"as_of": "issue"}),
        "lack the column 'y'": versions.drop(columns="y"),
        "No row of the versions": versions.assign(u=versions["u"] + "x"),
        "leaves a response to forecast": rows.assign(as_of=1),
        "The version of 2020-05-20 cannot be used": versions.assign(y=-1),
        "as an earlier one": pd.concat([versions, versions[:1]]),
    }
    for message, table in faults.items():
        with pytest.raises(bp.InputError, match=message):
            fit.validate(versions=table, **QUIET)


def test_a_comparison_of_revised_with_final_rows_warns():
    rows = final_rows()
    fit = fit_to(rows)
    stood = fit.validate(WEEKS[27], versions=versions_of(rows), **QUIET)
    with pytest.warns(bp.ModelWarning, match="Only some of these models"):
        bp.compare({"as they stood": stood, "final": fit}, **QUIET)
