"""Equivalent inputs give equal answers, whatever the term and whatever is asked."""

import re
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bayes_panels as bp

UNITS, MONTHS, AHEAD = 6, 26, 3
DATES = pd.date_range("2018-01-01", periods=MONTHS + AHEAD, freq="MS")
TIMES = {
    "counted": pd.Index(np.arange(len(DATES))),
    "dates": DATES,
    "month ends": DATES + pd.offsets.MonthEnd(),
    "periods": DATES.to_period("M"),
    "202403": pd.Index(100 * DATES.year + DATES.month),
    "2024.03": pd.Index(DATES.year + DATES.month / 100).round(2),
    "Stata's weeks": pd.DatetimeIndex(
        [pd.Timestamp(2018 + week // 52, 1, 1) + pd.Timedelta(weeks=week % 52) for week in range(40, 40 + len(DATES))]
    ),
}
LABELS = {"numbers": lambda code: code, "codes": "{:05d}".format, "names": "Ward {}, north".format}
# Each term, and whether it takes several rows at one time.
TERMS = {
    "harmonics(t, 12, 1)": True,
    "steps(t) + (1 | id)": True,
    "s(t, k=6)": True,
    "s(x, k=5, by=arm) + arm": True,
    "(1 | id) + trend()": True,
    "ar1(per=id)": True,
    "spatial(id, 'W')": True,
    "glarma(ar=1)": False,
    "epidemic('W', reach=1)": False,
}
MEASURED = ["harmonics(t, 12, 1)", "s(t, k=6); sigma ~ x", "s(x, k=5); sigma ~ (1 | id)", "(1 | id) + trend()"]
PLAIN = {"time": "counted", "labels": "numbers", "repeats": False, "x_unit": 1.0, "y_unit": 1.0, "order": 0}


@cache
def history(is_tied):
    rng = np.random.default_rng(4)
    unit, step = np.indices((UNITS, MONTHS + AHEAD)).reshape(2, -1).repeat(1 + is_tied, axis=1)
    x = rng.uniform(0, 3, len(unit))
    drift = rng.normal(0, 0.15, (UNITS, MONTHS + AHEAD)).cumsum(axis=1)[unit, step]
    eta = 2 + 0.4 * np.sin(2 * x) + 0.4 * np.cos(step * np.pi / 6) + 0.15 * unit + drift
    rows = pd.DataFrame({"unit": unit, "step": step, "x": x, "arm": unit % 2, "y": rng.poisson(np.exp(eta))})
    weights = rng.integers(1, 4, len(rows)) if is_tied else 1
    return rows.assign(w=weights, v=eta + rng.normal(0, 0.1 + 0.05 * unit))


def spelled(rows, form):
    ids = [LABELS[form["labels"]](code) for code in rows["unit"]]
    rows = rows.assign(id=ids, t=TIMES[form["time"]][rows["step"]])
    return rows.assign(x=rows["x"] * form["x_unit"], v=rows["v"] * form["y_unit"])


def table(rows, form):
    rows = spelled(rows, form)
    rows = rows.loc[rows.index.repeat(rows["w"])].reset_index(drop=True) if form["repeats"] else rows
    return rows.sample(frac=1, random_state=form["order"]) if form["order"] else rows


def fit_of(terms, response, is_tied, form, months=MONTHS):
    codes = [LABELS[form["labels"]](code) for code in range(UNITS)]
    left = f"{response} | weights(w)" if is_tied and not form["repeats"] else response
    return bp.Model(
        f"{left} ~ x + {terms}",
        table(history(is_tied).query("step < @months"), form),
        family="poisson" if response == "y" else "gaussian",
        time="t",
        unit="id",
        arrays={"W": pd.DataFrame({"a": codes[:-1], "b": codes[1:]})} if "'W'" in terms else {},
    ).fit_mle()


def answers(terms, response, form, folder):
    """Return each answer, with how closely two forms must agree on it."""
    is_tied = TERMS.get(terms, True)
    rows, y_unit, times = history(is_tied), form["y_unit"] if response == "v" else 1, TIMES[form["time"]]
    fit_of(terms, response, is_tied, form).save(folder / "fit.nc")
    fit = bp.load(folder / "fit.nc")
    is_simulated = 0.05 if not is_tied else 2e-3
    late = table(rows.query("20 <= step < @MONTHS"), form).drop(columns="w")
    found = {
        "fitted": (np.unique((fit.fitted() / y_unit).round(9))[[0, -1]], 2e-3),
        "contrast": (fit.contrast({"x": form["x_unit"]}, rows=late, by="arm")["estimate"] / y_unit, is_simulated),
    }
    if re.search(r"\(t\b", terms):
        found["dated contrast"] = fit.contrast({"t": (times[6], times[12])})["estimate"] / y_unit, 2e-3
        found["shift in time"] = fit.contrast({"t": 2})["estimate"] / y_unit, 2e-3
        found["curve"] = fit.plot_response("t").axes[0].lines[0].get_ydata() / y_unit, 0.02
    if is_tied:
        found["shares"] = fit.variance_shares()["mean"], 0.01
    future = spelled(rows.query("step >= @MONTHS").drop_duplicates(["unit", "step"]), form)
    found["total"] = fit.forecast(future, seed=1).total("t").summary()["mean"] / y_unit, 0.03

    # The last month arrives, and one unit's month before it is revised.
    stale = fit_of(terms, response, is_tied, form, MONTHS - 1)
    news = rows.query("step == @MONTHS - 1 or (step == @MONTHS - 2 and unit == 2)")
    assert stale.update(table(news, form), replace=True).loglik == pytest.approx(fit.loglik, abs=0.01)
    plt.close("all")
    return found


@cache
def plain_answers(terms, response, folder):
    return answers(terms, response, PLAIN, folder)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("crossings")


FORMS = st.fixed_dictionaries(
    {
        "time": st.sampled_from(list(TIMES)),
        "labels": st.sampled_from(list(LABELS)),
        "repeats": st.booleans(),
        "x_unit": st.sampled_from([1.0, 1e-4, 1e5]),
        "y_unit": st.sampled_from([1.0, 1e-5, 1e7]),
        "order": st.integers(0, 3),
    }
)


@pytest.mark.parametrize(("terms", "response"), [*((own, "y") for own in TERMS), *((own, "v") for own in MEASURED)])
@settings(max_examples=3, phases=["explicit", "generate"])
@given(form=FORMS)
@example(form={"time": "202403", "labels": "codes", "repeats": True, "x_unit": 1e5, "y_unit": 1e7, "order": 1})
@example(form={"time": "periods", "labels": "names", "repeats": False, "x_unit": 1e-4, "y_unit": 1e-5, "order": 2})
def test_equivalent_inputs_give_equal_answers(terms, response, form, folder):
    with warnings.catch_warnings(action="ignore", category=bp.ModelWarning):
        expected, found = plain_answers(terms, response, folder), answers(terms, response, form, folder)
    for name, (values, share) in expected.items():
        np.testing.assert_allclose(found[name][0], values, atol=share * np.abs(values).max(), err_msg=name)


def test_a_report_says_the_same_of_weights_as_of_repeated_rows(folder):
    said = []
    for form in (PLAIN, PLAIN | {"repeats": True, "time": "202403"}):
        fit_of("harmonics(t, 12, 1)", "y", True, form).report(folder / "report.html")
        page = (folder / "report.html").read_text(encoding="utf-8")
        said.append(re.findall(r"y: mean [\d.]+|With x higher by \d+, the expected y is [\d.]+", page))
        assert "Runs of equal" not in page and "binary series" not in page
    assert said[0] == said[1] and len(said[0]) == 2
