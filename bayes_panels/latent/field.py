"""All latent terms as one Gaussian Markov random field x, with its prior precision Q."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_panels.conventions import SECOND
from bayes_panels.errors import InputError, listing
from bayes_panels.kernels.whiten import COLUMN, PLACE, ROW, WHICH
from bayes_panels.latent.ordering import analyse
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.coordinates import differentiate, differentiate_exactly
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.state_term import StateTerm
from bayes_panels.terms.traits import is_state_path

MOST_WORK = 1e10  # This limits the multiplications in one factorisation. A dense matrix of 3,900 rows takes as many.
UNIT_DENSITY = 2 * np.pi  # A normal with this precision has a density of 1 at its mean, as a flat prior has.


class TooDenseError(InputError):
    """Factoring the precision would take more work than was allowed."""


class Prior(NamedTuple):
    """Holds the field's normal distribution before the data."""

    precision: Array  # This is Q, on the pattern.
    logdet: float  # This is the log-determinant of Q.
    mean: Array | float = 0.0


class Levels(NamedTuple):
    """weights @ x holds the means of the paths that sum to zero. They add (weights @ x) @ to_beta to beta."""

    weights: Array
    to_beta: Array  # Its rows are independent.
    # Where two paths rest on one coefficient, only the sum of their levels has a meaning.
    is_spare: Array  # This has an entry for each constant.


def constants_logdet(precisions: Array) -> float:
    """Return the log-determinant of independent priors. A precision of zero stands for a flat prior."""
    return float(np.log(np.where(precisions > 0, precisions, UNIT_DENSITY)).sum())


class LatentField:
    """x holds the terms' elements, in an order that keeps the factor sparse, and then `fixed` coefficients.

    The *constants* are the paths' starting values and those coefficients. Their priors are independent, and flat or
    normal as the caller chooses. Each entry of Q takes its value from a *table*: the terms' distinct values, and
    then the constants' precisions.

    `edges` are the pairs of elements that the data tie together. They number the elements as `stacked` does.
    """

    def __init__(
        self,
        spec: Specification,
        fixed: int,
        edges: list[tuple[Array, ...]],
        most_work: float,
        prefer_natural: bool = False,
    ) -> None:
        self.terms = spec.latent
        self.paths = list(filter(is_state_path, self.terms))
        self.latent_size = sum(term.size for term in self.terms)
        self.size = self.latent_size + fixed
        self.fixed = slice(self.latent_size, self.size)
        elements = stacked(self.terms)
        starting = [elements[path.name][path.starting.ravel()] for path in self.paths]
        constants = np.concatenate([*starting, np.arange(self.latent_size, self.size)])
        starts = spec.starts
        self._table_ends = np.cumsum([0, *(len(term.precision(NUMPY, starts).table) for term in self.terms)])
        which, first, second = self._prior_entries(elements, constants)

        ends = tuple(np.concatenate(end) for end in zip(*edges, (first, second), strict=True))
        prefer_natural |= spec.formula.conventions <= SECOND  # A saved fit's seed then gives the same draws.
        analysed = analyse(self.terms, self.size, ends, most_work, prefer_natural=prefer_natural)  # type: ignore[arg-type]
        if not analysed:
            raise TooDenseError(_too_dense(self.terms))
        self.place_of, self.pattern = analysed[0], analysed[1].relaxed()
        self.places = {name: self.place_of[of_term] for name, of_term in elements.items()}
        self.constants = self.place_of[constants]
        row, column = self.place_of[first], self.place_of[second]
        entries = [self.locate(first, second), which, np.maximum(row, column), np.minimum(row, column)]
        self.entries = np.ascontiguousarray(np.column_stack(entries), np.uint32)  # See kernels/whiten.py.
        self._by_part = np.ascontiguousarray(self.entries.T, np.intp)  # NumPy would otherwise convert them at each use.
        self._multiplicity = np.where(row == column, 1.0, 2.0)
        self._prior_pattern, self._prior_places = self.pattern.without_fill(self._by_part[PLACE])

    def _prior_entries(self, elements: dict[str, Array], constants: Array) -> Array:
        """Return, for each entry of Q, its place in the table and its two elements."""
        entries = []
        for term, table_start in zip(self.terms, self._table_ends, strict=False):
            which, row, column = term.precision_entries().T
            entries.append([which + table_start, elements[term.name][row], elements[term.name][column]])
        entries.append([self._table_ends[-1] + np.arange(len(constants)), constants, constants])
        return np.hstack(entries)

    def locate(self, first: Array, second: Array) -> Array:
        """Return the place on the pattern of each pair of stacked elements."""
        return self.pattern.locate(self.place_of[first], self.place_of[second])

    def split(self, x: Array) -> Values:
        return {name: x[..., where] for name, where in self.places.items()}

    def tables(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> tuple[list[Tensor], Tensor]:
        """Return the terms' tables, and the log-determinant of their joint precision."""
        parts = [term.precision(xp, values) for term in self.terms]
        logdets = [logdet for _, logdet in parts] or [0.0]
        return [table for table, _ in parts], sum(logdets[1:], logdets[0])

    def prior(self, values: Values, constants: Array | float = 0.0, mean: Array | float = 0.0) -> Prior:
        """Return the prior at these parameters. `constants` are precisions, and zero is a flat prior."""
        tables, logdet = self.tables(NUMPY, values)
        constants = np.zeros(len(self.constants)) + constants
        table = np.concatenate([*tables, constants])
        precision = np.bincount(self._by_part[PLACE], table[self._by_part[WHICH]], self.pattern.stored)
        return Prior(precision, float(logdet) + constants_logdet(constants), mean)

    def pull(self, prior: Prior, x: Array) -> Array:
        """Return Q x."""
        return self._prior_pattern.multiply(prior.precision[self._prior_places], x)

    def on_entries(self, matrix: Array) -> Array:
        """Return the value of a matrix on the pattern for each entry of Q."""
        return matrix[self._by_part[PLACE]]

    def products(self, one: Array, other: Array) -> Array:
        """Return one[row] other[column] for each entry of Q."""
        return one[self._by_part[ROW]] * other[self._by_part[COLUMN]]

    def table_sums(self, moments: Array) -> dict[str, Array]:
        """Return, by term, the sums for which E[x'Qx] = table . sums, given E[x_row x_column] for each entry."""
        sums = np.bincount(self._by_part[WHICH], self._multiplicity * moments)
        return {term.name: sums[slice(*self._table_ends[at : at + 2])] for at, term in enumerate(self.terms)}

    def prior_gradient(self, values: Values, moments: Array) -> Values:
        """Return the derivative of (log det Q - E[x'Qx]) / 2 by the terms' parameters."""
        sums = self.table_sums(moments)
        gradient = {}
        for term in self.terms:
            for parameter in term.parameters:
                precision = partial(_table_and_logdet, term)
                if term.takes_complex_values:
                    jacobian = differentiate_exactly(precision, parameter, values)
                else:
                    jacobian = differentiate(precision, parameter, values, at_once=term.takes_many_values)
                gradient[parameter.name] = (jacobian[:, -1] - jacobian[:, :-1] @ sums[term.name]) / 2
        return gradient

    def pinned(self, precision: Callable[[StateTerm], Array | float]) -> Array:
        """Return flat priors for the constants, but for this precision on the start of each path that sums to zero.

        That level and the coefficient that carries it do one job, and any prior on the first settles which does it.
        """
        pins = [np.zeros(path.starting.shape) for path in self.paths]
        for path, pin in zip(self.paths, pins, strict=True):
            pin[:, 0, 0] = path.sums_to_zero * precision(path)
        return np.concatenate([*(pin.ravel() for pin in pins), np.zeros(self.size - self.latent_size)])

    def levels(self) -> Levels:
        weights, starts = [], []
        for path in (path for path in self.paths if path.sums_to_zero):
            weights.append(np.zeros((path.tracks, self.size)))
            weights[-1][:, self.places[path.name]] = path.level_weights
            starts += list(self.places[path.name][path.starting[:, 0, 0]])
        if not weights:
            return Levels(np.zeros((0, self.size)), np.zeros((0, 0)), np.zeros(len(self.constants), bool))
        moves, is_new = level_moves(self.terms)
        shares = np.linalg.lstsq(moves[is_new].T, moves.T)[0]
        return Levels(shares @ np.vstack(weights), moves[is_new], np.isin(self.constants, np.array(starts)[~is_new]))


def level_moves(terms: list[LatentTerm]) -> tuple[Array, Array]:
    """Return `to_beta` of each track of the paths that sum to zero, and whether it is independent of earlier ones."""
    moves = np.array([move for path in filter(is_state_path, terms) if path.sums_to_zero for move in path.to_beta])
    ranks = [np.linalg.matrix_rank(moves[: at + 1]) for at in range(len(moves))]
    return moves, np.diff(ranks, prepend=0) > 0


def stacked(terms: list[LatentTerm]) -> dict[str, Array]:
    """Number the elements of one term after another."""
    ends = np.cumsum([term.size for term in terms])
    return {term.name: np.arange(end - term.size, end) for term, end in zip(terms, ends, strict=True)}


def _too_dense(terms: list[LatentTerm]) -> str:
    by_size = sorted(terms, key=lambda term: -term.size)
    if by_size and (largest := by_size[0]).correlates_levels:
        return (
            f"The {largest.size:,} states of {largest.name} are tied together too densely to be fitted. Use fewer "
            "times or levels, or independent paths, with spatial() for a map."
        )
    named = [f"{term.name} ({term.size:,} values)" for at, term in enumerate(by_size) if at < 2 or term.size > 1000]
    return (
        f"The rows tie the values of {listing(named or ['the fixed effects'])} together too densely to integrate them "
        "out. Remove one of these terms or merge its levels, or use the sampler, fit()."
    )


def _table_and_logdet(term: LatentTerm, values: Values) -> Array:
    table, logdet = term.precision(NUMPY, values)
    return np.concatenate([table, np.asarray(logdet)[..., None]], axis=-1)
