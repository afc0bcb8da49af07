"""Likelihood-ratio and Wald tests."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import solve_triangular

from bayes_panels.checks.nesting import Nesting
from bayes_panels.checks.pairing import Pairing, pair_rows, same_partition
from bayes_panels.errors import InputError, listing, suggest, warn
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.maximum_likelihood.methods import estimate
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.support import POSITIVE, UNIT
from bayes_panels.terms.base import LatentTerm, slot_count

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def _is_laplace(fit: Estimate) -> bool:
    return not fit.spec.family.is_normal and (fit.method == "laplace" or fit.details.get("points") == 1)


def _by_ep(fit: Estimate) -> Estimate:
    """Fit again, so that both likelihoods of a test have the same approximation. `auto` may choose one for each."""
    if fit.method in ("ep", "ml") or fit.spec.feedback:
        return fit
    again = estimate(fit.spec, "ep", {}, nearby=fit.values if fit.is_regular else None)
    if again.method == "ep":
        warn(
            f"The fits use different approximations, so the one by {fit.method!r} was fitted again by 'ep' for this "
            f"test. Its log-likelihood is then {again.loglik:.3f}, in place of {fit.loglik:.3f}."
        )
    return again


def _result(name: str, statistic: float, df: int) -> pd.Series:
    return pd.Series({"statistic": statistic, "df": df, "p_value": special.chdtrc(df, statistic)}, name=name)


def _warn_of_boundary(labels: list[str]) -> None:
    if labels:
        warn(
            f"The null hypothesis puts {listing(labels)} on the boundary of its range, where the chi-squared "
            "reference does not hold. The p-value is too large: for one variance, by a factor of two."
        )


def _variances(spec: Specification) -> list[str]:
    return [label for parameter in spec.parameters if parameter.support == POSITIVE for label in parameter.labels]


def likelihood_ratio(first: Estimate, second: Estimate, pairing: Pairing | None = None) -> pd.Series:
    if first.cluster or second.cluster:
        raise InputError(
            "A likelihood-ratio test trusts the model's own dependence, so it cannot be cluster-robust. Use "
            "wald_test() of the larger fit, or fit both without `cluster`."
        )
    pairing = pairing or pair_rows(first.spec, second.spec)
    if len(first.cov) > len(second.cov):
        return likelihood_ratio(second, first, pairing.swapped())
    small, large, null, full = first, second, first.spec, second.spec
    if "em" in (small.method, large.method):
        raise InputError(
            "The em estimates do not maximise a likelihood, so they give no such test. Use method='laplace'."
        )
    nesting = Nesting(null, full, pairing)
    _require_nested(nesting, pairing, small.method, large.method)
    if null.latent and "ep" in (small.method, large.method) and small.method != large.method:
        small, large = _by_ep(small), _by_ep(large)
    if any(fit.details.get("is_doubtful") for fit in (small, large)):
        warn("Laplace's approximation may be off for these fits, and so may the test. See their own warnings.")
    if null.latent and _is_laplace(small) != _is_laplace(large):
        raise InputError(
            f"The methods {small.method!r} and {large.method!r} approximate differently. Fit both with one."
        )
    if pairing.differing:
        warn(f"{_other_rows(pairing)} The test holds only if they are the same rows.")
    if any(fit.problems and not fit.irregular for fit in (small, large)):
        warn("One of the fits did not converge, so the test cannot be trusted.")
    statistic = 2 * (_comparable_loglik(large) - _comparable_loglik(small))
    if statistic < -1e-3:
        raise InputError(
            f"The larger model has the lower likelihood (by {-statistic / 2:.3g}): the models are not nested, "
            "or it stopped at a local maximum. Give it the smaller one's estimates as `start`."
        )
    # A simpler family is the limit of a richer one, whether or not the parameter that it lacks has a formula.
    limits = [name for name in full.family.parameter_links if name not in null.family.parameter_links]
    added = [label for label in _added_variances(null, full, pairing) if label not in full.family.parameter_links]
    limits += [name for name in full.family.additions if name not in null.family.additions]
    if null.epidemic and full.epidemic:
        limits += [decay.name for decay in full.epidemic.decays if decay.name not in null.labels]
    for simple, term in _generalised(null, full):
        limits += [
            label
            for parameter in term.parameters[len(simple.parameters) :]
            if parameter.support == UNIT
            for label in parameter.labels
        ]
    _warn_of_boundary(list(dict.fromkeys(added + limits)))
    if full.feedback and not null.feedback and set(full.feedback.phi.lags) & set(full.feedback.theta.lags):
        warn(
            "With an AR and an MA term at one lag, only their sum is identified under the null, so the "
            "p-value is a rough guide."
        )
    return _result("likelihood_ratio", max(statistic, 0.0), len(full.labels) - len(null.labels))


def _other_rows(pairing: Pairing) -> str:
    return f"The fits seem to be of different rows: their responses agree, but not {listing(pairing.differing)}."


def _require_nested(nesting: Nesting, pairing: Pairing, *methods: str) -> None:
    null, full = nesting.small.spec, nesting.large.spec
    fault = nesting.fault()
    if fault and pairing.differing:
        raise InputError(f"{_other_rows(pairing)} Fit both to the same rows.")
    if "reml" in methods and (set(methods) != {"reml"} or nesting.fixed_fault() or nesting.reversed().fixed_fault()):
        raise InputError(
            "A REML likelihood, and its AIC, can be compared only with another that has the same fixed effects. "
            "Fit both with method='ml'."
        )
    if null.family.predictors == full.family.predictors and not nesting.has_same_diffuse_paths():
        raise InputError(
            "The fits differ in their paths with a diffuse start (trend, seasonal, dynamic), so their likelihoods "
            "and AICs are not comparable. Compare fits that share those terms, or look at the posterior of each sigma."
        )
    if len(null.labels) == len(full.labels):
        raise InputError("The fits have equally many parameters, so neither is nested in the other. Compare `aic`.")
    if fault:
        raise InputError(f"The models are not nested: {fault}. Compare their `aic` instead.")


def _comparable_loglik(fit: Estimate) -> float:
    """Return the log-likelihood. Under REML it moves with the fixed effects' coding, so orthonormal ones are taken."""
    if fit.method != "reml":
        return fit.loglik
    return fit.loglik - np.linalg.slogdet(fit.spec.fixed.coefficients.scale / fit.spec.eta_scale).logabsdet


def _generalised(null: Specification, full: Specification) -> list[tuple[LatentTerm, LatentTerm]]:
    """Pair each term of the smaller model with one on the same levels that has it as a special case."""
    pairs = []
    for simple in null.latent:
        if all(term.law != simple.law or term.grouping != simple.grouping for term in full.latent):
            alike = (
                term
                for term in full.latent
                if (term.grouping, slot_count(term)) == (simple.grouping, slot_count(simple))
            )
            pairs += [(simple, term) for term in alike if simple.law in term.special_cases][:1]
    return pairs


def _added_variances(null: Specification, full: Specification, pairing: Pairing) -> list[str]:
    """Return the variances of the larger model that the smaller lacks under any name."""

    def levels(spec: Specification, rows: Array) -> dict[str, Array]:
        return {
            label: term.slots_on(rows).places[0]
            for term in spec.latent
            for parameter in term.parameters
            for label in parameter.labels
        }

    if len(_variances(full)) <= len(_variances(null)):
        return []
    split = {
        label for _, term in _generalised(null, full) for parameter in term.parameters for label in parameter.labels
    }
    added = [label for label in _variances(full) if label not in null.labels and label not in split]
    in_null, in_full = levels(null, pairing.first), levels(full, pairing.second)
    for label in (label for label in _variances(null) if label in in_null and label not in full.labels):
        twins = (name for name in added if name in in_full and same_partition(in_null[label], in_full[name]))
        if twin := next(twins, None):
            added.remove(twin)
    return added


def wald(fit: Estimate, hypothesis: Any) -> pd.Series:
    spec = fit.spec
    matrix, target = _read_hypothesis(spec, hypothesis)
    involved = np.flatnonzero(matrix.any(axis=0))
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise InputError("The hypothesis repeats itself: one restriction follows from the others. Remove it.")
    if fit.cluster and len(matrix) >= (clusters := fit.details["clusters"]):
        raise InputError(
            f"A robust test of {len(matrix)} restrictions needs more clusters than that, and there are {clusters}. "
            "Test fewer at once."
        )
    matrix = matrix[:, involved]
    cov = fit.cov[np.ix_(involved, involved)]
    if np.isnan(cov).any():
        lacking = [spec.labels[at] for at in involved[np.isnan(np.diag(cov))]]
        raise InputError(
            f"{listing(lacking)} has no standard error, so no Wald test. Use the posterior, or bp.lr_test."
        )
    at_zero = involved[matrix[target == 0].any(axis=0)]
    _warn_of_boundary([spec.labels[at] for at in at_zero if spec.labels[at] in _variances(spec)])
    miss = matrix @ spec.flatten(fit.values)[involved] - target
    # Through a root, since the covariance of a year's powers is singular to the eye of a float.
    triangle = np.linalg.qr((matrix @ fit.cov_root[involved]).T).R
    return _result("wald", float((solve_triangular(triangle.T, miss, lower=True) ** 2).sum()), len(matrix))


def _read_hypothesis(spec: Specification, hypothesis: Any) -> tuple[Array, Array]:
    """Return rows of R and r in R labels = r. A parameter's name stands for each of its labels."""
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
    """Return the coefficients of the labels and the constant, once everything is on the left."""
    known = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    summand = re.compile(rf"\s*(=?)\s*([-+]?)\s*(?:(?:({NUMBER})\s*\*?\s*)?({known})|({NUMBER}))\s*")
    row = np.zeros(len(labels) + 1)
    side = 1.0
    at = 0
    while at < len(text):
        match = summand.match(text, at)
        if not match or (at and not match[1] + match[2]) or (match[1] and side < 0):
            rest = text[at:].lstrip("+-= ")
            raise InputError(
                f"Cannot read {rest!r} in the hypothesis {text!r}. Write a sum of labels and numbers with one "
                f"'='. {suggest(rest.split(' ')[0], labels, 'labels')}"
            )
        side = -1.0 if match[1] else side
        at = match.end()
        place = labels.index(match[4]) if match[4] else -1
        row[place] += side * float(match[2] + (match[3] or match[5] or "1"))
    if not row[:-1].any():
        raise InputError(f"The hypothesis {text!r} restricts no label.")
    return row
