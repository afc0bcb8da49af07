"""The posterior."""

import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_panels.api.approximated import Approximated
from bayes_panels.api.arguments import choice, generator, settle_seed, share
from bayes_panels.api.ratios import exponentiated_posterior
from bayes_panels.api.result import AnyModel, Result
from bayes_panels.api.sampled import Sampled
from bayes_panels.compat import for_installed_arviz
from bayes_panels.data.frames import as_frame
from bayes_panels.errors import InputError
from bayes_panels.model.describe import meanings
from bayes_panels.posterior.records import Posterior, Settings

if TYPE_CHECKING:
    import xarray as xr

MOST_STORED_VALUES = 25_000_000


class Fit(Result[AnyModel]):
    """A sample of the posterior, made by `Model.fit` or `Model.fit_from`. It has the methods of `Result` too.

    Attributes:
        converged: Every parameter has an R-hat of at most 1.01 and a bulk effective sample size of at least 400, and no
            draw diverged. An approximate posterior has passed its own checks.
        method: "nuts" or "approximate".
        diagnostics: The settings used, the worst of those figures, each attempt, and the text of any warnings.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> model = bp.Model("cambridge_win ~ 1 + ar1()", races[:-1], family="bernoulli", time="year")
        >>> fit = model.fit(seed=1, progress=False)
    """

    _inference: Sampled

    def __init__(self, model: AnyModel, posterior: Posterior, settings: Settings, store: str | bool) -> None:
        inference = Approximated if posterior.exploration else Sampled
        super().__init__(model, inference(model._recipe, model._spec, posterior, settings, store))
        self.method = self._inference.method
        self._posterior = posterior

    def __repr__(self) -> str:
        title = self._inference.heading()
        return "\n".join([self._spec.formula.text, title, str(self.summary().round(3)), *meanings(self._spec)])

    def summary(self, prob: float = 0.9, *, exponentiate: bool = False) -> pd.DataFrame:
        """The posterior of each parameter.

        Args:
            prob: The probability of each credible interval.
            exponentiate: Whether to summarise the coefficients' exponentiated draws, where the link makes those rate,
                odds or hazard ratios. Other parameters stay as they are.

        Returns:
            By parameter name: `mean, sd`, the equal-tailed credible interval `lower, upper`, the effective sample sizes
            `ess_bulk, ess_tail`, and `r_hat`. An approximate posterior has no chains, and lacks the last three.

        Examples:
            >>> fit.summary().loc["ar1_rho", "mean"].round(1).item()
            0.7
        """
        choice(exponentiate, "exponentiate", (False, True))
        table = self._inference.summary(share(prob, "prob"))
        return exponentiated_posterior(self._spec, table, self._posterior.draws, prob) if exponentiate else table

    def update(self, rows: Any, *, replace: bool = False, seed: int | None = None, progress: bool = True) -> Self:
        """A new fit of the same model to the old rows and these, with your priors and settings. This one is unchanged.

        Where a few later rows move the posterior little, the old draws are reweighted. Otherwise it is sampled afresh.
        An approximate posterior is always made afresh.

        Args:
            rows: With the columns that the model uses. They may bring new units.
            replace: Whether a row at a unit and time that the fit has takes the old one's place. Else it is refused.
            seed: By default a fresh one.
            progress: Whether to show any.

        Returns:
            The posterior given all the rows.

        Examples:
            >>> fit.update(races[-1:], seed=1, progress=False).converged
            True
        """
        old = self._inference
        if old.refit_caveat:
            raise InputError(
                "These draws came from fit_from(), and an update would lose whatever was added to the PyMC model. "
                "Make a Model of all the rows, and sample that."
            )
        frame = as_frame(rows, "rows")
        model = self._model_with(frame, replace)
        settings = dataclasses.replace(old.settings, seed=settle_seed(seed), progress=progress)
        return type(self)(model, old.updated(model._spec, frame, settings), settings, old.store)

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The draws, for ArviZ. See `store` in `Model.fit` for what a large fit leaves out.

        Examples:
            >>> fit.idata["posterior"]["ar1_rho"].dims
            ('chain', 'draw')
        """
        from bayes_panels.api.trees import posterior_tree

        most = {"auto": MOST_STORED_VALUES, True: np.inf, False: 0}[self._inference.store]
        spec, inference = self._spec, self._inference
        count = spec.count(self._posterior.draws)
        needed = [term for term in spec.latent if count * min(term.size, len(spec.observed)) <= most]
        posterior = dataclasses.replace(self._posterior, draws=inference.whole(needed))
        library = self.diagnostics.get("sampler", "bayes-panels")
        return posterior_tree(spec, posterior, most, inference.settings.seed, library)

    def to_arviz(self) -> Any:
        """The draws in the form that the installed ArviZ takes.

        Returns:
            An `InferenceData` for ArviZ 0, and otherwise `idata` itself.

        Examples:
            >>> import arviz as az
            >>> az.summary(fit.to_arviz(), var_names=["ar1_rho"]).index.tolist()
            ['ar1_rho']
        """
        return for_installed_arviz(self.idata)

    def posterior_predictive(self, *, seed: int | None = None) -> "xr.DataArray":
        """Simulate the fitted responses again, given each draw's latent terms. Feedback is simulated anew.

        Args:
            seed: One seed gives one result. By default a fresh one.

        Returns:
            The responses, by chain, draw and row.

        Examples:
            >>> fit.posterior_predictive(seed=1).dims
            ('chain', 'draw', 'row')
        """
        from bayes_panels.api.trees import predictive

        rng = generator(seed, "replicate")
        draws = self._inference.whole(self._spec.latent)
        return predictive(self._spec, draws, self._posterior.chains, rng)[self._spec.observed_name]

    def log_likelihood(self) -> "xr.DataArray":
        """Each row's log-density, given the draw's latent terms and the earlier responses.

        With dependence in time this does not leave a row out, so it is not valid for leave-one-out cross-validation.

        Returns:
            The values, by chain, draw and row.

        Examples:
            >>> fit.log_likelihood().dims
            ('chain', 'draw', 'row')
        """
        from bayes_panels.api.trees import pointwise

        draws = self._inference.whole(self._spec.latent)
        return pointwise(self._spec, draws, self._posterior.chains)[self._spec.observed_name]
