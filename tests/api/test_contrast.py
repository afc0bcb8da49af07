"""Contrasts against values worked out by other means."""

import tracemalloc
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayes_panels as bp
from bayes_panels.families import find_family
from bayes_panels.families.coupling import count_quantiles
from model_zoo import boat_race
from tests.support import mle, wards

Z = special.ndtri(0.95)


def figures(table):
    return table[["estimate", "lower", "upper"]].to_numpy()


def estimates(fit):
    return fit.summary()["estimate"]


@cache
def series(formula, family="poisson", length=80):
    rng = np.random.default_rng(3)
    rows = pd.DataFrame({"t": np.arange(length), "x": rng.normal(size=length), "y": rng.poisson(3, length)})
    rows = rows.assign(law=1 * (rows["t"] >= length // 2))
    model = bp.Model(formula, rows, family=family, time="t")
    values = {"beta[Intercept]": 1.0, "beta[law]": -0.4, "beta[x]": 0.2, "nb_alpha": 6.0}
    rows = model.simulate({label: values.get(label, 0.3) for label in model.priors}, seed=1)
    return rows, bp.Model(formula, rows, family=family, time="t").fit_mle()


def test_a_glm_agrees_with_the_delta_method():
    rows = wards().assign(exposure=lambda own: 1 + own["t"] % 4)
    fit = mle("y ~ x * treated + offset(log(exposure))", rows)
    beta = estimates(fit).to_numpy()
    designs = [np.column_stack([np.ones(180), rows["x"], np.full(180, on), on * rows["x"]]) for on in (0, 1)]
    means = [rows["exposure"].to_numpy() * np.exp(design @ beta) for design in designs]
    gradient = (means[1] @ designs[1] - means[0] @ designs[0]) / 180
    difference, se = np.mean(means[1] - means[0]), np.sqrt(gradient @ fit.cov.to_numpy() @ gradient)
    (found,) = figures(fit.contrast({"treated": (0, 1)}))
    assert found[0] == pytest.approx(difference)
    np.testing.assert_allclose(found[1:], difference + Z * se * np.array([-1, 1]), atol=0.12 * se)
    assert figures(fit.contrast({"treated": (0, 1)}, combine="sum"))[0, 0] == pytest.approx(180 * difference)
    np.testing.assert_allclose(figures(fit.contrast({"exposure": (1, 3)}, scale="ratio")), 3)


def test_each_side_is_the_fit_s_own_expectation_with_its_own_bases():
    rows = wards()
    fit = mle("y ~ cr(x, df=4) + center(t) + g + (1 | id)", rows)
    table = fit.contrast({"t": 3, "g": ("a", "c")}, by="site", scale="ratio")
    assert table["site"].tolist() == [0, 1, 2, 3]
    beta = estimates(fit)
    np.testing.assert_allclose(table["estimate"], np.exp(3 * beta["beta[center(t)]"] + beta["beta[g[T.c]]"]))
    on_a = rows[rows["g"] == "a"]
    total = fit.contrast({"g": ("a", "b")}, rows=on_a, combine="sum")["estimate"].item()
    assert total == pytest.approx(fit.fitted()[on_a.index].sum() * np.expm1(beta["beta[g[T.b]]"]))
    lowest, highest = (rows.loc[[at]] for at in (rows["x"].idxmin(), rows["x"].idxmax()))
    there = fit.contrast({"x": (highest["x"].item(), lowest["x"].item())}, rows=lowest, scale="ratio")[
        "estimate"
    ].item()
    both = fit.predict(pd.concat([lowest, lowest.assign(x=highest["x"].item())]), scale="link")["mean"]
    assert np.log(there) == pytest.approx(both.iloc[0] - both.iloc[1], abs=0.01)


def test_grouped_trials_give_the_contrast_of_their_single_trials():
    single = wards().assign(yes=lambda own: 1 * (own["y"] > 4))
    single = single[(single["g"] == "a") | (single["t"] < 3)]
    grouped = single.groupby(["g", "treated"], as_index=False)["yes"].agg(yes="sum", n="size")
    fits = mle("yes ~ g + treated", single, "bernoulli"), mle("yes | trials(n) ~ g + treated", grouped, "binomial")
    for scale in ("difference", "odds_ratio"):
        one, other = (fit.contrast({"treated": (0, 1)}, scale=scale)["estimate"].item() for fit in fits)
        assert one == pytest.approx(other, rel=1e-5)


def test_the_population_average_is_the_integral_and_differs_from_zero_effects():
    rows = wards().assign(yes=lambda own: 1 * (own["y"] > 4))
    fit = mle("yes ~ x + (1 | id)", rows, "bernoulli")
    intercept, slope, sd = estimates(fit)

    def chance(x):
        return integrate.quad(lambda z: special.expit(intercept + slope * x + sd * z) * stats.norm.pdf(z), -9, 9)[0]

    tables = {name: fit.contrast({"x": (0, 1)}, effects=name) for name in ("population", "zero")}
    assert tables["population"]["estimate"].item() == pytest.approx(chance(1) - chance(0), rel=1e-5)
    assert tables["zero"]["estimate"].item() == pytest.approx(np.diff(special.expit([intercept, intercept + slope]))[0])
    assert all(name in str(table) and table.attrs["effects"] == name for name, table in tables.items())
    anyone = fit.contrast({"x": (0, 1)}, rows=pd.DataFrame({"note": ["no id"]}), effects="population")
    assert anyone["estimate"].item() == pytest.approx(chance(1) - chance(0), rel=1e-3)
    with pytest.raises(bp.InputError, match="lack the column 'id'"):
        fit.contrast({"x": (0, 1)}, rows=pd.DataFrame({"note": ["no id"]}))


@pytest.mark.filterwarnings("error:.*overflowed")
def test_several_latent_terms_with_slopes_are_integrated_together():
    rows = wards()
    fit = mle("y ~ x + (1 + x || id) + (1 | site)", rows)
    found = estimates(fit)

    def mean(x):
        variance = found["id_sd[Intercept]"] ** 2 + (x * found["id_sd[x]"]) ** 2 + found["site_sd[Intercept]"] ** 2
        return np.exp(found["beta[Intercept]"] + found["beta[x]"] * x + variance / 2).mean()

    expected = mean(rows["x"] + 1) - mean(rows["x"])
    assert fit.contrast({"x": 1}, effects="population")["estimate"].item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("family", "terms"), [("cumulative", "(1 | id)"), ("categorical", "(1 || id)")])
def test_categories_each_have_a_row(family, terms, monkeypatch):
    monkeypatch.setattr("bayes_panels.api.averages.MOST_DRAWS", 100)
    fit = mle(f"rank ~ x + {terms}", family=family, method="laplace")
    table = fit.contrast({"x": (0, 1)}, by="treated", rows=wards()[14:16], effects="population")
    assert table[["treated", "rank"]].to_numpy().tolist() == [[on, rank] for on in (0, 1) for rank in range(3)]
    found = estimates(fit)
    sds = found.filter(like="id_sd").to_numpy()
    shifts = np.random.default_rng(0).normal(size=(400_000, len(sds))) * sds

    def chances(x):
        if family == "categorical":
            eta = found.filter(like=", Intercept]")[:2].to_numpy() + x * found.filter(like=", x]").to_numpy() + shifts
            return special.softmax(np.pad(eta, ((0, 0), (1, 0))), axis=1).mean(axis=0)
        at_most = special.expit(found.filter(like="threshold").to_numpy() - x * found["beta[x]"] - shifts)
        return np.diff(at_most.mean(axis=0), prepend=0, append=1)

    np.testing.assert_allclose(table["estimate"][:3], chances(1) - chances(0), atol=5e-4)


def test_the_interval_carries_the_latent_values_with_the_parameters():
    """The data fix each unit's mean well, though not the intercept or the unit's effect alone."""
    rows = wards()
    options = {"by": "id", "combine": "sum"}
    mixed = figures(mle("y ~ x + (1 | id)", rows).contrast({"x": 1}, **options))
    fixed = figures(mle("y ~ x + C(id)", rows).contrast({"x": 1}, **options))
    assert np.mean((mixed[:, 2] - mixed[:, 1]) / (fixed[:, 2] - fixed[:, 1])) == pytest.approx(1, abs=0.08)


def simulate_by_hand(found, rows, law, start=0, paths=40_000):
    """The mean of each row from `start` on, where the feedback has seen the responses before it."""
    rng = np.random.default_rng(5)
    state, y_before, means = np.zeros(paths), np.zeros(paths), []
    for t, row in enumerate(rows.itertuples()):
        eta = (
            found["beta[Intercept]"] + found["beta[x]"] * row.x + found["beta[law]"] * (law if t >= start else row.law)
        )
        z = found.get("glarma_phi[1]", 0) * state
        mean = np.exp(eta + z + found.get("beta[log1p(lag(y))]", 0) * np.log1p(y_before))
        alpha = found.get("nb_alpha", 1e9)
        y_before = rng.poisson(mean * rng.gamma(alpha, 1 / alpha, paths)) if t >= start else np.full(paths, row.y)
        state = z + (y_before - mean) / np.sqrt(mean + mean**2 / alpha)
        means.append(mean.mean())
    return np.array(means[start:])


@pytest.mark.parametrize(
    ("term", "family", "start"),
    [
        ("glarma(ar=1)", "poisson", 0),
        ("glarma(ar=1)", "negative_binomial", 77),
        ("log1p(lag(y))", "poisson", 1),
        ("log1p(lag(y))", "poisson", 77),
    ],
)
@pytest.mark.filterwarnings("ignore:.*add no likelihood")
def test_feedback_is_simulated_under_each_side(term, family, start):
    rows, fit = series(f"y ~ x + law + {term}", family)
    without, with_law = (simulate_by_hand(estimates(fit), rows, law, start) for law in (0, 1))
    table = fit.contrast({"law": (0, 1)}, rows=rows[start:] if start > 1 else None, combine="sum")
    assert table["estimate"].item() == pytest.approx((with_law - without).sum(), rel=0.015)
    assert table["lower"].item() < table["estimate"].item() < table["upper"].item()


def test_the_sides_share_their_random_numbers():
    rows, fit = series("y ~ x + law + glarma(ar=1)")
    np.testing.assert_array_equal(figures(fit.contrast({"law": (1, 1)}, rows=rows[70:])), 0)


def test_rows_that_follow_the_data_start_from_its_end():
    rows, fit = series("y ~ x + law + glarma(ar=1)")
    future = pd.DataFrame({"t": [81, 80], "x": [0.5, -1.0]})
    means = [fit.forecast(future.assign(law=law), seed=1).summary()["mean"].to_numpy() for law in (0, 1)]
    table = fit.contrast({"law": (0, 1)}, rows=future, by="t")
    np.testing.assert_allclose(table["estimate"], (means[1] - means[0])[::-1], rtol=0.04)
    with pytest.raises(bp.InputError, match="fitted rows as they stand, or rows that follow them"):
        fit.contrast({"law": (0, 1)}, rows=rows.assign(x=0.0))


@pytest.mark.filterwarnings("ignore:.*add no likelihood")
def test_a_change_reaches_a_covariate_s_lags():
    _, fit = series("y ~ x + lags(x, 2)")
    found = fit.contrast({"x": 1}, scale="ratio")["estimate"].item()
    assert found == pytest.approx(np.exp(estimates(fit).filter(like="x").sum()))


@given(st.floats(-4, 9), st.floats(-2, 5))
def test_coupled_counts_are_the_quantiles(eta, log_alpha):
    family = find_family("negative_binomial", None, has_modifier=False)
    shares, alpha = np.random.default_rng(0).random((1, 40)), np.exp(log_alpha)
    found = count_quantiles(family, family.at(np.full((1, 40), eta), 1.0, {"nb_alpha": alpha}), shares)
    np.testing.assert_array_equal(found, stats.nbinom.ppf(shares, alpha, alpha / (alpha + np.exp(eta))))


def test_a_posterior_s_contrast_is_that_of_its_draws():
    rows = wards()
    fit = bp.Model("y ~ x + (1 | id)", rows, family="poisson").fit(seed=1, chains=2, progress=False)
    ratios = np.exp(2 * fit.idata["posterior"]["beta"].to_numpy()[..., 1])
    expected = [ratios.mean(), *np.quantile(ratios, [0.1, 0.9])]
    np.testing.assert_allclose(figures(fit.contrast({"x": 2}, scale="ratio", prob=0.8))[0], expected)


@pytest.mark.usefixtures("empty_folder")
def test_five_pounds_raise_the_odds_as_published():
    fit = boat_race.model().fit_mle()
    table = fit.contrast({"weight_diff_lb": (0, 5)}, scale="odds_ratio", effects="population", prob=0.95)
    np.testing.assert_allclose(figures(table)[0], list(boat_race.FIVE_POUNDS.values()), rtol=0.05)


def test_memory_does_not_follow_rows_times_draws(monkeypatch):
    monkeypatch.setattr("bayes_panels.model.draws.BATCH_VALUES", 200_000)
    rng = np.random.default_rng(0)
    fit = mle("y ~ x", pd.DataFrame({"x": rng.normal(size=5000), "y": rng.poisson(2, 5000)}))
    tracemalloc.start()
    fit.contrast({"x": 1})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000 * 4000 * 8 / 20


def test_a_coefficient_without_a_standard_error_gives_no_interval():
    rows = wards().assign(yes=lambda own: own["treated"])
    with pytest.warns(bp.ConvergenceWarning):
        fit = mle("yes ~ x + treated", rows, "bernoulli")
    with pytest.warns(bp.ModelWarning, match="no interval can be trusted"):
        assert fit.contrast({"treated": (0, 1)})["lower"].isna().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"size": 1}, {}, "does not use 'size'.*covariates are: g, id, x"),
        ({"y": 1}, {}, "does not use 'y'"),
        ({"g": ("a", "z")}, {}, "not seen the level 'z' of 'g'. Its levels are: a, b, c"),
        ({"id": (0, 99)}, {}, "not seen the level 99 of 'id'"),
        ({"g": 1}, {}, "Nothing can be added to 'g'"),
        ({"x": ("low", "high")}, {}, "'x' holds numbers"),
        ({"x": (1, 2, 3)}, {}, "two values or one number"),
        ({"x": np.nan}, {}, "two values or one number"),
        ("x", {}, "must map a column"),
        ({"x": 1}, {"scale": "odds_ratio"}, "poisson family has no odds. Use scale='ratio'"),
        ({"x": 1}, {"by": "sight"}, "Did you mean 'site'"),
        ({"x": 1}, {"effects": "random"}, "'fitted', 'population', 'zero'"),
        ({"x": 1}, {"prob": 90}, "between 0 and 1"),
    ],
)
def test_bad_requests_name_the_way_out(change, options, message):
    with pytest.raises(bp.InputError, match=message):
        mle("y ~ x + g + (1 | id)", method="laplace").contrast(change, **options)


def test_the_figures_show_the_tables():
    fit = mle("y ~ x + g")
    bars = fit.plot_contrast({"x": 1}, by="g").axes[0]
    np.testing.assert_allclose(bars.lines[0].get_xdata(), fit.contrast({"x": 1}, by="g")["estimate"])
    x, y = fit.plot_response("x").axes[0].lines[0].get_data()
    assert y[-1] - y[0] == pytest.approx(fit.contrast({"x": (x[0], x[-1])})["estimate"].item())
    assert [label.get_text() for label in fit.plot_response("g", by="treated").axes[0].get_xticklabels()] == list("abc")
    plt.close("all")


@pytest.mark.parametrize(
    "terms", ["s(x, k=5) + t + (1 | id)", "x * t", "(x | id)", "s(x, k=5, by=g)", "x + offset(x / 3) + ar1()"]
)
def test_a_curve_is_the_same_with_and_without_its_shortcut(terms, monkeypatch):
    fit = mle(f"y ~ {terms}", time="t")
    quick = fit.plot_response("x", by="site").axes[0].lines[2].get_ydata()
    monkeypatch.setattr("bayes_panels.forecast.expected.Expectations._sides_are_shifts", False)
    np.testing.assert_allclose(quick, fit.plot_response("x", by="site").axes[0].lines[2].get_ydata(), rtol=1e-9)
    plt.close("all")


@pytest.mark.parametrize("family", ["zero_inflated_poisson", "hurdle_negative_binomial"])
def test_a_population_with_effects_in_two_formulas_is_their_double_integral(family):
    side = "zero" if family == "zero_inflated_poisson" else "nb_alpha"
    rows = wards()
    rows["y"] *= np.random.default_rng(0).random(180) > rows["id"] / 20
    fit = mle(f"y ~ x + (1 | id); {side} ~ (1 | id)", rows, family, "laplace")
    spec, values = fit._spec, fit._estimate.values
    nodes, weights = special.roots_hermitenorm(60)
    main, other = np.meshgrid(nodes * values["id_sd"], nodes * values[f"{side}_id_sd"])

    def mean(x):
        eta = np.stack([values["beta"][0] + values["beta"][1] * x + main, values["beta"][2] + other], axis=-1)
        return weights @ spec.family.mean(spec.family.at(eta, 1.0, values)) @ weights / weights.sum() ** 2

    found = fit.contrast({"x": (0, 1)}, rows=rows[:1], effects="population")["estimate"].item()
    assert found == pytest.approx(mean(1) - mean(0), rel=1e-5)
