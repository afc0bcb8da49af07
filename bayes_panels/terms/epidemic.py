"""Cases that beget cases: the epidemic parts of Held and Paul's mean, with Bracher and Held's lags.

    mu = exp(eta) + epidemic_own r + epidemic_spread s

Each part is a channel of eta on the log scale, and the family adds them up. This term puts log r and log s there,
and the log of a coefficient that has no formula.
"""

import copy
import math
from functools import cached_property
from typing import Self

import numpy as np

from bayes_panels.errors import InputError, warn
from bayes_panels.families.base import Family, Row
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.parse import Formula
from bayes_panels.formula.term_call import TermCall
from bayes_panels.kernels.contagion import (
    NEARBY_BY_DISTANCE,
    NEARBY_BY_LAG,
    NOTHING,
    OWN_BY_LAG,
    UNKNOWN,
    recent_logs,
    recent_logs_of_draws,
)
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import POSITIVE, REAL, UNIT
from bayes_panels.terms.base import TermNotation
from bayes_panels.terms.contacts import Clock, Contacts, counts_by_row
from bayes_panels.terms.observation_driven import Explosion, Inputs, ObservationDriven, ResponseState, Stretch

LAG_DECAY, DISTANCE_DECAY = "epidemic_lag_decay", "epidemic_distance_decay"
EXPLODED = 1e100  # This stands for the count of a path that was lost, so that those it feeds are lost too.
WITHOUT = {
    "epidemic_own": "A unit's counts do not follow its earlier ones, and the other estimates are those without them.",
    "epidemic_spread": "Cases do not spread between neighbours; leave the graph out of epidemic().",
}


class Epidemic(ObservationDriven):
    name = "epidemic"
    explosion = Explosion(
        "The epidemic",
        "a season in the formula of epidemic_own, or fewer steps",
        "each case led to more than one more, as dominant_eigenvalue() shows",
    )
    growth = (
        " Under epidemic(), counts grow without bound while each case leads to more than one more: see "
        "dominant_eigenvalue(). Forecast fewer steps, or give epidemic_own a season."
    )

    def __init__(self, call: TermCall, formula: Formula, family: Family, scope: Scope, y: Array) -> None:
        """The scope keeps the rows with a response. `observed` is then those of them that have an r."""
        self.contacts = Contacts(call, scope)
        self.clock = Clock(self.contacts, scope.rows)
        self.grouping, self.couples_units = tuple(scope.rows.unit_columns), bool(self.contacts.graph)
        self.parts = family.additions
        self.channels = np.array([1 + family.by_row.index(part) for part in self.parts])
        self.family, self._rows = family, scope.rows
        self._counts = counts_by_row(y)
        self.observed = scope.keep[self.has_past(scope.keep, ~np.isnan(y))]
        self._say_what_is_lacking(scope, ~np.isnan(y))
        self.coefficients = [coefficient(part, family) for part in self.parts if part not in formula.sides]
        self.coefficient_channels = self.channels[[part not in formula.sides for part in self.parts]]
        self.decays = [*[_lag_decay()] * (self.contacts.lags > 1), *[_distance_decay()] * (self.contacts.farthest > 1)]
        self.parameters = self.coefficients + self.decays

    def _say_what_is_lacking(self, scope: Scope, has_count: Array) -> None:
        rows, text = scope.rows, self.contacts.text
        if not len(self.observed):
            raise InputError(
                f"No row follows an earlier count of its unit within the lags of {text}. Check `time=`, `unit=` and "
                "`step=`, or give more `lags`."
            )
        is_left_out = np.zeros(len(rows), bool)
        is_left_out[scope.keep], is_left_out[self.observed] = True, False
        is_left_out[scope.keep[np.unique(rows.series[scope.keep], return_index=True)[1]]] = False  # as in any series
        if is_left_out.any():
            warn(
                f"{is_left_out.sum():,} rows after a gap add no likelihood, since their unit has no count within the "
                f"lags of {text}: {rows.where(is_left_out)}. They still feed later rows. More `lags` bridge gaps."
            )
        is_affected, neighbour = self.clock.silent_neighbours(self.observed, has_count)
        if is_affected.any():
            warn(
                f"In {is_affected.sum():,} rows a unit within reach has no count within the lags of {text}, and adds "
                f"no spread: {scope.on(self.observed).where(is_affected)}, for {neighbour!r}. If it had no cases then, "
                "give it rows with 0. If it is outside the region studied, take it out of the graph."
            )

    def has_past(self, rows: Array, has_response: Array) -> Array:
        return ~self.clock.lacks_past(rows, has_response)

    def check_future(self, stretch: Stretch) -> None:
        scope, text = stretch.scope, self.contacts.text
        clock = Clock(self.contacts, scope.rows)
        has_count = ~np.isnan(stretch.known)
        has_count[scope.keep] = True
        if (lacking := clock.lacks_past(scope.keep, has_count)).any():
            raise InputError(
                f"Future {scope.where(lacking)} has no count of its unit within the lags of {text}. Forecast every "
                "step from a fitted unit's last count on. If the fitted data end in rows without a count, remove those "
                "rows and refit."
            )
        if (skips := clock.own_past(scope.keep)[0] < 0).any():
            warn(
                f"Steps are missing before future {scope.where(skips)}. {text} passes over them, as over missing "
                "counts. If they will be observed, include their rows: the forecast after them is then wider."
            )
        is_affected, neighbour = clock.silent_neighbours(scope.keep, has_count, lags=1)
        if (is_affected := is_affected & ~skips).any():
            warn(
                f"The forecast of future {scope.where(is_affected)} lacks the last count of a unit within reach, such "
                f"as {neighbour!r}. Its spread is taken from its earlier counts within the lags, or else is none. "
                "Forecast all units together, from the same time on."
            )

    def start(self, stretch: Stretch, inputs: Inputs, rng: np.random.Generator) -> ResponseState:
        rows = stretch.scope.rows
        return EpidemicState(self, self.clock if rows is self._rows else Clock(self.contacts, rows), stretch, inputs)

    def given(self, y: Array, observed: Array, trials_or_se: Array) -> Self:
        other = copy.copy(self)
        for name in ("arguments", "_last"):
            vars(other).pop(name, None)
        other._counts = counts_by_row(y)
        other.observed = observed
        return other

    def why_not_within(self, larger: Self | None, series: list[Array], on_one_clock: bool) -> str | None:
        if not larger or not larger.contacts.holds(self.contacts):
            return "the larger lacks the smaller one's epidemic(), with its lags, graph and reach"
        return None if on_one_clock else "their epidemic() terms run over different times or units"

    def describe(self) -> str:
        contacts = self.contacts
        past = f"the last {contacts.lags} counts" if contacts.lags > 1 else "the last count"
        if not contacts.graph:
            return f"epidemic: adds a multiple of {past} to the mean"
        islands = int((np.diff(contacts.reach.start) == 0).sum())
        reach = f"within {contacts.farthest} borders" if contacts.farthest > 1 else "across one border"
        alone = f" ({islands:,} alone)" * bool(islands)
        return f"epidemic: adds multiples of {past} of a unit, and of those {reach} on {contacts.graph}{alone}"

    def notation(self) -> TermNotation:
        lags = self.contacts.lags
        law = "r<sub>i,t</sub> = y<sub>i,t&minus;1</sub>"
        words = "Cases beget cases: r is a unit's last count."
        if lags > 1:
            law = "r<sub>i,t</sub> = &Sigma;<sub>k</sub> u<sub>k</sub> y<sub>i,t&minus;k</sub>"
            words = f"Cases beget cases: r is a mean of a unit's last {lags} counts, with weights u that decay."
        summand = "<var>epidemic_own</var> r<sub>i,t</sub>"
        if self.contacts.graph:
            summand += " + <var>epidemic_spread</var> &Sigma;<sub>j</sub> w<sub>j,i</sub> r<sub>j,t</sub>"
            words += " w is the share of unit j's spread that reaches unit i."
        return TermNotation(summand, law, words)

    def decay_values(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return the lag decay and the distance decay for the kernel. One that cannot act is 1."""
        one = 1 + 0 * values[self.decays[0].name] if self.decays else xp.data(np.ones(1))
        return xp.concatenate([values.get(name, one) for name in (LAG_DECAY, DISTANCE_DECAY)], axis=-1)

    @cached_property
    def arguments(self) -> tuple[Array, ...]:
        """These are the kernel's data for the observed rows."""
        earlier, cells = self.clock.sources(self.observed)
        return self._counts[earlier], cells, *self.contacts.reach

    @cached_property
    def _last(self) -> dict[tuple, tuple[Array, Array]]:
        return {}

    def logs_and_slopes(self, values: Values) -> tuple[Array, Array]:
        """Run the kernel on the observed rows. The last result is kept, since a search asks for it many times."""
        decays = self.decay_values(NUMPY, values)
        if (key := tuple(decays)) not in self._last:
            self._last.clear()
            self._last[key] = recent_logs(decays, *self.arguments)
        return self._last[key]

    def offsets(self, values: Values) -> Array:
        offsets = np.zeros((self.family.channels, len(self.observed)))
        offsets[self.channels] = self.logs_and_slopes(values)[0].reshape(len(self.parts), -1)
        for parameter, channel in zip(self.coefficients, self.coefficient_channels, strict=True):
            offsets[channel] += np.log(values[parameter.name])
        return offsets

    def columns(self, values: Values) -> tuple[Array, Array, Array]:
        """Return the derivatives of `offsets` as [column, row], their channels, and 0/1 [column, parameter]."""
        slopes = self.logs_and_slopes(values)[1]
        names = [parameter.name for parameter in self.parameters]
        entries = [
            (np.full(len(self.observed), 1 / values[name][0]), part, name)
            for part, name in enumerate(self.parts)
            if name in names
        ]
        entries += [
            (slopes[OWN_BY_LAG], 0, LAG_DECAY),
            (slopes[NEARBY_BY_LAG], 1, LAG_DECAY),
            (slopes[NEARBY_BY_DISTANCE], 1, DISTANCE_DECAY),
        ]
        entries = [(column, part, name) for column, part, name in entries if part < len(self.parts) and name in names]
        return (
            np.array([column for column, _, _ in entries]).reshape(-1, len(self.observed)),
            self.channels[[part for _, part, _ in entries]],
            np.eye(len(names))[[names.index(name) for _, _, name in entries]],
        )

    def gradient(self, values: Values, by_eta: Array) -> Values:
        columns, channels, owners = self.columns(values)
        by_parameters = np.einsum("kn,kn->k", columns, by_eta[channels]) @ owners
        return {parameter.name: by_parameters[[at]] for at, parameter in enumerate(self.parameters)}

    def log_coefficients(self, draws: Values) -> Array:
        """Return the logs of the coefficients that have no formula, as [draw, 1, channel]."""
        logs = np.zeros((len(next(iter(draws.values()))), 1, self.family.channels))
        for parameter, channel in zip(self.coefficients, self.coefficient_channels, strict=True):
            logs[..., channel] = np.log(draws[parameter.name])
        return logs

    def from_counts(self, draws: Values, earlier: Array, cells: Array) -> Array:
        """Return what the term adds to eta[draw, row, channel], given earlier[draw or 1, lag, cell]."""
        decays = np.atleast_2d(self.decay_values(NUMPY, draws))
        decays = decays[:1] if len(earlier) == 1 and not np.ptp(decays, axis=0).any() else decays
        decays = np.broadcast_to(decays, (max(len(decays), len(earlier)), 2))
        arguments = (np.array(array, float, order="C") for array in (decays, earlier))
        logs = recent_logs_of_draws(*arguments, cells, *self.contacts.reach)
        added = np.zeros((len(logs), len(cells), self.family.channels))
        added[..., self.channels] = logs.reshape(len(logs), len(self.parts), -1).swapaxes(1, 2)
        return added + self.log_coefficients(draws)

    def contribution(self, draws: Values, rows: Array | None) -> Array:
        sources = self.clock.sources(np.arange(len(self._rows)) if rows is None else rows)
        return self.from_counts(draws, self._counts[sources.earlier][None], sources.cells)

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], eta: Tensor) -> Tensor:
        """Add `offsets` by the definition, with a dense matrix of shares."""
        earlier, cells = self.arguments[:2]
        lag_decay, distance_decay = (self.decay_values(xp, values)[at] for at in range(2))
        weights = (lag_decay ** np.arange(float(len(earlier))))[:, None] * (earlier != UNKNOWN)
        recent = (weights * earlier).sum(axis=0) / (weights.sum(axis=0) + (earlier == UNKNOWN).all(axis=0))
        parts = [recent]
        if self.contacts.graph:
            distances = self.contacts.distances.toarray().astype(float)
            shares = xp.exp(-distance_decay * np.log(np.maximum(distances, 1))) * (distances > 0)
            shares = shares / (shares.sum(axis=1) + ~distances.any(axis=1))[:, None]
            parts.append(xp.dot(shares.T, recent.reshape((len(distances), -1))).ravel())
        added = [values.get(name, 1) * part[cells] for name, part in zip(self.parts, parts, strict=True)]
        logs = xp.log(xp.stack(added) + math.exp(NOTHING))
        return eta + xp.concatenate([np.zeros((self.channels[0], len(cells))), logs])


class EpidemicState(ResponseState):
    def __init__(self, term: Epidemic, clock: Clock, stretch: Stretch, inputs: Inputs) -> None:
        super().__init__(stretch._replace(known=counts_by_row(stretch.known)), inputs)
        self._term, self._clock, self._draws = term, clock, inputs.draws

    def apply(self, eta: Array, places: Array) -> Array:
        earlier, cells = self._clock.sources(self.stretch.scope.keep[places])
        eta = eta + self._term.from_counts(self._draws, self.responses(earlier), cells)
        eta[~(self._term.family.layout.total(eta) <= self.highest_log_mean)] = np.nan
        return eta

    def record(self, y: Array, row: Row, places: Array) -> None:
        super().record(np.nan_to_num(y, nan=EXPLODED), row, places)


def coefficient(name: str, family: Family) -> Parameter:
    """Return the coefficient of a part that has no formula."""
    parameter = Parameter(name, POSITIVE, [Prior("HalfNormal", (1,))], math.exp(family.typical_addition))
    parameter.advice = {0: WITHOUT[name]}
    return parameter


def _lag_decay() -> Parameter:
    decay = Parameter(LAG_DECAY, UNIT, [Prior("Beta", (1, 1))], 0.5, allows_zero=False)
    decay.advice = {
        0: "Only the last count matters; use lags=1.",
        1: "All the lags weigh alike, and the other estimates can be used. Try more `lags`.",
    }
    return decay


def _distance_decay() -> Parameter:
    decay = Parameter(DISTANCE_DECAY, REAL, [Prior("Normal", (1, 2))], 1.0)
    decay.can_run_off, decay.reach = True, 25.0
    decay.advice = {
        math.inf: "Cases spread across one border only; use reach=1.",
        -math.inf: "The farthest units take all the spread, so the graph does not explain it. Leave the graph out.",
    }
    return decay
