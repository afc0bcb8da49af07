"""Any text gives a model or our own error, quickly, and never runs code."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_panels as bp
from bayes_panels.formula.functions import FUNCTIONS
from bayes_panels.formula.parse import LONGEST_FORMULA
from bayes_panels.terms import NAMED_TERMS
from tests.work import at_most

CALLS_ALLOWED = 100 * LONGEST_FORMULA  # linear in the length, whatever the text expands to
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"y": RNG.poisson(2, 24), "x": RNG.normal(size=24), "g": np.repeat(["a", "b"], 12), "n": 9})
DATA["t"], DATA["h"] = np.tile(pd.date_range("2020-01-01", periods=12), 2), np.arange(24) % 4
ATTEMPTS = [
    "__import__('pathlib').Path('ran').touch()",
    "open('ran', 'w')",
    "{open('ran', 'w')}",
    'eval(\'open("ran", "w")\')',
    "np.save('ran', x)",
    "x.to_csv('ran')",
    "(lambda: open('ran', 'w'))()",
    "[open('ran', 'w') for _ in x]",
    'f\'{open("ran", "w")}\'',
    'Q(\'open("ran", "w")\')',
    "`x`.__class__",
]
ATOMS = ["y", "x", "g", "t", "h", "n", "B", "`x`", "`no such`", "0", "1", "2", "4", "-1", "0.5", "1e999", "10**99"]
ATOMS += ["9" * 30, "True", "None", "'poly'", "'free'", "''", "[1, 2]", "[]", "{'a': [1]}", "pi", ".", "Sum"]
OPTIONS = "ar ma by pooled residuals per name order harmonics period cov mean basis degrees fill df degree levels knots"
CALLS = [*FUNCTIONS, *list(NAMED_TERMS) * 4, "offset", "cs", "trials", "Treatment", ""]
OPERATORS = ["+", "+", "+", "-", "*", ":", "/", "**", "^", "|", "||", "%in%", "==", "<", "&", "~", ","]


def _compound(inner):
    option = st.builds("{}={}".format, st.sampled_from(OPTIONS.split()), inner)
    arguments = st.builds(lambda a, b: ", ".join(a + b), st.lists(inner, max_size=2), st.lists(option, max_size=2))
    call = st.builds("{}({})".format, st.sampled_from(CALLS), arguments)
    return call | st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS), inner)


TERMS = st.recursive(st.sampled_from(ATOMS), _compound, max_leaves=6)
TOKENS = st.lists(st.sampled_from([*ATOMS, *CALLS, *OPERATORS, *ATTEMPTS, *"()[]{}`'\"\\#=\n\0"]), max_size=10)


@pytest.fixture(autouse=True, scope="module")
def empty_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("formulas"))
        yield


def outcome(text, family="poisson"):
    with at_most(CALLS_ALLOWED), warnings.catch_warnings(action="ignore"):
        try:
            found = bp.Model(text, DATA, family=family, time="t", unit="g", arrays={"B": np.eye(2)})
        except bp.InputError as error:
            found = error
    assert str(found)
    assert not os.listdir()
    return found


@settings(max_examples=400)
@given(st.text(max_size=30) | TOKENS.map("".join), st.sampled_from(["", "y ~ ", "y ~ x + I(", "y | "]))
def test_any_text(text, start):
    assert isinstance(outcome(start + text), bp.Model | bp.InputError)


@settings(max_examples=600)
@given(TERMS, st.sampled_from(["poisson", "gaussian", "cumulative"]))
def test_any_arrangement_of_the_formulas_own_words(terms, family):
    assert isinstance(outcome(f"y ~ {terms}", family), bp.Model | bp.InputError)


@pytest.mark.parametrize("attempt", ATTEMPTS)
def test_code_is_refused_in_every_place(attempt):
    places = ["{} ~ x", "y ~ {}", "y ~ I({})", "y ~ x:{}", "y ~ C(g, {})", "y ~ offset({})", "y ~ ({} | g)"]
    places += ["y ~ (1 | {})", "y ~ ar1(per={})", "y ~ dynamic({})", "y ~ cyclic(h, 4, mean={})", "y ~ bs(x, df={})"]
    assert all(isinstance(outcome(place.format(attempt)), bp.InputError) for place in places)


@pytest.mark.parametrize(
    "terms",
    [
        "x + " * 4990 + "x",
        "-" * 19_000 + "x",
        "I(" + "-" * 19_000 + "x)",
        "x:" * 9000 + "x",
        "(x + h + n + g)**999999",
        "*".join(f"I(x + {k})" for k in range(40)),
        "I(9**9**9**9)",
        "bs(x, df=10**9)",
        "cr(x, df=999):cr(h, df=999)",
        "lags(x, 10**12)",
        "glarma(ar=[999999999999])",
        "seasonal(1e300, harmonics=30)",
        "harmonics(h, 4, 10**9)",
        "(1 | " + "/".join(["g"] * 300) + ")",
        "`" * 19_001,
        "offset()",
        "offset([1, 2])",
    ],
    ids=lambda terms: terms[:24],
)
def test_awkward_texts(terms):
    assert isinstance(outcome(f"y ~ {terms}"), bp.Model | bp.InputError)
