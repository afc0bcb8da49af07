"""Each file of the model zoo runs, and its figures agree with the published ones."""

import importlib
import runpy

import numpy as np
import pytest

from tests.support import data_file

FILES = {
    "asthma": "asthma.csv",
    "boat_race": "boat_race.csv",
    "court_convictions": "robbery.csv",
    "driver_deaths": "driver_deaths.csv",
    "polio": "polio.csv",
}
# A fit that does not converge must not pass for an example.
pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ConvergenceWarning", "error::bayes_panels.ModelWarning")


def run(name):
    data_file(FILES[name])
    return importlib.import_module(f"model_zoo.{name}").main()


@pytest.mark.parametrize(
    ("name", "corrections"),
    [("asthma", {"aic": 2, "likelihood_ratio": -2}), ("court_convictions", {}), ("driver_deaths", {}), ("polio", {})],
)
def test_a_glarma_model_reproduces_its_source(name, corrections):
    tables = run(name)
    table, figures = tables["parameters"], tables["statistics"]
    assert ((table["mle"] - table["published"]).abs() < 0.002 * table["published_se"]).all()
    np.testing.assert_allclose(table["mle_se"], table["published_se"], rtol=0.002)
    betas = table.filter(like="beta[", axis=0)
    assert ((betas["posterior_mean"] - betas["published"]).abs() < 0.5 * betas["posterior_sd"]).all()
    expected = {name: corrections.get(name, 0) for name in figures.index}
    assert (figures["ours"] - figures["published"]).to_dict() == pytest.approx(expected, abs=5e-4)


def test_the_boat_race_agrees_with_the_paper_but_for_its_errata():
    tables = run("boat_race")
    table, chances = tables["parameters"], tables["probability of a Cambridge win in 2008"]
    np.testing.assert_allclose(table["mle"], [0.2576, 0.1429, 2.133, 0.675], atol=5e-4)
    assert ((table["mle"] - table["published"]).abs() < 0.15 * table["published_se"]).all()
    assert ((table["posterior_mean"] - table["published"]).abs() < table["posterior_sd"]).all()
    assert tables["statistics"].loc["loglik", "ours"] == pytest.approx(-92.687, abs=5e-4)
    assert list(chances.index) == [-10, -5, 0, 5, 10]
    for column in ("mle", "posterior"):
        np.testing.assert_allclose(chances[column], chances["published"], atol=0.03)


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_a_file_runs_as_a_script(capsys):
    data_file(FILES["driver_deaths"])
    runpy.run_module("model_zoo.driver_deaths", run_name="__main__")
    printed = capsys.readouterr().out
    assert "R package glarma" in printed
    assert "glarma_phi[12]" in printed
