"""One recipe for any panel of disease counts, shown on norovirus in Berlin's districts.

It is Held and Paul's endemic-epidemic model with Bracher and Held's lags. Nothing in it is chosen from the data: each
unit's departure from the others, and the shape of each season, shrink towards nothing unless the counts speak for them.
Data: Robert Koch Institute. There are no published figures for this recipe.
"""

import re
from typing import Any

import pandas as pd

import bayes_panels as bp
from model_zoo.comparison import SEED, Tables, show

# Of a fixed length, since validation fits many times and a unit with no cases would make each run its longest.
SAMPLER = {"chains": 2, "tune": 300, "draws": 2000, "target_accept": 0.95, "seed": SEED, "progress": False}
# A season or a unit rarely moves a part more than threefold. The wider defaults cost where most counts are zero.
MODEST = "Normal(0, 0.5)"


def formula(period: int, *, has_borders: bool, has_units: bool = True) -> str:
    """The lags reach back five weeks, and three steps at least."""
    wave = f"harmonics(t, {period}, 1)"
    own_wave, own_level = (f" + (1 + {wave} || unit)", " + (1 | unit)") if has_units else ("", "")
    graph = "'borders', " * has_borders
    endemic = f"offset(log(population)) + harmonics(t, {period}, {2 if period > 4 else 1}){own_wave}"
    parts = [
        f"cases ~ {endemic} + epidemic({graph}lags={max(3, round(5 * period / 52))})",
        f"epidemic_own ~ {wave}{own_level}",
        *[f"epidemic_spread ~ {wave}{own_level}"] * has_borders,
        f"nb_alpha ~ {wave}{own_level}",
    ]
    return "; ".join(parts)


def model(rows: pd.DataFrame, borders: pd.DataFrame | None, period: int) -> bp.Model:
    """A unit that is in no pair of `borders` is an island."""
    arrays = {}
    if borders is not None and len(borders):
        alone = pd.DataFrame({0: rows["unit"].unique(), 1: None})
        arrays["borders"] = pd.concat([borders.set_axis([0, 1], axis=1), alone])
    text = formula(period, has_borders=bool(arrays), has_units=rows["unit"].nunique() > 1)
    options = {"family": "negative_binomial", "time": "t", "unit": "unit", "arrays": arrays}
    labels = bp.Model(text, rows, **options).priors
    seasons = [label for label in labels if re.search(r"_beta\[t|^beta\[t.*2\]", label)]
    return bp.Model(text, rows, priors=dict.fromkeys(seasons, MODEST), **options)


def fit(rows: pd.DataFrame, borders: pd.DataFrame | None, period: int, **sampler: Any) -> bp.Fit:
    """`rows` has t (1, 2, ...), unit, cases and population. `borders` holds pairs of units, and `period` is the
    steps in a year. `sampler` goes to `Model.fit`."""
    return model(rows, borders, period).fit(**SAMPLER | sampler)


def main(weeks: int = 364) -> Tables:
    rows = bp.datasets.load("berlin_norovirus").rename(columns={"district": "unit", "population_share": "population"})
    posterior = fit(rows[rows["t"] <= weeks], bp.datasets.load("berlin_borders"), 52, draws=None)
    parts = posterior.epidemic_parts().sum()
    tables = {
        "posterior": posterior.summary(),
        "share of the fitted cases": (parts / parts.sum()).to_frame("share"),
        "dominant eigenvalue, last year": posterior.dominant_eigenvalue()[-52::13],
    }
    return show(__doc__, tables)


if __name__ == "__main__":
    main()
