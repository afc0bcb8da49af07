"""Paths that move with their neighbours, on a map with two parts, an island, gaps and areas without data."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.model.draws import repeated
from tests.graphs import assert_interpreted, checked_root
from tests.path_twin import AREAS, BORDERS, assert_is_the_twin, leroux, stationary
from tests.state_twin import Path, model_of, some_point, walk

TIMES = 14
WITH_DATA = [0, 1, 2, 4, 5]
PATHS = ["ar1(", "ar(2, ", "trend(", "trend(order=2, "]
pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")


def grid(areas, times):
    return pd.MultiIndex.from_product([areas, times], names=["unit", "t"]).to_frame(index=False)


def on_map(in_time, units, r):
    return in_time.covariance * leroux(r).loc[units, units].to_numpy()


def rows_of(areas=WITH_DATA, times=TIMES, seed=0):
    """One area begins late, one time is missing, and one response is blank."""
    rng = np.random.default_rng(seed)
    rows = grid(areas, range(times)).query("t != 2 and (unit != 1 or t > 0)").reset_index(drop=True)
    root = np.linalg.cholesky(on_map(stationary(rows["t"], [0.8]), rows["unit"], 0.8))
    rows["x"] = rng.normal(size=len(rows))
    rows["y"] = 2 * root @ rng.normal(size=len(rows)) + rng.normal(0, 0.5, len(rows))
    rows.loc[3, "y"] = np.nan
    return rows


def map_model(terms, rows=None, family="gaussian", borders=BORDERS):
    return model_of(terms, rows_of() if rows is None else rows, family, arrays={"W": borders})


def counts(**options):
    rows = rows_of(**options)
    drawn = np.random.default_rng(0).poisson(np.exp(2 + rows["y"].fillna(0) / 3))
    return rows.assign(y=pd.Series(drawn).where(rows["y"].notna()))


@functools.cache
def fit_of_counts():
    return map_model("x + ar1(per=unit, graph='W')", counts(), "poisson").fit_mle("laplace")


def with_borrowed_starts(path, rows, sds):
    """Area 3 borrows from 2, and 10 from 3. The island 11 borrows from all areas with data."""
    lenders = pd.DataFrame(np.eye(5), WITH_DATA).reindex(AREAS, fill_value=0.0)
    lenders.loc[[3, 10], 2], lenders.loc[11] = 1, 1 / 5
    steps = pd.DataFrame([[1, 0, 0], [1, 1, 0], [0, 0, 1]], [3, 10, 11]).reindex(AREAS, fill_value=0).loc[rows["unit"]]
    spread = (steps @ steps.T).to_numpy() * (path.starts * sds**2 @ path.starts.T)
    return Path(spread, np.hstack([lenders.loc[rows["unit"]] * start[:, None] for start in path.starts.T]))


@pytest.mark.parametrize("path", PATHS)
def test_a_fit_and_its_forecasts_are_those_of_the_dense_covariance(path):
    model = map_model(f"0 + {path}per=unit, graph='W')")
    fit = model.fit_mle()
    found = fit.summary()["estimate"]
    rows = pd.concat([rows_of(), grid(AREAS, [TIMES, TIMES + 2])], ignore_index=True)
    sigma, r = found.filter(like="_sigma").item(), found.filter(like="_spatial_rho").item()
    assert 0.05 < r < 0.99
    if "trend" in path:
        in_time = walk(rows["t"], order := 1 + ("order" in path))
        sds = model._spec.eta_scale * np.array([1, 2 / (TIMES - 1)])[:order]
        starts = with_borrowed_starts(in_time, rows, sds)
    else:
        in_time = stationary(rows["t"], found.filter(regex="ar1_rho|ar_phi"))
        starts = Path(0 * in_time.covariance, in_time.starts)
    moves = Path(on_map(in_time, rows["unit"], r), starts.starts[:, :0])
    assert_is_the_twin(fit, rows, [moves, starts], [sigma, 1])


@pytest.mark.parametrize(
    ("path", "family"), [*((path, "poisson") for path in PATHS), *((path, "categorical") for path in PATHS[::2])]
)
def test_the_plain_graph_the_sampler_and_the_draws_have_one_law(path, family):
    rows = counts(areas=AREAS if "trend" in path else WITH_DATA, times=5).dropna()
    spec = map_model(f"{path}per=unit, graph='W')", rows.assign(y=rows["y"] % 3), family)._spec
    (term,), values = spec.latent, spec.unflatten(some_point(spec))
    whitened = term.draw(repeated(values, 10_000), np.random.default_rng(0)) @ np.linalg.inv(checked_root(term, values))
    np.testing.assert_allclose(whitened.T @ whitened / 10_000, np.eye(term.size), atol=0.06)
    if "ar(2" not in path and "order" not in path:
        assert_interpreted(spec)


def test_borrowed_starts_have_one_law_in_the_precision_the_graph_and_the_draws():
    spec = map_model("trend(order=2, per=unit, graph='W')", counts(times=5), "poisson")._spec
    (term,), values = spec.latent, spec.unflatten(some_point(spec))
    whitened = term.draw(repeated(values, 10_000), np.random.default_rng(0)) @ np.linalg.inv(checked_root(term, values))
    np.testing.assert_allclose(whitened.T @ whitened / 10_000, np.eye(term.size), atol=0.06)
    assert_interpreted(spec)


def test_the_population_mean_has_each_areas_own_variance():
    fit = fit_of_counts()
    found = fit.summary()["estimate"]
    rows = grid(AREAS, [TIMES]).assign(x=0.0)
    variances = found["ar1_sigma"] ** 2 * np.diag(leroux(found["ar1_spatial_rho"]))
    table = fit.contrast({"x": (0, 1)}, rows=rows, by="unit", effects="population", sides=True)
    np.testing.assert_allclose(table["first"], np.exp(found["beta[Intercept]"] + variances / 2), rtol=1e-6)
    term, values = fit._spec.latent[0], repeated(fit._estimate.values, 1)
    of_rows = pd.Series(variances, AREAS)[counts()["unit"]].mean()
    assert term.variance(values, np.arange(len(counts()))).item() == pytest.approx(of_rows)


def test_every_area_has_effects_and_is_described():
    fit = fit_of_counts()
    assert fit.effects("ar1")["unit"].unique().tolist() == AREAS
    assert "on the map W (3 without data, 1 alone)" in str(fit.model)


def test_labels_and_the_order_of_rows_and_borders_change_nothing():
    names = {area: f"zone {'hgfedcbaxyzw'[area]}" for area in AREAS}
    rows = counts().sample(frac=1, random_state=1)
    rows = rows.assign(unit=rows["unit"].map(names), t=pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * rows["t"], "D"))
    borders = BORDERS[::-1].map(names.get)
    other = map_model("x + ar1(per=unit, graph='W')", rows, "poisson", borders).fit_mle("laplace")
    assert other.loglik == pytest.approx(fit_of_counts().loglik, abs=1e-5)


def test_independent_paths_are_a_special_case_on_the_boundary():
    independent = map_model("x + ar1(per=unit)", counts(), "poisson").fit_mle("laplace")
    with pytest.warns(bp.ModelWarning, match="ar1_spatial_rho on the boundary"):
        assert bp.lr_test(independent, fit_of_counts())["df"] == 1
    other_map = map_model("x + ar(2, per=unit, graph='W')", counts(), "poisson", BORDERS[1:]).fit_mle("laplace")
    with pytest.raises(bp.InputError, match="nested"):
        bp.lr_test(fit_of_counts(), other_map)


@pytest.mark.parametrize("path", ["ar1(", "trend("])
def test_the_sampler_and_the_approximation_agree_and_are_saved_and_reported(path, tmp_path):
    model = map_model(f"x + {path}per=unit, graph='W')", counts(times=8), "poisson")
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        sampled = model.fit(chains=2, tune=300, draws=500, seed=1, progress=False)
    approximate = model.fit(method="approximate", seed=1, progress=False)
    for tables in (
        [fit.summary() for fit in (sampled, approximate)],
        [fit.effects(path[:-1]) for fit in (sampled, approximate)],
    ):
        np.testing.assert_array_less((tables[0]["mean"] - tables[1]["mean"]).abs(), 0.3 * tables[0]["sd"])
        np.testing.assert_allclose(tables[0]["sd"], tables[1]["sd"], rtol=0.25)
    approximate.save(tmp_path / "fit.nc")
    future = grid(AREAS, [8]).assign(x=0.0)
    forecasts = [fit.forecast(future, seed=1).summary() for fit in (approximate, bp.load(tmp_path / "fit.nc"))]
    pd.testing.assert_frame_equal(*forecasts)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ar1(graph='W')", "needs the column of the areas"),
        ("ar1(per=unit, graph='W', correlated=True)", "Remove `correlated`"),
        ("trend(per=unit, graph='W', by=unit)", "cannot stand with `by`"),
        ("ar1(per=t, graph='W')", "graph W lacks the level '6'"),
        ("ar1(per=unit, graph='V')", "needs the array 'V'"),
    ],
)
def test_bad_calls_are_refused(term, message):
    with pytest.raises(bp.InputError, match=message):
        map_model(term)


def test_a_graph_that_no_term_takes_is_named():
    with pytest.raises(bp.InputError, match="'W' is none, and no term takes it as a graph"):
        map_model("ar1(per=unit)", borders=pd.DataFrame({"a": ["north"], "b": ["south"]}))


def test_an_area_off_the_map_and_too_many_states_are_refused():
    with pytest.raises(bp.InputError, match="graph W lacks the level '7' of unit, which is in the future rows"):
        fit_of_counts().forecast(grid([7], [TIMES]).assign(x=0.0))
    with pytest.raises(bp.InputError, match="8 areas at each of 20,001 times, and takes at most 100,000"):
        map_model("ar(2, per=unit, graph='W')", rows_of().replace({"t": {TIMES - 1: 20_000}}))


def test_the_sampler_warns_of_a_factor_that_it_cannot_afford(monkeypatch):
    monkeypatch.setattr("bayes_panels.posterior.approximation.SLOW_WORK", 100)
    with pytest.warns(bp.ModelWarning, match="hours or days. fit\\(method='approximate'\\)"):
        fit_of_counts().model.build()


def test_the_sampler_refuses_a_field_that_no_method_can_factor(monkeypatch):
    for name in ("MOST_WORK", "WORK_PER_ROW"):
        monkeypatch.setattr(f"bayes_panels.posterior.approximation.{name}", 1)
    with pytest.raises(bp.InputError, match="states of ar1 are tied together too densely"):
        map_model("ar(6, per=unit, graph='W', name='ar1')", counts(times=60), "poisson").build()


@pytest.mark.usefixtures("empty_folder")
def test_glasgow_agrees_with_laplaces_approximation_written_out_in_scipy():
    formula = "observed ~ pm10 + jsa + price + offset(log(expected)) + ar1(per=IZ, graph='W')"
    rows, borders = bp.datasets.load("glasgow_respiratory"), bp.datasets.load("glasgow_borders")
    fit = bp.Model(formula, rows, family="poisson", time="year", unit="IZ", arrays={"W": borders}).fit_mle("laplace")
    assert fit.loglik == pytest.approx(-5488.2803, abs=0.002)
    table, expected = fit.summary(), [-0.565672, 0.024090, 0.058624, -0.152431, 0.370920, 0.868248, 0.775945]
    np.testing.assert_array_less((table["estimate"] - expected).abs(), 0.02 * table["se"])
