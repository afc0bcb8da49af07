"""Reading the command's text and files as the library's arguments."""

import csv
import os
import re
import warnings
from argparse import Namespace
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.cli import table_options
from bayes_panels.data.calendar import split_call
from bayes_panels.data.frames import as_numbers
from bayes_panels.data.labels import KEPT_AS_TEXT
from bayes_panels.data.shapes import GEOJSON_FILE, GEOMETRY, read_features
from bayes_panels.data.tables.meaning import ANSWERS
from bayes_panels.errors import InputError, suggest
from bayes_panels.storage.atomic import destination


def mentioned(options: Namespace) -> list[str]:
    """Return the names that may be columns. Only these are checked, so a flaw in another column stops nothing."""
    words = [quoted or bare for quoted, bare in re.findall(r"`([^`]*)`|([\w.]+)", options.formula)]
    named = [getattr(options, flag, None) for flag in ("time", "hold_out", "each", "cluster")]
    return [*words, *options.unit, *filter(None, named)]


def load_fit(path: str, remedy: str = "") -> "bp.Fit | bp.MLEFit":
    try:
        saved = bp.load(path)
    except InputError as error:
        raise InputError(f"{error}{remedy}") from None
    if isinstance(saved, bp.Nowcast):
        raise InputError(f"{path!r} holds a nowcast, not a fit. Give it to the command nowcast.")
    return saved


def read_data(options: Namespace) -> pd.DataFrame:
    return read_source(options.data, columns=mentioned(options), numbered=True, **table_options.options(options))


def make_model(formula: str, data: pd.DataFrame, arguments: dict[str, Any]) -> "bp.Model":
    """Build the model so that messages name the file's rows, while the fit has the index that `read_table` gives."""
    model = bp.Model(formula, data, **arguments)
    if isinstance(data.index, pd.RangeIndex):
        return model
    with warnings.catch_warnings(action="ignore"):  # The first model has already given these warnings.
        return bp.Model(formula, data.reset_index(drop=True), **arguments)


def read_future(options: Namespace, past: pd.DataFrame, needed: Iterable[str | None]) -> pd.DataFrame | None:
    if options.future is None:
        return None
    if options.future == "-" == getattr(options, "data", None):
        raise InputError("Standard input can give the data or the future rows, not both. Put one in a file.")
    return read_like(options, options.future, past, needed)


def read_like(
    options: Namespace,
    source: str,
    past: pd.DataFrame,
    needed: Iterable[str | None],
    may_lack: Iterable[str] = (),
    others: Iterable[str] = (),
) -> pd.DataFrame:
    """Read new rows with the column types of the fitted rows, `past`.

    Labels stay labels: among a few new rows, the unit "7" or "NA" would pass for a number or for missing.
    In the columns that `may_lack` a value, NA is missing unless the fit knows it as a label. `others` are columns
    that the fit lacks.
    """
    names = [name for name in needed if name in past.columns]
    are_words = [name for name in may_lack if name in names and _holds_words(past[name])]
    texts = [name for name in names if _holds_text(past[name]) and name not in are_words]
    splits = [(split_call(name) or [name])[-1] for name in getattr(options, "by", [])]
    keywords = table_options.options(options) | {"text": texts}
    rows = read_source(source, columns=[*names, *splits, *others], numbered=True, **keywords)
    rows.attrs[KEPT_AS_TEXT] = options.text or []  # Only the user can vouch for a label.
    return rows


def _holds_text(values: pd.Series) -> bool:
    known = values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else values
    return pd.api.types.infer_dtype(known) == "string"


def _holds_words(values: pd.Series) -> bool:
    """Return whether every label is a word that the reader would leave as it is."""
    labels = pd.Series(values.dropna().unique()).astype(str).str.casefold()
    return bool((labels.str.contains(r"[^\W\d]") & ~labels.isin([*ANSWERS, "na", "nan", "n/a", "null", "none"])).all())


def read_source(source: str, **keywords: Any) -> pd.DataFrame:
    if source != "-" and not os.path.isfile(source):
        names = bp.datasets.names()
        if source in names:
            return bp.datasets.load(source)
        if not os.path.exists(source):
            raise InputError(f"{source!r} is neither a file nor a data set. {suggest(source, names, 'data sets')}")
    return bp.read_table(source, **keywords)


def check_outputs(options: Namespace, *sources: str | None) -> None:
    """Refuse an output that cannot be written, or that would replace an input, before any work is done."""
    taken = {os.path.realpath(source): "an input" for source in sources if source and os.path.isfile(source)}
    for flag in ("out", "report", "plot"):
        if (path := getattr(options, flag, None)) is not None:
            if path == "-":
                raise InputError(f"--{flag} writes a file, not standard output. Give a file's name.")
            if (target := str(destination(path))) in taken:
                raise InputError(f"--{flag} {path} would replace {taken[target]}. Give another name.")
            taken[target] = f"the file of --{flag}"


def model_arguments(options: Namespace, data: pd.DataFrame) -> dict[str, Any]:
    arrays = pairs(options.array, "--array", 'NAME=FILE, as in "B=basis.csv"')
    return {name: getattr(options, name) for name in ("family", "time", "link", "incomplete")} | {
        **({} if options.hold_out is None else {"hold_out": options.hold_out}),
        "unit": options.unit if len(options.unit) > 1 else next(iter(options.unit), None),
        "step": number_or_text(options.step),
        "priors": priors(options),
        "levels": dict(_levels(text, data) for text in options.levels),
        "arrays": {name: _array(name, path, options) for name, path in arrays.items()},
    }


def priors(options: Namespace) -> dict[str, str]:
    return pairs(options.prior, "--prior", 'LABEL=PRIOR, as in "ar1_sigma=HalfNormal(1)"')


def pairs(texts: list[str], flag: str, form: str) -> dict[str, str]:
    """Split each NAME=VALUE. A name may hold "=" inside its brackets."""
    matches = [re.fullmatch(r"\s*([^\[=]+(?:\[.*\])?)\s*=\s*(\S.*)", text) for text in texts]
    for text in (text for text, match in zip(texts, matches, strict=True) if not match):
        raise InputError(f"{flag} takes {form}; got {text!r}.")
    return {match[1].strip(): match[2] for match in matches if match}


def number_or_text(text: str | None) -> Any:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _levels(text: str, data: pd.DataFrame) -> tuple[str, list]:
    name, _, listed = (part.strip() for part in text.partition("="))
    try:
        levels: list = [level.strip() for level in next(csv.reader([listed], skipinitialspace=True))]
    except csv.Error:
        levels = []
    if not levels:
        raise InputError(f'--levels takes COL=FIRST,SECOND,..., as in "winner=Oxford,Cambridge"; got {text!r}.')
    # The reader has turned a column of yes and no into 1 and 0.
    if name in data.columns and data[name].dtype.kind in "biuf" and all(word.casefold() in ANSWERS for word in levels):
        levels = [ANSWERS[word.casefold()] for word in levels]
        levels = [bool(level) for level in levels] if data[name].dtype.kind == "b" else levels
    return name, levels


def _array(name: str, path: str, options: Namespace) -> np.ndarray | pd.DataFrame:
    from bayes_panels.formula.parse import parse_formula
    from bayes_panels.terms import NAMED_TERMS

    if name in parse_formula(options.formula, NAMED_TERMS).labelled_arrays:
        return read_labelled(path, options, mentioned(options))
    table = read_source(path, decimal=options.decimal)
    columns = [numbers for _, values in table.items() if (numbers := as_numbers(values)) is not None]
    if len(columns) < table.shape[1] or not np.isfinite(columns).all():
        raise InputError(f"{path}: A matrix for --array needs a header, and a number in every cell below it.")
    return np.column_stack(columns)


def read_labelled(path: str, options: Namespace, columns: Collection[str]) -> pd.DataFrame:
    """Read a graph or a covariance. A map gives its borders."""
    if not GEOJSON_FILE.search(path) and GEOMETRY not in (table := read_source(path, decimal=options.decimal)):
        return table
    return read_map(path, options.map_key, columns).borders()


def read_map(source: str, key: str | None, columns: Collection[str]) -> "bp.Map":
    """Without a `key`, a property that is named as one of the model's `columns` labels the areas."""
    features = read_features(source if GEOJSON_FILE.search(source) else read_source(source))
    namesakes = [name for name in features if name in columns]
    return bp.Map(features, key or (namesakes[0] if len(namesakes) == 1 else None))


def as_time(text: str | None, times: pd.Series | None, flag: str) -> Any:
    """Return a flag's time in a form that the library takes. It reads numbers and dates from text itself."""
    if text is None or times is None:
        return text
    if isinstance(times.dtype, pd.CategoricalDtype):
        return {str(level): level for level in times.cat.categories}.get(text, text)
    # A date such as 03/01/2024 has two readings.
    if times.dtype.kind not in "iufm" and re.match(r"\s*\d\d?[-/.]\d", text):
        raise InputError(f"{flag} takes a date with its year first, as in 2024-03-01; got {text!r}.")
    return text
