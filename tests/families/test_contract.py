"""A family or term that breaks its contract is refused when it is registered."""

import pickle
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import bayes_panels as bp
from bayes_panels.families import FAMILIES
from bayes_panels.families.base import Family
from bayes_panels.families.gaussian import Gaussian
from bayes_panels.families.poisson import Poisson
from bayes_panels.kernels.pointwise import row_derivatives
from bayes_panels.kernels.row import OBSERVED, prepare
from bayes_panels.kernels.row_source import row_address, row_source
from bayes_panels.kernels.symbols import DIFFERENTIABLE, derivative, evaluate, symbol
from bayes_panels.parameters.backend import NUMPY
from bayes_panels.terms import NAMED_TERMS
from bayes_panels.terms.ar1 import AR1
from bayes_panels.terms.base import LatentTerm
from tests.families.newcomers import Heavy
from tests.state_twin import panel
from tests.support import numerical_gradient


@pytest.mark.parametrize(
    ("parent", "members", "message"),
    [
        (object, {}, "no subclass of Family"),
        (Family, {}, "does not state its cdf, draw, log_density, mean, variance, links, support"),
        (Poisson, {"name": "other"}, "its own `name` is 'other'"),
        (Poisson, {"log_density": lambda self, y, row: y * row.log_mu - row.mu}, "sums to"),
        (Poisson, {"log_density": lambda self, y, row: -row.mu if y == 0 else 0}, "Use np.where"),
        (Poisson, {"mean": lambda self, row: np.sin(row.mu)}, "sin has no derivative"),
        (Poisson, {"mean": lambda self, row: row["shape"]}, "'shape'"),
        (Poisson, {"variance": lambda self, row: 2 * row.mu}, "its mean and variance are 1.492 and 2.984"),
        (Poisson, {"cdf": lambda self, y, row: special.pdtr(y + 1, row.mu)}, "`cdf` is not"),
        (Poisson, {"draw": lambda self, row, rng: rng.poisson(2 * row.mu)}, "draws do not follow"),
        (Heavy, {"is_normal": True}, "claims `is_normal`"),
        (Heavy, {"is_exponential": True}, "claims `is_exponential`"),
        (Heavy, {"is_log_concave": True}, "claims `is_log_concave`"),
    ],
)
def test_a_broken_family_is_refused(parent, members, message):
    with pytest.raises(bp.InputError, match=f"family 'new' cannot be registered: .*{message}"):
        FAMILIES["new"] = type(parent)("New", (parent,), {"name": "new"} | members)
    assert "new" not in FAMILIES


@pytest.mark.parametrize(
    ("name", "maker", "message"),
    [
        ("log", AR1, "no other use"),
        ("a b", AR1, "must be a word"),
        ("new", dict, "no subclass of LatentTerm"),
        ("new", type("New", (LatentTerm,), {}), "does not state its describe, dims, draw"),
        ("new", lambda call: None, "two arguments"),
    ],
)
def test_a_broken_term_is_refused(name, maker, message):
    with pytest.raises(bp.InputError, match=f"cannot be registered: .*{message}"):
        NAMED_TERMS[name] = maker
    assert name not in NAMED_TERMS


def test_a_family_with_another_density_never_takes_the_normal_paths():
    stated = {name: own for name, own in vars(Heavy).items() if not name.startswith("_")}
    copied = type(Gaussian)("Copied", (Gaussian,), stated | {"pymc_arguments": Family.pymc_arguments})
    assert not (copied.is_normal or copied.is_exponential or copied.is_log_concave or copied.pymc_name)

    data = panel("gaussian", 12, 30)
    with mock.patch.dict(FAMILIES, heavy=copied):
        model = bp.Model("y ~ x + (1 | unit)", data, family="heavy")
        plain = bp.Model("y ~ x", data, family="heavy")
    for method in ("ml", "reml"):
        with pytest.raises(bp.InputError, match="is for the Gaussian family"):
            model.fit_mle(method)
    with pytest.raises(bp.InputError, match="expected information of the heavy family is not known"):
        plain.fit_mle(information="expected")


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_can_go_to_another_process(name):
    family = FAMILIES[name]()
    copy = pickle.loads(pickle.dumps(family))
    assert (copy.link, copy.source()) == (family.link, family.source())


def every_function(a, b):
    """Each function that a density may use, on numbers or on symbols."""
    total = np.where(np.equal(a, 5), 1.0, a * b)
    for name in sorted(DIFFERENTIABLE.keys() - {"where", "equal"}):
        function = getattr(np, name, None) or getattr(special, name)
        total = total + (function(a * b) if function.nin == 1 else function(a, b + 2) * function(b + 2, a) * a)
    return total


@given(st.floats(0.2, 1.5), st.floats(0.2, 1.5))
def test_every_function_is_compiled_and_differentiated(a, b):
    inputs = [symbol("eta"), symbol("other")]
    traced, point = every_function(*inputs), np.array([a, b])
    responses = prepare(
        row_address(row_source(traced, 0.0, [[0.0]], inputs[:1], inputs[1:])),
        np.zeros((1, 3)),
        point[:1, None],
        point[1:],
    )
    value, score, information = row_derivatives(responses, OBSERVED)

    def slopes(at):
        return np.array(evaluate(NUMPY, [derivative(traced, by) for by in inputs], {"eta": at[0], "other": at[1]}))

    assert value == pytest.approx(every_function(a, b))
    np.testing.assert_allclose(score[:, 0], numerical_gradient(lambda at: every_function(*at), point), rtol=1e-6)
    np.testing.assert_allclose(-information[..., 0], numerical_gradient(slopes, point), rtol=1e-5, atol=1e-5)
