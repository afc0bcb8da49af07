"""Drawing responses given eta, a step at a time where they depend on earlier responses."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_panels.errors import warn
from bayes_panels.families.base import Family, Row
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.observation_driven import Explosion, Inputs, Stretch

OVERFLOW = Explosion("The mean", "narrower priors or fewer steps", "it overflowed")


@dataclass(frozen=True)
class Paths:
    """Arrays are [draw, row], and NaN from the step at which a path explodes."""

    y: Array
    mean: Array  # For categories, this has their probabilities.
    # This is kept where it depends on the responses that were drawn.
    eta: Array = field(default_factory=lambda: np.zeros(0))


Draw = Callable[[Family, Row, np.random.Generator], Array]


def family_draw(family: Family, row: Row, rng: np.random.Generator) -> Array:
    return family.draw(row, rng)


def simulate(
    spec: Specification,
    stretch: Stretch,
    inputs: Inputs,
    rng: np.random.Generator,
    draw: Draw = family_draw,
    responses: Array | None = None,
) -> Paths:
    """Draw the responses of a stretch. Each observation-driven term acts on a step's eta, and then sees its draws.

    Where `responses` has a value for a row, the terms see that in place of a draw.
    """
    family, base = spec.family, inputs.base
    states = [term.start(stretch, inputs, rng) for term in spec.observation_driven]
    if not states:
        row = family.at(base, stretch.trials_or_se, inputs.draws)
        return Paths(draw(family, row, rng), family.expectation(row))
    categories = [family.predictors + 1] if family.predictors else []
    paths = Paths(np.empty(base.shape[:2]), np.empty((*base.shape[:2], *categories)), np.empty(base.shape))
    times = states[0].times
    with np.errstate(all="ignore"):
        for places in pd.Series(times).groupby(times).indices.values():
            eta = base[:, places]
            for state in states:
                eta = state.apply(eta, places)
            row = family.at(eta, stretch.trials_or_se[places], inputs.draws)
            paths.y[:, places] = draw(family, row, rng)
            if responses is not None:
                given = places[~np.isnan(responses[places])]
                paths.y[:, given] = responses[given]
            paths.mean[:, places], paths.eta[:, places] = family.expectation(row), eta
            for state in states:
                state.record(paths.y[:, places], row, places)
    return paths


def memory_before(spec: Specification, draws: Values, stretch: Stretch) -> Array | None:
    """Return what the fitted responses before a stretch leave in any feedback, for each draw."""
    if not spec.feedback or stretch.scope.keep is spec.observed:
        return None
    timeline = spec.feedback.timeline(stretch)
    return np.array([timeline.recall(run.memory) for run in spec.filtered(draws)])


def warn_of_explosions(spec: Specification, y: Array, what: str) -> None:
    is_lost = np.isnan(y).any(axis=1)
    if is_lost.any():
        source, remedy, cause = next((term.explosion for term in spec.observation_driven), OVERFLOW)
        warn(
            f"{source} exploded in {is_lost.sum()} of {len(is_lost)} {what}: {cause}. Those paths "
            f"are NaN from there on, and summaries leave them out, so upper tails are too low. Try {remedy}."
        )
