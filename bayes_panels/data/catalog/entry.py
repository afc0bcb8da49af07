"""What is known about an example data set: its columns, source, licence and pinned file."""

from dataclasses import dataclass

WHOLE, REAL, TEXT, DATE = "int64", "float64", "object", "datetime64[us]"
GPL = "GPL (>= 2)"

# These are the R packages' repositories on GitHub, where "cran" is CRAN's read-only mirror. A commit, unlike a tag,
# cannot change.
_GITHUB = "https://raw.githubusercontent.com"
_COMMITS = {
    "CARBayesdata": "cran/CARBayesdata/07b0d6e86a2a5bcbbc4701bc4a620f54a596eef5",
    "HIDDA.forecasting": "HIDDA/forecasting/74ca2570c8fcf17314c5bca5e8a3369b3aed8c07",
    "NobBS": "cran/NobBS/e58a379f911f423254670b369b6ffda3aa3c7249",
    "carData": "cran/carData/4fcfe0d0bf85469da791be56a0d12a828e9c35a0",
    "clarkeTest": "cran/clarkeTest/9b9dcad5abe7640d0fec9aa762af3338ce4ca39e",
    "dlnm": "cran/dlnm/81ea8e8cc73d01bb43e0c5e4318348f15b0bdc01",
    "excessmort": "cran/excessmort/fd1f3c3ff0770417f51634e7b8f884b5ae6e2623",
    "expsmooth": "cran/expsmooth/1c8e4c57f557bc5b2ea64eb130647f6d70d7545e",
    "gamlss.data": "cran/gamlss.data/dfca176d9520d5dcc7de573ce5de88069aca8ff8",
    "glarma": "cran/glarma/f0fc0541b8b45a1eaf6c96342e0f94161f96e936",
    "hhh4addon": "jbracher/hhh4addon/7337a664cf86b7fea652af040b2833299f401995",
    "openair": "cran/openair/484984449516b0bbccaf78cac90fa48e6409ba51",
    "surveillance": "cran/surveillance/75d7e2a6f44a97a322597fa90741938454a69c3f",
}


@dataclass(frozen=True)
class RFile:
    """Describes a data file of an R package. `path` is its place in the data folder and in the cache."""

    path: str
    url: str
    sha256: str
    r_object: str


@dataclass(frozen=True)
class Dataset:
    """Describes one data set. `csv` names any tidy file, and `columns` maps its columns to their dtypes."""

    description: str
    rows: int
    columns: dict[str, str]
    source: str
    licence: str
    credit: str
    csv: str
    bundled: bool = False
    r_file: RFile | None = None
    # This gives the first date and the frequency of a series whose source has no date column.
    calendar: tuple[str, str] | None = None
    last_year: int | None = None


def pinned(package: str, file: str, r_object: str, sha256: str) -> RFile:
    url = f"{_GITHUB}/{_COMMITS[package]}/data/{file}"
    return RFile(f"upstream/{package}/{file}", url, sha256, r_object)


def typed(dtype: str, names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), dtype)
