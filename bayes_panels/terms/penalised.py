"""What every penalised spline shares: curves, surfaces and distributed lags."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.formula.brackets import split
from bayes_panels.formula.expression import Expression, Scope
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.parameters.parameter import Parameter, standard_deviations
from bayes_panels.parameters.prior import Prior
from bayes_panels.terms.base import Context, LatentTerm
from bayes_panels.terms.fixed import FixedEffects

DENSE_COPIES = 8  # A fit holds at most so many copies of a square matrix of all coefficients.
POINTS_FOR_KNOT = 4  # A curve is traced at so many points for each knot.
LEAST_RANGE = 100  # times that of another latent s.d.
STARTS = (0.2, 1.5, 10)  # times the usual start of an s.d.
START_RATIO, SMALL_BEND = 20, 0.2  # Further starts rise by this ratio, until the smallest bend has that size.


class Piece(NamedTuple):
    """Describes a run of a term's coefficients that makes one curve or surface."""

    label: str
    width: int
    unpenalised: int  # The fixed effects hold so many further coefficients of it.
    columns: frozenset[str]  # It reads these columns.


class PenalisedSpline(LatentTerm):
    """x holds independent coefficients of bends. The fixed effects hold whatever the penalty leaves free."""

    grouping = ()
    is_smooth = has_effect_map = makes_copies = True
    sd: Parameter

    @property
    @abstractmethod
    def pieces(self) -> list[Piece]: ...

    @property
    @abstractmethod
    def most_knots(self) -> int:
        """Return the largest number of knots along any covariate."""

    @property
    def level_columns(self) -> list[str]:
        """Return the columns that say which coefficients a row takes."""
        return []

    @property
    def columns_read(self) -> set[str]:
        return {name for piece in self.pieces for name in piece.columns}

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        return self.plain(NUMPY, draws, rng.standard_normal((len(draws[self.sd.name]), self.size)))

    def starts(self) -> list[Values]:
        return [{self.sd.name: self.sd.start * factors} for factors in self._start_factors]

    def _set_sds(self, labels: list[str], finest: Array, context: Context) -> None:
        """Make the s.d.s. `finest` has the size of the smallest bend under each, where it is 1.

        Knots that crowd together, as those of a skewed covariate do, make that bend tiny. The s.d. must be free to grow
        until it has the size of any other effect, and the likelihood may have a lower mode at zero on the way.
        """
        scale = context.eta_scale * context.latent_scale
        self.sd = sd = standard_deviations(f"{self.name}_sd", [scale] * len(labels), labels)
        self.parameters = [sd]
        # How often a curve turns is not known, and changes the s.d. by orders of magnitude.
        sd.priors = [Prior("HalfStudentT", (3, prior.values[0])) for prior in sd.priors]
        sd.advice = {0: "The data show no curvature, and the other estimates are those without it."}
        sd.largest *= max(LEAST_RANGE, 1 / finest.min())
        self._start_factors = [np.full(len(labels), factor) for factor in STARTS]
        factor = STARTS[-1] * START_RATIO
        while (is_small := factor * finest < SMALL_BEND).any():
            self._start_factors.append(np.where(is_small, factor, np.maximum(SMALL_BEND / finest / START_RATIO, 1)))
            factor *= START_RATIO
            sd.reach += np.log(START_RATIO)


def finite_values(covariate: Expression, scope: Scope, *, strict: bool = True) -> Array:
    """Return a covariate on the kept rows. A value that is not finite is an error if `strict`, and else NaN."""
    x = covariate.numbers(scope)
    if strict and (faulty := ~np.isfinite(x)).any():
        raise InputError(
            f"The covariate {covariate.text} is missing or infinite in {scope.where(faulty)} of the "
            f"{scope.rows.role}. Give it a finite value."
        )
    return np.where(np.isfinite(x), x, np.nan)


def coefficient_of(fixed: FixedEffects, channel: int, *factors: str) -> Array:
    """Return the indicator of the fixed effect whose column is the product of these factors, in any order."""

    def spellings(texts: tuple[str, ...] | list[str]) -> list[str]:
        return sorted(text.replace(" ", "").replace("`", "").replace('"', "'") for text in texts)

    by_column = [
        [name] if len(factors) == 1 else [factor for _, factor in split(name, ":")] for name in fixed.column_names
    ]
    return (
        np.array([spellings(column_factors) == spellings(factors) for column_factors in by_column])
        * (fixed.channels == channel)
        * 1.0
    )
