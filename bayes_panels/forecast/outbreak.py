"""Drawing an epidemic forward: each count that is drawn feeds its own unit and the neighbours at the next steps."""

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError, warn
from bayes_panels.formula.expression import Scope
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.contacts import Clock, counts_by_row

HIGHEST_LOG_MEAN = 30.0
EXPLODED = 1e100  # stands for the count of a path that was lost, so that those it feeds are lost too


def waves(scope: Scope) -> list[Array]:
    """The places among the kept rows of those at each time, in order."""
    return list(pd.Series(scope.keep).groupby(scope.rows.position[scope.keep]).indices.values())


class Outbreak:
    """For the rows `scope.keep`, which are drawn a time at a time. `known` holds the response of every other row."""

    def __init__(self, spec: Specification, draws: Values, scope: Scope, known: Array) -> None:
        assert spec.epidemic
        self._term, self._family, self._draws, self.scope = spec.epidemic, spec.family, draws, scope
        self._clock = self._term.clock if scope.rows is spec.rows else Clock(self._term.contacts, scope.rows)
        self._known = counts_by_row(known)
        self._place = np.full(len(self._known), -1)
        self._place[scope.keep] = np.arange(len(scope.keep))
        self._drawn = np.zeros((spec.count(draws), len(scope.keep)))

    def feeding(self, eta: Array, own: Array) -> Array:
        """The eta of the kept rows `own`, with the counts before them. NaN where a path has exploded."""
        earlier, cells = self._clock.sources(self.scope.keep[own])
        place = self._place[earlier]
        counts = np.where(place >= 0, self._drawn[:, place], self._known[earlier])
        eta = eta + self._term.from_counts(self._draws, counts, cells)
        eta[~(self._family.whole(eta) <= HIGHEST_LOG_MEAN)] = np.nan
        return eta

    def record(self, own: Array, y: Array) -> None:
        self._drawn[:, own] = np.nan_to_num(y, nan=EXPLODED)


def outbreak_of(spec: Specification, draws: Values, scope: Scope, known: Array) -> Outbreak | None:
    return Outbreak(spec, draws, scope, known) if spec.epidemic else None


def check_future_sources(spec: Specification, scope: Scope, known: Array) -> None:
    """The scope keeps the future rows among all. Each needs a past, and should have its neighbours' too."""
    assert spec.epidemic
    clock, text = Clock(spec.epidemic.contacts, scope.rows), spec.epidemic.contacts.text
    has_count = ~np.isnan(known)
    has_count[scope.keep] = True
    if (lacking := clock.lacks_past(scope.keep, has_count)).any():
        raise InputError(
            f"Future {scope.where(lacking)} has no count of its unit within the lags of {text}. Forecast every step "
            "from a fitted unit's last count on. If the fitted data end in rows without a count, remove those rows "
            "and refit."
        )
    if (skips := clock.own_past(scope.keep)[0] < 0).any():
        warn(
            f"Steps are missing before future {scope.where(skips)}. {text} passes over them, as over missing counts. "
            "If they will be observed, include their rows: the forecast after them is then wider."
        )
    is_affected, neighbour = clock.silent_neighbours(scope.keep, has_count, lags=1)
    if (is_affected := is_affected & ~skips).any():
        warn(
            f"The forecast of future {scope.where(is_affected)} lacks the last count of a unit within reach, such as "
            f"{neighbour!r}. Its spread is taken from its earlier counts within the lags, or else is none. Forecast "
            "all units together, from the same time on."
        )
