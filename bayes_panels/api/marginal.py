"""What a latent AR(1) model says with its path integrated out."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.api.arguments import choice
from bayes_panels.checks.marginal import Margins, Pattern
from bayes_panels.data.frames import as_frame
from bayes_panels.errors import InputError, whole
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Values


class Marginal:
    """What a model with one `ar1()` says when that latent process is integrated out over its stationary distribution.

    It is made by `marginal()` of a fit or a model. Rows are frames with the time and the covariates, at any times.
    Over a posterior, results are means.

    Examples:
        >>> import pandas as pd
        >>> import bayes_panels as bp
        >>> survey = bp.datasets.load("gss")
        >>> races = bp.datasets.load("boat_race")
        >>> marginal = bp.Model("cambridge_win ~ ar1()", races, family="bernoulli", time="year").fit_mle().marginal()
        >>> next_race = pd.DataFrame({"year": [2026]})
    """

    def __init__(self, spec: Specification, draws: Values, method: str) -> None:
        choice(method, "method", ("exact", "probit"))
        self._spec = spec
        self._margins = Margins(spec, draws, method)

    def _read(self, rows: Any) -> tuple[Pattern, pd.Index]:
        frame = as_frame(rows, "rows")
        return self._margins.read(frame, outcomes=False), frame.index

    def _require_binary(self, what: str, *, or_binomial: bool = False) -> None:
        if not self._spec.family.support.binary and not (or_binomial and self._spec.family.bounded):
            raise InputError(f"{what} is not for the {self._spec.family.name} family. Use probability() or mean().")

    def probability(self, outcomes: Any, given: Any = None) -> float:
        """The joint probability of some responses.

        Args:
            outcomes: Rows with those responses.
            given: Rows with other responses, to condition on.

        Returns:
            The probability.

        Examples:
            >>> round(marginal.probability(pd.DataFrame({"year": [2030, 2031], "cambridge_win": [1, 1]})), 2)
            0.34
        """
        margins = self._margins
        pattern = margins.read(as_frame(outcomes, "outcomes"), outcomes=True)
        if given is None:
            return margins.probability(pattern, pattern[np.arange(0)])
        both = margins.read(pd.concat([as_frame(given, "given"), as_frame(outcomes)]), outcomes=True)
        return margins.probability(both, both[np.arange(len(both.y) - len(pattern.y))])

    def mean(self, rows: Any = None) -> pd.Series:
        """The marginal mean of the response.

        Args:
            rows: By default the fitted ones.

        Returns:
            The mean of each row.

        Examples:
            >>> marginal.mean(next_race).round(2).item()
            0.53
        """
        if rows is None:
            return self._spec.rows.as_series(self._margins.mean(self._margins.fitted_rows()).mean(axis=0), "mean")
        pattern, index = self._read(rows)
        return pd.Series(self._margins.mean(pattern).mean(axis=0), index, name="mean")

    def odds_ratio(self, rows: Any, reference: Any) -> pd.Series:
        """The ratio of marginal odds.

        Args:
            rows: Those of the numerator.
            reference: Those of the denominator: one row, or one for each.

        Returns:
            The ratio for each of `rows`.

        Examples:
            >>> formula = "not_wrong_at_all | trials(total) ~ race + ar1()"
            >>> attitudes = bp.Model(formula, survey, family="binomial", time="year").fit_mle().marginal()
            >>> black, white = (survey[survey["race"] == race][:1] for race in ("black", "white"))
            >>> attitudes.odds_ratio(black, white).round(1).item()
            0.6
        """
        self._require_binary("An odds ratio", or_binomial=True)
        (pattern, index), (other, _) = self._read(rows), self._read(reference)
        if len(other.y) not in (1, len(pattern.y)):
            raise InputError(f"`reference` must have one row or {len(pattern.y)}; it has {len(other.y)}.")
        first, second = (special.logit(self._margins.mean(part) / part.size) for part in (pattern, other))
        return pd.Series(np.exp(first - second).mean(axis=0), index, name="odds_ratio")

    def lorelogram(self, row: Any, lags: int | Iterable[float] = 10) -> pd.Series:
        """The log odds ratio of two responses that lie some steps apart.

        Args:
            row: One row, whose covariates both have.
            lags: A list of lags, or the longest of 1, 2, ...

        Returns:
            The log odds ratio at each lag.

        Examples:
            >>> marginal.lorelogram(next_race, lags=3).round(1).tolist()
            [1.1, 0.8, 0.5]
        """
        self._require_binary("The lorelogram")
        one = self._read(row)[0]
        index = pd.Index(list(lags if isinstance(lags, Iterable) else range(1, whole(lags, "lags") + 1)), name="lag")
        if len(one.y) != 1 or index.dtype.kind not in "iuf" or not (index > 0).all():
            raise InputError("The lorelogram takes one row of covariates, and a list of positive lags.")

        def log_odds_ratio(lag: float) -> float:
            cells = [one.with_outcome(a) + one.with_outcome(b, lag) for a in (0.0, 1.0) for b in (0.0, 1.0)]
            return float(np.mean([1, -1, -1, 1] @ np.array([self._margins.log_probability(cell) for cell in cells])))

        return pd.Series(map(log_odds_ratio, index), index, name="log_odds_ratio")

    def forecast(self, future: Any, last: int) -> pd.Series:
        """The probability of a 1, given only the last few results.

        Args:
            future: The rows to forecast.
            last: How many of the fitted responses before each row, in the same latent process, to condition on.

        Returns:
            The probability for each row.

        Examples:
            >>> marginal.forecast(next_race, last=2).round(2).item()
            0.7
        """
        self._require_binary("A forecast from the last results")
        count = whole(last, "last", 0)
        ahead, index = self._read(future)
        past = self._margins.fitted_rows()[
            self._spec.observed[np.argsort(self._spec.rows.position[self._spec.observed], kind="stable")]
        ]
        probabilities = []
        for at in range(len(index)):
            earlier = np.flatnonzero((past.level == ahead.level[at]) & (past.position < ahead.position[at]))
            if count > len(earlier):
                raise InputError(f"`last` is {count}, but only {len(earlier)} responses come before row {index[at]}.")
            known = past[earlier[len(earlier) - count :]]
            probabilities.append(self._margins.probability(known + ahead[[at]].with_outcome(1.0), known))
        return pd.Series(probabilities, index, name="chance")
