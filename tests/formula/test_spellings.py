"""A formula means what a user of R or pandas takes it to mean, or is answered with the spelling that does."""

import numpy as np
import pytest
from scipy import stats

import bayes_panels as bp
from tests.support import mle, wards

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")


def table():
    rows = wards().assign(n=200, late=lambda d: np.where(d.t > 7, "yes", "no"))
    return rows.assign(no=rows.n - rows.y, **{"my x": rows.x, "T": rows.t})


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x^2)", lambda d: d.x**2),
        ("I(1 + 2*x^2)", lambda d: 1 + 2 * d.x**2),
        ("I((2*x)^2)", lambda d: 4 * d.x**2),
        ("I(-x^2)", lambda d: -(d.x**2)),
        ("I(2^-x)", lambda d: 2**-d.x),
        ("{`my x`^3}", lambda d: d.x**3),
        ("log(1 + x^2)", lambda d: np.log1p(d.x**2)),
        ("I(year > 2002 & treated == 1)", lambda d: (d.year > 2002) & (d.treated == 1)),
        ("I((year > 2002) & (treated == 1))", lambda d: (d.year > 2002) & (d.treated == 1)),
        ("I(t < 2 | x > 0 && treated)", lambda d: (d.t < 2) | ((d.x > 0) & (d.treated == 1))),
        ("I(t < 2 or not x > 0)", lambda d: (d.t < 2) | (d.x <= 0)),
        ("I(!x > 0 & g != 'a')", lambda d: (d.x <= 0) & (d.g != "a")),
        ("I(g == 'a' | g == 'b^|')", lambda d: d.g == "a"),
        ("I(g in c('a', 'b'))", lambda d: d.g != "c"),
        ("I((x > 0) == TRUE)", lambda d: d.x > 0),
        ("I(x * T)", lambda d: d.x * d.t),
        ("ifelse(t > 7, x, -1)", lambda d: np.where(d.t > 7, d.x, -1)),
        ("np.where(t > 7, 1, 0)", lambda d: d.t > 7),
        ("ifelse(x > 0, 'up', 'down')", lambda d: d.x > 0),
        ("as.numeric(x > 0)", lambda d: d.x > 0),
        ("pmax(x, 0)", lambda d: np.maximum(d.x, 0)),
        ("scale(x, center=T, scale=FALSE)", lambda d: d.x - d.x.mean()),
        ("as.factor(treated)", lambda d: d.treated),
        ("relevel(factor(treated), ref='1')", lambda d: 1 - d.treated),
        ("relevel(late, 'yes')", lambda d: d.late == "no"),
        ("factor(late, levels=c('yes', 'no'))", lambda d: d.late == "no"),
        ("C(late, Treatment(reference='yes'))", lambda d: d.late == "no"),
        ("C(late, contr.treatment(base='yes'))", lambda d: d.late == "no"),
        ("C(late, Treatment)", lambda d: d.late == "yes"),
    ],
)
def test_a_term_is_the_column_that_its_writer_meant(term, expected):
    rows = table().assign(meant=lambda d: 1.0 * expected(d))
    np.testing.assert_allclose(mle(f"y ~ {term}", rows).summary(), mle("y ~ meant", rows).summary(), rtol=1e-6)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("(x + t + treated)^2", "x * t + x * treated + t * treated"),
        ("(x + t)**2", "x * t"),
        ("poly(x, 2, raw=TRUE)", "x + I(x**2)"),
        ("cr(t, df=4)", "0 + cr(t, df=4)"),
        ("cc(t, df=4) + g", "0 + cc(t, df=4) + I(g == 'b') + I(g == 'c')"),
        ("late * cr(x, df=3)", "0 + late:cr(x, df=3)"),
        ("bs(x, df=5, include_intercept=True)", "bs(x, df=4)"),
        ("bs(t, knots=c(4, 9))", "bs(t, knots=[4, 9])"),
        ("ordered(g)", "g"),
        ("interaction(g, late)", "g * late"),
        ("x + (1 | factor(id))", "x + (1 | id)"),
        ("(0 + I(x^2) | id)", "(0 + I(x**2) | id)"),
        ("glarma(ma=c(1, 3))", "glarma(ma=[1, 3])"),
        ("offset(x^2 / 9)", "offset(x**2 / 9)"),
    ],
)
def test_two_spellings_give_one_fit(theirs, ours):
    first, second = (mle(f"y ~ {terms}", table(), time="t", unit="id") for terms in (theirs, ours))
    assert (first.loglik, first.aic) == pytest.approx((second.loglik, second.aic))


def test_a_switch_may_be_written_as_in_r():
    assert "glarma_phi_sd[1]" in bp.Model("y ~ glarma(ar=1, pooled=TRUE)", table(), family="poisson", unit="id").priors


def test_a_label_shows_how_the_term_was_read():
    assert mle("y ~ I(t > 7 & x^2 > 1)").summary().index[1] == "beta[I((t > 7) & (x ** 2 > 1))]"


@pytest.mark.parametrize("response", ["cbind(y, no)", "cbind(y, n - y)", "cbind(y, 200 - y)", "y | trials(no + y)"])
def test_successes_and_failures_serve_in_fits_forecasts_and_simulations(response, tmp_path):
    found, expected = (mle(f"{own} ~ x", table(), "binomial", time="t") for own in (response, "y | trials(n)"))
    found.save(tmp_path / "fit.nc")
    future = table().query("t == 0").assign(t=15)
    assert (
        bp.load(tmp_path / "fit.nc")
        .forecast(future, seed=1)
        .summary()
        .equals(expected.forecast(future, seed=1).summary())
    )
    simulated = found.model.simulate({"beta": [0, 1]}, seed=1)
    assert (mle(f"{response} ~ x", simulated, "binomial")._spec.trials_or_se == 200).all()


def test_a_forecast_says_how_to_give_the_trials_of_cbind():
    with pytest.raises(bp.InputError, match="sum of y and no"):
        mle("cbind(y, no) ~ 1", table(), "binomial", time="t").forecast(horizon=1)


@pytest.mark.parametrize(
    ("terms", "pointer"),
    [
        ("x + x^2", r"I\(x\^2\)"),
        ("x + x ** 2", r"I\(x\*\*2\)"),
        ("t:x^2", r"I\(x\^2\)"),
        ("x*x", r"I\(x \* x\)"),
        ("log(n)^2", r"I\(log\(n\)\^2\)"),
        ("(t - 7)^2", r"I\(\(t - 7\)\^2\)"),
        ("g * (x + x^2)", r"I\(x\^2\)"),
        ("(x^2 | id)", r"I\(x\^2\)"),
        ("I(t & treated)", r"\(t > 0\)"),
        ("I(g %in% c('a'))", r"g in \["),
        ("I(t %% 7)", r"x % 7"),
        ("ns(x, df=3)", r"cr\(x, df=4\)"),
        ("x.shift(1)", r"lag\(x\)"),
        ("AR(1)", r"ar1\(\)"),
        (".", r"Name them: id \+ site.*`my x`"),
        ("relevel(g, 'z')", "reference 'z' is no level"),
        ("C(g, Treatment('z'))", "reference 'z' is no level"),
        ("C(g, levels=['a', 'b', 'c', 'd'])", "No row.* = d"),
        ("C(site) / C(id)", r"No row.*interaction\(C\(site\), C\(id\)\)"),
        ("C(site) + C(id)", r"each level of C\(id\) occurs with only one level of C\(site\)"),
    ],
)
def test_what_is_in_doubt_is_answered_with_the_clear_spelling(terms, pointer):
    with pytest.raises(bp.InputError, match=pointer):
        mle(f"y ~ {terms}", table())


def test_a_subtraction_that_does_nothing_is_pointed_out():
    mle("y ~ x * t - x:t - 1")
    with pytest.warns(bp.ModelWarning, match=r"I\(\.\.\. - t\)"):
        mle("y ~ x - t")


@pytest.mark.parametrize("terms", ["g * late", "(g * late | id)"])
def test_an_empty_cell_is_named_and_the_way_out_works(terms):
    rows = table().query("g != 'c' or late == 'no'")
    with pytest.raises(bp.InputError, match=r"No row with a response has g = c and late = yes.*interaction\(g, late\)"):
        mle(f"y ~ {terms}", rows)
    saturated = stats.poisson.logpmf(rows.y, rows.groupby(["g", "late"]).y.transform("mean")).sum()
    assert mle("y ~ interaction(g, late)", rows).loglik == pytest.approx(saturated)


@pytest.mark.parametrize(
    ("name", "ours"), [("nbinom2", "negative_binomial"), ("Normal", "gaussian"), ("ordinal", "cumulative")]
)
def test_another_programs_family_is_answered_with_ours(name, ours):
    with pytest.raises(bp.InputError, match=f"family='{ours}'"):
        mle("y ~ x", family=name)
