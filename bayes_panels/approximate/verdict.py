"""Whether an approximate posterior can be trusted, judged without the sampler."""

from typing import NamedTuple

# A fit that exceeds these limits, in posterior s.d.s, warns.
MOST_ERROR, MOST_CORRECTION, MOST_REFINEMENT = 0.08, 0.3, 0.15
MOST_SKEWNESS = 0.6
MOST_FAILED = 0.02  # This is a share of the points.


class Verdict(NamedTuple):
    points: int
    failed_points: int
    weights_error: float  # This is the error of a mean in s.d.s, or the relative error of an s.d.
    correction: float  # The likelihood's remainder moved a parameter by so many s.d.s.
    refinement: float  # The last step to a finer integral moved one by so many.
    skewness: float  # This is the largest among the coefficients that were taken to be normal.
    may_lack_mode: bool

    @property
    def figures(self) -> dict[str, float]:
        errors = {"weights_error": self.weights_error, "likelihood_error": self.correction + self.refinement}
        return {"points": self.points, "failed_points": self.failed_points, **errors}

    @property
    def problems(self) -> list[str]:
        reasons = []
        if not self.weights_error <= MOST_ERROR:
            reasons.append(f"the posterior's shape was too irregular to explore with {self.points:,} points")
        if self.correction > MOST_CORRECTION:
            reasons.append(
                "the data say so little about each latent value that the likelihood needed a correction of "
                f"{self.correction:.1f} s.d., which is itself rough"
            )
        if self.refinement > MOST_REFINEMENT:
            reasons.append("a finer integral over the latent terms would be needed, and would cost too much")
        if self.skewness > MOST_SKEWNESS:
            reasons.append("more coefficients are skewed than can be explored, as for many levels with no cases")
        if self.failed_points > MOST_FAILED * self.points:
            reasons.append(f"the likelihood could not be computed at {self.failed_points} of {self.points} points")
        if self.may_lack_mode:
            reasons.append("the posterior has several modes, and the highest may not have been found")
        return [f"The approximation may be off: {'; '.join(reasons)}. Use the sampler, fit()."] if reasons else []
