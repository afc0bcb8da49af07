"""A map in the forms that users have, and models that differ only in their maps."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.support import mle, wards

RING = {ward: [(ward - 1) % 11, (ward + 1) % 11] for ward in range(11)} | {11: []}
PAIRS = pd.DataFrame([(ward, (ward + 1) % 11) for ward in range(11)] + [(11, None)], columns=["a", "b"])
FORMULA = "y ~ x + spatial(id, 'W')"


def listed(separator):
    return "\n".join(f"{ward} {len(own)}{separator}{' '.join(map(str, own))}" for ward, own in RING.items())


def test_a_dictionary_of_neighbours_is_a_map():
    assert mle(FORMULA, arrays={"W": RING}).loglik == pytest.approx(mle(FORMULA, arrays={"W": PAIRS}).loglik)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("w.gal", "0 12 wards id\n" + listed("\n")),
        ("w.GAL", "12\r\n" + listed("\r\n")),
        ("w.graph", "12\n" + listed(" ")),
    ],
    ids=["GeoDa", "old GAL", "INLA"],
)
def test_graph_files_are_read(name, text, tmp_path):
    (tmp_path / name).write_bytes(text.encode())
    found = mle(FORMULA, arrays={"W": bp.read_table(tmp_path / name)})
    assert found.loglik == pytest.approx(mle(FORMULA, arrays={"W": PAIRS}).loglik)
    with pytest.raises(bp.InputError, match=r"bp\.read_table"):
        mle(FORMULA, arrays={"W": tmp_path / name})


@pytest.mark.parametrize(
    ("text", "cause"), [("a,b\n1,2", "begins with"), ("3\n1 1 2\n2 1 1", "announces 3"), ("2\n1 3 2", "'1' must")]
)
def test_a_broken_graph_file_is_refused(text, cause, tmp_path):
    (tmp_path / "w.gal").write_text(text)
    with pytest.raises(bp.InputError, match=cause):
        bp.read_table(tmp_path / "w.gal")


def test_two_spellings_of_an_area_in_a_graph_are_pointed_out():
    code = "{:03d}".format
    pairs = pd.DataFrame({"a": map(code, range(11)), "b": range(1, 12)})
    with pytest.warns(bp.ModelWarning, match="'001' and '1'.*zeros"):
        bp.Model(
            FORMULA,
            wards().query("id < 11").assign(id=lambda rows: rows["id"].map(code)),
            family="poisson",
            arrays={"W": pairs},
        )


def related(spread):
    return pd.DataFrame(np.exp(-np.abs(np.subtract.outer(range(12), range(12))) / spread))


@pytest.mark.parametrize(
    ("term", "one", "other"),
    [("spatial(id, '{}')", PAIRS, PAIRS.drop(3)), ("(1 | gr(id, cov='{}'))", related(1), related(3))],
    ids=["map", "covariance"],
)
def test_nesting_looks_at_the_array_and_not_at_its_name(term, one, other):
    small = mle(f"y ~ {term.format('W')}", arrays={"W": one})
    assert bp.lr_test(small, mle(f"y ~ x + {term.format('V')}", arrays={"V": one}))["df"] == 1
    with pytest.raises(bp.InputError, match="nested"):
        bp.lr_test(small, mle(f"y ~ x + {term.format('W')}", arrays={"W": other}))


@pytest.mark.parametrize(
    ("term", "array"), [("spatial(id, 'W')", PAIRS), ("(1 | gr(id, cov='W'))", related(1))], ids=["map", "covariance"]
)
def test_rows_need_not_name_their_area(term, array):
    fit, rows = mle(f"y ~ x + {term}", arrays={"W": array}), pd.DataFrame({"x": [0.0]})
    intercept, slope, sd = fit.summary()["estimate"].iloc[:3]
    for effects, level in (("zero", intercept), ("population", intercept + sd**2 / 2)):
        found = fit.contrast({"x": 1}, rows=rows, effects=effects)["estimate"].item()
        assert found == pytest.approx(np.exp(level) * np.expm1(slope), rel=1e-5)
    assert fit.predict(rows, scale="link")["mean"].item() == pytest.approx(intercept, abs=0.05)
