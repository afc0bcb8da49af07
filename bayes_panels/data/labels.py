"""Labels that may be one thing spelled in two ways, or numbers that a stray mark has turned into text."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_panels.data.columns import as_plain, label_text
from bayes_panels.errors import InputError, listing

# Under these keys of a frame's `attrs`, `read_table` notes what its columns no longer show.
KEPT_AS_TEXT, READ_AS_ONE = "bayes_panels.text", "bayes_panels.read_as_one"
MOST_NUMBERED_LEVELS = 10
NUMBER = r"^\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*$"
# Each pattern comes with its replacement. A sign, as in "A+" and "A-", is no stray mark.
SPELLINGS = ((r"(^|[^\d.,])0+(\d)", r"\1\2"), (r"[\s\x{200b}\x{feff}]+", ""), (r"^(\d+)\.0$", r"\1"))
PUNCTUATION = ((r"(\pL)[.,'\x{2019}]+(\pL)", r"\1\2"), (r"([\pL\d])[.,;:]+$", r"\1"))


def declared_columns(frame: pd.DataFrame, levels: Iterable[str] = ()) -> set[str]:
    """Return the columns whose labels the user has vouched for."""
    kinds = {name: getattr(kind, "pyarrow_dtype", kind) for name, kind in frame.dtypes.items()}
    ordered = {name for name, kind in kinds.items() if getattr(kind, "ordered", False)}
    return {*levels, *ordered, *frame.attrs.get(KEPT_AS_TEXT, ())}


def distinct_texts(values: pd.Series) -> pa.Array | None:
    """Return the distinct values of a column of text, and None for any other column."""
    if values.dtype.kind != "O" or isinstance(values.dtype, pd.PeriodDtype):
        return None
    distinct = pd.Series(values.unique()).dropna()
    if isinstance(distinct.dtype, pd.CategoricalDtype):
        distinct = distinct.astype(distinct.cat.categories.dtype)
    return pa.array(distinct, pa.large_string()) if pd.api.types.infer_dtype(distinct) == "string" else None


def bare(texts: pa.Array, without_punctuation: bool = True) -> pa.Array:
    """Strip spaces, case, stray punctuation, leading zeros, and the .0 of a whole number that was once a float."""
    if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        texts = pa.array([unicodedata.normalize("NFKC", text).casefold() for text in texts.to_pylist()])
    texts = pc.ascii_lower(texts)
    for pattern, kept in (*SPELLINGS, *PUNCTUATION * without_punctuation):
        texts = pc.replace_substring_regex(texts, pattern, kept)
    return texts


def _difference(one: Any, other: Any) -> str:
    """Say in what two spellings of one label differ."""
    first, second = bare(pa.array([label_text(one), label_text(other)]), without_punctuation=False).to_pylist()
    return "spaces, case or zeros" if first == second else "punctuation, spaces or case"


def twins_note(values: pd.Series, texts: pa.Array, *, can_declare: bool = True) -> str | None:
    """Return a warning if two labels differ only in what `bare` strips."""
    keys = pd.Series(pd.arrays.ArrowExtensionArray(bare(texts)))
    repeated = keys.duplicated().to_numpy()
    if not repeated.any():
        return None
    second = int(repeated.argmax())
    one = texts[int((keys == keys[second]).argmax())].as_py()
    other = texts[second].as_py()
    more = f", as do {repeated.sum() - 1:,} more pairs" if repeated.sum() > 1 else ""
    return (
        f"In {values.name!r}, the labels {one!r} and {other!r} (row {_first_row(values, other)}) differ only in "
        f"{_difference(one, other)}{more}. They were kept as two. If they are one, spell them alike."
    ) + f" {_if_meant(values)}" * can_declare


def _if_meant(values: pd.Series) -> str:
    return f"If they differ, list the labels in levels={{{values.name!r}: [...]}}, or give the command --text."


def _first_row(values: pd.Series, text: str) -> Any:
    return values.index[(values == text).to_numpy(bool, na_value=False).argmax()]


def numbers_note(values: pd.Series, texts: pa.Array) -> str | None:
    """Return a warning if a column of text, which is about to become a factor, seems meant as numbers."""
    is_number = pc.match_substring_regex(texts, NUMBER).to_numpy(zero_copy_only=False)
    if is_number.sum() < 2 or (
        is_number.mean() <= 0.5 and values.isin(texts.filter(is_number).to_pylist()).mean() < 0.9
    ):
        return None
    became = f"so it became a factor of {len(texts):,} levels"
    keep = f"If a factor is meant, write C({values.name})."
    if not is_number.all():
        strays = texts.filter(~is_number).to_pylist()
        return (
            f"{values.name!r} holds numbers, but also {listing(map(repr, strays), 3)} (row "
            f"{_first_row(values, strays[0])}), {became}. Correct or blank those cells, and convert the column with "
            f"pd.to_numeric. {keep}"
        )
    are_codes = (
        isinstance(values.dtype, pd.CategoricalDtype) or pc.any(pc.match_substring_regex(texts, r"^0\d")).as_py()
    )
    have_fractions = pc.any(pc.match_substring_regex(texts, r"[.,]")).as_py()
    if not are_codes and (have_fractions or len(texts) > MOST_NUMBERED_LEVELS):
        return f"{values.name!r} holds numbers as text, {became}. Convert the column with pd.to_numeric. {keep}"
    return None


def read_as_one_note(frame: pd.DataFrame, name: str) -> str | None:
    """Return a warning if a column serves as labels, and reading it as numbers merged two of them."""
    codes = frame.attrs.get(READ_AS_ONE, {}).get(name)
    if not codes or frame[name].dtype.kind not in "iuf":
        return None
    return (
        f"{name!r} serves as labels, but was read as numbers, which made the file's {codes[0]!r} and {codes[1]!r} one. "
        f"If they differ, read the file with text=[{name!r}] (--text {name})."
    )


def like_fitted(new: pd.Series, fitted: pd.Series, is_declared: bool, was_mixed: bool) -> tuple[pd.Series, str | None]:
    """Return the future labels, and a warning if a new one looks like a fitted one. Refuse one of another type.

    `was_mixed` says that the future labels became text only because some were.
    """
    is_text = [distinct_texts(side.iloc[:1000]) is not None for side in (new, fitted)]
    if not any(is_text) or not new.notna().any():
        return _in_fitted_precision(new, fitted), None
    known = pd.Index(list(fitted.dropna().unique()), tupleize_cols=False)
    texts = pa.array([label_text(label) for label in known], pa.large_string())
    if is_text[0] and fitted.dtype.kind == "M":
        raise InputError(f"{new.name!r} held dates in the fit, but now holds text. Convert it with pd.to_datetime.")
    if is_text == [True, False] and was_mixed:
        by_text = dict(zip(texts.to_pylist(), known.tolist(), strict=True))
        new = pd.Series([by_text.get(text, text) for text in new], new.index, object, new.name)
    # Among ids such as 7 and 8b, a few rows can pass for numbers.
    if is_text == [False, True] and not pc.all(pc.match_substring_regex(texts, NUMBER)).as_py():
        new = as_plain(new.astype(object).map(label_text, na_action="ignore").astype(object))
        is_text = [True, True]
    unseen = [label for label in new.dropna().drop_duplicates().tolist() if label not in known]
    twins: Mapping[str, Any] = dict(zip(bare(texts).to_pylist(), known.tolist(), strict=True)) if unseen else {}
    keys = bare(pa.array([label_text(label) for label in unseen], pa.large_string())).to_pylist()
    for label, key in zip(unseen, keys, strict=True):
        if key in twins and not all(is_text):
            raise InputError(
                f"The level {label!r} of {new.name!r} reads like the fitted {twins[key]!r} but is of another type. "
                "Give the column the type and the spelling that it had in the fit."
            )
        if key in twins and not is_declared:
            return new, (
                f"The label {label!r} of {new.name!r} is taken as a new one, though it differs from the fitted "
                f"{twins[key]!r} only in {_difference(label, twins[key])}. If they are one, spell them alike. "
                + _if_meant(new)
            )
    return new, None


def _in_fitted_precision(new: pd.Series, fitted: pd.Series) -> pd.Series:
    """Convert new labels to the fitted ones' precision, since 1.1 is another number in single precision."""
    if new.dtype.kind == fitted.dtype.kind == "f" and new.dtype != fitted.dtype:
        return new.astype(str).astype(fitted.dtype)
    return new
