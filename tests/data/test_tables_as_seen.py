"""A file gives the table that its owner sees, or a message that names the cause."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

import bayes_panels as bp
from tests.support import mle

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")


@pytest.fixture
def read_text(tmp_path):
    def read(text, **options):
        (tmp_path / "table.csv").write_text(text)
        return bp.read_table(tmp_path / "table.csv", **options)

    return read


@pytest.mark.parametrize("spelling", ["%d.%m.%Y", "%d/%m/%y", "%m/%d/%Y"])
@pytest.mark.parametrize("frequency", ["MS", "QS"])
def test_the_first_of_each_month_is_read_in_either_order(read_text, spelling, frequency):
    months = pd.date_range("2015-01-01", periods=30, freq=frequency)
    assert list(read_text(pd.DataFrame({"t": months.strftime(spelling), "y": 1}).to_csv())["t"]) == list(months)


def test_within_one_year_they_could_be_days(read_text):
    with pytest.raises(bp.InputError, match="date_order"):
        read_text("t,y\n" + "".join(f"01/{month:02}/2015,1\n" for month in range(1, 13)))


@pytest.mark.parametrize("written", ["-999", "-999.0", "-999,0", "-999.00", "-9.99E2"])
@pytest.mark.parametrize("named", ["-999", "-999,0", -999.0])
def test_a_missing_code_is_missing_however_it_is_written(read_text, written, named):
    rain = read_text(f"rain;y\n1.5;2\n{written};4\n-9990;1\n", missing=[named])["rain"]
    np.testing.assert_array_equal(rain, [1.5, np.nan, -9990])


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London", "Australia/Adelaide"])
def test_local_times_keep_their_clock_and_their_spacing(read_text, zone):
    hours = pd.date_range("2023-03-01", periods=24 * 40, freq="h", tz=zone)
    times = read_text(pd.DataFrame({"t": hours, "y": 1}).to_csv(index=False))["t"]
    assert list(times) == list(hours)
    assert list(times.dt.hour) == list(hours.hour)


def test_offsets_of_no_one_zone_keep_their_hours_too(read_text):
    text = "".join(f"2023-03-0{day} 0{hour}:00+0{day}:00,{hour**2}\n" for day in (1, 2, 3) for hour in (1, 2))
    assert mle("y ~ hour(t)", read_text("t,y\n" + text), time="t").summary()["estimate"].iloc[1] == pytest.approx(
        np.log(4)
    )


def write_r(path, values, **attributes):
    """A data frame whose column x has these attributes."""
    frame = rdata.conversion.convert_python_to_r_data(pd.DataFrame({"x": values, "y": 1.0}))
    column, tail = frame.object.value[0], rdata.conversion.convert_python_to_r_object(None)
    for name, value in attributes.items():
        listed = rdata.conversion.to_r.build_r_object(rdata.parser.RObjectType.SYM, value=_characters(name))
        value = rdata.conversion.convert_python_to_r_object(np.array(value))
        tail = rdata.conversion.to_r.build_r_object(rdata.parser.RObjectType.LIST, value=(value, tail), tag=listed)
    column.attributes, column.info.attributes, column.info.object = tail, True, True
    rdata.unparser.unparse_file(path, frame, file_type="rds")
    return path


def _characters(text):
    return rdata.conversion.convert_python_to_r_object(text).value[0]


def test_rs_time_series_and_long_integers_are_their_numbers(tmp_path):
    series = write_r(tmp_path / "ts.rds", [5.0, 3.0], **{"class": ["ts"], "tsp": [2020.0, 2020.25, 4.0]})
    assert list(bp.read_table(series)["x"]) == [5, 3]
    long = write_r(tmp_path / "long.rds", np.array([7, 2**60 + 1]).view(float), **{"class": ["integer64"]})
    assert list(bp.read_table(long)["x"]) == [7, 2**60 + 1]


def test_rs_times_without_a_zone_are_pointed_out(tmp_path):
    kind = {"class": ["POSIXct", "POSIXt"], "tzone": [""]}
    assert bp.read_table(write_r(tmp_path / "days.rds", [0.0, 86400.0], **kind))["x"].dt.day.tolist() == [1, 2]
    with pytest.warns(bp.ModelWarning, match="without a zone"):
        bp.read_table(write_r(tmp_path / "local.rds", [82800.0, 169200.0], **kind))


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_a_merged_cell_belongs_to_each_of_its_rows(tmp_path):
    book = workbook(["Cases by ward"], ["ward", "y"], ["north", 1], [None, 2], ["south", 3], [None, 4], [None, 5])
    for cells in ("A1:B1", "A3:A4", "A5:A6"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "wards.xlsx")
    assert bp.read_table(tmp_path / "wards.xlsx")["ward"].fillna("").tolist() == ["north"] * 2 + ["south"] * 2 + [""]


@pytest.mark.parametrize(("result", "is_computed"), [(b"0", False), (b"3", True)])
def test_zeros_that_stand_in_for_results_are_refused(tmp_path, result, is_computed):
    workbook(["a", "y"], [1, "=A2+2"], [1, "=A3+2"]).save(tmp_path / "bare.xlsx")
    with zipfile.ZipFile(tmp_path / "bare.xlsx") as bare, zipfile.ZipFile(tmp_path / "sums.xlsx", "w") as sums:
        for name in bare.namelist():
            sums.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>" + result + b"</v>", bare.read(name)))
    if is_computed:
        assert list(bp.read_table(tmp_path / "sums.xlsx")["y"]) == [3, 3]
    else:
        with pytest.raises(bp.InputError, match="B2 has a formula but no result"):
            bp.read_table(tmp_path / "sums.xlsx")


def test_statas_partly_labelled_numbers_stay_numbers(tmp_path):
    path, labels = tmp_path / "visits.dta", {"visits": {0: "none", 99: "refused"}}
    pd.DataFrame({"visits": [0, 1, 2, 5, 99]}).to_stata(path, write_index=False, value_labels=labels)
    with pytest.warns(bp.ModelWarning, match="99 has the label 'refused'"):
        assert list(bp.read_table(path)["visits"]) == [0, 1, 2, 5, 99]
    for missing in (99, "refused"):
        np.testing.assert_array_equal(bp.read_table(path, missing=missing)["visits"], [0, 1, 2, 5, np.nan])
