"""Likelihood-ratio and Wald tests."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.errors import InputError, ModelWarning, listing, suggest
from bayes_panels.kernels import row as r
from bayes_panels.parameters.support import POSITIVE
from bayes_panels.reference.estimate import Estimate
from bayes_panels.spec.specification import Array, Spec
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.columns import stack_predictors
from bayes_panels.terms.cyclic import COVARIANCES, Cyclic
from bayes_panels.terms.glarma import Glarma
from bayes_panels.terms.state_term import StateTerm

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def _is_laplace(fit: Estimate) -> bool:
    return fit.spec.family.discrete and (fit.method == "laplace" or fit.details.get("points") == 1)


def _result(name: str, statistic: float, df: int) -> pd.Series:
    return pd.Series({"statistic": statistic, "df": df, "p_value": special.chdtrc(df, statistic)}, name=name)


def _warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=4)


def _warn_of_boundary(labels: list[str]) -> None:
    if labels:
        _warn(
            f"The null hypothesis puts {listing(labels)} on the boundary of its range, where the chi-squared "
            "reference does not hold. The p-value is too large: for one variance, by a factor of two."
        )


def _variances(spec: Spec) -> list[str]:
    return [label for p in spec.parameters if p.support == POSITIVE for label in p.labels]


def same_responses(one: Spec, other: Spec) -> bool:
    """Whether the likelihoods are of the same responses, in whatever order."""
    first, second = (spec.outcomes[:, [r.Y, r.SIZE]] for spec in (one, other))
    return np.array_equal(first[np.lexsort(first.T)], second[np.lexsort(second.T)])


def likelihood_ratio(first: Estimate, second: Estimate) -> pd.Series:
    small, large = sorted((first, second), key=lambda fit: len(fit.cov))
    null, full = small.spec, large.spec
    if not same_responses(null, full):
        raise InputError(
            f"The fits are of different responses or rows ({len(null.observed)} and {len(full.observed)} in the "
            "likelihood), so their likelihoods cannot be compared. Fit both to the same rows."
        )
    if "em" in (small.method, large.method):
        raise InputError(
            "The em estimates do not maximise a likelihood, so they give no such test. Use method='laplace'."
        )
    if "reml" in (small.method, large.method):
        _require_same_restriction(small, large)
    if _diffuse(null) != _diffuse(full):
        raise InputError(
            "The fits differ in their paths with a diffuse start (trend, seasonal, dynamic), so their likelihoods "
            "and AICs are not comparable. Compare fits that share those terms, or look at the posterior of each sigma."
        )
    if len(null.labels) == len(full.labels):
        raise InputError("The fits have equally many parameters, so neither is nested in the other. Compare `aic`.")
    _require_nested(null, full)
    if null.latent and _is_laplace(small) != _is_laplace(large):
        raise InputError(
            f"The methods {small.method!r} and {large.method!r} approximate differently. Fit both with one."
        )
    if any(fit.problems and not fit.irregular for fit in (small, large)):
        _warn("One of the fits did not converge, so the test cannot be trusted.")
    statistic = 2 * (large.loglik - small.loglik)
    if statistic < -1e-3:
        raise InputError(
            f"The larger model has the lower likelihood (by {-statistic / 2:.3g}): the models are not nested, "
            "or it stopped at a local maximum. Give it the smaller one's estimates as `start`."
        )
    _warn_of_boundary([label for label in _variances(full) if label not in null.labels])
    if full.feedback and not null.feedback and set(full.feedback.phi.lags) & set(full.feedback.theta.lags):
        _warn(
            "With an AR and an MA term at one lag, only their sum is identified under the null, so the "
            "p-value is a rough guide."
        )
    return _result("likelihood_ratio", max(statistic, 0.0), len(full.labels) - len(null.labels))


def _require_same_restriction(one: Estimate, other: Estimate) -> None:
    first, second = (dict(zip(s.fixed.column_names, s.design.sum(axis=0), strict=True)) for s in (one.spec, other.spec))
    alike = first.keys() == second.keys() and np.allclose([first[name] for name in second], list(second.values()))
    if one.method != other.method or not alike:
        raise InputError(
            "A REML likelihood, and its AIC, can be compared only with another that has the same fixed effects. "
            "Fit both with method='ml'."
        )


def _diffuse(spec: Spec) -> list[tuple]:
    return sorted((t.title, t.grouping, *t.slot_names) for t in spec.latent if isinstance(t, StateTerm))


def _feedback_lacks(small: Glarma, large: Glarma | None) -> str | None:
    if not large or small.residuals != large.residuals:
        return "the larger lacks the smaller one's GLARMA lags or residuals"
    if not all(map(np.array_equal, small.layout[:2], large.layout[:2])):
        return "their GLARMA terms run over different times or units"
    pairs = set(zip(small.layout.series_set, large.layout.series_set, strict=True))
    if len(pairs) > len(large.levels):
        return "the larger shares GLARMA coefficients between units that the smaller keeps apart"
    for own, other in ((small.phi, large.phi), (small.theta, large.theta)):
        if not all(set(own.lag_sets[a]) <= set(other.lag_sets[b]) for a, b in pairs):
            return "the larger lacks the smaller one's GLARMA lags or residuals"
    return None


def _holds(large: LatentTerm, small: LatentTerm) -> bool:
    def parts(term: LatentTerm) -> set[frozenset[str]]:
        return {frozenset(key.split(", ")) for parameter in term.parameters for key in parameter.index or ()}

    if isinstance(small, Cyclic):
        alike = isinstance(large, Cyclic) and (large.place.text, large.period) == (small.place.text, small.period)
        return alike and list(COVARIANCES).index(small.cov) <= list(COVARIANCES).index(getattr(large, "cov", ""))
    return type(large) is type(small) and large.grouping == small.grouping and parts(small) <= parts(large)


def _require_nested(null: Spec, full: Spec) -> None:
    """Refuses what can be seen not to be nested."""
    families = (null.family.name, full.family.name)
    reason = None
    if null.family.link != full.family.link or not (
        len(set(families)) == 1
        or families == ("poisson", "negative_binomial")
        or set(families) == {"bernoulli", "binomial"}
    ):
        reason = "their families or links differ"
    elif null.feedback and (lacking := _feedback_lacks(null.feedback, full.feedback)):
        reason = lacking
    elif not all(any(_holds(large, small) for large in full.latent) for small in null.latent):
        reason = "the larger lacks a latent term or a unit effect of the smaller"
    elif null.rows.frame.index[null.observed].equals(full.rows.frame.index[full.observed]):
        own, other = (stack_predictors(s.design, s.fixed.channels, s.family.predictors) for s in (null, full))
        offset = np.repeat(null.offset[null.observed] - full.offset[full.observed], len(own) // len(null.observed))
        wanted, basis = np.column_stack([own, offset]), other @ full.fixed.coefficients.scale
        left = wanted - basis @ np.linalg.lstsq(basis, wanted)[0]
        if (outside := np.linalg.norm(left, axis=0) > 1e-6 * np.linalg.norm(wanted, axis=0)).any():
            reason = f"the larger cannot express {[*null.fixed.column_names, 'the offset'][outside.argmax()]}"
    if reason:
        raise InputError(f"The models are not nested: {reason}. Compare their `aic` instead.")


def wald(estimate: Estimate, hypothesis: Any) -> pd.Series:
    spec = estimate.spec
    matrix, target = _read_hypothesis(spec, hypothesis)
    involved = np.flatnonzero(matrix.any(axis=0))
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise InputError("The hypothesis repeats itself: one restriction follows from the others. Remove it.")
    matrix, cov = matrix[:, involved], estimate.cov[np.ix_(involved, involved)]
    if np.isnan(cov).any():
        lacking = [spec.labels[at] for at in involved[np.isnan(np.diag(cov))]]
        raise InputError(
            f"{listing(lacking)} has no standard error, so no Wald test. Use the posterior, or bp.lr_test."
        )
    at_zero = involved[matrix[target == 0].any(axis=0)]
    _warn_of_boundary([spec.labels[at] for at in at_zero if spec.labels[at] in _variances(spec)])
    miss = matrix @ spec.flatten(estimate.values)[involved] - target
    return _result("wald", float(miss @ np.linalg.solve(matrix @ cov @ matrix.T, miss)), len(matrix))


def _read_hypothesis(spec: Spec, hypothesis: Any) -> tuple[Array, Array]:
    """Rows of R and r in R labels = r. A parameter's name stands for each of its labels."""
    if isinstance(hypothesis, Mapping):
        hypothesis = [f"{label} = {value}" for label, value in hypothesis.items()]
    texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
    if not isinstance(texts, Sequence) or not texts or not all(isinstance(text, str) for text in texts):
        raise InputError("A hypothesis is text such as 'beta[a] = beta[b]', or a list of such texts.")
    whole = {piece.name: piece.labels for parameter in spec.parameters for piece in parameter.pieces}
    rows = []
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        for equation in [f"{label}{equals}{value}" for label in whole[name]] if name in whole else [text]:
            rows.append(_read_equation(equation, spec.labels))
    return np.array(rows)[:, :-1], -np.array(rows)[:, -1]


def _read_equation(text: str, labels: list[str]) -> Array:
    """The coefficients of the labels and the constant, once everything is on the left."""
    known = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    summand = re.compile(rf"\s*(=?)\s*([-+]?)\s*(?:(?:({NUMBER})\s*\*?\s*)?({known})|({NUMBER}))\s*")
    row, side, at = np.zeros(len(labels) + 1), 1.0, 0
    while at < len(text):
        found = summand.match(text, at)
        if not found or (at and not found[1] + found[2]) or (found[1] and side < 0):
            rest = text[at:].lstrip("+-= ")
            raise InputError(
                f"Cannot read {rest!r} in the hypothesis {text!r}. Write a sum of labels and numbers with one "
                f"'='. {suggest(rest.split(' ')[0], labels, 'labels')}"
            )
        side, at = -1.0 if found[1] else side, found.end()
        place = labels.index(found[4]) if found[4] else -1
        row[place] += side * float(found[2] + (found[3] or found[5] or "1"))
    if not row[:-1].any():
        raise InputError(f"The hypothesis {text!r} restricts no label.")
    return row
