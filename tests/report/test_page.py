"""What the report and the notebook forms say."""

import html
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.report.equation import equations
from tests.storage import examples
from tests.support import case_mle, case_posterior, mle, wards

pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning")


def plain(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", re.sub(r"</(td|th|dt|dd|p|h\d)>", " ", markup))).split())


@pytest.fixture
def sections(tmp_path):
    """Each section's text, with a word for each figure."""

    def write(fit, **options):
        figures = plt.get_fignums()
        fit.report(tmp_path / "page.html", **options)
        assert plt.get_fignums() == figures
        page = re.sub(r"<img [^>]*>", " FIGURE ", (tmp_path / "page.html").read_text(encoding="utf-8"))
        parts = re.findall(r'(?s)<section id="(\w+)">(.*?)</section>', page)
        return {"top": plain(page.split("<header>")[1].split("<nav>")[0])} | {name: plain(body) for name, body in parts}

    return write


@pytest.mark.stack
def test_a_posterior_has_every_section_with_its_own_figures(sections):
    fit, mle = case_posterior("boat race winners"), case_mle("boat race winners")
    page, years = sections(fit, seed=4), bp.datasets.load("boat_race")["year"]
    assert "cambridge_win ~ Bernoulli(p)" in page["model"]
    assert f"Rows {len(years)}," in page["data"]
    assert f"Gaps {(years.diff() > 1).sum()}; the longest spans {years.diff().max():.0f} steps" in page["data"]
    assert page["trust"].count("The fit converged.") == 2
    assert "ar1_rho {mean:.3f} {sd:.3f} {lower:.3f}".format(**fit.summary().loc["ar1_rho"]) in page["estimates"]
    assert "ar1_rho {estimate:.3f} {se:.3f}".format(**mle.summary().loc["ar1_rho"]) in page["estimates"]
    first = fit.forecast(horizon=12, seed=4).summary().iloc[0]
    assert f"{first['year']:.0f} {first['mean']:.3f}" in page["forecast"]
    assert f"ar1_sigma {fit.model.priors['ar1_sigma']}" in page["priors"]
    assert "Runs" in page["checks"]
    assert all("FIGURE" in page[name] for name in ("components", "checks", "forecast"))


def test_it_answers_first_and_in_sentences(sections):
    fit = mle("y ~ x + treated + t", time="t", unit="id")
    forecast = fit.forecast(wards()[14:15].assign(t=15), seed=1)
    page = sections(fit, forecast=forecast)
    assert list(page)[:4] == ["top", "forecast", "effects", "trust"]
    mean, lower, upper = forecast.summary()[["mean", "lower", "upper"]].iloc[0]
    assert (
        f"For id 0, t 15, the forecast of y is {mean:.3g}, "
        f"with a 90% prediction interval of {lower:g} to {upper:g}." in page["forecast"]
    )
    assert "held at their estimates" in page["forecast"]
    rise = fit.contrast({"x": 1})["estimate"].item()
    assert f"With x higher by 1, the expected y is {rise:.3g} higher on average (90% interval:" in page["effects"]
    assert "With treated at 1 rather than 0" in page["effects"]
    assert "With t " not in page["effects"]


def test_a_fit_that_cannot_be_trusted_says_so_and_missing_parts_say_why(sections):
    page = sections(bp.Model("y ~ x", {"y": [0, 0, 1, 1], "x": [1, 2, 3, 4]}, family="bernoulli").fit_mle())
    assert "did not converge" in page["trust"]
    assert "Separation" in page["top"]
    assert "--cross-check" in page["estimates"]
    assert "needs future values of x" in page["forecast"]


@pytest.mark.parametrize("name", ["ordinal", "unordered", "cyclic"])
def test_a_panel_with_a_given_forecast(sections, name):
    fit = examples.mle(name)
    page = sections(fit, forecast=fit.forecast(examples.panel()[1], seed=9))
    assert "Units 4 of g, with 36 rows each" in page["data"]
    assert "Not shown" not in page["components"]
    assert page["forecast"].count("FIGURE") == 4
    assert "seed 9" in page["forecast"]


def test_a_panels_forecast_opens_with_its_total_and_its_largest_unit(sections):
    fit = mle("y ~ C(id)", time="t", unit="id")
    forecast = fit.forecast(horizon=2, seed=1)
    mean, lower, upper = forecast.total("t").summary()[["mean", "lower", "upper"]].iloc[0]
    page = sections(fit, forecast=forecast)["forecast"]
    assert (
        f"12 units together at t 15, the forecast of y is {mean:.3g}, "
        f"with a 90% prediction interval of {lower:g} to {upper:g}." in page
    )
    assert f"For id {wards().groupby('id')['y'].mean().idxmax()}, t 15, the" in page


def test_the_size_of_the_page_does_not_follow_the_datas(sections, tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": np.repeat(np.arange(50), 2000), "y": rng.poisson(3, 100_000)})
    page = sections(bp.Model("y ~ glarma(ar=1)", frame, family="poisson", unit="g").fit_mle())
    assert "For all 50 units together" in page["forecast"]
    assert (tmp_path / "page.html").stat().st_size < 1_000_000


def test_bad_arguments_are_refused_and_write_nothing(tmp_path):
    fit, other = examples.mle("ar1"), examples.mle("transforms")
    for options, message in [
        ({"cross_check": fit}, "fitted the other way"),
        ({"cross_check": examples.invented_posterior(other.model)}, "different models"),
        ({"forecast": other.forecast(examples.panel()[1])}, "this fit's forecast"),
        ({"prob": 90}, "between 0 and 1"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            fit.report(tmp_path / "page.html", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("transforms", "+ log(n)"),
        ("ar1", "p = Φ(η)"),
        ("ar1 for each", "count ~ Binomial(n, p)"),
        ("glarma", "Zt = φ1 (Zt-1 + et-1) + θ3 et-3"),
        ("dynamic", "η = β0 + β1 x + bg' w + trendt + seasonalt + dynamict' x"),
        ("smooth trend", "slowt = 2 slowt-1 - slowt-2"),
        ("smooth trend", "size ~ Normal(μ, z2)"),
        ("free cyclic", "Cov(quarterh, quarterk) = cd"),
        ("ordinal", "P(rank ≤ r) = 1 / (1 + exp(-z)), z = thresholdr - η"),
    ],
)
def test_equations(name, expected):
    text = plain(" ".join(line.equation for line in equations(examples.model(name)._spec)))
    assert expected in text.replace("\N{MINUS SIGN}", "-").replace("\N{PRIME}", "'")


@pytest.mark.parametrize("name", examples.MODELS)
def test_notebook_forms(name):
    model = examples.model(name)
    fit = examples.invented_posterior(model)
    label, forecast = next(iter(model.priors)), fit.forecast(examples.panel()[1], seed=1)
    assert f"{label} {model.priors[label]}" in plain(model._repr_html_())
    assert "2 chains of 20 draws" in plain(fit._repr_html_())
    assert forecast._repr_html_().count("<tr") == len(forecast.summary()) + 1
