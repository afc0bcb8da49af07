"""The clusters of robust standard errors, and the check that a model takes them as independent."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayes_panels.data.columns import admit
from bayes_panels.data.frames import encode
from bayes_panels.errors import InputError
from bayes_panels.model.label_check import check_labels
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.traits import is_state_path


class Clustering(NamedTuple):
    """`codes` has the cluster of each row in the likelihood, as a place in `levels`."""

    column: str
    codes: Array
    levels: pd.Index
    holds_whole_units: bool


def read_clustering(spec: Specification, data: pd.DataFrame, column: Any) -> Clustering:
    """Read the clusters from a column of the caller's table, which the formula need not use."""
    if not isinstance(column, str):
        raise InputError(f"`cluster` must name one column, such as 'site'; got {column!r:.80}.")
    admitted = admit(data, [column])
    if column not in spec.label_columns:
        check_labels(data, admitted, {column}, [], set(spec.levels))
    codes, levels = encode(admitted[column].iloc[spec.rows.order[spec.observed]])
    if (codes < 0).any():
        raise InputError(f"The cluster {column!r} is missing in {spec.scope.where(codes < 0)}. Give every row one.")
    if len(levels) < 2:
        raise InputError(f"{column!r} has one value, so there is one cluster. Robust standard errors need many.")
    clustering = Clustering(column, codes, levels, _first_tie(spec.rows.series[spec.observed], codes) is None)
    _require_independent(spec, clustering)
    return clustering


def _require_independent(spec: Specification, clustering: Clustering) -> None:
    """Refuse a model whose likelihood is not a product over the clusters."""

    def refuse_ties(name: str, sets: Array, remedy: str) -> None:
        if tie := _first_tie(sets, clustering.codes):
            one, other = clustering.levels[list(tie)].tolist()
            raise InputError(
                f"{name} ties the clusters {one!r} and {other!r} of {clustering.column!r} together, but robust "
                f"standard errors need independent clusters. {remedy}"
            )

    if spec.couples_units:
        refuse_ties("The graph of epidemic()", np.zeros(len(spec.observed), int), "Leave out the graph, or `cluster`.")
    if spec.observation_driven:
        remedy = "Take clusters that hold whole series, and name the series with `unit=`."
        refuse_ties("The dependence on earlier responses", spec.rows.series[spec.observed], remedy)
    for term in spec.latent:
        remedy = "Take clusters that hold each of its levels whole, or remove the term."
        if term.is_smooth:
            remedy = "Use a spline with no penalty, such as cr(x, df=5)."
        refuse_ties(f"The term {term.name!r}", _dependent_sets(term, spec.observed), remedy)
        if is_state_path(term):
            raise InputError(
                f"The term {term.name!r} has a diffuse start and shares its level with the coefficients, so the "
                "likelihood does not split by cluster. Use ar1(per=...) or random effects, or leave out `cluster`."
            )


def _dependent_sets(term: LatentTerm, rows: Array) -> Array:
    """Number the rows so that the term leaves those with different numbers independent."""
    _, first, second = term.precision_entries().T
    slots, places = np.nonzero(term.weights[:, rows])
    ends = np.append(first, term.index[slots, rows[places]]), np.append(second, term.size + places)
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), (term.size + len(rows),) * 2)
    return connected_components(graph, directed=False)[1][term.size :]


def _first_tie(sets: Array, codes: Array) -> tuple[int, int] | None:
    """Return two clusters that have rows in one set, if there are any."""
    _, firsts, inverse = np.unique(sets, return_index=True, return_inverse=True)
    leading = codes[firsts][inverse]
    strays = np.flatnonzero(codes != leading)
    return (int(leading[strays[0]]), int(codes[strays[0]])) if len(strays) else None
