"""What every registered family and term must do. Registering one is enough to have it tested here."""

import functools
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.families import FAMILIES
from bayes_panels.families.evaluation import can_add_to_mean, for_kernels
from bayes_panels.forecast.population import EFFECTS
from bayes_panels.kernels.pointwise import row_derivatives
from bayes_panels.kernels.row import OBSERVED
from bayes_panels.latent.system import LatentSystem
from bayes_panels.maximum_likelihood.laplace import Laplace
from bayes_panels.maximum_likelihood.methods import METHODS
from bayes_panels.model.draws import repeated
from bayes_panels.terms import NAMED_TERMS
from bayes_panels.terms.traits import is_state_path
from tests.families.newcomers import Heavy
from tests.graphs import assert_interpreted, checked_root, evaluator, without_compiler
from tests.support import numerical_gradient

KINDS = {**FAMILIES, Heavy.name: Heavy}
LINKED = [(name, link.name) for name, kind in KINDS.items() for link in kind.links]
CALLS = [getattr(maker, "example", "") or f"{name}()" for name, maker in NAMED_TERMS.items()]
# Each family with each kind of dependence, and each term with a discrete and a normal response.
CASES = [
    (name, term)
    for name, kind in KINDS.items()
    for term in ("1", "(1 | unit)", "ar1()", "glarma(ar=1)")
    if not (kind.has_levels and "glarma" in term)
]
CASES = list(dict.fromkeys(CASES + [(name, call) for name in ("poisson", "gaussian") for call in CALLS]))
SAMPLED = [(name, "(1 | unit)") for name in KINDS] + [("poisson", call) for call in CALLS]
MORE_GRAPHS = [("poisson", "(x + t | unit)"), ("gaussian", "ar1(per=unit)"), ("poisson", "glarma(ar=2, pooled=True)")]
LEVELS, TRIALS, DRAWS = 3, 6.0, 40_000
SURE = 4  # standard errors
pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning", "ignore::bayes_panels.ConvergenceWarning")


@pytest.fixture(autouse=True, scope="module")
def with_a_newcomers_family():
    with mock.patch.dict(FAMILIES, {Heavy.name: Heavy}):
        yield


def stated(name, link, by_row=()):
    """The family; the channels of eta and then its shared parameters; and the size of a row."""
    family = KINDS[name](link, has_modifier=KINDS[name].modifier == "trials", by_row=by_row)
    family.bind(pd.Index(range(LEVELS)), False)
    inputs = [0.3, 0.5, -0.6] if family.has_levels else [0.3, *[0.2] * len(by_row)]
    inputs += [family.parameter_links[own].inverse(1.3 - at / 5) for at, own in enumerate(family.shared)]
    if family.link.is_multiplicative and "sigma" in family.shared:  # on logs, so large an s.d. has no sample variance
        inputs[-1] = 1 / inputs[-1]
    return family, np.array(inputs), TRIALS if family.has_trials else 1.0


def row_of(family, inputs, size, count=1):
    if family.has_levels:
        return family.at(np.tile(inputs[0] + inputs[1:], (count, 1)), size, {})
    return family.row_of(
        np.full(count, inputs[0]), size, dict(zip([*family.by_row, *family.shared], inputs[1:], strict=True))
    )


def support_of(family, size):
    """Responses, and the length that each stands for."""
    if family.discrete:
        y = np.arange(LEVELS if family.has_levels else size + 1 if family.bounded else 1000, dtype=float)
        return y, np.ones(len(y))
    steps = np.linspace(-25, 25, 20_001)
    y, slope = (np.exp(steps), np.exp(steps)) if family.support.lowest == 0 else (np.sinh(steps), np.cosh(steps))
    if family.support.highest == 1:
        y, slope = y / (1 + y), y / (1 + y) ** 2
    lengths = slope * (steps[1] - steps[0])
    return (np.append(0, y), np.append(1, lengths)) if family.support.has_mass_at_zero else (y, lengths)


def compiled(family, inputs, y, size):
    channels = len(inputs) - len(family.shared)
    values = dict(zip(family.shared, inputs[channels:, None], strict=True))
    responses = for_kernels(family, family.outcomes(np.full(1, y), np.full(1, size)), inputs[:channels, None], values)
    loglik, score, information = row_derivatives(responses, OBSERVED)
    return loglik, score[:, 0], -information[..., 0]


@pytest.mark.parametrize(("name", "link"), LINKED)
def test_the_density_sums_to_one_and_to_the_cdf(name, link):
    family, inputs, size = stated(name, link)
    y, lengths = support_of(family, size)
    row = row_of(family, inputs, size, len(y))
    chances = np.exp(family.log_density(y, row)) * lengths
    assert chances.sum() == pytest.approx(1, abs=1e-8)
    is_mass = family.discrete | ((y == 0) & family.support.has_mass_at_zero)
    np.testing.assert_allclose(family.cdf(y, row), chances.cumsum() - np.where(is_mass, 0, chances / 2), atol=1e-5)


@pytest.mark.parametrize(("name", "link"), LINKED)
def test_the_moments_are_those_of_the_draws(name, link):
    family, inputs, size = stated(name, link)
    drawn = family.draw(row_of(family, inputs, size, DRAWS), np.random.default_rng(0))
    row = row_of(family, inputs, size)
    middle = np.median(drawn, keepdims=True)
    checks = [(drawn <= middle, family.cdf(middle, row))]
    if family.has_moments:
        checks += [(drawn, family.mean(row)), ((drawn - family.mean(row)) ** 2, family.variance(row))]
    for values, expected in checks:
        assert abs(values.mean() - expected) <= SURE * values.std() / np.sqrt(DRAWS)


def variants():
    """Each family as it is, and with a predictor for every parameter. Something is added to a count's mean."""
    for name, link in LINKED:
        yield name, link, ()
        family = KINDS[name](link)
        by_row = (*family.shared, *["added"] * can_add_to_mean(family))
        if by_row and link == KINDS[name].links[0].name:
            yield name, link, by_row


@pytest.mark.parametrize(("name", "link", "by_row"), list(variants()))
def test_the_kernel_is_the_density_with_its_derivatives(name, link, by_row):
    family, inputs, size = stated(name, link, by_row)
    for y in np.unique(family.draw(row_of(family, inputs, size, 6), np.random.default_rng(0))):
        loglik, score, hessian = compiled(family, inputs, y, size)
        assert loglik == pytest.approx(family.log_density(np.full(1, y), row_of(family, inputs, size))[0], rel=1e-11)
        for order, found in enumerate([score, hessian]):
            slopes = numerical_gradient(lambda at, y=y, order=order: compiled(family, at, y, size)[order], inputs)
            np.testing.assert_allclose(found, slopes, rtol=1e-6, atol=1e-7)


@functools.cache
def simulated(name, term, units=12, times=40):
    """A model of data that it simulated itself, and the values that it used."""
    kind = KINDS[name]
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(units * times), times)
    family, inputs, size = stated(name, None)
    rows = pd.DataFrame({"unit": unit, "t": t, "x": rng.normal(size=len(t)), "n": size})
    rows["y"] = (
        np.arange(len(t)) % LEVELS if kind.has_levels else family.draw(row_of(family, inputs, size, len(t)), rng)
    )
    formula = f"y {'| trials(n)' if family.has_trials else ''} ~ x + {term}"
    ring = pd.DataFrame({"a": range(units), "b": np.roll(range(units), 1)})
    options = {"family": name, "time": "t", "unit": "unit", "arrays": {"W": ring}}
    template = bp.Model(formula, rows, **options)
    spec = template._spec
    truth = {
        own.name: own.constrain(own.unconstrain(own.start) + own.scale @ np.full(len(own), 0.2))
        for own in spec.parameters
    }
    truth |= dict(zip(family.shared, inputs[len(inputs) - len(family.shared) :, None], strict=True))
    truth = pd.Series(spec.flatten(truth), spec.labels)
    return bp.Model(formula, template.simulate(truth.to_dict(), seed=1), **options), truth


@pytest.mark.parametrize(("name", "term"), [case for case in CASES if case[1] in ("1", "glarma(ar=1)")])
def test_the_kernel_is_the_graph(name, term):
    model, _ = simulated(name, term, 3, 8)
    with without_compiler():
        graphs = [model.build(plain=plain) for plain in (True, False)]
    spec = model._spec
    names = ["y_loglik", "eta", *(piece.name for own in spec.parameters for piece in own.pieces)]
    rng = np.random.default_rng(0)
    point = [rng.normal(0, 0.1, shape) for shape in evaluator([], [own.shape for own in graphs[0].free_RVs])()]
    for graph in graphs:
        outputs = graph.replace_rvs_by_values([graph[name] for name in names])
        loglik, eta, *values = evaluator(graph.value_vars, outputs)(*point)
        draw = spec.unflatten(np.hstack(values)[None])
        np.testing.assert_allclose(spec.eta(draw)[0], eta, rtol=1e-10)
        assert spec.family.log_densities(spec.outcomes, eta[None], draw).sum() == pytest.approx(loglik, rel=1e-10)


@pytest.mark.parametrize("call", [call for call in [*CALLS, "(x | unit)"] if "glarma" not in call])
def test_a_terms_precision_is_that_of_its_plain_graph_and_of_its_draws(call):
    model, truth = simulated("poisson", call, 3, 14)
    (term,), values = model._spec.latent, model._spec.unflatten(truth.to_numpy())
    root = checked_root(term, values)
    whitened = term.draw(repeated(values, DRAWS), np.random.default_rng(0)) @ np.linalg.inv(root)
    np.testing.assert_allclose(whitened.T @ whitened / DRAWS, np.eye(term.size), atol=1.5 * SURE / np.sqrt(DRAWS))


@pytest.mark.parametrize(
    ("name", "term"),
    [  # a family is a kernel, so only the terms' graphs depend on the version of PyTensor
        pytest.param(name, term, marks=[pytest.mark.stack] * (name in ("poisson", "gaussian")))
        for name, term in [*SAMPLED, *MORE_GRAPHS]
    ],
)
def test_the_sampler_interprets_the_graph(name, term):
    assert_interpreted(simulated(name, term, 3, 14)[0]._spec, (0.1, 1.0))


def assert_recovered(spec, truth, estimates, errors):
    """On the log or logit scale, where an error bar means what it says."""
    truth, estimates, errors = (spec.unflatten(own[spec.labels].to_numpy()) for own in (truth, estimates, errors))
    is_centred = any(is_state_path(term) and term.sums_to_zero for term in spec.latent)
    carries_level = is_centred and LatentSystem(spec).levels().to_beta.any(axis=0)  # of such a path
    for own in spec.parameters:
        miss = own.support.unconstrain(estimates[own.name]) - own.support.unconstrain(truth[own.name])
        error = errors[own.name] / own.support.slope(estimates[own.name])
        is_on_boundary = np.isnan(error) & np.isfinite(own.support.upper)  # as a correlation may be, by chance
        is_level = carries_level if own.name == "beta" else False
        assert ((np.abs(miss) < SURE * error) | is_on_boundary | is_level).all(), (own.labels, miss, error)


def assert_saves_and_forecasts(fit, path):
    fit.save(path)
    loaded = bp.load(path)
    future = pd.DataFrame({"unit": 0, "t": [40, 41], "x": 0.5, "n": TRIALS})
    forecasts = [own.forecast(future, seed=1).summary() for own in (fit, loaded)]
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(*forecasts)
    assert forecasts[0].notna().all(axis=None)


def assert_contrasts(fit):
    """x raises the mean, or moves chances that sum to one."""
    with mock.patch.multiple("bayes_panels.api.averages", LEAST_DRAWS=20, EVALUATIONS=0, SIMULATIONS=0):
        for effects in EFFECTS if fit._spec.latent else EFFECTS[:1]:
            table = fit.contrast({"x": 1}, effects=effects)
            assert (table["lower"] < table["upper"]).all()
            if fit._spec.family.has_levels:
                assert table["estimate"].sum() == pytest.approx(0, abs=1e-9)
            else:
                assert np.sign(table["estimate"].item()) == np.sign(fit.summary().loc["beta[x]"].iloc[0])


@pytest.mark.parametrize(("name", "term"), CASES)
def test_every_method_that_claims_a_model_recovers_it(name, term, tmp_path):
    model, truth = simulated(name, term)
    methods = [own for own, method in METHODS.items() if method.fits(model._spec)]
    fits = [model.fit_mle(method, **({"tolerance": 0.5} if method == "mcem" else {})) for method in methods]
    for fit in fits:
        assert fit.converged, fit
        errors = (fits[0] if fit.method == "em" else fit).summary()["se"]  # em gives none for variances
        if fit._estimate.irregular and "spatial" in term:
            # With the share at 1 the intercept's own error leaves out the mean of the independent effects.
            at_truth = Laplace(model._spec).fixed_covariance(model._spec.unflatten(truth.to_numpy()))
            errors.iloc[: len(at_truth)] = np.sqrt(np.diag(at_truth))
        assert_recovered(model._spec, truth, fit.summary()["estimate"], errors)
    assert_saves_and_forecasts(fits[0], tmp_path / "fit.nc")
    assert_contrasts(fits[0])
    assert np.isfinite(fits[0].validate(39, seed=1, progress=False).scores["log_score"]).all()


@pytest.mark.parametrize(
    ("name", "term"), [pytest.param(*case, marks=[pytest.mark.long] * (case not in SAMPLED)) for case in CASES]
)
def test_the_approximate_posterior_recovers_a_model(name, term, tmp_path):
    model, truth = simulated(name, term)
    fit = model.fit(method="approximate", draws=100, seed=1, progress=False)
    assert fit.converged
    assert_recovered(model._spec, truth, fit.summary()["mean"], fit.summary()["sd"])
    assert_saves_and_forecasts(fit, tmp_path / "fit.nc")


@pytest.mark.parametrize(("name", "term"), SAMPLED)
def test_the_posterior_recovers_a_model(name, term, tmp_path):
    model, truth = simulated(name, term)
    length = 1000 if name == "zero_inflated_negative_binomial" else 200  # its zeros and its dispersion trade off
    fit = model.fit(chains=2, tune=length, draws=length, target_accept=0.9, seed=1, progress=False)
    assert fit.diagnostics["max_r_hat"] < 1.1
    assert_recovered(model._spec, truth, fit.summary()["mean"], fit.summary()["sd"])
    assert_saves_and_forecasts(fit, tmp_path / "fit.nc")
    assert_contrasts(fit)
