"""The joint predictive distribution of some responses, whether they are future, blank or summed."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.api import tables
from bayes_panels.api.arguments import choice, generator, share
from bayes_panels.api.distribution import Distribution, read_levels
from bayes_panels.api.inference import Inference
from bayes_panels.data.frames import as_frame, beside
from bayes_panels.errors import InputError, whole
from bayes_panels.forecast.future import Future, next_steps, prepare_future
from bayes_panels.forecast.hub import hub_rows, hub_tasks
from bayes_panels.forecast.paths import forecast_paths
from bayes_panels.forecast.responses import Paths, warn_of_explosions
from bayes_panels.forecast.subject import Subject
from bayes_panels.forecast.targets import known_responses
from bayes_panels.forecast.totals import Sums, require_totals, running_sums, sums_within, warn_of_absent_units
from bayes_panels.forecast.wild import warn_if_wild
from bayes_panels.model.draws import summarise
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.surroundings import waiting
from bayes_panels.terms.base import keys_by_slot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Source(NamedTuple):
    """Holds the one fit that simulated some rows, with its latent terms' effects on them."""

    fit: Inference
    future: Future
    components: dict[str, Array]


class Forecast(Distribution):
    """Joint simulations of some responses. A fit's `forecast` and `impute` make one, and so does `total`.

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
        subject: Subject,
        paths: Paths,
        shape: tuple[int, int],
        seed: int,
        source: Source | None = None,
        holds_parameters: bool = False,
    ) -> None:
        shape = shape if len(paths.y) == math.prod(shape) else (1, len(paths.y))
        super().__init__(subject.spec, subject.targets.keys, paths, shape)
        self._subject = subject
        self._source = source
        self._holds_parameters = holds_parameters
        self.seed = seed

    @property
    def _paths(self) -> Paths:
        """Return the paths, with the rows sorted by unit and time."""
        order = self._subject.targets.rows.order
        rows = slice(None) if (np.diff(order) == 1).all() else order
        return Paths(self._ordered.y[:, rows], self._ordered.mean[:, rows])

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.3f}".format, max_rows=40)
        return f"{self._subject.title}\n{table}"

    def _repr_html_(self) -> str:
        from bayes_panels.report.notebook import show_forecast

        return show_forecast(self._spec, self._subject.title, self.summary(), self.seed)

    def total(self, by: str | Sequence[str] | None = None, *, window: int | None = None) -> "Forecast":
        """The distribution of the rows' sum. Each path is summed, so the spread holds the dependence between the rows.

        Args:
            by: Columns of the rows within which to sum, or a part of their dates such as "month(date)".
            window: Gives running sums of so many steps, with a row for each time at which one ends. Known responses
                fill the start. A window that begins before the data has no row.

        Returns:
            The distribution of the sums, with the same methods. In a plot or a hub's table, a sum stands at the last
            time of its rows.

        Examples:
            >>> forecast.total().summary()["mean"].round(1).item()
            2.0
            >>> forecast.total(window=3).summary()["mean"].round().tolist()
            [3.0, 2.0, 2.0]
        """
        subject = self._subject
        require_totals(self._spec)
        if window is None:
            sums = sums_within(subject.targets, by)
            if subject.noun == "forecast":
                warn_of_absent_units(subject.targets, by)
        else:
            sums = running_sums(subject.targets, subject.known(), by, whole(window, "window"))
        return self._summed(sums, by, window)

    def _summed(self, sums: Sums, by: Any, window: int | None) -> "Forecast":
        summed = self._subject.summed(sums, by, window)
        return Forecast(summed, sums.of(self._ordered), self._shape, self.seed, None, self._holds_parameters)

    def to_hub(
        self,
        target: str | None = None,
        levels: Iterable[float] | None = None,
        reference_date: Any = None,
        samples: int | None = None,
        *,
        location: str | None = None,
    ) -> pd.DataFrame:
        """The table that forecast hubs take. Write it with `to_csv(path, index=False)`.

        Args:
            target: The hub's name for the response. By default its own.
            levels: Of the quantiles. By default the usual 23, from 0.01 to 0.99. With [] there are none.
            reference_date: From which `horizon` counts the steps. By default the last fitted time.
            samples: So many joint futures are added, with the ids 1, 2, ...
            location: The hub's name for a single series, such as the total of all units at each time.

        Returns:
            `reference_date, target, horizon, target_end_date, location, output_type, output_type_id, value`. A single
            series has a `location` only if you give one.

        Examples:
            >>> forecast.to_hub(levels=[0.5])[["horizon", "target_end_date", "value"]]
               horizon  target_end_date  value
            0        1             2026      1
            1        2             2027      1
            2        3             2028      1
        """
        y = self._numbers("quantiles or samples for a hub")
        tasks = hub_tasks(
            self._subject.targets, self._spec.response if target is None else target, reference_date, location
        )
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
            term: A latent process such as "ar1", or a group's column.
            prob: The probability of each interval.

        Returns:
            The time or level, and `mean, sd, lower, upper`.

        Examples:
            >>> forecast.effects("ar1")["year"].tolist()
            [2026, 2027, 2028]
        """
        if not self._source:
            raise InputError("Only the rows of one fit have effects. Ask the forecast that this was made from.")
        _, future, components = self._source
        latent = self._spec.latent_term(term)
        if latent.acts_through_feedback:
            raise InputError("Pooled GLARMA coefficients do not change with time. See effects() of the fit.")
        if latent.is_smooth:
            raise InputError("A smooth does not change with time. See effects() of the fit.")
        keys = future.component_keys(latent).iloc[future.distinct(latent)]
        draws = components[term]
        keys = future.rows.with_unit_columns(keys_by_slot(latent, keys))
        return beside(keys, pd.DataFrame(summarise(draws.reshape(len(draws), -1), share(prob, "prob"))))

    def plot(
        self, kind: str = "series", *, units: Sequence[Any] | None = None, prob: float = 0.9, observed: Any = None
    ) -> "Figure":
        """Draw the known responses with the fan of the simulated ones.

        Args:
            kind: "series" for the response, or a latent process such as "trend".
            units: Those to show, with a panel for each. By default the first 12.
            prob: The probability of the wider prediction interval.
            observed: Rows with the time, the unit and the response, which are drawn over the fan. A total sums them.

        Returns:
            A matplotlib figure.

        Examples:
            >>> forecast.plot().savefig("forecast.png")
        """
        from bayes_panels.api.figures import with_caveat
        from bayes_panels.plots.effects import plot_paths

        spec, source = self._spec, self._source
        choice(kind, "kind", ("series", *(term.name for term in spec.latent if term.in_time and source)))
        if kind == "series" or not source:
            outcomes = None if observed is None else self._subject.outcomes(as_frame(observed, "observed"))
            return self._fan_figure(units, share(prob, "prob"), outcomes)
        if observed is not None:
            raise InputError(f"`observed` holds responses, so it has no place in the plot of {kind}. Leave it out.")
        fitted = tables.effects(source.fit, kind, prob)
        return with_caveat(source.fit, plot_paths(spec.latent_term(kind), fitted, prob, self.effects(kind, prob)))

    def _fan_figure(self, units: Sequence[Any] | None, prob: float, outcomes: Array | None) -> "Figure":
        from bayes_panels.api.figures import series_figure
        from bayes_panels.plots.fan import Fan
        from bayes_panels.plots.series import plot_fan

        subject = self._subject
        order = subject.targets.rows.order
        fan = Fan(subject.targets, self._paths, subject.noun, None if outcomes is None else outcomes[order])
        if self._source:
            return series_figure(self._source.fit, units, prob, fan)
        return plot_fan(self._spec, subject.known(), fan, subject.title, units, prob)


def check_totals(spec: Specification, future: Future, by: Any, window: int | None = None) -> None:
    """Raise the errors of a request for totals, before anything is fitted."""
    require_totals(spec)
    if window is None:
        sums_within(future.targets(spec), by)
    else:
        running_sums(future.targets(spec), known_responses(spec), by, whole(window, "window"))


def rows_ahead(spec: Specification, future: Any, horizon: int | None) -> Future:
    if (future is None) == (horizon is None):
        raise InputError("Give either `future`, the rows to forecast, or `horizon`, a number of steps.")
    return prepare_future(
        spec, next_steps(spec, whole(horizon, "horizon")) if future is None else as_frame(future, "future")
    )


def forecast_rows(
    fit: Inference,
    ahead: Future,
    seed: int,
    *,
    uncertainty: bool = False,
    draws: int | None = None,
    noun: str = "forecast",
) -> Forecast:
    spec = fit.spec
    rng = generator(seed, noun)
    count = draws or math.prod(fit.shape)
    tables.limit_values(len(ahead.rows), count)
    with waiting(f"Simulating the {noun}"):
        uncertain = fit.imputing_batches if ahead.scope.rows is spec.rows else fit.uncertain_batches
        batches = (uncertain if uncertainty else fit.batches)(rng, ahead.width(spec), draws)
        paths, components = forecast_paths(spec, ahead, batches, count, rng)
    warn_of_explosions(spec, paths.y, f"{noun} paths")
    warn_if_wild(spec, ahead, paths, components)
    (fit.warn_of_lost_uncertainty if uncertainty else fit.warn_of_narrow_bands)()
    subject = Subject(spec, ahead.targets(spec), noun, known_responses(spec))
    holds_parameters = not (fit.is_posterior or uncertainty)
    return Forecast(subject, paths, fit.shape, seed, Source(fit, ahead, components), holds_parameters)
