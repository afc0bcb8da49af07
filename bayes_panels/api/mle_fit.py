"""The maximum-likelihood fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import pandas as pd
from scipy import special

from bayes_panels.api.arguments import choice, settle_seed, share
from bayes_panels.api.forecast import Forecast, forecast_rows, rows_ahead
from bayes_panels.api.maximised import Maximised
from bayes_panels.api.result import AnyModel, Result
from bayes_panels.checks.hypotheses import likelihood_ratio, wald
from bayes_panels.data.frames import as_frame
from bayes_panels.errors import InputError
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.maximum_likelihood.methods import estimate
from bayes_panels.parameters.support import REAL
from bayes_panels.surroundings import waiting


class MLEFit(Result[AnyModel]):
    """Made by `Model.fit_mle`. Bands hold the parameters at their estimates, and so do forecasts unless asked.

    Attributes:
        method: The method that was used.
        loglik: The maximised log-likelihood, with all constants.
        aic: With every parameter counted. Under a diffuse start, compare it only between fits with the same paths.
        nobs: The number of rows in the likelihood.
        cov: The inverse of the observed information, by label.
        converged: False also for separation or an estimate on a boundary.
        diagnostics: Iterations, the method's own figures, and the text of any warnings.
    """

    _inference: Maximised

    def __init__(self, model: AnyModel, found: Estimate) -> None:
        super().__init__(model, Maximised(model._recipe, model._spec, found))
        self._estimate = found
        self.method = found.method
        self.loglik = float(found.loglik)
        self.aic = self._inference.aic
        self.nobs = len(self._spec.observed)
        self.cov = self._inference.cov

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        title = f"Maximum likelihood ({self.method}), {state}; log-likelihood {self.loglik:.3f}, AIC {self.aic:.3f}"
        if "diffuse" in self.diagnostics:
            title += " (diffuse start)"
        return f"{self._spec.formula.text}\n{title}\n{self.summary().round(4)}"

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """By label: `estimate, se` and the Wald interval `lower, upper`.

        The interval of a bounded parameter is formed on its log or logit scale, so it stays in range.
        """
        return self._inference.summary(share(prob, "prob"))

    def forecast(
        self, future: Any = None, *, horizon: int | None = None, seed: int | None = None, uncertainty: bool = False
    ) -> Forecast:
        """Joint paths of the response.

        Args:
            future: The rows to forecast, with time, unit and covariates. A response column in it is ignored.
            horizon: Or so many next steps of every unit.
            seed: By default a fresh one.
            uncertainty: Whether each path draws its parameters from their normal approximation. Else they are held at
                their estimates, which makes the intervals too narrow for a short series.
        """
        choice(uncertainty, "uncertainty", (False, True))
        ahead = rows_ahead(self._spec, future, horizon)
        return forecast_rows(self._inference, ahead, settle_seed(seed), uncertainty=uncertainty)

    def update(self, rows: Any, *, replace: bool = False, seed: int | None = None, progress: bool = True) -> Self:
        """A new fit of the same model to the old rows and these, by the same method. This one is unchanged.

        Args:
            rows: With the columns that the model uses. They may bring new units.
            replace: Whether a row at a unit and time that the fit has takes the old one's place. Else it is refused.
            seed: Not used: the method's own options are kept. It lets one call serve both kinds of fit.
            progress: Whether to show any.
        """
        settle_seed(seed)
        model = self._model_with(as_frame(rows, "rows"), replace)
        with waiting("Maximising the likelihood", shown=progress):
            return type(self)(model, self._inference.updated(model._spec))

    def wald_test(self, hypothesis: str | Sequence[str] | Mapping[str, float]) -> pd.Series:
        """The `statistic, df, p_value` of linear restrictions on labels, all at once.

        For example "beta[a] = beta[b]" or ["beta[a] + 2 * beta[b] = 1", "beta[c]"]. With no "=", a sum is
        set to zero, and a vector's name stands for all its labels.
        """
        return wald(self._estimate, hypothesis)

    def z_tests(self) -> pd.DataFrame:
        """The `z` and `p_value` of each coefficient against zero. Variances and correlations are left out."""
        table = self.summary().loc[[label for p in self._spec.parameters if p.support == REAL for label in p.labels]]
        z = table["estimate"] / table["se"]
        return pd.DataFrame({"z": z, "p_value": 2 * special.ndtr(-z.abs())})

    def serial_tests(self) -> pd.DataFrame:
        """The likelihood-ratio and Wald tests that every GLARMA coefficient is zero."""
        feedback = self._spec.feedback
        if not feedback:
            raise InputError("serial_tests() needs a glarma() term. To test another term, use bp.lr_test on two fits.")
        null = estimate(dataclasses.replace(self._spec, feedback=None), self.method, self._inference.options)
        names = [parameter.name for parameter in feedback.parameters]
        tests = pd.DataFrame([likelihood_ratio(null, self._estimate), wald(self._estimate, names)])
        return tests.astype({"df": int})
