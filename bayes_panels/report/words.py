"""The data, and how far a fit can be trusted, in plain words."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.errors import listing
from bayes_panels.model.specification import Specification
from bayes_panels.report.answers import expected_name
from bayes_panels.report.content import Outcome
from bayes_panels.report.markup import number

OF_THE_OUTCOME = ["sd", "lower", "median", "upper"]  # These are columns of a forecast's summary.
HEADLINES = {
    "good": "The fit converged.",
    "mixed": "The fit converged, with an estimate at the edge of its range, which has no standard error.",
    "bad": "The fit did not converge. Do not rely on its figures as they stand.",
}
APPROXIMATE_HEADLINES = {
    "good": "The approximation passed its own checks.",
    "bad": "The approximation may be off. Do not rely on its figures as they stand.",
}
APPROXIMATIONS = {
    "laplace": "Laplace's approximation is checked against a better one. It needs enough data on each latent value.",
    "ep": "Expectation propagation is an approximation. On very sparse data it makes variances a little small.",
    "em": "This method sets modes in place of means, so its variances tend to be too small, and its bands too narrow.",
    "mcem": "This method simulates, so its estimates carry a little Monte Carlo error.",
}


class Verdict(NamedTuple):
    tone: str  # This is "good", "mixed" or "bad".
    method: str
    headline: str
    facts: list[tuple[str, str]]
    warnings: list[str]


def data_facts(spec: Specification) -> list[tuple[str, str]]:
    rows = spec.rows
    missing = int(np.isnan(spec.y).sum())
    unused = len(rows) - len(spec.observed) - missing
    counts = [
        f"{len(rows):,}",
        f"of which {len(spec.observed):,} enter the fit" if missing or unused else "all in the fit",
    ]
    if missing:
        counts.append(f"{missing:,} have no response")
    if unused:
        counts.append(f"{unused:,} have no trials or unknown lags")
    lengths = np.diff(rows.starts)
    sizes = " to ".join(f"{length:,}" for length in dict.fromkeys([lengths.min(), lengths.max()]))
    units = f"{len(rows.units):,} of {rows.unit}, with {sizes} rows each" if rows.unit else "None named"
    facts = [("Rows", ", ".join(counts)), ("Units", units)]
    if rows.time:
        ends = rows.axis.times(np.array([rows.position.min(), rows.position.max()])).astype(str)
        facts.append(("Time", f"{rows.time}, from {ends[0]} to {ends[1]}; one step is {rows.axis.step_name}"))
        gaps = rows.gaps[rows.gaps > 1]
        facts.append(("Gaps", f"{len(gaps):,}; the longest spans {gaps.max():g} steps" if len(gaps) else "None"))
    else:
        facts.append(("Time", "None named, so rows are consecutive steps, with no gaps"))
    return [*facts, ("Response", f"{spec.response}: {_response(spec)}")]


def _response(spec: Specification) -> str:
    y, weights = spec.y[spec.observed], spec.weights[spec.observed]
    mean = np.average(y, weights=weights)
    if spec.family.has_levels:
        shares = np.bincount(y.astype(int), weights, len(spec.family.levels)) / weights.sum()
        return listing(
            (f"{share:.0%} are {level}" for level, share in zip(spec.family.levels, shares, strict=True)), 12
        )
    if spec.family.support.binary:
        levels = spec.levels.get(spec.response, [0, 1])
        return f"{mean:.1%} are {levels[-1]}"
    zeros = f"; {np.average(y == 0, weights=weights):.0%} are 0" if spec.family.models_zeros else ""
    return f"mean {number(mean)}, from {y.min():g} to {y.max():g}{zeros}"


def origin(facts: dict[str, Any]) -> str:
    """Say where a sample came from: its seed, or the name of another sampler, whose seed is not known."""
    return f"by {facts['sampler']}" if facts["seed"] is None else f"seed {facts['seed']}"


def robust_errors(facts: dict[str, Any]) -> str | None:
    """Return the words for a fit's standard errors, if they are robust."""
    return f"cluster-robust, by {facts['cluster']} ({facts['clusters']:,} clusters)" if "cluster" in facts else None


def verdict(outcome: Outcome) -> Verdict:
    facts = outcome.facts
    warnings = [*facts["warnings"], *facts.get("notes", [])]
    if outcome.method == "posterior":
        method = "Posterior"
        figures = [
            ("Sample", "{chains} chains of {draws:,} draws, ".format(**facts) + origin(facts)),
            ("Largest R-hat", f"{number(facts['max_r_hat'])} (should be 1.01 or less)"),
            ("Least bulk ESS", f"{facts['min_ess_bulk']:,.0f} (should be 400 or more)"),
            ("Divergences", f"{facts['divergences']:,} (should be 0)"),
        ]
    elif outcome.method == "approximate":
        method = "Approximate posterior"
        figures = [
            ("Sample", "{draws:,} independent draws, ".format(**facts) + origin(facts)),
            ("Likelihood", facts["likelihood"]),
            ("Error of exploration", f"{facts['weights_error']:.2f} s.d."),
        ]
        if "likelihood_error" in facts:
            figures.append(("Correction of the likelihood", f"{facts['likelihood_error']:.2f} s.d."))
    else:
        method = f"Maximum likelihood ({outcome.method})"
        figures = [
            ("Log-likelihood", f"{facts['loglik']:,.3f}" + (" (diffuse start)" if "diffuse" in facts else "")),
            ("AIC", f"{facts['aic']:,.3f}"),
            ("Iterations", f"{facts['iterations']:,}"),
        ]
        if errors := robust_errors(facts):
            figures.append(("Standard errors", f"{errors}; the intervals of estimates and effects use them"))
        warnings += [APPROXIMATIONS[outcome.method]] if outcome.method in APPROXIMATIONS else []
    tone = "bad" if not outcome.converged else "mixed" if facts.get("boundary") else "good"
    headlines = APPROXIMATE_HEADLINES if outcome.method == "approximate" else HEADLINES
    return Verdict(tone, method, headlines[tone], figures, warnings)


def forecast_meaning(spec: Specification, prob: float) -> str:
    if spec.family.predictors:
        return f"P(level) is the probability of each level of {spec.response}."
    if spec.family.support.binary:
        return f"The mean is the {expected_name(spec)}, with its {prob:.0%} interval."
    return (
        f"The outcome falls between lower and upper with a probability of {prob:.0%}. The mean is the expected "
        f"{spec.response}, with its own interval."
    )


def forecast_columns(spec: Specification, summary: pd.DataFrame) -> pd.DataFrame:
    """Return a forecast's summary without the columns that say nothing of a binary or categorical response."""
    dropped = OF_THE_OUTCOME * bool(spec.family.support.binary or spec.family.predictors)
    dropped += ["mean", "mean_lower", "mean_upper"] if spec.family.predictors else []
    return summary.drop(columns=dropped, errors="ignore").reset_index(drop=True)
