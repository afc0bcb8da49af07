"""Forecasts of a seasonal epidemic, by an ensemble of regressions of its growth on what was known before."""

import datetime
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import generator, settle_seed
from bayes_panels.api.ensembles import ensemble
from bayes_panels.api.forecast import Forecast
from bayes_panels.api.mle_fit import MLEFit
from bayes_panels.api.model import Model
from bayes_panels.data.frames import as_frame
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, ModelWarning, whole
from bayes_panels.forecast.future import prepare_future
from bayes_panels.forecast.growth import GROWTH_COLUMNS, HOLIDAY_COLUMNS, LAGS, WEEKS_A_YEAR, WeeklyCounts, coupled
from bayes_panels.forecast.hub import as_dates
from bayes_panels.forecast.responses import Paths
from bayes_panels.forecast.subject import Subject
from bayes_panels.forecast.targets import known_responses
from bayes_panels.formula.syntax import spell
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

LEAST_WEEKS = 52
NO_VARIANCE = 1e-10


class Regression(NamedTuple):
    """The choices that tell one member of the ensemble from another."""

    uses_history: bool
    reverts: bool  # Growth depends on the shared level, so that an epidemic above the usual turns down sooner.


def growth_forecast(
    counts: Any,
    *,
    count: str,
    time: str,
    horizon: int | Iterable[int],
    unit: str | Sequence[str] | None = None,
    exposure: str | None = None,
    history: Any = None,
    holiday: str | None = None,
    seed: int | None = None,
) -> "GrowthForecast":
    """Forecast the weekly counts of a seasonal epidemic from its recent growth, its level and the time of year.

    Args:
        counts: A table with a row for each unit and week, over more than a year. Weeks may be absent or blank.
        count: The column of counts.
        time: The column of dates, each the last day of its week.
        horizon: So many weeks after the last count of any unit, or a list of such weeks.
        unit: The column that names each row's series, or a list of columns that do so together.
        exposure: The column, such as a population, that turns counts into rates. By default a unit's mean count.
        history: Older series of a like disease, with the same columns. Their units and their scale may differ.
        holiday: A month and day, such as "12-25". Each of the weeks around it gets an effect.
        seed: One seed gives one result. By default a fresh one.

    Returns:
        The joint distribution of every unit's counts in those weeks.

    Examples:
        >>> import bayes_panels as bp
        >>> weeks = bp.datasets.load("swiss_ili")
        >>> bp.growth_forecast(weeks, count="cases", time="date", horizon=2, seed=1).summary()["date"].dt.day.tolist()
        [3, 10]
    """
    leads, day, seed = _read_horizon(horizon), _read_holiday(holiday), settle_seed(seed)
    model = _count_model(as_frame(counts, "counts"), count, time, unit, exposure)
    weekly = _weekly(model._spec, exposure, is_history=False)
    _require_counts(model._spec.rows, weekly, max(leads))
    sources = [weekly]
    if history is not None:
        try:
            older = _count_model(as_frame(history, "history"), count, time, unit, exposure)
            sources.append(_weekly(older._spec, exposure, is_history=True))
            _require_earlier(sources[1], weekly)
        except InputError as error:
            raise InputError(f"In `history`: {error}") from None
    task = Task(sources, [source.predictors(day) for source in sources], leads)
    regressions = {"own": Regression(False, True), "no reversion": Regression(history is not None, False)}
    if history is not None:
        regressions["history"] = Regression(True, True)
    fits = {name: {lead: task.fit(regression, lead) for lead in leads} for name, regression in regressions.items()}
    subject = _subject(model._spec, leads)
    members = {}
    for name, by_lead in fits.items():
        y = task.simulate(by_lead, generator(seed, name))
        members[name] = Forecast(subject, Paths(y, np.broadcast_to(y.mean(axis=0), y.shape)), (1, len(y)), seed)
    return GrowthForecast(members, fits, model, seed)


class GrowthForecast(Forecast):
    """The average of its members' quantiles, made by `growth_forecast`. It has all that a `Forecast` has.

    Attributes:
        members: Each regression's forecast, by name.
        fits: By that name and then by the weeks ahead, the `MLEFit` of the growth. Print one to see its formula.
        converged: Whether every fit did.

    Examples:
        >>> import bayes_panels as bp
        >>> ahead = bp.growth_forecast(bp.datasets.load("swiss_ili"), count="cases", time="date", horizon=1, seed=1)
        >>> list(ahead.members), ahead.fits["own"][1].converged
        (['own', 'no reversion'], True)
    """

    def __init__(
        self, members: dict[str, Forecast], fits: dict[str, dict[int, MLEFit]], table_model: Model, seed: int
    ) -> None:
        pooled = ensemble(members, method="quantile", seed=seed)
        super().__init__(pooled._subject, pooled._ordered, pooled._shape, seed)
        self._table_model = table_model
        self.members = members
        self.fits = fits
        self.converged = all(fit.converged for by_lead in fits.values() for fit in by_lead.values())


@dataclass(frozen=True)
class Task:
    """The counts to forecast come first among the sources, and any history second."""

    sources: list[WeeklyCounts]
    predictors: list[pd.DataFrame]
    leads: list[int]

    def fit(self, regression: Regression, lead: int) -> MLEFit:
        """Fit the growth over `lead` weeks. The history as a whole weighs no more than the counts themselves."""
        tables = [
            predictors.assign(growth=source.growth(lead).ravel()).dropna()
            for source, predictors in zip(self.sources, self.predictors, strict=True)
        ][: 1 + regression.uses_history]
        weighted = [table.assign(weight=min(len(tables[0]) / len(table), 1)) for table in tables if len(table)]
        rows = pd.concat(weighted, ignore_index=True)
        model = Model(_formula(regression, rows), rows, family="student_t")
        with warnings.catch_warnings():
            # The rows' errors are dependent by design. The clusters and `coupled` allow for that.
            warnings.filterwarnings("ignore", "The residuals are autocorrelated", ModelWarning)
            return model.fit_mle(cluster="week")

    def simulate(self, fits: dict[int, MLEFit], rng: np.random.Generator) -> Array:
        """Return counts[path, target], where the targets are in order of unit and then of week."""
        weekly = self.sources[0]
        latest = self.predictors[0].tail(weekly.counts.shape[1])
        growth, errors = [], []
        for lead, fit in fits.items():
            ahead = fit.forecast(latest, seed=int(rng.integers(2**32)), uncertainty=True)
            growth.append(ahead._ordered.y)
            error = weekly.growth(lead).copy()
            is_fitted = ~np.isnan(error)
            error[is_fitted] -= fit.fitted().to_numpy()[: is_fitted.sum()]
            errors.append(error * weekly.likeness_to_latest[:, None])
        start = rng.normal(weekly.levels.to_numpy()[-1], weekly.latest_level_sd(), growth[0].shape)
        counts = np.stack([weekly.as_counts(start + change) for change in growth], axis=-1)
        return coupled(counts.reshape(len(counts), -1), np.stack(errors, axis=-1).reshape(len(errors[0]), -1), rng)


def _formula(regression: Regression, rows: pd.DataFrame) -> str:
    holiday = [name for name in HOLIDAY_COLUMNS if name in rows]
    mean = _informed([*GROWTH_COLUMNS, *["shared_level"] * regression.reverts, "deviation", *holiday], rows)
    spread = _informed(["shared_level", "deviation", "log_count", "is_history", "history_log_count"], rows)
    # A few seasons can support only one harmonic.
    mean.append(f"harmonics(season, {WEEKS_A_YEAR}, {3 if regression.uses_history else 1})")
    spread.append(f"harmonics(season, {WEEKS_A_YEAR}, 1)")
    return f"growth | weights(weight) ~ {' + '.join(mean)}; sigma ~ {' + '.join(spread)}"


def _informed(names: list[str], rows: pd.DataFrame) -> list[str]:
    """Leave out the columns that add nothing to those before them, such as the deviations of a single series."""
    covariance = rows[names].cov()
    kept: list[str] = []
    for name in names:
        trial = [*kept, name]
        if np.linalg.matrix_rank(covariance.loc[trial, trial], tol=NO_VARIANCE) == len(trial):
            kept = trial
    return kept


def _read_horizon(horizon: Any) -> list[int]:
    if not pd.api.types.is_list_like(horizon):
        return list(range(1, whole(horizon, "horizon") + 1))
    if not (leads := sorted({whole(lead, "horizon") for lead in horizon})):
        raise InputError("`horizon` is empty. Give a number of weeks, or a list such as [1, 2].")
    return leads


def _read_holiday(holiday: Any) -> tuple[int, int] | None:
    if holiday is None:
        return None
    try:
        date = datetime.datetime.strptime(f"2001-{holiday}", "%Y-%m-%d")
    except ValueError:
        raise InputError(f"`holiday` must be a month and day of every year, as '12-25' is; got {holiday!r}.") from None
    return date.month, date.day


def _count_model(frame: pd.DataFrame, count: str, time: str, unit: Any, exposure: str | None) -> Model:
    """Return a model that is never fitted. It validates the table, and describes the counts to the forecast."""
    offset = "" if exposure is None else f" + offset(log({spell(exposure)}))"
    return Model(f"{spell(count)} ~ 1{offset}", frame, family="poisson", time=time, unit=unit)


def _weekly(spec: Specification, exposure: str | None, is_history: bool) -> WeeklyCounts:
    """Lay the rows out from the first week with a count to the last."""
    rows, is_seen = spec.rows, ~np.isnan(spec.y)
    first, last = rows.position[is_seen].min(), rows.position[is_seen].max()
    dates = as_dates(rows.axis.times(np.arange(first, last + 1.5)))
    if not isinstance(dates, pd.DatetimeIndex) or (np.diff(dates) != pd.Timedelta(weeks=1)).any():
        raise InputError(
            f"A forecast of growth needs dates a week apart, but {rows.time!r} has steps of {rows.axis.step_name}."
        )
    rows.require_regular("A forecast of growth")
    steps = rows.position - first
    if (is_off := is_seen & ~np.isclose(steps, np.round(steps))).any():
        raise InputError(f"Every unit's weeks must end on the same weekday, but {rows.where(is_off)} does not.")

    def laid_out(values: Array) -> pd.DataFrame:
        table = np.full((len(dates) - 1, len(rows.units)), np.nan)
        table[np.round(steps[is_seen]).astype(int), rows.series[is_seen]] = values[is_seen]
        return pd.DataFrame(table, dates[:-1])

    counts = laid_out(spec.y)
    if not (counts.nunique() > 1).any():
        raise InputError(f"{spec.response!r} never changes within a unit, so it has no growth to learn from.")
    if exposure is None:
        return WeeklyCounts(counts, 0 * counts + counts.mean() + 1, is_history)
    return WeeklyCounts(counts, laid_out(rows.column(exposure).to_numpy(float, na_value=np.nan)), is_history)


def _require_counts(rows: Rows, weekly: WeeklyCounts, lead: int) -> None:
    if (is_blank := weekly.counts.isna().all().to_numpy()).any():
        raise InputError(f"The unit {rows.units[is_blank.argmax()]!r} has no count to start from. Remove its rows.")
    weeks = (~np.isnan(weekly.growth(lead))).any(axis=1).sum()
    if weeks < LEAST_WEEKS:
        raise InputError(
            f"The growth over {lead} weeks is known from only {weeks} weeks, each with the {LAGS} before it, and a "
            f"season needs {LEAST_WEEKS}. Give more weeks or a shorter horizon, or use a Model with epidemic()."
        )


def _require_earlier(history: WeeklyCounts, weekly: WeeklyCounts) -> None:
    """Refuse a history that has seen the weeks to be forecast. Its weeks may end on another weekday."""
    end, origin = history.counts.index[-1], weekly.counts.index[-1]
    if end - origin >= pd.Timedelta(weeks=1):
        raise InputError(f"It runs to {end:%Y-%m-%d}, past the last count on {origin:%Y-%m-%d}. Remove the later rows.")


def _subject(spec: Specification, leads: list[int]) -> Subject:
    rows = spec.rows
    seen = np.flatnonzero(~np.isnan(spec.y))
    latest = pd.Series(seen).groupby(rows.series[seen]).max().to_numpy()
    frame = rows.table([*rows.unit_columns, *spec.inputs]).iloc[np.repeat(latest, len(leads))].reset_index(drop=True)
    origin = rows.position[seen].max()
    frame[rows.time] = rows.axis.times(origin + np.tile(leads, len(latest)))
    targets = prepare_future(spec, frame, any_time=True).targets(spec)
    return Subject(spec, replace(targets, origin=float(origin)), "forecast", known_responses(spec))
