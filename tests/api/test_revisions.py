"""An update replaces the rows that new ones stand for, and no others."""

import pandas as pd
import pytest

import bayes_panels as bp
from tests.support import mle, wards


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + (1 | id)", {}),
        ("y ~ x + C(id)", {}),
        ("y ~ x + (1 | id)", {"unit": "site"}),
        ("y ~ x", {"unit": "id"}),
    ],
)
def test_one_revised_row_takes_the_place_of_one(formula, options):
    rows = wards()
    revised = rows.assign(y=rows["y"].mask(rows.index == 179, 40))
    after = mle(formula, rows, time="t", **options).update(revised[-1:], replace=True)
    assert after.nobs == 180
    assert after.loglik == pytest.approx(mle(formula, revised, time="t", **options).loglik, abs=1e-4)


def test_a_new_level_at_old_times_replaces_nothing():
    after = mle("y ~ x + (1 | id)", wards().query("id < 11"), time="t").update(wards().query("id == 11"))
    assert after.loglik == pytest.approx(mle("y ~ x + (1 | id)", time="t").loglik, abs=1e-4)


def test_rows_that_nothing_tells_apart_are_replaced_all_together_or_not_at_all():
    fit, last = mle("y ~ x", time="t"), wards().query("t == 14")
    with pytest.raises(bp.InputError, match=r"has 12 rows at the time .* the new rows have 1.*`unit=`"):
        fit.update(last[:1], replace=True)
    assert fit.update(last.assign(y=3), replace=True).nobs == 180


def test_one_cell_of_a_table_of_frequencies_is_revised():
    rows = pd.DataFrame({"t": [0, 0, 0, 1, 1, 1], "kind": list("abcabc"), "n": [8, 4, 2, 9, 3, 1]})
    after = mle("kind | weights(n) ~ 1", rows, "categorical", time="t").update(rows[-1:].assign(n=24), replace=True)
    assert after.fitted().iloc[0].tolist() == pytest.approx([17 / 50, 7 / 50, 26 / 50])
