"""Ranking models by their scores on the same forecasts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError

SCORES = {"log_score": 1, "crps": -1, "brier": -1, "wis": -1}  # Each value is the sign of an improvement.


def is_weighted(scores: pd.DataFrame) -> bool:
    """A unit's column may be called weight too, but it stands before the origin."""
    return scores.columns[-1] == "weight"


def row_weights(scores: pd.DataFrame) -> np.ndarray:
    """Return the rows' weights, scaled to a mean of 1."""
    return (scores.iloc[:, -1] / scores.iloc[:, -1].mean()).to_numpy() if is_weighted(scores) else np.ones(len(scores))


def mean_scores(scores: pd.DataFrame, names: list[str]) -> pd.Series:
    return scores[names].mul(row_weights(scores), axis=0).mean()


def standard_error(values: np.ndarray, origins: np.ndarray, horizon: int, weights: np.ndarray | float = 1.0) -> float:
    """Return the standard error of the mean.

    The rows of one origin count as one, and nearby origins as correlated (Newey and West 1987).
    """
    sums = np.bincount(origins, weights * (values - np.mean(weights * values)))
    if len(sums) < 2:
        raise InputError("One forecast origin gives no standard error. Choose an earlier `start`.")
    usual = int(4 * (len(sums) / 100) ** (2 / 9))
    reach = min(max(2 * (horizon - 1), usual), len(sums) - 1)
    variance = sums @ sums + 2 * sum((1 - lag / (reach + 1)) * sums[lag:] @ sums[:-lag] for lag in range(1, reach + 1))
    return float(np.sqrt(max(float(variance), 0.0) * len(sums) / (len(sums) - 1)) / len(values))


def _aligned(table: pd.DataFrame) -> tuple[pd.DataFrame, list[list]]:
    """Sort the table, and return what identifies its forecasts too.

    Models may differ in their `unit` and in the order of their rows.
    """
    time = table.columns[table.columns.get_loc("origin") - 1]
    observed = table["observed"]
    table = table.assign(observed=observed.astype(float if observed.dtype.kind in "iufb" else str))
    table = table.sort_values(["origin", time, "observed"], kind="stable")
    return table, [table[name].tolist() for name in ("origin", time, "observed")]


def rank(tables: Mapping[str, pd.DataFrame], score: str) -> pd.DataFrame:
    aligned = {name: _aligned(table) for name, table in tables.items()}
    first, (reference, keys) = next(iter(aligned.items()))
    for name, (table, table_keys) in aligned.items():
        if table_keys[:2] != keys[:2]:
            raise InputError(
                f"{name!r} and {first!r} forecast different rows ({len(table):,} and {len(reference):,} forecasts, "
                f"from {table_keys[0][0]} and {keys[0][0]}). Fit both to the same rows, and give them one `start` and "
                "`horizon`. A lag leaves out the row after each gap: blank that response for the other model too."
            )
        if table_keys != keys:
            raise InputError(f"{name!r} and {first!r} forecast different responses, so their scores do not compare.")
        if not np.allclose(np.sort(row_weights(table)), np.sort(row_weights(reference))):
            raise InputError(
                f"{name!r} and {first!r} give their rows different weights, so their scores do not compare."
            )
        if score not in table:
            raise InputError(
                f"{name!r} has no {score}. Its scores are: {', '.join(known for known in SCORES if known in table)}."
            )
        if not np.isfinite(table[score]).all():
            raise InputError(f"{name!r} gave a response no probability, so its {score} is infinite. Use score='crps'.")
    origins = pd.factorize(reference["origin"])[0]
    horizon = int(reference["step"].max())
    shared = [name for name in (*SCORES, "covered") if all(name in table for table in tables.values())]
    ranking = pd.DataFrame({name: mean_scores(table, shared) for name, table in tables.items()}).T.rename_axis("model")
    ranking = ranking.sort_values(score, ascending=SCORES[score] < 0, kind="stable").rename(
        columns={"covered": "coverage"}
    )
    best = aligned[ranking.index[0]][0][score].to_numpy()
    differences = [aligned[name][0][score].to_numpy() - best for name in ranking.index]
    weights = row_weights(reference)
    ranking.insert(0, "rank", np.arange(1, len(ranking) + 1))
    return ranking.assign(
        difference=[np.mean(weights * difference) for difference in differences],
        se_difference=[standard_error(difference, origins, horizon, weights) for difference in differences],
    )
