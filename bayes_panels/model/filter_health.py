"""Whether a fitted GLARMA filter is stable and identified."""

import numpy as np

from bayes_panels.kernels.stability import lyapunov
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values, one_draw
from bayes_panels.terms.glarma import feedback_in

HIGHEST_ORDER = 60  # Beyond this order, the determinant below would take longer than the fit.
LEAST_STEPS = 20  # A shorter series says nothing about the long run.
LEAP = 2.5  # A feedback of this size makes the mean twelve times as high or as low.
ROUGH_REMEDY = "Where counts leap, log1p(lag(y)) or ar1() is steadier than glarma(). Otherwise use fewer terms."


def lyapunov_exponents(spec: Specification, draws: Values) -> Array:
    """Return each draw's largest exponent of any level, whose series are weighted by length. Below zero is stable."""
    feedback = spec.feedback
    assert feedback
    layout = feedback.layout
    exponents = []
    steps = np.maximum(np.diff(layout.series_start) - feedback.longest, 0)
    totals = np.bincount(layout.series_set, steps)
    for at, run in enumerate(spec.filtered(draws)):
        by_series = lyapunov(layout, *feedback.matrices(one_draw(draws, at)), run.residual_slopes, feedback.longest)
        sums = np.bincount(
            layout.series_set, np.where(steps > 0, np.where(np.isnan(by_series), np.inf, by_series), 0) * steps
        )
        long_enough = totals >= min(LEAST_STEPS, totals.max())
        exponents.append((sums[long_enough] / totals[long_enough]).max())
    return np.array(exponents)


def is_leaping(spec: Specification, draw: Values) -> bool:
    """Return whether the feedback carries the mean through orders of magnitude, which makes a likelihood rough."""
    assert spec.feedback
    if spec.family.link.is_additive or (spec.is_single_trial and spec.feedback.residuals in ("pearson", "identity")):
        return False
    return not np.abs(feedback_in(next(spec.filtered(draw)).memory)).max() < LEAP


def instability(exponent: float) -> list[str]:
    return (
        [
            f"The GLARMA filter is not stable (Lyapunov exponent {exponent:.3g}, not below 0): it never forgets "
            "its start. Use fewer lags, residuals='score', or the negative_binomial family."
        ]
        if exponent >= 0
        else []
    )


def cancellation(spec: Specification, draws: Values) -> list[str]:
    """Warn of a root that the AR and MA polynomials may share. The filter is theta(B) / phi(B), so it has no effect.

    Their resultant is zero exactly then. `draws` carry the estimates' uncertainty, and NaN means no limit.
    """
    feedback = spec.feedback
    assert feedback
    phi, theta = feedback.coefficients(NUMPY, draws)
    for level, (ar, ma) in enumerate(zip(feedback.phi.lag_sets, feedback.theta.lag_sets, strict=True)):
        if not set(ar) & set(ma) or max(ar + ma) > HIGHEST_ORDER:
            continue
        p, q = max(ar), max(ma)
        sylvester = np.zeros((spec.count(draws), p + q, p + q))
        for first, copies, sign, matrix, lags in (
            (0, q, -1, phi, feedback.phi.lags),
            (q, p, 1, theta, feedback.theta.lags),
        ):
            used = lags <= p + q - copies
            for copy in range(copies):
                sylvester[:, first + copy, copy] = 1
                sylvester[:, first + copy, copy + lags[used]] = sign * matrix[:, level, used]
        # A shared factor in B**k enters k times over.
        with np.errstate(invalid="ignore"):
            resultant = np.linalg.det(sylvester)
        resultant = np.sign(resultant) * np.abs(resultant) ** (1 / np.gcd.reduce(ar + ma))
        if not abs(resultant.mean()) > 3 * resultant.std():
            where = f" for {feedback.levels[level]}" if feedback.by else ""
            return [
                f"The AR and MA terms may cancel{where}: the data cannot rule out a root that their polynomials "
                "share, so glarma_phi and glarma_theta are poorly identified. Drop the AR or the MA lags."
            ]
    return []


def filter_notes(spec: Specification, centre: Values, spread: Values) -> tuple[float, list[str]]:
    """Return the mean Lyapunov exponent over the draws `centre`, and any warnings."""
    exponent = float(lyapunov_exponents(spec, centre).mean())
    return exponent, instability(exponent) + cancellation(spec, spread)
