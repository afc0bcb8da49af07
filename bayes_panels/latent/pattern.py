"""All latent terms as one Gaussian vector, with the sparse algebra of its posterior precision."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse as scipy_sparse
from scipy.linalg import lapack

from bayes_panels.errors import InputError
from bayes_panels.kernels import sparse
from bayes_panels.kernels.whiten import COLUMN, PLACE, ROW, WHICH
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.coordinates import differentiate
from bayes_panels.surroundings import threads_for
from bayes_panels.terms.base import LatentTerm, Precision
from bayes_panels.terms.state_term import StateTerm
from bayes_panels.terms.traits import is_state_path


class TooDenseError(InputError):
    """Factoring the precision would take more work than was allowed."""


class Factors(NamedTuple):
    values: Array  # D, then L on the pattern
    logdet: float


class LatentPattern:
    """x holds the terms, in an order that keeps the factor sparse, and then any `fixed` coefficients.

    The prior's table ends with the precisions of the `constants`: the paths' starting values and the fixed
    coefficients, which the caller supplies. A subclass says which elements the data tie together, with `settle`.
    """

    def __init__(self, spec: Specification, fixed: int) -> None:
        self.terms = spec.latent
        self.places = _arrange(spec.latent)
        self.latent_size = sum(term.size for term in self.terms)
        self.size = self.latent_size + fixed
        self.paths = list(filter(is_state_path, self.terms))
        starting = [self.places[path.name][path.starting.ravel()] for path in self.paths]
        self.constants = np.concatenate([*starting, np.arange(self.latent_size, self.size)])
        self._widths = [len(term.precision(NUMPY, spec.starts).table) for term in self.terms]

    def pinned(self, precision: Callable[[StateTerm], Array | float]) -> Array:
        """The constants' precisions where all are flat, but for this one on each centred path's level. That level and
        the coefficient that carries it do one job, and any prior on the first settles which."""
        pins = [np.zeros(path.starting.shape) for path in self.paths]
        for path, pin in zip(self.paths, pins, strict=True):
            pin[:, 0, 0] = path.centred * precision(path)
        return np.concatenate([*(pin.ravel() for pin in pins), np.zeros(self.size - self.latent_size)])

    def settle(self, ties: list[tuple[Array, ...]], most_work: float) -> list[Array]:
        """Find the factor's pattern, and where each list of tied pairs lies in it."""
        entries = []
        for at, term in enumerate(self.terms):
            own = term.precision_entries()
            entries.append(np.column_stack([own[:, 0] + sum(self._widths[:at]), self.places[term.name][own[:, 1:]]]))
        entries.append(np.column_stack([sum(self._widths) + np.arange(len(self.constants)), *[self.constants] * 2]))
        prior = np.concatenate(entries)
        self._analyse([*ties, (prior[:, 1], prior[:, 2])], most_work)
        self.entries = np.ascontiguousarray(np.column_stack([self.locate(prior[:, 1], prior[:, 2]), prior]), np.uint32)
        self._multiplicity = np.where(prior[:, 1] == prior[:, 2], 1.0, 2.0)
        return [self.locate(*tie) for tie in ties]

    def _analyse(self, ties: list[tuple[Array, ...]], most_work: float) -> None:
        first, second = (np.concatenate(side).astype(np.int64) for side in zip(*ties, strict=True))
        apart = first != second
        below = (np.maximum(first, second)[apart], np.minimum(first, second)[apart])
        lower = scipy_sparse.csr_array((np.ones(len(below[0]), bool), below), shape=(self.size, self.size))
        self.start, self.rows = sparse.fill_in(
            lower.indptr.astype(np.int64), lower.indices.astype(np.int64), float(most_work)
        )
        if not len(self.start):
            raise TooDenseError("The latent terms are crossed too densely for maximum likelihood. Use the posterior.")
        self.stored = self.size + len(self.rows)

    def locate(self, first: Array, second: Array) -> Array:
        return sparse.locate(self.start, self.rows, first.astype(np.int64), second.astype(np.int64))

    def prior(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> tuple[list[Tensor], Tensor]:
        """The terms' tables, and the log-determinant of their joint precision."""
        parts = [term.precision(xp, values) for term in self.terms]
        logdets = [logdet for _, logdet in parts] or [0.0]
        return [table for table, _ in parts], sum(logdets[1:], logdets[0])

    def prior_matrix(self, values: Values, constants: Array | float = 0.0) -> Precision:
        """Q on the pattern, given the precisions of the constants, and the terms' log-determinant."""
        tables, logdet = self.prior(NUMPY, values)
        table = np.concatenate([*tables, np.broadcast_to(constants, len(self.constants))])
        return Precision(np.bincount(self.entries[:, PLACE], table[self.entries[:, WHICH]], self.stored), logdet)

    def table_sums(self, moments: Array) -> dict[str, Array]:
        """By term: E[x'Qx] is table . sums, given E[x_row x_column] for each entry."""
        sums = np.bincount(self.entries[:, WHICH], self._multiplicity * moments)
        return dict(zip((term.name for term in self.terms), np.split(sums, np.cumsum(self._widths)), strict=False))

    def prior_gradient(self, values: Values, moments: Array) -> Values:
        """The derivative of (logdet - E[x'Qx]) / 2 by the terms' parameters."""
        sums = self.table_sums(moments)
        gradient = {}
        for term in self.terms:
            for parameter in term.parameters:
                jacobian = differentiate(lambda v, t=term: np.append(*t.precision(NUMPY, v)), parameter, values)  # type: ignore[misc]
                gradient[parameter.name] = jacobian @ np.append(-sums[term.name], 1) / 2
        return gradient

    def products(self, one: Array, other: Array) -> Array:
        return one[self.entries[:, ROW]] * other[self.entries[:, COLUMN]]

    def multiply(self, matrix: Array, x: Array) -> Array:
        return sparse.multiply(self.start, self.rows, matrix, x)

    @property
    def _is_nearly_full(self) -> bool:
        """LAPACK is then several times faster than the sparse kernels."""
        return self.size > 100 and self.stored > self.size**2 / 4

    @cached_property
    def _columns(self) -> Array:
        return np.repeat(np.arange(self.size), np.diff(self.start))

    def _lower_triangle(self, matrix: Array) -> Array:
        lower = np.zeros((self.size, self.size), order="F")
        lower[self.rows, self._columns] = matrix[self.size :]
        np.fill_diagonal(lower, matrix[: self.size])
        return lower

    def dense(self, matrix: Array) -> Array:
        lower = self._lower_triangle(matrix)
        return lower + np.tril(lower, -1).T

    def factor(self, matrix: Array) -> Factors:
        if self._is_nearly_full:
            with threads_for(self.size):
                root, failure = lapack.dpotrf(self._lower_triangle(matrix), lower=True, overwrite_a=True)
            if not failure:
                pivots = np.diag(root)
                factors = np.concatenate([pivots**2, root[self.rows, self._columns] / pivots[self._columns]])
                return Factors(factors, 2 * np.log(pivots).sum())
        factors = matrix.copy()
        return Factors(factors, sparse.factor(self.start, self.rows, factors))

    def solve(self, factors: Array, vector: Array) -> Array:
        solution = vector.copy()
        sparse.solve_lower(self.start, self.rows, factors, solution)
        solution /= factors[: self.size]
        sparse.solve_upper(self.start, self.rows, factors, solution)
        return solution

    def inverse(self, factors: Array) -> Array:
        """The inverse's entries on the pattern: the derivative of the log-determinant."""
        if self._is_nearly_full and (factors[: self.size] > 0).all():
            unit = self._lower_triangle(factors)
            np.fill_diagonal(unit, 1)
            with threads_for(self.size):
                whole, _ = lapack.dpotri(unit * np.sqrt(factors[: self.size]), lower=True, overwrite_c=True)
            return np.concatenate([np.diag(whole), whole[self.rows, self._columns]])
        inverse = np.concatenate([1 / factors[: self.size], np.zeros(len(self.rows))])
        sparse.factor_adjoint(self.start, self.rows, factors, inverse)
        inverse[self.size :] /= 2
        return inverse

    def spreads(self, factors: Array, combinations: Array) -> Array:
        """The s.d. of each row of `combinations` @ x, where x's precision has these factors."""
        return np.sqrt([max(row @ self.solve(factors, row), 0) for row in combinations])

    def draw(self, factors: Array, rng: np.random.Generator, count: int) -> Array:
        """Vectors with mean zero whose precision has these factors."""
        draws = rng.standard_normal((count, self.size)) / np.sqrt(factors[: self.size])
        for draw in draws:
            sparse.solve_upper(self.start, self.rows, factors, draw)
        return draws

    def split(self, x: Array) -> Values:
        return {name: x[..., where] for name, where in self.places.items()}

    def level_weights(self) -> tuple[Array, Array, Array]:
        """The centred paths add (first @ x) @ second to the fixed effects; the rows of `second` are independent.

        Where two paths rest on one coefficient, only the sum of their levels has a meaning. The third array marks
        the constants that are spare for that reason.
        """
        weights, to_beta, starts = [], [], []
        for path in (path for path in self.paths if path.centred):
            weights.append(np.zeros((path.tracks, self.size)))
            weights[-1][:, self.places[path.name]] = path.level_weights
            to_beta += list(path.to_beta)
            starts += list(self.places[path.name][path.starting[:, 0, 0]])
        if not weights:
            return np.zeros((0, self.size)), np.zeros((0, 0)), np.zeros(len(self.constants), bool)
        ranks = [np.linalg.matrix_rank(to_beta[: at + 1]) for at in range(len(to_beta))]
        fresh = np.diff(ranks, prepend=0) > 0
        moves = np.array(to_beta)
        shares = np.linalg.lstsq(moves[fresh].T, moves.T)[0]
        return shares @ np.vstack(weights), moves[fresh], np.isin(self.constants, np.array(starts)[~fresh])


def _arrange(terms: Sequence[LatentTerm]) -> dict[str, Array]:
    """Where each term's elements stand. Paths over the same levels are interleaved by time, which makes their
    precision block tridiagonal; then larger bundles come first, since what comes last fills in."""
    bundles: dict[object, list[LatentTerm]] = {}
    for term in terms:
        levels = () if term.ties_levels else term.grouping
        bundles.setdefault(levels if term.in_time else term.name, []).append(term)
    places: dict[str, Array] = {}
    taken = 0
    for bundle in sorted(bundles.values(), key=lambda own: -sum(term.size for term in own)):
        level, time = (np.concatenate(side) for side in zip(*map(_sort_keys, bundle), strict=True))
        rank = taken + np.argsort(np.lexsort((time, level)))
        places |= zip(
            (term.name for term in bundle), np.split(rank, np.cumsum([term.size for term in bundle])), strict=False
        )
        taken += len(rank)
    return places


def _sort_keys(term: LatentTerm) -> tuple[Array, Array]:
    level, time = term.levels_and_times() or (np.zeros(term.size), term.elimination_order())
    return level * (not term.ties_levels), time
