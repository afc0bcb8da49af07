"""The maximum-likelihood fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd
from scipy import special

from bayes_panels.api.arguments import share
from bayes_panels.api.maximised import Maximised
from bayes_panels.api.result import AnyModel, Result
from bayes_panels.checks.hypotheses import likelihood_ratio, wald
from bayes_panels.errors import InputError
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.maximum_likelihood.methods import estimate
from bayes_panels.parameters.support import REAL


class MLEFit(Result[AnyModel]):
    """Made by `Model.fit_mle`. Forecasts and bands hold the parameters at their estimates.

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
        null = estimate(replace(self._spec, feedback=None), self.method, self._inference.options)
        names = [parameter.name for parameter in feedback.parameters]
        tests = pd.DataFrame([likelihood_ratio(null, self._estimate), wald(self._estimate, names)])
        return tests.astype({"df": int})
