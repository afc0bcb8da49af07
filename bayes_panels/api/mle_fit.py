"""The maximum-likelihood fit."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any, Self

import pandas as pd

from bayes_panels.api import ratios
from bayes_panels.api.arguments import choice, settle_seed, share
from bayes_panels.api.forecast import Forecast, forecast_rows, rows_ahead
from bayes_panels.api.maximised import FORECAST_PATHS, Maximised
from bayes_panels.api.result import AnyModel, Result
from bayes_panels.checks.hypotheses import likelihood_ratio, wald
from bayes_panels.data.frames import as_frame
from bayes_panels.errors import InputError, whole
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.maximum_likelihood.methods import estimate
from bayes_panels.model.describe import meanings
from bayes_panels.report.words import robust_errors
from bayes_panels.surroundings import waiting


class MLEFit(Result[AnyModel]):
    """A maximum-likelihood fit, made by `Model.fit_mle`. It has the methods of `Result` too.

    Bands hold the parameters at their estimates, and so do forecasts unless asked.

    Attributes:
        method: The method that was used.
        loglik: The maximised log-likelihood, with all constants.
        aic: Akaike's information criterion. Compare it only between fits with the same `trend()`, `seasonal()` and
            `dynamic()` terms.
        nobs: The number of rows in the likelihood.
        cov: The inverse of the observed information, by parameter name. With `cluster`, it is the sandwich.
        converged: Whether a maximum was found, which may lie on a boundary. It is false under separation.
        diagnostics: Iterations, the parameters on a `boundary` with `notes` on them, the method's own
            figures, any `cluster` with the number of `clusters`, and the text of any warnings.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> mle = bp.Model("cambridge_win ~ glarma(ar=2)", races[:-1], family="bernoulli", time="year").fit_mle()
    """

    _inference: Maximised

    def __init__(self, model: AnyModel, found: Estimate) -> None:
        super().__init__(model, Maximised(model._recipe, model._spec, found))
        self._estimate = self._inference.estimate
        self.method = found.method
        self.loglik = float(found.loglik)
        self.aic = self._inference.aic
        self.nobs = len(self._spec.observed)
        self.cov = self._inference.cov

    def __repr__(self) -> str:
        state = self._inference.state
        title = f"Maximum likelihood ({self.method}), {state}; log-likelihood {self.loglik:.3f}, AIC {self.aic:.3f}"
        if "diffuse" in self.diagnostics:
            title += " (diffuse start)"
        if errors := robust_errors(self.diagnostics):
            title += f"\nStandard errors: {errors}"
        below = [*meanings(self._spec), *(fill(note, 110) for note in self.diagnostics["notes"])]
        return "\n".join([self._spec.formula.text, title, str(self.summary().round(4)), *below])

    def summary(self, prob: float = 0.9, *, exponentiate: bool = False) -> pd.DataFrame:
        """The estimate of each parameter.

        Args:
            prob: The coverage of each confidence interval.
            exponentiate: Whether to give the coefficients as rate, odds or hazard ratios, where the link makes them
                so, and to add the `p_value` of `z_tests`. Other parameters stay as they are.

        Returns:
            By parameter name: `estimate, se` and the Wald confidence interval `lower, upper`. That of a bounded
            parameter is formed on its log or logit scale, so it stays in range.

        Examples:
            >>> mle.summary().round(2)
                             estimate    se  lower  upper
            label
            beta[Intercept]      0.12  0.27  -0.33   0.57
            glarma_phi[1]        0.33  0.15   0.08   0.58
            glarma_phi[2]        0.30  0.14   0.06   0.53
        """
        choice(exponentiate, "exponentiate", (False, True))
        table = self._inference.summary(share(prob, "prob"))
        return ratios.exponentiated_estimates(self._spec, table) if exponentiate else table

    def forecast(
        self,
        future: Any = None,
        *,
        horizon: int | None = None,
        seed: int | None = None,
        uncertainty: bool = False,
        draws: int = FORECAST_PATHS,
    ) -> Forecast:
        """Simulate joint futures of the response. Give `future` or `horizon`.

        Args:
            future: The rows to forecast, with time, unit and covariates. A response column in it is ignored.
            horizon: Or so many next steps of every unit.
            seed: One seed gives one result. By default a fresh one.
            uncertainty: Whether each future draws its parameters from their normal approximation. Else they are held at
                their estimates, which makes the prediction intervals too narrow for a short series.
            draws: How many futures. Fewer take less memory.

        Returns:
            The simulated futures, with methods that summarise them.

        Examples:
            >>> mle.forecast(horizon=2, seed=1, uncertainty=True).summary()["mean"].round(1).tolist()
            [0.7, 0.6]
        """
        choice(uncertainty, "uncertainty", (False, True))
        ahead = rows_ahead(self._spec, future, horizon)
        return forecast_rows(
            self._inference, ahead, settle_seed(seed), uncertainty=uncertainty, draws=whole(draws, "draws")
        )

    def update(self, rows: Any, *, replace: bool = False, seed: int | None = None, progress: bool = True) -> Self:
        """A new fit of the same model to the old rows and these, by the same method. This one is unchanged.

        Args:
            rows: With the columns that the model uses, and any `cluster`. They may bring new units.
            replace: Whether a row at a unit and time that the fit has takes the old one's place. Else it is refused.
            seed: Not used: the method's own options are kept. It lets one call serve both kinds of fit.
            progress: Whether to show any.

        Returns:
            What a fresh fit to all the rows gives.

        Examples:
            >>> mle.nobs, mle.update(races[-1:]).nobs
            (168, 169)
        """
        settle_seed(seed)
        model = self._model_with(as_frame(rows, "rows"), replace)
        with waiting("Maximising the likelihood", shown=progress):
            return type(self)(model, self._inference.updated(model._recipe, model._spec))

    def wald_test(self, hypothesis: str | Sequence[str] | Mapping[str, float]) -> pd.Series:
        """Test linear restrictions on the parameters, all at once.

        Args:
            hypothesis: Such as "beta[a] = beta[b]", or ["beta[a] + 2 * beta[b] = 1", "beta[c]"], or values by
                parameter name. With no "=", a sum is set to zero. A vector's name stands for all its elements.

        Returns:
            `statistic, df, p_value`.

        Examples:
            >>> mle.wald_test("glarma_phi[1] = glarma_phi[2]").round(2).to_dict()
            {'statistic': 0.01, 'df': 1.0, 'p_value': 0.91}
        """
        return wald(self._estimate, hypothesis)

    def z_tests(self) -> pd.DataFrame:
        """Test each coefficient against zero. Variances and correlations are left out.

        Returns:
            By parameter name: `z` and the two-sided `p_value`.

        Examples:
            >>> mle.z_tests().round(2)
                                z  p_value
            label
            beta[Intercept]  0.42     0.67
            glarma_phi[1]    2.16     0.03
            glarma_phi[2]    2.09     0.04
        """
        return ratios.z_tests(self._spec, self.summary())

    def serial_tests(self) -> pd.DataFrame:
        """Test that every coefficient of `glarma()` is zero, by the likelihood ratio and by Wald's statistic.

        Returns:
            `statistic, df, p_value` of each test. With `cluster`, only Wald's: the other cannot be robust.

        Examples:
            >>> mle.serial_tests().round(2)
                              statistic  df  p_value
            likelihood_ratio      17.12   2      0.0
            wald                  33.28   2      0.0
        """
        feedback = self._spec.feedback
        if not feedback:
            raise InputError("serial_tests() needs a glarma() term. To test another term, use bp.lr_test on two fits.")
        tests = []
        if not self._estimate.cluster:
            null = estimate(self._spec.without_feedback(), self.method, self._inference.options)
            tests.append(likelihood_ratio(null, self._estimate))
        tests.append(wald(self._estimate, [parameter.name for parameter in feedback.parameters]))
        return pd.DataFrame(tests).astype({"df": int})
