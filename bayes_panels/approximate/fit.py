"""The steps of the approximate posterior, and its verdict on itself."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from bayes_panels.approximate.choice import best_integral, with_skew_explored
from bayes_panels.approximate.explorer import explore
from bayes_panels.approximate.integral import Integral
from bayes_panels.approximate.peaks import LogPosterior, Normal, find_peaks, over_its_width, refined, remainder_slope
from bayes_panels.approximate.scores import PriorScores
from bayes_panels.approximate.verdict import Verdict
from bayes_panels.errors import InputError
from bayes_panels.model.centred import Centred
from bayes_panels.model.condensed import condensed
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.posterior.records import DRAWS, MOST_VALUES, Exploration, Posterior, Settings
from bayes_panels.surroundings import one_blas_thread, waiting

MOST_EXPLORED = 300  # labels


@contextmanager
def quietly() -> Iterator[None]:
    """Far points overflow, and count as failed. The matrices are small, so more threads would only wait."""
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
        return _approximate(at_priors(spec), settings.draws or DRAWS, np.random.default_rng(settings.seed))


def _posterior_of(integral: Integral) -> LogPosterior:
    if (size := integral.is_explored.sum()) > MOST_EXPLORED:
        raise InputError(
            f"The approximation would have to explore {size:,} parameters, and its limit is {MOST_EXPLORED}. "
            "Use the sampler, fit()."
        )
    return LogPosterior(integral, PriorScores(integral.spec, integral.is_explored))


def _approximate(centred: Centred, count: int, rng: np.random.Generator) -> Posterior:
    began = time.perf_counter()
    spec = centred.spec
    posterior = _posterior_of(best_integral(spec))
    peaks, may_lack_peak = find_peaks(posterior)
    skewnesses = posterior.integral.skewnesses(posterior.values(peaks[0].mean))
    if (integral := with_skew_explored(posterior.integral, skewnesses)) is not posterior.integral:
        posterior = _posterior_of(integral)
        peaks, may_lack_peak = find_peaks(posterior)
    posterior, refinement = refined(posterior, peaks[0])
    tilt = remainder_slope(posterior, peaks[0])
    peaks = [over_its_width(posterior, peak, tilt) for peak in peaks]
    explorer, found = explore(posterior, peaks, tilt, rng)
    if not found.weights.any():
        raise InputError("The approximation failed at every point that it tried. Use the sampler, fit().")

    points, parents, coefficients = explorer.draw(found, count, rng)
    draws = posterior.scores.values(points)
    if coefficients.size:
        basis = spec.fixed.coefficients.from_base_matrix[:, integral.integrated]
        draws["beta"] = draws["beta"] + coefficients @ basis.T
    nodes, node_of_draw = np.unique(parents, return_inverse=True)
    top, used = peaks[0], explorer.posterior.integral
    at_draws = found.points[nodes], node_of_draw, points, coefficients
    exploration = Exploration(used.name, used.level, used.integrated, top.mean, top.root, *at_draws)

    error = found.error(explorer.quantities(found.points))
    skewness = float(np.abs(skewnesses[integral.integrated]).max(initial=0))
    errors = error, _in_sds(top, tilt), refinement, skewness
    verdict = Verdict(len(found.points), explorer.failures, *errors, may_lack_peak)
    figures = {"draws": count, "peaks": len(peaks), **verdict.figures, "seconds": time.perf_counter() - began}
    ess = 1 / (error**2 + 1 / count)
    mixing = pd.DataFrame({"ess_bulk": ess, "ess_tail": ess}, pd.Index(spec.reported_labels, name="label"))
    return Posterior(centred.to_written(draws), 1, {}, mixing, [figures], verdict.problems, 0.0, exploration)


def _in_sds(peak: Normal, tilt: Array) -> float:
    """Return how far a tilt of the log-density moves the score that it moves most."""
    return float(np.max(np.abs(peak.root @ (tilt @ peak.root)) / np.linalg.norm(peak.root, axis=1), initial=0))
