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
    """One way of fitting the model."""

    method: str
    converged: bool
    facts: dict[str, Any]  # the fit's diagnostics
    summary: pd.DataFrame


@dataclass(frozen=True)
class Ahead:
    future: Future
    paths: Paths
    summary: pd.DataFrame
    seed: int
    note: str
    holds_parameters: bool  # at their estimates


@dataclass(frozen=True)
class Effect:
    column: str
    change: Any  # as in a contrast
    table: pd.DataFrame


@dataclass(frozen=True)
class Findings:
    title: str
    spec: Specification
    prob: float
    versions: dict[str, str]
    own: Outcome
    other: Outcome | None
    comparison: pd.DataFrame | str  # or why there is none
    draws_used: int | None  # by the figures, where that is not all
    fitted: Array  # follows `spec.rows`
    ahead: Callable[[], Ahead]
    contrasts: Callable[[], tuple[list[Effect], int]]  # and how many more covariates there are
    plot: Callable[..., "Figure"]
    effects: Callable[[str], pd.DataFrame]
    check: Callable[[str], pd.DataFrame]
