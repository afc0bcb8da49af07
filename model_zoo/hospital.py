"""A year's forecast of 767 monthly series of patient counts, as in the hospital task of the GIFT-Eval benchmark.

The recipe is `auto_forecast` with its defaults. Data: Hyndman, Koehler, Ord and Snyder (2008).
The scores are in docs/forecast_scores.md.
"""

import pandas as pd

import bayes_panels as bp
from model_zoo.comparison import SEED, Tables, show

DECILES = [tenths / 10 for tenths in range(1, 10)]


def next_year(seen: pd.DataFrame) -> bp.AutoForecast:
    """`seen` has series, month and patients."""
    return bp.auto_forecast(seen, count="patients", time="month", unit="series", horizon=12, seed=SEED, progress=False)


def forecast(seen: pd.DataFrame) -> pd.DataFrame:
    """Return the series, the month and the nine deciles, for the 12 months after those seen."""
    return next_year(seen).quantiles(DECILES)


def main(series: int = 20) -> Tables:
    ahead = next_year(bp.datasets.load("hospital").query(f"series <= {series} and month < '2005'"))
    tables = {"formulas": ahead.formulas, "total of all series": ahead.total("month").quantiles([0.1, 0.5, 0.9])}
    return show(__doc__, tables)


if __name__ == "__main__":
    main()
