"""Files that are not a whole fit are refused by name, and a failed save harms nothing."""

import contextlib
import os
import pickle
import resource
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr

import bayes_panels as bp
from bayes_panels.storage import netcdf
from bayes_panels.storage.atomic import write_atomically
from tests.storage import examples


@pytest.fixture
def path(tmp_path):
    examples.mle("transforms").save(tmp_path / "mine.nc")
    return tmp_path / "mine.nc"


def refused(path, reason):
    with pytest.raises(bp.InputError, match=f"{path.name}' .*{reason}"):
        bp.load(path)


@pytest.mark.stack
def test_a_file_cut_short_anywhere(path):
    whole = path.read_bytes()
    for length in (0, 3, 8, 60, *range(500, len(whole), 2999), len(whole) - 1):
        path.write_bytes(whole[:length])
        refused(path, "cut short")


@pytest.mark.stack
def test_a_changed_byte_is_refused_or_changes_nothing(path):
    whole, expected, refusals = path.read_bytes(), netcdf.read(path), 0
    for at in np.random.default_rng(0).integers(8, len(whole), 120):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x21]) + whole[at + 1 :])
        try:
            found = netcdf.read(path)
        except bp.InputError:
            refusals += 1
        else:
            assert found["model"]["data"].equals(expected["model"]["data"])
            np.testing.assert_equal(found["estimate"], expected["estimate"])
    assert refusals


def test_foreign_files(path):
    for content in (b"year,y\n2020,1\n", pickle.dumps({"a": 1}), b"CDF\x01\0\0\0\0\0"):
        path.write_bytes(content)
        refused(path, "is not a fit saved by bayes-panels")
    xr.Dataset({"x": ("draw", [1.0])}).to_netcdf(path, engine="h5netcdf")
    refused(path, "is not a fit saved by bayes-panels")
    refused(path.parent, "is not a file")
    refused(path.with_name("other.nc"), "does not exist")
    with pytest.raises(bp.InputError, match="takes the path"):
        bp.load(3)


def test_a_newer_format(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
        del file["saved"]
    refused(path, "format version 4, from a newer bayes-panels")


def _link(group, other):
    group["a0"] = h5py.ExternalLink(str(other), "saved/a0")


def _virtual(group, other):
    layout = h5py.VirtualLayout((1,), float)
    layout[:] = h5py.VirtualSource(str(other), "saved/a0", (1,))
    group.create_virtual_dataset("a0", layout)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (_link, "is a link"),
        (_virtual, "outside the file"),
        (lambda group, other: group.create_dataset("a0", (1,), float, external=[(other, 0, 8)]), "outside the file"),
        (lambda group, _: group.create_dataset("a0", data=[1.0], compression="gzip"), "compressed"),
        (lambda group, _: group.create_dataset("a0", (10**6, 10**6), float), "declares more values"),
        (lambda group, _: group.create_dataset("a0", data=["text"]), "does not hold numbers"),
        (lambda group, _: group.create_dataset("a0", data=[1.0]), "checksum"),
    ],
)
def test_arrays_must_be_plain_and_the_files_own(path, change, reason):
    other = path.with_name("other.nc")
    other.write_bytes(path.read_bytes())
    with h5py.File(path, "r+") as file:
        del file["saved/a0"]
        change(file["saved"], other)
    refused(path, reason)


@pytest.mark.parametrize(
    ("part", "key", "value", "reason"),
    [
        ("model", "formula", "count ~ I(open('ran', 'w'))", "cannot call"),
        ("model", "priors", {"beta": "open('ran', 'w')"}, "is not known"),
        ("model", "labels", ["beta[old]"], "labels differ"),
        ("estimate", "values", {"beta": np.zeros(1)}, "does not have the shape"),
        ("estimate", "cov", None, "does not have the shape"),
    ],
)
def test_a_rewritten_file_is_checked_and_never_run(path, monkeypatch, part, key, value, reason):
    monkeypatch.chdir(path.parent)
    content = netcdf.read(path)
    content[part][key] = value
    path.write_bytes(netcdf.to_bytes(content, {}, {}))
    refused(path, reason)
    assert os.listdir() == [path.name]


@contextlib.contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_running_out_of_room_leaves_the_old_file(path):
    fit, old = examples.mle("transforms"), path.read_bytes()
    with pytest.raises(bp.InputError, match=r"mine\.nc.*unchanged"), room_for(1000):
        fit.save(path)
    assert (path.read_bytes(), os.listdir(path.parent)) == (old, [path.name])


def test_a_crash_while_writing_leaves_the_old_file(path):
    old = path.read_bytes()
    script = (
        "import os, sys; from bayes_panels.storage.atomic import write_atomically;"
        "os.fsync = lambda _: os.kill(os.getpid(), 9); write_atomically(sys.argv[1], b'new')"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    assert path.read_bytes() == old


def test_a_save_keeps_links_and_permissions(path):
    link = path.with_name("latest.nc")
    link.symlink_to(path)
    path.chmod(0o600)
    write_atomically(link, b"new")
    assert (link.is_symlink(), path.read_bytes(), path.stat().st_mode & 0o777) == (True, b"new", 0o600)


@pytest.mark.parametrize(("name", "reason"), [(".", "folder"), ("no/fit.nc", "does not exist"), ("pipe", "a pipe")])
def test_places_that_cannot_be_written(tmp_path, name, reason):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(bp.InputError, match=reason):
        write_atomically(tmp_path / name, b"")
