"""LDL' of a chain: elements that are each coupled only to the next, as a scalar path's states are.

A matrix is one vector that begins with the diagonal, and then the entries below it, of which the last is 0. The prior's
part is given by entries (place, which), each taking its value from `table`.
"""

import numpy as np

from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.kernels.whiten import PLACE, WHICH
from bayes_panels.parameters.backend import Array

LINK, INVERSE = range(2)  # A factor has these rows: L's entries, and 1 / D.


@kernel(inner=True)
def prior_matrix(table: Array, entries: Array, stored: int) -> Array:
    prior = np.zeros(stored)
    for k in range(len(entries)):
        prior[entries[k, PLACE]] += table[entries[k, WHICH]]
    return prior


@kernel(inner=True, fastmath=REORDER)
def prior_matrix_adjoint(bar: Array, entries: Array, count: int) -> Array:
    table_bar = np.zeros(count)
    which = np.uint32(0)
    total = 0.0  # Most entries share their value with the one before, so their sum can stay in a register.
    for k in range(len(entries)):
        if entries[k, WHICH] != which:
            table_bar[which] += total
            which = entries[k, WHICH]
            total = 0.0
        total += bar[entries[k, PLACE]]
    table_bar[which] += total
    return table_bar


@kernel(inner=True, fastmath={"contract"})
def factor_chain(prior: Array, scale: float, curvature: Array, chain: Array) -> float:
    """Factor prior + scale curvature into the rows LINK and INVERSE of `chain`. Return the log-determinant."""
    length = chain.shape[1]
    logdet = below = inverse = 0.0
    product = 1.0
    for j in range(length):
        pivot = prior[j] + scale * curvature[j] - below * below * inverse
        inverse = 1 / pivot
        below = prior[np.uint64(length + j)] + scale * curvature[np.uint64(length + j)]
        chain[LINK, j] = below * inverse
        chain[INVERSE, j] = inverse
        product *= pivot
        if not 1e-150 < product < 1e150:  # A logarithm for each pivot would cost more than the rest.
            logdet += np.log(product)
            product = 1.0
    return logdet + np.log(product)


@kernel(inner=True, fastmath={"contract"})
def factor_chain_adjoint(chain: Array, by_chain: Array, bar: Array) -> None:
    """Turn the derivatives by L and by the log of 1 / D into those by the matrix."""
    length = chain.shape[1]
    later = 0.0
    for back in range(length):
        j = np.uint64(length - 1 - back)
        link, inverse = chain[LINK, j], chain[INVERSE, j]
        bar[np.uint64(length) + j] = by_chain[LINK, j] * inverse - 2 * link * later
        bar[j] = later = link * link * later - (by_chain[INVERSE, j] + link * by_chain[LINK, j]) * inverse


@kernel(inner=True, fastmath={"contract"})
def solve_lower(chain: Array, columns: Array, first: int, last: int) -> None:
    """Solve with L for the rows `first` to `last` of `columns`, in place. Two at a time hide each other's latency."""
    for a in range(first, last + 1, 2):
        b = min(a + 1, last)
        one = other = link = 0.0
        for j in range(chain.shape[1]):
            one = columns[a, j] - link * one
            other = columns[b, j] - link * other
            columns[a, j] = one
            columns[b, j] = other
            link = chain[LINK, j]


@kernel(inner=True, fastmath={"contract"})
def solve_upper(chain: Array, columns: Array, first: int, last: int) -> None:
    length = chain.shape[1]
    for a in range(first, last + 1, 2):
        b = min(a + 1, last)
        one = other = 0.0
        for back in range(length):
            j = np.uint64(length - 1 - back)
            one = columns[a, j] - chain[LINK, j] * one
            other = columns[b, j] - chain[LINK, j] * other
            columns[a, j] = one
            columns[b, j] = other
