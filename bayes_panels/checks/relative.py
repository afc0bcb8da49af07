"""Mean scores as ratios to a baseline's, as the forecast hubs report them."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.checks.ranking import row_weights, standard_error
from bayes_panels.data.frames import beside
from bayes_panels.data.groups import group_rows
from bayes_panels.parameters.backend import Array


def relative_scores(table: pd.DataFrame, baseline: Array, score: str, by: Any) -> pd.DataFrame:
    """Return the ratio of mean scores within each level of `by`. Its standard error is by the delta method."""
    groups, keys = group_rows(table, by, "scores")
    scores, weights, steps = table[score].to_numpy(), row_weights(table), np.abs(table["step"].to_numpy())
    origins = pd.factorize(table["origin"], sort=True)[0]
    covered = {"coverage": table["covered"].to_numpy()} if "covered" in table else {}

    def figures(rows: Array) -> dict[str, float]:
        row_weight = weights[rows] / weights[rows].mean()
        mean, reference = np.mean(row_weight * scores[rows]), np.mean(row_weight * baseline[rows])
        ratio = mean / reference if reference > 0 else np.nan
        distinct, codes = np.unique(origins[rows], return_inverse=True)
        error = np.nan
        if len(distinct) > 1 and np.isfinite(ratio):
            error = (
                standard_error(scores[rows] - ratio * baseline[rows], codes, int(steps[rows].max()), row_weight)
                / reference
            )
        summary = {"forecasts": len(rows), score: mean, "baseline": reference, "relative": ratio, "se": error}
        return summary | {name: np.mean(row_weight * values[rows]) for name, values in covered.items()}

    members = pd.Series(groups).groupby(groups).indices
    return beside(keys, pd.DataFrame([figures(members[group]) for group in range(len(keys))]))
