"""GLARMA feedback: an ARMA filter of past predictive residuals, run within each unit."""

import copy
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_panels.data.frames import code_against, encode
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, listing, suggest, warn
from bayes_panels.families.base import RESIDUAL_SCALES, Row, compute, residual_scale, shared_values
from bayes_panels.families.evaluation import parameter_starts
from bayes_panels.formula.term_call import TermCall
from bayes_panels.kernels.likelihood import feedback
from bayes_panels.kernels.recursion import RESIDUAL, STATE, Layout
from bayes_panels.kernels.row import SIZE, Y, places_for
from bayes_panels.kernels.row_source import row_address
from bayes_panels.kernels.symbols import derivative
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.terms.arma_coefficients import Autoregression, LagCoefficients, Lags
from bayes_panels.terms.base import MOST_SPELLED, Context, TermNotation
from bayes_panels.terms.glarma_state import GlarmaState, Timeline
from bayes_panels.terms.observation_driven import Explosion, Inputs, ObservationDriven, State, Stretch
from bayes_panels.terms.pooled import PooledCoefficients

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

MOST_STEPS, MOST_STEPS_AHEAD = 20_000_000, 1_000_000
SCALE_NOTATION = {"pearson": " / sd<sub>t</sub>", "score": " / variance<sub>t</sub>", "relative": " / &mu;<sub>t</sub>"}


class Filtered(NamedTuple):
    """Holds one run of the recursion through the data."""

    eta: Array  # This is [channel, row], of the rows with a response.
    memory: Array  # [slot, STATE or RESIDUAL]
    residual_slopes: Array  # These are each slot's derivatives by its eta.


def feedback_in(memory: Array) -> Array:
    """Return Z, the feedback that is added to eta."""
    return memory[..., STATE] - memory[..., RESIDUAL]


class Glarma(ObservationDriven):
    name = "glarma"
    example = "glarma(ar=1)"
    feeds_back, needs_past = True, False
    explosion = Explosion("The GLARMA recursion", "residuals='score', the negative_binomial family or fewer lags")

    def __init__(self, call: TermCall, context: Context) -> None:
        if context.family.has_levels:
            raise InputError(
                f"glarma() needs a numeric residual, which the {context.family.name} family lacks. For dependence on "
                f"the previous category use lag({context.response}), or use ar1()."
            )
        if context.parameter:
            raise InputError(
                f"Feedback enters the main predictor, so glarma() cannot stand in the formula of {context.parameter}. "
                f"Move it to the main formula, or use ar1() or lag({context.response}) here."
            )
        options = call.options(ar=0, ma=0, residuals="pearson", by=None, pooled=False)
        self.text = call.text
        self.by = call.column("by")
        self._family = context.family
        self.residuals = self._check_residuals(options["residuals"])
        rows = context.rows
        pooled = options["pooled"]
        if not isinstance(pooled, bool):
            raise InputError(f"In {call.text}, `pooled` must be True or False; got {pooled!r}.")
        self.by = self.by or (rows.unit if pooled else None)
        self.grouping = (self.by,) if self.by else ()
        self._rows, self._eta_scale = rows, context.eta_scale
        rows.require_regular(call.text)
        self.levels = encode(rows.labels(self.by)).levels if self.by else pd.Index([""])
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
        self.layout = Layout(slot_row, series_start, series_set, self.phi.lags, self.theta.lags)
        self.longest = int(max([*self.phi.lags, *self.theta.lags]))
        self._check_lags(context, lengths, row_set, steps[context.observed])

    def _check_residuals(self, kind: Any) -> str:
        kind = str(kind).lower()
        family = self._family
        if kind not in RESIDUAL_SCALES:
            raise InputError(f"glarma() has no residuals {kind!r}. {suggest(kind, RESIDUAL_SCALES, 'types')}")
        if kind == "identity" and family.link.is_multiplicative:
            raise InputError(
                f"Identity residuals grow with the mean, so with unbounded counts ({family.name}) the "
                "recursion explodes or collapses. Use residuals='pearson' or 'score'."
            )
        if kind == "relative" and family.link.is_additive:
            raise InputError("Relative residuals divide by a mean that may be zero. Use residuals='identity'.")
        return kind

    def series_sets(self, rows: Rows) -> Array:
        """Return the level of `by` that each unit belongs to. New levels get the next codes."""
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
        names = [str(level) for level in self.levels]
        by_name = {str(k): v for k, v in given.items()}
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
        """Return a sizeable phi and theta for each level.

        An error in Z comes back multiplied by phi (1 + de/deta) and by theta de/deta. These are half the values that
        make the root mean square of that factor 1, at the level's mean response.
        """
        family = self._family

        def gain_and_noise(y: Any, row: Row) -> list:
            scale = residual_scale(family, self.residuals, row)
            stretch = abs(derivative(scale, row.eta)) / scale
            return [derivative(family.mean(row), row.eta) / scale, np.sqrt(family.variance(row)) / scale * stretch]

        gain, noise = np.ones(len(self.levels)), np.zeros(len(self.levels))
        for level, rows in pd.Series(row_set).groupby(row_set).indices.items():
            y, size = self._outcomes[rows, Y], self._outcomes[rows, SIZE]
            eta = family.centre(y, size, np.zeros(len(rows)))
            starts = parameter_starts(family, y, context.eta_scale)
            gain[level], noise[level] = map(np.mean, compute(family, NUMPY, gain_and_noise, y, eta, size, starts))
        # An unbounded count can also answer a small error with a huge residual, so its AR part is held closer.
        least = 1.0 if family.link.is_multiplicative else 0.5
        return 0.5 / np.maximum(np.hypot(gain - 1, noise), least), 0.5 / np.hypot(gain, noise)

    def _check_lags(self, context: Context, lengths: Array, row_set: Array, steps: Array) -> None:
        """An MA lag needs two responses that far apart; an AR lag, any multiple of it."""
        slots = self.row_slot[context.observed]
        series = context.rows.series[context.observed]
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

    def given(self, y: Array, observed: Array, trials_or_se: Array) -> Self:
        other = copy.copy(self)
        slot_row = np.full(len(self.layout.slot_row), -1)
        slot_row[self.row_slot[observed]] = np.arange(len(observed))
        other.layout = self.layout._replace(slot_row=slot_row)
        other._outcomes = self._family.outcomes(y[observed], trials_or_se[observed])
        return other

    def why_not_within(self, larger: Self | None, series: list[Array], on_one_clock: bool) -> str | None:
        lacking = "the larger lacks the smaller one's GLARMA lags or residuals"
        if not larger or self.residuals != larger.residuals:
            return lacking
        if not on_one_clock:
            return "their GLARMA terms run over different times or units"
        pairs = np.unique([self.layout.series_set[series[0]], larger.layout.series_set[series[1]]], axis=1)
        if len(set(pairs[1])) < len(pairs[1]):
            return "the larger shares GLARMA coefficients between units that the smaller keeps apart"
        for few, many in ((self.phi, larger.phi), (self.theta, larger.theta)):
            if not all(set(few.lag_sets[level]) <= set(many.lag_sets[other]) for level, other in pairs.T):
                return lacking
        return None

    def describe(self) -> str:
        parts = [
            f"{kind} lags {listing(parameter.lags, 12)}"
            for kind, parameter in (("AR", self.phi), ("MA", self.theta))
            if len(parameter)
        ]
        by_level = f"; own coefficients for each of {len(self.levels)} levels of {self.by}" if self.by else ""
        return f"glarma: feedback of {self.residuals} residuals at {' and '.join(parts)}{by_level}"

    def coefficients(self, xp: Backend[Tensor], values: Tensors[Tensor], new_levels: int = 0) -> tuple[Tensor, Tensor]:
        """Return phi and theta as [..., level, lag]."""
        if self.pool:
            return self.pool.coefficients(xp, values, len(self.levels) + new_levels)
        phi, theta = (
            parameter.matrix(xp, values[parameter.name]) if len(parameter) else xp.data(np.zeros((len(self.levels), 0)))
            for parameter in (self.phi, self.theta)
        )
        return phi, theta

    def matrices(self, values: Values) -> tuple[Array, Array]:
        """Return `coefficients` as the kernels take them."""
        phi, theta = map(np.ascontiguousarray, self.coefficients(NUMPY, values))
        return phi, theta

    def run(self, base: Array, values: Values) -> Filtered:
        """Run the recursion, given the rest of eta as [channel, observed row]."""
        return self._run(base, np.array(shared_values(self._family, NUMPY, values)), *self.matrices(values))

    def runs(self, bases: Array, draws: Values) -> Iterator[Filtered]:
        """Run the recursion for each draw in turn."""
        phi, theta = (np.broadcast_to(part, (len(bases), *part.shape[-2:])) for part in self.coefficients(NUMPY, draws))
        shared = np.broadcast_to(shared_values(self._family, NUMPY, draws), (len(bases), len(self._family.shared)))
        return map(self._run, bases, *(np.array(part, float, order="C") for part in (shared, phi, theta)))

    def _run(self, base: Array, parameters: Array, phi: Array, theta: Array) -> Filtered:
        outcomes = self._outcomes
        address = row_address(self._family.source(self.residuals))
        arguments = (base.flatten(), parameters, phi, theta, np.array([address]), outcomes)
        _, eta, memory, tape = feedback(*arguments, *self.layout)
        eta = eta.reshape(-1, len(outcomes))
        return Filtered(
            eta, memory[..., 0], tape[:, places_for.py_func(len(eta) + len(parameters)).residual_slopes].copy()
        )

    def timeline(self, stretch: Stretch) -> Timeline:
        """Place the simulated rows in steps. A fitted series resumes just after its end at the latest."""
        rows, keep, starts = stretch.scope.rows, stretch.scope.keep, self.layout.series_start
        units, firsts, series = np.unique(rows.series[keep], return_index=True, return_inverse=True)
        first_slot, end_slot = (starts[np.minimum(units + side, len(starts) - 1)] for side in (0, 1))
        zero = rows.position[rows.starts[units]]
        origin = rows.position[keep[firsts]] if stretch.origin is None else stretch.origin
        passed = np.clip(np.ceil(origin - zero - 1e-9), 0, end_slot - first_slot).astype(np.int64)
        step = np.round(rows.position[keep] - zero[series]).astype(np.int64) - passed[series]
        slots = first_slot + passed + np.arange(-self.longest, 0)[:, None]
        sets = self.layout.series_set if rows is self._rows else self.series_sets(rows)
        return Timeline(series, step, sets[units], zero + passed, np.where(slots >= first_slot, slots, -1))

    def check_future(self, stretch: Stretch) -> None:
        scope = stretch.scope
        scope.rows.require_regular(self.text)
        series, step, sets, *_ = self.timeline(stretch)
        if not self.pool and (is_new := sets[series] >= len(self.levels)).any():
            row = scope.keep[is_new.argmax()]
            raise InputError(
                f"Future {scope.rows.name(row)} has the level {scope.rows.column(str(self.by)).iloc[row]!r} of "
                f"{self.by}, which has no GLARMA coefficients. Fit with pooled=True to forecast new levels."
            )
        if step.max() >= MOST_STEPS_AHEAD:
            row = scope.keep[step.argmax()]
            raise InputError(
                f"Future {scope.rows.name(row)} is more than {MOST_STEPS_AHEAD:,} steps ahead. Check its time."
            )
        is_first = np.diff(series, prepend=-1) > 0
        if (skips := np.where(is_first, step > 0, np.diff(step, prepend=-1) > 1)).any():
            warn(
                f"Steps are missing before future {scope.where(skips)}. GLARMA takes them as a gap, with residuals of "
                "zero. If they will be observed, include their rows: the forecast after them is then wider."
            )

    def start(self, stretch: Stretch, inputs: Inputs, rng: np.random.Generator) -> State:
        timeline, draws = self.timeline(stretch), inputs.draws
        new = max(int(timeline.series_set.max()) + 1 - len(self.levels), 0)
        if self.pool and new:
            draws = draws | {self.name: np.hstack([draws[self.name], self.pool.draw_levels(draws, new, rng)])}
        coefficients = self.coefficients(NUMPY, draws, new)
        return GlarmaState(self._family, self.residuals, self._eta_scale, self.layout, coefficients, timeline, inputs)

    def notation(self) -> TermNotation:
        parts: list[str] = []
        for lags, piece in (
            (self.phi.lags, "&phi;<sub>{0}</sub> (Z<sub>t&minus;{0}</sub> + e<sub>t&minus;{0}</sub>)"),
            (self.theta.lags, "&theta;<sub>{0}</sub> e<sub>t&minus;{0}</sub>"),
        ):
            parts += (
                ["&Sigma;<sub>j</sub> " + piece.format("j")] if len(lags) > MOST_SPELLED else map(piece.format, lags)
            )
        residual = "e<sub>t</sub> = (y<sub>t</sub> &minus; &mu;<sub>t</sub>)" + SCALE_NOTATION.get(self.residuals, "")
        words = "GLARMA feedback: a response above or below its mean μ shifts the later ones of its series."
        if self.by:
            words += f" Each {self.by} has its own coefficients{', from one distribution' if self.pool else ''}."
        return TermNotation("Z<sub>t</sub>", f"Z<sub>t</sub> = {' + '.join(parts)}, &ensp; {residual}", words)

    def plain(self, xp: Backend, values: Tensors, eta: Any) -> Any:
        """Add the feedback by its definition, as a scan over the slots."""
        layout, family = self.layout, self._family
        constants = [*self.coefficients(xp, values), *(values[name][0] for name in family.shared)]
        seen = layout.slot_row >= 0
        row = np.maximum(layout.slot_row, 0)
        lengths = np.diff(layout.series_start)
        continues = np.ones(len(seen))
        continues[layout.series_start[:-1]] = 0

        def residual(y: Any, row: Row) -> list:
            return [(y - family.mean(row)) / residual_scale(family, self.residuals, row)]

        def step(*inputs: "TensorVariable") -> tuple:
            channels, y, size, is_seen, goes_on, level, states, residuals, phi, theta, *parameters = inputs
            states = states * goes_on
            residuals = residuals * goes_on
            z = 0.0
            if len(layout.ar_lags):
                z += (phi[level] * states[layout.ar_lags - 1]).sum()
            if len(layout.ma_lags):
                z += (theta[level] * residuals[layout.ma_lags - 1]).sum()
            rest = channels[0]
            others = dict(zip(family.shared, parameters, strict=True))
            others |= {name: channels[at] for at, name in enumerate(family.by_row, 1)}
            e = is_seen * compute(family, xp, residual, y, rest + z, size, others)[0]
            newest = [xp.concatenate([[now], past[:-1]]) for now, past in ((z + e, states), (e, residuals))]
            return *newest, rest + z

        outcomes = self._outcomes[row]
        levels = np.repeat(layout.series_set, lengths)
        columns = (outcomes[:, Y], outcomes[:, SIZE], 1.0 * seen, continues, levels)
        empty = xp.zeros(self.longest)
        by_slot = xp.scan(step, [eta.T[row], *map(xp.data, columns)], [empty, empty, None], constants)[2]
        return xp.concatenate([by_slot[None, np.flatnonzero(seen)], eta[1:]])
