"""Joint forecast paths, each from its own draw's last state."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from bayes_panels.forecast.future import Future
from bayes_panels.forecast.responses import Paths, memory_before, simulate
from bayes_panels.formula.expression import Scope
from bayes_panels.memory import require_memory
from bayes_panels.model.draws import BATCH_VALUES
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.terms.base import Extension, LatentTerm, Slots, are_dense, read_slots
from bayes_panels.terms.observation_driven import Inputs, Stretch

WORKING_VALUES = 8 * BATCH_VALUES  # So many values are held beside the result, while a batch is drawn or summarised.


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
    return Paths(y, mean), {term.name: effect for term, effect in zip(spec.latent, effects, strict=True)}


def _path_batches(
    spec: Specification, future: Future, batches: Iterable[Values], rng: np.random.Generator
) -> Iterator[tuple[Paths, list[Array]]]:
    simulated = future.through or future
    scope = simulated.scope
    stretch = Stretch(scope, simulated.known, simulated.offset, simulated.trials_or_se)
    weights = [] if simulated.matrix is None else [term.weigh(scope) for term in spec.latent]
    wanted = np.searchsorted(scope.keep, future.scope.keep)
    shown = [wanted[:0] if term.is_smooth else wanted[future.distinct(term)] for term in spec.latent]
    responses = simulated.known[scope.keep] if future.through else None
    for draws in batches:
        effects = [_effect_on(scope, spec, term, draws, rng) for term in spec.latent]
        components = [
            term.reported_on(draws, effect._replace(places=effect.places[:, rows]))
            for term, effect, rows in zip(spec.latent, effects, shown, strict=True)
        ]
        base = new_eta(spec, simulated.matrix, simulated.offset, draws, effects, weights)
        inputs = Inputs(draws, base, effects, memory_before(spec, draws, stretch))
        paths = simulate(spec, stretch, inputs, rng, responses=responses)
        yield Paths(paths.y[:, wanted], paths.mean[:, wanted]) if future.through else paths, components


def _effect_on(
    scope: Scope, spec: Specification, term: LatentTerm, draws: Values, rng: np.random.Generator
) -> Extension:
    """The model's own rows have their latent values in the draws, whether they have a response or not."""
    if scope.rows is spec.rows:
        return Extension(term.effect(NUMPY, draws), term.slots_on(scope.keep).places)
    return term.extend(draws, scope, rng)


def replicate(spec: Specification, draws: Values, rng: np.random.Generator) -> Array:
    """Draw new responses [draw, observed row], given the draws' latent values. Feedback starts afresh."""
    observed = spec.observed
    stretch = Stretch(spec.scope, spec.y, spec.offsets[observed], spec.trials_or_se[observed], -np.inf)
    return simulate(spec, stretch, Inputs(draws, spec.formulas_alone().base(draws)[:, observed]), rng).y


def new_eta(
    spec: Specification,
    matrix: Array | None,
    offset: Array,
    draws: Values,
    effects: list[Extension],
    weights: list[Array],
) -> Array:
    """Return eta from the formulas alone, given each term's `extend` and `weigh`. It is NaN without a `matrix`."""
    if matrix is None:
        return spec.fixed_part(draws, np.zeros((len(offset), len(spec.fixed.channels))), np.nan * offset)
    eta = spec.fixed_part(draws, matrix, offset)
    for term, (values, index), term_weights in zip(spec.latent, effects, weights, strict=True):
        channels = term.slots_on(slice(0)).channels
        if spec.family.channels == 1 and len(channels) > 1 and not are_dense(index):
            # A product spares the array of draws x slots x rows.
            starts = len(channels) * np.arange(index.shape[1] + 1)
            entries = np.broadcast_to(term_weights, index.shape).T.ravel(), index.T.ravel(), starts
            eta += (sparse.csr_array(entries, (index.shape[1], values.shape[1])) @ values.T).T
        else:
            eta += read_slots(values, Slots(index, term_weights, channels), spec.family)
    return eta
