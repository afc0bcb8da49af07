"""The steps of the approximate posterior, and its verdict on itself."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.approximate.about_mode import explore_about_mode
from bayes_panels.approximate.choice import best_integral, with_skew_explored
from bayes_panels.approximate.explorer import Explorer, explore
from bayes_panels.approximate.importance import Weighted
from bayes_panels.approximate.integral import Integral
from bayes_panels.approximate.modes import LogPosterior, Normal, find_modes, over_its_width, refined, remainder_slope
from bayes_panels.approximate.scores import PriorScores
from bayes_panels.approximate.verdict import Verdict
from bayes_panels.errors import InputError
from bayes_panels.model.centred import Centred
from bayes_panels.model.condensed import condensed
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.posterior.records import DRAWS, MOST_VALUES, Exploration, Posterior, Settings
from bayes_panels.surroundings import one_blas_thread, waiting

MOST_EXPLORED = 300  # This limits the number of parameters.


@contextmanager
def quietly() -> Iterator[None]:
    """Silence NumPy, since far points overflow, and use one thread, since the matrices are small."""
    with np.errstate(all="ignore"), one_blas_thread():
        yield


def at_priors(spec: Specification) -> Centred:
    """Return the form of a model that is explored."""
    return Centred(condensed(spec), fixed=False, priors=True)


def approximate_posterior(spec: Specification, settings: Settings) -> Posterior:
    spec.require_variation()
    if (settings.draws or DRAWS) * len(spec.labels) > MOST_VALUES / 10:
        raise InputError(f"{settings.draws:,} draws of {len(spec.labels):,} labels are too many. Take fewer `draws`.")
    with waiting("Approximating the posterior", shown=settings.progress), quietly():
        return _approximate(at_priors(spec), settings)


def _posterior_of(integral: Integral) -> LogPosterior:
    if (size := integral.is_explored.sum()) > MOST_EXPLORED:
        raise InputError(
            f"The approximation would have to explore {size:,} parameters, and its limit is {MOST_EXPLORED}. "
            "Use the sampler, fit()."
        )
    return LogPosterior(integral, PriorScores(integral.spec, integral.is_explored))


class _Explored(NamedTuple):
    mode: Normal
    explorer: Explorer
    sample: Weighted
    error: float  # This is the Monte Carlo error of a mean, in s.d.s.
    figures: dict[str, Any]
    problems: list[str]


def _explore_fully(spec: Specification, rng: np.random.Generator) -> _Explored:
    posterior = _posterior_of(best_integral(spec))
    modes, may_lack_mode = find_modes(posterior)
    skewnesses = posterior.integral.skewnesses(posterior.values(modes[0].mean))
    if (integral := with_skew_explored(posterior.integral, skewnesses)) is not posterior.integral:
        posterior = _posterior_of(integral)
        modes, may_lack_mode = find_modes(posterior)
    posterior, refinement = refined(posterior, modes[0])
    tilt = remainder_slope(posterior, modes[0])
    modes = [over_its_width(posterior, mode, tilt) for mode in modes]
    explorer, sample = explore(posterior, modes, tilt, rng)
    if not sample.weights.any():
        raise InputError("The approximation failed at every point that it tried. Use the sampler, fit().")
    error = sample.error(explorer.quantities(sample.points))
    skewness = float(np.abs(skewnesses[integral.integrated]).max(initial=0))
    errors = error, _in_sds(modes[0], tilt), refinement, skewness
    verdict = Verdict(len(sample.points), explorer.failures, *errors, may_lack_mode)
    return _Explored(modes[0], explorer, sample, error, {"peaks": len(modes), **verdict.figures}, verdict.problems)


def _explore_about_mode(spec: Specification, settings: Settings, rng: np.random.Generator) -> _Explored | None:
    integral = best_integral(spec)
    posterior = _posterior_of(integral.rough() or integral)
    if not (about_mode := explore_about_mode(posterior, rng, insist=settings.only_about_mode)):
        return None
    mode, explorer, sample = about_mode
    error = sample.error(explorer.quantities(sample.points))
    figures = {"about_mode": True, "points": len(sample.points), "weights_error": error}
    return _Explored(mode, explorer, sample, error, figures, [])


def _approximate(centred: Centred, settings: Settings) -> Posterior:
    began = time.perf_counter()
    spec, count, rng = centred.spec, settings.draws or DRAWS, np.random.default_rng(settings.seed)
    explored = (_explore_about_mode(spec, settings, rng) if settings.about_mode else None) or _explore_fully(spec, rng)
    mode, explorer, sample = explored.mode, explored.explorer, explored.sample

    points, parents, coefficients = explorer.draw(sample, count, rng)
    integral = explorer.posterior.integral
    draws = explorer.posterior.scores.values(points)
    if coefficients.size:
        basis = spec.fixed.coefficients.from_base_matrix[:, integral.integrated]
        draws["beta"] = draws["beta"] + coefficients @ basis.T
    nodes, node_of_draw = np.unique(parents, return_inverse=True)
    at_draws = sample.points[nodes], node_of_draw, points, coefficients
    exploration = Exploration(integral.name, integral.level, integral.integrated, mode.mean, mode.root, *at_draws)

    figures = {"draws": count, **explored.figures, "seconds": time.perf_counter() - began}
    ess = 1 / (explored.error**2 + 1 / count)
    mixing = pd.DataFrame({"ess_bulk": ess, "ess_tail": ess}, pd.Index(spec.reported_labels, name="label"))
    return Posterior(centred.to_written(draws), 1, {}, mixing, [figures], explored.problems, 0.0, exploration)


def _in_sds(mode: Normal, tilt: Array) -> float:
    """Return how far a tilt of the log-density moves the score that it moves most."""
    return float(np.max(np.abs(mode.root @ (tilt @ mode.root)) / np.linalg.norm(mode.root, axis=1), initial=0))
