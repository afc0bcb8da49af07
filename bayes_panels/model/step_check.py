"""Warning of a doubtful time step, in the models whose results depend on it."""

from collections.abc import Sequence

import numpy as np

from bayes_panels.data.frames import encode
from bayes_panels.data.rows import Rows
from bayes_panels.data.step_doubts import Spacing, doubt
from bayes_panels.errors import warn
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.glarma import Glarma

MOST_PAIRS = 50_000


def check_step_of_lags(rows: Rows, step: object, lag: int = 1) -> bool:
    """Lags run within units. `step` is the user's. True if it warned."""
    return _check(rows, rows.series, rows.position, step, lag)


def check_step_of_terms(rows: Rows, step: object, latent: Sequence[LatentTerm], feedback: Glarma | None) -> None:
    if feedback and check_step_of_lags(rows, step, int(min([*feedback.phi.lags, *feedback.theta.lags]))):
        return
    for grouping in dict.fromkeys(term.grouping for term in latent if term.in_time and step is None):
        levels = encode(rows.labels(grouping[0])).codes if grouping else np.zeros(len(rows), np.int8)
        order = np.lexsort((rows.position, levels))
        if _check(rows, levels[order], rows.position[order], step, None):
            return


def _check(rows: Rows, series: np.ndarray, position: np.ndarray, step: object, lag: int | None) -> bool:
    if rows.time is None:
        return False
    pairs = np.flatnonzero((series[1:] == series[:-1]) & (position[1:] > position[:-1]))
    if len(pairs) > MOST_PAIRS:  # at random, since a stride could keep time with the calendar
        pairs = pairs[np.unique(np.random.default_rng(0).integers(len(pairs), size=MOST_PAIRS))]
    spacing = Spacing(rows.axis, rows.time, position[pairs], position[pairs + 1])
    if message := doubt(spacing, given=step is not None, lag=lag):
        warn(message)
    return bool(message)
