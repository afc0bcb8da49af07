"""Joint forecast paths, each from its own draw's last state."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from bayes_panels.errors import InputError, warn
from bayes_panels.forecast.future import MOST_ROWS, Future
from bayes_panels.forecast.lagged import draw_with_lagged_response
from bayes_panels.forecast.outbreak import outbreak_of
from bayes_panels.forecast.responses import Paths, Timeline, draw_given, draw_with_feedback
from bayes_panels.memory import require_memory
from bayes_panels.model.draws import BATCH_VALUES
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.terms.base import Extension, add_slots

WORKING_VALUES = 8 * BATCH_VALUES  # beside the result, while a batch is drawn or summarised


def forecast_paths(
    spec: Specification, future: Future, batches: Iterable[Values], count: int, rng: np.random.Generator
) -> tuple[Paths, dict[str, Array]]:
    """Return at most `count` paths, with the rows in the caller's order.

    Also return each latent term's effects [draw, slot, row] on the rows that `future.distinct` names.
    """
    order = future.rows.restore(np.arange(len(future.rows)))
    stores: list[Array] = []
    done = 0
    for paths, components in _path_batches(spec, future, batches, rng):
        parts = [paths.y[:, order], paths.mean[:, order], *components]
        if not stores:
            require_memory(
                count * sum(part[0].size for part in parts) + WORKING_VALUES,
                f"{count:,} paths of {len(order):,} rows",
                "Forecast fewer rows at a time, or take fewer `draws`.",
            )
            stores = [np.empty((count, *part.shape[1:])) for part in parts]
        for store, part in zip(stores, parts, strict=True):
            store[done : done + len(part)] = part
        done += len(paths.y)
    y, mean, *effects = (store[:done] for store in stores)
    return Paths(y, mean), {term.name: own for term, own in zip(spec.latent, effects, strict=True)}


def _path_batches(
    spec: Specification, future: Future, batches: Iterable[Values], rng: np.random.Generator
) -> Iterator[tuple[Paths, list[Array]]]:
    timeline, units = future_timeline(spec, future) if spec.feedback else (None, None)
    weights = [] if spec.lags_response else [term.weigh(future.scope) for term in spec.latent]
    shown = [np.zeros(0, int) if term.is_smooth else future.distinct(term) for term in spec.latent]
    for draws in batches:
        effects = [term.extend(draws, future.scope, rng) for term in spec.latent]
        components = [
            term.reported_on(draws, effect._replace(places=effect.places[:, rows]))
            for term, effect, rows in zip(spec.latent, effects, shown, strict=True)
        ]
        if future.matrix is None:
            given = (future.scope, future.known, effects, future.offset, future.trials_or_se)
            yield draw_with_lagged_response(spec, draws, *given, rng), components
            continue
        eta = new_eta(spec, future.matrix, future.offset, draws, effects, weights)
        size, outbreak = future.trials_or_se, outbreak_of(spec, draws, future.scope, future.known)
        if timeline is None or units is None:
            yield draw_given(spec, draws, eta, size, rng, outbreak), components
        else:
            past = final_memory(spec, draws, units)
            yield draw_with_feedback(spec, draws, eta, size, timeline, rng, past, outbreak=outbreak), components


def replicate(spec: Specification, draws: Values, rng: np.random.Generator) -> Array:
    """New responses [draw, observed row], given the draws' latent values. Feedback starts afresh."""
    observed, feedback = spec.observed, spec.feedback
    size = spec.trials_or_se[spec.observed]
    if spec.lags_response:
        effects = [Extension(term.effect(NUMPY, draws), term.effect_slots.places[:, observed]) for term in spec.latent]
        return draw_with_lagged_response(spec, draws, spec.scope, spec.y, effects, spec.offsets[observed], size, rng).y
    base = spec.without_contagion().base(draws)[:, observed]
    outbreak = outbreak_of(spec, draws, spec.scope, spec.y)
    if not feedback:
        return draw_given(spec, draws, base, size, rng, outbreak).y
    series = spec.rows.series[observed]
    step = feedback.row_slot[observed] - feedback.layout.series_start[series]
    timeline = Timeline(series, step, feedback.layout.series_set)
    return draw_with_feedback(spec, draws, base, size, timeline, rng, outbreak=outbreak).y


def future_timeline(spec: Specification, future: Future) -> tuple[Timeline, Array]:
    """The timeline of the future rows, and the code of each of its series among all units."""
    feedback, past, rows = spec.feedback, spec.rows, future.rows
    assert feedback
    joined, _ = past.followed_by(rows)
    joined.require_regular(feedback.text)
    units, series = np.unique(rows.series, return_inverse=True)
    sets = feedback.series_sets(joined)[units]
    if not feedback.pool and (new := sets[series] >= len(feedback.levels)).any():
        row = int(new.argmax())
        raise InputError(
            f"Future {rows.name(row)} has the level {rows.column(str(feedback.by)).iloc[row]!r} of {feedback.by}, "
            "which has no GLARMA coefficients. Fit with pooled=True to forecast new levels."
        )
    known = units < len(past.units)
    first = rows.position[rows.starts[units]]
    first[known] = past.position[past.starts[units[known] + 1] - 1] + 1
    step = np.round(rows.position - first[series])
    if step.max() >= MOST_ROWS:
        raise InputError(
            f"Future {rows.name(int(step.argmax()))} is more than {MOST_ROWS:,} steps ahead. Check its time."
        )
    skips = np.diff(step, prepend=-1) > 1
    skips[rows.starts[units]] = step[rows.starts[units]] > 0
    if skips.any():
        warn(
            f"Steps are missing before future {rows.where(skips)}. GLARMA takes them as a gap, with residuals of "
            "zero. If they will be observed, include their rows: the forecast after them is then wider."
        )
    return Timeline(series, step.astype(np.int64), sets), units


def final_memory(spec: Specification, draws: Values, units: Array) -> Array:
    """Each draw's final state for these units, from the fitted data alone. A new unit starts from zero."""
    feedback = spec.feedback
    assert feedback
    starts = feedback.layout.series_start
    first, now = (starts[np.minimum(units + side, len(spec.rows.units))] for side in (0, 1))
    return np.array([feedback.memory_before(run.memory, first, now) for run in spec.filtered(draws)])


def new_eta(
    spec: Specification,
    matrix: Array | None,
    offset: Array,
    draws: Values,
    effects: list[Extension],
    weights: list[Array],
) -> Array:
    """Without feedback, given each term's `extend` and `weigh`."""
    assert matrix is not None
    eta = spec.fixed_part(draws, matrix, offset)
    for term, (values, index), own in zip(spec.latent, effects, weights, strict=True):
        channels = term.slots_on(slice(0)).channels
        if spec.family.channels == 1 and len(channels) > 1:  # a product spares the array of draws x slots x rows
            starts = len(channels) * np.arange(index.shape[1] + 1)
            entries = np.broadcast_to(own, index.shape).T.ravel(), index.T.ravel(), starts
            eta += (sparse.csr_array(entries, (index.shape[1], values.shape[1])) @ values.T).T
        else:
            eta += add_slots(values[:, index] * own, channels, spec.family)
    return eta
