"""What a page is made from. The callables raise InputError where a part does not apply to the model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_panels.forecast.future import Future
from bayes_panels.forecast.responses import Paths
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Outcome:
    """Holds the result of one method of fitting the model."""

    method: str
    converged: bool
    facts: dict[str, Any]  # These are the fit's diagnostics.
    summary: pd.DataFrame


@dataclass(frozen=True)
class Ahead:
    future: Future
    paths: Paths
    summary: pd.DataFrame
    seed: int
    note: str
    holds_parameters: bool  # If so, the parameters are held at their estimates.


@dataclass(frozen=True)
class Excess:
    total: pd.DataFrame
    by_unit: pd.DataFrame | None
    figure: "Figure"


@dataclass(frozen=True)
class Effect:
    column: str
    change: Any  # This has the form of one entry of a contrast's `change`.
    table: pd.DataFrame


@dataclass(frozen=True)
class Findings:
    title: str
    spec: Specification
    prob: float
    versions: dict[str, str]
    main: Outcome
    other: Outcome | None
    comparison: pd.DataFrame | str  # Text says why there is no comparison.
    draws_used: int | None  # This counts the draws behind the figures, where that is not all of them.
    fitted: Array  # The fitted means follow `spec.rows`.
    ahead: Callable[[], Ahead]
    excess: Callable[[], Excess]
    contrasts: Callable[[], tuple[list[Effect], int]]  # The number counts the covariates that are left out.
    plot: Callable[..., "Figure"]
    effects: Callable[[str], pd.DataFrame]
    check: Callable[[str], pd.DataFrame]
