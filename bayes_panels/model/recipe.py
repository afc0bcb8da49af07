"""What a user gives to make a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_panels.conventions import CURRENT


@dataclass(frozen=True)
class Recipe:
    """Holds the arguments of `Model`, not yet validated."""

    formula: str
    data: pd.DataFrame
    family: str
    link: str | None
    time: str | None
    unit: str | list[str] | None
    step: Any
    priors: Mapping[str, str]
    levels: Mapping[str, Any]
    arrays: Mapping[str, Any]
    conventions: int = CURRENT
    incomplete: str = "refuse"
    hold_out: str | None = None
