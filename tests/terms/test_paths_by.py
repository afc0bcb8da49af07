"""Paths with parameters of their own for each level of `by`."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.model.draws import repeated
from tests.graphs import assert_interpreted, checked_root
from tests.path_twin import assert_is_the_twin, stationary
from tests.state_twin import model_of, panel, season, some_point, walk

PATHS = ["ar1(", "ar(2, ", "trend(", "trend(order=2, ", "dynamic(x, ", "seasonal(12, harmonics=2, ", "seasonal(12, "]
TIMES = 24
pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")


def unlike_kinds(family="gaussian", **options):
    rows = panel(family, **{"units": 4, "times": TIMES} | options)
    return rows.assign(y=rows["y"] * np.where(rows["kind"] == "p", 1, 3))


@functools.cache
def fit_of_counts(by=", by=kind"):
    return model_of(f"x + kind + ar1(per=unit{by})", unlike_kinds("poisson"), "poisson").fit_mle("laplace")


def in_time(path, rows, found):
    if path.startswith("ar"):
        return stationary(rows["t"], found.filter(regex="ar1_rho|ar_phi"))
    if path.startswith("seasonal"):
        return season(rows["t"], 12, 2 if "harmonics" in path else 6)
    return walk(rows["t"], 1 + ("order" in path))


@pytest.mark.parametrize("path", [path for path in PATHS if "dynamic" not in path])
def test_a_fit_and_its_forecasts_are_those_of_the_dense_covariance(path):
    rows = unlike_kinds()
    fit = model_of(f"0 + {path}per=unit, by=kind)", rows).fit_mle()
    future = pd.DataFrame({"unit": [0, 1, 3, 4, 5], "kind": list("pqqqp"), "t": TIMES + 1})
    rows = pd.concat([rows, future if path.startswith("ar") else future[:3]], ignore_index=True)
    paths, sigmas = [], []
    for (unit, kind), _ in rows.groupby(["unit", "kind"]):
        found = fit.summary()["estimate"].filter(like=f"[{kind}")
        paths.append(in_time(path, rows, found).times(rows["unit"] == unit))
        sigmas.append(found.filter(like="_sigma").item())
    assert_is_the_twin(fit, rows, paths, sigmas)


@pytest.mark.parametrize(
    ("path", "method"), [("ar1(", "laplace"), ("ar(2, ", "ep"), ("dynamic(x, ", "laplace"), ("trend(", "em")]
)
def test_with_nothing_shared_each_level_has_its_own_fit(path, method):
    rows = unlike_kinds("poisson")
    whole = model_of(f"0 + {path}per=unit, by=kind)", rows, "poisson").fit_mle(method).summary()["estimate"]
    for kind, of_kind in rows.groupby("kind"):
        alone = model_of(f"0 + {path}per=unit)", of_kind, "poisson").fit_mle(method).summary()["estimate"]
        np.testing.assert_allclose(whole.filter(regex=rf"\b{kind}\b"), alone.filter(regex="_"), rtol=0.02, atol=0.002)


@pytest.mark.parametrize(
    ("path", "family"), [*((path, "poisson") for path in PATHS[:5]), *((path, "categorical") for path in PATHS[:3])]
)
def test_the_plain_graph_the_sampler_and_the_draws_have_one_law(path, family):
    spec = model_of(f"{path}per=unit, by=kind)", panel(family, units=3, times=7, gaps=[4]), family)._spec
    (term,), values = spec.latent, spec.unflatten(some_point(spec))
    whitened = term.draw(repeated(values, 10_000), np.random.default_rng(0)) @ np.linalg.inv(checked_root(term, values))
    np.testing.assert_allclose(whitened.T @ whitened / 10_000, np.eye(term.size), atol=0.06)
    if family == "poisson" and path in PATHS[:3]:
        assert_interpreted(spec)


def test_the_labels_name_the_level():
    def labels(terms, family="poisson"):
        return [label for label in model_of(terms, panel(family), family)._spec.labels if "beta" not in label]

    assert labels("ar1(per=unit, by=kind)") == ["ar1_sigma[p]", "ar1_sigma[q]", "ar1_rho[p]", "ar1_rho[q]"]
    assert labels("ar(2, by=kind)")[:3] == ["ar_phi[p, 1]", "ar_phi[p, 2]", "ar_phi[q, 1]"]
    assert labels("dynamic(x, by=kind)") == ["dynamic_sigma[x, p]", "dynamic_sigma[x, q]"]
    assert labels("ar(1, by=kind)", "categorical")[:3] == ["ar_phi[1, p, 1]", "ar_phi[1, q, 1]", "ar_phi[2, p, 1]"]


@pytest.mark.parametrize("path", PATHS[:4])
def test_residuals_filter_each_level_with_its_own_parameters(path):
    rows = unlike_kinds()
    spec = model_of(f"0 + {path}per=unit, by=kind)", rows)._spec
    values = spec.unflatten(some_point(spec))
    alone = model_of(f"0 + {path}per=unit)", rows)._spec
    of_q = {name: value[len(value) // 2 :] for name, value in values.items()}
    predictors = [
        own.latent[0].predictor(given, np.flatnonzero(own.latent[0].knots.level == 1))
        for own, given in [(spec, values), (alone, of_q)]
    ]
    for found, expected in zip(*predictors, strict=True):
        np.testing.assert_allclose(found, expected)


def test_the_population_mean_has_each_levels_own_variance():
    fit = fit_of_counts()
    found = fit.summary()["estimate"]
    table = fit.contrast({"x": (0, 1)}, by="kind", effects="population", sides=True)
    means = found["beta[Intercept]"] + np.array([0, found.filter(like="beta[kind").item()])
    expected = np.exp(means + found.filter(like="ar1_sigma") ** 2 / 2)
    np.testing.assert_allclose(table["first"], expected, rtol=1e-6)


def test_shared_parameters_are_a_special_case_inside_the_range():
    fits = fit_of_counts(""), fit_of_counts()
    with warnings.catch_warnings(action="error"):
        assert bp.lr_test(*fits)["df"] == 2


def test_the_approximation_honours_a_prior_on_one_level_as_the_sampler_does(tmp_path):
    rows = unlike_kinds("poisson", times=12)
    model = model_of("ar1(per=unit, by=kind)", rows, "poisson", priors={"ar1_sigma[q]": "HalfNormal(0.2)"})
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        sampled = model.fit(chains=2, tune=300, draws=700, seed=1, progress=False).summary()
    fit = model.fit(method="approximate", seed=1, progress=False)
    np.testing.assert_array_less((fit.summary()["mean"] - sampled["mean"]).abs(), 0.25 * sampled["sd"])
    fit.save(tmp_path / "fit.nc")
    forecasts = [own.forecast(horizon=2, seed=1).summary() for own in (fit, bp.load(tmp_path / "fit.nc"))]
    pd.testing.assert_frame_equal(*forecasts)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ar1(per=unit, by=f)", "'f' must be constant within a level of unit, but it changes from '.' at row"),
        ("ar1(per=unit, by=kind, correlated=True)", "cannot stand with `by`"),
        ("ar1(per=unit, by=single)", "two or more times for each level of single, but True has none"),
        ("ar1(by=x)", "at most 100 can have parameters of their own"),
    ],
)
def test_bad_calls_are_refused(term, message):
    rows = panel(units=8).query("unit > 0 or t == 0")
    with pytest.raises(bp.InputError, match=message):
        model_of(term, rows.assign(single=rows["unit"] == 0))


@pytest.mark.parametrize(
    ("unit", "kind", "message"), [(9, "r", "no parameters for the level 'r' of kind"), (0, "q", "changes from 'p'")]
)
def test_a_future_level_must_be_a_fitted_one_and_stay_the_same(unit, kind, message):
    fit = model_of("ar1(per=unit, by=kind)", unlike_kinds()).fit_mle()
    with pytest.raises(bp.InputError, match=message):
        fit.forecast(pd.DataFrame({"unit": [unit], "kind": kind, "t": TIMES}))
