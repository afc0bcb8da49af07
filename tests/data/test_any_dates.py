"""Any text in a column gives a table or our own error, quickly."""

import csv
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_panels as bp
from tests.work import at_most

PIECES = ["2024", "1999", "0000", "9999", "24", "00", "1", "03", "13", "29", "31", "53", "99", "Mar", "sept.", "Mon"]
PIECES += [*"-/. ,:TQWMZ+", "pm", "UTC", "th", "24:00", "12:30:61", "+99:99", ".123456789", "٣", "²", "\n"]
TEXTS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=9).map("".join) | st.text(max_size=12)
NUMBERS = st.sampled_from(
    ["0", "00", "1", "02", "12", "13", "24", "31", "53", "60", "99", "0001", "1600", "2024", "9999"]
)
SHAPES = [
    "{}-{}-{}",
    "{}/{}/{}",
    "{}.{}.{} {}:{}",
    "{}-{}-{}T{}:{}+{}",
    "{}-W{}",
    "{}Q{}",
    "{} Mar {}",
    "{}-{}",
    "{}{}",
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("dates") / "dates.csv"

    def read(cells, **options):
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([["date", "y"], *([cell, 1] for cell in cells)])
        with at_most(10_000), warnings.catch_warnings(action="ignore", category=bp.ModelWarning):
            try:
                return bp.read_table(path, **options)
            except bp.InputError as error:
                return error

    return read


@settings(max_examples=300)
@given(st.lists(TEXTS, min_size=1, max_size=4), st.sampled_from([None, "dmy", "mdy", "ymd"]))
def test_any_text(read, cells, order):
    assert isinstance(read(cells, date_order=order), pd.DataFrame | bp.InputError)


@settings(max_examples=200)
@given(st.sampled_from(SHAPES), st.lists(st.tuples(*[NUMBERS] * 6), min_size=1, max_size=3))
def test_any_numbers_in_the_shape_of_dates_give_a_model_or_our_error(read, shape, rows):
    found = read([shape.format(*row) for row in rows])
    try:
        found = found if isinstance(found, bp.InputError) else bp.Model("y ~ 1", found, family="poisson", time="date")
    except bp.InputError as error:
        found = error
    assert str(found)


@pytest.mark.parametrize(
    "cell", ["1" * 100_000, "1/" * 50_000, "1 " * 50_000 + "x", "Mar" + " " * 100_000 + "2024"], ids=len
)
def test_a_very_long_cell(read, cell):
    assert isinstance(read(["2024-03-01", cell]), pd.DataFrame | bp.InputError)
