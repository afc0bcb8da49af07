"""Graphs and covariance matrices whose rows are named by levels. They are matched by label, never by position."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_panels.data.columns import label_text
from bayes_panels.data.frames import as_frame, neighbour_pairs
from bayes_panels.errors import InputError, listing

MOST_IN_SQUARE = 5000
SYMMETRY = 1e-8  # This is a share of the largest entry.


class Square(NamedTuple):
    levels: pd.Index  # The levels are sorted text.
    matrix: Any  # It is dense for a covariance, and sparse for a graph.


def texts(labels: Any) -> pd.Index:
    """Return the labels as text. A missing label becomes ""."""
    return pd.Index(["" if pd.isna(label) else label_text(label) for label in labels], dtype=object)


def signature(levels: pd.Index, *whole_numbers: np.ndarray) -> str:
    """Return a text that is the same for equal graphs or matrices, whatever they are called."""
    content = b"".join(np.asarray(numbers, np.int64).tobytes() for numbers in whole_numbers)
    return hashlib.sha256(repr(levels.tolist()).encode() + content).hexdigest()


def _lists_neighbours(given: Any) -> bool:
    """Tell a dictionary of each level's neighbours from one of a table's columns."""
    if not isinstance(given, Mapping) or not all(
        isinstance(others, list | tuple | set | np.ndarray) for others in given.values()
    ):
        return False
    listed = texts(other for others in given.values() for other in others)
    is_ragged = len(given) > 2 and len({len(others) for others in given.values()}) > 1
    return is_ragged or bool(listed.isin(texts(given)).all())


def levels_of(table: pd.DataFrame) -> pd.Series:
    """Return the labels that a `labelled_table` holds, by the row that has them."""
    labels = table.index.to_series() if _is_square(table) else pd.concat([table["level"], table["neighbour"]])
    return labels[labels != ""].drop_duplicates()


def labelled_table(name: str, given: Any) -> pd.DataFrame:
    """Return the array in a form that a saved fit can hold: pairs of text, or a square with its labels sorted."""
    if isinstance(given, str | os.PathLike):
        reader = "bp.Map({!r}).borders()" if os.fspath(given).lower().endswith("json") else "bp.read_table({!r})"
        raise InputError(f"The array {name} is a file's name. Give its table: {reader.format(os.fspath(given))}.")
    if callable(getattr(type(given), "borders", None)):
        given = given.borders()
    if _lists_neighbours(given):
        given = neighbour_pairs(given)
    if isinstance(given, np.ndarray | list) or sparse.issparse(given):
        raise InputError(
            f"The array {name} has no labels, so it cannot be matched to the levels. Give a data frame: a square with "
            "the levels as its index and columns, or for a graph two columns of neighbours."
        )
    frame = as_frame(given, f"arrays[{name!r}]")
    rows, columns = texts(frame.index), texts(frame.columns)
    if frame.shape[1] == len(frame) + 1 and (len(frame) > 1 or columns[1] == texts(frame.iloc[0])[0]):
        # In a table that was read from a file, the first column has the labels.
        rows, columns, frame = texts(frame.iloc[:, 0]), columns[1:], frame.iloc[:, 1:]
    if frame.shape[1] == 2 and not (len(frame) == 2 and set(rows) == set(columns) and "0" not in set(rows)):
        return pd.DataFrame({"level": texts(frame.iloc[:, 0]), "neighbour": texts(frame.iloc[:, 1])})
    if len(rows) != len(columns) or len(rows) > MOST_IN_SQUARE:
        raise InputError(
            f"The array {name} has {len(rows):,} rows and {len(columns):,} columns. It must be a square of at most "
            f"{MOST_IN_SQUARE:,} levels, or for a graph two columns of neighbours."
        )
    for level in (*rows[rows.duplicated()], *columns[columns.duplicated()]):
        raise InputError(f"The array {name} has the level {level!r} twice. Give each level one row and one column.")
    for level in rows.symmetric_difference(columns):
        raise InputError(
            f"The array {name} has {level!r} as a {'row' if level in rows else 'column'} only. Label its rows and "
            "its columns with the same levels, in any order."
        )
    numbers = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    for row, column in np.argwhere(~np.isfinite(numbers))[:1]:
        raise InputError(f"The array {name} has no number for {rows[row]!r} and {columns[column]!r}. Give it one.")
    square = numbers[:, columns.get_indexer(rows)]
    for row, column in np.argwhere(np.abs(square - square.T) > SYMMETRY * np.abs(square).max())[:1]:
        raise InputError(
            f"The array {name} is not symmetric: it has {square[row, column]:g} for {rows[row]!r} and "
            f"{rows[column]!r}, but {square[column, row]:g} the other way round. Correct one."
        )
    order = rows.argsort()
    return pd.DataFrame(((square + square.T) / 2)[np.ix_(order, order)], rows[order], rows[order])


def _is_square(table: pd.DataFrame) -> bool:
    return table.index.equals(table.columns)


def read_covariance(name: str, table: pd.DataFrame) -> Square:
    if not _is_square(table):
        raise InputError(f"The covariance {name} must be a square, with the levels as its index and its columns.")
    return Square(texts(table.index), table.to_numpy(float))


def read_graph(name: str, table: pd.DataFrame) -> Square:
    """Return the adjacency matrix, which has a 1 for each pair of neighbours, both ways round."""
    if _is_square(table):
        levels, matrix = texts(table.index), table.to_numpy(float)
        for row, column in np.argwhere(~np.isin(matrix, (0, 1)))[:1]:
            raise InputError(
                f"The graph {name} has {matrix[row, column]:g} for {levels[row]!r} and {levels[column]!r}. Give 1 for "
                "neighbours, and 0 for all others."
            )
        first, second = np.nonzero(matrix)
    else:
        one, other = texts(table["level"]), texts(table["neighbour"])
        if (one == "").any():
            raise InputError(f"Row {(one == '').argmax()} of the graph {name} has no first level. Fill it in.")
        levels = one.append(other).unique().drop("", errors="ignore").sort_values()
        first, second = (levels.get_indexer(side[other != ""]) for side in (one, other))
    for level in levels[first[first == second]]:
        raise InputError(
            f"In the graph {name}, {level!r} is its own neighbour. Remove that; an island's second column is empty."
        )
    half = sparse.csr_array((np.ones(len(first)), (first, second)), (len(levels),) * 2)
    return Square(levels, ((half + half.T) > 0).astype(float))


def places_among(levels: pd.Index, labels: pd.Series, array: str, role: str) -> np.ndarray:
    """Return the place of each row's label among the levels of an `array`, such as "graph W"."""
    codes, distinct = pd.factorize(labels)
    places = levels.get_indexer(texts(distinct))
    if (places < 0).any():
        lacking = texts(distinct)[places < 0]
        raise InputError(
            f"The {array} lacks the level {listing(map(repr, lacking))} of {labels.name}, which is in the {role}. Add "
            f"it there, or correct its spelling: the levels there are like {listing(map(repr, levels[:3]))}."
        )
    return places[codes]


def like_labels(levels: pd.Index, labels: pd.Series) -> pd.Index:
    """Return the levels as they are shown: as whole numbers, where the data's labels are such."""
    if labels.dtype.kind in "iuf" and levels.str.fullmatch(r"-?(0|[1-9]\d{0,17})").all():
        return levels.astype(np.int64)
    return levels
