"""What a formula's function may know besides its arguments."""

from dataclasses import dataclass

import numpy as np

from bayes_panels.data.rows import Rows


@dataclass(frozen=True)
class Setting:
    rows: Rows
    keep: np.ndarray
    arrays: dict[str, np.ndarray]
    learned: dict  # This is filled from the fitted data, and reused for later rows.
    subject: str  # This is the text of the first argument.
    unknown_lags: np.ndarray | None  # Where this is given, rows that lack a lagged value are marked in it.
    lenient: bool = False  # If so, a row that cannot be computed may be NaN.
