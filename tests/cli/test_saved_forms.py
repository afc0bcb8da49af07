"""Three kinds of data, saved as people save them, give the clean file's estimates or a message that says why not."""

import gzip
import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp

RNG, ROWS = np.random.default_rng(1), 60
MONTHS = pd.date_range("2019-01-01", periods=ROWS, freq="MS")
X = RNG.normal(1500, 900, ROWS).round(2)
FIRMS, PLANS = ["007", "NA", "none", "Müller AG"], ["down", "same", "up"]
KINDS = {
    "counts": (
        pd.DataFrame({"month": MONTHS, "y": pd.array([*RNG.poisson(1200, ROWS - 2), None, 900], "Int64"), "x": X}),
        {"formula": "y ~ x + glarma(ma=1)", "family": "poisson"},
    ),
    "binary": (
        pd.DataFrame({"month": MONTHS, "y": RNG.integers(0, 2, ROWS), "x": X}),
        {"formula": "y ~ x + glarma(ar=1)", "family": "bernoulli"},
    ),
    "ordinal": (
        pd.DataFrame(
            {"month": np.tile(MONTHS[:15], 4), "y": RNG.choice(PLANS, ROWS), "x": X, "g": np.repeat(FIRMS, 15)}
        ),
        {"formula": "y ~ x + g + lag(y)", "family": "cumulative", "unit": "g"},
    ),
}


def text(frame, **options):
    return frame.to_csv(index=False, **options)


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def respelled(frame, yes, no):
    return text(frame.assign(y=frame["y"].map({1: yes, 0: no})) if set(frame["y"].dropna()) == {0, 1} else frame)


FORMS = {
    "clean": text,
    "byte-order mark": lambda f: text(f).encode("utf-8-sig"),
    "utf-16 with tabs": lambda f: text(f, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "windows code page": lambda f: text(f).encode("cp1252"),
    "old line ends": lambda f: text(f, lineterminator="\r"),
    "decimal commas": lambda f: text(f, sep=";", decimal=","),
    "thousands": lambda f: text(f.assign(x=f["x"].map("{:,.2f}".format))),
    "title and empty rows": lambda f: "Monthly figures\n\n" + text(f).replace("\n", "\n\n"),
    "empty columns": lambda f: "".join(f",{line},,\n" for line in text(f).splitlines()),
    "spaces": lambda f: text(f).replace(",", " , "),
    "one no-break space": lambda f: text(f).replace(" ", "\xa0", 1),
    "n/a": lambda f: text(f, na_rep="n/a"),
    "yes and no": lambda f: respelled(f, "Yes", "No"),
    "true and false": lambda f: respelled(f, "TRUE", "FALSE"),
    "rows reversed": lambda f: text(f[::-1]),
    "2024-03": lambda f: text(f, date_format="%Y-%m"),
    "Mar 2024": lambda f: text(f, date_format="%b %Y"),
    "gzip": lambda f: gzip.compress(text(f).encode()),
    "xlsx": lambda f: written(lambda to: f.to_excel(to, index=False, engine="openpyxl")),
    "parquet": lambda f: written(f.to_parquet),
    "stata": lambda f: written(lambda to: f.to_stata(to, write_index=False, version=118)),
}


@pytest.fixture(params=KINDS)
def kind(request):
    return KINDS[request.param]


@pytest.fixture
def fit(run, kind):
    def fit(form, flags="", source="data"):
        content = form(kind[0])
        Path("data").write_bytes(content.encode() if isinstance(content, str) else content)
        flags += "".join(f" --{name} '{value}'" for name, value in kind[1].items())
        flags += f" --levels y={','.join(PLANS)}" * ("unit" in kind[1])
        return run(f"fit {source} --time month --method auto --format json {flags}")

    return fit


@pytest.fixture
def assert_clean(kind):
    levels = {"y": PLANS} if "unit" in kind[1] else None
    expected = bp.Model(data=kind[0], time="month", levels=levels, **kind[1]).fit_mle().summary()

    def check(status, out, err):
        assert status == 0, err
        pd.testing.assert_frame_equal(pd.DataFrame(json.loads(out)["mle"]["rows"]).set_index("label"), expected)

    return check


pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")


@pytest.mark.parametrize("form", FORMS)
def test_the_clean_files_estimates(fit, assert_clean, form):
    assert_clean(*fit(FORMS[form]))


def test_standard_input(fit, assert_clean, kind, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text(kind[0]).encode())))
    assert_clean(*fit(text, source="-"))


@pytest.mark.parametrize(("spelling", "order"), [("%d/%m/%Y", "dmy"), ("%m/%d/%Y", "mdy")])
def test_two_readings_of_the_dates_name_the_flag_that_settles_them(fit, assert_clean, spelling, order):
    def form(frame):
        return text(frame, date_format=spelling)

    status, out, err = fit(lambda frame: form(frame[:12]))  # one year's months could be twelve days
    assert (status, out) == (2, "")
    assert f"--date-order {order}" in err
    assert_clean(*fit(form))
    assert_clean(*fit(form, f"--date-order {order}"))


@pytest.mark.parametrize("cell", ["about 12", "(7.1)", "#DIV/0!", ""])
def test_a_flawed_cell_is_named_by_its_row_in_the_file(fit, cell):
    status, out, err = fit(lambda f: "A title\n\n" + text(f.assign(x=[*X[:5], cell, *X[6:]])))
    assert (status, out) == (2, "")
    assert "row 9" in err


def test_a_saved_fit_lines_up_with_the_file_as_python_reads_it(fit):
    fit(FORMS["title and empty rows"], "--out fit.nc")
    assert bp.load("fit.nc").fitted().index.equals(bp.read_table("data").index)


@pytest.mark.parametrize("slip", ["north sea", "North  Sea"])
def test_a_label_that_is_nearly_another_is_pointed_out(run, slip):
    Path("data").write_text(f"y,area\n1,North Sea\n2,Baltic\n3,{slip}\n", encoding="utf-8")
    line = "fit data --formula y~area --family poisson --method auto"
    assert f"{slip!r} in row 4 and 'North Sea' were kept as two labels" in run(line)[2]
    assert run(f"{line} --text area")[2] == ""
