"""Fitting by adaptive quadrature, with more points until the estimates settle."""

from dataclasses import replace

import numpy as np

from bayes_panels.errors import InputError, whole
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.maximum_likelihood.quadrature import Quadrature
from bayes_panels.maximum_likelihood.search import Search
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Values
from bayes_panels.terms.group import UnitEffects

MOST_POINTS, MOST_NODES = 100, 20_000
LADDER = (3, 5, 7, 9, 13, 17, 25, 35, 51, 75)
AUTO_WORK = 200_000_000  # By default the ladder reaches at most so many rows x nodes.
LEAST_FOR_HESSIAN = 5
STABLE_LOGLIK, STABLE_ESTIMATE = 1e-3, 0.01  # The second is in standard errors.


def ladder(spec: Specification, term: UnitEffects) -> list[int]:
    most = min(MOST_NODES, AUTO_WORK / len(spec.observed))
    return [points for points in LADDER if points**term.width <= most]


def check_points(spec: Specification, term: UnitEffects, points: int | None) -> None:
    if points is None and len(ladder(spec, term)) >= 2:
        return
    wanted = LADDER[1] if points is None else whole(points, "points")
    if wanted > MOST_POINTS:
        raise InputError(f"`points` must be a whole number from 1 to {MOST_POINTS}; got {points!r}.")
    nodes = wanted**term.width
    if points is None or nodes > MOST_NODES:
        limit = f"{MOST_NODES:,} nodes" if nodes > MOST_NODES else f"{AUTO_WORK:,} of those unless `points` is given"
        raise InputError(
            f"{wanted} points in each of {term.width} dimensions make {nodes:,} nodes, or "
            f"{nodes * len(spec.observed):,} row evaluations for every step; the limit is {limit}. "
            "Use method='laplace', or fewer `points`."
        )


def fit_quadrature(
    likelihood: Quadrature, method: str, points: int | None, start: Values, max_iterations: int
) -> Estimate:
    search = Search(likelihood, start, max_iterations)
    counts = ladder(likelihood.spec, likelihood.term) if points is None else [int(points)]
    rough = LEAST_FOR_HESSIAN if likelihood.term.width == 1 else 3
    if counts[0] > rough:  # The first steps need no accuracy.
        likelihood.use(rough, second=True)
        search.run(1e-2, most=min(12, max_iterations))
    change = moved = np.inf
    for count in counts:
        before = search.optimum if count != counts[0] else None
        likelihood.use(count, second=count >= LEAST_FOR_HESSIAN)
        search.run(1e-7 if points else 1e-6)
        if before:
            change = abs(search.optimum.value - before.value)
            moved = search.distance(before.point)
            allowed = STABLE_LOGLIK * max(1, likelihood.clusters.count / 200) + likelihood.rounding
            if change < allowed and moved < STABLE_ESTIMATE + likelihood.rounding:
                break
    details = {"points": likelihood.points} if method == "agq" else {}
    estimate = search.finish(method, **details)
    if points or moved < 10 * STABLE_ESTIMATE + likelihood.rounding:
        return estimate
    problem = (
        f"At {likelihood.points} points, the most that are practical, the estimates still moved by {moved:.2g} "
        f"standard errors and the log-likelihood by {change:.2g}. Use the posterior."
    )
    return replace(estimate, problems=[*estimate.problems, problem])
