"""Pearson's statistic beside latent terms, which follow the data."""

import numpy as np
import pandas as pd
import pytest

from tests.support import mle


def patients(seed, count, visits, size=None):
    rng = np.random.default_rng(seed)
    who, t = np.indices((count, visits)).reshape(2, -1)
    x = rng.normal(size=len(who))
    mean = np.exp(1 + 0.3 * x + 0.7 * rng.normal(size=count)[who])
    y = rng.negative_binomial(size, size / (size + mean)) if size else rng.poisson(mean)
    return pd.DataFrame({"id": who, "t": t, "x": x, "y": y})


def walk(seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"t": range(150), "y": rng.poisson(np.exp(3 + rng.normal(0, 0.2, 150).cumsum()))})


@pytest.mark.parametrize(
    ("formula", "make"), [("y ~ x + (1 | id)", lambda seed: patients(seed, 100, 4)), ("y ~ trend()", walk)]
)
def test_the_true_model_passes(formula, make):
    checks = [mle(formula, make(seed), time="t").check("dispersion") for seed in range(6)]
    assert min(check.loc["Pearson", "p_value"] for check in checks) > 0.01


def test_overdispersion_is_found_and_called_by_its_name():
    found = mle("y ~ x + (1 | id)", patients(0, 300, 3, size=3), time="t", unit="id").check("dispersion")
    assert found.loc["Pearson", "observed"] > found.loc["Pearson", "upper"]
    assert "more spread" in found.attrs["advice"]


def test_without_latent_terms_it_is_the_textbook_statistic():
    rows = patients(1, 50, 4)
    fit = mle("y ~ x", rows)
    expected = ((rows["y"] - fit.fitted()) ** 2 / fit.fitted()).mean()
    assert fit.check("dispersion").loc["Pearson", "observed"] == pytest.approx(expected)
