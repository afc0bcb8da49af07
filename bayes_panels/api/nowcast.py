"""Nowcasts: the latest counts, corrected for the reports that are yet to come."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import choice, progress_bar, settle_seed, share
from bayes_panels.api.fit import Fit
from bayes_panels.api.forecast import Forecast
from bayes_panels.api.late_reports import Counts, fit_cells
from bayes_panels.api.model import Model
from bayes_panels.api.replay import replay
from bayes_panels.api.validation import Validation
from bayes_panels.data.frames import as_frame, beside
from bayes_panels.data.units import time_column, unit_columns
from bayes_panels.errors import InputError, warn, whole
from bayes_panels.forecast.responses import Paths
from bayes_panels.parameters.backend import Array
from bayes_panels.reporting.calendar import find_calendar
from bayes_panels.reporting.cells import check_names
from bayes_panels.reporting.notes import heading, remarks
from bayes_panels.reporting.reports import read_reports
from bayes_panels.reporting.request import Request
from bayes_panels.storage.atomic import destination, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("auto", "approximate", "nuts")


def nowcast(
    reports: Any,
    *,
    time: str,
    reported: str,
    count: str | None = None,
    unit: str | Sequence[str] | None = None,
    as_of: Any = None,
    max_delay: int | None = None,
    step: Any = None,
    formula: str | None = None,
    priors: Mapping[str, str] | None = None,
    method: str = "auto",
    seed: int | None = None,
    progress: bool = True,
) -> "Nowcast":
    """Estimate what the latest counts will be, once the late reports are in.

    Args:
        reports: A table with a row for each case, or with `count` cases a row. A pair of dates without a row is a
            zero, if it could have been reported by `as_of`.
        time: The column that dates each event, such as the onset of illness.
        reported: The column that dates its report.
        count: The column of counts. A negative one corrects an earlier report.
        unit: The column that names each row's series, or a list of columns that do so together.
        as_of: The date of the nowcast. No later report is read. By default it is the last report's.
        max_delay: The counts are those that stand so many steps after each time. By default it covers 99% of cases.
        step: Such as "week", to count daily dates by the week. By default it is found from the events' dates.
        formula: A negative binomial model of the cells, in place of the default. It may use `delay` and `reported`.
        priors: As for `Model`.
        method: "auto" explores the posterior about its mode where that is near enough, and otherwise as
            "approximate" does. "nuts" is the sampler.
        seed: One seed gives one result. By default a fresh one.
        progress: Whether to show any.

    Returns:
        The joint distribution of each unit's count at each recent time.

    Examples:
        >>> import bayes_panels as bp
        >>> reports = bp.datasets.load("dengue_pr_reports")
        >>> now = bp.nowcast(reports, time="onset_week", reported="report_week", count="cases", seed=1)
        >>> str(now.as_of.date())
        '2010-12-20'
    """
    choice(method, "method", METHODS)
    events, arrivals = time_column(time), time_column(reported)
    if events is None or arrivals is None:
        raise InputError("A nowcast needs `time` and `reported`: the columns that date each event and its report.")
    table = read_reports(as_frame(reports, "reports"), events, arrivals, count, unit_columns(unit), as_of)
    check_names(table)
    max_delay = None if max_delay is None else whole(max_delay, "max_delay")
    request = Request(table.merged(), find_calendar(table, step), max_delay, formula, priors or {}, method)
    for doubt in remarks(request, only_doubts=True):
        warn(doubt)
    seed = settle_seed(seed)
    return Nowcast(request, fit_cells(request, seed, progress), seed)


class Nowcast(Forecast):
    """Each unit's counts as they will stand after `max_delay` steps, made by `nowcast`. It is a `Forecast` of them.

    Attributes:
        fit: The posterior of the model of cells.
        as_of: The last date whose reports were read.
        max_delay: In steps.
        irregularities: The numbers of cases among the model's times that were `corrections`, came `beyond_max_delay`
            or were in a `backlog`, and of all cases that were `undated`.
        converged: Whether the fit passed its checks.

    Examples:
        >>> import bayes_panels as bp
        >>> reports = bp.datasets.load("dengue_pr_reports")
        >>> dates = {"time": "onset_week", "reported": "report_week", "as_of": "2007-10-01"}
        >>> now = bp.nowcast(reports, count="cases", max_delay=6, seed=1, **dates)
    """

    def __init__(self, request: Request, fit: Fit[Model], seed: int) -> None:
        self._request = request
        self._counts = Counts(request, fit._inference)
        self._steps = request.triangle.steps
        super().__init__(
            self._counts.subject(self._steps, "nowcast"), self._counts.completed(seed), fit._inference.shape, seed
        )
        self.fit = fit
        self.as_of = request.calendar.as_of
        self.max_delay = request.triangle.max_delay
        self.irregularities = request.triangle.irregularities._asdict()
        self.converged = fit.converged

    def __repr__(self) -> str:
        table = self._latest(self.summary()).to_string(float_format="{:.1f}".format, max_rows=40)
        return "\n".join([heading(self._request), *remarks(self._request), table])

    def _repr_html_(self) -> str:
        from bayes_panels.report.notebook import show_forecast

        title = " ".join([*remarks(self._request), heading(self._request).removesuffix(".")])
        return show_forecast(self._spec, title, self._latest(self.summary()), self.seed)

    @property
    def _is_incomplete(self) -> Array:
        return np.resize(self._steps > self._steps[-1] - self.max_delay, len(self._keys))

    def _latest(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[self._is_incomplete].drop(columns=["mean_lower", "mean_upper"], errors="ignore")

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """The nowcast of each unit and time.

        Args:
            prob: The probability of each prediction interval.

        Returns:
            A forecast's columns, after the count that has been `reported` so far.

        Examples:
            >>> now.summary().tail(2)[["onset_week", "reported"]]
                onset_week  reported
            102 2007-09-24        61
            103 2007-10-01         1
        """
        figures = super().summary(prob).iloc[:, len(self._keys.columns) :]
        figures.insert(0, "reported", self._counts.reported(self._steps))
        return beside(self._keys, figures)

    def delays(self, prob: float = 0.9) -> pd.DataFrame:
        """The distribution of the delay, for each unit and time.

        Args:
            prob: The probability of each credible interval.

        Returns:
            For each `delay` its `probability`, and the `cumulative` one with its interval `lower, upper`.

        Examples:
            >>> now.delays().tail(7)["cumulative"].round(1).iloc[[0, 2, 6]].tolist()
            [0.0, 0.9, 1.0]
        """
        return self._counts.delays(share(prob, "prob"))

    def forecast(self, horizon: int, *, with_nowcast: bool = False, seed: int | None = None) -> Forecast:
        """Forecast the counts after `as_of`, with the uncertainty of the incomplete ones.

        Args:
            horizon: So many next steps of every unit.
            with_nowcast: Whether the nowcast's rows come first, on the same paths, as a running total needs.
            seed: By default the nowcast's.

        Returns:
            The counts as they will stand after `max_delay` steps.

        Examples:
            >>> now.forecast(2).summary()["onset_week"].astype(str).tolist()
            ['2007-10-08', '2007-10-15']
        """
        seed = self.seed if seed is None else settle_seed(seed)
        paths = self._counts.ahead(whole(horizon, "horizon"), seed)
        steps = self._steps[-1] + 1 + np.arange(horizon)
        if with_nowcast:
            paths = Paths(self._joined(self._ordered.y, paths.y), self._joined(self._ordered.mean, paths.mean))
            steps = np.append(self._steps, steps)
        return Forecast(self._counts.subject(steps, "forecast"), paths, self._shape, seed)

    def _joined(self, *parts: Array) -> Array:
        shape = len(parts[0]), len(self._request.triangle.units), -1
        return np.concatenate([part.reshape(shape) for part in parts], axis=2).reshape(shape[0], -1)

    def validate(
        self, start: Any, *, every: int = 1, prob: float = 0.9, seed: int | None = None, progress: bool = True
    ) -> Validation:
        """Make the nowcast again at earlier dates, from the reports up to each, and score it against the final counts.

        Args:
            start: The first of those dates. The last is `max_delay` steps before `as_of`.
            every: So many steps lie between them.
            prob: The probability of each prediction interval.
            seed: One seed gives one result. By default a fresh one.
            progress: Whether to show a bar.

        Returns:
            The scores of the incomplete times. `step` is 0 for the latest, and negative before it.

        Examples:
            >>> now.validate("2007-08-13", seed=1, progress=False).summary().index.tolist()
            [-5, -4, -3, -2, -1, 0]
        """
        options = whole(every, "every"), share(prob, "prob"), settle_seed(seed)
        return replay(self._request, self._counts, start, *options, progress_bar("Validating", progress))

    def plot(
        self, kind: str = "series", *, units: Sequence[Any] | None = None, prob: float = 0.9, observed: Any = None
    ) -> "Figure":
        """Draw the reported counts under the nowcast's fan, or the delays.

        Args:
            kind: "series", or "delays" for the share of each time's cases that is reported within some delays.
            units: Those to show, with a panel for each. By default the first 12.
            prob: The probability of the wider prediction interval.
            observed: Rows with the time, the unit and the final count, which are drawn over the fan.

        Returns:
            A matplotlib figure.

        Examples:
            >>> now.plot().savefig("nowcast.png")
        """
        from bayes_panels.plots.delays import plot_delays
        from bayes_panels.plots.fan import Fan
        from bayes_panels.plots.series import plot_fan

        choice(kind, "kind", ("series", "delays"))
        if kind == "delays":
            return plot_delays(self._subject.targets.rows, self.delays(prob), units, prob)
        # The last complete time joins the fan to the counts before it.
        steps = self._steps[-self.max_delay - 1 :]
        subject = self._counts.subject(steps, "nowcast")
        rows = np.flatnonzero(np.resize(self._steps >= steps[0], len(self._keys)))[subject.targets.rows.order]
        outcomes = None if observed is None else subject.outcomes(as_frame(observed, "observed"))
        paths = Paths(self._ordered.y[:, rows], self._ordered.mean[:, rows])
        fan = Fan(subject.targets, paths, "nowcast", None if outcomes is None else outcomes[subject.targets.rows.order])
        return plot_fan(self._spec, self._counts.known(steps[-1]), fan, subject.title, units, share(prob, "prob"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the nowcast as one netCDF file for `bp.load`. It holds the fit, and the counts by both dates.

        Args:
            path: The file, which is replaced whole or not at all.

        Examples:
            >>> now.save("dengue.nc")
        """
        from bayes_panels.storage.nowcasts import nowcast_content

        self.fit._save(path, {"nowcast": nowcast_content(self._request, self.seed)})

    def report(self, path: str | os.PathLike[str], *, title: str | None = None, prob: float = 0.9) -> None:
        """Write one HTML page that needs no network: the nowcast, the delays, the reports' faults and the model.

        Args:
            path: The file, which is replaced whole or not at all.
            title: By default the count's name.
            prob: The probability of each prediction interval.

        Examples:
            >>> now.report("dengue.html")
        """
        from bayes_panels.report.nowcast import NowcastFindings, render

        destination(path)
        prob = share(prob, "prob")
        total = self.total(self._request.reports.time).summary(prob)
        reported = self._counts.reported(self._steps).reshape(-1, len(self._steps)).sum(axis=0)
        findings = NowcastFindings(
            title=self._subject.title if title is None else str(title),
            heading=heading(self._request),
            remarks=remarks(self._request),
            spec=self._spec,
            outcome=self.fit._inference.outcome(prob),
            prob=prob,
            versions=self.fit.versions,
            latest=self._latest(self.summary(prob)),
            total=total.assign(reported=reported),
            plot=lambda kind: self.plot(kind, prob=prob),
        )
        write_atomically(path, render(findings).encode("utf-8", "replace"))
