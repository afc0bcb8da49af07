"""Drawing responses given eta, with their feedback where the model has one."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from bayes_panels.errors import ModelWarning
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.terms.glarma import residual_scale

# |Z| beyond which a path counts as exploded: a mean 22,000 times too high, or this many units otherwise.
HIGHEST_LOG_RATIO, FARTHEST = 10.0, 100.0


@dataclass(frozen=True)
class Timeline:
    """Where rows lie for the recursion."""

    series: Array  # of each row, from 0
    step: Array  # of each row, from 0 at the start of its series' timeline
    series_set: Array  # of each series: its coefficients


@dataclass(frozen=True)
class Paths:
    """[draw, row]. NaN from the step at which a path explodes. For categories, `mean` holds their chances."""

    y: Array
    mean: Array
    eta: Array = field(default_factory=lambda: np.zeros(0))  # where it depends on the responses that were drawn


def draw_independent(spec: Specification, draws: Values, eta: Array, size: Array, rng: np.random.Generator) -> Paths:
    return Paths(spec.family.draw(eta, size, spec.dispersion_of(draws), rng), spec.family.expectation(eta, size))


def draw_with_feedback(
    spec: Specification,
    draws: Values,
    base: Array,
    size: Array,
    timeline: Timeline,
    rng: np.random.Generator,
    memory: Array | None = None,
) -> Paths:
    """`memory` is [2, lag, draw, series]: the latest values of Z + e and of e, oldest first."""
    feedback, family, dispersion = spec.feedback, spec.family, spec.dispersion_of(draws)
    assert feedback
    ring = feedback.longest
    if memory is None:
        memory = np.zeros((2, ring, len(base), len(timeline.series_set)))
    new = max(int(timeline.series_set.max()) + 1 - len(feedback.levels), 0)
    if feedback.pool and new:
        draws = draws | {feedback.name: np.hstack([draws[feedback.name], feedback.pool.draw_levels(draws, new, rng)])}
    shape = (len(base), len(feedback.levels) + new)
    taps = [
        (source, int(lag), np.broadcast_to(matrix[..., at], shape)[:, timeline.series_set])
        for source, (matrix, lags) in enumerate(
            zip(feedback.coefficients(NUMPY, draws, new), (feedback.phi.lags, feedback.theta.lags), strict=True)
        )
        for at, lag in enumerate(lags)
    ]
    highest = HIGHEST_LOG_RATIO if family.link == "log" else FARTHEST * spec.eta_scale
    order = np.argsort(timeline.step, kind="stable")
    ends = np.searchsorted(timeline.step[order], np.arange(timeline.step.max() + 2))
    y, means, etas = np.empty(base.shape), np.empty(base.shape), np.empty(base.shape)
    with np.errstate(all="ignore"):
        for step in range(len(ends) - 1):
            z = sum(weight * memory[source, (step - lag) % ring] for source, lag, weight in taps)
            z = np.where((z < highest) & (z > -FARTHEST * spec.eta_scale), z, np.nan)
            e = 0 * z
            rows = order[ends[step] : ends[step + 1]]
            if len(rows):
                etas[:, rows] = eta = base[:, rows] + z[:, timeline.series[rows]]
                y[:, rows], means[:, rows] = (
                    family.draw(eta, size[rows], dispersion, rng),
                    family.mean(eta, size[rows]),
                )
                error = y[:, rows] - means[:, rows]
                scale = residual_scale(feedback.residuals, means[:, rows], family.variance(eta, size[rows], dispersion))
                e[:, timeline.series[rows]] = np.where(error == 0, 0, error / scale)
            memory[0, step % ring], memory[1, step % ring] = z + e, e
    return Paths(y, means, etas)


def warn_of_explosions(spec: Specification, y: Array, what: str) -> None:
    lost = np.isnan(y).any(axis=1)
    if lost.any():
        source, remedy = "The GLARMA recursion", "residuals='score', the negative_binomial family or fewer lags"
        if not spec.feedback:
            source, remedy = f"The feedback of lag({spec.response})", f"log1p(lag({spec.response}))"
        warnings.warn(
            f"{source} exploded in {lost.sum()} of {len(lost)} {what}: one large residual fed the next. Those paths "
            f"are NaN from there on, and summaries leave them out, so upper tails are too low. Try {remedy}.",
            ModelWarning,
            stacklevel=4,
        )
