"""Unit effects: their labels, prior and bad input."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.parameters.backend import NUMPY
from bayes_panels.terms.base import contribution
from tests.glarma_twin import by_name
from tests.panel_twin import effect_covariance, model_of, panel, row_covariance, some_values

DATA = panel(units=6, length=10).assign(v=lambda data: data["x"] * data["w"])
BLOCKS = [
    "(1 | unit)",
    "(1 + x || unit)",
    "(1 + x | unit)",
    "(1 + x + w | unit)",
    "(1 + x + w + v | unit)",
    "(1 + x | unit) + (0 + w + v | unit)",
    "(1 | unit) + (0 + x + w + v | unit)",
]


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("(x | unit)", ["unit_sd[Intercept]", "unit_sd[x]", "unit_cor[Intercept, x]"]),
        ("(1 + x || unit)", ["unit_sd[Intercept]", "unit_sd[x]"]),
        ("(0 + x | unit)", ["unit_sd[x]"]),
        ("(0 + w | unit) + (x | unit)", ["unit_sd[w]", "unit_sd[Intercept]", "unit_sd[x]", "unit_cor[Intercept, x]"]),
        ("(1 | unit) + (1 | rater)", ["unit_sd[Intercept]", "rater_sd[Intercept]"]),
        ("(1 | site/kind)", ["site_sd[Intercept]", "site:kind_sd[Intercept]"]),
    ],
)
def test_the_labels(terms, labels):
    assert list(model_of(terms, DATA).priors) == ["beta[Intercept]", *labels]


@pytest.mark.parametrize("terms", BLOCKS)
def test_the_precision_inverts_the_covariance(terms):
    model = model_of(terms, DATA)
    values, term = some_values(model), model._spec.latent[0]
    covariance = np.kron(np.eye(6), effect_covariance(values, "unit")[1])
    table, logdet = term.precision(NUMPY, by_name(model, values))
    which, rows, columns = term.precision_entries().T
    lower = np.zeros(covariance.shape)
    np.add.at(lower, (rows, columns), table[which])
    np.testing.assert_allclose(lower, np.tril(np.linalg.inv(covariance)), atol=1e-10)
    assert logdet == pytest.approx(-np.linalg.slogdet(covariance)[1])


@pytest.mark.parametrize("terms", [*BLOCKS[1:4], "(1 + x | site/kind) + (1 | rater)"])
def test_draws_of_the_effects_give_the_rows_their_covariance(terms):
    model, rng = model_of(terms, DATA), np.random.default_rng(0)
    values, spec = some_values(model), model._spec
    draws = {name: np.tile(value, (20_000, 1)) for name, value in by_name(model, values).items()}
    eta = spec.rows.restore(sum(contribution(term, {term.name: term.draw(draws, rng)}) for term in spec.latent))
    expected = row_covariance(DATA, values)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(np.cov(eta.T) / scale, expected / scale, atol=0.05)


@pytest.mark.parametrize("terms", [*BLOCKS, "(1 + x | site/kind) + glarma(ar=2, ma=1, pooled=True)"])
def test_a_models_own_priors_give_the_same_model(terms):
    model = model_of(terms, DATA)
    again = model_of(terms, DATA, priors=model.priors)
    assert again.priors == model.priors
    for one, other in zip(model._spec.parameters, again._spec.parameters, strict=True):
        np.testing.assert_allclose(*(p.draw(np.random.default_rng(0), 20) for p in (one, other)))


def test_the_prior_of_a_slopes_spread_follows_its_covariate():
    def scale(data):
        return float(model_of("(1 + x | unit)", data).priors["unit_sd[x]"].removeprefix("HalfNormal(")[:-1])

    assert scale(DATA.assign(x=100 * DATA["x"])) == pytest.approx(scale(DATA) / 100)


def test_the_prior_predictive_names_levels_and_effects():
    prior = model_of("(1 + x | unit)", DATA, priors={"unit_sd": "Uniform(0.4, 0.6)"}).prior_predictive(2000, seed=1)
    effects = prior["prior"]["unit"]
    assert list(effects["unit_level"]) == sorted(set(DATA["unit"]))
    assert list(effects["unit_effect"]) == ["Intercept", "x"]
    assert float(effects.std()) == pytest.approx(0.5, rel=0.03)


@pytest.mark.parametrize("name", ["row", "chain", "draw", "effect", "mean", "sd", "a/b", "patient id"])
def test_a_group_may_have_any_name(name):
    model = model_of(f"(1 | `{name}`)", DATA.rename(columns={"unit": name}), unit=name)
    table = model.fit_mle().effects(name.replace("/", "_"))
    assert table.columns.is_unique
    assert list(table.iloc[:, 0]) == sorted(set(DATA["unit"]))
    assert len(model.prior_predictive(5, seed=1)["prior"].data_vars) == 3


def test_the_model_describes_its_effects():
    text = str(model_of("(1 + x | unit) + (0 + w | unit)", DATA))
    assert "unit: effects for each of 6 levels: Intercept, x (correlated); w" in text


def test_a_category_that_no_row_has_is_no_level():
    data = DATA.assign(site=pd.Categorical(DATA["site"], [1, 5, 0]))
    assert "each of 2 levels" in str(model_of("(1 | site)", data))


@pytest.mark.parametrize(
    ("terms", "changes", "message"),
    [
        ("(1 | unit)", {"unit": DATA["unit"].mask(DATA.index == 12)}, "unit label 'unit' is missing in row 12"),
        ("(1 | site)", {"site": DATA["site"].mask(DATA.index == 12)}, r"'site' is missing in row 12 \(unit u01, t 3\)"),
        ("(1 | site)", {"site": "only"}, r"'site' has one level.*Remove \(... \| site\)"),
        ("(1 | site)", {"y": DATA["y"].mask(DATA["site"] == 0)}, "'site' has one level with a response"),
        ("(1 | sight)", {}, "sight.*site"),
        ("(0 | site)", {}, "has no effects"),
        ("(1 | unit) + (x | unit)", {}, r"Two terms give 'unit' an effect for Intercept.*\(0 \+ x \| unit\)"),
        ("(1 + x + w | unit)", {"w": 2 * DATA["x"]}, r"collinear.*w \(by unit\)"),
        ("(1 + x | unit)", {"x": DATA["x"].mask(DATA.index == 12)}, "x is missing or infinite in row 12"),
        ("(1 | log(x))", {}, "must be a column, .* a:b or a/b"),
        ("(1 + y | unit)", {}, "response y is also a covariate"),
    ],
)
def test_bad_input_is_refused(terms, changes, message):
    with pytest.raises(bp.InputError, match=message):
        model_of(terms, DATA.assign(**changes))
