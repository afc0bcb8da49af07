"""Effects on a map: the model BYM2 of Riebler, Sørbye, Simpson and Rue (2016)."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from bayes_panels.data.chunks import chunks
from bayes_panels.data.labelled import like_labels, places_among, read_graph
from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values, product
from bayes_panels.parameters.parameter import Parameter, standard_deviations
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import UNIT
from bayes_panels.terms.base import Context, Extension, LatentTerm, Precision, TermNotation, distinct_entries
from bayes_panels.terms.knots import path_name

MOST_LEVELS = 50_000


def _factor(matrix: Any) -> Any:
    """Of a definite matrix, in an order that keeps it sparse."""
    return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _pseudo_variances(laplacian: sparse.csr_array) -> Array:
    """The diagonal of a connected graph's pseudo-inverse, from the inverse with its last level held at zero."""
    count = laplacian.shape[0]
    held = _factor(laplacian[:-1, :-1])
    diagonal, sums = np.zeros(count), np.append(held.solve(np.ones(count - 1)), 0)
    for part in chunks(count - 1, count):
        own = np.arange(count - 1)[part]
        diagonal[own] = held.solve(np.eye(count - 1, len(own), -own[0]))[own, np.arange(len(own))]
    return diagonal - 2 * sums / count + sums.sum() / count**2


def structure(adjacency: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
    """The structured part is B z, where z has the precision R'R. Returns B, R, and the variance of each level.

    Each z is added to one level and taken from the next on a walk through its part of the map. So every part sums to
    zero exactly, and both matrices are as sparse as the map. An island has a z of its own.
    """
    parts = csgraph.connected_components(adjacency, directed=False)[1]
    bases, roots, walks = [], [], []
    variances = np.ones(adjacency.shape[0])
    for first in np.unique(parts, return_index=True)[1]:
        walk = csgraph.depth_first_order(adjacency, first, directed=False, return_predecessors=False)
        walks.append(walk)
        if len(walk) == 1:
            bases.append(sparse.eye_array(1))
            roots.append(sparse.eye_array(1))
            continue
        borders = sparse.triu(adjacency[walk][:, walk]).tocoo()
        levels = sparse.eye_array(len(walk), format="csr")
        differences = levels[borders.row] - levels[borders.col]
        own = _pseudo_variances(sparse.csr_array(differences.T @ differences))
        scale = np.exp(np.log(own).mean())
        variances[walk] = own / scale
        bases.append((levels[:-1] - levels[1:]).T)
        roots.append(np.sqrt(scale) * differences @ bases[-1])
    basis = sparse.csr_array(sparse.block_diag(bases, format="csr"))[np.argsort(np.concatenate(walks))]
    return basis, sparse.csr_array(sparse.block_diag(roots, format="csr")), variances


class Spatial(LatentTerm):
    """x holds each level's effect, and then the z of `structure`. Levels without data are among them."""

    has_effect_map = has_population = can_be_independent = True
    example = "spatial(unit, 'W')"

    def __init__(self, call: TermCall, context: Context) -> None:
        self.name = path_name(call, call.options(by=None, graph=None, name="spatial"))
        by, graph = call.column("by"), call.column("graph")
        if not (by and graph):
            raise InputError(f"Write spatial(g, 'W'), with a column g and a graph W in `arrays`; got {call.text}.")
        self.grouping, self._graph = (by,), graph
        self._levels, adjacency = read_graph(graph, context.scope.labelled[graph])
        if not adjacency.nnz or len(self._levels) > MOST_LEVELS:
            raise InputError(
                f"The graph {graph} must have a pair of neighbours, and at most {MOST_LEVELS:,} levels. For "
                f"independent effects, write (1 | {by})."
            )
        self.index = self._places(context.scope.on(np.arange(len(context.rows))))
        self.weights = np.ones(self.index.shape)
        self.levels = like_labels(self._levels, context.rows.labels(by))
        self._islands = int((adjacency.sum(axis=1) == 0).sum())
        self._basis, self._root, self._variances = structure(adjacency)
        self.size = sum(self._basis.shape)
        self._smoothness = sparse.csr_array(self._root.T @ self._root)

        self.sigma = standard_deviations(f"{self.name}_sigma", [context.eta_scale * context.latent_scale])
        self.share = Parameter(f"{self.name}_share", UNIT, [Prior("Beta", (1, 1))], 0.5)
        self.share.advice = {
            0: f"Neighbours are no more alike than other levels; use (1 | {by}).",
            1: "All the variation follows the map, and the other estimates can be used.",
        }
        self.parameters = [self.sigma, self.share]

    def _places(self, scope: Scope) -> Array:
        labels = scope.rows.labels(self.grouping[0]).iloc[scope.keep].rename(self.grouping[0])
        return places_among(self._levels, labels, f"graph {self._graph}", scope.rows.role)[None]

    @property
    def law(self) -> str:
        return f"BYM2 on {self._graph} by {self.grouping[0]}"

    def describe(self) -> str:
        unseen = len(self.levels) - len(np.unique(self.index))
        facts = [f"{count:,} {kind}" for count, kind in [(unseen, "without data"), (self._islands, "alone")] if count]
        counts = f" ({', '.join(facts)})" if facts else ""
        levels = f"{len(self.levels):,} levels of {self.grouping[0]}{counts}"
        return f"{self.name}: effects for {levels} on the map {self._graph}"

    def notation(self) -> TermNotation:
        return TermNotation(
            "{u}<sub>i</sub>",
            "{u} ~ Normal(0, &sigma;<sup>2</sup> (share S + (1 &minus; share) I))",
            f"Each {self.grouping[0]} has its own level. Under S, it is near the mean of its neighbours' levels.",
        )

    @cached_property
    def keys(self) -> pd.DataFrame:
        return pd.DataFrame({self.grouping[0]: self.levels})

    @property
    def dims(self) -> dict[str, Any]:
        return {f"{self.name}_level": self.levels}

    @property
    def effect_size(self) -> int:
        return len(self.levels)

    def effect(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        return values[self.name][..., xp.data(np.arange(self.effect_size))]

    @cached_property
    def _penalties(self) -> list[tuple[Array, Array]]:
        """Of the independent part, which is each effect less B z; and of z."""
        count = self.effect_size
        independent = sparse.hstack([sparse.eye_array(count), -self._basis])
        structured = sparse.block_diag([sparse.csr_array((count, count)), self._smoothness])
        return [distinct_entries(own) for own in (independent.T @ independent, structured)]

    def precision_entries(self) -> Array:
        (values, first), (_, second) = self._penalties
        return np.concatenate([first, second + np.array([len(values), 0, 0])])

    @cached_property
    def _logdet(self) -> float:
        return float(np.log(_factor(self._smoothness).U.diagonal()).sum())

    def _variances_of_parts(self, values: Tensors[Tensor]) -> tuple[Tensor, Tensor]:
        whole, share = values[self.sigma.name] ** 2, values[self.share.name]
        return whole * (1 - share), whole * share

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        variances = self._variances_of_parts(values)
        table = [xp.data(own) / variance[0] for (own, _), variance in zip(self._penalties, variances, strict=True)]
        counts = xp.data(np.array(self._basis.shape, float))
        logdet = xp.data(self._logdet) - (counts * xp.log(xp.concatenate(variances))).sum()
        return Precision(xp.concatenate(table), logdet)

    def elimination_order(self) -> Array:
        ties = abs(self._smoothness) + abs(self._basis.T) @ abs(self._basis)
        ties += sparse.diags_array(ties.sum(axis=1))
        return np.append(np.full(self.effect_size, -1), _factor(ties).perm_c)

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        independent, structured = map(xp.sqrt, self._variances_of_parts(values))
        root = np.linalg.cholesky(np.linalg.inv(self._smoothness.toarray()))
        smooth = structured * product(xp, root, z[self.effect_size :])
        effects = independent * z[: self.effect_size] + product(xp, self._basis.toarray(), smooth)
        return xp.concatenate([effects, smooth])

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        independent, structured = map(np.sqrt, self._variances_of_parts(draws))
        noise = self._root.T @ rng.standard_normal((self._root.shape[0], len(structured)))
        smooth = structured * _factor(self._smoothness).solve(noise).T
        effects = independent * rng.standard_normal((len(smooth), self.effect_size)) + smooth @ self._basis.T
        return np.hstack([effects, smooth])

    def population_root(self, draws: Values) -> Array:
        """Of a typical level."""
        return draws[self.sigma.name][..., None]

    def population_slots(self, draws: Values, scope: Scope, weights: Array) -> tuple[Array, Array, Array]:
        spreads = np.sqrt(self._variances[self._places(scope)])
        root = np.sqrt(np.hstack(self._variances_of_parts(draws)))[..., None] * np.eye(2)
        return root, np.vstack([weights, weights * spreads]), np.repeat(self.channels, 2)

    def starts(self) -> list[Values]:
        return [{self.sigma.name: self.sigma.start * size} for size in (0.1, 0.4, 1.3)]

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        return Extension(draws[self.name][:, : self.effect_size], self._places(future))
