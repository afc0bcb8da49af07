"""Drawing responses given eta, with their feedback where the model has one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_panels.errors import warn
from bayes_panels.families.base import Family, Row
from bayes_panels.forecast.outbreak import Outbreak, waves
from bayes_panels.kernels.recursion import Recursion, next_z, remember, ring_size
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values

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


Draw = Callable[[Family, Row, np.random.Generator], Array]


def own_draw(family: Family, row: Row, rng: np.random.Generator) -> Array:
    return family.draw(row, rng)


def draw_independent(
    spec: Specification, draws: Values, eta: Array, size: Array, rng: np.random.Generator, draw: Draw = own_draw
) -> Paths:
    row = spec.family.at(eta, size, draws)
    return Paths(draw(spec.family, row, rng), spec.family.expectation(row))


def draw_given(
    spec: Specification,
    draws: Values,
    base: Array,
    size: Array,
    rng: np.random.Generator,
    outbreak: Outbreak | None,
    draw: Draw = own_draw,
) -> Paths:
    """From the eta of the formulas, in a model without GLARMA or a lag of the response."""
    if not outbreak:
        return draw_independent(spec, draws, base, size, rng, draw)
    paths = Paths(np.empty(base.shape[:2]), np.empty(base.shape[:2]), np.empty(base.shape))
    for own in waves(outbreak.scope):
        eta = outbreak.feeding(base[:, own], own)
        drawn = draw_independent(spec, draws, eta, size[own], rng, draw)
        outbreak.record(own, drawn.y)
        paths.y[:, own], paths.mean[:, own], paths.eta[:, own] = drawn.y, drawn.mean, eta
    return paths


def draw_with_feedback(
    spec: Specification,
    draws: Values,
    base: Array,
    size: Array,
    timeline: Timeline,
    rng: np.random.Generator,
    past: Array | None = None,
    draw: Draw = own_draw,
    outbreak: Outbreak | None = None,
) -> Paths:
    """`past` is each draw's `memory_before`. In an outbreak the series keep time with each other."""
    feedback, family = spec.feedback, spec.family
    assert feedback
    ring = ring_size(feedback.layout)
    memory = np.zeros((ring, 2, len(base), len(timeline.series_set)))
    begins = np.zeros(len(timeline.series_set), np.int64)
    if outbreak:
        firsts = outbreak.scope.rows.position[outbreak.scope.keep] - timeline.step
        begins[timeline.series] = np.round(firsts - firsts.min())
        timeline = replace(timeline, step=timeline.step + begins[timeline.series])
    new = max(int(timeline.series_set.max()) + 1 - len(feedback.levels), 0)
    if feedback.pool and new:
        draws = draws | {feedback.name: np.hstack([draws[feedback.name], feedback.pool.draw_levels(draws, new, rng)])}
    phi, theta = (
        np.moveaxis(np.broadcast_to(own, (len(base), *own.shape[-2:]))[:, timeline.series_set], -1, 0).copy()
        for own in feedback.coefficients(NUMPY, draws, new)
    )
    series = Recursion(-ring, timeline.step.max() + 1, feedback.phi.lags, feedback.theta.lags, phi, theta)
    highest = HIGHEST_LOG_RATIO if family.link.is_multiplicative else FARTHEST * spec.eta_scale
    order = np.argsort(timeline.step, kind="stable")
    ends = np.searchsorted(timeline.step[order], np.arange(series.end + 1))
    y, means, etas = np.empty(base.shape[:2]), np.empty(base.shape[:2]), np.empty(base.shape)
    with np.errstate(all="ignore"):
        for step in range(series.end):
            if past is not None and (begun := np.flatnonzero(begins == step)).size:
                for lag, own in enumerate(past[:, :, begun].transpose(1, 3, 0, 2), step - feedback.longest):
                    memory[lag & (ring - 1)][..., begun] = own
            z = next_z.py_func(series, memory, ring - 1, slice(None), step)
            z = np.where((z < highest) & (z > -FARTHEST * spec.eta_scale), z, np.nan)
            e = 0 * z
            rows = order[ends[step] : ends[step + 1]]
            if len(rows):
                etas[:, rows] = family.shifted(base[:, rows], z[:, timeline.series[rows]])
                if outbreak:
                    etas[:, rows] = outbreak.feeding(etas[:, rows], rows)
                row = family.at(etas[:, rows], size[rows], draws)
                y[:, rows] = draw(family, row, rng)
                if outbreak:
                    outbreak.record(rows, y[:, rows])
                means[:, rows] = family.mean(row)
                error = y[:, rows] - means[:, rows]
                e[:, timeline.series[rows]] = np.where(
                    error == 0, 0, error / family.residual_scale(feedback.residuals, row)
                )
            remember.py_func(memory, ring - 1, slice(None), step, z, e)
    return Paths(y, means, etas)


def warn_of_explosions(spec: Specification, y: Array, what: str) -> None:
    lost = np.isnan(y).any(axis=1)
    if lost.any():
        source, remedy = "The GLARMA recursion", "residuals='score', the negative_binomial family or fewer lags"
        cause = "one large residual fed the next"
        if spec.epidemic and not (spec.feedback or spec.lags_response):
            source, cause = "The epidemic", "each case led to more than one more, as dominant_eigenvalue() shows"
            remedy = "a season in the formula of epidemic_own, or fewer steps"
        elif not spec.feedback:
            source = f"The feedback of lag({spec.response})"
            remedy = f"log1p(lag({spec.response}))"
        warn(
            f"{source} exploded in {lost.sum()} of {len(lost)} {what}: {cause}. Those paths "
            f"are NaN from there on, and summaries leave them out, so upper tails are too low. Try {remedy}."
        )
