"""Example data sets: two in the package, the others from a folder, the cache or a pinned download."""

import hashlib
import os
import tempfile
from importlib import resources
from pathlib import Path

import pandas as pd

from bayes_panels.data import r_datasets
from bayes_panels.data.cache import cache_folder
from bayes_panels.data.catalog import DATASETS, TEXT, Dataset, RFile
from bayes_panels.errors import InputError, listing, suggest

__all__ = ["catalog", "load", "names"]


def names() -> list[str]:
    """List the example data sets.

    Returns:
        The names that `load` accepts.

    Examples:
        >>> import bayes_panels as bp
        >>> bp.datasets.names()[:3]
        ['boat_race', 'gss', 'asthma']
    """
    return list(DATASETS)


def catalog() -> pd.DataFrame:
    """Describe each example data set, and say who made it.

    Returns:
        By name: `description, rows, source, licence, credit, obtained`. The last is "bundled", "download" (unless the
        folder or the cache has it) or "folder" (only from there).

    Examples:
        >>> import bayes_panels as bp
        >>> bp.datasets.catalog().loc["polio", "description"]
        'Monthly US poliomyelitis cases, 1970-1983'
    """
    rows = [
        {
            "name": name,
            "description": dataset.description,
            "rows": dataset.rows,
            "source": dataset.source,
            "licence": dataset.licence,
            "credit": dataset.credit,
            "obtained": "bundled" if dataset.bundled else "download" if dataset.r_file else "folder",
        }
        for name, dataset in DATASETS.items()
    ]
    return pd.DataFrame(rows).set_index("name")


def load(name: str) -> pd.DataFrame:
    """Read an example data set.

    One that is not bundled is looked for in the folder BAYES_PANELS_DATA, then in the user's cache (or
    BAYES_PANELS_CACHE), and is then downloaded to that cache.

    Args:
        name: One of `names()`.

    Returns:
        A tidy frame, the same by every route.

    Examples:
        >>> import bayes_panels as bp
        >>> bp.datasets.load("boat_race").tail(2)
             year  cambridge_win
        167  2024              1
        168  2025              1
    """
    if name not in DATASETS:
        raise InputError(f"There is no data set {name!r}. {suggest(name, DATASETS, 'data sets')}")
    dataset = DATASETS[name]
    if dataset.bundled:
        with resources.as_file(resources.files("bayes_panels.data") / "bundled" / dataset.csv) as path:
            return _from_csv(name, path)
    folder = _folder("BAYES_PANELS_DATA")
    if folder and (folder / dataset.csv).is_file():
        return _from_csv(name, folder / dataset.csv)
    if dataset.r_file is None:
        raise InputError(_how_to_supply(name, folder))
    return _tidy(dataset, _read_r_file(name, dataset.r_file, folder))


def _folder(variable: str) -> Path | None:
    value = os.environ.get(variable)
    return Path(value).expanduser() if value else None


def _from_csv(name: str, path: Path) -> pd.DataFrame:
    from pyarrow import csv

    dataset = DATASETS[name]
    labels = {column: "string" for column, dtype in dataset.columns.items() if dtype == TEXT}
    options = csv.ConvertOptions(column_types=labels, null_values=[""], strings_can_be_null=True)
    try:
        # Arrow rounds decimals correctly, so the R files agree to the bit. Called by pandas, it would read "01" as 1.
        table = csv.read_csv(path, convert_options=options).to_pandas()
        absent = [column for column in dataset.columns if column not in table]
        if absent:
            raise ValueError(f"it lacks the columns {listing(absent)}")
        frame = _tidy(dataset, table)
        if len(frame) != dataset.rows:
            raise ValueError(f"it has {len(frame):,} rows, not {dataset.rows:,}")
    except (OSError, EOFError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not the data set {name!r}: {error}. Replace or remove the file. "
            "To read a table of your own, use read_table."
        ) from error
    return frame


def _tidy(dataset: Dataset, table: pd.DataFrame) -> pd.DataFrame:
    if dataset.last_year is not None:
        table = table[table["year"] <= dataset.last_year]
    frame = pd.DataFrame({name: _as_type(table[name], dtype) for name, dtype in dataset.columns.items()})
    frame = frame.reset_index(drop=True)
    if dataset.calendar:
        start, frequency = dataset.calendar
        frame["date"] = pd.date_range(start, periods=len(frame), freq=frequency, unit="us")
    return frame


def _as_type(values: pd.Series, dtype: str) -> pd.Series:
    if dtype == TEXT:  # An R file gives labels as factors, or as NumPy's strings.
        values = values.map(str, na_action="ignore")
    return values.astype(dtype)


def _read_r_file(name: str, r_file: RFile, folder: Path | None) -> pd.DataFrame:
    if folder and (folder / r_file.path).is_file():
        if not _is_intact(folder / r_file.path, r_file):
            raise InputError(
                f"{folder / r_file.path} is not the data set {name!r}: its SHA-256 is not {r_file.sha256}. "
                f"Remove it, or replace it with {r_file.url}."
            )
        return r_datasets.read(name, folder / r_file.path, r_file.r_object)
    cache = cache_folder()
    cached = cache / r_file.path
    if _is_intact(cached, r_file):
        return r_datasets.read(name, cached, r_file.r_object)
    if _can_write_in(cached.parent):
        return r_datasets.read(name, _download(name, r_file, cached), r_file.r_object)
    with tempfile.TemporaryDirectory() as scratch:
        return r_datasets.read(name, _download(name, r_file, Path(scratch) / cached.name), r_file.r_object)


def _is_intact(path: Path, r_file: RFile) -> bool:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest() == r_file.sha256
    except OSError:
        return False


def _can_write_in(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _download(name: str, r_file: RFile, target: Path) -> Path:
    import pooch

    way_out = f"save that file as {r_file.path} in a folder, and set BAYES_PANELS_DATA to the folder"
    try:
        pooch.retrieve(r_file.url, f"sha256:{r_file.sha256}", fname=target.name, path=target.parent)
    except OSError as error:  # The errors of requests derive from it.
        raise InputError(
            f"The data set {name!r} could not be downloaded from {r_file.url} ({type(error).__name__}). "
            f"Check the connection, or {way_out}."
        ) from error
    except ValueError as error:
        raise InputError(
            f"The download of the data set {name!r} from {r_file.url} does not have the expected SHA-256, "
            f"and was discarded. A proxy may have changed it. Try again, or {way_out}."
        ) from error
    return target


def _how_to_supply(name: str, folder: Path | None) -> str:
    dataset = DATASETS[name]
    state = f"{folder} has no {dataset.csv}" if folder else "BAYES_PANELS_DATA is not set"
    return (
        f"The data set {name!r} is not downloaded automatically, and {state}. Its source is: "
        f"{dataset.source}. Save its {dataset.rows:,} rows as {dataset.csv}, with the columns "
        f"{', '.join(dataset.columns)}, in a folder, and set BAYES_PANELS_DATA to the folder."
    )
