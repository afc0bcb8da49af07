"""Judging a fit: does it reproduce the data's dependence, and how well does it forecast?"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import choice, generator, settle_seed, share
from bayes_panels.api.marginal import Marginal
from bayes_panels.api.validation import Validation
from bayes_panels.checks import dependence
from bayes_panels.checks.deviance import dic
from bayes_panels.checks.history import History
from bayes_panels.checks.leave_future_out import validate
from bayes_panels.errors import ConvergenceWarning, listing, whole
from bayes_panels.model.draws import thinned
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Values

if TYPE_CHECKING:
    from bayes_panels.api.model import Model

MOST_REPLICATES, LEAST_REPLICATES, REPLICATE_VALUES = 1000, 100, 10_000_000
MARGINAL_DRAWS, DEVIANCE_VALUES = 400, 100_000_000


class Judging(ABC):
    model: "Model"
    _spec: Specification
    _is_posterior: bool

    @property
    @abstractmethod
    def _centre(self) -> Values:
        """The draws that fitted values average over; one, for a point estimate."""

    @abstractmethod
    def _batches(self, rng: np.random.Generator, width: int, most: int | None = None) -> Iterator[Values]:
        """Draws that carry the fit's uncertainty."""

    @abstractmethod
    def _refit(self, spec: Specification, seed: int, most: int) -> tuple[Values, bool]:
        """Such draws for other responses, fitted in the same way; and whether that converged."""

    def check(self, kind: str, *, lags: int = 10, prob: float = 0.9, seed: int = 0) -> pd.DataFrame:
        """A statistic of the responses, `observed`, beside its `mean, lower, upper` over replicated data sets.

        `kind` is "lorelogram", "autocorrelation", "runs", "zeros" or "dispersion". `flag` is set outside the band, and
        `p_value` is two-sided.
        """
        spec, rng = self._spec, generator(seed, "check")
        dependence.require_applicable(spec, kind)
        lags, prob = whole(lags, "lags"), share(prob, "prob")
        count = int(np.clip(REPLICATE_VALUES // len(spec.observed), LEAST_REPLICATES, MOST_REPLICATES))
        replicated = dependence.replicates(spec, self._batches(rng, spec.width, count), rng)
        return dependence.check(spec, kind, replicated, lags, prob)

    def marginal(self, method: str = "exact") -> Marginal:
        """Joint probabilities, means and odds ratios with ar1() integrated out: "exact", or by the "probit" rule."""
        return Marginal(self._spec, thinned(self._centre, MARGINAL_DRAWS), method)

    def dic(self) -> pd.Series:
        """The `deviance` at the mean of eta, the `mean_deviance`, `p_d` and `dic`, all given the latent terms."""
        spec = self._spec
        count = int(np.clip(DEVIANCE_VALUES // len(spec.observed), 200, 4000))
        draws = self._batches(np.random.default_rng(0), spec.width, count)
        return dic(spec, draws, 0 if self._is_posterior else len(spec.labels))

    def validate(
        self,
        start: Any = None,
        horizon: int = 1,
        *,
        refit: str = "auto",
        prob: float = 0.9,
        seed: int | None = None,
        progress: bool = True,
    ) -> Validation:
        """Forecast each time from `start` on, and `horizon` - 1 steps beyond it, from the earlier responses alone.

        By default `start` leaves the last third of the times. Priors and transforms are learned from the rows before
        it. A posterior is reweighted for as long as that is reliable, unless `refit` is "always". Maximum likelihood
        is refitted at every time.
        """
        from rich.console import Console
        from rich.progress import track

        choice(refit, "refit", ("auto", "always"))
        horizon, prob, seed = whole(horizon, "horizon"), share(prob, "prob"), settle_seed(seed)
        scores, origins = validate(
            History(self._spec, self.model._recipe, start),
            self._refit,
            horizon=horizon,
            reweight=self._is_posterior and refit == "auto",
            prob=prob,
            seed=seed,
            track=partial(track, description="Validating", console=Console(stderr=True), disable=not progress),
        )
        if len(failed := origins.index[origins["refitted"] & ~origins["converged"]]):
            warnings.warn(
                f"{len(failed)} of {origins['refitted'].sum()} fits did not converge or ended on a boundary: those "
                f"before {listing(failed.astype(str))}. Their forecasts are scored all the same; see `origins`.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return Validation(scores, origins, seed, self._spec.family.discrete)
