"""The posterior."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import generator, share
from bayes_panels.api.result import Result
from bayes_panels.compat import for_installed_arviz
from bayes_panels.model.draws import batches, summarise, thinned
from bayes_panels.model.filter_health import filter_notes
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.surroundings import import_quietly
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.group import UnitEffects

if TYPE_CHECKING:
    import xarray as xr

    from bayes_panels.api.model import Model
    from bayes_panels.posterior.records import Posterior, Settings

MOST_STORED_VALUES = 25_000_000


class Fit(Result):
    """A posterior sample. Made by `Model.fit`.

    Attributes:
        converged: Every label has R-hat <= 1.01 and bulk ESS >= 400, and no draw diverged.
        diagnostics: The settings used, the worst R-hat and ESS, each attempt, and the text of any warnings.
    """

    _is_posterior = True

    def __init__(self, model: "Model", posterior: "Posterior", settings: "Settings", store: str | bool) -> None:
        super().__init__(model)
        self._posterior, self._settings, self._store = posterior, settings, store
        self.converged = not posterior.problems
        last = {key: value for key, value in posterior.attempts[-1].items() if key not in ("gradients", "seconds")}
        self.diagnostics: dict[str, Any] = {
            "sampler": "nutpie",
            "seed": settings.seed,
            "chains": settings.chains,
            "tune": settings.tune,
            **last,
            "attempts": posterior.attempts,
            "compile_seconds": posterior.compile_seconds,
        }
        notes = self._serial_notes()
        if self._spec.feedback:
            few = thinned(posterior.draws, min(50, 2_000_000 // self._spec.width))
            self.diagnostics["lyapunov"], notes = filter_notes(self._spec, few, thinned(posterior.draws, 400))
        notes += self._strain_notes()
        self.diagnostics["warnings"] = posterior.problems + notes
        self._warn(["The posterior did not converge.", *posterior.problems] * (not self.converged), notes)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        title = "Posterior: {} chains x {:,} draws".format(*self._shape)
        return f"{self._spec.formula.text}\n{title}, {state}\n{self.summary().round(3)}"

    @property
    def _centre(self) -> Values:
        return self._posterior.draws

    @property
    def _shape(self) -> tuple[int, int]:
        return self.diagnostics["chains"], self.diagnostics["draws"]

    def _batches(self, rng: np.random.Generator, width: int, most: int | None = None) -> Iterator[Values]:
        return batches(self._centre if most is None else thinned(self._centre, most), width)

    def _refit(self, spec: Specification, seed: int, most: int) -> tuple[Values, bool]:
        import_quietly("pymc")
        from bayes_panels.posterior.sample import sample

        posterior = sample(spec, replace(self._settings, seed=seed, progress=False))
        return thinned(posterior.draws, most), not posterior.problems

    def _latent_summary(self, term: LatentTerm, prob: float) -> dict[str, Array]:
        return summarise(term.reported(NUMPY, self._centre), prob)

    def _combinations(
        self, by_beta: Array, prob: float, term: UnitEffects | None, by_effect: Array
    ) -> dict[str, Array]:
        return summarise(self._combination_draws(self._centre, by_beta, term, by_effect), prob)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """By label: `mean, sd`, the equal-tailed interval `lower, upper`, and `ess_bulk, ess_tail, r_hat`."""
        mixing = self._posterior.mixing
        moments = summarise(self._spec.reported(self._centre), share(prob, "prob"))
        return pd.DataFrame(moments, index=mixing.index).join(mixing)

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The draws, for ArviZ. See `store` in `Model.fit` for what a large fit leaves out."""
        from bayes_panels.api.trees import posterior_tree

        most = {"auto": MOST_STORED_VALUES, True: np.inf, False: 0}[self._store]
        return posterior_tree(self._spec, self._centre, self._posterior.statistics, most, self.diagnostics["seed"])

    def to_arviz(self) -> Any:
        """`idata` in the form that the installed ArviZ takes: an `InferenceData` for ArviZ 0, else the `DataTree`."""
        return for_installed_arviz(self.idata)

    def posterior_predictive(self, *, seed: int | None = None) -> "xr.DataArray":
        """Replicated responses (chain, draw, row), given each draw's latent terms. Feedback is simulated anew."""
        from bayes_panels.api.trees import predictive

        rng = generator(seed, "replicate")
        return predictive(self._spec, self._centre, self._shape[0], rng)[self._spec.observed_name]

    def log_likelihood(self) -> "xr.DataArray":
        """Each row's log-density (chain, draw, row), given the draw's latent terms and the earlier responses.

        With dependence in time this does not leave a row out, so it is not valid for LOO.
        """
        from bayes_panels.api.trees import pointwise

        return pointwise(self._spec, self._centre, self._shape[0])[self._spec.observed_name]
