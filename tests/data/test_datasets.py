import dataclasses
import hashlib
import json
import shutil
import socket
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rdata

from bayes_panels.data import datasets
from bayes_panels.data.catalog import DATASETS, TEXT
from bayes_panels.errors import InputError
from tests.support import data_file

DOWNLOADED = [name for name, dataset in DATASETS.items() if dataset.r_file]
NOT_BUNDLED = [name for name, dataset in DATASETS.items() if dataset.csv and not dataset.bundled]
BORDERS = {"berlin_norovirus": "berlin_borders", "german_influenza": "german_influenza_borders"}
TOKYO = "tokyo_rainfall"


def repin(monkeypatch, name, **changes):
    r_file = dataclasses.replace(DATASETS[name].r_file, **changes)
    monkeypatch.setitem(DATASETS, name, dataclasses.replace(DATASETS[name], r_file=r_file))


@pytest.fixture
def offline(monkeypatch, tmp_path):
    """An empty cache, and every download aimed at a loopback port that is held but refuses connections."""
    monkeypatch.setenv("BAYES_PANELS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for name in DOWNLOADED:
            repin(monkeypatch, name, url=f"http://127.0.0.1:{closed.getsockname()[1]}/{name}")
        yield


@pytest.fixture
def folder(offline, monkeypatch, tmp_path):
    """A function that copies files to an empty folder and makes it the data folder."""

    def fill(*sources):
        path = tmp_path / "folder"
        path.mkdir(exist_ok=True)
        for source, name in sources:
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, path / name)
        monkeypatch.setenv("BAYES_PANELS_DATA", str(path))
        return path

    return fill


@pytest.fixture
def server(folder, monkeypatch, tmp_path):
    """A loopback server with a made-up stand-in for the rainfall file."""
    folder()
    file = tmp_path / "served" / "trd.RData"
    file.parent.mkdir()
    rdata.write_rda(file, {"trd": np.arange(366.0) % 2})
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            requests.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=file.parent)) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{http.server_port}/trd.RData"
        repin(monkeypatch, TOKYO, url=url, sha256=hashlib.sha256(file.read_bytes()).hexdigest())
        cached = tmp_path / "cache" / DATASETS[TOKYO].r_file.path
        yield SimpleNamespace(file=file, requests=requests, cached=cached)
        http.shutdown()


def test_bundled_sets_need_no_folder(monkeypatch):
    monkeypatch.delenv("BAYES_PANELS_DATA", raising=False)
    races, survey = datasets.load("boat_race"), datasets.load("gss")
    assert list(races) == ["year", "cambridge_win"]
    assert (len(races), races["cambridge_win"].sum()) == (169, 88)
    assert list(survey) == ["year", "race", "not_wrong_at_all", "total"]
    assert survey.iloc[0].tolist() == [1973, "white", 148, 1255]


def test_bundled_sets_import_no_downloader():
    script = (
        "import sys; from bayes_panels.data import datasets; datasets.load('gss'); datasets.catalog();"
        "print([name for name in ('pooch', 'rdata', 'requests') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_catalog_describes_every_set():
    catalog = datasets.catalog()
    assert catalog.index.name == "name"
    assert list(catalog.index) == datasets.names()
    assert list(catalog) == ["description", "rows", "source", "licence", "credit", "obtained"]
    assert catalog["obtained"].value_counts().to_dict() == {"download": 23, "folder": 8, "bundled": 2}


def test_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'boat_race'"):
        datasets.load("boatrace")


def test_pins_match_the_manifests():
    files = ("manifest.json", "manifest_forecasting.json", "manifest_health.json")
    manifest = [item for file in files for item in json.loads(data_file(file).read_text())]
    expected = {item["name"]: (item["file"], item["url"], item["sha256"], item["r_object"]) for item in manifest}
    expected |= {borders: expected[cases] for cases, borders in BORDERS.items()}
    expected["glasgow_zones"] = expected["glasgow_borders"]
    assert {name: dataclasses.astuple(DATASETS[name].r_file) for name in DOWNLOADED} == expected


@pytest.mark.parametrize("name", NOT_BUNDLED)
def test_frames_are_tidy_and_hold_the_values_of_the_csv(name, offline):
    labels = {column: object for column, dtype in DATASETS[name].columns.items() if dtype == TEXT}
    written = pd.read_csv(data_file(DATASETS[name].csv), nrows=100, dtype=labels)
    frame = datasets.load(name)
    assert len(frame) == DATASETS[name].rows
    assert isinstance(frame.index, pd.RangeIndex)
    assert all(isinstance(dtype, np.dtype) for dtype in frame.dtypes)
    for column in written.columns[written.iloc[0].astype(str).str.match(r"\d{4}-\d\d-\d\d")]:
        assert frame[column].dtype.kind == "M"
        written[column] = pd.to_datetime(written[column])
    pd.testing.assert_frame_equal(frame[list(DATASETS[name].columns)][:100], written, check_dtype=False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [name for name in DOWNLOADED if DATASETS[name].csv])
def test_r_file_gives_the_same_frame_as_the_csv(name, folder):
    data_file(DATASETS[name].csv)
    from_csv = datasets.load(name)
    path = DATASETS[name].r_file.path
    folder((data_file(path), path))
    pd.testing.assert_frame_equal(datasets.load(name), from_csv, check_exact=True, check_index_type=True)


@pytest.mark.parametrize(
    ("name", "last"), [("asthma", "1993-12-31"), ("polio", "1983-12-01"), ("driver_deaths", "1986-07-01")]
)
def test_undated_series_get_dates(name, last, offline):
    data_file(DATASETS[name].csv)
    assert datasets.load(name)["date"].iloc[-1] == pd.Timestamp(last)


def test_crew_weights_stop_at_2007(offline):
    data_file("boat_race.csv")
    weights = datasets.load("boat_race_weights")
    assert weights["year"].max() == 2007
    assert weights["weight_diff_lb"].notna().all()
    pd.testing.assert_frame_equal(weights.drop(columns="weight_diff_lb"), datasets.load("boat_race")[:152])


@pytest.mark.parametrize(("cases", "borders"), BORDERS.items())
def test_borders_name_the_districts_as_their_cases_do(cases, borders, offline):
    data_file(DATASETS[cases].csv)
    districts, pairs = set(datasets.load(cases)["district"]), datasets.load(borders)
    assert {*pairs["a"], *pairs["b"]} == districts
    assert all(type(district) is str for district in districts)


def test_codes_keep_their_leading_zeros(offline):
    data_file("us_states.csv")
    states, admissions = datasets.load("us_states"), datasets.load("us_flu_admissions")
    assert states["location"].iloc[0] == "01"
    assert set(admissions["location"]) == set(states["location"])


def test_cases_and_borders_share_one_download(request, monkeypatch):
    original = data_file(DATASETS["berlin_norovirus"].r_file.path)
    server = request.getfixturevalue("server")  # it empties the data folder
    shutil.copyfile(original, server.file.with_name("noroBE.rda"))
    for name in ("berlin_norovirus", "berlin_borders"):
        repin(monkeypatch, name, url=DATASETS[TOKYO].r_file.url.replace("trd.RData", "noroBE.rda"))
        assert len(datasets.load(name)) == DATASETS[name].rows
    assert server.requests == ["/noroBE.rda"]


def test_download_happens_once(server):
    first = datasets.load(TOKYO)
    assert first.iloc[59].tolist() == [60, 1, 1]
    pd.testing.assert_frame_equal(datasets.load(TOKYO), first)
    assert server.requests == ["/trd.RData"]
    assert server.cached.read_bytes() == server.file.read_bytes()


def test_folder_comes_before_the_download(server, folder):
    folder((server.file, DATASETS[TOKYO].r_file.path))
    assert len(datasets.load(TOKYO)) == 366
    assert server.requests == []


def test_damaged_cache_is_downloaded_again(server):
    server.cached.parent.mkdir(parents=True)
    server.cached.write_bytes(b"half a file")
    assert len(datasets.load(TOKYO)) == 366
    assert server.cached.read_bytes() == server.file.read_bytes()


def test_download_works_without_a_writable_cache(server, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert len(datasets.load(TOKYO)) == 366


def test_wrong_checksum_is_refused_and_not_kept(server):
    server.file.write_bytes(b"a login page")
    with pytest.raises(InputError, match="does not have the expected SHA-256"):
        datasets.load(TOKYO)
    assert list(server.cached.parent.iterdir()) == []


def test_file_missing_on_the_server(server):
    server.file.unlink()
    with pytest.raises(InputError, match=r"could not be downloaded .*HTTPError"):
        datasets.load(TOKYO)


def test_no_network_names_the_way_out(folder):
    folder()
    with pytest.raises(InputError, match=r"could not be downloaded.*glarma/Polio.RData.*BAYES_PANELS_DATA"):
        datasets.load("polio")


def test_folder_only_set_names_its_source(folder, monkeypatch):
    folder()
    with pytest.raises(InputError, match=r"has no ozone_beijing.csv.gz.*UCI.*station, timestamp"):
        datasets.load("ozone_beijing")
    monkeypatch.delenv("BAYES_PANELS_DATA")
    with pytest.raises(InputError, match="BAYES_PANELS_DATA is not set"):
        datasets.load("ozone_beijing")


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("tokyo_rainfall.csv", "day,rain\n1,0\n", "lacks the columns rainy, years"),
        ("tokyo_rainfall.csv", "day,rainy,years\n1,0,2\n", "1 rows, not 366"),
        ("upstream/gamlss.data/trd.RData", "something else", "its SHA-256 is not"),
    ],
)
def test_another_file_under_the_name_is_refused(file, content, message, folder, tmp_path):
    (tmp_path / "other").write_text(content)
    folder((tmp_path / "other", file))
    with pytest.raises(InputError, match=message):
        datasets.load(TOKYO)
