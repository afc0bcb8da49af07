"""The one recipe for disease counts takes any panel."""

import pytest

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


@pytest.mark.filterwarnings("error::bayes_panels.ConvergenceWarning")
def test_the_recipe_forecasts_where_a_unit_has_no_cases():
    rows = monthly().query("unit in ['e', 'f', 'g']")
    fit = surveillance.fit(rows.assign(cases=rows["cases"].mask(rows["unit"] == "g", 0)), BORDERS[4:5], 12)
    assert fit.diagnostics["about_mode"]
    means = fit.forecast(rows.query("t == 39").assign(t=40), seed=1).summary()["mean"].to_numpy()
    assert means[2] < 0.3 < 1 < means[:2].min()
