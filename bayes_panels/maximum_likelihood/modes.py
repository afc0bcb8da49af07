"""Finding the highest mode of a likelihood that may have several."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bayes_panels.errors import listing
from bayes_panels.kernels.multistart import FAR_BELOW, SAME_VALUE, MultiStart, Surface
from bayes_panels.kernels.newton import Optimum, definite_root
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.maximum_likelihood.likelihood import Likelihood
from bayes_panels.maximum_likelihood.search import Search
from bayes_panels.model.draws import repeated
from bayes_panels.model.filter_health import ROUGH_REMEDY, is_leaping, lyapunov_exponents
from bayes_panels.parameters.backend import Values

FEW_STARTS, MANY_STARTS, LEAST_STARTS = 24, 80, 4
MOST_FOLLOWED, FRESH_STARTS = 4, 1  # These hold at each origin of a validation.
MOST_WORK = 1_000_000  # This limits rows x starts.
MOST_ITERATIONS, TOLERANCE = 50, 1e-4
SPREAD, FEEDBACK_SPREAD = 0.7, 2.0  # These are in a search's coordinates.
PROBE = 3.0  # At so many standard errors, a quadratic falls by 4.5.
LEAST_FALL, MOST_FALL = 2.0, 40.0
MOST_PROBES = 3
RIVAL_TOLERANCE = 1e-3
RIVAL_ITERATIONS = 30  # A search that takes more is creeping along a ridge.
CLOSE_RIVAL = 2.0  # This is a difference in the log-likelihood.


def on_highest_mode(
    estimate: Estimate,
    likelihood: Likelihood,
    start: Values,
    refit: Callable[[Values], Estimate] | None,
    cost: int = 1,
    known: Sequence[Values] = (),
) -> Estimate:
    """Search from scattered starts, and return the fit at the highest mode.

    `likelihood` may be a cheaper one than was maximised, and takes `cost` passes over the rows. `start` has no
    feedback. Without `refit` the estimate stays where it is. The `known` modes of nearly the same rows are followed,
    and then only a few fresh starts are tried.
    """
    spec = estimate.spec
    if not spec.feedback or not np.isfinite(estimate.loglik):
        return estimate

    def with_latent(values: Values) -> Values:
        return repeated(values | likelihood.conditional(values).mean, 1)

    leaps = is_leaping(spec, with_latent(estimate.values))
    if not leaps and not _lies_on_a_ridge(estimate, likelihood):
        return estimate
    search = Search(likelihood, start, MOST_ITERATIONS)

    def maximise_from(point: np.ndarray) -> Optimum:
        search.point = point
        optimum = search.run(TOLERANCE).optimum
        # A filter that never forgets has spikes that mean nothing.
        if not np.isfinite(optimum.value) or lyapunov_exponents(spec, with_latent(search.values))[0] >= 0:
            return replace(optimum, value=-np.inf, failure="unstable")
        return optimum

    spread = np.full(search.space.size, SPREAD)
    for parameter in spec.feedback.parameters:
        spread[search.space.slices[parameter.name]] = FEEDBACK_SPREAD
    surface = Surface(search.loglik, maximise_from, lambda at: definite_root(-search.curvature(at)), 0 * spread, spread)
    search.point = search.space.locate(estimate.values)
    first = search.run(TOLERANCE).optimum
    searches = MultiStart(surface, first)
    affordable = max(MOST_WORK // (cost * len(spec.observed)), LEAST_STARTS)
    if known:
        for mode in known[1:]:
            searches.try_from(search.space.locate(mode))
        searches.reseed(len(spec.observed))
        affordable = FRESH_STARTS
    while searches.starts < min(MANY_STARTS if leaps and searches.is_rough else FEW_STARTS, affordable):
        searches.try_another()

    is_below = bool(searches.modes and searches.modes[0].value > first.value + SAME_VALUE)
    if is_below and refit:
        better = refit(search.space.values(searches.modes[0].point))
        estimate = better if better.loglik > estimate.loglik else estimate
        is_below = False
    is_in_doubt = is_below or (leaps and (searches.has_rival or not searches.is_settled))
    problems = [_several_modes(searches, is_below)] if is_in_doubt else []
    rivals = [mode for mode in searches.modes[1:MOST_FOLLOWED] if mode.value > searches.modes[0].value - FAR_BELOW]
    return replace(
        estimate,
        problems=estimate.problems + problems,
        details=estimate.details | {"peaks": len(searches.modes)},
        other_modes=tuple(search.space.values(mode.point) for mode in rivals),
    )


def best_of_rivals(
    first: Estimate, likelihood: Likelihood, fit: Callable[[Values, int], Estimate], most: int
) -> Estimate:
    """Return the best of this fit and those from each term's `rival_starts`.

    A rough search comes first. It is not finished if it ends on a known mode, or far below one.
    """
    spec = first.spec
    scales = {
        parameter.name: parameter.start for term in spec.latent if term.rival_starts() for parameter in term.parameters
    }
    scales |= {
        parameter.name: parameter.start / 3 if parameter is spec.noise else parameter.start
        for parameter in spec.family_parameters
    }
    fits = [first]
    for start in (start for term in spec.latent for start in term.rival_starts()):
        search = Search(*likelihood.from_afar(first.values | scales | start), min(most, RIVAL_ITERATIONS))
        search.run(RIVAL_TOLERANCE)
        loglik = search.optimum.value
        known = [estimate.loglik for estimate in fits if not estimate.problems]
        if any(abs(loglik - other) < SAME_VALUE or not loglik > other - 2 * CLOSE_RIVAL for other in known):
            continue
        leads = loglik > max(estimate.loglik for estimate in fits) + SAME_VALUE
        if leads or not search.optimum.failure:
            fits.append(fit(first.values | search.values, most))
    fits.sort(key=lambda estimate: -np.nan_to_num(estimate.loglik, nan=-np.inf))
    tied = [estimate for estimate in fits if estimate.loglik > fits[0].loglik - SAME_VALUE]
    best = next((estimate for estimate in tied if not estimate.problems), fits[0])
    rivals = [estimate.loglik for estimate in fits if estimate.is_regular]
    rivals = [loglik for loglik in rivals if SAME_VALUE < best.loglik - loglik < CLOSE_RIVAL]
    if not rivals:
        return best
    problem = (
        f"The likelihood has several modes, at {best.loglik:.1f} and {rivals[0]:.1f}. The fit is on the highest found, "
        "and the standard errors describe that one alone. Take a lower order, or use the posterior."
    )
    return replace(best, problems=[*best.problems, problem], details=best.details | {"peaks": 2})


def _lies_on_a_ridge(estimate: Estimate, likelihood: Likelihood) -> bool:
    """Say whether AR and MA terms offset each other so well that the likelihood is far from a quadratic."""
    spec = estimate.spec
    assert spec.feedback
    if not (len(spec.feedback.phi) and len(spec.feedback.theta)):
        return False
    places = np.array([spec.labels.index(label) for label in spec.feedback.phi.labels])
    se = np.sqrt(np.diag(estimate.cov))
    flat = spec.flatten(estimate.values)
    if np.isnan(se[places]).any():
        return True
    names = ["beta", *(parameter.name for parameter in spec.feedback.parameters)]
    at_estimate = likelihood.slope(estimate.values).value
    for at in places[np.argsort(-se[places])[:MOST_PROBES]]:
        for side in (PROBE, -PROBE):
            moved = spec.unflatten(flat + side * np.nan_to_num(estimate.cov[at]) / se[at])
            probe = estimate.values | {name: moved[name] for name in names if name in moved}
            if not LEAST_FALL < at_estimate - likelihood.slope(probe).value < MOST_FALL:
                return True
    return False


def _several_modes(searches: MultiStart, is_below: bool) -> str:
    logliks = listing((f"{mode.value:.1f}" for mode in searches.modes), 4)
    if is_below:
        place = "The fit is on the one that `start` led to, which is not the highest. Leave `start` out."
    else:
        place = (
            "The fit is on the highest found. There may be a higher one, and the standard errors describe this one "
            f"alone. {ROUGH_REMEDY}"
        )
    beyond = f", and {searches.highest_unfinished:.1f} without converging" if searches.has_higher_unfinished else ""
    return f"The likelihood has several modes: {searches.starts} scattered starts reached {logliks}{beyond}. {place}"
