"""The option `graph=` of a path: the areas of a map, each of which has a path whether or not it has data."""

import numpy as np
from scipy.sparse import csgraph

from bayes_panels.data.labelled import like_labels, places_among, read_graph, signature
from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array

MOST_AREAS = 4000  # The Laplacian's eigenvalues take the cube of this.


class Areas:
    """`levels` are sorted as the column's own would be, and `adjacency` follows them."""

    def __init__(self, call: TermCall, scope: Scope) -> None:
        self.graph, per = str(call.column("graph")), call.column("per")
        if not per:
            raise InputError(f"{call.text} needs the column of the areas, as in ar1(per=district, graph='W').")
        if call.is_correlated:
            raise InputError(f"In {call.text}, the graph already says how the paths covary. Remove `correlated`.")
        self.column = per
        texts, adjacency = read_graph(self.graph, scope.labelled[self.graph])
        if not adjacency.nnz:
            raise InputError(f"The graph {self.graph} has no pair of neighbours. Remove it from {call.text}.")
        if len(texts) > MOST_AREAS:
            raise InputError(
                f"The graph {self.graph} has {len(texts):,} areas, and {call.text} takes at most {MOST_AREAS:,}. Use "
                f"spatial({per}, '{self.graph}') beside paths without a graph."
            )
        self.signature = signature(texts, *adjacency.sorted_indices().nonzero())
        self.levels, order = like_labels(texts, scope.rows.labels(per)).sort_values(return_indexer=True)
        self._texts, self.adjacency = texts[order], adjacency[order][:, order]

    def __len__(self) -> int:
        return len(self.levels)

    def places(self, scope: Scope) -> Array:
        """Return the area of each of the rows `scope.keep`."""
        labels = scope.rows.labels(self.column).iloc[scope.keep].rename(self.column)
        return places_among(self._texts, labels, f"graph {self.graph}", scope.rows.role)

    def sweep(self) -> Array:
        """Return each area's rank in an order in which neighbours are near each other."""
        return np.argsort(csgraph.reverse_cuthill_mckee(self.adjacency, symmetric_mode=True))

    def describe(self, informed: int) -> str:
        """Describe the map in words. `informed` counts the areas that have a response."""
        counts = {"without data": len(self) - informed, "alone": int((self.adjacency.sum(axis=1) == 0).sum())}
        facts = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
        return f"on the map {self.graph}" + (f" ({facts})" if facts else "")
