"""The model: a formula, its data and its priors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import choice, generator, settle_seed, share
from bayes_panels.api.fit import Fit
from bayes_panels.api.marginal import Marginal
from bayes_panels.api.maximised import maximise
from bayes_panels.api.mle_fit import MLEFit
from bayes_panels.approximate.fit import approximate_posterior
from bayes_panels.data.frames import as_frame, private_copy
from bayes_panels.data.units import time_column, unit_columns
from bayes_panels.errors import InputError, whole
from bayes_panels.forecast.imputation import require_imputable
from bayes_panels.forecast.paths import replicate
from bayes_panels.forecast.responses import warn_of_explosions
from bayes_panels.memory import require_memory
from bayes_panels.model.assemble import assemble
from bayes_panels.model.centred import draw_parameters
from bayes_panels.model.describe import describe, prior_texts
from bayes_panels.model.draws import repeated, with_latent_draws
from bayes_panels.model.recipe import Recipe
from bayes_panels.parameters.backend import Values
from bayes_panels.parameters.parameter import read_values
from bayes_panels.posterior.records import CHAINS, WARM_UP, Settings
from bayes_panels.posterior.start import sample_posterior
from bayes_panels.surroundings import own_pytensor_settings, waiting

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

PRIOR_COPIES = 6  # So many arrays of draws x rows exist while responses are drawn.


class Model:
    """A regression for dependent responses: a formula, a family and the data.

    The linear predictor is a sum of fixed effects, random effects, latent processes in time and feedback from earlier
    residuals. Everything is validated here and nothing is fitted. Print the model to read what will be.

    Args:
        formula: Such as "cases ~ x + offset(log(pop)) + (1 | site) + ar1()". Another parameter of the family may have
            its own after a semicolon, as in "cases ~ x; zero ~ z".
        data: A pandas frame, or one that converts to it, with a row for each unit and time.
        family: The response's distribution: "bernoulli", "binomial", "beta_binomial", "poisson", "negative_binomial",
            "negative_binomial_1", "zero_inflated_poisson", "zero_inflated_negative_binomial", "hurdle_poisson",
            "hurdle_negative_binomial", "gamma", "lognormal", "hurdle_gamma", "hurdle_lognormal", "beta", "gaussian",
            "student_t", "cumulative" or "categorical".
        time: The column of numbers, dates or periods. Without it, rows are consecutive steps.
        unit: The column that names each row's series, or a list of columns that do so together.
        link: By default logit, log or identity. Binary, beta and ordinal families also take "probit" and "cloglog".
        step: The length of one step, such as 0.5, "2 weeks" or "business day". By default it is found from the times.
        priors: Text such as "Normal(0, 1)" by parameter name, or by the name of a whole vector.
        levels: For a column, its levels in order.
        arrays: Matrices that the formula may name. For spatial() a frame of pairs of neighbours, and for gr() a
            square frame labelled by level.
        incomplete: With "skip", a row with a missing covariate counts as one with a missing response.
        hold_out: A column of true and false. Where it is true, the row is fitted as if its response were blank. The
            response is kept for `excess`.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> model = bp.Model("cambridge_win ~ 1 + ar1()", races, family="bernoulli", time="year")
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str,
        time: str | None = None,
        unit: str | Sequence[str] | None = None,
        link: str | None = None,
        step: Any = None,
        priors: Mapping[str, str] | None = None,
        levels: Mapping[str, Any] | None = None,
        arrays: Mapping[str, Any] | None = None,
        incomplete: str = "refuse",
        hold_out: str | None = None,
    ) -> None:
        mappings = (_copy_mapping(given) for given in (priors, levels, arrays))
        units = list(unit_columns(unit))
        frame = private_copy(as_frame(data))
        keys = time_column(time), units if len(units) > 1 else next(iter(units), None)
        choice(incomplete, "incomplete", ("refuse", "skip"))
        if not isinstance(hold_out, str | None):
            raise InputError(
                f"`hold_out` takes the name of a column of true and false, not a {type(hold_out).__name__}."
            )
        recipe = Recipe(formula, frame, family, link, *keys, step, *mappings)
        self._assemble(replace(recipe, incomplete=incomplete, hold_out=hold_out))

    def _assemble(self, recipe: Recipe, learned: dict[str, dict] | None = None) -> None:
        self._recipe = recipe
        self._data = recipe.data
        self._spec = assemble(recipe, learned=learned)
        self._spec.require_drawable()
        if (held_out := self._spec.held_out) is not None and not np.isnan(held_out).all():
            require_imputable(self._spec, np.flatnonzero(~np.isnan(held_out)))

    @classmethod
    def _from_recipe(cls, recipe: Recipe, learned: dict[str, dict] | None = None) -> Self:
        model = cls.__new__(cls)
        model._assemble(recipe, learned)
        return model

    def __repr__(self) -> str:
        return describe(self._spec)

    def _repr_html_(self) -> str:
        from bayes_panels.report.notebook import show_model

        return show_model(self._spec)

    @property
    def priors(self) -> dict[str, str]:
        """Each parameter's prior, by its name, as text that `priors=` accepts.

        Examples:
            >>> model.priors["ar1_rho"]
            'Uniform(-1, 1)'
        """
        return prior_texts(self._spec)

    def build(self, *, plain: bool = False) -> "pm.Model":
        """The PyMC model, to sample or extend yourself. Give its draws to `fit_from`.

        Args:
            plain: Whether to build the textbook graph of ordinary PyTensor operations. It is slower, has the same
                posterior, and works on any back end.

        Returns:
            A model whose variable "eta" is the linear predictor of each row with a response. For prior draws use
            `prior_predictive`.

        Examples:
            >>> graph = model.build()
            >>> graph.named_vars_to_dims["eta"]
            ('row',)
        """
        with own_pytensor_settings():
            from bayes_panels.posterior.graph import build_model

            return build_model(self._spec, plain=plain)

    def fit(
        self,
        *,
        method: str = "nuts",
        draws: int | None = None,
        tune: int = WARM_UP,
        chains: int = CHAINS,
        cores: int | None = None,
        target_accept: float | None = None,
        store: str | bool = "auto",
        seed: int | None = None,
        progress: bool = True,
    ) -> Fit["Model"]:
        """Draw from the posterior. A fit that has not converged warns, and so does an approximation that may be off.

        Args:
            method: "nuts" is the no-U-turn sampler. "approximate" integrates the latent terms out, and is far quicker
                on a large panel. Its draws are independent, so it takes no `tune`, `chains` or `target_accept`.
            draws: Kept in each chain. By default 1,000, and doubled up to 8,000 until the chains have mixed.
            tune: Warm-up draws in each chain.
            chains: Independent runs of the sampler.
            cores: Chains run at a time; by default as many as there are cores. It does not change the result.
            target_accept: Nearer 1 gives smaller steps. By default it rises after a divergence, up to 0.99.
            store: Whether `idata` holds arrays of draws x rows: True, False, or "auto" for up to 25 million values.
            seed: One seed gives one result. By default a fresh one.
            progress: Whether to show a bar.

        Returns:
            The posterior.

        Examples:
            >>> model.fit(seed=1, progress=False).converged
            True
        """
        choice(method, "method", ("nuts", "approximate"))
        choice(store, "store", ("auto", True, False))
        settings = Settings(
            draws=None if draws is None else whole(draws, "draws"),
            tune=whole(tune, "tune"),
            chains=whole(chains, "chains"),
            cores=None if cores is None else whole(cores, "cores"),
            target_accept=None if target_accept is None else share(target_accept, "target_accept"),
            seed=settle_seed(seed),
            progress=progress,
        )
        if method == "nuts":
            return Fit(self, sample_posterior(self._spec, settings), settings, store)
        given = {"tune": tune != WARM_UP, "chains": chains not in (1, CHAINS), "target_accept": target_accept}
        for name in filter(given.get, given):
            raise InputError(f"`{name}` sets the sampler, which method='approximate' does not use. Leave it out.")
        settings = replace(settings, chains=1)
        return Fit(self, approximate_posterior(self._spec, settings), settings, store)

    def fit_from(self, idata: Any) -> Fit["Model"]:
        """A fit from any sampler's draws of `build()`, with its forecasts, checks, `save` and `report`.

        The PyMC model may have gained potentials, observations or variables, as long as eta and the response's
        distribution are still the formula's. Draws of anything else are refused.

        Args:
            idata: What `pm.sample` returns, with all of the model's variables.

        Returns:
            The posterior of the formula's parameters and latent terms.

        Examples:
            >>> import pymc as pm
            >>> constant = bp.Model("cambridge_win ~ 1", races, family="bernoulli")
            >>> with constant.build(plain=True) as graph:
            ...     evidence = pm.Normal("survey", graph["beta"][0], 0.1, observed=0.0)
            ...     idata = pm.sample(nuts_sampler="nutpie", random_seed=1, progressbar=False)
            >>> fit = constant.fit_from(idata)
        """
        from bayes_panels.posterior.outside import read_draws

        posterior = read_draws(self._spec, idata)
        for_refits = Settings(None, WARM_UP, posterior.chains, cores=None, target_accept=None, seed=0, progress=False)
        return Fit(self, posterior, for_refits, "auto")

    def fit_mle(self, method: str = "auto", *, cluster: str | None = None, **options: Any) -> MLEFit["Model"]:
        """Fit by maximum likelihood, with the latent terms integrated out. The priors are ignored.

        Args:
            method: "auto" takes the most exact practical one of "ml", "newton", "exact", "agq" and "laplace". It
                goes on from "laplace" to "ep" where that moves an estimate by over 0.3 standard errors. The
                others are "reml", "scoring", "mcem" and "em".
            cluster: A column that splits the rows into independent clusters. Standard errors, tests and intervals are
                then robust to any dependence within them.
            **options: Every method takes `start`, values by parameter name, and `max_iterations`. "newton" and
                "scoring" take `information`; "agq" takes `points` and `cores`; "mcem" takes `seed`, `tolerance` and
                `max_sample`.

        Returns:
            The estimates, with their standard errors.

        Examples:
            >>> mle = model.fit_mle()
            >>> mle.method, round(mle.loglik, 1)
            ('exact', -109.1)
        """
        with waiting("Maximising the likelihood"):
            return MLEFit(self, maximise(self._recipe, self._spec, method, options, cluster))

    def prior_predictive(self, draws: int = 500, *, seed: int | None = None) -> "xr.DataTree":
        """Draw parameters, latent terms and responses from the priors, to see what those imply.

        Args:
            draws: How many.
            seed: One seed gives one result. By default a fresh one.

        Returns:
            The groups `prior`, `prior_predictive` and `observed_data`, for ArviZ.

        Examples:
            >>> model.prior_predictive(200, seed=1)["prior_predictive"]["cambridge_win"].shape
            (1, 200, 169)
        """
        from bayes_panels.api.trees import prior_tree

        count = whole(draws, "draws")
        require_memory(PRIOR_COPIES * count * self._spec.width, f"{count:,} prior draws", "Take fewer `draws`.")
        rng = generator(seed, "prior")
        values = with_latent_draws(self._spec, draw_parameters(self._spec, rng, count), rng, from_zero=False)
        return prior_tree(self._spec, values, self._respond(values, rng, "prior draws"))

    def simulate(self, parameters: Mapping[str, Any], seed: int | None = None) -> pd.DataFrame:
        """Draw a new response at values that you choose. A trend, season or drifting effect starts from zero.

        Args:
            parameters: A value for every parameter name, or a list for a whole vector such as "beta".
            seed: One seed gives one result. By default a fresh one.

        Returns:
            A copy of the data with that response. Rows that are not in the likelihood keep their own.

        Examples:
            >>> truth = {"beta[Intercept]": 0.2, "ar1_sigma": 2, "ar1_rho": 0.7}
            >>> model.simulate(truth, seed=1).shape
            (169, 2)
        """
        spec = self._spec
        rng = generator(seed, "simulate")
        if spec.formula.response.column is None:
            raise InputError(f"To simulate, the response must be a column. Compute {spec.response} as one first.")
        values = repeated(read_values(spec.parameters, parameters, "parameters"), 1)
        y = spec.y.copy()
        y[spec.observed] = self._respond(with_latent_draws(spec, values, rng, from_zero=True), rng, "simulations")[0]
        y = spec.rows.restore(y)
        simulated = self._data.copy()
        if spec.response in spec.levels and (spec.family.predictors or spec.family.support.binary):
            levels = spec.levels[spec.response]
            ordered = not spec.family.is_nominal
            drawn = pd.Categorical.from_codes(np.nan_to_num(y, nan=-1).astype(int), levels, ordered=ordered)
            simulated[spec.response] = np.asarray(drawn) if self._data[spec.response].dtype.kind in "iuf" else drawn
        else:
            simulated[spec.response] = spec.as_response(y)
        if spec.formula.failures:
            failures = spec.rows.restore(spec.trials_or_se) - y
            simulated[spec.formula.failures] = spec.as_response(failures)
        for name in filter(None, (spec.response, spec.formula.failures)):
            if (skipped := spec.rows.restore(np.isnan(spec.y)) & self._data[name].notna().to_numpy()).any():
                kept = np.where(skipped, self._data[name].to_numpy(object), simulated[name].to_numpy(object))
                simulated[name] = pd.Series(kept).astype(simulated[name].dtype).array
        return simulated

    def marginal(self, parameters: Mapping[str, Any], method: str = "exact") -> Marginal:
        """Probabilities with `ar1()` integrated out, at values that you choose.

        Args:
            parameters: A value for every parameter name.
            method: "exact", or "probit" for Klingenberg's approximation.

        Returns:
            An object whose methods give them.

        Examples:
            >>> marginal = model.marginal({"beta[Intercept]": 1, "ar1_sigma": 2, "ar1_rho": 0.7})
            >>> marginal.mean(races[:1]).round(2).item()
            0.65
        """
        return Marginal(self._spec, repeated(read_values(self._spec.parameters, parameters, "parameters"), 1), method)

    def _respond(self, values: Values, rng: np.random.Generator, what: str) -> np.ndarray:
        y = replicate(self._spec, values, rng)
        warn_of_explosions(self._spec, y, what)
        return y


def _copy_mapping(given: Any) -> Any:
    """Copy `priors`, `levels` or `arrays`. What is no mapping is left for `assemble` to refuse."""
    if not isinstance(given, Mapping):
        return {} if given is None else given
    return {key: value.copy() if hasattr(value, "copy") else value for key, value in given.items()}
