"""The size of the factor for the commonest large models, and the refusal of one that is too dense."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.latent.system import LatentSystem
from bayes_panels.maximum_likelihood.laplace import Laplace
from bayes_panels.model.condensed import condensed
from tests.state_twin import model_of, panel, some_point


def lattice(side):
    cells = np.arange(side**2).reshape(side, side)
    return pd.DataFrame(
        np.hstack([[cells[1:].ravel(), cells[:-1].ravel()], [cells[:, 1:].ravel(), cells[:, :-1].ravel()]]).T
    )


@pytest.mark.parametrize(
    "terms", ["ar1(per=unit) + ar1(name='all')", "(1 | unit) + trend() + ar1(per=unit)", "trend() + seasonal(52)"]
)
def test_the_factor_grows_in_proportion_to_the_times(terms):
    short, long = (
        LatentSystem(condensed(model_of(terms, panel("poisson", 12, times).assign(y=1), "poisson")._spec)).pattern
        for times in (300, 1200)
    )
    assert long.stored < 5.5 * short.stored
    assert long.work < 6 * short.work


def test_the_factor_of_a_connected_map_grows_little_faster_than_its_areas():
    def pattern(side):
        rows = pd.DataFrame({"g": np.arange(side**2), "y": 1})
        model = bp.Model("y ~ spatial(g, 'W')", rows, family="poisson", arrays={"W": lattice(side)})
        return LatentSystem(model._spec).pattern

    assert pattern(90).stored < 16 * pattern(30).stored


def test_the_gradient_on_a_large_map_is_smooth_enough_for_its_differences():
    rng, side = np.random.default_rng(0), 55
    area = np.arange(side**2)
    rows = pd.DataFrame(
        {"g": area, "y": rng.poisson(30 * np.exp(0.3 * np.sin(area // side / 5) + rng.normal(0, 0.2, side**2)))}
    )
    spec = bp.Model("y ~ spatial(g, 'W')", rows, family="poisson", arrays={"W": lattice(side)})._spec
    likelihood, point = Laplace(spec), np.array([3.4, 0.25, 0.5])
    gradients = [likelihood.gradient(spec.unflatten(point + step)).gradient for step in (-1e-6, 0, 1e-6)]
    np.testing.assert_allclose(gradients[2] - gradients[1], gradients[1] - gradients[0], rtol=1e-3)


@pytest.mark.parametrize("family", ["poisson", "cumulative"])
def test_the_order_changes_neither_the_likelihood_nor_its_gradient(family):
    spec = model_of("x + (1 | unit) + trend() + ar1(per=unit)", panel(family, 6, 60), family)._spec
    values = spec.unflatten(some_point(spec))
    reordered = Laplace(spec)
    spec.summaries["latent system"] = LatentSystem(spec, prefer_natural=True)
    natural = Laplace(spec)
    assert reordered.system.pattern.work < natural.system.pattern.work / 3
    for one, other in zip(reordered.gradient(values), natural.gradient(values), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("family", ["bernoulli", "gaussian"])
def test_terms_that_are_crossed_too_densely_are_named(family):
    rng, count = np.random.default_rng(0), 200_000
    rows = pd.DataFrame(
        {name: rng.integers(levels, size=count) for name, levels in [("pupil", 12_000), ("item", 8000), ("y", 2)]}
    )
    model = bp.Model("y ~ (1 | pupil) + (1 | item)", rows, family=family)
    with pytest.raises(bp.InputError, match=r"pupil \(12,000 values\).*item \(8,000 values\).*too densely"):
        model.fit_mle()
