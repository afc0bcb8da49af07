"""The endemic-epidemic mean by its definition, one row at a time."""

import functools

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

import bayes_panels as bp

# A chain, a pair and an island. "x" has no data, and is all that joins "a" and "b" to "c" and "d".
BORDERS = pd.DataFrame([("b", "a"), ("x", "b"), ("c", "x"), ("c", "d"), ("e", "f"), ("g", None)])
LEVELS = list("abcdefgx")


@functools.cache
def ragged():
    """Units that start and end apart, with a gap, a blank count and runs of zeros; in no order."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame([(g, t) for g in "abcdefg" for t in range(16)], columns=["g", "t"])
    table = table.assign(x=rng.normal(size=112), y=1.0 * rng.poisson(np.exp(0.5 + np.sin(table["t"] / 2))))
    table.loc[[22, 70], "y"] = np.nan
    return table.drop([0, 1, 40, 41, 42, 43, 63]).sample(frac=1, random_state=0)


def model_of(terms, family="poisson", rows=None, borders=BORDERS, **options):
    rows = ragged() if rows is None else rows
    arrays = {"W": borders} if "'W'" in terms else {}
    return bp.Model(f"y ~ {terms}", rows, family=family, time="t", unit="g", arrays=arrays, **options)


def shares(decay, reach=5):
    """[from, to]."""
    touching = pd.crosstab(*BORDERS.dropna().T.to_numpy()).reindex(index=LEVELS, columns=LEVELS, fill_value=0)
    distances = pd.DataFrame(shortest_path(touching.to_numpy(float).copy(), directed=False), LEVELS, LEVELS)
    weights = (distances.where((distances >= 1) & (distances <= reach)) ** -decay).fillna(0)
    weights[distances.eq(0) | distances.gt(reach)] = 0
    return weights.div(weights.sum(axis=1), axis=0).fillna(0)


def own_and_nearby(rows, lags, lag_decay, distance_decay, reach=5):
    """r and s of each row."""
    counts = rows.dropna(subset="y").set_index(["g", "t"])["y"].to_dict()

    def recent(unit, time):
        known = [lag for lag in range(1, lags + 1) if (unit, time - lag) in counts]
        weights = [lag_decay ** (lag - 1) for lag in known]
        return np.average([counts[unit, time - lag] for lag in known], weights=weights) if known else np.nan

    w = shares(distance_decay, reach).to_dict()
    keys = list(zip(rows["g"], rows["t"], strict=True))
    nearby = [np.nansum([w[unit][source] * recent(source, time) for source in LEVELS]) for unit, time in keys]
    return np.array([recent(*key) for key in keys]), np.array(nearby)
