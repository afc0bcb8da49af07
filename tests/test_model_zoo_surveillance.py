"""The one recipe for disease counts takes any panel."""

import numpy as np
import pytest

from bayes_panels.api.for_forecasts import fit_for_forecasts, without_ruled_out
from bayes_panels.api.forecast import forecast_rows, rows_ahead
from bayes_panels.automatic.endemic_epidemic import MODEST
from model_zoo import surveillance
from tests.epidemic_twin import BORDERS
from tests.terms.test_epidemic import long_rows


def monthly():
    return long_rows().query("t < 40").rename(columns={"g": "unit", "y": "cases"}).assign(population=100.0)


@pytest.mark.parametrize(("borders", "units"), [(BORDERS.dropna(), 8), (None, 2), (None, 1)])
def test_the_recipe_has_the_parts_that_the_panel_allows(borders, units):
    priors = surveillance.model(monthly()[: 40 * units], borders, 12).priors
    assert ("epidemic_distance_decay" in priors) == (borders is not None)
    assert ("epidemic_own_unit_sd[Intercept]" in priors) == (units > 1)
    assert priors["beta[t12_cos2]"] == priors["epidemic_own_beta[t12_sin1]"] == MODEST
    assert priors["beta[t12_cos1]"] != MODEST


def with_an_empty_unit():
    rows = monthly().query("unit in ['e', 'f', 'g']")
    return rows.assign(cases=rows["cases"].mask(rows["unit"] == "g", 0))


@pytest.mark.filterwarnings("error::bayes_panels.ConvergenceWarning", "error::bayes_panels.ModelWarning")
def test_an_ordinary_panel_is_approximated_without_a_warning():
    rows = monthly().query("unit in ['a', 'b']").assign(cases=np.random.default_rng(1).poisson(20, 80))
    assert surveillance.fit(rows, None, 12).diagnostics["about_mode"]


@pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning")
def test_the_sampler_takes_over_where_the_endemic_part_vanishes(monkeypatch):
    monkeypatch.setattr(surveillance, "SAMPLER", surveillance.SAMPLER | {"draws": 100, "tune": 100})
    rows = with_an_empty_unit()
    fit = surveillance.fit(rows, BORDERS[4:5], 12)
    assert fit.method == "nuts"
    means = fit.forecast(rows.query("t == 39").assign(t=40), seed=1).summary()["mean"].to_numpy()
    assert means[2] < 0.3 < 1 < means[:2].min()


def test_without_the_draws_that_the_data_rule_out_the_approximation_forecasts_there_too():
    rows = with_an_empty_unit()
    fit = fit_for_forecasts(surveillance.model(rows, BORDERS[4:5], 12), None, 1)
    future = rows_ahead(fit._spec, rows.query("t == 39").assign(t=40), None)
    means = forecast_rows(without_ruled_out(fit), future, 1).summary()["mean"].to_numpy()
    assert means[2] < 0.3 < 1 < means[:2].min() <= means.max() < rows["cases"].max()
