"""Holding a family to what it states, at one point of its parameters, when it is registered."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from bayes_panels.errors import listing
from bayes_panels.families.base import Family, Row, compute
from bayes_panels.families.ranges import Range
from bayes_panels.kernels.special import LOG_ROOT_TWO_PI
from bayes_panels.kernels.symbols import derivative
from bayes_panels.parameters.backend import NUMPY, Array

ETA, TRIALS, KNOWN_SD = 0.4, 7.0, 1.3
CLOSE, DRAWS = 1e-3, 1000


def family_breach(name: str, kind: type[Family]) -> str | None:
    if not (inspect.isclass(kind) and issubclass(kind, Family)):
        return "it is no subclass of Family"
    lacking = [
        *sorted(kind.__abstractmethods__),
        *(member for member in ("name", "links", "support") if not hasattr(kind, member)),
    ]
    if lacking:
        return f"it does not state its {listing(lacking, 8)}"
    if kind.name != name:
        return f"its own `name` is {kind.name!r}"
    if kind.has_levels:
        return None
    families = [kind(link.name, has_modifier=kind.modifier == "trials") for link in kind.links]
    families += [kind(has_modifier=True)] if kind.modifier == "se" else []
    try:
        with np.errstate(all="ignore"):
            return next((breach for family in families for breach in _breaches(family)), None)
    except (TypeError, KeyError) as error:
        return f"its log-density, mean and variance must be NumPy formulas of y and the row's parameters: {error}"


def _grid(family: Family, size: float) -> tuple[Array, Array]:
    """Return responses that cover the support, and the length that each stands for."""
    if family.discrete:
        y = np.arange(size + 1 if family.bounded else 400)
        return y, np.ones(len(y))
    steps = np.linspace(-20, 20, 2001)
    if family.support.highest == 1:
        y = special.expit(steps)
        return y, 0.02 * y * (1 - y)
    if family.support.lowest < 0:
        return np.sinh(steps), 0.02 * np.cosh(steps)
    y, lengths = np.exp(steps), 0.02 * np.exp(steps)
    return (np.append(0, y), np.append(1, lengths)) if family.support.has_mass_at_zero else (y, lengths)


def _typical_responses(support: Range) -> Array:
    """Return responses from which default parameters take their starts."""
    if support.highest == 1:
        return np.array([0.3, 0.4, 0.5, 0.6, 0.8])
    return np.array([0.0 if support.can_be_zero or support.lowest < 0 else 0.5, 1, 1, 2, 6])


def _breaches(family: Family) -> Iterator[str]:
    parameters = [family.parameter(name, _typical_responses(family.support), 1.0) for name in family.parameter_links]
    if [(parameter.name, parameter.support) for parameter in parameters] != [
        (n, link.support) for n, link in family.parameter_links.items()
    ]:
        yield "`parameter` must give each name of `parameter_links` the range of its link"
    values = {parameter.name: parameter.start[0] for parameter in parameters}
    size = TRIALS if family.has_trials else KNOWN_SD if family.has_modifier else 1.0
    y, lengths = _grid(family, size)
    row = family.row_of(np.full(DRAWS, ETA), size, values)

    def formulas(y: Any, row: Row) -> list[Any]:
        score = derivative(family.log_density(y, row), row.eta)
        quasi_score = family.error(y, row) * derivative(family.mean(row), row.eta) / family.variance(row)
        return [
            family.log_density(y, row),
            family.mean(row),
            family.variance(row),
            score,
            derivative(score, row.eta),
            quasi_score,
        ]

    log_density, mean, variance, score, bend, quasi_score = compute(family, NUMPY, formulas, y, ETA, size, values)
    probabilities = np.exp(log_density) * lengths
    if not abs(probabilities.sum() - 1) < CLOSE:
        yield f"its density sums to {probabilities.sum():.4g}, not to 1"
    moments = probabilities @ y, probabilities @ (y - mean) ** 2
    if family.has_moments and not np.allclose(moments, [mean, variance], CLOSE, CLOSE):
        yield "its mean and variance are {:.4g} and {:.4g}, but its density has {:.4g} and {:.4g}".format(
            mean, variance, *moments
        )
    is_mass = family.discrete | ((y == 0) & family.support.has_mass_at_zero)
    cdf = np.cumsum(probabilities) - np.where(is_mass, 0, probabilities / 2)
    if not np.allclose(family.cdf(y, family.row_of(np.array(ETA), size, values)), cdf, 0, 5 * CLOSE):
        yield "its `cdf` is not that of its density"
    drawn = np.sort(family.draw(row, np.random.default_rng(0)))
    if not np.allclose(np.searchsorted(drawn, y, side="right") / DRAWS, cdf, 0, 3 / np.sqrt(DRAWS)):
        yield "its draws do not follow its density"

    sd = size * np.prod(list(values.values()))
    normal = -0.5 * ((y - ETA) / sd) ** 2 - np.log(sd) - LOG_ROOT_TWO_PI
    if family.is_normal and not (len(values) <= 1 and np.allclose(log_density, normal)):
        yield "it claims `is_normal`, but is not normal about eta with its one parameter as the s.d."
    trial_mean = mean / size if family.has_trials else mean
    if family.is_exponential and not (np.allclose(score, quasi_score) and np.isclose(trial_mean, row.mu[0])):
        yield "it claims `is_exponential`, but its score is not that of a GLM with the mean mu"
    if family.is_log_concave and np.any(bend > 1e-9):
        yield "it claims `is_log_concave`, but its log-density curves upwards in eta"
