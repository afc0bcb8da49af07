"""The order in which the latent field's elements are eliminated, which decides how far the factor fills in."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from bayes_panels.kernels.cholesky import Pattern, minimum_degree_order
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.base import LatentTerm

LITTLE_WORK = 10  # With so few multiplications for each edge of the graph, no order saves enough to look for it.
CLEAR_GAIN = 1.25  # The natural order has faster kernels, so it may take this many times the multiplications.
FIRST_SAMPLE = 2000  # This counts elements.


def natural_order(terms: Sequence[LatentTerm]) -> Array:
    """Return the elements of the stacked terms, in the order that their structure suggests.

    Paths over the same levels are interleaved by time, which makes their precision block tridiagonal. Larger
    bundles of terms come first, since what comes last fills in.
    """
    ends = np.cumsum([0, *(term.size for term in terms)])
    elements = {term.name: np.arange(end, end + term.size) for term, end in zip(terms, ends, strict=False)}
    bundles: dict[object, list[LatentTerm]] = {}
    for term in terms:
        levels = () if term.correlates_levels else term.grouping
        bundles.setdefault(levels if term.in_time else term.name, []).append(term)
    order = [np.zeros(0, int)]
    for bundle in sorted(bundles.values(), key=lambda members: -sum(term.size for term in members)):
        level, time, rank = (np.concatenate(keys) for keys in zip(*map(_sort_keys, bundle), strict=True))
        order.append(np.concatenate([elements[term.name] for term in bundle])[np.lexsort((rank, time, level))])
    return np.concatenate(order)


def _sort_keys(term: LatentTerm) -> tuple[Array, Array, Array]:
    level, time = term.levels_and_times() or (np.zeros(term.size), np.zeros(term.size))
    return level * (not term.correlates_levels), time, term.elimination_order()


def analyse(
    terms: Sequence[LatentTerm], size: int, edges: tuple[Array, Array], most_work: float, *, prefer_natural: bool
) -> tuple[Array, Pattern] | None:
    """Return each element's place in the better of the natural and the minimum degree order, and the factor's pattern.

    The elements after the terms' are fixed effects, and stay last. Return None if factoring would pass `most_work`.
    """
    natural = natural_order(terms)
    latent_size = len(natural)

    def in_order(order: Array, limit: float) -> tuple[Array, Pattern] | None:
        places = np.arange(size)
        places[order] = np.arange(latent_size)
        pattern = Pattern.of(size, places[edges[0]], places[edges[1]], min(limit, most_work))
        return (places, pattern) if pattern else None

    if analysis := in_order(natural, most_work if prefer_natural else LITTLE_WORK * len(edges[0])):
        return analysis
    is_latent = (np.maximum(*edges) < latent_size) & (edges[0] != edges[1])
    half = csr_array((np.ones(is_latent.sum(), bool), tuple(end[is_latent] for end in edges)), (latent_size,) * 2)
    graph = half + half.T
    analysis = None
    if not _is_surely_too_dense(graph, most_work):
        order = minimum_degree_order(graph)
        analysis = in_order(order, most_work)
    if as_good := in_order(natural, CLEAR_GAIN * analysis[1].work if analysis else most_work):
        return as_good
    if not analysis:
        return None
    postorder = analysis[1].postorder()
    return in_order(order[postorder[postorder < latent_size]], most_work)


def _is_surely_too_dense(graph: csr_array, most_work: float) -> bool:
    """Look at growing samples of the nodes, since the search for an order can take hours where every order is dense.

    In any order, a share f of the nodes keeps f of the columns and f of the entries in each. So it takes at most
    f**3 of the work.
    """
    size = graph.shape[0]
    shuffled = np.random.default_rng(0).permutation(size)
    count = FIRST_SAMPLE
    while count < 0.8 * size:
        nodes = np.sort(shuffled[:count])
        sample = graph[nodes][:, nodes]
        places = np.argsort(minimum_degree_order(sample))
        first, second = sample.nonzero()
        allowed = most_work * (count / size) ** 3 + LITTLE_WORK * len(first)
        if not Pattern.of(count, places[first], places[second], allowed):
            return True
        count *= 2
    return False
