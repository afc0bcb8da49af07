"""Which row of one fit is which of another, whatever their order, index or columns' spelling."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.data.frames import as_numbers
from bayes_panels.errors import InputError
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array


class Pair(NamedTuple):
    """Holds a code for each row of two fits."""

    first: Array
    second: Array


class Pairing(NamedTuple):
    """Row first[k] of one model's `rows` is row second[k] of the other's."""

    first: Array
    second: Array
    differing: list[str]  # These columns suggest other rows, where the rest cannot show that the rows are the same.

    def swapped(self) -> "Pairing":
        return Pairing(self.second, self.first, self.differing)


def pair_rows(
    one: Specification, other: Specification, tables: tuple[pd.DataFrame, pd.DataFrame] | None = None
) -> Pairing:
    """Pair the rows in two likelihoods. `tables` are the callers', whose unused columns help to tell rows apart."""
    specs = (one, other)
    key = _response_codes(one, other)
    if not _same_counts(key):
        counts = f"{len(one.observed):,} and {len(other.observed):,} in the likelihood"
        raise InputError(
            f"The fits are of different responses or rows ({counts}), so their likelihoods cannot be compared. Fit "
            "both to the same rows; a lag leaves out each unit's first."
        )
    frames = [spec.rows.frame.iloc[spec.observed] for spec in specs]
    if tables:
        frames = [table.iloc[spec.rows.order[spec.observed]] for spec, table in zip(specs, tables, strict=True)]
    first, second = (frame.loc[:, ~frame.columns.duplicated(keep=False)] for frame in frames)
    responses = one.formula.response.names | other.formula.response.names
    columns = {name: (first[name], second[name]) for name in first if name in second and name not in responses}

    key, unequal = _refine(key, {name: _by_value(*sides) for name, sides in columns.items()})
    key, unequal = _refine(key, {name: _by_rank(*columns[name]) for name in unequal})
    is_identified = len(np.unique(key.first)) == len(key.first)
    key, _ = _refine(key, {"index": _by_value(*(frame.index.to_flat_index().to_series() for frame in frames))})
    places = [np.lexsort((spec.rows.order[spec.observed], codes)) for spec, codes in zip(specs, key, strict=True)]
    differing = [
        name
        for name in ([] if is_identified else unequal)
        if not _is_relabelled(*(side.iloc[at] for side, at in zip(columns[name], places, strict=True)))
    ]
    return Pairing(one.observed[places[0]], other.observed[places[1]], differing)


def same_partition(first: Array, second: Array) -> bool:
    """Return whether two sets of codes group the rows alike."""
    return refines(first, second) and refines(second, first)


def refines(fine: Array, coarse: Array) -> bool:
    """Return whether rows that share a code in `fine` share one in `coarse`."""
    _, firsts, codes = np.unique(fine, return_index=True, return_inverse=True)
    return np.array_equal(coarse[firsts][codes], coarse)


def _response_codes(one: Specification, other: Specification) -> Pair:
    def responses(spec: Specification) -> pd.Series:
        y = spec.y[spec.observed]
        return pd.Series(spec.family.levels[y.astype(int)] if by_label and spec.family.has_levels else y)

    # Levels that were only put in another order go by their labels; those that were renamed, by their places.
    levels = [set(spec.family.levels) for spec in (one, other) if spec.family.has_levels]
    by_label = len(levels) == 2 and levels[0] == levels[1]
    sizes = (pd.Series(spec.trials_or_se[spec.observed]) for spec in (one, other))
    return _joined(next(_by_value(responses(one), responses(other))), next(_by_value(*sizes)))


def _refine(key: Pair, candidates: dict[str, Iterator[Pair]]) -> tuple[Pair, list[str]]:
    """Add to the key each column that keeps it alike on both sides, and return the names of the others too."""
    unequal = []
    for name, codings in candidates.items():
        finer = next((joined for codes in codings if _same_counts(joined := _joined(key, codes))), None)
        key = finer or key
        if finer is None:
            unequal.append(name)
    return key, unequal


def _by_value(first: pd.Series, second: pd.Series) -> Iterator[Pair]:
    numbers = [side for side in (as_numbers(first), as_numbers(second)) if side is not None]
    values = numbers if len(numbers) == 2 else [first.astype(str).to_numpy(), second.astype(str).to_numpy()]
    codes = pd.factorize(np.concatenate(values))[0] + 1
    yield Pair(codes[: len(first)], codes[len(first) :])


def _by_rank(first: pd.Series, second: pd.Series) -> Iterator[Pair]:
    """Code a number by its ranks, since it may have been shifted or scaled between the fits."""
    numbers = [side for side in (as_numbers(first), as_numbers(second)) if side is not None]
    for sign in (1, -1) if len(numbers) == 2 else ():
        yield Pair(*(pd.factorize(side, sort=True)[0] + 1 for side in (numbers[0], sign * numbers[1])))


def _joined(key: Pair, codes: Pair) -> Pair:
    added = np.concatenate(codes)
    joint = pd.factorize(np.concatenate(key) * (added.max() + 1) + added)[0]
    return Pair(joint[: len(key.first)], joint[len(key.first) :])


def _same_counts(key: Pair) -> bool:
    return np.array_equal(np.bincount(key.first), np.bincount(key.second))


def _is_relabelled(first: pd.Series, second: pd.Series) -> bool:
    """Return whether the levels have only other names. Values that never repeat would pass for that on any rows."""
    codes = [pd.factorize(side.astype(str))[0] for side in (first, second)]
    return codes[0].max() < len(first) // 2 and same_partition(*codes)
