"""GLARMA feedback: an ARMA filter of past predictive residuals, run within each unit."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.frames import code_against, encode
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, listing, suggest
from bayes_panels.formula.term_call import TermCall
from bayes_panels.kernels import recursion
from bayes_panels.kernels import row as r
from bayes_panels.kernels.likelihood import feedback
from bayes_panels.kernels.pointwise import row_derivatives
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Values
from bayes_panels.terms.arma_coefficients import Autoregression, LagCoefficients, Lags
from bayes_panels.terms.base import Context, Term
from bayes_panels.terms.pooled import PooledCoefficients

RESIDUALS = {
    "pearson": recursion.PEARSON,
    "score": recursion.SCORE_TYPE,
    "identity": recursion.IDENTITY,
    "relative": recursion.RELATIVE,
}
MOST_STEPS = 20_000_000


def residual_scale(kind: str, mean: Tensor, variance: Tensor) -> Tensor:
    """What y - mean is divided by."""
    if kind == "pearson":
        return variance**0.5
    return {"score": variance, "relative": mean, "identity": 1.0}[kind]


class Glarma(Term):
    name = "glarma"

    def __init__(self, call: TermCall, context: Context) -> None:
        options = call.options(ar=0, ma=0, residuals="pearson", by=None, pooled=False)
        self.text, self.by, self._family = call.text, call.column("by"), context.family
        self.residuals = self._check_residuals(options["residuals"])
        rows, pooled = context.rows, options["pooled"]
        if not isinstance(pooled, bool):
            raise InputError(f"In {call.text}, `pooled` must be True or False; got {pooled!r}.")
        self.by = self.by or (rows.unit if pooled else None)
        rows.require_regular(call.text)
        self.levels = encode(rows.labels(self.by))[1] if self.by else pd.Index([""])
        series_set = self.series_sets(rows)
        ar, ma = (self._lag_sets(options[key], key) for key in ("ar", "ma"))
        if not any(ar) and not any(ma):
            raise InputError(f"{call.text} has no lags. Give some, as in glarma(ar=1) or glarma(ma=[7]).")
        if pooled and len(self.levels) < 2:
            raise InputError(f"{call.text} needs two or more levels to pool. Name them with `by=` or `unit=`.")
        if pooled and len({*zip(ar, ma, strict=True)}) > 1:
            raise InputError(f"In {call.text}, pooled levels must all have the same lags.")

        steps = np.round(rows.position - rows.position[rows.starts[:-1]][rows.series])
        lengths = steps[rows.starts[1:] - 1] + 1
        if lengths.sum() > MOST_STEPS:
            raise InputError(
                f"The series span {lengths.sum():,.0f} steps of {rows.axis.step_name}; the limit is "
                f"{MOST_STEPS:,}. The longest gap ends at {rows.name(int(np.nanargmax(rows.gaps)))}. "
                "Check that time, or set `step=`."
            )
        series_start = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
        self.row_slot = series_start[rows.series] + steps.astype(np.int64)
        slot_row = np.full(series_start[-1], -1)
        slot_row[self.row_slot[context.observed]] = np.arange(len(context.observed))

        self._outcomes = context.outcomes
        row_set = series_set[rows.series[context.observed]]
        spreads = self._spreads(context, row_set)
        names = [str(level) for level in self.levels] if self.by else None
        self.phi = Autoregression("glarma_phi", ar, names, spreads[0])
        self.theta = LagCoefficients("glarma_theta", ma, names, spreads[1])
        self.pool = None
        if pooled:
            self.pool = PooledCoefficients(self.phi, self.theta, str(self.by), self.levels, series_set[rows.series])
        self.parameters = [parameter for parameter in (self.phi, self.theta) if len(parameter) and not pooled]
        kind = np.array([RESIDUALS[self.residuals]])
        self.layout = recursion.Layout(slot_row, series_start, series_set, self.phi.lags, self.theta.lags, kind)
        self.longest = int(max([*self.phi.lags, *self.theta.lags]))
        self._check_lags(context, lengths, row_set, steps[context.observed])

    def _check_residuals(self, kind: Any) -> str:
        kind = str(kind).lower()
        family = self._family
        if kind not in RESIDUALS:
            raise InputError(f"glarma() has no residuals {kind!r}. {suggest(kind, RESIDUALS, 'types')}")
        if kind == "identity" and family.discrete and not family.bounded:
            raise InputError(
                f"Identity residuals grow with the mean, so with unbounded counts ({family.name}) the "
                "recursion explodes or collapses. Use residuals='pearson' or 'score'."
            )
        if kind == "relative" and not family.discrete:
            raise InputError("Relative residuals divide by a mean that may be zero. Use residuals='identity'.")
        return kind

    def series_sets(self, rows: Rows) -> Array:
        """The level of `by` that each unit belongs to; new levels get the next codes."""
        if not self.by:
            return np.zeros(len(rows.units), np.int64)
        codes = code_against(self.levels, rows.labels(self.by))[0]
        if (changed := codes != codes[rows.starts[rows.series]]).any():
            remedy = "Give each unit one value" if rows.unit else f"Name the series, as in unit={self.by!r}"
            raise InputError(
                f"In {self.text}, {self.by!r} must be constant within a unit, but it changes at "
                f"{rows.name(int(changed.argmax()))}. {remedy}."
            )
        return codes[rows.starts[:-1]].astype(np.int64)

    def _lag_sets(self, given: Any, option: str) -> list[Lags]:
        if not isinstance(given, dict):
            return [self._lags(given, option)] * len(self.levels)
        if not self.by:
            raise InputError(f"In {self.text}, lags for each level need `by=` to name the column.")
        names, by_name = [str(level) for level in self.levels], {str(k): v for k, v in given.items()}
        for name in by_name.keys() - set(names):
            raise InputError(f"In {self.text}, {name!r} is no level of {self.by}. {suggest(name, names, 'levels')}")
        if lacking := [name for name in names if name not in by_name]:
            raise InputError(f"In {self.text}, `{option}` lacks the level {listing(lacking)}. Give [] for no lags.")
        return [self._lags(by_name[name], option) for name in names]

    def _lags(self, given: Any, option: str) -> Lags:
        if given is None or (type(given) is int and 0 <= given <= 1000):
            return tuple(range(1, (given or 0) + 1))
        positive = isinstance(given, list | tuple) and all(type(lag) is int and 0 < lag < 2**62 for lag in given)
        if positive and len(set(given)) == len(given):
            return tuple(sorted(given))
        raise InputError(
            f"In {self.text}, `{option}` must be an order up to 1000, such as 2, or a list of distinct "
            f"positive lags, such as [1, 12]; got {given!r}."
        )

    def _spreads(self, context: Context, row_set: Array) -> tuple[Array, Array]:
        """For each level, a sizeable phi and theta.

        An error in Z comes back multiplied by phi (1 + de/deta) and by theta de/deta. These are half the values
        that make the root mean square of that factor 1, at the level's mean response.
        """
        family, y, size = self._family, context.outcomes[:, r.Y], context.outcomes[:, r.SIZE]
        gain, noise = np.ones(len(self.levels)), np.zeros(len(self.levels))
        for level, own in pd.Series(row_set).groupby(row_set).indices.items():
            eta = np.full(len(own), family.centre(y[own], size[own], np.zeros(len(own))))
            dispersion = family.dispersion(y[own], context.eta_scale, context.has_size)
            table = row_derivatives(
                family.address, context.outcomes[own], eta, dispersion.start[0] if dispersion else 1.0
            )[1]
            mean, variance = table[:, r.MEAN], table[:, r.VAR]
            scale = residual_scale(self.residuals, mean, variance)
            moved = residual_scale(
                self.residuals, mean + 1e-6 * table[:, r.MEAN_E], variance + 1e-6 * table[:, r.VAR_E]
            )
            gain[level] = np.mean(table[:, r.MEAN_E] / scale)
            noise[level] = np.mean(np.sqrt(variance) / scale * np.abs(moved / scale - 1) / 1e-6)
        # An unbounded count can also answer a small error with a huge residual, so its AR part is held closer.
        least = 1.0 if family.discrete and not family.bounded else 0.5
        return 0.5 / np.maximum(np.hypot(gain - 1, noise), least), 0.5 / np.hypot(gain, noise)

    def _check_lags(self, context: Context, lengths: Array, row_set: Array, steps: Array) -> None:
        """An MA lag needs two responses that far apart; an AR lag, any multiple of it."""
        slots, series = self.row_slot[context.observed], context.rows.series[context.observed]
        for parameter in (self.phi, self.theta):
            for column, lag in enumerate(parameter.lags):
                if parameter is self.theta:
                    paired = (steps >= lag) & (self.layout.slot_row[np.maximum(slots - lag, 0)] >= 0)
                else:
                    paired = pd.Series(slots - steps + steps % lag).duplicated().to_numpy()
                informed = np.bincount(row_set[paired], minlength=len(self.levels)) > 0
                informed |= self.pool is not None and informed.any()
                for level in np.flatnonzero((parameter.places[:, column] >= 0) & ~informed):
                    longest = lengths[np.unique(series[row_set == level])].max(initial=0)
                    cause = (
                        f"it is as long as the series ({longest:.0f} steps) or longer. Use a shorter lag"
                        if lag >= longest
                        else f"no two responses lie {lag} steps of {context.rows.axis.step_name} apart. "
                        "Use another lag, or set `step=`"
                    )
                    label = parameter.labels[parameter.places[level, column]]
                    raise InputError(f"The lag of {label} cannot be estimated: {cause}.")

    def given(self, observed: Array, outcomes: Array) -> "Glarma":
        """The same term and priors, fed by other rows."""
        other, slot_row = copy.copy(self), np.full(len(self.layout.slot_row), -1)
        slot_row[self.row_slot[observed]] = np.arange(len(observed))
        other.layout, other._outcomes = self.layout._replace(slot_row=slot_row), outcomes
        return other

    def describe(self) -> str:
        parts = [
            f"{kind} lags {listing(parameter.lags, 12)}"
            for kind, parameter in (("AR", self.phi), ("MA", self.theta))
            if len(parameter)
        ]
        own = f"; own coefficients for each of {len(self.levels)} levels of {self.by}" if self.by else ""
        return f"glarma: feedback of {self.residuals} residuals at {' and '.join(parts)}{own}"

    def coefficients(self, xp: Backend, values: Values, new_levels: int = 0) -> tuple[Tensor, Tensor]:
        """phi and theta as [..., level, lag]."""
        if self.pool:
            return self.pool.coefficients(xp, values, len(self.levels) + new_levels)
        phi, theta = (
            p.matrix(xp, values[p.name]) if len(p) else xp.data(np.zeros((len(self.levels), 0)))
            for p in (self.phi, self.theta)
        )
        return phi, theta

    def run(self, base: Array, values: Values, dispersion: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, eta and the tape, from the rest of eta on the rows with a response."""
        phi, theta = map(np.ascontiguousarray, self.coefficients(NUMPY, values))
        family = np.array([self._family.address])
        arguments = (np.array(base), np.array(dispersion), phi, theta, family, self._outcomes)
        total, eta, tape = feedback(*arguments, *self.layout)
        return total[0], eta, tape

    def plain(self, xp: Backend, values: Values, base: Tensor, dispersion: Tensor) -> Tensor:
        """eta on the rows with a response: the definition, as a scan over the slots."""
        layout, family = self.layout, self._family
        constants = [*self.coefficients(xp, values), dispersion]
        seen, row = layout.slot_row >= 0, np.maximum(layout.slot_row, 0)
        lengths = np.diff(layout.series_start)
        continues = np.ones(len(seen))
        continues[layout.series_start[:-1]] = 0

        def step(*inputs: Tensor) -> tuple:
            rest, y, size, is_seen, goes_on, level, states, residuals, phi, theta, dispersion = inputs
            states, residuals, z = states * goes_on, residuals * goes_on, 0.0
            if len(layout.ar_lags):
                z += (phi[level] * states[layout.ar_lags - 1]).sum()
            if len(layout.ma_lags):
                z += (theta[level] * residuals[layout.ma_lags - 1]).sum()
            mean, variance = family.graph_moments(xp, rest + z, size, dispersion)
            e = is_seen * (y - mean) / residual_scale(self.residuals, mean, variance)
            newest = [xp.concatenate([[now], past[:-1]]) for now, past in ((z + e, states), (e, residuals))]
            return *newest, rest + z

        outcomes, levels = self._outcomes[row], np.repeat(layout.series_set, lengths)
        columns = (outcomes[:, r.Y], outcomes[:, r.SIZE], 1.0 * seen, continues, levels)
        empty = xp.zeros(self.longest)
        eta = xp.scan(step, [base[row], *map(xp.data, columns)], [empty, empty, None], constants)[2]
        return eta[np.flatnonzero(seen)]
