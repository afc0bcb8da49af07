"""Recognising a latent system that is a chain with a border, for kernels/whiten_chain.py."""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.whiten import PLACE, WHICH
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.base import slot_count

WIDEST_BORDER = 24
MOST_PADDING = 1.75  # Where a full border holds so many times the sparse factor's entries, both kernels are as quick.


class ChainForm(NamedTuple):
    curvature: Array
    ties: Array
    entries: Array


def chain_form(curvature: Array, start: Array, rows: Array, entries: Array) -> ChainForm | None:
    """Convert the last arguments of `whiten`. Return None for another pattern, or where the sparse kernel is faster."""
    size = len(start) - 1
    row = np.append(np.arange(size), rows)
    column = np.append(np.arange(size), np.repeat(np.arange(size), np.diff(start)))
    length = int(row[row > column + 1].min(initial=size))
    width = size - length
    is_tie = (row >= length) & (column < length)
    if width > WIDEST_BORDER or width * length > MOST_PADDING * len(row) or is_tie[entries[:, PLACE]].any():
        return None
    places = np.where(
        row < length, column + length * (row - column), 2 * length + (row - length) * width + column - length
    )
    ties = np.zeros((width, length))
    ties[row[is_tie] - length, column[is_tie]] = curvature[is_tie]
    return ChainForm(
        np.bincount(places[~is_tie], curvature[~is_tie], 2 * length + width**2),
        ties,
        np.column_stack([places[entries[:, PLACE]], entries[:, WHICH]]).astype(np.uint32),
    )


def looks_like_chain(spec: Specification) -> bool:
    """Guess without any kernel whether the system is a chain, so as to choose what to compile ahead."""
    largest = max(spec.latent, key=lambda term: term.size)
    entries = largest.precision_entries()
    others = [term for term in spec.latent if term is not largest]
    width = sum(term.size for term in others) + len(spec.fixed.coefficients)
    in_column = 2 + sum(map(slot_count, others)) + len(spec.fixed.coefficients)
    is_narrow = width <= min(WIDEST_BORDER, MOST_PADDING * in_column)
    return is_narrow and np.abs(entries[:, 1] - entries[:, 2]).max(initial=0) <= 1
