"""Maps, known covariances, higher orders and correlated paths, against normal densities written out in full."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from scipy.sparse import csgraph

import bayes_panels as bp
from bayes_panels.forecast.future import prepare_future
from bayes_panels.maximum_likelihood.laplace import Laplace
from bayes_panels.model.draws import repeated
from bayes_panels.parameters.backend import NUMPY
from bayes_panels.terms.autoregressive import StationaryCoefficients
from bayes_panels.terms.traits import is_state_path
from tests.graphs import assert_interpreted, checked_root
from tests.support import assert_matches, case_id, case_mle, cases

pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning", "ignore::bayes_panels.ConvergenceWarning")
# Two parts and an island. The level "x" has no data, and is all that joins "a" and "b" to "c".
BORDERS = pd.DataFrame([("b", "a"), ("x", "b"), ("c", "x"), ("a", "b"), ("d", "e"), ("f", None)])
LEVELS = list("abcdefx")
DRAWS = 20_000


@functools.cache
def rows():
    """Ragged, and with a gap."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame([(g, t) for g in "abcdef" for t in (0, 1, 2, 5, 6, 7, 8)], columns=["g", "t"])
    table = table.assign(x=rng.normal(size=42), z=rng.normal(size=42), y=rng.normal(size=42), k=rng.integers(0, 3, 42))
    return table.assign(pair=table["g"] > "c", n=rng.poisson(3, 42)).drop([0, 20, 41]).reset_index(drop=True)


def related(rank):
    """With negative entries, and each axis in an order of its own."""
    root = np.random.default_rng(1).normal(size=(7, rank))
    return pd.DataFrame(3 * root @ root.T, LEVELS, LEVELS).iloc[[3, 6, 0, 1, 5, 2, 4], ::-1]


def model_of(terms, family="gaussian", response="y", data=None, **arrays):
    arrays = {"W": BORDERS, "A": related(12), "B": related(3)} | arrays
    arrays = {name: own for name, own in arrays.items() if f"'{name}'" in terms}
    data = rows() if data is None else data
    return bp.Model(f"{response} ~ {terms}", data, family=family, time="t", unit="g", arrays=arrays)


def on_rows(matrix, table):
    return matrix.loc[table["g"], table["g"]].to_numpy()


def bym2(v, table):
    adjacency = pd.DataFrame(0.0, LEVELS, LEVELS)
    for one, other in BORDERS.dropna().to_numpy():
        adjacency.loc[one, other] = adjacency.loc[other, one] = 1
    blocks = pd.DataFrame(np.eye(7), LEVELS, LEVELS)
    for part in (list("abcx"), list("de")):
        inverse = np.linalg.pinv(csgraph.laplacian(adjacency.loc[part, part].to_numpy()))
        blocks.loc[part, part] = inverse / stats.gmean(np.diag(inverse))
    whole = v["spatial_share"] * blocks + (1 - v["spatial_share"]) * np.eye(7)
    return v["spatial_sigma"] ** 2 * on_rows(whole, table)


def pair_of(sd, cor):
    return np.outer(sd, sd) * np.array([[1, cor], [cor, 1]])


def slopes(rank):
    def covariance(v, table):
        w = np.column_stack([np.ones(len(table)), table["x"]])
        effects = pair_of([v["g_sd[Intercept]"], v["g_sd[x]"]], v["g_cor[Intercept, x]"])
        return on_rows(related(rank), table) * (w @ effects @ w.T)

    return covariance


def autocovariance(v, table):
    phi = [value for label, value in v.items() if "_phi" in label or "_rho" in label]
    companion = np.vstack([phi, np.eye(len(phi))[:-1]])
    state = linalg.solve_discrete_lyapunov(companion, np.diag(np.eye(len(phi))[0]))
    by_lag = np.array([(np.linalg.matrix_power(companion, lag) @ state)[0, 0] for lag in range(20)])
    sigma = next(value for label, value in v.items() if "_sigma" in label)
    return sigma**2 * by_lag[np.abs(np.subtract.outer(*[table["t"].to_numpy()] * 2))] / by_lag[0]


def between_pairs(v, table):
    cor = next((value for label, value in v.items() if "_cor" in label), 0)
    return np.where(np.equal.outer(*[table["pair"].to_numpy()] * 2), 1, cor)


def walk(table):
    return 1.0 + np.minimum.outer(*[table["t"].to_numpy()] * 2)


def drifting(v, table):
    innovations = pair_of([v["dynamic_sigma[x]"], v["dynamic_sigma[z]"]], v["dynamic_cor[x, z]"])
    return walk(table) * (table[["x", "z"]] @ innovations @ table[["x", "z"]].to_numpy().T).to_numpy()


def stationary(v, table):
    return autocovariance(v, table) * between_pairs(v, table)


PROPER = {
    "spatial(g, 'W')": bym2,
    "(1 + x | gr(g, cov='A'))": slopes(12),
    "(1 + x | gr(g, cov='B'))": slopes(3),
    "ar(3, per=pair)": stationary,
    "ar(2, per=pair, correlated=True)": stationary,
    "ar1(per=pair, correlated=True)": stationary,
}
WALKS = {
    "trend(per=pair, correlated=True)": lambda v, table: v["trend_sigma"] ** 2 * walk(table) * between_pairs(v, table),
    "dynamic(x + z, correlated=True)": drifting,
}


def some_values(spec):
    rng = np.random.default_rng(2)
    values = {p.name: p.constrain(p.unconstrain(p.start) + rng.normal(0, 0.5, len(p))) for p in spec.parameters}
    return values, dict(zip(spec.labels, spec.flatten(values), strict=True))


@pytest.mark.parametrize("case", cases("terms"), ids=case_id)
def test_the_reference_fits(case):
    fit = case_mle(case["name"])
    assert fit.converged
    assert_matches(case, fit)


@pytest.mark.parametrize("term", PROPER)
def test_the_likelihood_is_the_dense_one(term):
    model = model_of(term)

    def dense(v):
        covariance = PROPER[term](v, rows()) + v["sigma"] ** 2 * np.eye(len(rows()))
        return stats.multivariate_normal.logpdf(rows()["y"] - v["beta[Intercept]"], cov=covariance)

    values, v = some_values(model._spec)
    loglik, gradient = Laplace(model._spec).gradient(values)
    assert loglik == pytest.approx(dense(v), rel=1e-9)
    differences = [(dense(v | {at: v[at] + 1e-6}) - dense(v | {at: v[at] - 1e-6})) / 2e-6 for at in v]
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-5)
    fit = model.fit_mle()
    assert fit.loglik == pytest.approx(dense(fit.summary()["estimate"].to_dict()), abs=1e-4)


@pytest.mark.parametrize("term", PROPER | WALKS)
def test_draws_and_forecasts_have_the_dense_covariance(term):
    spec = model_of(term)._spec
    (latent,), (values, v) = spec.latent, some_values(spec)
    future = pd.DataFrame({"g": list("aadf"), "t": [9, 12, 10, 9], "x": [1, 0.5, -1, 2], "z": 1.0})
    future["pair"] = future["g"] > "c"
    rng = np.random.default_rng(0)
    draws = repeated(values, DRAWS)
    draws[latent.name] = latent.draw(draws, rng)
    level = 0
    if is_state_path(latent):
        draws[latent.name][:, latent.starting] = 0
        level = latent.levels(NUMPY, draws)[..., None]
    scope = prepare_future(spec, future).scope
    ahead = latent.extend(draws, scope, rng)
    places, weights, _ = latent.effect_slots
    past = ((latent.effect(NUMPY, draws)[:, places] + level) * weights).sum(axis=1)
    both = np.hstack([past, ((ahead.values[:, ahead.places] + level) * latent.weigh(scope)).sum(axis=1)])
    expected = (PROPER | WALKS)[term](v, pd.concat([rows(), future]))
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(both.T @ both / DRAWS / scale, expected / scale, atol=6 / np.sqrt(DRAWS))


WITH_COPIES = ["spatial(g, 'W')", "ar(2)", "ar(2, correlated=True)", "trend(correlated=True)", "s(x, k=4)"]
EVERY = [(term, "poisson", "n") for term in [*PROPER, *WALKS, "s(x, k=4, by=pair) + ar1()"]]
EVERY += [(term, "categorical", "k") for term in WITH_COPIES]


@pytest.mark.parametrize(("term", "family", "response"), EVERY)
def test_the_precision_is_that_of_the_plain_graph(term, family, response):
    spec = model_of(term, family, response)._spec
    checked_root(spec.latent[0], some_values(spec)[0])


@pytest.mark.parametrize(("term", "family", "response"), [EVERY[at] for at in (2, 4, 7, 9, 11)])
def test_the_sampler_interprets_the_graph(term, family, response):
    assert_interpreted(model_of(term, family, response)._spec)


@pytest.mark.parametrize(
    ("term", "family", "response"),
    [pytest.param(*own, marks=[pytest.mark.long] * (at not in (0, 2, 3, 5, 6, 8))) for at, own in enumerate(EVERY)],
)
def test_a_fit_gives_every_answer(term, family, response, tmp_path):
    """The counts are drawn from the model, since a search on noise creeps along ridges."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame([(g, t) for g in "abcdef" for t in range(30)], columns=["g", "t"])
    table = table.assign(x=rng.normal(size=180), z=rng.normal(size=180), pair=table["g"] > "c")
    template = model_of(f"z + {term}", family, response, table.assign(n=20, k=rng.integers(0, 3, 180)))
    table = template.simulate(some_values(template._spec)[1], seed=1)
    fit = model_of(f"z + {term}", family, response, table.query("t < 29")).fit_mle()
    fit.save(tmp_path / "fit.nc")
    future = table.query("t == 29")
    forecasts = [own.forecast(future, seed=1).summary() for own in (fit, bp.load(tmp_path / "fit.nc"))]
    pd.testing.assert_frame_equal(*forecasts)
    assert forecasts[0].notna().all(axis=None)
    updated = fit.update(future)
    assert updated.loglik == pytest.approx(model_of(f"z + {term}", family, response, table).fit_mle().loglik, abs=0.01)
    assert np.isfinite(fit.contrast({"z": 1}, rows=table[:5], effects="population")["estimate"]).all()
    assert np.isfinite(updated.validate(29, seed=1, progress=False).scores["log_score"]).all()
    assert fit.plot(fit._spec.latent[0].name).axes


def test_a_contrast_stands_where_correlated_effects_vanish():
    fit = model_of("z + (1 + x | g)", "poisson", "n", rows().query("t < 8")).fit_mle()
    assert fit.summary()["se"].isna().sum() == 3
    assert np.isfinite(fit.contrast({"z": 1}, effects="population")[["estimate", "lower"]]).all(axis=None)


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=6))
def test_any_coordinates_give_stationary_coefficients(free):
    phi = StationaryCoefficients("phi", len(free))
    value = phi.constrain(np.array(free))
    assert (np.abs(np.roots([1, *-value])) < 1).all()
    np.testing.assert_allclose(phi.unconstrain(value), free, atol=1e-6)


def test_a_population_average_has_each_levels_own_variance():
    model = model_of("x + spatial(g, 'W')", "poisson", "n")
    truth = {"beta[Intercept]": 2, "beta[x]": 0.2, "spatial_sigma": 0.8, "spatial_share": 0.7}
    fit = model_of("x + spatial(g, 'W')", "poisson", "n", model.simulate(truth, seed=1)).fit_mle()
    v = fit.summary()["estimate"]
    expected = np.exp(v["beta[Intercept]"] + np.diag(bym2(v, rows())) / 2).mean() * np.expm1(v["beta[x]"])
    assert fit.contrast({"x": (0, 1)}, effects="population")["estimate"].item() == pytest.approx(expected, rel=1e-4)


def test_a_map_is_matched_by_label_in_either_form_and_keeps_its_levels_without_data():
    fit = model_of("spatial(g, 'W')").fit_mle()
    square = pd.crosstab(*BORDERS.dropna().T.to_numpy()).reindex(index=LEVELS, columns=LEVELS, fill_value=0)
    square = (square + square.T).clip(upper=1).iloc[::-1]
    for form in (square, square.reset_index(), BORDERS[::-1]):
        assert model_of("spatial(g, 'W')", W=form).fit_mle().loglik == pytest.approx(fit.loglik)
    assert fit.effects("spatial")["g"].tolist() == LEVELS
    assert "1 without data, 1 alone" in str(fit.model)
    assert fit.predict(pd.DataFrame({"g": ["x"]})).notna().all(axis=None)


def test_the_factor_of_a_map_stays_sparse():
    cells = np.arange(900).reshape(30, 30)
    pairs = np.hstack([[cells[1:].ravel(), cells[:-1].ravel()], [cells[:, 1:].ravel(), cells[:, :-1].ravel()]]).T
    data = pd.DataFrame({"g": cells.ravel(), "t": 0, "y": np.sin(cells.ravel())})
    assert Laplace(model_of("spatial(g, 'W')", data=data, W=pd.DataFrame(pairs))._spec).system.pattern.stored < 900 * 40


def test_simpler_terms_are_nested_in_these():
    for small, large, freedom in [
        ("ar1()", "ar(3)", 2),
        ("(1 | g)", "spatial(g, 'W')", 1),
        ("ar1(per=pair)", "ar1(per=pair, correlated=True)", 1),
    ]:
        assert bp.lr_test(model_of(small).fit_mle(), model_of(large).fit_mle())["df"] == freedom


@pytest.mark.parametrize(
    ("term", "arrays", "message"),
    [
        ("spatial(g, 'W')", {"W": BORDERS[:-1]}, "graph W lacks the level 'f' of g"),
        ("spatial(g, 'W')", {"W": np.eye(7)}, "has no labels"),
        ("spatial(g, 'W')", {"W": pd.DataFrame([("a", "a"), ("a", "b"), ("b", "c")])}, "'a' is its own neighbour"),
        ("spatial(g, 'W')", {"W": related(3)}, "Give 1 for neighbours"),
        ("spatial(g, 'V')", {}, "needs the array 'V'"),
        ("spatial(g)", {}, r"Write spatial\(g, 'W'\)"),
        ("(1 | gr(g, cov='A'))", {"A": related(3).drop(index="b", columns="b")}, "lacks the level 'b'"),
        ("(1 | gr(g, cov='A'))", {"A": related(3).rename(index={"x": "q"})}, "'q' as a row only"),
        ("(1 | gr(g, cov='A'))", {"A": related(3).assign(c=0.5)}, "not symmetric.*'c'"),
        ("(1 | gr(g, cov='A'))", {"A": related(3) - 1}, "not positive semi-definite.*level '.'"),
        ("(1 | gr(g, cov='A'))", {"A": BORDERS}, "must be a square"),
        ("ar(0)", {}, "whole order"),
        ("ar(9)", {}, "Take a lower order"),
        ("trend(correlated=True)", {}, "from 2 to 20 paths"),
    ],
)
def test_bad_input_is_refused(term, arrays, message):
    with pytest.raises(bp.InputError, match=message):
        model_of(term, **arrays)
