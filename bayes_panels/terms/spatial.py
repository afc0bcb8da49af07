"""Effects on a map: the model BYM2 of Riebler, Sørbye, Simpson and Rue (2016)."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_panels.conventions import SECOND
from bayes_panels.data.labelled import like_labels, places_among, read_graph, signature
from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values, product
from bayes_panels.parameters.parameter import Parameter, standard_deviations
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import UNIT
from bayes_panels.terms.base import Context, Extension, LatentTerm, Precision, TermNotation, distinct_entries
from bayes_panels.terms.knots import path_name
from bayes_panels.terms.map_structure import Map, factor

MOST_LEVELS = 50_000


class Spatial(LatentTerm):
    """x holds each level's effect, and then what map_structure.py adds. Levels without data are among them."""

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
        self._signature = signature(self._levels, *adjacency.sorted_indices().nonzero())
        areas = Map(adjacency)
        self._islands, self._variances = int(areas.is_island.sum()), areas.variances
        self._is_on_a_walk = context.scope.conventions <= SECOND
        self._roots = areas.along_a_walk() if self._is_on_a_walk else areas.with_running_sums()
        self._penalties = [sparse.csr_array(root.T @ root) for root in self._roots]
        self._unit_precision = self._penalties[0] + self._penalties[1]
        rank, self.size = self._roots.independent.shape
        self._ranks = np.array([rank, self.size - rank], float)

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
        return f"BYM2 by {self.grouping[0]} on the map {self._signature}"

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
    def _tables(self) -> list[tuple[Array, Array]]:
        return [distinct_entries(penalty) for penalty in self._penalties]

    def precision_entries(self) -> Array:
        (values, first), (_, second) = self._tables
        return np.concatenate([first, second + np.array([len(values), 0, 0])])

    @cached_property
    def _logdet(self) -> float:
        """Return the log-determinant where both parts have variance 1. Their ranks add up, so the variances only scale
        it.
        """
        return float(np.log(factor(self._unit_precision).U.diagonal()).sum())

    def _variances_of_parts(self, values: Tensors[Tensor]) -> tuple[Tensor, Tensor]:
        whole, share = values[self.sigma.name] ** 2, values[self.share.name]
        return whole * (1 - share), whole * share

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        variances = self._variances_of_parts(values)
        table = [
            xp.data(distinct) / variance[0] for (distinct, _), variance in zip(self._tables, variances, strict=True)
        ]
        logdet = xp.data(self._logdet) - (xp.data(self._ranks) * xp.log(xp.concatenate(variances))).sum()
        return Precision(xp.concatenate(table), logdet)

    def elimination_order(self) -> Array:
        if not self._is_on_a_walk:
            return super().elimination_order()
        after = slice(self.effect_size, None)
        edges = abs(self._penalties[0][after, after]) + abs(self._penalties[1][after, after])
        return np.append(np.full(self.effect_size, -1), factor(edges + sparse.diags_array(edges.sum(axis=1))).perm_c)

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        """Whitened by their sum, the two penalties project on complementary subspaces."""
        independent, structured = map(xp.sqrt, self._variances_of_parts(values))
        root = np.linalg.inv(np.linalg.cholesky(self._unit_precision.toarray())).T
        projected = product(xp, root.T @ self._penalties[0] @ root, z)
        return product(xp, root, independent * projected + structured * (z - projected))

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        pushes = [
            root.T @ rng.standard_normal((root.shape[0], len(variance))) * np.sqrt(variance.T)
            for root, variance in zip(self._roots, self._variances_of_parts(draws), strict=True)
        ]
        return factor(self._unit_precision).solve(sum(pushes)).T

    def population_root(self, draws: Values) -> Array:
        """Return the s.d. of a typical level."""
        return draws[self.sigma.name][..., None]

    def population_slots(self, draws: Values, scope: Scope, weights: Array) -> tuple[Array, Array, Array]:
        spreads = 1.0 if self.grouping[0] in scope.unplaced else np.sqrt(self._variances[self._places(scope)])
        root = np.sqrt(np.hstack(self._variances_of_parts(draws)))[..., None] * np.eye(2)
        return root, np.vstack([weights, weights * spreads]), np.repeat(self.channels, 2)

    def starts(self) -> list[Values]:
        return [{self.sigma.name: self.sigma.start * size} for size in (0.1, 0.4, 1.3)]

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        return Extension(draws[self.name][:, : self.effect_size], self._places(future))
