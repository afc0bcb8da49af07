"""A forecast of counts from a table alone."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import generator, progress_bar, settle_seed
from bayes_panels.api.fit import Fit
from bayes_panels.api.for_forecasts import fit_for_forecasts, without_ruled_out
from bayes_panels.api.forecast import Forecast, forecast_rows, rows_ahead
from bayes_panels.api.model import Model
from bayes_panels.automatic.coupling import coupled, past_movements
from bayes_panels.automatic.endemic_epidemic import modest_seasons
from bayes_panels.automatic.members import EPIDEMIC, Part, choose_members
from bayes_panels.automatic.notes import remarks
from bayes_panels.automatic.panel import Panel, read_panel
from bayes_panels.data.frames import as_frame
from bayes_panels.data.units import time_column
from bayes_panels.errors import InputError, ModelWarning, listing, warn, whole
from bayes_panels.forecast.future import prepare_future
from bayes_panels.forecast.responses import Paths
from bayes_panels.forecast.subject import Subject
from bayes_panels.forecast.targets import known_responses
from bayes_panels.formula.syntax import spell
from bayes_panels.model.specification import Specification

FAMILY = "negative_binomial"
MOST_PATHS, LEAST_PATHS, SIMULATED_ROWS = 4000, 1000, 10_000_000  # The last is paths x fitted rows.


def auto_forecast(
    data: Any,
    *,
    count: str,
    time: str,
    horizon: int,
    unit: str | Sequence[str] | None = None,
    exposure: str | None = None,
    neighbours: Any = None,
    period: float | None = None,
    step: Any = None,
    seed: int | None = None,
    progress: bool = True,
) -> "AutoForecast":
    """Forecast counts without a formula. Rules write two or three unlike models, and their forecasts are pooled.

    Args:
        data: A table with a row for each unit and time. A missing row or count is unknown, not zero.
        count: The column of counts.
        time: The column of dates, periods or numbers.
        horizon: So many steps are forecast for every unit, after the table's last count.
        unit: The column that names each row's series, or a list of columns that do so together.
        exposure: A column such as the population. It keeps its last value, unless later rows without a count give it.
        neighbours: The units' adjacency graph, such as two columns of neighbours, for the spread of a disease.
        period: The number of steps in a seasonal cycle. Dates need none.
        step: As for `Model`.
        seed: One seed gives one result. By default a fresh one.
        progress: Whether to show a bar.

    Returns:
        The forecast, with the formulas and fits that made it.

    Examples:
        >>> import bayes_panels as bp
        >>> polio = bp.datasets.load("polio")
        >>> forecast = bp.auto_forecast(polio, count="Cases", time="date", horizon=3, seed=1, progress=False)
        >>> forecast.summary()["median"].tolist()
        [1.0, 1.0, 1.0]
    """
    for role, name in {"count": count, "exposure": "" if exposure is None else exposure}.items():
        if not isinstance(name, str):
            raise InputError(f"`{role}` takes the name of a column, not a {type(name).__name__}.")
    if time_column(time) is None:
        raise InputError("A forecast needs `time`, the column of dates or numbers.")
    if neighbours is not None and not unit:
        raise InputError("`neighbours` joins units. Name their column with `unit`.")
    frame, seed = as_frame(data), settle_seed(seed)
    formula = f"{spell(count)} ~ {f'offset(log({spell(exposure)}))' if exposure else 1}"
    # This model is never fitted. It checks the table, and describes the forecast's rows.
    table_model = Model(formula, frame, family=FAMILY, time=time, unit=unit, step=step)
    panel = read_panel(table_model._spec, exposure, whole(horizon, "horizon"), period)
    if not (is_past := panel.rows.restore(panel.rows.position) <= panel.last).all():
        table_model = Model(formula, frame[is_past], family=FAMILY, time=time, unit=unit, step=panel.rows.axis.as_step)

    members = choose_members(panel, neighbours is not None)
    if neighbours is not None and EPIDEMIC not in members:
        warn("`neighbours` is not used, since the history is short or mostly gaps, or a unit has no recent count.")
    fitted = _fit_members(panel, members, neighbours, seed, progress)
    return AutoForecast(table_model, panel, fitted, seed)


class _Fitted(NamedTuple):
    member: str
    part: Part
    fit: Fit[Model]
    paths: Paths


def _fit_members(
    panel: Panel, members: dict[str, list[Part]], neighbours: Any, seed: int, progress: bool
) -> list[_Fitted]:
    parts = [(member, part) for member, of_member in members.items() for part in of_member]
    # Every model is checked before any is fitted, and a doubt about the times is raised once.
    with warnings.catch_warnings(record=True, action="always") as caught:
        models = [_model(panel, part, neighbours, is_epidemic=member == EPIDEMIC) for member, part in parts]
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warn(message)
    draws = int(np.clip(SIMULATED_ROWS // len(panel.table), LEAST_PATHS, MOST_PATHS)) // len(members)
    seeds = generator(seed, "members").integers(2**32, size=len(parts)).tolist()
    fitted = []
    for at in progress_bar("Fitting", progress)(range(len(parts))):
        (member, part), model = parts[at], models[at]
        fit = fit_for_forecasts(model, draws, seeds[at])
        future = rows_ahead(model._spec, panel.past_and_future(part.units)[1], None)
        forecast = forecast_rows(without_ruled_out(fit) if member == EPIDEMIC else fit._inference, future, seeds[at])
        fitted.append(_Fitted(member, part, fit, forecast._ordered))
    return fitted


def _model(panel: Panel, part: Part, neighbours: Any, *, is_epidemic: bool) -> Model:
    past, names = panel.past_and_future(part.units)[0], panel.columns
    keywords: dict[str, Any] = {"family": FAMILY, "time": names.time, "unit": names.unit}
    keywords |= {"step": panel.rows.axis.as_step, "arrays": {part.graph: neighbours} if part.graph else {}}
    if not is_epidemic:
        return Model(part.formula, past, priors=part.priors, **keywords)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # The notes count the gaps.
        priors = modest_seasons(Model(part.formula, past, **keywords).priors)
        return Model(part.formula, past, priors=priors, **keywords)


def _subject(spec: Specification, panel: Panel) -> Subject:
    """Describe the future rows in the caller's own columns."""
    rows, names = panel.rows, panel.columns
    units = rows.table(rows.unit_columns).iloc[np.repeat(rows.starts[:-1], panel.horizon)].reset_index(drop=True)
    future = panel.past_and_future(np.arange(len(rows.units)))[1]
    given = units.join(future[[names.time, *filter(None, [names.exposure])]])
    return Subject(spec, prepare_future(spec, given).targets(spec), "forecast", known_responses(spec))


class AutoForecast(Forecast):
    """The `Forecast` that `auto_forecast` makes: an equal mixture of its members' paths.

    Attributes:
        formulas: A row for each fit, with its `member`, its `formula` and the list of its `units`.
        fits: The posteriors, in that order.
        members: Each member's own forecast by name, which `ensemble` can pool in other ways.
        table: The rows that were fitted and forecast, with the columns that the formulas use.
        notes: What was made of the table's times, gaps and exposure.
        converged: Whether no fit has warned that it may be off.

    Examples:
        >>> import bayes_panels as bp
        >>> polio = bp.datasets.load("polio")
        >>> forecast = bp.auto_forecast(polio, count="Cases", time="date", horizon=3, seed=1, progress=False)
        >>> list(forecast.members)
        ['level', 'reverting']
    """

    def __init__(self, table_model: Model, panel: Panel, fitted: list[_Fitted], seed: int) -> None:
        self._table_model = table_model
        subject, rng = _subject(table_model._spec, panel), generator(seed, "coupling")
        self.members = {}
        for name in dict.fromkeys(result.member for result in fitted):
            paths = _side_by_side(panel, [result for result in fitted if result.member == name], rng)
            self.members[name] = Forecast(subject, paths, (1, len(paths.y)), seed)
        y = np.vstack([member._ordered.y for member in self.members.values()])
        mean = np.vstack([member._ordered.mean for member in self.members.values()])
        order = rng.permutation(len(y))
        super().__init__(subject, Paths(y[order], mean[order]), (1, len(y)), seed)
        labels = panel.rows.units if panel.rows.unit else pd.Index([panel.columns.response])
        self.formulas = pd.DataFrame(
            [(result.member, result.part.formula, labels[result.part.units].tolist()) for result in fitted],
            columns=["member", "formula", "units"],
        )
        self.fits = [result.fit for result in fitted]
        self.table = panel.table.reset_index(drop=True)
        self.notes = list(remarks(panel))
        self.converged = all(fit.converged for fit in self.fits)

    def _account(self) -> str:
        """Say which formulas made the forecast, and for which units where they differ."""
        lines = [f"An equal mixture of {len(self.members)} negative binomial models:"]
        for member, rows in self.formulas.groupby("member", sort=False):
            lines.append(f"  {member}" + f", fitted to {len(rows)} groups of like series" * (len(rows) > 1))
            for formula, units in rows.groupby("formula", sort=False)["units"].sum().items():
                lines.append(f"    {formula}" + f"  [{listing(units, 3)}]" * (rows["formula"].nunique() > 1))
        return "\n".join([*lines, *self.notes])

    def __repr__(self) -> str:
        return f"{self._account()}\n\n{super().__repr__()}"

    def _repr_html_(self) -> str:
        from html import escape

        return f"<pre>{escape(self._account())}</pre>{super()._repr_html_()}"


def _side_by_side(panel: Panel, fitted: list[_Fitted], rng: np.random.Generator) -> Paths:
    """Return one member's paths of all the units."""
    groups = [result.part.units for result in fitted]
    period = round(panel.cycles.period or 0)
    lag = period if 0 < 2 * period <= panel.steady_logs.shape[1] else 1
    paths = coupled([result.paths for result in fitted], past_movements(panel.steady_logs, groups, lag), rng)
    order = np.argsort(np.repeat(np.concatenate(groups), panel.horizon), kind="stable")
    return Paths(paths.y[:, order], paths.mean[:, order])
