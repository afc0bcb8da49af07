"""The interface of the terms through which earlier responses enter eta: lag(y), glarma() and epidemic()."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from bayes_panels.families.base import Row
from bayes_panels.formula.expression import Scope
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values
from bayes_panels.terms.base import Extension, Term


class Stretch(NamedTuple):
    """Holds the rows to simulate, within a table that also holds the rows before them."""

    scope: Scope  # It keeps the simulated rows.
    known: Array  # This has the response on every row of the table, or NaN.
    offset: Array  # This follows the simulated rows.
    trials_or_se: Array
    origin: float | None = None  # The simulation starts at this position, by default at each unit's first row.


class Inputs(NamedTuple):
    """Holds what a simulation takes as given, with one entry for each path."""

    draws: Values
    base: Array  # This is eta from the formulas alone.
    effects: list[Extension] | None = None  # These are the latent terms' effects, by default those on the fitted rows.
    memory: Array | None = None  # The earlier responses left this in the feedback. By default they left nothing.


class State(ABC):
    """Holds one term's view of the past in a simulation.

    `places` are those of one step's rows among the simulated ones.
    """

    times: Array  # These follow the simulated rows. Those with one time make one step.

    @abstractmethod
    def apply(self, eta: Array, places: Array) -> Array:
        """Return this step's eta with the term's effect, or NaN where a path has exploded."""

    @abstractmethod
    def record(self, y: Array, row: Row, places: Array) -> None:
        """Take in this step's responses, whether they were drawn or observed."""


class ResponseState(State):
    """Remembers every response, and steps through the calendar."""

    highest_log_mean = 30.0  # Beyond this, a path counts as exploded.

    def __init__(self, stretch: Stretch, inputs: Inputs) -> None:
        rows = stretch.scope.keep
        self.stretch, self.times = stretch, stretch.scope.rows.position[rows]
        self._place = np.full(len(stretch.known), -1)
        self._place[rows] = np.arange(len(rows))
        self._y = np.zeros(inputs.base.shape[:2])

    def responses(self, rows: Array) -> Array:
        """Return each path's responses on these rows of the table, whether they are simulated or known."""
        places = self._place[rows]
        return np.where(places >= 0, self._y[:, places], self.stretch.known[rows])

    def record(self, y: Array, row: Row, places: Array) -> None:
        self._y[:, places] = y


class Explosion(NamedTuple):
    """Holds the words of the warning that simulated paths exploded."""

    source: str
    remedy: str
    cause: str = "one large residual fed the next"


class ObservationDriven(Term):
    """Defines a term that is a function of earlier responses. By default, each method leaves the model as it is."""

    explosion: Explosion
    growth = ""  # This sentence says when its forecasts grow without bound.
    grouping: tuple[str, ...] = ()  # These columns tell its series apart.
    is_covariate = False  # It is true if it acts through the formulas' columns, which a simulation must then form anew.
    needs_past = True  # It is true if a row without earlier responses has no eta.
    couples_units = False  # It is true if one unit's responses act on another's.

    @abstractmethod
    def start(self, stretch: Stretch, inputs: Inputs, rng: np.random.Generator) -> State:
        """Return its state before the first simulated row."""

    @abstractmethod
    def check_future(self, stretch: Stretch) -> None:
        """Refuse future rows that it cannot reach, and warn of those that it reaches badly."""

    def check_drawable(self) -> None:
        """Refuse a model that could draw a response for which the term has no effect."""

    def has_past(self, rows: Array, has_response: Array) -> Array:
        """Say which of these fitted rows have the earlier responses that it needs. `has_response` is of all rows."""
        return np.ones(len(rows), bool)

    def given(self, y: Array, observed: Array, trials_or_se: Array) -> Self:
        """Return the same term and priors, with other responses on the fitted rows."""
        return self

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], eta: Tensor) -> Tensor:
        """Return eta[channel, observed row] with the term's effect, by its definition and with no kernel."""
        return eta

    def why_not_within(self, larger: Self | None, series: list[Array], on_one_clock: bool) -> str | None:
        """Say why it is no special case of a larger model's term. `series` has each model's unit for each row."""
        return None

    def offsets(self, values: Values) -> Array | float:
        """Return what the observed responses add to eta[channel, observed row], apart from columns and feedback."""
        return 0.0

    def contribution(self, draws: Values, rows: Array | None) -> Array | float:
        """Return `offsets` for many draws, shaped as eta, on some fitted rows or on all."""
        return 0.0

    def gradient(self, values: Values, by_eta: Array) -> Values:
        """Carry a gradient by eta[channel, observed row] through `offsets` to the term's parameters."""
        return {}
