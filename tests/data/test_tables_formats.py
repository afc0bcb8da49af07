"""Compression, workbooks, typed formats, limits and the command's flags."""

import argparse
import base64
import bz2
import datetime
import decimal
import gzip
import inspect
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import rdata

from bayes_panels.cli import table_options
from bayes_panels.data.tables import limits, read_table
from bayes_panels.errors import InputError, ModelWarning
from tests.support import data_file

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.errors.ModelWarning")

FRAME = pd.DataFrame(
    {
        "month": np.array(["2024-01-01", "2024-02-01", "2024-03-01"], "datetime64[us]"),
        "land": ["NA", "ZA", "NA"],
        "id": ["007", "012", "113"],
        "count": [3, 0, 1200],
        "x": [1.125, np.nan, 2.375],
        "won": [1, 0, 1],
    }
)
CSV = FRAME.to_csv(index=False).encode()
STORED = FRAME.assign(won=[True, False, True])


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def write_r(path, **frames):
    rdata.write_rda(path, {name: for_r(frame) for name, frame in frames.items()})


def for_r(frame):
    """rdata writes no dates, so they go as text."""
    return frame.astype({"month": str}).astype(dict.fromkeys(["month", "land", "id"], "string[python]"))


def write_book(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


WRITERS = {
    "gzip": lambda path: path.write_bytes(gzip.compress(CSV)),
    "bzip2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "zstd": lambda path: path.write_bytes(pa.compress(CSV, "zstd", asbytes=True)),
    "zip": lambda path: path.write_bytes(zipped({"a/table.csv": CSV, "__MACOSX/a/._table.csv": b"\0"})),
    "xlsx": lambda path: STORED.to_excel(path, index=False, engine="openpyxl", startrow=2, startcol=1),
    "parquet": STORED.to_parquet,
    "parquet with index": STORED.set_index("month").to_parquet,
    "stata 114": lambda path: STORED.to_stata(path, write_index=False, convert_dates={"month": "tm"}),
    "stata 118": lambda path: STORED.to_stata(path, write_index=False, version=118),
    "rda": lambda path: write_r(path, counts=STORED),
    "rds": lambda path: rdata.write_rds(path, for_r(STORED)),
}


@pytest.fixture
def path(tmp_path):
    """With no extension, since the content tells the format."""
    return tmp_path / "données (2)"


@pytest.mark.parametrize("form", WRITERS)
def test_same_frame_as_the_clean_file(form, path):
    WRITERS[form](path)
    pd.testing.assert_frame_equal(read_table(path), FRAME, check_exact=True)


@pytest.mark.parametrize("form", WRITERS)
def test_truncated_file_is_refused_by_name(form, path):
    WRITERS[form](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"données \(2\): It cannot be"):
        read_table(path)


@pytest.mark.parametrize("form", WRITERS)
def test_limit_on_cells(form, path, monkeypatch):
    WRITERS[form](path)
    monkeypatch.setattr(limits, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="limit of 10 cells"):
        read_table(path)


@pytest.mark.parametrize(
    "pack",
    [
        bytes,
        gzip.compress,
        lzma.compress,
        lambda content: zipped({"table.csv": content}),
        lambda content: zipped({"[Content_Types].xml": content}),
    ],
)
def test_limit_on_uncompressed_size(pack, path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    path.write_bytes(pack(b"1,2\n" * 50_000))
    with pytest.raises(InputError, match=r"limit of 0\.1 MB, uncompressed"):
        read_table(path)


def test_limit_on_columns(path):
    path.write_text(("x," * 6000 + "\n") * 2)
    with pytest.raises(InputError, match="6,001 columns, and the limit is 5,000"):
        read_table(path)


def test_paths_that_are_no_table(tmp_path):
    (tmp_path / "counts.csv").write_bytes(CSV)
    with pytest.raises(InputError, match=r"no such file. Did you mean 'counts.csv'"):
        read_table(tmp_path / "count.csv")
    with pytest.raises(InputError, match="It is a folder"):
        read_table(tmp_path)
    with pytest.raises(InputError, match="not a DataFrame"):
        read_table(FRAME)


@pytest.mark.parametrize("content", [b"\xd0\xcf\x11\xe0" + bytes(100), zipped({"mimetype": "ods"})])
def test_other_workbooks_are_to_be_saved_as_xlsx(content, path):
    path.write_bytes(content)
    with pytest.raises(InputError, match="Save it as xlsx or CSV"):
        read_table(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: write_book(path, north=[["count"], [1]], south=[["count"], [3], [0], [1200]]),
        lambda path: write_r(path, north=STORED[:1], south=STORED),
        lambda path: path.write_bytes(zipped({"north": "count\n1\n", "south": CSV})),
    ],
)
def test_one_of_several_tables_must_be_chosen(write, path):
    write(path)
    with pytest.raises(InputError, match=r"several tables: north, south.*--sheet north"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'south'"):
        read_table(path, sheet="South")
    assert read_table(path, sheet="south")["count"].tolist() == [3, 0, 1200]


def test_workbook_with_notes_title_and_numbers_as_text(path):
    rows = [["Counts"], [], ["t ", "y", "x"], [1, "3", "1,5"], [], [2, 4, "1.002,5"]]
    write_book(path, notes=[["About"], ["Made by hand"]], data=rows)
    assert read_table(path).to_dict("list") == {"t": [1, 2], "y": [3, 4], "x": [1.5, 1002.5]}


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1, "two"], "'two' in row 3"),
        ([1, "=A3*2"], "Cell B3 has a formula but no result"),
        ([datetime.datetime(2024, 12, 1), "13/01/2024"], "written in two ways"),
    ],
)
def test_flaw_in_a_workbook(cells, message, path):
    write_book(path, data=[["t", "y"], *enumerate(cells)])
    with pytest.raises(InputError, match=message):
        read_table(path)


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_stata])
def test_factors_keep_their_order(write, path):
    pain = pd.Categorical(["low", "high", None], ["low", "high"], ordered=True)
    write(pd.DataFrame({"pain": pain, "won": pd.Categorical(["yes", "no", "no"])}), path)
    frame = read_table(path)
    pd.testing.assert_series_equal(frame["pain"], pd.Series(pain, name="pain"))
    assert frame["won"].tolist() == [1, 0, 0]


def test_stored_types_become_plain(path):
    stored = {
        "n": pd.array([1, None], "Int8"),
        "won": pd.array([True, None], "boolean"),
        "price": [decimal.Decimal("1.5"), None],
        "code": [-999, 4],
        "seen": [datetime.date(2024, 1, 31), None],
        "date": [20240131, 20240201],
        "id": [7, 12],
    }
    pd.DataFrame(stored).to_parquet(path)
    frame = read_table(path, missing="-999", text="id")
    np.testing.assert_array_equal(frame.iloc[:, :4], [[1, 1, 1.5, np.nan], [np.nan, np.nan, np.nan, 4]])
    assert frame.iloc[0, 4:].tolist() == [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-01-31"), "7"]


def test_numbers_stored_as_text(path):
    pd.DataFrame({"y": ["1", "2", "lost"], "site": ["1", "2", "3"]}).to_parquet(path)
    with pytest.raises(InputError, match="'lost' in row 3"):
        read_table(path)
    with pytest.warns(ModelWarning, match="'site' is stored as text"):
        assert read_table(path, columns=["site"])["site"].tolist() == [1, 2, 3]


def test_times_and_dated_factors_written_by_r():
    hours = read_table(data_file("upstream/openair/mydata.rda"))
    assert hours["date"][1] == pd.Timestamp("1998-01-01 01:00")
    months = read_table(data_file("upstream/glarma/RobberyConvict.RData"), date_order="mdy")
    assert months["Date"].tolist() == pd.date_range("1995-01", "2007-06", freq="MS").tolist()


def test_every_keyword_has_a_flag():
    parser = argparse.ArgumentParser()
    table_options.add_arguments(parser)
    assert table_options.options(parser.parse_args([])) == {}
    flags = "--date-order dmy --decimal , --encoding gbk --sheet a --header-row 2 --text a --text b --missing=-9"
    given = table_options.options(parser.parse_args(flags.split()))
    assert set(given) == set(inspect.signature(read_table).parameters) - {"path", "columns", "numbered"}
    assert (given["text"], given["missing"], given["header_row"]) == (["a", "b"], ["-9"], 2)


def test_flags_and_text_files_import_little(path):
    path.write_bytes(CSV)
    script = (
        "import sys, bayes_panels.cli.table_options; print('pandas' in sys.modules);"
        "from bayes_panels.data.tables import read_table; read_table(sys.argv[1]);"
        "print({'openpyxl', 'rdata', 'scipy', 'xarray', 'pyarrow.parquet'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).split() == [
        "False",
        "set()",
    ]


def test_the_missing_codes_that_haven_declares_are_missing(tmp_path):
    """R wrote this frame. age has na_values=-9 and na_range=c(990, Inf), sex na_values=9, and s na_values="x"."""
    content = (
        "/Td6WFoAAAFpIt42AgAhARYAAAB0L+Wj4AQDAVhdACwCfBn5r/QdSaDkt5HeFBOjk6abhgJ+spsuASTAOxdjD3zI0C2WmLDXSHkvnl/d"
        "DXm642sIgZMj6GPrhgdp3aEkwcgy4XMjTf54lfEQOPaI2fAjbNL5CrtwQcwo+xpdyH8R4WpGPx4DSSvcODkGuQBXimQPVoYhCOoqUTTs"
        "46WEr7+3GoR5CtDwN+l2lfQ80tHnavEjV23NMp1muPgTAJSHmO5pSJ3DiQKAigjKPVmk/u2gJ1KPXNDA9Ft8M7wR03DgkWMbQogUuPf9"
        "QF+e7DKtYro2u48meSBTOB5vFTzpLNd5ppbbJ2scn5vO7TmlAweQNE/3T2hQPEa0XNxIjceX1cbaBCgbWHy8O6062DwFZZX7f1uwN5bZ"
        "wpPwaV4xtvselJq1HW2jDcLiyErTPgpyejxl4jc+c0xaJnL6kSsACh2JPZLknPVUqDuvjA3rcKByGpEJYIkVAKSksDUAAfAChAgAAHDu"
        "L8A+MA2LAgAAAAABWVo="
    )
    (tmp_path / "survey.rds").write_bytes(base64.b64decode(content))
    found = read_table(tmp_path / "survey.rds")
    missing = {name: values.index[values.isna()].tolist() for name, values in found.items()}
    assert missing == {"y": [], "age": [1, 3, 4], "sex": [2, 5], "s": [2]}
