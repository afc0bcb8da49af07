"""One recipe for any panel of disease counts, shown on norovirus in Berlin's districts.

It is Held and Paul's endemic-epidemic model with Bracher and Held's lags. Nothing in it is chosen from the data: each
unit's departure from the others, and the shape of each season, shrink towards nothing unless the counts speak for them.
Data: Robert Koch Institute. There are no published figures for this recipe.
"""

from typing import Any

import pandas as pd

import bayes_panels as bp
from bayes_panels.api.for_forecasts import fit_for_forecasts, ruled_out
from bayes_panels.automatic.endemic_epidemic import epidemic_formula, epidemic_lags, modest_seasons
from model_zoo.comparison import SEED, Tables, show

# Of a fixed length, since validation fits many times and a unit with no cases would make each run its longest.
SAMPLER = {"chains": 2, "tune": 300, "draws": 2000, "target_accept": 0.95, "seed": SEED, "progress": False}
MOST_RULED_OUT = 0.05


def formula(period: int, *, has_borders: bool, has_units: bool = True) -> str:
    unit, graph = "unit" if has_units else None, "borders" if has_borders else None
    return epidemic_formula("cases", ["offset(log(population))"], "t", period, epidemic_lags(period), unit, graph)


def model(rows: pd.DataFrame, borders: pd.DataFrame | None, period: int) -> bp.Model:
    """A unit that is in no pair of `borders` is an island."""
    arrays = {}
    if borders is not None and len(borders):
        alone = pd.DataFrame({0: rows["unit"].unique(), 1: None})
        arrays["borders"] = pd.concat([borders.set_axis([0, 1], axis=1), alone])
    text = formula(period, has_borders=bool(arrays), has_units=rows["unit"].nunique() > 1)
    options = {"family": "negative_binomial", "time": "t", "unit": "unit", "arrays": arrays}
    return bp.Model(text, rows, priors=modest_seasons(bp.Model(text, rows, **options).priors), **options)


def fit(rows: pd.DataFrame, borders: pd.DataFrame | None, period: int, **sampler: Any) -> bp.Fit:
    """`rows` has t (1, 2, ...), unit, cases and population. `borders` holds pairs of units, and `period` is the
    steps in a year. The posterior is approximated about its mode. It is sampled if the data rule out many of
    those draws, or if `sampler` has options of `Model.fit`."""
    built = model(rows, borders, period)
    if not sampler and ruled_out(quick := fit_for_forecasts(built, None, SEED)).mean() <= MOST_RULED_OUT:
        return quick
    return built.fit(**SAMPLER | sampler)


def main(weeks: int = 364) -> Tables:
    rows = bp.datasets.load("berlin_norovirus").rename(columns={"district": "unit", "population_share": "population"})
    posterior = fit(rows[rows["t"] <= weeks], bp.datasets.load("berlin_borders"), 52)
    parts = posterior.epidemic_parts().sum()
    tables = {
        "posterior": posterior.summary(),
        "share of the fitted cases": (parts / parts.sum()).to_frame("share"),
        "dominant eigenvalue, last year": posterior.dominant_eigenvalue()[-52::13],
    }
    return show(__doc__, tables)


if __name__ == "__main__":
    main()
