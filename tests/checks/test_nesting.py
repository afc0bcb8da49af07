"""Comparisons go by which rows were fitted and what the terms do, not by order or spelling."""

import numpy as np
import pytest

import bayes_panels as bp
from tests.support import mle, wards

pytestmark = pytest.mark.filterwarnings(
    "error::bayes_panels.ModelWarning", "ignore:The null hypothesis puts", "ignore::bayes_panels.ConvergenceWarning"
)
PANEL = {"time": "t", "unit": "id"}


def shuffled(rows):
    return rows.sample(frac=1, random_state=0)


RESPELLED = {
    "shuffled": shuffled,
    "shuffled and renumbered": lambda rows: shuffled(rows).reset_index(drop=True),
    "scaled": lambda rows: shuffled(rows).assign(x=lambda d: 1e4 - 3 * d.x).reset_index(drop=True),
    "renamed": lambda rows: shuffled(rows).assign(g=lambda d: d.g.map({"a": "z", "b": "k", "c": "m"})),
    "bare": lambda rows: shuffled(rows)[["y", "x", "g"]].reset_index(drop=True),
    "bare and scaled": lambda rows: shuffled(rows).assign(x=lambda d: -d.x)[["y", "x", "g"]].reset_index(drop=True),
}


@pytest.mark.parametrize("respell", RESPELLED.values(), ids=RESPELLED)
def test_the_same_rows_are_known_however_they_are_held(respell):
    large = mle("y ~ x + g", respell(wards()))
    assert bp.lr_test(mle("y ~ x"), large)["statistic"] == pytest.approx(2 * (large.loglik - mle("y ~ x").loglik))
    with pytest.raises(bp.InputError, match=r"not nested.*cannot express t"):
        bp.lr_test(mle("y ~ t"), large)


@pytest.mark.parametrize("renumber", [False, True])
def test_other_rows_with_the_same_responses_are_refused_or_flagged(renumber):
    rows = wards().assign(b=lambda d: (d.y > 4).astype(int))
    ones = rows.index[rows.b == 1]
    first, second = (rows.drop(own) for own in (ones[:20], ones[-20:]))
    if renumber:
        first, second = first.reset_index(drop=True), second.reset_index(drop=True)
    large = mle("b ~ x + g", second, "bernoulli")
    with pytest.raises(bp.InputError, match="different rows"):
        bp.lr_test(mle("b ~ x", first, "bernoulli"), large)
    with pytest.warns(bp.ModelWarning, match="different rows"):
        bp.lr_test(mle("b ~ 1", first, "bernoulli"), large)


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ("(1 | id)", "(1 | site/id)"),
        ("(1 | id)", "(1 | ward) + (1 | site)"),
        ("(1 | id)", "(year | ward) + t"),
        ("t + (1 + I(t - 7) || id)", "year + (year | id)"),
        ("(1 | id:late)", "(late | id)"),
        ("(1 | id)", "x + (1 | id:site)"),
        ("(1 | t)", "ar1()"),
        ("ar1(per=id)", "x + ar1(per=ward, name='own')"),
        ("(1 | t)", "cyclic(t, 15)"),
        ("trend(per=id)", "x + trend(per=ward, name='own')"),
        ("t + I(t**2)", "year + I(year**2) + I(year**3)"),
        ("offset(x)", "I(2 * x)"),
        ("glarma(ar=1, by=site)", "glarma(ar=[1], by=ward)"),
    ],
)
def test_models_are_nested_under_any_spelling(small, large):
    rows = wards().assign(ward=lambda d: "w" + (d.id * 7 % 12).astype(str), late=lambda d: np.where(d.t > 7, "b", "a"))
    method = "ep" if "|" in small or "(per" in small else "auto"
    null = mle(f"y ~ {small}", rows, method=method, **PANEL)
    full = mle(f"y ~ {large}", shuffled(rows).reset_index(drop=True), method=method, time="year", unit="ward")
    assert bp.lr_test(null, full)["statistic"] == pytest.approx(2 * (full.loglik - null.loglik), abs=1e-3)


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ("(1 | site)", "x + (1 | id)"),
        ("(t | id)", "x + g + (1 + t || id)"),
        ("(1 + t || id)", "x + (1 + I(t - 7) || id)"),
        ("ar1()", "x + ar1(per=id)"),
        ("(1 | t) + ar1()", "x + g + ar1()"),
        ("year + I(year**2) + I(year**3)", "t + I(t**2) + x + g"),
        ("glarma(ar=1, by=site)", "x + g + t + glarma(ar=1, by=treated)"),
    ],
)
def test_models_that_only_look_nested_are_refused(small, large):
    method = "laplace" if "|" in small or "ar1" in small else "auto"
    with pytest.raises(bp.InputError, match="not nested"):
        bp.lr_test(*(mle(f"y ~ {terms}", method=method, **PANEL) for terms in (small, large)))


def test_a_group_of_the_same_name_with_other_members_is_another_group():
    with pytest.raises(bp.InputError, match="not nested"):
        bp.lr_test(mle("y ~ (1 | id)"), mle("y ~ x + (1 | id)", wards().assign(id=lambda d: d.id // 2)))


def test_without_a_time_the_order_of_rows_is_part_of_the_model():
    with pytest.raises(bp.InputError, match="different times"):
        bp.lr_test(mle("y ~ glarma(ma=1)"), mle("y ~ x + glarma(ma=1)", shuffled(wards())))


def test_only_the_added_variance_is_named_as_on_its_boundary():
    small, large = (mle(f"y ~ x + (1 | {group})", method="laplace") for group in ("id", "site/id"))
    with pytest.warns(bp.ModelWarning, match=r"puts site_sd\[Intercept\] on"):
        bp.lr_test(small, large)


def test_a_reml_test_does_not_depend_on_the_fixed_effects_coding():
    small = mle("size ~ x + g + (1 | id)", family="gaussian", method="reml")
    alike, recoded = (
        mle(f"size ~ {fixed} + (1 | id) + (1 | site)", family="gaussian", method="reml")
        for fixed in ("x + g", "I(100 * x + 5) + C(g, contr.sum)")
    )
    assert bp.lr_test(small, recoded)["statistic"] == pytest.approx(2 * (alike.loglik - small.loglik), abs=1e-5)


@pytest.mark.parametrize(("family", "order"), [("categorical", [1, 2, 0]), ("cumulative", [2, 1, 0])])
def test_the_response_may_have_another_reference_or_direction(family, order):
    small, large = mle("rank ~ x", family=family), mle("rank ~ x + g", family=family, levels={"rank": order})
    assert bp.lr_test(small, large)["statistic"] == pytest.approx(2 * (large.loglik - small.loglik))


def test_an_ordinal_scale_in_another_order_is_another_model():
    with pytest.raises(bp.InputError, match="different orders"):
        bp.lr_test(
            mle("rank ~ x", family="cumulative"), mle("rank ~ x + g", family="cumulative", levels={"rank": [1, 0, 2]})
        )


def test_a_wald_test_of_far_powers_is_that_of_centred_ones():
    far, near = (mle(f"y ~ {x} + I({x}**2) + I({x}**3)") for x in ("year", "t"))
    tests = [fit.wald_test(list(fit.summary().index[1:]))["statistic"] for fit in (far, near)]
    assert tests[0] == pytest.approx(tests[1], rel=1e-4)


def test_a_cross_check_takes_the_terms_and_rows_in_any_order():
    model = bp.Model("y ~ x + t", wards(), family="poisson")
    fit = model.fit(seed=1, progress=False)
    found, expected = (bp.cross_check(fit, own) for own in (mle("y ~ t + x", shuffled(wards())), model.fit_mle()))
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6)
    with pytest.raises(bp.InputError, match="different models or data"):
        bp.cross_check(fit, mle("y ~ x + t", wards().assign(x=lambda d: 2 * d.x)))


def test_a_ranking_says_when_the_models_learned_from_different_rows():
    fits = {"all": mle("y ~ x", **PANEL), "shuffled": mle("y ~ x + log1p(t)", shuffled(wards()), **PANEL)}
    bp.compare(fits, start=13, seed=1, progress=False)
    with pytest.warns(bp.ModelWarning, match="fitted to different rows"):
        bp.compare(fits | {"late": mle("y ~ x", wards().query("t > 4"), **PANEL)}, start=13, seed=1, progress=False)
