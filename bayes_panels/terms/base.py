"""What every term provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_panels.data.calendar import short_name
from bayes_panels.data.rows import Rows
from bayes_panels.families import Family
from bayes_panels.families.evaluation import link_of
from bayes_panels.formula.expression import Scope
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.support import UNIT


@dataclass(frozen=True)
class Context:
    """Holds what a term may know about the data when it is made."""

    scope: Scope  # It keeps the rows that enter the likelihood.
    family: Family
    response: str
    y: Array  # This has every row's response.
    trials_or_se: Array
    centre: float  # This is a typical eta, less the offset.
    eta_scale: float  # This is a sizeable change in eta.
    weights: Array
    copies: tuple[str, ...] = ()  # These name the predictors, where the term has a copy for each.
    parameter: str | None = None  # The term is in this parameter's formula, or else in the main one.

    @property
    def channel(self) -> int:
        return self.family.by_row.index(self.parameter) + 1 if self.parameter else 0

    @property
    def prefix(self) -> str:
        return f"{self.parameter}_" if self.parameter else ""

    @property
    def latent_scale(self) -> float:
        """Return the default prior scale of a latent s.d., in `eta_scale`s."""
        return link_of(self.family, self.parameter).latent_scale if self.parameter else self.family.latent_scale()

    @property
    def trials(self) -> float:
        """Return the number of binary outcomes that inform the predictor of a probability.

        It is infinite for any other.
        """
        weights = self.weights[self.observed]
        if self.parameter:
            return weights.sum() if link_of(self.family, self.parameter).support == UNIT else np.inf
        return weights @ self.trials_or_se[self.observed] if self.family.bounded else np.inf

    @property
    def outcomes(self) -> Array:
        return self.family.outcomes(self.y[self.observed], self.trials_or_se[self.observed])

    @property
    def rows(self) -> Rows:
        return self.scope.rows

    @property
    def observed(self) -> Array:
        return self.scope.keep


class Slots(NamedTuple):
    """A *slot* is one summand of eta. Slot k adds weights[k, row] * vector[places[k, row]] to channel channels[k]."""

    places: Array
    weights: Array
    channels: Array


class Precision(NamedTuple):
    """Holds a term's prior precision."""

    table: Any  # This has the distinct values of its entries, or all those on a sparse pattern.
    logdet: Any


class Extension(NamedTuple):
    """Holds a term's effects on new rows: row takes values[draw, places[k, row]] in its slot k."""

    values: Array
    places: Array


MOST_SPELLED = 6  # More effects or lags in an equation are written as a sum.


class TermNotation(NamedTuple):
    """Says how the report writes a term. `summand` and `law` are HTML, with {u} for its name. `words` is text."""

    summand: str
    law: str
    words: str


class Term(ABC):
    name: str
    parameters: list[Parameter]
    example: ClassVar[str] = ""  # If it needs arguments, the tests use this call on the columns x, t and unit.
    feeds_back: ClassVar[bool] = False  # It is true for a function of earlier responses.

    @abstractmethod
    def describe(self) -> str: ...

    def notation(self) -> TermNotation:
        return TermNotation("{u}", "{u} ~ Normal(0, &Sigma;)", f"{self.describe()}.")


class LatentTerm(Term):
    """A Gaussian vector x with mean zero, which enters eta linearly through `index` and `weights`.

    In `values`, a parameter or a term's x runs along the last axis; `draws` have one axis before that.
    """

    # A subclass states these and the abstract methods. Every other member has a default.
    size: int
    index: Array  # [slot, row]
    weights: Array
    grouping: tuple[str, ...]  # These columns say which level a row belongs to.

    channel = 0  # This is the channel of the formula that it stands in.
    in_time = False  # It is true for a latent process, whose keys are any level, the time, and any `effect`.
    has_effect_map = False  # It is true if `effect` differs from x.
    rotation: Any = None  # Where this dense or sparse matrix is given, `columns_on` reads rotation @ x.
    is_stationary = False  # It is true for a latent process that checks may draw afresh.
    # It is true if its distribution does not depend on when the data begin. It then gives `population_root`.
    has_population = False
    is_independent = False  # It is true if one level is independent of another.
    can_be_independent = False  # It is true if the levels are independent at some value of its parameters.
    makes_copies = False  # It is true if it reads `context.copies`. Other processes are wrapped in `Product`.
    has_em_update = False
    is_smooth = False  # It is true for a curve in a covariate, which is part of the regression and no random effect.
    correlates_levels = False  # It is true if the processes of its levels are correlated.
    special_cases: tuple[str, ...] = ()  # These other laws are special cases of its law.
    acts_through_feedback = False  # It is true if it acts through the feedback, and not as a summand of eta.
    takes_many_values = False  # It is true if `precision` takes values with a leading axis.
    takes_complex_values = False  # It is true if `precision` does, which gives its derivatives to full accuracy.

    @property
    def rounding(self) -> float:
        """Return about the rounding error of x'Qx, where that matters."""
        return 0.0

    @property
    @abstractmethod
    def keys(self) -> pd.DataFrame:
        """Return a table with a row that names each element of `effect`."""

    @property
    @abstractmethod
    def dims(self) -> dict[str, Any]:
        """Return the dimensions that `effect` is shaped to for users, with their coordinates."""

    @abstractmethod
    def precision_entries(self) -> Array:
        """Return rows (which, row, column). table[which] is added to that entry of the precision's lower triangle."""

    @abstractmethod
    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        """Return the table of the prior precision, and its log-determinant."""

    @abstractmethod
    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        """Return x as a function of independent standard normals z, in ordinary PyTensor."""

    @abstractmethod
    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        """Draw x from its prior."""

    @abstractmethod
    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        """Return the effects on the rows `future.keep`, given each draw's x."""

    @property
    def law(self) -> str:
        """Two paths on one clock are the same term of a model if this agrees."""
        return type(self).__name__

    @property
    def blocks(self) -> Sequence[Sequence[int]]:
        """Return the slots of `effect` that are correlated with each other within a level."""
        return [[slot] for slot in range(slot_count(self))]

    def variance(self, draws: Values, rows: Array) -> Array:
        """Return, for each draw, what the term adds to the variance of eta over these rows."""
        return contribution(self, draws, rows=rows).var(axis=1)

    def population_root(self, draws: Values) -> Array:
        """Return L[draw, slot, slot], where L L' is the prior covariance of the effects in one row's slots."""
        raise NotImplementedError

    def population_slots(self, draws: Values, scope: Scope, weights: Array) -> tuple[Array, Array, Array]:
        """Return `population_root`, and its slots' weights and channels on `scope.keep`. `weigh` gives `weights`.

        The weights that are returned may have a first axis of draws.
        """
        return self.population_root(draws), weights, self.slots_on(slice(0)).channels

    @property
    def channels(self) -> Array:
        return np.full(len(self.index), self.channel, np.int64)

    @property
    def slot_names(self) -> list[str]:
        """Return the names of the slots of `effect`, where there is more than one."""
        return []

    @property
    def columns_read(self) -> set[str]:
        return set(self.grouping)

    def weigh(self, scope: Scope) -> Array:
        """Return the weights of the slots of `effect` on the rows `scope.keep`."""
        return np.ones((slot_count(self), len(scope.keep)))

    def keys_on(self, scope: Scope) -> pd.DataFrame:
        """Return the levels of the rows `scope.keep`."""
        keys = scope.rows.table(self.grouping).iloc[scope.keep].reset_index(drop=True)
        return keys if self.in_time else keys.set_axis(shown_names(self.grouping), axis=1)

    def em_update(self, sums: Array) -> Values:
        """Return new parameters, from the expected sum of x[row] x[column] for each element of the table."""
        return {}

    def starts(self) -> list[Values]:
        """Return candidate starting values for maximum likelihood."""
        return [{parameter.name: parameter.start for parameter in self.parameters}]

    def rival_starts(self) -> list[Values]:
        """Return a start near each likely mode, where the likelihood may have several."""
        return []

    def innovation_shares(self, values: Values) -> Values:
        """Return, by the name of a stationary s.d., the share of it that is the s.d. of one step's innovation."""
        return {}

    def elimination_order(self) -> Array:
        """Return a rank for each element that keeps the factor sparse. In a path it only breaks ties in time."""
        return np.zeros(self.size)

    def levels_and_times(self) -> tuple[Array, Array] | None:
        """Return each element's level and time, if the term is a path. Paths are factored together in that order."""
        return None

    def effect(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return the vector that the rows read. It is x, unless the term `has_effect_map`."""
        return values[self.name]

    @property
    def effect_size(self) -> int:
        return self.size

    @property
    def effect_slots(self) -> Slots:
        return Slots(self.index, self.weights, self.channels)

    def slots_on(self, rows: Array | slice) -> Slots:
        """Return `effect_slots` on some rows. A term that overrides this need never form those of all rows."""
        places, weights, channels = self.effect_slots
        return Slots(places[:, rows], weights[:, rows], channels)

    def reported(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return what users are shown for `effect`."""
        return self.effect(xp, values)

    def reported_on(self, draws: Values, extension: Extension) -> Array:
        """Return what users are shown for new rows, as [draw, slot, row]."""
        return extension.values[:, extension.places]


def slot_count(term: LatentTerm) -> int:
    return len(term.slots_on(slice(0)).places)


def columns_on(term: LatentTerm, rows: Array | slice) -> Slots:
    """Return the slots by which these rows read x, or `rotation` @ x where the term has one."""
    if term.has_effect_map and term.rotation is None:
        return Slots(term.index[:, rows], term.weights[:, rows], term.channels)
    return term.slots_on(rows)


def keys_by_slot(term: LatentTerm, keys: pd.DataFrame) -> pd.DataFrame:
    """Repeat the keys for each of the term's `slot_names`."""
    return pd.concat([keys.assign(effect=name) for name in term.slot_names] or [keys], ignore_index=True)


def stored_name(term: LatentTerm) -> str:
    """Return the term's name among draws, where a few names are taken."""
    return term.name + ("_effects" if term.name in ("chain", "draw", "row") else "")


def raw_name(term: LatentTerm) -> str:
    """Return the name of x in a PyMC model, for a term that reports something else."""
    return f"{term.name}_raw"


def contribution(term: LatentTerm, draws: Values, family: Family | None = None, rows: Array | None = None) -> Array:
    """Return what the term adds to eta, in the family's shape of eta, or else as [draw, row]."""
    places, weights, channels = term.effect_slots if rows is None else term.slots_on(rows)
    return read_slots(term.effect(NUMPY, draws), Slots(places, weights, channels), family)


def read_slots(vectors: Array, slots: Slots, family: Family | None) -> Array:
    """Return what the slots add to eta from each vector. Where all rows read the same places, that is one product."""
    places, weights, channels = slots
    is_one_channel = not family or family.channels == 1
    if is_one_channel and len(places) > 1 and are_dense(places):
        return vectors[..., places[:, 0]] @ np.broadcast_to(weights, places.shape)
    return add_slots(vectors[..., places] * weights, channels, family)


def are_dense(places: Array) -> bool:
    """Return whether each slot reads one place on every row, as a spline's does."""
    return bool(places.size and (places == places[:, :1]).all())


def add_slots(parts: Array, channels: Array, family: Family | None) -> Array:
    """Sum parts[..., slot, row] to eta[..., row], or to eta[..., row, predictor] where a row has several."""
    return (
        parts.swapaxes(-1, -2) @ family.layout.loadings(channels)
        if family and family.channels > 1
        else parts.sum(axis=-2)
    )


def distinct_entries(matrix: Any) -> tuple[Array, Array]:
    """Return a sparse symmetric matrix's distinct values, and its lower triangle as (which, row, column)."""
    lower = sparse.tril(matrix).tocoo()
    distinct, which = np.unique(lower.data, return_inverse=True)
    return distinct, np.column_stack([which, lower.row, lower.col])


def shown_names(columns: tuple[str, ...]) -> list[str]:
    """Return the columns' names with "year" for "year(t)", where they stay distinct."""
    short = [short_name(name) for name in columns]
    return short if len(set(short)) == len(short) else list(columns)


def label_safe(name: str) -> str:
    """Make a name fit for PyMC and netCDF, which take no slash."""
    return name.replace("/", "_")
