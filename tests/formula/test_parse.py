"""Any text gives a model or an InputError, and never runs as code."""

import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_panels as bp
from tests import dense

DATA = dense.series("binomial", 24).assign(g=list("abc") * 8)


def model(formula, family="poisson"):
    return bp.Model(formula, DATA, family=family, time="t")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "one '~'"),
        ("~ x", "one '~'"),
        ("y ~", "one '~'"),
        ("y ~ x ~ w", "one '~'"),
        ("y ~ x +", "no term after it"),
        ("y ~ (x", "lacks a closing"),
        ("y ~ x)", "closes nothing"),
        ("y ~ `x", "lacks a closing"),
        ("y ~ x w", "backticks"),
        ("y ~ 0", "nothing to estimate"),
        ("y ~ y", "also a covariate"),
        ("y | cens(w) ~ x", "Only trials(n) or se(s)"),
        ("y | trials(n) ~ x", "goes with the binomial or beta_binomial family"),
        ("y ~ x - ar1()", "cannot be subtracted"),
        ("y ~ x:ar1()", "a term of its own"),
        ("y ~ x * offset(w)", "a term of its own"),
        ("y ~ ar1(t)", "by name"),
        ("y ~ ar1(each=g)", "no option 'each'"),
        ("y ~ ar1(per=3)", "must name a column"),
        ("y ~ ar1() + ar1()", "share the name"),
        ("y ~ ar1(name='beta')", "share the name"),
        ("y ~ log(g)", "must hold numbers"),
        ("y ~ logg(w)", "Did you mean 'log'?"),
        ("y ~ bs(x, df=100000)", "columns"),
        ("y ~ " + "(" * 50 + "x" + ")" * 50, "nests brackets"),
        ("y ~ " + " * ".join(f"I(x + {k})" for k in range(30)), "Use fewer interactions"),
        (None, "must be text"),
    ],
)
def test_a_faulty_formula_is_explained(formula, message):
    with pytest.raises(bp.InputError, match=re.escape(message)):
        model(formula)


def test_spacing_and_the_order_of_terms_do_not_matter():
    assert model("y~ar1( )+x").priors == model(" y ~ 1 +\n x + ar1()\n").priors


@pytest.mark.parametrize(
    "code",
    [
        "open(PATH, 'w')",
        "__import__('pathlib').Path(PATH).touch()",
        "x.to_csv(PATH)",
        "np.savetxt(PATH, x)",
        "eval('x.to_csv(PATH)')",
        "[open(PATH, 'w') for _ in x]",
        "(lambda: open(PATH, 'w'))()",
        "f'{x.to_csv(PATH)}'",
    ],
)
@pytest.mark.parametrize(
    "place",
    ["y ~ CODE", "y ~ I(CODE)", "y ~ {CODE}", "y ~ offset(CODE)", "y ~ C(g, CODE)", "y ~ ar1(per=CODE)", "CODE ~ x"],
)
def test_a_formula_never_runs_code(tmp_path, place, code):
    formula = place.replace("CODE", code).replace("PATH", f'"{(tmp_path / "written").as_posix()}"')
    with pytest.raises(bp.InputError):
        model(formula)
    assert not list(tmp_path.iterdir())


def assert_model_or_input_error(formula):
    try:
        with warnings.catch_warnings(action="ignore"):
            outcome = str(model(formula))
    except bp.InputError as error:
        assert str(error).strip()
    else:
        assert "Priors:" in outcome


ATOMS = st.sampled_from(
    ["x", "w", "g", "t", "y", "0", "1", "2", "0.5", "-1", "1e999", "'a'", "None", "pi", "`x`", "[]"]
)
CALLS = ["I", "C", "log", "scale", "bs", "poly", "cr", "maximum", "offset", "ar1", "Sum", "contr.treatment", ""]
OPERATORS = ["+", "-", "*", ":", "/", "**", "^", "|", "%", "==", "<", ",", ", df=", ", levels=", "."]
TERMS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(CALLS), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS), inner)
    ),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.just("y") | TERMS, TERMS)
def test_any_arrangement_of_terms_gives_a_model_or_an_input_error(left, right):
    assert_model_or_input_error(f"{left} ~ {right}")


@settings(max_examples=200)
@given(
    st.sampled_from(["", "y ~ ", "y ~ x + "]), st.text(max_size=12) | st.text("xg1 ~+-*:/|()[]{}`'\\.,#\n", max_size=8)
)
def test_any_text_gives_a_model_or_an_input_error(start, text):
    assert_model_or_input_error(start + text)
