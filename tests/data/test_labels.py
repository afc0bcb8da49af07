"""Labels that may be one, or numbers that have become labels, are pointed out until the user says what is meant."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.support import mle, wards

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")
RESPELLED = ["Ward 7", "ward 7 ", " ward 7", "ward  7", "ward7", "ward 07", "ward\N{NO-BREAK SPACE}7"]


def named():
    return wards().assign(id=lambda d: "ward " + d.id.astype(str))


def many(rows, formula, **options):
    return bp.fit_many(formula, rows, each="id", family="poisson", method="auto", workers=1, progress=False, **options)


@pytest.mark.parametrize("spelling", RESPELLED)
@pytest.mark.parametrize(("terms", "options"), [("(1 | id)", {}), ("id", {}), ("x", {"unit": "id"})])
@pytest.mark.parametrize("kind", [object, "category"])
def test_two_spellings_in_a_table_are_pointed_out(spelling, terms, options, kind):
    rows = named().assign(id=lambda d: d.id.mask(d.index == 110, spelling).astype(kind))
    with pytest.warns(bp.ModelWarning, match=r"In 'id', the labels 'ward 7' and .* \(row 110\)"):
        bp.Model(f"y ~ {terms}", rows, family="poisson", **options)


def test_labels_that_really_differ_draw_no_warning_once_that_is_said(tmp_path):
    rows = wards().assign(gene=lambda d: np.where(d.id < 6, "Abc1", "ABC1"))
    rows.to_csv(tmp_path / "genes.csv", index=False)
    assert len(mle("y ~ gene", rows, levels={"gene": ["Abc1", "ABC1"]}).summary()) == 2
    assert len(mle("y ~ gene", bp.read_table(tmp_path / "genes.csv", text=["gene"]).query("t > 0")).summary()) == 2


def test_labels_that_only_look_close_draw_none_at_all():
    labels = np.array(["1.1", "1.01", "1.10", "10", "100", "a-b", "ab", "0", "A1", "A10", "A-1", "B1"])
    assert len(mle("y ~ (1 | id)", wards().assign(id=lambda d: labels[d.id])).effects("id")) == 12


@pytest.mark.parametrize("spelling", RESPELLED)
def test_a_future_label_that_looks_like_a_fitted_one_is_pointed_out(spelling):
    fit = mle("y ~ (1 | id)", named())
    fit.forecast(pd.DataFrame({"id": ["ward 7", "ward 70"]}), seed=1)
    with pytest.warns(bp.ModelWarning, match="taken as a new one.*fitted 'ward 7'"):
        fit.forecast(pd.DataFrame({"id": [spelling]}), seed=1)


@pytest.mark.parametrize(("fitted", "future"), [("{:03d}".format, 7), (str, 7.0), (int, "007"), (float, "7")])
def test_a_future_label_of_another_type_is_refused(fitted, future):
    fit = mle("y ~ (1 | id)", wards().assign(id=lambda d: d.id.map(fitted)))
    with pytest.raises(bp.InputError, match="another type"):
        fit.forecast(pd.DataFrame({"id": [future]}))


def test_codes_that_a_file_keeps_apart_are_not_merged_in_silence(tmp_path):
    (tmp_path / "plots.csv").write_text("plot,y\n" + "".join(f"1.{k},{k}\n" for k in range(1, 13)) * 2)
    rows = bp.read_table(tmp_path / "plots.csv")
    mle("y ~ plot", rows)
    for terms in ("(1 | plot)", "C(plot)"):
        with pytest.warns(bp.ModelWarning, match=r"'1\.1' and '1\.10' one.*text=\['plot'\]"):
            mle(f"y ~ {terms}", rows)
    assert len(mle("y ~ (1 | plot)", bp.read_table(tmp_path / "plots.csv", text="plot")).effects("plot")) == 12


@pytest.mark.parametrize(
    ("mark", "cause"), [("?", r"also '\?' \(row 5\)"), ("<5", "also '<5'"), ("25", "numbers as text")]
)
def test_numbers_do_not_become_a_factor_in_silence(mark, cause):
    rows = wards().assign(age=lambda d: (20 + d.t).astype(object).mask(d.index == 5, mark))
    bp.Model("y ~ C(age)", rows, family="poisson")
    with pytest.warns(bp.ModelWarning, match=rf"{cause}.*C\(age\)"):
        bp.Model("y ~ x + age", rows, family="poisson")


def test_a_declared_reference_is_not_replaced_in_silence():
    rows, levels = wards().query("g != 'a'"), {"g": ["a", "b", "c"]}
    mle("y ~ g", wards().query("g != 'b'"), levels=levels)
    mle("y ~ 0 + g", rows, levels=levels)
    with pytest.warns(bp.ModelWarning, match="'a' is declared.*reference is 'b'"):
        mle("y ~ g", rows, levels=levels)


def test_many_series_are_told_of_twin_labels_and_of_different_references():
    rows = named().query("id == 'ward 0' or (id == 'ward 1' and g != 'a')").replace({"ward 1": "Ward 0"})
    with pytest.warns(bp.ModelWarning) as caught:
        many(rows, "y ~ g")
    assert ["spaces, case or zeros" in str(caught[0].message), "reference level of g" in str(caught[1].message)] == [
        1,
        1,
    ]


@pytest.mark.parametrize("stray", ["North.", "Nor'th", "North;"])
def test_stray_punctuation_is_pointed_out(stray):
    rows = pd.DataFrame({"region": ["North", "A+", "A-", "1.5", "15", stray] * 4, "y": range(24)})
    with pytest.warns(bp.ModelWarning, match=r"differ only in punctuation, spaces or case\. They"):
        bp.Model("y ~ (1 | region)", rows, family="poisson")


def test_categories_that_nobody_ordered_do_not_follow_the_rows(tmp_path):
    import polars as pl

    doses = ["2 mid", "3 high", "1 low"]
    columns = {
        "loose": pl.Series(doses * 5, dtype=pl.Categorical),
        "declared": pl.Series(doses * 5, dtype=pl.Enum(doses)),
    }
    rows = pl.DataFrame({"y": [6, 9, 3] * 5, **columns})
    rows.drop("declared").write_parquet(tmp_path / "rows.parquet")
    for table in (rows, rows.drop("declared").to_arrow(), bp.read_table(tmp_path / "rows.parquet")):
        assert list(bp.Model("y ~ loose", table, family="poisson").priors)[1] == "beta[loose[T.2 mid]]"
    assert list(bp.Model("y ~ declared", rows, family="poisson").priors)[1] == "beta[declared[T.3 high]]"
