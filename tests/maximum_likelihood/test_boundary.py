"""A maximum at the edge of a parameter's range is a converged fit."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.cli.main import main
from tests.support import mle, noting

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ConvergenceWarning", "error::bayes_panels.ModelWarning")


def narrow_counts():
    """Every unit has the same responses, and they vary less than Poisson counts."""
    x = np.random.default_rng(0).uniform(size=60)
    one = pd.DataFrame({"t": range(60), "x": x, "y": np.round(np.exp(2 + x))})
    return pd.concat([one.assign(g=name) for name in "abcde"], ignore_index=True)


@pytest.mark.parametrize(
    ("terms", "family", "simpler", "label"),
    [
        ("x + (1 | g)", "poisson", "x", "g_sd[Intercept]"),
        ("x + (1 | g) + (1 | t)", "poisson", "x", "t_sd[Intercept]"),
        ("x + ar1(per=g)", "poisson", "x", "ar1_sigma"),
        ("s(x, by=g)", "poisson", "g * x", "s_sd[x, a]"),
        ("x", "negative_binomial", "x", "nb_alpha"),
        ("x + glarma(ar=1)", "negative_binomial", "x + glarma(ar=1)", "nb_alpha"),
        ("x + (1 | g)", "zero_inflated_negative_binomial", "x", "zero"),
        ("x; zero ~ x", "zero_inflated_poisson", "x", "zero_beta[Intercept]"),
    ],
)
def test_it_is_named_and_the_other_estimates_are_those_of_the_simpler_model(terms, family, simpler, label, tmp_path):
    mle(f"y ~ {terms}", narrow_counts(), family, time="t", unit="g").save(tmp_path / "fit.nc")
    fit = noting("boundary|without bound", bp.load(tmp_path / "fit.nc"))
    assert fit.converged and label in fit.diagnostics["boundary"] and "on a boundary" in repr(fit)
    plain = mle(f"y ~ {simpler}", narrow_counts(), time="t", unit="g")
    assert plain.diagnostics["boundary"] == []
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-4)
    expected = plain.summary()
    gaps = (fit.summary()["estimate"][expected.index] - expected["estimate"]) / expected["se"]
    assert gaps.abs().max() < 1e-3


def test_paths_that_are_constant_end_at_the_unit_effects():
    rows = narrow_counts()
    rows["y"] += rows["g"].map(dict(zip("abcde", [0, 1, 3, 0, 2], strict=True)))
    fit = noting("ar1_rho is on its boundary, 1", mle("y ~ x + ar1(per=g)", rows, time="t", unit="g"))
    assert fit.method == "exact" and fit.converged
    assert fit.loglik == pytest.approx(mle("y ~ x + (1 | g)", rows).loglik, abs=0.01)


def test_a_likelihood_that_rises_without_limit_has_not_converged():
    with pytest.warns(bp.ConvergenceWarning, match="no maximum"):
        assert not mle("y ~ x", narrow_counts().assign(y=lambda rows: 1 + 2 * rows["x"]), "gaussian").converged


def test_a_weekly_job_goes_on(tmp_path, capsys):
    narrow_counts().to_csv(tmp_path / "rows.csv", index=False)
    model = ["--formula", "y ~ x", "--family", "negative_binomial", "--method", "auto"]
    assert main(["fit", str(tmp_path / "rows.csv"), *model]) == 0
    assert "converged with nb_alpha on a boundary" in capsys.readouterr().out
