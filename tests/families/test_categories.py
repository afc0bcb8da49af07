"""Ordered and unordered categories, against plain probabilities, statsmodels and brute force."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bayes_panels as bp
from bayes_panels.cli.main import main
from bayes_panels.families import find_family
from bayes_panels.families.evaluation import loglik_derivatives
from tests.dense import INVERSE_LINKS
from tests.state_twin import LEVELS, laplace_loglik, model_of, nominal_chances, ordinal_chances, panel
from tests.support import numerical_gradient

KINDS = [("cumulative", link, soft) for link in INVERSE_LINKS for soft in (False, True)] + [
    ("categorical", "logit", False)
]


def bound(name, link, softened, count):
    family = find_family(name, link)
    family.bind(pd.Index(range(count)), softened)
    return family


def chances(name, link, softened, eta):
    return ordinal_chances(-eta, link, softened) if name == "cumulative" else nominal_chances(eta)


def outcomes(family, y):
    return family.outcomes(np.array(y, float), np.ones(len(y)))


def worded():
    return panel("cumulative").assign(y=lambda frame: np.array(LEVELS)[frame["y"]])


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize(("name", "link", "softened"), KINDS)
def test_the_row_kernel_is_the_log_chance_and_its_derivatives(name, link, softened, count):
    family, y = bound(name, link, softened, count), np.arange(count)
    # Softened thresholds are near each other here, and two have crossed.
    eta = np.array([0.2, 0.6, 0.65, 0.4, -1.0] if softened else [0.2, 0.9, 0.3, -0.4, -1.1])[:count]
    expected = chances(name, link, softened, eta[0] + eta[1:])
    np.testing.assert_allclose(family.probabilities(eta[0] + eta[1:]), expected)

    def rows(at, y=y, **options):
        return loglik_derivatives(family, outcomes(family, y), np.tile(at[:, None], len(y)), {}, **options)

    np.testing.assert_allclose([rows(eta, [level]).loglik for level in y], np.log(expected))
    score = numerical_gradient(lambda at: np.log(chances(name, link, softened, at[0] + at[1:])), eta)
    np.testing.assert_allclose(rows(eta).score.T, score, atol=1e-7)
    hessian = numerical_gradient(lambda at: rows(at).score.T, eta)
    np.testing.assert_allclose(-rows(eta).information.transpose(2, 0, 1), hessian, atol=1e-6)
    definite = rows(eta, definite=True).information.transpose(2, 0, 1)
    assert np.linalg.eigvalsh(definite).min() > -1e-9
    np.testing.assert_allclose(np.tensordot(expected, definite, 1), score.T * expected @ score, atol=1e-6)


@pytest.mark.parametrize(("link", "far"), [("logit", 40.0), ("probit", 10.0), ("cloglog", 4.0)])
def test_the_pointwise_log_likelihood_is_the_kernels_far_in_the_upper_tail(link, far):
    family, eta = bound("cumulative", link, False, 3), np.array([-far, -far - 1])
    expected = [
        loglik_derivatives(family, outcomes(family, [y]), np.append(0, eta)[:, None], {}).loglik for y in range(3)
    ]
    assert np.isfinite(expected).all()
    found = family.log_densities(outcomes(family, range(3)), np.tile(eta, (1, 3, 1)), {})[0]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("name", ["cumulative", "categorical"])
def test_draws_moments_and_cdf_follow_the_chances(name):
    family, eta = bound(name, "logit", False, 4), np.array([1.0, 0.2, -0.9])
    expected, one = chances(name, "logit", False, eta), np.ones(1)
    drawn = family.draw(family.at(np.tile(eta, (20_000, 1)), one, {}), np.random.default_rng(0))
    assert stats.chisquare(np.bincount(drawn.astype(int)), 20_000 * expected).pvalue > 1e-4
    row = family.at(eta, one, {})
    law = stats.rv_discrete(values=(range(4), expected))
    assert (family.mean(row), family.variance(row)) == pytest.approx(law.stats())
    np.testing.assert_allclose(family.cdf(np.arange(-1, 4), row), law.cdf(np.arange(-1, 4)))


@pytest.mark.parametrize(("link", "law"), [("logit", "logit"), ("probit", "probit"), ("cloglog", stats.gumbel_l)])
def test_the_cumulative_model_is_statsmodels(link, law):
    data = panel("cumulative")
    fit = model_of("x + t", data, "cumulative", link=link).fit_mle()
    twin = OrderedModel(data["y"], data[["x", "t"]], distr=law).fit(method="newton", disp=0)
    table = fit.summary()
    assert list(table.index) == ["threshold[1]", "threshold[2]", "beta[x]", "beta[t]"]
    assert (fit.loglik, fit.aic) == pytest.approx((twin.llf, twin.aic))
    expected = np.append(twin.model.transform_threshold_params(twin.params)[1:-1], twin.params[:2])
    np.testing.assert_allclose(table["estimate"], expected, atol=1e-4)
    np.testing.assert_allclose(table["se"].iloc[[2, 3, 0]], twin.bse[:3], rtol=1e-3)
    np.testing.assert_allclose(fit.fitted(), twin.predict(), atol=1e-5)
    np.testing.assert_allclose(fit.fitted("link"), data[["x", "t"]] @ expected[2:], atol=1e-3)


def test_the_categorical_model_is_statsmodels():
    data = panel("cumulative")
    fit = model_of("x", worded(), "categorical", levels={"y": LEVELS}).fit_mle()
    twin, table = MNLogit(data["y"], data[["x"]].to_numpy() ** [0, 1]).fit(disp=0), fit.summary()
    assert list(table.index) == [f"beta[{level}, {name}]" for level in LEVELS[1:] for name in ("Intercept", "x")]
    assert fit.loglik == pytest.approx(twin.llf)
    np.testing.assert_allclose(table["estimate"], np.ravel(twin.params.T), atol=1e-5)
    np.testing.assert_allclose(table["se"], np.ravel(twin.bse.T), rtol=1e-3)
    np.testing.assert_allclose(fit.fitted()[LEVELS], twin.predict(), atol=1e-5)


@pytest.mark.parametrize(("family", "link"), [("cumulative", "logit"), ("cumulative", "probit"), ("categorical", None)])
@pytest.mark.parametrize(("terms", "method"), [("x", "auto"), ("x + (1 | unit)", "agq"), ("dynamic(x)", "laplace")])
def test_two_levels_equal_the_binary_model(family, link, terms, method):
    data = panel("bernoulli", 12, 30)
    binary, fit = (model_of(terms, data, own, link=link).fit_mle(method) for own in ("bernoulli", family))
    expected = binary.summary()
    expected.iloc[0, 0] *= -1 if family == "cumulative" else 1
    assert fit.loglik == pytest.approx(binary.loglik, abs=1e-4)
    np.testing.assert_allclose(fit.summary()[["estimate", "se"]], expected[["estimate", "se"]], atol=1e-3)
    np.testing.assert_allclose(fit.fitted()[1], binary.fitted(), atol=1e-3)


@settings(max_examples=8)
@given(st.sampled_from(["logit", "probit"]), st.floats(-1, 1), st.floats(0.2, 2), st.floats(-1, 1))
def test_reversing_the_levels_flips_the_signs(link, first, distance, slope):
    forward, backward = (
        model_of("x + (1 | unit) + trend()", worded(), "cumulative", link=link, levels={"y": order})
        for order in (LEVELS, LEVELS[::-1])
    )
    expected = laplace_loglik(forward, [first, first + distance, slope, 0.7, 0.2])
    assert laplace_loglik(backward, [-first - distance, -first, -slope, 0.7, 0.2]) == pytest.approx(expected)


def test_another_reference_level_gives_the_same_chances():
    one, other = (model_of("x", worded(), "categorical", levels={"y": o}).fit_mle() for o in (LEVELS, LEVELS[::-1]))
    np.testing.assert_allclose(one.fitted()[LEVELS], other.fitted()[LEVELS], atol=1e-6)


def test_a_declared_order_is_kept():
    data, coded = worded(), model_of("x", family="cumulative").fit_mle()
    typed = data.assign(y=pd.Categorical(data["y"], LEVELS, ordered=True))
    numbered = data.assign(y=data["y"].map(dict(zip(LEVELS, [30, 2, 10], strict=True))))
    for frame, order in ((data, LEVELS), (typed, None), (numbered, [30, 2, 10])):
        fit = model_of("x", frame, "cumulative", levels=order and {"y": order}).fit_mle()
        pd.testing.assert_frame_equal(fit.summary(), coded.summary())
        assert list(fit.fitted().columns) == (order or LEVELS)


@pytest.mark.parametrize("kind", [object, "category"])
def test_text_levels_need_an_order(kind):
    with pytest.raises(bp.InputError, match=r"'y' holds text \(high, low, middle\).*levels=.*--levels"):
        model_of("x", worded().astype({"y": kind}), "cumulative")


def test_the_command_needs_and_keeps_an_order(tmp_path, capsys):
    worded().to_csv(path := tmp_path / "answers.csv", index=False)
    line = ["fit", str(path), "--formula", "y ~ x", "--family", "cumulative", "--method", "auto", "--format", "csv"]
    assert main(line) == 2
    assert "--levels y=" in capsys.readouterr().err
    assert main([*line, "--levels", "y=low,middle,high"]) == 0
    expected = model_of("x", family="cumulative").fit_mle().summary()["estimate"]
    np.testing.assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out))["estimate"], expected, atol=1e-5)


@pytest.mark.parametrize(("link", "terms"), [("logit", "x"), ("cloglog", "x"), ("probit", "cs(x)")])
def test_quadrature_maximises_the_brute_force_likelihood(link, terms):
    data, grid = panel("cumulative", 14, 15), np.linspace(-7, 7, 141)
    fit = model_of(f"{terms} + (1 | unit)", data, "cumulative", link=link).fit_mle("agq", points=21)

    def loglik(point):
        cuts = point[:2] - data[["x"]].to_numpy() * point[2:-1] - point[-1] * grid[:, None, None]
        own = ordinal_chances(cuts, link, "cs" in terms)[:, np.arange(len(data)), data["y"]]
        by_unit = own.reshape(len(grid), 14, -1).prod(axis=2)
        return np.log(stats.norm.pdf(grid) @ by_unit * (grid[1] - grid[0])).sum()

    point = fit.summary()["estimate"].to_numpy()
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik(point), abs=1e-5)
    np.testing.assert_allclose(numerical_gradient(loglik, point) * fit.summary()["se"], 0, atol=1e-3)
    bends = [(loglik(point + h) - 2 * loglik(point) + loglik(point - h)) / 1e-6 for h in 1e-3 * np.eye(len(point))]
    np.testing.assert_allclose(np.diag(np.linalg.inv(fit.cov)), -np.array(bends), rtol=0.02)


def test_ordinal_checks_use_the_cdf_of_the_levels():
    data = panel("cumulative")
    fit = model_of("x", data, "cumulative").fit_mle()
    first, second, slope = fit.summary()["estimate"]
    edges = np.array([-np.inf, first, second, np.inf])
    expected = special.expit(edges[data[["y"]].to_numpy() + np.arange(2)] - slope * data[["x"]].to_numpy())
    np.testing.assert_allclose(fit.predictive_cdf(), expected, atol=1e-9)


def test_a_level_that_never_occurs_is_named():
    with pytest.warns(bp.ModelWarning, match="level top of 'y' never occurs"):
        model = model_of("x", worded(), "cumulative", levels={"y": [*LEVELS, "top"]})
    assert "threshold[3]" in model.priors
    with pytest.raises(bp.InputError, match="level top of 'y' never occurs"):
        model.fit_mle()


@pytest.mark.parametrize("family", ["cumulative", "categorical"])
@pytest.mark.parametrize(
    ("terms", "y", "options", "message"),
    [
        ("x", 2, {}, r"'y' has a single level \(2\)"),
        ("x", np.arange(102), {}, "'y' has 102 levels"),
        ("x", np.nan, {}, "No row has a value of the response y"),
        ("x", None, {"levels": {"y": [0, 1]}}, "level .*2.* of 'y', which `levels` does not declare"),
        ("x + glarma(ar=1)", None, {}, r"glarma\(\) needs a numeric residual, which the c\w+ family lacks.*lag\(y\)"),
        ("x", None, {"link": "log"}, "no link 'log'"),
    ],
)
def test_bad_input(family, terms, y, options, message):
    data = panel(family) if y is None else panel(family).assign(y=y)
    with pytest.raises(bp.InputError, match=message):
        model_of(terms, data, family, **options)


@pytest.mark.parametrize("family", ["cumulative", "categorical"])
def test_true_and_false_are_two_levels(family):
    data = panel("bernoulli").astype({"y": bool})
    fit, binary = (model_of("x", data, own).fit_mle() for own in (family, "bernoulli"))
    np.testing.assert_allclose(fit.fitted().iloc[:, 1], binary.fitted(), atol=1e-6)
