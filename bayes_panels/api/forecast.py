"""Forecast distributions."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_panels.api import tables
from bayes_panels.api.arguments import choice, generator, share
from bayes_panels.api.distribution import Distribution, Total, read_levels
from bayes_panels.api.inference import Inference
from bayes_panels.data.calendar import source_column
from bayes_panels.data.frames import as_frame, beside
from bayes_panels.data.groups import by_columns, group_rows
from bayes_panels.errors import InputError, warn, whole
from bayes_panels.forecast.future import Future, next_steps, prepare_future
from bayes_panels.forecast.hub import hub_rows, hub_tasks
from bayes_panels.forecast.paths import forecast_paths
from bayes_panels.forecast.responses import Paths, warn_of_explosions
from bayes_panels.forecast.wild import warn_if_wild
from bayes_panels.model.draws import summarise
from bayes_panels.model.specification import Specification
from bayes_panels.surroundings import waiting

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecast(Distribution):
    """Simulated joint futures of the response, made by a fit's `forecast`.

    Attributes:
        seed: The seed that repeats it.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> fit = bp.Model("cambridge_win ~ 1 + ar1()", races, family="bernoulli", time="year").fit_mle()
        >>> forecast = fit.forecast(horizon=3, seed=1)
    """

    def __init__(
        self,
        fit: Inference,
        future: Future,
        paths: Paths,
        components: dict[str, np.ndarray],
        seed: int,
        uncertainty: bool = False,
    ) -> None:
        shape = fit.shape if len(paths.y) == math.prod(fit.shape) else (1, len(paths.y))
        super().__init__(fit.spec, future.keys, paths, shape)
        self._components = components
        self._fit = fit
        self._future = future
        self._holds_parameters = not (fit.is_posterior or uncertainty)
        self.seed = seed

    @property
    def _paths(self) -> Paths:
        """The paths, with the rows sorted by unit and time."""
        order = self._future.rows.order
        rows = slice(None) if (np.diff(order) == 1).all() else order
        return Paths(self._ordered.y[:, rows], self._ordered.mean[:, rows])

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.3f}".format, max_rows=40)
        return f"Forecast of {self._fit.spec.response}\n{table}"

    def _repr_html_(self) -> str:
        from bayes_panels.report.notebook import show_forecast

        return show_forecast(self._fit.spec, self.summary(), self.seed)

    def total(self, by: str | Sequence[str] | None = None) -> Total:
        """The forecast of the rows' sum. Each path is summed, so the spread holds the dependence between the rows.

        Args:
            by: Columns of the future rows within which to sum, or a part of their dates such as "month(date)".

        Returns:
            An object with `summary`, `quantiles`, `probability` and `draws`, as a forecast has.

        Examples:
            >>> forecast.total().summary()["mean"].round(1).item()
            2.0
        """
        spec = self._spec
        codes, keys = total_groups(spec, self._future, by)
        _warn_of_absent_units(self._future, by)
        order = np.argsort(codes, kind="stable")
        firsts = np.searchsorted(codes[order], np.arange(len(keys)))
        y, mean = (
            np.array([np.add.reduceat(path[order], firsts) for path in paths])
            for paths in (self._ordered.y, self._ordered.mean)
        )
        return Total(spec, keys, Paths(y, mean), self._shape)

    def to_hub(
        self,
        target: str | None = None,
        levels: Iterable[float] | None = None,
        reference_date: Any = None,
        samples: int | None = None,
    ) -> pd.DataFrame:
        """The table that forecast hubs take. Write it with `to_csv(path, index=False)`.

        Args:
            target: The hub's name for the response. By default its own.
            levels: Of the quantiles. By default the usual 23, from 0.01 to 0.99. With [] there are none.
            reference_date: From which `horizon` counts the steps. By default the last fitted time.
            samples: So many joint futures are added, with the ids 1, 2, ...

        Returns:
            `reference_date, target, horizon, target_end_date, location, output_type, output_type_id, value`. A model
            without a unit has no `location`.

        Examples:
            >>> forecast.to_hub(levels=[0.5])[["horizon", "target_end_date", "value"]]
               horizon  target_end_date  value
            0        1             2026      1
            1        2             2027      1
            2        3             2028      1
        """
        spec = self._spec
        y = self._numbers("quantiles or samples for a hub")
        tasks = hub_tasks(spec.rows, self._future.rows, spec.response if target is None else target, reference_date)
        wanted = read_levels(levels)
        # As objects, a sample's id stays a whole number beside the levels.
        kind = float if samples is None else object
        parts = []
        if wanted:
            parts.append(hub_rows(tasks, "quantile", np.array(wanted, kind), self._whole(self._quantiles(wanted))))
        if samples is not None:
            whole_paths = np.flatnonzero(~np.isnan(y).any(axis=1))
            if whole(samples, "samples") > len(whole_paths):
                raise InputError(f"The forecast has {len(whole_paths):,} whole paths, so `samples` can be no more.")
            chosen = whole_paths[np.arange(samples) * len(whole_paths) // samples]
            parts.append(hub_rows(tasks, "sample", np.arange(1, samples + 1).astype(kind), self._whole(y[chosen])))
        if not parts:
            raise InputError("With no `levels` and no `samples` there is nothing to write. Give one of them.")
        return pd.concat(parts, ignore_index=True)

    def effects(self, term: str, prob: float = 0.9) -> pd.DataFrame:
        """The forecast of one latent term, on the link scale.

        Args:
            term: A process such as "ar1", or a group's column.
            prob: The chance that each interval holds.

        Returns:
            The time or level, and `mean, sd, lower, upper`.

        Examples:
            >>> forecast.effects("ar1")["year"].tolist()
            [2026, 2027, 2028]
        """
        found = self._fit.spec.latent_term(term)
        if found.acts_through_feedback:
            raise InputError("Pooled GLARMA coefficients do not change with time. See effects() of the fit.")
        if found.is_smooth:
            raise InputError("A smooth does not change with time. See effects() of the fit.")
        keys = self._future.component_keys(found).iloc[self._future.distinct(found)]
        draws = self._components[term]
        keys = self._future.rows.with_unit_columns(found.keys_by_slot(keys))
        return beside(keys, pd.DataFrame(summarise(draws.reshape(len(draws), -1), share(prob, "prob"))))

    def plot(self, kind: str = "series", *, units: Sequence[Any] | None = None, prob: float = 0.9) -> "Figure":
        """Draw the past with the forecast's fan.

        Args:
            kind: "series" for the response, or a latent process such as "trend".
            units: Those to show, with a panel for each. By default the first 12.
            prob: The chance that the wider band holds.

        Returns:
            A matplotlib figure.

        Examples:
            >>> forecast.plot().savefig("forecast.png")
        """
        from bayes_panels.api.figures import series_figure, with_caveat
        from bayes_panels.plots.effects import plot_paths
        from bayes_panels.plots.series import Fan

        spec = self._fit.spec
        choice(kind, "kind", ("series", *(term.name for term in spec.latent if term.in_time)))
        if kind == "series":
            return series_figure(self._fit, units, share(prob, "prob"), Fan(self._future, self._paths))
        drawn = plot_paths(
            spec.latent_term(kind), tables.effects(self._fit, kind, prob), prob, self.effects(kind, prob)
        )
        return with_caveat(self._fit, drawn)


def total_groups(spec: Specification, future: Future, by: Any) -> tuple[np.ndarray, pd.DataFrame]:
    if spec.family.has_levels:
        raise InputError(
            f"{spec.response} holds categories, which have no total. To count one level, compare the forecast's "
            "`draws` with it and sum over the rows."
        )
    return group_rows(_with_keys(future), by, "future rows")


def _with_keys(future: Future) -> pd.DataFrame:
    named = {name: values.array for name, values in future.keys.items() if name not in future.given}
    return future.given.assign(**named)


def _warn_of_absent_units(future: Future, by: Any) -> None:
    """Totals by time cannot be compared where some times lack a unit, as when it reports late."""
    time, frame = future.rows.time or "step", _with_keys(future)
    strata = [name for name in by_columns(by) if source_column(name, frame) != time]
    units = [name for name in future.keys if name != time]
    if not units or len(strata) == len(by_columns(by)):
        return
    unit, stratum, moment = (group_rows(frame, names, "future rows")[0] for names in (units, strata, [time]))
    present, known = (pd.Series(unit).groupby(keys).transform("nunique") for keys in ([stratum, moment], stratum))
    if (present < known).any():
        row = int((present < known).argmax())
        warn(
            f"The totals are not all of the same units: {time} {frame[time].astype(str).iloc[row]} has {present[row]} "
            f"of {known[row]}. `horizon` counts from each unit's own last row, so a unit that reports late falls "
            "behind. Give `future` rows up to one last time for all, and sum the times that every unit has."
        )


def rows_ahead(spec: Specification, future: Any, horizon: int | None) -> Future:
    if (future is None) == (horizon is None):
        raise InputError("Give either `future`, the rows to forecast, or `horizon`, a number of steps.")
    return prepare_future(
        spec, next_steps(spec, whole(horizon, "horizon")) if future is None else as_frame(future, "future")
    )


def forecast_rows(
    fit: Inference, ahead: Future, seed: int, *, uncertainty: bool = False, draws: int | None = None
) -> Forecast:
    spec = fit.spec
    rng = generator(seed, "forecast")
    count = draws or math.prod(fit.shape)
    tables.limit_values(len(ahead.rows), count)
    fitted = spec.width if spec.feedback else sum(term.size for term in spec.latent)
    width = fitted + (spec.width // len(spec.rows) + 1) * len(ahead.rows)
    with waiting("Forecasting"):
        batches = (fit.uncertain_batches if uncertainty else fit.batches)(rng, width, draws)
        paths, components = forecast_paths(spec, ahead, batches, count, rng)
    warn_of_explosions(spec, paths.y, "forecast paths")
    warn_if_wild(spec, ahead, paths, components)
    (fit.warn_of_lost_uncertainty if uncertainty else fit.warn_of_narrow_bands)()
    return Forecast(fit, ahead, paths, components, seed, uncertainty)
