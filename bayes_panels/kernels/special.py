"""Special functions for compiled code. Those that return three numbers give the value and two derivatives."""

import math

from bayes_panels.kernels.compiled import kernel

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
STIRLING_FROM = 16
TINY = 1e-15


@kernel(inner=True)
def log_normal_cdf(x: float) -> float:
    if x > -30:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2)))
    u = 1 / (x * x)
    return -0.5 * x * x - math.log(-x) - LOG_ROOT_TWO_PI + math.log1p(-u * (1 - 3 * u * (1 - 5 * u)))


@kernel(inner=True, forceinline=True, fastmath={"contract"})
def _stirling_remainder(per_x: float) -> tuple[float, float, float]:
    """Return the remainder of Stirling's series at x = 1 / per_x, with two derivatives by x."""
    u = per_x * per_x
    return (
        (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * (1 / 1680)))) * per_x,
        -u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240)))),
        u * (1 / 6 - u * (1 / 30 - u * (1 / 42 - u * (1 / 30)))) * per_x,
    )


@kernel(inner=True)
def log_gamma(x: float) -> tuple[float, float, float]:
    if not x > 0:
        return math.nan, math.nan, math.nan
    value = math.lgamma(x)
    first = second = 0.0
    while x < STIRLING_FROM:
        first -= 1 / x
        second += 1 / (x * x)
        x += 1
    _, slope, curvature = _stirling_remainder(1 / x)
    return value, first + math.log(x) - 0.5 / x + slope, second + (1 + 0.5 / x) / x + curvature


@kernel(inner=True, forceinline=True, fastmath={"contract"})
def log_rising(alpha: float, y: float) -> tuple[float, float, float]:
    """Return log(Gamma(y + alpha) / Gamma(alpha) / alpha**y) for a count y, with two derivatives by alpha.

    A difference of log-gammas would lose every digit as alpha grows towards the Poisson limit.
    """
    if alpha < TINY and y > 1:  # The product below would overflow.
        value = math.lgamma(y) + (1 - y) * math.log(alpha)
        return value, (1 - y) / alpha, (y - 1) / (alpha * alpha)
    direct = int(y) if y <= STIRLING_FROM else (STIRLING_FROM if alpha < STIRLING_FROM else 0)
    per_alpha = 1 / alpha
    product = 1.0
    slope = curvature = 0.0  # These are derivatives of the product by 1 / alpha, which keeps divisions out of the loop.
    for k in range(1, direct):
        factor = 1 + k * per_alpha
        curvature = curvature * factor + 2 * k * slope
        slope = slope * factor + k * product
        product *= factor
    share = per_alpha / product
    slope *= share
    value = math.log(product) if direct > 1 else 0.0
    first = -slope * per_alpha
    second = (2 * slope + curvature * share * per_alpha - slope * slope) * per_alpha * per_alpha
    if y > direct:
        a = alpha + direct
        n = y - direct
        per_a = 1 / a
        per_end = 1 / (a + n)
        high, low = _stirling_remainder(per_end), _stirling_remainder(per_a)
        growth = math.log1p(n * per_a)
        shift = direct * per_alpha * per_a
        value += (a + n - 0.5) * growth - n + high[0] - low[0] + n * math.log1p(direct * per_alpha)
        first += growth - n * per_a * (1 - 0.5 * per_end) + high[1] - low[1] - n * shift
        second += (n * per_a) ** 2 * per_end + 0.5 * (per_end**2 - per_a**2) + high[2] - low[2]
        second += n * shift * (per_alpha + per_a)
    return value, first, second
